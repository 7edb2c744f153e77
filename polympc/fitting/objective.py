"""The sum of squared residuals, and its linearization at a point."""

import math
from dataclasses import dataclass, field

import numpy as np

from polympc.fitting.problem import FitProblem
from polympc.fitting.runs import Run
from polympc.fitting.sensitivities import Simulator, Stretch
from polympc.fitting.variational import SEED

LARGEST = 1e250  # a sum of squares beyond this has run away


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
    weights: for each run, of each output's residuals.
    resolution: the length of the residuals that the integrator's error alone could cause.
    """

    def __init__(self, problem: FitProblem) -> None:
        self.problem, self.simulator = problem, Simulator(problem.runs + problem.validation, problem.model)
        self.start, self.low, self.high = np.array([(u.start, u.low, u.high) for u in problem.unknowns]).T
        self.scale = np.where(self.start == 0, np.minimum(self.high - self.low, 1), abs(self.start))
        self.samples = max(len(run.samples) for run in problem.runs)
        self.weights = {run: np.sqrt(problem.weights * run.record.weight) for run in problem.runs}
        size = sum(np.nansum((run.measured * weights) ** 2) for run, weights in self.weights.items())
        self.resolution = self.simulator.tolerance * math.sqrt(size)

    def __call__(self, values: np.ndarray, samples: int | None = None) -> Point:
        """On the first so many `samples` of each run."""
        blocks, predictions, sizes = [], [], self.sizes(values)
        for run in self.problem.runs:
            start = self.simulator.start(run, values, sizes)
            stretch = self.simulator.simulate(run, start, 0, run.end(samples))
            own = self.rows(run, stretch, 0)
            own[:, :-1] /= sizes[run.columns]
            if len(run.columns) < len(values):
                own, narrow = np.zeros((len(own), len(values) + 1)), own
                own[:, [*run.columns, -1]] = narrow
            blocks.append(own)
            predictions.append(stretch.outputs)
            if not np.vdot(own, own) < LARGEST:
                return Point(values)
        rows = np.concatenate(blocks)
        short = triangle(rows) if len(rows) > 100 else rows
        return Point(
            values, float(rows[:, -1] @ rows[:, -1]), short[:, :-1], short[:, -1], len(rows), tuple(predictions)
        )

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """Of the directions in which sensitivities are taken."""
        return SEED * np.maximum(abs(values), self.scale / 10)

    def rows(self, run: Run, stretch: Stretch, first: int) -> np.ndarray:
        """For each measurement in a stretch that begins at the time `first`: its slopes, then its residual."""
        measured = run.measured[first : first + len(stretch.outputs)]
        rows = np.concatenate([stretch.slopes, (measured - stretch.outputs)[:, None]], axis=1) * self.weights[run]
        return rows.transpose(0, 2, 1)[measured == measured]


def triangle(rows: np.ndarray) -> np.ndarray:
    """As few rows as there are columns, with the same sums of products."""
    return np.asarray(np.linalg.qr(rows, "r"))
