"""The nominal reactor with its setpoints, limits and sensors. It holds nothing of the true plant."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.numerics.time_domain import ContinuousTime, DiscreteTime
from polympc.problem.limits import SIDES, Limit, LimitsAhead
from polympc.problem.procedure import Procedure
from polympc.problem.sensors import Instrument
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import Following
from polympc.solver.objective import Bounds


@dataclass(frozen=True)
class Problem:
    reactor: Reactor
    sample_time: float
    steps: int
    outputs: tuple[str, ...]
    setpoints: Schedule
    limits: dict[str, Limit]
    sensors: tuple[str, ...]  # of variables
    instruments: dict[str, Instrument] = field(default_factory=dict)  # by name, for sensors of parameters too
    procedure: Procedure | None = None  # of a batch in phases. The setpoints and the limits are then as it was planned

    @property
    def states(self) -> tuple[str, ...]:
        return self.reactor.equations.states

    @property
    def time_domain(self) -> ContinuousTime | DiscreteTime:
        return self.reactor.equations.time_domain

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

    @cached_property
    def jumping(self) -> tuple[int, ...]:
        """Those of `limited` that may jump as a sample begins, since they hold an input or a varying parameter."""
        x, u, p = self.reactor.equations.symbols()
        varying = [p[i] for i, profile in enumerate(self.reactor.schedule.profiles) if profile.varies]
        formulas, causes = self.reactor.equations.observe(x, u, p), ca.vertcat(u, *varying)
        return tuple(i for i, row in enumerate(self.rows(self.limited)) if ca.depends_on(formulas[row], causes))

    @property
    def duration(self) -> float:
        return self.steps * self.sample_time

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.steps + 1) * self.sample_time

    @cached_property
    def input_bounds(self) -> Bounds:
        """Where they vary, the loosest."""
        return self.bounds(self.inputs)

    def input_bounds_at(self, time: float) -> Bounds:
        """Of a move that is made then."""
        return self.limits_ahead.of_move(time) if self.limits_ahead else self.input_bounds

    @cached_property
    def limits_ahead(self) -> LimitsAhead | None:
        """None if no limit varies."""
        if not any(limit.varies for limit in self.limits.values()):
            return None
        inputs, others = (tuple(map(self.limit, names)) for names in (self.inputs, self.limited))
        return LimitsAhead.of(inputs, others, self.jumping, self.sample_time)

    @cached_property
    def levels(self) -> dict[int, np.ndarray]:
        """By input, of those that take only certain values."""
        return {i: np.array(own) for i, name in enumerate(self.inputs) if (own := self.limit(name).levels)}

    @property
    def dwell(self) -> np.ndarray:
        """Of each input, in samples."""
        return np.array([math.ceil(self.limit(name).dwell / self.sample_time - 1e-6) for name in self.inputs], int)

    @property
    def has_priorities(self) -> bool:
        return len({self.limits[name].priority for name in self.limited}) > 1

    @property
    def limit_weights(self) -> np.ndarray:
        """What each of `limited` counts where tunings are compared: ten times as much for each higher priority."""
        return 10.0 ** np.unique([-self.limits[name].priority for name in self.limited], return_inverse=True)[1]

    @cached_property
    def followed(self) -> tuple[str, ...]:
        """The parameters that serve as setpoints or limits."""
        limits = self.unphased().limits.values()
        signals = [*self.setpoints.profiles, *(signal for limit in limits for _, signal in limit.signals)]
        return tuple(dict.fromkeys(signal.parameter for signal in signals if isinstance(signal, Following)))

    def under(self, parameters: Mapping[str, Profile]) -> Self:
        """With the setpoints and the limits that these values of the `followed` parameters give."""
        setpoints = [own.under(parameters) if isinstance(own, Following) else own for own in self.setpoints.profiles]
        limits = {name: limit.under(parameters) for name, limit in self.limits.items()}
        procedure = self.procedure and self.procedure.under(parameters)
        return replace(self, setpoints=Schedule(setpoints), limits=limits, procedure=procedure)

    @property
    def awaited(self) -> tuple[str, ...]:
        """The variables that a phase waits for."""
        return self.procedure.awaited if self.procedure else ()

    def unphased(self) -> Self:
        """With the file's limits alone."""
        return self._with_known(self.procedure.limits) if self.procedure else self

    def phased(self, ends: np.ndarray, kept: Container[str] = ()) -> Self:
        """An `unphased` problem, with phases that have these ends. The setpoints that are `kept` do not follow them."""
        assert self.procedure
        setpoints = self.procedure.setpoints_on(self.setpoints, self.outputs, ends, kept)
        return replace(self._with_known(self.procedure.limits_on(self.limits, ends)), setpoints=setpoints)

    def as_run(self, ends: Sequence[float]) -> Self:
        """With the setpoints and the limits of a run in which phases have ended at these times."""
        procedure = self.procedure
        return (
            self.unphased().phased(procedure.timetable(ends, procedure.longest + self.duration)) if procedure else self
        )

    def _with_known(self, limits: Mapping[str, Limit]) -> Self:
        return replace(self, limits={name: limit for name, limit in limits.items() if name in self.variables})

    @property
    def first_input(self) -> np.ndarray:
        """The input before the first move, brought inside its limits and to its nearest level."""
        u = self.input_bounds.clipped(self.reactor.initial_input)
        for i, levels in self.levels.items():
            u[i] = levels[abs(levels - u[i]).argmin()]
        return u

    @property
    def sensor_rows(self) -> list[int]:
        own = self.reactor.equations.measurements
        return [own[name] if name in own else self.variables.index(name) for name in self.sensors]

    @property
    def measured(self) -> tuple[str, ...]:
        """All that is read: the sensors, then the measured parameters."""
        parameters = self.reactor.equations.parameters
        return self.sensors + tuple(n for n in self.instruments if n in parameters and n not in self.sensors)

    @cached_property
    def feedforward(self) -> dict[int, int]:
        """For each of `measured` that reads a parameter as it is, that parameter's index."""
        equations = self.reactor.equations
        x, u, p = equations.symbols()
        formulas = ca.vertsplit(equations.observe(x, u, p)[self.sensor_rows])
        formulas += [p[equations.parameters.index(name)] for name in self.measured[len(self.sensors) :]]
        return {i: j for i, read in enumerate(formulas) for j in range(p.size1()) if ca.is_equal(read, p[j])}

    def instrument(self, name: str) -> Instrument:
        return self.instruments.get(name, Instrument())

    def is_slow(self, sensor: int) -> bool:
        """Whether this sensor's readings are scarce or late."""
        return self.instrument(self.measured[sensor]).slow

    def rows(self, names: Sequence[str]) -> list[int]:
        return [self.variables.index(name) for name in names]

    def limit(self, name: str) -> Limit:
        return self.limits.get(name, Limit())

    def bounds(self, names: Sequence[str], times: np.ndarray | None = None) -> Bounds:
        """The loosest that they ever are; or where any varies, a row for each of the `times`."""
        limits = [self.limit(name) for name in names]
        if times is not None and any(limit.varies for limit in limits):
            low, high, rate = (np.stack([limit.at(side, times) for limit in limits], axis=-1) for side in SIDES)
            return Bounds(low, high, rate * self.sample_time)
        low, high, rate = (np.array([getattr(limit, side) for limit in limits], float) for side in SIDES)
        for i, limit in enumerate(limits):
            low[i], high[i] = limit.on_levels(low[i], high[i])
        return Bounds(low, high, rate * self.sample_time)

    def excess(self, names: Sequence[str], values: np.ndarray, first: int = 0) -> np.ndarray:
        """Of these variables over their limits. `values` has every variable, by sample from `first` on."""
        times = (first + np.arange(len(values))) * self.sample_time
        return self.bounds(names, times).excess(values[:, self.rows(names)])

    def limits_by_name(self, time: float = 0.0) -> dict[str, dict[str, Any]]:
        """The `min`, `max` and `rate` of every input and limited variable; infinite where there is none."""
        found: dict[str, dict[str, Any]] = {}
        for name in (*self.inputs, *self.limited):
            limit = self.limit(name)
            found[name] = {side: float(limit.at(side, time)) for side in SIDES}
            found[name] |= {"levels": limit.levels, "dwell": limit.dwell} if limit.levels else {}
        return found

    def reader_of(self, name: str) -> int | None:
        """Its own sensor, or else one that follows it with a first-order lag, as a thermowell does."""
        return self.readers.get(name)

    @cached_property
    def readers(self) -> dict[str, int]:
        """`reader_of` for every variable that has one."""
        direct = {name: sensor for name in self.variables if (sensor := self.sensor_of(name)) is not None}
        x, u, p = self.reactor.equations.symbols()
        rates = self.reactor.equations.rhs(x, u, p)
        lagging: dict[str, int] = {}
        slopes = ca.jacobian(rates, ca.vertcat(x, u))
        for i, state in enumerate(self.states):
            pair = slopes[i, :].sparsity().get_col()
            if state in direct and len(pair) == 2 and i in pair and max(pair) < len(self.states):
                row = ca.Function("row", [x, u, p], [slopes[i, pair], rates[i]])
                (a, b), rate = (v.nonzeros() for v in row(1, 0, ca.DM(self.reactor.schedule(0.0))))
                if abs(a + b) + abs(sum(rate)) < 1e-9 * abs(a):
                    lagging.setdefault(self.states[sum(pair) - i], direct[state])
        return lagging | direct

    def sensor_of(self, name: str) -> int | None:
        """The sensor that reads this variable as it is, under whatever name."""
        same_as = self.reactor.equations.same_as
        wanted = same_as[self.variables.index(name)]
        return next((i for i, row in enumerate(self.sensor_rows) if same_as[row] == wanted), None)
