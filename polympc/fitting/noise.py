"""What each reading says of the model's value y. With normal errors of deviation s / weight,

    -2 log likelihood = sum over the readings of        (r / s)^2 + 2 log(s / weight),    r = weight (reading - y),
                      + sum over the censored ones of   -2 log Phi(m / s),

where the margin m is how far y lies on the reading's side of its limit, weighted likewise (Tobin, 1958).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.percent import is_percent
from polympc.config.units import split
from polympc.fitting.runs import FitRun
from polympc.reactors.reactor import Reactor


@dataclass(frozen=True)
class Noise:
    weights: np.ndarray  # of each output's residuals, or of their shares of the readings if it is `relative`
    relative: dict[str, float]  # the outputs whose noise is a share of each reading, with that share
    is_known: bool  # the weights are one over the standard deviations

    @classmethod
    def read(cls, block: Entry, outputs: list[str], reactor: Reactor, runs: Sequence[FitRun]) -> "Noise":
        given: dict[str, dict[str, float]] = {"noise": {}, "weights": {}}
        relative = {}
        for key, values in given.items():
            for name, entry in reactor.each(block / key, outputs, "output"):
                with entry.blamed():
                    if key == "weights":
                        values[name] = split(entry.value)[0]
                    elif is_percent(entry.value):
                        values[name] = relative[name] = split(entry.value)[0] / 100
                    else:
                        values[name] = reactor.unit(name).read(entry.value, difference=True)
                if not 1e-100 < values[name] < 1e100:
                    raise entry.error(f"{shown(entry.value)} is not above zero", "To ignore an output, leave it out.")
        noise, weights = given.values()
        if noise and (missing := [name for name in outputs if name not in noise | weights]):
            raise (block / "noise").error(f"the noise of {', '.join(missing)} is missing", "Give every output's.")
        combined = np.array([math.sqrt(weights.get(name, 1.0)) / noise.get(name, 1.0) for name in outputs])
        return cls(combined, relative, bool(noise and not weights) and all(run.record.weight == 1 for run in runs))

    def of(self, run: FitRun) -> np.ndarray:
        """The weight of each of its residuals: time, output."""
        sizes = np.ones(run.measured.shape)
        for name, share in self.relative.items():
            i = run.outputs.index(name)
            size = abs(run.measured[:, i] - run.record.zeros.get(name, 0.0))
            # All that is known of a reading of zero is that it was too small to show.
            least = size[size > 0].min() if (size > 0).any() else 1.0
            sizes[:, i] = np.where(size > 0, size, least / share)
        return self.weights / sizes

    def in_points(self, name: str, outputs: list[str]) -> "Noise":
        """With the percentage of this output as so many of its own unit, which is % too."""
        relative = {own: share for own, share in self.relative.items() if own != name}
        return replace(self, weights=self.weights / [100 if own == name else 1 for own in outputs], relative=relative)


@dataclass(frozen=True)
class Likelihood:
    """Of the weighted residuals of the readings, and the margins of the censored ones."""

    residuals: np.ndarray
    margins: np.ndarray
    log_weights: float  # their sum, over the readings
    least_scatter: float  # what the integrator's error alone could cause

    def deviance(self, scatter: float) -> float:
        """-2 log likelihood, but for a constant."""
        squares, count = self.residuals @ self.residuals, len(self.residuals)
        censored = special.log_ndtr(self.margins / scatter).sum()
        return float(squares / scatter**2 + 2 * (count * math.log(scatter) - self.log_weights - censored))

    @property
    def scatter(self) -> float:
        """The likeliest s."""
        misses = np.r_[self.residuals, self.margins.clip(max=0)]
        usual = max(math.sqrt(misses @ misses / max(len(self.residuals), 1)), self.least_scatter)
        if not self.margins.size:
            return usual
        from scipy.optimize import minimize_scalar  # it takes long to import

        found = minimize_scalar(lambda log: self.deviance(usual * math.exp(log)), bounds=(-3, 3))
        return max(usual * math.exp(found.x), self.least_scatter)


def censored_residuals(margins: np.ndarray, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """Residuals whose squares are the terms -2 s^2 log Phi(m / s), and how fast they fall as the margins grow."""
    z = np.minimum(margins / scatter, 30)
    roots = np.sqrt(-2 * special.log_ndtr(z))
    return scatter * roots, math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2)) / roots
