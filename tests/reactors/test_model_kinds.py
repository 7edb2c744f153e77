"""DAE and discrete models, each against the same plant written as an ODE."""

import casadi as ca
import numpy as np
import pytest
from cases import MODELS, between, case, columns, lag, mismatch, summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import polympc
from polympc.numerics.algebraic import root


def dimer(model, **more):
    return case(
        model, {"total": 1, "feed": 0.4}, {"free": 0.8}, 20, 0.5,
        parameters={"K": 2}, limits={"feed": between(0, 2)}, plant=mismatch(K="+30 %"), measure=["free"],
    ) | more  # fmt: skip


@pytest.fixture(scope="module")
def cube_root():
    z, a = ca.SX.sym("z"), ca.SX.sym("a")
    found = root(z**3 - a, z, a, np.array([1.0]))
    return ca.Function("f", [a], [found, *ca.hessian(found, a)[::-1]])


@given(st.floats(-6, 9))
def test_a_root_far_from_the_guess_has_exact_derivatives(cube_root, decades):
    a = 10.0**decades
    assert list(map(float, cube_root(a))) == approx(
        [a ** (1 / 3), a ** (-2 / 3) / 3, -2 * a ** (-5 / 3) / 9], rel=1e-10
    )


@pytest.mark.parametrize(
    "settings", [{"type": "dmc"}, {"type": "nmpc"}, {"type": "nmpc", "solver": "ipopt", "horizon": 5}], ids=str
)
def test_a_dae_is_controlled_as_its_solved_form_is(settings, tmp_path):
    dae, ode = (
        columns(dimer(model, controllers={"c": settings}), "c", tmp_path) for model in ("dimer", "dimer_solved")
    )
    assert dae[0]["feed"] == approx(ode[0]["feed"], abs=1e-6)
    assert (dae[1]["failed_steps"], dae[1]["final"]["free"]) == (0, approx(0.8, abs=1e-3))


def test_a_dae_compiles_and_follows_its_root_over_decades(compiler, caplog, tmp_path):
    experiment = case("neutralizer", {"sodium": 0, "base": 0}, {}, 60, 2, parameters={"acid": 0.01})
    table, _ = columns(experiment | {"controllers": {"open_loop": {"inputs": {"base": 1}}}}, "open_loop", tmp_path)

    def charge(pH, sodium):
        return sodium + 10**-pH - 10 ** (pH - 14) - 0.01 / (1 + 10 ** (4.75 - pH))

    assert table["pH"] == approx([brentq(charge, 0, 14, args=(sodium,)) for sodium in table["sodium"]], abs=1e-8)
    assert np.ptp(table["pH"]) > 8 and not caplog.text


def test_the_guess_picks_the_root():
    negative = polympc.load(dimer("dimer"), overrides=["reactor.initial.free=-3", "controllers={open_loop: {}}"])
    assert negative.run().summary["controllers"]["open_loop"]["final"]["free"] < 0


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        (case("index_two", {"x": 0, "u": 0}, {"x": 1}, 1, 0.1), "index is above 1"),
        (dimer("dimer") | case("dimer", {"total": -1, "feed": 0}, {}, 1, 1, parameters={"K": 2}), "no single solution"),
    ],
)
def test_a_dae_without_a_root_is_refused(experiment, cause):
    with pytest.raises(polympc.InputError, match=cause):
        polympc.load(experiment)


@pytest.mark.parametrize("kind", ["dmc", "rti", "ipopt"])
def test_a_discrete_model_is_controlled_as_the_ode_that_it_samples(kind, tmp_path):
    settings = {"horizon": 8, "weights": 1, "move_weights": 0.3}
    settings |= {"type": "dmc", "correction": "bias"} if kind == "dmc" else {"type": "nmpc", "solver": kind}
    experiment = lag(duration=10, controllers={"c": settings}, limits={"u": between(0, 1)})
    ode, _ = columns(experiment, "c", tmp_path)
    experiment["reactor"]["model"] = f"{MODELS}:sampled_lag"
    assert columns(experiment, "c", tmp_path)[0]["u"] == approx(ode["u"], abs=1e-4)


def test_a_discrete_model_with_no_ode_is_tracked_without_offset():
    experiment = case(
        "alternating", {"x": 0, "stored": 0, "u": 0}, {"x": 0.5}, 400, 4,
        parameters={"k": 2}, plant=mismatch(k="-20 %"), measure=["x"], controllers={"dmc": {}, "nmpc": {}},
    )  # fmt: skip
    for found in summaries(experiment).values():
        assert (found["status"], found["final"]["x"]) == ("ok", approx(0.5, abs=1e-3))
