"""Fits of experiments with additions, dead times, switches and short doses, on data from closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import curve_fit

import polympc
from fitting.test_fitting import empty_folder, experiment, fitted, log, noisy, values  # noqa: F401 (a fixture)

TIMES = np.arange(0, 101, 10.0)


def decay_since(time, times=TIMES):
    return np.exp(-0.02 * (times - time)) * (times >= time)


@settings(max_examples=6)
@given(st.lists(st.tuples(st.floats(1, 99).filter(lambda t: t % 10), st.floats(0.1, 3)), min_size=1, max_size=3))
def test_additions_at_any_times(doses):
    log(time=TIMES, x=decay_since(0) + sum(amount * decay_since(time) for time, amount in doses))
    data = {"file": "log.csv", "additions": [{"at": time, "add": {"x": amount}} for time, amount in doses]}
    assert values(fitted("decay", [1], [0.05], "x", data)) == approx([0.02], rel=1e-5)


def test_an_addition_may_set_a_state():
    log(time=TIMES, x=np.where(TIMES < 35, decay_since(0), 2 * decay_since(35)))
    data = {"file": "log.csv", "additions": [{"at": 35, "set": {"x": 2}}]}
    assert values(fitted("decay", [1], [0.05], "x", data)) == approx([0.02], rel=1e-5)


def delayed_steps(deviation=0.0):
    times = np.arange(0, 120.0)
    steps = (10, 1), (60, -0.5)
    x = sum(2 * size * (1 - np.exp(-(times - at - 7.3).clip(0) / 12)) for at, size in steps)
    return log(time=times, x=noisy(x, deviation), u=sum(size * (times >= at) for at, size in steps))


def test_a_given_dead_time():
    found = fitted("lag", [0, 0], [1, 5], "x", delayed_steps(), dead_time={"u": 7.3})
    assert values(found) == approx([2, 12], rel=1e-5)


def test_an_estimated_dead_time_has_scipys_value_and_error():
    def response(t, gain, tau, delay):
        return sum(gain * size * (1 - np.exp(-(t - at - delay).clip(0) / tau)) for at, size in ((10, 1), (60, -0.5)))

    found = fitted("lag", [0, 0], [1, 5], "x", delayed_steps(0.02), dead_time={"u": {"start": 2, "max": 30}})
    best, covariance = curve_fit(response, *np.loadtxt("log.csv", delimiter=",", skiprows=1).T[:2], [2, 12, 7.3])
    assert list(found["parameters"]) == ["gain", "tau", "dead_time.u"]
    assert values(found) == approx(best, rel=1e-3)
    assert values(found, "std_error") == approx(np.sqrt(covariance.diagonal()), rel=0.03)


def test_an_induction_time_acts_through_a_switch():
    times = np.arange(0, 60, 2.0)
    log(time=times, x=np.exp(-0.1 * (times - 13).clip(0)))
    assert values(fitted("onset", [1, 0], [0.05, 8], "x")) == approx([0.1, 13], rel=1e-4)


def test_a_dose_between_two_readings_is_not_stepped_over():
    dose = 2 / 0.02 * (decay_since(33.5) - decay_since(33))
    log(time=TIMES, x=decay_since(0) + dose)
    assert values(fitted("short_dose", [1, 0], [0.05], "x")) == approx([0.02], rel=1e-4)


@pytest.mark.parametrize(
    ("block", "remedy"),
    [
        ({"plant": {"disturbances": [{"at": 35, "set": {"x": 2}}]}}, "`additions`"),
        ({"plant": {"parameters": {"k": 1}}}, "under `reactor`"),
        ({"limits": {"x": {"max": 1}}}, "`fit.estimate`"),
    ],
)
def test_a_block_that_the_fit_ignores_draws_a_warning(block, remedy):
    data = experiment("decay", [1], [0.05], "x", log(time=TIMES, x=decay_since(0)))
    assert any("ignores" in own and remedy in own for own in polympc.load(data | block).fit().summary["warnings"])
