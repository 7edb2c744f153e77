"""A DAE's root is followed continuously, against closed forms and polynomial roots."""

import casadi as ca
import numpy as np
import pytest
from cases import between, columns
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from polympc.numerics.algebraic import root
from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from models import _done, _model


def simulated(model, initial, duration, sample_time, folder, **more):
    reactor = {"model": model, "initial": initial}
    experiment = {"reactor": reactor, "duration": duration, "sample_time": sample_time}
    return columns(experiment | {"controllers": {"c": {"type": "open_loop"}}} | more, "c", folder)


def caustic(unknowns="H"):
    model, (excess, ester, acid, H, *OH) = _model("excess ester", "acid", algebraic=unknowns)
    if OH:
        model.set_alg("water", H * OH[0] - 1e-14)
    model.set_alg("charge", H - OH[0] - excess if OH else H * (H - excess) - 1e-14)
    return _done(model, excess=acid, ester=-10 * H * ester)


def protons(excess):
    larger = (abs(excess) + np.sqrt(excess**2 + 4e-14)) / 2
    return np.where(excess > 0, larger, 1e-14 / larger)


def clocked(equation):
    model, (t, z) = _model("t", "", algebraic="z")
    model.set_alg("g", equation(z, t))
    return _done(model, t=ca.SX(1))


@pytest.mark.parametrize("unknowns", ["H", "H OH"])
@pytest.mark.parametrize(("excess", "H", "acid"), [(-0.01, 1e-12, 0.002), (0.02, 0.02, -0.002)])
def test_a_titration_passes_its_equivalence_point(unknowns, excess, H, acid, tmp_path):
    initial = {"excess": excess, "ester": 1, "H": H, "acid": acid} | ({"OH": 1e-14 / H} if "OH" in unknowns else {})
    table, _ = simulated(caustic(unknowns), initial, 15, 1, tmp_path)
    assert table["H"] == approx(protons(excess + acid * table["time"]), rel=1e-5)
    assert table["ester"][-1] == approx(np.exp(-1), rel=1e-5)


@pytest.fixture(scope="module")
def van_der_waals():
    """The reduced volume at a temperature and a pressure, from the liquid and from the vapour."""
    v, known = ca.SX.sym("v"), ca.SX.sym("known", 2)
    (T, P), start = ca.vertsplit(known), np.array([0.9, 0.6])
    cubic = (P * v**2 + 3) * (3 * v - 1) - 8 * T * v**2
    ends = [root(cubic, v, known, np.array([own]), start) for own in volumes(*start)[[0, -1]]]
    return ca.Function("f", [known], [ca.vertcat(*ends)])


def volumes(T, P):
    found = np.roots([3 * P, -P - 8 * T, 9, -3])
    return np.sort(found[abs(found.imag) < 1e-9].real)


@given(st.floats(0.3, 0.84), st.floats(-4, -1.5))
def test_a_cubic_equation_of_state_stays_in_its_phase(van_der_waals, T, decades):
    liquid = van_der_waals([T, 10**decades])[0], van_der_waals([T, 10**-decades])[0]
    assert list(map(float, liquid)) == approx([volumes(T, 10**decades)[0], volumes(T, 10**-decades)[0]], rel=1e-8)
    assert float(van_der_waals([0.9 / T, 10**decades])[1]) == approx(volumes(0.9 / T, 10**decades)[-1], rel=1e-8)


@pytest.mark.parametrize(
    ("equation", "first", "exact"),
    [
        (lambda z, t: (z - t) * (z - t - 0.1) * (z - t + 0.1), 0, lambda t: t),
        (lambda z, t: ca.sin(z - t**2 / 4), 0, lambda t: t**2 / 4),
        (lambda z, t: z**2 - ca.exp(3 * t), -1, lambda t: -np.exp(1.5 * t)),
        (lambda z, t: ca.log(z) + 2 * t, 1, lambda t: np.exp(-2 * t)),
        (lambda z, t: z * ca.fabs(z) - (5 - t), 2, lambda t: np.sign(5 - t) * np.sqrt(abs(5 - t))),
        (lambda z, t: z * ca.fabs(z) - ca.fmax(t - 3, 0), 1, lambda t: np.sqrt(np.maximum(t - 3, 0))),
        (lambda z, t: z**3 + z - ca.if_else(t > 4.5, 1010, 2), 1, lambda t: np.where(t > 4.5, 10, 1)),
    ],
    ids=["close", "periodic", "growing", "shrinking", "reversing", "opening", "jumping"],
)
def test_a_root_is_followed_far_from_its_start(equation, first, exact, tmp_path):
    table, found = simulated(clocked(equation), {"t": 0, "z": first}, 20, 2, tmp_path)
    assert found["status"] == "ok" and table["z"] == approx(exact(table["time"]), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("offset", [0, 1e-7])
@pytest.mark.parametrize("shape", [ca.tanh, ca.sin, lambda a: a + a * ca.fabs(a)])
def test_a_root_may_rest_on_an_edge_of_its_equation(shape, offset, tmp_path):
    model, (t, _, z) = _model("t area", "", algebraic="z")
    model.set_alg("g", shape(z - t) - offset)
    table, _ = simulated(_done(model, t=ca.SX(1), area=z), {"t": 0, "area": 0, "z": 0.1}, 4, 2, tmp_path)
    assert table["area"] == approx([0, 2, 8], rel=1e-6)


def test_a_root_that_winds_around_is_not_reset(tmp_path):
    model, (x, y, angle) = _model("x y", "", algebraic="angle")
    model.set_alg("g", x * ca.sin(angle) - y * ca.cos(angle))
    table, _ = simulated(_done(model, x=-y, y=x), {"x": 1, "y": 0, "angle": 0}, 15, 0.5, tmp_path)
    assert table["angle"] == approx(table["time"], abs=1e-6)


@pytest.mark.parametrize("equation", [lambda z, t: z**3 - z - (t - 4) / 10, lambda z, t: z**2 - (7.8 - t)])
def test_a_fold_is_named(equation, tmp_path):
    _, found = simulated(clocked(equation), {"t": 0, "z": -2}, 20, 1, tmp_path)
    assert "could not be simulated after t = 7.0: the root of the algebraic equations for z ends" in found["status"]


@pytest.mark.slow
def test_nmpc_predicts_with_the_same_root(tmp_path):
    initial, limits = {"excess": -0.01, "ester": 1, "H": 1e-12, "acid": 0}, {"acid": between(-0.004, 0.004)}
    more = {"setpoint": {"H": 0.01}, "limits": limits, "controllers": {"c": {"type": "nmpc", "horizon": 8}}}
    table, found = simulated(caustic(), initial, 20, 1, tmp_path, **more)
    assert found["failed_steps"] == 0 and table["excess"][-1] == approx(0.01, rel=1e-3)
