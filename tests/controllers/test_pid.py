import control
import numpy as np
import pytest
from cases import CASES, between, columns, drive_lag, lag, summaries
from pytest import approx

import polympc


@pytest.mark.parametrize("kind", ["pid", "imc"])
def test_no_loop_is_given_up_to_spare_another(kind):
    """Feeding upsets T, so the summed error is least if the feed stays shut."""
    errors = summaries("semibatch_tracking", f"controllers={{{kind}: {{}}}}")[kind]["errors"]
    assert errors["fed"]["mean_abs"] < 0.1 * 12000 and errors["T"]["mean_abs"] < 1


def test_the_law_against_python_control():
    tuning = {"gain": 1.5, "integral_time": 3, "derivative_time": 0.8, "filter_time": 0.3, "setpoint_weight": 0.7}
    states, _, _ = drive_lag(polympc.load(lag(controllers={"pid": tuning})).controller("pid"), 40)

    z = control.tf([1, 0], [1], 0.5)
    s, plant = (1 - 1 / z) / 0.5, control.c2d(control.tf(2, [5, 1]), 0.5)
    on_setpoint, on_output = 1.5 * (0.7 + 1 / (3 * s)), 1.5 * (1 + 1 / (3 * s) + 0.8 * s / (1 + 0.3 * s))
    response = control.step_response(on_setpoint * control.feedback(plant, on_output), 0.5 * np.arange(41))
    assert states == approx(response.outputs[1:], abs=1e-7)


def test_the_start_is_bumpless():
    experiment = lag()
    experiment["reactor"]["initial"] = {"x": 1, "u": 0.5}
    assert drive_lag(polympc.load(experiment).controller("pid"), 5, x=1.0)[1] == approx([0.5] * 5)


def test_the_integral_does_not_wind_up(tmp_path):
    unreachable = {"x": [[0, 10], [100, 10], [100, 1]]}
    experiment = lag(duration=130, setpoint=unreachable, limits={"u": between(0, 1)}, controllers={"pid": {}})
    table, found = columns(experiment, "pid", tmp_path)
    assert table["u"][199:201].tolist() == [1, 0]
    assert found["final"]["x"] == approx(1, abs=1e-3)


def test_pairing_and_sign_come_from_the_model():
    pid = {"controllers": {"pid": {}}}
    assert summaries(CASES["four_tanks"] | pid)["pid"]["settings"]["pairing"] == {"h1": "b", "h2": "a"}
    assert summaries(CASES["radicals"] | pid)["pid"]["settings"]["effect"] == {"P": "lowers"}


@pytest.mark.parametrize("gain", [1, -1])
def test_a_given_gain_needs_no_sign(gain):
    found = summaries(lag(controllers={"pid": {"gain": gain}}), "reactor.parameters.gain=-2")["pid"]
    assert found["final"]["x"] == approx(1, abs=1e-3)
    assert (found["settings"]["gain"], found["settings"]["derivative_time"]) == ({"x": 1}, {"x": 0})


def test_proportional_control_leaves_the_textbook_offset():
    found = summaries(lag(controllers={"pid": {"gain": 2, "integral_time": "off"}}))["pid"]
    assert found["final"]["x"] == approx(4 / 5, abs=1e-6)


def test_the_default_matches_a_high_gain_pi_and_survives_the_delay_that_topples_it():
    both = "controllers={pid: {}, high: {type: pid, gain: 0.4, integral_time: 600 s}}"
    nominal, delayed = (summaries("mma_paper_dmc", both, f"plant.delay={delay} s") for delay in (0, 20))
    assert nominal["pid"]["errors"]["T"]["mean_abs"] <= nominal["high"]["errors"]["T"]["mean_abs"]
    assert delayed["pid"]["errors"]["T"]["mean_abs"] < 0.15
    assert delayed["high"]["errors"]["T"]["mean_abs"] == approx(2.1, rel=0.1)
