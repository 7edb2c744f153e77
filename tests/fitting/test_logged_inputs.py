"""A logged ramp is interpolated and a commanded step is held, against SciPy's simulation of what really happened."""

from itertools import pairwise
from pathlib import Path

import fit_models as models
import numpy as np
import pytest
from config.test_data_files import as_signal
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import polympc
from fitting.test_fitting import empty_folder, fitted, log, noisy, values  # noqa: F401 (a fixture)
from polympc.fitting.courses import Course
from polympc.fitting.records import Record

MODEL = """
import casadi
from do_mpc.model import Model


def build(kind):
    m = Model("continuous")
    A, T = m.set_variable("_x", "A"), m.set_variable(kind, "T")
    k0, E = m.set_variable("_p", "k0"), m.set_variable("_p", "E")
    m.set_rhs("A", -k0 * casadi.exp(-E / 8.314 / T) * A)
    m.setup()
    return m
"""
EVEN = np.arange(0, 101.0, 10)
UNEVEN = np.r_[0, np.sort(np.random.default_rng(1).uniform(0, 100, 14)), 100]
LEVELS = np.random.default_rng(2).uniform(320, 380, 11)


def arrhenius(times, course, shown=lambda T: T, kind="_tvp", noise=0.0, source="T", **columns):
    """The estimate of E, which is 75,000, and its standard error."""
    rates = [quad(lambda t: 2e9 * np.exp(-75000 / 8.314 / course(t)), *ends)[0] for ends in pairwise(times)]
    log(time=times, T=shown(np.array(list(map(course, times)))), A=noisy(np.exp(-np.cumsum([0, *rates])), noise))
    Path("model.py").write_text(MODEL)
    reactor = {
        "model": "model.py:build",
        "arguments": [kind],
        "parameters": {"k0": 1e9, "E": 70000},
        "initial": {"A": 1},
    }
    reactor["initial" if kind == "_u" else "parameters"]["T"] = 300
    fit = {"data": "log.csv", "outputs": {"A": "A"}, "inputs": {"T": source}, "estimate": ["k0", "E"]}
    found = polympc.load({"reactor": reactor, "fit": fit}).fit().summary["parameters"]["E"]
    return found["value"], found["std_error"]


@pytest.mark.parametrize("kind", ["_tvp", "_u"])
@pytest.mark.parametrize(
    ("times", "course"),
    [
        (EVEN, lambda t: 300 + t),
        (UNEVEN, lambda t: 300 + t),
        (EVEN, lambda t: min(300 + 1.5 * t, 360)),
        (EVEN, lambda t: 300 + t if t < 40 else 380 if t < 70 else 350),
        (EVEN, lambda t: 330 + 30 * (t >= 30) + 15 * (t >= 70)),
        (EVEN, lambda t: 300 + t // 10 * 10),
        (EVEN, lambda t: LEVELS[int(t // 10)]),
        (EVEN, lambda t: np.interp(t, EVEN, LEVELS)),
    ],
    ids=["ramp", "uneven", "ramp and hold", "ramp and steps", "steps", "staircase", "random levels", "zigzag"],
)
def test_the_activation_energy_comes_back(times, course, kind):
    if course(35) == 335 and course(40) == 380:  # a ramp cannot show where it ends, so the step has a row of its own
        times = np.r_[times[:4], 40 - 1e-9, times[4:]]
    assert arrhenius(times, course, kind=kind)[0] == approx(75000, rel=1e-5)


@pytest.mark.parametrize(
    ("course", "shown"),
    [
        (lambda t: 300 + 0.8 * t, np.round),
        (lambda t: 300 + 0.8 * t, lambda T: noisy(T, 0.1, 3)),
        (lambda t: 300 + 80 * np.exp(-t / 60), lambda T: T.round(1)),
        (lambda t: 345 + 25 * np.sin(t / 12), lambda T: T),
    ],
    ids=["rounded", "noisy", "cooling", "sinusoid"],
)
def test_measured_courses(course, shown):
    value, _ = arrhenius(np.arange(0, 101.0, 2), course, shown)
    assert value == approx(75000, rel=3e-3)


@pytest.mark.parametrize("course", [lambda t: 300 + 80 * np.exp(-t / 40), lambda t: 345 + 25 * np.sin(t / 20)])
def test_a_curve_is_followed_between_rows_that_lie_far_apart(course):
    curved, straight = (arrhenius(EVEN, course, source=own)[0] for own in ("T", {"column": "T", "between": "linear"}))
    assert abs(curved - 75000) < min(150, abs(straight - 75000) / 3)


def test_the_file_may_say_how_an_input_goes():
    held = arrhenius(EVEN, lambda t: 300 + t, source={"column": "T", "between": "held"})
    assert held[0] == approx(72668, rel=1e-3)


@given(st.lists(st.tuples(st.integers(0, 10), st.integers(2, 5)), min_size=1, max_size=9))
def test_levels_that_last_two_rows_are_steps(levels):
    column = np.repeat(*np.transpose(levels)).astype(float)
    record = Record("", np.arange(len(column), dtype=float), {}, {"u": column}, {}, {})
    assert not Course.of(record, "u", 0).slopes.any()


@pytest.mark.parametrize("hold", [1, 2, 3])
def test_a_binary_sequence_is_held_even_if_the_outputs_are_noisy(hold):
    times, inputs = 0.5 * np.arange(60), np.random.default_rng(hold).integers(0, 2, 60 // hold).repeat(hold)
    x = noisy(models.lag.solution([0], [2, 1.5], times, inputs)["x"], 0.1)
    found = fitted("lag", [0, 0], [1, 1], "x", log(time=times, u=inputs, x=x))
    assert not found["notes"] and values(found) == approx([2, 1.5], rel=0.1)


def test_a_ramp_passes_through_a_dead_time():
    def answer(t):
        t = t.clip(0)
        return 0.8 * (t - 20 * (1 - np.exp(-t / 20)))

    times = np.arange(0, 200.0, 5)
    log(time=times, Q=(times - 20).clip(0, 50), T=answer(times - 27) - answer(times - 77))
    reactor = {"responses": {"T": {"Q": {"gain": 1, "lags": [10], "dead_time": 2}}}}
    found = polympc.load({"reactor": reactor, "fit": {"data": "log.csv", "outputs": {"T": "T"}, "inputs": {"Q": "Q"}}})
    assert values(found.fit().summary) == approx([0.8, 20, 7, 0], abs=1e-3)


def test_a_signals_rows_may_be_held(tmp_path):
    log(time=[0, 10, 20], T=[1, 2, 3])
    assert as_signal(tmp_path / "log.csv", "T", between="held")[0].tolist() == [[0, 10, 10, 20, 20], [1, 1, 2, 2, 3]]
