"""The weighted sum of squares over all runs, and its linearization in the unknowns z:

    sse(z) = r'r,    r = weight (measured - y(z)),    J = weight dy/dz.

A long [J r] is replaced by the triangular factor of its QR decomposition, which gives the same steps.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from polympc.fitting.noise import Likelihood, censored_residuals
from polympc.fitting.problem import FitProblem
from polympc.fitting.runs import FitRun
from polympc.fitting.sensitivities import SensitivitySimulator, Simulated
from polympc.fitting.variational import SEED

LARGEST = 1e250  # a sum of squares beyond this has run away


@dataclass(frozen=True)
class FitPoint:
    """After a step dz, the sum of squares is about |residuals - jacobian @ dz|^2 plus a constant."""

    values: np.ndarray
    sse: float = math.inf
    jacobian: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    residuals: np.ndarray = field(default_factory=lambda: np.empty(0))
    count: int = 0  # of the measurements
    predictions: tuple[np.ndarray, ...] = ()  # for each run: time, output

    @property
    def finite(self) -> bool:
        return math.isfinite(self.sse)


class SumOfSquares:
    """Attributes:
    magnitudes: of the unknowns.
    weights: for each run, of each of its residuals.
    resolution: the length of the residuals that the integrator's error alone could cause.
    scatter: the standard deviation of the weighted readings, by which the censored ones are judged.
    """

    def __init__(self, problem: FitProblem) -> None:
        self.problem, self.simulator = problem, SensitivitySimulator(problem.runs + problem.validation, problem.model)
        self.start, self.low, self.high, self.spans = np.array(
            [(u.start, u.low, u.high, u.span) for u in problem.unknowns]
        ).T
        self.magnitudes = np.where(self.start == 0, np.minimum(self.high - self.low, 1), abs(self.start))
        self.magnitudes = np.where(self.spans > 0, self.spans, self.magnitudes)
        self.samples = max(len(run.samples) for run in problem.runs)
        self.weights = {run: problem.noise.of(run) * math.sqrt(run.record.weight) for run in problem.runs}
        squares = sum(np.nansum((run.measured * weights) ** 2) for run, weights in self.weights.items())
        self.resolution = self.simulator.tolerance * math.sqrt(squares)
        self._count = sum(np.isfinite(run.measured).sum() for run in problem.runs)
        self.is_censored = any(run.sides.any() for run in problem.runs)
        self.scatter = 1.0 if problem.noise.is_known else 0.01 * math.sqrt(squares / self._count) or 1.0

    def __call__(self, values: np.ndarray, samples: int | None = None) -> FitPoint:
        """On the first so many `samples` of each run."""
        blocks, predictions, seed_lengths = [], [], self.seed_lengths(values)
        for run in self.problem.runs:
            start = self.simulator.start(run, values, seed_lengths)
            simulated = self.simulator.simulate(run, start, 0, run.end(samples))
            own = self.rows(run, simulated, 0)
            own[:, :-1] /= seed_lengths[run.columns]
            if len(run.columns) < len(values):
                own, narrow = np.zeros((len(own), len(values) + 1)), own
                own[:, [*run.columns, -1]] = narrow
            blocks.append(own)
            predictions.append(simulated.outputs)
            if not np.vdot(own, own) < LARGEST:
                return FitPoint(values)
        rows = np.concatenate(blocks)
        R, sse = qr_factor(rows) if len(rows) > 100 else rows, float(rows[:, -1] @ rows[:, -1])
        return FitPoint(values, sse, R[:, :-1], R[:, -1], len(rows), tuple(predictions))

    def seed_lengths(self, values: np.ndarray) -> np.ndarray:
        """For each unknown, the length of the direction in which its sensitivities are taken."""
        return SEED * np.maximum(abs(values), self.magnitudes / 10)

    def rows(self, run: FitRun, simulated: Simulated, first: int) -> np.ndarray:
        """For each measurement in a simulation that begins at the time `first`: its slopes, then its residual."""
        times = slice(first, first + len(simulated.outputs))
        measured, weights = run.measured[times], self.weights[run][times, None]
        rows = np.concatenate([simulated.slopes, (measured - simulated.outputs)[:, None]], axis=1) * weights
        rows = rows.transpose(0, 2, 1)[measured == measured]
        if self.is_censored:
            sides = run.sides[times][measured == measured]
            censored, sides = np.flatnonzero(sides), sides[sides != 0]
            residuals, factors = censored_residuals(-sides * rows[censored, -1], self.scatter)
            rows[censored] = np.column_stack([rows[censored, :-1] * factors[:, None], sides * residuals])
        return rows

    def likelihood(self, point: FitPoint) -> Likelihood:
        """Of a point on the whole record."""
        parts = []
        for run, predicted in zip(self.problem.runs, point.predictions, strict=True):
            measured, weights, sides = (own[: len(predicted)] for own in (run.measured, self.weights[run], run.sides))
            parts.append(np.array([measured - predicted, weights, sides])[:, ~np.isnan(measured)])
        residuals, weights, sides = np.concatenate(parts, axis=1)
        residuals, read = residuals * weights, sides == 0
        least = max(100 * self.resolution / math.sqrt(self._count), 1e-100)
        return Likelihood(residuals[read], -(sides * residuals)[~read], np.log(weights[read]).sum(), least)


def qr_factor(rows: np.ndarray) -> np.ndarray:
    """R of rows = Q R: it has the same sums of products, in as few rows as there are columns."""
    return np.asarray(np.linalg.qr(rows, "r"))
