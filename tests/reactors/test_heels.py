"""Semi-batches that start from solvent, and what a recipe says of boiling and of unknown chemicals."""

import numpy as np
import pytest
from cases import between, summaries
from pytest import approx

import polympc
from polympc.config.document import Document
from polympc.reactors.recipe.boiling import bubble_point
from polympc.reactors.recipe.recipe import read_recipe

FEEDS = {
    "premix": {"composition": {"styrene": "35 %", "MMA": "30 %", "BA": "35 %"}, "temperature": "25 degC"},
    "perox": {"composition": {"TBPB": "30 %", "xylene": "70 %"}, "temperature": "25 degC"},
}


def until_the_hold(flow):
    return [["0 h", f"{flow} kg/h"], ["5.25 h", f"{flow} kg/h"], ["5.25 h", "0 kg/h"]]


def resin(heel=(), T="135 degC", **more):
    recipe = {"charge": {"xylene": "1500 kg"} | dict(heel), "feeds": FEEDS}
    feeding = {"inputs": {"premix": until_the_hold(628.57), "perox": until_the_hold(66.666)}}
    return {
        "reactor": {
            "recipe": recipe | more,
            "define": {"residual": "residual_styrene + residual_MMA + residual_BA"},
            "initial": {"T": T},
        },
        "duration": "6 h",
        "sample_time": "15 min",
        "measure": ["residual"],
        "controllers": {"open_loop": feeding},
    }


@pytest.mark.parametrize("more", [{}, {"heel": {"styrene": "1 g"}}, {"distribution": {"bins": 8}}], ids=str)
def test_a_starved_feed_into_solvent(more):
    found = summaries(resin(**more))["open_loop"]
    assert (found["status"], found["warnings"]) == ("ok", [])
    assert (found["final"]["Mw"], found["final"]["residual"]) == (approx(14_229, abs=2), approx(0.0039, abs=5e-5))


def test_a_mixture_that_boils_is_warned_of():
    assert "bubble point at 1 atm was about 13" in summaries(resin(T="145 degC"))["open_loop"]["warnings"][0]


def test_the_bubble_point_of_benzene_and_toluene():
    """By Antoine's equations and Raoult's law, equal moles boil at 92.1 degC."""
    charge = {"benzene": "1 mol", "toluene": "1 mol", "styrene": "0 g"}
    recipe = read_recipe(Document.of({"charge": charge}).root)
    values = {name: own.value for name, own in recipe.parameters.items()} | {"bound_styrene": 0.0}
    values |= {f"mass_{label}": grams for label, grams in recipe.charge.items()}
    assert bubble_point(recipe, {name: np.array([own]) for name, own in values.items()}) == approx(365.25, abs=0.3)


@pytest.mark.parametrize(
    "name",
    ["HEMA", "EA", "MAA", "AA", "ethyl acrylate", "butyl acetate", "methylstyrene", "xylenol", "benzine", "TBHP"],
)
def test_no_other_chemical_is_offered(name):
    with pytest.raises(polympc.InputError, match="Declare it in the recipe") as caught:
        polympc.load(resin({name: "1 kg"}))
    assert "mean" not in str(caught.value)


@pytest.mark.parametrize(("name", "meant"), [("stryene", "styrene"), ("methyl metacrylate", "MMA")])
def test_a_spelling_is(name, meant):
    with pytest.raises(polympc.InputError, match=f"Did you mean '{meant}'"):
        polympc.load(resin({name: "1 kg"}))


@pytest.mark.parametrize(("name", "offer"), [("residual_BMA", "residual"), ("residul_BA", "residual_BA")])
def test_nor_is_another_chemicals_variable(name, offer):
    with pytest.raises(polympc.InputError) as caught:
        polympc.load(resin() | {"limits": {name: {"max": 1}}})
    assert caught.value.hint.startswith(f"Did you mean {offer!r}")


@pytest.mark.parametrize("law", ["dmc", "nmpc"])
def test_a_heel_is_controlled_from_before_the_first_monomer_until_after_the_last(law):
    feeds = {
        "mon": {"composition": {"MMA": 0.6, "BA": 0.4}, "temperature": "25 degC"},
        "ini": {"composition": {"AIBN": 0.05, "toluene": 0.95}, "temperature": "25 degC"},
    }
    recipe = {"charge": {"toluene": "500 g"}, "feeds": feeds, "vessel": {"UA": "10 W/K", "jacket_lag": "3 min"}}
    dosing = [["100 min", "4 g/min"], ["100 min", "0 g/min"]]
    limits = {"Tj_set": between("20 degC", "110 degC"), "mon": between(dosing, dosing), "ini": between(1 / 60, 1 / 60)}
    experiment = {
        "reactor": {"recipe": recipe, "initial": {"T": "85 degC"}},
        "duration": "10 h",
        "sample_time": "6 min",
        "setpoint": {"T": "85 degC"},
        "limits": limits,
        "plant": {"parameters": {"UA": "-15 %"}, "noise": {"T": "0.05 K"}},
        "controllers": {law: {}},
    }
    found = summaries(experiment)[law]
    assert (found["status"], found["failed_steps"], found["warnings"]) == ("ok", 0, [])
    assert found["score"] < 0.2 and found["final"]["conversion"] == approx(1, abs=1e-6)
