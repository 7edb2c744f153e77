"""What a controller meets on a plant: an operator who takes over, limits that change, and a clock that is not exact."""

from pathlib import Path

import numpy as np
import pytest
from cases import CASES, between, lag
from pytest import approx

import polympc
from polympc.estimators.estimator import StateEstimator
from polympc.solver.sqp import SqpSolver

FEEDBACK = {name: {} for name in ("pid", "adaptive_pi", "gmv", "deadbeat", "imc", "gmc", "dmc", "nmpc")} | {
    "self_tuning": {"type": "gmv", "self_tuning": True},
    "relinearized": {"type": "dmc", "models": "relinearize"},
    "sqp": {"type": "nmpc", "solver": "sqp", "estimator": "mhe"},
    "bare": {"type": "nmpc", "estimator": "none"},
    "ipopt": {"type": "nmpc", "solver": "ipopt", "horizon": 5},
    "own": {"type": f"{Path(__file__).parents[1] / 'laws.py'}:VelocityPi"},
}
PREDICTIVE = ["dmc", "relinearized", "nmpc", "sqp", "bare", "ipopt"]


@pytest.fixture(scope="module")
def experiment():
    return polympc.load(lag(limits={"u": between(-1, 2)}, controllers=FEEDBACK))


class Rig:
    """`lag`, solved in closed form, with a clock and the input in force."""

    def __init__(self, controller):
        self.controller, self.time, self.x, self.u = controller, 0.0, 0.0, 0.0

    def run(self, steps, *, operator=None, interval=0.5, **arguments):
        """Gives the states and the controller's moves. The `operator`'s value is applied in place of those."""
        rows = []
        for _ in range(steps):
            (move,) = self.controller.step(self.time, [self.x], applied=[self.u], **arguments)
            assert self.controller.ok, self.controller.trouble
            self.u, decay = move if operator is None else operator, np.exp(-interval / 5)
            self.time, self.x = self.time + interval, decay * self.x + (1 - decay) * 2 * self.u
            rows.append((self.x, move))
        return np.transpose(rows)


@pytest.mark.parametrize("label", FEEDBACK)
@pytest.mark.parametrize("declared", [{}, {"manual": ["u"]}], ids=["silently", "declared"])
def test_the_handover_is_bumpless_and_nothing_has_wound_up(experiment, label, declared):
    rig = Rig(experiment.controller(label))
    rig.run(100, operator=0.1, **declared)  # far from the setpoint, for ten time constants
    rig.run(140, operator=0.5, **declared)  # at it
    states, moves = rig.run(20)
    assert moves == approx(0.5, abs=1e-3) and states == approx(1, abs=1e-3)


@pytest.mark.parametrize("label", FEEDBACK)
def test_the_time_in_manual_does_not_change_what_follows(experiment, label):
    after = []
    for steps in (150, 300):
        rig = Rig(experiment.controller(label))
        rig.run(steps, operator=0.2)
        after.append(rig.run(100)[0])
    assert after[0] == approx(after[1], abs=1e-3)
    assert after[0].max() < 1.2 and after[0][-1] == approx(1, abs=1e-3)


@pytest.mark.parametrize("label", FEEDBACK)
def test_a_new_input_limit_holds_until_it_is_lifted(experiment, label):
    rig = Rig(experiment.controller(label))
    rig.run(60)
    moves = np.r_[rig.run(1, limits={"u": {"max": 0.3}})[1], rig.run(100)[1]]
    assert moves.max() <= 0.3 and moves[-1] == approx(0.3, abs=1e-6)
    rig.run(1, limits={"u": {"max": None, "rate": 0.2}})
    states, moves = rig.run(150)
    assert abs(np.diff(moves)).max() <= 0.1 + 1e-12 and states.max() < 1.2 and states[-1] == approx(1, abs=2e-3)
    assert Rig(experiment.controller(label)).run(80)[0][-1] == approx(1, abs=1e-3)  # another has not been told


@pytest.mark.parametrize("label", PREDICTIVE)
def test_a_new_limit_on_a_variable_that_had_none_is_kept(experiment, label):
    rig = Rig(experiment.controller(label))
    for limits, level in (({"x": {"max": 0.7}}, 0.7), ({"x": {"max": None}, "square": {"max": 0.81}}, 0.9)):
        if label == "dmc" and "square" in limits:
            with pytest.raises(polympc.InputError, match="no sensor for square and no estimator"):
                rig.run(1, limits=limits)
            level = 0.7
        else:
            rig.run(1, limits=limits)
        states = rig.run(60)[0]
        assert states[-1] == approx(level, abs=2e-3) and states.max() < level + 2e-3


def test_a_changed_limit_builds_nothing(experiment, monkeypatch):
    rig = Rig(experiment.controller("nmpc"))
    rig.run(1, limits={"x": {"max": 0.5}})
    monkeypatch.setattr(SqpSolver, "__init__", None)
    assert rig.run(40, limits={"x": {"max": 0.8}, "u": between(0, 1)})[0][-1] == approx(0.8, abs=1e-4)


@pytest.mark.parametrize("law", [{"type": "dmc"}, {"type": "nmpc"}, {"type": "nmpc", "solver": "ipopt", "horizon": 8}])
def test_the_other_inputs_make_up_for_one_in_manual(law):
    experiment = polympc.load(CASES["mixer"] | {"controllers": {"c": law}})
    controller, reactor = experiment.controller("c"), experiment._reactor
    x, u = reactor.initial_state, np.array([0.1, 0.1, 0.02])
    for k in range(150):
        u = controller.step(2 * k, x, applied=u, manual=["q[2]"])
        assert u[2] == 0.02 and controller.ok
        x = reactor.flow.advance(x, u, reactor.schedule, 2 * k, 2 * k + 2, np.ones(2))
    assert x == approx([50, 10], abs=0.01)
    assert controller.move.plan["q[2]"] == approx([0.02] * len(controller.move.plan["q[0]"]), abs=1e-7)
    assert controller.step(300, x, applied=u, setpoint={"T": 55})[2] != 0.02


@pytest.mark.parametrize("estimator", ["ekf", "mhe"])
def test_the_estimator_advances_by_the_time_that_really_passed(estimator):
    law = {"type": "open_loop", "estimator": estimator}
    controller = polympc.load(lag(controllers={"c": law})).controller("c")
    controller.step(0, [0])
    for time in np.cumsum([0.5, 0.43, 0.61, 1.0, 0.1, 3.7, 0.5]):
        controller.step(time, [np.nan], applied=[0.4])
        assert controller.move.estimate["x"] == approx(0.8 * (1 - np.exp(-time / 5)), abs=2e-4)


@pytest.mark.parametrize("label", FEEDBACK)
def test_skipped_samples_and_jitter_do_no_harm(experiment, label):
    rig, random = Rig(experiment.controller(label)), np.random.default_rng(0)
    states = [rig.run(1, interval=random.uniform(0.45, 0.55) + 0.5 * (k % 9 == 8))[0][0] for k in range(100)]
    assert max(states) < 1.3 and states[-1] == approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"t": 1.0}, "the time ran backwards, from 4.5 to 1.0"),
        ({"t": np.nan}, "finite time"),
        ({"applied": [1, 2]}, "a number for each of: u"),
        ({"manual": ["x"]}, "no input named 'x'"),
        ({"limits": {"U": {"max": 1}}}, "Did you mean 'u'"),
        ({"limits": {"u": {"max": -2}}}, "crossed"),
        ({"limits": {"u": {"upper": 1}}}, "no part 'upper'"),
        ({"limits": {"u": {"max": 0.1}, "x": {"max": np.nan}}, "setpoint": {"x": 3}}, "is NaN"),
    ],
)
def test_a_wrong_argument_is_refused_and_leaves_the_state_whole(experiment, arguments, words):
    rig = Rig(experiment.controller("nmpc"))
    rig.run(10)
    before = rig.controller.state()
    with pytest.raises(polympc.InputError, match=words):
        rig.controller.step(**{"t": 5.0, "y": [1.0]} | arguments)
    assert rig.controller.state() == before


@pytest.mark.parametrize(("owner", "method"), [(SqpSolver, "shift"), (StateEstimator, "update")])
def test_an_exception_becomes_a_fallback_and_control_goes_on(experiment, monkeypatch, owner, method):
    rig = Rig(experiment.controller("nmpc"))
    rig.run(3)
    with monkeypatch.context() as patch:
        patch.setattr(owner, method, lambda *_: 1 / 0)
        assert rig.controller.step(rig.time, [rig.x]) == [rig.u]
    assert rig.controller.move.status == "fallback" and "ZeroDivisionError" in rig.controller.move.reason
    assert rig.run(60)[0][-1] == approx(1, abs=1e-3)


def test_a_move_tells_its_plan_and_estimate(experiment):
    controller = experiment.controller("nmpc")
    assert controller.move is None
    (u,) = controller.step(0, [0])
    move = controller.move
    assert (move.inputs, move.status, move.reason, move.plan["u"][0]) == ({"u": u}, "ok", None, u)
    assert move.plan["u"][-1] == approx(0.5, abs=0.05) and move.estimate["x"] == approx(0, abs=1e-9)
