"""Limits and end conditions that name a parameter. Where that is free, they move with it."""

import math
from dataclasses import replace

from polympc.numerics.profile import Profile
from polympc.problem.limits import Limit
from polympc.reactors.signals import Following
from polympc.trajectory.task import Condition, Tie, TrajectoryTask

_CLEAR = 1e-3  # of a tie's loosest value: were it met together with the tie, the two would share one multiplier


def with_ties(
    task: TrajectoryTask, limits: dict[str, Limit], kind: str, phase: int | None = None
) -> tuple[TrajectoryTask, dict[str, Limit]]:
    """The task with the ties among these limits or end conditions; and those, with such sides at their loosest."""
    ties, found = list(task.ties), dict(limits)
    for name, limit in limits.items():
        for side, signal in limit.signals:
            if not isinstance(signal, Following) or signal.varies:
                continue
            value = getattr(limit, side)
            if free := _chosen_as(task, signal.parameter):
                zero, one = (float(signal.under({signal.parameter: Profile.constant(at)})(0)) for at in (0, 1))
                condition = Condition("rate" if side == "rate" else "end" if kind == "end" else "limit", name, phase)
                ties.append(tie := Tie(condition, side, {free: one - zero}, zero))
                value = _loosest(task, tie, free, limit.levels)
            found[name] = found[name].with_side(side, value)
    return replace(task, ties=tuple(ties)), found


def _chosen_as(task: TrajectoryTask, parameter: str) -> str | None:
    """A built-in's parameter may be the initial value of a state that is free."""
    state = getattr(task.reactor.blueprint.parameters.get(parameter), "initial_of", None)
    return next((name for name in (parameter, state) if name in task.free and name not in task.steer), None)


def _loosest(task: TrajectoryTask, tie: Tie, free: str, levels: tuple[float, ...]) -> float:
    sign = -1 if tie.side == "min" else 1
    value = tie.at({free: task.free[free].min if sign < 0 else task.free[free].max})
    outermost = max((sign * level for level in levels), default=math.inf)
    return sign * min(sign * value + _CLEAR * abs(value), outermost)
