"""What only an instrument's preamble tells: its decimal mark, LabVIEW's times, and the flags of TA Instruments."""

import re
from collections.abc import Iterator

import numpy as np

from polympc.config.errors import InputError
from polympc.config.tables import stamps
from polympc.config.tables.cells import Number, numbers
from polympc.config.tables.rows import Mark, Row

_DECIMAL = re.compile(r"(?i)decimal[ _]?(?:separator|symbol|mark)?[ :=]+(comma|point|dot|[.,])")


def stated_decimal(preamble: list[Row]) -> set[str]:
    found = (own[1].lower() for row in preamble if (own := _DECIMAL.fullmatch(row.text)))
    return {"," if mark in ("comma", ",") else "." for mark in found}


def completed(rows: list[Row]) -> list[Row]:
    if rows and rows[0].cells[0] == "LabVIEW Measurement" and any(row.cells[0] == "X_Value" for row in rows):
        return list(_labview(rows))
    if any(row.text.startswith("Sig1 Time") for row in rows[:500]):  # a time of -1, -2 or -3 flags an event
        return [
            row._replace(mark=Mark.COMMENT) if re.fullmatch(r"-[1-9]([.,]0*)?", row.cells[0]) else row for row in rows
        ]
    return rows


def _labview(rows: list[Row]) -> Iterator[Row]:
    """With the times filled in, where each segment's header gives only the first and the spacing."""
    settings: dict[str, Row] = {}
    first: dict[str, Row] = {}
    count, timing = None, None  # of the segment's samples so far; None within a header
    for row in rows:
        label = row.cells[0]
        if label == "X_Value":
            first, count, timing = first or dict(settings), 0, None
            yield row._replace(mark=Mark.HEADER)
        elif count is None or (label[:1].isalpha() and label != "NaN") or label.startswith("***"):
            settings[label], count = row, None
            yield row._replace(mark=Mark.COMMENT)
        elif label or "X_Columns" not in settings or settings["X_Columns"].cell(1) != "No":
            yield row
        else:
            start, spacing = timing = timing or _timing(settings, first, row.line)
            yield Row(row.line, [Number(round(start + count * spacing, 12)), *row.cells[1:]])
            count += 1


def _timing(settings: dict[str, Row], first: dict[str, Row], line: int) -> tuple[float, float]:
    """A segment's first time, and its spacing."""

    def shared(key: str, segment: dict[str, Row]) -> float:
        cells = [cell.replace(",", ".") for cell in segment[key].cells[1:] if cell] if key in segment else []
        if len(values := np.unique(numbers(cells, ".", set()))) != 1:
            cause = f"this LabVIEW file has no times, and no one {key} for all its channels"
            raise InputError(cause, "Have LabVIEW write its X value columns.", line=line)
        return float(values[0])

    start = shared("X0", settings)
    if start == shared("X0", first) and {"Date", "Time"} <= first.keys():  # each segment counts from its own clock time
        began = [f"{own['Date'].cell(1)} {own['Time'].cell(1)}" for own in (first, settings)]
        start += round(float(np.ptp(stamps.seconds(began, "", None, "dates"))), 6) if began[0] != began[1] else 0
    return start, shared("Delta_X", settings)
