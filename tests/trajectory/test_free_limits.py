"""Limits and end conditions that name a free parameter, against closed forms."""

import math

import pytest
from pytest import approx

import polympc

FEED = {"min": 0, "max": 20}


def kettle():
    """A dose of feed heats a cooled kettle."""
    from do_mpc.model import Model

    model = Model("continuous")
    T, _, feed = model.set_variable("_x", "T"), model.set_variable("_x", "dosed"), model.set_variable("_u", "feed")
    model.set_variable("_p", "cap")
    model.set_rhs("T", -0.1 * (T - 20) + 0.5 * feed)
    model.set_rhs("dosed", feed)
    model.setup()
    return model


def least_cap(limits, *, span=(0.01, 100), T=20, more=None, **trajectory):
    """The least `cap` with which 200 are dosed in a time of 30."""
    reactor = {"model": kettle, "define": {"peak": "cap"}, "parameters": {"cap": 80}}
    free = {"cap": dict(zip(("min", "max"), span, strict=False))}
    return {
        "reactor": reactor | {"initial": {"T": T, "dosed": 0, "feed": 0}},
        "duration": 30,
        "limits": {"feed": FEED} | limits,
        "trajectory": {"minimize": "peak", "free": free, "end": {"dosed": 200}} | trajectory,
    } | (more or {})


def solved(data):
    summary = polympc.load(data).optimize().summary
    assert summary["status"] == "optimal", summary["reason"]
    return summary


def in_phases(first, second):
    return [{"duration": 10} | first, second]


CAPPED = {"feed": {"min": 0, "max": "cap"}}
CASES = {
    "a state": (least_cap({"T": {"max": "cap"}}, span=(20, 100)), 45.924),
    "with no range": (least_cap({"T": {"max": "cap"}}, span=()), 45.924),
    "held": (least_cap({"T": {"max": "cap"}}, shape="constant"), 20 + 5 * 200 / 30 * (1 - math.exp(-3))),
    "the start": (least_cap({"T": {"max": "cap"}}, T=70), 70),
    "a formula at the start": (least_cap({"T - cap": {"max": 0}}, T=70), 70),
    "an input": (least_cap(CAPPED), 200 / 30),
    "backed off": (least_cap(CAPPED, backoff=0.1), 200 / 30 / 0.9),
    "levels": (least_cap({"feed": {"levels": [0, 5, 10, 20], "max": "cap"}}), 10),
    "an input's rate": (least_cap({"feed": FEED | {"rate": "cap"}}), 200 / 450),
    "a state's rate": (least_cap({"dosed": {"rate": "cap"}}), 200 / 30),
    "a phase": (least_cap({}, phases=in_phases({"limits": {"feed": {"max": 5}}}, {"limits": CAPPED})), 150 / 20),
    "a phase's end": (least_cap({"feed": {"min": 0, "max": 8}}, phases=in_phases({"end": {"dosed": "cap"}}, {})), 40),
    "an end": (least_cap({}, end={"dosed": 200, "T": {"max": "cap"}}), 20 + 100 * (1 - math.exp(-1)) * math.exp(-2)),
}


@pytest.mark.parametrize("name", CASES)
def test_what_names_a_free_parameter_moves_with_it(name):
    data, right = CASES[name]
    assert solved(data)["free"]["cap"] == approx(right, rel=3e-4)


def test_the_report_has_the_limit_where_the_optimum_put_it():
    result = polympc.load(least_cap({"T": {"max": "cap"}}, sweep={"dosed": [100]})).optimize()
    (limit,) = (own for own in result.summary["conditions"] if own["name"] == "T")
    assert (limit["bound"], limit["reached"], limit["gain"]) == approx((45.924, 45.924, 1), rel=1e-3)
    half = result.summary["sweep"][0]["free"]["cap"] - 20  # the full feed up to the cap, and then what holds it
    rise = -10 * math.log(1 - half / 100)
    assert 20 * rise + half / 5 * (30 - rise) == approx(100, rel=1e-3)
    (panel,) = (axes for axes in result.plot().axes if axes.get_ylabel() == "T")
    assert [line.get_ydata()[0] for line in panel.lines if line.get_gid() == " limit"] == approx([45.924], rel=1e-3)


def test_a_cap_that_cannot_be_high_enough_is_infeasible():
    summary = polympc.load(least_cap({"T": {"max": "cap"}}, span=(20, 40))).optimize().summary
    assert summary["status"] == "infeasible" and summary["final"]["T"] == approx(40, abs=0.01)


def test_a_run_keeps_the_limits_that_the_optimum_chose():
    phases = in_phases({"limits": {"feed": {"max": 5}}}, {"limits": CAPPED, "end": {"T": {"min": "cap"}}})
    loop = {
        "sample_time": 1,
        "setpoint": {"dosed": "trajectory"},
        "controllers": {"open_loop": {"inputs": {"feed": 20}}},
    }
    summary = polympc.load(least_cap({}, phases=phases, more=loop)).run().summary
    assert summary["target"]["T"]["min"] == approx(7.5, rel=1e-3)
    assert summary["controllers"]["open_loop"]["final"]["feed"] == approx(7.5, rel=1e-3)


def test_a_limit_follows_the_parameter_that_is_a_free_initial_state():
    """The batch shrinks as it reacts. Only a small charge is used up as fast as that concentrates it."""
    changes = [
        "limits.I={max: I0}",
        "trajectory={maximize: conversion, free: {I: {max: 0.2}}, steer: T, shape: constant}",
    ]
    changes += ["duration=10 min", "limits.T={min: 60 degC, max: 60 degC}"]
    summary = polympc.load("mma_minimum_time", overrides=changes).optimize().summary
    assert summary["final"]["I"] == approx(summary["free"]["I"], rel=1e-4) and summary["free"]["I"] < 0.01


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (least_cap({"feed": {"rate": "cap"}}, span=()), "needs a max"),
        (least_cap({}, end={"T": "cap"}, sweep={"T": [30]}), "moves with a free value"),
        (least_cap({}, end={"T": "cab"}), "no parameter named 'cab'"),
    ],
)
def test_what_cannot_be_tied_is_refused(data, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(data)
