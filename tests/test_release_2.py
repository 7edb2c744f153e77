"""What release 0.2.0 stored opens whole. `release/0.2.0` holds files that it wrote, by `release/write.py`."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from pytest import approx
from test_release import holds, no_drawing, rows  # noqa: F401

import polympc
from polympc.config import yaml
from polympc.report.study.result import StudyResult
from polympc.study.journal import Journal

RELEASE = Path(__file__).with_name("release")
STORED = RELEASE / "0.2.0"
STATES = json.loads((STORED / "states.json").read_text())


@pytest.fixture
def home(tmp_path, no_drawing, monkeypatch):  # noqa: F811
    monkeypatch.setattr(StudyResult, "_layouts", lambda _: {})
    return Path(shutil.copytree(RELEASE, tmp_path / "release"))


@pytest.mark.parametrize(
    "name", ["sweep", "optimize", "long", "valve", "recipe", pytest.param("run", marks=pytest.mark.slow)]
)
def test_a_stopped_study_resumes_with_all_its_runs(name, home):
    out = home / "0.2.0" / f"stopped-{name}"
    result = polympc.load(home / f"{name}.yaml").study(workers=1, out=out)
    stored = [line["metrics"]["errors"] for line in Journal(STORED / out.name)]
    column = next(title for title in rows(out)[0] if " iae" in title)
    kept = {float(row[column]) for row in rows(out) if row["polympc"] == "0.2.0"}
    assert result.ok and {row["polympc"] for row in rows(out)} == {"0.2.0", polympc.__version__}
    assert sorted(kept) == approx(sorted({next(iter(errors.values()))["iae"] for errors in stored}))


@pytest.mark.parametrize(
    ("folder", "job"),
    [("run", "run"), ("tune", "run"), ("optimize", "optimize"), ("fit", "fit"), ("recipe-run", "run")],
)
def test_a_stored_experiment_runs_with_every_value_that_it_states(folder, job, home):
    file, out = home / "0.2.0" / folder / "experiment.yaml", home / "0.2.0" / folder / "again"
    result = getattr(polympc.load(file), job)(out=out)
    texts = (path.read_text(encoding="utf-8").replace("../", "") for path in (file, out / "experiment.yaml"))
    stored, now = (yaml.parse(text, "")[0] for text in texts)
    if job == "fit":
        assert now["reactor"]["parameters"] == approx(stored.pop("reactor")["parameters"], rel=1e-4)
    assert result.ok and holds(stored, now)


def test_a_recipes_stored_optimum_is_found_again_and_can_be_followed(home):
    folder = home / "0.2.0" / "recipe-optimize"
    last = list(csv.DictReader((folder / "setpoint.csv").read_text("utf-8-sig").splitlines()))[-1]
    found = polympc.load(folder / "experiment.yaml").optimize().summary
    assert found["final_time"] == approx(float(last["time [s]"]), rel=1e-3)
    changes = ["setpoint={T: {file: 0.2.0/recipe-optimize/setpoint.csv}}", "controllers={nmpc: {}}"]
    run = polympc.load(home / "recipe.yaml", overrides=changes).run().summary["controllers"]["nmpc"]
    assert run["final"]["conversion"] == approx(0.2, abs=0.02)


@pytest.mark.parametrize("label", ["pid", "nmpc"])
def test_a_recipes_stored_state_is_restored(label):
    stored, controller = STATES[f"recipe {label}"], polympc.load(RELEASE / "recipe.yaml").controller(label)
    controller.restore(stored["state"])
    assert controller.move.inputs == stored["inputs"] and holds(stored["estimate"], controller.move.estimate)


def test_a_killed_batch_resumes_with_its_clock_and_its_estimate(home):
    out = home / "0.2.0" / "killed-live"
    before = list(csv.DictReader((out / "log.csv").read_text("utf-8-sig").splitlines()))
    x, u = (float(before[-1][name]) for name in ("x", "u"))
    plant = f"live.arguments={{x: {x}, jacket: {u}, u: {u}}}"
    result = polympc.load(home / "live.yaml", overrides=[plant]).live("active", out=out, take_over=True)
    after = list(csv.DictReader((out / "log.csv").read_text("utf-8-sig").splitlines()))
    assert result.summary["controllers"]["nmpc"]["restarts"] == 1
    assert [float(row["time [min]"]) for row in after] == [k / 4 for k in range(61)]
    assert [row["x"] for row in after[: len(before)]] == [row["x"] for row in before]
    # An estimator that began afresh would not know of the plant's extra loss, and x would sag.
    assert [float(row["x"]) for row in after[len(before) :]] == approx([1] * (61 - len(before)), abs=2e-3)
