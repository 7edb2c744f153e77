"""A user's class as a controller, in every job."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, between, columns, drive_lag, lag, summaries
from pytest import approx

import polympc
from polympc.config import yaml

LAWS = Path(__file__).parents[1] / "laws.py"


def own(name, **options):
    return {"type": f"{LAWS}:{name}"} | options


def controller(name, **options):
    return polympc.load(lag(controllers={"c": own(name, **options)})).controller("c")


def test_a_proportional_law_follows_the_closed_form(tmp_path):
    table, summary = columns(lag(controllers={"c": own("Proportional", gain=2)}), "c", tmp_path)
    pole = np.exp(-0.1) - (1 - np.exp(-0.1)) * 4
    assert summary["status"] == "ok"
    assert table["x"] == approx(0.8 * (1 - pole ** np.arange(81)), abs=1e-7)


def test_it_meets_the_same_noise_and_limits_and_never_the_true_state(tmp_path):
    laws = {"c": own("Proportional", gain=2), "pid": {}}
    limits, plant = {"u": between(0, 1) | {"rate": 0.4}}, {"noise": {"x": 0.05}, "initial": {"x": 0.3}}
    traces = polympc.load(lag(controllers=laws, limits=limits, plant=plant)).run()._run.traces
    noise = {label: trace.readings[:, 0] - trace.values[:, 0] for label, trace in traces.items()}
    assert noise["c"] == approx(noise["pid"], abs=1e-12) and noise["c"].std() > 0.03
    u = 0.0
    for reading, made in zip(traces["c"].readings[:-1, 0], traces["c"].values[:, 1], strict=False):
        u = np.clip(2 * (1 - reading), max(u - 0.2, 0), min(u + 0.2, 1))
        assert made == approx(u, abs=1e-12)


FAULTS = {
    "raises": "failed in Answers.step(): ZeroDivisionError",
    "exits": "SystemExit: 3",
    "nan": "returned NaN for u",
    "misnamed": "returned 'U', which is no input. Did you mean 'u'?",
    "nothing": "returned no value for u",
    "bare": "returned 1.0. Return a dict",
    "text": "returned 'open' for u",
}


def test_a_faulty_law_gets_its_status_and_the_others_go_on():
    laws = {how: own("Answers", how=how) for how in (*FAULTS, "huge")} | {"born": own("Stillborn"), "pid": {}}
    result = polympc.load(lag(controllers=laws, limits={"u": between(0, 1)})).run()
    found = result.summary["controllers"]
    for how, words in FAULTS.items():
        assert found[how]["status"].startswith("the controller broke down after t = 2.0:")
        assert words in found[how]["status"]
    assert "ZeroDivisionError" in result._run.traces["raises"].traceback
    assert found["born"]["status"].startswith("could not be set up") and "no licence" in found["born"]["status"]
    assert (found["pid"]["status"], found["huge"]["status"], found["huge"]["final"]["u"]) == ("ok", "ok", 1)


@pytest.mark.parametrize("how", FAULTS)
def test_in_ones_own_loop_a_fault_is_a_fallback(how):
    faulty = controller("Answers", how=how)
    assert faulty.step(2, [0], applied=[0.3]) == [0.3]
    assert faulty.move.status == "fallback" and FAULTS[how] in faulty.move.reason


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (own("Proportional", gian=2), r"c\.gian: .* Did you mean 'gain'"),
        (own("Proportional", gain="2 K"), "gain is tunable, but '2 K'"),
        (own("Answers"), r"c\.how: this key is missing"),
        (own("Proportionel"), "no class 'Proportionel'. Did you mean 'Proportional'"),
        (own("SimpleNamespace"), "has no method step"),
        ({"type": str(LAWS)}, "names no class"),
        ({"type": "absent.py:Law"}, "there is no file absent.py"),
    ],
)
def test_a_wrong_block_is_refused_by_name(block, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(lag(controllers={"c": block}))


def test_a_missing_reading_does_not_reach_it():
    states, moves, ok = drive_lag(controller("VelocityPi"), 120, read=lambda k, x: np.nan if k in (5, 6) else x)
    assert np.flatnonzero(ok == 0).tolist() == [5, 6] and moves[4] == moves[5] == moves[6]
    assert states[-1] == approx(1, abs=1e-3)


def test_vectors_and_estimates():
    assert summaries(CASES["mixer"] | {"controllers": {"c": own("Vector")}})["c"]["final"]["q[2]"] == 0.3
    found = summaries(CASES["double_integrator"] | {"controllers": {"c": own("OnTheEstimate", estimator="ekf")}})
    assert found["c"]["final"]["x"] == approx(5, abs=1e-3)


def test_two_runs_share_nothing():
    experiment = polympc.load(lag(controllers={"c": own("Counts")}))
    assert [experiment.run().summary["controllers"]["c"]["final"]["u"] for _ in range(2)] == [0.8, 0.8]


def test_what_cannot_be_saved_is_named_unless_the_class_saves_itself():
    with pytest.raises(polympc.PolympcError, match=r"Opaque\.generator holds a generator.*state\(\)"):
        controller("Opaque").state()
    first, second = controller("SavesItself"), controller("SavesItself")
    drive_lag(first, 5)
    second.restore(json.loads(json.dumps(first.state())))
    assert second.step(3, [0]) == first.step(3, [0]) == approx(1.6)


@pytest.fixture
def folder(tmp_path):
    """An experiment whose law imports a neighbour."""
    (folder := tmp_path / "my files").mkdir()
    (folder / "helper.py").write_text(LAWS.read_text())
    (folder / "law.py").write_text("from helper import VelocityPi as Mine\n")
    study = {"runs": 4, "vary": {"gain": {"uniform": [1.5, 2.5]}}}
    data = lag(controllers={"c": {"type": "law.py:Mine", "gain": 0.1}}, tune={"budget": 16}, study=study)
    (folder / "loop.yaml").write_text(yaml.dump(data))
    return folder


def test_a_pickle_needs_none_of_its_files(folder):
    first = polympc.load(folder / "loop.yaml").controller("c")
    drive_lag(first, 5)
    packed = pickle.dumps(first)
    shutil.rmtree(folder)
    assert pickle.loads(packed).step(3, [0.2]) == first.step(3, [0.2])


def test_tune_varies_what_it_lists_and_the_tuned_file_runs_again(folder):
    tuned = polympc.load(folder / "loop.yaml").tune(out=folder / "tuned", workers=1)
    block = yaml.parse((folder / "tuned" / "experiment.yaml").read_text(), "")[0]["controllers"]["c"]
    assert block["type"] == "../law.py:Mine" and block["gain"] > 0.15 and block["reset"] % 1
    assert type(block["window"]) is int
    before = polympc.load(folder / "loop.yaml").run().summary["controllers"]["c"]["errors"]["x"]["iae"]
    again = polympc.load(folder / "tuned" / "experiment.yaml").run().summary["controllers"]["c"]["errors"]["x"]["iae"]
    assert again == tuned.summary["controllers"]["c"]["errors"]["x"]["iae"] < 0.7 * before


def test_a_study_is_the_same_on_workers_and_forgets_its_runs_when_the_law_changes(folder, caplog):
    def runs(out, workers=1):
        polympc.load(folder / "loop.yaml").study(out=folder / out, workers=workers)
        return (folder / out / "runs.csv").read_text()

    first = runs("serial")
    assert first.count(",ok,") == 4 and runs("parallel", 2) == first
    assert runs("serial") == first and "4 of 4 runs are saved" in caplog.text
    (folder / "helper.py").write_text(LAWS.read_text().replace("loop.gain * change", "2 * loop.gain * change"))
    assert runs("serial") != first and "has changed since 4 saved runs" in caplog.text
