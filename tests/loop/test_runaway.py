"""A plant is said to run away only if it does. Any other failure has its own cause, or is overcome."""

import casadi as ca
import numpy as np
import pytest
from cases import lag, summaries
from pytest import approx

from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from models import _done, _model


def outcome(rate, start, duration=10, sample_time=2, **more):
    model, (x, y, u) = _model("x y", "u")
    rates = rate(x, y)
    model = _done(model, **dict(zip("xy", rates if isinstance(rates, tuple) else (rates, 1 + u), strict=True)))
    reactor = {"model": model, "initial": {"x": start, "y": 0, "u": 0}}
    experiment = {"reactor": reactor, "duration": duration, "sample_time": sample_time}
    return summaries(experiment | {"controllers": {"open_loop": {}}} | more)["open_loop"]


@pytest.mark.parametrize(
    ("rate", "start", "end"),
    [
        (lambda x, t: 6 * x * (1 - x / 1e14), 1, 1e14),
        (lambda x, t: 10 * x * (1 - x), 1e-25, 1),
        (lambda x, t: 1e18 * t**2, 0, 1e21 / 3),
        (lambda x, t: t**3, 1e-20, 2500),
        pytest.param(lambda x, t: ca.if_else(x < 1, 2, -1), 0, 1, marks=pytest.mark.slow),
        (lambda x, t: -1e12 * (x - ca.cos(t)), 0, np.cos(10)),
    ],
    ids=["cells", "seed", "particles", "moment", "thermostat", "stiff"],
)
def test_these_plants_do_not_run_away(rate, start, end):
    found = outcome(rate, start)
    assert (found["status"], found["final"]["x"]) == ("ok", approx(end, rel=1e-5))


@pytest.mark.slow
def test_a_sample_of_many_periods_is_taken_in_parts():
    found = outcome(lambda x, y: (-1000 * y, 1000 * x), 1, 2, 2)
    assert (found["status"], found["final"]["x"]) == ("ok", approx(np.cos(2000), abs=1e-4))


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        (lambda x, t: ca.sqrt(2.5 - t), "x takes the root of a negative number"),
        (lambda x, t: ca.log(2.5 - t), "x takes the logarithm"),
        (lambda x, t: (2.5 - t) ** 0.7, "x takes a fractional power"),
        (lambda x, t: 1 / (2.5 - t), "x divides by zero"),
        (lambda x, t: -0.2 / x, "x divides by zero"),
    ],
)
def test_a_formula_without_a_value_is_named(rate, cause):
    assert f"could not be simulated after t = 2.0: the equation of {cause}" in outcome(rate, 1)["status"]


@pytest.mark.parametrize("rate", [lambda x, t: x**2, lambda x, t: ca.exp(x), lambda x, t: 5 * x, lambda x, t: 900 * x])
def test_these_plants_do(rate):
    status = outcome(rate, 0.7)["status"]
    assert status.startswith("the plant ran away") and status.endswith("x grew without bound")


def test_a_plant_that_settles_far_off_has_not_run_away():
    experiment = lag(controllers={"open_loop": {}}, plant={"disturbances": [{"at": 5, "set": {"load": 1e4}}]})
    assert summaries(experiment)["open_loop"]["status"].startswith("control was lost: x ended over")
