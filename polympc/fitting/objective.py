"""The sum of squared residuals, and its linearization at a point."""

import math
from dataclasses import dataclass, field

import numpy as np

from polympc.fitting.problem import FitProblem
from polympc.fitting.runs import Run
from polympc.fitting.sensitivities import Simulator, Stretch
from polympc.fitting.variational import SEED


@dataclass(frozen=True)
class Point:
    """After a step dz the weighted residuals are, to first order, as long as `target - factor @ dz` and a constant."""

    values: np.ndarray
    sse: float = math.inf
    factor: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    target: np.ndarray = field(default_factory=lambda: np.empty(0))
    count: int = 0  # of the measurements
    predictions: tuple[np.ndarray, ...] = ()  # for each run: time, output

    @property
    def finite(self) -> bool:
        return math.isfinite(self.sse)


class Objective:
    """Attributes:
    scale: each unknown's order of magnitude.
    resolution: the length of the residuals that the integrator's error alone could cause.
    """

    def __init__(self, problem: FitProblem) -> None:
        self.problem, self.simulator = problem, Simulator(problem.runs + problem.validation)
        self.start, self.low, self.high = np.array([(u.start, u.low, u.high) for u in problem.unknowns]).T
        self.scale = np.where(self.start == 0, np.minimum(self.high - self.low, 1), abs(self.start))
        self.samples = max(len(run.samples) for run in problem.runs)
        size = sum(np.nansum((run.measured * self.weights(run)) ** 2) for run in problem.runs)
        self.resolution = self.simulator.tolerance * math.sqrt(size)

    def __call__(self, values: np.ndarray, samples: int | None = None) -> Point:
        """On the first so many `samples` of each run."""
        blocks, predictions, sizes = [], [], self.sizes(values)
        for run in self.problem.runs:
            start = self.simulator.start(run, values, sizes)
            stretch = self.simulator.simulate(run, start, 0, run.end(samples))
            own = self.rows(run, stretch, 0)
            if not np.isfinite(own).all():
                return Point(values)
            block = np.zeros((len(own), len(values) + 1))
            block[:, [*run.columns, -1]] = own / np.r_[sizes[run.columns], 1]
            blocks.append(block)
            predictions.append(stretch.outputs)
        rows = np.vstack(blocks)
        triangle = np.linalg.qr(rows, "r")
        return Point(
            values, rows[:, -1] @ rows[:, -1], triangle[:, :-1], triangle[:, -1], len(rows), tuple(predictions)
        )

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """Of the directions in which sensitivities are taken."""
        return SEED * np.maximum(abs(values), self.scale / 10)

    def weights(self, run: Run) -> np.ndarray:
        return np.sqrt(self.problem.weights * run.record.weight)

    def rows(self, run: Run, stretch: Stretch, first: int) -> np.ndarray:
        """For each measurement, its weighted slopes and then its residual; NaN where the model has run away."""
        measured = run.measured[first : first + len(stretch.outputs)]
        times, outputs = np.nonzero(~np.isnan(measured))
        rows = np.column_stack([stretch.slopes[times, :, outputs], (measured - stretch.outputs)[times, outputs]])
        rows *= self.weights(run)[outputs, None]
        return np.where(abs(rows) < 1e120, rows, np.nan)
