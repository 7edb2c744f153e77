"""A sheet of a workbook as rows of cells. Numbers keep their values, and times become h:mm:ss or ISO dates."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from polympc.config.errors import InputError, suggest
from polympc.config.tables.cells import Number, holds_data
from polympc.config.tables.rows import MAX_MEGABYTES, Row, check_size, trimmed
from polympc.config.tables.stamps import DAY

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED = 10 * MAX_MEGABYTES
_FILLED = re.compile(rb'<(?:\w+:)?c [^<>]{0,80}?\br="([A-Z]{1,7})(\d{1,10})"[^<>]{0,200}(?<!/)>')
_STYLES = "xl/styles.xml"


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _XLS))


def sheet_rows(raw: bytes, sheet: str | None, last: int | None) -> list[Row]:
    """Up to the row `last`."""
    from python_calamine import CalamineError

    faults = (CalamineError, OverflowError, ValueError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
    try:
        if raw.startswith(_ZIP):
            _check_unpacked(raw)
        book = _opened(raw)
        name = _chosen(book, sheet)
        values = _values(book, name, last)
        if raw.startswith(_ZIP) and any(datetime.time in map(type, row) for row in values):
            values = _with_signs(values, _values(_opened(_unstyled(raw)), name, last))
        return [row for row in _rows(values) if any(row.cells)]
    except InputError:
        raise
    except BaseException as error:
        if not isinstance(error, faults) and type(error).__name__ != "PanicException":  # Rust's is no Exception
            raise
        raise InputError(f"this is not a workbook that can be read: {error}", "Save it as xlsx or CSV.") from None


def _opened(raw: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(raw))


def _check_unpacked(raw: bytes) -> None:
    """The library lays out each sheet in full, so a small file with one far cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED * 10**6:
            raise InputError(f"the workbook unpacks to more than the limit of {_MOST_UNPACKED} MB", "Shorten it.")
        for name in filter(re.compile(r"(?i).*worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            width, height, tail = 0, 0, b""
            with archive.open(name) as part:
                while chunk := part.read(10**6):
                    found, tail = _FILLED.findall(tail + chunk), chunk[-400:]
                    width = max([width, *map(_column_number, {letters for letters, _ in found})])
                    height = max([height, *(int(row) for _, row in found)])
            check_size(width * height / 4)  # a sheet that is not read may be larger


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _chosen(book: Any, sheet: str | None) -> str:
    names: list[str] = book.sheet_names
    if sheet is not None and sheet not in names:
        raise InputError(f"the workbook has no sheet {sheet!r}", suggest(sheet, names))
    if sheet is None and len(names) > 1:
        counts = {name: sum(holds_data(row.cells) for row in _rows(_values(book, name, 200))) for name in names}
        names = [name for name, count in counts.items() if count > 1] or names[:1]
        if len(names) > 1:
            raise InputError("several sheets hold a table", f"Add `sheet:`, one of {', '.join(names)}.")
    if not names:
        raise InputError("the workbook has no sheet", "Save it as xlsx or CSV.")
    return sheet or names[0]


def _values(book: Any, name: str, last: int | None) -> list[list[Any]]:
    # Newer releases of the library warn unless they are told this, and older ones do not know it.
    newer = "load_merged_cells" in (getattr(book.get_sheet_by_name, "__text_signature__", None) or "")
    sheet = book.get_sheet_by_name(name, load_merged_cells=False) if newer else book.get_sheet_by_name(name)
    height, width = (index + 1 for index in sheet.end or (0, 0))
    check_size(width * min(height, last or height))
    return sheet.to_python(skip_empty_area=False, nrows=min(height, last or height))


def _unstyled(raw: bytes) -> bytes:
    """The workbook without its formats, so that each time is the plain number of days that it holds."""
    plain = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(raw)) as archive,
        zipfile.ZipFile(plain, "w", zipfile.ZIP_DEFLATED, True, 1) as copy,
    ):
        for name in set(archive.namelist()) - {_STYLES}:
            copy.writestr(name, archive.read(name))
    return plain.getvalue()


def _with_signs(values: list[list[Any]], plain: list[list[Any]]) -> list[list[Any]]:
    """The library gives -0:01:00 as 23:59:00, unless its format is [h]:mm:ss."""
    for row, numbers in zip(values, plain, strict=True):
        for i, (value, days) in enumerate(zip(row, numbers, strict=True)):
            if isinstance(value, datetime.time) and isinstance(days, int | float):
                row[i] = datetime.timedelta(seconds=round(days * DAY, 3))
    return values


def _rows(values: list[list[Any]]) -> Iterator[Row]:
    return (Row(n, list(map(_cell, row))) for n, row in enumerate(values, 1))


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return Number(value)
    if isinstance(value, datetime.date) and value.year in (
        1900,
        1904,
    ):  # h:mm:ss past 24 h, from either of Excel's zeros
        zero = datetime.datetime(1904, 1, 1) if value.year == 1904 else datetime.datetime(1899, 12, 31)
        invented = datetime.timedelta(days=value.year == 1900 and value.month > 2)  # Excel's 29 February 1900
        value = datetime.datetime.fromisoformat(value.isoformat()) - zero + invented
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 6), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
        return "-" * (value.days < 0) + clock
    return trimmed([str(value)])[0]
