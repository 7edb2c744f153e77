"""The keys of the file that state the control problem."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.units import Unit
from polympc.numerics.profile import Profile, Schedule
from polympc.problem.limit_settings import read_limits
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.problem.sensors import read_instruments
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import read_reactor
from polympc.reactors.signals import read_target

MAX_STEPS = 1_000_000


def read_problem(
    root: Entry,
    reactor: Reactor,
    duration: float | None = None,
    given: Mapping[str, Profile] | None = None,
    *,
    draft: bool = False,
) -> Problem:
    """The `duration` and the setpoints that are `given` stand for the file's. A `draft` is never run."""
    sample_time, steps = _clock(root, reactor.time, duration)
    wanted, given = reactor.each(root / "setpoint", reactor.equations.variables, "variable"), given or {}
    setpoints = {name: given.get(name) or read_target(entry, name, reactor) for name, entry in wanted}
    limits = read_limits(root / "limits", reactor, state_rates=(root / "trajectory").value is not None)
    for name in set(limits) - set(reactor.equations.inputs):  # a state's rate is for the trajectory alone
        limits[name] = replace(limits[name], rate=math.inf)
    instruments = read_instruments(root / "measure", reactor, sample_time)
    problem = Problem(
        reactor,
        sample_time,
        steps,
        outputs=tuple(setpoints),
        setpoints=Schedule(list(setpoints.values())),
        limits={name: limit for name, limit in limits.items() if limit != Limit()},
        sensors=tuple(name for name in instruments if name in reactor.equations.variables),
        instruments=instruments,
    )
    _check_rates(problem, root / "limits")
    with (root / "reactor" / "initial").blamed():
        reactor.check_start(problem.sensors + (problem.outputs + problem.limited) * (not draft))
    return problem


def read_span(entry: Entry, time: Unit) -> float:
    with entry.blamed():
        span = time.read(entry.value)
    if span <= 0:
        raise entry.error(f"{shown(entry.value)} is not a positive time", "Give a time above zero.")
    return span


def _clock(root: Entry, time: Unit, duration: float | None) -> tuple[float, int]:
    duration, sample_time = duration or read_span(root / "duration", time), read_span(root / "sample_time", time)
    steps = duration / sample_time * (1 + 1e-9)
    if steps < 1:
        raise (root / "sample_time").error("it is longer than the duration", "Shorten it, or lengthen the duration.")
    if steps >= MAX_STEPS + 1:
        cause = f"at this sample_time that is {steps:.3g} steps, above the limit of {MAX_STEPS:,}"
        raise (root / "duration").error(cause, "Shorten the duration, or lengthen the sample_time.")
    return sample_time, int(steps)


def _check_rates(problem: Problem, block: Entry) -> None:
    for i, levels in problem.levels.items():
        if np.diff(levels).max(initial=0) > problem.input_bounds.move[i] * (1 + 1e-9):
            cause = "at this rate it cannot go from one level to the next in a sample"
            raise (block / problem.inputs[i] / "rate").error(cause, "Give a `dwell` time in its place.")


def with_model(problem: Problem, entry: Entry) -> Problem:
    """The same task, for a controller that works from the model of `entry`. Variables are matched by name."""
    plant, own = problem.reactor, read_reactor(entry)
    known, hint = own.equations.variables, "Use the same names in both models."
    if set(own.equations.inputs) != set(problem.inputs):
        raise entry.error(f"its inputs are {', '.join(own.equations.inputs)}, not {', '.join(problem.inputs)}", hint)
    if missing := [name for name in problem.outputs if name not in known]:
        raise entry.error(f"it has no {', '.join(missing)} to control", hint)
    sensors = tuple(name for name in problem.sensors if name in known)
    if not sensors:
        raise entry.error(f"it has none of the sensors {', '.join(problem.sensors)}", hint)
    limits = {name: limit for name, limit in problem.limits.items() if name in known}
    fed = [name for name in problem.measured if name in own.equations.parameters]
    names = (*problem.inputs, *problem.outputs, *sensors, *fed, *limits)
    shared = {name: (own.unit(name), plant.unit(name)) for name in names}
    for name, (its, theirs) in [*shared.items(), ("time", (own.time, plant.time))]:
        if its.text and theirs.text and not its.is_like(theirs.text):
            cause = f"it has {name} in {its.text}, and the reactor in {theirs.text}"
            raise entry.error(cause, "Write both models in the same units.")
    own = replace(
        own,
        time=plant.time if plant.time.text else own.time,
        units={name: theirs for name, (_, theirs) in shared.items()} | own.units,
        initial=own.initial | {name: plant.initial[name] for name in problem.inputs},
    )
    told = replace(problem, reactor=own, sensors=sensors, limits=limits)
    with entry.blamed():
        own.check_start(told.outputs + told.limited + told.sensors)
    return told
