"""The real-time iteration (Diehl, Bock and Schlöder, 2005): one SQP step a sample, and more where that step was poor.

    plan <- shifted plan + the solution of the QP that is linearized about it, from the new state

A short Gauss-Newton step is taken on trust. A long one is checked against the model, and one that undoes the last
shows that curvature is missing, as it is for an economic cost. Steps then use the exact Hessian and a line search,
for as long as that Hessian differs much from Gauss-Newton's. A scenario tree has a learned damping in its place.
"""

from typing import Any

import numpy as np

from polympc.numerics.chain import Link
from polympc.solver.failure import Failure
from polympc.solver.sqp import SqpSolver

# In scaled units, weighted by nearness:
_SHORT_STEP, _LONG_STEP = 0.05, 0.3  # one that is taken on trust, and one that is checked against the model
_POOR, DRIFTED = 0.02, 0.1  # the defect that then calls for more steps, and that of a plan which ignores the model
_FADING = 0.95  # of the damping, each sample
_EXACT_SAMPLES = 5  # for which the exact Hessian is kept after it last mattered


class RealTimeIteration(SqpSolver):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._later = np.arange(len(self._plan))  # for each entry of the plan, the one that a shift brings there
        plan, leaves = (self.data.states, self.data.inputs), self._tree.leaves
        for part, like in zip(np.split(self._later, [plan[0].size]), plan, strict=True):
            rows = part.reshape(like.shape)
            rows[:-leaves] = rows[leaves:]

    @property
    def curved(self) -> bool:
        return bool(self.memory.exact_samples or self.memory.damping)

    def converge(self, iterations: int) -> Failure | None:
        failure = super().converge(iterations)
        self.memory.damping, self.memory.last_step = self.memory.damping * (self._priced and not self._dense), None
        self.memory.exact_samples = _EXACT_SAMPLES * (self._priced and self._was_curved())
        return failure

    def follow(self, most: int) -> Failure | None:
        """Improve the shifted plan for this sample, in at most so many iterations."""
        if self.memory.exact_samples and most > 1:
            self.memory.newton, self.memory.damping = True, 0.0
            failure = self.line_search_sqp(most, _SHORT_STEP)
            self.memory.exact_samples = _EXACT_SAMPLES if self._was_curved() else self.memory.exact_samples - 1
            return failure
        if isinstance(taken := self._full_step(), Failure):
            return taken
        return self._check(*taken, most)

    def links(self) -> list[Link | None]:
        """The usual step as links of a chain: the shift, the linearization and the QP, whose step is taken."""
        shifts = [Link.copy(earlier, later) for earlier, later in self._shifts]
        return [*shifts, *self.iteration()] if self._blocked is None else [None]

    def prepare(self) -> bool:
        """For those links to run in place of `shift`. False if this sample needs more than they do."""
        memory = self.memory
        if memory.exact_samples or (memory.sparse and memory.sparse.warm) or not self._active_set:
            return False
        self._active_set.prepare(memory.damping, True, 1)
        return True

    def resume(self, solved: bool, most: int) -> Failure | None:
        """The rest of `follow`, after those links."""
        assert self._active_set and self.memory.dense
        if not solved:
            self.memory.dense.shifts += 1
            return self.follow(most)
        self._active_set.note_solved()
        return self._check(self._active_set.step(), self._active_set.length(), most)

    def _check(self, step: np.ndarray, length: float, most: int) -> Failure | None:
        """Whether the step just taken will do. If not, more are taken."""
        if self.memory.damping:
            self.memory.damping *= _FADING * (self.memory.damping > 1e-6)
        last, self.memory.last_step = self.memory.last_step, None
        drifted = not self.worst_inner_defect < DRIFTED
        if most == 1 or (length < _SHORT_STEP and not drifted):
            return None
        self.memory.last_step = step = step.copy()
        curved = bool(self.memory.damping or (last is not None and self._undoes(step, length, last)))
        if not (curved or drifted or (length > _LONG_STEP and self._is_poor(step))):
            return None
        if self.deadline.passed():
            return Failure.DEADLINE
        self.memory.newton = False
        failure = self.line_search_sqp(most - 1, max(min(length / 5, _LONG_STEP), _SHORT_STEP / 2))
        self.memory.damping *= curved and not self._dense
        self.memory.exact_samples = _EXACT_SAMPLES * self._was_curved()
        return failure

    def _undoes(self, step: np.ndarray, length: float, last: np.ndarray) -> bool:
        weighted = self._norm_weights * (last := last[self._later])
        return weighted.dot(step) < -0.5 * max(length**2, weighted.dot(last))

    def _is_poor(self, step: np.ndarray) -> bool:
        """Whether the step just taken led away from the model. One that led too far to build on is taken back."""
        self._linearize.run()
        if not (defect := self.data.worst_defect[0]) < 1:
            self._plan -= step
        return not defect < _POOR
