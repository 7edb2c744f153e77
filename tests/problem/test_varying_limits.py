"""Limits that are tables, files or parameters. The plant is `lag`: x' = (2 u - x) / 5, in samples of 0.5."""

import json
import pickle

import numpy as np
import pytest
from cases import MODELS, columns, drive_lag, lag
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc

TUNED = {"horizon": 20, "weights": 1, "move_weights": 1e-4}
LAWS = {
    "nmpc": TUNED | {"control_horizon": 20, "estimator": "none"},
    "ipopt": TUNED | {"control_horizon": 20, "estimator": "none", "type": "nmpc", "solver": "ipopt"},
    "dmc": TUNED | {"control_horizon": 20},
    "pid": {"gain": 2, "integral_time": 5},
}
PREDICTIVE = ["nmpc", "ipopt", "dmc"]
DECAY = np.exp(-0.1)


def step(time, before, after):
    return [[time, before], [time, after]]


def pushing(label, limits, **more):
    """Its setpoint is out of reach, so the limits alone decide."""
    return lag(setpoint={"x": 10}, duration=15, limits=limits, controllers={label: LAWS[label]}) | more


@pytest.mark.parametrize("label", LAWS)
def test_an_inputs_limit_changes_at_its_sample(label, tmp_path):
    run, summary = columns(pushing(label, {"u": {"max": step(5, 3, 0.5)}}), label, tmp_path)
    assert run["u"][:-1] == approx(np.where(run["time"][:-1] < 5, 3, 0.5), abs=1e-6)
    assert summary["violations"]["u"] == 0


@pytest.mark.parametrize("label", LAWS)
def test_an_input_with_a_rate_sets_out_just_in_time(label, tmp_path):
    run, _ = columns(pushing(label, {"u": {"max": step(8, 2, 0.5), "rate": 1}}), label, tmp_path)
    expected = np.minimum(0.5 + run["time"], np.clip(0.5 + 8 - run["time"], 0.5, 2))
    assert run["u"][:-1] == approx(expected[:-1], abs=1e-6)


@pytest.mark.parametrize("label", PREDICTIVE)
def test_a_states_falling_limit_is_met_on_time_and_no_sooner(label, tmp_path):
    """With the valve shut, x falls by `DECAY` in each sample."""
    run, _ = columns(pushing(label, {"u": {"min": 0, "max": 5}, "x": {"max": step(10, 2, 1)}}), label, tmp_path)
    later = run["time"] >= 2
    expected = np.clip(DECAY ** (2 * (run["time"] - 10)), 1, 2)
    assert run["x"][later] == approx(expected[later], abs=2e-3)


def test_it_is_met_on_time_through_a_dead_time(tmp_path):
    limits = {"u": {"min": 0, "max": 5}, "x": {"max": step(10, 2, 1)}}
    experiment = pushing("nmpc", limits, plant={"delay": 1.5}, controllers={"nmpc": LAWS["nmpc"] | {"dead_time": 1.5}})
    run, _ = columns(experiment, "nmpc", tmp_path)
    assert run["x"][19:22] == approx([1 / DECAY, 1, 1], abs=2e-3)


def test_a_file_and_a_parameter_are_as_good_as_a_table(tmp_path):
    table = [[0, 2], [4, 2], [8, 0.5]]
    (tmp_path / "cap.csv").write_text("time,cap\n" + "\n".join(f"{t},{value}" for t, value in table))
    reactor = lag()["reactor"]
    capped = reactor | {"model": f"{MODELS}:capped_lag", "parameters": reactor["parameters"] | {"ceiling": table}}
    experiments = [
        pushing("nmpc", {"u": {"max": table}}),
        pushing("nmpc", {"u": {"max": {"file": str(tmp_path / "cap.csv")}}}),
        pushing("nmpc", {"u": {"max": "ceiling"}}, reactor=capped),
    ]
    for experiment in experiments:  # a held input keeps a falling ramp until its sample ends
        run, _ = columns(experiment, "nmpc", tmp_path)
        assert run["u"][:-1] == approx(np.interp(run["time"][1:], *np.transpose(table)), abs=1e-6)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0.1, 3), st.floats(0.2, 3), st.booleans()), min_size=1, max_size=6))
def test_a_held_input_keeps_any_table_between_the_samples_too(pieces):
    table = [[0, 1.0]]
    for length, value, leaps in pieces:
        time = table[-1][0] + length
        table += [[time, table[-1][1]]] * leaps + [[time, value]]
    _, moves, _ = drive_lag(polympc.load(pushing("pid", {"u": {"max": table}})).controller("pid"), 30)
    times, values = np.transpose(table)
    for k, move in enumerate(moves):
        within = np.r_[0.5 * k + 1e-6, 0.5 * (k + 1) - 1e-6]
        lowest = min([*np.interp(within, times, values), *values[(within[0] < times) & (times < within[1])]])
        assert move == approx(lowest, abs=1e-4)


@pytest.mark.parametrize("label", ["nmpc", "dmc"])
def test_a_copy_or_a_restored_controller_goes_on_with_the_table(label):
    experiment = polympc.load(pushing(label, {"u": {"max": step(2, 3, 0.5)}}))
    first, restored = experiment.controller(label), experiment.controller(label)
    x = drive_lag(first, 3)[0, -1]
    restored.restore(json.loads(json.dumps(first.state())))
    for controller in (pickle.loads(pickle.dumps(first)), restored):
        assert [*controller.step(1.5, [x]), *controller.step(2.0, [x])] == approx([3, 0.5], abs=1e-6)


def test_limits_that_cross_later_are_refused_with_the_time():
    with pytest.raises(polympc.InputError, match="crossed at t = 5"):
        polympc.load(pushing("pid", {"u": {"min": 1, "max": step(5, 3, 0.5)}}))
