"""A job replaces only what the same kind of job wrote, and a kill loses nothing."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import polympc
from polympc.report import figures, files, staging

RELEASE = Path(__file__).parents[1] / "release"
RUN = ("run", "tune.yaml")
JOBS = {
    "optimize": ("optimize", "optimize.yaml", "--set", "trajectory.sweep={}"),
    "run": RUN,
    "tune": ("tune", "tune.yaml", "--budget", 9, "--workers", 1),
    "fit": ("fit", "fit.yaml"),
    "study": ("study", "sweep.yaml", "--workers", 1, "--set", "study={runs: 2}", "--set", "controllers={pid: {}}"),
}


@pytest.fixture
def command(polympc_cli, monkeypatch):
    """Runs a job that must succeed, and gives the folder of the report that it names."""
    monkeypatch.setattr(figures, "draw", lambda *_: None)
    monkeypatch.setattr(figures, "png", lambda _: b"png")
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("0.*"))

    def call(*arguments, out="J"):
        status, output, errors = polympc_cli(*arguments, *(("--out", out) if out else ()))
        assert status == 0, errors
        report = Path(output.rpartition("Report: ")[2].strip())
        assert report.is_file()
        return report.parent.as_posix()

    return call


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def made(job, names, text):
    listed = [*names, files.SUMMARY, files.RECORD]
    summary = json.dumps({"format": 1, "polympc": "0.2.0", "job": job, "files": listed, "text": text})
    return dict.fromkeys(names, text.encode()) | {files.SUMMARY: summary.encode()}


def save(folder, job, names, text):
    content = made(job, names, text)
    return files.save(folder, job, [*content, files.RECORD], [], lambda _: content)


def as_released(folder):
    (folder / files.RECORD).unlink()
    for path in folder.iterdir():
        os.utime(path, (1e9, 1e9))


def test_every_job_keeps_the_others_results_and_replaces_its_own(command):
    places, found = {job: "J" if job == "optimize" else f"J/{job}" for job in JOBS}, {}
    for job, arguments in JOBS.items():
        assert command(*arguments) == places[job]
        found[job] = contents(places[job])
    assert {job: contents(place) for job, place in places.items()} == found
    for job in ("fit", "study"):
        as_released(Path(places[job]))
    assert {job: command(*arguments) for job, arguments in JOBS.items()} == places
    assert contents("J/study")["runs.journal"] == found["study"]["runs.journal"]


def test_a_run_follows_the_setpoints_in_the_folder_that_it_shares_with_optimize(command):
    assert command(*JOBS["optimize"], out=None) == "results/optimize"
    before = contents("results/optimize")
    changes = "--set", "setpoint={x: {file: results/optimize/setpoint.csv}}", "--set", "controllers={pid: {}}"
    assert command("run", "optimize.yaml", *changes, out=None) == "results/optimize/run"
    assert command("run", "results/optimize/run/experiment.yaml", out="results/optimize") == "results/optimize/run"
    assert contents("results/optimize") == before


@pytest.mark.parametrize(
    ("job", "name"),
    [("run", name) for name in ("pid.csv", "PID.CSV", "summary.json", "experiment.yaml", "tracking.png")]
    + [("study", "runs.journal"), ("study", "runs.csv"), ("fit", "reactor.yaml"), ("optimize", "recipe.csv")],
)
def test_a_users_own_file_survives(job, name, command, caplog):
    Path("J").mkdir()
    Path("J", name).write_text(text := json.dumps({"files": [name]}))
    assert command(*JOBS[job]) == f"J/{job}" and f"your own {name}" in caplog.text
    assert Path("J", name).read_text() == text and not Path("J/report.html").exists()


@pytest.mark.parametrize("released", [False, True])
def test_an_edited_experiment_is_run_and_kept(released, command):
    command(*RUN)
    if released:
        as_released(Path("J"))
    assert command("run", "J/experiment.yaml") == "J"
    if released:
        as_released(Path("J"))
    Path("J/experiment.yaml").write_text(Path("J/experiment.yaml").read_text().replace("seed: 0", "seed: 1"))
    before = contents("J")
    assert command("run", "J/experiment.yaml") == command(*RUN) == "J/run" and contents("J") == before


def test_a_stopped_study_keeps_its_folder_and_is_found_again(command, caplog):
    command(*JOBS["study"])
    for path in Path("J").iterdir():
        if path.name != "runs.journal":
            path.unlink()
    assert command(*RUN) == "J/run" and command(*JOBS["study"]) == "J"
    Path("J/runs.csv").write_text("sorted in a spreadsheet")
    assert command(*JOBS["study"]) == "J/study" and caplog.text.count("Resuming: 2 of 2") == 2


def test_a_replay_and_a_run_are_different_jobs(command):
    assert command(*JOBS["study"], "--replay", 2) == "J/run-2"
    as_released(Path("J/run-2"))
    assert command(*RUN, out="J/run-2") == "J/run-2/run" and command(*JOBS["study"], "--replay", 2) == "J/run-2"


def test_a_file_that_turns_up_during_the_work_costs_neither_it_nor_the_results(command):
    result = polympc.load("tune.yaml").run()
    Path("J").mkdir()
    Path("J/pid.csv").symlink_to("nowhere.csv")
    Path("J/run").write_text("mine")
    assert result.save("J") == result.report == Path("J/run_2/report.html")
    assert Path("J/pid.csv").is_symlink() and not Path("J/nowhere.csv").exists()


NAMES = st.sampled_from(["a.csv", "A.csv", "b.csv", "report.html"])
SAVES = st.tuples(st.sampled_from(["run", "tune"]), st.lists(NAMES, unique_by=str.casefold))
EDITS = st.tuples(st.sampled_from([".", "run"]), NAMES | st.sampled_from([files.SUMMARY, files.RECORD]))


@given(steps=st.lists(SAVES | EDITS, max_size=8))
def test_no_order_of_jobs_and_edits_loses_a_file(steps, tmp_path_factory):
    folder, owners = tmp_path_factory.mktemp("J"), {}
    for count, (who, what) in enumerate(steps):
        if isinstance(what, str):
            (path := folder / who / what).parent.mkdir(exist_ok=True)
            path.write_text(f"mine {count}")
            owners[path] = "user", path.read_bytes()
        else:
            place = save(folder, who, what, str(count))
            assert all(path.read_bytes() == content for path, (own, content) in owners.items() if own != who)
            owners = {path: own for path, own in owners.items() if own[0] != who}
            owners |= {place / name: (who, content) for name, content in made(who, what, str(count)).items()}


WRITER = """
import os, signal, sys
from pathlib import Path
from polympc.report import staging

def audit(event, arguments):
    if event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "open") and next(left, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)

for folder in sys.argv[1:]:
    if not os.fork():
        left, folder = iter(range(int(Path(folder).name))), Path(folder)
        sys.addaudithook(audit)
        with staging.exclusive(folder):
            new = {"a.csv": b"new", "c.csv": b"new", "summary.json": b'{"files": ["a.csv", "c.csv", "summary.json"]}'}
            staging.swap(folder, ["a.csv", "b.csv", "summary.json"], new)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_point_is_cleared_up_and_leaves_whole_results(tmp_path):
    old, folders = made("run", ["a.csv", "b.csv"], "old"), [tmp_path / str(count) for count in range(50)]
    for folder, name in itertools.product(folders, old):
        folder.mkdir(exist_ok=True)
        (folder / name).write_bytes(old[name])
    ends = subprocess.check_output([sys.executable, "-c", WRITER, *folders], text=True).split()
    assert (ends[0], ends[-1]) == (str(-signal.SIGKILL), "0")
    assert any(not (folder / "b.csv").exists() and any(folder.glob(".partial-*/old/b.csv")) for folder in folders)
    for folder in folders:
        files.check_destination(folder)
        found = contents(folder)
        assert not any(folder.glob(".partial-*"))
        assert found == old or (found.keys() == {"a.csv", "c.csv", "summary.json"} and found["a.csv"] == b"new")


def test_old_results_whose_place_has_been_taken_since_a_kill_are_kept_aside(tmp_path):
    save(tmp_path, "run", ["a.csv"], "later")
    for name in (".partial-x/old/a.csv", ".partial-x/new/b.csv", ".partial-mine/notes.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("earlier")
    assert save(tmp_path, "run", ["a.csv"], "last") == tmp_path
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} == {"recovered-x", ".partial-mine"}
    assert contents(tmp_path / "recovered-x") == {"a.csv": b"earlier"}


def test_a_job_waits_for_one_that_is_writing(tmp_path, monkeypatch):
    second, fsync = threading.Thread(target=save, args=(tmp_path, "tune", ["a.csv"], "second")), os.fsync

    def meanwhile(file):
        monkeypatch.setattr(staging.os, "fsync", fsync)
        second.start()
        second.join(0.3)

    monkeypatch.setattr(staging.os, "fsync", meanwhile)
    save(tmp_path, "run", ["a.csv"], "first")
    second.join()
    assert [contents(folder)["a.csv"] for folder in (tmp_path, tmp_path / "tune")] == [b"first", b"second"]
