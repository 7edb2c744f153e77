"""The classical laws against python-control, closed forms, and the papers' experiments."""

from pathlib import Path

import control
import numpy as np
import pytest
from cases import CASES, between, case, columns, drive_lag, lag, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.signal import lfilter

import polympc
from polympc.controllers.classical.gmv_law import GmvDesign
from polympc.identify.carma import Carma, prbs
from polympc.identify.recursive import RecursiveLeastSquares
from polympc.numerics.transfer import diophantine

PAPERS = Path(__file__).parents[2] / "experiments"
CLASSICAL = {kind: {} for kind in ("adaptive_pi", "gmv", "deadbeat", "imc", "gmc")}
LINEAR_GMC = {"type": "gmc", "form": "linear"}
S = control.tf("s")
MIXED = 2 / (10 * S + 1) - 1 / (2 * S + 1)  # the model `inverse_response`


def response(experiment, output, **settings):
    """The nominal closed loop under one law, and its summary."""
    result = polympc.load(experiment | {"plant": {}, "controllers": {"law": settings}}).run()
    values = result._run.traces["law"].values[:, result._run.problem.variables.index(output)]
    return values, result.summary["controllers"]["law"]


def step_of(system, sample_time, samples):
    return control.step_response(system, sample_time * np.arange(samples)).outputs


@pytest.mark.parametrize("name", ["undersampled", "unstable", "inverse_response", "chain", "exothermic", "four_tanks"])
def test_each_law_works_with_no_settings(name):
    controllers = CLASSICAL | {"gmv": {"linearize_at": 0}} if name == "four_tanks" else CLASSICAL  # to save time
    for label, found in summaries(CASES[name] | {"controllers": controllers}).items():
        assert (label, found["status"]) == (label, "ok")
        for output, steps in found["steps"].items():
            assert abs(found["final"][output] - steps[-1]["to"]) < 0.01 * abs(steps[-1]["to"] - steps[-1]["from"]), (
                label
            )


@pytest.mark.parametrize(
    ("model", "initial", "parameters", "output", "sample_time"),
    [
        ("sampled_lag", {"x": 0, "u": 0}, {"gain": 2, "tau": 1, "load": 0}, "x", 0.5),
        ("alternating", {"x": 0, "stored": 0, "u": 0}, {"k": 2}, "x", 4),
        ("dimer", {"total": 0.2, "feed": 0.1}, {"K": 2}, "free", 0.5),
    ],
)
def test_each_law_serves_discrete_models_and_daes(model, initial, parameters, output, sample_time):
    more = {"parameters": parameters, "measure": [output], "controllers": CLASSICAL | {"pid": {}, "linear": LINEAR_GMC}}
    experiment = case(model, initial, {output: 0.5}, 200 * sample_time, sample_time, plant={"gain": 0.9}, **more)
    for label, found in summaries(experiment).items():
        assert (label, found["status"], found["final"][output]) == (label, "ok", approx(0.5, abs=0.005))


def test_a_discrete_model_is_identified_exactly_with_its_own_delay():
    experiment = case("alternating", {"x": 0, "stored": 0, "u": 0}, {"x": 0.01}, 40, 4, parameters={"k": 2})
    x, found = response(experiment, "x", type="deadbeat", dahlin_time=0, linearize_at=0)
    settings = found["settings"]
    assert (settings["A"]["x"], settings["B"]["x"], settings["delay"]["x"]) == (approx([1, 0.5]), approx([2]), 2)
    assert x == approx([0, 0] + [0.01] * 9, rel=1e-3)


def test_gmc_does_without_a_slow_sensor():
    experiment = lag(duration=15, plant={"parameters": {"load": 0.3}})
    measures = ["x"], {"x": {}, "square": {"every": 5, "delay": 2}}
    alone, with_lab = (response(experiment | {"measure": measure}, "x", type="gmc")[0] for measure in measures)
    assert with_lab == approx(alone) and alone[-1] == approx(1, abs=0.01)


def test_saved_settings_rerun_to_the_same_numbers(tmp_path):
    (tmp_path / "u.csv").write_text("t,u\n0,0\n9,1\n")
    more = {
        "linear": {"type": "gmc", "form": "linear"},
        "learning": {"type": "gmv", "self_tuning": True},
        "cascade": {"type": "pid", "cascade": "slow"},
        "open_loop": {"inputs": {"u": {"file": str(tmp_path / "u.csv")}}},
    }
    experiment = CASES["inverse_response"] | {"controllers": CLASSICAL | more, "measure": ["y", "slow"]}
    first = polympc.load(experiment).run(out=tmp_path / "out").summary["controllers"]
    second = summaries(tmp_path / "out" / "experiment.yaml")
    assert [found["errors"] for found in second.values()] == [found["errors"] for found in first.values()]


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("unstable", {"type": "gmc", "form": "linear"}, "open-loop unstable"),
        ("inverse_response", {"type": "gmc", "form": "linear"}, "inverse or ringing response"),
        ("double_integrator", {"type": "adaptive_pi"}, "no PI can hold"),
    ],
)
def test_a_law_that_cannot_serve_says_why_and_the_run_goes_on(name, settings, words, tmp_path):
    experiment = CASES[name] | {"controllers": {"law": settings, "imc": {}}}
    law, other = polympc.load(experiment).run(out=tmp_path).summary["controllers"].values()
    assert law["status"].startswith("cannot serve this plant") and words in law["status"] and other["status"] == "ok"


@pytest.mark.parametrize("kind", CLASSICAL)
def test_limits_do_not_wind_a_law_up_and_a_missing_reading_passes(kind):
    unreachable = {"x": [[0, 3], [50, 3], [50, 1]]}
    experiment = lag(duration=100, setpoint=unreachable, limits={"u": between(0, 1)}, controllers={kind: {}})
    controller = polympc.load(experiment).controller(kind)
    states, moves, ok = drive_lag(controller, 200, read=lambda k, x: np.nan if k in (0, 150) else x)
    assert np.flatnonzero(ok == 0).tolist() == [0, 150]
    assert (moves[99], moves[100] < 0.7, states[-1]) == (1, True, approx(1, abs=0.01))


def test_imc_gives_the_filter_with_the_bad_zero_mirrored():
    """At a short sample time, so that the continuous design shows."""
    zero = MIXED.zeros()[0].real
    experiment = CASES["inverse_response"] | {
        "duration": 40,
        "sample_time": 0.02,
        "setpoint": {"mixed": [[1, 0], [1, 1]]},
    }
    y, _ = response(experiment, "mixed", type="imc", filter_time=3, linearize_at=0)
    assert y[50:] == approx(step_of((zero - S) / (zero + S) / (3 * S + 1), 0.02, len(y) - 50), abs=0.01)


def test_imc_moves_an_unstable_pole():
    experiment = CASES["unstable"] | {"duration": 5, "sample_time": 0.002}
    y, _ = response(experiment, "x", type="imc", filter_time=0.5, linearize_at=0)
    assert y == approx(step_of((1.25 * S + 1) / (0.5 * S + 1) ** 2, 0.002, len(y)), abs=0.005)


@pytest.mark.parametrize("settings", [{"form": "linear", "filter_time": 1}, {"lead_time": 0.01, "response_time": 0.1}])
def test_gmc_gives_the_slope_that_it_asks_for(settings):
    y, _ = response(lag(duration=15, sample_time=0.01), "x", type="gmc", k1=1, k2=0.3, linearize_at=0, **settings)
    assert y == approx(step_of((S + 0.3) / (S**2 + S + 0.3), 0.01, len(y)), abs=0.005)


def test_the_heat_estimate_removes_a_load_with_no_integral():
    found = summaries(lag(plant={"parameters": {"load": 1}}, controllers={"gmc": {"k2": 0}}))["gmc"]
    assert found["final"]["x"] == approx(1, abs=1e-5)


def test_deadbeat_arrives_in_one_sample_and_dahlin_exponentially():
    assert response(lag(), "x", type="deadbeat")[0][1:] == approx(1, abs=1e-7)
    y, _ = response(lag(), "x", type="deadbeat", dahlin_time=2)
    assert y == approx(1 - np.exp(-np.arange(len(y)) / 4), abs=1e-7)


def test_deadbeat_allows_for_a_given_dead_time(tmp_path):
    experiment = lag(plant={"delay": 1.5}, controllers={"deadbeat": {"delay": 4, "dahlin_time": 0}})
    assert columns(experiment, "deadbeat", tmp_path)[0]["x"][:9] == approx([0] * 4 + [1] * 5, abs=1e-7)


def test_deadbeat_cancels_neither_an_unstable_pole_nor_a_ringing_zero(tmp_path):
    load = {"disturbances": [{"at": 2, "set": {"x": 1.1}}]}
    table, found = columns(
        CASES["unstable"] | {"plant": load, "controllers": {"deadbeat": {"dahlin_time": 0}}}, "deadbeat", tmp_path
    )
    assert table["x"][24:] == approx(1, abs=1e-6) and "unstable or integrating pole" in found["notes"][0]
    free = CASES["double_integrator"] | {"limits": {}, "controllers": {"deadbeat": {"dahlin_time": 0}}}
    table, found = columns(free, "deadbeat", tmp_path)
    assert table["force"][6:] == approx(0, abs=1e-3) and "ringing" in found["notes"][-1]


def test_the_prbs_test_finds_the_sampled_model():
    _, found = response(CASES["inverse_response"], "mixed", type="deadbeat")
    exact = control.c2d(MIXED, 1)
    assert found["settings"]["A"]["mixed"] == approx(exact.den[0][0])
    assert found["settings"]["B"]["mixed"] == approx(exact.num[0][0])


def test_gmv_has_the_closed_loop_of_its_weights():
    weights = {"P": [3, -2], "Q": [2, -2], "R": [1.5, -0.5], "output_scale": 2, "input_scale": 0.5, "C": [1, -0.3]}
    y, _ = response(CASES["inverse_response"] | {"duration": 60}, "mixed", type="gmv", load_time=3, **weights)
    z, plant = control.tf([1, 0], [1], 1), control.c2d(MIXED, 1)
    closed = plant * (1.5 - 0.5 / z) / ((3 - 2 / z) * plant + 4 * (2 - 2 / z) / z) / z
    assert y == approx(step_of(closed, 1, len(y)), abs=1e-5)


@pytest.mark.parametrize("delay", [1, 3])
def test_minimum_variance_leaves_only_the_noise_that_comes_within_the_delay(delay):
    model, C = Carma(np.array([1, -1.5, 0.7]), np.array([1, 0.5]), delay), [1, 0.4]
    block = GmvDesign(P=np.ones(1), Q=np.zeros(1), R=np.ones(1), C=np.array(C), load_pole=1.0).block(model)
    law = control.ss(block.A + block.E @ block.C, (block.B + block.E @ block.D)[:, :1], block.C, block.D[:, :1], 1)
    plant = control.tf(model.B, np.r_[model.A, [0] * (delay - 1)], 1)
    blip = lfilter(C, model.A, np.eye(1, 30)[0])
    y = control.forced_response(control.feedback(1, control.ss(plant) * law, sign=1), np.arange(30), blip).outputs
    assert y == approx(np.r_[blip[:delay], np.zeros(30 - delay)], abs=1e-8)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4), st.integers(0, 8))
def test_the_diophantine_equation_of_any_order(seed, na, nb, nc):
    rng = np.random.default_rng(seed)
    a, b, c = np.poly(rng.uniform(1, 2, na)), np.poly(rng.uniform(-2, -1, nb)), rng.normal(size=nc + 1)
    x, y = diophantine(a, b, c)
    P = np.polynomial.Polynomial
    assert (P(a) * P(x) + P(b) * P(y) - P(c)).coef == approx(0, abs=1e-7) and len(y) == na


def test_self_tuning_learns_a_plant_of_twice_the_gain():
    square = {"x": [[10 * (k + end), k % 2] for k in range(10) for end in (0, 1)]}
    fixed = {"type": "gmv", "P": 1, "Q": 0, "load_time": 3}
    controllers = {"fixed": fixed, "learning": fixed | {"self_tuning": True}}
    found = summaries(
        lag(duration=100, setpoint=square, plant={"parameters": {"gain": "+70 %"}}, controllers=controllers)
    )
    assert [each["steps"]["x"][-1]["overshoot_percent"] for each in found.values()] == [
        approx(70, abs=10),
        approx(0, abs=3),
    ]


@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.97]))
def test_bierman_is_weighted_least_squares(seed, forgetting):
    rng = np.random.default_rng(seed)
    rows, measured, weights = rng.normal(size=(40, 3)), rng.normal(size=40), forgetting ** np.arange(39, -1, -1)
    estimate = RecursiveLeastSquares.of(np.zeros(3), np.full(3, 1e10), forgetting)
    for row, value in zip(rows, measured, strict=True):
        estimate.update(row, value)
    information = rows.T * weights @ rows
    assert estimate.parameters == approx(np.linalg.solve(information, rows.T @ (weights * measured)), abs=1e-7)
    assert estimate.covariance == approx(np.linalg.inv(information), abs=1e-7)


def test_the_covariance_does_not_wind_up_on_idle_data():
    estimate = RecursiveLeastSquares.of(np.zeros(2), np.ones(2), 0.9)
    for _ in range(2000):
        estimate.update(np.array([1.0, 1.0]), 1.0)
    assert abs(estimate.covariance).max() < 3


def test_the_prbs_is_the_maximum_length_sequence():
    assert "".join(str(int(bit > 0)) for bit in prbs(21)) == "111111100000010000011"
    assert (prbs()[:127] == prbs()[127:]).all() and prbs(127).sum() == 1


def test_a_cascade_is_two_loops_and_rejects_a_load_on_the_jacket_better(tmp_path):
    load = [
        "duration=40 min",
        "setpoint.T=60 degC",
        "measure=[T, Tj]",
        "plant={disturbances: [{at: 10 min, set: {load: 300 W}}]}",
    ]
    plain = "{type: pid, cascade: Tj, gain: 3, inner_gain: 0.1, integral_time: off}"
    both = f"controllers={{pid: {{}}, cascade: {{type: pid, cascade: Tj}}, p: {plain}}}"
    result = polympc.load("mma_tracking", overrides=[*load, both]).run()
    errors = {label: found["errors"]["T"]["max_abs"] for label, found in result.summary["controllers"].items()}
    assert errors["cascade"] < errors["pid"]
    _, _, T, Tj, _, _, u, *_ = result._run.traces["p"].values[:-1].T
    assert u == approx(10 / 27 + 0.1 * (333.15 + 3 * (333.15 - T) - Tj))


def test_open_loop_holds_or_follows_its_table():
    assert not response(lag(), "u", type="open_loop")[0].any()
    u, found = response(lag(setpoint={}), "u", type="open_loop", inputs={"u": [[0, 0], [20, 1]]})
    assert (u[:-1], found["status"]) == (approx(np.minimum(np.arange(80) / 40, 1)), "ok")


def test_adaptive_pi_has_the_reference_gains():
    gain, integral = polympc.load("mma_paper_dmc").controller("adaptive PI")._law.gains[0].ravel()
    assert (gain, 10 * gain / integral) == approx((0.06147, 658.9), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ((), [(216.7, 0.4983, 489.3), (14.15, 0.5007, 498.4), (4.65, 0.5006, 498.8), (31.66, 0.4986, 496.1)]),
        (
            ("reactor.initial={T: 105.5 degC, I: 0.0038}", "setpoint.T=105.5 degC", "duration=124 min"),
            [(109.5, 0.2999, 981.1), (7.08, 0.3006, 992.5), (2.72, 0.3006, 993.1), (21.05, 0.2996, 988.6)],
        ),
    ],
)
def test_gmv_and_deadbeat_on_styrene(changes, expected):
    idle, watts, *held, _ = summaries(PAPERS / "cetinkaya.yaml", *changes).values()
    A, B = (watts["settings"][key]["T"] for key in "AB")
    assert approx([1, -0.91705, -0.02196, 0.02986], abs=1e-4) == A + B
    assert min(idle["errors"]["T"]["max_abs"], watts["errors"]["T"]["max_abs"]) > 20
    for found, (iae, conversion, length) in zip(held, expected, strict=True):
        assert found["errors"]["T"]["iae"] / 60 == approx(iae, rel=0.02)
        assert (found["final"]["conversion"], found["final"]["Xn"]) == (
            approx(conversion, abs=3e-4),
            approx(length, abs=0.5),
        )


@pytest.mark.slow
def test_the_papers_tunings_on_the_suspension_batch(compiler):
    found = summaries(PAPERS / "shahrokhi.yaml")
    assert [each["errors"]["T"]["it2ae"] / 1e8 for each in found.values()] == approx([3.30, 11.35, 3.68], rel=0.03)
    assert found["pid"]["final"]["conversion"] == approx(0.9635, abs=1e-3)


def test_nmpc_cools_ahead_of_the_gel_peak():
    nmpc = "controllers={nmpc: {horizon: 24, weights: 1, move_weights: 1e-3}}"
    result = polympc.load("mma_suspension_heatup", overrides=["plant={}", nmpc]).run()
    assert 2.47e8 < result.summary["controllers"]["nmpc"]["errors"]["T"]["it2ae"] < 3e8
    assert result._run.traces["nmpc"].values[180:, 2].max() < 363.15 + 0.6


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"type": "nmpc", "model": "styrene"}, "its inputs are Q"),
        ({"type": "nmpc", "model": "ldpe_mg"}, "Did you mean 'ldpe_gm'"),
        ({"type": "gmv", "A": [1, -0.9]}, "A and B go together"),
        ({"type": "gmv", "A": [1, -0.9], "B": [0, 1]}, "dead time goes in `delay`"),
        ({"type": "deadbeat", "delay": 1.5}, "whole number"),
        ({"type": "gmc", "filter_time": "1 s"}, "has no filter_time"),
        ({"type": "pid", "cascade": "T1", "gain": 1}, "Give inner_gain too"),
        ({"type": "open_loop", "inputs": {"I0": -1}}, "controllers.law.inputs.I0: I0 cannot be -1"),
    ],
)
def test_wrong_settings_are_refused_at_once(settings, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(
            {
                "reactor": "ldpe_zones",
                "duration": "9 s",
                "sample_time": "1 s",
                "setpoint": {"T": "500 K"},
                "controllers": {"law": settings},
            }
        )
