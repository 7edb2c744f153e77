"""The file's `plant:` block: what the controllers are not told."""

import re
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from polympc.inputs.document import Entry
from polympc.inputs.section import Quantities, Quantity, Section
from polympc.inputs.units import normalized, split
from polympc.loop.plant import Jump, Plant
from polympc.numerics.profile import Profile
from polympc.problem.problem import Problem
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import Signal, read_signal


class Disturbance(Section):
    at: Quantity
    set: dict[str, Quantities]
    """Parameters keep their new value; a state jumps to it. A signed percentage changes the value in force."""


class PlantSettings(Section):
    parameters: dict[str, Signal] = {}
    """The true values, or signed changes such as -20 %."""
    initial: dict[str, Quantities] = {}
    """The true initial states, likewise."""
    noise: dict[str, Quantities] = {}
    """Each sensor's standard deviation."""
    delay: Quantity = 0
    """Dead time between a move and its arrival at the plant."""
    gain: Annotated[float, Field(gt=0, le=100)] = 1.0
    """The actuators deliver this many times each change from their initial values, within their limits."""
    disturbances: list[Disturbance] = []


def read_plant(entry: Entry, problem: Problem) -> Plant:
    nominal, equations = problem.reactor, problem.reactor.equations
    given = nominal.each(entry / "parameters", equations.parameters, "parameter")
    parameters = {name: _changed(value, name, nominal.parameters[name], nominal) for name, value in given}
    initial = {
        name: float(_changed(value, name, Profile.constant(nominal.initial[name]), nominal)(0))
        for name, value in nominal.each(entry / "initial", equations.states, "state")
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
    delay = 0.0 if (entry / "delay").value is None else _time(entry / "delay", reactor)
    return Plant(
        replace(reactor, parameters=parameters),
        _noise(entry / "noise", problem),
        delay,
        tuple(jumps),
        (entry / "gain").value or 1.0,
    )


def _factor(entry: Entry) -> float | None:
    """What a signed percentage multiplies by."""
    if not (isinstance(entry.value, str) and re.fullmatch(r"[-+][^%]*%", text := normalized(entry.value))):
        return None
    with entry.blamed():
        return 1 + split(text[0] + text[1:].strip())[0] / 100


def _changed(entry: Entry, name: str, present: Profile, reactor: Reactor) -> Profile:
    factor = _factor(entry)
    if factor is None:
        if isinstance(entry.value, str) and entry.value.endswith("%") and reactor.unit(name).text != "%":
            raise entry.error(f"{entry.value} has no sign", "Write a change as +20 % or -20 %, or give the value.")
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


def _noise(block: Entry, problem: Problem) -> np.ndarray:
    sensors = {name: i for name in problem.variables if (i := problem.reader_of(name)) is not None}
    sensors |= {name: i for i, name in enumerate(problem.sensors)}
    noise = np.zeros(len(problem.sensors))
    for name, entry in problem.reactor.each(block, list(sensors), "sensor"):
        with entry.blamed():
            noise[sensors[name]] = problem.reactor.unit(name).read(entry.value, difference=True)
        if noise[sensors[name]] < 0:
            raise entry.error("a standard deviation cannot be negative", "Give zero or more.")
    return noise
