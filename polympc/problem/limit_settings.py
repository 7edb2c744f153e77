"""The file's `limits:` block."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.section import Quantities, Quantity, Section, Whole
from polympc.numerics.profile import Profile
from polympc.problem.limits import SIDES, Limit
from polympc.reactors.blueprint import Blueprint
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import Signal, read_target

MAX_LEVELS = 10_000


class LimitSettings(Section):
    min: Signal = None
    """A value, a table of [time, value], {file: NAME.csv}, or the name of a parameter."""
    max: Signal = None
    """Likewise."""
    rate: Quantities = None
    """The fastest change, up or down, per unit of time: of an input, or in a trajectory also of a state."""
    priority: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """Where limits conflict, 1 is given up last. Those with no priority are given up first."""
    levels: Annotated[list[Quantity], Field(min_length=2, max_length=MAX_LEVELS)] | None = None
    """The only values that an input takes. Default for an integer input: the whole numbers from `min` to `max`."""
    dwell: Quantity = None
    """The least time for which such an input keeps a level."""


def read_limits(block: Entry, reactor: Reactor, *, state_rates: bool = False, whole: bool = True) -> dict[str, Limit]:
    """Only a trajectory can hold `state_rates`. The `whole` of a file's limits has those that the model declares."""
    equations, places = reactor.equations, dict[str, Entry]()
    limits = {name: Limit(*reactor.possible(name)) for name in equations.inputs if whole}
    for key, entry in block.items():
        entry = LimitSettings.checked(entry)
        with entry.blamed():
            names = reactor.elements(key, equations.variables, "variable")
        for side in SIDES:
            for name, value in _each(key, entry / side, reactor):
                if side == "rate" and name not in equations.inputs + equations.states * state_rates:
                    takers = "an input or a state" if state_rates else "an input"
                    raise value.error(
                        f"only {takers} takes a rate, and {name} is none", "Limit an expression for its rate."
                    )
                limits[name] = limits.get(name, Limit()).with_side(side, _side(name, side, value, reactor))
        for name in names:
            limits[name], places[name] = _with_options(limits.get(name, Limit()), name, entry, reactor), entry
    for name in equations.integer if whole else ():
        limits[name] = _whole_numbers(limits[name], name, places.get(name, block / name))
    for name, entry in places.items():
        _check(limits[name], name, entry, reactor)
    return {name: limit for name, limit in limits.items() if limit != Limit()}


def write_limits(reactor: Reactor, written: dict[str, Any]) -> dict[str, Any]:
    """The limits as they were `written`, with those that the inputs have by nature."""
    limits = dict(written)
    in_vectors = {name for key in written for name in reactor.equations.vectors.get(key, ())}
    for name in (name for name in reactor.equations.inputs if name not in in_vectors):
        natural = zip(("min", "max"), reactor.possible(name), strict=True)
        if sides := {side: reactor.unit(name).write(value) for side, value in natural if math.isfinite(value)}:
            limits[name] = sides | (limits.get(name) or {})
    return limits


def _each(key: str, side: Entry, reactor: Reactor) -> Iterator[tuple[str, Entry]]:
    """A vector's elements, each with its value."""
    if side.value is not None and side.value != (-math.inf if side.path[-1] == "min" else math.inf):
        named = Entry({key: side.value}, side.path[:-2], side.document)
        for name, element in reactor.each(named, reactor.equations.variables, "variable"):
            yield name, replace(element, path=side.path)


def _side(name: str, side: str, entry: Entry, reactor: Reactor) -> float | Profile:
    if side != "rate":
        # A limit on a state may lie where the state never comes, unless that hints at a wrong unit.
        checked = name in reactor.equations.inputs or reactor.unit(name).is_temperature
        return read_target(
            entry, name, reactor if checked else replace(reactor, blueprint=Blueprint(reactor.blueprint.build))
        )
    with entry.blamed():
        unit = reactor.unit(name).per(reactor.time)
        if entry.value in reactor.equations.parameters:
            rate = read_target(entry, name, replace(reactor, units=reactor.units | {name: unit}))
        else:
            rate = Profile.constant(unit.read(entry.value, difference=True))
    if rate.varies:
        raise entry.error(f"{entry.value} varies in time", "A rate is one value.")
    if rate(0) <= 0:
        raise entry.error("a rate must be above zero", "It holds in both directions; leave it out for no limit.")
    return rate


def _with_options(limit: Limit, name: str, entry: Entry, reactor: Reactor) -> Limit:
    priority, levels, dwell = (entry / key for key in ("priority", "levels", "dwell"))
    is_input = name in reactor.equations.inputs
    if priority.value and is_input:
        raise priority.error("an input's limits are never given up", "Remove it, or limit a formula that is the input.")
    if (levels.value or dwell.value) and not is_input:
        raise (levels if levels.value else dwell).error(
            f"only an input has levels, and {name} is none", "Remove this key."
        )
    if levels.value:
        values = sorted({reactor.read(name, level) for level in levels.elements()})
        limit = replace(limit, levels=tuple(values), min=max(limit.min, values[0]), max=min(limit.max, values[-1]))
    with dwell.blamed():
        time = limit.dwell if dwell.value is None else reactor.time.read(dwell.value)
    if time < 0:
        raise dwell.error(f"the time {shown(dwell.value)} is negative", "Give zero or more.")
    return replace(limit, priority=priority.value or limit.priority, dwell=time)


def _whole_numbers(limit: Limit, name: str, entry: Entry) -> Limit:
    if limit.levels:
        if any(level % 1 for level in limit.levels):
            raise (entry / "levels").error(f"the model has {name} as an integer", "Give whole numbers.")
        return limit
    if not limit.max - limit.min < MAX_LEVELS:
        cause = f"{name} is an integer input, and needs a min and a max, less than {MAX_LEVELS:,} apart"
        raise entry.error(cause, f"Write, say, `limits: {{{name.partition('[')[0]}: {{min: 0, max: 1}}}}`.")
    levels = np.arange(math.ceil(limit.min), math.floor(limit.max) + 1.0).tolist()
    return replace(limit, levels=tuple(levels or [float(math.ceil(limit.min))]))


def _check(limit: Limit, name: str, entry: Entry, reactor: Reactor) -> None:
    unit = reactor.unit(name)
    if limit.dwell and not limit.levels:
        raise (entry / "dwell").error("a dwell time goes with levels", "Add them, as in `levels: [0, 1]`.")
    if limit.priority < math.inf and (limit.min, limit.max) == (-math.inf, math.inf):
        raise (entry / "priority").error("there is no limit to give it to", "Add a min or a max.")
    if (time := limit.crossing()) is not None:
        low, high = (float(limit.at(side, time)) for side in ("min", "max"))
        when = f" at t = {reactor.time.rounded(time)}" * limit.varies
        if low <= high:
            raise entry.error(f"no level lies between the min and the max{when}", "Widen them, or add a level.")
        cause = f"the limits are crossed{when}: min {unit.rounded(low)} is above max {unit.rounded(high)}"
        raise entry.error(cause, "Swap them, or correct one.")
