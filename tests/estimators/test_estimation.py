import itertools
import json
import logging
from pathlib import Path

import daqp
import numpy as np
import pytest
from cases import CASES, between, case, columns, lag, mismatch, summaries
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

import polympc
from polympc.config import yaml

KINDS = ["ekf", "mhe"]
QUICK = {"type": "nmpc", "horizon": 15, "weights": 1, "move_weights": 0.1}


def sensed(model, *arguments, **more):
    experiment = case(model, *arguments, **more)
    experiment["reactor"]["model"] = f"{Path(__file__).parents[1] / 'sensed_models.py'}:{model}"
    return experiment


def watching(experiment, **estimators):
    return experiment | {"controllers": {k: {"type": "open_loop", "estimator": v} for k, v in estimators.items()}}


def estimator_of(experiment, label):
    return experiment.controller(label).estimator


# A double integrator sampled each 0.5, with every variance stated.
A, B = np.array([[1, 0.5], [0, 1]]), np.array([0.125, 0.5])
START, FIRST, DRIFT, NOISE = np.array([0.0, 0.2]), np.array([2, 0.7]), np.array([0.05, 0.1]), np.array([0.3, 0.2])


def stated(measure, kinds=KINDS, horizon=4, **bounds):
    known = {name: {"uncertainty": FIRST[i], "drift": DRIFT[i]} | bounds.get(name, {}) for i, name in enumerate("xv")}
    options = {"disturbed": [], "estimate": known, "noise": dict(zip(measure, NOISE, strict=False))}
    estimators = {kind: options | {"type": kind} | ({"horizon": horizon} if kind == "mhe" else {}) for kind in kinds}
    start = {"x": 0, "v": 0.2, "force": 0}
    return polympc.load(watching(case("double_integrator", start, {}, 10, 0.5, measure=measure), **estimators))


def kalman(readings, moves):
    """The last estimate of a textbook filter."""
    x, P = START, np.diag(FIRST**2)
    for k, (y, u) in enumerate(zip(readings, moves, strict=True)):
        if k:
            x, P = A @ x + B * u, A @ P @ A.T + np.diag(DRIFT**2)
        C = np.eye(2)[had := ~np.isnan(y)]
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.diag(NOISE[had] ** 2))
        x, P = x + K @ (y[had] - C @ x), P - K @ C @ P
    return x


@pytest.mark.parametrize("delay", [0, 2, 7])
def test_both_are_the_kalman_filter_whatever_is_missing_or_late(delay):
    experiment = stated({"x": {}, "v": {"delay": delay / 2}})
    reading = st.floats(-5, 5) | st.just(np.nan)

    @settings(max_examples=8)
    @given(st.lists(st.tuples(reading, reading, st.floats(-1, 1)), min_size=12, max_size=12))
    def check(rows):
        arrived, moves = np.array(rows)[:, :2], np.array(rows)[:, 2]
        for estimator in (estimator_of(experiment, kind) for kind in KINDS):
            for k in range(len(rows)):
                assert estimator.update(k / 2, arrived[k], moves[k : k + 1], 0.5, np.zeros(0)) is None
                taken = np.c_[arrived[: k + 1, 0], np.r_[arrived[delay : k + 1, 1], [np.nan] * delay][: k + 1]]
                assert estimator.state == approx(kalman(taken, moves[: k + 1]), abs=1e-9)

    check()


def test_mhe_within_bounds_is_the_constrained_least_squares_fit():
    estimator = estimator_of(stated({"x": {}}, ["mhe"], horizon=8, x={"max": 1.2}, v=between(0, 0.5)), "mhe")
    readings = np.array([0.9, 0.1, -0.4, 0.3, 1.1, 1.9, 1.0, 0.4])
    for k, y in enumerate(readings):
        estimator.update(k / 2, [y], [0.0], 0.5, np.zeros(0))

        def cost(flat, seen=readings[: k + 1]):
            z = flat.reshape(-1, 2)
            misfits = (z[0] - START) / FIRST, (z[1:] - z[:-1] @ A.T) / DRIFT, (z[:, 0] - seen) / NOISE[0]
            return sum((misfit**2).sum() for misfit in misfits)

        bounds = [(None, 1.2), (0, 0.5)] * (k + 1)
        best = minimize(cost, np.zeros(2 * k + 2), method="SLSQP", jac="3-point", bounds=bounds, tol=1e-14)
        assert estimator.state == approx(best.x[-2:], abs=1e-5)
        assert k != 2 or kalman(np.c_[readings[:3], [np.nan] * 3], np.zeros(3))[1] < -0.1  # so the bounds do act


def test_mhe_with_bounds_that_cannot_be_kept_fails_and_falls_back_on_the_filter():
    """The position must rise by at least 0.1 a sample, so five samples do not fit between its bounds."""
    bounds = {"x": between(0, 0.35) | {"drift": 0}, "v": {"min": 0.2, "drift": 0}}
    experiment = stated({"x": {}}, ["mhe"], horizon=8, **bounds)
    controller, readings = experiment.controller("mhe"), np.linspace(0, 1, 5)
    assert [(controller.step(k / 2, [y]), controller.ok)[1] for k, y in enumerate(readings)] == [True] * 4 + [False]
    assert "the estimator's QP had no solution" in controller.trouble
    rows = np.vstack([np.diag(1 / FIRST), np.c_[np.ones(5), np.arange(5) / 2] / NOISE[0]])
    speed = np.linalg.lstsq(rows, np.r_[START / FIRST, readings / NOISE[0]])[0][1]  # without the bounds
    assert controller.estimator.state == approx([0.35, speed])


def test_failed_qps_of_mhe_are_counted_and_control_goes_on(monkeypatch):
    solve, calls = daqp.solve, itertools.count()

    def failing_at_first(*arguments, **options):
        point, cost, status, details = solve(*arguments, **options)
        return point, cost, -1 if next(calls) < 12 else status, details

    monkeypatch.setattr(daqp, "solve", failing_at_first)
    estimator = {"type": "mhe", "estimate": {"gain": {"max": 2.2}}, "response_time": 2}
    experiment = lag(duration=60, plant=mismatch(gain=3), controllers={"c": QUICK | {"estimator": estimator}})
    result = polympc.load(experiment).run()
    found, gain = result.summary["controllers"]["c"], result._run.traces["c"].parameters["gain"].estimate
    ((reason, count),) = found["failures"].items()
    assert "the estimator's QP" in reason and 0 < count == found["failed_steps"] <= 12
    assert (gain.max(), found["final"]["x"]) == approx((2.2, 1), abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_reading_that_the_model_cannot_take_is_flagged_unless_noise_explains_it(kind):
    controller = polympc.load(watching(CASES["empty_tank"], c=kind)).controller("c")  # the outflow is a square root
    troubles = [(controller.step(k / 2, [level]), controller.trouble)[1] for k, level in enumerate([0, -0.002, -0.2])]
    assert troubles[:2] == [None, None] and "left out readings" in troubles[2]


def test_bounds_keep_mhe_from_the_wrong_root_that_an_ekf_settles_on():
    def options(kind, **bounds):
        doubt = {"uncertainty": 6, "drift": 0.001} | bounds
        return {"type": kind, "disturbed": [], "noise": 0.1, "estimate": {"A": doubt, "B": doubt}}

    plant = {"initial": {"A": 3, "B": 1}, "noise": {"total": 0.1}}
    experiment = sensed("gas_batch", {"A": 0.1, "B": 4.5, "unused": 0}, {}, 10, 0.1, plant=plant)
    ekf, mhe = summaries(watching(experiment, ekf=options("ekf"), mhe=options("mhe", min=0))).values()
    assert ekf["estimates"]["A"]["final"] < 0
    assert mhe["estimates"]["A"]["final"] == approx(3 / (1 + 0.32 * 3 * 10), abs=0.03)


HARD = {
    "unstable": sensed(
        "pendulum", {"angle": 0.1, "speed": 0, "torque": 0}, {"reach": 0.4}, 16, 0.05, parameters={"g": 9.8, "wind": 0},
        limits={"torque": between(-15, 15)},
        plant=mismatch(g="+20 %") | {"disturbances": [{"at": 5, "set": {"wind": 1.5}}]},
    ),
    "scales": sensed(
        "particles", {"r": 2e-11, "c": 1e-5, "N": 2e12, "u": 1}, {"haze": 3e7}, 120, 1, parameters={"k": 1, "load": 0},
        limits={"u": between(0, 5)}, plant=mismatch(k="-25 %") | {"disturbances": [{"at": 40, "set": {"load": 5e-7}}]},
    ),
    "large load": sensed(
        "cascade", {"a": 0, "b": 0, "c": 0, "y": 0, "u": 0}, {"y": 1}, 80, 0.25, parameters={"load": 0},
        measure=["y"], plant={"disturbances": [{"at": 10, "set": {"load": 2}}]},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", HARD)
def test_default_settings_leave_no_offset(name):
    ((output, target),) = HARD[name]["setpoint"].items()
    ekf = summaries(HARD[name] | {"controllers": {"nmpc": {}}})["nmpc"]
    same = ekf["settings"] | {"estimator": ekf["settings"]["estimator"] | {"type": "mhe"}}  # spares a second tuning
    for found in (ekf, summaries(HARD[name] | {"controllers": {"nmpc": same}})["nmpc"]):
        assert (found["status"], found["failed_steps"], found["final"][output]) == ("ok", 0, approx(target, rel=1e-3))


@pytest.mark.parametrize("kind", KINDS)
def test_heat_transfer_is_found_followed_and_reported(kind, tmp_path):
    plant = {"disturbances": [{"at": 2, "set": {"UA": "-10 %"}}], "noise": {"T": 0.02}} | mismatch(UA=2.3)
    estimator = {"type": kind, "estimate": ["UA"], "response_time": 0.12}
    experiment = CASES["exothermic"] | {
        "duration": 4,
        "plant": plant,
        "controllers": {"c": QUICK | {"estimator": estimator}},
    }
    result = polympc.load(experiment).run(out=tmp_path if kind == "ekf" else None)
    found, trace = result.summary["controllers"]["c"], result._run.traces["c"].parameters["UA"]
    assert trace.estimate[[95, -1]] == approx([2.3, 2.07], rel=0.005)
    assert found["estimates"]["UA"]["true"] == approx(2.07)
    if kind == "ekf":
        assert "estimates.png" in json.loads((tmp_path / "summary.json").read_text())["files"]
        assert "UA,UA estimate" in (tmp_path / "c.csv").read_text()
        assert summaries(tmp_path / "experiment.yaml")["c"]["estimates"] == found["estimates"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_parameter_at_its_bound_leaves_the_rest_to_an_offset(kind):
    estimator = {"type": kind, "estimate": {"gain": {"max": 2.2}}, "response_time": 2}
    experiment = lag(duration=60, plant=mismatch(gain=3), controllers={"c": QUICK | {"estimator": estimator}})
    trace = polympc.load(experiment).run()._run.traces["c"]
    assert (trace.parameters["gain"].estimate.max(), trace.values[-1, 0]) == approx((2.2, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "initial", "nominal", "true"),
    [
        ("dimer", {"total": 1, "feed": 0.6}, {"K": 2}, 2.6),
        ("alternating", {"x": 0, "stored": 0, "u": 1}, {"k": 2}, 1.6),
    ],
)
def test_parameters_of_dae_and_discrete_models(model, initial, nominal, true):
    (name,), sensor = nominal, "free" if model == "dimer" else "x"
    experiment = case(model, initial, {}, 30, 0.5, parameters=nominal, plant=mismatch(**{name: true}), measure=[sensor])
    for found in summaries(
        watching(experiment, **{k: {"type": k, "estimate": name, "noise": 0} for k in KINDS})
    ).values():
        assert (found["failed_steps"], found["estimates"][name]["final"]) == (0, approx(true, rel=0.005))


def test_a_percentage_of_noise_is_a_share_of_the_reading(tmp_path):
    at_rest = lag(setpoint={"x": 400}, controllers={"c": QUICK | {"estimator": {"noise": {"x": "5 %"}}}})
    at_rest["reactor"]["initial"] = {"x": 400, "u": 200}
    polympc.load(at_rest).run(out=tmp_path)
    written = yaml.parse((tmp_path / "experiment.yaml").read_text(), "")[0]
    assert written["controllers"]["c"]["estimator"]["noise"] == {"x": approx(20)}


def test_lab_samples_are_taken_late_and_control_works_from_them(tmp_path):
    controllers = {"c": QUICK | {"estimator": {"response_time": 2}}, "pid": {}}
    experiment = lag(
        duration=90, measure={"x": {"every": 4, "delay": 1.5}}, plant=mismatch(gain=2.6), controllers=controllers
    )
    result = polympc.load(experiment).run()
    for label, trace in result._run.traces.items():
        assert np.flatnonzero(~np.isnan(trace.readings)).tolist() == list(range(3, 181, 8))
        assert trace.readings[3::8, 0] == approx(trace.values[:-3:8, 0])
        found = result.summary["controllers"][label]
        assert (found["failed_steps"], found["final"]["x"]) == (0, approx(1, abs=1e-3))


def test_a_result_that_comes_early_is_dated_by_the_caller():
    controller, readings = stated({"x": {}, "v": {"delay": 3}}).controller("mhe"), np.full((6, 2), np.nan)
    for k in range(5):
        controller.step(k / 2, readings[k])
    controller.step(2.5, [np.nan, 1.0], taken={"v": 1.5})
    readings[3, 1] = 1.0
    assert controller.estimator.state == approx(kalman(readings, np.zeros(6)))
    with pytest.raises(polympc.InputError, match="may be 0 to 3 old"):
        controller.step(5, [0, 0], taken={"v": 1})


def test_an_overdue_lab_sample_is_flagged():
    controller = polympc.load(watching(lag(measure={"x": {"every": 2, "delay": 1}}), c="ekf")).controller("c")
    flags = [(controller.step(k / 2, [0.0 if k == 2 else np.nan]), controller.ok)[1] for k in range(16)]
    assert flags == [True] * 13 + [False] * 3


@pytest.mark.parametrize("settings", [{"estimator": {"response_time": 2}}, {"estimator": "none"}])
def test_a_measured_load_is_fed_forward_on_top_of_its_forecast(settings, tmp_path):
    def moves(load, **more):
        experiment = lag(duration=15, controllers={"c": QUICK | settings}, **more)
        experiment["reactor"]["parameters"]["load"] = load
        return columns(experiment, "c", tmp_path)[0]["u"]

    forecast, true = [[8, 0], [8, 1]], [[8, 0.5], [8, 1.5]]
    assert moves(forecast, measure=["load", "x"], plant=mismatch(load=true)) == approx(moves(true), abs=1e-9)


def twins(**more):
    return (
        sensed("twins", {"a": 0, "b": 0, "u": 0}, {"a": 1}, 10, 0.1, parameters={"ka": 1, "kb": 2, "spare": 0}) | more
    )


def test_a_models_own_measurement_of_a_parameter_is_fed_forward():
    controller = polympc.load(twins(measure=["a", "feed"], controllers={"pid": {"gain": 1}})).controller("pid")
    controller.step(0, [0, 0.7])
    controller.step(0.1, [0, np.nan])
    assert controller._memory.parameter_offsets.tolist() == [0, 0, 0.7]


@pytest.mark.parametrize(
    ("measure", "estimator", "words"),
    [
        (["b"], {}, "a is unobservable from b, so the setpoint"),
        (["both"], {}, "a is unobservable from both, so the setpoint"),
        (["a"], {}, None),
        (["a", "b"], {"estimate": ["ka", "kb"], "disturbed": []}, "ka and kb are unobservable one by one"),
        (["a", "b"], {"estimate": ["ka"]}, None),
        (["both"], {"disturbed": ["a", "b"]}, "The offsets on a and b are unobservable"),
    ],
)
def test_an_unobservable_choice_is_warned_of(measure, estimator, words, caplog):
    experiment = polympc.load(watching(twins(measure=measure), c=estimator))
    with caplog.at_level(logging.WARNING):
        notes = " ".join(experiment.run().summary["controllers"]["c"]["notes"])
    for text in (notes, caplog.text, " ".join(experiment.review())):
        assert words in text if words else "unobservable" not in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimator": {"estimate": ["gian"]}}, r"estimate\S*: there is no parameter or state.*'gain'"),
        ({"estimator": {"estimate": {"gain": {"min": 3}}}}, "starts at 2.0, outside these bounds"),
        ({"estimator": {"estimate": {"gain": {"mn": 0}}}}, r"estimate\.gain\.mn: unknown key"),
        ({"estimator": {"estimate": {"load": {"drift": "5 %"}}}}, r"load\.drift: load starts at zero"),
        ({"estimator": {"horizon": 5}}, "only `mhe` has a horizon"),
        ({"estimator": {"estimate": "load"}, "measure": ["x", "load"]}, "load is measured"),
        ({"measure": ["load"]}, "only parameters are measured"),
        ({"measure": {"x": {"delay": -1}}}, r"measure\.x\.delay: a time cannot be negative"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(watching(lag(measure=changes.get("measure")), c=changes.get("estimator", {})))
