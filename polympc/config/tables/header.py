"""The rows above the data that give the columns their names and units."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from polympc.config.tables import names
from polympc.config.tables.cells import is_blank, is_value, is_word
from polympc.config.tables.headings import TIME_FORMAT, Heading
from polympc.config.tables.rows import Mark, Row
from polympc.config.tables.stamps import is_stamp
from polympc.config.units import Unit, is_unit

_NEAR = 12  # rows: how far above the data a header may lie
# Units that nobody would give a column as its name, unlike T, PV or pH.
_TELLING = re.compile(
    r"%|-|°\S+|[kmµμ](?:[WgLlmJVAM]|Pa|bar)|[km]?mol|bar[ag]?|Pa|psi[ag]?|[rp]pm|[kmµμ]?(?:mol|g|L|W|J)/.+"
)
_LISTED = re.compile(r"(?i)(?:sig(?:nal)?|col(?:umn)?) ?(\d{1,3})\b[ :=]+(.+)")


@dataclass(frozen=True)
class Header:
    rows: list[Row] = field(default_factory=list)
    headings: list[Heading] = field(default_factory=list)

    @classmethod
    def of(cls, above: list[Row], filled: list[int]) -> "Header":
        """That of data with values in the `filled` columns. It is empty if they have none."""
        marked = [i for i, row in enumerate(above) if row.mark is Mark.HEADER]
        near = (
            above[marked[-1] :][:_NEAR] if marked else [row for row in above[-_NEAR:] if any(map(is_word, row.cells))]
        )
        like_units = [row for over, row in pairwise(near) if _holds_units(row, over, filled)]
        like_units = [row for row in like_units if not _is_over_units(row, like_units)]
        titles = near[0] if marked else _titles(near, like_units, filled)
        adjoins = titles is not None and covers(titles, filled) and above[-1] in (titles, *like_units)
        if not adjoins and (listed := _listed(above, filled)):
            return listed
        if titles is None or titles.size < 2:
            return cls()
        units = next((row for row in like_units if row.line > titles.line), None)
        rows = _adjoining(near, titles, units)
        width = max(len(row.cells) for row in rows)
        settings = next((row for row in above if names.fits(names.UNIT, row.cells[0]) and row is not titles), None)
        over = [_spanning(row, width) for row in rows if row.line < titles.line and row is not settings]
        under = [row for row in rows if row.line > titles.line and row is not units]
        headings = [_joined(i, over, titles, under) for i in range(width)]
        return cls(rows, [_with_unit(own, i, units, settings) for i, own in enumerate(headings)])

    def shared(self, other: "Header") -> set[str]:
        return {own.name for own in self.headings} & {own.name for own in other.headings} - {""}

    @property
    def identity(self) -> tuple[object, ...]:
        """What two headers of one table have in common."""
        return tuple(
            (i, own.title, own.unit if own.certain else None) for i, own in enumerate(self.headings) if own.title
        )


def covers(row: Row, filled: list[int]) -> bool:
    """Whether it names all these columns. pandas and R leave the first, which counts the rows, without a name."""
    return all(map(row.cell, filled[len(filled) > 2 :]))


def is_unit_row(cells: list[str]) -> bool:
    """Names such as t and T are units too, so it takes one that is unlikely as a name."""
    given = [_unbracketed(cell) for cell in cells[:200] if cell and not names.fits(names.UNIT, cell)]
    known = [cell for cell in given if _is_unit(cell)]
    bracketed = [cell for cell in cells[:200] if cell != _unbracketed(cell)]
    return any(map(_is_telling, cells[:200])) and 2 * max(len(known), len(bracketed)) >= len(given)


def _is_unit(cell: str) -> bool:
    return bool(cell and (TIME_FORMAT.fullmatch(cell) or is_unit(cell)))


def _is_telling(cell: str) -> bool:
    if cell != _unbracketed(cell) or not _is_unit(cell):
        return cell != _unbracketed(cell)
    return (
        bool(TIME_FORMAT.fullmatch(cell) or _TELLING.fullmatch(cell)) or Unit(cell).is_time or Unit(cell).is_temperature
    )


def _holds_units(row: Row, over: Row, filled: list[int]) -> bool:
    if over.size < max(row.size - 1, 2):
        return False
    if is_unit_row(row.cells):
        return True
    # Under a full row of names, one sign is enough, however many of its words are unknown.
    if not (over.cells[0] and all(map(over.cell, filled[1:]))):
        return False
    given = [cell for cell in map(row.cell, filled[1:200]) if cell]
    if _timed(row._replace(cells=[cell for cell in row.cells[:200] if cell.startswith("t") or not _is_unit(cell)])):
        return False
    labelled = names.fits(names.UNIT, row.cells[0]) and any(map(is_unit, given))
    timeless = not row.cell(filled[0]) and all(map(is_unit, given)) and max(map(len, given), default=0) > 2
    under_time = any(_is_time(over.cell(i)) and is_word(row.cell(i)) for i in filled[:200])
    named = row.line == over.line + 1 and not any(map(is_stamp, over.cells)) and not over.cells[0].endswith(":")
    named = named and set(filter(is_value, row.cells)) <= {"1"}
    return labelled or timeless or (named and (under_time or any(_is_telling(row.cell(i)) for i in filled[:200])))


def _is_over_units(row: Row, like_units: list[Row]) -> bool:
    return any(
        own.line == row.line + 1 and all(is_blank(cell) or is_unit(_unbracketed(cell)) for cell in own.cells)
        for own in like_units
    )


def _timed(row: Row) -> bool:
    return any(map(_is_time, row.cells))


def _is_time(name: str) -> bool:
    return names.fits(names.TIME, name) or bool(re.match(r"t\b", name))


def _titles(near: list[Row], like_units: list[Row], filled: list[int]) -> Row | None:
    """The lowest row of names, unless one above it tells the columns apart better."""

    def complete(row: Row) -> bool:
        return len(set(map(row.cell, filled)) - {""}) == len(filled) or (covers(row, filled) and _timed(row))

    rows = [row for row in near if row.size > 1 and row not in like_units]
    worded = [row for row in rows if not any(is_value(row.cell(i)) for i in filled)]
    rows = [row for row in rows if row in worded or (row is rows[-1] and (_timed(row) or not worded))]
    if like_units and (over := [row for row in rows if row.line < like_units[-1].line]) and _timed(over[-1]):
        rows = over if not _timed(rows[-1]) else rows
    if not rows or complete(rows[-1]):
        return rows[-1] if rows else None
    lowest = rows[-1]
    repeats = len(set(lowest.cells) - {""}) < lowest.size

    def is_better(row: Row) -> bool:
        return complete(row) and (_timed(row) > _timed(lowest) or (repeats and _touch(rows, row, lowest)))

    return next(filter(is_better, reversed(rows)), lowest)


def _touch(rows: list[Row], one: Row, other: Row) -> bool:
    """Whether they are close, with nothing but `rows` between them, not even a blank line."""
    upper, lower = sorted((one.line, other.line))
    return sum(upper < row.line <= lower for row in rows) == lower - upper < 3


def _adjoining(near: list[Row], titles: Row, units: Row | None) -> list[Row]:
    """The titles and units, with the lines of words that continue them."""

    def continues(row: Row) -> bool:
        return not any(map(is_value, row.cells)) and (row.size > 1 or (row.line > titles.line and not row.cells[0]))

    rows = [row for row in near if row in (titles, units) or continues(row)]
    return [row for row in rows if row is units or _touch(rows, row, titles)]


def _spanning(row: Row, width: int) -> Row:
    """A title above several columns is written over the first of them."""
    cells = [row.cell(0)]
    for i in range(1, width):
        cells.append(row.cell(i) or cells[-1])
    return Row(row.line, cells)


def _joined(column: int, over: list[Row], titles: Row, under: list[Row]) -> Heading:
    """The rows `over` the titles may be no part of the header, so they count for less."""
    upper, lower = ([row.cell(column) for row in rows if row.cell(column)] for rows in (over, [titles, *under]))
    timing = [part for part in upper if names.fits(names.TIME, part)]
    title = titles.cell(column) or " ".join(lower or (timing if timing and not _timed(titles) else []))
    own, parts = Heading.of(title), [Heading.of(part) for part in upper + lower]
    if parts in ([], [own]):
        return own
    whole = [" ".join(part.name for part in parts), " ".join(upper + lower)]
    aliases = tuple(dict.fromkeys([*whole, *(name for part in parts for name in (part.title, part.name))]))
    stated = [replace(part, certain=i >= len(upper)) for i, part in enumerate(parts) if part.unit and part.certain]
    source = stated[-1] if stated and not (own.unit and own.certain) else own
    return Heading(own.title, own.name, source.unit, source.certain, aliases)


def _with_unit(heading: Heading, column: int, units: Row | None, settings: Row | None) -> Heading:
    """A unit among an instrument's `settings` is often left at its default, so it counts only where it fits."""
    unit = _unbracketed(units.cell(column)) if units else ""
    if unit and not names.fits(names.UNIT, unit) and not (heading.unit and heading.certain):
        aliases = () if _is_unit(unit) else (f"{heading.name} {unit}", unit)  # it may be the rest of the name
        return replace(heading, unit=unit, certain=True, aliases=heading.aliases + aliases)
    unit = "s" if heading.title == "X_Value" else _unbracketed(settings.cell(column)) if settings and column else ""
    return replace(heading, unit=unit, certain=False) if unit and not heading.unit else heading


def _listed(above: list[Row], filled: list[int]) -> Header | None:
    """From names on lines of their own, such as `Sig1  Time (min)`."""
    found = {int(own[1]) - 1: (row, own[2]) for row in above if (own := _LISTED.fullmatch(row.text))}
    if sorted(found) != list(range(len(found))) or len(found) <= filled[-1]:
        return None
    return Header([row for row, _ in found.values()], [Heading.of(found[i][1]) for i in range(len(found))])


def _unbracketed(cell: str) -> str:
    return cell[1:-1] if cell.startswith(("[", "(")) and cell.endswith(("]", ")")) else cell
