"""A linearized plan without limits, solved by a Riccati recursion in a time that is linear in its samples.

The state is s = (dx, the last sample's v, 1), and the control is the input move w, the change of v. Every variable that
has a cost or a limit is a row r = C s of its sample, and costs q r^2 / 2 + c r. A sample's rows are its observations,
then v, then the move. With T the transition and s'P s / 2 the cost to go, the backward sweep is

    M = T' (P[k+1] + the rows' costs) T,    K[k] = -(M_vv + q_w)^-1 M_v,    P[k] = M + M_v' K[k],

where M_v holds M's rows for v, and the move's linear cost. The forward sweep applies w = K[k] s from s = (0, 0, 1).
This is the linear-quadratic regulator with affine terms (Rao, Wright and Rawlings, 1998). In a scenario tree, the
leaves that share a move use the mean of their M.
"""

from types import SimpleNamespace

import casadi as ca

from polympc.numerics.kernel import SMALL, flattened, function, product
from polympc.solver.shooting import PROXIMITY, Shooting

_MOST_EXPANDED = 100  # samples
SWEPT = ("curvatures", "slopes", "defect_share", "state_steps", "row_steps")  # the arrays of `sweep`, beside the maps


def sweep(shooting: Shooting) -> ca.Function:
    """`solve` by itself. Where there is a compiler, `sweep.py` does the same several times as fast."""
    s = shooting.symbols("transitions observations curvatures slopes defect_share")
    steps = solve(shooting, s, s.curvatures, s.slopes, s.defect_share)
    return function("sweep", vars(s), dict(zip(("state_steps", "row_steps"), steps, strict=True)))


def free_step(shooting: Shooting) -> ca.Function:
    """The best step if no limit were there. Where it is `allowed` by them all, it is the QP's solution too."""
    s = shooting.symbols(
        "transitions observations change inputs move_weights "
        "input_scale input_low input_high input_move limit_low limit_high"
    )
    (_, nu, nc, nl), moving = shooting.sizes, shooting.moving
    rows, (weights, linear_costs) = present_rows(shooting, s), row_costs(shooting, s.move_weights)
    path, steps = solve(shooting, s, ca.repmat(weights, 1, shooting.samples), weights * rows + linear_costs, 1)

    _, limited, v, moves = ca.vertsplit(rows + steps, [0, nc + 1, nc + 1 + nl, nc + 1 + nl + nu, rows.size1()])
    changes = v[:, moving] * s.input_scale
    inputs = s.inputs + changes
    margins = [
        inputs - s.input_low,
        s.input_high - inputs,
        s.input_move - ca.fabs(moves[:, moving]),
        ca.inf - ca.fabs(path[:, -1]),
        *([limited - s.limit_low, s.limit_high - limited] if nl else []),
    ]
    kept = ca.vertcat(*map(ca.vec, margins)) >= 0  # and not NaN
    outputs = {"swept": ca.vertcat(ca.vec(path), ca.vec(changes)), "allowed": ca.sum1(kept) == kept.numel()}
    made = function("free_step", vars(s), outputs)
    # Only the interpreter runs it, and that takes half as long over scalar code, which drops the rows with no cost.
    return made.expand() if shooting.sizes[0] <= SMALL and shooting.samples <= _MOST_EXPANDED else made


def present_rows(shooting: Shooting, s: SimpleNamespace) -> ca.MX:
    """The rows' values in the plan as it stands, a column for each sample."""
    nu, samples = shooting.sizes[1], shooting.samples
    moves = ca.MX.zeros(nu, samples)
    moves[:, shooting.moving] = s.change
    return ca.vertcat(ca.reshape(s.observations[-1, :], -1, samples), ca.DM.zeros(nu, samples), moves)


def row_costs(shooting: Shooting, move_weights: ca.MX | ca.SX, damping: ca.SX | float = 0) -> tuple[ca.MX, ca.DM]:
    """A row r costs weight r^2 / 2 + linear_cost r."""
    _, nu, nc, nl = shooting.sizes
    weights = ca.vertcat(ca.DM.ones(nc), ca.DM.zeros(1 + nl), (PROXIMITY + damping) * ca.DM.ones(nu), move_weights)
    return weights, ca.densify(ca.DM.eye(weights.numel())[:, nc])


def solve(
    shooting: Shooting, s: SimpleNamespace, curvatures: ca.MX, slopes: ca.MX, defect_share: ca.MX | int
) -> tuple[ca.MX, ca.MX]:
    """The steps of the states and of the rows that minimize the sum of curvature step^2 / 2 + slope step.

    They close `defect_share` times the defects of the plan.
    """
    (nx, nu, _, _), n, tree = shooting.sizes, shooting.horizon, shooting.tree
    width, leaves = nx + nu + 1, tree.leaves
    maps, costs = (
        list(zip(*(ca.horzsplit_n(part, n) for part in parts), strict=True))
        for parts in ((s.transitions, s.observations), (curvatures, slopes))
    )
    backward, gains, to_go = {}, [], ca.DM.zeros(width, width * leaves)
    for k in reversed(range(n)):
        kind = k in shooting.starts, tree.sharing(k)
        if kind not in backward:
            backward[kind] = _backward(shooting, *kind)
        to_go, gain = backward[kind](to_go, *maps[k], defect_share, *costs[k])
        gains.append(gain)

    forward, steps = _each(_forward(shooting), leaves, shared=3), []
    state = ca.repmat(ca.vertcat(ca.DM.zeros(width - 1), 1), 1, leaves)
    for k in range(n):
        state, *step = forward(state, *maps[k], defect_share, gains.pop())
        steps.append(step)
    path, rows = (ca.horzcat(*part) for part in zip(*steps, strict=True))
    return path, rows


def _each(function: ca.Function, leaves: int, shared: int | None = None) -> ca.Function:
    """Applied to every leaf. The argument numbered `shared` is the same for all."""
    if leaves == 1:
        return function
    return function.map(leaves, [i == shared for i in range(function.n_in())], [False] * function.n_out())


def _maps(shooting: Shooting) -> list[ca.MX]:
    """A sample's transition and observation, and the share of its defect."""
    nx, nu, nc, nl = shooting.sizes
    return [ca.MX.sym("T", nx + nu + 1, nx), ca.MX.sym("O", nx + nu + 1, nc + 1 + nl), ca.MX.sym("share")]


def _backward(shooting: Shooting, free: bool, sharing: int) -> ca.Function:
    """From every leaf's cost to go after a sample, that before it, and the sample's feedback gain."""
    nx, nu, _, _ = shooting.sizes
    width, leaves, times = nx + nu + 1, shooting.tree.leaves, ca.mtimes if nx <= SMALL else product
    transition, observation, share = given = _maps(shooting)
    after, identity = ca.MX.sym("P", width, width), ca.densify(ca.DM.eye(width))
    # From the sweep's state to the next, and from that to the steps of the rows.
    square, rows = ca.horzcat(transition, identity[:, nx:]), ca.horzcat(observation, identity[:, nx:-1])
    square[-1, :nx], rows[-1, :] = share * transition[-1, :], 0
    costs = [ca.MX.sym(name, rows.size2() + nu) for name in ("curvature", "slope")]
    curvature, slope = (part[:-nu] for part in costs)
    weighted = rows @ ca.diag(curvature)
    weighted[-1, :] = slope.T
    arriving = _symmetric(after + times(weighted, rows.T))
    gather = ca.Function("gather", [after, *given, *costs], [_symmetric(times(times(square, arriving), square.T))])

    matrix, right = ca.SX.sym("H", nu, nu), ca.SX.sym("g", nu, width)
    divide = ca.Function("divide", [matrix, right], [ca.ldl_solve(right, *ca.ldl(matrix, False))])
    by_move = ca.horzcat(after[nx:-1, :-1], after[nx:-1, -1] + costs[1][-nu:])
    gain = -divide(after[nx:-1, nx:-1] + ca.diag(costs[0][-nu:]), by_move) if free else ca.MX.zeros(nu, width)
    decide = ca.Function("decide", [after, *costs], [after + times(by_move.T, gain) if free else after, gain])
    if sharing == 1:
        both = ca.Function("backward", [after, *given, *costs], decide(gather(after, *given, *costs), *costs))
        return _each(flattened(both, nx), leaves, shared=3)

    # Leaves that share the move decide it on their mean cost.
    gather, decide = _each(flattened(gather, nx), leaves, shared=3), _each(flattened(decide, nx), leaves)
    arguments, groups = gather.mx_in(), ca.kron(ca.DM.eye(leaves // sharing), ca.DM.ones(sharing))
    means = (
        ca.reshape(ca.reshape(part, -1, leaves) @ groups @ (groups.T / sharing), part.shape)
        for part in (gather(*arguments), *arguments[-2:])
    )
    return ca.Function("fork", arguments, decide(*means))


def _forward(shooting: Shooting) -> ca.Function:
    nx, nu, _, _ = shooting.sizes
    transition, observation, share = given = _maps(shooting)
    state, gain = ca.MX.sym("s", nx + nu + 1), ca.MX.sym("K", nu, nx + nu + 1)
    move = gain @ state
    v = state[nx:-1] + move
    x = (ca.vertcat(state[:nx], v, share).T @ transition).T
    outputs = [ca.vertcat(x, v, 1), x, ca.vertcat((ca.vertcat(x, v, 0).T @ observation).T, v, move)]
    return flattened(ca.Function("forward", [state, *given, gain], list(map(ca.densify, outputs))), nx)


def _symmetric(matrix: ca.MX) -> ca.MX:
    """From its lower triangle."""
    n = matrix.size1()
    return ca.reshape(ca.densify(matrix).nz[[min(i, j) * n + max(i, j) for j in range(n) for i in range(n)]], n, n)
