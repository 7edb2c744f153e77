"""What a unit's text means, and how numbers pass from one such scale to another.

pint knows sizes and dimensions. A scale also knows what pint cannot: the zero of a pressure, what a fraction is a
share of, whether a rotation is counted in turns or in radians, and which words are in doubt.
"""

import functools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pint

from polympc.config.errors import InputError, shown
from polympc.config.units import notation
from polympc.config.units.vocabulary import BASES, DATUMS, DEFINITIONS, DOUBTS

_LONGEST = 100  # characters
_STEPS = {"degree_Celsius": "K", "kelvin": "K", "degree_Fahrenheit": "degR"}
_ABSOLUTE = ("Pa", "atm", "torr")  # in which nobody gives a gauge pressure without saying so
_TURNS = ("rev", "Hz", "kHz", "hertz")


@dataclass(frozen=True)
class Scale:
    words: tuple[tuple[str, float], ...]  # with their powers
    size: pint.Unit
    datum: str | None  # of a pressure that states it: one of DATUMS
    basis: str | None  # of a fraction that states it: one of BASES

    @classmethod
    def of(cls, powers: notation.Powers) -> "Scale":
        total: Counter[Any] = Counter()
        for word, power in powers:
            total.update({word: power})
        words = tuple((word, power) for word, power in total.items() if power and word not in (*DATUMS, *BASES))
        size = _size("*".join(f"{_stand_in(word)}**{power:.12g}" for word, power in words))
        is_pressure = size.dimensionality == _size("Pa").dimensionality  # and no rate of one, say
        datum = next((datum for datum in DATUMS if datum in total and is_pressure), None)
        return cls(words, size, datum, next((basis for basis in BASES if _has_basis(powers, basis)), None))

    @property
    def dimension(self) -> Any:
        return self.size.dimensionality

    @property
    def counts_gas(self) -> bool:
        """Whether it holds a normal or a standard volume."""
        return any(_stand_in(word) == "normal_gas" for word, _ in self.words)

    def times(self, other: "Scale", power: float) -> "Scale":
        """Of their differences, so that a degree Celsius is a kelvin."""
        words = [*self.words, *((word, own * power) for word, own in other.words)]
        return Scale.of([(_STEPS.get(str(_size(_stand_in(w))).removeprefix("delta_"), w), own) for w, own in words])

    def convert(self, number: Any, target: "Scale", *, difference: bool) -> Any:
        """To a scale of the same dimension. What could be meant in two ways is refused."""
        self._check_words(target)
        if self.basis and target.basis and self.basis != target.basis:
            cause = f"one is a share {self.basis}, and the other {target.basis}".replace("_", " ")
            raise InputError(cause, "Convert it with the composition.")
        if (self._has_angle and target._is_share) or (target._has_angle and self._is_share):
            raise InputError("one is an angle, and the other a share", "Convert it with the full travel.")
        ends = (_step_of(self.size), _step_of(target.size)) if difference else (self.size, target.size)
        value = _registry().Quantity(number, ends[0]).m_as(ends[1])
        if turns := self._turns_as_radians(target) - target._turns_as_radians(self):
            value = value * math.tau**turns
        if not difference and (atmospheres := self._atmospheres_to(target)):
            value = value + _registry().Quantity(atmospheres, "atm").m_as(target.size)
        return value

    def _check_words(self, target: "Scale") -> None:
        for word, _ in set(self.words) ^ set(target.words):
            if word in DOUBTS:
                raise InputError(DOUBTS[word].cause, DOUBTS[word].hint)

    def _atmospheres_to(self, target: "Scale") -> int:
        """What a change of the zero adds. A model's pressure is absolute unless it says otherwise."""
        datums = self.datum, target.datum
        if datums == (None, "gauge") and self.words[0][0] not in _ABSOLUTE:
            raise InputError("it may be a gauge or an absolute pressure", "Say which, as in barg, bara, psig or psia.")
        if "gauge" in datums and "differential" in datums:
            raise InputError("one is a gauge pressure, and the other a difference", "Correct one of the units.")
        return (self.datum == "gauge") - (target.datum == "gauge")

    def _turns_as_radians(self, other: "Scale") -> float:
        """The power of the turns that are 2 pi to the other scale. Otherwise a turn is a count, as in 60 /min."""
        turns = sum(power for word, power in self.words if word in _TURNS)
        if other._has_angle and not (turns or self._has_angle) and self.dimension == _size("Hz").dimensionality:
            raise InputError("a plain frequency may count turns or radians", "Write rpm, Hz or rad/s for both.")
        is_torque_at_speed = dict(self.words).get("rev") == 1 and self.dimension == _size("W").dimensionality
        return turns if other._has_angle or is_torque_at_speed else 0

    @property
    def _is_share(self) -> bool:
        """As % is, but not a plain number, which may be in radians."""
        words = dict(self.words)
        return bool(words) and not (self.dimension or self._has_angle or words.keys() & _TURNS)

    @functools.cached_property
    def _has_angle(self) -> bool:
        return "radian" in str(_registry().get_root_units(self.size)[1])


@functools.lru_cache(maxsize=1024)
def readings(text: str) -> tuple[Scale, ...]:
    """What an engineer usually means by it, and then what it says literally."""
    found = []
    for literal in (False, True) if len(text) <= _LONGEST else ():
        try:
            found.append(Scale.of(notation.powers(text, _is_known, literal=literal)))
        except (ValueError, pint.PintError):
            continue
    if not found:
        raise InputError(f"{shown(text)} is not a known unit", "Write units like degC, K, s, min, h, kW, mol/L or 1/s.")
    return tuple(found)


def parse_unit(text: str) -> Scale:
    return readings(text)[0]


def is_unit(text: str) -> bool:
    try:
        return bool(readings(text))
    except InputError:
        return False


def _has_basis(powers: notation.Powers, basis: str) -> bool:
    """It is named, as in wt%, or it cancels, as in g/kg."""
    dimension = _registry().get_dimensionality(BASES[basis])
    sides = {
        power > 0
        for word, power in powers
        if word not in (*DATUMS, *BASES) and _size(_stand_in(word)).dimensionality ** abs(power) == dimension
    }
    return basis in dict(powers) or len(sides) == 2


def _stand_in(word: str) -> str:
    return DOUBTS[word].like if word in DOUBTS else word


def _is_known(word: str) -> bool:
    try:
        return word in (*DATUMS, *BASES, *DOUBTS) or bool(_size(word))
    except ValueError:
        return False


@functools.lru_cache(maxsize=1024)
def _size(expression: str) -> pint.Unit:
    try:
        size = _registry().parse_units(expression)
        _ = size.dimensionality  # which a product with decibels lacks
    except Exception as error:  # its parser fails in many ways
        raise ValueError(expression) from error
    return size


def _step_of(unit: pint.Unit) -> Any:
    """The unit of a difference between two values in `unit`."""
    return (_registry().Quantity(1.0, unit) - _registry().Quantity(0.0, unit)).units


@functools.cache
def _registry() -> pint.UnitRegistry:
    registry: pint.UnitRegistry = pint.UnitRegistry()
    for definition in DEFINITIONS:
        if definition.split()[0] not in registry:
            registry.define(definition)
    return registry
