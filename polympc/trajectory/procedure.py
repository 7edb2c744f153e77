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
        awaited = {name: _awaited(own, optimum[name], start, end, last) for name, own in stated.items()}
        hastening = _hastening(stated, awaited, optimum, np.r_[start, np.arange(start, end - dt, dt)])
        for name, limit in ({} if last else _of_states(problem, task.phases[i + 1].limits)).items():
            if name in optimum:
                own = awaited.get(name) or Awaited(-math.inf, math.inf, _AT_BOUND * _span(optimum[name]))
                awaited[name] = replace(own, min=max(own.min, limit.min), max=min(own.max, limit.max))
        setpoints = {
            name: _stretch(optimum[name], start, end, dt, stated.get(name), awaited.get(name), task.range_in(i, name))
            for name in following
        }
        length, least, most = at_samples(_lengths(end - start, phase.duration, ends[-1]), dt).tolist()
        limits = _in_a_run(problem, phase.limits)
        phases.append(PlannedPhase(phase.name, start, length, least, most, limits, awaited, hastening, setpoints))
    return Procedure(tuple(phases), problem.limits)


def _lengths(planned: float, stated: Limit, batch: float) -> np.ndarray:
    """The planned one, the least and the most."""
    most = stated.max if stated.min < stated.max < math.inf else planned + max(_PATIENCE * planned, batch)
    return np.array([planned, max(stated.min, 0), most])


def _hastening(
    stated: Mapping[str, Limit], awaited: Mapping[str, Awaited], optimum: Mapping[str, Profile], before: np.ndarray
) -> dict[str, Awaited]:
    """The end conditions, if the optimum ends the phase as soon as they hold, which is at none of the times `before`.

    Otherwise it is that long for another reason, and is cut short only if the plant overshoots a value to be hit.
    """
    if not np.all([own.is_met(optimum[name](before)) for name, own in awaited.items()], axis=0).any():
        return dict(awaited)
    exact = (name for name, own in stated.items() if own.min == own.max and awaited[name].min < awaited[name].max)
    beyond = {name: replace(awaited[name], tolerance=-_INSIDE * _span(optimum[name])) for name in exact}
    return {name: own for name, own in beyond.items() if not own.is_met(optimum[name](before)).any()}


def _in_a_run(problem: Problem, limits: Mapping[str, Limit]) -> dict[str, Limit]:
    """A state's rate is for the trajectory alone."""
    kept = {name: own if name in problem.inputs else replace(own, rate=math.inf) for name, own in limits.items()}
    return {name: own for name, own in kept.items() if own != Limit()}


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
