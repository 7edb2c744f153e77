"""The solver's emitted routines, against DAQP and the interpreter."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from polympc.numerics import compiler as compiling
from polympc.numerics import routine
from polympc.solver import active_set, linear_mpc, routines, sqp
from polympc.solver.failure import Failure
from polympc.solver.objective import Bounds, Objective
from polympc.solver.tree import Tree

SHAPES = [{}, {"control_horizon": 5}, {"blocks": (1, 3, 2, 2)}]
with_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)


def problem(seed, **changes):
    """A linear plant, stable or not, whose soft limits often cannot hold, and may be one row twice."""
    random, ones = np.random.default_rng(seed), np.ones(2)
    inputs = Bounds(-random.uniform(0.1, 2, 2), np.array([1, np.inf]), np.array([0.4, np.inf]))
    limits = Bounds(np.array([-np.inf, -0.5]), random.uniform(-0.2, 1, 2), ones)
    weights = 10 ** random.uniform(-3, 0, 2)
    objective = Objective(8, 8, ones, 0.2 * ones, weights, inputs, limits, ones, ones, ones, np.ones(3))
    A, B, C, D, drift, now = (0.5 * random.normal(size=s) for s in ((3, 3), (3, 2), (4, 3), (4, 2), 3, 4))
    if seed % 3 == 0:
        C[3], D[3], now[3] = C[2], D[2], now[2]
    return replace(objective, **changes), np.concatenate([A, B, C, D, drift, now, [0, 0]], axis=None)


def solver(objective, shared, **options):
    made = sqp.SqpSolver(linear_mpc._stage(3, 2, 4), objective, **options)
    made.data.shared[:] = shared
    return made


@with_fixtures
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.sampled_from([0.0, 0.3]))
def test_the_active_set_method_finds_daqps_step_and_cost(compiler, seed, shape, damping):
    """From cold, from warm, and after a shift."""
    own, dense = (solver(*problem(seed, **shape), compile=compile, sparse=False) for compile in (True, False))
    for reference in (1.0, -0.5, 0.2):
        for each in (own, dense):
            each.data.reference[:] = reference
            each.evaluate()
        assert own._active_set.solve(damping) and not dense._dense.solve(damping, dense.deadline)
        assert own._active_set.step() == approx(dense._dense.step(), abs=1e-5, rel=1e-5)
        assert own._active_set.predicted_cost() == approx(dense._dense.predicted_cost(), abs=1e-3, rel=1e-6)
        assert own._active_set.length() == approx(own._length(own._active_set.step()))
        for each in (own, dense):
            each._plan += dense._dense.step()
            each.shift()


@pytest.mark.parametrize("sparse", [False, True])
def test_with_too_many_active_bounds_another_method_takes_over(compiler, monkeypatch, sparse):
    monkeypatch.setattr(sqp, "_SPARSE_CAPACITY" if sparse else "_CAPACITY", 2)
    own, dense = solver(*problem(4), sparse=sparse), solver(*problem(4), compile=False, sparse=False)
    assert own.iterate() is None and dense.iterate() is None
    assert own.data.inputs == approx(dense.data.inputs, abs=1e-3)
    found, expected = (each.memory.dense.active_set.multipliers for each in (own, dense))
    assert np.count_nonzero(expected) > 2 and found == approx(expected, rel=1e-2, abs=1e-2)
    assert not own._active_set.solve(0.0)


@pytest.mark.parametrize("place", [0, 10, 20, 30, 35, 40])
def test_a_model_that_is_not_finite_is_a_failure_and_leaves_no_trace(compiler, place):
    objective, shared = problem(4)
    own, fresh = solver(objective, shared), solver(objective, shared)
    assert own.iterate() is None
    plan, own.data.shared[place] = own._plan.copy(), np.nan
    assert own.iterate() is Failure.NOT_FINITE and (own._plan == plan).all()
    for each in (own, fresh):
        each.data.shared[:], each.data.reference[:] = shared, 0.7
        each.evaluate()
        assert each._by_active_set(take=True)
    assert own._plan == approx(fresh._plan, abs=1e-6)


@pytest.mark.parametrize("tree", [Tree(3, 1), Tree(2, 2)])
def test_a_trees_recursion_in_c_gives_the_interpreters_plan(compiler, tree):
    solvers = [solver(*problem(5, tree=tree, control_horizon=6), compile=compile) for compile in (True, False)]
    for each in solvers:
        each.data.reference[:] = np.random.default_rng(0).normal(size=each.data.reference.shape)
        assert each.iterate() is None
    assert solvers[0]._interior._compiled_sweep.run() == 0
    assert solvers[0]._plan == approx(solvers[1]._plan, abs=1e-6)


@with_fixtures
@given(st.integers(0, 10**6), st.sampled_from(SHAPES))
def test_its_source_under_cpython_takes_the_same_steps(compiler, seed, shape):
    own = solver(*problem(seed, **shape), sparse=False)
    oracle = active_set.Qp.of(own.shooting, own.data, own.memory.dense.active_set.multipliers.copy(), 300)
    for reference in (1.0, -0.5):
        own.data.reference[:] = reference
        own.evaluate()
        assert own._active_set.solve(0.0) and active_set.solve(oracle) == active_set.Status.SOLVED
        assert own._active_set.step() == approx(oracle.step, abs=1e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("right", "wrong"), [("slope_[2] = 1;", "slope_[2] = 1.01;"), ("(leaf_ + 1)", "(leaf_ + 1.1)")]
)
def test_routines_that_give_other_steps_are_not_used(compiler, monkeypatch, caplog, right, wrong):
    expected, emit = solver(*problem(4)), routine.emit
    monkeypatch.setattr(routine, "emit", lambda *entries: emit(*entries).replace(right, wrong))
    monkeypatch.setattr(sqp, "library_for", routines.library_for.__wrapped__)
    monkeypatch.setattr(compiling, "_distrusted", set())
    monkeypatch.setattr(compiling, "_say", logging.warning)
    own = solver(*problem(4))
    assert "gave code that disagrees" in caplog.text and not own._active_set.solve(0.0)
    assert own.iterate() is None and expected.iterate() is None
    assert own._plan == approx(expected._plan, abs=1e-6)
