"""The best step from a linearized plan if no limit were there, by a Riccati sweep.

Where that step keeps every limit it is the QP's solution too, in a time that is linear in the horizon.
The sweep's state is (change of state, the last sample's v, 1), and it chooses the change of v.
"""

import casadi as ca
import numpy as np

from polympc.numerics.kernel import flattened, function
from polympc.numerics.shooting import PROXIMITY, Shooting


def sweep(shooting: Shooting) -> ca.Function:
    s = shooting.symbols(
        "transitions observations change states inputs move_weights "
        "input_scale input_low input_high input_move limit_low limit_high"
    )
    (nx, nu, _, _), n, moves = shooting.sizes, shooting.objective.horizon, shooting.objective.control_horizon
    width = nx + nu + 1

    def backwards(samples: ca.MX) -> ca.MX:
        return samples[:, np.arange(samples.size2()).reshape(n, -1)[::-1].ravel().tolist()]

    # For each sample: the move as planned, its weights, and whether it is free.
    free = ca.vertcat(s.change, ca.repmat(s.move_weights, 1, moves), ca.DM.ones(1, moves))
    held = ca.repmat(ca.vertcat(ca.DM.zeros(nu), ca.DM.ones(nu), 0), 1, n - moves)
    samples = (backwards(each) for each in (s.transitions, s.observations, ca.horzcat(free, held)))
    _, gains = _backward(shooting).mapaccum("back", n, {"base": -1})(ca.DM.zeros(width, width), *samples)
    start = ca.vertcat(ca.DM.zeros(width - 1), 1)
    path, turns, limited = _forward(shooting).mapaccum("forth", n, {"base": -1})(
        start, s.transitions, s.observations, backwards(gains)
    )

    states, inputs = s.states + path[:nx, :], s.inputs + path[nx:-1, :moves] * s.input_scale
    margins = [
        inputs - s.input_low,
        s.input_high - inputs,
        s.input_move - ca.fabs(s.change + turns[:, :moves]),
        ca.inf - ca.fabs(states[:, -1]),
        *([limited - s.limit_low, s.limit_high - limited] if limited.numel() else []),
    ]
    kept = ca.vertcat(*map(ca.vec, margins)) >= 0  # and not NaN
    outputs = {"plan": ca.vertcat(ca.vec(states), ca.vec(inputs)), "allowed": ca.sum1(kept) == kept.numel()}
    return function("sweep", vars(s), outputs)


def _maps(shooting: Shooting) -> tuple[ca.MX, ca.MX, ca.MX]:
    """A sample's two maps, and the first as a square matrix that passes v and the 1 on."""
    nx, nu, nc, nl = shooting.sizes
    transition, observation = ca.MX.sym("T", nx + nu + 1, nx), ca.MX.sym("O", nx + nu + 1, nc + 1 + nl)
    return transition, observation, ca.horzcat(transition, ca.DM.eye(nx + nu + 1)[:, nx:])


def _backward(shooting: Shooting) -> ca.Function:
    """From the cost to go after a sample, that before it, and the sample's feedback gain."""
    nx, nu, nc, _ = shooting.sizes
    transition, observation, square = _maps(shooting)
    after, move = ca.MX.sym("P", nx + nu + 1, nx + nu + 1), ca.MX.sym("m", 2 * nu + 1)
    change, weights, free = ca.vertsplit(move, [0, nu, 2 * nu, 2 * nu + 1])
    one, on_v = ca.DM.eye(nx + nu + 1)[:, -1], ca.DM.eye(nx + nu + 1)[:, nx:-1]
    residuals, price = observation[:, :nc], observation[:, nc] @ one.T
    cost = square @ ca.tril2symm(ca.tril(after + residuals @ residuals.T + price + price.T)) @ square.T
    cost = ca.tril2symm(ca.tril(cost)) + PROXIMITY * free * (on_v @ on_v.T)

    matrix, right = ca.SX.sym("H", nu, nu), ca.SX.sym("g", nu, nx + nu + 1)
    solve = ca.Function("solve", [matrix, right], [ca.ldl_solve(right, *ca.ldl(matrix, False))])
    slope = cost[nx:-1, :] + (weights * change) @ one.T
    gain = -free * solve(cost[nx:-1, nx:-1] + ca.diag(weights), slope)
    before = ca.densify(ca.tril2symm(ca.tril(cost + slope.T @ gain)))
    return flattened(ca.Function("backward", [after, transition, observation, move], [before, gain]), nx)


def _forward(shooting: Shooting) -> ca.Function:
    nx, nu, nc, _ = shooting.sizes
    transition, observation, square = _maps(shooting)
    state, gain = ca.MX.sym("s", nx + nu + 1), ca.MX.sym("K", nu, nx + nu + 1)
    turn = gain @ state
    following = square.T @ (state + ca.vertcat(ca.DM(nx, 1), turn, ca.DM(1, 1)))
    outputs = [following, turn, observation[:, nc + 1 :].T @ following]
    return flattened(ca.Function("forward", [state, transition, observation, gain], list(map(ca.densify, outputs))), nx)
