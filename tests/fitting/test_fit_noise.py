"""Relative noise and censored readings, against SciPy's weighted least squares and a likelihood written out."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import polympc
from fitting.test_fitting import empty_folder, experiment, fitted, log, noisy, values  # noqa: F401 (a fixture)

TIMES = np.arange(1, 29.0, 3)
CLEAN = np.exp(-0.3 * TIMES)


def fit(data, unit=None, start=1, **keys):
    source = experiment("decay", [start], [0.2], "x", data, **keys)
    source["reactor"]["units"] = {"x": unit} if unit else {}
    return polympc.load(source).fit().summary


def weighted(readings, deviations, model=lambda t, k: np.exp(-k * t)):
    (k,), ((variance,),) = optimize.curve_fit(model, TIMES, readings, [0.3], deviations, absolute_sigma=True)
    return approx([k, variance**0.5], rel=1e-3)


def k_of(summary):
    return [summary["parameters"]["k"][key] for key in ("value", "std_error")]


@pytest.mark.parametrize(("unit", "scale"), [(None, 1), ("-", 1), ("mol/L", 1e-3), ("%", 100), ("degC", 80)])
def test_a_percentage_is_relative_to_each_reading(unit, scale):
    readings = CLEAN * noisy(np.ones(10), 0.05)
    found = fit(log(time=TIMES, x=scale * readings), unit, scale, noise={"x": "5 %"})
    assert k_of(found) == weighted(readings, 0.05 * readings) and not found["warnings"]


def test_a_percentage_is_of_the_reading_as_the_file_has_it():
    celsius = noisy(400 * np.exp(-0.01 * TIMES), 0.3) - 273.15
    found = fit(log(time=TIMES, **{"x [degC]": celsius}), "K", 400, noise={"x": "1 %"})
    assert k_of(found) == weighted(celsius, 0.01 * celsius, lambda t, k: 400 * np.exp(-k * t) - 273.15)


def test_an_output_in_percent_keeps_a_noise_that_is_plainly_in_points():
    readings = noisy(100 * CLEAN, 0.5)
    found = fit(log(time=TIMES, x=readings), "%", 100, noise={"x": "0.5 %"})
    assert k_of(found) == weighted(readings / 100, np.full(10, 0.005)) and "its own unit" in found["notes"][0]


def test_readings_of_zero_do_not_take_over():
    readings = (CLEAN * noisy(np.ones(10), 0.05)).round(2)
    assert not readings[-3:].any()
    assert k_of(fit(log(time=TIMES, x=readings), noise={"x": "5 %"}))[0] == approx(0.3, rel=0.03)


def written(cells, times=TIMES, delimiter=","):
    Path("log.csv").write_text(
        "".join(f"{t}{delimiter}{cell}\n" for t, cell in [("time", "x"), *zip(times, cells, strict=False)])
    )
    return "log.csv"


@pytest.mark.parametrize(
    ("cell", "delimiter"),
    [("<0.01", ","), ("< 0,01", ";"), ("< 0.01", " "), ("≤1e-2", "\t")]
    + [(word, ",") for word in ("n.d.", "ND", "N/D", "<LOD", "< LOQ", "BDL", "not detected", "below detection limit")],
)
def test_the_spellings_of_a_detection_limit(cell, delimiter):
    found = fit(written([0.741, 0.301, 0.122, 0.0498, cell, cell], [1, 4, 7, 10, 16, 22], delimiter))
    assert k_of(found)[0] == approx(0.3, abs=5e-4) and found["rmse"]["x"] < 1e-3


@pytest.mark.parametrize("stated", [{}, {"noise": {"x": 0.05}}])
def test_the_estimates_are_those_of_the_censored_likelihood(stated):
    times = np.linspace(0.2, 12, 60)
    readings = noisy(np.exp(-0.3 * times), 0.05)
    low, high = readings < 0.2, readings > 0.7

    def deviance(z):
        model, s = z[0] * np.exp(-z[1] * times), 0.05 if stated else np.exp(z[2])
        terms = stats.norm.logcdf(0.2, model, s), stats.norm.logsf(0.7, model, s)
        return -np.select([low, high], terms, stats.norm.logpdf(readings, model, s)).sum()

    best = optimize.minimize(deviance, [1, 0.3, -3], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    found = fit(
        written(np.select([low, high], ["<0.2", ">0.7"], readings.astype(str)), times), estimate=["x", "k"], **stated
    )
    assert values(found) == approx(best[:2], rel=1e-3)
    steps = 1e-4 * np.eye(3)[: 3 - bool(stated)]
    hessian = [
        [deviance(best + a + b) - deviance(best + a) - deviance(best + b) + deviance(best) for a in steps]
        for b in steps
    ]
    assert values(found, "std_error") == approx(np.sqrt(1e-8 * np.diag(np.linalg.inv(hessian)))[:2], rel=0.12)


def test_a_stated_limit_counts():
    def limited(limit):
        source = experiment("decay", [1], [0.2], "x", written([0.741, "n.d."], [1, 4]), noise={"x": 0.01})
        source["fit"]["outputs"] = {"x": {"column": "x", "detection_limit": limit}}
        return polympc.load(source).fit().summary

    free, bound = (limited(own) for own in (0.5, 0.2))
    assert k_of(free)[0] == approx(0.3, abs=1e-3) and k_of(bound)[0] > 0.35


def test_nd_among_large_readings_is_not_determined():
    found = fit(written([f"{value:.4f}" if i != 1 else "n.d." for i, value in enumerate(CLEAN[:7])]))
    assert k_of(found)[0] == approx(0.3, abs=1e-3) and "are blanks" in found["notes"][-1]


def test_an_input_cannot_be_censored():
    Path("log.csv").write_text("time,x,u\n0,0,1\n1,1,<1\n2,1,1\n")
    with pytest.raises(polympc.InputError, match="'<1' is not a number"):
        fitted("lag", [0, 0], [1, 1], "x")
