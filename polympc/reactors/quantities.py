"""Arithmetic on formulas with units.

A variable enters with its number in its declared unit. Terms that are added or compared are converted to one unit, and
a ratio of like things becomes a plain number. A bare number that is added has the other term's unit.

A level is a value whose number depends on where its scale has its zero: a temperature, or a pressure that says whether
it is gauge or absolute. The difference of two levels is none.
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
    levels: float = 0.0  # how many it sums: 1 for T, 0 for T - Tj, and NaN if that cannot be told
    shifted: Unit | None = None  # the scale, such as degC, from whose arbitrary zero it or a factor of it is counted
    moved: bool = False  # whether a variable in it was taken from its own zero to the formula's

    @classmethod
    def number(cls, value: float | ca.SX) -> "Term":
        return cls(ca.SX(value), PLAIN, bare=True)

    def __neg__(self) -> "Term":
        return replace(self, value=-self.value, levels=-self.levels)

    def __add__(self, other: "Term") -> "Term":
        if self.levels * other.levels > 0 and (self.value.is_constant() or other.value.is_constant()):
            if self.unit.fits("K"):
                raise InputError("a fixed temperature is added to another", "Write a difference in K, as in T + 5 K.")
            raise InputError(
                "a fixed pressure is added to another", "Write P + 2 bar; or P - 0 bara for an absolute P."
            )
        a, b = _aligned([self, other])
        is_share = a.unit.fits("-") and not a.unit.is_like("-")
        if is_share and any(term.bare and ca.fabs(term.value).is_one() for term in (a, b)):
            raise InputError(f"the 1 may be the whole, or 1 {a.unit.text}", f"Write 100 % or 1 {a.unit.text}.")
        total = math.nan if (a.bare and b.levels) or (b.bare and a.levels) else a.levels + b.levels
        return _combined(a.value + b.value, [a, b], total)

    def __sub__(self, other: "Term") -> "Term":
        return self + -other

    def __mul__(self, other: "Term") -> "Term":
        return self._product(other, 1, self.value * other.value)

    def __truediv__(self, other: "Term") -> "Term":
        if other.shifted and other.shifted.is_temperature:
            cause = f"this divides by a temperature in {other.shifted.text}"
            raise InputError(cause, "Make it absolute, as in (T + 273.15) for degC.")
        if other.value.is_zero():
            raise InputError("this divides by zero", "Correct the formula.")
        return self._product(other, -1, self.value / other.value)

    def __pow__(self, other: "Term") -> "Term":
        exponent = other.plain("an exponent")
        if not exponent.is_constant():
            known = self.unit.fits("-")
            return Term((self.plain("") if known else self.value) ** exponent, PLAIN if known else Unit())
        unit, levels = PLAIN.times(self.unit, float(exponent)), math.nan if self.levels else 0.0
        return replace(self, value=self.value**exponent, unit=unit, levels=levels)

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
            levels = term.levels * float(factor.value) ** power
            return replace(term, value=value, certain=False, levels=levels)
        if (shifted := self.shifted or other.shifted) and shifted.datum:
            cause = f"a pressure in {shifted.text} is a factor, and may be meant as gauge or as absolute"
            raise InputError(cause, "Write (P - 0 barg) for the first, or (P - 0 bara) for the second.")
        certain, levels = self.certain and other.certain and not self.bare, self.levels or other.levels
        found = Term(value, self.unit.times(other.unit, power), False, certain, levels and math.nan, shifted)
        return found._in(PLAIN) if found.unit.fits("-") else found


def chosen(choose: Callable[..., ca.SX], terms: Sequence[Term]) -> Term:
    """One of the terms, as `min` picks it."""
    terms = _comparable(terms)
    counts = {term.levels for term in terms if not term.bare} or {0.0}
    return _combined(choose(*(term.value for term in terms)), terms, counts.pop() if len(counts) == 1 else math.nan)


def compared(compare: Callable[[ca.SX, ca.SX], ca.SX], left: Term, right: Term) -> Term:
    """1 where it holds, and otherwise 0."""
    return Term(compare(*(term.value for term in _comparable([left, right]))), PLAIN)


def _comparable(terms: Sequence[Term]) -> list[Term]:
    scale = next((term.shifted for term in terms if math.isclose(term.levels, 1)), None)
    if scale and any(not (term.bare or term.levels) and term.unit.fits(str(scale.text)) for term in terms):
        raise InputError(f"a value in {scale.text} is compared with a difference", f"Give both in {scale.text}.")
    return _aligned(terms)


def _aligned(terms: Sequence[Term]) -> list[Term]:
    """In one unit, or all in an unknown one."""
    if any(term.bare for term in terms) and any(term.moved and math.isclose(term.levels, 1) for term in terms):
        raise InputError("the formula mixes scales, so that of a bare number is not clear", "Give the number a unit.")
    named = sorted((term for term in terms if not term.bare), key=lambda term: not term.levels)
    unit = named[0].unit if named else PLAIN
    for term in named:
        if unit.text and term.unit.text and not unit.fits(term.unit.text) and term.certain and named[0].certain:
            cause = f"the units do not agree: one term is in {unit.text}, and another in {term.unit.text}"
            raise InputError(cause.replace(" in -", " a plain number"), "Correct the formula, or the units declared.")
    if not all(term.unit.text and unit.fits(term.unit.text) for term in named):
        return [replace(term, unit=Unit()) for term in terms]
    return [replace(term, unit=unit) if term.bare else term._in(unit) for term in terms]


def _combined(value: ca.SX, terms: Sequence[Term], levels: float) -> Term:
    bare, certain = all(term.bare for term in terms), any(term.certain and not term.bare for term in terms)
    shifted = next((term.shifted for term in terms if term.shifted), None) if abs(levels) > 1e-9 else None
    return Term(value, terms[0].unit, bare, certain or bare, levels, shifted, any(term.moved for term in terms))
