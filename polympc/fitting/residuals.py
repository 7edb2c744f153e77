"""Each output's residuals after a fit: how large they are, and whether they are white noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polympc.fitting.noise import Noise
from polympc.fitting.runs import FitRun

ENOUGH = 25  # residuals, to tell noise from a pattern


@dataclass(frozen=True)
class ResidualStatistics:
    output: str
    count: int
    rmse: float
    scatter: float  # that of the weighted residuals, of which the rest speak too
    variation: float  # the data's sum of squares about their mean
    autocorrelation: float  # the correlation of each residual with the next

    @property
    def unexplained(self) -> float:
        """Of the variation, what is left unexplained."""
        return self.count * self.scatter**2 / (self.variation or np.inf)

    @property
    def is_noise(self) -> bool:
        return self.count >= ENOUGH and not self.has_pattern

    @property
    def is_acceptable(self) -> bool:
        """Whether a better optimum elsewhere is unlikely."""
        return self.unexplained < (0.5 if self.is_noise else 0.01 if self.count < ENOUGH else 0.002)

    @property
    def has_pattern(self) -> bool:
        return self.autocorrelation > 0.05 + 2.5 / np.sqrt(self.count)


def residual_statistics(
    runs: Sequence[FitRun], predictions: Sequence[np.ndarray], noise: Noise
) -> list[ResidualStatistics]:
    """For the outputs that these runs measured."""
    tables = [
        np.stack([run.measured[: len(own)], run.residuals(own), noise.of(run)[: len(own)]])
        for run, own in zip(runs, predictions, strict=True)
    ]
    found = []
    for i, output in enumerate(runs[0].outputs if runs else ()):
        data, residuals, weights = np.concatenate([own[:, ~np.isnan(own[0, :, i]), i] for own in tables], axis=1)
        if count := data.size:
            weighted, centred = weights * residuals, weights * (data - np.average(data, weights=weights**2))
            sse, variation = weighted @ weighted, centred @ centred + 1e-12 * np.sum((weights * data) ** 2)
            sizes = np.sqrt(residuals @ residuals / count), np.sqrt(sse / count)
            found.append(
                ResidualStatistics(output, count, *sizes, variation, weighted[1:] @ weighted[:-1] / (sse or 1))
            )
    return found
