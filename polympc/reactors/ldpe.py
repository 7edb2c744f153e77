"""The adiabatic LDPE autoclave of Marini and Georgakis (1984), as Zabuki (1985) gives it, in three models.

Times are in s and temperatures in K. Concentrations keep the thesis's scaling: monomer over that of the feed
(18.71 mol/L), and initiator and radicals over 2.75e-4 mol/L, which is a feed of 36.74 mmol/h.
"""

from types import SimpleNamespace
from typing import Any

from polympc.reactors.blueprint import POSITIVE, Blueprint, Parameter, Variable, declare

_THESIS = "Zabuki (1985)"
_TEMPERATURE = (250.0, 2000.0)
_UNDECOMPOSED = (273.15, 573.15)  # ethylene decomposes at 300 degC

KINETICS = {
    "tau": Parameter(26.9, "s", "residence time", _THESIS),
    "T_R": Parameter(453.15, "K", "reference temperature of the constants below", _THESIS, _TEMPERATURE),
    "T0": Parameter(343.15, "K", "feed temperature", _THESIS, _TEMPERATURE),
    "Da_I": Parameter(97.468, "-", "decay of initiator 10, times tau; 20.719 for initiator 12", _THESIS),
    "g_I": Parameter(35.011, "-", "its E/(R T_R); 35.90 for initiator 12", _THESIS),
    "f": Parameter(0.60, "-", "its efficiency; 0.98 for initiator 12", _THESIS),
    "Da_P": Parameter(278.05, "-", "propagation, scaled", _THESIS),
    "g_P": Parameter(8.084, "-", "its E/(R T_R)", _THESIS),
    "Da_T": Parameter(1.22e7, "-", "termination, scaled", _THESIS),
    "g_T": Parameter(1.115, "-", "its E/(R T_R)", _THESIS),
    "beta": Parameter(2.942, "-", "adiabatic rise at full conversion, over T_R", _THESIS),
    "strength": Parameter(1.0, "-", "share of the initiator feed that is active, for disturbances", "assumed"),
}
ZONES = {
    "recycle": Parameter(250 / 70, "-", "flow back to each small zone, over the feed", f"derived from {_THESIS}"),
    "z1": Parameter(0.015, "-", "share of the volume in the injection zone", _THESIS, (0.0, 0.5)),
    "z2": Parameter(0.015, "-", "share in the second zone", _THESIS, (0.0, 0.5)),
}
MIXING = {"a": Parameter(9.70e-4, "-", "mixing constant", "derived: matches ldpe_zones at its nominal steady state")}

_CONVERSION = {"conversion": Variable("-", "share of the ethylene converted, at the outlet")}


def _constants(T: Any, p: SimpleNamespace) -> tuple[Any, Any, Any]:
    from casadi import exp

    s = 1 - p.T_R / T
    return p.Da_I * exp(p.g_I * s), p.Da_P * exp(p.g_P * s), p.Da_T * exp(p.g_T * s)


def _reactions(zone: Any, p: SimpleNamespace) -> Any:
    """The change of (I, L, M, T) in a residence time."""
    from casadi import fabs, vertcat, vertsplit

    I, L, M, T = vertsplit(zone)
    kI, kP, kT = _constants(T, p)
    # |L| in place of a second L keeps a trial value below zero from running off to minus infinity.
    return vertcat(-kI * I, 2 * p.f * kI * I - kT * L * fabs(L), -kP * L * M, p.beta * p.T_R * kP * L * M)


def _finished(model: Any, rates: Any, monomer: Any, p: SimpleNamespace) -> Any:
    for i, name in enumerate(model.x.keys()):
        model.set_rhs(name, rates[i] / p.tau)
    model.set_expression("conversion", 1 - monomer)
    model.setup()
    return model


def build_mixed() -> Any:
    from casadi import vertcat

    model, states, (I0,), p = declare("I L M T", "I0", KINETICS)
    x, feed = vertcat(*states), vertcat(p.strength * I0, 0, 1, p.T0)
    return _finished(model, feed - x + _reactions(x, p), x[2], p)


def build_zones() -> Any:
    """The thesis's flow diagram is illegible in the copy at hand; this layout reproduces its Table 1."""
    from casadi import vertcat, vertsplit

    model, states, (I0,), p = declare("I1 L1 M1 T1 I2 L2 M2 T2 I L M T", "I0", KINETICS | ZONES)
    (first, second, bulk), back = vertsplit(vertcat(*states), 4), p.recycle
    feed = vertcat(p.strength * I0, 0, 1, p.T0)
    rates = vertcat(
        (feed + back * bulk - (1 + back) * first) / p.z1 + _reactions(first, p),
        ((1 + back) * first + back * bulk - (1 + 2 * back) * second) / p.z2 + _reactions(second, p),
        (1 + 2 * back) * (second - bulk) / (1 - p.z1 - p.z2) + _reactions(bulk, p),
    )
    return _finished(model, rates, bulk[2], p)


def build_two_state() -> Any:
    from casadi import fmax, sqrt, vertcat

    model, (M, T), (I0,), p = declare("M T", "I0", KINETICS | MIXING)
    kI, kP, kT = _constants(T, p)
    rate = kP * M * sqrt(fmax(2 * p.f * p.strength * I0, 1e-12) / kT * kI / (1 + kI + p.a * kI**2))
    return _finished(model, vertcat(1 - M - rate, p.T0 - T + p.beta * p.T_R * rate), M, p)


def _zone(suffix: str, where: str, I: float, L: float, M: float, T: float) -> dict[str, Variable]:
    """`T` is over the reference temperature, as the steady states are tabulated."""
    return {
        f"I{suffix}": Variable("-", f"initiator{where}, scaled", I, POSITIVE),
        f"L{suffix}": Variable("-", f"radicals{where}, scaled", L, POSITIVE),
        f"M{suffix}": Variable("-", f"ethylene{where}, over that of the feed", M, (0.0, 1.0)),
        f"T{suffix}": Variable("K", f"temperature{where}", round(453.15 * T, 6), _TEMPERATURE, valid=_UNDECOMPOSED),
    }


def _blueprint(summary: str, build: Any, states: dict, feed: float, parameters: dict, starter: str) -> Blueprint:
    variables = states | {"I0": Variable("-", "initiator feed, in units of 36.74 mmol/h", feed, POSITIVE)} | _CONVERSION
    return Blueprint(
        build, summary, "s", variables, parameters, sensors=("T",), quality=(("conversion",),), starter=starter
    )


# Each starts at its steady state near 226 degC.
MIXED = _blueprint(
    "LDPE autoclave as one perfectly mixed volume; open-loop unstable",
    build_mixed,
    _zone("", "", 2.34999765e-4, 2.26264548e-4, 0.88298543, 1.10151164),
    0.5772397,
    KINETICS,
    "ldpe_grade_change",
)
THREE_ZONES = _blueprint(
    "LDPE autoclave as three zones with recirculation; 12 states, stiff, and it can go out",
    build_zones,
    _zone("1", " in the injection zone", 0.211959, 2.47959e-3, 0.905915, 1.034053)
    | _zone("2", " in the second zone", 0.0446590, 1.91890e-3, 0.894392, 1.067954)
    | _zone("", " in the bulk", 1.52285e-4, 1.85036e-4, 0.882995, 1.101485),
    1.95,
    KINETICS | ZONES,
    "ldpe_zones_grade_change",
)
TWO_STATE = _blueprint(
    "the two-state Georgakis-Marini model of ldpe_zones, for a controller to predict with",
    build_two_state,
    {name: state for name, state in _zone("", "", 0, 0, 0.8829956, 1.1014818).items() if name in ("M", "T")},
    1.95,
    KINETICS | MIXING,
    "ldpe_gm_grade_change",
)
