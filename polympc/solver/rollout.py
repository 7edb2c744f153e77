"""A plan of inputs, simulated on the nonlinear model (single shooting), with the cost of `objective` along it.

x[0] = state,    x[k+1] = F(x[k], u[k]),    z[k+1] = h(x[k+1], u[k])
"""

from types import SimpleNamespace

import casadi as ca

from polympc.numerics.kernel import flattened, function
from polympc.numerics.lanes import LANES
from polympc.solver.shooting import Shooting, penalty

_ARGUMENTS = (
    "state previous reference each shared root_weights prices move_weights "
    "input_scale limited_scale limit_low limit_high"
)


def rollout(shooting: Shooting) -> ca.Function:
    """From the inputs in `trial`: the states' `path`, and the `costs` of the samples, the moves and the limits.

    `observed` has the costed and limited variables. The stage needs no slopes.
    """
    s, trial = shooting.symbols(_ARGUMENTS), ca.MX.sym("trial", shooting.sizes[1], shooting.planned)
    ((path, z, costs),) = _simulated(shooting, s, [trial])
    return function("rollout", vars(s) | {"trial": trial}, {"path": path, "observed": z, "costs": costs})


def rollouts(shooting: Shooting) -> ca.Function:
    """The same for as many `trials` as there are lanes, a column each. They then share every instruction."""
    s, trials = shooting.symbols(_ARGUMENTS), ca.MX.sym("trials", shooting.sizes[1] * shooting.planned, LANES)
    paths, _, costs = zip(*_simulated(shooting, s, ca.horzsplit(trials)), strict=True)
    outputs = {"paths": ca.horzcat(*map(ca.vec, paths)), "each_costs": ca.horzcat(*costs)}
    return function("rollouts", vars(s) | {"trials": trials}, outputs)


def _simulated(shooting: Shooting, s: SimpleNamespace, trials: list[ca.MX]) -> list[tuple[ca.MX, ca.MX, ca.MX]]:
    """For each trial, its path, z and costs. Within a sample, the trials lie side by side as the leaves do."""
    (nx, nu, nc, nl), leaves, count = shooting.sizes, shooting.tree.leaves, len(trials)
    trials, columns = [ca.reshape(trial, nu, shooting.planned) for trial in trials], count * shooting.samples
    horizon = _sample(shooting).map(count * leaves).mapaccum("horizon", shooting.horizon, {"base": -1})
    inputs, each = ca.vertcat(*map(shooting.held, trials)), ca.repmat(s.each, count, 1)
    given = ca.reshape(inputs, nu, columns), ca.reshape(each, s.each.size1(), columns)
    paths, observed = horizon(ca.repmat(s.state, 1, count * leaves), *given, s.shared)

    def own(both: ca.MX, height: int, i: int) -> ca.MX:
        return ca.reshape(both, count * height, shooting.samples)[i * height : (i + 1) * height, :]

    found = []
    for i, trial in enumerate(trials):
        z, change = own(observed, nc + nl, i), shooting.moves_of(trial, s)
        stages = ca.sumsqr((z[:nc, :] - s.reference) * s.root_weights) / 2 + ca.dot(z[:nc, :], s.prices)
        limits = penalty(ca.vec(z[nc:, :] / s.limited_scale), s) if nl else 0
        found.append(
            (own(paths, nx, i), z, ca.vertcat(stages, ca.dot(change, change * s.move_weights) / 2, limits) / leaves)
        )
    return found


def _sample(shooting: Shooting) -> ca.Function:
    """(x, u, per-sample data, shared data) -> (next x, z)."""
    stage = shooting.stage
    x, u, _, each, shared = arguments = stage.mx_in()
    ahead, _, z, _ = stage.call(arguments, True, False)
    end = ca.Function("next", arguments, [ahead])(x, u, x, each, shared)  # it makes no use of the next x
    observed = ca.Function("observe", arguments, [z])(x, u, end, each, shared)
    return flattened(ca.Function("sample", [x, u, each, shared], [end, ca.densify(observed)]), shooting.sizes[0])
