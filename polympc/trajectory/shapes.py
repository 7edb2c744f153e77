"""One task in each of its shapes, and along a sweep of an end condition."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from polympc.config.errors import InputError
from polympc.problem.limits import Limit
from polympc.progress import phase, track
from polympc.trajectory.multistart import multistart
from polympc.trajectory.optimum import CLEAR_MARGIN, MOST_VIOLATION, ROUNDED_FACTOR, TIE_MARGIN, Optimum, better
from polympc.trajectory.plan import Plan
from polympc.trajectory.solver import Solver
from polympc.trajectory.task import Shape, TrajectoryTask

SEGMENTS = 3  # of the recipe that is shown beside another shape
_ALL_STARTS = 5


class Shapes:
    def __init__(self, task: TrajectoryTask) -> None:
        self._task, self._solver = task, Solver(task)
        self._segments = task.shape if isinstance(task.shape, int) else 1 if task.phases else SEGMENTS
        self._asked: Optimum | None = None
        self._found: dict[Shape, Optimum] = {}

    def asked(self) -> Optimum:
        self._asked = self._asked or self._solver.on_levels(self._in(self._task.shape))
        return self._asked

    def compared(self, held: Sequence[str]) -> dict[str, Optimum]:
        """From the plainest to the freest. Where inputs are shaped, also the best batch with `held` constant."""
        task = self._task
        shapes: dict[str, Shape] = {"constant": "constant", "segments": self._segments, "free": "free"}
        if not self._solver.dynamics.controls or self.asked().task.switched:
            return {}
        if not self._solver.dynamics.time.ramps:
            del shapes["segments"]
        found = {name: self._in(shapes[name]) for name in track(list(shapes), "Comparing shapes")}
        if held and not (task.steer or task.phases):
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
            low, high = (value if np.isfinite(side) else side for side in (end.min, end.max))
            relaxed = self._solver.solve(replace(task, end=task.end | {name: Limit(low, high)}), near, starts=3)
            found[value] = self._solver.on_levels(relaxed)
        return sorted(found.items())

    def _in(self, shape: Shape) -> Optimum:
        if shape not in self._found:
            self._found[shape] = self._solved(shape) if shape == "constant" else self._no_worse_than_plainer(shape)
        return self._found[shape]

    def _no_worse_than_plainer(self, shape: Shape) -> Optimum:
        """Segments start from the first free optimum. Each shape then starts from a plainer one that beats it."""
        dynamics, task = self._solver.dynamics, replace(self._task, shape=shape)
        first = self._first_free
        if not dynamics.controls or first.status == "trivial":
            return first if shape == "free" else self._solved(shape)
        found = first if shape == "free" else self._solved(shape, _plans(first))
        plainer = [self._in(self._segments)] if shape == "free" and dynamics.time.ramps else []
        # A constant input need not set out from its initial value, as one with a limit on its rate otherwise does.
        inputs = set(dynamics.controls) - set(task.steer)
        if not any(each.kind == "rate" and each.name in inputs for each in task.along_path):
            plainer.append(self._in("constant"))
        for rival in plainer:
            margin = TIE_MARGIN if rival.ok else CLEAR_MARGIN
            if rival.plan and rival.beats(found, margin):
                found = multistart(self._solver, found, [rival.plan], thorough=True)
            if rival.plan and rival.beats(found, margin):
                found = better(found, self._solver.from_plainer_shape(task, rival.plan))
            if rival.beats(found, margin):
                found = _replaced_by_plainer(found, rival)
        return found

    @cached_property
    def _first_free(self) -> Optimum:
        return self._solved("free", seeds=_plans(self._in("constant")) if self._solver.dynamics.controls else [])

    def _solved(self, shape: Shape, near: Sequence[Plan] = (), seeds: Sequence[Plan] = ()) -> Optimum:
        """Less effort goes into a shape that is only there for comparison, unless segments start from it."""
        asked, task = self._task.shape, replace(self._task, shape=shape)
        starts = None if shape == asked else _ALL_STARTS if shape == "free" and isinstance(asked, int) else 1
        with phase(f"Shape: {shape}" + " segments" * isinstance(shape, int)):
            found = self._solver.solve(task, near, starts=starts)
            return found if starts == 1 and not seeds else multistart(self._solver, found, seeds)


def _plans(optimum: Optimum) -> list[Plan]:
    return [optimum.plan] if optimum.feasible and optimum.plan else []


def _replaced_by_plainer(found: Optimum, rival: Optimum) -> Optimum:
    """The plainer shape's trajectory has this shape too, and is the best that is known."""
    task = found.task
    rounded = found.plan and found.plan.rounded
    if found.ok and rival.ok and rounded and not rival.beats(found, ROUNDED_FACTOR * MOST_VIOLATION):
        return replace(rival, task=task)  # they differ by no more than rounding the model's kinks accounts for
    shape = rival.task.shape if rival.task.shape == "constant" else f"{{segments: {rival.task.shape}}}"
    reason = (
        f"No optimum of this shape was found that is as good as the trajectory with `shape: {shape}`, which is shown. "
        "The model may have a kink or a jump."
    ) + " Ask for that shape to use it." * rival.ok
    return replace(rival, task=task, status="unverified", reason=reason)
