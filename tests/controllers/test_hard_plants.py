"""Default controllers on plants with dead bands, roots from zero, poor local minima and economic costs."""

from pathlib import Path

import numpy as np
import pytest
from cases import ALL, between, columns, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc

MODELS = Path(__file__).parents[1] / "hard_models.py"


def hard(model, initial, duration, sample_time, *, parameters=None, **more):
    reactor = {"model": f"{MODELS}:{model}", "initial": initial, "parameters": parameters or {}}
    return {"reactor": reactor, "duration": duration, "sample_time": sample_time, "controllers": ALL} | more


def error(found, name):
    return found["errors"][name]["mean_abs"]


def heated_then_cooled(model):
    setpoint = {"T": [[5, 20], [5, 30], [30, 30], [30, 15]]}
    return hard(model, {"T": 20, "u": 0}, 60, 0.5, setpoint=setpoint, limits={"u": between(-1, 1)})


@pytest.mark.parametrize(("order", "most"), [(0.5, 0.02), (0.8, 0.05)])
def test_a_root_from_zero_is_fed(order, most):
    experiment = hard(
        "initiated", {"I": 0, "X": 0, "feed": 0}, 20, 0.25,
        parameters={"order": order}, setpoint={"X": [[0, 0], [20, 0.8]]}, limits={"feed": between(0, 1)},
    )  # fmt: skip
    found = summaries(experiment)
    assert error(found["nmpc"], "X") < 0.01 and max(error(found[label], "X") for label in ("dmc", "pid")) < most
    assert not found["nmpc"]["warnings"] and not any(
        "cannot reach" in doubt for doubt in polympc.load(experiment).review()
    )


def test_a_split_range_valve_leaves_its_dead_point():
    found = summaries(heated_then_cooled("split_range"))
    assert error(found["nmpc"], "T") < 0.35 and max(error(found[label], "T") for label in ("dmc", "pid")) < 1
    assert [run["final"]["u"] for run in found.values()] == approx([-0.5] * 3, abs=0.01)


def test_nmpc_crosses_a_gap_about_as_fast_as_the_valve_allows():
    """At full stroke, each step is a first-order response; it is best begun so as to be half way on time."""
    least = 0.0
    for start, target, limit in ((20, 30, 48.5), (30, 15, 10.5)):
        times = np.linspace(0, 5 * np.log((limit - start) / (limit - target)), 1001)
        T = limit + (start - limit) * np.exp(-times / 5)
        least += np.trapezoid(np.minimum(abs(T - start), abs(T - target)), times) / 60
    found = summaries(heated_then_cooled("gap") | {"controllers": {"nmpc": {}}})["nmpc"]
    assert error(found, "T") == approx(least, rel=0.05)


@pytest.mark.parametrize("law", ["imc", "gmv", "deadbeat", "gmc", "adaptive_pi"])
def test_the_classical_defaults_see_through_a_gap(law):
    found = summaries(heated_then_cooled("gap") | {"controllers": {law: {}}})[law]
    assert found["status"] == "ok" and found["final"]["T"] == approx(15, abs=0.3)


def test_two_inputs_leave_their_dead_bands():
    experiment = hard(
        "two_dead_bands", dict.fromkeys("abuv", 0), 30, 0.5,
        setpoint={"a": 1, "b": 0.8}, limits=dict.fromkeys("uv", between(0, 1)),
    )  # fmt: skip
    for found in summaries(experiment).values():
        assert (found["final"]["u"], found["final"]["v"], found["failed_steps"]) == approx((0.5, 0.6, 0), abs=5e-3)


@pytest.mark.parametrize("solver", ["rti", "sqp"])
def test_nmpc_leaves_the_lower_of_two_peaks_by_other_starts(solver):
    settings = {"type": "nmpc", "solver": solver, "horizon": 15, "weights": 1, "move_weights": 1e-3}
    controllers = {"searching": settings, "local": settings | {"solver": "sqp", "max_iterations": 9}}
    experiment = hard("two_peaks", {"y": 0.5, "u": 1}, 25, 0.5, setpoint={"y": [[10, 0.5], [10, 0.9]]})
    found = summaries(experiment | {"limits": {"u": between(0, 7)}, "controllers": controllers})
    assert found["searching"]["final"]["y"] == approx(0.9, abs=1e-3)
    assert found["local"]["final"]["y"] == approx(0.5, abs=1e-2) and found["local"]["warnings"]


@pytest.mark.parametrize("known", [True, False])
def test_the_default_horizon_sees_past_a_hump(known):
    experiment = hard(
        "cold_wall", {"T": 80, "Tj": 43.5 - 13.5 * known, "supply": 43.5 - 13.5 * known}, 80, 0.25,
        parameters={"heat": [[20, 1.0], [20, 0]] if known else 1.0},
        setpoint={"T": 80}, limits={"supply": between(20, 110)}, controllers={"pid": {}, "nmpc": {}},
        plant={} if known else {"disturbances": [{"at": 20, "set": {"heat": 0}}]},
    )  # fmt: skip
    found = summaries(experiment)
    assert error(found["nmpc"], "T") < error(found["pid"], "T") and found["nmpc"]["errors"]["T"]["max_abs"] < 8.3


def test_a_hump_wider_than_the_horizon_is_crossed_by_looking_ahead():
    short = {"type": "nmpc", "horizon": 10, "weights": 1, "move_weights": 1e-4}
    experiment = hard(
        "cold_wall", {"T": 75, "Tj": 20, "supply": 20}, 60, 0.25, parameters={"heat": 0}, setpoint={"T": 80},
        limits={"supply": between(20, 110)}, controllers={"blind": short, "seeing": short | {"look_ahead": 200}},
    )  # fmt: skip
    found = summaries(experiment)
    assert found["blind"]["errors"]["T"]["max_abs"] > 30 and found["blind"]["warnings"]
    assert found["seeing"]["errors"]["T"]["max_abs"] < 13 and found["seeing"]["final"]["T"] == approx(80, abs=0.05)
    held_back = summaries(experiment, "limits.Tj={max: 50}")["seeing"]  # every way out now passes a limit
    assert held_back["violations"]["Tj"] < 1e-3


PUMP = hard("least_flow", dict.fromkeys("xyu", 0), 40, 0.2, limits={"u": between(0, 1)})


@pytest.mark.parametrize("solver", ["rti", "sqp"])
def test_a_flow_within_a_jump_is_made_by_switching(solver, tmp_path):
    experiment = PUMP | {"setpoint": {"y": 0.1}, "controllers": {"nmpc": {"solver": solver}}}
    table, found = columns(experiment, "nmpc", tmp_path)
    flow = np.where(table["u"] > 0, 0.4 + 0.6 * table["u"], 0)[100:-1]  # the last row repeats the last move
    assert table["y"][100:] == approx(0.1, abs=0.003) and flow.mean() == approx(0.1, abs=0.005)
    assert (found["failed_steps"], found["warnings"]) == (0, [])


def test_switching_keeps_a_limit():
    limits = PUMP["limits"] | {"x": {"max": 0.25}}
    found = summaries(PUMP | {"limits": limits, "controllers": {"nmpc": {"maximize": "y", "horizon": 20}}})["nmpc"]
    assert found["violations"]["x"] < 1e-4 and found["final"]["y"] > 0.23


STAGES = hard(
    "stages", dict.fromkeys("xyuv", 0), 30, 0.5,
    setpoint={"x": 2.5, "y": 0.1}, limits={"u": between(0, 4), "v": between(-1, 1)},
)  # fmt: skip


@pytest.mark.slow
def test_all_follow_setpoints_between_the_stages_of_two_inputs():
    for found in summaries(STAGES).values():
        assert (found["final"]["x"], found["final"]["y"]) == approx((2.5, 0.1), abs=0.1)


def nominal_of(experiment):
    contest = polympc.load(experiment)._contest
    return contest.nominal(contest.problem)


def test_jumps_are_found_and_kinks_are_not_taken_for_them(staged):
    jumps = staged[0].jumps
    assert [jump.input for jump in jumps] == [0, 0, 0, 0, 1]
    assert [jump.below for jump in jumps] == approx([1, 2, 3, 4, 0], abs=1e-7)
    assert not nominal_of(heated_then_cooled("gap")).region.relaxation


@pytest.fixture(scope="module")
def staged():
    nominal = nominal_of(STAGES)
    relaxation, equations = nominal.region.relaxation, nominal.problem.reactor.equations
    return relaxation, equations, relaxation.equations(equations)


@given(st.floats(0, 5.6), st.floats(-1, 1.2))
def test_the_relaxed_model_is_the_mean_of_the_true_one_over_both_sides(staged, first, second):
    (relaxation, true, relaxed), x, v = staged, [0.3, -0.2], np.array([first, second])
    below, above, share = relaxation.sides(v)
    rates = [true.rhs(x, u, []).full().ravel() for u in (below, above)]  # each balance has one of the inputs
    assert relaxed.rhs(x, v, []).full().ravel() == approx((1 - share) * rates[0] + share * rates[1], abs=1e-12)
    assert (1 - share) * relaxation.relaxed(below) + share * relaxation.relaxed(above) == approx(v, abs=1e-7)


@pytest.mark.slow
def test_an_output_that_starts_slowly_is_scaled_by_how_far_it_must_go(compiler):
    limits = {"turn": between(-1, 1), "push": between(-4, 4), "heading": between(-1.5, 1.5), "speed": between(-4, 4)}
    initial = dict.fromkeys(["east", "north", "heading", "turn", "push"], 0) | {"speed": 0.1}
    by_hand = {"type": "nmpc", "horizon": 20, "weights": 1, "move_weights": {"turn": 1, "push": 0.01}}
    experiment = hard(
        "cart", initial, 10, 0.05,
        setpoint={"east": 4, "north": 2, "heading": 0}, limits=limits, controllers={"nmpc": {}, "by_hand": by_hand},
    )  # fmt: skip
    for found in summaries(experiment).values():  # IPOPT gives 0.420 and 0.302 with the settings made by hand
        assert error(found, "east") < 0.47 and error(found, "north") < 0.33 and max(found["violations"].values()) < 1e-3


@pytest.mark.parametrize("solver", ["rti", "sqp"])
@pytest.mark.slow
def test_an_economic_fed_batch_reaches_ipopts_yield(solver, compiler):
    settings = {"solver": solver, "horizon": 20, "maximize": "product", "move_weights": 1, "estimator": "none"}
    limits = {"feed": between(0, 0.3), "sugar": {"min": -0.01}, "cells": {"max": 4}}
    experiment = hard("fed_batch", {"cells": 1, "sugar": 0.4, "product": 0, "feed": 0}, 80, 1, limits=limits)
    found = summaries(experiment | {"controllers": {"nmpc": settings}})["nmpc"]
    assert (found["final"]["product"], found["failed_steps"], found["warnings"]) == (approx(1.066, rel=2e-3), 0, [])


@pytest.mark.slow
def test_a_periodic_optimum_is_found(compiler, tmp_path):
    settings = {"horizon": 50, "maximize": "harvest", "move_weights": 0.02, "estimator": "none"}
    limits = {"turn": between(-6, 6), "heading": between(-3.1, 3.1), "north": {"min": 0.2}}
    experiment = hard("skimmer", {"east": 0.2, "north": 0.5, "heading": 0.5, "turn": 0}, 24, 0.2, limits=limits)
    table, found = columns(experiment | {"controllers": {"nmpc": settings}}, "nmpc", tmp_path)
    assert found["score"] > 0.95 * 0.565 and not found["failed_steps"]  # of IPOPT's
    assert np.ptp(table["heading"]) > 3


PREDICTIVE = {"rti": {}, "sqp": {"solver": "sqp"}, "ipopt": {"solver": "ipopt", "horizon": 6}, "dmc": {"type": "dmc"}}


@pytest.mark.parametrize("settings", PREDICTIVE.values(), ids=PREDICTIVE)
def test_a_limit_on_an_expression_of_an_input_holds_just_after_the_move(settings, tmp_path):
    limits = {"Tj": between(0, 150), "duty": {"max": 10}}
    experiment = hard("jacketed", {"T": 20, "Tj": 20}, 5, 0.5, setpoint={"T": 80}, limits=limits)
    table, found = columns(experiment | {"controllers": {"nmpc": settings}}, "nmpc", tmp_path)
    assert (table["Tj"] - table["T"])[:-1] == approx(10, abs=0.01) and found["violations"]["duty"] < 1e-3


@pytest.mark.parametrize("settings", PREDICTIVE.values(), ids=PREDICTIVE)
def test_a_scheduled_cap_holds_to_the_sample(settings, tmp_path):
    cap = [[3, 0.5], [3, 3], [5, 3], [5, 0.2]]
    experiment = hard(
        "capped", {"y": 0, "u": 0}, 7, 0.5,
        parameters={"cap": cap}, setpoint={"y": 9}, limits={"u": between(-5, 5), "over": {"max": 0}},
    )  # fmt: skip
    table, found = columns(experiment | {"controllers": {"nmpc": settings}}, "nmpc", tmp_path)
    assert table["u"][:-1] == approx([0.5] * 6 + [3] * 4 + [0.2] * 4, abs=1e-4) and found["violations"]["over"] < 1e-4


@pytest.mark.parametrize("label", ["nmpc", "dmc"])
def test_a_limit_that_is_not_linear_in_the_move_holds(label):
    limits = {"u": between(-5, 5), "power": {"max": 4}}
    experiment = hard("capped", {"y": 0, "u": 0}, 6, 0.5, parameters={"cap": 0}, setpoint={"y": 9}, limits=limits)
    found = summaries(experiment | {"controllers": {label: {}}})[label]
    assert found["violations"]["power"] < 0.01 and found["final"]["u"] == approx(2, abs=0.01)


def test_a_tank_runs_empty_as_torricelli_says_and_fills_again(tmp_path):
    experiment = hard(
        "drained", {"h": 1, "inflow": 0}, 20, 0.25, setpoint={"h": [[12, 0], [12, 1]]}, limits={"inflow": between(0, 1)}
    )
    table, found = columns(experiment | {"controllers": {"open_loop": {}}}, "open_loop", tmp_path)
    assert found["status"] == "ok" and table["h"] == approx(np.maximum(1 - table["time"] / 4, 0) ** 2, abs=1e-7)
    for found in summaries(experiment).values():
        assert (found["status"], found["failed_steps"], found["final"]["h"]) == ("ok", 0, approx(1, abs=0.03))


def test_a_root_of_a_truly_negative_number_still_stops_the_plant():
    experiment = hard("drained", {"h": 1, "inflow": -0.5}, 5, 0.25, setpoint={"h": 1}, controllers={"open_loop": {}})
    assert "no finite solution" in summaries(experiment)["open_loop"]["status"]


def test_a_shut_relief_valve_has_no_slope():
    experiment = hard("relieved", {"P": 0.5, "u": 0.5}, 5, 0.1, setpoint={"P": 1}, limits={"u": between(0, 9)})
    assert approx(np.exp(-0.1)) == nominal_of(experiment).models[0].A
