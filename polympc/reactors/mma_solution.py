"""Batch solution polymerization of methyl methacrylate, after Abbaszadeh (2011).

The paper gives the balances but no parameter values. The gel and glass effects are those of Chiu, Carratt and
Soong (1983). The moments assume long chains and quasi-steady radicals, and do not feed back.
"""

from types import SimpleNamespace
from typing import Any

from polympc.reactors.blueprint import ANY, POSITIVE, Blueprint, Parameter, Variable, declare
from polympc.reactors.moments import set_averages

_PAPER = "Abbaszadeh (2011)"
_HOMOPOLYMER = "data tables of HomoPolymer 1.0 (Polotti)"
_NETO = "Neto, Azevedo and Brandao (2019)"
_BAILLAGOU = "Baillagou and Soong (1985), recalled and not checked"
_CHIU = "Chiu, Carratt and Soong (1983), recalled and not checked"
_LOW_TRANSFER = "it gives Cm = 3.9e-6 at 50 degC, 13 times below the measurement of Kukulj et al. (1998)"
_DENSITY = "HomoPolymer 1.0 correlations, at 70 degC"

_TEMPERATURE = (200.0, 520.0)  # K; above it the free-volume term A(T) changes sign
_SHARE = (0.0, 1.0)

PARAMETERS = {
    "A_d": Parameter(1.69e14, "1/s", "initiator decay, prefactor", _BAILLAGOU),
    "E_d": Parameter(15098.0, "K", "initiator decay, E/R", _BAILLAGOU),
    "f": Parameter(1.0, "-", "initiator efficiency", f"{_BAILLAGOU}; HomoPolymer has 0.5"),
    "A_p": Parameter(4.917e5, "L/(mol*s)", "propagation, prefactor", _NETO),
    "E_p": Parameter(2191.0, "K", "propagation, E/R", _NETO),
    "A_t": Parameter(9.8e7, "L/(mol*s)", "termination, prefactor", _NETO),
    "E_t": Parameter(353.0, "K", "termination, E/R", _NETO),
    "A_theta_t": Parameter(6.812e-21, "s*mol/L", "gel effect, prefactor", f"assumed for BPO: AIBN fit of {_CHIU}"),
    "E_theta_t": Parameter(17420.0, "K", "gel effect, E/R", f"assumed for BPO: AIBN fit of {_CHIU}"),
    "A_theta_p": Parameter(3.289e-14, "s", "glass effect, prefactor", _CHIU),
    "E_theta_p": Parameter(13982.0, "K", "glass effect, E/R", _CHIU),
    "A_free": Parameter(0.168, "-", "free-volume term A at Tg", _CHIU),
    "A_curve": Parameter(8.21e-6, "1/K^2", "fall of A with (T - Tg)^2", _CHIU),
    "B": Parameter(0.03, "-", "free-volume term B", _CHIU),
    "Tg": Parameter(387.0, "K", "glass transition of the polymer", _HOMOPOLYMER, _TEMPERATURE),
    "A_r": Parameter(3.956e-4, "-", "combination over disproportionation, prefactor", _NETO),
    "E_r": Parameter(-2058.0, "K", "combination over disproportionation, E/R", _NETO, ANY),
    "A_Cm": Parameter(9.48e3, "-", "transfer to monomer, prefactor", f"{_BAILLAGOU}; {_LOW_TRANSFER}"),
    "E_Cm": Parameter(6985.0, "K", "transfer to monomer, E/R", _BAILLAGOU),
    "A_Cs": Parameter(1.01e3, "-", "transfer to solvent, prefactor", _BAILLAGOU),
    "E_Cs": Parameter(5737.0, "K", "transfer to solvent, E/R", _BAILLAGOU),
    "rho_m": Parameter(885.0, "g/L", "density of the monomer", _DENSITY),
    "rho_p": Parameter(1172.0, "g/L", "density of the polymer", _DENSITY),
    "rho_s": Parameter(819.0, "g/L", "density of the solvent", _DENSITY),
    "MWm": Parameter(100.12, "g/mol", "molar mass of the monomer", _HOMOPOLYMER),
    "MWs": Parameter(92.14, "g/mol", "molar mass of the solvent", _HOMOPOLYMER),
    "dH": Parameter(57800.0, "J/mol", "heat released by polymerization", _HOMOPOLYMER),
    "V0": Parameter(1.0, "L", "volume of the charge", "assumed"),
    "fs": Parameter(0.30, "-", "volume fraction of solvent", "assumed", _SHARE),
    "I0": Parameter(0.05, "mol/L", "initiator charged", "assumed", initial_of="I"),
    "Pmax": Parameter(3000.0, "W", "power of both heaters", _PAPER),
    "eta": Parameter(0.9, "-", "heater efficiency", "assumed"),
    "Ta": Parameter(293.15, "K", "ambient temperature", "assumed", _TEMPERATURE),
    "Cr": Parameter(2000.0, "J/K", "heat capacity of charge and glass", "assumed"),
    "Cj": Parameter(8000.0, "J/K", "heat capacity of the oil loop", "assumed"),
    "UAr": Parameter(10.0, "W/K", "heat transfer through the wall", "assumed"),
    "UAa": Parameter(0.5, "W/K", "heat loss from the reactor", "assumed"),
    "UAo": Parameter(25.0, "W/K", "heat loss from the oil, with its water coil open", "assumed"),
    "load": Parameter(0.0, "W", "further heat taken from the oil, for disturbances", "assumed", ANY),
}

VARIABLES = {
    # Past 0.99, m0 goes on counting radicals with no monomer left, and Mn means nothing.
    "conversion": Variable("-", "share of the monomer converted", 0.0, _SHARE, valid=(0.0, 0.99)),
    "I": Variable("mol/L", "initiator", possible=POSITIVE),
    "T": Variable("K", "reactor temperature", 333.15, _TEMPERATURE, valid=(323.15, 363.15)),
    "Tj": Variable("K", "oil temperature in the jacket", 333.15, _TEMPERATURE),
    "m0": Variable("mol/L", "zeroth moment of dead polymer, per initial volume", 0.0),
    "m2": Variable("mol/L", "second moment of dead polymer, per initial volume", 0.0),
    "u": Variable("-", "heater power over Pmax; it starts by balancing the oil's loss", possible=_SHARE),
    "Xn": Variable("-", "number-average chain length"),
    "Mn": Variable("g/mol", "number-average molar mass"),
    "Mw": Variable("g/mol", "weight-average molar mass"),
    "PDI": Variable("-", "dispersity, Mw/Mn"),
    "Qr": Variable("W", "heat of reaction"),
}


def kinetics(x: Any, I: Any, T: Any, p: SimpleNamespace) -> SimpleNamespace:
    """Rates at conversion `x`, initiator `I` (mol/L) and temperature `T` (K)."""
    from casadi import exp, fmax, sqrt

    eps, beta = 1 - p.rho_m / p.rho_p, p.fs / (1 - p.fs)
    M0, S0 = (1 - p.fs) * p.rho_m / p.MWm, p.fs * p.rho_s / p.MWs
    volume = (1 - eps * x + beta) / (1 + beta)  # over the initial one
    liquid = 1 - x * (1 - eps) / (1 - eps * x + beta)  # volume fraction that is not polymer
    M, S = M0 * (1 - x) / volume, S0 / volume

    mobility = exp(2.303 * liquid / (p.A_free - p.A_curve * (T - p.Tg) ** 2 + p.B * liquid))
    theta_t, theta_p = p.A_theta_t / p.I0 * exp(p.E_theta_t / T), p.A_theta_p * exp(p.E_theta_p / T)
    kd, kp0, kt0 = p.A_d * exp(-p.E_d / T), p.A_p * exp(-p.E_p / T), p.A_t * exp(-p.E_t / T)
    initiation = fmax(2 * p.f * kd * I, 1e-30)  # an estimate of I may dip below zero
    half = initiation * theta_t / (2 * mobility)
    radicals = half + sqrt(half**2 + initiation / kt0)  # the positive root of initiation = kt radicals^2
    kt = 1 / (1 / kt0 + theta_t * radicals / mobility)
    kp = 1 / (1 / kp0 + theta_p * radicals / mobility)

    kf, ks, r = kp * p.A_Cm * exp(-p.E_Cm / T), kp * p.A_Cs * exp(-p.E_Cs / T), p.A_r * exp(-p.E_r / T)
    combined = kt * radicals * r / (1 + r)  # how often a chain stops, by combination and otherwise
    stopped = kt * radicals / (1 + r) + kf * M + ks * S
    length = (kp + kf) * M / (stopped + combined)
    dx = (kp + kf) * (1 - x) * radicals
    return SimpleNamespace(
        M0=M0, mobility=mobility, initiation=initiation, radicals=radicals, kt=kt, kp=kp, length=length, dx=dx,
        dI=-kd * I + eps * I * dx / (1 - eps * x + beta),
        dm0=volume * radicals * (stopped + combined / 2),
        dm2=volume * radicals * length**2 * (2 * stopped + 3 * combined),
        heat=p.dH * kp * M0 * p.V0 * (1 - x) * radicals,
    )  # fmt: skip


def build() -> Any:
    model, (x, I, T, Tj, m0, m2), (u,), p = declare("conversion I T Tj m0 m2", "u", PARAMETERS)
    k, wall = kinetics(x, I, T, p), p.UAr * (T - Tj)
    model.set_rhs("conversion", k.dx)
    model.set_rhs("I", k.dI)
    model.set_rhs("T", (k.heat - wall - p.UAa * (T - p.Ta)) / p.Cr)
    model.set_rhs("Tj", (p.eta * p.Pmax * u + wall - p.UAo * (Tj - p.Ta) - p.load) / p.Cj)
    model.set_rhs("m0", k.dm0)
    model.set_rhs("m2", k.dm2)

    set_averages(model, (m0, k.M0 * x, m2), (k.dm0, k.M0 * k.dx, k.dm2), p.MWm)
    model.set_expression("Qr", k.heat)
    model.setup()
    return model


def _heater_at_rest(known: SimpleNamespace) -> dict[str, float]:
    return {"u": known.UAo * (known.Tj - known.Ta) / (known.eta * known.Pmax)}


BLUEPRINT = Blueprint(
    summary="methyl methacrylate in toluene with benzoyl peroxide, in a batch with an oil jacket; gel effect",
    build=build,
    time_unit="s",
    variables=VARIABLES,
    parameters=PARAMETERS,
    balance=_heater_at_rest,
    sensors=("T",),
    quality=(("conversion",), ("Mn", "Mw")),
    starter="mma_tracking",
)
