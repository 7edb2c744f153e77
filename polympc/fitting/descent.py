"""Gauss-Newton steps within bounds and a trust region."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polympc.fitting.objective import Point

CONVERGED, CUT_SHORT = "converged", "the iteration limit was reached"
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

    @property
    def is_cut_short(self) -> bool:
        return self.status == CUT_SHORT


@dataclass(frozen=True)
class Space:
    """Steps are taken in asinh(value / knee): by factors above the knee, and yet able to reach zero and cross it."""

    knee: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @cached_property
    def ends(self) -> np.ndarray:
        return np.arcsinh(np.array([self.low, self.high]) / self.knee)


def descend(
    evaluate: Callable[[np.ndarray], Point], point: Point, space: Space, worth: float, resolution: float, most: int
) -> Outcome:
    """Until no step promises `worth`, or more than the integrator's `resolution` can show."""
    if not point.finite:
        return Outcome(point, "the model has no finite solution", 0)
    radius = 1.0
    for iteration in range(most + 1):
        variance = point.sse / max(point.count - len(point.values), 1)
        model = _Model(point, space, worth * variance)
        enough = worth * variance + (resolution / 10) ** 2
        promise = model.promise()
        if promise <= enough:
            return Outcome(point, CONVERGED, iteration)
        if iteration == most:
            break
        blur = 10 * resolution * (math.sqrt(point.sse) + 10 * resolution)
        while True:
            step = model.step(radius)
            gain, length = model.gain(step), math.sqrt(step @ step)
            trial = evaluate(model.moved(step)) if gain > 0 else Point(point.values)
            if trial.finite and trial.sse > point.sse - gain / 4:
                trial = _corrected(evaluate, trial, space, length / 5, point.sse - gain / 4)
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
    return Outcome(point, CUT_SHORT, most)


def _corrected(evaluate: Callable[[np.ndarray], Point], trial: Point, space: Space, radius: float, aim: float) -> Point:
    """A step along a narrow, curved valley ends on its wall. Short ones from there lead back to the floor."""
    for _ in range(3):
        model = _Model(trial, space, 0.0)
        step = model.step(radius)
        if trial.sse - model.gain(step) > aim or not (lower := evaluate(model.moved(step))).sse < trial.sse:
            break
        trial, radius = lower, radius / 10
        if trial.sse <= aim:
            break
    return trial


class _Model:
    """The residuals, linear in a step from a point."""

    def __init__(self, point: Point, space: Space, least_damping: float) -> None:
        self._values, self._space, self._least_damping = point.values, space, least_damping
        self._matrix, self._target = point.factor * np.hypot(point.values, space.knee), point.target
        self._here = np.arcsinh(point.values / space.knee)
        self._down, self._up = space.ends - self._here
        self._pull = self._target @ self._matrix
        self._free = np.where(self._pull > 0, self._up > 0, self._down < 0)
        self._damped = _Damped(self._matrix[:, self._free], self._target, least_damping)

    def moved(self, step: np.ndarray) -> np.ndarray:
        space = self._space
        values = np.where(step == 0, self._values, space.knee * np.sinh(self._here + step)).clip(space.low, space.high)
        return np.where(step <= self._down, space.low, np.where(step >= self._up, space.high, values))

    def gain(self, step: np.ndarray) -> float:
        change = self._matrix @ step
        return float(change @ (2 * self._target - change))

    def promise(self) -> float:
        """The gain of a step of at most unit length, were there no bounds ahead."""
        step = np.zeros(len(self._free))
        step[self._free] = self._damped.step(1.0)
        return self.gain(step)

    def steepest_gain(self) -> float:
        pull = self._pull * self._free
        length = np.linalg.norm(pull)
        return self.gain(pull * min((length / np.linalg.norm(self._matrix @ pull)) ** 2, 1 / length)) if length else 0

    def step(self, radius: float) -> np.ndarray:
        """An unknown that would pass its bound stays on it, and the others step anew."""
        step, free = np.zeros(len(self._free)), self._free
        step[free] = self._damped.step(radius)
        while (beyond := (step < self._down) | (step > self._up)).any():
            step, free = np.clip(step, self._down, self._up), free & ~beyond
            rest = self._target - self._matrix[:, ~free] @ step[~free]
            step[free] = _Damped(self._matrix[:, free], rest, self._least_damping).step(radius)
        return step


class _Damped:
    """Levenberg's steps for `matrix @ step = target`."""

    def __init__(self, matrix: np.ndarray, target: np.ndarray, least_damping: float) -> None:
        left, singular, self._right = np.linalg.svd(matrix, full_matrices=False)
        largest = max([*singular[:1], 1e-100])
        self._squares = (singular / largest) ** 2 + (least_damping / largest**2 + 1e-26)
        self._pull = (target @ left) * (singular / largest**2)

    def step(self, radius: float) -> np.ndarray:
        """The damping is found by Newton's method on one over the step's length."""
        squares = self._squares
        for _ in range(50):
            parts = self._pull / squares
            if (length := math.sqrt(parts @ parts)) <= 1.05 * radius:
                break
            squares = squares + (length / radius - 1) / ((parts / length) @ (parts / length / squares))
        return parts @ self._right
