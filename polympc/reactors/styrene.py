"""Batch solution polymerization of styrene with an immersed heater, after Cetinkaya et al. (2009).

The kinetics are the paper's, and are one matched set. It gives no thermal data. There is no gel effect, chain
transfer or boiling; radicals are quasi-steady and vanish at kt [P]^2.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

from polympc.config.errors import InputError, suggest
from polympc.reactors.blueprint import ANY, POSITIVE, Blueprint, Parameter, Variable, declare
from polympc.reactors.moments import set_averages

_PAPER = "Cetinkaya et al. (2009)"
_RECALLED = "literature value, recalled and not checked"
_SLOW_DECAY = "it gives a 10 h half-life at 80.6 degC, where others have 70 to 73 for benzoyl peroxide"
_TEMPERATURE = (200.0, 700.0)

PARAMETERS = {
    "Ad": Parameter(2.6e16, "1/s", "initiator decay, prefactor", f"{_PAPER}; {_SLOW_DECAY}"),
    "Ed": Parameter(34200.0, "cal/mol", "initiator decay, activation energy", _PAPER),
    "Ap": Parameter(1.051e7, "L/(mol*s)", "propagation, prefactor", f"{_PAPER}; its exponent derived from Table 2"),
    "Ep": Parameter(7060.0, "cal/mol", "propagation, activation energy", _PAPER),
    "At": Parameter(1.255e9, "L/(mol*s)", "termination, prefactor", _PAPER),
    "Et": Parameter(1680.0, "cal/mol", "termination, activation energy", _PAPER),
    "R": Parameter(1.987, "cal/(mol*K)", "gas constant", _RECALLED),
    "f": Parameter(0.5, "-", "initiator efficiency", _PAPER),
    "v": Parameter(1.0, "-", "share of termination by combination", f"derived from {_PAPER}", (0.0, 1.0)),
    "M0": Parameter(6.0898, "mol/L", "monomer charged", _PAPER, initial_of="M"),
    "MWm": Parameter(104.15, "g/mol", "molar mass of the monomer", _RECALLED),
    "V": Parameter(1.1, "L", "volume of the charge", f"assumed to fill the vessel of {_PAPER}"),
    "dH": Parameter(70000.0, "J/mol", "heat released by polymerization", _RECALLED),
    "rho": Parameter(0.894, "kg/L", "density of the charge", _RECALLED),
    "cp": Parameter(1950.0, "J/(kg*K)", "specific heat of the charge", _RECALLED),
    "Tci": Parameter(294.15, "K", "cooling water at the inlet", _PAPER, _TEMPERATURE),
    "mc": Parameter(5e-4, "kg/s", "flow of cooling water", _PAPER),
    "rhoc": Parameter(1.0, "kg/L", "density of water", _RECALLED),
    "cpc": Parameter(4180.0, "J/(kg*K)", "specific heat of water", _RECALLED),
    "Vc": Parameter(0.5, "L", "volume of the jacket", "assumed"),
    "A": Parameter(0.05, "m^2", "area of the wall", "assumed"),
    "S": Parameter(0.0025, "m^2*K/W", "film resistance at a viscosity of 1 mPa s", "assumed"),
    "F": Parameter(0.015, "m^2*K/W", "the wall's other resistance", "assumed"),
    "visc0": Parameter(0.3, "mPa*s", "viscosity of the charge", "assumed"),
    "thickening": Parameter(10.0, "-", "rise of ln(viscosity) with conversion", "assumed", ANY),
}

VARIABLES = {
    "I": Variable("mol/L", "initiator", 0.0126, POSITIVE),
    "M": Variable("mol/L", "monomer", possible=POSITIVE),
    "mu0": Variable("mol/L", "zeroth moment of dead polymer", 0.0),
    "mu2": Variable("mol/L", "second moment of dead polymer", 0.0),
    "T": Variable("K", "reactor temperature", 376.95, _TEMPERATURE, valid=(273.15, 393.15)),
    "Tc": Variable("K", "mean jacket temperature; it starts in balance with T", possible=_TEMPERATURE),
    "Q": Variable("W", "heater power, of an assumed 500 W; it starts by balancing the jacket", possible=(0.0, 500.0)),
    "conversion": Variable("-", "share of the monomer converted"),
    "Xn": Variable("-", "number-average chain length"),
    "Mn": Variable("g/mol", "number-average molar mass"),
    "Mw": Variable("g/mol", "weight-average molar mass"),
    "PDI": Variable("-", "dispersity, Mw/Mn"),
    "Qr": Variable("W", "heat of reaction"),
    "UA": Variable("W/K", "heat transfer through the wall"),
}


def _heat_transfer(conversion: Any, p: SimpleNamespace) -> Any:
    from casadi import exp

    return p.A / (p.S * (p.visc0 * exp(p.thickening * conversion)) ** 0.33 + p.F)


def _thermal_balance(known: SimpleNamespace) -> dict[str, float]:
    """The charge is held at T when the initiator goes in."""
    wall, water = _heat_transfer(0.0, known), 2 * known.mc * known.cpc
    jacket = getattr(known, "Tc", (wall * known.T + water * known.Tci) / (wall + water))
    return {"Tc": jacket, "Q": wall * (known.T - jacket)}


def build() -> Any:
    from casadi import exp, fmax, sqrt

    model, (I, M, mu0, mu2, T, Tc), (Q,), p = declare("I M mu0 mu2 T Tc", "Q", PARAMETERS)
    kd, kp, kt = (A * exp(-E / (p.R * T)) for A, E in ((p.Ad, p.Ed), (p.Ap, p.Ep), (p.At, p.Et)))
    initiation = fmax(2 * p.f * kd * I, 1e-40)  # an estimate of I may dip below zero
    rate, chains = kp * M * sqrt(initiation / kt), (1 - p.v / 2) * initiation
    squares = (2 + p.v) * (kp * M) ** 2 / kt
    conversion = model.set_expression("conversion", 1 - M / p.M0)
    heat, UA = p.dH * rate * p.V, _heat_transfer(conversion, p)

    model.set_rhs("I", -kd * I)
    model.set_rhs("M", -rate)
    model.set_rhs("mu0", chains)
    model.set_rhs("mu2", squares)
    model.set_rhs("T", (Q + heat - UA * (T - Tc)) / (p.V * p.rho * p.cp))
    model.set_rhs("Tc", (2 * p.mc * p.cpc * (p.Tci - Tc) + UA * (T - Tc)) / (p.Vc * p.rhoc * p.cpc))

    set_averages(model, (mu0, p.M0 - M, mu2), (chains, rate, squares), p.MWm)
    model.set_expression("Qr", heat)
    model.set_expression("UA", UA)
    model.setup()
    return model


class IsothermalOptimum(NamedTuple):
    T: float  # K
    I: float  # mol/L, at the start
    time: float  # s


def isothermal_optimum(conversion: float, Xn: float, **parameters: float) -> IsothermalOptimum:
    """The fastest batch at one temperature, in closed form: the Lagrange policy of Cetinkaya et al. (2009).

    `parameters` replace the built-in values. Whatever the target, the same share of the initiator is left over.
    """
    from scipy.optimize import brentq

    if unknown := sorted(set(parameters) - set(PARAMETERS)):
        raise InputError(f"styrene has no parameter {unknown[0]!r}", suggest(unknown[0], PARAMETERS))
    if not (0 < conversion < 1 and Xn > 0):
        raise InputError("no batch ends there", "Give a conversion between 0 and 1, and a positive Xn.")
    p = SimpleNamespace(**{name: parameter.value for name, parameter in PARAMETERS.items()} | parameters)
    energy = p.Ed + p.Et - 2 * p.Ep
    if not 0 < energy < p.Ed:
        raise InputError("these activation energies have no isothermal optimum", "It needs Et < 2 Ep < Ed + Et.")
    # y = exp(-kd t / 2) at the end. The further root at y = 1 is false.
    y = brentq(lambda y: 1 - y**2 + 2 * p.Ed / energy * y * math.log(y), 1e-12, 1 - 1e-6, xtol=1e-14)
    initiator = p.M0 * conversion / (2 * p.f * (1 - p.v / 2) * Xn * (1 - y**2))
    reach = p.Ap * math.sqrt(8 * p.f * initiator / (p.Ad * p.At)) * (1 - y)
    T = energy / (2 * p.R * math.log(-math.log(1 - conversion) / reach))
    return IsothermalOptimum(T, initiator, -2 * math.log(y) / (p.Ad * math.exp(-p.Ed / (p.R * T))))


BLUEPRINT = Blueprint(
    summary="styrene in toluene with benzoyl peroxide, in a cooled batch with an immersed heater",
    build=build,
    time_unit="s",
    variables=VARIABLES,
    parameters=PARAMETERS,
    balance=_thermal_balance,
    sensors=("T",),
    quality=(("conversion",), ("Mn", "Mw")),
    starter="styrene_isothermal",
)
