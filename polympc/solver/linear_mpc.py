"""Linear MPC: the solver on a linear model in increments, which needs no steady state and no settling time.

x[k+1] = A x[k] + B (u[k] - previous) + drift,    z[k+1] = now + C x[k+1] + D (u[k] - previous),    x[0] = 0
"""

import functools

import casadi as ca
import numpy as np

from polympc.numerics.kernel import LARGE
from polympc.numerics.linear import Linear
from polympc.solver.objective import Objective
from polympc.solver.shooting import delayed, lifted
from polympc.solver.sqp import SqpSolver


class LinearMpc:
    def __init__(self, objective: Objective, *, simulates: bool = False, compile: bool = False) -> None:
        nx, nu = len(objective.state_scale), len(objective.input_scale)
        nz = len(objective.weights) + len(objective.limited_scale)
        stage = _stage(nx, nu, nz, tuple(len(objective.weights) + i for i in objective.at_start), objective.lags)
        values = stage if simulates else None
        self.solver = SqpSolver(stage, objective.lifted(), values=values, compile=compile and nx <= LARGE, sparse=False)
        parts = np.split(self.solver.data.shared, np.cumsum([(nx + nz) * (nx + nu), nx, nz]))
        self._matrices, self._drift, self._now, self._held = parts

    def first_move(
        self,
        model: Linear,
        drift: np.ndarray,
        now: np.ndarray,
        previous: np.ndarray,
        reference: np.ndarray,
        acting: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """The best next input, or None. `drift` is the state's change over the coming sample if the input is held,
        and `now` the present value of the model's outputs. With lags, what is `acting` is not the `previous` move."""
        data, held = self.solver.data, previous if acting is None else acting
        self._matrices[:], self._drift[:], self._now[:], self._held[:] = model.packed, drift, now, held
        data.previous[:], data.reference[:] = self.solver.objective.within_reach(previous), reference
        self.solver.restart()
        return None if self.solver.iterate() else data.inputs[0].copy()


@functools.cache
def _stage(nx: int, nu: int, nz: int, at_start: tuple[int, ...] = (), lags: tuple[float, ...] = ()) -> ca.Function:
    """`at_start` are the rows of z that are limited as a sample begins too."""
    x, u, following = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("next", nx)
    shapes = (nx, nx), (nx, nu), (nz, nx), (nz, nu), (nx, 1), (nz, 1), (nu, 1)
    A, B, C, D, drift, now, previous = parts = [ca.SX.sym("m", *shape) for shape in shapes]
    data, rows = [ca.SX(0, 1), ca.vertcat(*(ca.vec(part.T) for part in parts))], list(at_start)

    def observed(state: ca.SX) -> list[ca.SX]:
        return [now + C @ state + D @ (u - previous), ca.horzcat(C, D)]

    ahead = A @ x + B @ (u - previous) + drift, ca.horzcat(A, B)
    stage = ca.Function("linear", [x, u, following, *data], [*ahead, *observed(following)])
    return delayed(lifted(stage, ca.Function("at_start", [x, u, *data], [part[rows, :] for part in observed(x)])), lags)
