"""The command line, and the files that it writes."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import matplotlib.pyplot as plt
import pytest
from cases import CASES, MODELS, lag
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.config import yaml
from polympc.experiment import shipped
from polympc.report.files import safe_names

SHORT = ("--set", "duration=3 min")


def figures_of(summary):
    return {label: found | {"step_seconds": None, "tuned": None} for label, found in summary["controllers"].items()}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_first_run_in_a_new_process_is_quiet_and_complete(compiler, tmp_path):
    command = [sys.executable, "-W", "error", "-m", "polympc", "run", "mma_tracking"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, re.sub(r"(?m)^\d\d:\d\d .*\n", "", run.stderr)) == (0, "")  # but for its progress
    assert re.search(r"1 +\w+ +ok.*\n *2 +\w+ +ok.*\n *3 +pid +ok", run.stdout)
    folder = tmp_path / "results" / "mma_tracking"
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["format"] == 1 and sorted(summary["files"]) == sorted(contents(folder))
    assert summary["controllers"]["nmpc"]["final"]["Mn"] == approx(
        summary["controllers"]["dmc"]["final"]["Mn"], rel=0.005
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == len(list(folder.glob("*.png"))) == 5
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_help_imports_nothing_heavy():
    code = "import sys, polympc.cli; print({'numpy', 'casadi', 'pydantic', 'matplotlib', 'pint'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_starter_file_runs_as_it_is_and_so_do_its_comments(polympc_cli):
    text = polympc_cli("new", "mma_solution")[1]
    Path("mine.yaml").write_text(re.sub(r"(?m)^  # (\w+:)", r"  \1", text), encoding="utf-8")
    assert "careful" in polympc_cli("check", "mine.yaml")[1]
    assert polympc_cli("run", "mine.yaml", *SHORT)[0] == 0
    assert Path("results/mine/careful.csv").exists()


def test_list(polympc_cli):
    assert all(name in polympc_cli("list")[1] for name in ("mma_solution", "nmpc", "mma_tracking"))
    reactor = polympc_cli("list", "mma_solution")[1]
    assert re.search(r"UAr +10 +W/K .* assumed", reactor) and re.search(r"Pmax +3000 +W .* Abbaszadeh", reactor)
    assert "control_horizon" in polympc_cli("list", "dmc")[1]


@pytest.mark.parametrize(
    "arguments",
    [("run", "mma_trackin"), ("list", "x"), ("new", "x"), ("check", "."), ("run", "mma_tracking", "--set", "seed=x")],
)
def test_wrong_input_exits_2_and_writes_nothing(arguments, polympc_cli):
    status, _, errors = polympc_cli(*arguments)
    assert (status, errors[:6], list(Path().iterdir())) == (2, "Error:", [])


def test_a_breakdown_exits_1_with_everything_written(polympc_cli):
    experiment = CASES["unstable"] | {"duration": 40, "controllers": {"pid": {"gain": 0.1}, "nmpc": {}}}
    Path("x.yaml").write_text(yaml.dump(experiment))
    status, output, _ = polympc_cli("run", "x.yaml", "--out", "out")
    assert status == 1 and "pid: the plant ran away" in output
    assert {"pid.csv", "nmpc.csv", "report.html"} < set(contents(Path("out")))


def test_the_schema_accepts_good_files_and_refuses_bad_ones(polympc_cli):
    validator = jsonschema.Draft202012Validator(json.loads(polympc_cli("schema")[1]))
    polympc_cli("run", "mma_tracking", *SHORT, "--out", "out")
    texts = [*map(shipped.text, shipped.names()), Path("out/experiment.yaml").read_text(encoding="utf-8")]
    for data in (*CASES.values(), *(yaml.parse(text, "")[0] for text in texts)):
        validator.validate(data)
    for wrong in ({"sed": 1}, {"controllers": {"pid": {"horizon": 3}}}, {"controllers": {"mine": {}}}):
        assert not validator.is_valid(lag() | wrong)


@pytest.mark.parametrize("source", ["mma_tracking", CASES["mixer"], CASES["chain"]], ids=["mma", "mixer", "chain"])
@pytest.mark.slow
def test_the_saved_experiment_reruns_to_the_same_numbers(source, tmp_path):
    first = polympc.load(source).run(out=tmp_path / "a")
    second = polympc.load(tmp_path / "a" / "experiment.yaml").run(out=tmp_path / "b")
    assert figures_of(second.summary) == figures_of(first.summary)
    assert contents(tmp_path / "a")["nmpc.csv"] == contents(tmp_path / "b")["nmpc.csv"]


def test_a_project_moves_with_its_results(tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    shutil.copy(MODELS, project)
    (project / "target.csv").write_text("time,x\n0,0\n5,1\n")
    experiment = lag(setpoint={"x": {"file": "target.csv"}})
    experiment["reactor"]["model"] = "models.py:lag"
    (project / "x.yaml").write_text(yaml.dump(experiment))
    first = polympc.load(project / "x.yaml").run(out=project / "results" / "x")
    moved = project.rename(tmp_path / "moved")
    assert figures_of(polympc.load(moved / "results/x/experiment.yaml").run().summary) == figures_of(first.summary)


def test_labels_stay_text_and_inside_the_folder(tmp_path):
    labels = [
        "../up",
        str(tmp_path / "rooted"),
        "<script>alert(1)</script>",
        "=1+1",
        "$\\frac$",
        "[/b]",
        "metrics",
        "_a",
        "名",
    ]
    experiment = lag(
        duration=2, controllers={label: {"type": "pid", "gain": 1, "integral_time": 2} for label in labels}
    )
    result = polympc.load(experiment).run(out=tmp_path / "out")
    result.show()
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len(list((tmp_path / "out").glob("*.csv"))) == len(labels) + 1
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    with (tmp_path / "out" / "metrics.csv").open(encoding="utf-8-sig") as file:
        assert [row["controller"] for row in csv.DictReader(file)] == [label.replace("=", "'=") for label in labels]
    assert list(polympc.load(tmp_path / "out" / "experiment.yaml")._contest.controllers) == labels


@given(st.lists(st.text(max_size=80) | st.sampled_from(["a", "A", "a-2", "..", "NUL", "a/", "a_"]), unique=True))
def test_file_names_are_distinct_and_plain(labels):
    names = list(safe_names(labels).values())
    assert len({name.casefold() for name in names}) == len(labels)
    assert all(re.fullmatch(r"[^./\\:\0][^/\\:\0]*", name) and len(name.encode()) < 250 for name in names)


@pytest.mark.parametrize("renames", [0, 1, 4, 9])
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.slow
def test_an_interrupted_save_leaves_earlier_results_whole(renames, error, tmp_path, monkeypatch):
    polympc.load(lag(duration=2, controllers={"dmc": {}})).run(out=tmp_path)
    before, result = contents(tmp_path), polympc.load(lag(duration=3, controllers={"nmpc": {}})).run()
    rename, left = Path.rename, iter(range(renames))

    def failing(*paths):
        if next(left, None) is None:
            raise error
        return rename(*paths)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(error):
        result.save(tmp_path)
    assert contents(tmp_path) == before


def test_a_new_run_replaces_the_last_and_nothing_else(tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    for label in ("dmc", "nmpc"):
        polympc.load(lag(duration=2, controllers={label: {}})).run(out=tmp_path)
    assert {path.name for path in tmp_path.glob("*.csv")} == {"notes.csv", "nmpc.csv", "metrics.csv"}


def test_results_never_replace_the_input(polympc_cli):
    Path("experiment.yaml").write_text(text := "# my notes\n" + yaml.dump(lag()))
    for out, status in ((".", 0), ("experiment.yaml", 2), ("experiment.yaml/below", 2)):
        assert polympc_cli("run", "experiment.yaml", "--out", out)[0] == status
    assert Path("experiment.yaml").read_text() == text and Path("run/report.html").exists()


def test_plots_carry_units_and_show_celsius():
    figure = polympc.load("mma_tracking", overrides=["duration=10 min", "controllers={dmc: {}}"]).run().plot()
    labels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]
    assert labels == [("time [min]", "T [°C]"), ("time [min]", "T error [°C]"), ("time [min]", "u [-]")]
    assert figure.axes[0].lines[1].get_ydata() == approx(60, abs=0.2)
    assert figure.axes[1].lines[0].get_ydata() == approx(0, abs=0.2)
    plt.close(figure)
