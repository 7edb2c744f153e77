"""Gauss-Newton steps within bounds and a trust region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polympc.fitting.objective import Point

CONVERGED = "converged"
EXACT, ROUGH = 1e-6, 0.5  # the gain that a step must promise, in variances of one residual
LARGEST_RADIUS = 3.0


@dataclass(frozen=True)
class Outcome:
    point: Point
    status: str
    iterations: int
    route: str = "from the first guess"
    in_pieces: bool = False  # no single simulation stays with the data

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED


@dataclass(frozen=True)
class Space:
    """Steps are taken in asinh(value / knee): by factors above the knee, and yet able to reach zero and cross it."""

    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def slope(self, values: np.ndarray) -> np.ndarray:
        return np.hypot(values, self.knee)

    def room(self, values: np.ndarray) -> np.ndarray:
        """The steps to the lower and the upper bounds."""
        return np.arcsinh(np.array([self.low, self.high]) / self.knee) - np.arcsinh(values / self.knee)

    def moved(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        down, up = self.room(values)
        free = np.where(step == 0, values, self.knee * np.sinh(np.arcsinh(values / self.knee) + step))
        return np.where(step <= down, self.low, np.where(step >= up, self.high, np.clip(free, self.low, self.high)))


def descend(
    evaluate: Callable[[np.ndarray], Point], point: Point, space: Space, *, worth: float, resolution: float, most: int
) -> Outcome:
    """Until no step promises `worth`, or more than the integrator's `resolution` can show."""
    if not point.finite:
        return Outcome(point, "the model has no finite solution", 0)
    radius = 1.0
    for iteration in range(most + 1):
        variance = point.sse / max(point.count - len(point.values), 1)
        model = _Model(point, space, worth * variance)
        enough = worth * variance + (resolution / 10) ** 2
        promise = model.gain(model.step(1.0, bounded=False))
        if promise <= enough:
            return Outcome(point, CONVERGED, iteration)
        if iteration == most:
            break
        blur = 10 * resolution * (np.sqrt(point.sse) + 10 * resolution)
        while True:
            step = model.step(radius)
            gain, length = model.gain(step), float(np.linalg.norm(step))
            trial = evaluate(space.moved(point.values, step)) if gain > 0 else Point(point.values)
            achieved = (point.sse - trial.sse) / gain if trial.finite else -1.0
            if achieved < 0.25:
                radius = (min(radius, length) or radius) / 4
            elif achieved > 0.7:
                radius = min(max(radius, 2.5 * length), LARGEST_RADIUS)
            if achieved > 1e-4:
                break
            # Where the model is not smooth, or its curvature not that of Gauss and Newton, the promise is empty.
            if promise <= min(blur, variance / 100 + 100 * resolution**2) or 0 < gain <= enough or radius < 1e-12:
                flat = model.steepest_gain() <= variance / 10 + 1e4 * resolution**2
                return Outcome(point, CONVERGED if flat else "stalled: no step lowers the error", iteration)
        point = trial
    return Outcome(point, f"not converged in {most} iteration{'s' * (most > 1)}", most)


class _Model:
    """The residuals, linear in a step."""

    def __init__(self, point: Point, space: Space, least_damping: float) -> None:
        self._matrix, self._target = point.factor * space.slope(point.values), point.target
        self._down, self._up = space.room(point.values)
        self._pull, self._least_damping = self._matrix.T @ self._target, least_damping
        self._free = np.where(self._pull > 0, self._up > 0, self._down < 0)
        self._factors = np.linalg.svd(self._matrix[:, self._free], full_matrices=False)

    def gain(self, step: np.ndarray) -> float:
        change = self._matrix @ step
        return float(change @ (2 * self._target - change))

    def steepest_gain(self) -> float:
        pull = self._pull * self._free
        length = np.linalg.norm(pull)
        return self.gain(pull * min((length / np.linalg.norm(self._matrix @ pull)) ** 2, 1 / length)) if length else 0

    def step(self, radius: float, bounded: bool = True) -> np.ndarray:
        """An unknown that would pass its bound stays on it, and the others step anew."""
        step, free, factors = np.zeros(len(self._free)), self._free.copy(), self._factors
        while free.any():
            step[free] = self._damped(factors, self._target - self._matrix[:, ~free] @ step[~free], radius)
            beyond = (step < self._down) | (step > self._up)
            if not (bounded and beyond.any()):
                break
            step, free = np.clip(step, self._down, self._up), free & ~beyond
            factors = np.linalg.svd(self._matrix[:, free], full_matrices=False)
        return step

    def _damped(self, factors: tuple[np.ndarray, ...], target: np.ndarray, radius: float) -> np.ndarray:
        """Levenberg's step, with the damping found by Newton's method on 1/length (More, 1978)."""
        left, singular, right = factors
        if not singular[0] > 1e-100:
            return np.zeros(right.shape[1])
        relative = singular / singular[0]
        pull = relative * (left.T @ target) / singular[0]
        damping = self._least_damping / singular[0] ** 2 + 1e-26
        for _ in range(50):
            parts = pull / (relative**2 + damping)
            length = np.linalg.norm(parts)
            if length <= 1.05 * radius:
                break
            damping += (length / radius - 1) / np.sum((parts / length) ** 2 / (relative**2 + damping))
        return right.T @ parts
