"""The columns in which a historian says whether a reading can be trusted."""

import re
from collections import Counter
from dataclasses import dataclass

from polympc.config.errors import InputError
from polympc.config.tables import names
from polympc.config.tables.cells import is_blank, is_fault
from polympc.config.tables.table import DataTable

_NAME = re.compile(
    r"(?:opc|data|is)?(?P<kind>quality|qualität|qualité|qual\.?|integrity|validity|valid|good|questionable|status)"
    r"(?:code|detail|flags?|string)?$"
)
_GOOD, _BAD = re.compile(r"good|ok\b|valid|gut\b|normal"), re.compile(r"bad|uncertain|questionable|doubtful|schlecht")
_TRUTH = {"1": True, "true": True, "yes": True, "wahr": True, "0": False, "false": False, "no": False, "falsch": False}
_OPC_GOOD = range(128, 220)  # OPC DA's are from 192 on, and WinCC adds those below
_UA_UNCERTAIN = 0x4000_0000  # and above it, bad


@dataclass(frozen=True)
class Quality:
    column: int
    of: int | None  # the column that it speaks of, or None for the whole row
    bad: set[str]  # its codes
    note: str | None = None


def read_qualities(table: DataTable, tagged: bool) -> list[Quality]:
    """Outside a historian's archive, a status may be anything, so only codes that leave no doubt count."""
    is_archive = tagged or bool(table.named(names.VALUE))
    loose = [names.loosely(name[:200]) for name in table.names]
    found = {i: own for i, name in enumerate(loose) if (own := _NAME.search(name))}
    repeated = {name for name, count in Counter(loose[i] for i in found).items() if count > 1}
    qualities, doubtful = [], []
    for i, own in found.items():
        subject = loose[i][: own.start()].rstrip(".:/")
        if subject and not (i and loose[i - 1].startswith(subject)):
            continue
        of = i - 1 if i and (subject or loose[i] in repeated) else None
        codes = Counter(cell for cell in table.columns[i] if not is_blank(cell))
        bad = _stated(table, codes) if table.settings.good is not None else _known(own["kind"], set(codes), is_archive)
        if bad is not None:
            qualities.append(Quality(i, of, bad))
        elif (
            1 < len(codes) <= 10
            and (tagged or own["kind"] != "status")
            and all(_code(code) is not None for code in codes)
        ):
            doubtful.append((i, of, codes))
    if table.settings.good is not None and not qualities:
        hint = "Check the codes in the column named quality, status or validity."
        raise InputError("no column of quality holds the codes of `good`", hint, file=table.file)
    if not any(own.bad or loose[own.column].startswith("opc") for own in qualities):
        qualities += [(_guessed if is_archive else _unheeded)(table, *own) for own in doubtful]
    return qualities


def _stated(table: DataTable, codes: Counter[str]) -> set[str] | None:
    good = table.settings.good if isinstance(table.settings.good, list) else [table.settings.good]
    wanted = {str(code).casefold() for code in good} | {str(int(code)) for code in good if isinstance(code, bool)}
    bad = {code for code in codes if code.casefold() not in wanted}
    return None if len(bad) == len(codes) else bad


def _known(kind: str, codes: set[str], is_archive: bool) -> set[str] | None:
    """The bad codes, if these follow a convention."""
    words, numbers = {code: code.casefold() for code in codes}, {code: _code(code) for code in codes}
    if kind in ("validity", "valid", "good", "questionable") and all(word in _TRUTH for word in words.values()):
        return {code for code, word in words.items() if _TRUTH[word] == (kind == "questionable")}
    if kind == "validity" and is_archive and "1" in codes:  # WinCC has other codes for its own events
        return codes - {"1"}
    if None not in numbers.values():
        known = {code: number for code, number in numbers.items() if number is not None}
        if 192 in known.values() and (is_archive or all(n < 96 or n in _OPC_GOOD for n in known.values())):
            return {code for code, number in known.items() if number not in _OPC_GOOD}
        if is_archive and any(not 0 <= number < _UA_UNCERTAIN for number in known.values()):
            return {code for code, number in known.items() if not 0 <= number < _UA_UNCERTAIN}
        return None
    good = {code for code, word in words.items() if _GOOD.match(word) or numbers[code] in _OPC_GOOD}
    bad = {code for code, word in words.items() if _BAD.match(word) or (is_archive and is_fault(code))}
    if kind != "status" and is_archive:
        truths = {code for code, word in words.items() if _TRUTH.get(word) or word == "g"}
        return codes - good - truths if good or truths else bad or None
    return bad if (bad and is_archive) or good | bad == codes else None


def _guessed(table: DataTable, column: int, of: int | None, codes: Counter[str]) -> Quality:
    """Makers differ on whether 0 or 1 is good, but most readings are."""
    ((usual, count),) = codes.most_common(1)
    if 3 * count < 2 * codes.total():
        cause = f"it is not clear which of the codes {', '.join(sorted(codes)[:10])} mean good quality"
        raise table.error(None, column, cause, f"List them, as in `good: [{usual}]`.")
    note = f"In column {table.label(column)!r} of {table.name}, only the commonest code, {usual}, is taken as good"
    return Quality(column, of, set(codes) - {usual}, f"{note}; `good` lists others.")


def _unheeded(table: DataTable, column: int, of: int | None, codes: Counter[str]) -> Quality:
    note = f"Every row of {table.name} is read, whatever its {table.label(column)!r}"
    return Quality(column, of, set(), f"{note}. To keep only some, list their codes as `good`.")


def _code(cell: str) -> int | None:
    found = re.fullmatch(r"(-?\d{1,10})(?:[.,]0+)?|0[xX]([\da-fA-F]{1,8})", cell)
    return None if not found else int(found[1]) if found[1] else int(found[2], 16)
