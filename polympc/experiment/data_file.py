"""`polympc check` on a data file: how it is read."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from polympc.config.document import Document
from polympc.config.errors import InputError
from polympc.config.tables import DataFile, DataTable, Series, TableSettings, Timekeeper, Timeline
from polympc.config.tables.cells import is_blank, is_value, without_unit
from polympc.config.tables.rows import lines_in_words
from polympc.config.units import Unit
from polympc.report import terminal
from polympc.report.run import printable
from polympc.report.tables import Table

_DATA, _EXPERIMENTS = (".csv", ".tsv", ".xlsx", ".xls", ".lvm"), (".yaml", ".yml", ".json")
_KEY = re.compile(
    rb"""(?m)^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[{ ]*["']?(?:reactor|controllers|fit|duration)["']? *:"""
)
_MOST_SERIES, _MOST_COLUMNS, _MOST_TIMES, _ENDS = 100, 10, 10, 3


class _Settings(TableSettings):
    time_unit: str | None = None


def is_data_file(path: Path) -> bool:
    """Where its ending does not tell, an experiment shows itself by its keys."""
    try:
        with path.open("rb") as file:
            head = file.read(100_000).replace(b"\0", b"")
    except (OSError, ValueError):
        return False
    suffix = path.suffix.lower()
    return suffix in _DATA or (suffix not in _EXPERIMENTS and not _KEY.search(head))


def show(path: Path, overrides: Iterable[str]) -> None:
    """`overrides` give the keys that a signal would. Unreadable times are an error, once the rest is shown."""
    document = Document({})
    for assignment in overrides:
        document.replace(assignment)
    settings = _Settings.read(document.root)
    file = DataFile(path, settings)
    if settings.header_line and (last := _end_of_trace(file, settings)) < file.table.lines[-1]:
        file = DataFile(path, settings.but(last_line=last))
    table, tags = file.table, file.tags
    header = f"its header on {lines_in_words(table.header)}" if table.header else "no header"
    print(
        printable(
            f"{path} has {len(table.lines):,} rows, on lines {table.lines[0]} to {table.lines[-1]}, and {header}."
        )
    )

    notes = list(table.notes)
    columns = [i for i in range(len(table.columns)) if table.names[i] or table.first(i)][:_MOST_SERIES]
    mixed = tags.values if tags and tags.mixed else []
    series = [file.of_column(i) for i in columns if i not in mixed]
    rows = {own.column: [_name(own), *_summary(own, notes)] for own in series}
    rows |= {i: [table.names[i], "", "the tags' readings", "", "", ""] for i in mixed}
    titles = ["unit", "holds", "filled", "least", "most"]
    terminal.show(Table("Columns", ["#", "name", *titles], [[str(i + 1), *rows[i]] for i in columns], 4))
    if tags and mixed:
        series = [file.series(name) for name in file.tag_names[:_MOST_SERIES]]
        listed = [[name, *_summary(own, notes)] for name, own in zip(file.tag_names, series, strict=False)]
        terminal.show(
            Table(f"{len(tags.rows):,} tags in column {table.label(tags.column)!r}", ["tag", *titles], listed, 3)
        )
    terminal.show(_ends(table, columns[:_MOST_COLUMNS]))
    if skipped := table.skipped:
        lines = [f"line {row.line}: {row.text[:80]}" for row in skipped[:_ENDS] + skipped[_ENDS:][-_ENDS:]]
        terminal.show_list(f"Skipped: {lines_in_words(skipped)}", lines)
    try:
        terminal.show_list("Times", list(dict.fromkeys(_times(file, series, settings, notes)))[:_MOST_TIMES])
    finally:
        if notes:
            terminal.show_list("Notes", list(dict.fromkeys(notes)))


def _end_of_trace(file: DataFile, settings: _Settings) -> int:
    """The last line that is read, where the time starts again under the same header."""
    table, rows = file.table, np.arange(len(file.table.lines))
    with contextlib.suppress(InputError):  # it is told later, with the times
        if file.time_columns and not (file.tags or settings.run or settings.time):
            clock = Timekeeper(file, lambda _: settings.time_unit, Unit("s"), "").clock(file.time_columns[0], False)
            return int(table.lines[Timeline.of(clock, rows, rows >= 0, Unit("s")).ordered().rows.max()])
    return int(table.lines[-1])


def _name(series: Series) -> str:
    heading = series.heading
    name = heading.name if heading.certain else heading.title
    return name + "".join(f" (or {alias})" for alias in heading.aliases[:1] if alias != heading.name)


def _summary(series: Series, notes: list[str]) -> list[str]:
    """Its unit, its kind, and the count and range of its readings."""
    heading, table = series.heading, series.file.table
    filled = [cell for row in series.rows.tolist() if not is_blank(cell := series.written[row])]
    unit = without_unit(filled)[1] or (f"{heading.unit}{'' if heading.certain else '?'}" if heading.unit else "")
    if any(quality.column == series.column for quality in series.file.qualities):
        return [unit, "quality", f"{len(filled):,}", "", ""]
    if not series.tag and table.has_stamps(series.column):
        return [unit, "dates or times", f"{len(filled):,}", "", ""]
    if not any(map(is_value, filled)):
        return [unit, "text" if filled else "nothing", f"{len(filled):,}", "", ""]
    try:
        values, sides = series.censored(Unit(), None)
    except InputError as error:
        notes.append(str(error))
        return [unit, "see the notes", f"{len(filled):,}", "", ""]
    notes += series.notes
    values = values[~np.isnan(values)]
    extremes = [f"{value:.10g}" for value in (values.min(), values.max())] if values.size else ["", ""]
    kind = f"numbers, {np.count_nonzero(sides):,} censored" if sides.any() else "numbers"
    return [unit, kind, f"{len(values):,}", *extremes]


def _ends(table: DataTable, columns: list[int]) -> Table:
    count = len(table.lines)
    ends = sorted({*range(count)[:_ENDS], *range(count)[-_ENDS:]})
    rows = [[str(table.lines[row]), *(table.columns[i][row][:30] for i in columns)] for row in ends]
    return Table("The first and last rows", ["line", *map(table.label, columns)], rows)


def _times(file: DataFile, series: list[Series], settings: _Settings, notes: list[str]) -> Iterator[str]:
    """A sentence for each clock, tag and run."""
    table, second = file.table, Unit("s")
    timekeeper = Timekeeper(file, lambda _: settings.time_unit, second, "time_unit: {}")
    stated = table.column(settings.time) if settings.time else None
    clocks = {timekeeper.column(None), *file.time_columns}
    values = [own for own in series if own.column in table.usable and own.column not in clocks] or series[-1:]
    if stated is None and (settings.time is False or timekeeper.column(None) is None):
        yield "No column holds the time, so the rows are the experiment's `sample_time` apart."
        return
    groups = {(timekeeper.column(own.column) if stated is None else stated, own.tag): own for own in values}
    for (column, tag), own in list(groups.items())[:_MOST_TIMES]:
        if column is None:
            continue
        clock = timekeeper.clock(column, chosen=stated is not None)
        unit = second if clock.unit else Unit()
        whole = Timeline.of(clock, own.rows, np.zeros(len(table.lines), bool), unit)
        for label, run in whole.runs(settings.run).items():
            run = run.ordered()
            notes += run.clock.notes
            yield "".join(f"{name}: " for name in (tag, label and f"run {label}") if name) + str(
                run.reading(run.times, unit)
            )
