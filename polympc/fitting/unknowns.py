"""What is to be estimated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.fitting.settings import UnknownSettings
from polympc.reactors.reactor import Reactor

MAX_UNKNOWNS = 200


@dataclass(frozen=True)
class Unknown:
    variable: str  # a parameter, or the state or input whose initial value it is
    start: float
    low: float
    high: float
    per_run: bool = False
    run: str | None = None  # the run to which this one of them belongs
    span: float = 0.0  # of its column, if it is a resting value that the log all but gives

    @property
    def name(self) -> str:
        return self.variable if self.run is None else f"{self.variable} ({self.run})"


def read_unknowns(block: Entry, reactor: Reactor, more: Sequence[tuple[str, Entry]] = ()) -> list[Unknown]:
    """Those of `estimate`, and `more` with their settings."""
    found: dict[str, Unknown] = {}
    for key, entry in (*named(block), *more):
        for unknown in _elements(key, entry, reactor):
            if same := tied(unknown.variable, reactor) & found.keys():
                raise entry.error(f"{unknown.variable} is estimated already, as {same.pop()}", "Keep one of the two.")
            found[unknown.variable] = unknown
    if not 0 < len(found) <= MAX_UNKNOWNS:
        cause = f"there are {len(found)} values to estimate; the limit is {MAX_UNKNOWNS}, and one is needed"
        raise block.error(cause, "Write, say, `estimate: {k: {min: 0}}`.")
    return list(found.values())


def named(block: Entry) -> list[tuple[str, Entry]]:
    """A list of names stands for a mapping with no settings."""
    if isinstance(block.value, str):
        return [(block.value, replace(block, value=None))]
    if isinstance(block.value, list):
        return [(str(entry.value), replace(entry, value=None)) for entry in block.elements()]
    return block.items()


def tied(name: str, reactor: Reactor) -> set[str]:
    """A name with any other that it sets: a charge is both a parameter and a state's initial value."""
    pairs = [{key, own.initial_of} for key, own in reactor.blueprint.parameters.items() if own.initial_of]
    return next((pair for pair in pairs if name in pair), {name})


def _elements(key: str, entry: Entry, reactor: Reactor) -> Iterator[Unknown]:
    if not isinstance(entry.value, dict | None):
        raise entry.error(f"a mapping is needed here, not {shown(entry.value)}", "For a guess, write {start: VALUE}.")
    equations, settings = reactor.equations, UnknownSettings.read(entry)
    with entry.blamed():
        names = reactor.elements(
            key, equations.parameters + equations.states + equations.inputs + reactor.tied, "parameter or state"
        )

    def given(field: str, i: int, default: float) -> float:
        own = entry / field
        if isinstance(own.value, list) and len(own.value) != len(names):
            raise own.error(f"{len(names)} values are needed, not {len(own.value)}", "Or give one value for all.")
        with (own := own / i if isinstance(own.value, list) else own).blamed():
            return default if own.value is None else reactor.unit(names[i]).read(own.value)

    for i, name in enumerate(names):
        if name in reactor.parameters and reactor.parameters[name].varies:
            raise entry.error(f"{name} is a table over time, which cannot be estimated", "Give it one value.")
        value = float(reactor.parameters[name](0.0)) if name in reactor.parameters else reactor.initial[name]
        lows, highs = zip(*map(reactor.possible, tied(name, reactor)), strict=True)
        low, high = max(given("min", i, -math.inf), *lows), min(given("max", i, math.inf), *highs)
        if low >= high:
            raise entry.error(f"the bounds of {name}, {low:g} and {high:g}, leave no room", "Make min less than max.")
        start = given("start", i, value)
        if not low <= start <= high:
            hint = "Give a `start` between them, or widen them."
            raise entry.error(f"{name} starts at {start:g}, outside its bounds of {low:g} and {high:g}", hint)
        yield Unknown(name, start, low, high, settings.per_run)
