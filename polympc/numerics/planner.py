"""Sequential quadratic programming over a horizon: one iteration at a time, or to convergence."""

import math
from collections.abc import Callable
from enum import Enum
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.compiler import compiled
from polympc.numerics.condensing import condense, direct
from polympc.numerics.kernel import Kernel
from polympc.numerics.objective import Objective
from polympc.numerics.qp import QuadraticProgram
from polympc.numerics.riccati import sweep
from polympc.numerics.shooting import PROXIMITY, Shooting

_SETTLED = 1e-6  # a step or gap this small, in scaled units, is convergence
# In a flat, curved valley the steps creep. After this many, a plan that promises no more than this share will do.
_PATIENCE, _ACCEPTABLE = 30, 1e-5
_SHORTEST_STEP = 1e-4


class Failure(Enum):
    NOT_FINITE = "the prediction was not finite"
    QP = "the QP had no solution"
    STALLED = "no step improved the plan"
    ITERATIONS = "the solver reached its iteration limit"
    IPOPT = "IPOPT did not converge"


class Planner:
    """Holds a plan and improves it.

    Fill in `data.state`, `.previous` (the last input), `.reference`, `.each` and `.shared`, then call `iterate` or
    `converge`. The plan is `data.inputs` and `data.states`, a row for each sample.
    """

    def __init__(self, stage: ca.Function, objective: Objective, *, compile: bool = True) -> None:
        shooting = Shooting(stage, objective)
        (nx, nu, _, nl), n, moves = shooting.sizes, objective.horizon, objective.control_horizon
        nv, soft = nu * moves, n * nl
        self.data = data = SimpleNamespace(
            **{key: np.array(value, float) for key, value in shooting.constants().items()}
        )
        self._plan = np.zeros(nx * n + nv)
        data.states, data.inputs = self._plan[: nx * n].reshape(n, nx), self._plan[nx * n :].reshape(moves, nu)

        differences = np.eye(nv) - np.eye(nv, k=-nu)
        rows = np.vstack([np.zeros((soft, nv)), differences[np.tile(np.isfinite(objective.inputs.move), moves)]])
        self._move_hessian = differences.T * np.tile(data.move_weights, moves) @ differences + PROXIMITY * np.eye(nv)
        data.rows, data.move_hessian, data.direct = rows[:soft], self._move_hessian.copy(), direct(objective)

        def bound(function: ca.Function) -> Callable[[], None]:
            matrices = ("reference", "each", "transitions", "hessian", "state_map")
            kernel = Kernel(compiled(function) if compile else function, matrices, **vars(data))
            vars(data).update(vars(kernel.arrays))
            return kernel.run

        self._linearize, self._condense = bound(shooting.linearize()), bound(condense(shooting))
        self._sweep = bound(sweep(shooting)) if 2 * nx <= nv else None  # with many states, condensing is cheaper
        self._qp = QuadraticProgram(data.hessian, data.gradient, rows, data.lower, data.upper, slice(nv, nv + soft))
        self._input_scale = np.tile(objective.input_scale, moves)
        self._v = np.zeros(nv)

    @property
    def worst_gap(self) -> float:
        """How far, in state scales, the plan was from obeying the model when it was last linearized."""
        return self.data.figures[2]

    def restart(self) -> None:
        """Plan to stay as things are, which is a fair guess for unstable models too."""
        self.data.states[:], self.data.inputs[:] = self.data.state, self.data.previous

    def guess(self) -> None:
        """Plan to stay as things will be in one sample: at the very start, a ratio such as Mn has no useful slope."""
        self.restart()
        self._linearize()
        self.data.states += np.nan_to_num(self.data.transitions[:, -1], posinf=0, neginf=0).reshape(
            self.data.states.shape
        )

    def shift(self) -> None:
        states, inputs = self.data.states, self.data.inputs
        states[:-1], inputs[:-1] = states[1:], inputs[1:]

    def iterate(self) -> Failure | None:
        """One full step. It is exact for a linear model, and the real-time iteration for another."""
        self._linearize()
        if self._sweep and not self._qp.constrained:
            self._sweep()
            if self.data.allowed[0]:
                self._plan[:] = self.data.plan
                return None
        if failure := self._solve():
            return failure
        self._plan += self._step()
        return None

    def converge(self, iterations: int) -> Failure | None:
        """Iterate with a line search on the cost plus a price on the gaps."""
        data, gap_price, damping = self.data, 1.0, 0.0
        self._linearize()
        try:
            for done in range(iterations):
                if failure := self._solve():
                    return failure
                (cost, gap, _), v = data.figures.tolist(), self._v
                saving = cost - data.fixed_cost[0] - self._qp.value(v)
                if gap > 0:  # high enough that the step goes downhill
                    gap_price = max(gap_price / 2, 1.0, -2 * saving / gap)
                expected = saving + gap_price * gap
                worth = expected / (1e-3 + abs(cost))
                if gap < _SETTLED and (abs(v).max() < _SETTLED or worth < (1e-10 if done < _PATIENCE else _ACCEPTABLE)):
                    self._plan += self._step()
                    return None
                length = self._search(cost + gap_price * gap, expected, gap_price)
                if not length:
                    return None if gap < _SETTLED and worth < _ACCEPTABLE else Failure.STALLED
                # Gauss-Newton misses the curvature of large residuals; short steps are the sign of it.
                damping = damping / 3 if length == 1 else max(damping, expected / (v @ v + 1e-30)) / length
                np.fill_diagonal(data.move_hessian, self._move_hessian.diagonal() + damping)
            return Failure.ITERATIONS
        finally:
            np.fill_diagonal(data.move_hessian, self._move_hessian.diagonal())

    def _solve(self) -> Failure | None:
        self._condense()
        if not math.isfinite(self.data.checksum[0]):
            return Failure.NOT_FINITE
        v = self._qp.solve()
        if v is None or not math.isfinite(sum(v.tolist())):
            return Failure.QP
        self._v = v
        return None

    def _step(self) -> np.ndarray:
        state_map = self.data.state_map
        return np.concatenate([state_map[:, :-1] @ self._v + state_map[:, -1], self._input_scale * self._v])

    def _search(self, merit: float, expected: float, gap_price: float) -> float:
        """Take as much of the step as pays, and linearize there. Returns the share taken."""
        start, step, length = self._plan.copy(), self._step(), 1.0
        while length > _SHORTEST_STEP:
            self._plan[:] = start + length * step
            self._linearize()
            cost, gap, _ = self.data.figures.tolist()
            if cost + gap_price * gap <= merit - 0.1 * length * expected:
                return length
            length /= 2
        self._plan[:] = start
        self._linearize()
        return 0.0
