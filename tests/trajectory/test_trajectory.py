"""The solver, against closed forms and published optima."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from textbook import boat_file, cart_file, file, optimum, solved, stepped_file, within

import polympc
from polympc.reactors import styrene
from polympc.trajectory.discrete import fewest


def gain(found, kind, name, side):
    return next(f.gain for f in found.findings if f.condition[:2] == (kind, name) and f.side == side)


def turns(values):
    """How often a signal changes direction."""
    changes = np.diff(values)
    return np.count_nonzero(np.diff(np.sign(changes[abs(changes) > 1e-3 * np.ptp(values)])))


def styrene_file(conversion=0.5, Xn=500, limits=None, **trajectory):
    block = {"end": {"conversion": conversion, "Xn": Xn}, "free": {"I": within(0.001, 0.05)}, "steer": "T"}
    limits = {"T": within("60 degC", "110 degC")} | (limits or {})
    return {"reactor": "styrene", "limits": limits, "trajectory": block | trajectory}


@settings(max_examples=5)
@given(st.floats(-12, 12), st.floats(-4, 4), st.floats(0.3, 3))
def test_bang_bang_at_any_scale(log_mass, log_distance, brake):
    mass, distance = 10**log_mass, 10**log_distance
    found = optimum(cart_file(mass, {"x": distance, "v": 0}, {"force": within(-brake, 1)}))
    assert found.duration == pytest.approx(math.sqrt(2 * mass * distance * (1 + 1 / brake)), rel=1e-5)
    force = found.replay.series["force"]
    assert np.minimum(abs(force - 1), abs(force + brake)).max() < 1e-3
    assert turns(force) == 0


@pytest.mark.parametrize(
    ("data", "time"),
    [
        (cart_file(limits={"force": {"rate": 1}}, end={"x": 2, "v": 0, "force": 0}), 4),
        (cart_file(limits={"v": {"rate": 0.25}}), 4),
        (cart_file(steer="v", limits={"v": {"max": 2, "rate": 1}}), math.sqrt(2)),
        (cart_file(shape={"segments": 3}), 2),
        (cart_file(backoff="25 %"), math.sqrt(8)),
        (cart_file(free={"v": within(-0.5, 0.5)}), 2 * math.sqrt(1.125) - 0.5),
        (cart_file(free={"mass": within(4, 9)}) | {"duration": 1e5}, 4),
        (boat_file([[0, 0], [20, 4]]), math.sqrt(125) - 5),
        (boat_file([[0, -0.9], [10, -0.9], [10, 3]]), 12.25),
        (boat_file([[0, 0], [3, 0], [3, 1]], shape={"segments": 2}), 6.5),
        (file("draining", {"level": 4, "valve": 0.5}, {"valve": within(0.1, 1)}, {"end": {"level": 1}}), 2),
        (file("decay", {"A": 1, "B": 0}, {}, {"end": {"A": 0.5}}, k=2), math.log(2) / 2),
        (cart_file(end={"x": 2, "v": 2, "power": 2}, shape="constant"), 2),
        (stepped_file(25), 10),
        (stepped_file(25.1), 11),
        (
            file("brachistochrone", dict.fromkeys(["x", "y", "v", "angle"], 0), {}, {"end": {"x": math.pi, "y": 2}}),
            math.pi / math.sqrt(9.81),
        ),
    ],
)
def test_least_times_in_closed_form(data, time):
    assert optimum(data).duration == pytest.approx(time, rel=1e-4)


def test_riding_a_limit_and_what_relaxing_it_gains():
    """The time is 1/v + v/a."""
    found = optimum(cart_file(limits={"v": {"max": 0.5}}))
    assert found.duration == pytest.approx(2.5, rel=1e-5)
    assert turns(found.replay.series["force"]) == 0
    assert gain(found, "limit", "v", "max") == pytest.approx(1 / 0.5**2 - 1, rel=0.01)
    assert gain(found, "limit", "force", "max") == pytest.approx(0.25, rel=0.01)
    assert gain(found, "end", "x", "equal") == pytest.approx(-2, rel=0.01)


def test_a_limit_on_an_expression_holds_between_the_nodes():
    found = optimum(cart_file(limits={"power": {"max": 0.3}}))
    force, end = found.plan.controls.profiles[0], found.duration
    times = np.linspace(0, end, 5001)
    again = solve_ivp(lambda t, x: [x[1], force(t)], (0, end), [0, 0], t_eval=times, rtol=1e-9, atol=1e-11)
    assert again.y[:, -1] == pytest.approx([1, 0], abs=1e-5)
    assert (again.y[1] * force(times)).max() == pytest.approx(0.3, rel=5e-4)


def test_bryson_denham():
    start, block = {"x": 0, "v": 1, "effort": 0, "a": 0}, {"minimize": "effort", "end": {"x": 0, "v": -1}}
    found = optimum(file("bryson_denham", start, {"x": {"max": 1 / 9}}, block, 1))
    assert found.objective == pytest.approx(4, rel=1e-5)
    assert gain(found, "limit", "x", "max") == pytest.approx(36, rel=0.01)  # the effort is 4 / (9 limit)


def test_goddard_rocket_has_a_clean_singular_arc():
    limits = {"thrust": within(0, 3.5), "m": {"min": 0.6}}
    found = optimum(file("goddard", {"h": 1, "v": 0, "m": 1, "thrust": 0}, limits, {"maximize": "h"}, 0.1989))
    assert found.objective == pytest.approx(1.01284, abs=1e-5)
    assert turns(found.replay.series["thrust"]) == 2


def test_catalyst_mixing_holds_its_singular_blend():
    start = {"a": 1, "b": 0, "blend": 0}
    found = optimum(file("catalyst_mixing", start, {"blend": within(0, 1)}, {"maximize": "product"}, 1))
    assert found.objective == pytest.approx(0.0480557, rel=1e-5)
    assert found.plan.controls(np.linspace(0.2, 0.65, 50)) == pytest.approx(0.22714, abs=1e-3)


def test_best_yield_of_consecutive_reactions():
    found = optimum(file("consecutive", {"A": 1, "B": 0, "T": 298}, {"T": within(298, 398)}, {"maximize": "B"}, 1))
    assert found.objective == pytest.approx(0.6108, rel=1e-4)


def test_a_goal_without_a_duration_chooses_the_time():
    """B = 2 (exp(-t) - exp(-2 t)) peaks at t = ln 2."""
    found = optimum(file("decay", {"A": 1, "B": 0}, {}, {"maximize": "B", "end": {"A": {"max": 0.9}}}, k=2))
    assert (found.objective, found.duration) == pytest.approx((0.5, math.log(2)), rel=1e-4)


def test_a_goal_that_levels_off_leaves_the_time_open():
    found = solved(file("decay", {"A": 1, "B": 0}, {}, {"minimize": "A", "end": {"A": {"max": 0.9}}}, k=2))
    assert found.status == "unverified" and "The time is left open" in found.reason


def test_a_discrete_model_over_a_fixed_time():
    assert optimum(stepped_file(0, 10, end={"v": 0}, maximize="x")).objective == pytest.approx(25)


def test_a_ratio_that_starts_as_zero_over_zero():
    """Xn is 1000 exp(-T) at first, so a limit on it caps the first temperature."""
    start, limits = {"M": 1, "count": 0, "mass": 0, "T": 0}, {"T": within(-3, 3), "Xn": {"min": 400}}
    found = optimum(file("chains", start, limits, {"end": {"M": 0.2, "Xn": 500}}, k=1e-3))
    assert found.final["Xn"] == pytest.approx(500, rel=1e-4)
    assert np.nanmin(found.replay.series["Xn"]) > 399.9


@given(st.integers(1, 300), st.integers(1, 60))
def test_the_search_for_the_fewest_samples(near, needed):
    assert fewest(near, 5000, lambda count: count >= needed) == needed or needed > 4 * near + 16


@pytest.mark.parametrize(
    ("target", "paper", "minutes", "free"),
    [((0.5, 500), (103.8, 0.0126), 151.60, 129.414), ((0.3, 1000), (105.5, 0.0038), 124.58, 108.938)],
)
def test_styrene_against_the_lagrange_policy_and_the_maximum_principle(target, paper, minutes, free):
    exact = styrene.isothermal_optimum(*target)
    assert exact.time / 60 == pytest.approx(minutes, abs=0.005)
    assert (pytest.approx(paper[0], abs=0.25), pytest.approx(paper[1], abs=5e-5)) == (exact.T - 273.15, exact.I)
    constant = optimum(styrene_file(*target, shape="constant"))
    assert (constant.start["T"], constant.start["I"], constant.duration) == pytest.approx(exact, rel=1e-5)
    assert optimum(styrene_file(*target)).duration / 60 == pytest.approx(free, abs=0.003)


def test_the_lagrange_policy_follows_its_parameters():
    data = styrene_file(shape="constant") | {"reactor": {"model": "styrene", "parameters": {"f": 0.6, "Ep": 7200}}}
    data["limits"] = {}
    assert optimum(data).duration == pytest.approx(styrene.isothermal_optimum(0.5, 500, f=0.6, Ep=7200).time, rel=1e-5)
    with pytest.raises(polympc.InputError, match="no parameter 'g'"):
        styrene.isothermal_optimum(0.5, 500, g=1)


def test_styrene_with_its_heat_balances():
    found = optimum(styrene_file(steer=None, free={"I": within(0.001, 0.05), "T": {}}))
    assert found.duration / 60 == pytest.approx(129.414, abs=0.01)
    assert found.start["Tc"] == pytest.approx((2.99755 * found.start["T"] + 4.18 * 294.15) / (2.99755 + 4.18))


def test_a_free_state_carries_the_parameter_that_is_tied_to_it():
    data = styrene_file(shape="constant", free={"M": within(4, 7), "I": within(0.001, 0.05)})
    found = optimum(data | {"limits": {}})
    assert found.duration == pytest.approx(styrene.isothermal_optimum(0.5, 500, M0=7).time, rel=1e-5)


@pytest.mark.parametrize(
    ("data", "status", "words"),
    [
        (cart_file(limits={"x": {"max": 0.5}}), "infeasible", "x ends at 0.5, where 1.0 is asked for"),
        (cart_file(limits={"x": {"min": 0.1}}), "infeasible", "x starts at 0.0, beyond its limit of 0.1"),
        (stepped_file(30, 10, maximize="v"), "infeasible", "x ends at 25.0, where 30.0 is asked for; or else v ends"),
        (cart_file(end={"x": {"max": 1}}), "trivial", "at the start"),
    ],
)
def test_no_optimum_says_why(data, status, words):
    found = solved(data)
    assert found.status == status
    assert words in found.reason


def swinging(x, **trajectory):
    block = {"end": {"x": 0, "v": 0}} | trajectory
    return file("oscillator", {"x": x, "v": 0, "u": 0}, {"u": within(-1, 1)}, block)


def least_swinging_time(x):
    """From an odd x: an arc about u = -1 to the switching curve, half turns, and an arc into the origin."""
    meeting = x - 1 / (2 * x + 2)
    v = math.sqrt(1 - (x - meeting) ** 2)
    return math.atan2(v, meeting + 1) + (x - 1) / 2 * math.pi + math.atan2(v, x - meeting)


def test_segments_start_from_a_free_optimum_that_takes_several_starts_to_find():
    assert optimum(swinging(3, shape={"segments": 5})).duration == pytest.approx(least_swinging_time(3), rel=1e-4)


def test_a_target_that_is_many_swings_away_is_not_called_unreachable():
    # The first arc is shorter than any interval and is not found, which costs 5e-4 of the time.
    assert optimum(swinging(11)).duration == pytest.approx(least_swinging_time(11), rel=1e-3)
