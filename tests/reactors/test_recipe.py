"""Reactors from a recipe, against closed forms, published values and other programs. SciPy integrates the model."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import polympc
from polympc.config.document import Document
from polympc.reactors.recipe.distribution import binned
from polympc.reactors.settings import read_reactor

R = 8.314


class Pot:
    def __init__(self, T="60 degC", initial=None, parameters=None, **recipe):
        block = {"recipe": recipe, "initial": {"T": T} | (initial or {}), "parameters": parameters or {}}
        self.reactor = read_reactor(Document.of({"reactor": block}).root / "reactor")
        self.equations, self.p = self.reactor.equations, self.reactor.schedule(0.0)

    def at(self, x=None, u=None):
        x, u = self.reactor.initial_state if x is None else x, self.reactor.initial_input if u is None else u
        return dict(zip(self.equations.variables, self.equations.observe(x, u, self.p).nonzeros(), strict=False))

    def run(self, times, feedback=None, until=None):
        """The variables at those times, or else when the conversion reaches each value of `until`."""
        inputs = (lambda x: feedback(self.at(x))) if feedback else lambda _: self.reactor.initial_input
        events = [lambda _, x, value=value: self.at(x)["conversion"] - value for value in until or ()]
        found = solve_ivp(
            lambda _, x: self.equations.rhs(x, inputs(x), self.p).nonzeros(),
            (0, times[-1]), self.reactor.initial_state, "LSODA", times, events=events or None, rtol=1e-9, atol=1e-13,
        )  # fmt: skip
        assert found.success
        return [self.at(x, inputs(x)) for x in ([own[0] for own in found.y_events] if until else found.y.T)]


def liquid(kind, molar_mass, density=1000, **more):
    return {
        "kind": kind,
        "molar_mass": f"{molar_mass} g/mol",
        "density": f"{density} g/L",
        "boiling_point": "500 K",
    } | more


def monomer(molar_mass, kp, kt, density=1000, **more):
    rates = {key: f"{own} L/(mol*s)" if not isinstance(own, dict) else own for key, own in (("kp", kp), ("kt", kt))}
    return (
        liquid("monomer", molar_mass, density, polymer_density=f"{density} g/L", Cm=0, disproportionation=0)
        | rates
        | more
    )


def short_chains(**more):
    species = {
        "M": monomer(100, 50, 2e6, disproportionation=0.5),
        "W": liquid("solvent", 50, transfer={"M": 0}),
        "I": {"kind": "initiator", "molar_mass": "100 g/mol", "kd": "6.33e-5 1/s", "efficiency": 0.8},
    }
    return Pot(charge={"M": "2 mol", "W": "0.8 L", "I": "0.1 mol"}, species=species, **more)


def test_short_chains_match_a_monte_carlo_run():
    """Of mcPolymer, with 1e9 molecules, by Bednarz."""
    found = [(own["mass_M"] / 100, own["Xn"], own["Xw"]) for own in short_chains().run([3600, 14400, 86400])]
    assert np.array(found) == pytest.approx(
        np.array([[1.33696, 27.12, 50.18], [0.49312, 20.99, 40.81], [0.04497, 16.36, 35.40]]), rel=2e-3
    )


def test_the_distribution_is_that_of_every_chain_length_counted():
    pot = short_chains(distribution={"edges": [50, 150, 250, 1050, 3050, 10050, 1e6]})
    lengths, initiation = np.arange(1, 3000), 2 * 0.8 * 6.33e-5 * 0.1
    p = 1 / (1 + math.sqrt(initiation * 2e6) / (50 * 2))
    radicals = (1 - p) * p ** (lengths - 1)
    chains = 0.5 * radicals + 0.25 * np.r_[0, np.convolve(radicals, radicals)][: len(lengths)]
    mass = np.add.reduceat(lengths * chains, [0, 1, 2, 10, 30, 100]) / (lengths @ chains)
    (early,) = pot.run([0.01])
    for values in (pot.at(), early):
        assert [values[f"mass_fraction[{i}]"] for i in range(6)] == pytest.approx(mass, rel=1e-4)


def test_the_bins_give_back_the_moments_of_a_copolymer_with_transfer_and_a_gel_effect():
    charge = {"MMA": "70 g", "BA": "30 g", "dodecanethiol": "0.3 g", "AIBN": "0.3 g"}
    (end,) = Pot("70 degC", charge=charge, distribution={"from": 30, "to": 3e8, "bins": 200}).run([9000])
    fractions, edges = np.array([end[f"mass_fraction[{i}]"] for i in range(200)]), np.geomspace(30, 3e8, 201)
    middles = np.sqrt(edges[1:] * edges[:-1])
    assert end["conversion"] > 0.8 and fractions.sum() == pytest.approx(1, abs=1e-6)
    assert [1 / (fractions @ (1 / middles)), fractions @ middles] == pytest.approx([end["Mn"], end["Mw"]], rel=5e-3)


def test_a_batch_drifts_as_meyer_and_lowry_have_it():
    pot = Pot("80 degC", charge={"styrene": "0.2 mol", "MMA": "0.8 mol", "toluene": "100 g", "BPO": "3 g"})
    found = pot.run([2e5], until=[0.25, 0.5, 0.75, 0.9])
    moles = [(own["mass_styrene"] / 104.15, own["mass_MMA"] / 100.12) for own in found]
    assert [a / (a + b) for a, b in moles] == pytest.approx([0.175594, 0.141832, 0.089910, 0.041206], abs=1e-6)
    assert [own["composition_styrene"] for own in found] == pytest.approx(
        [0.273219, 0.258168, 0.236697, 0.217644], abs=1e-6
    )


def test_the_closed_form_feed_keeps_the_composition_constant():
    charge = {"S": "0.562544 mol", "BA": "1 mol", "xylene": "300 g", "BPO": "4 g"}
    pot = Pot("90 degC", charge=charge, feeds={"more": {"composition": {"styrene": 1}}})

    def feedback(now):
        used = now["production"] * now["instant_BA"] / (104.15 * now["instant_S"] + 128.17 * now["instant_BA"])
        return [363.15, 0.437456 * used * 104.15]

    found = pot.run([1e3, 1e4, 3e4], feedback)
    assert found[-1]["conversion"] > 0.7 and [own["instant_S"] for own in found] == pytest.approx([0.5] * 3, abs=2e-6)


def test_three_monomers_against_polykin():
    copolymerization = pytest.importorskip("polykin.copolymerization")
    r = np.array([[1, 0.523, 0.79], [0.46, 1, 1.88], [0.25, 0.43, 1]])
    pot = Pot("80 degC", charge={"S": "0.2 mol", "MMA": "0.5 mol", "BA": "0.3 mol", "toluene": "100 g", "BPO": "3 g"})
    drift = copolymerization.monomer_drift_multi([0.2, 0.5, 0.3], [0.3, 0.8], r, 1e-10, 1e-10)
    for own, expected in zip(pot.run([2e5], until=[0.3, 0.8]), drift, strict=True):
        moles = np.array([own["mass_S"] / 104.15, own["mass_MMA"] / 100.12, own["mass_BA"] / 128.17])
        assert moles / moles.sum() == pytest.approx(expected, abs=1e-5)
        instant = copolymerization.inst_copolymer_multi(moles / moles.sum(), r)
        assert [own[f"instant_{name}"] for name in ("S", "MMA", "BA")] == pytest.approx(instant, abs=1e-7)


def test_the_rate_of_a_copolymerization_is_the_terminal_models():
    species = {"A": monomer(100, 300, 1e8), "B": monomer(100, 900, 1e8)}
    now = Pot(charge={"A": "3 mol", "B": "7 mol", "AIBN": "1e-4 mol"}, species=species, ratios={"B/A": [0.4, 0.6]}).at()
    kp = (0.6 * 0.09 + 2 * 0.21 + 0.4 * 0.49) / (0.6 * 0.3 / 300 + 0.4 * 0.7 / 900)
    initiation = 2 * 0.58 * 2.89e15 * math.exp(-130200 / R / 333.15) * 1e-4
    assert now["production"] / 100 == pytest.approx(kp * 10 * math.sqrt(initiation / 1e8), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "ratio"),
    [("styrene", 0.0237), ("MMA", 0.110), ("BMA", 0.40), ("BA", 0.33 * 3.4), ("MA", 0.72), ("VAc", 0.43)],
)
def test_each_pair_has_its_published_kp_over_the_root_of_kt(name, ratio):
    pot = Pot(charge={name: "1 kg", "LPO": "4 g"})
    now = pot.at()
    initiation = 3.92e14 * math.exp(-123370 / R / 333.15) * 4 / 398.62 / now["volume"]
    assert now["production"] / 1000 / math.sqrt(initiation) == pytest.approx(ratio, rel=0.025)


def test_backbiting_slows_a_dilute_acrylate():
    def apparent(moles):
        volume = 1 - moles * 128.17 / (919.1 - 1.012 * 60)
        charge = {"BA": f"{moles} mol", "xylene": f"{829.4 * volume} g", "AIBN": "1e-5 mol"}
        initiation = 2 * 0.58 * 2.89e15 * math.exp(-130200 / R / 333.15) * 1e-5
        return Pot(charge=charge).at()["production"] / 128.17 / moles / math.sqrt(initiation / 1.0e8) / 34_500

    assert [apparent(2), apparent(0.5)] == pytest.approx([0.124, 0.0343], rel=0.02)


def test_styrene_starts_itself_and_the_thiol_follows_mayo():
    hot = Pot("120 degC", charge={"styrene": "1 kg"}).at()
    k = [A * math.exp(-E / R / 393.15) for A, E in ((1.021e7, 29570), (1.255e9, 7030), (2.19e5, 114800))]
    assert hot["production"] / 1000 == pytest.approx(
        k[0] * math.sqrt(2 * k[2] * ((924 - 0.918 * 120) / 104.15) ** 3 / k[1]), rel=3e-3
    )
    plain, cut = (Pot(charge={"MMA": "10 mol", "AIBN": "1 g", "DDT": f"{moles} mol"}).at() for moles in (0, 0.01))
    assert 1 / cut["Xn"] - 1 / plain["Xn"] == pytest.approx(0.74 * 0.001, rel=3e-3)


def test_mmas_gel_effect_is_ross_and_laurences_and_it_stops_in_the_glass():
    def slowed(gel):
        start = {"mass_MMA": "50 g", "bound_MMA": "50 g"}
        return Pot("70 degC", start, charge={"MMA": "100 g", "AIBN": "0.01 g"}, gel_effect=gel).at()["production"]

    volumes = 50 / (966.5 - 1.164 * 70), 50 / (1195 - 0.33 * 70)
    free = 0.025 + (volumes[0] * 0.001 * (343.15 - 167) + volumes[1] * 0.00048 * (343.15 - 387)) / sum(volumes)
    assert (slowed(False) / slowed(True)) ** 2 == pytest.approx(2.3e-6 * math.exp(75 * free), rel=0.01)
    assert 0.88 < Pot("70 degC", charge={"MMA": "100 g", "AIBN": "0.3 g"}).run([3 * 3600])[0]["conversion"] < 0.98


def test_the_styrene_tank_of_alvarez_and_odloak_comes_to_its_steady_state():
    def arrhenius(A, over_R, unit):
        return {"A": f"{A} {unit}", "E": f"{over_R * R} J/mol"}

    heat = {"cp": "0.36 cal/(g*K)"}
    rates = arrhenius(3.816e10, 3557, "L/(mol*h)"), arrhenius(4.5e12, 843, "L/(mol*h)")
    species = {
        "M": monomer(104.14, *rates, heat="16700 cal/mol", polymer_cp=heat["cp"], **heat),
        "W": liquid("solvent", 78, transfer={"M": 0}, **heat),
        "I": {
            "kind": "initiator",
            "molar_mass": "164 g/mol",
            "kd": arrhenius(2.142e17, 14897, "1/h"),
            "efficiency": 0.6,
        },
    }
    grams = {"I": 108 * 0.5888 * 164, "M": 378 * 8.6981 * 104.14}
    grams["W"] = 945_000 - grams["M"]
    feeds = {"all": {"composition": {name: f"{own} g" for name, own in grams.items()}, "temperature": "330 K"}}
    vessel = {"UA": "2.52e5 cal/(h*K)", "jacket_lag": "1 min"}
    initial = {"all": f"{sum(grams.values())} g/h", "Tj": "305.17 K"}
    (end,) = Pot(
        "320 K", initial, charge={"W": "3000 L"}, feeds=feeds, species=species, vessel=vessel, overflow=True
    ).run([4e5])
    found = [end["mass_I"] / 164, end["mass_M"] / 104.14, end["chains"], end["polymer"]]
    assert np.array(found) / 3000 == pytest.approx([0.066832, 3.3245, 2.7547e-4, 16.110], rel=8e-3)
    assert end["T"] == pytest.approx(323.56, abs=0.03) and end["volume"] == pytest.approx(3000)


def test_with_no_cooling_it_ends_at_its_adiabatic_temperature():
    vessel = {"UA": 0, "jacket_lag": "1 s"}
    pot = Pot("70 degC", charge={"MMA": "20 g", "toluene": "80 g", "BPO": "2 g", "DTBP": "4 g"}, vessel=vessel)
    rise = quad(lambda x: 20 / 100.12 * 57800 / (80 * 1.82 + 20 * (1.91 - 0.49 * x)), 0, 1)[0]
    (end,) = pot.run([1e6])
    assert pot.at()["T_adiabatic"] == pytest.approx(343.15 + rise) and end["conversion"] > 0.9
    assert end["T_adiabatic"] == pytest.approx(343.15 + rise, abs=0.02)  # transfer has used a little of the solvent


def test_the_wetted_area_follows_the_level_and_a_cold_feed_mixes_in():
    feeds = {"cold": {"composition": {"toluene": 1}, "temperature": "20 degC"}}
    recipe = {"charge": {"toluene": "1 kg", "MMA": 0, "AIBN": 0}, "feeds": feeds}
    pot = Pot(initial={"cold": 1}, vessel={"UA": 0, "jacket_lag": "1 s"}, **recipe)
    assert pot.run([1000])[0]["T"] == pytest.approx(313.15)
    vessel = {"UA": "10 W/K", "jacket_lag": "1 s", "bottom": "25 %"}
    assert Pot(initial={"mass_toluene": "3 kg", "Tj": "59 degC"}, vessel=vessel, **recipe).at()[
        "cooling"
    ] == pytest.approx(25)


MONOMERS = st.sampled_from([["MA"], ["VAc"], ["S", "BMA"], ["MMA", "VAc"], ["S", "MMA", "BA"], ["MMA", "MA", "VAc"]])
GRAMS = st.one_of(st.just(0.0), st.floats(0.1, 300))


@settings(max_examples=15)
@given(MONOMERS, st.lists(GRAMS, min_size=4, max_size=4), st.floats(300, 400), st.floats(0, 0.02), st.booleans())
def test_any_recipe_keeps_its_mass_and_its_atoms(monomers, grams, T, flow, vessel):
    charge = {name: f"{own} g" for name, own in zip(monomers, grams, strict=False)}
    charge |= {"ethyl acetate": "50 g", "AIBN": f"{grams[3] / 100} g", "TBPB": "0.5 g"}
    feeds = {"feed": {"composition": {monomers[-1]: 3, "toluene": 1}, "temperature": "300 K"}}
    more = {"vessel": {"UA": "30 W/K", "jacket_lag": "10 s"}} if vessel else {}
    pot = Pot(f"{T} K", {"feed": flow}, charge=charge, feeds=feeds, **more)
    start, (end,), last = pot.at(), pot.run([1e4]), monomers[-1]
    assert (
        np.isfinite([*start.values(), *end.values()]).all()
        and end["PDI"] > 1 - 1e-6
        and abs(end["conversion"] - 0.5) < 0.5 + 1e-6
    )
    assert end["mass"] == pytest.approx(start["mass"] + 1e4 * flow, rel=1e-8)
    assert end[f"mass_{last}"] + end[f"bound_{last}"] == pytest.approx(start[f"mass_{last}"] + 7500 * flow, abs=1e-6)
    assert sum(end[f"composition_{name}"] for name in monomers) == pytest.approx(1)


def test_names_amounts_and_half_lives_may_be_written_in_any_usual_way():
    plain = Pot(charge={"MMA": "100.12 g", "toluene": "86.72 g", "TBPEH": "1 g"}).at()
    lives = [
        [f"{math.log(2) / 1.54e14 / math.exp(-124900 / R / T)} s", f"{T} K"][::order]
        for T, order in ((345, 1), (364, -1))
    ]
    own = {"My Peroxide": {"kind": "Initiator", "molar_mass": "0.21632 kg/mol", "half_lives": lives}}
    other = Pot(charge={"Methyl-Methacrylate": "1000 mmol", "TOLUOL": "100 mL", "my peroxide": "1 g"}, species=own).at()
    assert (
        other["production"] == pytest.approx(plain["production"], rel=1e-9) and "residual_Methyl_Methacrylate" in other
    )


BATCH = {"MMA": "100 g", "AIBN": "1 g"}


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"charge": {"stirene": "1 g"}}, "Did you mean 'styrene'"),
        ({"charge": {"toluene": "1 g", "AIBN": "1 g"}}, "0 monomers"),
        ({"charge": dict.fromkeys(["S", "MMA", "BA", "MA"], "1 g")}, "4 monomers"),
        ({"charge": {"MMA": "1 g"}}, "nothing makes radicals"),
        ({"charge": {"MMA": 100, "AIBN": "1 g"}}, "not an amount"),
        ({"charge": {"MMA": "100 g", "AIBN": "1 mL"}}, "a mass or moles"),
        ({"charge": {"MMA": "-1 g", "AIBN": "1 g"}}, "not an amount"),
        ({"charge": BATCH | {"methyl methacrylate": "1 g"}}, "named twice"),
        ({"charge": {"BA": "1 g", "MA": "1 g", "AIBN": "1 g"}}, "ratios: {BA/MA: [r1, r2]}"),
        ({"charge": {"VAc": "1 g", "DDT": "1 g", "AIBN": "1 g"}}, "transfer constant of DDT for VAc is missing"),
        ({"species": {"MMA": {"kp": "500 L/(mol*s)"}}}, "kp and kt are a pair"),
        ({"species": {"MMA": {"heat": 57.8}}}, "has no unit"),
        ({"species": {"AIBN": {"efficiency": 60}}}, "from 0 to 1"),
        ({"species": {"AIBN": {"efficency": 0.6}}}, "Did you mean 'efficiency'"),
        ({"species": {"AIBN": {"half_lives": [["10 h", "90 degC"], ["1 h", "70 degC"]]}}}, "must fall"),
        ({"species": {"AIBN": {"half_lives": [["10 h", 65], ["1 h", 82]]}}}, "has no unit"),
        ({"species": {"X": {"molar_mass": "1 g/mol"}}}, "its kind is needed"),
        ({"charge": BATCH | {"X": "1 g"}, "species": {"X": {"kind": "initiator"}}}, "lacks molar_mass (in g/mol), kd"),
        ({"charge": BATCH | {"X": "1 g"}, "species": {"X": liquid("solvent", 58)}}, "gel_effect: false"),
        ({"ratios": {"MMA/toluene": [1, 1]}}, "Name a monomer"),
        ({"ratios": {"MMA/S": [1, -1]}}, "at least zero"),
        ({"feeds": {"T": {"composition": {"MMA": 1}}}}, "two things"),
        ({"feeds": {"f": {"composition": {"MMA": 1, "AIBN": "1 g"}}}}, "are mixed"),
        ({"feeds": {"f": {"composition": {"MMA": 1}}}, "vessel": {"UA": "1 W/K", "jacket_lag": "1 s"}}, "heat balance"),
        ({"vessel": {"UA": "1 W/(m^2*K)", "jacket_lag": "1 s"}}, "wrong dimension"),
        ({"overflow": True}, "needs a feed"),
        ({"distribution": {"from": 1e6, "to": 1e3}}, "rise"),
        ({"distribution": {"bins": 2, "target": [30, 70]}}, "add up to 100"),
    ],
)
def test_a_wrong_recipe_is_refused_with_what_to_give(recipe, words):
    with pytest.raises(polympc.InputError) as refusal:
        Pot(**{"charge": BATCH} | recipe)
    assert words in str(refusal.value) and refusal.value.key.startswith("reactor.recipe")


def test_a_constant_that_is_missing_is_asked_for_when_it_is_first_needed():
    with pytest.raises(polympc.InputError, match="Tg_M is missing, and Tg needs it"):
        short_chains().reactor.elements("Tg", short_chains().equations.variables, "variable")


@pytest.mark.parametrize(
    ("masses", "signal", "words"),
    [([25, 300, 900, 40], [1e3, 1e4, 1e5, 1e6], "swapped"), ([1, 10, 100, 1000], [0, 1, 2, 0], "outside the bins")],
)
def test_a_trace_with_swapped_columns_or_in_another_unit_is_refused(masses, signal, words):
    with pytest.raises(polympc.InputError, match=words):
        binned(np.array(masses, float), np.array(signal, float), np.geomspace(1e3, 1e6, 7))
