"""From an optimum in phases to the procedure that a run follows: what each phase waits for, and for how long."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from polympc.numerics.profile import Profile, just_before
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.problem.procedure import Awaited, PlannedPhase, Procedure
from polympc.trajectory.task import TrajectoryTask

_NEGLIGIBLE = 0.02  # of a sample: what the optimizer's tolerance may add to a time
# Shares of what a variable covers in the optimum: how near it must come to a bound, and to a value that is to be hit.
_AT_BOUND, _AT_VALUE = 1e-4, 1e-3
_INSIDE = 0.01  # likewise, how far inside its range a waiting setpoint lies, or the plant would only creep towards it
_PATIENCE = 3  # times its planned length, by which a phase may be late; or by the whole batch's, if that is more


def at_samples(times: np.ndarray, sample_time: float) -> np.ndarray:
    """The first sample that is not before each."""
    return sample_time * np.ceil(times / sample_time - _NEGLIGIBLE)


def watched(task: TrajectoryTask) -> set[str]:
    """All that a phase may wait for."""
    return {*task.end, *(name for phase in task.phases for name in (*phase.end, *phase.limits))}


def plan_procedure(
    task: TrajectoryTask, problem: Problem, optimum: Mapping[str, Profile], ends: np.ndarray, following: Sequence[str]
) -> Procedure:
    """`optimum` has the outputs that are `following` it and the variables that are `watched`, as far as it has them."""
    dt, phases = problem.sample_time, []
    for i, (phase, start, end) in enumerate(zip(task.phases, np.r_[0, ends], ends, strict=False)):
        last = i == len(ends) - 1
        stated = {name: own for name, own in (task.end if last else phase.end).items() if name in optimum}
        conditions = {name: _awaited(own, optimum[name], start, end, last) for name, own in stated.items()}
        # It may end early only if the optimum ends it as soon as it can. Otherwise it is that long for another reason.
        before = np.r_[start, np.arange(start, end - dt, dt)]
        prompt = not np.all([own.is_met(optimum[name](before)) for name, own in conditions.items()], axis=0).any()
        for name, limit in ({} if last else _of_states(problem, task.phases[i + 1].limits)).items():
            if name in optimum:
                own = conditions.get(name) or Awaited(-math.inf, math.inf, _AT_BOUND * _span(optimum[name]))
                conditions[name] = replace(own, min=max(own.min, limit.min), max=min(own.max, limit.max))
        length = end - start
        most = length + max(_PATIENCE * length, ends[-1])
        if phase.duration.min < phase.duration.max < math.inf:
            most = phase.duration.max
        least = max(phase.duration.min, 0) if prompt else length
        limits = {
            name: own if name in problem.inputs else replace(own, rate=math.inf) for name, own in phase.limits.items()
        }
        setpoints = {
            name: _stretch(
                optimum[name], start, end, dt, stated.get(name), conditions.get(name), task.range_in(i, name)
            )
            for name in following
        }
        length, least, most = at_samples(np.array([length, least, most]), dt).tolist()
        limits = {name: own for name, own in limits.items() if own != Limit()}
        phases.append(PlannedPhase(phase.name, start, length, least, most, limits, conditions, setpoints))
    return Procedure(tuple(phases), problem.limits)


def _of_states(problem: Problem, limits: Mapping[str, Limit]) -> dict[str, Limit]:
    """The limits that no move can meet at once, so that they must hold before their phase begins."""
    ranges = {name: own for name, own in limits.items() if (own.min, own.max) != (-math.inf, math.inf)}
    limited = replace(problem, limits=ranges)
    return {name: ranges[name] for i, name in enumerate(limited.limited) if i not in limited.jumping}


def _awaited(condition: Limit, course: Profile, start: float, end: float, last: bool) -> Awaited:
    """A value that is to be hit counts once it is passed. Nor does a batch wait to come back from beyond its target."""
    exact = condition.min == condition.max
    awaited = Awaited(condition.min, condition.max, (_AT_VALUE if exact else _AT_BOUND) * _span(course))
    changes = course(just_before(np.array(end))) - course.values[(course.times >= start) & (course.times < end)]
    changes = changes[abs(changes) > _INSIDE * _span(course)]
    if not (len(changes) and (exact or last)):
        return awaited
    return replace(awaited, max=math.inf) if changes[-1] > 0 else replace(awaited, min=-math.inf)


def _stretch(
    course: Profile,
    start: float,
    end: float,
    dt: float,
    stated: Limit | None,
    awaited: Awaited | None,
    allowed: tuple[float, float],
) -> Profile:
    """One phase of a setpoint, from its start on."""
    final = waiting = float(course(just_before(np.array(end))))
    if awaited and not (stated and stated.min == stated.max):
        margin = min(_INSIDE * _span(course), (awaited.max - awaited.min) / 2)
        waiting = float(np.clip(np.clip(final, awaited.min + margin, awaited.max - margin), *allowed))
    own = course.then(end, Profile([end, end + dt], [final, waiting]))
    return Profile(own.times - start, own.values)


def _span(course: Profile) -> float:
    return float(max(np.ptp(course.values), _INSIDE * abs(course.values).max()))
