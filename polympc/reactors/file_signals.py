"""A signal from a data file."""

from typing import Literal

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError
from polympc.config.reading import in_words
from polympc.config.tables import Column, DataFile, Labels, Series, TableSettings, Timekeeper, Timeline, timelines
from polympc.config.tables.stamps import DATED, DAY, HOUR, past_midnight
from polympc.config.units import Unit
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor


class FileSignal(TableSettings):
    file: str
    """A CSV, text or xlsx file; the path is relative to the experiment file."""
    column: Column = None
    """The column or tag of the values. Default: the one with the variable's name, or else the only other one."""
    only: Labels = None
    """Which of the stacked runs to take."""
    between: Literal["held", "linear"] = "linear"
    """How the value goes from one row to the next."""
    time_unit: str | None = None
    """The unit of the times, where the header gives none."""
    unit: str | None = None
    """The unit of the values, where the header gives none."""


def read_file_signal(entry: Entry, name: str, reactor: Reactor) -> Profile:
    """How the file was read is left with the document, for the report."""
    settings = FileSignal.read(entry)
    file = DataFile((entry / "file").file(settings.file), settings)
    table, unit = file.table, reactor.unit(name)
    timekeeper = Timekeeper(file, lambda _: settings.time_unit, reactor.time, "time_unit: {}")
    series = _series(file, settings, name, timekeeper)
    clock, notes = timekeeper.of(series, entry / "time", _namesakes(file, name))
    if not clock.stamped:
        _check_unit(clock.unit, reactor.time, table.label(clock.column), table.file, "time_unit")
    given = settings.unit or series.unit(unit, name)
    _check_unit(given, unit, series.heading.name, table.file, "unit")
    values = series.numbers(unit, given)

    rows = series.rows if clock.spacing else np.arange(len(values))
    run = _run(Timeline.of(clock, rows, ~np.isnan(values), reactor.time), entry)
    if not (filled := ~np.isnan(values[run.rows])).any():
        raise table.error(None, series.column, "the column is empty", "Name another with `column:`.")
    own = run.part(filled).ordered()
    # All the signals of a file count from its first row, so that they stay in step.
    earliest = np.min(past_midnight(run.times) if own.times[-1] >= DAY and clock.stamped else run.times)
    origin = _origin(own, earliest, entry, reactor.time)
    times = reactor.time.convert(own.times - origin, "s") if clock.stamped else own.times - origin
    if series.tag and origin == earliest < own.times[0]:
        notes.append(f"{series.tag} begins {in_words(times[0], reactor.time)} after the first row of {table.name}.")
    reactor.check_possible(name, values[own.rows])
    entry.document.readings[entry.path] = own.reading(times, reactor.time, series.notes + notes)
    if settings.between == "held":
        return Profile(times.repeat(2)[1:], values[own.rows].repeat(2)[:-1])
    return Profile(times, values[own.rows])


def _namesakes(file: DataFile, name: str) -> list[int]:
    return [i for i, own in enumerate(file.table.names) if own == name]


def _series(file: DataFile, settings: FileSignal, name: str, timekeeper: Timekeeper) -> Series:
    table, tags = file.table, file.tags
    if settings.column is not None:
        return file.series(settings.column)
    time = timekeeper.column(None, _namesakes(file, name)) if settings.time is None else None
    time = table.column(settings.time) if settings.time else time
    if file.has(name) and (series := file.series(name)).column != time:  # `t`, the time, differs from T in case alone
        return series
    apart = {time, *(quality.column for quality in file.qualities)}
    others = tags.values if tags else [i for i in table.usable if i not in apart and not table.has_stamps(i)]
    if len(others) != 1 or (tags and tags.mixed):
        choices = file.tag_names if tags and tags.mixed else [table.label(i) for i in table.usable]
        hint = f"Add `column:`, one of {', '.join(choices[:30])}."
        raise InputError(f"it is not clear which column of {table.file} holds {name}", hint)
    return file.series(others[0] + 1)


def _check_unit(given: str | None, unit: Unit, column: str, file: str, key: str) -> None:
    if unit.strict and (unit.is_time or unit.is_temperature) and not given:
        example = "min" if unit.is_time else "degC"
        hint = f"Put it in the header, as in `{column} [{example}]`, or add `{key}: {example}` beside `file`."
        raise InputError(f"column {column!r} of {file} has no unit", hint)
    if given and unit.text is None:
        hint = f"Declare the model's unit in {unit.declared_by}."
        raise InputError(f"column {column!r} of {file} is in {given}, but the model's own unit is not known", hint)


def _run(whole: Timeline, entry: Entry) -> Timeline:
    run, only = entry / "run", entry / "only"
    with run.blamed():
        runs = whole.runs(False if run.value is None and only.value is None else run.value)
    if len(chosen := timelines.chosen_runs(only, list(runs))) != 1:
        raise only.error("a signal follows one run", f"Give `only`, one of {', '.join(list(runs)[:30])}.")
    return runs[chosen[0]]


def _origin(own: Timeline, earliest: float, entry: Entry, unit: Unit) -> float:
    """Dates count from the first row, and so do times of day: those from 6:00:00 on that begin after the run's end."""
    if (entry / "start").value is not None:
        return timelines.stated_start(entry / "start", own.clock, earliest, unit)
    if not own.clock.stamped:
        return 0.0
    if own.times[0] > DATED:
        return earliest
    duration = entry.document.root / "duration"
    with duration.blamed():
        within_run = duration.value is not None and unit.convert(own.times[0], "s") <= unit.read(duration.value)
    if within_run or not 6 * HOUR <= own.times[0] < DAY:
        return 0.0
    return earliest if earliest >= 6 * HOUR else own.times[0]
