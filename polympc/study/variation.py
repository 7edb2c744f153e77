"""How one of the plant's values differs from run to run."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.percent import factor, is_percent, refuse_as_value
from polympc.config.units import Unit, split
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor


@dataclass(frozen=True)
class Variation:
    name: str
    block: str  # of `plant`: parameters or initial
    unit: Unit
    undisturbed: Profile  # the plant's own value
    relative: bool  # a table is scaled by the draw, and otherwise shifted
    shape: str
    centre: float
    width: float  # a standard deviation, or half the range
    possible: tuple[float, float]

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function. Tails that are physically impossible are cut off."""
        if self.shape == "uniform" or not self.width:
            return self.centre + self.width * (2 * shares - 1)
        ends, logarithmic = np.array(self.possible), self.shape == "lognormal"
        with np.errstate(divide="ignore"):
            distances = np.log(np.maximum(ends / self.centre, 0)) if logarithmic else ends - self.centre
        low, high = np.sort(ndtr(distances / self.width))
        deviations = self.width * ndtri(np.clip(low + shares * (high - low), 1e-12, 1 - 1e-12))
        return np.clip(self.centre * np.exp(deviations) if logarithmic else self.centre + deviations, *ends)

    def profile(self, value: float) -> Profile:
        own = self.undisturbed
        if not own.varies:
            return Profile.constant(value)
        return (
            own.scaled(value / _level(own)) if self.relative else Profile(own.times, own.values + value - _level(own))
        )


def read_variations(block: Entry, plant: Reactor) -> tuple[Variation, ...]:
    equations, found = plant.equations, {}
    for name, entry in plant.each(block, equations.parameters + equations.states, "parameter or state"):
        given = [(shape, value) for shape, value in entry.items() if value.value is not None]
        if len(given) != 1:
            cause = f"one distribution is needed here, not {len(given)}"
            raise entry.error(cause, "Write {normal: 10 %}, {lognormal: 20 %} or {uniform: [LOW, HIGH]}.")
        with given[0][1].blamed():
            found[name] = _read(name, *given[0], plant)
    for name, parameter in plant.blueprint.parameters.items():
        if name in found and parameter.initial_of in found:
            raise (block / name).error(f"{name} is the initial value of {parameter.initial_of}", "Vary only one.")
    return tuple(found.values())


def _read(name: str, shape: str, entry: Entry, plant: Reactor) -> Variation:
    is_parameter, unit = name in plant.parameters, plant.unit(name)
    own = plant.parameters[name] if is_parameter else Profile.constant(plant.initial[name])
    parts = entry.elements() if isinstance(entry.value, list) else [entry]
    if isinstance(entry.value, list) and len(parts) != 2:
        pair = "[lowest, highest]" if shape == "uniform" else "[centre, standard deviation]"
        raise entry.error(f"{len(parts)} values are given", f"Give {pair}, or one width.")

    def value(part: Entry) -> float:
        if (change := factor(part.value)) is not None:
            return change * _nonzero(_level(own), part)
        refuse_as_value(part, unit)
        return plant.read(name, part)

    if shape == "uniform" and len(parts) == 2:
        low, high = map(value, parts)
        if low > high and not (_level(own) < 0 and is_percent(parts[0].value)):  # -20 % raises a negative value
            raise entry.error("the lowest value is above the highest", "Swap them.")
        centre, width = (low + high) / 2, abs(high - low) / 2
    else:
        centre = value(parts[0]) if len(parts) == 2 else _level(own)
        width = _width(shape, parts[-1], centre, unit)
    reach = width if shape == "uniform" else 0.0
    plant.check_possible(name, np.array([centre - reach, centre + reach]).round(12))
    relative = shape == "lognormal" or is_percent(parts[-1].value)
    block = "parameters" if is_parameter else "initial"
    return Variation(name, block, unit, own, relative, shape, centre, width, plant.possible(name))


def _width(shape: str, entry: Entry, centre: float, unit: Unit) -> float:
    number, given = split(entry.value)
    if number < 0:
        raise entry.error("a width cannot be negative", "Give zero or more.")
    if shape != "lognormal":
        return abs(_nonzero(centre, entry)) * number / 100 if given == "%" else unit.read(entry.value, difference=True)
    if given not in ("", "%"):
        raise entry.error(f"{shown(entry.value)} has a unit, but a log-normal spread is relative", "Write, say, 20 %.")
    if not centre:
        raise entry.error("a log-normal value cannot have 0 as its median", "Write [MEDIAN, 20 %], or use `normal`.")
    return number / 100 if given else number


def _nonzero(level: float, percent: Entry) -> float:
    if not level:
        raise percent.error(f"the value is 0, so {percent.value} of it is nothing", "Give an amount in its own unit.")
    return level


def _level(profile: Profile) -> float:
    """The number that stands for a table: its first value that is not zero."""
    return float(profile.values[np.argmax(profile.values != 0)])
