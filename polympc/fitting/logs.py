"""Records from data files: the series that the file's keys name, in declared units, on one time axis."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.tables import DataFile, DataTable, Series, Side, Timekeeper, Timeline, timelines
from polympc.config.tables.clocks import Clock
from polympc.config.tables.headings import Heading, matching
from polympc.config.units import Unit
from polympc.fitting.records import Key, Record
from polympc.fitting.settings import RunSettings
from polympc.reactors.reactor import Reactor

Part = tuple[Timeline, dict[Key, np.ndarray]]  # with the values at its rows


@dataclass
class _Group:
    """The series that share a clock and their rows."""

    clock: Clock
    rows: np.ndarray
    values: dict[Key, np.ndarray] = field(default_factory=dict)


class Log:
    """The files of one entry of `data`."""

    def __init__(self, entry: Entry, files: list[Entry], keys: dict[str, Entry], reactor: Reactor) -> None:
        """`keys` holds each setting of the layout, from the entry or else from `fit:`."""
        self._entry, self._keys, self._reactor = entry, keys, reactor
        settings = RunSettings.model_construct(**{key: own.value for key, own in keys.items()})
        with entry.blamed():
            self._files = [DataFile(file.file(file.value), settings) for file in files]
        self._timekeepers = {
            file: Timekeeper(file, partial(self._time_unit, file.table), reactor.time, "units: {{time: {}}}")
            for file in self._files
        }
        self._groups: dict[tuple[Clock, str | None], _Group] = {}
        self._notes: list[str] = []
        self._unconverted: dict[str, str] = {}
        self._zeros: dict[str, float] = {}
        self._sources: list[Entry] = []
        self._units = dict(keys["units"].items())

    def records(self, sources: dict[Key, Entry], optional: bool) -> list[Record]:
        """A record for each stacked run. Where outputs are `optional`, one that has no column is left out."""
        named = ["time", *(name for _, name in sources), *(str(source.value) for source in sources.values())]
        for name, entry in self._units.items():
            if name not in named and not any(_has(file, replace(entry, value=name)) for file in self._files):
                raise entry.error(f"there is no column or variable {shown(name)}", suggest(name, named))
        self._sources = [own / "column" if isinstance(own.value, dict) else own for own in sources.values()]
        for key, source in sources.items():
            self._add(key, source, optional and key[0] == "outputs")
        if not any(key[0] == "outputs" for group in self._groups.values() for key in group.values):
            for key, source in sources.items():
                self._add(key, source, optional=False)
        runs: dict[str, list[Part]] = {}
        for group in self._groups.values():
            for label, timeline in self._timelines(group).items():
                values = {key: column[timeline.rows] for key, column in group.values.items()}
                runs.setdefault(label, []).append((timeline, values))
        if "" in runs and len(runs) > 1:
            raise self._entry.error("only some of these files tell runs apart", "Give them all the `run` column.")
        return [self._record(label, runs[label]) for label in timelines.chosen_runs(self._entry / "only", list(runs))]

    def _add(self, key: Key, source: Entry, optional: bool) -> None:
        (block, name), reactor, time = key, self._reactor, self._keys["time"]
        limit = source / "detection_limit"
        if isinstance(source.value, dict):
            time, source = time if (source / "time").value is None else source / "time", source / "column"
        files = [file for file in self._files if _has(file, source)]
        if not files and optional:
            self._notes.append(f"{self._files[0].table.name} has no column {shown(source.value)} for {name}.")
            return
        for file in files or self._files:
            with source.blamed():
                series = file.series(source.value)
            clock = self._clock(series, time)
            if clock.column == series.column and block == "outputs":
                raise source.error(f"this is the column of times in {file.table.file}", "Name both, with `time`.")
            unit = reactor.unit(name)
            given = self._stated_unit(series.heading, name, str(source.value)) or series.unit(unit, name)
            given = self._convertible(given, unit, name, series.heading.title)
            group = self._groups.setdefault((clock, series.tag), _Group(clock, series.rows))
            if block == "outputs":
                values, sides = series.censored(unit, given)
                self._zeros[name] = unit.convert(0.0, given) if given else 0.0
                if sides.any():
                    values, group.values["censored", name] = self._with_limit(values, sides, limit, series, unit)
            else:
                values = series.numbers(unit, given)
            if block != "outputs" or unit.is_temperature:  # a reading may lie a little outside, but not by 273 K
                with source.blamed():
                    _check_possible(reactor, name, values, series.heading.name)
            self._notes += series.notes
            group.values[key] = values

    def _with_limit(
        self, values: np.ndarray, sides: np.ndarray, stated: Entry, series: Series, unit: Unit
    ) -> tuple[np.ndarray, np.ndarray]:
        """A reading such as n.d. lies below the limit that other cells give, or else below the least reading."""
        words, where = sides == Side.UNDETECTED, f"{series.heading.name!r} in {series.file.table.name}"
        if stated.value is not None:
            with stated.blamed():
                values, sides = np.where(words, unit.read(stated.value), values), np.where(words, Side.BELOW, sides)
        elif words.any():
            limits = values[sides == Side.BELOW] if Side.BELOW in sides else np.sort(values[values > 0])[:1]
            if not limits.size:
                hint = "Write {column: NAME, detection_limit: VALUE}."
                raise stated.error(f"nothing shows the detection limit of {where}", hint)
            values = np.where(words, limits.max(), values)
            self._notes.append(
                f"The detection limit of {where} is taken as {unit.rounded(limits.max())}; see `detection_limit`."
            )
        return values, np.where(np.isnan(values), np.nan, sides)

    def _clock(self, series: Series, time: Entry) -> Clock:
        file = series.file
        named = [file.column(own.value) for own in self._sources if _has(file, own)]
        clock, doubts = self._timekeepers[file].of(series, time, named)
        self._notes += doubts
        if not clock.stamped:
            self._convertible(clock.unit, self._reactor.time, "time", clock.title)
        return clock

    def _convertible(self, given: str | None, unit: Unit, name: str, title: str) -> str | None:
        """The unit to convert from. What has to be taken as it is gets a note."""
        if given and unit.text is None:
            self._unconverted[name] = given
            return None
        if not given and unit.strict and (unit.is_time or unit.is_temperature):
            self._notes.append(f"Column {title!r} has no unit, so it is taken in {unit.text}; see `units`.")
        return given

    def _stated_unit(self, heading: Heading, name: str, asked: str) -> str | None:
        """What `units` says of this column."""
        variables = self._reactor.equations.variables
        loose = [key for key in self._units if key not in variables and self._names(key, heading)]
        key = next((key for key in (heading.title, asked, *loose, name, heading.name) if key in self._units), None)
        return None if key is None else str(self._units[key].value)

    def _names(self, key: str, heading: Heading) -> bool:
        """Whether `key` means this heading, rather than a column that it matches better."""
        others = [own for file in self._files if heading in file.table.headings for own in file.table.headings]
        return heading in [(others or [heading])[i] for i in matching(key, others or [heading])]

    def _time_unit(self, table: DataTable, column: int) -> str | None:
        return self._stated_unit(table.headings[column], "time", str(self._keys["time"].value))

    def _timelines(self, group: _Group) -> dict[str, Timeline]:
        filled = ~np.isnan(np.array(list(group.values.values()))).all(0)
        whole, run = Timeline.of(group.clock, group.rows, filled, self._reactor.time), self._keys["run"]
        with run.blamed():
            return {label: timeline.ordered() for label, timeline in whole.runs(run.value).items()}

    def _record(self, label: str, parts: list[Part]) -> Record:
        unit = self._reactor.time
        each, note = timelines.elapsed([timeline for timeline, _ in parts], self._keys["start"], unit)
        times = np.concatenate(each)
        order = np.argsort(times, kind="stable")
        columns = {}
        for key in dict.fromkeys(key for _, values in parts for key in values):
            pieces = [values.get(key, np.full(len(own.rows), np.nan)) for own, values in parts]
            # Of the time before the start, only the inputs last.
            columns[key] = np.where((times < 0) & (key[0] != "inputs"), np.nan, np.concatenate(pieces))[order]
        with self._entry.blamed():
            title = f"{Path(self._files[0].table.file).stem} {label}".strip()
            record = replace(Record.of(title, times[order].clip(0), columns), run=label)
        readings = dict.fromkeys(timeline.reading(own, unit) for (timeline, _), own in zip(parts, each, strict=True))
        notes = (*(own for reading in readings for own in reading.notes), *self._notes, *filter(None, [note]))
        earlier = np.sort(times[times < 0])
        return replace(
            record,
            earlier=earlier,
            notes=notes,
            unconverted=self._unconverted,
            zeros=self._zeros,
            readings=tuple(readings),
        )


def _has(file: DataFile, source: Entry) -> bool:
    with source.blamed():
        return file.has(source.value)


def _check_possible(reactor: Reactor, name: str, values: np.ndarray, column: str) -> None:
    try:
        if (given := values[~np.isnan(values)]).size:
            reactor.check_possible(name, given)
    except InputError as error:
        example = "degC" if reactor.unit(name).is_temperature else "'%'"
        raise InputError(error.cause, f"Give the column's unit, as in `units: {{{column}: {example}}}`.") from None
