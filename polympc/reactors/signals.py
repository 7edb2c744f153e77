"""A signal of time from the file: a constant, a table of [time, value], a column of a data file, or a parameter."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.section import QUANTITY, loosely
from polympc.config.units import Unit, split
from polympc.numerics.profile import Profile
from polympc.reactors.file_signals import FileSignal, read_file_signal
from polympc.reactors.reactor import Reactor

Signal = Annotated[Any, loosely(QUANTITY, {"type": "array"}, FileSignal.model_json_schema())]


class Following(Profile):
    """A setpoint or a limit that is a parameter of the model, in its own unit: `gain` times that, plus `zero`."""

    def __init__(self, parameter: str, profile: Profile, gain: float = 1.0, zero: float = 0.0) -> None:
        super().__init__(profile.times, gain * profile.values + zero)
        self.parameter, self._conversion = parameter, (gain, zero)

    def under(self, parameters: Mapping[str, Profile]) -> "Following":
        """With these values of the parameters, if they have this one."""
        own = parameters.get(self.parameter)
        return self if own is None else Following(self.parameter, own, *self._conversion)


def read_target(entry: Entry, name: str, reactor: Reactor) -> Profile:
    """A signal, or the name of a parameter."""
    if not (isinstance(entry.value, str) and re.match(r"\s*[^\W\d]", entry.value)):
        return read_signal(entry, name, reactor)
    equations, key, unit = reactor.equations, entry.value.strip(), reactor.unit(name)
    with entry.blamed():
        if key in equations.variables:
            hint = f"Define the difference, as in `define: {{gap: {name} - {key}}}`, and use that."
            raise InputError(f"{key} is no parameter, so its course is not known beforehand", hint)
        if not (equations.parameters or equations.lacking):
            split(key)
        parameters = reactor.elements(key, equations.parameters, "parameter")
        siblings = next((names for names in equations.vectors.values() if name in names), (name,))
        if len(parameters) not in (1, len(siblings)):
            raise InputError(f"{key} has {len(parameters)} elements", f"Name one, such as {parameters[0]!r}.")
        parameter = parameters[siblings.index(name) % len(parameters)]
        profile, given = reactor.parameters[parameter], reactor.unit(parameter).text
        if not (given and unit.text):
            return Following(parameter, profile)
        return Following(parameter, profile, unit.convert(1.0, given, difference=True), unit.convert(0.0, given))


def read_signal(entry: Entry, name: str, reactor: Reactor) -> Profile:
    if isinstance(entry.value, dict):
        with entry.blamed():
            return read_file_signal(entry, name, reactor)
    if not isinstance(entry.value, list):
        return Profile.constant(reactor.read(name, entry))
    times: list[float] = []
    for row in entry.elements() or [entry]:
        if not isinstance(row.value, list) or len(row.value) != 2:
            hint = "Give one value, or a table such as [[0 min, 60 degC], [30 min, 70 degC]]."
            raise row.error(f"a pair [time, value] is needed here, not {shown(row.value)}", hint)
        with row.blamed():
            times.append(reactor.time.read(row.value[0]))
        if len(times) > 1 and np.isclose(times[-1], times[-2], rtol=1e-12, atol=0):
            times[-1] = times[-2]  # one time, written in two units
        if times[-1] < max(times[-2:]):
            raise row.error("time runs backwards here", "Put the rows in order; repeat a time to make a step.")
    return Profile(times, [reactor.read(name, row / 1) for row in entry.elements()])


def write_signal(profile: Profile, unit: Unit, time: Unit) -> Any:
    if len(profile.times) == 1:
        return unit.write(profile.values[0])
    return [[time.write(t), unit.write(value)] for t, value in zip(profile.times, profile.values, strict=True)]
