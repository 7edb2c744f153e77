"""Levenberg-Marquardt steps within bounds and a trust region (More, 1978). Each step d solves

    minimize |r - J d|^2  subject to |d| <= radius,    that is  (J'J + damping I) d = J'r,

and the radius follows the ratio of the actual to the predicted reduction of the sum of squares.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polympc.fitting.objective import FitPoint
from polympc.progress import track

CONVERGED, CUT_SHORT = "converged", "the iteration limit was reached"
EXACT, ROUGH = 1e-6, 0.5  # tolerances on the predicted reduction, in variances of one residual
LARGEST_RADIUS = 3.0  # a factor of 20 in an unknown; more leaves the guess's basin too readily

Evaluate = Callable[[np.ndarray], FitPoint]


@dataclass(frozen=True)
class LocalFit:
    point: FitPoint
    status: str
    iterations: int
    route: str = "from the first guess"
    in_pieces: bool = False  # no single simulation stays with the data

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def is_cut_short(self) -> bool:
        return self.status == CUT_SHORT


@dataclass(frozen=True)
class StepSpace:
    """Steps are taken in asinh(value / knee): by factors above the knee, and yet able to reach zero and cross it."""

    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        return np.arcsinh(np.array([self.low, self.high]) / self.knee)


def minimize(
    evaluate: Evaluate, point: FitPoint, space: StepSpace, tolerance: float, resolution: float, most: int
) -> LocalFit:
    """Until the predicted reduction is below `tolerance`, or below what the integrator's `resolution` can show."""
    if not point.finite:
        return LocalFit(point, "the model has no finite solution", 0)
    radius = 1.0
    for iteration in track(iter(range(most + 1)), "Improving the estimates"):
        variance = point.sse / max(point.count - len(point.values), 1)
        model = _GaussNewtonModel(point, space, tolerance * variance)
        enough = tolerance * variance + (resolution / 10) ** 2
        predicted = model.predicted_reduction()
        if predicted <= enough:
            return LocalFit(point, CONVERGED, iteration)
        if iteration == most:
            break
        noise = 10 * resolution * (math.sqrt(point.sse) + 10 * resolution)  # that the integrator leaves in the sum
        while True:
            step = model.step(radius)
            reduction, length = model.reduction(step), math.sqrt(step @ step)
            trial = evaluate(model.moved(step)) if reduction > 0 else FitPoint(point.values)
            if trial.finite and trial.sse > point.sse - reduction / 4:
                trial = _corrected(evaluate, trial, space, length / 5, point.sse - reduction / 4)
            ratio = (point.sse - trial.sse) / reduction if trial.finite else -1.0
            if ratio < 0.25:
                radius = (min(radius, length) or radius) / 4
            elif ratio > 0.7:
                radius = min(max(radius, 2.5 * length), LARGEST_RADIUS)
            if ratio > 1e-4:
                break
            # Where the model is not smooth, or its curvature not that of Gauss and Newton, the prediction fails.
            negligible = predicted <= min(noise, variance / 100 + 100 * resolution**2)
            if negligible or 0 < reduction <= enough or radius < 1e-12:
                flat = model.cauchy_reduction() <= variance / 10 + 1e4 * resolution**2
                return LocalFit(point, CONVERGED if flat else "stalled: no step lowers the error", iteration)
        point = trial
    return LocalFit(point, CUT_SHORT, most)


def _corrected(evaluate: Evaluate, trial: FitPoint, space: StepSpace, radius: float, wanted: float) -> FitPoint:
    """A step along a narrow, curved valley ends on its wall. Short ones from there lead back to the floor."""
    for _ in range(3):
        model = _GaussNewtonModel(trial, space, 0.0)
        step = model.step(radius)
        if trial.sse - model.reduction(step) > wanted or not (lower := evaluate(model.moved(step))).sse < trial.sse:
            break
        trial, radius = lower, radius / 10
        if trial.sse <= wanted:
            break
    return trial


class _GaussNewtonModel:
    """The residuals, linear in a step from a point."""

    def __init__(self, point: FitPoint, space: StepSpace, least_damping: float) -> None:
        self._values, self._space, self._least_damping = point.values, space, least_damping
        self._jacobian, self._residuals = point.jacobian * np.hypot(point.values, space.knee), point.residuals
        self._here = np.arcsinh(point.values / space.knee)
        self._down, self._up = space.ends - self._here
        self._downhill = self._residuals @ self._jacobian
        self._free = np.where(self._downhill > 0, self._up > 0, self._down < 0)
        self._damped = _LevenbergStep(self._jacobian[:, self._free], self._residuals, least_damping)

    def moved(self, step: np.ndarray) -> np.ndarray:
        space = self._space
        values = np.where(step == 0, self._values, space.knee * np.sinh(self._here + step)).clip(space.low, space.high)
        return np.where(step <= self._down, space.low, np.where(step >= self._up, space.high, values))

    def reduction(self, step: np.ndarray) -> float:
        change = self._jacobian @ step
        return float(change @ (2 * self._residuals - change))

    def predicted_reduction(self) -> float:
        """That of a step of at most unit length, were there no bounds ahead."""
        step = np.zeros(len(self._free))
        step[self._free] = self._damped.step(1.0)
        return self.reduction(step)

    def cauchy_reduction(self) -> float:
        downhill = self._downhill * self._free
        if not (length := np.linalg.norm(downhill)):
            return 0
        return self.reduction(downhill * min((length / np.linalg.norm(self._jacobian @ downhill)) ** 2, 1 / length))

    def step(self, radius: float) -> np.ndarray:
        """An unknown that would pass its bound stays on it, and the others step anew."""
        step, free = np.zeros(len(self._free)), self._free
        step[free] = self._damped.step(radius)
        while (beyond := (step < self._down) | (step > self._up)).any():
            step, free = np.clip(step, self._down, self._up), free & ~beyond
            rest = self._residuals - self._jacobian[:, ~free] @ step[~free]
            step[free] = _LevenbergStep(self._jacobian[:, free], rest, self._least_damping).step(radius)
        return step


class _LevenbergStep:
    """Solves (J'J + damping I) step = J'r through the singular values of J."""

    def __init__(self, jacobian: np.ndarray, residuals: np.ndarray, least_damping: float) -> None:
        left, singular, self._right = np.linalg.svd(jacobian, full_matrices=False)
        largest = max([*singular[:1], 1e-100])
        self._squares = (singular / largest) ** 2 + (least_damping / largest**2 + 1e-26)
        self._downhill = (residuals @ left) * (singular / largest**2)

    def step(self, radius: float) -> np.ndarray:
        """The damping is found by Newton's method on one over the step's length."""
        squares = self._squares
        for _ in range(50):
            parts = self._downhill / squares
            if (length := math.sqrt(parts @ parts)) <= 1.05 * radius:
                break
            squares = squares + (length / radius - 1) / ((parts / length) @ (parts / length / squares))
        return parts @ self._right
