"""Sequential quadratic programming over a horizon: one iteration at a time, or to convergence."""

import math
from enum import Enum

import casadi as ca
import numpy as np

from polympc.numerics.compiler import compiled
from polympc.numerics.condensing import condense, constants, direct
from polympc.numerics.kernel import Kernel
from polympc.numerics.objective import Objective
from polympc.numerics.qp import QuadraticProgram

_PROXIMITY = 1e-9  # keeps the Hessian definite; it weighs the step, so it does not shift the solution
_SETTLED = 1e-6  # a step or gap this small, in scaled units, is convergence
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
        nu, moves = len(objective.input_scale), objective.control_horizon
        nv, soft = nu * moves, objective.horizon * len(objective.limited_scale)
        numbers = {name: np.array(value, float) for name, value in constants(objective).items()}
        differences = np.eye(nv) - np.eye(nv, k=-nu)
        rated = np.tile(np.isfinite(objective.inputs.move), moves)
        rows = np.vstack([np.zeros((soft, nv)), differences[rated]])
        self._move_hessian = differences.T * np.tile(numbers["move_weights"], moves) @ differences
        self._move_hessian += _PROXIMITY * np.eye(nv)

        function = condense(stage, objective)
        kernel = Kernel(
            compiled(function) if compile else function,
            ("states", "inputs", "reference", "each", "hessian", "state_map"),
            **numbers | {"rows": rows[:soft], "move_hessian": self._move_hessian.copy(), "direct": direct(objective)},
        )
        self.data = data = kernel.arrays
        self._linearize = kernel.run
        self._qp = QuadraticProgram(data.hessian, data.gradient, rows, data.lower, data.upper, slice(nv, nv + soft))
        self._direction = np.ones(nv + 1)  # (v, 1)
        self._input_scale = np.tile(objective.input_scale, moves)
        self._states, self._inputs = data.states.reshape(-1), data.inputs.reshape(-1)

    @property
    def worst_gap(self) -> float:
        """How far, in state scales, the plan was from obeying the model when it was last linearized."""
        return self.data.figures[2]

    def restart(self) -> None:
        """Plan to stay as things are, which is a fair guess for unstable models too."""
        self.data.states[:], self.data.inputs[:] = self.data.state, self.data.previous

    def shift(self) -> None:
        states, inputs = self.data.states, self.data.inputs
        states[:-1], inputs[:-1] = states[1:], inputs[1:]

    def iterate(self) -> Failure | None:
        """One full step. It is exact for a linear model, and the real-time iteration for another."""
        self._linearize()
        if failure := self._find_direction():
            return failure
        self._states += self.data.state_map @ self._direction
        self._inputs += self._input_scale * self._direction[:-1]
        return None

    def converge(self, iterations: int) -> Failure | None:
        """Iterate with a line search on the cost plus a price on the gaps."""
        data, gap_price, damping = self.data, 1.0, 0.0
        self._linearize()
        try:
            for _ in range(iterations):
                if failure := self._find_direction():
                    return failure
                cost, gap = data.figures[:2]
                v = self._direction[:-1]
                saving = cost - data.flat_cost[0] - self._qp.value(v)
                if gap > 0:  # high enough that the step goes downhill
                    gap_price = max(gap_price / 2, 1.0, -2 * saving / gap)
                expected = saving + gap_price * gap
                steps = data.state_map @ self._direction, self._input_scale * v
                if gap < _SETTLED and (abs(v).max() < _SETTLED or expected < 1e-10 * (1e-3 + abs(cost))):
                    self._states += steps[0]
                    self._inputs += steps[1]
                    return None
                length = self._search(steps, cost + gap_price * gap, expected, gap_price)
                if not length:
                    return Failure.STALLED
                # Gauss-Newton misses the curvature of large residuals; short steps are the sign of it.
                damping = damping / 3 if length == 1 else max(damping, expected / (v @ v + 1e-30)) / length
                data.hessian[...] -= data.move_hessian
                data.move_hessian[...] = self._move_hessian + damping * np.eye(len(v))
                data.hessian[...] += data.move_hessian
            return Failure.ITERATIONS
        finally:
            data.move_hessian[...] = self._move_hessian

    def _find_direction(self) -> Failure | None:
        if not math.isfinite(sum(self.data.figures.tolist())):
            return Failure.NOT_FINITE
        v = self._qp.solve()
        if v is None or not math.isfinite(v @ v):
            return Failure.QP
        self._direction[:-1] = v
        return None

    def _search(self, steps: tuple[np.ndarray, np.ndarray], merit: float, expected: float, gap_price: float) -> float:
        """Move along `steps` as far as pays, and linearize there. Returns the share taken."""
        states, inputs = self._states.copy(), self._inputs.copy()
        length = 1.0
        while length > _SHORTEST_STEP:
            self._states[:], self._inputs[:] = states + length * steps[0], inputs + length * steps[1]
            self._linearize()
            cost, gap, _, check = self.data.figures.tolist()
            if math.isfinite(check) and cost + gap_price * gap <= merit - 0.1 * length * expected:
                return length
            length /= 2
        self._states[:], self._inputs[:] = states, inputs
        return 0.0
