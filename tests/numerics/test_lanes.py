"""Maps that evaluate four samples at once, against CasADi's interpreter."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from solver.test_active_set import SHAPES, problem, solver

from polympc.numerics import compiler as compiling
from polympc.numerics import lanes
from polympc.numerics.schemes import Scheme, discretize
from polympc.solver import linear_mpc


def mapped(sample, count, shared):
    inner = sample.map(count, shared, [False] * sample.n_out())
    arguments = inner.mx_in()
    return ca.Function("outer", arguments, inner.call(arguments))


def is_vectorized(function):
    source = compiling._source(function)
    return lanes.vectorized(function, source) != source


def test_every_operation_has_its_value_at_zeros_infinities_and_nan(compiler, monkeypatch):
    monkeypatch.setattr(lanes, "_WORK_PER_COPY", 0)
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    binary = [op for op, form in lanes._FORMS.items() if "{1}" in form]
    unary = [op for op in lanes._FORMS if op not in binary]
    results = [ca.SX.binary(op, a, b) for op in binary] + [ca.SX.unary(op, a) for op in unary]
    values = [-np.inf, -2.5, -0.3, -0.0, 0.0, 0.7, 1.0, 3.0, np.inf, np.nan, 1e-310]
    grid = [ca.DM(each.reshape(1, -1)) for each in np.meshgrid(values, values)]
    function = mapped(ca.Function("sample", [a, b], [ca.vertcat(*results, a + ca.inf)]), 121, [False, False])
    built = compiling.compiled(function)
    assert is_vectorized(function) and built is not function
    np.testing.assert_allclose(built(*grid).full(), function(*grid).full(), rtol=1e-14)


@pytest.mark.parametrize(
    ("scheme", "count"), [(Scheme("sdirk3", 6, 3), 7), (Scheme("rk4", 16), 4), (Scheme("rk4", 1), 9)]
)
def test_a_scheme_integrates_each_sample_as_it_does_alone(compiler, scheme, count):
    x, v, q = ca.SX.sym("x", 4), ca.SX.sym("v"), ca.SX.sym("q")
    rate = ca.vertcat(v - x[0] * x[1], x[0] - ca.exp(-1 / x[2]) * x[1], q * (x[1] - x[2]), x[0] * x[2] - x[3] ** 2)
    sample = discretize(ca.Function("f", [x, v, q], [rate, ca.jacobian(rate, x), ca.jacobian(rate, v)]), scheme)
    function, random = mapped(sample, count, [False, False, True, True]), np.random.default_rng(0)
    states, inputs = random.uniform(0.5, 2, (4, count)), random.uniform(0, 1, (1, count))
    built = compiling.compiled(function)
    assert is_vectorized(function) and built is not function
    alone = [sample(states[:, i], inputs[:, i], 3, 0.2) for i in range(count)]
    for found, expected in zip(built(states, inputs, 3, 0.2), zip(*alone, strict=True), strict=True):
        assert found.full() == approx(ca.horzcat(*expected).full(), rel=1e-11, abs=1e-13)


def test_a_map_that_sums_or_reads_a_table_stays_a_loop():
    x = ca.SX.sym("x")
    table, long = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4]), ca.sin(ca.cos(x * x + 1) * x + 2) * x
    assert is_vectorized(mapped(ca.Function("sample", [x], [long]), 8, [False]))
    assert not is_vectorized(mapped(ca.Function("sample", [x], [table(long)]), 8, [False]))
    assert not is_vectorized(ca.Function("sample", [x], [long]).map(8, [False], [True]))


@pytest.mark.parametrize("shape", SHAPES)
def test_plans_simulated_side_by_side_cost_what_they_do_alone(compiler, shape):
    objective, shared = problem(1, **shape)
    own = solver(objective, shared, values=linear_mpc._stage(3, 2, 4))
    plans = np.random.default_rng(0).normal(size=(7, *own.data.inputs.shape))
    together = [(costs, path.copy()) for costs, path in own.simulate_each(plans)]
    assert own._rollouts
    for plan, (costs, path) in zip(plans, together, strict=True):
        assert costs == approx(own.simulate(plan), rel=1e-12) and path == approx(own.data.path, rel=1e-12)


@pytest.mark.parametrize("form", ["{0} +", "{0} - {1}"])
def test_lanes_that_do_not_compile_or_agree_give_way_to_the_loop(compiler, monkeypatch, tmp_path, form):
    monkeypatch.setenv("POLYMPC_CACHE", str(tmp_path))
    monkeypatch.setitem(lanes._FORMS, ca.OP_ADD, form)
    x = ca.SX.sym("x")
    function = mapped(ca.Function("sample", [x], [ca.sin(ca.cos(x * x + 1) * x + 2) * x]), 8, [False])
    built, points = compiling.compiled(function), ca.DM(range(8)).T
    assert is_vectorized(function) and built is not function
    assert built(points).full() == approx(function(points).full())
