"""What a file's rows of data look like, which tells them from its rows of text."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from polympc.config.tables import names
from polympc.config.tables.cells import holds_data, is_value, is_word
from polympc.config.tables.header import covers, is_unit_row
from polympc.config.tables.rows import Mark, Row, spread
from polympc.config.tables.stamps import is_stamp

_SAMPLE = 1000  # rows
_TOTAL = r"(?:grand |sub)?totals?|sums?|summe|gesamt|somme|mean|average|avg|mittel(?:wert)?|moyenne"
_STATISTIC = r"min(?:imum)?|max(?:imum)?|median|st(?:an)?d\w*|r?sd|count|n|samples|rows|records|points|anzahl"
_TOTAL_LABEL = re.compile(rf"(?i)(?:{_TOTAL})[.:]?")
_SUMMARY_LABEL = re.compile(rf"(?i)(?:{_TOTAL}|{_STATISTIC})\b.*|.*[:=]|\$RT_.*")


@dataclass(frozen=True)
class Shape:
    key: int  # the first column with values, which is mostly the time
    stamped: bool
    filled: list[int]  # the columns that always have a value
    labels: set[str]  # the words before the key that come more than once

    @classmethod
    def of(cls, rows: list[Row], nearest: bool) -> "Shape | None":
        """That of the longest run of like rows with values, or of the `nearest`. None if there is no such row."""
        runs = _runs(rows[:_SAMPLE] if nearest else spread(rows, _SAMPLE)) or _runs(rows)
        if not runs:
            return None
        starts = Counter(row.cells[0] for run in runs for row in run)

        def weight(run: list[Row]) -> float:  # lines of settings each begin with a word of their own
            return sum(0.2 if is_word(row.cells[0]) and starts[row.cells[0]] == 1 else 1 for row in run)

        run = next((own for own in runs if nearest and weight(own) >= 1), None) or max(reversed(runs), key=weight)
        key, width = _key(run[0]), min(len(row.cells) for row in run)
        filled = [i for i in range(width) if all(is_value(row.cells[i]) for row in run)]
        stamped = 2 * sum(is_stamp(row.cells[key]) for row in run) > len(run)
        labels = {start for start, count in starts.items() if count > 1 and not start.startswith("$")}
        return cls(key, stamped, filled, {label for label in labels if not label.endswith(":")})

    def blocks(self, rows: list[Row], preamble: list[Row]) -> Iterator[tuple[list[Row], list[Row]]]:
        """Each unbroken run of data, after the rows of text above it. The `preamble` came before these rows."""
        above: list[Row] = []
        data: list[Row] = []
        repeated: set[tuple[str, ...]] = set()  # joined logs each bring their preamble

        def kind(row: Row) -> tuple[str, ...]:
            """A setting is known by its name, whatever its value."""
            return tuple(row.cells[: 1 if not self.key and is_word(row.cells[0]) else None])

        for row in rows:
            if row.mark is Mark.COMMENT and data:
                continue
            again = tuple(row.cells) in repeated or (row.cells[0],) in repeated
            if not again and self._is_data(row, (data or above or [row])[-1], bool(data)):
                if above and not data and not repeated:
                    repeated = {kind(own) for own in (*preamble * (not self.key), *above) if not own.mark}
                data.append(row)
            elif data:
                yield above, data
                above, data = [row], []
            else:
                above.append(row)
        if data:
            yield above, data

    def _is_data(self, row: Row, previous: Row, after_data: bool) -> bool:
        key, label = row.cell(self.key), row.cells[0]
        if row.mark in (Mark.COMMENT, Mark.HEADER) or (not after_data and _is_unit_row_with_1(row)):
            return False
        if is_value(key) and (not self.stamped or ":" in key or is_stamp(key)):
            if not self.key or label in self.labels or not is_word(label):
                return True
            in_place = self._is_full(row) or (
                self._follows(row, previous, after_data) and not _SUMMARY_LABEL.fullmatch(label)
            )
            return in_place and not _is_total(label, key)
        others = row.cells[: self.key] + row.cells[self.key + 1 :]
        labels = filter(is_word, row.cells[: self.key + 1])
        if not any(map(is_value, others)) or any(map(_SUMMARY_LABEL.fullmatch, labels)):
            return False
        if not (is_word(key) or is_value(key)):
            return after_data or not any(map(is_word, row.cells)) or self._follows(row, previous, after_data)
        # A row with a mistyped time is data, so that it is refused rather than skipped.
        mistyped = (self._is_full(row) or key[0].isdigit()) and not names.fits(names.TIME, key)
        return mistyped and previous.mark is not Mark.HEADER and self._follows(row, previous, after_data)

    def _is_full(self, row: Row) -> bool:
        return all(is_value(row.cell(i)) for i in self.filled if i != self.key)

    def _follows(self, row: Row, previous: Row, after_data: bool) -> bool:
        """Whether it stands right under data or a header."""
        under_header = covers(previous, self.filled) and not any(map(is_value, previous.cells))
        return row.line == previous.line + 1 and (after_data or under_header)


def _runs(rows: list[Row]) -> list[list[Row]]:
    """Of rows with several values that begin alike, with no row of text between them."""

    def start(row: Row) -> tuple[int, bool] | None:
        if row.mark in (Mark.COMMENT, Mark.HEADER) or not any(map(is_value, row.cells)):
            return None
        key = _key(row)
        return None if _is_total(row.cells[0], row.cells[key]) else (key, any(row.cells[:key]))

    runs = ([row for row in run if holds_data(row.cells)] for kind, run in groupby(rows, start) if kind)
    return list(filter(None, runs))


def _is_total(label: str, key: str) -> bool:
    """Beside a date, Total is a tag. WinCC's own marks never are."""
    return label.startswith("$RT_") or (bool(_TOTAL_LABEL.fullmatch(label)) and not is_stamp(key))


def _key(row: Row) -> int:
    return next(i for i, cell in enumerate(row.cells) if is_value(cell))


def _is_unit_row_with_1(row: Row) -> bool:
    return set(filter(is_value, row.cells)) == {"1"} and any(map(is_word, row.cells)) and is_unit_row(row.cells)
