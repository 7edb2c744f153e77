"""The protocol of a control law: it is made for a problem, and each step turns an `Observation` into a `Decision`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polympc.estimators.estimator import StateEstimator
from polympc.numerics.chain import Link
from polympc.numerics.dead_time import DeadTime
from polympc.numerics.memory import Memory
from polympc.problem.problem import Problem
from polympc.solver.objective import Bounds


@dataclass(slots=True)
class Observation:
    """What a law sees at one sample, in the declared units. It holds nothing of the true plant.

    `time` and the members by name are for users' laws. The built-in laws read the arrays behind them, for speed.
    """

    time: float
    problem: Problem  # with the setpoints and the limits now in force
    y: np.ndarray  # the screened readings; NaN is a missing one
    u: np.ndarray  # the inputs in force until now
    bounds: Bounds  # on the move. An input in manual is fixed where it is
    samples: float = 1.0  # the time since the last step, over the sample time
    overridden: np.ndarray | None = None  # if any input was not left to the law since then: which ones
    in_manual: np.ndarray | None = None  # if any is not left to it now: which ones
    estimator: StateEstimator | None = None  # which has taken in these readings
    parameter_offsets: np.ndarray | None = None  # to add to the model's parameters, if any is measured or estimated
    in_transit: DeadTime | None = None  # the moves on their way to the plant, if the design knows of dead time
    waits: np.ndarray | None = None  # if any input has levels: the samples until each may switch
    behind: float = 0.0  # the time by which phases that waited have put the run behind the nominal trajectory

    @property
    def readings(self) -> dict[str, float]:
        return by_name(self.problem.measured, self.y)

    @property
    def applied(self) -> dict[str, float]:
        return by_name(self.problem.inputs, self.u)

    @property
    def setpoints(self) -> dict[str, float]:
        return self.setpoints_at(self.time)

    def setpoints_at(self, time: float) -> dict[str, float]:
        return by_name(self.problem.outputs, self.problem.setpoints(float(time)))

    @property
    def elapsed(self) -> float:
        """The time since the last step."""
        return self.samples * self.problem.sample_time

    @property
    def limits(self) -> dict[str, dict[str, Any]]:
        return self.problem.limits_by_name(self.time)

    @property
    def manual(self) -> tuple[str, ...]:
        which = () if self.in_manual is None else np.flatnonzero(self.in_manual)
        return tuple(self.problem.inputs[i] for i in which)

    @property
    def estimate(self) -> dict[str, float]:
        """Every variable and each estimated parameter. It is empty if there is no estimator."""
        return estimate_by_name(self.problem, self.estimator, self.parameter_offsets)

    @property
    def missed(self) -> int:
        """The whole samples since the last step at which there was none."""
        return max(round(self.samples) - 1, 0)


@dataclass(slots=True)
class Decision:
    inputs: np.ndarray  # to hold until the next step; the controller brings them within their bounds
    trouble: str | None = None  # why they are a fallback


@dataclass(frozen=True)
class Forecast:
    times: np.ndarray
    values: dict[str, np.ndarray]  # of the outputs and the limited variables


class Law(ABC):
    """One run of a control law. What it is made from may be shared with other runs, and it never changes that."""

    memory: Memory  # all that it carries from one step to the next
    holds = False  # without a reading it gives back the inputs in force, having no prediction to go on
    takes_missing = False  # it wants NaN for a bad reading, and never the model's guess
    chooses_levels = False  # of the inputs that have them. Otherwise those follow its output on average

    @property
    def finished(self) -> bool:
        """Whether it has ended the batch."""
        return False

    @abstractmethod
    def step(self, seen: Observation) -> Decision: ...

    def set_limits(self, problem: Problem) -> None:  # noqa: B027 (most laws need only an observation's bounds)
        """Keep this problem's limits from now on. One that it cannot keep raises InputError, and changes nothing."""

    def take_over(self, seen: Observation) -> None:  # noqa: B027 (a plan or a user's memory needs no conversion)
        """Before the first step with a memory that was saved under another tuning. It may change what is `seen`."""

    def _as_from_manual(self, seen: Observation) -> None:
        """A `take_over` with no bump: step once with every input in manual. The inputs in force hold the integrals."""
        every = np.ones(len(seen.u), bool)
        self.step(replace(seen, bounds=seen.bounds.pinned(every, seen.u), in_manual=every))
        seen.overridden, seen.samples = every, 1.0

    def links(self, estimator: StateEstimator, u: np.ndarray) -> list[Link | None]:
        """Its usual step as links of a chain, which follow the estimator's. `u` will hold the inputs in force.

        A None among them says that there is no such chain. Otherwise `prepare` and `resume` take the place of `step`.
        """
        return [None]

    def prepare(self, seen: Observation) -> bool:
        """Before the readings are taken in. False if this step needs more than the links do. No memory may change."""
        return False

    def resume(self, seen: Observation, finished: bool) -> Decision:
        """After the links have run, whether or not they all `finished` their work."""
        raise NotImplementedError

    def plan(self) -> np.ndarray | None:
        """The inputs that it planned at the last step, a row for each sample."""
        return None

    def forecast(self, parameter_offsets: np.ndarray) -> Forecast | None:
        """Where it expects that plan to lead."""
        return None


@dataclass(frozen=True)
class Readings:
    """The present values of some variables, each from its sensor or as estimated."""

    sensors: np.ndarray
    rows: np.ndarray | None = None  # among the estimator's values, if any variable is estimated
    sensed: np.ndarray | None = None  # which ones are not

    @classmethod
    def of(cls, problem: Problem, names: Sequence[str], *, estimated: bool) -> "Readings":
        """With an estimator, those that have no prompt sensor are `estimated`."""
        sensors = [problem.sensor_of(name) for name in names]
        indices = np.array([sensor or 0 for sensor in sensors], int)
        if not estimated:
            return cls(indices)
        prompt = [sensor is not None and not problem.is_slow(sensor) for sensor in sensors]
        return cls(indices, np.array(problem.rows(names)), np.array(prompt))

    def __call__(self, seen: Observation) -> np.ndarray:
        if self.sensed is None or not seen.estimator:
            return seen.y[self.sensors]
        return np.where(self.sensed, seen.y[self.sensors], seen.estimator.values[self.rows])


def by_name(names: Sequence[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=False))


def estimate_by_name(
    problem: Problem, estimator: StateEstimator | None, offsets: np.ndarray | None
) -> dict[str, float]:
    if estimator is None:
        return {}
    reactor = problem.reactor
    parameters = by_name(reactor.equations.parameters, reactor.schedule(0.0) + (0 if offsets is None else offsets))
    return by_name(problem.variables, estimator.values) | {name: parameters[name] for name in estimator.estimated}
