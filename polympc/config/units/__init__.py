"""Quantities such as `70 degC`, converted once, on the way in, to a variable's declared unit."""

from polympc.config.units.notation import normalized
from polympc.config.units.scale import is_unit, parse_unit
from polympc.config.units.unit import Unit, split

__all__ = ["Unit", "is_unit", "normalized", "parse_unit", "split"]
