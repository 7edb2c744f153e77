"""The real-time iteration: one step a sample, and more where that step was poor."""

import numpy as np

from polympc.numerics.failure import Failure
from polympc.numerics.planner import Planner

# In scaled units, weighted by nearness:
_SHORT_STEP, _LONG_STEP = 0.05, 0.3  # one that is taken on trust, and one that is checked against the model
_POOR, DRIFTED = 0.02, 0.1  # the gap that then calls for more steps, and that of a plan which does not obey the model
_FADING = 0.95  # of the real-time iteration's damping, each sample


class RealTimePlanner(Planner):
    """Gauss-Newton lacks curvature, that of an economic cost above all, and then its steps undo each other from
    sample to sample. The damping that cures this is kept, and while there is any, every sizeable step is checked."""

    _damping = 0.0
    _last_step: np.ndarray | None = None

    def converge(self, iterations: int) -> Failure | None:
        failure, damping = self._descend(iterations, 0.0, enough=0.0)
        self._damping, self._last_step = damping * self._priced, None
        return failure

    def follow(self, most: int) -> Failure | None:
        """Carry the plan on to the next sample, in at most so many iterations."""
        self.shift()
        step = self._full_step(self._damping)
        if isinstance(step, Failure):
            return step
        if self._damping:
            self._damping *= _FADING * (self._damping > 1e-6)
        length, last, self._last_step = self._length(step), self._last_step, None
        drifted = not self.worst_gap < DRIFTED
        if most == 1 or (length < _SHORT_STEP and not drifted):
            return None
        self._last_step = step = step.copy()
        curved = self._damping or (last is not None and self._undoes(step, self._shifted(last)))
        if not (curved or drifted or (length > _LONG_STEP and self._is_poor(step))):
            return None
        if self._deadline.passed():
            return Failure.DEADLINE
        failure, damping = self._descend(most - 1, self._damping, enough=max(length / 5, _SHORT_STEP / 2))
        self._damping = damping if curved else 0.0
        return failure

    def _shifted(self, step: np.ndarray) -> np.ndarray:
        plan, leaves = (self.data.states, self.data.inputs), self._tree.leaves
        for part, like in zip(np.split(step, [plan[0].size]), plan, strict=True):
            rows = part.reshape(like.shape)
            rows[:-leaves] = rows[leaves:]
        return step

    def _undoes(self, step: np.ndarray, last: np.ndarray) -> bool:
        return self._felt.dot(step * last) < -0.5 * max(self._length(step), self._length(last)) ** 2

    def _is_poor(self, step: np.ndarray) -> bool:
        """Whether the step just taken led away from the model. One that led too far to build on is taken back."""
        self._linearize()
        if not (gap := self.data.figures[3]) < 1:
            self._plan -= step
        return not gap < _POOR
