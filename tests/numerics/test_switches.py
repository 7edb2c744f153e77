"""Short doses and switches that chatter, however they are written, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from cases import summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.numerics.flow import Flow, IntegrationError
from polympc.numerics.intervals import enclosed
from polympc.numerics.profile import Profile, Schedule
from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from models import _done, _model

AT, W = 37.3, 0.01
ARC = np.arccos(0.9999)
SPIKE = ca.interpolant("spike", "linear", [[0, AT - W, AT, AT + W, 200]], [0, 0, 1, 0, 0])
HILL = ca.interpolant("hill", "linear", [[0, AT, 2 * AT, 200]], [0, AT, 0, 0])
MAP = ca.interpolant("map", "linear", [[0, 1], [0, AT - W, AT, AT + W, 200]], np.repeat([0, 0, 1, 0, 0], 2))


def logistic(a):
    return 1 / (1 + ca.exp(-a))


DOSES = {  # a rate over time, and its integral from 0 to 100
    "floor": (lambda t: ca.if_else(t - 10 * ca.floor(t / 10) > 9.8, 5, 0), 10),
    "ceil": (lambda t: 10 * ca.ceil(t / 10) - t < 0.02, 0.2),
    "fmod": (lambda t: ca.fmod(t + 3, 10) < 0.02, 0.2),
    "remainder": (lambda t: ca.fabs(ca.remainder(t + 3, 10)) < W, 20 * W),
    "many": (lambda t: ca.fmod(t + 0.05, 2) < 0.02, 1),
    "floors": (lambda t: ca.floor(t / 7) - ca.floor((t - W) / 7), 15 * W),
    "equal": (lambda t: ca.floor(t / 0.1) == 373, 0.1),
    "sine": (lambda t: ca.sin(t) > 0.9999, 32 * ARC),
    "sine floor": (lambda t: ca.floor(ca.sin(t) / 0.9999) > 0, 32 * ARC),
    "sawtooth": (lambda t: ca.atan2(ca.sin(t), ca.cos(t)) > np.pi - W, 16 * W),
    "and": (lambda t: ca.logic_and(t > AT, t < AT + W), W),
    "or": (lambda t: ca.logic_not(ca.logic_or(t < AT, t > AT + W)), W),
    "nested": (lambda t: ca.if_else(t < AT, 0, ca.if_else(t < AT + W, 1, 0)), W),
    "product": (lambda t: (1 - ca.sign((t - AT) * (t - AT - W))) / 2, W),
    "quadratic": (lambda t: t * t - 2 * AT * t + AT**2 - W**2 < 0, 2 * W),
    "least": (lambda t: ca.fmin(t - AT, AT + W - t) > 0, W),
    "triangle": (lambda t: ca.fmax(0, 1 - ca.fabs(t - AT) / W), W),
    "tent": (lambda t: ca.fmax(0, ca.fmin(t - AT + W, AT + W - t) / W), W),
    "parabola": (lambda t: ca.fmax(0, (t - AT + W) * (AT + W - t) / W**2), 4 * W / 3),
    "bell": (lambda t: ca.exp(-(((t - AT) / W) ** 2)), W * np.sqrt(np.pi)),
    "bell expanded": (lambda t: ca.exp(-(t - AT) * (t / W**2 - AT / W**2)), W * np.sqrt(np.pi)),
    "secant": (lambda t: 1 / (1 + ((t - AT) / W) ** 4), W * np.pi / np.sqrt(2)),
    "tanh": (lambda t: ca.tanh((t - AT) / W) - ca.tanh((t - AT - 5 * W) / W), 10 * W),
    "logistic": (lambda t: logistic((t - AT) / 0.1) - logistic((t - AT - 0.2) / 0.1), 0.2),
    "decay": (lambda t: ca.if_else(t > AT, ca.exp((AT - t) / W), 0), W),
    "comb": (lambda t: ca.sin(np.pi * t / 10) ** 20_000, 100 / np.sqrt(np.pi * 10_000) * (1 - 1 / 80_000)),
    "table": (SPIKE, W),
    "table compared": (lambda t: HILL(t) > AT - W, 2 * W),
    "table of two": (lambda t: MAP(ca.vertcat(0.5, t)), W),
}


def dosed(rate, time):
    """By two samples of 50. The time is a clock, a parameter, or read off a state that decays."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    t, pace = {"clock": (x[1], 1), "parameter": (p, 0), "state": (-100 * ca.log(1 - x[1]), (1 - x[1]) / 100)}[time]
    flow = Flow(ca.Function("rhs", [x, ca.SX(0, 1), p], [ca.vertcat(rate(t), pace)]))
    state, ramp = np.zeros(2), Schedule([Profile(np.array([0.0, 100]), np.array([0.0, 100]))])
    for start in (0, 50):
        state = flow.advance(state, np.zeros(0), ramp, start, start + 50, np.ones(2))
    return state[0]


@pytest.mark.parametrize("time", ["clock", "parameter", "state"])
@pytest.mark.parametrize("name", DOSES)
def test_no_dose_is_stepped_over(name, time):
    rate, whole = DOSES[name]
    assert dosed(rate, time) == approx(whole, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        (lambda x, t: ca.if_else(x < 1, 2, -1), 1),
        (lambda x, t: -ca.sign(x - ca.sin(t / 2)), np.sin(2)),
        (lambda x, t: 2.5 - ca.floor(x), 3),
        (lambda x, t: 1 - ca.if_else(x > 2, 3 * ca.sqrt(x), 0), 2),
    ],
    ids=["thermostat", "relay", "stages", "relief"],
)
def test_a_switch_that_chatters_holds_its_state(rate, end):
    x, none = ca.SX.sym("x", 2), ca.SX(0, 1)
    flow = Flow(ca.Function("rhs", [x, none, none], [ca.vertcat(rate(x[0], x[1]), 1)]))
    assert flow.advance(np.zeros(2), np.zeros(0), Schedule([]), 0, 4, np.ones(2))[0] == approx(end, rel=1e-5)


def test_more_doses_than_can_be_followed_are_not_passed_in_silence():
    with pytest.raises(IntegrationError):
        dosed(lambda t: ca.fmod(t, 1e-4) > 0.99e-4, "clock")


def test_a_short_peak_of_a_state_throws_its_switch():
    x, none = ca.SX.sym("x", 3), ca.SX(0, 1)
    flow = Flow(ca.Function("rhs", [x, none, none], [ca.vertcat(x[1], -x[0], x[0] > 0.9999)]))
    end = flow.advance(np.array([0.0, 1, 0]), np.zeros(0), Schedule([]), 0, 18, np.ones(3))
    assert end[2] == approx(6 * ARC, rel=1e-3)


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_doses_timed_by_floor_in_a_run_and_a_fit(kind, tmp_path):
    model, (A, clock, k) = _model("A clock", "", "k", kind)
    model = _done(model, A=DOSES["floor"][0](clock) - k * A, clock=type(clock)(1))
    times, ends = np.arange(0, 101, 25), np.arange(10, 101, 10)
    since = times[:, None] - ends
    exact = np.exp(-0.02 * times) + (5 / 0.02 * (1 - np.exp(-0.004)) * np.exp(-0.02 * since) * (since >= 0)).sum(1)
    np.savetxt(tmp_path / "log.csv", np.c_[times, exact], delimiter=",", header="time,A", comments="")
    experiment = {
        "reactor": {"model": model, "parameters": {"k": 0.02}, "initial": {"A": 1, "clock": 0}},
        "duration": 100,
        "sample_time": 25,
        "controllers": {"open_loop": {}},
        "fit": {"data": str(tmp_path / "log.csv"), "outputs": {"A": "A"}, "estimate": ["k"]},
    }
    assert summaries(experiment)["open_loop"]["final"]["A"] == approx(4.8959, abs=1e-4) == exact[-1]
    found = polympc.load(experiment, overrides=["reactor.parameters.k=0.03"]).fit().summary
    assert found["parameters"]["k"]["value"] == approx(0.02, rel=1e-4)


@given(st.floats(-8, 8), st.floats(0, 4), st.floats(0, 1))
def test_an_enclosure_holds_every_value(low, width, share):
    t, ends = ca.SX.sym("t"), ca.SX.sym("ends", 2)
    formulas = ca.vertcat(
        *(t * t - t, ca.sin(t) * ca.cos(2 * t), ca.fmod(t, 3), ca.remainder(t, 3), ca.tan(t), 1 / (t - 0.123)),
        *(ca.if_else(t > 1, ca.fabs(t - 2), ca.floor(t)), ca.cosh(t) ** -1.5, ca.fmin(t**2, 1 - t)),
    )
    bounds = ca.Function("f", [t, ends], [formulas, *enclosed(formulas, t, ends[0], ends[1])])
    values, least, most = (own.full() for own in bounds(low + share * width, [low, low + width]))
    assert (least - 1e-9 <= values).all() and (values <= most + 1e-9).all()
