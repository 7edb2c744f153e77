"""Units as plants spell them. The answers are worked out by hand from the units' definitions."""

import math

import casadi as ca
import numpy as np
import pytest
from cases import lag
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import polympc
from polympc.config import percent
from polympc.config.units import Unit
from polympc.reactors.formula import evaluated

ATM, PSI, POUND, FOOT, GALLON = 101325, 6894.757293, 0.45359237, 0.3048, 3.785411784
NORMAL = 1 / 22.413970  # kmol in a normal cubic metre

# The spellings, the model's unit, and what 2 of them are in it.
SPELLINGS = [
    ("barg|bar g|bar(g)|bar (g)|BARG|bar_g|bar gauge|barü", "Pa", 2e5 + ATM),
    ("psig|PSIG|psi(g)", "bara", (2 * PSI + ATM) / 1e5),
    ("psig", "barg", 2 * PSI / 1e5),
    ("bara|bar(a)|bar abs|bar abs.", "kPag", 200 - ATM / 1e3),
    ("atm", "barg", 1.01325),
    ("MPag|MPa(g)|MPAG", "bara", 21.01325),
    ("kg/cm2g|kg/cm²(g)|kgf/cm2 g|atg", "kPa abs", 2 * 98.0665 + 101.325),
    ("kg/cm2|kgf/cm2|ata", "kPa", 2 * 98.0665),
    ("psid|psia|PSI|lb/in2", "Pa", 2 * PSI),
    ("barg/min|bar(g)/min|bara/min", "Pa/s", 2e5 / 60),
    ("%/barg", "1/kPa", 2e-4),
    ("mmH2O|mm WC|mmWG|mm H₂O", "Pa", 2 * 9.80665),
    ("mbar|MBAR|hPa", "kpa", 0.2),
    ("wt%|wt %|wt.%|wt-%|% w/w|%wt|% (w/w)|mass%|% by weight|weight percent|pct", "kg/kg", 0.02),
    ("mol%|mol %|mole%|% mol|mol-%", "-", 0.02),
    ("vol%|% v/v|%vol", "ppmv", 2e4),
    ("ppmw|ppm wt|PPM|mg/kg|g/t", "wt%", 2e-4),
    ("ppb", "ppm", 2e-3),
    ("% w/v|g/100 mL|g/dL", "g/L", 20),
    ("Nm3/h|Nm³/h|NM3/H|nm3/hr|m3(n)/h|Nm^3/h", "kmol/h", 2 * NORMAL),
    ("NL/min|Nl/min|ln/min|NLPM", "Nm3/h", 0.12),
    ("scfm|SCFM", "scf/h", 120),
    ("MMscfd", "Mscf/d", 2000),
    ("slm|SLPM", "sccm", 2000),
    ("Sm3/min", "Sm3/h", 120),
    ("m3/h|M3/H|m³/hr|Am3/h|am3/h|cmh|m3 h-1|m³·h⁻¹|m3 per hour", "L/h", 2000),
    ("t/h|T/h|MT/h|mt/hr|tonnes/h|te/h|T/HR", "kg/h", 2000),
    ("kt/a|kta|kt/y", "t/year", 2000),
    ("tph|tons/hr", "ton/min", 2 / 60),
    ("klb/h|KLB/HR", "Kg/h", 2000 * POUND),
    ("lbmol|lb-mol", "kgmol", 2 * POUND),
    ("gpm|GPM|gal/min", "lpm", 2 * GALLON),
    ("bpd|bbl/d", "L/day", 84 * GALLON),
    ("cfm|ACFM|cu ft/min", "m3/min", 2 * FOOT**3),
    ("cP|cp|cps|CPS|cPs|mPa.s|mPa·s|mPas|mPa s|mpa.s|mPa-s", "Pa*s", 2e-3),
    ("Pas|N s/m2|kg/m s|kg/m.s", "cP", 2000),
    ("kJ/kg.K|kJ/kgK|kJ/kg K|kJ/kg-K|kJ/kg*K|kJ/kg/K|kJ/kg·°C|kJ/kg°C|kJ/kg C|KJ/(kg K)|J g-1 K-1", "J/(kg*K)", 2000),
    ("W/m2K|W/m2/K|W/m2.K|W/m²·K|W/m^2 K|W/m2°C|W m-2 K-1", "kW/(m^2*K)", 2e-3),
    ("W/mK|W/m.K|W/(mK)", "W/(cm*K)", 0.02),
    ("J/mol K|J/molK|J/mol.K", "kJ/(mol*K)", 2e-3),
    ("Btu/lb F|BTU/lb-°F|Btu/lb R", "kJ/(kg*K)", 2 * 4.1868),
    ("Btu/h ft2 F|BTU/hr-ft2-F", "W/m2K", 2 * 5.678264),
    ("L/mol s|L/mol.s|L/mol*s|L/mols|M-1 s-1|1/(M s)", "L/mol min", 120),
    ("MMBtu/h", "KW", 2 * 293.0711),
    ("rpm|RPM|r/min|rev/min|U/min", "1/min", 2),
    ("Hz|hz|rps|1/s|s-1", "rpm", 120),
    ("Hz|rev/s", "rad/s", 4 * math.pi),
    ("kDa|kdalton", "g/mol", 2000),
    ("kg/mol", "Da", 2000),
    ("rad/s", "rpm", 60 / math.pi),
    ("rpm/s", "rad/s^2", math.pi / 15),
    ("deg|°", "-", math.pi / 90),
    ("Nm", "J", 2),
    ("deg C|DEG C|degC|deg. C|deg_C|oC|° C|degrees Celsius|degree_Celsius|centigrade", "K", 275.15),
    ("deg K|degK|°K|degrees Kelvin", "degC", -271.15),
    ("deg R|°R|degree_Rankine", "K", 2 / 1.8),
    ("degC/min|°C/min|C/min|deg C/min|K per min|deg K/min", "K/h", 120),
    ("F/h|degF/hr", "K/h", 2 / 1.8),
    ("M|mol/l|kmol/m3", "mM", 2000),
    ("mg/L|MG/L|Mg/L", "g/m3", 2),
    ("g/10 min|g/10min", "g/min", 0.2),
    ("hr|hrs|HR|Hours", "mins", 120),
    # Where the usual meaning has the wrong dimension, the literal one holds.
    ("C/mol", "A*s/mmol", 2e-3),
    ("S/m", "mS/cm", 20),
    ("kg/cm2", "g/cm2", 2000),
    ("kg/s*h", "kg", 7200),
    ("1/s*mol/L", "mol/(m^3*min)", 120_000),
    ("mK/min", "K/h", 0.12),
    ("cps", "1/min", 120),
    ("(L/mol)^0.5/s", "m^1.5/mol^0.5/s", 2 / 1000**0.5),
]


@pytest.mark.parametrize(("spellings", "unit", "expected"), SPELLINGS)
def test_a_spelling_means_the_same_in_a_value_and_as_the_models_unit(spellings, unit, expected):
    for spelling in spellings.split("|"):
        assert Unit(unit).read(f"2 {spelling}") == approx(expected, rel=1e-6), spelling
        assert Unit(spelling).read(f"{expected} {unit}") == approx(2, rel=1e-6), spelling


@pytest.mark.parametrize(
    ("given", "unit", "words"),
    [
        ("bar", "barg", "gauge or an absolute"),
        ("barg", "psid", "a difference"),
        ("wt%", "mol%", "by mass, and the other by mole"),
        ("mol/mol", "g/kg", "by mole, and the other by mass"),
        ("ppmv", "ppmw", "by volume"),
        ("wt%/h", "mol%/min", "by mass"),
        ("Nm3/h", "m3/h", "amount of gas"),
        ("nm3/h", "L/h", "amount of gas"),
        ("Sm3/h", "Nm3/h", "15, 20 or 25"),
        ("scfm", "slm", "standard volume"),
        ("ton/h", "kg/h", "2000 lb"),
        ("t/h", "tph", "2000 lb"),
        ("Mlb/h", "kg/h", "a thousand or a million"),
        ("ML/min", "L/min", "millilitre"),
        ("ppt", "ppm", "per trillion"),
        ("phr", "wt%", "per hundred"),
        ("rad/s", "1/s", "turns or radians"),
        ("1/min", "rad/s", "turns or radians"),
        ("deg", "%", "angle"),
        ("%", "rad", "angle"),
        ("N", "mol/L", "valence"),
        ("mol%", "mol", "wrong dimension"),
        ("mPas", "Pa", "wrong dimension"),
        ("mw", "kW", "not a known unit"),
    ],
)
def test_what_could_mean_two_things_is_refused(given, unit, words):
    assert Unit(given).read(f"2 {given}") == 2 and not Unit(unit).is_like(given)
    with pytest.raises(polympc.InputError, match=words):
        Unit(unit).read(f"2 {given}")


@pytest.mark.parametrize(("given", "unit", "size"), [("barg", "kPa", 200), ("bar", "barg", 2), ("psid", "psig", 2)])
def test_a_difference_of_pressures_has_no_zero(given, unit, size):
    assert Unit(unit).read(f"2 {given}", difference=True) == approx(size)
    assert Unit(unit).per(Unit("min")).read(f"2 {given}/s", difference=True) == approx(60 * size)


def test_only_a_plain_percentage_is_a_change():
    assert [percent.factor(text) for text in ("+5 %", "- 5%", "+5 wt%", "-5 mol %")] == [1.05, 0.95, None, None]


PIECES = "kg K m 2 3 1 - ^ ** / * . ( ) % ° bar g deg C dB rpm wt N 0 10 e per".split()  # noqa: SIM905


@given(st.lists(st.lists(st.sampled_from([*PIECES, " "]), max_size=8).map("".join), min_size=20, max_size=20))
def test_any_text_is_a_unit_or_is_explained(texts):
    for text in texts:
        try:
            assert np.isfinite(Unit(text).read(f"2 ({text})", difference=True))
        except polympc.InputError as error:
            assert error.cause and error.hint


VARIABLES = {
    "T": (70, "degC"), "Tj": (333.15, "K"), "P": (2, "barg"), "Pv": (50, "kPaa"), "dP": (0.5, "bard"),
    "Pu": (1, "bar"), "V": (3, "m3"), "F": (6, "t/h"), "w": (25, "wt%"), "x": (10, "mol%"), "n": (120, "rpm"),
    "torque": (10, "Nm"), "D": (0.5, "m"), "h": (2, "m"),
}  # fmt: skip


def value_of(formula, declared):
    symbols = {name: ca.SX.sym(name) for name in VARIABLES}
    value, _ = evaluated(formula, VARIABLES, lambda name: [(symbols[name], Unit(VARIABLES[name][1]))], Unit(declared))
    return float(ca.Function("f", [*symbols.values()], [value])(*(number for number, _ in VARIABLES.values())))


@pytest.mark.parametrize(
    ("formula", "declared", "expected"),
    [
        ("T - 60 deg C", "K", 10),
        ("max(-5 deg C, T - 90 K)", "degC", -5),
        ("-300 K + T", "K", 43.15),
        ("exp(-5000 K / T)", "-", math.exp(-5000 / 343.15)),
        ("5000 K * (1 / T - 1 / Tj)", "-", 5000 * (1 / 343.15 - 1 / 333.15)),
        ("5000 / (T + 273.15)", None, 5000 / 343.15),
        ("F * 4.2 kJ/kg.K * (T - Tj)", "kW", 70),
        ("F * 4.2 kJ/(kg K) * (T - Tj)", "kW", 70),
        ("F * w - 500 kg/hour", "kg/h", 1000),
        ("w - 5 wt %", "g/kg", 200),
        ("0.1 s-1 * V", "L/s", 300),
        ("P + dP", "bara", 3.51325),
        ("P + 500 mbar", None, 2.5),
        ("(P + P) / 2", "kPa", 301.325),
        ("P - Pv", "kPa", 251.325),
        ("P - 10 psig", "bar", 2 - 10 * PSI / 1e5),
        ("max(P, -0.5 barg) > 3 bara", None, 1),
        ("Pu - 0 barg", "bar", -0.01325),
        ("(P - 0 bara) * V", "kJ", 903.975),
        ("n - 1 Hz", "rpm", 60),
        ("torque * n", "W", 40 * math.pi),
        ("1000 kg/m3 * n^3 * D^5", "W", 250),
        ("sin(30 deg)", None, 0.5),
        ("6 m3 / h", "m2", 3),
        ("2 / min(h, D)", None, 4),
    ],
)
def test_formulas_with_units(formula, declared, expected):
    assert value_of(formula, declared) == approx(expected)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("exp(-5000 / T)", "divides by a temperature in degC"),
        ("60 kJ/mol / (8.314 J/mol/K * T)", "divides by a temperature in degC"),
        ("5000 K / (T + 273.15)", "mixes scales"),
        ("T > 77 K", "compared with a difference"),
        ("P > 3 bar", "compared with a difference"),
        ("P * V", "gauge or as absolute"),
        ("P - Pu", "Declare it as bara"),
        ("P + 1.013 bar", "fixed pressure"),
        ("w + x", "by mole"),
        ("F * (1 - w)", "the whole"),
        ("F - 2 t/h", "the model's own h"),
        ("F - 2 ton/hour", "2000 lb"),
    ],
)
def test_doubtful_formulas_are_refused(formula, words):
    with pytest.raises(polympc.InputError, match=words):
        value_of(formula, None)


def test_a_gauge_setpoint_from_a_column_heading(tmp_path):
    (tmp_path / "p.csv").write_text("time [s],x [psi (g)]\n0,0\n1,10\n")
    changes = ["reactor.units={x: kPa}", "reactor.time_unit=s", f"setpoint.x={{file: {tmp_path / 'p.csv'}}}"]
    profile = polympc.load(lag(), overrides=changes)._contest.problem.setpoints.profiles[0]
    assert profile.values == approx([101.325, 101.325 + PSI / 100])
