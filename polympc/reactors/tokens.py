"""A formula's text as names, signs and numbers. A number and the unit that follows it are one token."""

import re
from collections.abc import Collection

from polympc.config.errors import InputError, shown
from polympc.config.units import is_unit, normalized

NUMBER, NAME = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", r"(?:[^\W\d]|°)\w*(?:\.[^\W\d]\w*)*(?:\[\d+\])?"

_PART = re.compile(rf"{NUMBER}|{NAME}|\*\*|<=|>=|\S")
_MOST_PARTS, _MOST_IN_A_UNIT = 1000, 20
_LIKELY_UNITS = "[dghlmsKL]|min"  # after a slash; models have variables of these names too


def tokens(text: str, names: Collection[str]) -> list[str]:
    parts, found, i = list(_PART.finditer(text := normalized(text))), [], 0
    if len(parts) > _MOST_PARTS:
        raise InputError(f"the formula passes the limit of {_MOST_PARTS} parts", "Split it into several.")
    while i < len(parts):
        ahead = parts[i + 1 : i + 1 + _MOST_IN_A_UNIT]
        last = i + (_unit_length(ahead, names) if re.fullmatch(NUMBER, parts[i][0]) else 0)
        found.append(text[parts[i].start() : parts[last].end()])
        i = last + 1
    return found


def _unit_length(parts: list[re.Match[str]], names: Collection[str]) -> int:
    """The longest run of these parts that is a unit. It ends before the first of the model's names."""
    words = [part[0] for part in parts]
    if not (words and re.fullmatch(f"{NAME}|[%/]", words[0])):
        return 0
    if words[0] in names and words[0] != "K":
        raise InputError(f"{words[0]} follows a number, as a unit would", f"Write * {words[0]} to multiply by it.")

    def text(count: int) -> str:
        return parts[0].string[parts[0].start() : parts[count - 1].end()]

    def is_taken(i: int) -> bool:
        return words[i] in names or words[i] == "pi" or words[i : i + 2] == ["min", "("]

    stop = next(filter(is_taken, range(1, len(words))), len(words))
    ends = (n for n in range(stop, 0, -1) if words[n - 1] != "1" or words[n - 2] in "-^**")  # not the 1 of K * 1 / T
    count = next((n for n in ends if is_unit(text(n))), 0)
    if not count and words[0] != "/":
        raise InputError(f"{shown(words[0])} is not a known unit", "Write units like degC, K, s, kW or mol/L.")
    if count + 1 == stop < len(words) and re.search(rf"\S/(?:{_LIKELY_UNITS})$", text(stop + 1)):
        cause = f"the {words[stop]} of {text(stop + 1)} may be a unit, or the model's own {words[stop]}"
        raise InputError(cause, "Spell the unit out, as in hour or liter; or put spaces around the / to divide.")
    return count
