"""Limits that conflict, zones with no setpoint, blocked moves and a dead time for each input."""

import numpy as np
import pytest
from cases import between, case, columns, lag
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc

TUNED = {"horizon": 6, "weights": 1, "move_weights": 1e-3}
NMPC = TUNED | {"estimator": "none"}


def tanks(limits, label="nmpc"):
    """At rest, p = u, q = u^2 and r = 3 u."""
    start, controllers = {"p": 1, "q": 1, "r": 3, "u": 1}, {label: NMPC if label == "nmpc" else TUNED}
    return case("three_tanks", start, {"p": 1}, 20, 2, limits=limits | {"u": between(0, 3)}, controllers=controllers)


@pytest.mark.parametrize("label", ["nmpc", "dmc"])
@pytest.mark.parametrize(("kept", "given_up", "u"), [("p", "r", 1.5), ("r", "p", 1.1)])
def test_the_lower_limit_gives_way_wholly_and_is_reported(label, kept, given_up, u, tmp_path):
    limits = {"p": {"min": 1.5}, "r": {"max": 3.3}}
    limits[kept]["priority"] = 1
    run, summary = columns(tanks(limits, label), label, tmp_path)
    assert run["u"][-1] == approx(u, abs=2e-3)
    assert list(summary["gave_way"]) == [given_up] and summary["gave_way"][given_up]["to"] == [kept]
    assert summary["gave_way"][given_up]["times"][-1][1] == 20
    assert any(given_up in warning and "gave way" in warning for warning in summary["warnings"])


@settings(max_examples=6)
@given(st.permutations("pqr"), st.lists(st.floats(1.1, 2), min_size=3, max_size=3))
def test_each_priority_narrows_what_the_higher_ones_leave(order, edges):
    """Each limit is an interval of u at rest. Where one misses what is left, the nearest end of that remains."""
    wanted = {"p": (edges[0], 3), "q": (0, edges[1]), "r": (edges[2], 3)}
    limits = {"p": {"min": edges[0]}, "q": {"max": edges[1] ** 2}, "r": {"min": 3 * edges[2]}}
    left = 0, 3
    for priority, name in enumerate(order, 1):
        limits[name]["priority"] = priority
        left = np.clip(wanted[name], *left)
    assert columns(tanks(limits), "nmpc", None)[0]["u"][-1] == approx(np.clip(1, *left), abs=5e-3)


@pytest.mark.parametrize("label", ["nmpc", "dmc"])
def test_a_zone_is_kept_with_the_least_movement(label, tmp_path):
    """Nothing moves while x is inside. A load of -2 then needs u = 1.5 for x to rest on its floor of 1."""
    reactor = lag()["reactor"] | {"initial": {"x": 2, "u": 1}}
    plant = {"disturbances": [{"at": 10, "set": {"load": -2}}]}
    experiment = lag(reactor=reactor, setpoint=None, limits={"x": between(1, 3)}, plant=plant, controllers={label: {}})
    run, _ = columns(experiment | {"duration": 60}, label, tmp_path)
    assert run["u"][run["time"] <= 10] == approx(1, abs=1e-6)
    assert run["x"].min() > 0.97 and run["x"][-1] >= 1
    assert abs(np.diff(run["u"])).sum() < 1.1 * 0.5


@pytest.mark.parametrize("law", [{"type": "nmpc"}, {"type": "nmpc", "solver": "ipopt"}, {"type": "dmc"}])
def test_blocked_moves_solve_the_least_squares_problem_by_hand(law):
    settings = law | {"horizon": 10, "blocks": [2, 3, 5], "weights": 1, "move_weights": 0.5}
    controller = polympc.load(lag(controllers={"law": settings})).controller("law")
    since_each_move = np.arange(1, 11)[:, None] - np.array([0, 2, 5])
    effect = 2 * (1 - np.exp(-0.1 * since_each_move.clip(0)))
    moves = np.linalg.solve(effect.T @ effect + 0.5 * np.eye(3), effect.sum(0))
    assert controller.step(0, [0]) == approx([moves[0]], rel=1e-4)


def valves(controller, delay):
    start = {"y": 0, "a": 0, "b": 0}
    return case("two_valves", start, {"y": 2}, 30, 0.5, plant={"delay": delay}, controllers=controller)


def test_the_plant_delays_each_input_by_its_own_time(tmp_path):
    run, _ = columns(valves({"open_loop": {"inputs": {"a": 1, "b": 2}}}, {"a": 0.7, "b": 5}), "open_loop", tmp_path)
    expected = sum(size * (1 - np.exp(-(run["time"] - delay).clip(0) / 5)) for size, delay in ((1, 0.7), (2, 5)))
    assert run["y"] == approx(expected, abs=1e-6)


@pytest.mark.parametrize("label", ["nmpc", "dmc"])
def test_the_first_moves_under_unequal_dead_times_are_those_by_hand(label):
    delays = {"a": 1, "b": 3}
    settings = {"horizon": 20, "control_horizon": 1, "weights": 1, "move_weights": 0.5, "dead_time": delays}
    controller = polympc.load(valves({label: settings}, delays)).controller(label)
    effect = 1 - np.exp(-0.1 * (np.arange(1, 21)[:, None] - np.array([0, 4])).clip(0))  # from a's arrival on
    moves = np.linalg.solve(effect.T @ effect + 0.5 * np.eye(2), 2 * effect.sum(0))
    assert controller.step(0, [0]) == approx(moves, rel=1e-3)


def test_three_priorities_through_a_loss_of_cooling():
    """Feed of 4 / 0.9 keeps the product's limit, and until the cooling is cut nothing stands against that."""
    responses = {
        "T": {"feed": {"gain": 8, "lags": [5]}, "cooling": {"gain": -0.5, "lags": [3]}},
        "product": {"feed": {"gain": 0.9, "lags": [2]}},
    }
    start = {"T": 85, "product": 4.5, "feed": 5, "cooling": 60}
    limits = {
        "feed": between(0, 8) | {"rate": 0.2},
        "cooling": between(0, [[20, 100], [20, 30]]),
        "T": {"max": 90, "priority": 1},
        "product": {"min": 4, "priority": 2},
        "T_low": {"min": 80, "priority": 3},
    }
    reactor = {"responses": responses, "initial": start, "define": {"T_low": "T"}}
    experiment = {"reactor": reactor, "duration": 30, "sample_time": 1, "limits": limits, "controllers": {"dmc": {}}}
    run, summary = columns(experiment, "dmc", None)
    assert summary["failed_steps"] == 0
    assert run["T"].max() < 90.01 and run["product"][:20].min() > 3.999


def test_dead_times_levels_and_a_limit_on_an_inputs_formula_together():
    limits = {"a": {"levels": [0, 1, 2]}, "b": between(0, 2), "y + a": {"max": 3}}
    experiment = valves({"dmc": TUNED | {"dead_time": {"a": 1}}}, {"a": 1}) | {"limits": limits, "duration": 15}
    run, summary = columns(experiment, "dmc", None)
    assert summary["violations"]["y + a"] < 1e-3 and run["y"][-1] == approx(2, abs=0.02)
