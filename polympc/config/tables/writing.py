"""CSV, as spreadsheets and our own reader take it."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any


def csv_bytes(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    content = csv_text([header]) + csv_text(rows)
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")  # without the mark, Excel garbles °C


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run text that begins like a formula
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value.replace("\r", " ")
    return f"{value:.15g}" if math.isfinite(value) else ""
