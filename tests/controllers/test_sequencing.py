"""In a run, a phase lasts until the plant has met its conditions."""

import copy
import json
import math
from pathlib import Path

import numpy as np
import pytest
from cases import columns
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.trajectory import batch

DT = 0.25
HEAT = {"name": "heat", "limits": {"feed": {"max": 0}}, "end": {"T": {"min": 60}}}
DOSE = {"name": "dose", "limits": {"T": {"min": 60, "max": 70}}, "end": {"dosed": 200}}
COOL = {"name": "cool", "limits": {"feed": {"max": 0}}}
NMPC = {"horizon": 10, "weights": {"T": 1, "dosed": 0.1}, "move_weights": 1e-3}
SOLVED = {}


@pytest.fixture(autouse=True)
def each_optimum_is_found_once(monkeypatch):
    def solve(root, reactor, solved):
        batch.solve_batch(root, reactor, SOLVED)
        solved.update(SOLVED)

    monkeypatch.setattr("polympc.experiment.contest.solve_batch", solve)


def kettle(transfer=0.065, phases=(HEAT, DOSE, COOL), law=None, **more):
    """The model's `transfer` is 0.1."""
    start = {"T": 20, "A": 0, "dosed": 0, "jacket": 20, "feed": 0}
    return {
        "reactor": {
            "model": f"{Path(__file__).parents[1] / 'kettle.py'}:build",
            "initial": start,
            "parameters": {"transfer": 0.1},
        },
        "limits": {"jacket": {"min": 15, "max": 90}, "feed": {"min": 0, "max": 20}},
        "trajectory": {"phases": list(phases), "end": {"T": {"max": 30}}, "intervals": 6},
        "sample_time": DT,
        "setpoint": {"T": "trajectory", "dosed": "trajectory"},
        "measure": ["T", "dosed"],
        "plant": {"parameters": {"transfer": transfer}},
        "controllers": {"law": law or NMPC | {"type": "nmpc"}},
    } | more


def heating(transfer):
    """From 20 to 60, with the jacket at 90."""
    return math.log(70 / 30) / transfer


def assert_sound(run, found):
    heat, dose, cool = found["phases"]
    assert found["status"] == "ok" and not found["violations"]["feed"]
    assert run["T"][run["feed"] > 1e-6][0] > 59.99
    assert not run["feed"][(run["time"] < heat["end"]) | (run["time"] >= dose["end"])].round(6).any()
    assert 199.5 < run["dosed"][-1] < 200 + 20 * DT and run["T"][-1] < 30.01 < run["T"][-2]
    assert [heat["start"], dose["start"], cool["start"], cool["end"]] == [0, heat["end"], dose["end"], run["time"][-1]]


@pytest.mark.parametrize("kind", ["nmpc", "dmc", "pid"])
def test_a_slow_kettle_is_not_dosed_cold_under_default_settings(kind, tmp_path):
    run, found = columns(kettle(law={"type": kind}), "law", tmp_path)
    assert_sound(run, found)
    assert run["T"][run["feed"] > 1e-6].min() > 59.99
    assert heating(0.065) <= found["phases"][0]["end"] < heating(0.065) + (2 if kind == "pid" else DT)
    assert not run["dosed setpoint"][run["time"] <= found["phases"][0]["end"]].round(6).any()


@settings(max_examples=4)
@given(st.floats(0.04, 0.2))
def test_heating_ends_when_the_kettle_is_hot_and_cooling_when_it_is_cold(transfer):
    run, found = columns(kettle(transfer), "law", Path())
    assert_sound(run, found)
    latest = heating(transfer) + 2 * DT if transfer < 0.09 else math.inf  # a quicker one is held back to its setpoint
    assert heating(transfer) <= found["phases"][0]["end"] < latest


def test_a_phase_ends_early_if_the_plant_gets_there_early(tmp_path):
    law = {"type": "open_loop", "inputs": {"jacket": [[8, 90], [8, 15]], "feed": 20}}
    _, found = columns(kettle(0.2, law=law), "law", tmp_path)
    assert found["phases"][0]["end"] == DT * math.ceil(heating(0.2) / DT) and found["phases"][1]["duration"] == 10


def test_the_next_phases_limits_are_waited_for_too(tmp_path):
    assert_sound(*columns(kettle(phases=[HEAT | {"end": {}}, DOSE, COOL]), "law", tmp_path))


def test_a_hold_counts_from_its_own_start(tmp_path):
    hold = {"name": "hold", "limits": {"feed": {"max": 0}, "T": {"min": 60}}, "duration": 5}
    _, found = columns(kettle(phases=[HEAT, hold, DOSE, COOL]), "law", tmp_path)
    assert found["phases"][1]["start"] > heating(0.065) and found["phases"][1]["duration"] == 5


def test_what_no_sensor_reads_is_estimated_for_any_law(tmp_path):
    """The feed has to be used up before the cooling."""
    react = {"name": "react", "limits": {"feed": {"max": 0}, "T": {"min": 60}}, "end": {"A": {"max": 0.01}}}
    run, found = columns(kettle(phases=[HEAT, DOSE, react, COOL], law={"type": "pid"}), "law", tmp_path)
    assert found["settings"]["estimator"]["type"] == "ekf"
    assert (
        run["A"][run["time"] == found["phases"][2]["end"]] < 0.02 < run["A"][run["time"] == found["phases"][2]["start"]]
    )


def test_an_input_with_a_rate_runs_down_before_the_next_phase(tmp_path):
    file = kettle(law={"type": "open_loop", "inputs": {"jacket": [[25, 90], [25, 15]], "feed": 20}})
    file["limits"]["feed"] |= {"rate": 8}
    run, found = columns(file, "law", tmp_path)
    assert abs(np.diff(run["feed"])).max() == approx(8 * DT) and not found["violations"]["feed"]
    assert found["status"] == "ok" and not run["feed"][run["time"] >= found["phases"][1]["end"]].any()


def test_a_dose_that_is_overshot_cuts_a_phase_short_that_the_optimum_draws_out(tmp_path):
    """With little time for the last phase, the optimum begins to cool before the dosing phase ends."""
    phases = [HEAT, DOSE, COOL | {"duration": {"max": 12}}]
    law = {"type": "open_loop", "inputs": {"jacket": [[9, 90], [9, 15]], "feed": 20}}
    run, found = columns(kettle(0.1, phases, law), "law", tmp_path)
    assert found["phases"][1]["duration"] == 10 + DT and run["dosed"][-1] == approx(200 + 20 * DT)


def test_a_phase_that_cannot_end_fails_the_run_with_its_limits_still_in_force(tmp_path):
    run, found = columns(kettle(0.005), "law", tmp_path)
    assert "the phase 'heat' has not ended" in found["status"] and "must be at least 60" in found["status"]
    assert [(phase["name"], phase["end"]) for phase in found["phases"]] == [("heat", None)]
    assert run["feed"].max() < 1e-6 and run["time"][-1] < 50


def test_a_phase_is_overdue_after_the_most_that_the_file_allows_it(tmp_path):
    run, found = columns(kettle(phases=[HEAT | {"duration": {"max": 10}}, DOSE, COOL]), "law", tmp_path)
    assert "has not ended within 10" in found["status"] and run["time"][-1] == 10 + DT


def test_a_stored_optimum_gives_the_same_phases(tmp_path):
    result = polympc.load(kettle()).run()
    (tmp_path / "setpoint.csv").write_bytes(result._sheets()["setpoint.csv"](tmp_path))
    stored = {name: {"file": str(tmp_path / "setpoint.csv")} for name in ("T", "dosed")}
    assert (
        columns(kettle(setpoint=stored), "law", tmp_path)[1]["phases"] == result.summary["controllers"]["law"]["phases"]
    )


def test_each_batch_of_a_study_has_phases_of_its_own():
    file = kettle(study={"runs": 4, "vary": {"transfer": {"uniform": [0.05, 0.1]}}, "spec": {"dosed": {"min": 199.5}}})
    found = polympc.load(file | {"plant": {}}).study(workers=1).summary["controllers"]["law"]
    assert found["in_spec"] == 1


def test_in_a_loop_of_ones_own_a_phases_limits_outlast_new_limits_and_a_restore():
    experiment = polympc.load(kettle())
    controller, restored = experiment.controller("law"), experiment.controller("law")
    for k in range(60):  # long after the planned end of the heating
        feed = controller.step(k * DT, [20 + k / 2, 0], limits={"feed": {"max": 15}})[1]
        assert feed == 0 and controller.phase == "heat"
    assert controller.step(15, [60.5, 0])[1] == approx(15) and controller.phase == "dose"
    restored.restore(json.loads(json.dumps(controller.state())))
    for each in (restored, copy.deepcopy(controller)):
        assert each.phase_ends == (15,) and each.problem.limit("feed").at("max", 16) == 15
        assert each.step(15.25, [60.7, 3.7]) == approx(copy.deepcopy(controller).step(15.25, [60.7, 3.7]), abs=1e-4)
