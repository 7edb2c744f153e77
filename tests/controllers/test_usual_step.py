"""A step in one compiled call, against the same step taken part by part."""

import copy

import numpy as np
import pytest
from cases import CASES, between
from numerics.test_compiled import forget_functions

import polympc
from polympc.controllers.runtime.usual_step import UsualStep
from polympc.solver import sqp

REACTOR = CASES["van_de_vusse"] | {"limits": {"flow": between(0.05, 1.2) | {"rate": 1}, "a": {"min": 2.3}}}
TUNED = {"horizon": 12, "weights": 100, "move_weights": 1}
EVENTS = [
    lambda k, y: {"y": y * np.nan},
    lambda k, y: {"y": y * 50},
    lambda k, y: {"t": 0.05 * k + 0.01},
    lambda k, y: {"applied": [0.4]},
    lambda k, y: {"manual": ["flow"]},
    lambda k, y: {"setpoint": {"b": 1 + 0.1 * np.sin(k)}},
    lambda k, y: {"limits": {"flow": {"max": 0.7 + 0.4 * np.sin(k)}}},
    lambda k, y: {"limits": {"b": {"max": 1.15}}},
]


@pytest.fixture
def taken(compiler, monkeypatch):
    """For each step, whether one call did it."""
    forget_functions()
    take, found = UsualStep.take, []
    monkeypatch.setattr(UsualStep, "take", lambda *given: found.append(decision := take(*given)) or decision)
    return found


def controller(**settings):
    loop = REACTOR | {"sample_time": 0.05, "controllers": {"nmpc": TUNED | settings}}
    return polympc.load(loop).controller("nmpc")


@pytest.mark.parametrize(("seed", "capacity"), [(0, 300), (1, 300), (2, 1)])
def test_both_ways_give_the_same_moves_and_state_whatever_happens(taken, monkeypatch, seed, capacity):
    """With a capacity of 1, the QP's routine often gives up in the middle of the call."""
    monkeypatch.setattr(sqp, "_CAPACITY", capacity)
    whole, random = controller(), np.random.default_rng(seed)
    parts, reactor = copy.copy(whole), whole.problem.reactor
    x = reactor.initial_state
    taken.clear()
    for k in range(150):
        y = x[whole.problem.sensor_rows] + random.normal(0, 1e-3, len(whole.measured))
        call = {"t": 0.05 * k, "y": y} | (random.choice(EVENTS)(k, y) if random.random() < 0.15 else {})
        with monkeypatch.context() as patch:
            patch.setattr(UsualStep, "take", lambda *_: None)
            expected = parts.step(**call)
        u = whole.step(**call)
        assert u.tolist() == expected.tolist() and whole.state() == parts.state() and whole.error is None
        x = reactor.flow.advance(x, u, reactor.schedule, 0.0, 0.05, np.ones(len(x)))
    assert 90 < sum(map(bool, taken)) < 145


@pytest.mark.parametrize("settings", [{"estimator": "mhe"}, {"solver": "sqp"}, {"dead_time": 0.1}, {"blocks": [2, 10]}])
def test_a_step_that_needs_more_is_taken_part_by_part(taken, settings):
    running = controller(**settings)
    y = running.problem.reactor.initial_state[running.problem.sensor_rows]
    assert all(np.isfinite(running.step(0.05 * k, y)).all() and running.ok for k in range(3)) and not any(taken)


@pytest.mark.parametrize("settings", [{}, {"correction": "bias"}, {"blocks": [2, 10]}, {"dead_time": 0.12}])
def test_dmcs_chain_gives_the_moves_of_its_parts(compiler, settings):
    forget_functions()
    whole = polympc.load(REACTOR | {"sample_time": 0.05, "controllers": {"dmc": TUNED | settings}}).controller("dmc")
    parts, reactor, random = copy.copy(whole), whole.problem.reactor, np.random.default_rng(0)
    assert whole._law._mpc._chain
    x, parts._law._mpc._chain = reactor.initial_state, None
    for k in range(100):
        y = x[whole.problem.sensor_rows]
        call = {"t": 0.05 * k, "y": y} | (random.choice(EVENTS[:-1])(k, y) if random.random() < 0.2 else {})
        u = whole.step(**call)
        assert u.tolist() == parts.step(**call).tolist() and whole.error is None
        x = reactor.flow.advance(x, u, reactor.schedule, 0.0, 0.05, np.ones(len(x)))
