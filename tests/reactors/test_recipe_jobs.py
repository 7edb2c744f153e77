"""A recipe in every job."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest

import polympc
from polympc.config import yaml

DATA = Path(__file__).parents[3] / "shared" / "data"
CHARGE = {"MMA": "30 g", "toluene": "70 g", "AIBN": "0.5 g"}
BINS = {"from": 1e3, "to": 1e6, "bins": 12}


def batch(T="70 degC", **recipe):
    reactor = {"recipe": {"charge": CHARGE} | recipe, "initial": {"T": T}}
    return {"reactor": reactor, "duration": "1 h", "sample_time": "5 min", "controllers": {"open_loop": {}}}


def only(result):
    (found,) = result.summary["controllers"].values()
    return found


def test_a_distribution_that_is_only_reported_is_not_in_the_controller():
    vessel = {"UA": "2 W/K", "jacket_lag": "1 min"}
    loop = {
        "setpoint": {"T": "72 degC"},
        "limits": {"Tj_set": {"min": "20 degC", "max": "90 degC"}},
        "duration": "20 min",
    }
    loop |= {"sample_time": "1 min", "controllers": {"nmpc": {"horizon": 10, "weights": 1, "move_weights": 0.1}}}
    plain, binned = (polympc.load(batch(vessel=vessel, distribution=own) | loop) for own in (None, BINS))
    first, second = plain.controller("nmpc"), binned.controller("nmpc")
    assert first.step(0, [343.15] * 2) == pytest.approx(second.step(0, [343.15] * 2))
    assert first.move.estimate.keys() == second.move.estimate.keys()
    assert sum(only(binned.run())["final"][f"mass_fraction[{i}]"] for i in range(12)) == pytest.approx(1, abs=0.01)
    limited = loop | {"limits": loop["limits"] | {"mass_fraction[9]": {"max": 0.5}}}
    assert (
        "mass_fraction[9]"
        in polympc.load(batch(vessel=vessel, distribution=BINS) | limited)._contest.told["nmpc"].variables
    )


def test_a_run_tells_of_boiling_of_narrow_bins_and_of_doubtful_values(tmp_path):
    assert not only(polympc.load(batch()).run())["warnings"]
    file = batch(
        "84 degC", charge={"BA": "20 g", "EtOAc": "80 g", "LPO": "0.5 g"}, distribution={"from": 1e5, "to": 1e6}
    )
    result = polympc.load(file | {"plant": {"parameters": {"efficiency_LPO": "-20 %"}}}).run(out=tmp_path)
    boiling, bins = only(result)["warnings"]
    assert (
        "bubble point at 1 atm" in boiling
        and "outside the bins" in bins
        and "kp_BA was measured" in only(result)["notes"][0]
    )
    assert {"kd_LPO", "backbiting_BA"} <= set(result.summary["recalled"]) and "efficiency_LPO" in result.summary[
        "assumed"
    ]
    assert "only recalled" in (tmp_path / "report.html").read_text() and (tmp_path / "distribution.png").exists()
    again = polympc.load(tmp_path / "experiment.yaml")
    assert only(again.run())["final"] == only(result)["final"]
    doubled = polympc.load(tmp_path / "experiment.yaml", overrides=["reactor.recipe.charge.EtOAc=180 g"])
    assert only(doubled.run())["final"]["mass"] == pytest.approx(200.5)


def test_a_built_in_lists_its_recalled_values_unless_the_file_gives_its_own():
    file = {"reactor": {"model": "styrene", "parameters": {"dH": 71000}}, "duration": "1 min", "sample_time": "30 s"}
    recalled = polympc.load(file | {"controllers": {"open_loop": {}}}).run().summary["recalled"]
    assert "rho" in recalled and "dH" not in recalled


def schulz_flory(M, Mn):
    """dw/dlogM, in some scale."""
    return (M / Mn) ** 2 * np.exp(-M / Mn)


def test_a_fit_finds_the_transfer_constant_from_a_chromatogram_alone(tmp_path):
    M, Mn = np.geomspace(200, 1e6, 120), 100.12 / (0.5 * 0.01)  # with much thiol, by Mayo's equation
    lines = [
        "M [kg/mol];signal",
        *(
            f"{m / 1000:.6g};{37 * w:.6g}".replace(".", ",")
            for m, w in zip(M[::-1], schulz_flory(M, Mn)[::-1], strict=True)
        ),
    ]
    (tmp_path / "sec.csv").write_text("\n".join(lines))
    charge = {"MMA": "10 mol", "DDT": "0.1 mol", "AIBN": "1 mg"}
    reactor = batch(
        "60 degC", charge=charge, distribution=BINS, species={"MMA": {"Cm": 0}, "DDT": {"transfer": {"MMA": 2}}}
    )["reactor"]
    fit = {"data": {"traces": {"file": tmp_path / "sec.csv", "at": "10 min"}}, "estimate": ["transfer_DDT_MMA"]}
    result = polympc.load({"reactor": reactor, "fit": fit}).fit(out=tmp_path / "out")
    assert result.summary["parameters"]["transfer_DDT_MMA"]["value"] == pytest.approx(0.5, rel=0.015)
    assert result.reactor["parameters"]["transfer_DDT_MMA"] == result.summary["parameters"]["transfer_DDT_MMA"]["value"]
    assert (tmp_path / "out" / "distribution.png").exists() and polympc.load(tmp_path / "out" / "experiment.yaml")


def test_ratios_are_fitted_to_compositions_against_conversion(tmp_path):
    r1, r2, f0 = 0.6, 0.2, 0.15
    a, b, c, d = r2 / (1 - r2), r1 / (1 - r1), (1 - r1 * r2) / (1 - r1) / (1 - r2), (1 - r2) / (2 - r1 - r2)
    f = np.array([0.13, 0.1, 0.06, 0.02, 0.002])
    x = 1 - (f / f0) ** a * ((1 - f) / (1 - f0)) ** b * ((f0 - d) / (f - d)) ** c  # Meyer and Lowry
    np.savetxt(tmp_path / "a.csv", np.c_[100 * x, (f0 - f * (1 - x)) / x], delimiter=",", header="X [%],F", comments="")
    reactor = batch(charge={"S": "0.15 mol", "MMA": "0.85 mol", "BPO": "3 g"}, gel_effect=False)["reactor"]
    fit = {
        "data": tmp_path / "a.csv",
        "time": "X",
        "outputs": {"composition_S": "F"},
        "estimate": ["r_S_MMA", "r_MMA_S"],
    }
    with pytest.raises(polympc.InputError, match="the column is in %"):
        polympc.load({"reactor": reactor, "fit": fit | {"against": "conversion"}})
    reactor |= {"define": {"x": "conversion"}, "units": {"x": "%"}}
    found = polympc.load({"reactor": reactor, "fit": fit | {"against": "x"}}).fit().summary["parameters"]
    assert [own["value"] for own in found.values()] == pytest.approx([r1, r2], rel=1e-3)


def test_a_goal_with_no_duration_takes_the_time_that_it_needs():
    """x' = u and cost' = u^2 + 4 reach x = 3 at the least cost with u = 2, after 1.5."""
    from do_mpc.model import Model

    model = Model("continuous")
    u = model.set_variable("_u", "u")
    model.set_variable("_x", "x"), model.set_variable("_x", "cost")
    model.set_rhs("x", u), model.set_rhs("cost", u**2 + 4)
    model.setup()
    file = {
        "reactor": {"model": model, "initial": {"x": 0, "cost": 0, "u": 1}},
        "limits": {"u": {"min": 0.1, "max": 10}},
    }
    found = polympc.load(file | {"trajectory": {"minimize": "cost", "end": {"x": 3}}}).optimize().summary
    assert (found["status"], found["objective"], found["final_time"]) == (
        "optimal",
        pytest.approx(12),
        pytest.approx(1.5, rel=1e-3),
    )


def test_new_and_list_know_of_recipes(polympc_cli):
    Path("mine.yaml").write_text(polympc_cli("new", "recipe")[1])
    tables, one, mine = (polympc_cli("list", name)[1] for name in ("species", "Butyl Acrylate", "mine.yaml"))
    assert all(word in tables for word in ("VAc", "LPO", "dodecanethiol", "0.523")) and "recalled from Nikitin" in one
    assert "efficiency_AIBN" in mine and "T_adiabatic" in mine


@pytest.mark.slow
def test_a_study_varies_a_recipes_constants_on_workers(tmp_path):
    study = {"runs": 4, "vary": {"kd_AIBN": {"lognormal": "30 %"}, "mass_AIBN": {"normal": "5 %"}}}
    (tmp_path / "a.yaml").write_text(yaml.dump(batch(distribution=BINS) | {"study": study}))
    assert polympc.load(tmp_path / "a.yaml").study(out=tmp_path / "out", workers=2).ok
    rows = (tmp_path / "out" / "runs.csv").read_text().splitlines()
    assert len({row.split(",")[rows[0].split(",").index("conversion final [-]")] for row in rows[1:]}) == 4


@pytest.mark.slow
def test_crowley_and_chois_distribution_is_reached():
    """The check values are from a separate model of their problem, with five temperatures."""
    found = polympc.load("recipe_distribution").optimize().summary
    assert found["status"] == "optimal" and found["objective"] < 8.8e-5
    assert [found["final"]["Xn"], found["final"]["Xw"]] == pytest.approx([694, 1799], rel=0.02)
    assert found["shapes"]["constant"]["objective"] == pytest.approx(5.8e-3, rel=0.01)


@pytest.mark.slow
def test_the_semibatch_is_delivered_within_its_limits():
    found = only(polympc.load("recipe_semibatch").run())
    assert (found["status"], found["warnings"]) == ("ok", []) and found["violations"]["T_adiabatic"] < 0.2
    assert found["final"]["polymer"] == pytest.approx(400, rel=0.01) and found["final"]["conversion"] > 0.835


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not part of the project")
@pytest.mark.slow
def test_measured_batches_and_compositions(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    measured = importlib.import_module("recipe_data")
    errors, _ = measured.mma_errors(DATA)
    before, after = errors["nothing", "left out"], errors["three constants", "left out"]
    assert after[0] < before[0] < 0.15 and abs(math.log(after[2])) < 0.06 and after[4] < before[4] / 2
    found = np.array(list(measured.ratios(DATA).values()))
    assert found == pytest.approx(np.array([[0.400, 0.049], [0.0213, 0.0055]]), rel=0.04)  # polykin's fit
