import numpy as np
import pytest
from cases import CASES, between, case, columns, lag, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.controllers.mpc.dmc import Dmc
from polympc.loop.metrics import NOT_SETTLED, error_metrics, step_metrics
from polympc.numerics.profile import Profile, Step

P_ONLY = {"pid": {"gain": 1, "integral_time": "off"}}
IDLE = {"pid": {"gain": 0}}


def test_each_row_holds_one_instant(tmp_path):
    experiment = lag(duration=10, setpoint={"x": [[3, 0], [3, 1]]}, plant={"noise": {"x": 0.01}}, controllers=P_ONLY)
    table, _ = columns(experiment, "pid", tmp_path)
    assert table["time"] == approx(np.arange(21) / 2)
    assert table["x setpoint"].tolist() == [0] * 6 + [1] * 15
    assert table["u"][:-1] == approx((table["x setpoint"] - table["x measured"])[:-1], abs=1e-12)
    decay = np.exp(-0.1)
    assert table["x"][1:] == approx(decay * table["x"][:-1] + 2 * (1 - decay) * table["u"][:-1], abs=1e-9)


def test_a_nominal_estimate_is_the_state_of_its_own_row(tmp_path):
    table, _ = columns(CASES["double_integrator"] | {"controllers": {"nmpc": {}}}, "nmpc", tmp_path)
    assert table["v estimate"] == approx(table["v"], abs=1e-7)


@pytest.mark.parametrize("delay", [0.5, 1.0, 0.2, 1.3])
def test_dead_time_of_any_length(delay, tmp_path):
    table, _ = columns(lag(duration=5, plant={"delay": delay}, controllers=P_ONLY), "pid", tmp_path)
    times, steps = table["time"], np.diff(table["u"][:-1], prepend=0)
    since = np.maximum(times[:, None] - times[:-1] - delay, 0)
    assert table["x"] == approx(2 * (1 - np.exp(-since / 5)) @ steps, abs=1e-9)


def test_disturbances_and_ramps_act_between_samples(tmp_path):
    events = [{"at": 4.2, "set": {"x": "-50 %"}}, {"at": 1.3, "set": {"load": 2}}, {"at": 7, "set": {"load": "+50 %"}}]
    table, _ = columns(lag(duration=10, plant={"disturbances": events}, controllers=IDLE), "pid", tmp_path)
    t = table["time"]

    def rise(start):
        return 1 - np.exp(-np.maximum(t - start, 0) / 5)

    lost = (1 - np.exp(-2.9 / 5)) * (t > 4.2) * (1 - rise(4.2))
    assert table["x"] == approx(2 * rise(1.3) + rise(7) - lost, abs=1e-8)

    table, _ = columns(
        lag(duration=10, plant={"parameters": {"load": [[0.2, 0], [20.2, 20]]}}, controllers=IDLE), "pid", tmp_path
    )
    assert table["x"] == approx(np.maximum(t - 0.2, 0) - 5 * rise(0.2), abs=1e-8)


def test_all_controllers_meet_the_same_noise_and_the_seed_changes_it():
    def noises(seed):
        traces = (
            polympc.load(
                lag(
                    duration=400,
                    plant={"noise": {"x": 0.1}},
                    seed=seed,
                    controllers=P_ONLY | {"open_loop": {}, "imc": {}},
                )
            )
            .run()
            ._run.traces
        )
        return np.array([trace.readings[:, 0] - trace.values[:, 0] for trace in traces.values()])

    first = noises(1)
    assert first == approx(np.tile(first[0], (3, 1)), abs=1e-12)
    assert first[0].std() == approx(0.1, rel=0.1)
    assert (noises(1) == first).all() and abs(np.corrcoef(first[0], noises(2)[0])[0, 1]) < 0.15


def test_controllers_are_not_told_of_the_plant():
    told = [summaries(lag(plant=plant)) for plant in ({}, {"parameters": {"tau": 2}, "noise": {"x": 0.1}, "delay": 1})]
    assert [found["settings"] for found in told[0].values()] == [found["settings"] for found in told[1].values()]


@pytest.mark.parametrize("label", ["pid", "dmc", "nmpc"])
def test_limits_and_rates_hold(label, tmp_path):
    table, found = columns(lag(limits={"u": between(0, 0.6) | {"rate": 0.2}}, controllers={label: {}}), label, tmp_path)
    moves = abs(np.diff(table["u"], prepend=0))
    assert (moves.max(), table["u"].max()) == approx((0.1, 0.6), abs=1e-12)
    assert found["movement"]["u"] == approx(moves.sum())


def test_a_violation_is_the_worst_excess(tmp_path):
    table, found = columns(lag(limits={"x": between(-1, 0.5), "u": {"max": 9}}, controllers=P_ONLY), "pid", tmp_path)
    assert found["violations"] == {"u": 0, "x": approx(table["x"].max() - 0.5)}


@pytest.mark.parametrize(("model", "parameters"), [("explosive", {}), ("unstable", {"a": 3})])
def test_a_runaway_stops_one_controller_only(model, parameters, tmp_path):
    controllers = {"idle": {"type": "pid", "gain": 0}, "nmpc": {}}
    experiment = case(model, {"x": 1, "u": 0}, {"x": 0.5}, 10, 0.05, parameters=parameters, controllers=controllers)
    result = polympc.load(experiment).run(out=tmp_path)
    idle, nmpc = result.summary["controllers"].values()
    assert idle["status"].startswith("the plant ran away") and not result.ok
    assert (idle["rank"], nmpc["status"], nmpc["final"]["x"]) == (2, "ok", approx(0.5, abs=1e-4))


@pytest.mark.parametrize("broken", ["__init__", "step"])
def test_a_broken_controller_stops_only_itself(broken, monkeypatch, tmp_path):
    monkeypatch.setattr(Dmc, broken, lambda *_: 1 / 0)
    statuses = [found["status"] for found in polympc.load(lag()).run(out=tmp_path).summary["controllers"].values()]
    assert statuses[0] == statuses[2] == "ok" and "ZeroDivisionError" in statuses[1]


def test_error_integrals_against_closed_forms():
    times = np.linspace(0, 60, 60001)
    found = error_metrics(times, -3 * np.exp(-times / 2))
    assert found == approx({"mean_abs": 0.1, "max_abs": 3, "iae": 6, "ise": 9, "itae": 12, "it2ae": 48}, rel=1e-3)


@given(st.floats(-100, 100), st.floats(0.1, 50), st.sampled_from([1, -1]), st.floats(0.2, 0.9))
def test_step_metrics_for_any_start_and_direction(start, size, sign, damping):
    import control

    times = np.linspace(0, 40, 801)
    shape = control.step_response(control.tf(1, [1, 2 * damping, 1]), times).outputs
    found = step_metrics(times + 7, start + sign * size * shape, Step(7, start, start + sign * size, np.inf))
    assert found["overshoot_percent"] == approx(100 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2)), abs=0.05)
    assert found["settling_time"] == approx(control.step_info(shape, times, final_output=1)["SettlingTime"], abs=1e-9)


@pytest.mark.parametrize("shape", [lambda t: 0.9 * (1 - np.exp(-t)), lambda t: 1 - np.cos(t)])
def test_an_offset_or_a_cycle_is_not_settled(shape):
    times = np.linspace(0, 10.5 * np.pi, 2000)  # the cycle ends inside the band
    assert step_metrics(times, shape(times), Step(0, 0, 1, np.inf))["settling_time"] == NOT_SETTLED


def test_steps_are_found_and_ramps_are_not():
    profile = Profile([0, 2, 4, 6, 6, 8, 8, 9], [1, 1, 3, 3, 2, 2, 5, 6])
    assert list(profile.steps(start=0)) == [Step(0, 0, 1, 2), Step(6, 3, 2, 8)]
    assert list(profile.steps(start=1.01)) == [Step(6, 3, 2, 8)]


def test_leaving_early_for_the_next_step_is_not_unsettled():
    steps = summaries(lag(setpoint={"x": [[20, 1], [20, -1]]}))["nmpc"]["steps"]["x"]
    assert [(step["from"], step["to"], step["settling_time"] < 5) for step in steps] == [(0, 1, True), (1, -1, True)]


@given(st.integers(1, 10_000), st.sampled_from([0.1, 0.3, 18 / 3600, 1 / 7]))
def test_a_step_falls_on_its_sample_despite_rounding(sample, sample_time):
    profile = Profile([float(f"{sample * sample_time:.15g}")] * 2, [0, 1])
    assert profile(np.array([sample - 1, sample]) * sample_time).tolist() == [0, 1]
