"""Bad runs say what went badly, and good runs say nothing."""

import json

import numpy as np
import pytest
from cases import CASES, between, case, lag, summaries
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc
from loop.test_limits import held, watched
from polympc.controllers.mpc.dmc import Dmc
from polympc.loop.cycles import find_cycle
from polympc.study.journal import Journal

KINDS = ("far from its setpoint f", "sat at", "never moved", "oscillated", "broke its", "steps failed", "run failed")
FAR, SAT, STILL, CYCLE, BROKE, STEPS, FAILED = KINDS


def pid(gain, integral_time=5, **more):
    return {"type": "pid", "gain": gain, "integral_time": integral_time, **more}


def one(controller, experiment=None, **more):
    return (experiment or lag()) | {"controllers": {"it": controller}} | more


def upset(at, **changes):
    return {"disturbances": [{"at": at, "set": changes}]}


def wave(period, duration=200):
    return [[t, float(np.sin(2 * np.pi * t / period))] for t in np.arange(0, duration, 0.5).tolist()]


def square(period, duration=200):
    return [[t, (k + side) % 2] for k, t in enumerate(range(period // 2, duration, period // 2)) for side in (0, 1)]


GOOD_PID, FROZEN = pid(2), {"type": "nmpc", "weights": 1, "move_weights": 1e9}
NOISY, AT_REST, LONG = {"noise": {"x": 0.05}}, {"setpoint": {"x": 0}}, {"duration": 200}
UNIT = {"limits": {"u": between(-1, 1)}}
TIDAL = watched("tidal", {"x": 0, "clock": 0, "u": 0}, 150, 0.25, {}, setpoint={"x": 0})
ECONOMIC = watched("selective", {"x": 0.2, "u": 0.2}, 15, 0.5, {"u": between(0, 3)})
LOGGED = {"parameters": {"load": [[t, float(v)] for t, v in enumerate(np.random.default_rng(0).normal(0, 0.3, 200))]}}
SETTLED = lag()["reactor"] | {"initial": {"x": 1, "u": 0.5}}
SPELL = {"parameters": {"load": [[60, 0], [60, -2], [110, -2], [110, 0]]}}

BAD = {
    "wrong sign": (one(pid(-1), **UNIT), {FAR, SAT}),
    "no integral action": (one(pid(2, "off")), {FAR}),
    "load without integral action": (one(pid(1, "off"), plant=upset(5, load=1), **AT_REST), {FAR}),
    "sluggish": (one(pid(0.05)), {FAR}),
    "huge move weight": (one(FROZEN), {FAR, STILL}),
    "out of reach": (one({"type": "nmpc"}, setpoint={"x": 3}, **UNIT), {FAR, SAT}),
    "out of reach for a while": (one(GOOD_PID, setpoint={"x": [[15, 3], [15, 1]]}, **UNIT), {FAR, SAT}),
    "overwhelmed in mid-run": (one(GOOD_PID, plant=SPELL, **LONG, **UNIT), {FAR, SAT}),
    "drift": (one(held(), plant={"parameters": {"load": [[0, 0], [40, 0.01]]}}, **AT_REST), {FAR, STILL}),
    "limit cycle": (one(pid(4), plant={"delay": 2}, **LONG, **UNIT), {CYCLE, FAR}),
    "limit cycle from noise": (one(pid(4), plant={"delay": 2} | NOISY, **AT_REST, **LONG, **UNIT), {CYCLE, FAR}),
    "limit cycle under a logged load": (one(pid(4), plant=LOGGED | {"delay": 2}, **LONG, **UNIT), {CYCLE, FAR}),
    "growing cycle": (one(pid(1.8), plant={"delay": 2}, duration=80), {CYCLE, FAR}),
    "chatter": (one(pid(30), **UNIT), {CYCLE}),
    "chatter on a fast plant": (one(pid(3000), sample_time=0.02, duration=8, **UNIT), {CYCLE}),
    "a wave that is not followed": (one(pid(0.1), setpoint={"x": wave(20)}, **LONG), {FAR}),
    "limit": (one(GOOD_PID, limits={"x": {"max": 0.9}}), {BROKE}),
    "no readings": (one(GOOD_PID, plant={"faults": [{"sensor": "x", "type": "missing", "at": 35}]}), {STEPS}),
    "forgone yield": (one({"type": "nmpc", "maximize": "gain", "move_weights": 1e9}, ECONOMIC), {STILL}),
}
GOOD = {
    "at rest": one(GOOD_PID, **AT_REST),
    "at rest, with noise": one(pid(4), plant=NOISY, **AT_REST, **LONG, **UNIT),
    "a soft sensor at rest": one(
        {"type": "nmpc"}, plant={"noise": {"square": 0.002}}, measure=["square"], reactor=SETTLED
    ),
    "noise": one(pid(4), plant=NOISY, **LONG, **UNIT),
    "heat-up at full power": one(pid(8, 3), setpoint={"x": 1.9}, duration=22, **UNIT),
    "heat-up at the top rate": one({"type": "nmpc"}, limits={"u": {"rate": 0.02}}),
    "step as the run ends": one(GOOD_PID, setpoint={"x": [[38, 1], [38, 3]]}),
    "load as the run ends": one(GOOD_PID, plant=upset(38, load=3), **AT_REST),
    "jump": one(GOOD_PID, plant=upset(10, x=5), duration=60, **AT_REST),
    "load behind a dead time": one(pid(0.3), plant=upset(20, load=1) | {"delay": 4}, duration=120, **AT_REST),
    "ringing that dies": one(pid(1.2), plant={"delay": 2}, **LONG),
    "wave": one(GOOD_PID, setpoint={"x": wave(40)}, **LONG),
    "square wave": one(GOOD_PID, setpoint={"x": square(24)}, **LONG),
    "square wave, with preview": one({"type": "nmpc"}, setpoint={"x": square(24)}, **LONG),
    "periodic load": one(pid(4, 2), plant={"parameters": {"load": wave(30)}}, **AT_REST, **LONG),
    "logged load": one(GOOD_PID, plant=LOGGED, **LONG),
    "periodic load in the model": one(pid(3, 1), TIDAL),
    "optimum at a limit": one({"type": "nmpc", "maximize": "gain"}, ECONOMIC, limits={"u": between(0, 0.2)}),
    "a limit that is all but kept": one(held(u=0.5), setpoint={}, limits={"x": {"max": 0.999}}),
} | {name: one({"type": "pid"}, CASES[name]) for name in ("inverse_response", "exothermic")}


def kinds(experiment):
    (found,) = summaries(experiment).values()
    return {kind for kind in KINDS if any(kind in warning for warning in found["warnings"])}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_run_says_what_went_badly(name):
    experiment, expected = BAD[name]
    assert kinds(experiment) == expected


@pytest.mark.parametrize("name", GOOD)
def test_a_good_run_has_no_warning(name):
    assert summaries(GOOD[name])["it"]["warnings"] == []


@settings(max_examples=4)
@given(st.integers(-6, 6), st.integers(-3, 3), st.sampled_from([0, 300]))
def test_the_verdict_does_not_depend_on_units(size, speed, zero):
    y, t = 10.0**size, 10.0**speed
    parameters = {"gain": 2 * y, "tau": 5 * t, "load": zero * y}
    controllers = {"good": pid(2 / y, 5 * t), "offset": pid(2 / y, "off")}
    experiment = case("lag", {"x": zero * y, "u": 0}, {"x": (zero + 1) * y}, 40 * t, t / 2, parameters=parameters)
    found = summaries(experiment | {"controllers": controllers})
    assert [len(each["warnings"]) for each in found.values()] == [0, 1]


@given(st.floats(4, 60), st.floats(0, 6), st.floats(-0.1, 0.1) | st.floats(-2, -0.6))
def test_a_cycle_is_found_with_its_period_unless_it_dies(period, phase, growth):
    periods = np.arange(400) / period
    cycle = find_cycle(np.exp(growth * periods) * np.sin(2 * np.pi * periods + phase), 1e-6)
    assert cycle is None if growth < -0.5 else cycle.period == approx(period, rel=0.05)


def test_a_warning_gives_numbers_in_the_units_that_are_read(capsys):
    overrides = ["duration=30 min", "setpoint={T: 85 degC}", "limits={u: {max: 0.1}}", "plant={}"]
    result = polympc.load("mma_tracking", overrides=[*overrides, "controllers={pid: {gain: 1}}"]).run()
    result.show()
    found, terminal, page = result.summary["controllers"]["pid"], capsys.readouterr().out, result._page({}).decode()
    far, *_, sat = found["warnings"]
    assert "30 min" in far and f"{358.15 - found['final']['T']:.3g} °C below" in far
    assert sat.startswith("u sat at its upper limit of 0.1 for 100 % of the run")
    assert far in terminal and sat in terminal and page.index(sat) < page.index("Ranked by")


@pytest.mark.parametrize("broken", ["__init__", "step"])
def test_a_traceback_is_kept_until_the_next_run(broken, monkeypatch, tmp_path):
    experiment = lag(duration=2, limits={"x": {"max": 9}}, controllers={"../d": {"type": "dmc"}})
    with monkeypatch.context() as patch:
        patch.setattr(Dmc, broken, lambda *_: 1 / 0)
        (warning,) = polympc.load(experiment).run(out=tmp_path).summary["controllers"]["../d"]["warnings"]
    (file,) = tmp_path.glob("*.txt")
    assert file.name in warning and "test_warnings.py" in file.read_text() and "ZeroDivisionError" in file.read_text()
    polympc.load(experiment).run(out=tmp_path)
    assert not file.exists()


def test_a_study_resumes_from_runs_that_were_saved_without_warnings(tmp_path):
    experiment = one(pid(2, "off"), duration=20, study={"runs": 3, "vary": {"gain": {"uniform": "5 %"}}})
    polympc.load(experiment).study(out=tmp_path, workers=1)
    journal = Journal(tmp_path)
    record = next(iter(journal))
    del record["metrics"]["warnings"], record["metrics"]["broken_limits"]
    journal.path.unlink()
    journal.add(record["case"], record["run"], record)
    polympc.load(experiment).study(out=tmp_path, workers=1)
    earlier, warned = json.loads((tmp_path / "summary.json").read_text())["notes"]
    assert earlier.startswith("1 saved runs") and warned.startswith("it: 2 of the runs that finished had warnings")
