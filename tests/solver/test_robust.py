"""Scenario trees, and the interior-point method that solves them and long horizons."""

import importlib.util
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, between, lag, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.reactors.settings import built_in
from polympc.solver import linear_mpc, sqp
from polympc.solver.objective import Bounds, Objective

PEERS = Path(__file__).parents[3] / "shared" / "peers" / "problems.py"


def first_move(experiment, reading, **settings):
    controller = polympc.load(experiment | {"controllers": {"nmpc": settings}}).controller("nmpc")
    move = controller.step(0, reading)
    assert controller.ok
    return move


@pytest.mark.parametrize(("solver", "depth", "moves"), [("rti", 1, 4), ("sqp", 2, 4), ("rti", 3, 2), ("ipopt", 2, 3)])
def test_the_first_move_minimizes_the_mean_cost(solver, depth, moves):
    """Against least squares on the tree written out, with an unknown for each history."""
    branches, rows, targets, unknowns = list(itertools.product([1, 3], [5, 2.5])), [], [], {}
    for history in itertools.product(branches, repeat=depth):
        x, before = np.zeros(500), np.zeros(500)
        for k in range(4):
            node = min(k, moves - 1)
            u = np.eye(500)[unknowns.setdefault((node, history[:node]), len(unknowns))]
            gain, tau = history[min(k, depth - 1)]
            x = np.exp(-0.5 / tau) * x + (1 - np.exp(-0.5 / tau)) * gain * u
            rows += [x, 0.3 * (u - before)]
            targets, before = [*targets, 1, 0], u
    best = np.linalg.lstsq(np.array(rows)[:, : len(unknowns)], targets)[0][0]
    settings = {"horizon": 4, "control_horizon": moves, "weights": 1, "move_weights": 0.09, "robust_horizon": depth}
    scenarios = {"gain": [1, "+50 %"], "tau": ["+0 %", 2.5]}
    assert first_move(lag(), [0], solver=solver, scenarios=scenarios, **settings) == approx(best, rel=1e-4)


def test_with_active_limits_the_tree_agrees_with_do_mpcs():
    limits = {"flow": between(0, 2) | {"rate": 1.5}, "a": {"max": 3.3}}
    experiment = CASES["van_de_vusse"] | {"sample_time": 0.2, "setpoint": {"b": 1.3}, "limits": limits}
    settings = {"horizon": 6, "weights": 30, "move_weights": 0.5, "scenarios": {"k": [0.5, 1.1]}, "robust_horizon": 2}
    sqp, ipopt = (first_move(experiment, [3, 1.117], solver=solver, **settings) for solver in ("sqp", "ipopt"))
    nominal = first_move(experiment, [3, 1.117], horizon=6, weights=30, move_weights=0.5)
    assert sqp == approx(ipopt, abs=2e-4) and abs(sqp - nominal) > 0.02


@given(st.integers(0, 10**6))
def test_the_interior_point_method_finds_daqps_plan(seed):
    """On random linear plants, stable or not, whose soft limits often cannot hold; from cold, then from warm."""
    random, ones = np.random.default_rng(seed), np.ones(2)
    inputs = Bounds(-random.uniform(0.1, 2, 2), np.array([1, np.inf]), np.array([0.4, np.inf]))
    limits = Bounds(np.array([-np.inf, -0.5]), random.uniform(-0.2, 1, 2), ones)
    weights = 10 ** random.uniform(-2, 0, 2)
    objective = Objective(8, 6, ones, 0.2 * ones, weights, inputs, limits, ones, ones, ones, np.ones(3))
    shared = random.normal(size=9 + 6 + 12 + 8 + 3 + 4 + 2) * 0.5
    plans = []
    for sparse in (False, True):
        solver = sqp.SqpSolver(linear_mpc._stage(3, 2, 4), objective, compile=False, sparse=sparse)
        solver.data.shared[:] = shared
        for reference in (1.0, -0.5):
            solver.data.reference[:] = reference
            assert solver.iterate() is None
            plans.append(solver.data.inputs.copy())
    assert np.array(plans[2:]) == approx(np.array(plans[:2]), abs=1e-3, rel=1e-3)


@pytest.mark.slow
def test_robust_nmpc_keeps_the_band_that_nominal_nmpc_breaks(compiler):
    found = summaries("semibatch_robust", "duration=50 min")
    assert found["nominal"]["violations"]["T"] > 1
    assert max(found["robust"]["violations"].values()) < 1e-3
    assert found["robust"]["final"]["polymer"] > 0.5 * found["nominal"]["final"]["polymer"]
    assert found["robust"]["failed_steps"] == found["nominal"]["failed_steps"] == 0


@pytest.mark.slow
def test_a_long_horizon_on_a_batch_starts_without_a_failure():
    """Staying put is a hopeless first guess here: the gel effect makes the linearized batch explode."""
    changes = ["duration=100 s", "controllers.nominal.horizon=100", "controllers.robust={type: open_loop}"]
    assert summaries("semibatch_robust", *changes)["nominal"]["failed_steps"] == 0


@pytest.mark.skipif(not PEERS.exists(), reason="the benchmark's own statement of the reactor is not here")
def test_semibatch_has_the_benchmarks_balances(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    problems = importlib.util.module_from_spec(spec := importlib.util.spec_from_file_location("problems", PEERS))
    monkeypatch.setitem(sys.modules, "problems", problems)
    spec.loader.exec_module(problems)
    reactor, x, u = built_in("semibatch"), [11e3, 900, 3e3, 364, 360, 355, 340, 338, 5e3], [9e3, 350, 335]
    theirs = problems.semibatch_rhs(problems.ca.DM([*x, 0]), problems.ca.DM(u), problems.ca.DM([950, 7])).nonzeros()
    ours = reactor.equations.rhs(x, u, problems.ca.DM(reactor.schedule(0.0))).nonzeros()
    assert 3600 * np.array(ours) == approx(theirs[:9])


def test_semibatch_starts_at_the_published_adiabatic_temperature_and_conserves_mass():
    found = summaries(
        "semibatch_robust", "plant={}", "duration=50 s", "controllers={open_loop: {inputs: {feed: 7200}}}"
    )
    final = found["open_loop"]["final"]
    assert final["water"] + final["monomer"] + final["polymer"] == approx(10879.5 + 100)
    reactor = built_in("semibatch")
    start = reactor.equations.observe(
        *(part.tolist() for part in (reactor.initial_state, reactor.initial_input, reactor.schedule(0.0)))
    )
    assert float(start[-1]) == approx(378.047, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scenarios": {"gian": [1, 2]}}, "Did you mean 'gain'"),
        ({"scenarios": {"gain": 2}}, "a list of values is needed"),
        ({"scenarios": {"gain": ["30 %"]}}, "has no sign"),
        ({"scenarios": {"gain": [1, 2, 3]}, "robust_horizon": 9}, "limit of 1,000 scenarios"),
        ({"scenarios": {"gain": [1, 2]}, "robust_horizon": 3, "horizon": 2}, "longer than the horizon"),
        ({"robust_horizon": 2}, "no scenarios"),
        ({"terminal_limits": {"y": {"max": 1}}}, "no variable named 'y'"),
        ({"terminal_limits": {"x": {"min": 2, "max": 1}}}, "crossed"),
        ({"deadline": 5}, "has no unit"),
        ({"dead_time": 1e6}, "limit of 1,000 samples"),
    ],
)
def test_wrong_settings_are_named(settings, cause):
    with pytest.raises(polympc.InputError, match=cause):
        polympc.load(lag(controllers={"nmpc": settings}))


def test_far_past_a_limit_a_long_horizon_brakes_as_hard_as_it_can():
    experiment = CASES["double_integrator"] | {"limits": {"force": between(-1, 1), "x": {"max": 6}}, "duration": 1}
    found = summaries(experiment, "reactor.initial.v=8", "controllers={nmpc: {horizon: 200}}")["nmpc"]
    assert (found["failed_steps"], found["final"]["v"]) == (0, approx(7))
