"""Tables in long form, whose rows each hold one reading of the variable that their tag names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from polympc.config.errors import InputError
from polympc.config.tables import names
from polympc.config.tables.cells import is_blank, is_word
from polympc.config.tables.headings import Heading, matching
from polympc.config.tables.rows import grouped
from polympc.config.tables.stamps import has_date
from polympc.config.tables.table import DataTable

_ANNOTATION = re.compile(rf"{names.UNIT.pattern}|.*(?:qual|status|valid|good|questionable|comment|note|remark).*")


@dataclass(frozen=True)
class Tags:
    column: int
    values: list[int]  # the columns with their readings
    rows: dict[str, np.ndarray]
    mixed: bool  # whether a column of values is sure to hold several variables

    @classmethod
    def of(cls, table: DataTable, clocks: list[int]) -> "Tags | None":
        """None if no column could hold tags. `clocks` are the columns of times, the likeliest first."""
        general = [i for i in table.named(names.VALUE) if table.first(i)]
        sure, candidates = _candidates(table, general, clocks)
        groups = {i: rows for i in candidates if (rows := _rows_by_tag(table.columns[i]))}
        groups = {i: rows for i, rows in groups.items() if len(rows) < len(table.lines) or (i in sure and general)}
        if not groups:
            return None
        like = table.named(names.LIKE_TAG)
        column = max(groups, key=lambda i: (len(groups[i]) > 1 and i in sure + like, i in sure, len(groups[i]) > 1))
        others = [i for i in table.usable if i != column]
        time = next(iter(clocks + others), 0)
        apart = {time, *clocks, *table.named(_ANNOTATION)}
        if not (values := general or [i for i in others if i not in apart]):
            return None
        labels = table.columns[column]
        mixed = (
            column in sure
            or (overlap(labels, table.columns[time]) and bool(general or column not in like or len(values) == 1))
            or (column in like and bool(general) and (_alternate(labels) or has_date(table.first(time))))
        )
        return cls(column, values, groups[column], mixed and len(groups[column]) > 1)

    def find(self, name: str) -> str | None:
        """A tag may be named by the last part of its path."""
        tags = list(self.rows)
        if len(found := [tags[i] for i in matching(name, self._headings)] if name not in self.rows else [name]) > 1:
            raise InputError(f"{len(found)} tags are named {name!r}", f"Choose from: {', '.join(found[:10])}.")
        return found[0] if found else None

    @cached_property
    def _headings(self) -> list[Heading]:
        return [replace(Heading.of(tag), aliases=(names.last_part(tag),)) for tag in self.rows]


def _candidates(table: DataTable, general: list[int], clocks: list[int]) -> tuple[list[int], list[int]]:
    """The columns that are sure to hold tags, and all that may. The `general` ones have a name like Value."""
    stated, run = table.settings.tags, table.settings.run
    if stated is not None:
        return ([], []) if stated is False else ([table.column(stated)],) * 2
    taken = {*general, *clocks[:1], table.find(run) if run and isinstance(run, str | int) else None}
    sure = [i for i in table.named(names.TAG) if general or all(table.columns[i])]  # or else it marks a few events
    others = label_columns(table) if general or not table.header else []
    if taken & set(sure):
        return [], []
    return sure, [i for i in (*sure, *table.named(names.LIKE_TAG), *others) if i not in taken]


def label_columns(table: DataTable) -> list[int]:
    """The columns of words that could tell variables apart."""
    apart = {*table.named(_ANNOTATION), *table.named(names.RUN), *table.named(names.VALUE)}
    return [i for i in range(len(table.columns)) if i not in apart and is_word(table.first(i))]


def _rows_by_tag(labels: Sequence[str]) -> dict[str, np.ndarray]:
    return {label: rows for label, rows in grouped(labels).items() if not is_blank(label)}


def zigzags(values: np.ndarray, labels: Sequence[str]) -> bool:
    """Whether the values jump with every change of label, while each label's own run smoothly."""
    if len(values) < 10 or not _alternate(labels):
        return False
    groups = [values[rows] for rows in _rows_by_tag(labels).values()]
    with np.errstate(over="ignore", invalid="ignore"):
        apart = sum(abs(np.diff(own)).sum() for own in groups)
        return any(len(np.unique(own)) > 4 for own in groups) and abs(np.diff(values)).sum() > 3 * apart


def overlap(labels: Sequence[str], times: Sequence[str]) -> bool:
    """Whether the labels have readings at the same times, rather than meeting at steps as a recipe's stages do."""
    distinct, changes = len(set(times)), sum(one != other for one, other in pairwise(labels))
    comes_back = sum(1 for _ in groupby(times)) > distinct
    return len(set(zip(labels, times, strict=True))) > 1.4 * distinct and (comes_back or changes > 0.7 * len(labels))


def _alternate(labels: Sequence[str]) -> bool:
    changes = sum(one != other for one, other in pairwise(labels))
    return (
        all(labels) and 2 * len(set(labels)) <= len(labels) and changes >= max(2 * len(set(labels)), len(labels) / 20)
    )
