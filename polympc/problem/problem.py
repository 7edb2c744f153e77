"""The nominal reactor with its setpoints, limits and sensors. It holds nothing of the true plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from polympc.numerics.objective import Bounds
from polympc.numerics.profile import Schedule
from polympc.reactors.reactor import Reactor


@dataclass(frozen=True)
class Limit:
    min: float = -math.inf
    max: float = math.inf
    rate: float = math.inf  # inputs only; per unit of time


@dataclass(frozen=True)
class Problem:
    reactor: Reactor
    sample_time: float
    steps: int
    outputs: tuple[str, ...]
    setpoints: Schedule
    limits: dict[str, Limit]
    sensors: tuple[str, ...]

    @property
    def states(self) -> tuple[str, ...]:
        return self.reactor.equations.states

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.reactor.equations.inputs

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reactor.equations.variables

    @property
    def limited(self) -> tuple[str, ...]:
        """The states and expressions that have limits."""
        return tuple(name for name in self.limits if name not in self.inputs)

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.steps + 1) * self.sample_time

    @cached_property
    def input_bounds(self) -> Bounds:
        return self.bounds(self.inputs)

    @property
    def first_input(self) -> np.ndarray:
        """The input before the first move, brought inside its limits."""
        return np.clip(self.reactor.initial_input, self.input_bounds.low, self.input_bounds.high)

    @property
    def sensor_rows(self) -> list[int]:
        own = self.reactor.equations.measurements
        return [own[name] if name in own else self.variables.index(name) for name in self.sensors]

    def rows(self, names: Sequence[str]) -> list[int]:
        return [self.variables.index(name) for name in names]

    def bounds(self, names: Sequence[str]) -> Bounds:
        limits = [self.limits.get(name, Limit()) for name in names]
        low, high, rate = (np.array([getattr(limit, side) for limit in limits]) for side in ("min", "max", "rate"))
        return Bounds(low, high, rate * self.sample_time)

    def reader_of(self, name: str) -> int | None:
        """Its own sensor, or else one that follows it with a first-order lag, as a thermowell does."""
        direct = self.sensor_of(name)
        if direct is not None or name not in self.states:
            return direct
        x, u, p = self.reactor.equations.symbols()
        slopes = ca.jacobian(self.reactor.equations.rhs(x, u, p), ca.vertcat(x, u))
        for i, state in enumerate(self.states):
            sensor, pair = self.sensor_of(state), sorted([i, self.states.index(name)])
            if sensor is not None and slopes[i, :].sparsity().get_col() == pair:
                row = ca.Function("row", [x, u, p], [slopes[i, pair], self.reactor.equations.rhs(x, u, p)[i]])
                (a, b), rate = (v.nonzeros() for v in row(1, 0, ca.DM(self.reactor.schedule(0.0))))
                if abs(a + b) + abs(sum(rate)) < 1e-9 * abs(a):
                    return sensor
        return None

    def sensor_of(self, name: str) -> int | None:
        """The sensor that reads this variable as it is, under whatever name."""
        same_as = self.reactor.equations.same_as
        wanted = same_as[self.variables.index(name)]
        return next((i for i, row in enumerate(self.sensor_rows) if same_as[row] == wanted), None)
