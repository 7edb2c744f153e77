"""A linearized plan, condensed to a dense Gauss-Newton QP in the inputs."""

import casadi as ca
import numpy as np

from polympc.numerics.kernel import function, product
from polympc.numerics.objective import Objective
from polympc.numerics.shooting import Shooting

_NO_INFLUENCE = 1e-18  # squared sensitivity below which the inputs cannot move a limited variable


def condense(shooting: Shooting) -> ca.Function:
    s = shooting.symbols(
        "transitions observations change inputs direct move_hessian move_weights "
        "input_scale input_low input_high input_move limit_low limit_high"
    )
    objective, (nx, nu, _, _) = shooting.objective, shooting.sizes
    n, nv = objective.horizon, nu * objective.control_horizon
    growth = _growth(shooting).mapaccum("horizon", n, {"base": -1})
    state_map, residual_map, price_map, limit_map = growth(
        ca.DM.zeros(nv + 1, nx), s.transitions, s.observations, s.direct
    )

    pull = s.change * s.move_weights
    move_gradient = pull - ca.horzcat(pull, ca.DM.zeros(nu, 1))[:, 1:]
    products, prices = product(residual_map, residual_map.T), product(price_map, ca.MX.ones(n))
    gradient = products[:nv, nv] + prices[:nv] + ca.vec(move_gradient)

    rows, predicted = limit_map[:nv, :], limit_map[nv, :].T
    movable = product(ca.MX.ones(1, nv), rows * rows).T > _NO_INFLUENCE
    rated = np.flatnonzero(np.isfinite(objective.inputs.move)).tolist()

    def room(input_bound: ca.MX, limit: ca.MX, sign: int) -> ca.MX:
        box = (input_bound - s.inputs) / s.input_scale
        soft = ca.if_else(movable, ca.repmat(limit, n, 1) - predicted, sign * ca.inf)
        return ca.vertcat(ca.vec(box), soft, ca.vec((sign * s.input_move - s.change)[rated, :]))

    fixed_cost = (
        (products[nv, nv] + ca.dot(pull, s.change)) / 2 + prices[nv] + shooting.penalty(predicted, s, 1 - movable)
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


def direct(objective: Objective) -> np.ndarray:
    """The argument that picks each sample's own input, and the 1, out of (v, 1)."""
    nu, moves = len(objective.input_scale), objective.control_horizon
    picked = [[*range(nu * min(k, moves - 1), nu * min(k + 1, moves)), -1] for k in range(objective.horizon)]
    return np.eye(nu * moves + 1)[np.ravel(picked)]


def _growth(shooting: Shooting) -> ca.Function:
    """Carry the map from (v, 1) to the state's change over one sample, and read z's map off it."""
    nx, nu, nc, nl = shooting.sizes
    nv, width = nu * shooting.objective.control_horizon, nx + nu + 1
    carried, direct = ca.MX.sym("G", nv + 1, nx), ca.MX.sym("E", nv + 1, nu + 1)
    transition, observation = ca.MX.sym("T", width, nx), ca.MX.sym("O", width, nc + 1 + nl)
    state = product(ca.horzcat(carried, direct), transition)
    parts = ca.horzsplit(product(ca.horzcat(state, direct), observation), [0, nc, nc + 1, nc + 1 + nl])
    return ca.Function("growth", [carried, transition, observation, direct], [state, *parts])
