"""A design comes from the cache only while nothing that decides it has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pytest

import polympc
from polympc.controllers.classical.pid_settings import PidSettings
from polympc.numerics import cache
from polympc.numerics.compiler import compiled
from polympc.problem.nominal import NominalTrajectory
from polympc.reactors.remembering import digest, remembered

MODEL = """
import casadi as ca, do_mpc
from pathlib import Path

def build():
    model = do_mpc.model.Model("continuous")
    x, u, k = (model.set_variable(*each) for each in (("_x", "x"), ("_u", "u"), ("_p", "k")))
    gain = float(Path(__file__).with_name("gain.txt").read_text())
    valve = ca.interpolant("valve", "linear", [[-1, 0, 1, 3]], [-1, 0, 1, 2.5])
    model.set_rhs("x", k * (gain * valve(u) - x) / 5)
    model.setup()
    return model
"""
FILE = """
reactor: {model: "plant.py:build", parameters: {k: 1}, initial: {x: 0, u: 0}}
duration: 20
sample_time: 0.5
setpoint: {x: {file: setpoint.csv}}
limits: {u: {min: 0, max: 2}}
plant: {noise: {x: 0.01}}
controllers: {pid: {}}
"""
FILES = {"plant.py": MODEL, "a.yaml": FILE, "gain.txt": "2.0", "setpoint.csv": "t,x\n0,1\n20,1.5\n"}


@pytest.fixture
def folder(tmp_path, monkeypatch, design_cache):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("POLYMPC_CACHE", str(tmp_path / "cache"))
    return tmp_path


@pytest.fixture
def run(folder, monkeypatch):
    """Gives the errors, and what had to be worked out."""
    worked, completed, steered = [], PidSettings.completed, NominalTrajectory._steered

    def spy(*given):
        return worked.append("tuning") or completed(*given)

    monkeypatch.setattr(PidSettings, "completed", spy)
    monkeypatch.setattr(NominalTrajectory, "_steered", lambda problem: worked.append("nominal") or steered(problem))

    def once():
        worked.clear()
        return polympc.load(folder / "a.yaml").run().summary["controllers"]["pid"]["errors"], list(worked)

    return once


@pytest.mark.parametrize(
    ("name", "old", "new", "again"),
    [
        ("plant.py", "/ 5", "/ 5.000000000000001", ["nominal", "tuning"]),
        ("plant.py", "2.5]", "2.6]", ["nominal", "tuning"]),
        ("gain.txt", "2.0", "3.0", ["nominal", "tuning"]),
        ("setpoint.csv", "1.5", "1.6", ["nominal", "tuning"]),
        ("a.yaml", "k: 1", "k: 1.1", ["nominal", "tuning"]),
        ("a.yaml", "max: 2", "max: 1.9", ["nominal", "tuning"]),
        ("a.yaml", "duration: 20", "duration: 19", ["nominal", "tuning"]),
        ("a.yaml", "pid: {}", "pid: {derivative_time: 0}", ["tuning"]),
        ("a.yaml", "0.01", "0.02", []),  # the plant, which no design sees
    ],
)
def test_a_change_gives_what_an_empty_cache_would(folder, run, name, old, new, again):
    first, _ = run()
    assert run() == (first, [])
    (folder / name).write_text(FILES[name].replace(old, new))
    changed, worked = run()
    shutil.rmtree(folder / "cache")
    assert worked == again and run() == (changed, ["nominal", "tuning"])


def test_no_entry_outlives_a_change_to_polympc(folder, run, monkeypatch):
    copy = Path(shutil.copytree(Path(polympc.__file__).parent, folder / "polympc"))
    digests = {cache._digest_of(copy)}
    for name in ("controllers/classical/pid_tuning.py", "codegen/vectors.c"):
        (copy / name).write_text((copy / name).read_text() + " ")
        digests.add(cache._digest_of(copy))
    assert len(digests) == 3
    run()
    monkeypatch.setattr(cache, "_OWN_SOURCE", digests.pop())
    assert run()[1] == ["nominal", "tuning"]


def test_a_damaged_entry_is_worked_out_again(folder, run):
    first = run()
    for entry in (folder / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == first and run() == (first[0], [])


class Doubling(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("doubling")

    def eval(self, arguments):
        return [2 * arguments[0]]


def test_what_cannot_be_digested_is_worked_out_each_time(folder, compiler):
    x = ca.SX.sym("x")
    library, outer = compiled(ca.Function("f", [x], [2 * x])), ca.MX.sym("x")
    callback = Doubling()
    models = [ca.Function("model", [v], [called(v)]) for v in (x, outer) for called in (library, callback)]
    for unknown in (lambda: None, *models):
        assert digest(unknown) is None
        assert [remembered(lambda k=k: k, unknown) for k in (1, 2)] == [1, 2]
    assert [remembered(lambda k=k: k, (str(folder), {"a", "b"})) for k in (1, 2)] == [1, 1]


@pytest.mark.slow
def test_another_process_gives_the_same_results_without_do_mpc_or_a_new_entry(folder):
    script = "import sys, polympc; polympc.load('mma_tracking', overrides=['duration=5 min']).run(out=sys.argv[1])"
    script += "; print('do_mpc' in sys.modules)"
    found = []
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        done = subprocess.run([sys.executable, "-c", script, folder / seed], env=environment, capture_output=True)
        files = [(folder / seed / name).read_bytes() for name in ("experiment.yaml", "tracking.png")]
        found.append((done.stdout.split(), sorted((folder / "cache").iterdir()), files))
    assert [each[0] for each in found] == [[b"True"], [b"False"]] and found[0][1:] == found[1][1:]
