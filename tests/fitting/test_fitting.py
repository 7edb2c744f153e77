"""`polympc fit`, against closed forms, SciPy and published optima."""

import json
from dataclasses import replace
from pathlib import Path

import fit_models as models
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import MODELS
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import curve_fit

import polympc
from polympc.config import yaml
from polympc.fitting.findings import Fit
from polympc.fitting.objective import SumOfSquares
from polympc.fitting.runs import FitRun

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
measured = pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not here")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(name="log.csv", **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return name


def experiment(model, initial, guess, outputs, data="log.csv", **fit):
    own = getattr(models, model)
    reactor = {
        "model": f"{models.__file__}:{model}",
        "initial": dict(zip(own.states + own.inputs, initial, strict=True)),
        "parameters": dict(zip(own.parameters, guess, strict=True)),
    }
    columns = {"outputs": dict.fromkeys(outputs.split()), "inputs": dict.fromkeys(own.inputs)}
    return {"reactor": reactor, "fit": {"data": data, **columns, "estimate": own.parameters} | fit}


def fitted(*arguments, **fit):
    return polympc.load(experiment(*arguments, **fit)).fit().summary


def values(summary, key="value"):
    return [own[key] for own in summary["parameters"].values()]


def noisy(clean, deviation, seed=0):
    return clean + np.random.default_rng(seed).normal(0, deviation, len(clean))


TIMES = np.linspace(0.25, 6, 24)


def test_estimates_errors_and_correlation_are_scipys():
    data = noisy(2 * np.exp(-0.5 * TIMES), 0.02)
    found = fitted("decay", [1], [5], "x", log(time=TIMES, x=data), estimate=["x", "k"])
    best, covariance = curve_fit(lambda t, x, k: x * np.exp(-k * t), TIMES, data, xtol=1e-12)
    errors = np.sqrt(np.diag(covariance))
    assert (found["status"], found["warnings"]) == ("converged", [])
    assert values(found) == approx(best, rel=2e-5) and values(found, "std_error") == approx(errors, rel=1e-3)
    assert found["correlations"]["x"]["k"] == approx(covariance[0, 1] / errors.prod(), rel=1e-3)
    assert found["sse"] == approx(np.sum((data - best[0] * np.exp(-best[1] * TIMES)) ** 2))
    assert found["rmse"]["x"] == approx(np.sqrt(found["sse"] / 24))


@pytest.mark.parametrize("keys", [{}, {"noise": {"x": 0.02}}])
def test_the_intervals_cover_the_truth_95_times_in_100(keys):
    times, truth = TIMES[::3], np.array([2, 0.5])
    clean = truth[0] * np.exp(-truth[1] * times)
    source = experiment("decay", [2], [0.5], "x", log(time=times, x=clean), estimate=["x", "k"], restarts=0, **keys)
    problem, covered = polympc.load(source)._fitting.problem, []
    for seed in range(300):
        record = replace(problem.runs[0].record, outputs={"x": noisy(clean, 0.02, seed)})
        fit = Fit.of(replace(problem, runs=[FitRun(record, problem.reactor, frozenset(), problem.unknowns, ["x"])]))
        covered.append(abs(fit.values - truth) < fit.uncertainty.quantile * fit.uncertainty.errors)
    assert np.mean(covered, axis=0) == approx(0.95, abs=0.03)


OSCILLATOR = [1, 0.5, 3, -0.1, 1]
# For each guess: the iterations on 5 samples, on 20, and growing, with full and with halved steps. None is a failure.
ITERATIONS = {
    (2, 0.6, 2, 0.5, 2): [(7, 4, 6), (7, 4, 6)],
    (1, 0.5, 4, -0.1, 3): [(None, None, None), (7, 5, 6)],
    (1, 0.5, 0, -0.1, 0): [(None, None, 7), (8, 8, 7)],
    (1.1, 0.5, 2.5, 0, 1.2): [(3, 3, 4), (3, 3, 4)],
}


def oscillator(guess, samples, **fit):
    times = 0.2 * np.arange(samples)
    data = log(time=times, x2=models.oscillator.solution(OSCILLATOR[:2], OSCILLATOR[2:], times)["x2"])
    return fitted("oscillator", guess[:2], guess[2:], "x2", data, estimate=["x1", "x2", "c1", "c2", "c3"], **fit)


@pytest.mark.parametrize("guess", ITERATIONS)
def test_the_plain_method_on_the_thesis_oscillator(guess):
    for halving, counts in zip((False, True), ITERATIONS[guess], strict=True):
        for (samples, grow), count in zip([(5, None), (20, None), (20, 5)], counts, strict=True):
            found = oscillator(guess, samples, method="plain", tolerance=1e-3, grow=grow, halving=halving)
            assert (found["iterations"] if found["status"] == "converged" else None) == count
            assert count is None or values(found) == approx(OSCILLATOR, abs=2e-5)


@pytest.mark.parametrize("guess", ITERATIONS)
@pytest.mark.parametrize(("samples", "condition"), [(5, 1.518e7), (20, 7.235e3)])
def test_the_default_method_on_the_thesis_oscillator(guess, samples, condition):
    found = oscillator(guess, samples)
    assert found["status"] == "converged" and values(found) == approx(OSCILLATOR, abs=2e-5)
    assert found["condition_number"] == approx(condition, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        (["fit.method=plain", "fit.grow=10"], "converged"),
        (["reactor.parameters.c1=-170", "reactor.parameters.c2=0.17"], "converged"),
        (["reactor.parameters.c1=0", "reactor.parameters.c2=0"], "converged"),
        (["reactor.parameters.c1=0", "reactor.parameters.c2=0", "fit.method=plain"], "the matrix W is singular"),
    ],
)
def test_zabukis_reduction(keys, status):
    found = polympc.load(ROOT / "experiments" / "zabuki.yaml", overrides=keys).fit().summary
    assert found["status"] == status and "simulated" in found["notes"][0]
    if status == "converged":
        assert values(found) == approx([-16.9286, 1.7226], rel=0.01)  # the thesis's Table 1
        assert values(found) == approx([-16.871, 1.7102], rel=1e-4)


@pytest.mark.parametrize(
    ("model", "initial", "truth", "factors", "times", "outputs"),
    [
        ("robertson", [1, 0, 0], [0.04, 3e7, 1e4], [10, 0.1, 10], np.logspace(-3, 4, 22), "A C"),
        ("spring", [1, 0], [9, 0.2], [0.1, 10], np.linspace(0.2, 12, 60), "x"),
        ("predators", [10, 5], [1.1, 0.4, 0.4, 0.1], [0.1] * 4, np.linspace(0.4, 24, 60), "x y"),
        ("series", [1, 0], [5e-4, 2e-4], [10, 0.1], 2000 * TIMES, "B"),
    ],
)
def test_guesses_ten_times_off(model, initial, truth, factors, times, outputs):
    data = log(time=times, **getattr(models, model).solution(initial, truth, times))
    found = fitted(model, initial, np.multiply(truth, factors), outputs, data)
    assert found["status"] == "converged" and values(found) == approx(truth, rel=1e-5)


def test_an_unstable_model_is_fitted_in_pieces():
    times = np.linspace(0.025, 1, 40)
    data = log(time=times, x=noisy(np.sin(np.pi * times), 0.02), v=noisy(np.pi * np.cos(np.pi * times), 0.02, 1))
    found = fitted("bock", [0, np.pi, 0], [1], "x v", data)
    assert found["status"] == "converged" and "in pieces" in found["route"]
    assert values(found) == approx([np.pi], abs=1e-5) and max(found["rmse"].values()) < 0.025


@pytest.mark.parametrize(("model", "truth"), [("lag", [2, 1.5]), ("tank", [0.5])])
def test_recorded_inputs_at_uneven_times(model, truth):
    own, random = getattr(models, model), np.random.default_rng(0)
    times, inputs = np.sort(np.r_[0, 3, 3, random.uniform(0, 8, 25)]), random.uniform(0.2, 1, 28)
    data = log(time=times, **own.solution([0], truth, times, inputs), **{own.inputs[0]: inputs})
    assert values(fitted(model, [0, 0], 10 * np.array(truth), own.states[0], data)) == approx(truth, rel=1e-6)


@settings(max_examples=10)
@given(st.floats(0.1, 10), st.floats(0.1, 10))
def test_the_sensitivities_are_exact(k1, k2):
    def exact(k1, k2):
        return (
            k1
            * TIMES
            * np.exp(-k2 * TIMES)
            * np.sinc(1j * (k2 - k1) * TIMES / (2 * np.pi))
            * np.exp((k2 - k1) * TIMES / 2)
        )

    problem = polympc.load(experiment("series", [1, 0], [k1, k2], "B", log(time=TIMES, B=TIMES)))._fitting.problem
    point, step = SumOfSquares(problem)(np.array([k1, k2])), 1e-5
    slopes = [(exact(k1 + a, k2 + b) - exact(k1 - a, k2 - b)).real / (2 * step) for a, b in step * np.eye(2)]
    assert approx(np.array(slopes), abs=2e-7) == point.jacobian.T


def test_runs_with_their_own_conditions_weights_and_starts():
    first, second = (log(f"{k}.csv", time=TIMES, x=x * np.exp(-k * TIMES)) for x, k in ((1, 0.5), (3, 0.7)))
    runs = [first, {"file": second, "initial": {"x": 3}, "weight": 4}]
    deviations = np.repeat([1, 0.5], 24)
    data = np.r_[np.exp(-0.5 * TIMES), 3 * np.exp(-0.7 * TIMES)]
    (best,), _ = curve_fit(lambda _, k: np.outer([1, 3], np.exp(-k * TIMES)).ravel(), data, data, sigma=deviations)
    assert values(fitted("decay", [1], [1], "x", runs)) == approx([best], rel=1e-4)
    each = fitted("decay", [2], [1], "x", [first, second], estimate={name: {"per_run": True} for name in "xk"})
    assert list(each["parameters"]) == ["x (0.5)", "x (0.7)", "k (0.5)", "k (0.7)"]
    assert values(each) == approx([1, 3, 0.5, 0.7])
    aside = fitted("decay", [1], [1], "x", first, validation={"file": second, "initial": {"x": {"column": "x"}}})
    error = 3 * np.exp(-0.7 * TIMES) - 3 * np.exp(-0.7 * TIMES[0] - 0.5 * TIMES)
    assert values(aside) == approx([0.5]) and aside["validation"]["rmse"]["x"] == approx(np.sqrt(np.mean(error**2)))


def test_what_the_data_cannot_tell_is_said():
    data = log(time=TIMES, x=noisy(0.5 + 1.5 * np.exp(-0.6 * TIMES), 0.01))
    found = fitted("redundant", [2, 1], [1, 2, 1, 3], "x", data)
    a, b, c, d = values(found)
    assert found["status"] == "converged" and (a * b, c, d) == approx((0.6, 0.3, 3), rel=0.05)
    assert [error is None for error in values(found, "std_error")] == [True, True, False, True]
    assert found["unidentifiable"] == [["a", "b"], ["d"]] and found["condition_number"] > 1e15
    assert (
        "cannot tell a and b apart: only their product" in found["warnings"][1]
        and "d: it has no effect" in found["warnings"][0]
    )


def test_bounds_hold_and_a_misfit_is_reported():
    times = np.linspace(0.1, 6, 60)
    found = fitted("decay", [1], [0], "x", log(time=times, x=np.exp(-times)), estimate={"k": {"min": 0, "max": 0.8}})
    assert (found["status"], values(found), values(found, "at_bound")) == ("converged", [0.8], ["max"])
    assert "at its bound" in found["warnings"][0] and "follow a pattern" in found["warnings"][1]


def test_dae_and_discrete_models():
    times, inputs = 0.5 * np.arange(30), np.repeat([1.0, 0.2, 2.0], 10)

    def fit(model, initial, parameters, data, output, estimate, feed):
        reactor = {"model": f"{MODELS}:{model}", "initial": initial, "parameters": parameters}
        block = {"data": data, "outputs": {output: None}, "inputs": {feed: "u"}, "estimate": estimate}
        return values(polympc.load({"reactor": reactor, "sample_time": 0.5, "fit": block}).fit().summary)

    def free(total, K):
        return (np.sqrt(1 + 8 * K * total) - 1) / (4 * K)

    dimer = models.Model("total", "K", lambda total, K, u: [u - 0.2 * total - 0.5 * free(total, K)], "u")
    data = log(time=times, u=inputs, free=free(dimer.solution([1], [2], times, inputs)["total"], 2))
    assert fit("dimer", {"total": 3, "feed": 0}, {"K": 20}, data, "free", ["K", "total"], "feed") == approx([2, 1])
    x = models.lag.solution([0], [2, 5], times, inputs)["x"]
    data, guess = log(time=times[::2], u=inputs[::2], x=x[::2]), {"gain": 20, "tau": 0.5, "load": 0}
    assert fit("sampled_lag", {"x": 0, "u": 0}, guess, data, "x", ["gain", "tau"], "u") == approx([2, 5])


def test_a_built_ins_tied_and_derived_values_follow_the_estimates():
    truth = {"model": "styrene", "initial": {"M": 5.5, "T": "100 degC"}, "parameters": {"F": 0.02}}
    data = {"simulate": {"reactor": truth, "duration": "20 min", "sample_time": "1 min"}}
    fit = {"data": data, "outputs": {"T": None, "Xn": None}, "estimate": ["M0", "T", "F"]}
    result = polympc.load({"reactor": "styrene", "fit": fit}).fit()
    assert values(result.summary) == approx([5.5, 373.15, 0.02], rel=1e-5)
    again = polympc.load({"reactor": result.reactor, "fit": fit})._reactor
    assert again.initial == approx(polympc.load({"reactor": truth, "fit": fit})._reactor.initial, rel=1e-4)
    assert again.parameters["M0"](0) == approx(5.5)


def test_the_results_rerun_and_feed_a_closed_loop(polympc_cli):
    log(time=TIMES, x=noisy(2 * (1 - np.exp(-TIMES / 1.5)), 0.01), u=np.ones(24))
    loop = {"duration": 5, "sample_time": 0.5, "setpoint": {"x": 1}, "controllers": {"pid": {}}}
    Path("lag.yaml").write_text(yaml.dump(experiment("lag", [0, 1], [1, 1], "x", ["log.csv"]) | loop))
    status, output, _ = polympc_cli("fit", "lag.yaml", "--out", "first")
    assert status == 0 and "95 % interval" in output
    first, again = json.loads(Path("first/summary.json").read_text()), polympc.load("first/experiment.yaml")
    assert sorted(first["files"]) == sorted(path.name for path in Path("first").iterdir())
    assert again.fit().summary == first and again.run().ok
    block = yaml.parse(Path("first/reactor.yaml").read_text(), "")[0]["reactor"]
    assert list(block["parameters"].values()) == values(first) == approx([2, 1.5], rel=0.02)
    residuals = np.genfromtxt("first/residuals.csv", delimiter=",", skip_header=1)[:, -1]
    assert residuals @ residuals == approx(first["sse"])
    assert len(again.fit().plot().axes) == 2
    plt.close("all")


def test_no_convergence_is_marked_and_keeps_the_best_values(polympc_cli):
    data = log(time=TIMES, x=np.exp(-0.5 * TIMES))
    Path("x.yaml").write_text(yaml.dump(experiment("decay", [1], [5], "x", data, max_iterations=1, restarts=0)))
    status, output, _ = polympc_cli("fit", "x.yaml", "--out", "out")
    found = json.loads(Path("out/summary.json").read_text())
    assert (status, found["status"]) == (1, "the iteration limit was reached") and "best values so far" in output
    assert 0.5 < values(found)[0] < 5 and "DID NOT CONVERGE" in Path("out/reactor.yaml").read_text()


def test_the_example_recovers_what_it_was_simulated_with(compiler):
    found = polympc.load("mma_fit").fit().summary
    assert np.all(abs(np.subtract(values(found), [8, 0.8, 9e-21])) < 3 * np.array(values(found, "std_error")))
    assert found["validation"]["rmse"] == approx({"T": 0.05, "conversion": 0.005}, rel=0.4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimate": ["kk"]}, "Did you mean 'k'"),
        ({"estimate": {"k": 2}}, "start: VALUE"),
        ({"estimate": {"k": {"min": 2}}}, "outside its bounds"),
        ({"estimate": {"k": {"min": 2, "max": 1}}}, "no room"),
        ({"estimate": []}, "one is needed"),
        ({"outputs": {"y": "x"}}, "no variable named 'y'"),
        ({"outputs": {"x": "y"}}, "has no column 'y'"),
        ({"noise": {"x": 0}}, "not above zero"),
        ({"grow": 5}, "no such setting"),
        ({"data": [{"weight": 2}]}, "either `file` or `simulate`"),
        ({"data": [{"file": "log.csv", "parameters": {"k": k}} for k in (1, 2)]}, "per_run"),
    ],
)
def test_mistakes(keys, words):
    source = experiment("decay", [1], [1], "x", log(time=TIMES, x=TIMES))
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(source | {"fit": source["fit"] | keys})


@measured
@pytest.mark.parametrize(
    ("model", "file", "initial", "guess", "sse"),  # the optima of the COPS test set
    [
        ("pinene", "alpha_pinene.csv", [100, 0, 0, 0, 0], [1e-4] * 5, 19.8721),
        ("gas_oil", "gas_oil.csv", [1, 0], [0, 0, 0], 5.2366e-3),
    ],
)
def test_published_optima(model, file, initial, guess, sse):
    own = getattr(models, model)
    found = fitted(
        model, initial, guess, " ".join(own.states), DATA / file, estimate={k: {"min": 0} for k in own.parameters}
    )
    assert found["status"] == "converged" and found["sse"] == approx(sse, rel=2e-5)


@measured
@pytest.mark.parametrize(
    ("name", "file", "rmse"),
    [
        ("mma_gel", "mma_aibn_70C_as_saved.txt", {"conversion": 0.0194}),
        ("tclab", "tclab_step_test.csv", {"T1": 0.435, "T2": 0.794}),
    ],
)
def test_the_measured_fits_of_the_manual(name, file, rmse):
    keys = [f"fit.data={DATA / file}", "fit.restarts=0"]
    found = polympc.load(ROOT / "experiments" / f"{name}.yaml", overrides=keys).fit().summary
    assert found["status"] == "converged" and found["rmse"] == approx(rmse, rel=5e-3)
