"""Problems that invite a wrong `optimal`: several optima, poles, interlocks, kinks and jumps."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from textbook import cart_file, file, optimum, solved, task_of, within

from polympc.trajectory import shapes
from polympc.trajectory.kinks import Kinks
from polympc.trajectory.optimum import assess
from polympc.trajectory.replay import Simulator
from polympc.trajectory.singularities import Singularities
from polympc.trajectory.solver import Solver


def from_one_start(data):
    task = task_of(data)
    return Solver(task).solve(task, starts=1)


def tank_file():
    return file(
        "stirred_tank", {"T": 0.09, "c": 0.09, "cost": 0, "u": 1}, {"u": within(0, 5)}, {"minimize": "cost"}, 0.78
    )


def interlock_file(**trajectory):
    limits = {"heat": within(-2, 2), "feed": within(0, 1), "lock": {"max": 0}}
    return file("interlock", {"T": 20, "V": 0, "heat": 0, "feed": 0}, limits, {"end": {"T": 30, "V": 10}} | trajectory)


def test_the_better_of_two_optima():
    assert optimum(tank_file()).objective == pytest.approx(0.1331, abs=2e-5)


def test_the_segments_lead_to_it_where_no_varied_start_does(monkeypatch):
    monkeypatch.setattr(shapes, "multistart", lambda solver, found, *_, **__: found)
    assert optimum(tank_file()).objective == pytest.approx(0.1331, abs=2e-5)


def test_a_free_shape_that_cannot_match_the_segments_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(shapes, "multistart", lambda solver, found, *_, **__: found)
    monkeypatch.setattr(Solver, "from_plainer_shape", lambda solver, task, plan: solver.solve(task))
    found = solved(tank_file())
    assert (found.status, found.objective) == ("unverified", pytest.approx(0.1335, abs=1e-4))
    assert "shape: {segments: 3}" in found.reason


def test_poles_just_below_zero_do_no_harm():
    start = {"secreted": 0, "total": 0, "cells": 1, "sugar": 5, "V": 1, "feed": 0}
    found = optimum(file("park_ramirez", start, {"feed": within(0, 2)}, {"maximize": "product"}, 15))
    assert found.objective == pytest.approx(32.69, abs=0.01)


def test_a_long_singular_arc_with_an_end_volume():
    """A separate collocation with 40 constant stages reaches 20444.4."""
    start, block = {"X": 1, "S": 150, "P": 0, "V": 10, "feed": 0}, {"maximize": "product", "end": {"V": 200}}
    found = optimum(file("ethanol", start, {"feed": within(0, 12), "V": {"max": 200}}, block, 54))
    assert 20444.4 < found.objective < 20460
    assert all(abs(f.gain) < 2 * found.objective / 200 for f in found.findings if f.condition.name == "V")


@settings(max_examples=2)
@given(st.floats(0.3, 2))
def test_a_state_goes_negative_where_the_model_allows(depth):
    """It falls at full speed to the cheapest place, and stays."""
    found = optimum(
        file("near_a_pole", {"x": 1, "cost": 0, "u": 0}, {"u": within(-1, 1)}, {"minimize": "cost"}, 4, depth=depth)
    )
    assert found.objective == pytest.approx(quad(lambda d: (0.2 / d - 1) ** 2, 0.2, 1 + depth)[0], rel=2e-4)


@given(st.floats(-9, 3), st.floats(-9, 3))
def test_singularities_are_found_at_any_scale(log_pole, log_top):
    x, u, pole, top = ca.SX.sym("x"), ca.SX.sym("u"), -(10**log_pole), 10**log_top
    zeros = Singularities(x, ca.vertcat(x, u), x / (u * (x - pole) ** 2) + ca.log(top - x)).zeros[0]
    assert zeros == pytest.approx([pole, top], rel=1e-12, abs=0)


def test_a_pole_in_an_algebraic_variable():
    start = {"x": 1, "gathered": 0, "u": 0}
    found = from_one_start(file("implicit_lag", start, {"u": within(-0.5, 1)}, {"maximize": "gathered"}, 1))
    assert (found.status, found.objective) == ("optimal", pytest.approx(2 * math.log(4 / 3), rel=1e-5))


def test_an_interlock():
    """Heat for 20, feed for 10, cool for 15."""
    found = optimum(interlock_file())
    assert found.duration == pytest.approx(45, rel=1e-4)
    assert found.replay.series["feed"][found.replay.series["T"] < 59.9].max() < 1e-3


def test_an_interlock_is_not_got_round_by_a_trickle():
    assert from_one_start(interlock_file(shape="constant")).status in ("infeasible", "failed")


def test_absurd_multipliers_are_not_called_optimal():
    """Only x = 1 meets (x - 1)^2 <= 0, and that has no slope for a multiplier to balance."""
    task = task_of(
        file("near_a_pole", {"x": 0, "cost": 0, "u": 0}, {"u": within(-1, 1)}, {"end": {"off": {"max": 0}}}, depth=1)
    )
    solver = Solver(task)
    plan = solver.coarse(task, solver.first_guess(task))
    found = assess(task, solver.dynamics, plan, Simulator(solver.dynamics).replay(plan), 0.0)
    assert found.status == "unverified"
    assert "multipliers are absurdly large" in found.reason and "conditions on off" in found.reason


def test_doing_nothing_can_be_optimal():
    start = {"x": 0, "v": 0, "effort": 0, "a": 0.5}
    found = optimum(file("bryson_denham", start, {"a": within(0, 1)}, {"minimize": "effort"}, 1))
    assert found.objective == pytest.approx(0, abs=1e-7)


def test_a_slope_that_is_left_is_not_called_optimal():
    found = optimum(cart_file())
    again = assess(found.task, Solver(found.task).dynamics, replace(found.plan, residual=0.01), found.replay, 0.0)
    assert (again.status, "first-order conditions" in again.reason) == ("unverified", True)


def test_an_optimum_that_rests_on_a_kink():
    """Push, coast and brake: each burst b has b (3 - b) = 1."""
    start, block = {"x": 0, "v": 0, "burnt": 0, "force": 0}, {"minimize": "burnt", "end": {"x": 1, "v": 0}}
    found = from_one_start(file("fuel", start, {"force": within(-1, 1)}, block, 3))
    assert (found.status, found.objective) == ("optimal", pytest.approx(3 - math.sqrt(5), rel=3e-3))


def test_a_jump_is_weighed():
    """Reaching the threshold at a speed u costs 1 / u + u / 4, which is least at 2."""
    start = {"x": 0, "profit": 0, "u": 1}
    found = from_one_start(file("threshold", start, {"u": within(0, 3)}, {"maximize": "profit"}, 4))
    assert (found.status, found.objective) == ("optimal", pytest.approx(3, rel=0.01))


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_rounding_changes_nothing_far_from_a_kink(a, b):
    z = ca.SX.sym("z", 2)
    both = ca.logic_and(z[0] > 0, ca.logic_not(z[1] >= 1))
    formulas = ca.vertcat(ca.fmin(z[0], z[1]) * ca.fabs(z[1]), ca.if_else(both, ca.sqrt(z[0]), ca.sign(z[1])))
    kinks = Kinks(z, z, formulas)
    pair = ca.Function("pair", [z], [formulas, ca.vertcat(*kinks.rounded(np.full(len(kinks), 1e-6)))])
    exact, rounded = (values.full() for values in pair([round(a, 1) + 0.03, round(b, 1) + 0.06]))
    assert rounded == pytest.approx(exact, abs=1e-8)


def test_a_limit_on_an_expression_holds_on_both_sides_of_a_step():
    """At the limit throughout, T rises by 10 a unit of time."""
    limits, steam = {"valve": within(0, 1), "duty": {"max": 10}}, [[0, 100], [2, 100], [2, 200]]
    data = file("heated", {"T": 20, "valve": 0}, limits, {"maximize": "T"}, 4, steam=steam)
    assert optimum(data).objective == pytest.approx(60, rel=2e-4)
    data["trajectory"]["shape"] = "constant"
    found = optimum(data)
    valve = found.start["valve"]
    assert valve * (100 + 80 * math.exp(-2 * valve)) == pytest.approx(10, rel=1e-6)


def test_and_as_each_move_of_a_discrete_model_is_applied():
    limits = {"valve": within(0, 1), "duty": {"max": 10}}
    found = optimum(file("stepped_heated", {"T": 20, "valve": 0}, limits, {"maximize": "T"}, 4) | {"sample_time": 1})
    assert found.plan.controls.profiles[0].values == pytest.approx([10 / 80, 10 / 70, 10 / 60, 10 / 50], rel=1e-5)
