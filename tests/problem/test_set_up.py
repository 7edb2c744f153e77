"""A controller's set-up ends, whatever the model, and leaves a controller that works."""

import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import polympc
from polympc.controllers.tuning.criterion import TuningCriterion
from polympc.numerics import budget
from polympc.numerics.budget import Budget, affordable, operations, spend, spread, thinned
from polympc.numerics.flow import STIFF, Flow, Ladder
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.response import Response
from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from do_mpc.model import Model


def problem(rates, start, most, dt, steps, setpoint, **controllers):
    """The states are x0, x1 and so on, and the one input is u."""
    model = Model("continuous")
    x = [model.set_variable("_x", f"x{i}") for i in range(len(start))]
    for i, rate in enumerate(rates(*x, model.set_variable("_u", "u"))):
        model.set_rhs(f"x{i}", rate)
    return {
        "reactor": {"model": model, "initial": {f"x{i}": value for i, value in enumerate(start)} | {"u": 0}},
        "limits": {"u": {"min": -most, "max": most}},
        "sample_time": dt,
        "duration": steps * dt,
        "measure": "all",
        "setpoint": setpoint,
        "controllers": controllers,
    }


def acrobot(a, b, da, db, u):
    c, s, lower = ca.cos(b), ca.sin(b), 4.9 * ca.sin(a + b)
    inertia = ca.blockcat([[3.5 + c, 1.25 + c / 2], [1.25 + c / 2, 1.25]])
    forces = ca.vertcat(s * (db**2 / 2 + da * db) - 14.7 * ca.sin(a) - lower, u - s * da**2 / 2 - lower)
    return da, db, *ca.vertsplit(ca.solve(inertia, forces))


def lags(*x):
    return [before - own for before, own in zip((x[-1], *x), x[:-1], strict=False)]


HARD = {
    "acrobot": (acrobot, [0] * 4, 40, 0.05, 200, {"x0": np.pi, "x1": 0}),
    "relaxing": (lambda x, v, u: (v, 1000 * ((1 - x**2) * v - x + u)), [2, 0], 0.5, 0.2, 300, {"x0": 0}),
    "blow-up": (lambda x, y, u: (x**2 + y, 5 * (u - y)), [0.2, 0], 1, 0.1, 200, {"x0": [[5, 0.2], [5, 1.5]]}),
}


@pytest.fixture(autouse=True)
def steered_anew(monkeypatch):
    monkeypatch.setattr(NominalTrajectory, "of", NominalTrajectory._steered)


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(budget, "WORK", 2e8)


def counting(monkeypatch, owner, name, size=lambda *_: 1):
    counts, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: counts.append(size(*given)) or original(*given, **more))
    return counts


@pytest.mark.parametrize("name", ["acrobot", "blow-up", pytest.param("relaxing", marks=pytest.mark.slow)])
def test_a_model_that_nothing_steers_well_is_set_up_in_few_integrations(name, small_budget, monkeypatch):
    intervals = counting(monkeypatch, Flow, "advance")
    controller = polympc.load(problem(*HARD[name], nmpc={})).controller("nmpc")
    assert len(intervals) < 3000
    assert abs(controller.step(0, HARD[name][1])) <= HARD[name][2]


def test_a_search_that_is_cut_short_ends_at_the_same_place_each_time(small_budget):
    """The second and third take their simulations from the first's."""
    experiment = polympc.load(problem(*HARD["acrobot"], nmpc={}, mhe={"type": "nmpc", "max_iterations": 50}))
    alone = polympc.load(problem(*HARD["acrobot"], mhe={"type": "nmpc", "max_iterations": 50}))
    experiment.controller("nmpc")
    assert experiment.controller("mhe").state()["design"] == alone.controller("mhe").state()["design"]


def test_check_says_when_the_model_is_too_costly_to_steer_all_the_way(small_budget):
    def ringing(x, v, y, u):
        return 300 * v, 300 * (u - x), x**2 - y

    found = polympc.load(problem(ringing, [1, 0, 0], 3, 0.5, 100, {"x2": 1}, pid={})).review()
    assert any("steered only to t" in doubt for doubt in found) and not any("runs away" in doubt for doubt in found)


@pytest.mark.parametrize("law", ["pid", "dmc", "imc", "adaptive_pi"])
def test_a_thinned_search_scores_fewer_tunings_and_still_controls(law, monkeypatch):
    scored, errors = counting(monkeypatch, TuningCriterion, "score", lambda _, __, laws: len(laws.A)), []
    for work in (1.0, 1e8):
        scored.append(0)
        with monkeypatch.context() as patch:
            patch.setattr(TuningCriterion, "work", lambda *_, work=work: work)
            found = polympc.load(problem(lags, [0] * 3, 5, 0.5, 120, {"x2": 1}, **{law: {}})).run().summary
        errors.append((sum(scored), found["controllers"][law]["errors"]["x2"]["iae"]))
        assert found["controllers"][law]["final"]["x2"] == approx(1, abs=0.01)
        scored.clear()
    (all_scored, error), (fewer, thinned_error) = errors
    assert fewer < all_scored and thinned_error < 2 * error


def test_a_step_response_is_the_matrix_exponentials():
    contest = polympc.load(problem(lags, [0] * 4, 5, 0.25, 100, {"x3": 1}, pid={}))._contest
    response, A = Response.of(contest.nominal(contest.problem), "x3"), np.eye(4, k=-1) - np.eye(4)
    assert response.shares == approx([1 - expm(A * 0.25 * time)[3].sum() for time in response.times], abs=1e-8)


def test_a_budget_ends_its_own_block_and_no_other():
    def costly(work):
        with Budget(0.1):
            spend(budget.WORK)
            pytest.fail("it went on")
        spend(work * budget.WORK)
        return work

    assert affordable(costly, [0.5, 0.4, 0.2, 0.01]) == [0.5, 0.4]
    spend(np.inf)


def test_operations_count_each_turn_of_a_loop():
    x = ca.SX.sym("x")
    step = ca.Function("step", [x], [sum(ca.sin(n * x) for n in range(100))])
    assert [operations(step.fold(64)), operations(step.map(64))] == approx([64 * step.n_instructions()] * 2, rel=0.1)


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 8)), min_size=1, max_size=4), st.floats(1e-6, 10))
def test_a_thinned_grid_fits_its_budget_unless_it_is_one_point(axes, share):
    lengths = [length for length, _ in axes]
    counts = thinned(share * budget.WORK * np.prod(lengths), *axes)
    assert share * np.prod(counts) <= 1 + 1e-9 or set(counts) == {1}
    assert counts == lengths or share * np.prod(lengths) > 1 - 1e-9
    for length, count in zip(lengths, counts, strict=True):
        kept = spread(range(length), count)
        assert len(set(kept)) == count and np.diff([-1, *kept, length]).max() <= 3 * length / count


def test_operations_leave_out_what_a_loop_that_stops_early_may_never_do():
    x = ca.MX.sym("x")
    end = ca.Function("end", [x], [x])
    loop = ca.Function("step", [x], [ca.cos(x)])
    for _ in range(8):
        loop = ca.Function("twice", [x], [ca.Function.if_else("either", loop, end)(x > 0, loop(x))])
    assert operations(loop) < 2000


def test_an_integrator_counts_each_threads_own_work(request):
    x, u, p = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("p", 0)
    ladder = Ladder(ca.Function("f", [x, u, p], [x * x / 10 - u * x]), [STIFF])

    def work(rate):
        with Budget() as budget:
            for _ in range(100):
                ladder.advance(np.ones(1), np.array([rate]), np.zeros(0), 0.0, np.ones(1), 1.0)
        return budget.used

    interval, rates = sys.getswitchinterval(), (1.0, 6.0, 11.0)
    request.addfinalizer(lambda: sys.setswitchinterval(interval))
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, rates)) == list(map(work, rates))
