"""The van de Vusse reactor with the parameters of Klatt and Engell (1998), a common benchmark. Time is in hours."""

from typing import Any

from casadi import exp
from do_mpc.model import Model

RATES = {"main": (1.287e12, 9758.3), "side": (9.043e9, 8560.0)}  # prefactor, and E/R in K
HEATS = (4.2, -11.0, -41.85)  # kJ/mol, of A -> B, B -> C and 2A -> D
FEED_A, FEED_T = 5.1, 130.0  # mol/L, degC
HEAT_CAPACITY, VOLUME = 0.9342 * 3.01, 10.01  # kJ/(L K), L
WALL, JACKET = 4032 * 0.215, 10.0  # kJ/(h K), kJ/K


def build(with_target: bool = False) -> Any:
    model = Model("continuous")
    A, B, T, Tj = (model.set_variable("_x", name) for name in ("A", "B", "T", "Tj"))
    flow, heat = (model.set_variable("_u", name) for name in ("flow", "heat"))
    if with_target:
        model.set_variable("_tvp", "target")

    k = {name: prefactor * exp(-activation / (T + 273.15)) for name, (prefactor, activation) in RATES.items()}
    rates = k["main"] * A, k["main"] * B, k["side"] * A**2
    absorbed = sum(dH * rate for dH, rate in zip(HEATS, rates, strict=True))
    model.set_rhs("A", flow * (FEED_A - A) - rates[0] - rates[2])
    model.set_rhs("B", -flow * B + rates[0] - rates[1])
    model.set_rhs("T", flow * (FEED_T - T) + (WALL * (Tj - T) / VOLUME - absorbed) / HEAT_CAPACITY)
    model.set_rhs("Tj", (heat + WALL * (T - Tj)) / JACKET)
    model.setup()
    return model
