"""Trajectories in phases, under limits that vary and on levels. Heat and feed act at once: T' = heat, V' = feed."""

import csv

import numpy as np
import pytest
from cases import columns
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from textbook import file, optimum, solved, within

import polympc


def batch(heat=2, dose=10, **changes):
    phases = {
        "heat": {"limits": {"feed": {"max": 0}}, "end": {"T": {"min": 60}}},
        "dose": {"limits": {"T": {"min": 60}}, "end": {"V": dose}},
        "cool": {"limits": {"feed": {"max": 0}}},
    }
    phases = [own | {"name": name} | changes.get(f"{name}_phase", {}) for name, own in phases.items()]
    limits = {"heat": within(-heat, heat), "feed": within(0, 1)}
    return file("interlock", {"T": 20, "V": 0, "heat": 0, "feed": 0}, limits, {"phases": phases, "end": {"T": 30}})


@settings(max_examples=4)
@given(st.floats(0.5, 8), st.floats(1, 50))
def test_each_phase_takes_its_least_time(heat, dose):
    assert optimum(batch(heat, dose)).objective == approx(70 / heat + dose, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "time"),
    [
        ({"dose_phase": {"duration": 25}}, 60),
        ({"cool_phase": {"duration": {"min": 20}}}, 50),
        ({"cool_phase": {"limits": {"feed": {"max": 0}, "T": {"rate": 0.5}}}}, 90),
    ],
)
def test_a_phases_own_length_and_rate(changes, time):
    assert optimum(batch(**changes)).objective == approx(time, rel=1e-4)


def test_a_phase_that_cannot_end_is_not_called_optimal():
    assert solved(batch(dose_phase={"duration": {"max": 5}})).status == "infeasible"


def test_the_results_show_the_phases(tmp_path):
    result = polympc.load(batch()).optimize()
    result.save(tmp_path)
    assert [phase["name"] for phase in result.summary["phases"]] == ["heat", "dose", "cool"]
    assert [phase["duration"] for phase in result.summary["phases"]] == approx([20, 10, 15], rel=1e-4)
    recipe = list(csv.DictReader((tmp_path / "recipe.csv").read_text("utf-8-sig").splitlines()))
    assert list(dict.fromkeys(row["phase"] for row in recipe)) == ["heat", "dose", "cool"]


def test_a_run_keeps_each_phases_limits(tmp_path):
    """The setpoint of V would have the feed start at once."""
    nmpc = {"horizon": 10, "weights": 1, "move_weights": 1e-3, "estimator": "none"}
    loop = {"sample_time": 1, "duration": 45, "setpoint": {"T": "trajectory", "V": 10}, "controllers": {"nmpc": nmpc}}
    run, _ = columns(batch() | loop, "nmpc", tmp_path)
    assert run["V"] == approx((run["time"] - 20).clip(0, 10), abs=0.02)
    assert run["T"][run["feed"] > 1e-6].min() > 59.99


def test_a_run_that_follows_no_trajectory_says_that_it_ignores_the_phases():
    loop = {"sample_time": 1, "duration": 3, "controllers": {"open_loop": {}}}
    assert "ignores `trajectory.phases`" in str(polympc.load(batch() | loop).run().summary["warnings"])


def filling(**feed):
    limits = {"heat": within(0, 1), "feed": {"min": 0} | feed}
    return file("interlock", {"T": 20, "V": 0, "heat": 0, "feed": 0}, limits, {"end": {"V": 10}})


@pytest.mark.parametrize(("table", "time"), [([[4, 2], [4, 0.25]], 12), ([[0, 0], [40, 2]], 20)])
def test_a_limit_that_varies_is_used_to_the_full(table, time):
    assert optimum(filling(max=table)).objective == approx(time, rel=1e-4)


def test_a_recipe_on_levels_keeps_them_and_their_dwell(tmp_path):
    """Heat of 1 or 3 would average the 2.5 that the limit on T allows."""
    limits = {"heat": {"levels": [0, 1, 3], "dwell": 2}, "feed": within(0, 1), "T": {"max": [[0, 25], [100, 275]]}}
    data = file("interlock", {"T": 20, "V": 0, "heat": 0, "feed": 0}, limits, {"end": {"T": 70}})
    result = polympc.load(data).optimize()
    assert result.ok and result.summary["relaxed_objective"] == approx(18, rel=1e-3)
    assert 18 * (1 - 1e-4) <= result.summary["objective"] < 18 * 1.05
    rows = list(csv.DictReader(result._sheets()["setpoint.csv"](tmp_path).decode("utf-8-sig").splitlines()))
    times, heat = (np.array([float(row[key]) for row in rows]) for key in ("time", "heat"))
    assert set(heat.round(6)) <= {0, 1, 3}
    assert np.diff(times[1:][abs(np.diff(heat)) > 0.5]).min(initial=2) > 2 - 1e-3
