"""A controller's memory is all of it: saved, copied or run beside others, it makes the same moves."""

import copy
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, between, drive_lag, lag
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from release import states

import polympc
from polympc.controllers.runtime.state import FORMAT
from polympc.reactors.packing import pack

LAWS = {name: {} for name in ("pid", "adaptive_pi", "gmv", "deadbeat", "imc", "gmc", "dmc", "nmpc", "open_loop")} | {
    "self_tuning": {"type": "gmv", "self_tuning": True},
    "relinearized": {"type": "dmc", "models": "relinearize", "dead_time": 0.7},
    "sqp": {"type": "nmpc", "solver": "sqp", "estimator": {"type": "mhe", "estimate": ["gain"]}},
    "bare": {"type": "nmpc", "estimator": "none", "dead_time": 1},
    "tree": {"type": "nmpc", "horizon": 8, "scenarios": {"gain": ["-20 %", "+20 %"]}},
    "ipopt": {"type": "nmpc", "solver": "ipopt", "horizon": 5},
    "own": {"type": f"{Path(__file__).parents[1] / 'laws.py'}:VelocityPi"},
}
LIMITS = {"u": between(-1, 1) | {"rate": 1}, "square": {"max": 1.1}}
EVENTS = [
    {}, {"y": [np.nan]}, {"y": [50.0]}, {"applied": [0.1]}, {"manual": ["u"]}, {"setpoint": {"x": 0.4}},
    {"limits": {"u": {"max": 0.4}}}, {"limits": {"x": {"max": 0.6}}}, {"late": 0.1}, {"late": 1.5},
]  # fmt: skip


@pytest.fixture(scope="module")
def experiment():
    return polympc.load(lag(limits=LIMITS, controllers=LAWS))


def through_json(controller, new):
    new.restore(json.loads(json.dumps(controller.state(), allow_nan=False)))
    return new


@pytest.mark.parametrize("label", LAWS)
def test_every_kind_of_copy_makes_the_same_moves(experiment, label):
    fresh, used = experiment.controller(label), experiment.controller(label)
    design = pack(fresh._design)
    drive_lag(used, 7)

    @settings(max_examples=2 if label == "ipopt" else 5)
    @given(st.lists(st.sampled_from(EVENTS), min_size=12, max_size=12), st.integers(0, 8))
    def check(events, cut):
        controllers, time, x = [copy.deepcopy(fresh)], 0.0, 0.0
        for k, event in enumerate(events):
            if k == cut:
                first = controllers[0]
                controllers += [copy.deepcopy(first), pickle.loads(pickle.dumps(first)), through_json(first, used)]
            arguments = {"y": [x + 0.01 * np.sin(k)]} | event
            time += 0.5 + arguments.pop("late", 0)
            moves = [controller.step(time, **arguments)[0] for controller in controllers]
            assert moves[:3] == approx([moves[0]] * len(moves[:3]), abs=1e-10)
            accuracy = 1e-4 if controllers[0].move.plan else 1e-10  # a state holds no solver's scratch
            assert moves[-1] == approx(moves[0], abs=accuracy)
            assert {(controller.trouble, controller.error) for controller in controllers} == {
                (controllers[0].trouble, None)
            }
            x = 0.9 * x + 0.25 * moves[0]

    check()
    assert pack(fresh._design) == design  # running has not changed it


@pytest.mark.parametrize(
    ("name", "label"),
    [("styrene_batch_end", "batch_end"), ("ldpe_zones_grade_change", "nmpc"), ("mma_tracking", "dmc")],
)
@pytest.mark.slow
def test_a_controller_that_is_replaced_by_its_copy_again_and_again_runs_the_same(name, label, monkeypatch):
    from polympc.controllers.runtime.controller import Controller

    experiment, step, calls = polympc.load(name), Controller.step, []
    experiment._contest.controllers = {label: experiment._contest.controllers[label]}
    undisturbed = experiment.run()._run.traces[label]

    def restoring(controller, time, *given, **more):
        calls.append(time)
        if len(calls) % 23 == 0:
            through_json(controller, controller)
        return step(controller, time, *given, **more)

    monkeypatch.setattr(Controller, "step", restoring)
    trace = experiment.run()._run.traces[label]
    assert trace.status == "ok" and len(calls) > 46
    assert trace.values == approx(undisturbed.values, rel=1e-7)


@pytest.mark.parametrize(
    ("change", "label", "words"),
    [
        ({}, "dmc", r"it is of 'pid' \(pid on models.py:lag\), this is 'dmc'"),
        ({"controllers": {"pid": {"gain": 3}}}, "pid", "differ in their settings"),
        ({"sample_time": 0.25}, "pid", "differ in sample_time"),
        ({"limits": {}}, "pid", "differ in limits"),
    ],
)
def test_the_state_of_another_design_is_refused_by_name(experiment, change, label, words):
    other = polympc.load(lag(limits=LIMITS, controllers={label: {}}) | change).controller(label)
    with pytest.raises(polympc.InputError, match=words):
        other.restore(experiment.controller("pid").state())


@pytest.mark.parametrize("label", states.LAWS)
def test_a_stored_state_with_a_stated_tuning_goes_on_with_the_moves_that_followed_it(label):
    stored = json.loads((states.HERE / "states-1.json").read_text())[label]
    controller = states.controller(label)
    assert states.moves(copy.copy(controller), range(6, 10)) != approx(stored["moves"], abs=0.01)
    controller.restore(stored["state"])
    assert states.moves(controller, range(6, 10)) == approx(stored["moves"], abs=1e-6)


def test_a_damaged_or_later_state_is_refused_and_changes_nothing(experiment):
    controller = experiment.controller("nmpc")
    drive_lag(controller, 5)
    whole = controller.state()
    short = copy.deepcopy(whole)
    short["memory"]["estimator"]["belief"]["array"].pop()
    for state, words in (
        (short, "damaged"),
        (whole | {"memory": {}}, "damaged"),
        (whole | {"format": FORMAT + 1}, "Upgrade"),
        ("{}", "not a"),
    ):
        with pytest.raises(polympc.InputError, match=words):
            controller.restore(state)
        assert controller.state() == whole


@pytest.mark.parametrize("compiled", [False, True])
def test_one_experiment_in_three_threads_equals_the_serial_run(compiled, request):
    if compiled:
        request.getfixturevalue("compiler")
    laws = {"pid": {}, "gmc": {}, "dmc": {}, "nmpc": {"estimator": "mhe"}}
    experiment = polympc.load(CASES["van_de_vusse"] | {"controllers": laws, "duration": 8})

    def values(_):
        return {label: trace.values.tolist() for label, trace in experiment.run()._run.traces.items()}

    interval = sys.getswitchinterval()
    request.addfinalizer(lambda: sys.setswitchinterval(interval))
    sys.setswitchinterval(1e-5)  # so that the threads meet inside a step
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(values, range(3)))
    serial = values(0)
    for own in found:
        assert own == serial


def keys_in(data):
    if not isinstance(data, dict):
        return set()
    return set(data).union(*map(keys_in, data.values()))


@pytest.mark.parametrize("label", ["dmc", "nmpc", "tree", "ipopt"])
def test_a_state_holds_a_plan_and_nothing_else_of_a_solver(experiment, label):
    drive_lag(controller := experiment.controller(label), 5)
    law = controller.state()["memory"]["law"]
    assert set(law["solver"]) == {"states", "inputs"}
    assert not keys_in(law) & {"multistart", "look_ahead", "multipliers", "random", "damping"}
