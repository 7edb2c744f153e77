"""Users run compiled code, and most tests the interpreter. Here each solver and estimator closes the loop both ways."""

import sys

import pytest
from cases import CASES, between
from pytest import approx

import polympc
from polympc.numerics import cache
from polympc.solver import sqp

# With noise, mismatch, and a limit that is met on the way.
REACTOR = CASES["van_de_vusse"] | {
    "limits": {"flow": between(0.05, 1.2) | {"rate": 1}, "a": {"min": 2.3}},
    "plant": {"parameters": {"k": "-5 %"}, "noise": {"b": 0.001}},
}
TUNED = {"type": "nmpc", "horizon": 20, "weights": 100, "move_weights": 1}
LOOPS = {
    "rti, ekf": (REACTOR, {"type": "nmpc"}),
    "sqp": (REACTOR, TUNED | {"solver": "sqp"}),
    "ipopt": (REACTOR | {"duration": 5}, TUNED | {"solver": "ipopt"}),
    "interior point": (REACTOR, TUNED | {"horizon": 200, "control_horizon": 200}),
    "long horizon": (REACTOR, TUNED | {"horizon": 200, "control_horizon": 200}),
    "scenario tree": (REACTOR, TUNED | {"scenarios": {"k": ["-5 %", "+5 %"]}}),
    "dead time": (REACTOR, TUNED | {"dead_time": 0.15}),
    "ekf of a parameter": (REACTOR, TUNED | {"estimator": {"type": "ekf", "estimate": ["k"]}}),
    "mhe": (REACTOR, TUNED | {"estimator": "mhe"}),
    "mhe at a bound": (REACTOR, TUNED | {"estimator": {"type": "mhe", "estimate": {"k": {"min": 0.81}}}}),
    "dmc": (REACTOR, {"type": "dmc"}),
    "relinearized dmc": (REACTOR, {"type": "dmc", "models": "relinearize"}),
    "pid": (REACTOR, {"type": "pid"}),
    "stiff": (CASES["radicals"], {"type": "nmpc"}),
    "stiff mhe": (CASES["radicals"], {"type": "nmpc", "estimator": "mhe"}),
    "lookup table": (CASES["lookup"], {"type": "nmpc"}),
    "several inputs": (CASES["mixer"], {"type": "nmpc"}),
}


def forget_functions():
    """Or one run would be handed the functions that were made for the other."""
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("polympc.") and "units" not in name else ():
            if hasattr(type(value), "cache_clear"):
                value.cache_clear()


@pytest.mark.parametrize("name", LOOPS)
def test_a_compiled_loop_reaches_its_setpoint_as_the_interpreted_one_does(name, compiler, monkeypatch):
    (case, law), library, loaded = LOOPS[name], cache.library, []
    monkeypatch.setattr(cache, "library", lambda *entry: loaded.append(entry) or library(*entry))
    if name == "interior point":  # alone, in both runs
        monkeypatch.setattr(sqp, "ActiveSetStep", lambda *_: None)
        monkeypatch.setattr(sqp.SqpSolver, "_is_free", lambda _: False)

    def run():
        forget_functions()
        loaded.clear()
        result = polympc.load(case | {"controllers": {"c": law}}).run()
        found = result.summary["controllers"]["c"]
        assert (found["status"], found["failed_steps"]) == ("ok", 0)
        assert {key: found["final"][key] for key in case["setpoint"]} == approx(case["setpoint"], rel=0.02)
        return result._run.traces["c"].values

    with monkeypatch.context() as patch:
        patch.setattr("polympc.numerics.compiler._say", pytest.fail)  # no part may stay uncompiled
        fast = run()
    assert loaded
    monkeypatch.setenv("POLYMPC_COMPILER", "none")
    if name == "long horizon":  # the active-set method is exact, and is held to DAQP
        monkeypatch.setattr(sqp, "_is_sparse", lambda _: False)
    assert abs(fast - run()).max(0) / abs(fast).max(0) == approx(0, abs=1e-8)
    assert not loaded
