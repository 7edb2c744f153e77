"""The file's `measure:` key: what is read, how often and how late."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import WithJsonSchema

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.section import Quantity, Section, loosely
from polympc.reactors.reactor import Reactor

MAX_DELAY = 10_000  # samples; an estimator goes over them all again for each late reading


class SensorSettings(Section):
    every: Quantity = None
    """The time between readings. Default: one sample."""
    delay: Quantity = None
    """The time from taking a sample to having its reading."""
    max_jump: Quantity = None
    """A reading further than this from the last is set aside as a spike; or `off`. Default: from the model."""
    max_still: Quantity = None
    """A reading that repeats exactly for this long is frozen; or `off`. Default: from the model."""


def listing(options: type[Section]) -> WithJsonSchema:
    """The schema of what `listed` reads."""
    name = {"type": "string"}
    by_name = {"type": "object", "additionalProperties": {"anyOf": [options.model_json_schema(), {"type": "null"}]}}
    return loosely(name, by_name, {"type": "array", "items": {"anyOf": [name, by_name]}})


Measure = Annotated[Any, listing(SensorSettings)]


@dataclass(frozen=True)
class Instrument:
    """What a controller knows of a sensor. Times are in samples, and None leaves the choice to it."""

    every: int = 1
    delay: int = 0
    max_jump: float | None = None
    max_still: float | None = None

    @property
    def slow(self) -> bool:
        return self.every > 1 or self.delay > 0


def read_instruments(entry: Entry, reactor: Reactor, sample_time: float) -> dict[str, Instrument]:
    equations = reactor.equations
    if entry.value is None:
        with entry.blamed():
            for name in reactor.blueprint.sensors or equations.unmeasured:  # it refuses one that lacks a parameter
                reactor.elements(
                    name,
                    list(equations.measurements) if name in equations.unmeasured else equations.variables,
                    "sensor",
                )
        return dict.fromkeys(reactor.blueprint.sensors or equations.measurements, Instrument())
    found: dict[str, Instrument] = {}
    for key, place, options in listed(entry):
        with place.blamed():
            known, kind = equations.variables + equations.parameters, "state, expression or parameter"
            names = equations.states if key == "all" and key not in known else reactor.elements(key, known, kind)
        if twice := found.keys() & set(names):
            raise place.error(f"{min(twice)} is listed twice", "Remove one.")
        found |= {name: _instrument(options, name, reactor, sample_time) for name in names}
    if not found.keys() & set(equations.variables):
        cause = "only parameters are measured" if found else "the list is empty"
        raise entry.error(cause, "Name at least one state or expression, or write `measure: all`.")
    return found


def write_measure(written: Any, names: Sequence[str]) -> Any:
    """As it was `written` if that gives any options; or else all the `names`."""
    items = written if isinstance(written, list) else [written]
    return written if any(isinstance(item, dict) for item in items) else list(names)


def listed(entry: Entry) -> Iterator[tuple[str, Entry, Entry]]:
    """Of a name, a list of names, or a mapping to their options: each name, where it stands, and its options."""
    for item in entry.elements() if isinstance(entry.value, list) else [entry]:
        if isinstance(item.value, dict):
            yield from ((key, options, options) for key, options in item.items())
        else:
            yield str(item.value), item, Entry(None)


def _instrument(entry: Entry, name: str, reactor: Reactor, sample_time: float) -> Instrument:
    entry = SensorSettings.checked(entry)

    def samples(key: str) -> int:
        """A reading is had at the first sample that is not too early for it."""
        with (entry / key).blamed():
            time = reactor.time.read((entry / key).value or 0)
        if time < 0:
            raise (entry / key).error("a time cannot be negative here", "Give zero or more.")
        return math.ceil(min(time / sample_time, 1e15) * (1 - 1e-9))

    if samples("delay") > MAX_DELAY:
        cause = f"that is {samples('delay'):,} samples, above the limit of {MAX_DELAY:,}"
        raise (entry / "delay").error(cause, "Shorten it, or lengthen the sample_time.")
    every, jump, still = max(samples("every"), 1), (entry / "max_jump").value, (entry / "max_still").value
    if jump is not None:
        with (entry / "max_jump").blamed():
            jump = math.inf if _is_off(jump) else reactor.unit(name).read(jump, difference=True)
    if still is not None:
        still = math.inf if _is_off(still) else samples("max_still")
    for key, value in (("max_jump", jump), ("max_still", still)):
        if value is not None and value <= 0:
            raise (entry / key).error(f"{shown((entry / key).value)} is not above zero", "Give more, or `off`.")
    return Instrument(every, samples("delay"), jump, still)


def _is_off(value: Any) -> bool:
    return value == "off" or value is False  # as YAML 1.1 reads it
