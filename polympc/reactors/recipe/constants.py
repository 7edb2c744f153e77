"""A constant of a species, with its source and its dependence on temperature.

    Arrhenius:  k(T) = k(T0) exp(-E/R (1/T - 1/T0))          linear:  y(T) = y(T0) + slope (T - T0)

Each is kept as its value at T0 = 60 degC. Unlike a prefactor, that can be fitted apart from the energy.
"""

import math
import statistics
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from polympc.config.document import Entry
from polympc.config.section import Quantity, Section
from polympc.config.units import Unit, split
from polympc.reactors.blueprint import ANY, POSITIVE

GAS_CONSTANT = 8.314  # J/(mol K), as the tables' sources have it
REFERENCE = 333.15  # K
KELVIN = Unit("K", strict=True)
FROM_FILE = "the experiment file"

_SHARE, _ABOVE_ZERO = (0.0, 1.0), (1e-300, math.inf)


class Form(NamedTuple):
    unit: str
    meaning: str
    law: Literal["Arrhenius", "linear", "fixed"] = "fixed"
    possible: tuple[float, float] = POSITIVE


_LIQUID = {
    "molar_mass": Form("g/mol", "molar mass", possible=_ABOVE_ZERO),
    "density": Form("g/L", "density", "linear", _ABOVE_ZERO),
    "cp": Form("J/(g*K)", "specific heat", possible=_ABOVE_ZERO),
    "boiling_point": Form("K", "boiling point at 1 atm"),
    "free_volume_slope": Form("1/K", "rise of the liquid's free volume with temperature"),
    "liquid_Tg": Form("K", "glass transition of the liquid"),
}
FREE_VOLUME = {
    "polymer_free_volume_slope": Form("1/K", "rise of the polymer's free volume with temperature"),
    "free_volume_at_Tg": Form("-", "free volume at the glass transition"),
    "gel_early": Form("-", "gel effect at a high free volume: factor on kt"),
    "gel_early_exponent": Form("-", "the same: rise of its logarithm with the free volume"),
    "gel_early_cooling": Form("1/K", "the same: fall of its logarithm with the temperature in degC"),
    "gel_late": Form("-", "gel effect at a low free volume: factor on kt"),
    "gel_late_exponent": Form("-", "the same: rise of its logarithm with the free volume"),
    "gel_onset": Form("-", "free volume at which the one gives way to the other", "linear"),
    "gel_sharpness": Form("-", "how abruptly it does"),
    "glass": Form("-", "glass effect: factor on kp"),
    "glass_exponent": Form("-", "the same: rise of its logarithm with the free volume"),
}
FORMS: dict[str, dict[str, Form]] = {
    "monomer": _LIQUID
    | {
        "heat": Form("J/mol", "heat released by polymerization"),
        "polymer_density": Form("g/L", "density of the polymer", "linear", _ABOVE_ZERO),
        "polymer_cp": Form("J/(g*K)", "specific heat of the polymer", possible=_ABOVE_ZERO),
        "Tg": Form("K", "glass transition of the polymer", possible=_ABOVE_ZERO),
        "kp": Form("L/(mol*s)", "propagation", "Arrhenius", _ABOVE_ZERO),
        "kt": Form("L/(mol*s)", "termination: radicals vanish at kt R^2", "Arrhenius", _ABOVE_ZERO),
        "disproportionation": Form("-", "share of termination that is by disproportionation", possible=_SHARE),
        "Cm": Form("-", "transfer to monomer, over kp", "Arrhenius"),
        "self_initiation": Form("L^2/(mol^2*s)", "self-initiation: radicals form at 2 k M^3", "Arrhenius"),
        "backbiting": Form("1/s", "backbiting of a chain-end radical", "Arrhenius"),
        "midchain_kp": Form("L/(mol*s)", "propagation of a mid-chain radical", "Arrhenius", _ABOVE_ZERO),
    }
    | {f"gel{i}": Form("-", f"gel effect: coefficient of solids^{i}", "linear", ANY) for i in (1, 2, 3)}
    | FREE_VOLUME,
    "initiator": {
        "molar_mass": _LIQUID["molar_mass"],
        "kd": Form("1/s", "decomposition", "Arrhenius"),
        "efficiency": Form("-", "share of the radicals that start chains", possible=_SHARE),
    },
    "solvent": _LIQUID,
    "transfer_agent": _LIQUID,
}
TRANSFER, RATIO = Form("-", "transfer, over kp", "Arrhenius"), Form("-", "reactivity ratio", "Arrhenius")


class ConstantSettings(Section):
    value: Quantity = None
    at: Quantity = None
    """The temperature at which it has that value. It is needed with `E` or `slope`."""
    A: Quantity = None
    """In place of `value`: the prefactor of A exp(-E/RT)."""
    E: Quantity = None
    slope: Quantity = None
    source: str | None = None
    valid: Annotated[list[Quantity], Field(min_length=2, max_length=2)] | None = None
    """The temperatures between which it was measured."""


@dataclass(frozen=True)
class Constant:
    form: Form
    value: float  # at the reference temperature
    change: float | None = None  # the activation energy in J/mol, or the slope
    source: str = FROM_FILE
    valid: tuple[float, float] = ANY
    stated: bool = True  # by the experiment file, and not by a table

    @classmethod
    def read(cls, entry: Entry, form: Form, *, stated: bool, source: str = FROM_FILE) -> "Constant":
        if not isinstance(entry.value, dict):
            return cls(form, _checked(quantity(entry, form.unit), form, entry), None, source, ANY, stated)
        own = ConstantSettings.read(entry)
        allowed = {"Arrhenius": ("A", "E"), "linear": ("slope",), "fixed": ()}[form.law]
        for key in (key for key in ("A", "E", "slope") if getattr(own, key) is not None and key not in allowed):
            hint = f"Give `value`{f', with `{allowed[-1]}` and `at`' if allowed else ''}."
            raise (entry / key).error(f"this constant takes no {key}", hint)
        if (own.value is None) == (own.A is None) or (own.A is not None and own.E is None):
            raise entry.error("the value is not clear", "Give either `value`, or `A` with `E`.")
        if own.value is not None and own.at is None and (own.E, own.slope) != (None, None):
            raise (entry / "at").error("this key is missing", "Give the temperature at which it has that value.")
        value, change = quantity(entry / ("value" if own.A is None else "A"), form.unit), None
        at = math.inf if own.A is not None else REFERENCE if own.at is None else temperature(entry / "at")
        if own.E is not None:
            change = quantity(entry / "E", "J/mol")
            value *= math.exp(min(-change / GAS_CONSTANT * (1 / REFERENCE - 1 / at), 700))
        elif own.slope is not None:
            change = quantity(entry / "slope", slope_unit(form))
            value += change * (REFERENCE - at)
        ends = [
            end if given.value is None else temperature(given)
            for given, end in zip((entry / "valid").elements(), ANY, strict=False)
        ]
        return cls(
            form,
            _checked(value, form, entry),
            change,
            own.source or source,
            (ends[0], ends[1]) if ends else ANY,
            stated,
        )

    @classmethod
    def of_half_lives(cls, entry: Entry) -> "Constant":
        """From two or more pairs of a half-life and its temperature, in either order; by least squares."""
        hint = "Write, say, [[10 h, 72 degC], [1 h, 91 degC]]."
        pairs = entry.elements() if isinstance(entry.value, list) else []
        if len(pairs) < 2 or not all(isinstance(pair.value, list) and len(pair.value) == 2 for pair in pairs):
            raise entry.error("two half-lives are needed, each with its temperature", hint)
        xs, ys = [], []
        for pair in pairs:
            with pair.blamed():
                time, hot = pair.elements()[:: -1 if Unit("K").fits(split(pair.value[0])[1] or "-") else 1]
            if (half_life := quantity(time, "s")) <= 0 or temperature(hot) <= 0:
                raise pair.error("a half-life and a temperature must be above zero", hint)
            xs.append(1 / temperature(hot) - 1 / REFERENCE)
            ys.append(math.log(math.log(2) / half_life))
        slope, level = statistics.linear_regression(xs, ys) if len(set(xs)) > 1 else (0.0, 0.0)
        if not -1e6 / GAS_CONSTANT < slope < 0:
            raise entry.error("the half-life must fall as the temperature rises", hint)
        return cls(FORMS["initiator"]["kd"], math.exp(level), -slope * GAS_CONSTANT, f"the half-lives in {FROM_FILE}")


def slope_unit(form: Form) -> str:
    return "1/K" if form.unit == "-" else f"({form.unit})/K"


def quantity(entry: Entry, unit: str) -> float:
    """A constant that has a unit must state it, since the literature has many."""
    with entry.blamed():
        number, given = split(entry.value)
        if not given and unit != "-" and number:
            raise entry.error(f"{number:g} has no unit", f"Write it with its unit, such as {unit}.")
        return Unit(unit).read(entry.value)


def temperature(entry: Entry) -> float:
    with entry.blamed():
        return KELVIN.read(entry.value)


def _checked(value: float, form: Form, entry: Entry) -> float:
    low, high = form.possible
    if not low <= value <= high:
        span = f"from {low:g} to {high:g}" if high < math.inf else "above zero" if low else "at least zero"
        raise entry.error(f"it cannot be {value:g} {form.unit}".removesuffix(" -"), f"It must be {span}.")
    return value
