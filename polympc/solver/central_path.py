"""A primal-dual interior-point method: its `start`, and each iteration's `barrier_costs`, `direction` and `advance`.

Each side of a limit has a `distance` d to it, a `slack` s and a `multiplier` y. A soft limit also has an `excess` e,
with the multiplier z. For the `barrier` parameter mu, the central path solves the KKT system

    gradient of the cost = sum of y times the slope of d,    s = d + e,    y + z = PENALTY (1 + e),    s y = e z = mu,

with s, y, e and z positive. Eliminating those four from Newton's equations adds the barrier Hessian

    1 / (s / y + e / (z + PENALTY e))

to the weight of each limited row, so the step is one Riccati recursion (Rao, Wright and Rawlings, 1998). Proximal terms
bound that Hessian without moving the solution (Pougkakiotis and Gondzio, 2021).
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.kernel import function
from polympc.solver import riccati
from polympc.solver.objective import PENALTY
from polympc.solver.shooting import Shooting

_FAR = 1e5  # stands in for the distance to a limit that is not there
_DUAL_PROXIMAL, _PRIMAL_PROXIMAL = 1e-8, 1e-7  # more keeps the recursion better conditioned, and takes more iterations
_DEEP = 100.0  # a cold start's slack and excess: steps are long only from a point that is larger than the solution


def split(shooting: Shooting, point: ca.SX | np.ndarray) -> SimpleNamespace:
    """The unknowns of a sample by name, or of all where `point` has a column for each."""
    sizes = _layout(shooting)
    ends = np.cumsum(list(sizes.values())).tolist()
    return SimpleNamespace(
        **{name: point[end - size : end, :] for (name, size), end in zip(sizes.items(), ends, strict=True)}
    )


def _layout(shooting: Shooting) -> dict[str, int]:
    (nx, nu, nc, nl), sides = shooting.sizes, _sides(shooting).size1()
    sizes = {"path": nx, "rows": nc + 1 + nl + 2 * nu, "distance": sides, "slack": sides, "multiplier": sides}
    return sizes | {"excess": 2 * nl, "excess_multiplier": 2 * nl}


def _sides(shooting: Shooting) -> ca.DM:
    """The map from the rows to the distances: from below and from above, for the soft limits, v and the rated moves."""
    _, nu, nc, nl = shooting.sizes
    first = nc + 1 + nl
    groups = range(nc + 1, first), range(first, first + nu), [first + nu + i for i in shooting.rated]
    identity = ca.DM.eye(first + 2 * nu)
    return ca.vertcat(*(sign * identity[list(group), :] for group in groups if group for sign in (1, -1)))


def start(shooting: Shooting) -> ca.Function:
    """A point at `barrier`: if `warm`, the nearest to the plan and the last multipliers, or else one far inside."""
    (nx, nu, _, nl), sizes = shooting.sizes, _layout(shooting)
    point, barrier = ca.SX.sym("point", sum(sizes.values())), ca.SX.sym("barrier")
    rows, u, low, high = (ca.SX.sym("a", n) for n in (sizes["rows"], nu, nl, nl))
    scale, bottom, top, move = (ca.SX.sym("a", nu) for _ in range(4))
    rated = [move[i] for i in shooting.rated]
    offsets = ca.vertcat(-low, high, (u - bottom) / scale, (top - u) / scale, *rated, *rated)
    distance, last = ca.fmin(_sides(shooting) @ rows + offsets, _FAR), split(shooting, point)

    def pair(difference: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Two positive numbers with this difference, whose product is `barrier`."""
        larger = (ca.fabs(difference) + ca.sqrt(difference**2 + 4 * barrier)) / 2
        return tuple(ca.if_else(side, larger, barrier / larger) for side in (difference > 0, difference <= 0))

    slack, multiplier = pair(ca.fmax(distance, 0) - last.multiplier)
    excess = ca.fmax(-distance[: 2 * nl, :], 0)
    z = ca.fmax(PENALTY * (1 + excess) - multiplier[: 2 * nl, :], 0) * (last.excess <= last.excess_multiplier)
    near, inside = ca.vertcat(slack, multiplier, *pair(excess - z)), ca.fmax(distance, 0) + _DEEP
    far = ca.vertcat(inside, barrier / inside, excess + _DEEP, barrier / (excess + _DEEP))
    warm = ca.SX.sym("warm")
    first = ca.vertcat(ca.DM.zeros(nx), rows, distance, ca.if_else(warm, near, far))
    sample = ca.Function(
        "sample", [point, rows, u, low, high, bottom, top, move, barrier, warm, scale], [ca.densify(first)]
    )

    s = shooting.symbols("observations change inputs limit_low limit_high input_scale input_low input_high input_move")
    s.point, s.barrier, s.warm = ca.MX.sym("point", point.numel(), shooting.samples), *map(ca.MX.sym, "cw")
    each = s.point, riccati.present_rows(shooting, s), shooting.held(s.inputs), s.limit_low, s.limit_high
    bounds, common = map(shooting.held, (s.input_low, s.input_high, s.input_move)), (s.barrier, s.warm, s.input_scale)
    return function("start", vars(s), {"following": shooting.over_samples(sample, [*each, *bounds], common)[0]})


def barrier_costs(shooting: Shooting) -> ca.Function:
    """The rows' costs for which a Riccati recursion gives Newton's step towards the central path at `barrier`."""
    s = shooting.symbols("barrier damping move_weights")
    point = ca.MX.sym("point", sum(_layout(shooting).values()), shooting.samples)
    curvatures, slopes = shooting.over_samples(_newton_sample(shooting)[0], [point], [*vars(s).values()])
    return function("barrier_costs", vars(s) | {"point": point}, {"curvatures": curvatures, "slopes": slopes})


def direction(shooting: Shooting) -> ca.Function:
    """From that recursion's steps, those of all the unknowns, and the figures that say how far to take them."""
    s = shooting.symbols("state_steps row_steps barrier")
    point = ca.MX.sym("point", sum(_layout(shooting).values()), shooting.samples)
    each = point, s.state_steps, s.row_steps
    steps, blocking, residuals = shooting.over_samples(_newton_sample(shooting)[1], each, [s.barrier])
    progress = ca.vertcat(ca.mmax(blocking), ca.mmax(residuals))
    return function("direction", vars(s) | {"point": point}, {"direction": steps, "progress": progress})


def _newton_sample(shooting: Shooting) -> tuple[ca.Function, ca.Function]:
    """Of one sample: the `barrier_costs` and the `direction`."""
    (nx, nu, _, nl), sizes, sides = shooting.sizes, _layout(shooting), _sides(shooting)
    point, barrier, damping = ca.SX.sym("point", sum(sizes.values())), ca.SX.sym("barrier"), ca.SX.sym("damping")
    p, move_weights = split(shooting, point), ca.SX.sym("w", nu)
    s, y, e, z, hard = p.slack, p.multiplier, p.excess, p.excess_multiplier, ca.DM.zeros(sizes["slack"] - 2 * nl)

    # The step of y is barrier_hessian * (target - the step of d); the other steps follow from it.
    per_y, per_z, dual_residual = 1 / y, 1 / (z + PENALTY * e), PENALTY * (1 + e) - y[: 2 * nl, :]
    centring_s, centring_e = barrier * per_y - s, (barrier - e * dual_residual) * per_z
    barrier_hessian = 1 / (s * per_y + ca.vertcat(e * per_z, hard) + _DUAL_PROXIMAL / (1 + y / 100))
    residual = s - p.distance - ca.vertcat(e, hard)
    target = residual + centring_s - ca.vertcat(centring_e, hard)
    weights, linear_costs = riccati.row_costs(shooting, move_weights, damping)
    curvature = riccati.row_costs(shooting, move_weights, damping + _PRIMAL_PROXIMAL)[0]
    curvature += ca.fabs(sides).T @ barrier_hessian
    slope = weights * p.rows + linear_costs - sides.T @ (y + barrier_hessian * target)
    stage_cost = ca.Function("stage_cost", [point, barrier, damping, move_weights], [curvature, slope])

    path, rows = ca.SX.sym("path", nx), ca.SX.sym("rows", sizes["rows"])
    dy = barrier_hessian * (target - sides @ rows)
    ds, de = centring_s - s * per_y * dy, centring_e + e * per_z * dy[: 2 * nl, :]
    dz = (barrier - z * de) / e - z
    shrinking = -ca.vertcat(ds / s, dy * per_y, de / e, dz / z)
    results = ca.vertcat(path, rows, sides @ rows, ds, dy, de, dz), _largest(shrinking), ca.sum1(ca.fabs(residual))
    recover = ca.Function("recover", [point, path, rows, barrier], list(map(ca.densify, results)), {"cse": True})
    return stage_cost, recover


def advance(shooting: Shooting) -> ca.Function:
    """Go `length` along the direction, with no positive unknown falling below `floor` times what it was."""
    size = sum(_layout(shooting).values())
    point, direction, length, floor = ca.SX.sym("p", size), ca.SX.sym("d", size), ca.SX.sym("l"), ca.SX.sym("f")
    old, new = (split(shooting, each) for each in (point, point + length * direction))
    for name in ("slack", "multiplier", "excess", "excess_multiplier"):
        least, value = floor * getattr(old, name), getattr(new, name)
        setattr(new, name, ca.if_else(value < least, least, value))
    complementarity = ca.dot(new.slack, new.multiplier) + ca.dot(new.excess, new.excess_multiplier)
    mean = complementarity / (new.slack.numel() + new.excess.numel())
    sample = ca.Function("sample", [point, direction, length, floor], [ca.vertcat(*vars(new).values()), mean])

    each = {name: ca.MX.sym(name, size, shooting.samples) for name in ("point", "direction")}
    common = {name: ca.MX.sym(name) for name in ("length", "floor")}
    following, means = shooting.over_samples(sample, [*each.values()], [*common.values()])
    return function("advance", each | common, {"following": following, "mean": ca.sum2(means) / shooting.samples})


def _largest(values: ca.SX) -> ca.SX:
    """By comparisons, since C's fmax is a call."""
    largest = values[0]
    for value in ca.vertsplit(values)[1:]:
        largest = ca.if_else(value > largest, value, largest)
    return largest
