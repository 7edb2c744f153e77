"""The industrial semi-batch polymerization reactor of Lucia, Andersson, Brandt, Diehl and Engell (2014).

An aqueous monomer is fed to a jacketed vessel, from which some of the charge circulates through a cooled loop.
The data are per hour, as published; time is in seconds.
"""

from typing import Any

from polympc.reactors.blueprint import POSITIVE, Blueprint, Parameter, Variable, declare

_PAPER = "Lucia et al. (2014)"
_TEMPERATURE, _SUPPLY = (200.0, 700.0), (333.15, 373.15)

PARAMETERS = {
    "enthalpy": Parameter(950.0, "kJ/kg", "heat released by polymerization", _PAPER),
    "k0": Parameter(7.0, "1/h", "rate constant, prefactor", _PAPER),
    "E": Parameter(8500.0, "J/mol", "activation energy", _PAPER),
    "R": Parameter(8.314, "J/(mol*K)", "gas constant", _PAPER),
    "gel_start": Parameter(4.0, "-", "factor on the rate at no conversion", _PAPER),
    "gel_end": Parameter(32.0, "-", "factor on the rate at full conversion", _PAPER),
    "monomer_share": Parameter(0.667, "-", "of the feed; the rest is water", _PAPER, (0.0, 1.0)),
    "T_feed": Parameter(298.15, "K", "temperature of the feed", _PAPER, _TEMPERATURE),
    "cp_feed": Parameter(3.0, "kJ/(kg*K)", "specific heat of the feed", _PAPER),
    "cp": Parameter(5.0, "kJ/(kg*K)", "specific heat of the charge", _PAPER),
    "cp_steel": Parameter(0.47, "kJ/(kg*K)", "specific heat of steel", _PAPER),
    "cp_water": Parameter(4.2, "kJ/(kg*K)", "specific heat of water", _PAPER),
    "area": Parameter(65.0, "m^2", "area of the vessel's wall", _PAPER),
    "U_water": Parameter(17280.0, "kJ/(h*m^2*K)", "heat transfer through the wall, for a charge of water", _PAPER),
    "U_monomer": Parameter(3600.0, "kJ/(h*m^2*K)", "the same for monomer", _PAPER),
    "U_polymer": Parameter(360.0, "kJ/(h*m^2*K)", "the same for polymer", _PAPER),
    "steel": Parameter(39000.0, "kg", "mass of the vessel", _PAPER),
    "jacket_water": Parameter(5000.0, "kg", "water in the jacket", _PAPER),
    "jacket_flow": Parameter(3e5, "kg/h", "water through the jacket", _PAPER),
    "loop_charge": Parameter(200.0, "kg", "charge in the loop", _PAPER),
    "loop_flow": Parameter(2e4, "kg/h", "charge through the loop", _PAPER),
    "loop_water": Parameter(1000.0, "kg", "water in the loop's cooler", _PAPER),
    "loop_water_flow": Parameter(1e5, "kg/h", "water through the loop's cooler", _PAPER),
    "UA_loop": Parameter(3.6e6, "kJ/(h*K)", "heat transfer in the loop's cooler", _PAPER),
}

VARIABLES = {
    "water": Variable("kg", "water in the charge", 10000.0, POSITIVE),
    "monomer": Variable("kg", "monomer in the charge", 853.0, POSITIVE),
    "polymer": Variable("kg", "polymer in the charge", 26.5, POSITIVE),
    "T": Variable("K", "reactor temperature", 363.15, _TEMPERATURE),
    "T_steel": Variable("K", "temperature of the wall", 363.15, _TEMPERATURE),
    "T_jacket": Variable("K", "jacket temperature", 363.15, _TEMPERATURE),
    "T_loop": Variable("K", "temperature of the charge in the loop", 308.15, _TEMPERATURE),
    "T_loop_water": Variable("K", "temperature of the loop's cooling water", 308.15, _TEMPERATURE),
    "fed": Variable("kg", "feed so far", 300.0, POSITIVE),
    "feed": Variable("kg/h", "flow of feed", 0.0, (0.0, 3e4)),
    "T_jacket_in": Variable("K", "water at the jacket's inlet", 363.15, _SUPPLY),
    "T_loop_in": Variable("K", "water at the inlet of the loop's cooler", 363.15, _SUPPLY),
    "conversion": Variable("-", "share of the monomer so far that is converted"),
    "T_adiabatic": Variable("K", "the temperature that the charge would reach if the cooling failed"),
}


def build() -> Any:
    from casadi import exp

    states = "water monomer polymer T T_steel T_jacket T_loop T_loop_water fed"
    model, x, (feed, jacket_in, loop_in), p = declare(states, "feed T_jacket_in T_loop_in", PARAMETERS)
    water, monomer, polymer, T, T_steel, T_jacket, T_loop, T_loop_water, _ = x
    mass, conversion = water + monomer + polymer, model.set_expression("conversion", polymer / (monomer + polymer))
    k = p.k0 * (p.gel_start + (p.gel_end - p.gel_start) * conversion)
    looped = p.loop_charge * monomer / mass
    in_vessel, in_loop = k * exp(-p.E / (p.R * T)) * (monomer - looped), k * exp(-p.E / (p.R * T_loop)) * looped

    UA = p.area * (p.U_water * water + p.U_monomer * monomer + p.U_polymer * polymer) / mass
    to_steel, to_jacket = UA * (T - T_steel), UA * (T_steel - T_jacket)
    to_loop, to_cooler = p.loop_flow * p.cp * (T - T_loop), p.UA_loop * (T_loop - T_loop_water)
    to_feed = feed * p.cp_feed * (T - p.T_feed)
    hourly = {
        "water": (1 - p.monomer_share) * feed,
        "monomer": p.monomer_share * feed - in_vessel - in_loop,
        "polymer": in_vessel + in_loop,
        "T": (p.enthalpy * in_vessel - to_feed - to_steel - to_loop) / (p.cp * mass),
        "T_steel": (to_steel - to_jacket) / (p.cp_steel * p.steel),
        "T_jacket": (p.jacket_flow * (jacket_in - T_jacket) + to_jacket / p.cp_water) / p.jacket_water,
        "T_loop": (p.enthalpy * in_loop + to_loop - to_cooler) / (p.cp * p.loop_charge),
        "T_loop_water": (p.loop_water_flow * (loop_in - T_loop_water) + to_cooler / p.cp_water) / p.loop_water,
        "fed": feed,
    }
    for name, rate in hourly.items():
        model.set_rhs(name, rate / 3600)
    model.set_expression("T_adiabatic", T + p.enthalpy * monomer / (p.cp * mass))
    model.setup()
    return model


BLUEPRINT = Blueprint(
    summary="an industrial semi-batch reactor with a jacket and an external cooler",
    build=build,
    time_unit="s",
    variables=VARIABLES,
    parameters=PARAMETERS,
    sensors=("T", "T_jacket", "T_loop", "T_loop_water", "fed"),
    quality=(("polymer",), ("conversion",)),
    starter="semibatch_tracking",
)
