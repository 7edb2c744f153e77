"""The file's `live:` block, read and checked: which tag serves for what."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import shown, suggest
from polympc.config.units import Unit
from polympc.live.links.settings import LINKS, LinkSettings, is_on_this_machine
from polympc.live.settings import InputTagSettings, LiveSettings, SensorTagSettings
from polympc.live.tags import Tag
from polympc.problem.limits import SIDES
from polympc.problem.problem import Problem
from polympc.problem.settings import read_span
from polympc.reactors.signals import Following

_TIMEOUTS = 1.0, 5.0  # seconds
_LEAST_PATIENCE = 3.0  # seconds


@dataclass(frozen=True)
class Sensor:
    tag: Tag
    counter: Tag | None = None
    age: Tag | None = None


@dataclass(frozen=True)
class Actuator:
    tag: Tag
    readback: Tag
    remote: Tag | None
    tolerance: float | None
    deadband: float


@dataclass(frozen=True)
class Wiring:
    entry: Entry
    label: str  # of the controller
    problem: Problem  # as it is told it
    link: LinkSettings
    second: float  # one of them, in the model's unit of time
    timeout: float  # in seconds
    sensors: dict[str, Sensor]  # in the order of the problem's `measured`
    actuators: dict[str, Actuator]  # in that of its inputs
    heartbeat: Tag | None
    status: Tag | None
    request: Tag | None
    start: Tag | None
    setpoints: dict[str, Tag]
    limits: dict[tuple[str, str], Tag]  # by variable and side
    published: dict[str, Tag]
    recorded: dict[str, Tag]
    on_failure: np.ndarray | None  # NaN holds an input
    max_failures: int
    alarm_only: list[str]

    @property
    def period(self) -> float:
        """The sample time in seconds."""
        return self.problem.sample_time / self.second

    @property
    def patience(self) -> float:
        """The seconds for which a watchdog should wait: a little longer than polympc takes to give up by itself."""
        return max((self.max_failures + 2) * self.period, _LEAST_PATIENCE)

    @property
    def read(self) -> list[Tag]:
        tags = [tag for own in self.sensors.values() for tag in (own.tag, own.counter, own.age)]
        tags += [tag for own in self.actuators.values() for tag in (own.readback, own.remote)]
        tags += [self.request, self.start, *self.setpoints.values(), *self.limits.values(), *self.recorded.values()]
        return [tag for tag in tags if tag]

    def written(self, active: bool) -> list[Tag]:
        controlling = [*(own.tag for own in self.actuators.values()), self.heartbeat, self.status]
        return [tag for tag in controlling if tag and active] + list(self.published.values())

    def check_fit_for_control(self) -> None:
        """The plant must come to a known state however polympc ends, even by a kill."""
        if self.on_failure is None:
            hint = "State what the inputs are to be when polympc gives up or ends: {INPUT: VALUE}, or `hold`."
            raise (self.entry / "on_failure").error("this key is missing, and active mode needs it", hint)
        given = zip(self.actuators.values(), self.on_failure, strict=True)
        guarded = self.link.guards([own.tag.name for own, value in given if not math.isnan(value)])
        if not (self.heartbeat or guarded or self.link.waives_watchdog):
            cause = "active mode needs a watchdog: if polympc were killed or cut off, its last move would stay in force"
            hint = "Give a `heartbeat` tag that the plant watches, or accept that with `watchdog: none` under `live`."
            raise (self.entry / "watchdog").error(cause, hint)


def read_wiring(block: Entry, told: Mapping[str, Problem], plant: Problem) -> Wiring:
    """`told` is each controller's problem, and `plant` the file's own."""
    block = LiveSettings.checked(block)
    label = _label(block / "controller", list(told))
    problem, link = told[label], _link(block)
    reactor = problem.reactor
    second = reactor.time.convert(1.0, "s") if reactor.time.text else 1.0
    usual = float(np.clip(problem.sample_time / second, *_TIMEOUTS))
    sensors = _every(block / "read", plant, plant.measured, problem.measured, "sensor")
    inputs = _every(block / "write", problem, problem.inputs, problem.inputs, "input")
    estimable = problem.variables + reactor.equations.parameters

    def tags(key: str, among: Sequence[str], kind: str) -> dict[str, Tag]:
        return {name: Tag.read(entry, reactor.unit(name)) for name, entry in reactor.each(block / key, among, kind)}

    wiring = Wiring(
        block,
        label,
        problem,
        link,
        second,
        timeout=usual if (block / "timeout").value is None else read_span(block / "timeout", Unit("s")),
        sensors={name: _sensor(entry, name, problem) for name, entry in sensors.items()},
        actuators={name: _actuator(entry, reactor.unit(name), link) for name, entry in inputs.items()},
        heartbeat=_plain(block / "heartbeat"),
        status=_plain(block / "status"),
        request=_switch(block / "request"),
        start=_switch(block / "start"),
        setpoints=tags("setpoint", problem.outputs, "variable with a setpoint"),
        limits=dict(_limits(block / "limits", problem)),
        published=tags("publish", estimable, "variable or parameter"),
        recorded={title: Tag.read(entry, Unit()) for title, entry in (block / "record").items()},
        on_failure=_on_failure(block / "on_failure", problem),
        max_failures=(block / "max_failures").value,
        alarm_only=_alarm_only(block / "alarm_only", problem),
    )
    _check_places(wiring)
    return wiring


def _label(entry: Entry, labels: list[str]) -> str:
    if entry.value is None and len(labels) > 1:
        raise entry.error(
            "this key is missing, and the file has several controllers", f"Name one of: {', '.join(labels)}."
        )
    if entry.value is not None and entry.value not in labels:
        raise entry.error(f"there is no controller labelled {shown(entry.value)}", suggest(entry.value, labels))
    return entry.value or labels[0]


def _link(block: Entry) -> LinkSettings:
    given = [key for key in LINKS if (block / key).value is not None]
    if len(given) != 1:
        cause = f"there are several links: {', '.join(given)}" if given else "there is no link to the plant"
        raise block.error(cause, f"Give one of: {', '.join(LINKS)}.")
    if (block / "arguments").value is not None and given != ["driver"]:
        raise (block / "arguments").error("only a driver takes arguments", "Remove them.")
    link = LINKS[given[0]].read(entry := block / given[0], block)
    with entry.blamed():
        host = link.unencrypted_host
    if host and not is_on_this_machine(host) and not (block / "allow_unencrypted").value:
        remedy = "Give its `server_certificate`, or add" if given == ["opcua"] else "If that network is safe, add"
        cause = f"{host} is another machine, and the link to it would not be encrypted"
        raise entry.error(cause, f"{remedy} `allow_unencrypted: true` under `live`.")
    return link


def _every(block: Entry, problem: Problem, known: Sequence[str], needed: Sequence[str], kind: str) -> dict[str, Entry]:
    for key, entry in block.items():
        if kind == "sensor" and key in problem.variables and key not in known:
            raise entry.error(f"{key} is not among the sensors, {', '.join(known)}", "Add it to `measure`.")
    given = dict(problem.reactor.each(block, known, kind))
    if missing := [name for name in needed if name not in given]:
        hint = "Add it" + ", or list under `measure` only the sensors that the plant has" * (kind == "sensor")
        raise block.error(f"the {kind} {missing[0]} has no tag", f"{hint}.")
    return {name: given[name] for name in needed}


def _plain(entry: Entry) -> Tag | None:
    return None if entry.value is None else Tag.read(entry, Unit())


def _switch(entry: Entry) -> Tag | None:
    return None if entry.value is None else Tag.read_switch(entry)


def _sensor(entry: Entry, name: str, problem: Problem) -> Sensor:
    tag, instrument = Tag.read(entry, problem.reactor.unit(name), SensorTagSettings), problem.instrument(name)
    for key, fits in (("counter", instrument.slow), ("age", instrument.delay and name in problem.sensors)):
        if (entry / key).value is not None and not fits:
            raise (entry / key).error(f"{name} is no lab result", "Give its `every` and `delay` under `measure`.")
    time = problem.reactor.time if problem.reactor.time.text else Unit("s")
    age = None if (entry / "age").value is None else Tag.read(entry / "age", time)
    return Sensor(tag, _plain(entry / "counter"), age)


def _actuator(entry: Entry, unit: Unit, link: LinkSettings) -> Actuator:
    tag, back = Tag.read(entry, unit, InputTagSettings), entry / "readback"
    with entry.blamed():
        link.places(tag.name, written=True)
        if back.value is None:
            readback = tag.named(link.readback_of(tag.name), entry)
        else:
            readback = tag.named(back.value, back) if isinstance(back.value, str) else Tag.read(back, unit)
    tolerance, deadband = (_size(entry / key, (entry / "unit").value, unit) for key in ("tolerance", "deadband"))
    return Actuator(tag, readback, _switch(entry / "remote"), tolerance, deadband or 0.0)


def _size(entry: Entry, of_tag: str | None, unit: Unit) -> float | None:
    """A difference, from the tag's unit into the model's."""
    if entry.value is None:
        return None
    with entry.blamed():
        own = of_tag or unit.text
        size = abs(Unit(own).read(entry.value, difference=True))
        return unit.convert(size, own, difference=True) if own else size


def _alarm_only(entry: Entry, problem: Problem) -> list[str]:
    for name in entry.value:
        if name not in problem.limited:
            raise entry.error(f"{shown(name)} has no limit that the plant could break", suggest(name, problem.limited))
    return entry.value


def _limits(block: Entry, problem: Problem) -> Iterator[tuple[tuple[str, str], Tag]]:
    reactor = problem.reactor
    for name, entry in reactor.each(block, problem.variables, "variable"):
        if name not in problem.inputs + problem.limited:
            raise entry.error(f"the file has no limit on {name} to narrow", "Give it one under `limits`, however wide.")
        for side in (side for side in SIDES if (entry / side).value is not None):
            if side == "rate" and name not in problem.inputs:
                raise (entry / side).error(f"only an input takes a rate, and {name} is none", "Remove it.")
            if isinstance(own := problem.limit(name).side(side), Following):
                hint = f"List {own.parameter} under `measure`, and give its tag under `read`."
                raise (entry / side).error(f"this limit follows the parameter {own.parameter}", hint)
            unit = reactor.unit(name).per(reactor.time) if side == "rate" else reactor.unit(name)
            yield (name, side), Tag.read(entry / side, unit, difference=side == "rate")


def _on_failure(block: Entry, problem: Problem) -> np.ndarray | None:
    if block.value is None:
        return None
    if _holds(block):
        return np.full(len(problem.inputs), np.nan)
    if not isinstance(block.value, dict):
        raise block.error(f"{shown(block.value)} does not fit here", "Write `hold`, or {INPUT: VALUE}.")
    given = {
        name: _safe_value(entry, name, problem) for name, entry in problem.reactor.each(block, problem.inputs, "input")
    }
    if missing := [name for name in problem.inputs if name not in given]:
        raise block.error(f"it does not say what becomes of {missing[0]}", "Give it a value, or `hold`.")
    return np.array([given[name] for name in problem.inputs])


def _holds(entry: Entry) -> bool:
    return isinstance(entry.value, str) and entry.value.strip().lower() == "hold"


def _safe_value(entry: Entry, name: str, problem: Problem) -> float:
    if _holds(entry):
        return math.nan
    if (entry / "beyond_limits").value is not None:
        return problem.reactor.read(name, entry / "beyond_limits")
    value, limit = problem.reactor.read(name, entry), problem.limit(name)
    if not limit.min <= value <= limit.max or (limit.levels and not np.isclose(limit.levels, value).any()):
        hint = f"If that is meant, as to shut a feed, write {{beyond_limits: {entry.value}}}."
        raise entry.error(f"{shown(entry.value)} is not within the limits of {name}", hint)
    return value


def _check_places(wiring: Wiring) -> None:
    """Nothing is written where another value lives. Otherwise a published estimate could drive an input."""
    owners: dict[Hashable, Tag] = {}
    own_readback = {own.readback: own.tag for own in wiring.actuators.values()}
    only_watched = [
        *wiring.recorded.values(),
        *(own.tag for name, own in wiring.sensors.items() if name in wiring.actuators),
    ]
    for tags, written in ((wiring.written(active=True), True), (wiring.read, False)):
        for tag in tags:
            with tag.entry.blamed():
                places = wiring.link.places(tag.name, written=written)
            for other in {owners[place] for place in places if place in owners}:
                if own_readback.get(tag) is not other and tag not in only_watched:
                    cause = f"{shown(tag.name)} is also written, as {other.use}"
                    raise tag.entry.error(cause, "Give each its own tag.")
            owners |= dict.fromkeys(places, tag) if written else {}
