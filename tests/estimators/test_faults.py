"""Faulty sensors and failed solves."""

import numpy as np
import pytest
from cases import between, lag, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.controllers.runtime.controller import Controller
from polympc.estimators.screen import Screen, ScreenDesign
from polympc.solver.qp import QuadraticProgram
from polympc.solver.sqp import SqpSolver

MISSING, SPIKE, FROZEN = (
    "a measurement was missing or absurd",
    "the reading of x was a spike",
    "the sensor of x was frozen",
)
NMPC = {"type": "nmpc", "horizon": 10, "weights": 1, "move_weights": 1}
LAWS = {
    "ekf": NMPC | {"estimator": {"response_time": 3}},
    "mhe": NMPC | {"estimator": {"type": "mhe", "response_time": 3, "estimate": {"gain": between(1, 4)}}},
    "pid": {"gain": 1, "integral_time": 5, "derivative_time": 0},
}


def fault(kind, **more):
    return {"sensor": "x", "type": kind} | more


def trace_of(label, **changes):
    return polympc.load(lag(controllers={label: LAWS[label]}) | changes).run()._run.traces[label]


def test_faults_strike_as_the_file_says():
    faults = [fault("missing", at=2, until=3), fault("frozen", at=5, until=7), fault("spike", at=8.2, size=-3)]
    trace = trace_of("pid", duration=10, plant={"faults": faults})
    expected = trace.values[:, 0].copy()
    expected[4:6], expected[10:14], expected[17] = np.nan, expected[9], expected[17] - 3
    assert trace.readings[:, 0] == approx(expected, nan_ok=True)


def test_chance_follows_the_seed_and_a_faulty_sensor_is_no_breakdown():
    traces = [
        trace_of("pid", duration=200, seed=seed, plant={"faults": [fault("missing", chance="60 %")]})
        for seed in (1, 1, 2)
    ]
    first, again, other = (np.isnan(trace.readings) for trace in traces)
    assert (first == again).all() and (first != other).any() and first.mean() == approx(0.6, abs=0.07)
    assert (traces[0].status, traces[0].failures) == ("ok", {MISSING: first[:-1].sum()})


UNSOLVED = np.isin(np.arange(10_001) // 4, np.random.default_rng(7).integers(12, 2400, 25))  # in bursts


@pytest.fixture(scope="module")
def ordeal():
    """The plant starts beyond its limit, and each cycle takes it back to that limit."""
    cycles = range(0, 4800, 400)
    faults = [fault("missing", chance=0.01, until=4800), fault("spike", size=40, chance=0.004, at=10, until=4800)]
    faults += [fault("missing", at=t + 100, until=t + 115) for t in cycles]
    faults += [fault("frozen", at=t + 190, until=t + 215) for t in cycles]  # across a change of setpoint
    setpoint = [[t + dt, level] for t in cycles for dt, level in ((0, 1), (200, 1), (200, 1.8), (300, 1.8), (300, 1))]
    plant = {"initial": {"x": 5}, "parameters": {"gain": "+20 %"}, "noise": {"x": 0.01}, "faults": faults}
    limits = {"u": between(0, 1.5) | {"rate": 0.5}, "x": {"max": 1.8}}
    experiment = lag(duration=5000, setpoint={"x": setpoint}, limits=limits, plant=plant, seed=3, controllers=LAWS)
    step, solve, now = Controller.step, QuadraticProgram.solve, [0]

    def timed(controller, time, *given, **more):
        now[0] = round(2 * time)
        return step(controller, time, *given, **more)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Controller, "step", timed)
        patch.setattr(SqpSolver, "_is_free", lambda _: False)  # or the QP would not be needed
        patch.setattr(QuadraticProgram, "solve", lambda qp: None if UNSOLVED[now[0]] else solve(qp))
        return polympc.load(experiment).run()._run.traces


@pytest.mark.parametrize("label", LAWS)
@pytest.mark.slow
def test_ten_thousand_steps_with_every_fault(ordeal, label):
    trace, broken = ordeal[label], UNSOLVED & (label != "pid")
    (x, u), readings, causes = trace.values[:, :2].T, trace.readings[:-1, 0], np.array(trace.troubles)
    assert (trace.status, len(causes)) == ("ok", 10_000)
    assert u.min() >= 0 and u.max() <= 1.5 and abs(np.diff(u, prepend=0)).max() <= 0.25 + 1e-12
    missing, spiked = np.isnan(readings), readings - x[:-1] > 30
    into_cycle = np.arange(10_000) % 800
    frozen = (into_cycle >= 380) & (into_cycle < 430) & (np.arange(10_000) < 9600)
    assert (causes[missing] == MISSING).all()
    assert (causes[spiked & ~frozen] == SPIKE).mean() > 0.9 and spiked.sum() > 20
    assert (causes[frozen] == FROZEN).mean() > 0.75
    unsolved = broken[:-1] & ~(missing | spiked | frozen)
    assert (causes[unsolved] == "the QP had no solution").all()
    assert not causes[~(missing | spiked | frozen | broken[:-1])].any()
    assert abs(x[np.arange(799, 10_000, 800)] - 1).max() < 0.05 and x[100:].max() < 3
    assert x[-100:].mean() == approx(1, abs=0.005)


@pytest.fixture(scope="module")
def design():
    return ScreenDesign.of(polympc.load(lag())._contest.harness().nominal)


@given(st.integers(0, 99), st.sampled_from([0, 0.001, 0.02]), st.sampled_from([1e-12, 0.001, 0.01, 0.1]), st.booleans())
def test_a_sound_sensor_raises_no_alarm_however_it_rounds_or_holds(design, seed, noise, resolution, held):
    signal = 1 - np.exp(-np.arange(1000) / 10) + np.random.default_rng(seed).normal(0, noise, 1000)
    readings, screen = np.repeat((signal / resolution).round() * resolution, 8 if held else 1)[:1000], Screen(design)
    assert not any(screen.check(reading, 0.0) for reading in readings)


def test_a_real_jump_is_soon_believed():
    found = summaries(lag(duration=80, plant={"disturbances": [{"at": 20, "set": {"x": 30}}]}, controllers=LAWS))
    for each in found.values():
        assert set(each["failures"]) == {SPIKE} and each["failed_steps"] <= 3
        assert each["final"]["x"] == approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("options", "flagged"),
    [({}, [*range(4, 12)]), ({"max_jump": 0.7, "max_still": "off"}, [12, 30]), ({"max_still": 1}, [*range(3, 12)])],
)
def test_the_file_can_change_the_tests(options, flagged):
    faults = [fault("frozen", at=1, until=6), fault("spike", at=15, size=0.9)]
    trace = trace_of("ekf", duration=20, measure={"x": options}, plant={"faults": faults})
    assert np.flatnonzero(trace.troubles).tolist() == flagged


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (fault("spike"), "a spike needs a size"),
        (fault("frozen", at=3, until=2), "ends before it starts"),
        (fault("missing", chance=5), "a chance cannot be 5"),
        (fault("stuck"), "not one of the choices"),
        (fault("missing", sensor="y"), "no sensor named 'y'"),
    ],
)
def test_mistakes(given, words):
    with pytest.raises(polympc.InputError, match=rf"plant\.faults.*{words}"):
        polympc.load(lag(plant={"faults": [given]}))


def test_a_pid_does_not_stay_wound_up_against_a_frozen_sensor():
    plant = {"noise": {"x": 0.002}, "faults": [fault("frozen", at=30, until=40)]}
    ramp = {"x": [[0, 0], [40, 2]]}
    trace = trace_of("pid", setpoint=ramp, plant=plant)
    first = trace.troubles.index(FROZEN)
    assert first < 70 and set(trace.troubles[first:80]) == {FROZEN}
    error = trace.values[:, 0] - trace_of("pid", setpoint=ramp).values[:, 0]
    assert error.max() < 0.25 and abs(error[-3:]).max() < 0.04
