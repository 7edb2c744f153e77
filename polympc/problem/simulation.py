"""The nominal model in numbers: its values, and noise-free runs of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from polympc.numerics.flow import Flow, IntegrationError
from polympc.numerics.kernel import Kernel
from polympc.numerics.profile import Schedule
from polympc.numerics.time_domain import DiscreteFlow
from polympc.problem.problem import Problem
from polympc.progress import track
from polympc.reactors.reactor import Reactor

RUNAWAY = 1e9  # a state this many times its size has diverged, unless that size was a poor guess
_LOOKS = 12  # ahead, to tell which

Policy = Callable[[float, np.ndarray, np.ndarray], np.ndarray | None]  # (time, values, last input) -> input


class Probe:
    """Evaluates every variable: the states first, then the inputs, then the expressions and measurements."""

    def __init__(self, reactor: Reactor) -> None:
        self._kernel, self._schedule = Kernel(reactor.equations.probe), reactor.schedule

    def __call__(self, time: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        a = self._kernel.arrays
        a.x[:], a.u[:], a.p[:] = x, u, self._schedule(time)
        self._kernel.run()
        return a.values.copy()


@dataclass(frozen=True)
class Path:
    """A noise-free run of the nominal model, cut short if it diverged."""

    values: np.ndarray  # a row for each sample, with the input that led there
    error: float  # the mean scaled distance from the setpoints; infinite if cut short

    def error_in(self, problem: Problem, output_scale: np.ndarray) -> float:
        """The same in other scales."""
        if self.error == np.inf:
            return np.inf
        errors = self.values[:, problem.rows(problem.outputs)] - problem.setpoints(problem.times[: len(self.values)])
        return float(np.nan_to_num(abs(errors[1:] / output_scale).sum(1).mean(), nan=np.inf, posinf=np.inf))


def diverging(
    flow: Flow | DiscreteFlow, x: np.ndarray, u: np.ndarray, parameters: Schedule, time: float, size: np.ndarray
) -> int | None:
    """Of the states that have grown far beyond their size by this time, one that would keep on at that pace.

    A count of particles or a moment may grow by many decades too, but then it levels off, or slows down.
    """
    grown = abs(x) > RUNAWAY * size
    span, bound, blocked = time, np.where(grown, RUNAWAY**4 * abs(x), np.inf), True
    for _ in range(_LOOKS):
        size = np.maximum(size, abs(x))
        try:
            x = flow.advance(x, u, parameters, time, time + span, size, thorough=False)
            time, blocked = time + span, False
        except IntegrationError:
            span /= 3
        if (beyond := abs(x) > bound).any():
            return int(beyond.argmax())
    return int(grown.argmax()) if blocked else None


def simulate(problem: Problem, policy: Policy, size: np.ndarray, samples: Iterable[int]) -> tuple[np.ndarray, bool]:
    """Every variable from the start, with the input that led there, and whether the run reached its end."""
    reactor, dt, probe = problem.reactor, problem.sample_time, Probe(problem.reactor)
    x, u = reactor.initial_state, problem.first_input
    values = [probe(0.0, x, u)]
    for k in samples:
        wanted = policy(k * dt, values[k], u)
        u = problem.input_bounds_at(k * dt).nearest(u if wanted is None else wanted, u)
        try:
            x = reactor.flow.advance(x, u, reactor.schedule, k * dt, (k + 1) * dt, size)
        except IntegrationError:
            return np.array(values), False
        if (abs(x) > RUNAWAY * size).any():
            if diverging(reactor.flow, x, u, reactor.schedule, (k + 1) * dt, size) is not None:
                return np.array(values), False
            size = np.maximum(size, abs(x))
        values.append(probe((k + 1) * dt, x, u))
    return np.array(values), True


def scored_path(
    problem: Problem, policy: Policy, size: np.ndarray, output_scale: np.ndarray, steps: int, purpose: str
) -> Path:
    values, whole = simulate(problem, policy, size, track(range(steps), purpose))
    return Path(values, Path(values, 0.0 if whole else np.inf).error_in(problem, output_scale))
