"""Arithmetic on formulas with units.

A variable enters with its number in its declared unit. Terms that are added or compared are converted to one unit, and
a ratio of like things becomes a plain number. A bare number that is added has the other term's unit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import casadi as ca

from polympc.config.errors import InputError
from polympc.config.units import Unit

PLAIN = Unit("-")


@dataclass(frozen=True)
class Term:
    value: ca.SX
    unit: Unit  # in which a difference of two values is; it has no text if it cannot be told
    bare: bool = False  # a number that was written without a unit
    certain: bool = True  # False after a bare factor, which may stand for a constant with a unit, as in 5000 / T
    temperatures: float = 0.0  # how many absolute ones it sums: 1 for T, 0 for T - Tj, and NaN if that cannot be told

    @classmethod
    def number(cls, value: float | ca.SX) -> "Term":
        return cls(ca.SX(value), PLAIN, bare=True)

    def __neg__(self) -> "Term":
        return replace(self, value=-self.value, temperatures=-self.temperatures)

    def __add__(self, other: "Term") -> "Term":
        if self.temperatures * other.temperatures > 0 and (self.value.is_constant() or other.value.is_constant()):
            raise InputError("a fixed temperature is added to another", "Write a difference in K, as in T + 5 K.")
        a, b = _aligned([self, other])
        total = (
            math.nan if (a.bare and b.temperatures) or (b.bare and a.temperatures) else a.temperatures + b.temperatures
        )
        return _combined(a.value + b.value, [a, b], total)

    def __sub__(self, other: "Term") -> "Term":
        return self + -other

    def __mul__(self, other: "Term") -> "Term":
        return self._product(other, 1, self.value * other.value)

    def __truediv__(self, other: "Term") -> "Term":
        if other.value.is_zero():
            raise InputError("this divides by zero", "Correct the formula.")
        return self._product(other, -1, self.value / other.value)

    def __pow__(self, other: "Term") -> "Term":
        exponent = other.plain("an exponent")
        if not exponent.is_constant():
            known = self.unit.fits("-")
            return Term((self.plain("") if known else self.value) ** exponent, PLAIN if known else Unit())
        unit, temperatures = PLAIN.times(self.unit, float(exponent)), math.nan if self.temperatures else 0.0
        return replace(self, value=self.value**exponent, unit=unit, temperatures=temperatures)

    def plain(self, role: str) -> ca.SX:
        """Its value as a plain number, which its `role` calls for."""
        if self.unit.fits("-"):
            return self._in(PLAIN).value
        if self.unit.text and self.certain:
            raise InputError(f"{role} must be a plain number, but is in {self.unit.text}", "Divide it by a like value.")
        return self.value

    def _in(self, unit: Unit) -> "Term":
        factor = unit.convert(1.0, str(self.unit.text), difference=True)
        return replace(self, value=self.value if math.isclose(factor, 1) else factor * self.value, unit=unit)

    def _product(self, other: "Term", power: int, value: ca.SX) -> "Term":
        if self.bare and other.bare:
            return Term.number(value)
        if other.bare or (self.bare and power > 0):
            factor, term = (other, self) if other.bare else (self, other)
            temperatures = term.temperatures * float(factor.value) ** power
            return replace(term, value=value, certain=False, temperatures=temperatures)
        certain, temperatures = self.certain and other.certain, self.temperatures or other.temperatures
        found = Term(
            value, self.unit.times(other.unit, power), False, certain and not self.bare, temperatures and math.nan
        )
        return found._in(PLAIN) if found.unit.fits("-") else found


def chosen(choose: Callable[..., ca.SX], terms: Sequence[Term]) -> Term:
    """One of the terms, as `min` picks it."""
    terms = _aligned(terms)
    counts = {term.temperatures for term in terms if not term.bare} or {0.0}
    return _combined(choose(*(term.value for term in terms)), terms, counts.pop() if len(counts) == 1 else math.nan)


def compared(compare: Callable[[ca.SX, ca.SX], ca.SX], left: Term, right: Term) -> Term:
    """1 where it holds, and otherwise 0."""
    return Term(compare(*(term.value for term in _aligned([left, right]))), PLAIN)


def _aligned(terms: Sequence[Term]) -> list[Term]:
    """In one unit, or all in an unknown one."""
    named = sorted((term for term in terms if not term.bare), key=lambda term: not term.temperatures)
    unit = named[0].unit if named else PLAIN
    for term in named:
        if unit.text and term.unit.text and not unit.fits(term.unit.text) and term.certain and named[0].certain:
            cause = f"the units do not agree: one term is in {unit.text}, and another in {term.unit.text}"
            raise InputError(cause.replace(" in -", " a plain number"), "Correct the formula, or the units declared.")
    if not all(term.unit.text and unit.fits(term.unit.text) for term in named):
        return [replace(term, unit=Unit()) for term in terms]
    return [replace(term, unit=unit) if term.bare else term._in(unit) for term in terms]


def _combined(value: ca.SX, terms: Sequence[Term], temperatures: float) -> Term:
    bare, certain = all(term.bare for term in terms), any(term.certain and not term.bare for term in terms)
    return Term(value, terms[0].unit, bare, certain or bare, temperatures)
