"""Read a signal of time from the file: a constant, a table of [time, value], or a column of a CSV file."""

from typing import Annotated, Any

import numpy as np

from polympc.inputs.document import Entry
from polympc.inputs.errors import InputError, shown
from polympc.inputs.section import QUANTITY, Section, loosely
from polympc.inputs.tables import Table
from polympc.inputs.units import Unit
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor

_COLUMN = loosely({"type": ["string", "integer"]})


class FileSignal(Section):
    file: str
    """A CSV file; the path is relative to the experiment file."""
    time: Annotated[Any, _COLUMN] = None
    """The column of times, by name or number. Default: `time` or `t`, or else the first."""
    column: Annotated[Any, _COLUMN] = None
    """The column of values. Default: the one with the variable's name, or else the only other one."""
    time_unit: str | None = None
    """The unit of the times, where the header gives none."""
    unit: str | None = None
    """The unit of the values, where the header gives none."""


Signal = Annotated[Any, loosely(QUANTITY, {"type": "array"}, FileSignal.model_json_schema())]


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
    table = Table.read((entry / "file").file(settings.file))
    clock, column = _columns(table, settings, name)
    times = _numbers(table, clock, reactor.time, settings.time_unit, "time_unit")
    values = _numbers(table, column, reactor.unit(name), settings.unit, "unit")
    given = ~np.isnan(values)
    lines, times, values = np.array([line for line, _ in table.rows])[given], times[given], values[given]
    if not len(values):
        raise table.error(None, column, "the column is empty", "Name another with `column:`.")
    if np.isnan(times).any():
        raise table.error(int(lines[np.isnan(times)][0]), clock, "the time is missing", "Fill it in.")
    if (backwards := np.diff(times) < 0).any():
        raise table.error(int(lines[1:][backwards][0]), clock, "time runs backwards here", "Sort the rows by time.")
    reactor.check_possible(name, values)
    return Profile(times, values)


def _columns(table: Table, settings: FileSignal, name: str) -> tuple[int, int]:
    usable = [i for i in range(len(table.names)) if not table.is_spare(i)]
    column = None if settings.column is None else table.column(settings.column)
    if settings.time is None:
        names = {table.names[i]: i for i in reversed(usable) if i != column}
        exact = (i for key, i in names.items() if key.casefold() == "time")
        clock = next(exact, names.get("t", min((i for key, i in names.items() if key != name), default=0)))
    else:
        clock = table.column(settings.time)
    column = table.find(name) if column is None else column
    if column is not None and column != clock:  # `t`, the time, differs from T in case alone
        return clock, column
    others = [i for i in usable if i != clock]
    if len(others) != 1:
        listed = ", ".join(table.names[i] for i in usable)
        raise InputError(
            f"it is not clear which column of {table.file} holds {name}", f"Add `column:`, one of {listed}."
        )
    return clock, others[0]


def _numbers(table: Table, column: int, unit: Unit, given: str | None, key: str) -> np.ndarray:
    stated = given or table.units[column] or any(":" in cells[column] for _, cells in table.rows)
    if unit.strict and (unit.is_time or unit.is_temperature) and not stated:
        example = "min" if unit.is_time else "degC"
        hint = (
            f"Put it in the header, as in `{table.names[column]} [{example}]`, or add `{key}: {example}` beside `file`."
        )
        raise InputError(f"column {table.names[column]!r} of {table.file} has no unit", hint)
    return table.numbers(column, unit, given)
