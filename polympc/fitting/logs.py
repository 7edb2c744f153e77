"""Records from data files: the columns that the file's keys name, in declared units, on one time axis."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.tables import DataTable
from polympc.config.units import Unit
from polympc.fitting import timelines
from polympc.fitting.records import Key, Record
from polympc.fitting.settings import RunSettings
from polympc.reactors.reactor import Reactor


@dataclass
class _Series:
    """The columns of one table that share a column of times."""

    table: DataTable
    time: int
    values: dict[Key, np.ndarray] = field(default_factory=dict)


class Log:
    """The files of one entry of `data`."""

    def __init__(self, entry: Entry, files: list[Entry], keys: dict[str, Entry], reactor: Reactor) -> None:
        """`keys` holds each setting of the layout, from the entry or else from `fit:`."""
        self._entry, self._keys, self._reactor = entry, keys, reactor
        self._settings = RunSettings.model_construct(**{key: own.value for key, own in keys.items()})
        self._tables = [DataTable.read(file.file(file.value), self._settings) for file in files]
        self._series: dict[tuple[str, int], _Series] = {}
        self._notes: list[str] = []
        self._unconverted: dict[str, str] = {}
        self._units = dict(keys["units"].items())

    def records(self, sources: dict[Key, Entry], optional: bool) -> list[Record]:
        """A record for each stacked run. Where outputs are `optional`, one that has no column is left out."""
        named = ["time", *(name for _, name in sources), *(str(source.value) for source in sources.values())]
        for name, entry in self._units.items():
            if name not in named and not any(_has(table, Entry(name)) for table in self._tables):
                raise entry.error(f"there is no column or variable {shown(name)}", suggest(name, named))
        for key, source in sources.items():
            self._add(key, source, optional and key[0] == "outputs")
        if not any(key[0] == "outputs" for series in self._series.values() for key in series.values):
            for key, source in sources.items():
                self._add(key, source, optional=False)
        runs: dict[str, list[tuple[timelines.Timeline, dict[Key, np.ndarray]]]] = {}
        for series in self._series.values():
            for label, timeline in self._timelines(series):
                values = {key: column[timeline.rows] for key, column in series.values.items()}
                runs.setdefault(label, []).append((timeline, values))
        if "" in runs and len(runs) > 1:
            raise self._entry.error("only some of these files tell runs apart", "Give them all the `run` column.")
        return [self._record(label, runs[label]) for label in self._chosen(list(runs))]

    def _add(self, key: Key, source: Entry, optional: bool) -> None:
        (block, name), reactor, time = key, self._reactor, self._keys["time"]
        if isinstance(source.value, dict):
            time, source = time if (source / "time").value is None else source / "time", source / "column"
        tables = [table for table in self._tables if _has(table, source)]
        if not tables and optional:
            self._notes.append(f"{Path(self._tables[0].file).name} has no column {shown(source.value)} for {name}.")
            return
        for table in tables or self._tables:
            column = _column(table, source)
            clock = table.time_column([table.find(name), column]) if time.value is None else _column(table, time)
            if clock == column and block == "outputs":
                raise source.error(f"this is the column of times in {table.file}", "Name both, with `time`.")
            unit = reactor.unit(name)
            values = self._numbers(table, column, unit, name, str(source.value))
            if block != "outputs" or unit.is_temperature:  # a reading may lie a little outside, but not by 273 K
                with source.blamed():
                    _check_possible(reactor, name, values, table.names[column])
            self._series.setdefault((table.file, clock), _Series(table, clock)).values[key] = values

    def _numbers(self, table: DataTable, column: int, unit: Unit, name: str, asked: str) -> np.ndarray:
        given = self._unit(table, column, name, asked) or table.unit(column, unit, name)
        if given and unit.text is None:
            self._unconverted[name], given = given, None
        elif not given and unit.strict and (unit.is_time or unit.is_temperature):
            title = table.headings[column].title
            self._notes.append(f"Column {title!r} has no unit, so it is taken in {unit.text}; see `units`.")
        return table.numbers(column, unit, given)

    def _unit(self, table: DataTable, column: int, name: str, asked: str) -> str | None:
        """What `units` says of this column."""
        heading, variables = table.headings[column], self._reactor.equations.variables
        loose = [key for key in self._units if key not in variables and table.find(key) == column]
        key = next((key for key in (heading.title, asked, *loose, name, heading.name) if key in self._units), None)
        return None if key is None else str(self._units[key].value)

    def _timelines(self, series: _Series) -> Iterator[tuple[str, timelines.Timeline]]:
        table, column, unit, asked = series.table, series.time, self._reactor.time, str(self._keys["time"].value)
        if stamped := table.has_stamps(column):
            times = table.stamps(column, self._unit(table, column, "time", asked), "units: {{time: {}}}")
            if unit.text is None:
                hint = "Declare the model's, in reactor.time_unit."
                raise table.error(None, column, "these times cannot be converted to an unknown unit", hint)
        else:
            times = self._numbers(table, column, unit, "time", asked)
        used = ~np.isnan(np.array(list(series.values.values()))).all(0)
        if (missing := np.flatnonzero(used & np.isnan(times))).size:
            raise table.error(missing[0], column, "the time is missing", "Fill it in, or remove the row.")
        whole = timelines.Timeline(table, column, np.flatnonzero(~np.isnan(times)), times[~np.isnan(times)], stamped)
        run = self._keys["run"]
        if run.value not in (None, False):
            yield from whole.split(_column(table, run)).items()
        else:
            yield from whole.split(None if run.value is False else whole.run_column()).items()

    def _chosen(self, labels: list[str]) -> list[str]:
        only, chosen = self._entry / "only", []
        if only.value is None:
            return labels
        for entry in only.elements() if isinstance(only.value, list) else [only]:
            if (label := timelines.label(str(entry.value))) not in labels:
                hint = suggest(label, labels) if any(labels) else "Name the column that tells runs apart, with `run`."
                raise entry.error(f"there is no run {shown(entry.value)}", hint)
            chosen.append(label)
        return chosen

    def _record(self, label: str, parts: list[tuple[timelines.Timeline, dict[Key, np.ndarray]]]) -> Record:
        times, note = timelines.elapsed([timeline for timeline, _ in parts], self._keys["start"], self._reactor.time)
        order = np.argsort(times, kind="stable")
        columns = {}
        for key in dict.fromkeys(key for _, values in parts for key in values):
            pieces = [values.get(key, np.full(len(own.rows), np.nan)) for own, values in parts]
            # Of the time before the start, only the inputs last.
            columns[key] = np.where((times < 0) & (key[0] != "inputs"), np.nan, np.concatenate(pieces))[order]
        with self._entry.blamed():
            record = Record.of(f"{Path(self._tables[0].file).stem} {label}".strip(), times[order].clip(0), columns)
        record = replace(record, earlier=np.sort(times[times < 0]))
        return replace(record, notes=(*self._notes, *filter(None, [note])), unconverted=self._unconverted)


def _column(table: DataTable, source: Entry) -> int:
    if isinstance(source.value, bool) or not isinstance(source.value, str | int):
        raise source.error(f"{shown(source.value)} is not a column", "Give its name, or its number from 1.")
    with source.blamed():
        return table.column(source.value)


def _has(table: DataTable, source: Entry) -> bool:
    with source.blamed():
        return source.value in range(1, len(table.columns) + 1) or table.find(str(source.value)) is not None


def _check_possible(reactor: Reactor, name: str, values: np.ndarray, column: str) -> None:
    try:
        if (given := values[~np.isnan(values)]).size:
            reactor.check_possible(name, given)
    except InputError as error:
        example = "degC" if reactor.unit(name).is_temperature else "'%'"
        raise InputError(error.cause, f"Give the column's unit, as in `units: {{{column}: {example}}}`.") from None
