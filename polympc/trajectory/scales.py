"""Scales and domains, read off a trajectory, so that no user has to give them."""

import numpy as np

from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.task import Condition, Task

_AT_REST = 1e-7


class Scales:
    def __init__(self, task: Task, dynamics: Dynamics, plan: Plan) -> None:
        self._task, self._dynamics = task, dynamics
        self._states = np.pad(plan.states, ((0, 0), (0, len(dynamics.states) - plan.states.shape[1])))
        self._given = plan.given(dynamics, plan.times)
        values = dynamics.along(dynamics.observe, self._states, self._given)[1:]  # a ratio may start as 0/0
        self._series = dict(zip(dynamics.variables, values.T, strict=True))
        self._series |= dict(zip(dynamics.states, self._states.T, strict=True))
        self._before, self.spreads = plan.spreads, dict[str, float]()
        self.states = np.array([self.spread(name) for name in dynamics.states[: dynamics.core]])

    def spread(self, name: str) -> float:
        """How far the variable moves, or has to. One that a solve has brought to rest keeps the spread that it had."""
        if name not in self.spreads:
            own, before = self._covered(name), self._before.get(name, 0.0)
            self.spreads[name] = own if own > _AT_REST * before else before or 1.0
        return self.spreads[name]

    def _covered(self, name: str) -> float:
        targets = self._task.bounds(Condition("end", name))
        values = np.r_[self._series[name], np.clip(self._series[name][-1], *targets)]
        values = values[np.isfinite(values)]
        if not len(values):
            return 0.0
        size = abs(values).max()
        if name not in self._dynamics.controls:
            return float(max(np.ptp(values), 0.01 * size))
        low, high = self._task.bounds(Condition("limit", name))
        if size < 1e-3 * (high - low) < np.inf:
            return 0.1 * (high - low)
        return float(max(np.ptp(values), 0.1 * min(high - low, size)))

    def of(self, condition: Condition) -> float:
        """What a miss is judged against: the spread, or the bound itself where that is smaller."""
        sizes = [abs(bound) for bound in self._task.bounds(condition) if 0 < abs(bound) < np.inf]
        if condition.kind == "rate":
            return sizes[0]
        spread = self.spread(condition.name)
        return max(min([spread, *sizes]), 1e-6 * spread)

    def goal(self, plan: Plan) -> float:
        """The size to which a change of the objective is relative."""
        if self._task.goal is None:
            return plan.duration
        spread = self.spread(self._task.goal)
        return spread if np.isnan(plan.objective) else float(np.clip(abs(plan.objective), 1e-3 * spread, spread))

    def starts_regular(self, condition: Condition) -> bool:
        """False for a ratio that starts as 0/0, guarded or not: its slopes at time 0 are unlike those soon after."""
        n, slopes = self._dynamics.core, self._dynamics.measuring([condition]).jacobian
        points = np.hstack([self._states[:2, :n], self._given[:2]])
        first, second = (abs(slopes(point).full()[0, :n]) @ self.states for point in points)
        return bool(first <= 1e3 * (second + self.of(condition)))

    def domain(self) -> tuple[np.ndarray, np.ndarray]:
        """The core states' natural bounds. One that stays positive is kept so if the model has no value otherwise."""
        dynamics, n, middle = self._dynamics, self._dynamics.core, len(self._states) // 2
        low, high = np.array([self._task.reactor.possible(name) for name in dynamics.states[:n]]).T
        element = dynamics.measuring([*dynamics.watched, *(Condition("end", name) for name in dynamics.at_end)])
        trials = self._states[middle, :n] * np.vstack([np.ones(n), 1 - np.eye(n), 1 - 2 * np.eye(n)])
        points = np.hstack([trials, np.tile(self._given[middle], (2 * n + 1, 1))]).T
        rates = dynamics.increments.value(np.vstack([points, np.ones(2 * n + 1)])).full()
        values = abs(element.value(points).full())
        sound = np.isfinite(rates).all(0) & (values < 1e6 * values[:, :1] + 1e3).all(0)  # a guard hides a pole
        undefined = ~sound[1:].reshape(2, n).all(0)
        positive = (self._states[:, :n] >= 0).all(0) & (self._states[middle, :n] > 0)
        return np.maximum(low, np.where(undefined & positive, 0.0, -np.inf)), high
