"""Linear MPC: the solver on a linear model in increments, which needs no steady state and no settling time.

x[k+1] = A x[k] + B (u[k] - previous) + drift,    z[k+1] = now + C x[k+1] + D (u[k] - previous),    x[0] = 0
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from polympc.numerics.chain import Link, chained
from polympc.numerics.kernel import LARGE, when_ready
from polympc.numerics.linear import Linear, unpacked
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
        self._chain: Callable[[], int] | None = None
        when_ready(self._link)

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
        data.previous[:], data.reference[:] = previous, reference
        if self._chain and self.solver.objective.inputs_ahead is None and self.solver.iterate_by(self._chain):
            return data.inputs[0].copy()
        data.previous[:] = self.solver.objective.within_reach(previous)
        self.solver.restart()
        return None if self.solver.iterate() else data.inputs[0].copy()

    def _link(self) -> None:
        """The restart and the iteration as one compiled call, for inputs whose bounds do not vary."""
        data = self.solver.data
        restart = Link.copy(data.states, data.state), Link.copy(data.inputs, data.previous)
        self._chain = chained([self.solver.clipping(data.previous), *restart, *self.solver.iteration()])


@functools.cache
def _stage(nx: int, nu: int, nz: int, at_start: tuple[int, ...] = (), lags: tuple[float, ...] = ()) -> ca.Function:
    """`at_start` are the rows of z that are limited as a sample begins too."""
    x, u, following = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("next", nx)
    packed, drift, now, previous = parts = [ca.SX.sym("m", n) for n in ((nx + nz) * (nx + nu), nx, nz, nu)]
    (A, B, C, D), data, rows = unpacked(packed, nx, nu, nz), [ca.SX(0, 1), ca.vertcat(*parts)], list(at_start)

    def observed(state: ca.SX) -> list[ca.SX]:
        return [now + C @ state + D @ (u - previous), ca.horzcat(C, D)]

    ahead = A @ x + B @ (u - previous) + drift, ca.horzcat(A, B)
    stage = ca.Function("linear", [x, u, following, *data], [*ahead, *observed(following)])
    return delayed(lifted(stage, ca.Function("at_start", [x, u, *data], [part[rows, :] for part in observed(x)])), lags)
