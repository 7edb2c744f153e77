"""The adaptive filter: less noise where the model is right, at little cost where it is wrong."""

from pathlib import Path

import numpy as np
import pytest
from cases import CASES, lag, summaries
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import polympc

CONFIGS = Path(__file__).parents[2] / "configs"
QUICK = {"type": "nmpc", "horizon": 15, "weights": 1, "move_weights": 0.1}


def error(found):
    (errors,) = found["errors"].values()
    return errors["mean_abs"]


@pytest.mark.parametrize(
    ("experiment", "noise"),
    [
        (CONFIGS / "mma_tracking.yaml", "{T: 0.1 K}"),
        (CONFIGS / "styrene_isothermal.yaml", "{T: 0.02 K}"),
        (CASES["exothermic"], "{T: 0.1}"),
        (CASES["lag"], "{x: 0.05}"),
    ],
    ids=["mma", "styrene", "exothermic", "lag"],
)
def test_with_only_noise_nmpc_is_no_worse_than_dmc(experiment, noise):
    found = summaries(experiment, "controllers={dmc: {}, nmpc: {}}", f"plant={{noise: {noise}}}", "seed=7")
    assert error(found["nmpc"]) < error(found["dmc"])


@pytest.mark.parametrize("kind", ["ekf", "mhe"])
def test_a_load_after_a_quiet_spell_is_rejected_as_quickly(kind):
    laws = {str(n): QUICK | {"estimator": {"type": kind, "response_time": 2, "smoothing": n}} for n in (1, 3)}
    plant = {"noise": {"x": 0.005}, "disturbances": [{"at": 100, "set": {"load": 0.5}}]}
    traces = polympc.load(lag(duration=150, plant=plant, controllers=laws)).run()._run.traces
    fixed, adaptive = (abs(trace.values[:, 0] - 1) for trace in traces.values())
    assert adaptive[100:200].mean() < 0.85 * fixed[100:200].mean()
    assert adaptive[200:].max() <= fixed[200:].max() and adaptive[200:].mean() <= fixed[200:].mean()


def watchers(delay=0, **estimators):
    stated = {"response_time": 2, "estimate": {"x": {"uncertainty": 1}}}  # so that the delay changes no default
    laws = {label: {"type": "open_loop", "estimator": stated | more} for label, more in estimators.items()}
    return polympc.load(lag(setpoint={}, measure={"x": {"delay": delay / 2}}, controllers=laws))


def estimates(experiment, label, readings):
    """The state and its offset after each reading, with the input at rest."""
    estimator, rows = experiment.controller(label).estimator, []
    for k, reading in enumerate(readings):
        assert estimator.update(k / 2, np.array([reading]), np.zeros(1), 0.5, np.zeros(3)) is None
        rows.append(np.r_[estimator.state, estimator.offset])
    return np.array(rows)


def test_the_estimate_is_the_same_for_ekf_and_mhe_in_any_scale_and_for_late_readings():
    kinds = {"ekf": {"smoothing": 3}, "mhe": {"type": "mhe", "horizon": 4, "smoothing": 3}}
    prompt, late = watchers(**kinds), watchers(3, **kinds)

    @settings(max_examples=6)
    @given(st.integers(0, 999), st.sampled_from([1e-4, 1, 30]), st.sampled_from([0, 0.3]))
    def check(seed, scale, missing):
        random = np.random.default_rng(seed)
        readings = random.normal(0, 0.01, 90) + 0.1 * (np.arange(90) > 70)
        readings[1:][random.random(89) < missing] = np.nan
        expected = estimates(prompt, "ekf", readings)
        assert estimates(prompt, "ekf", scale * readings) / scale == approx(expected, abs=1e-7)
        assert estimates(prompt, "mhe", readings) == approx(expected, abs=1e-7)
        # The offset is predicted to stay, so it shows what was made of the readings so far.
        for kind in kinds:
            assert estimates(late, kind, np.r_[[np.nan] * 3, readings])[3:, 1] == approx(expected[:, 1], abs=1e-7)

    check()


def test_only_white_innovations_are_smoothed():
    experiment = watchers(fixed={}, adaptive={"smoothing": 3})
    ramp, noise = 0.01 * np.arange(300), np.random.default_rng(1).normal(0, 0.01, 300)
    assert estimates(experiment, "adaptive", ramp) == approx(estimates(experiment, "fixed", ramp))
    fixed, adaptive = (estimates(experiment, label, noise)[100:, 0].std() for label in ("fixed", "adaptive"))
    assert adaptive < 0.8 * fixed


@pytest.mark.parametrize(
    ("estimator", "recorded"),
    [({}, 3), ({"smoothing": 1}, 1), ({"response_time": 2}, None), ({"estimate": "gain"}, None)],
)
def test_the_default_is_recorded_and_a_stated_filter_stays_fixed(estimator, recorded):
    experiment = lag(plant={"noise": {"x": 0.02}}, controllers={"c": QUICK | {"estimator": estimator}})
    first = summaries(experiment)["c"]
    assert first["settings"]["estimator"].get("smoothing") == recorded
    stated = first["settings"] | {"estimator": first["settings"]["estimator"] | {"smoothing": recorded or 1}}
    for again in summaries(experiment | {"controllers": {"a": first["settings"], "b": stated}}).values():
        assert error(again) == approx(error(first), rel=1e-9)
