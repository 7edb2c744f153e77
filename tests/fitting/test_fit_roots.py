"""Fits through an equivalence point, and through doses that `floor` times, against closed forms."""

import casadi as ca
import numpy as np
from numerics.test_roots import _done, _model, caustic
from pytest import approx

import polympc
from fitting.test_fitting import empty_folder, log, values  # noqa: F401 (a fixture)


def fitted(model, initial, output, estimate):
    fit = {"data": "log.csv", "outputs": {output: output}, "estimate": estimate}
    return values(polympc.load({"reactor": {"model": model, "initial": initial}, "fit": fit}).fit().summary)


def test_a_titration_gives_its_start_back():
    times = np.arange(1, 16.0)
    log(time=times, ester=np.exp(-0.01 * (times - 5).clip(0) ** 2))
    initial = {"excess": -0.013, "ester": 1, "H": 1e-12, "acid": 0.003}
    assert fitted(caustic(), initial, "ester", ["excess", "acid"]) == approx([-0.01, 0.002], rel=1e-4)


def test_no_short_dose_is_stepped_over():
    model, (A, t, k) = _model("A t", "k")
    model = _done(model, A=ca.if_else(t - 10 * ca.floor(t / 10) > 9.8, 5, 0) - k * A, t=ca.SX(1))
    times, ends = np.array([12, 25, 38, 55, 72, 88, 104.0]), np.arange(10, 101, 10)
    since = times[:, None] - ends
    doses = 5 / 0.02 * (1 - np.exp(-0.02 * 0.2)) * np.exp(-0.02 * since) * (since > 0)
    log(time=times, A=np.exp(-0.02 * times) + doses.sum(1))
    assert fitted(model, {"A": 1, "t": 0, "k": 0.1}, "A", ["k"]) == approx([0.02], rel=1e-5)
