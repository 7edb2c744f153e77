"""A step test rests where its log shows, whatever the file's `initial` says."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import polympc
from fitting.test_fitting import empty_folder, log, noisy, values  # noqa: F401 (a fixture)

TIMES = np.arange(0, 601.0, 5)
GUESS = {"gain": 1, "lags": [50], "dead_time": 5}


def response(since, gain=0.8, lag=90, dead_time=12):
    return gain * (1 - np.exp(-(since - dead_time).clip(0) / lag))


def stepped(name="log.csv", T=55, Q=40, noise=0.0):
    return log(name, time=TIMES, Q=Q + 10 * (TIMES >= 100), T=noisy(T + 10 * response(TIMES - 100), noise))


def fit(data, responses=None, initial=None, **keys):
    responses = responses or {"T": {"Q": GUESS}}
    columns = {
        "outputs": dict.fromkeys(responses),
        "inputs": {name: None for own in responses.values() for name in own},
    }
    reactor = {"responses": responses, "initial": {"T": 54, "Q": 40} if initial is None else initial}
    return polympc.load({"reactor": reactor, "fit": {"data": data, **columns, **keys}}).fit()


@pytest.mark.parametrize("initial", [{"T": 54, "Q": 40}, {"T": 20, "Q": 0}, {}])
def test_estimates_and_errors_are_scipys_with_the_rest_free(initial):
    result = fit(stepped(noise=0.05), initial=initial)
    T = np.loadtxt("log.csv", delimiter=",", skiprows=1)[:, 2]
    best, covariance = curve_fit(lambda t, *z: z[3] + 10 * response(t - 100, *z[:3]), TIMES, T, [0.8, 90, 12, 55])
    assert values(result.summary) == approx(best, rel=1e-3) and not result.summary["warnings"]
    assert values(result.summary, "std_error") == approx(np.sqrt(np.diag(covariance)), rel=1e-2)
    assert result.reactor["initial"] == approx({"T": best[3], "Q": 40})


def test_each_log_has_its_own_operating_point_and_the_written_file_fits_alike(tmp_path):
    result = fit([stepped("a.csv"), stepped("b.csv", 70, 62)], validation=stepped("c.csv", 30, 5))
    assert values(result.summary) == approx([0.8, 90, 12, 55, 70], rel=1e-4)
    assert result.summary["validation"]["rmse"]["T"] < 1e-3
    assert result.reactor["initial"] == approx({"T": 55, "Q": 40})
    result.save(tmp_path / "out")
    assert values(polympc.load("out/experiment.yaml").fit().summary) == approx(values(result.summary))


def test_an_output_of_another_log_is_written_at_the_first_ones_inputs():
    other = log("b.csv", time=TIMES, Q=60 + 10 * (TIMES >= 100), P=7 + 10 * response(TIMES - 100, 0.1))
    result = fit([stepped(), other], {"T": {"Q": GUESS}, "P": {"Q": GUESS}})
    assert result.reactor["initial"] == approx({"T": 55, "Q": 40, "P": 7 - 0.1 * 20}, rel=1e-4)


@pytest.mark.parametrize("later", [0, -20])
def test_a_log_may_begin_with_its_step(later):
    T = 55 + 10 * response(TIMES) + later * response(TIMES - 300)
    result = fit(log(time=TIMES, Q=50 + later * (TIMES >= 300), T=T))
    assert values(result.summary) == approx([0.8, 90, 12, 55], rel=1e-4) and result.reactor["initial"]["Q"] == 40


@pytest.mark.parametrize("balance", [40, 37])
def test_an_integrating_output_shows_the_input_that_balances_it(balance):
    level = 2 + 0.01 * ((40 - balance) * TIMES + 10 * (TIMES - 112).clip(0))
    data = log(time=TIMES, Q=40 + 10 * (TIMES >= 100), T=level)
    result = fit(data, {"T": {"Q": {"gain": 0.1, "integrating": True, "dead_time": 5}}}, {"T": 0, "Q": 0})
    assert values(result.summary) == approx([0.01, 12, 2, balance], rel=1e-4)
    assert result.reactor["initial"] == approx({"T": 2, "Q": balance}, rel=1e-4)


def test_what_a_run_states_is_known():
    result = fit({"file": stepped(), "initial": {"T": 55}})
    assert values(result.summary) == approx([0.8, 90, 12], rel=1e-4) and result.reactor["initial"]["T"] == 55
