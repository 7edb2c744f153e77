"""What one cell may hold, and how a column of them becomes numbers."""

import math
import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from polympc.config.errors import InputError, shown

MONTHS = {  # English, German, French, Spanish, Italian and Dutch, by their first letters
    start: number
    for number, starts in enumerate(
        ["jan ene gen", "feb fév", "mar mär mrz mrt", "apr avr abr", "may mai mag mei", "jun juin giu", "jul juil lug",
         "aug aoû ago", "sep set", "oct okt ott", "nov", "dec dez déc dic"], 1)
    for start in starts.split()
}  # fmt: skip
_STANDARD = {"WET": 0, "CET": 1, "MEZ": 1, "EET": 2, "AEST": 10, "NZST": 12}
_SUMMER = {"BST": 1, "WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3, "AEDT": 11, "NZDT": 13}
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, **_STANDARD, **_SUMMER} | {
    f"{zone}{season}T": hours + (season == "D")
    for zone, hours in {"E": -5, "C": -6, "M": -7, "P": -8}.items()
    for season in "SD"
}

_MONTH = rf"(?i:{'|'.join(MONTHS)})[^\W\d_]{{0,6}}\.?"
WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )"
DATE = (
    rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?\.?[-/ ]?{_MONTH}[-/ ]?\d{{2,4}}|{_MONTH}[-/ ]\d\d?,?[-/ ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
CLOCK = (
    r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+|:\d{3})?(?: ?([AaPp])\.?[Mm]\.?)?"
    rf"(?: ?((?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|{'|'.join(ZONES)}))?"
)
BEFORE_CLOCK = r"(?:[T_-]|,? +)"
STAMP = rf"(?:{DATE}){BEFORE_CLOCK}{CLOCK}"
# -0:01:30, or 1 day, 2:00:00
DURATION = r"([-+])?(?:(\d{1,5})( days?,? \+?|d ?|\.))?(\d{1,9}:\d\d(?::\d\d)?(?:[.,]\d+)?)"
YEAR_LAST = rf"{WEEKDAY}({_MONTH}) +(\d\d?) (\d\d:.{{5,16}}) (\d{{4}})"  # Thu Mar 14 08:00:00 CET 2024

_UNIT = r" ?(%|°[CF]|deg[CF]|K|s|min|h)"
_DIGITS = r"(?:[-+] *)?[.,]?\d[\d.,]*(?:[ ']\d{3}(?!\d)[\d.,]*)*(?:[eEdD][-+]?\d+)?"
BEYOND = r"(?:[<>]=?|[≤≥]) ?"
_LIMIT = r"(?:l?lo[dq]|[mr]?dl|[md]ql|l[dq]|nwg|(?:the )?(?:detection |quantification )?limit(?: of \w+)?)"
_UNDETECTED = re.compile(
    rf"(?i)n[./]? ?[dn]\.?(?<!nn)|b\.?d\.?l?\.?|b[lq][lqd]|bloq|(?:not |non-?|un)detect\w*|(?:<=? ?|≤ ?|below ){_LIMIT}"
)
_CENSORED = re.compile(rf"({BEYOND})({_DIGITS}(?:{_UNIT})?)")
_VALUE = re.compile(rf"(?:{BEYOND})?{_DIGITS}(?:{_UNIT})?|{WEEKDAY}?(?:{STAMP}|{DATE})|{CLOCK}|{DURATION}|{YEAR_LAST}")
_BLANKS = frozenset(["", "-", "--", "---", "nan", "na", "n/a", "#n/a", "<na>", "null", "(null)", "none"])
_FAULT = re.compile(  # of spreadsheets, historians and loggers
    r"(?i)#[\w/¡¿ ]+[!?]|#n[/.]?[vbd]|#{3,}|err:\d+"
    r"|bad\b.*|i/o timeout|comm fail|no data|shutdown|pt created|calc failed|scan off|intf shut|configure|arc off-line"
    r"|out of serv\w*|not connect\w*|no result|no sample|\[-\d+\] .*|invalid|error|failed|unavailable"
    r"|[-+]?(?:over|under) ?(?:range|flow|load)?|burn ?out|open ?t/?c|[+*?]{3,}|(?:- ?){4,}|[-+]?9\.90*e\+?0?37"
)
IF_BELOW = "If the table ends above this line, give its `last_line`."
_OTHER = {".": ",", ",": "."}


class Side(IntEnum):
    """On which side of its number the true value of a reading lies."""

    UNDETECTED = -2  # below a limit that the cell does not give
    BELOW = -1
    AT = 0
    ABOVE = 1


class Number(str):
    """A cell whose value is known, as in a workbook. Its text is only for show."""

    __slots__ = ("value",)
    value: float

    def __new__(cls, value: float) -> "Number":
        cell = super().__new__(cls, repr(float(value)).removesuffix(".0"))
        cell.value = value
        return cell


class CellError(InputError):
    """For the table to place."""

    def __init__(self, row: int, cause: str, hint: str) -> None:
        super().__init__(cause, hint)
        self.row = row


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_fault(cell: str) -> bool:
    """What a spreadsheet, a historian or a logger writes in place of a reading."""
    return bool(_FAULT.fullmatch(cell))


def uncensored(cell: str) -> tuple[str, Side]:
    """`<0.01` as its limit and its side, and `n.d.` as a blank."""
    if found := _CENSORED.fullmatch(cell):
        return found[2], Side.BELOW if found[1][0] in "<≤" else Side.ABOVE
    return ("", Side.UNDETECTED) if _UNDETECTED.fullmatch(cell) else (cell, Side.AT)


def is_word(cell: str) -> bool:
    return not (is_blank(cell) or is_value(cell) or is_fault(cell) or _UNDETECTED.fullmatch(cell))


def holds_data(cells: Sequence[str]) -> bool:
    values = filter(is_value, cells)
    return bool(next(values, "") and next(values, ""))


def first_filled(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if not is_blank(cell)), "")


def without_unit(cells: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """A column such as `50 %`, `60 %` as its numbers and its unit."""
    found = re.fullmatch(_DIGITS + _UNIT, first_filled(cells))
    if not found or not all(cell.endswith(found[1]) or is_blank(cell) for cell in cells):
        return cells, None
    return [cell.removesuffix(found[1]).rstrip() for cell in cells], found[1]


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell shows beyond doubt to be decimal."""
    text = "\n".join(cell for cell in cells if not isinstance(cell, Number))
    return {
        mark
        for mark, other in _OTHER.items()
        if (mark in text and re.search(rf"(?m)^(?!{_doubtful(mark)}$)[-+]?[\d{other} ']*[{mark}]\d+(?:[eE].*)?$", text))
        or (other in text and re.search(rf"(?m)^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}$", text))
    }


def numbers(cells: Sequence[str], decimal: str | None, elsewhere: set[str]) -> np.ndarray:
    """NaN for a blank. Without a `decimal` mark, the column's cells decide, and then the marks used `elsewhere`."""
    if Number not in map(type, cells):
        return _parsed(cells, decimal, elsewhere)
    typed = _parsed(["" if isinstance(cell, Number) else cell for cell in cells], decimal, elsewhere)
    return np.array([getattr(cell, "value", value) for cell, value in zip(cells, typed, strict=True)], float)


def _parsed(cells: Sequence[str], decimal: str | None, elsewhere: set[str]) -> np.ndarray:
    text = "".join(cells)
    has_commas = "," in text
    if decimal is None and (has_commas or elsewhere == {","}):
        decimal = _decimal_mark(cells, elsewhere)
    if not has_commas and decimal != "," and "_" not in text:  # Python would read 1_2 as 12
        try:
            values = np.array([cell or "nan" for cell in cells], float)
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass  # the slow way knows more forms, and names the cell
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{_OTHER.get(decimal or '', '')} ']\d{{3}})+([{decimal or '.,'}]\d*)?")

    def number(row: int, cell: str) -> float:
        plain = cell[0] + cell[1:].lstrip() if cell.startswith(("+", "-")) else cell  # loggers pad after the sign
        if grouped.fullmatch(plain):
            plain = re.sub(rf"[^-+\d{decimal or '.,'}]", "", plain)
        try:
            value = float(plain.replace(",", ".").replace("D", "e"))
        except ValueError:
            value = np.nan
        if (math.isfinite(value) and "_" not in cell) or is_blank(cell):
            return value
        raise CellError(row, f"{shown(cell)} is not a number", f"Correct the cell, or empty it. {IF_BELOW}")

    return np.array([number(row, cell) for row, cell in enumerate(cells)])


def _decimal_mark(cells: Sequence[str], elsewhere: set[str]) -> str | None:
    """None where the column has both, but no cell is in doubt."""
    own, pattern = decimal_marks(cells), re.compile(_doubtful(".,"))
    row = next((row for row, cell in enumerate(cells) if pattern.fullmatch(cell)), None)
    if len(own) == 1 or row is None:
        return own.pop() if len(own) == 1 else None
    mark = cells[row][-4]
    if not own and (elsewhere == {mark} or elsewhere == {"."}):
        return next(iter(elsewhere))
    cause = f"the {'comma' if mark == ',' else 'point'} in {cells[row]} may mark decimals or thousands"
    raise CellError(row, cause, 'Say which mark is the decimal one: add `decimal: ","` or `decimal: "."`.')


def _doubtful(marks: str) -> str:
    return rf"(?:[-+] *)?[1-9]\d{{0,2}}[{marks}]\d{{3}}"
