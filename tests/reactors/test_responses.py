"""Plants that are stated by their step responses, against SciPy's transfer functions and a real step test."""

import numpy as np
import pytest
from cases import columns, summaries
from fitting.test_fitting import DATA, empty_folder, log, measured  # noqa: F401 (a fixture)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import signal
from scipy.optimize import curve_fit

import polympc


def step_response(times, gain, lags=(), dead_time=0.0, integrating=False):
    denominator = np.poly1d([1, 0] if integrating else [1])
    for lag in lags:
        denominator *= np.poly1d([lag, 1])
    system = signal.lti([gain], denominator.coeffs)
    return np.array([system.step(T=[0, t - dead_time])[1][-1] if t > dead_time else 0 for t in times])


@settings(max_examples=8)
@given(
    st.fixed_dictionaries(
        {
            "gain": st.sampled_from([-3, 0.7]),
            "lags": st.lists(st.sampled_from([0.05, 2, 30]), min_size=1, max_size=3),
            "dead_time": st.floats(0, 6),
            "integrating": st.booleans(),
        }
    )
)
def test_a_step_gives_the_transfer_functions_response(response):
    experiment = {
        "reactor": {"responses": {"T": {"Q": response}}, "initial": {"T": 21, "Q": 10}},
        "duration": 24,
        "sample_time": 1.5,
        "controllers": {"open_loop": {"inputs": {"Q": 12}}},
    }
    run, _ = columns(experiment, "open_loop", None)
    assert list(run) == ["time", "Q", "T", "T measured", "fallback [-]"]
    assert run["T"] == approx(21 + 2 * step_response(run["time"], **response), abs=1e-6)


PAIRS = {
    "top": {"a": {"gain": 2, "lags": [10], "dead_time": 2.5}, "b": {"gain": -0.5, "lags": [20], "dead_time": 6}},
    "bottom": {"b": {"gain": 1.5, "lags": [15, 4], "dead_time": 1}},
}


def test_a_log_gives_the_responses_back_and_the_written_file_runs(tmp_path):
    times, steps = np.arange(0, 240.0, 2), {"a": ((10, 1), (150, -1)), "b": ((80, 2),)}
    outputs = {
        output: 50 + sum(size * step_response(times - at, **own) for u, own in row.items() for at, size in steps[u])
        for output, row in PAIRS.items()
    }
    log(time=times, **outputs, **{u: sum(size * (times >= at) for at, size in own) for u, own in steps.items()})
    guesses = {
        output: {u: {"gain": 1, "lags": [8, 2][: len(own["lags"])], "dead_time": 3} for u, own in row.items()}
        for output, row in PAIRS.items()
    }
    experiment = {
        "reactor": {"responses": guesses, "initial": {"top": 50, "bottom": 50, "a": 0, "b": 0}},
        "fit": {"data": "log.csv", "outputs": dict.fromkeys(PAIRS), "inputs": dict.fromkeys(steps)},
        "duration": 120,
        "sample_time": 2,
        "setpoint": {"top": 51, "bottom": 49},
        "controllers": {"dmc": {"horizon": 30, "weights": 1, "move_weights": 1}},
    }
    result = polympc.load(experiment).fit()
    found = {name: own["value"] for name, own in result.summary["parameters"].items()}
    assert [found[f"top.b.{key}"] for key in ("gain", "lag1", "dead_time")] == approx([-0.5, 20, 6], rel=1e-3)
    assert sorted(found[f"bottom.b.lag{i}"] for i in (1, 2)) == approx([4, 15], rel=1e-3)
    result.save(tmp_path / "fitted")
    final = summaries(tmp_path / "fitted" / "experiment.yaml")["dmc"]["final"]
    assert (final["a"], final["b"]) == approx((1 / 3, -2 / 3), rel=1e-2)


@measured
def test_a_real_step_test_gives_scipys_fit():
    def response(t, gain, lag, dead_time, rest):
        return rest + size * gain * (1 - np.exp(-(t - dead_time).clip(0) / lag))

    times, T, _, Q = np.loadtxt(DATA / "tclab_single_step.csv", delimiter=",", skiprows=1).T[3:]
    start, size = T[0], Q.max()
    experiment = {
        "reactor": {"responses": {"T1": {"Q1": {"gain": 1, "lags": [50]}}}, "initial": {"T1": start, "Q1": 0}},
        "fit": {"data": str(DATA / "tclab_single_step.csv"), "outputs": {"T1": None}, "inputs": {"Q1": None}},
    }
    found = polympc.load(experiment).fit().summary["parameters"]
    # Each row that the dead time passes is a kink, at which SciPy may stop.
    fits = (curve_fit(response, times, T, [1, 100, guess, start])[0] for guess in np.arange(10.5, 25))
    expected = min(fits, key=lambda own: np.linalg.norm(response(times, *own) - T))
    assert [own["value"] for own in found.values()] == approx(expected, rel=1e-3)


@pytest.mark.parametrize("label", ["pid", "gmv", "deadbeat", "imc", "gmc", "dmc", "nmpc"])
def test_every_controller_holds_a_plant_whose_gain_is_off(label):
    experiment = {
        "reactor": {"responses": {"T": {"Q": PAIRS["top"]["a"]}}, "initial": {"T": 21, "Q": 0}},
        "duration": 150,
        "sample_time": 2,
        "setpoint": {"T": 30},
        "limits": {"Q": {"min": 0, "max": 10}},
        "plant": {"parameters": {"T.Q.gain": "-10 %"}},
        "controllers": {label: {}},
    }
    found = summaries(experiment)[label]
    assert (found["status"], found["warnings"]) == ("ok", [])
    assert (found["final"]["T"], found["final"]["Q"]) == approx((30, 5), rel=1e-3)
