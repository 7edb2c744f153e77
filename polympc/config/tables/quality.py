"""The columns in which a historian says whether a reading can be trusted.

OPC DA's code is a byte QQSSSSLL of quality, substatus and limit, under a maker's own bits; QQ is 11 for good. OPC UA's
has 32 bits, of which the top two are 00 for good. So 0 is bad in one and good in the other.
"""

import re
from dataclasses import dataclass

from polympc.config.errors import InputError
from polympc.config.tables import names
from polympc.config.tables.cells import is_blank, is_fault
from polympc.config.tables.table import DataTable

_NAME = re.compile(
    r"(?:opc(?:ua|da)?|data|is)?"
    r"(?P<kind>quality|qualität|qualité|qual\.?|integrity|validity|valid|good|questionable|status)"
    r"(?:code|detail|flags?|string)?$"
)
_GOOD = re.compile(r"(?<![a-z])(?:good|ok\b|valid|gut\b|normal|local.?override)|^g$")
_BAD = re.compile(r"(?<![a-z])(?:bad|uncertain|questionable|doubtful|schlecht|unsicher|not?.?(?:good|ok\b|valid))")
_TRUTH = {"1": True, "true": True, "yes": True, "wahr": True, "0": False, "false": False, "no": False, "falsch": False}
_DA_GOOD, _DA_OTHER = {0xC0, 0xD8}, {*range(0x04, 0x24, 4), 0x40, 0x44, 0x50, 0x54, 0x58}  # without the limit bits
_WINCC_GOOD = range(0x80, 0xDC)  # it uses the quality 10 too
_UA_UNCERTAIN = 0x4000_0000  # and above it, bad
_MOST_CODES = 10  # a column with more that follows no convention holds measurements


@dataclass(frozen=True)
class Quality:
    column: int
    of: int | None  # the column that it speaks of, or None for the whole row
    bad: set[str]  # its codes


def read_qualities(table: DataTable, tagged: bool) -> list[Quality]:
    """Columns of one name share a convention. Codes that follow none are refused, unless they may be no quality."""
    is_archive = tagged or bool(table.named(names.VALUE))
    loose = [names.loosely(name[:200]) for name in table.names]
    groups: dict[tuple[str, str], list[tuple[int, int | None]]] = {}
    for i, name in enumerate(loose):
        if found := _NAME.search(name):
            subject = name[: found.start()].rstrip(".:/")
            if not subject or (i and loose[i - 1].startswith(subject)):
                of = i - 1 if i and (subject or loose.count(name) > 1) else None
                groups.setdefault((found[0], found["kind"]), []).append((i, of))
    qualities, doubts, stated = [], [], table.settings.good is not None
    for (_, kind), columns in groups.items():
        codes = {cell for i, _ in columns for cell in set(table.columns[i]) if not is_blank(cell)}
        if (bad := _stated(table, codes) if stated else _known(kind, codes, is_archive)) is not None:
            qualities += [Quality(i, of, bad) for i, of in columns]
        elif 0 < len(codes) <= _MOST_CODES and not stated:
            numbered = None not in map(_code, codes)
            if (numbered and (tagged or kind != "status")) or (is_archive and kind != "status"):
                doubts.append((columns[0][0], sorted(codes)))
    if stated and not qualities:
        hint = "Check the codes in the column named quality, status or validity."
        raise InputError("no column of quality holds the codes of `good`", hint, file=table.file)
    if doubts and not any(own.bad or _code(table.first(own.column)) in _WINCC_GOOD for own in qualities):
        column, listed = doubts[0]
        cause = f"it is not clear which of the codes {', '.join(listed)} mean good quality"
        raise table.error(None, column, cause, f"List them, as in `good: [{listed[0]}]`.")
    return qualities


def _stated(table: DataTable, codes: set[str]) -> set[str] | None:
    good = table.settings.good if isinstance(table.settings.good, list) else [table.settings.good]
    wanted = {str(code).casefold() for code in good} | {int(code) for code in good if isinstance(code, int)}
    bad = {code for code in codes if not wanted & {code.casefold(), _code(code)}}
    return None if bad == codes else bad


def _known(kind: str, codes: set[str], is_archive: bool) -> set[str] | None:
    """The bad codes, if these follow a convention. Outside an archive, a status may be anything."""
    words, numbers = {code: code.casefold() for code in codes}, {code: _code(code) for code in codes}
    if kind in ("validity", "valid", "good", "questionable") and all(word in _TRUTH for word in words.values()):
        return {code for code, word in words.items() if _TRUTH[word] == (kind == "questionable")}
    if kind == "validity" and is_archive and "1" in codes:  # WinCC has other codes for its own events
        return codes - {"1"}
    if len(known := {code: number for code, number in numbers.items() if number is not None}) == len(codes):
        return _by_opc(known, kind, is_archive)
    bad = {code for code, word in words.items() if _BAD.search(word) or (is_archive and is_fault(code))}
    good = {
        code for code, word in words.items() if _GOOD.search(word) or word == "true" or numbers[code] in _WINCC_GOOD
    }
    if kind != "status" and good - bad:
        return codes - good | bad
    return bad if (bad and kind == "status") or good | bad == codes else None


def _by_opc(numbers: dict[str, int], kind: str, is_archive: bool) -> set[str] | None:
    def is_good_in_da(number: int) -> bool:
        return number >= 0 and (number & 0xFC in _DA_GOOD or number in _WINCC_GOOD)

    found, sure = set(numbers.values()), is_archive or kind != "status"
    defined = {number for number in found if number >= 0 and number & 0xFC in _DA_GOOD | _DA_OTHER}
    plausible = is_archive or all(number in defined or number in _WINCC_GOOD or number < 0x60 for number in found)
    if plausible and (any(map(is_good_in_da, defined | (found & {0x80}))) or (sure and found == defined)):
        return {code for code, number in numbers.items() if not is_good_in_da(number)}
    in_ua = all(number & 0xFFFF == 0 or (number & 0x400 and (sure or abs(number) > 0xFFFF)) for number in found)
    if in_ua and (found != {0} or kind == "status"):
        return {code for code, number in numbers.items() if not 0 <= number < _UA_UNCERTAIN}
    return None


def _code(cell: str) -> int | None:
    found = re.fullmatch(r"(-?\d{1,10})(?:[.,]0+)?|0[xX]([\da-fA-F]{1,8})", cell)
    return None if not found else int(found[1]) if found[1] else int(found[2], 16)
