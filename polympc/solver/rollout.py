"""A plan of inputs, simulated on the nonlinear model (single shooting), with the cost of `objective` along it.

x[0] = state,    x[k+1] = F(x[k], u[k]),    z[k+1] = h(x[k+1], u[k])
"""

import casadi as ca

from polympc.numerics.kernel import flattened, function
from polympc.solver.shooting import Shooting, penalty


def rollout(shooting: Shooting) -> ca.Function:
    """From the inputs in `trial`: the states' `path`, and the `costs` of the samples, the moves and the limits.

    `observed` has the costed and limited variables. The stage needs no slopes.
    """
    (_, nu, nc, nl), leaves = shooting.sizes, shooting.tree.leaves
    s = shooting.symbols(
        "state previous reference each shared root_weights prices move_weights "
        "input_scale limited_scale limit_low limit_high"
    )
    s.trial = ca.MX.sym("trial", nu, shooting.planned)
    horizon = _sample(shooting).map(leaves).mapaccum("horizon", shooting.horizon, {"base": -1})
    path, z = horizon(ca.repmat(s.state, 1, leaves), shooting.held(s.trial), s.each, s.shared)

    stages = ca.sumsqr((z[:nc, :] - s.reference) * s.root_weights) / 2 + ca.dot(z[:nc, :], s.prices)
    limits = penalty(ca.vec(z[nc:, :] / s.limited_scale), s) if nl else 0
    change = shooting.moves_of(s.trial, s)
    costs = ca.vertcat(stages, ca.dot(change, change * s.move_weights) / 2, limits) / leaves
    return function("rollout", vars(s), {"path": path, "observed": z, "costs": costs})


def _sample(shooting: Shooting) -> ca.Function:
    """(x, u, per-sample data, shared data) -> (next x, z)."""
    stage = shooting.stage
    x, u, _, each, shared = arguments = stage.mx_in()
    ahead, _, z, _ = stage.call(arguments, True, False)
    end = ca.Function("next", arguments, [ahead])(x, u, x, each, shared)  # it makes no use of the next x
    observed = ca.Function("observe", arguments, [z])(x, u, end, each, shared)
    return flattened(ca.Function("sample", [x, u, each, shared], [end, ca.densify(observed)]), shooting.sizes[0])
