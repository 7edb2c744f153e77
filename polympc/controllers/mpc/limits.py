"""What bounds a predictive law's plan at each sample: limits that vary or are changed, manual inputs, dwell times."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from polympc.controllers.runtime.law import Observation
from polympc.problem.limits import Limit, previewed, with_room
from polympc.problem.problem import Problem
from polympc.solver.objective import Bounds, Objective


def limited(problem: Problem, terminal: Mapping[str, Limit]) -> tuple[str, ...]:
    """The variables that have soft limits, all along or at the horizon's end."""
    return tuple(dict.fromkeys([*problem.limited, *terminal]))


def with_limits(objective: Objective, problem: Problem, scales: np.ndarray, terminal: Mapping[str, Limit]) -> Objective:
    """With this problem's limits. `scales` are those of all its variables."""
    names = limited(problem, terminal)
    soft = replace(problem, limits={name: problem.limits[name] for name in problem.limited})
    priorities = tuple(soft.limit(name).priority for name in names)
    return replace(
        objective,
        inputs=with_room(problem.input_bounds, objective.input_scale),
        limits=soft.bounds(names),
        limited_scale=scales[problem.rows(names)],
        terminal_limits=replace(problem, limits=dict(terminal)).bounds(names),
        at_start=problem.jumping,
        priorities=priorities if len(set(priorities)) > 1 else (),
    )


class PlanLimits:
    """Attributes:
    objective: lifted, with the problem's limits at their loosest.
    changing: whether every sample needs an objective of its own.
    """

    def __init__(
        self, objective: Objective, problem: Problem, relaxed: Callable[[Bounds], Bounds] | None = None
    ) -> None:
        """`relaxed` puts the inputs' bounds on the scale that the solver plans on."""
        self._ahead, self._relaxed = problem.limits_ahead, relaxed
        self.objective = replace(objective, inputs=self._for_solver(problem.input_bounds, objective)).lifted()
        self.changing = bool(self._ahead or objective.priorities or problem.dwell.any())
        self._usual = problem.input_bounds

    def now(self, seen: Observation, arrival: float) -> Objective:
        """For a plan whose first move acts from its `arrival` on."""
        objective, manual, waits = self.objective, seen.in_manual, seen.waits
        if self._ahead:
            objective = previewed(objective, self._ahead, seen.time, arrival)
        usual, ahead = self._usual, self._ahead.of_inputs(seen.time, objective.horizon) if self._ahead else None
        if waits is not None and waits.any():  # a limit overrules a dwell time
            ahead, staying = ahead or usual, np.arange(objective.horizon)[:, None] < waits
            staying = np.logical_and.accumulate(staying & (ahead.excess(seen.u) == 0), axis=0)
            ahead = replace(ahead.pinned(staying, seen.u), move=ahead.move + np.zeros(staying.shape))
        if manual is not None:
            usual, ahead = usual.pinned(manual, seen.u), ahead and ahead.pinned(manual, seen.u)
        inputs, ahead = self._for_solver(usual, objective), ahead and self._for_solver(ahead, objective)
        return replace(objective, inputs=inputs, inputs_ahead=ahead)

    def _for_solver(self, bounds: Bounds, objective: Objective) -> Bounds:
        return with_room(self._relaxed(bounds) if self._relaxed else bounds, objective.input_scale)
