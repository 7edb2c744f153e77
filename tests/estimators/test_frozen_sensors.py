"""Frozen sensors and sound ones that stand still, around a heater in closed form and in seeded loops."""

import copy
import functools
import importlib
import json
import math
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from cases import between, lag, summaries
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc

FROZEN = "the sensor of T was frozen"
HEATER = {
    "reactor": {
        "responses": {"T": {"Q": {"gain": 1.5, "lags": [200]}}},
        "time_unit": "s",
        "initial": {"T": 20, "Q": 0},
    },
    "duration": 1200,
    "sample_time": 5,
    "setpoint": {"T": 50},
    "limits": {"Q": between(0, 100), "T": {"max": 70}},
}
LAWS = {"pid": {}, "imc": {}, "dmc": {}, "nmpc": {}, "mhe": {"type": "nmpc", "estimator": "mhe"}}


@functools.cache
def new(law):
    return polympc.load(HEATER | {"controllers": {law: LAWS[law]}}).controller(law)


def heat(law, sensor=lambda k, y: y[-1], *, samples=240, step=0.1, noise=0, gain=1.5, delay=0, **more):
    """The true temperatures and the troubles. `sensor` chooses what to show, from the sound readings so far."""
    controller, random, T = copy.copy(new(law)), np.random.default_rng(0), more.get("start", 20.0)
    moves, sound, true, troubles = deque([0.0] * delay), [], [], []
    for k in range(samples):
        T += more.get("jumps", {}).get(k, 0)
        sound.append(round((T + noise * random.normal()) / step) * step)
        target = more.get("setpoints", {}).get(k)
        moves.append(controller.step(5 * k, [sensor(k, sound)], target and {"T": target})[0])
        end = more.get("room", 20) + gain * moves.popleft()
        true.append(T := end + (T - end) * math.exp(-5 / 200))
        troubles.append(controller.trouble)
    return np.array(true), troubles


def stuck(first, last=math.inf, at=None):
    return lambda k, y: (y[first] if at is None else at) if first < k <= last else y[-1]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("first", "noise"), [(0, 0), (2, 0), (6, 0), (6, 0.2)])
def test_a_reading_that_sticks_on_the_way_up_is_caught_and_believed_again(law, first, noise):
    true, troubles = heat(law, stuck(first, 120), noise=noise)
    caught = troubles.index(FROZEN)
    assert set(troubles[caught:121]) == {FROZEN} and not any(troubles[:caught] + troubles[121:])
    assert true.max() < 60 and true[120] == approx(50, abs=3) and true[-20:].mean() == approx(50, abs=0.2)


@pytest.mark.parametrize("law", ["pid", "dmc", "nmpc"])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_freeze_at_rest_is_caught_by_the_next_move_at_the_latest(law, noise):
    true, troubles = heat(law, stuck(100), noise=noise, setpoints={140: 62})
    assert troubles.index(FROZEN) in (range(103, 140) if noise else range(141, 148))
    assert true.max() < 70 and true[-1] == approx(62, abs=4)


def test_a_pid_that_creeps_against_a_reading_just_below_its_setpoint_is_stopped():
    true, troubles = heat("pid", stuck(100, at=49.9), samples=1500)
    assert FROZEN in troubles and true.max() < 58


@pytest.mark.parametrize("law", ["pid", "dmc", "nmpc"])
@pytest.mark.parametrize("code", [0, 35, 850])
@pytest.mark.parametrize("first", [8, 100])
def test_a_fault_code_is_not_believed_for_lasting(law, code, first):
    true, troubles = heat(law, stuck(first, 180, at=code))
    assert all(troubles[first + 3 : 181]) and not any(troubles[183:])
    assert true[first:].min() > 42 and true.max() < 63


def test_a_pid_does_not_hold_full_heat_through_a_long_gap():
    true, _ = heat("pid", stuck(2, at=math.nan))
    assert true.max() < 56 and true[-1] == approx(50, abs=3)


@pytest.mark.parametrize("law", ["pid", "nmpc"])
@pytest.mark.parametrize("jump", [-15, 15, -45])
def test_a_real_upset_is_followed(law, jump):
    true, troubles = heat(law, jumps={100: jump})
    assert FROZEN not in troubles and sum(map(bool, troubles)) <= 1 and true[-1] == approx(50, abs=0.1)


def test_a_spike_that_repeats_is_never_believed():
    _, troubles = heat("pid", stuck(100, at=0), step=1e-9, noise=0.05)
    assert troubles[101] == "the reading of T was a spike" and set(troubles[102:]) == {FROZEN}


@pytest.mark.parametrize("law", ["dmc", "nmpc"])  # which go on moving the plant in the gap
def test_a_stale_reading_that_comes_back_after_a_gap_is_caught_at_once(law):
    _, troubles = heat(law, lambda k, y: math.nan if 100 < k < 125 else y[min(k, 100)], setpoints={105: 35})
    assert troubles.index(FROZEN) == 125


@pytest.mark.parametrize("size", [-5, 40])
def test_a_real_step_in_a_reading_with_no_noise_is_believed_once_it_answers_the_inputs(size):
    reactor = HEATER["reactor"] | {"initial": {"T": 50, "Q": 50}}
    plant = {"disturbances": [{"at": 100, "set": {"T.rest": 50 + size}}]}
    loop = HEATER | {"reactor": reactor, "plant": plant, "limits": {"Q": between(0, 100)}}
    for each in summaries(loop | {"controllers": {"pid": {}, "dmc": {}, "nmpc": {}}}).values():
        assert each["failed_steps"] <= 3 and each["final"]["T"] == approx(50, abs=0.1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    law=st.sampled_from(["pid", "dmc", "nmpc"]),
    step=st.sampled_from([1e-13, 0.1, 1]),
    noise=st.sampled_from([0, 0.03, 0.3]),
    gain=st.sampled_from([0.45, 1, 1.5, 2]),  # with the least, the heater may stay at its limit
    room=st.sampled_from([20, 0, 35]),
    delay=st.integers(0, 4),
    held=st.sampled_from([1, 1, 2]),
)
def test_a_sound_reading_is_not_called_frozen(law, held, room, **plant):
    _, troubles = heat(law, lambda k, y: y[k - k % held], samples=400, room=room, setpoints={250: 40}, **plant)
    assert not any(troubles)


def test_a_plant_that_rests_where_its_model_would_drift():
    plant = {"parameters": {"load": 2}, "initial": {"x": 2}}
    reactor = lag()["reactor"] | {"initial": {"x": 2, "u": 0}}
    found = summaries(lag(reactor=reactor, setpoint={"x": 2}, plant=plant, duration=200))
    assert all(each["failed_steps"] == 0 for each in found.values())


def test_a_saved_state_goes_on_counting():
    one, two = (copy.copy(new("pid")) for _ in range(2))
    for k in range(30):
        two.restore(json.loads(json.dumps(one.state())))
        assert one.step(5 * k, [20.0]) == two.step(5 * k, [20.0]) and one.trouble == two.trouble
    assert one.trouble == FROZEN


@pytest.fixture
def seeded(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    return importlib.import_module("frozen_sensors")


@pytest.mark.parametrize("plant", ["level", "tank", "dosed kettle", "column"])
def test_seeded_loops(seeded, plant):
    """A part of the experiment: an integrator, a clamp, an idle totalizer with a dead band, and one sensor of two."""
    sound, *faulty = (
        [seeded.loop(plant, "pid", seed, fault) for seed in range(10)] for fault in (None, *seeded.FAULTS)
    )
    assert not any(each.alarms for each in sound if not each.weak)
    assert not any(each.missed for outcomes in faulty for each in outcomes)
    assert np.median([each.error for each in faulty[0] + faulty[1]]) < 0.6
