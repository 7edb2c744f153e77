"""Field types for controllers' settings. They are read with the Problem as context, and come out as plain floats."""

import math
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.section import QUANTITY, FieldError, Whole, loosely
from polympc.config.units import split
from polympc.problem.problem import Problem

MAX_HORIZON = 1000

Reader = Callable[[Any, str, Problem], Any]  # (value, the variable that it is for, problem)

_KINDS = {
    "outputs": "variable with a setpoint",
    "inputs": "input",
    "sensors": "sensor",
    "states": "state",
    "variables": "variable",
}


def rounded(value: float) -> float:
    """A worked-out setting, short enough to read and to type."""
    return float(f"{value:.4g}")


def number(value: Any, *_: object) -> float:
    magnitude, unit = split(value)
    if unit:
        raise InputError(f"{shown(value)} has a unit", "Give a bare number; it is in the declared units.")
    return magnitude


def weight(value: Any, *_: object) -> float:
    if number(value) < 0:
        raise InputError(f"the weight {value} is negative", "Give zero or more.")
    return number(value)


def positive(value: Any, *_: object) -> float:
    if number(value) <= 0:
        raise InputError(f"{value} is not above zero", "Give a positive number.")
    return number(value)


def span(value: Any, _: str, problem: Problem) -> float:
    time = problem.reactor.time.read(value)
    if time < 0:
        raise InputError(f"the time {shown(value)} is negative", "Give zero or more.")
    return time


def period(value: Any, name: str, problem: Problem) -> float:
    if span(value, name, problem) == 0:
        raise InputError("this time cannot be zero", "Give a time above zero.")
    return span(value, name, problem)


def period_or_off(value: Any, name: str, problem: Problem) -> float:
    return math.inf if value in ("off", math.inf) else period(value, name, problem)


def deviation(value: Any, name: str, problem: Problem) -> float:
    size = problem.reactor.unit(name).read(value, difference=True)
    if size < 0:
        raise InputError("a standard deviation cannot be negative", "Give zero or more.")
    return size


def one_of(group: str) -> Reader:
    def read(value: Any, _: str, problem: Problem) -> str:
        first, *more = problem.reactor.elements(str(value), getattr(problem, group), _KINDS[group])
        if more:
            raise InputError(f"{value} is a vector", f"Name one element, such as {first!r}.")
        return first

    return read


def single(read: Reader) -> PlainValidator:
    return PlainValidator(lambda value, info: read(value, "", info.context))


def per(group: str, read: Reader) -> PlainValidator:
    """A mapping from the names in a group of the Problem, or one value for all of them."""

    def validate(value: Any, info: ValidationInfo) -> dict[str, Any]:
        problem: Any = info.context
        if isinstance(value, dict):
            return _by_name(value, group, read, problem)
        return {name: read(value, name, problem) for name in getattr(problem, group)}

    return PlainValidator(validate)


def _by_name(mapping: dict[str, Any], group: str, read: Reader, problem: Problem) -> dict[str, Any]:
    found = {}
    for key in mapping:
        try:
            for name, entry in problem.reactor.each(Entry({key: mapping[key]}), getattr(problem, group), _KINDS[group]):
                found[name] = read(entry.value, name, problem)
        except InputError as error:
            raise FieldError((key,), error.cause, error.hint) from None
    return found


def _dead_times(value: Any, _: str, problem: Problem) -> float | dict[str, float]:
    return _by_name(value, "inputs", span, problem) if isinstance(value, dict) else span(value, "", problem)


def _weighted(value: Any, _: str, problem: Problem) -> str | dict[str, float]:
    """A variable's name, or several with their weights."""
    if not isinstance(value, dict | list):
        return one_of("variables")(value, "", problem)
    return _by_name(
        dict.fromkeys(map(str, value), 1) if isinstance(value, list) else value, "variables", number, problem
    )


def _write_time(value: Any, info: SerializationInfo) -> Any:
    problem: Any = info.context
    if isinstance(value, dict):
        return {name: _write_time(time, info) for name, time in value.items()}
    return "off" if value == math.inf else problem.reactor.time.write(value)


AS_TIME = PlainSerializer(_write_time, when_used="unless-none")
PER_NAME = loosely(QUANTITY, {"type": "object"})

Horizon = Annotated[Whole, Field(ge=1, le=MAX_HORIZON)]
Time = Annotated[float | None, single(span), AS_TIME, loosely(QUANTITY)]
Period = Annotated[float | None, single(period), AS_TIME, loosely(QUANTITY)]
DeadTimes = Annotated[float | dict[str, float] | None, single(_dead_times), AS_TIME, PER_NAME]
Weighted = Annotated[str | dict[str, float] | None, single(_weighted), loosely({"type": ["string", "object", "array"]})]
