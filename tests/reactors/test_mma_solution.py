"""The MMA model against check values that a separate implementation of the same equations gave."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import polympc
from polympc.config.units import parse_unit
from polympc.reactors import BUILT_IN, mma_solution
from polympc.reactors.settings import built_in

NOMINAL = {name: parameter.value for name, parameter in mma_solution.PARAMETERS.items()}
PROFILE = np.array([0, 10, 30, 45, 65, 95, 105]) * 60, [60, 60, 75, 75, 65, 65, 70]


@pytest.fixture(scope="module")
def reactor():
    return built_in("mma_solution")


def kinetics(*point):
    return mma_solution.kinetics(*point, SimpleNamespace(**NOMINAL))


def imposed(reactor, celsius, minutes, until=None, **changes):
    """The kinetics under an imposed temperature. Gives the variables by time, and when `until` is converted."""
    equations, p = reactor.equations, list((NOMINAL | changes).values())

    def state(t, z):
        return ca.DM([z[0], z[1], 273.15 + (celsius(t) if callable(celsius) else celsius), 300, z[2], z[3]])

    def rates(t, z):
        return equations.rhs(state(t, z), 0, p).full().ravel()[[0, 1, 4, 5]]

    start, event = [0, (NOMINAL | changes)["I0"], 0, 0], lambda t, z: z[0] - (until or 2)
    event.terminal = True
    run = solve_ivp(rates, (0, 60 * minutes), start, "LSODA", rtol=1e-9, atol=1e-13, dense_output=True, events=event)

    def at(minute):
        values = equations.observe(state(60 * minute, run.sol(60 * minute)), 0, p).full().ravel()
        return SimpleNamespace(**dict(zip(equations.variables, values, strict=True)))

    return at, run.t[-1] / 60


def test_rates_at_a_point(reactor):
    k = kinetics(0.5, 0.04, 343.15)
    found = k.mobility, k.radicals, k.kt, k.kp, k.length, k.heat
    assert found == approx((12512.7, 2.48769e-7, 1.70289e7, 829.143, 636.41, 36.885), rel=1e-4)
    rates = reactor.equations.rhs([0.5, 0.04, 343.15, 338.15, 0, 0], 0.4, list(NOMINAL.values())).full().ravel()
    assert rates == approx([1.03134e-4, 2.46519e-7, -1.90577e-2, 6.25e-4, 9.36581e-7, 0.865834], rel=1e-4)


@given(st.floats(0, 0.99), st.floats(1e-4, 0.1), st.floats(320, 370))
def test_radicals_end_as_fast_as_they_start(x, I, T):
    k = kinetics(x, I, T)
    assert k.kt * k.radicals**2 == approx(k.initiation, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("celsius", "minutes", "conversion", "Mn", "Mw", "I"),
    [
        (60, 60, 0.2332, 121.21, 241.5, None),
        (60, 120, 0.4407, 115.09, 229.8, None),
        (60, 180, 0.7698, 132.65, 289.2, None),
        (70, 30, 0.2618, 72.10, 144.06, 0.05112),
        (70, 60, 0.4827, 67.17, 134.78, 0.05199),
        (80, 30, 0.5018, 40.45, 81.70, None),
    ],
)
def test_isothermal_batches(reactor, celsius, minutes, conversion, Mn, Mw, I):
    end = imposed(reactor, celsius, minutes)[0](minutes)
    assert end.conversion == approx(conversion, abs=1e-3)
    assert (end.Mn, end.Mw, end.PDI, end.Xn) == approx((1e3 * Mn, 1e3 * Mw, Mw / Mn, Mn / 0.10012), rel=3e-3)
    assert I is None or approx(I, abs=2e-5) == end.I


@pytest.mark.parametrize(("celsius", "minutes"), [(50, 410.03), (60, 188.95), (70, 95.56), (80, 52.26), (90, 30.67)])
def test_time_to_ninety_percent(reactor, celsius, minutes):
    assert imposed(reactor, celsius, 500, until=0.9)[1] == approx(minutes, rel=2e-3)


def test_without_gel_and_glass_effects(reactor):
    assert imposed(reactor, 70, 500, until=0.9, A_theta_t=0, A_theta_p=0)[1] == approx(236.5, rel=2e-3)


def test_bulk_polymerization_against_measured_conversion(reactor):
    """Points of Achilias and Kiparissides (1992), as digitized by Neto, Azevedo and Brandao (2019). Not fitted."""
    minutes = [2.51, 10.20, 14.89, 20.24, 35.12, 50.18, 59.89, 64.94, 69.56, 79.93, 85.11, 89.95, 100.14]
    measured = [0.009, 0.059, 0.088, 0.114, 0.193, 0.285, 0.379, 0.487, 0.832, 0.886, 0.897, 0.903, 0.906]
    aibn = {"fs": 0, "I0": 0.01548, "f": 0.58, "A_d": 1.053e15, "E_d": 15430}
    at, _ = imposed(reactor, 70, 101, **aibn)
    errors = np.array([at(minute).conversion for minute in minutes]) - measured
    assert np.sqrt(np.mean(errors**2)) == approx(0.020, abs=0.002)
    assert imposed(reactor, 70, 101, until=0.5, **aibn)[1] == approx(64.57, abs=0.2)


def test_reference_profile(reactor):
    at, _ = imposed(reactor, lambda t: np.interp(t, *PROFILE), 110)
    assert (at(110).conversion, at(110).Mn, at(110).Mw) == approx((0.9828, 80.90e3, 201.5e3), rel=3e-3)
    assert max((at(minute).Qr, minute) for minute in np.arange(100, 106, 0.05)) == approx((127.9, 102.8), rel=3e-3)


def test_full_model_under_a_constant_heater():
    fixed = ["duration=60 min", "limits.u={min: 0.4, max: 0.4}", "plant={}", "controllers={pid: {gain: 0}}"]
    end = polympc.load("mma_tracking", overrides=fixed).run().summary["controllers"]["pid"]["final"]
    assert end["conversion"] == approx(0.3130, abs=1e-3)
    assert (end["T"] - 273.15, end["Tj"] - 273.15) == approx((64.21, 63.51), abs=0.02)
    assert end["Mn"] == approx(95.88e3, rel=3e-3)


def test_averages_start_at_those_of_the_first_chains(reactor):
    at, _ = imposed(reactor, 60, 1)
    assert (at(0).Mn, at(0).Mw) == approx((at(0.1).Mn, at(0.1).Mw), rel=1e-3)


@pytest.mark.parametrize("change", ["initial.I=0.02 mol/L", "parameters.I0=20 mmol/L"])
def test_the_charge_and_the_initial_initiator_are_one(change):
    reactor = polympc.load("mma_tracking", overrides=[f"reactor.{change}"])._contest.problem.reactor
    assert (reactor.initial["I"], reactor.parameters["I0"](0)) == approx((0.02, 0.02))


@pytest.mark.parametrize("name", BUILT_IN)
def test_everything_has_a_unit_and_an_origin(name):
    blueprint, equations = BUILT_IN[name], built_in(name).equations
    assert set(blueprint.parameters) == set(equations.parameters)
    assert set(blueprint.variables) == set(equations.variables)
    for known in (*blueprint.parameters.values(), *blueprint.variables.values()):
        parse_unit(known.unit)
    assert all(parameter.origin for parameter in blueprint.parameters.values())
