"""One task in each of its shapes, and along a sweep of an end condition."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polympc.inputs.errors import InputError
from polympc.problem.problem import Limit
from polympc.progress import track
from polympc.trajectory.optimum import Optimum
from polympc.trajectory.solver import Solver
from polympc.trajectory.task import Shape, Task

SEGMENTS = 3  # of the recipe that is shown beside another shape
_ALL_STARTS = 5


class Shapes:
    def __init__(self, task: Task) -> None:
        self._task, self._solver = task, Solver(task)
        self._found: dict[Shape, Optimum] = {}

    def asked(self) -> Optimum:
        return self._in(self._task.shape)

    def compared(self, held: Sequence[str]) -> dict[str, Optimum]:
        """From the plainest to the freest. Where inputs are shaped, also the best batch with `held` constant."""
        task = self._task
        count = task.shape if isinstance(task.shape, int) else SEGMENTS
        shapes: dict[str, Shape] = {"constant": "constant", "segments": count, "free": "free"}
        if not self._solver.dynamics.controls:
            return {}
        if self._solver.dynamics.period:
            del shapes["segments"]
        found = {name: self._in(shapes[name]) for name in track(list(shapes), "Comparing shapes")}
        if held and not task.steer:
            ideal = replace(task, steer=tuple(held), shape="constant")
            try:
                return {f"constant {', '.join(held)}": Solver(ideal).solve(ideal, starts=1)} | found
            except InputError:  # they cannot be steered
                pass
        return found

    def swept(self, name: str, values: Sequence[float]) -> list[tuple[float, Optimum]]:
        """Outwards from the task's own value, each point starting from the nearest that was solved."""
        task, end = self._task, self._task.end[name]
        own = end.min if np.isfinite(end.min) else end.max
        found = {own: self.asked()}
        for value in track(sorted(set(values) - {own}, key=lambda value: abs(value - own)), "Sweeping"):
            plans = {at: optimum.plan for at, optimum in found.items() if optimum.ok and optimum.plan}
            near = [plans[at] for at in sorted(plans, key=lambda at: abs(at - value))[:1]]
            moved = Limit(*(value if np.isfinite(side) else side for side in (end.min, end.max)))
            found[value] = self._solver.solve(replace(task, end=task.end | {name: moved}), near, starts=3)
        return sorted(found.items())

    def _in(self, shape: Shape) -> Optimum:
        """Less effort goes into a shape that is only there for comparison, unless segments start from it."""
        if shape not in self._found:
            asked = self._task.shape
            task = replace(self._task, shape=shape)
            starts = None if shape == asked else _ALL_STARTS if shape == "free" and isinstance(asked, int) else 1
            self._found[shape] = (
                self._segments(task, starts) if isinstance(shape, int) else self._solver.solve(task, starts=starts)
            )
        return self._found[shape]

    def _segments(self, task: Task, starts: int | None) -> Optimum:
        """From the free optimum. Should that lead to worse than the best constant, from there instead."""
        free = self._in("free")
        found = self._solver.solve(task, [free.plan] if free.ok and free.plan else [], starts=starts)
        constant = self._in("constant")
        if constant.ok and constant.plan and not (found.ok and task.sign * (found.objective - constant.objective) <= 0):
            again = self._solver.solve(task, [constant.plan], starts=1)
            return again if again.ok else found
        return found
