"""A study gives the same figures wherever it runs, and however often it is stopped."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import zlib
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polympc
from polympc.loop.harness import Harness
from polympc.report.result import Result
from polympc.study import cluster, journal, pools
from polympc.study.journal import Journal

FILES = {
    "tank.py": """
from pathlib import Path
import do_mpc
from helper import ORDER

def build():
    model = do_mpc.model.Model("continuous")
    x, u, k, load = map(model.set_variable, ("_x", "_u", "_p", "_tvp"), ("x", "u", "k", "load"))
    model.set_rhs("x", float(Path(__file__).with_name("gain.txt").read_text()) * u + load - k * x**ORDER)
    return model
""",
    "helper.py": "ORDER = 3",
    "law.py": """
from helper import ORDER

class Law:
    tunable = ("gain",)

    def __init__(self, task, gain=1.0):
        self.gain = gain

    def step(self, seen):
        return {"u": seen.setpoints["x"] ** ORDER / 2 + self.gain * (seen.setpoints["x"] - seen.readings["x"])}
""",
    "gain.txt": "2",
    "load.csv": "time,load\n0,0.1\n4,0.2\n",
    "setpoint.csv": "time,x\n0,0\n2,1\n",
    "tank.yaml": """
reactor: {model: "tank.py:build", parameters: {k: 1, load: {file: load.csv}}, initial: {x: 0, u: 0}}
duration: 4
sample_time: 0.1
setpoint: {x: {file: setpoint.csv}}
plant: {noise: {x: 0.01}, parameters: {load: {file: load.csv}}}
controllers:
  pid: {effect: raises, gain: 1, integral_time: 1}
  nmpc: {horizon: 5, move_weights: 1, estimator: {response_time: 0.3}}
tune: {budget: 8, plants: []}
study: {runs: 12, vary: {k: {normal: 20 %}}, spec: {x: {within: 0.1}}}
""",
}
posix = pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")


def written(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder / "tank.yaml"


@pytest.fixture(scope="module")
def homeless(tmp_path_factory):
    """The experiment, whose files are gone, so that no worker can read them; and its summary from one process."""
    file = written(tmp_path_factory.mktemp("client"))
    experiment = polympc.load(file, overrides=["controllers.own={type: 'law.py:Law'}"])
    shutil.rmtree(file.parent)
    return experiment, experiment.study(workers=1).summary


@pytest.fixture
def runs_made(monkeypatch):
    """Also leaves out the report, which takes longer than the runs."""
    seeds, original = [], Harness.run
    monkeypatch.setattr(
        Harness, "run", lambda self, *args, **kw: seeds.append(self.seed) or original(self, *args, **kw)
    )
    monkeypatch.setattr(Result, "save", lambda *_: None)
    return seeds


def after_saving(count, act, monkeypatch):
    saved, original = [], Journal.add

    def add(*args):
        original(*args)
        saved.append(args)
        if len(saved) == count:
            act()

    monkeypatch.setattr(Journal, "add", add)


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_local_workers_give_the_same_figures_though_one_is_killed(homeless, runs_made, monkeypatch, tmp_path):
    experiment, expected = homeless
    started, original = [], pools.Processes._started
    monkeypatch.setattr(pools.Processes, "_started", lambda self: started.append(original(self)) or started[-1])
    after_saving(3, lambda: psutil.Process(min(started[0]._processes)).kill(), monkeypatch)
    assert experiment.study(workers=2, out=tmp_path).summary == expected
    assert len(started) == 2 and not runs_made


def test_a_dask_cluster_gives_the_same_figures_though_a_worker_is_killed(homeless, runs_made, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    (experiment, expected), contact, processes = homeless, tmp_path / "scheduler.json", []

    def dask(*arguments):
        private = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *private, "--scheduler-file", contact]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--no-nanny", "--nthreads", "2", "--local-directory", tmp_path)
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        tuned = experiment.tune(scheduler=address).summary["tuning"]
        assert len(runs_made) == 3  # the final ones
        after_saving(3, processes[1].kill, monkeypatch)
        assert experiment.study(scheduler=address, out=tmp_path / "out").summary == expected
        assert len(runs_made) == 3 and tuned == experiment.tune(workers=1).summary["tuning"]

        after_saving(3, processes[0].kill, monkeypatch)
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
        with pytest.raises(polympc.PolympcError, match=r"scheduler at .* was lost"):
            experiment.study(scheduler=address, out=tmp_path / "again")
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(listening, homeless, monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:  # but it never answers
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(polympc.InputError, match=f"scheduler at '{address}' cannot be reached"):
            homeless[0].study(scheduler=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("address", ["", "nonsense://x", "tcp://127.0.0.1", "127.0.0.1:x", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused_without_connecting(address, monkeypatch):
    monkeypatch.delattr(pytest.importorskip("distributed"), "Client")
    with pytest.raises(polympc.InputError, match="is not a scheduler's address"):
        cluster.Cluster(address)


@posix
def test_a_killed_client_takes_its_workers_along_and_is_resumed(runs_made, tmp_path):
    file, out = written(tmp_path), tmp_path / "out"
    command = [sys.executable, "-m", "polympc", "study", file, "--out", out, "--workers", "2"]
    with subprocess.Popen([*command, "--set", "study.runs=100000"], stderr=subprocess.DEVNULL) as client:
        try:
            until(lambda: any(record["run"] == 5 for record in Journal(out)))
            children = psutil.Process(client.pid).children()
        finally:
            client.kill()
    until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children), 30)
    saved = sum(record["run"] <= 12 for record in Journal(out))
    resumed = polympc.load(file).study(workers=1, out=out).summary
    assert len(runs_made) == 24 - saved and resumed == polympc.load(file).study(workers=1).summary


@posix
def test_ctrl_c_is_never_saved_as_a_failure_even_where_casadi_swallows_it(homeless, runs_made, monkeypatch, tmp_path):
    (experiment, expected), original = homeless, Harness.run

    def run(*args, **keywords):
        if len(runs_made) == 4:
            try:
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(1)
            except KeyboardInterrupt:
                pass
        return original(*args, **keywords)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Harness, "run", run)
        experiment.study(workers=1, out=tmp_path)
    signal.signal(signal.SIGINT, before)
    assert 0 < len(list(Journal(tmp_path))) <= 4
    assert experiment.study(workers=1, out=tmp_path).summary == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "again"),
    [
        ("tank.py", "- k", "- 1.000001 * k", 4),
        ("helper.py", "3", "1", 4),
        ("gain.txt", "2", "3", 4),
        ("load.csv", "0.2", "0.3", 4),
        ("setpoint.csv", "2,1", "3,1", 4),
        ("tank.yaml", "20 %", "21 %", 4),
        ("tank.yaml", "duration", "seed: 1\nduration", 4),
        ("tank.yaml", "gain: 1", "gain: 2", 2),
        ("tank.yaml", "horizon: 5, ", "", 2),
        ("tank.yaml", "integral_time: 1", "integral_time: 1, estimator: {}", 2),
        ("tank.yaml", "x: 0.01", "x: 0.02", 4),
        ("tank.yaml", "duration", "limits: {u: {max: 0.4}}\nduration", 4),
        ("tank.yaml", "duration", "measure: {x: {delay: 0.2}}\nduration", 4),
        ("tank.yaml", "within: 0.1}}}", "within: 0.2}}}  # no run depends on this", 0),
    ],
)
def test_a_change_is_noticed_and_never_mixed_in(name, old, new, again, runs_made, tmp_path, caplog):
    def study(out):
        return polympc.load(tmp_path / "tank.yaml", overrides=["study.runs=2"]).study(workers=1, out=out).summary

    written(tmp_path)
    before = study(tmp_path / "out")
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    after = study(tmp_path / "out")
    assert len(runs_made) == 4 + again and ("has changed" in caplog.text) == bool(again)
    assert after == study(None) != before


@given(st.integers(0, 400), st.booleans())
def test_a_torn_or_damaged_journal_costs_only_the_lines_that_are_hit(tmp_path_factory, place, torn):
    saved = Journal(tmp_path_factory.mktemp("journal"))
    for run in range(6):
        saved.add("a", run, {"status": "ok"})
    content = saved.path.read_bytes()
    saved.path.write_bytes(content[:place] + (b"" if torn else b"\0" + content[place + 1 :]))
    saved.add("a", 6, {"status": "ok"})
    hit, found = content[:place].count(b"\n"), {record["run"] for record in saved}
    assert found >= {*range(hit), *range(6 if torn else hit + 2, 7)}
    assert hit not in found or content[place : place + 1] == b"\n"


def test_a_later_format_is_left_alone(homeless, runs_made, tmp_path):
    experiment, expected = homeless
    line = '{"format":3,"of":"another shape"}'
    text = f"{zlib.crc32(line.encode()):08x} {line}\n"
    Path(tmp_path, journal.NAME).write_text(text, newline="\n")
    assert experiment.study(workers=1, out=tmp_path).summary == expected
    assert Path(tmp_path, journal.NAME).read_text().startswith(text)
