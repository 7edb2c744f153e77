"""A value or a range for each of some variables, as end conditions and free values are written."""

from dataclasses import replace
from typing import Annotated, Any

from polympc.config.document import Entry
from polympc.config.section import QUANTITY, Quantities, Section, loosely
from polympc.numerics.profile import Profile
from polympc.problem.limits import Limit
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import read_target


class Range(Section):
    min: Quantities = None
    max: Quantities = None


Target = Annotated[Any, loosely(QUANTITY, {"type": "array"}, Range.model_json_schema())]


def read_ranges(block: Entry, reactor: Reactor, among: tuple[str, ...], kind: str) -> dict[str, Limit]:
    found: dict[str, Limit] = {}
    for key, entry in block.items():
        with entry.blamed():
            names = reactor.elements(key, among, kind)
        sides = [("min", entry), ("max", entry)]
        if isinstance(entry.value, dict) or (entry.value is None and kind != "variable"):
            Range.read(entry)
            sides = [(side, value) for side, value in entry.items() if value.value is not None]
        if not sides and kind == "variable":
            raise entry.error("the condition is empty", "Give a value, or a min or a max.")
        found |= dict.fromkeys(names, Limit())
        for side, value in sides:
            for name, element in reactor.each(Entry({key: value.value}, block.path, block.document), among, kind):
                found[name] = found[name].with_side(side, _side(name, replace(element, path=value.path), reactor, kind))
        if any(found[name].min > found[name].max for name in names):
            raise entry.error("its min is above its max", "Swap them, or correct one.")
    return found


def _side(name: str, entry: Entry, reactor: Reactor, kind: str) -> float | Profile:
    """An end condition may name a parameter."""
    if kind != "variable" or not isinstance(entry.value, str):
        return reactor.read(name, entry)
    if (value := read_target(entry, name, reactor)).varies:
        raise entry.error(f"{entry.value} varies in time", f"Write `{name} - {entry.value}` in place of {name}.")
    return value
