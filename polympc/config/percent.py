"""A change written as a signed percentage, such as -20 %."""

import re
from typing import Any

from polympc.config.units import normalized, split


def is_percent(value: Any) -> bool:
    """Not so 5 wt%, which is an amount."""
    return isinstance(value, str) and bool(re.fullmatch(r"[-+\d.,eE\s]+%", normalized(value)))


def factor(value: Any) -> float | None:
    """What it multiplies by; None if the value is something else."""
    if not (is_percent(value) and (text := normalized(value))[0] in "+-"):
        return None
    return 1 + split(text[0] + text[1:].strip())[0] / 100
