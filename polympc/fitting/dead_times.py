"""`fit.dead_time`: each becomes a parameter of the reactor, so that it is estimated like any other."""

from dataclasses import replace

from polympc.config.document import Entry
from polympc.fitting.settings import UnknownSettings
from polympc.numerics.profile import Profile
from polympc.reactors.blueprint import Parameter
from polympc.reactors.reactor import Delay, Reactor

PREFIX = "dead_time."


def with_dead_times(reactor: Reactor, block: Entry) -> tuple[Reactor, list[tuple[str, Entry]]]:
    """And those that are to be estimated, each with its settings."""
    equations, values, unknown, delays = reactor.equations, {}, [], []
    for name, entry in reactor.each(block, equations.inputs + equations.parameters, "input or parameter"):
        if reactor.delays:
            raise entry.error("`responses` have dead times of their own", "Give or estimate those, as T.Q.dead_time.")
        if estimated := isinstance(entry.value, dict | None):
            if equations.period:
                raise entry.error("a discrete model's dead time is whole samples, and has no slope", "Give its value.")
            UnknownSettings.read(entry)
            unknown.append((PREFIX + name, entry))
        given = (
            next((own for own in (entry / "start", entry / "min") if own.value is not None), entry / "start")
            if estimated
            else entry
        )
        with given.blamed():
            values[PREFIX + name] = reactor.time.read(given.value or 0)
        if values[PREFIX + name] < 0:
            raise given.error("a dead time cannot be negative", "Give zero or more.")
        delays.append(Delay(name, name, PREFIX + name))
    if not delays:
        return reactor, []
    declared = {name: Parameter(value, reactor.time.text) for name, value in values.items()}
    return replace(
        reactor,
        blueprint=replace(reactor.blueprint, parameters={**reactor.blueprint.parameters, **declared}),
        equations=equations.with_parameters(list(values)),
        units=reactor.units | dict.fromkeys(values, reactor.time),
        parameters=reactor.parameters | {name: Profile.constant(value) for name, value in values.items()},
        delays=tuple(delays),
    ), unknown
