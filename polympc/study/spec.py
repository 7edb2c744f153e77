"""What counts as in specification."""

import math
from dataclasses import dataclass, replace

import numpy as np

from polympc.config.document import Entry
from polympc.numerics.profile import ROUNDING
from polympc.problem.problem import Problem

Metric = tuple[str, ...]  # the keys that lead to a figure in a run's summary


@dataclass(frozen=True)
class Criterion:
    """Limits on one metric: a variable's largest error, or its value at the end."""

    name: str
    tracking: bool
    min: float = -math.inf
    max: float = math.inf
    after: float = 0.0

    @property
    def metric(self) -> Metric:
        if not self.tracking:
            return "final", self.name
        return "errors", self.name, "max_abs_after" if self.after else "max_abs"

    def met(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.min) & (values <= self.max)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far outside, negative if inside, as a share of the band or of the one limit."""
        limits = [limit for limit in (self.min, self.max) if math.isfinite(limit)]
        size = np.ptp(limits) / 2 or abs(limits[0]) or 1.0
        return np.maximum(self.min - values, values - self.max) / size


def read_spec(block: Entry, problem: Problem) -> tuple[Criterion, ...]:
    reactor = problem.reactor
    found: dict[tuple[str, bool], Criterion] = {}
    for key, entry in block.items():
        sides = [side for side in ("within", "min", "max") if (entry / side).value is not None]
        if not sides:
            raise entry.error("this asks for nothing", "Give `within`, `min` or `max`.")
        after = _after(entry, problem)
        for side in sides:
            one = Entry({key: (entry / side).value}, block.path, block.document)
            for name, element in reactor.each(one, problem.variables, "variable"):
                value = replace(element, path=(entry / side).path)
                criterion = found.get((name, side == "within")) or Criterion(name, side == "within")
                if criterion.tracking:
                    criterion = replace(criterion, max=_band(value, name, problem), after=after)
                else:
                    with value.blamed():
                        limit = reactor.unit(name).read(value.value)
                    criterion = replace(criterion, min=limit) if side == "min" else replace(criterion, max=limit)
                if criterion.min > criterion.max:
                    raise entry.error("the limits are crossed: min is above max", "Swap them, or correct one.")
                found[name, criterion.tracking] = criterion
    return tuple(found.values())


def _band(entry: Entry, name: str, problem: Problem) -> float:
    if name not in problem.outputs:
        raise entry.error(f"{name} has no setpoint to stay near", "Limit its end value with `min` and `max`.")
    with entry.blamed():
        band = problem.reactor.unit(name).read(entry.value, difference=True)
    if band <= 0:
        raise entry.error("a band must be above zero", "It holds on both sides of the setpoint.")
    return band


def _after(criterion: Entry, problem: Problem) -> float:
    entry = criterion / "after"
    if entry.value is None:
        return 0.0
    if (criterion / "within").value is None:
        raise entry.error("this goes with `within`", "`min` and `max` hold at the end only.")
    with entry.blamed():
        time = problem.reactor.time.read(entry.value)
    if not 0 <= time <= problem.duration * (1 + ROUNDING):
        raise entry.error("this time is outside the run", "Give one from 0 to the duration.")
    return time
