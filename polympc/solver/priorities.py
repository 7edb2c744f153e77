"""Limits that give way in the order of their priorities (Vada, Slupphaug and Foss, 1999).

For each priority in turn, from the highest, a QP on the linearized plan finds

    the least excess s of the limits of that priority,    subject to the inputs' bounds and the higher limits,

and those limits are then eased by s. No two of the eased limits conflict, so the usual solver keeps them all. A weight
on each limit could not do that: whatever its size, some plant trades a little of one limit for much of a lower one.
"""

from collections.abc import Callable

import numpy as np

from polympc.solver.failure import Failure
from polympc.solver.qp import QuadraticProgram
from polympc.solver.real_time import RealTimeIteration
from polympc.solver.sqp import SqpSolver

_ROUNDS = 4  # of easing and solving; a linear model needs one
_KEPT = 2e-5  # an excess, in scales, that counts as none
_NEARLY_KEPT = 1e-3  # and one that the real-time iteration leaves to the next sample
_MARGIN = 1e-5  # by which an eased limit is wider than it need be, so that it leaves some room
_STEP_WEIGHT = 1.0  # far below the penalty on an excess, which stays exact; with much less, the QPs fail


class Easing:
    """Of the limits that the solver has just been given. They stay eased until its objective is set again."""

    def __init__(self, solver: SqpSolver) -> None:
        self._solver, self._own = solver, (solver.data.limit_low.copy(), solver.data.limit_high.copy())

    def ease(self, tolerance: float = _KEPT) -> bool | Failure:
        """If the plan passes a limit in force, ease all anew. Says whether it did."""
        solver, data = self._solver, self._solver.data
        solver.evaluate()
        limited = solver.shooting.rows(data)[:, solver.shooting.sizes[2] + 1 :]
        if not np.maximum(data.limit_low - limited, limited - data.limit_high).max() > tolerance:
            return False
        if (eased := _eased(solver, *self._own)) is None:
            return Failure.QP
        data.limit_low[:], data.limit_high[:] = eased
        return True

    def give_way(self, solve: Callable[[], Failure | None], failure: Failure | None = None) -> Failure | None:
        """Ease and `solve` by turns, after a solve with this `failure`. Gives the last one's."""
        tolerance = _NEARLY_KEPT if isinstance(self._solver, RealTimeIteration) else _KEPT
        for _ in range(_ROUNDS):
            if (eased := self.ease(tolerance)) is not True:
                return eased or failure
            failure = solve()
        return failure


def _eased(solver: SqpSolver, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    shooting, data = solver.shooting, solver.data
    (_, nu, nc, _), leaves = shooting.sizes, shooting.tree.leaves
    # Leaves with a common past share their unknowns. `owners` has the first leaf's place among the planned inputs.
    shared = [
        j * leaves + np.arange(leaves) // (n := shooting.tree.sharing(k)) * n for j, k in enumerate(shooting.starts)
    ]
    owners, unknown = np.unique(shared, return_inverse=True)
    spread = np.eye(len(owners) * nu).reshape(len(owners), nu, -1)[unknown.reshape(-1, leaves)]  # by move and leaf
    maps = shooting.by_inputs(data)[:, :, nc + 1 :]
    rows = (maps[..., :-1] @ spread.swapaxes(0, 1).reshape(leaves, -1, len(owners) * nu)).reshape(low.size, -1)
    values, movable = maps[..., -1].ravel(), np.square(rows).sum(1) > 1e-18

    rated = np.isfinite(data.input_move[owners]).ravel()
    differences = np.diff(spread, axis=0, prepend=0).reshape(shooting.planned, nu, -1)[owners].reshape(rated.size, -1)
    box = [((bound - data.inputs) / data.input_scale)[owners].ravel() for bound in (data.input_low, data.input_high)]
    rates = [(sign * data.input_move - data.change.reshape(-1, nu))[owners].ravel()[rated] for sign in (-1, 1)]

    bounds, priorities = np.array([low.ravel(), high.ravel()]), np.tile(solver.objective.priorities, len(low))
    v = None
    for priority in np.unique(priorities):
        own = priorities == priority
        hard, soft = (np.flatnonzero(chosen & movable) for chosen in (priorities < priority, own))
        used, count = np.r_[hard, soft], len(box[0])
        lower, upper = (np.r_[box[side], rates[side], (bounds[side] - values)[used]] for side in (0, 1))
        matrix, hessian = np.vstack([differences[rated], rows[used]]), _STEP_WEIGHT * np.eye(count)
        qp = QuadraticProgram(hessian, np.zeros(count), matrix, lower, upper, slice(len(lower) - len(soft), None))
        # Should it fail, the step that served the higher limits still does, and these give way further.
        if (v := v if (found := qp.solve()) is None else found) is None:
            return None
        reached = values + rows @ v
        bounds[0] = np.where(own & (reached < bounds[0]), reached - _MARGIN, bounds[0])
        bounds[1] = np.where(own & (reached > bounds[1]), reached + _MARGIN, bounds[1])
    return bounds[0].reshape(low.shape), bounds[1].reshape(low.shape)
