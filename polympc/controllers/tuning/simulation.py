"""A candidate tuning, tried on the nonlinear nominal model with its limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from polympc.controllers.runtime.design import MakeLaw
from polympc.controllers.runtime.law import Observation
from polympc.controllers.runtime.switching import Switching
from polympc.numerics.budget import affordable
from polympc.numerics.kernel import compiling_together
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem

Tuning = TypeVar("Tuning")

_STEPS = 2000
_WORTH_ASKING = 0.1  # of an output's scale: a mean change of its setpoint that a law may not ignore
_NEGLECT = 0.5  # the share of the error that standing still would leave


def as_policy(make: MakeLaw, problem: Problem) -> Callable[[float, np.ndarray, np.ndarray], np.ndarray]:
    """A run of a law whose readings are the true values of all variables."""
    with compiling_together():
        law = make(problem)
    switching = Switching(problem, modulates=False) if problem.levels and law.chooses_levels else None

    def policy(time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray:
        seen = Observation(time, problem, values, u, problem.input_bounds_at(time))
        if not switching:  # any other law is tuned for the mean of its levels
            return law.step(seen).inputs
        seen.waits = switching.waits(u, 1.0 if time else None)
        return switching(law.step(seen).inputs, u, seen)

    return policy


@dataclass(frozen=True)
class NominalSimulation:
    """An error summed over several outputs can be least where one loop does nothing, and so spares the others.

    Hence the `neglected` outputs, which did not follow a setpoint that moved, or strayed a scale from one that held.
    """

    error: float  # in scales; those below 1e-4 are all as good
    neglected: tuple[int, ...]

    @classmethod
    def of(cls, nominal: NominalTrajectory, make: MakeLaw, dead_time: int = 0) -> "NominalSimulation":
        problem = nominal.problem
        moves, policy_of_law = [problem.first_input] * (dead_time + 1), as_policy(make, problem)

        def policy(time: float, values: np.ndarray, _: np.ndarray) -> np.ndarray:
            moves.append(problem.input_bounds_at(time).nearest(policy_of_law(time, values, moves[-1]), moves[-1]))
            return moves[-1 - dead_time]

        path = nominal.simulate(policy, min(problem.steps, _STEPS), "Simulating a tuning")
        outputs = path.values[:, problem.rows(problem.outputs)]
        targets = problem.setpoints(problem.times[: len(outputs)])
        asked, left = abs(targets - outputs[0]).mean(0), abs(targets - outputs).mean(0)
        scale = nominal.scale(problem.outputs)
        neglected = left > np.where(asked > _WORTH_ASKING * scale, _NEGLECT * asked, scale)
        return cls(path.error + 1e-4, tuple(np.flatnonzero(neglected).tolist()) if len(asked) > 1 else ())

    def standing(self, weight: float = 1.0) -> tuple[bool, int, float]:
        """Lower is better: to hold the plant, then to serve every output, then the weighted error."""
        return self.error == np.inf, len(self.neglected), weight * self.error


def best_standing(tunings: Sequence[Tuning], standing: Callable[[Tuning], tuple[bool, int, float]]) -> Tuning:
    """Of as many as can be simulated within a budget, from the first on. If that is none, the first."""
    found = affordable(standing, tunings) if len(tunings) > 1 else []
    return tunings[found.index(min(found)) if found else 0]
