"""The file's `plant:` block: what the controllers are not told."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from polympc.config import percent
from polympc.config.document import Entry
from polympc.config.section import QUANTITY, Quantities, Quantity, Section, loosely
from polympc.config.units import Unit
from polympc.loop.faults import Fault, Kind
from polympc.loop.plant import Jump, Plant
from polympc.numerics.profile import Profile
from polympc.problem.problem import Problem
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import Signal, read_signal


class Disturbance(Section):
    at: Quantity
    set: dict[str, Quantities]
    """Parameters keep their new value; a state jumps to it. A signed percentage changes the value in force."""


class FaultSettings(Section):
    sensor: str
    type: Kind
    """`missing` gives NaN, `frozen` repeats the last reading, and `spike` adds `size`."""
    at: Quantity = 0
    until: Quantity = None
    """Default: the end of the run; but a spike with no `chance` strikes one reading."""
    chance: Quantity = None
    """That it strikes each reading in that time, as 0.05 or 5 %. Default: it strikes all."""
    size: Quantity = None


class PlantSettings(Section):
    parameters: dict[str, Signal] = {}
    """The true values, or signed changes such as -20 %."""
    initial: dict[str, Quantities] = {}
    """The true initial states, likewise."""
    noise: dict[str, Quantities] = {}
    """Each sensor's standard deviation. `5 %` is relative to each reading, unless the sensor's own unit is %."""
    delay: Annotated[Any, loosely(QUANTITY, {"type": "object"})] = 0
    """Dead time between a move and its arrival at the plant: one for all inputs, or one for each."""
    gain: Annotated[float, Field(gt=0, le=100)] = 1.0
    """The actuators deliver this many times each change from their initial values, within their limits."""
    disturbances: list[Disturbance] = []
    faults: list[FaultSettings] = []
    """Of the sensors."""


def read_plant(entry: Entry, problem: Problem) -> Plant:
    entry, nominal, equations = PlantSettings.checked(entry), problem.reactor, problem.reactor.equations
    given = nominal.each(entry / "parameters", equations.parameters, "parameter")
    parameters = {name: _changed(value, name, nominal.parameters[name], nominal) for name, value in given}
    initial = {
        name: float(_changed(value, name, Profile.constant(nominal.initial[name]), nominal)(0))
        for name, value in nominal.each(entry / "initial", equations.states + nominal.tied, "state")
    }
    with entry.blamed():
        reactor = nominal.with_values(parameters, initial)
        reactor.check_start(problem.outputs + problem.sensors)

    parameters, jumps = dict(reactor.parameters), []
    timed = [(_time(item / "at", reactor), item / "set") for item in (entry / "disturbances").elements()]
    for time, changes in sorted(timed, key=lambda pair: pair[0]):
        for name, value in reactor.each(changes, equations.parameters + equations.states, "parameter or state"):
            if name in parameters:
                parameters[name] = parameters[name].then(time, _changed(value, name, parameters[name], reactor))
            else:
                factor = _factor(value)
                level = reactor.read(name, value) if factor is None else 0.0
                jumps.append(Jump(time, equations.states.index(name), factor or 0.0, level))
    noise, relative = _noise(entry / "noise", problem)
    return Plant(
        replace(reactor, parameters=parameters),
        noise,
        _delay(entry / "delay", reactor),
        tuple(jumps),
        (entry / "gain").value,
        tuple(fault for item in (entry / "faults").elements() for fault in _faults(item, problem)),
        relative,
    )


def _factor(entry: Entry) -> float | None:
    with entry.blamed():
        return percent.factor(entry.value)


def _changed(entry: Entry, name: str, present: Profile, reactor: Reactor) -> Profile:
    factor = _factor(entry)
    if factor is None:
        percent.refuse_as_value(entry, reactor.unit(name))
        return read_signal(entry, name, reactor)
    with entry.blamed():
        reactor.check_possible(name, factor * present.values)
    return present.scaled(factor)


def _time(entry: Entry, reactor: Reactor) -> float:
    with entry.blamed():
        time = reactor.time.read(entry.value)
    if time < 0:
        raise entry.error("a time cannot be negative here", "Give zero or more.")
    return time


def _delay(entry: Entry, reactor: Reactor) -> float | np.ndarray:
    if not isinstance(entry.value, dict):
        return _time(entry, reactor)
    given = {name: _time(own, reactor) for name, own in reactor.each(entry, reactor.equations.inputs, "input")}
    return np.array([given.get(name, 0.0) for name in reactor.equations.inputs])


def _sensors(problem: Problem) -> dict[str, int]:
    """Each goes by its own name, and by that of what it reads."""
    return problem.readers | {name: i for i, name in enumerate(problem.measured)}


def _faults(entry: Entry, problem: Problem) -> Iterator[Fault]:
    settings, reactor, sensors = FaultSettings.read(entry), problem.reactor, _sensors(problem)
    spike = settings.type == "spike"
    if spike != (settings.size is not None):
        cause = "a spike needs a size" if spike else "only a spike has a size"
        raise (entry / "size").error(cause, "Add it, as a difference." if spike else "Remove it.")
    start = _time(entry / "at", reactor)
    end = None if spike and settings.chance is None else math.inf
    if settings.until is not None and (end := _time(entry / "until", reactor)) <= start:
        raise (entry / "until").error("the fault ends before it starts", "Give a time later than `at`.")
    with (entry / "chance").blamed():
        chance = 1.0 if settings.chance is None else Unit("-").read(settings.chance)
    if not 0 <= chance <= 1:
        raise (entry / "chance").error(f"a chance cannot be {settings.chance}", "Give 0 to 1, or a percentage.")
    with (entry / "sensor").blamed():
        names = reactor.elements(settings.sensor, list(sensors), "sensor")
    for name in names:
        with (entry / "size").blamed():
            size = reactor.unit(name).read(settings.size or 0, difference=True)
        yield Fault(sensors[name], settings.type, start, end, chance, size)


def _noise(block: Entry, problem: Problem) -> tuple[np.ndarray, tuple[int, ...]]:
    """With the sensors for which it is relative."""
    sensors, noise, relative = _sensors(problem), np.zeros(len(problem.measured)), []
    for name, entry in problem.reactor.each(block, list(sensors), "sensor"):
        unit = problem.reactor.unit(name)
        if percent.is_relative(entry.value, unit):
            unit = Unit("-")
            relative.append(sensors[name])
        with entry.blamed():
            noise[sensors[name]] = unit.read(entry.value, difference=True)
        if noise[sensors[name]] < 0:
            raise entry.error("a standard deviation cannot be negative", "Give zero or more.")
    return noise, tuple(relative)
