"""The van de Vusse reactor with the parameters of Klatt and Engell (1998), a common benchmark. Time is in hours."""

from typing import Any

from casadi import exp, vertcat, vertsplit

RATES = {"main": (1.287e12, 9758.3), "side": (9.043e9, 8560.0)}  # prefactor, and E/R in K
HEATS = (4.2, -11.0, -41.85)  # kJ/mol, of A -> B, B -> C and 2A -> D
FEED_A, FEED_T = 5.1, 130.0  # mol/L, degC
HEAT_CAPACITY, VOLUME = 0.9342 * 3.01, 10.01  # kJ/(L K), L
WALL, JACKET = 4032 * 0.215, 10.0  # kJ/(h K), kJ/K


def rates(x: Any, u: Any) -> Any:
    (A, B, T, Tj), (flow, heat) = vertsplit(x), vertsplit(u)
    k = {name: prefactor * exp(-activation / (T + 273.15)) for name, (prefactor, activation) in RATES.items()}
    r = k["main"] * A, k["main"] * B, k["side"] * A**2
    absorbed = sum(dH * rate for dH, rate in zip(HEATS, r, strict=True))
    return vertcat(
        flow * (FEED_A - A) - r[0] - r[2],
        -flow * B + r[0] - r[1],
        flow * (FEED_T - T) + (WALL * (Tj - T) / VOLUME - absorbed) / HEAT_CAPACITY,
        (heat + WALL * (T - Tj)) / JACKET,
    )


def build() -> Any:
    from do_mpc.model import Model  # not at the top, since acados' environment has no do-mpc

    model, states = Model("continuous"), ("A", "B", "T", "Tj")
    x = vertcat(*(model.set_variable("_x", name) for name in states))
    u = vertcat(*(model.set_variable("_u", name) for name in ("flow", "heat")))
    for name, rate in zip(states, vertsplit(rates(x, u)), strict=True):
        model.set_rhs(name, rate)
    model.setup()
    return model
