"""A variable's declared unit, which reads and writes that variable's quantities."""

import math
import re
from dataclasses import dataclass
from typing import Any

import pint

from polympc.config.errors import InputError, shown
from polympc.config.units.notation import normalized, written
from polympc.config.units.scale import Scale, parse_unit, readings

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_USUALLY_MEANT = {"C": "degC", "c": "degC", "F": "degF", "R": "degR", "k": "K", "m": "min", "H": "h", "S": "s"}


@dataclass(frozen=True)
class Unit:
    """The unit in which a variable is declared; `text` is None where the model does not say."""

    text: str | None = None
    strict: bool = False  # refuse a bare temperature or time, which people mean in different units
    declared_by: str = "reactor.units"

    def read(self, value: Any, *, difference: bool = False) -> float:
        """`value` in this unit. As a `difference`, 1 degC is 1 K."""
        number, given = split(value)
        if given:
            return self.convert(number, given, difference=difference)
        if self.strict and self.is_temperature and not difference:
            raise InputError(f"the temperature {number:g} has no unit", f"Write {number:g} degC or {number:g} K.")
        if self.strict and self.is_time and number:
            raise InputError(f"the time {number:g} has no unit", f"Write {number:g} s, {number:g} min or {number:g} h.")
        return number

    def write(self, number: float) -> float | str:
        """The form of `number` that `read` gives back exactly."""
        number = float(number)
        return number if self.text in (None, "", "-", "1") else f"{number!r}".removesuffix(".0") + f" {self.text}"

    def rounded(self, number: float) -> float | str:
        """As `write` gives it, but short enough for a message."""
        return self.write(float(f"{number:.6g}"))

    def convert(self, number: Any, given: str, *, difference: bool = False) -> Any:
        """A number or array in the unit `given`, in this unit."""
        if self.text is None:
            hint = f"Give a bare number, or declare the model's unit in {self.declared_by}."
            raise InputError(f"the unit {given!r} cannot be converted, as the model's own unit is not known", hint)
        if given == self.text:
            return number
        if not (scales := self._scales(given)):
            raise self._wrong_dimension(given)
        try:
            return scales[0].convert(number, scales[1], difference=difference)
        except InputError as error:
            raise InputError(f"{given} does not convert to {self.text}: {error.cause}", error.hint) from None
        except (pint.PintError, ArithmeticError):
            raise InputError(f"{given} does not convert to {self.text}", f"Give the value in {self.text}.") from None

    def fits(self, given: str) -> bool:
        """Whether `given` is a unit of the same dimension."""
        try:
            return self.text is not None and self._scales(given) is not None
        except InputError:
            return False

    def is_like(self, given: str) -> bool:
        """Whether `given` is this unit, however it is spelled."""
        try:
            return math.isclose(self.convert(1.0, given), 1)
        except InputError:
            return False

    def meant_by(self, given: str) -> str:
        """A header's unit as pint spells it: over a column of temperatures, C is no coulomb."""
        meant = _USUALLY_MEANT.get(given, given)
        return meant if given != "m" and not self.fits(given) and self.fits(meant) else given

    def per(self, time: "Unit") -> "Unit":
        if self.text is None or time.text is None:
            return Unit(declared_by="reactor.units and reactor.time_unit")
        plain = self.text in ("", "-", "1")
        return Unit(f"1/{time.text}" if plain else f"({self.text})/{time.text}")

    def times(self, other: "Unit", power: float = 1.0) -> "Unit":
        """This unit times a power of another. A temperature counts as a difference."""
        if self.text is None or other.text is None:
            return Unit()
        try:
            parse_unit(text := written(parse_unit(self.text).times(parse_unit(other.text), power).words))
        except ValueError:
            return Unit()
        return Unit(text)

    @property
    def is_temperature(self) -> bool:
        """An absolute one: a deviation is declared as delta_degC."""
        return self._has_dimension("[temperature]") and "delta" not in str(parse_unit(str(self.text)).size)

    @property
    def is_time(self) -> bool:
        return self._has_dimension("[time]")

    @property
    def datum(self) -> str | None:
        """Of a pressure that states it: gauge, absolute or differential."""
        return parse_unit(self.text).datum if self.text else None

    def _has_dimension(self, dimension: str) -> bool:
        return self.text is not None and parse_unit(self.text).dimension == dimension

    def _scales(self, given: str) -> tuple[Scale, Scale] | None:
        """The likeliest readings of `given` and of this unit that have one dimension."""
        pairs = ((source, target) for target in readings(str(self.text)) for source in readings(given))
        return next((pair for pair in pairs if pair[0].dimension == pair[1].dimension), None)

    def _wrong_dimension(self, given: str) -> InputError:
        source, target = parse_unit(given), parse_unit(str(self.text))
        hint = f"Use a unit that converts to {self.text or 'a plain number'}."
        if (meant := _USUALLY_MEANT.get(given)) and self.fits(meant):
            hint = f"Did you mean {meant}?"
        elif source.counts_gas or target.counts_gas:
            hint += " A normal or standard volume is an amount of gas, whatever its real volume or its mass."
        elif given == "N" and self.fits("mol/L"):
            hint += " N is a newton; divide a normality by the valence."
        kinds = f"is {source.dimension}, where {target.dimension} is needed"
        return InputError(f"the unit {given!r} has the wrong dimension: it {kinds}", hint)


def split(value: Any) -> tuple[float, str]:
    """A quantity's number, which is finite, and the text of its unit."""
    text = normalized(value) if isinstance(value, str) else ""
    found = _QUANTITY.fullmatch(text)
    if found and re.match(r",\d", found[2]):
        raise InputError(f"{shown(value)} has a comma in its number", "Use a decimal point, and no separators.")
    if not found and (isinstance(value, bool) or not isinstance(value, int | float)):
        raise InputError(f"{shown(value)} is not a number", "Write a number, with its unit if it has one.")
    number = float(found[1]) if found else float(value) if abs(value) < 1e308 else math.inf
    if not math.isfinite(number):
        raise InputError(f"{shown(value)} is not a finite number", "Give a finite value, or leave the key out.")
    return number, found[2] if found else ""
