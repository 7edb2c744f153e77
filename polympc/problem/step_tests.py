"""Step tests on the nonlinear nominal model: what the inputs can do, which slopes at one point may not show."""

from collections.abc import Callable

import numpy as np

from polympc.numerics.budget import Budget
from polympc.numerics.flow import IntegrationError
from polympc.problem.problem import Problem
from polympc.problem.simulation import RUNAWAY, Path, Policy, Probe, diverging, simulate

WINDOW = 20  # samples over which an input's effect is judged
SAMPLE_WORK = 50_000  # of the Python in one sample of a simulation


def as_far_as(budget: Budget, run: Callable[[Policy], Path], policy: Policy) -> Path:
    """The path that `run` gives under this policy, or as much of it as the budget allows. That has an error of 0."""
    reached = []

    def recording(time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        reached.append(values)
        return policy(time, values, u)

    with budget:
        return run(recording)
    return Path(np.array(reached), 0.0)


def input_extremes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The limits. Where one is missing, the room on that side is the input's first value, or 1 if that is zero."""
    (low, high), u = (problem.input_bounds.low, problem.input_bounds.high), problem.first_input
    room = np.where(u == 0, 1.0, abs(u))
    return np.where(np.isfinite(low), low, u - room), np.where(np.isfinite(high), high, u + room)


def step_levels(problem: Problem, u: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """From `u`, these shares of the way to either end of the range: each input alone, and all together."""
    if not len(u):
        return u[None]
    moved = np.vstack([np.eye(len(u)), np.ones(len(u))])
    return np.unique(
        np.vstack([u + share * moved * (end - u) for end in input_extremes(problem) for share in shares]), axis=0
    )


def from_the_start(problem: Problem) -> np.ndarray:
    """Every variable at every sample of some tests from the initial state, one test after another."""
    x = problem.reactor.initial_state
    size, levels = np.where(x == 0, 1.0, abs(x)), step_levels(problem, problem.first_input, (0.0, 0.3, 1.0))

    def test(policy: Policy) -> Path:
        return Path(simulate(problem, policy, size, range(WINDOW))[0], 0.0)

    return np.vstack([as_far_as(Budget(1 / len(levels)), test, lambda *_, u=level: u).values for level in levels])


class LongStepTest:
    """Holds an input for many samples, and looks at the variables at ever wider `samples`."""

    def __init__(self, problem: Problem, length: int, state_size: np.ndarray) -> None:
        self._problem, self._size, self._probe = problem, state_size, Probe(problem.reactor)
        self.samples = np.unique(np.geomspace(2, max(length, 2), 12).round().astype(int))
        self.spans = np.diff(self.samples, prepend=0)

    def __call__(self, time: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """A row for each of the samples, which is NaN from a runaway on."""
        reactor, rows = self._problem.reactor, np.full((len(self.samples), len(self._probe(time, x, u))), np.nan)
        size = self._size
        for row, span in zip(rows, self.spans * self._problem.sample_time, strict=True):
            try:
                x = reactor.flow.advance(x, u, reactor.schedule, time, time := time + span, size)
            except IntegrationError:
                break
            if (abs(x) > RUNAWAY * size).any():
                if diverging(reactor.flow, x, u, reactor.schedule, time, size) is not None:
                    break
                size = np.maximum(size, abs(x))
            row[:] = self._probe(time, x, u)
        return rows

    def reversal(self, time: float, x: np.ndarray, u: np.ndarray, least: np.ndarray) -> int:
        """With each input in turn sent to a limit: the samples, at most, until the summed response turns its final way.

        It counts only where an output first goes the other way by over `least`, and ends at least twice as far.
        """
        outputs, held, worst = self._problem.rows(self._problem.outputs), self(time, x, u), 0
        for level in step_levels(self._problem, u, (1.0,)):
            if np.count_nonzero(level - u) == 1:
                responses = (self(time, x, level) - held)[:, outputs] / least
                response = responses[:, np.nan_to_num(abs(responses[-1])).argmax()]
                response = response * np.sign(response[-1])
                if 1 < -response.min() < response[-1] / 2:
                    behind = np.flatnonzero(np.cumsum(response * self.spans) <= 0).max(initial=-1)
                    worst = max(worst, int(self.samples[min(behind + 1, len(response) - 1)]))
        return worst
