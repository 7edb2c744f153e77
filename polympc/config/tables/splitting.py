"""Text as rows of cells, split at the delimiter that makes the best table of it."""

import bisect
import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from polympc.config.errors import InputError
from polympc.config.tables.cells import BEYOND, STAMP, holds_data, is_value
from polympc.config.tables.rows import Mark, Row, check_size, spread, trimmed

_COMMENT = re.compile(r"#(?![\w/¡¿]+[!?]|N[/.]?[AVBD]\b|#*(?:[,;\t]|$))#* ?")  # but not #N/A, or a column named #
_DECLARED = re.compile(r"LabVIEW Measurement([\t,])")
_WORD = re.compile(rf'"[^"]*"(?!\S)|{STAMP}(?!\S)|(?:{BEYOND})?\S+')
_NAME = re.compile(r'"[^"]*"|\S+(?<![\])])\s+[\[(][^\])]{0,50}[\])]|\S+')  # a unit in brackets stays with its name
_TWO_NUMBERS = re.compile(r"\d[^\d]+\d")
_GLANCE = 5000  # characters of a line that show how it is split

Line = tuple[int, str]
Span = tuple[int, int]


def split_rows(text: str, first: int, last: int | None) -> list[Row]:
    """Up to the line `last`. The table is to be found from the line `first` on."""
    check_size(text.count("\n"))
    lines = [(n, line) for n, line in enumerate(text.split("\n")[:last], 1) if line.strip()]
    comments = {n for n, line in lines if line[0] == "#" and _COMMENT.match(line)}
    likely = [line for n, line in lines if n >= first and n not in comments and _TWO_NUMBERS.search(line, 0, _GLANCE)]
    sample = [line[:_GLANCE] for line in spread(likely, 300)]
    lines = [(n, _COMMENT.sub("", line, 1) if n in comments else line) for n, line in lines]
    try:
        delimiter = declared[1] if (declared := _DECLARED.match(text)) else _delimiter(sample)
        rows = _spaced(lines, comments, first) if delimiter == " " else _delimited(lines, delimiter)
        return [row._replace(mark=Mark.COMMENT) if row.line in comments else row for row in rows if any(row.cells)]
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}", "Save it as CSV.") from None


def _delimiter(lines: list[str]) -> str:
    def merit(delimiter: str) -> tuple[int, float]:
        rows = list(filter(holds_data, (_split(line, delimiter) for line in lines)))
        width, count = max(Counter(map(len, rows)).items(), key=lambda pair: pair[1], default=(0, 0))
        cells = [cell for row in rows if len(row) == width for cell in row if cell]
        return count, sum(map(is_value, cells)) / max(len(cells), 1)

    merits = {delimiter: merit(delimiter) for delimiter in "\t;|, "}  # in a tie, the comma is the decimal mark
    most, share = max(merits.values())
    # The words around a table may add a few lines to the count of a delimiter that splits it no better.
    return next((own for own, found in merits.items() if 2 * found[0] > most and found[1] >= share), "\t")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    return trimmed(
        [word[0].strip('"') for word in _WORD.finditer(line)] if re.search('[:"<>≤≥]', line) else line.split()
    )


def _delimited(lines: list[Line], delimiter: str) -> list[Row]:
    check_size(sum(line.count(delimiter) + 1 for _, line in lines if '"' not in line or len(line) > _GLANCE))
    reader = csv.reader((f"{line}\n" for _, line in lines), delimiter=delimiter, strict=True)
    if not any(f'{delimiter} "' in line for _, line in lines[:200]):
        with contextlib.suppress(csv.Error):
            rows = list(_counted(Row(lines[reader.line_num - 1][0], trimmed(cells)) for cells in reader))
            spanned = (part for row in rows for cell in row.cells if "\n" in cell for part in cell.split("\n"))
            if len(rows) == len(lines) or not any(holds_data(part.split(delimiter)) for part in spanned):
                return rows
    return list(_counted(Row(n, _split(line, delimiter)) for n, line in lines))  # a stray quote swallows no other line


def _counted(rows: Iterator[Row]) -> Iterator[Row]:
    count = 0
    for row in rows:
        check_size(count := count + len(row.cells))
        yield row


def _spaced(lines: list[Line], comments: set[int], first: int) -> Iterator[Row]:
    """Columns with spaces between them. In a short row, only the alignment tells which cell is blank."""
    check_size(sum(line.count(" ") for _, line in lines if len(line) > 100 * _GLANCE))
    rows = list(_counted(Row(n, _split(line, " ")) for n, line in lines))
    numeric = [n not in comments and _is_numeric(cells) for n, cells, _ in rows]
    runs = groupby(range(len(rows)), lambda i: numeric[i] and rows[i].line >= first)
    table = max((list(run) for is_table, run in runs if is_table), key=len, default=[])
    width = max((len(rows[i].cells) for i in table), default=0)
    spans = _spans([lines[i][1] for i in spread([i for i in table if len(rows[i].cells) == width], 1000)])
    for i, ((n, line), row) in enumerate(zip(lines, rows, strict=True)):
        if not numeric[i] and (not table or i < table[0] or not any(map(is_value, row.cells))):
            yield Row(n, trimmed(_names(line[:_GLANCE], width, spans)))
        elif len(row.cells) >= width:
            yield row
        elif line.count(" ") == width - 1:
            yield Row(n, trimmed(line.split(" ")))
        else:
            check_size(width * len(table))
            yield Row(n, cells) if (cells := _aligned(line, spans)) else row._replace(mark=Mark.SHORT)


def _is_numeric(cells: list[str]) -> bool:
    leading = list(filter(is_value, cells[:4]))
    timed = leading and (leading[0] is cells[0] or ":" in leading[0])
    return 2 * len(leading) > len(cells[:4]) or bool(timed and holds_data(cells))


def _names(line: str, width: int, spans: list[Span]) -> list[str]:
    """The reading of a header that gives each column a name; failing that, the line is a title."""
    names = [name.strip('"') for name in _NAME.findall(line)]
    joined = _NAME.findall(re.sub(r"(?i)\bdate\s+(?=time\b)", "", line))
    readings = [names, re.split(r"\s{2,}|\t", line.strip()), line.split(" "), line.split(), joined]
    readings += [_aligned(line, spans), ["", *names]]
    return next((cells for cells in readings if len(cells) == width), [line])


def _spans(lines: list[str]) -> list[Span]:
    """Where the columns stand; empty if nothing shows that they are aligned."""
    columns = zip(*([word.span() for word in _WORD.finditer(line)] for line in lines), strict=False)
    spans = [(min(start for start, _ in column), max(end for _, end in column)) for column in columns]
    return spans if any(start > end + 1 for (_, end), (start, _) in pairwise(spans)) else []


def _aligned(line: str, spans: list[Span]) -> list[str]:
    """Empty unless each word stands in a column of its own."""
    cells = {}
    for word in _WORD.finditer(line):
        i = bisect.bisect_right(spans, word.start(), key=lambda span: span[1])
        if [start < word.end() for start, _ in spans[i : i + 2]] not in ([True], [True, False]) or i in cells:
            return []
        cells[i] = word[0]
    return trimmed([cells.get(i, "") for i in range(len(spans))])
