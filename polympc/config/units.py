"""Quantities such as `70 degC`, converted once, on the way in, to a variable's declared unit."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import pint

from polympc.config.errors import InputError, shown

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_EXPONENT = re.compile(r"(\^|\*\*)\s*(-?\d{1,2}(\.\d+)?|\(-?\d{1,2}([./]\d+)?\))(?![\d.]|\s*(\^|\*\*))")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00ba": "°", "\u02da": "°", "\u200b": None, "·": "*"})
_WORDS = ("sec", "secs", "seconds", "min", "mins", "minutes", "hr", "hrs", "hours", "days", "celsius", "kelvin")
_USUALLY_MEANT = {"C": "degC", "c": "degC", "F": "degF", "k": "K", "m": "min", "H": "h", "S": "s"}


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
        source, target = parse_unit(given), parse_unit(self.text)
        if source.dimensionality != target.dimensionality:
            meant = _USUALLY_MEANT.get(given)
            fits = meant and self.fits(meant)
            hint = f"Did you mean {meant}?" if fits else f"Use a unit that converts to {self.text or 'a plain number'}."
            kinds = f"is {source.dimensionality}, where {target.dimensionality} is needed"
            raise InputError(f"the unit {given!r} has the wrong dimension: it {kinds}", hint)
        if difference:
            source, target = _step_of(source), _step_of(target)
        try:
            return _registry().Quantity(number, source).m_as(target)
        except (pint.PintError, OverflowError):
            raise InputError(f"{given} does not convert to {self.text}", f"Give the value in {self.text}.") from None

    def fits(self, given: str) -> bool:
        """Whether `given` is a unit of the same dimension."""
        try:
            return self.text is not None and parse_unit(given).dimensionality == parse_unit(self.text).dimensionality
        except InputError:
            return False

    def is_like(self, given: str) -> bool:
        """Whether `given` is this unit, however it is spelled."""
        return given == self.text or (self.fits(given) and math.isclose(self.convert(1.0, given), 1))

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
        first, second = (_step_of(parse_unit(unit.text or "")) for unit in (self, other))
        text = f"{first * second**power:~C}".replace("Δ°C", "K").replace("Δ°F", "degR").replace("**", "^")
        try:
            parse_unit(text := re.sub(r"\bl\b", "L", text) or "-")
        except InputError:
            return Unit()
        return Unit(text)

    @property
    def is_temperature(self) -> bool:
        """An absolute one: a deviation is declared as delta_degC."""
        return bool(self.text and parse_unit(self.text).dimensionality == "[temperature]" and "delta" not in self.text)

    @property
    def is_time(self) -> bool:
        return self.text is not None and parse_unit(self.text).dimensionality == "[time]"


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


def normalized(text: str) -> str:
    """Typographic minus signs, degree signs, superscripts and spaces as their plain forms."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text.translate(_LOOKALIKES))
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).strip()


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> pint.Unit:
    plain = re.sub(r"(?i)(?:°|deg(?:rees?)?)\s*([CF])\b", lambda m: "deg" + m[1].upper(), normalized(text))
    plain = plain.lower() if plain.lower() in _WORDS else plain
    plain = re.sub(r"(?<=[A-Za-z])(-?\d)\b(?!\w)", r"^\1", plain)  # m3, s-1
    plain = {"-": "", "1": "", "fraction": ""}.get(plain, "1" + plain if plain.startswith("/") else plain)
    # pint evaluates arithmetic, so a tower of powers would never return.
    if len(plain) <= 100 and not re.search(r"\^|\*\*|[02-9]", _EXPONENT.sub("", plain).replace("H2O", "")):
        try:
            return _registry().parse_units(plain)
        except Exception:  # its parser fails in many ways
            pass
    raise InputError(f"{shown(text)} is not a known unit", "Write units like degC, K, s, min, h, kW, mol/L or 1/s.")


def _step_of(unit: pint.Unit) -> Any:
    """The unit of a difference between two values in `unit`."""
    return (_registry().Quantity(1.0, unit) - _registry().Quantity(0.0, unit)).units


@functools.cache
def _registry() -> pint.UnitRegistry:
    return pint.UnitRegistry()
