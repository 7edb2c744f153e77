"""The optional arguments of `Controller.step`, checked and put into the controller's terms, with no effect."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from polympc.config.errors import InputError, shown, suggest
from polympc.config.units import Unit
from polympc.problem.limits import SIDES, Limit
from polympc.problem.problem import Problem


def read_setpoints(targets: Mapping[str, Any], problem: Problem) -> dict[str, float]:
    reactor, found = problem.reactor, {}
    for key, target in targets.items():
        names = reactor.equations.vectors.get(key, (key,))
        if not set(names) <= set(problem.outputs):
            raise InputError(f"{shown(key)} has no setpoint in this experiment", suggest(key, problem.outputs))
        for name, value in _each(key, names, target, "setpoints"):
            found[name] = Unit(reactor.unit(name).text).read(value)
            reactor.check_possible(name, found[name])
    return found


def read_delays(time: float, taken: Mapping[str, float], problem: Problem) -> np.ndarray:
    """For each sensor, by how many samples its reading is late."""
    dt, delays = problem.sample_time, {name: problem.instrument(name).delay for name in problem.sensors}
    for name, when in taken.items():
        if name not in delays:
            raise InputError(f"there is no sensor named {shown(name)}", suggest(name, problem.sensors))
        age = (time - float(when)) / dt
        if not -0.5 < age < delays[name] + 0.5:
            cause = f"a sample of {name} taken at {when} cannot be used at {time:g}"
            raise InputError(cause, f"It may be 0 to {delays[name] * dt:g} old: its `delay` in `measure`.")
        delays[name] = round(age)
    return np.array(list(delays.values()))


def read_applied(applied: Any, problem: Problem, last_move: np.ndarray) -> np.ndarray:
    """An input that is not given, or is not finite, is taken to have followed the last move."""
    inputs = problem.inputs
    if isinstance(applied, Mapping):
        given: dict[str, Any] = {}
        for key, value in applied.items():
            given.update(_each(key, problem.reactor.elements(key, inputs, "input"), value, "values"))
        applied = [given.get(name) for name in inputs]
    try:
        values = np.array(applied, float).reshape(len(inputs))
    except (TypeError, ValueError):
        raise InputError(f"`applied` is {shown(applied)}", f"Give a number for each of: {', '.join(inputs)}.") from None
    return np.where(np.isfinite(values), values, last_move)


def read_manual(keys: Iterable[str], problem: Problem) -> np.ndarray | None:
    """Which inputs are in manual, or None if none is."""
    keys = [keys] if isinstance(keys, str) else keys
    names = {name for key in keys for name in problem.reactor.elements(key, problem.inputs, "input")}
    return np.array([name in names for name in problem.inputs]) if names else None


def read_limits(changes: Any, present: Problem, original: Problem) -> dict[str, Limit]:
    """The present limits with these changes. A side that is None goes back to the `original` one."""
    if not isinstance(changes, Mapping) or not all(isinstance(sides, Mapping) for sides in changes.values()):
        raise InputError(f"`limits` is {shown(changes)}", 'Write, say, limits={"u": {"max": 0.5}}.')
    limits = dict(present.limits)
    for key, sides in changes.items():
        names = present.reactor.elements(key, present.variables, "variable")
        for side, given in sides.items():
            if side not in SIDES:
                raise InputError(f"the limit of {key} has no part {shown(side)}", suggest(side, SIDES))
            for name, value in _each(key, names, given, "limits"):
                number = original.limit(name).side(side) if value is None else _side(name, side, value, present)
                limits[name] = limits.get(name, Limit()).with_side(side, number)
    for name, limit in limits.items():
        if limit is not present.limits.get(name) and (
            limit.crossing() is not None or math.inf in (limit.min, -limit.max)
        ):
            fault = "leave no level" if limit.levels and limit.min <= limit.max else "are crossed"
            cause = f"the limits of {name} {fault}: min is {limit.min:g} and max {limit.max:g}"
            raise InputError(cause, "Change both in one call, or correct one.")
    # A row that the solver has stays, so that lifting a limit and setting it again costs nothing.
    return {name: limit for name, limit in limits.items() if name in present.limits or limit != Limit()}


def saved_limits(limits: Mapping[str, Limit]) -> dict[str, tuple[float, ...]]:
    """Each one's sides. One that is still the file's signal is NaN."""
    return {
        name: tuple(math.nan if side in dict(limit.signals) else getattr(limit, side) for side in SIDES)
        for name, limit in limits.items()
    }


def restored_limits(saved: Mapping[str, Sequence[float]], original: Problem) -> dict[str, Limit]:
    limits = {name: original.limit(name) for name in saved}
    for name, sides in saved.items():
        for side, value in zip(SIDES, sides, strict=True):
            limits[name] = limits[name] if math.isnan(value) else limits[name].with_side(side, value)
    return limits


def _side(name: str, side: str, value: Any, problem: Problem) -> float:
    reactor, unit = problem.reactor, Unit(problem.reactor.unit(name).text)
    if isinstance(value, float) and math.isnan(value):
        raise InputError(
            f"the {side} of {name} is NaN", "Give a number, infinity for no limit, or None for the file's."
        )
    endless = value in (-math.inf, math.inf)
    if side != "rate":
        number = value if endless else unit.read(value)
        return float(np.clip(number, *reactor.possible(name))) if name in problem.inputs else number
    if name not in problem.inputs:
        raise InputError(f"only an input takes a rate, and {name} is none", "Limit an expression for its rate.")
    rate = value if endless else unit.per(reactor.time).read(value, difference=True)
    if rate <= 0:
        raise InputError(f"the rate of {name} must be above zero", "To keep an input where it is, name it in `manual`.")
    return rate


def _each(key: str, names: Sequence[str], given: Any, what: str) -> Iterator[tuple[str, Any]]:
    """A vector takes one value for all its elements, or one for each."""
    values = np.ravel(np.array(given, object)).tolist()
    if len(values) not in (1, len(names)):
        raise InputError(f"{len(values)} {what} are given for {key}", f"Give {len(names)}.")
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    return zip(names, plain * len(names), strict=False)
