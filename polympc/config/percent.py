"""A change written as a signed percentage, such as -20 %."""

import re
from typing import Any

from polympc.config.document import Entry
from polympc.config.units import Unit, normalized, split


def is_percent(value: Any) -> bool:
    """Not so 5 wt%, which is an amount."""
    return isinstance(value, str) and bool(re.fullmatch(r"[-+\d.,eE\s]+%", normalized(value)))


def is_relative(noise: Any, unit: Unit) -> bool:
    """Whether a sensor's noise is a share of its reading. For a temperature, that would depend on the scale."""
    return is_percent(noise) and "%" not in (unit.text or "") and not unit.is_temperature


def refuse_as_value(entry: Entry, unit: Unit) -> None:
    """For an entry that is no change. A percentage is then a value only of a variable that is declared in %."""
    if is_percent(entry.value) and unit.text != "%":
        raise entry.error(f"{entry.value} has no sign", "Write a change as +20 % or -20 %, or give the value.")


def factor(value: Any) -> float | None:
    """What it multiplies by; None if the value is something else."""
    if not (is_percent(value) and (text := normalized(value))[0] in "+-"):
        return None
    return 1 + split(text[0] + text[1:].strip())[0] / 100
