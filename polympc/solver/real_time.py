"""The real-time iteration (Diehl, Bock and Schlöder, 2005): one SQP step a sample, and more where that step was poor.

    plan <- shifted plan + the solution of the QP that is linearized about it, from the new state

A short Gauss-Newton step is taken on trust. A long one is checked against the model, and one that undoes the last
shows that curvature is missing, as it is for an economic cost. Steps then use the exact Hessian and a line search,
for as long as that Hessian differs much from Gauss-Newton's. A scenario tree has a learned damping in its place.
"""

import numpy as np

from polympc.solver.failure import Failure
from polympc.solver.sqp import SqpSolver

# In scaled units, weighted by nearness:
_SHORT_STEP, _LONG_STEP = 0.05, 0.3  # one that is taken on trust, and one that is checked against the model
_POOR, DRIFTED = 0.02, 0.1  # the defect that then calls for more steps, and that of a plan which ignores the model
_FADING = 0.95  # of the damping, each sample
_EXACT_SAMPLES = 5  # for which the exact Hessian is kept after it last mattered


class RealTimeIteration(SqpSolver):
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
        if self.memory.damping:
            self.memory.damping *= _FADING * (self.memory.damping > 1e-6)
        (step, length), last, self.memory.last_step = taken, self.memory.last_step, None
        drifted = not self.worst_inner_defect < DRIFTED
        if most == 1 or (length < _SHORT_STEP and not drifted):
            return None
        self.memory.last_step = step = step.copy()
        curved = bool(self.memory.damping or (last is not None and self._undoes(step, self._shifted(last))))
        if not (curved or drifted or (length > _LONG_STEP and self._is_poor(step))):
            return None
        if self.deadline.passed():
            return Failure.DEADLINE
        self.memory.newton = False
        failure = self.line_search_sqp(most - 1, max(min(length / 5, _LONG_STEP), _SHORT_STEP / 2))
        self.memory.damping *= curved and not self._dense
        self.memory.exact_samples = _EXACT_SAMPLES * self._was_curved()
        return failure

    def _shifted(self, step: np.ndarray) -> np.ndarray:
        plan, leaves = (self.data.states, self.data.inputs), self._tree.leaves
        for part, like in zip(np.split(step, [plan[0].size]), plan, strict=True):
            rows = part.reshape(like.shape)
            rows[:-leaves] = rows[leaves:]
        return step

    def _undoes(self, step: np.ndarray, last: np.ndarray) -> bool:
        return self._norm_weights.dot(step * last) < -0.5 * max(self._length(step), self._length(last)) ** 2

    def _is_poor(self, step: np.ndarray) -> bool:
        """Whether the step just taken led away from the model. One that led too far to build on is taken back."""
        self._linearize.run()
        if not (defect := self.data.worst_defect[0]) < 1:
            self._plan -= step
        return not defect < _POOR
