"""A file's rows of cells, and the limits on their size."""

from collections.abc import Iterable
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from polympc.config.errors import InputError
from polympc.config.units import normalized

MAX_MEGABYTES = 50
MAX_CELLS = 5_000_000
MAX_COLUMNS = 20_000

Item = TypeVar("Item")


class Mark(Enum):
    COMMENT = auto()  # never data, but perhaps the header, as NumPy writes it
    HEADER = auto()  # known to hold the names
    SHORT = auto()  # split by spaces, which do not show the cell that it lacks


class Row(NamedTuple):
    line: int
    cells: list[str]
    mark: Mark | None = None

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def size(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))


def check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the table is larger than the limit of {MAX_CELLS:,} cells", "Shorten it.")


def trimmed(cells: list[str]) -> list[str]:
    return [cell.strip() if cell.isascii() else normalized(cell) for cell in cells]


def spread(items: list[Item], count: int) -> list[Item]:
    """About so many, from the whole length. They come in runs, so that no pattern in the rows can hide."""
    if len(items) <= count:
        return items
    return [item for start in range(0, len(items), 10 * len(items) // count) for item in items[start : start + 10]]


def grouped(labels: Iterable[str]) -> dict[str, np.ndarray]:
    """The rows of each label. One may be written on its first row alone."""
    groups, current = dict[str, list[int]](), ""
    for row, label in enumerate(labels):
        current = label or current
        groups.setdefault(current, []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def lines_in_words(rows: list[Row], most: int = 5) -> str:
    runs = [[row.line for _, row in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1].line - pair[0])]
    listed = [f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs[:most]]
    return f"line{'s' * (len(rows) > 1)} {', '.join(listed)}" + " and more" * (len(runs) > most)
