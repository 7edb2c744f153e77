"""What a study finds, against closed forms and SciPy."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from cases import case, lag, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import polympc
from polympc.config import yaml
from polympc.controllers import TYPES
from polympc.study import statistics

PID = {"type": "pid", "effect": "raises", "gain": 1, "integral_time": 5}
RISE = 1 - np.exp(-5 / 5)  # of `lag` over 5 units of time


def held(u):
    return {"type": "open_loop", "inputs": {"u": u}}


def studied(study, **more):
    data = lag(duration=5, controllers={"held": held(1)}, study=study) | more
    return polympc.load(data).study(workers=1)


def rows(result):
    return list(csv.DictReader(result._sheets()["runs.csv"](Path()).decode("utf-8-sig").splitlines()))


def column(table, name):
    return np.array([float(row[name] or "nan") for row in table])


def draws(vary, runs=1024, **more):
    data = {"reactor": "mma_solution", "duration": "1 min", "sample_time": "10 s", "controllers": {"open_loop": {}}}
    return polympc.load(data | {"study": {"vary": vary}} | more)._study._points[0].population.draws(runs)


def test_shares_quantiles_differences_and_sensitivities_match_the_closed_form():
    study = {"runs": 64, "vary": {"load": {"normal": 1e-6}, "gain": {"uniform": [1, 3]}}}
    result = studied(study | {"spec": {"x": {"min": 1.5 * RISE}}}, controllers={"full": held(1), "part": held(0.6)})
    full, part = result.summary["controllers"].values()
    assert (full["runs"], full["failed_runs"], full["in_spec"], part["in_spec"]) == (64, 0, 0.75, 0.25)
    assert full["in_spec_interval"] == approx(stats.binomtest(48, 64).proportion_ci())
    ends = full["quantiles"]["final"]["x"]
    assert [ends[key] / RISE for key in ("p05", "p50", "p95")] == approx([1.1, 2, 2.9], abs=0.04)
    assert full["sensitivity"]["final"]["x"] == approx({"gain": 1, "load": 0})

    table = rows(result)
    first, second = table[::2], table[1::2]
    assert column(first, "x final") == approx(RISE * column(first, "gain"), rel=1e-5)
    assert [(row["gain"], row["seed"]) for row in first] == [(row["gain"], row["seed"]) for row in second]
    assert full["worst_runs"][0]["run"] == column(first, "gain").argmin() + 1
    (difference,) = result.summary["differences"]
    paired = stats.ttest_rel(column(second, "x final"), column(first, "x final")).confidence_interval()
    assert (difference["first"], difference["in_spec"]["mean"]) == ("part", -0.5)
    assert difference["final"]["x"]["interval"] == approx(paired)


def test_draws_follow_their_distributions_and_more_runs_only_add_rows():
    vary = {
        "UAr": {"normal": "10 %"},
        "Ta": {"normal": ["25 degC", "2 degC"]},
        "A_p": {"lognormal": "20 %"},
        "f": {"uniform": ["-50 %", 0.9]},
        "T": {"uniform": "1 K"},
        "UAa": {"normal": "100 %"},
    }
    found = draws(vary, plant={"parameters": {"UAr": "-20 %"}})
    expected = [
        stats.norm(8, 0.8),
        stats.norm(298.15, 2),
        stats.lognorm(0.2, scale=4.917e5),
        stats.uniform(0.5, 0.4),
        stats.uniform(332.15, 2),
        stats.truncnorm(-1, np.inf, 0.5, 0.5),  # a heat loss cannot be negative
    ]
    for values, distribution in zip(found.T, expected, strict=True):
        assert stats.kstest(values, distribution.cdf).statistic <= 1 / 1024  # random draws would give 0.03
    assert (draws(vary, 5, plant={"parameters": {"UAr": "-20 %"}}) == found[:5]).all()
    assert (draws(vary, 5, seed=1)[:, 1] != found[:5, 1]).all()


def test_tables_are_scaled_or_shifted_and_disturbances_still_happen():
    plant = {
        "parameters": {"gain": [[0, 2], [2, 2], [2, 4]], "load": [[0, 1], [1, 1], [1, 0]]},
        "disturbances": [{"at": 3, "set": {"gain": "-50 %"}}],
    }
    vary = {"gain": {"normal": "10 %"}, "load": {"normal": 0.1}, "x": {"uniform": [0, 1]}}
    table = rows(studied({"runs": 4, "vary": vary}, plant=plant))
    gain, load, x = (column(table, name) for name in vary)
    for span, level in ((1, gain + load), (1, gain + load - 1), (1, 2 * gain + load - 1), (2, gain + load - 1)):
        x = level + (x - level) * np.exp(-span / 5)
    assert column(table, "x final") == approx(x)


def test_a_band_holds_from_its_time_on():
    bands = [{"within": 0.5}, {"within": 0.5, "after": 1}, {"within": 0.5, "after": 1.5}]  # x is 0.5 at t = 1.44
    points = studied({"sweep": {"study.spec.x": bands}}).summary["sweep"]
    assert [point["controllers"]["held"]["in_spec"] for point in points] == [0, 0, 1]


def test_failed_runs_are_out_of_specification_and_listed_with_their_cause(polympc_cli):
    # dx/dt = x^2 blows up at t = 1/x0.
    data = case("explosive", {"x": 0.1, "u": 0}, {}, 2, 0.25, controllers={"<b>=$x^$": held(0)})
    Path("a.yaml").write_text(yaml.dump(data | {"study": {"runs": 8, "vary": {"x": {"uniform": [0, 1]}}}}))
    status, output, _ = polympc_cli("study", "a.yaml", "--workers", 1, "--out", "out")
    (found,) = json.loads(Path("out/summary.json").read_text())["controllers"].values()
    table = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert (status, found["failed_runs"], found["in_spec"]) == (0, 4, 0.5)
    assert [each["run"] for each in found["failures"]] == (np.flatnonzero(column(table, "x") > 0.5) + 1).tolist()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all("the plant ran away" in text for text in (output, page, found["failures"][0]["cause"]))
    assert "<b>=" not in page and "&lt;b&gt;=" in page


def test_a_controller_that_cannot_serve_fails_every_run_and_the_others_go_on():
    data = case("unstable", {"x": 0, "u": 0}, {"x": 1}, 3, 0.1, parameters={"a": 1}, study={"runs": 2})
    result = polympc.load(data | {"controllers": {"gmc": {"form": "linear"}, "held": held(0)}}).study(workers=1)
    gmc, other = result.summary["controllers"].values()
    assert not result.ok and (gmc["failed_runs"], other["failed_runs"]) == (2, 0)
    assert gmc["failures"][0]["cause"].startswith("cannot serve this plant: x is open-loop unstable")


def test_a_sweep_matches_single_runs_and_does_shared_work_once(monkeypatch, tmp_path):
    completions, original = [], TYPES["pid"].completed
    monkeypatch.setattr(TYPES["pid"], "completed", lambda *args: completions.append(1) or original(*args))
    sweep = {"controllers.pid.gain": [0.5, 2], "plant": {"delay": [0, 0.5, 1]}}
    data = lag(duration=5, controllers={"pid": PID, "held": held(1)})
    summary = polympc.load(data | {"study": {"sweep": sweep}}).study(workers=1, out=tmp_path).summary
    assert len(completions) == 2 and len((tmp_path / "runs.journal").read_text().splitlines()) == 6 + 3
    assert summary["controllers"]["pid"]["runs"] == 6 and {"sweep.png", "sweep.csv"} < set(summary["files"])
    point = summary["sweep"][4]
    alone = summaries(data, "controllers.pid.gain=2", "plant.delay=0.5")["pid"]["errors"]["x"]["iae"]
    assert point["values"] == {"controllers.pid.gain": 2, "plant.delay": 0.5}
    assert point["controllers"]["pid"]["quantiles"]["errors"]["x"]["iae"]["p50"] == alone
    assert polympc.load(tmp_path / "experiment.yaml").study(workers=1).summary == summary


def test_files_that_a_sweep_names_are_found_from_its_results(tmp_path):
    for level in (1, 2):
        (tmp_path / f"{level}.csv").write_text(f"time,x\n0,{level}\n9,{level}\n")
    study = {"sweep": {"setpoint.x": [{"file": "1.csv"}, {"file": "2.csv"}]}}
    (tmp_path / "a.yaml").write_text(yaml.dump(lag(duration=5, controllers={"held": held(0)}, study=study)))
    result = polympc.load(tmp_path / "a.yaml").study(workers=1)
    assert column(rows(result), "x max_abs").tolist() == [1, 2]
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "b.yaml").write_text(result._experiment_file(tmp_path / "out"))
    assert column(rows(polympc.load(tmp_path / "out" / "b.yaml").study(workers=1)), "x max_abs").tolist() == [1, 2]


def test_a_replay_and_its_file_give_the_runs_own_figures(polympc_cli):
    study = {"runs": 3, "vary": {"gain": {"lognormal": "30 %"}}, "sweep": {"sample_time": [0.5, 0.25]}}
    data = lag(duration=5, plant={"noise": {"x": 0.05}}, controllers={"pid": PID, "nmpc": {"horizon": 5}}, study=study)
    Path("a.yaml").write_text(yaml.dump(data))
    points = polympc.load("a.yaml").study(workers=1)._study.points
    assert polympc_cli("study", "a.yaml", "--replay", 3, "--point", 2)[0] == 0
    folder = Path("results/a/point-2-run-3")
    for found in (
        json.loads((folder / "summary.json").read_text())["controllers"],
        summaries(folder / "experiment.yaml"),
    ):
        for label, tally in points[2].tallies.items():
            assert found[label]["errors"]["x"]["iae"] == tally.column(("errors", "x", "iae"))[2]
    for flags in (("--replay", 3), ("--replay", 4, "--point", 1), ("--point", 1), ("--workers", 0)):
        assert polympc_cli("study", "a.yaml", *flags)[0] == 2


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ("runs: 0", "line 2, study.runs"),
        ("vary: {gian: {normal: 1}}", "Did you mean 'gain'"),
        ("vary: {gain: {gauss: 1}}", "unknown key 'gauss'"),
        ("vary: {gain: {normal: 1, uniform: 1}}", "one distribution"),
        ("vary: {gain: {normal: -1}}", "negative"),
        ("vary: {gain: {uniform: [3, 1]}}", "above the highest"),
        ("vary: {gain: {uniform: [1, 2, 3]}}", "3 values"),
        ("vary: {gain: {uniform: [5 %, 9 %]}}", "no sign"),
        ("vary: {load: {normal: 5 %}}", "the value is 0"),
        ("vary: {load: {lognormal: 5 %}}", "median"),
        ("vary: {tau: {normal: [0, 1]}}", "study.vary: the equation of x"),
        ("spec: {x: {}}", "asks for nothing"),
        ("spec: {square: {within: 1}}", "no setpoint"),
        ("spec: {x: {min: 2, max: 1}}", "crossed"),
        ("spec: {x: {within: 1, after: 99}}", "outside the run"),
        ("sweep: {seed: 3}", "a list of values"),
        ("sweep: {study.runs: [1, 2]}", "cannot be swept"),
        ("sweep: {plant.dely: [1]}", "Did you mean 'delay'"),
        ("sweep:\n    seed: [1]\n    controllers.dmc.horizon: [5, 0]", r"line 4, .*horizon\[1\]: with seed = 1"),
        ("runs: 1000000\n  sweep: {seed: [1, 2]}", "6,000,000 closed loops"),
    ],
)
def test_a_wrong_block_is_refused_as_the_file_is_read(block, words, tmp_path):
    (tmp_path / "a.yaml").write_text(f"study:\n  {block}\n{yaml.dump(lag())}")
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(tmp_path / "a.yaml")


@given(st.integers(1, 3000), st.floats(0, 1))
def test_the_interval_of_a_share_is_scipys(runs, share):
    hits = round(share * runs)
    assert statistics.share_interval(hits / runs, runs) == approx(stats.binomtest(hits, runs).proportion_ci(), abs=1e-9)


@pytest.mark.parametrize("chances", [(0.1, 0.7, 0.2), (0, 0.97, 0.03), (0.4, 0.2, 0.4)])
def test_the_interval_of_a_paired_share_covers_the_truth(chances):
    samples = np.random.default_rng(0).choice([-1.0, 0, 1], (1000, 50), p=chances)
    low, high = np.transpose([statistics.paired_share_interval(sample) for sample in samples])
    assert np.mean((low <= chances[2] - chances[0]) & (chances[2] - chances[0] <= high)) > 0.93
    assert np.mean(high - low) < 2 * 1.96 * np.sqrt((chances[0] + chances[2]) / 50) + 0.03


def test_sensitivity_sees_an_effect_on_both_sides_of_the_nominal_value():
    cause, idle = np.random.default_rng(0).normal(size=(2, 200))
    shares = [statistics.share_explained(statistics.ranks(x), statistics.ranks(abs(cause))) for x in (cause, idle)]
    assert shares[0] > 0.95 and shares[1] == 0
