"""The controller in a user's own loop."""

import numpy as np
import pytest
from cases import between, drive_lag, lag
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc

CONTROLLERS = {
    "pid": {},
    "dmc": {},
    "relinearized": {"type": "dmc", "models": "relinearize"},
    "nmpc": {},
    "sqp": {"type": "nmpc", "solver": "sqp"},
    "bare": {"type": "nmpc", "estimator": "none"},
    "ipopt": {"type": "nmpc", "solver": "ipopt", "horizon": 5},
}


@pytest.fixture(scope="module")
def experiment():
    return polympc.load(lag(limits={"u": between(-1, 2) | {"rate": 1}, "square": {"max": 9}}, controllers=CONTROLLERS))


@pytest.mark.parametrize("label", CONTROLLERS)
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e300])
def test_a_bad_reading_is_flagged_and_passes(experiment, label, fault):
    states, moves, ok = drive_lag(experiment.controller(label), 60, read=lambda k, x: fault if k in (0, 7, 8) else x)
    assert np.flatnonzero(ok == 0).tolist() == [0, 7, 8]
    assert np.isfinite(moves).all()
    assert states[-1] == approx(1, abs=1e-3)


@pytest.mark.parametrize("label", ["pid", "dmc", "nmpc"])
def test_no_reading_gives_an_unsafe_move(experiment, label):
    controller, last = experiment.controller(label), [0.0]

    @given(st.lists(st.floats() | st.floats(-1e4, 1e4), min_size=1, max_size=10))
    def check(readings):
        for reading in readings:
            (u,) = controller.step(0.0, [reading])
            assert -1 <= u <= 2 and abs(u - last[0]) <= 0.5 + 1e-12
            last[0] = u

    check()
    states, _, ok = drive_lag(controller, 200)
    assert ok[-20:].all() and states[-1] == approx(1, abs=1e-3)


@pytest.mark.parametrize("label", ["pid", "dmc", "nmpc"])
@pytest.mark.parametrize("spike", [0.0, 500.0, 5000.0])
def test_the_batch_recovers_from_a_spike(label, spike, monkeypatch):
    from polympc.loop.plant import Plant

    spiked = np.where(np.arange(241)[:, None] == 100, spike - 337, 0.0)
    monkeypatch.setattr(Plant, "noise_sequence", lambda *_: spiked)
    result = polympc.load("mma_tracking", overrides=["duration=40 min", f"controllers={{{label}: {{}}}}"]).run()
    assert result.summary["controllers"][label]["final"]["T"] == approx(348.15, abs=0.1)


@pytest.mark.parametrize("label", ["pid", "dmc", "nmpc"])
def test_a_new_setpoint_holds_from_then_on_and_only_for_that_controller(experiment, label):
    changed, other = experiment.controller(label), experiment.controller(label)
    changed.step(0, [0], setpoint={"x": 2})
    assert (drive_lag(changed, 80)[0][-1], drive_lag(other, 80)[0][-1]) == approx((2, 1), abs=1e-3)


def test_names_and_mistakes(experiment):
    controller = experiment.controller("nmpc")
    assert (controller.measured, controller.inputs, controller.ok) == (("x",), ("u",), True)
    with pytest.raises(polympc.InputError, match="a reading for each of: x"):
        controller.step(0, [1, 2])
    with pytest.raises(polympc.InputError, match="'X' has no setpoint"):
        controller.step(0, [1], setpoint={"X": 1})
    with pytest.raises(polympc.InputError, match="Did you mean 'nmpc'"):
        experiment.controller("mpc")
