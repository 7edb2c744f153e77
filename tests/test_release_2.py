"""What release 0.2.0 stored opens whole. `release/0.2.0` holds files that it wrote, by `release/write.py`."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx
from release import defaults
from test_release import holds, no_drawing, rows  # noqa: F401

import polympc
from polympc.config import yaml
from polympc.controllers.settings import LawSettings
from polympc.report.study.result import StudyResult
from polympc.study.journal import Journal
from polympc.trajectory.shapes import Shapes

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


def restored(label):
    stored, controller = STATES[label], polympc.load(defaults.file(label)).controller(label)
    controller.restore(stored["state"])
    return controller, stored, defaults.Loop(label, stored["loop"])


def change_defaults(monkeypatch, label, later):
    """As in a release that has these settings as its defaults."""
    file, complete = defaults.file(label), LawSettings.completion
    file["controllers"] = {label: {"type": label} | file["controllers"][label] | later}
    settings = polympc.load(file)._contest.controllers[label]
    monkeypatch.setattr(LawSettings, "completion", lambda _, nominal: complete(settings, nominal))


@pytest.mark.parametrize("label", defaults.CASES)
def test_a_stored_state_with_default_settings_goes_on_with_the_moves_that_followed_it(label, monkeypatch):
    monkeypatch.chdir(RELEASE)
    controller, stored, loop = restored(label)
    assert controller.move.estimate == stored["estimate"] and controller.move.plan == stored["plan"]
    # That tree's last step was long, and only a solver that remembers this goes on to take a second one.
    assert loop.run(controller, 8) == approx(stored["moves"], abs=1e-3 if label == "scenarios" else 1e-6)


SHORT, LONG = {"horizon": 5, "control_horizon": 3}, {"horizon": 70, "control_horizon": 70, "move_weights": 0.1}
BOTH = {"disturbed": ["x", "jacket"], "response_time": 2}


@pytest.mark.parametrize(
    ("label", "later"),
    [
        ("pid", {"gain": 3, "integral_time": 2, "setpoint_weight": 0.3}),
        ("soft_pid", {"gain": 0.5, "estimator": BOTH}),
        ("adaptive_pi", {"gain_factor": 0.5}),
        ("imc", {"filter_time": 3}),
        ("deadbeat", {"dahlin_time": 2}),
        ("gmc", {"form": "linear"}),
        ("self_tuning", {"linearize_at": 0, "Q": [0.5, -0.5]}),
        ("dmc", SHORT | {"models": "single", "response_time": 3}),
        ("late_dmc", LONG),
        ("relinearized", LONG | {"estimator": BOTH}),
        ("nmpc", SHORT | {"estimator": BOTH}),
        ("nmpc", LONG | {"estimator": "mhe"}),
        ("late_nmpc", LONG),
        ("scenarios", {"horizon": 12}),
        ("ipopt", SHORT),
        ("mhe", {"estimator": {"type": "mhe", "horizon": 4} | BOTH}),
        ("estimating", SHORT | {"estimator": {"estimate": ["k"], "response_time": 3}}),
        ("lab_ekf", {"estimator": "mhe"}),
        ("lab_mhe", {"estimator": "ekf"}),
    ],
)
def test_a_stored_state_goes_on_with_no_bump_after_the_defaults_have_changed(label, later, monkeypatch):
    """The plant rests at a setpoint that `step` gave, under a load that only the integrals and the offsets know of."""
    monkeypatch.chdir(RELEASE)
    change_defaults(monkeypatch, label, later)
    controller, stored, loop = restored(label)
    assert controller.state()["design"]["tuning"] != stored["state"]["design"]["tuning"]
    assert controller.move.estimate == stored["estimate"]
    assert controller.move.plan.get("u", [])[:3] == approx(stored["plan"].get("u", [])[:3])
    assert controller.problem.limit("u").max == 1.5
    twin = restored(label)[0]
    twin.restore(json.loads(json.dumps(controller.state())))
    moves = loop.run(controller, 8)
    assert moves == approx(stored["moves"], abs=0.03) and controller.ok
    assert defaults.Loop(label, stored["loop"]).run(twin, 8) == approx(moves, abs=1e-6)


def test_a_state_of_a_run_that_follows_an_optimum_outlasts_a_slightly_other_optimum(monkeypatch):
    monkeypatch.chdir(RELEASE)
    changes = ["controllers={nmpc: {}}"]
    (first := polympc.load("optimize.yaml", overrides=changes).controller("nmpc")).step(0, [0, 0])
    solve = Shapes.asked
    monkeypatch.setattr(Shapes, "asked", lambda self: solve(Shapes(replace(self._task, intervals=7))))
    second = polympc.load("optimize.yaml", overrides=changes).controller("nmpc")
    assert second.problem.recipe.times.tolist() != first.problem.recipe.times.tolist()
    second.restore(first.state())
    assert second.move == first.move
    with pytest.raises(polympc.InputError, match="differ in trajectory"):
        polympc.load("optimize.yaml", overrides=[*changes, "trajectory.end.x=0.9"]).controller("nmpc").restore(
            first.state()
        )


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
    assert [float(row["x"]) for row in after[len(before) :]] == approx([1] * (61 - len(before)), abs=1.001 * (1 - x))
