"""Batch suspension polymerization of methyl methacrylate in 100 L, after Shahrokhi and Parvazinia.

The gel and glass effects are the paper's Ross-Laurence correlations. Both jump where they switch, which no
solver can follow, so their logarithms are blended over a narrow band. One signal moves a hot and a cold valve
in opposition, which keeps the jacket's flow constant.
"""

import math
from types import SimpleNamespace
from typing import Any

from polympc.reactors.blueprint import POSITIVE, Blueprint, Parameter, Variable, declare

_PAPER = "Shahrokhi and Parvazinia"
_DERIVED = f"derived from the time constants of {_PAPER}"
_TEMPERATURE = (200.0, 700.0)
_R = 1.987  # cal/(mol K)

PARAMETERS = {
    "Ad": Parameter(1.0e15, "1/s", "initiator decay, prefactor", _PAPER),
    "Ed": Parameter(30700.0, "cal/mol", "initiator decay, activation energy", _PAPER),
    "Ap": Parameter(6.6e5, "L/(mol*s)", "propagation, prefactor", _PAPER),
    "Ep": Parameter(4700.0, "cal/mol", "propagation, activation energy", _PAPER),
    "At": Parameter(0.8e9, "L/(mol*s)", "termination, prefactor", _PAPER),
    "Et": Parameter(2313.0, "cal/mol", "termination, activation energy", _PAPER),
    "f0": Parameter(0.487, "-", "initiator efficiency with no initiator", _PAPER),
    "f_slope": Parameter(2.5, "L/mol", "its fall with I", f"{_PAPER}, with a misprint repaired"),
    "blend": Parameter(0.002, "-", "free volume over which the gel and glass switches act", "assumed"),
    "dH": Parameter(54334.0, "J/mol", "heat released by polymerization", _PAPER),
    "M0": Parameter(8.9, "mol/L", "monomer in the monomer phase", _PAPER),
    "V_p": Parameter(0.03, "m^3", "volume of the monomer phase; it sets the size of the gel peak", "assumed"),
    "U": Parameter(733.0, "W/(m^2*K)", "heat transfer coefficient", _PAPER),
    "A": Parameter(0.9692, "m^2", "area of the wall", _PAPER),
    "C_r": Parameter(348108.0, "J/K", "heat capacity of the batch", _DERIVED),
    "C_j": Parameter(207073.0, "J/K", "heat capacity of the jacket", _DERIVED),
    "m_j": Parameter(4.0, "kg/s", "flow through the jacket", _PAPER),
    "cp_j": Parameter(4180.0, "J/(kg*K)", "specific heat of water", _PAPER),
    "T_cold": Parameter(298.15, "K", "cold supply", _PAPER, _TEMPERATURE),
    "T_hot": Parameter(423.15, "K", "hot supply", _PAPER, _TEMPERATURE),
    "tau_m": Parameter(15.0, "s", "lag of the sensor", _PAPER),
}

VARIABLES = {
    "conversion": Variable("-", "share of the monomer converted", 0.0, (0.0, 1.0)),
    "I": Variable("mol/L", "initiator in the monomer phase", 0.02, POSITIVE),
    "T": Variable("K", "batch temperature", 298.15, _TEMPERATURE, valid=(273.15, 373.15)),
    "Tj": Variable("K", "jacket temperature; it starts at T", possible=_TEMPERATURE),
    "Tm": Variable("K", "the lagging sensor of T; it starts at T", possible=_TEMPERATURE),
    "u": Variable("-", "split range: 0 is all cold water, 12 all hot; it starts in balance", possible=(0.0, 12.0)),
    "Ti": Variable("K", "the jacket's inlet"),
    "Qr": Variable("W", "heat of reaction"),
}


def kinetics(x: Any, I: Any, T: Any, p: SimpleNamespace) -> SimpleNamespace:
    """Rates at conversion `x`, initiator `I` (mol/L) and temperature `T` (K)."""
    from casadi import exp, fmax, sqrt, tanh

    def above(free_volume: Any) -> Any:
        return (1 + tanh(free_volume / p.blend)) / 2

    shrinkage = 0.1708 - 0.001275 * T
    polymer = x * (1 + shrinkage) / (1 + shrinkage * x)  # volume fraction
    free = 0.025 + 0.001 * (T - 167) * (1 - polymer) + 0.00048 * (T - 387) * polymer  # 167, 387 K: glass transitions
    mobile, gelled = math.log(0.10575) + 17.15 * free - 0.01715 * (T - 273.2), math.log(0.23e-5) + 75 * free
    gel = exp(gelled + above(free - 0.152) * (mobile - gelled))
    glass = exp((1 - above(free - 0.05)) * (math.log(0.71e-4) + 171.53 * free))

    kd, kp, kt = (A * exp(-E / (_R * T)) for A, E in ((p.Ad, p.Ed), (p.Ap, p.Ep), (p.At, p.Et)))
    initiation = fmax(2 * (p.f0 - p.f_slope * I) * kd * I, 1e-40)  # an estimate of I may dip below zero
    dx = kp * glass * (1 - x) * sqrt(initiation / (kt * gel))
    heat = p.dH * 1000 * p.M0 * p.V_p * dx
    return SimpleNamespace(kd=kd, kp=kp, kt=kt, free=free, gel=gel, glass=glass, dx=dx, heat=heat)


def _at_rest(known: SimpleNamespace) -> dict[str, float]:
    jacket = getattr(known, "Tj", known.T)
    return {"Tj": jacket, "Tm": known.T, "u": 12 * (jacket - known.T_cold) / (known.T_hot - known.T_cold)}


def build() -> Any:
    model, (x, I, T, Tj, Tm), (u,), p = declare("conversion I T Tj Tm", "u", PARAMETERS)
    k, wall = kinetics(x, I, T, p), p.U * p.A * (T - Tj)
    inlet = model.set_expression("Ti", p.T_cold + (p.T_hot - p.T_cold) * u / 12)
    model.set_rhs("conversion", k.dx)
    model.set_rhs("I", -k.kd * I)
    model.set_rhs("T", (model.set_expression("Qr", k.heat) - wall) / p.C_r)
    model.set_rhs("Tj", (wall + p.m_j * p.cp_j * (inlet - Tj)) / p.C_j)
    model.set_rhs("Tm", (T - Tm) / p.tau_m)
    model.setup()
    return model


BLUEPRINT = Blueprint(
    summary="methyl methacrylate in suspension, 100 L; a sharp gel effect, split-range jacket, lagging sensor",
    build=build,
    time_unit="s",
    variables=VARIABLES,
    parameters=PARAMETERS,
    balance=_at_rest,
    sensors=("Tm",),
    quality=(("conversion",), ("Qr",)),
    starter="mma_suspension_heatup",
)
