"""Objects that no file can hold, as arguments of a user's law."""

import collections
import functools
import json
import subprocess
import sys
import threading
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline, interp1d

import polympc
from polympc.config.given import fingerprint
from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    import do_mpc

LAW = """
class Law:
    tunable = ("gains",)

    def __init__(self, task, thing, use, gains=1.0):
        self.thing, self.use, self.gains, self.sum = thing, use, gains, 0.0

    def step(self, seen):
        self.sum += self.use(self.thing) * (seen.setpoints["x"] - seen.readings["x"])
        return {"u": float(abs(-self.gains * self.sum).max() if hasattr(self.gains, "max") else self.gains * self.sum)}
"""


def lag():
    model = do_mpc.model.Model("continuous")
    x, u = model.set_variable("_x", "x"), model.set_variable("_u", "u")
    model.set_rhs("x", u - x)
    model.setup()
    return model


def an_mpc():
    mpc = do_mpc.controller.MPC(model := lag())
    mpc.set_param(n_horizon=2, t_step=0.25, nlpsol_opts={"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0})
    mpc.set_objective(lterm=model.x["x"] ** 2, mterm=model.x["x"] ** 2)
    mpc.set_rterm(u=1)
    mpc.setup()
    mpc.set_initial_guess()
    return mpc


class Counter:
    quarter, calls = 0.25, 0

    def __call__(self):
        self.calls += 1
        return 0.25 if self.calls <= 9 else 100.0  # more than one run's


pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # of CasADi, at do-mpc's use of it
X = ca.SX.sym("x")
THINGS = {  # each with what makes a quarter of it
    "lambda": (lambda: lambda v: v / 4, lambda f: f(1)),
    "class": (lambda: Counter, lambda kind: kind.quarter),
    "instance": (Counter, lambda counter: counter()),
    "partial": (lambda: functools.partial(min, 0.25), lambda f: f(1)),
    "ufunc": (lambda: np.square, lambda f: f(0.5)),
    "array": (lambda: np.array([[-0.5, 0.5]]), lambda a: (-a @ a.T).item() / -2),
    "complex": (lambda: np.array([0.25j]), lambda a: a.imag.item()),
    "nested": (lambda: {"fs": [abs, {3: -0.25}]}, lambda d: d["fs"][0](d["fs"][1][3])),
    "named tuple": (lambda: collections.namedtuple("Gains", "k")(0.25), lambda gains: gains.k),
    "path": (lambda: Path("four"), lambda path: 1 / len((path / "x").parent.name)),
    "interp1d": (lambda: interp1d([0, 1], [0, 1]), lambda f: float(f(0.25))),
    "spline": (lambda: CubicSpline([0, 1], [0, 1]), lambda f: float(f(0.25))),
    "casadi": (lambda: ca.Function("f", [X], [X / 4]), lambda f: float(f(1))),
    "model": (lag, lambda model: model.n_x / 4),
    "mpc": (an_mpc, lambda mpc: mpc.settings.t_step + 0 * mpc.make_step(np.ones((1, 1))).item()),
    "lock": (threading.Lock, lambda lock: 0.25 + lock.locked()),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("law.py").write_text(LAW)


def loaded(thing, use, study=None, **more):
    return polympc.load(
        {
            "reactor": {"model": lag, "initial": {"x": 0, "u": 0}},
            "duration": 4,
            "sample_time": 0.5,
            "setpoint": {"x": 1},
            "controllers": {"mine": {"type": "law.py:Law", "thing": thing, "use": use, **more}},
            "tune": {"budget": 8, "plants": []},
            "study": {"runs": 2} | (study or {}),
        }
    )


def by_hand(gain):
    x = total = 0.0
    for _ in range(8):
        total += gain * (1 - x)
        x = total + (x - total) * np.exp(-0.5)
    return x


def final(result):
    return result.summary["controllers"]["mine"]["final"]["x"]


@pytest.mark.parametrize("name", THINGS)
def test_it_arrives_as_it_was_given_in_every_job(name):
    make, use = THINGS[name]
    experiment = loaded(make(), use)
    assert [final(experiment.run()), final(experiment.run())] == approx([by_hand(0.25)] * 2)
    assert experiment.tune(workers=1).ok and experiment.study(workers=1).ok

    first, second = experiment.controller("mine"), loaded(make(), use).controller("mine")
    first.step(0, [0.0])
    if name in ("mpc", "lock", "complex"):
        with pytest.raises(polympc.PolympcError, match=r"Law\.thing holds a .* Give the class a method state"):
            first.state()
    else:
        second.restore(json.loads(json.dumps(first.state())))
        assert second.step(0.5, [0.5]) == approx([0.375])


def test_a_file_names_it_and_asks_for_it_again():
    experiment = loaded(np.array([1.0, 3.0]), lambda a: 1 / a.sum(), gains=np.array([1.0, 0.5]))
    for job in (experiment.run, functools.partial(experiment.tune, workers=1)):
        assert job(out="out").ok
        with pytest.raises(polympc.InputError, match=r"mine\.use: this was given in Python"):
            polympc.load(Path("out/experiment.yaml"), overrides=[f"reactor.model={__name__}:lag"])


@pytest.mark.slow
def test_workers_get_it_and_a_study_tells_one_function_from_another():
    quarter, half = (lambda _, gain=gain: gain for gain in (0.25, 0.5))
    experiment = loaded(np.ones(2), quarter, {"sweep": {"controllers.mine.use": [quarter, half]}})
    experiment.study(out="out", workers=2)
    loaded(np.ones(2), lambda _: 0.125).study(out="again", workers=1)
    loaded(np.ones(2), lambda _: 0.375).study(out="again", workers=1)
    found = [np.genfromtxt(f"{out}/runs.csv", delimiter=",", names=True)["x_final"] for out in ("out", "again")]
    assert np.concatenate(found) == approx([by_hand(gain) for gain in (0.25, 0.5, 0.375) for _ in range(2)], rel=1e-5)


def test_a_state_is_restored_though_a_function_has_kept_a_record_since():
    calls = []
    first = loaded(0.25, use := lambda gain: calls.append(gain) or gain).controller("mine")
    first.step(0, [0.0])
    (second := loaded(0.25, use).controller("mine")).restore(first.state())
    assert second.step(0.5, [0.5]) == approx([0.375])


def test_what_workers_cannot_get_is_refused_before_any_run():
    runs = []
    with pytest.raises(polympc.InputError, match=r"the lock that was given in Python, cannot be sent.*workers=1"):
        loaded(threading.Lock(), runs.append).study(workers=2)
    assert not runs


def test_a_fingerprint_follows_code_and_data_and_is_the_same_in_another_process():
    def of(*lines):
        script = "\n".join(["from polympc.config.given import fingerprint", *lines, "print(fingerprint(A(f)))"])
        return subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout

    kind = "class A:\n  def __init__(self, f): self.f, self.me, self.names = f, self, set('abcdef')"
    function = "def f(x): return K * f(x - 1)"
    assert of("K = 1", function, kind) == of("", "K = 1", kind, function) != of("K = 2", function, kind)
    assert fingerprint(lag()) == fingerprint(lag()) != fingerprint(an_mpc())
