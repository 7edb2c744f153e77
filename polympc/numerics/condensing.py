"""Multiple shooting, condensed to a dense Gauss-Newton QP in the inputs, as one CasADi function.

Every weight, bound and scale is an argument, so one compiled function serves any tuning.
"""

import casadi as ca
import numpy as np

from polympc.numerics.kernel import flattened, function, product
from polympc.numerics.objective import PENALTY, Objective

_NO_INFLUENCE = 1e-18  # squared sensitivity below which the inputs cannot move a limited variable


def condense(stage: ca.Function, objective: Objective) -> ca.Function:
    """`stage` maps (x, u, next x, per-sample data, shared data) to (F, dF/d(x, u), z, dz/d(next x, u)).

    F predicts the next state; z holds the costed variables, then the limited ones, at the sample's end.
    The QP's unknown v is the change of the planned inputs, over their scales. Appending a 1 to v makes every
    affine map a matrix; these are kept transposed, so that the long side lies along memory.
    """
    n, moves = objective.horizon, objective.control_horizon
    nx, nu, nc, nl = stage.size1_in(0), stage.size1_in(1), len(objective.weights), len(objective.limited_scale)
    nv = nu * moves
    shapes = {
        "state": (nx, 1), "previous": (nu, 1), "states": (nx, n), "inputs": (nu, moves), "reference": (nc, n),
        "each": (stage.size1_in(3), n), "shared": (stage.size1_in(4), 1), "move_hessian": (nv, nv),
        "direct": (nv + 1, (nu + 1) * n),
        **{name: (len(value), 1) for name, value in constants(objective).items()},
    }  # fmt: skip
    s = {name: ca.MX.sym(name, *shape) for name, shape in shapes.items()}

    starts = ca.horzcat(s["state"], s["states"][:, : n - 1]) if n > 1 else s["state"]
    held = ca.horzcat(s["inputs"], ca.repmat(s["inputs"][:, -1], 1, n - moves))
    scales = [s[name] for name in ("root_weights", "prices", "input_scale", "limited_scale", "state_scale")]
    transitions, observations, costs, gaps, limited = _scaled(stage, nc).map(n, [False] * 5 + [True] * 6, [False] * 5)(
        starts, held, s["states"], s["reference"], s["each"], s["shared"], *scales
    )
    growth = _growth(nx, nu, moves, nc, nl).mapaccum("horizon", n, {"base": -1})
    state_map, residual_map, price_map, limit_map = growth(
        ca.DM.zeros(nv + 1, nx), transitions, observations, s["direct"]
    )

    change = (s["inputs"] - ca.horzcat(s["previous"], s["inputs"])[:, :moves]) / s["input_scale"]
    pull = change * s["move_weights"]
    move_gradient = pull - ca.horzcat(pull, ca.DM.zeros(nu, 1))[:, 1:]
    products = product(residual_map, residual_map.T)
    gradient = products[:nv, nv] + product(price_map, ca.MX.ones(n))[:nv] + ca.vec(move_gradient)

    rows, predicted = limit_map[:nv, :], limit_map[nv, :].T
    movable = product(ca.MX.ones(1, nv), rows * rows).T > _NO_INFLUENCE
    rated = np.flatnonzero(np.isfinite(objective.inputs.move)).tolist()

    def room(side: str, sign: int) -> ca.MX:
        box = (s[f"input_{side}"] - s["inputs"]) / s["input_scale"]
        soft = ca.if_else(movable, ca.repmat(s[f"limit_{side}"], n, 1) - predicted, sign * ca.inf)
        rate = sign * s["input_move"] / s["input_scale"] - change
        return ca.vertcat(ca.vec(box), soft, ca.vec(rate[rated, :]))

    beyond = ca.fmax(ca.repmat(s["limit_low"], 1, n) - limited, limited - ca.repmat(s["limit_high"], 1, n))
    excess = ca.vec(ca.fmax(beyond, 0)) * movable
    cost = ca.sum2(costs) + ca.dot(pull, change) / 2 + PENALTY * (ca.sum1(excess) + ca.sumsqr(excess) / 2)
    # A shifted plan always has a gap at its last sample, which says nothing about the step before.
    worst_gap = ca.mmax(ca.horzcat(0, gaps[:, 1 : n - 1])) if n > 2 else 0
    figures = ca.vertcat(cost, ca.sum2(gaps), worst_gap, ca.sum1(gradient) + ca.sum1(predicted) + state_map[nv, -1])
    return function(
        "condense",
        s,
        {
            "hessian": products[:nv, :nv] + s["move_hessian"],
            "gradient": gradient,
            "rows": rows,
            "lower": room("low", -1),
            "upper": room("high", 1),
            "state_map": state_map,
            "figures": figures,  # the cost, the summed and the worst gap, and a sum that is finite if all is
            "flat_cost": products[nv, nv] / 2 + ca.sum2(price_map[nv, :]) + ca.dot(pull, change) / 2,  # at v = 0
        },
    )


def constants(objective: Objective) -> dict[str, np.ndarray]:
    """The objective's numbers, by the name of their argument."""
    unit = objective.unit_cost
    return {
        "root_weights": np.sqrt(2 * objective.weights / unit),
        "prices": objective.prices / unit,
        "move_weights": 2 * objective.move_weights * objective.input_scale**2 / unit,
        "input_scale": objective.input_scale,
        "limited_scale": objective.limited_scale,
        "state_scale": objective.state_scale,
        "input_low": objective.inputs.low,
        "input_high": objective.inputs.high,
        "input_move": objective.inputs.move,
        "limit_low": objective.limits.low / objective.limited_scale,
        "limit_high": objective.limits.high / objective.limited_scale,
    }


def direct(objective: Objective) -> np.ndarray:
    """The argument that picks each sample's own input, and the 1, out of (v, 1)."""
    nu, moves = len(objective.input_scale), objective.control_horizon
    picked = [[*range(nu * min(k, moves - 1), nu * min(k + 1, moves)), -1] for k in range(objective.horizon)]
    return np.eye(nu * moves + 1)[np.ravel(picked)]


def _scaled(stage: ca.Function, nc: int) -> ca.Function:
    """One sample as two affine maps of (state change, v, 1), with its cost, its gap and its limited values."""
    x, u, following, each, shared = (ca.MX.sym("a", stage.size1_in(i)) for i in range(5))
    nx, nu, nz = x.size1(), u.size1(), stage.size1_out(2)
    reference = ca.MX.sym("r", nc)
    scales = [ca.MX.sym("s", n) for n in (nc, nc, nu, nz - nc, nx)]
    arguments = [*stage(x, u, following, each, shared), following, reference, *scales]

    symbols = [ca.SX.sym("a", argument.sparsity()) for argument in arguments]
    ahead, ahead_by, z, z_by, node, target, root_weights, prices, input_scale, limited_scale, state_scale = symbols
    columns = ca.diag(ca.vertcat(ca.DM.ones(nx), input_scale))
    observed = ca.horzcat(z_by @ columns, z - ca.vertcat(target, ca.DM.zeros(nz - nc)))
    residuals, price = ca.diag(root_weights) @ observed[:nc, :], prices.T @ observed[:nc, :]
    limited = ca.diag(1 / limited_scale) @ observed[nc:, :] if nz > nc else ca.SX(0, nx + nu + 1)
    results = [
        ca.horzcat(ahead_by @ columns, ahead - node).T,
        ca.vertcat(residuals, price, limited).T,
        ca.sumsqr(residuals[:, -1]) / 2 + price[-1],
        ca.norm_1((ahead - node) / state_scale),
        limited[:, -1],
    ]
    arrange = ca.Function("arrange", symbols, [ca.densify(result) for result in results])
    scaled = ca.Function("scaled", [x, u, following, reference, each, shared, *scales], arrange(*arguments))
    return flattened(scaled, nx)


def _growth(nx: int, nu: int, moves: int, nc: int, nl: int) -> ca.Function:
    """Carry the map from (v, 1) to the state's change over one sample, and read z's map off it."""
    nv, width = nu * moves, nx + nu + 1
    carried, direct = ca.MX.sym("G", nv + 1, nx), ca.MX.sym("E", nv + 1, nu + 1)
    transition, observation = ca.MX.sym("T", width, nx), ca.MX.sym("O", width, nc + 1 + nl)
    state = product(ca.horzcat(carried, direct), transition)
    parts = ca.horzsplit(product(ca.horzcat(state, direct), observation), [0, nc, nc + 1, nc + 1 + nl])
    return ca.Function("growth", [carried, transition, observation, direct], [state, *parts])
