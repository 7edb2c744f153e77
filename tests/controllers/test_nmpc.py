import numpy as np
import pytest
from cases import CASES, between, columns, drive_lag, lag, summaries
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import polympc
from polympc.solver.qp import QuadraticProgram
from polympc.solver.sqp import SqpSolver

SOLVERS = ["rti", "sqp", "ipopt"]


def moves(experiment, **settings):
    result = polympc.load(experiment | {"controllers": {"nmpc": settings}}).run()
    assert result.ok and result.summary["controllers"]["nmpc"]["failed_steps"] == 0
    problem = result._run.problem
    return result._run.traces["nmpc"].values[:, problem.rows(problem.inputs)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_first_move_minimizes_the_stated_cost(solver):
    """Against SciPy's SLSQP over SciPy's integrator, with a ramp, a held input, a rate and an active state limit."""

    def rates(_, x, u):
        return [u * (10 - x[0]) - 5 / 6 * x[0] - x[0] ** 2 / 6, 5 / 6 * x[0] - (5 / 3 + u) * x[1]]

    def states(plan):
        x, path = [3, 1.117], []
        for u in np.r_[plan, [plan[-1]] * 3]:
            path.append(x := solve_ivp(rates, (0, 0.2), x, args=(u,), rtol=1e-11, atol=1e-12).y[:, -1])
        return np.array(path)

    def changes(plan):
        return np.diff(plan, prepend=0.5714)

    def cost(plan):
        return 30 * np.sum((states(plan)[:, 1] - (1.117 + 0.02 * np.arange(1, 7))) ** 2) + 0.5 * np.sum(
            changes(plan) ** 2
        )

    limits = {"type": "ineq", "fun": lambda plan: np.r_[3.4 - states(plan)[:, 0], 0.3 - abs(changes(plan))]}
    best = minimize(cost, [0.6] * 3, method="SLSQP", bounds=[(0, 2)] * 3, constraints=limits, tol=1e-13)
    assert states(best.x)[:, 0].max() == approx(3.4)

    settings = {
        "solver": solver,
        "horizon": 6,
        "control_horizon": 3,
        "weights": {"b": 30},
        "move_weights": {"flow": 0.5},
    }
    experiment = CASES["van_de_vusse"] | {
        "sample_time": 0.2,
        "setpoint": {"b": [[0, 1.117], [2, 1.317]]},
        "limits": {"flow": between(0, 2) | {"rate": 1.5}, "a": {"max": 3.4}},
        "controllers": {"nmpc": settings},
    }
    assert polympc.load(experiment).controller("nmpc").step(0, [3, 1.117]) == approx(best.x[0], abs=5e-4)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("exothermic", {"duration": 2.6, "limits": {"coolant": between(285, 320), "T": {"max": 354}}}),
        ("chain", {"duration": 24}),
        ("mixer", {"duration": 40, "limits": {"q": between(0, 0.2) | {"rate": 0.01}, "level": {"max": 9.8}}}),
        ("hot_wire", {"duration": 15}),
    ],
)
def test_sqp_and_ipopt_agree(name, changes):
    settings = {"horizon": 10, "control_horizon": 4}
    sqp, ipopt = (moves(CASES[name] | changes, solver=solver, **settings) for solver in ("sqp", "ipopt"))
    assert abs(sqp - ipopt).max() < 2e-3 * np.ptp(ipopt)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("horizon", [1, 2, 10])
@pytest.mark.parametrize("limit", [{"x": {"max": 0.5}}, {"square": {"max": 0.25}}])
def test_soft_limits_hold_to_the_last_step(solver, horizon, limit):
    settings = {"solver": solver, "horizon": horizon, "weights": 1, "move_weights": 0.01}
    found = summaries(lag(duration=5, limits=limit, controllers={"nmpc": settings}))["nmpc"]
    assert max(found["violations"].values()) < 1e-4
    assert found["final"]["x"] == approx(0.5, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_beyond_a_limit_is_left_as_fast_as_can_be(solver, tmp_path):
    limits = {"u": between(0, 1), "x": {"max": 1.2}}
    experiment = lag(duration=15, limits=limits, controllers={"nmpc": {"solver": solver}})
    experiment["reactor"]["initial"]["x"] = 2
    table, found = columns(experiment, "nmpc", tmp_path)
    assert table["u"][:5] == approx(0, abs=1e-6)
    assert (found["failed_steps"], found["final"]["x"]) == (0, approx(1, abs=1e-3))


@pytest.mark.parametrize("label", ["dmc", "nmpc"])
@pytest.mark.parametrize(("top", "most"), [(0.5, 20), (0.7, 2), (0.79, 1)])
def test_a_limit_that_bars_the_way_to_the_setpoint_is_kept_with_default_settings(label, top, most):
    found = summaries(lag(limits={"x": {"max": top}, "u": between(-1, most)}, controllers={label: {}}))[label]
    assert found["violations"]["x"] < 1e-4 and found["final"]["x"] == approx(top, abs=1e-4)


@pytest.mark.parametrize("label", ["dmc", "nmpc"])
def test_a_limit_that_the_inputs_cannot_affect_is_no_obstacle(label):
    experiment = CASES["inverse_response"] | {"limits": {"slow": {"min": 1}}, "setpoint": {"fast": 1}, "measure": "all"}
    found = summaries(experiment | {"controllers": {label: {}}}, "reactor.parameters.k=0")[label]
    assert (found["failed_steps"], found["final"]["fast"]) == (0, approx(1, abs=1e-4))


@pytest.mark.parametrize("name", ["chain", "mixer", "van_de_vusse"])
@pytest.mark.parametrize("settings", [{"control_horizon": 9}, {"control_horizon": 15}])
def test_the_riccati_sweep_moves_as_the_qp_does(name, settings, monkeypatch):
    experiment = polympc.load(CASES[name] | {"controllers": {"c": {"horizon": 15, "type": "nmpc"} | settings}})
    experiment.controller("c")  # the design, which solves QPs of its own
    solve, solves = QuadraticProgram.solve, []
    monkeypatch.setattr(QuadraticProgram, "solve", lambda qp: solves.append(qp) or solve(qp))

    def run():
        solves.clear()
        result = experiment.run()
        assert result.ok and result.summary["controllers"]["c"]["failed_steps"] == 0
        return result._run.traces["c"].values, len(solves)

    swept, few = run()
    monkeypatch.setattr(SqpSolver, "_is_free", lambda _: False)
    solved, many = run()
    assert many >= len(solved) - 1 and few < many / 2
    assert swept == approx(solved, abs=1e-6)


@pytest.mark.parametrize("preview", [True, False])
def test_preview_moves_before_the_step(preview):
    early = moves(lag(setpoint={"x": [[5, 0], [5, 1]]}), preview=preview)[:10]
    assert (abs(early).max() > 0.1) if preview else not early.any()


def test_an_economic_cost_rides_the_limit():
    experiment = lag(
        setpoint={}, limits={"u": between(0, 1), "x": {"max": 1.5}}, controllers={"nmpc": {"maximize": "x"}}
    )
    assert summaries(experiment)["nmpc"]["final"]["x"] == approx(1.5, abs=1e-5)


@pytest.mark.parametrize("solver", ["rti", "sqp"])
def test_a_failed_solve_follows_the_last_good_plan_and_recovers(solver, monkeypatch):
    settings = {"solver": solver, "horizon": 30, "weights": 1, "move_weights": 1}
    experiment = polympc.load(lag(controllers={"nmpc": settings}))
    _, undisturbed, _ = drive_lag(experiment.controller("nmpc"), 40)
    controller, solve = experiment.controller("nmpc"), QuadraticProgram.solve
    monkeypatch.setattr(SqpSolver, "_is_free", lambda _: False)  # or the QP would not be needed

    def read(k, x):
        monkeypatch.setattr(QuadraticProgram, "solve", (lambda _: None) if k in (2, 3, 4) else solve)
        return x

    _, inputs, ok = drive_lag(controller, 40, read=read)
    assert np.flatnonzero(ok == 0).tolist() == [2, 3, 4]
    assert inputs == approx(undisturbed, abs=1e-4)


def test_the_ekf_finds_an_unmeasured_state_from_a_wrong_start(tmp_path):
    experiment = CASES["double_integrator"] | {"plant": {"initial": {"v": 1}}, "controllers": {"nmpc": {}}}
    table, _ = columns(experiment, "nmpc", tmp_path)
    assert (table["v estimate"][0], table["v"][0]) == (0, 1)
    assert table["v estimate"][40:] == approx(table["v"][40:], abs=0.01)


def test_without_an_estimator_mismatch_leaves_an_offset():
    controllers = {"nmpc": {}, "bare": {"type": "nmpc", "estimator": "none"}}
    found = summaries(lag(plant={"parameters": {"load": 0.5}}, controllers=controllers))
    assert found["nmpc"]["final"]["x"] == approx(1, abs=1e-5)
    assert abs(found["bare"]["final"]["x"] - 1) > 0.02


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_terminal_weight_is_added_at_the_last_sample(solver):
    decay = np.exp(-0.1)
    effect = np.tril(2 * (1 - decay) * decay ** np.subtract.outer(range(3), range(3))) * np.sqrt([[1], [1], [41]])
    best = np.linalg.lstsq(np.vstack([effect, np.eye(3) - np.eye(3, k=-1)]), [1, 1, 41**0.5, 0, 0, 0])[0]
    settings = {"solver": solver, "horizon": 3, "weights": 1, "move_weights": 1, "terminal_weights": {"x": 40}}
    assert moves(lag(duration=0.5), **settings)[0] == approx(best[0], rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_terminal_limit_holds_at_the_last_sample_alone(solver):
    """With one move to choose, the least that reaches the limit in four samples."""
    settings = {"solver": solver, "horizon": 4, "control_horizon": 1, "weights": 1, "move_weights": 1}
    experiment = lag(duration=0.5, setpoint={"x": 0})
    first = moves(experiment, terminal_limits={"x": {"min": 0.6}}, **settings)[0]
    assert first == approx(0.6 / (2 * (1 - np.exp(-0.4))), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "delay", "within"), [("nmpc", 3, 1e-4), ("dmc", 3, 1e-4), ("nmpc", 1.2, 0.02), ("dmc", 1.2, 0.03)]
)
def test_known_dead_time_leaves_the_moves_as_they_are_without_it(kind, delay, within, tmp_path):
    settings = {"horizon": 10, "weights": 1, "move_weights": 0.1}

    def inputs(delay, **more):
        setpoint = {"x": [[8 + delay, 0], [8 + delay, 1]]}
        experiment = lag(duration=20, setpoint=setpoint, plant={"delay": delay}, controllers={kind: settings | more})
        return columns(experiment, kind, tmp_path)[0]["u"]

    assert inputs(delay, dead_time=delay) == approx(inputs(0), abs=within)
    assert abs(inputs(delay) - inputs(0)).max() > 0.5


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("limit", "cause"), [({"deadline": "1 ns"}, "deadline"), ({"max_iterations": 1}, "iteration limit")]
)
def test_a_step_that_is_cut_short_says_so(solver, limit, cause):
    experiment = CASES["van_de_vusse"] | {"duration": 1, "setpoint": {"b": 0.7}}
    found = summaries(experiment | {"controllers": {"nmpc": {"solver": solver, "horizon": 8} | limit}})["nmpc"]
    assert found["violations"]["flow"] == 0
    if solver == "rti" and "max_iterations" in limit:  # one iteration a sample is what it promises
        assert found["final"]["b"] < 1
    else:
        assert found["failed_steps"] and cause in " ".join(found["notes"])


def test_rti_takes_more_iterations_after_a_poor_step():
    """The setpoint jumps unannounced, and the gain changes sign on the way."""
    experiment = CASES["van_de_vusse"] | {
        "duration": 0.6,
        "sample_time": 0.2,
        "plant": {},
        "limits": {"flow": between(0, 9)},
    }
    experiment["setpoint"] = {"b": [[0.4, 1.117], [0.4, 0.6]]}
    settings = {"horizon": 8, "weights": 1, "move_weights": 1e-3, "preview": False}
    best, plain, checked = (
        moves(experiment, **settings, **more)[2] for more in ({"solver": "sqp"}, {"max_iterations": 1}, {})
    )
    assert abs(checked - best) < 0.2 * abs(plain - best)


def test_rti_settles_at_an_economic_optimum_between_the_limits():
    """Gauss-Newton sees no curvature here, and undamped it would swing from limit to limit."""
    experiment = lag(setpoint={}, limits={"u": between(-2, 2)}, duration=15)
    experiment["reactor"]["initial"]["x"] = 2
    tracking = moves(experiment | {"setpoint": {"x": 0}}, horizon=15, weights=1, move_weights=0.1)
    economic = moves(experiment, horizon=15, minimize="square", move_weights=0.1)
    assert economic == approx(tracking, abs=0.15)


@pytest.mark.parametrize(("name", "target"), [("c", 0.45), ("T", 355)])
def test_defaults_keep_a_quickly_unstable_plant_from_igniting(name, target):
    changes = {"measure": "all", "setpoint": {name: target}, "sample_time": 0.05, "duration": 4}
    found = summaries(CASES["exothermic"] | changes, "plant.parameters.UA=-15 %", "controllers={nmpc: {}}")["nmpc"]
    assert found["final"][name] == approx(target, abs=1e-3) and found["errors"][name]["max_abs"] < 0.12 * target
