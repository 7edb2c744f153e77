"""A linearized plan, condensed to a dense QP in the inputs (Bock and Plitt, 1984).

The linearized model dx[k+1] = A[k] dx[k] + B[k] v[k] + defect[k] eliminates the states: dx = G (v, 1). The weighted
errors are then R (v, 1), and the Gauss-Newton QP has H = R'R plus the moves' own Hessian. `qp` solves it.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.numerics.kernel import Workspace, function, product
from polympc.numerics.memory import Memory
from polympc.solver.curvature import Curvature, convexified
from polympc.solver.failure import Deadline, Failure
from polympc.solver.objective import PENALTY
from polympc.solver.qp import ActiveSet, QuadraticProgram
from polympc.solver.shooting import PROXIMITY, Shooting, penalty

_NO_INFLUENCE = 1e-18  # squared sensitivity below which the inputs cannot move a limited variable


@dataclass
class CondensedMemory(Memory):
    active_set: ActiveSet
    shifts: int = 0  # of the plan, since that set was found
    curvature_share: float = 0.0  # the share of the last Newton step's curvature that Gauss-Newton leaves out


def unsolved(shooting: Shooting) -> CondensedMemory:
    """With a multiplier for each bound: the inputs' own, then the soft limits, then the rates."""
    _, nu, _, nl = shooting.sizes
    return CondensedMemory(ActiveSet(np.zeros(shooting.moves * (nu + len(shooting.rated)) + shooting.horizon * nl)))


class CondensedStep:
    """Finds the step of a linearized plan, where there is no tree."""

    def __init__(
        self, shooting: Shooting, workspace: Workspace, memory: CondensedMemory, *, compile: bool = True
    ) -> None:
        (_, nu, _, nl), moves = shooting.sizes, shooting.moves
        nv, soft = nu * moves, shooting.horizon * nl
        self._data = data = workspace.arrays
        differences = np.eye(nv) - np.eye(nv, k=-nu)
        rows = np.vstack([np.zeros((soft, nv)), differences[np.isin(np.arange(nv) % nu, shooting.rated)]])
        move_hessian = differences.T * np.tile(data.move_weights, moves) @ differences + PROXIMITY * np.eye(nv)
        workspace.declare(move_hessian=move_hessian, rows=rows[:soft], direct=shooting.picks.reshape(-1, nv + 1))
        self._condense = workspace.bind(_condense, shooting, compile=compile)
        bounds = data.lower, data.upper, slice(nv, nv + soft)
        self._qp = QuadraticProgram(data.hessian, data.gradient, rows, *bounds, memory.active_set)
        self._input_scale, self._diagonal = np.tile(data.input_scale, moves), data.hessian.reshape(-1)[:: nv + 1]
        self.v, self._by_v, self._at_zero = np.zeros(nv), data.state_map[:, :-1], data.state_map[:, -1]
        self._rows, self._shooting, self.memory = rows, shooting, memory

    @property
    def constrained(self) -> bool:
        return self._qp.memory.constrained

    def solve(self, damping: float, deadline: Deadline, curvature: Curvature | None = None) -> Failure | None:
        """With the Gauss-Newton Hessian, or with the `curvature` that makes it Newton's."""
        self._condense.run()
        if not math.isfinite(self._data.checksum[0]):
            return Failure.NOT_FINITE
        left_out = self._add(curvature) if curvature else None
        if damping:
            self._diagonal += damping
        if (v := self._qp.solve()) is None:
            return Failure.QP
        self.v, self.memory.shifts = v, 0
        if left_out is not None:
            self.memory.curvature_share = abs(float(v @ left_out @ v)) / max(float(v @ self._data.hessian @ v), 1e-300)
        return None

    def step(self) -> np.ndarray:
        return np.concatenate([self._by_v @ self.v + self._at_zero, self._input_scale * self.v])

    def predicted_cost(self) -> float:
        return self._data.fixed_cost[0] + self._qp.value(self.v)

    def _add(self, curvature: Curvature) -> np.ndarray:
        """Turn the QP into Newton's, and give the part of its Hessian that Gauss-Newton leaves out."""
        data, nv, shooting = self._data, len(self.v), self._shooting
        box, soft, rates = np.split(self._qp.memory.multipliers, [nv, nv + len(data.rows)])
        samples = shooting.moves, shooting.horizon, shooting.moves
        box, soft, rates = (
            _advanced(each, n, self.memory.shifts) for each, n in zip((box, soft, rates), samples, strict=True)
        )
        # The penalty's multiplier counts only where the plan is past the limit, and not just its last linearization.
        limited = shooting.rows(data)[:, shooting.sizes[2] + 1 :]
        kept = np.maximum(data.limit_low - limited, limited - data.limit_high) < 1e-6 if soft.size else True
        soft = np.where((abs(soft) >= PENALTY) & kept, 0.0, soft)
        form = curvature.condensed(soft)
        active = np.vstack([np.eye(nv), self._rows])[np.concatenate([box, soft, rates], axis=None) != 0]
        data.hessian[:] = convexified(data.hessian + form[:nv, :nv], active)
        data.gradient += form[:nv, nv]
        return form[:nv, :nv]


def _advanced(multipliers: np.ndarray, samples: int, shifts: int) -> np.ndarray:
    """A row for each sample, moved on as the plan was."""
    return multipliers.reshape(samples, -1)[np.minimum(np.arange(samples) + shifts, samples - 1)]


def _condense(shooting: Shooting) -> ca.Function:
    s = shooting.symbols(
        "transitions observations change inputs direct move_hessian move_weights "
        "input_scale input_low input_high input_move limit_low limit_high"
    )
    nx, nu, _, _ = shooting.sizes
    n, nv = shooting.horizon, nu * shooting.moves
    propagate = _propagate(shooting).mapaccum("horizon", n, {"base": -1})
    state_map, residual_map, price_map, limit_map = propagate(
        ca.DM.zeros(nv + 1, nx), s.transitions, s.observations, s.direct
    )

    weighted_moves = s.change * s.move_weights
    move_gradient = weighted_moves - ca.horzcat(weighted_moves, ca.DM.zeros(nu, 1))[:, 1:]
    products, prices = product(residual_map, residual_map.T), product(price_map, ca.MX.ones(n))
    gradient = products[:nv, nv] + prices[:nv] + ca.vec(move_gradient)

    rows, predicted = limit_map[:nv, :], limit_map[nv, :].T
    movable = product(ca.MX.ones(1, nv), rows * rows).T > _NO_INFLUENCE
    rated = list(shooting.rated)

    def room(input_bound: ca.MX, limit: ca.MX, sign: int) -> ca.MX:
        box = (input_bound - s.inputs) / s.input_scale
        soft = ca.if_else(movable, ca.vec(limit) - predicted, sign * ca.inf)
        return ca.vertcat(ca.vec(box), soft, ca.vec((sign * s.input_move - s.change)[rated, :]))

    fixed_cost = (
        (products[nv, nv] + ca.dot(weighted_moves, s.change)) / 2 + prices[nv] + penalty(predicted, s, 1 - movable)
    )
    outputs = {
        "hessian": products[:nv, :nv] + s.move_hessian,
        "gradient": gradient,
        "rows": rows,
        "lower": room(s.input_low, s.limit_low, -1),
        "upper": room(s.input_high, s.limit_high, 1),
        "state_map": state_map,
        "fixed_cost": fixed_cost,  # what the QP's own value leaves out
        "checksum": ca.sum1(gradient) + ca.sum1(predicted) + ca.sum2(state_map[nv, -nx:]),  # finite if all is
    }
    return function("condense", vars(s), outputs)


def _propagate(shooting: Shooting) -> ca.Function:
    """Carry the map from (v, 1) to the state's change over one sample, and read z's map off it."""
    nx, nu, nc, nl = shooting.sizes
    nv, width = nu * shooting.moves, nx + nu + 1
    carried, direct = ca.MX.sym("G", nv + 1, nx), ca.MX.sym("E", nv + 1, nu + 1)
    transition, observation = ca.MX.sym("T", width, nx), ca.MX.sym("O", width, nc + 1 + nl)
    state = product(ca.horzcat(carried, direct), transition)
    parts = ca.horzsplit(product(ca.horzcat(state, direct), observation), [0, nc, nc + 1, nc + 1 + nl])
    return ca.Function("propagate", [carried, transition, observation, direct], [state, *parts])
