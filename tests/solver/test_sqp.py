"""The parts of the SQP method, against CasADi's own derivatives and their defining properties."""

import casadi as ca
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from polympc.numerics.nonsmooth import Roots
from polympc.solver.curvature import convexified
from polympc.solver.objective import Bounds, Objective
from polympc.solver.sqp import SqpSolver

HORIZON, MOVES = 6, 4
SEEDS = st.integers(0, 2**32 - 1)


def ahead(x, u):
    return ca.vertcat(x[0] + 0.3 * ca.sin(x[1]) * u[0], 0.8 * x[1] + 0.2 * x[0] * x[1] + u[1] ** 2 + 0.1 * u[0])


def costed(x, u):
    return ca.vertcat(x[0] * x[1], ca.cos(x[0]) * u[0])  # one is tracked, and one priced


def planner():
    x, u, following = (ca.SX.sym("a", 2) for _ in range(3))
    arguments = [x, u, following, ca.SX(0, 1), ca.SX.sym("unused")]
    F, z = ahead(x, u), costed(following, u)
    results = [F, ca.jacobian(F, ca.vertcat(x, u)), z, ca.jacobian(z, ca.vertcat(following, u))]
    outer = [ca.MX.sym("a", *symbol.shape) for symbol in arguments]
    inner = ca.Function("stage", arguments, results)
    stage = ca.Function(
        "stage", outer, [*inner(*outer[:2], outer[0], *outer[3:])[:2], *inner(outer[2], *outer[1:])[2:]]
    )
    free, none, scale = Bounds(*np.outer([-1, 1, 1], [np.inf] * 2)), Bounds(*np.zeros((3, 0))), np.array([0.5, 2.0])
    weights, prices = np.array([3.0, 0]), np.array([0, -1.0])
    objective = Objective(
        HORIZON, MOVES, weights, prices, np.array([0.2, 0.4]), free, none, scale, np.zeros(0), scale, scale
    )
    made = SqpSolver(stage, objective, values=stage, compile=False, sparse=False)
    made.data.state[:], made.data.previous[:], made.data.reference[:] = (0.4, 0.7), (0.1, 0.3), (0.9, 0)
    return made, objective


def single_shooting(objective):
    """The cost, with its gradient and Hessian by the scaled inputs."""
    v = ca.SX.sym("v", 2, MOVES)
    x, last, cost = ca.DM([0.4, 0.7]), ca.DM([0.1, 0.3]), 0
    for k in range(HORIZON):
        u = v[:, min(k, MOVES - 1)] * ca.DM(objective.input_scale)
        x = ahead(x, u)
        z = costed(x, u)
        cost, last = cost + 3 * (z[0] - 0.9) ** 2 - z[1] + ca.dot(ca.DM([0.2, 0.4]), (u - last) ** 2), u
    hessian, gradient = ca.hessian(cost / objective.unit_cost, ca.vec(v))
    return ca.Function("cost", [v], [cost / objective.unit_cost, gradient, hessian])


@given(SEEDS)
def test_a_rollout_and_newtons_hessian_are_those_of_single_shooting(seed):
    (plan, objective), inputs = planner(), np.random.default_rng(seed).uniform(-0.5, 0.5, (MOVES, 2))
    cost, _, hessian = single_shooting(objective)(ca.DM((inputs / objective.input_scale).T))
    assert sum(plan.simulate(inputs)) == approx(float(cost))

    plan.start_from(plan.data.path, inputs)
    plan.evaluate()
    assert not plan._dense.solve(0.0, plan.deadline)
    exact = plan.data.hessian + plan._curvature.condensed(np.zeros((HORIZON, 0)))[:-1, :-1]
    assert exact == approx(hessian.full(), abs=1e-4 * abs(hessian.full()).max())


def test_sqp_ends_at_a_minimum_in_few_iterations():
    plan, objective = planner()
    plan.guess()
    assert plan.converge(25) is None
    _, gradient, hessian = single_shooting(objective)(ca.DM((plan.data.inputs / objective.input_scale).T))
    assert abs(gradient.full()).max() < 1e-6 and np.linalg.eigvalsh(hessian.full()).min() > 0


@given(SEEDS, st.integers(1, 8), st.integers(0, 9))
def test_convexifying_keeps_positive_curvature_along_the_active_constraints(seed, size, count):
    random = np.random.default_rng(seed)
    root, active = random.normal(size=(size, size)), random.normal(size=(count, size))
    definite = root @ root.T + 0.1 * np.eye(size)
    hessian = definite - 50 * active.T @ active
    found, along = convexified(hessian, active), np.linalg.svd(np.vstack([active, np.zeros(size)]))[2][count:]
    assert np.linalg.eigvalsh(found).min() > 0 and np.linalg.eigvalsh(convexified(root + root.T, active)).min() > 0
    assert along @ found == approx(along @ hessian, abs=1e-8)


@given(st.floats(-10, 10), st.sampled_from([0.3, 0.5, 1.5, 2.0]))
def test_a_regularized_root_is_exact_above_its_floor_and_has_a_slope_everywhere(a, order):
    x, u, p = point = [ca.SX.sym(name) for name in "xup"]
    formula = ca.exp(-ca.sqrt(x)) * (x * u) ** p + x**2
    roots = Roots(formula, point, np.array([order]))
    smooth = roots.regularized([1e-4] * len(roots))
    value, slope, exact = ca.Function("f", point, [smooth, ca.jacobian(smooth, x), formula])(a, 2, order)
    assert len(roots) == 1 + (order != 2) and np.isfinite([float(value), float(slope)]).all()
    assert a < 1e-4 or float(value) == approx(float(exact), rel=1e-12)
