"""The zeros from which one formula counts its temperatures and its pressures.

They are those of its variables. Where these differ, or a temperature is written in kelvin, they are the absolute ones.
"""

import math
from dataclasses import dataclass

import casadi as ca

from polympc.config.errors import InputError
from polympc.config.units import Unit
from polympc.reactors.quantities import PLAIN, Term

_KELVIN, _ATMOSPHERE = Unit("K"), Unit("atm")
_COLDEST = 100  # K; a smaller number in kelvin is a difference


@dataclass(frozen=True)
class Zeros:
    temperature: Unit
    pressure: Unit | None  # None where no variable says whether it is gauge or absolute

    @classmethod
    def of(cls, variables: list[Unit], constants: list[tuple[float, Unit]]) -> "Zeros":
        temperatures = [unit for unit in variables if unit.is_temperature]
        temperatures += [_KELVIN for number, unit in constants if _is_absolute(unit) and number >= _COLDEST]
        alike = temperatures and all(temperatures[0].is_like(str(unit.text)) for unit in temperatures)
        pressures = {unit.datum: unit for unit in reversed(variables) if unit.fits("Pa")}
        if "gauge" in pressures and None in pressures:
            cause = f"beside a gauge pressure, one in {pressures[None].text} may be absolute, gauge or a difference"
            raise InputError(cause, "Declare it as bara, barg or bard, or the like.")
        return cls(temperatures[0] if alike else _KELVIN, pressures.get("absolute") or pressures.get("gauge"))

    def variable(self, value: ca.SX, unit: Unit) -> Term:
        if unit.is_temperature:
            return _level(value, unit, self.temperature)
        if unit.datum in ("gauge", "absolute"):
            return _level(value, unit, self.pressure or PLAIN.times(unit))
        return Term(value, unit)

    def constant(self, number: float, unit: Unit) -> Term:
        if _is_absolute(unit) and number < _COLDEST:
            return Term(ca.SX(number), unit)
        if self.pressure and unit.fits("Pa") and not unit.datum:
            atmospheres = _ATMOSPHERE.convert(number, str(unit.text))
            if math.isclose(atmospheres, 1, rel_tol=0.01):  # P + 1.013 bar is an attempt to change the zero
                return _level(ca.SX(atmospheres), _ATMOSPHERE, self.pressure)
        return self.variable(ca.SX(number), unit)

    def result(self, term: Term) -> tuple[ca.SX, Unit]:
        """The whole formula's value with its unit, which for a level is that of its scale."""
        is_level, is_difference = math.isclose(term.levels, 1), abs(term.levels) < 1e-9
        if term.bare:
            return term.value, Unit()
        if term.unit.fits("K"):
            if is_difference:
                return _KELVIN.convert(1.0, str(term.unit.text), difference=True) * term.value, Unit("delta_degC")
            return term.value, self.temperature if is_level else Unit()
        if self.pressure and term.unit.fits("Pa"):
            if is_level:
                return self.pressure.convert(1.0, str(term.unit.text), difference=True) * term.value, self.pressure
            if is_shifted(self.pressure) and not is_difference:
                return term.value, Unit()
        return term.value, term.unit


def is_shifted(unit: Unit) -> bool:
    """Whether its zero is not the absolute one, as with degC and barg."""
    return unit.datum == "gauge" or (unit.is_temperature and not _is_absolute(unit))


def _is_absolute(unit: Unit) -> bool:
    return unit.is_temperature and _KELVIN.convert(0.0, str(unit.text)) == 0


def _level(value: ca.SX, unit: Unit, scale: Unit) -> Term:
    size, zero = scale.convert(1.0, str(unit.text), difference=True), scale.convert(0.0, str(unit.text))
    shifted, moved = scale if is_shifted(scale) else None, bool(zero) and not value.is_constant()
    return Term(size * value + zero, PLAIN.times(scale), levels=1.0, shifted=shifted, moved=moved)
