"""A signal of time from the file: a constant, a table of [time, value], a column of a data file, or a parameter."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.section import QUANTITY, loosely
from polympc.config.tables import Column, DataTable, TableSettings, clock
from polympc.config.units import Unit, split
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor


class FileSignal(TableSettings):
    file: str
    """A CSV, text or xlsx file; the path is relative to the experiment file."""
    time: Column = None
    """The column of times, by name or number. Default: `time` or `t`, or else the first."""
    column: Column = None
    """The column of values. Default: the one with the variable's name, or else the only other one."""
    time_unit: str | None = None
    """The unit of the times, where the header gives none."""
    unit: str | None = None
    """The unit of the values, where the header gives none."""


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
            return _from_file(entry, name, reactor)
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


def _from_file(entry: Entry, name: str, reactor: Reactor) -> Profile:
    settings = FileSignal.read(entry)
    table = DataTable.read((entry / "file").file(settings.file), settings)
    time, column = _columns(table, settings, name)
    if stamped := table.has_stamps(time):
        times = table.stamps(time, settings.time_unit, "time_unit: {}")
    else:
        times = _numbers(table, time, "time", reactor.time, settings.time_unit, "time_unit")
    values = _numbers(table, column, name, reactor.unit(name), settings.unit, "unit")
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        raise table.error(None, column, "the column is empty", "Name another with `column:`.")
    if (missing := np.isnan(times[rows])).any():
        raise table.error(rows[missing][0], time, "the time is missing", "Fill it in.")
    times = _elapsed(times[rows], np.nanmin(times), entry, reactor.time) if stamped else times[rows]
    if (backwards := np.diff(times) < 0).any():
        raise table.error(rows[1:][backwards][0], time, "time runs backwards here", "Sort the rows by time.")
    reactor.check_possible(name, values[rows])
    return Profile(times, values[rows])


def _elapsed(stamps: np.ndarray, earliest: float, entry: Entry, time: Unit) -> np.ndarray:
    """Dates count from the first row, and so do times of day: those from 6:00:00 on that begin after the run's end."""
    if stamps[0] > clock.DATED:
        return time.convert(stamps - earliest, "s")
    duration, as_elapsed = entry.document.root / "duration", time.convert(stamps, "s")
    with duration.blamed():
        within_run = duration.value is not None and as_elapsed[0] <= time.read(duration.value)
    if within_run or not 6 * clock.HOUR <= stamps[0] < clock.DAY:
        return as_elapsed
    return time.convert(clock.past_midnight(stamps) - stamps[0], "s")


def _columns(table: DataTable, settings: FileSignal, name: str) -> tuple[int, int]:
    column = None if settings.column is None else table.column(settings.column)
    namesakes = [i for i, own in enumerate(table.names) if own == name]
    time = table.time_column([column, *namesakes]) if settings.time is None else table.column(settings.time)
    column = table.find(name) if column is None else column
    if column is not None and column != time:  # `t`, the time, differs from T in case alone
        return time, column
    others = [i for i in table.usable() if i != time and not table.has_stamps(i)]
    if len(others) != 1:
        hint = f"Add `column:`, one of {', '.join(table.names[i] for i in table.usable())}."
        raise InputError(f"it is not clear which column of {table.file} holds {name}", hint)
    return time, others[0]


def _numbers(table: DataTable, column: int, name: str, unit: Unit, given: str | None, key: str) -> np.ndarray:
    given = given or table.unit(column, unit, name)
    if unit.strict and (unit.is_time or unit.is_temperature) and not given:
        example = "min" if unit.is_time else "degC"
        hint = (
            f"Put it in the header, as in `{table.names[column]} [{example}]`, or add `{key}: {example}` beside `file`."
        )
        raise InputError(f"column {table.names[column]!r} of {table.file} has no unit", hint)
    return table.numbers(column, unit, given)
