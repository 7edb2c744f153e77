import numpy as np
import pytest
from cases import CASES, between, drive_lag, lag, summaries
from pytest import approx

import polympc
from polympc.numerics.linear import dynamic_matrix, first_move_gain

MISMATCH = "plant.parameters={UAr: 8, Cj: 9600, eta: 0.81, A_d: +10 %}"
NOISE, LOAD = "plant.noise={T: 0.1 K}", "plant.disturbances=[{at: 80 min, set: {load: 300 W}}]"
PAPER = "controllers={dmc: {horizon: 5, control_horizon: 2, weights: 1, move_weights: 0.05, reference_filter: 0.05, \
switch_time: 120 s, correction: bias}}"


def mean_errors(*overrides):
    return [found["errors"]["T"]["mean_abs"] for found in summaries("mma_paper_dmc", *overrides).values()]


def test_the_bank_has_the_reference_models():
    bank = polympc.load("mma_paper_dmc").controller("multiple-model")._law._bank.models
    assert len(bank) == 55
    response = bank[0].step_response(5)
    assert response.ravel() == approx([0.08202, 0.31897, 0.69790, 1.20677, 1.83436], rel=1e-3)
    gain = first_move_gain(dynamic_matrix(response, range(2)), np.ones(1), np.array([0.05]))
    assert gain.ravel() == approx([0.3027, 0.7013, 0.7248, 0.4041, -0.2325], abs=1e-3)
    first, gel = (np.sort(np.log(np.linalg.eigvals(bank[j].A[:4, :4])).real) / 10 for j in (0, 48))
    assert first == approx([-6.764e-3, -1.744e-3, -8.24e-5, 1.06e-5], rel=0.01)
    assert gel[-1] == approx(1.389e-3, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "expected", "tolerance"),
    [
        ((), [0.025, 0.037, 0.065, 0.545, 0.456, 0.127], 0.1),
        ((MISMATCH,), [0.157, 0.231, 0.148, 1.044, 0.909, 0.218], 0.1),
        ((MISMATCH, NOISE), [0.162, 0.232, 0.156, 1.041, 0.907, 0.219], 0.2),
        ((MISMATCH, NOISE, LOAD), [0.167, 0.237, 0.144, 1.043, 0.911, 0.225], 0.2),
    ],
)
def test_the_papers_settings_give_the_reference_errors(plant, expected, tolerance):
    assert mean_errors(*plant) == approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("change", "expected"),
    [("switch_time=600 s", 0.068), ("preview=false", 0.111), ("reference_filter=0.9", 0.41)],
)
def test_variants_of_the_papers_settings(change, expected):
    assert mean_errors(PAPER, f"controllers.dmc.{change}") == approx([expected], rel=0.1)


def test_the_nominal_batch_ends_as_planned():
    end = summaries("mma_paper_dmc", PAPER)["dmc"]["final"]
    assert end["conversion"] == approx(0.9829, abs=0.002)
    assert end["Mn"] == approx(80.90e3, rel=0.005)


def test_on_a_linear_plant_every_variant_moves_as_nmpc_does():
    common = {"horizon": 8, "control_horizon": 3, "weights": 1, "move_weights": 0.3}
    controllers = {models: common | {"type": "dmc", "models": models} for models in ("bank", "single", "relinearize")}
    controllers["nmpc"] = common | {"solver": "sqp"}
    experiment = polympc.load(
        lag(controllers=controllers, limits={"u": between(0, 1) | {"rate": 1}, "x": {"max": 1.01}})
    )
    *moves, reference = (drive_lag(experiment.controller(label), 30)[1] for label in controllers)
    assert np.array(moves) == approx(np.tile(reference, (3, 1)), abs=1e-4)


def test_a_limit_on_an_unmeasured_state_holds():
    found = summaries("mma_tracking", "duration=40 min", "limits.Tj.max=71 degC", "plant={}", "controllers={dmc: {}}")
    assert found["dmc"]["violations"]["Tj"] < 0.02
    assert found["dmc"]["errors"]["T"]["max_abs"] > 0.5  # so the limit was in the way


@pytest.mark.parametrize("name", ["exothermic", "four_tanks", "hot_wire"])
def test_relinearizing_leaves_no_offset(name):
    experiment = CASES[name] | {"controllers": {"dmc": {"models": "relinearize"}}}
    final = summaries(experiment)["dmc"]["final"]
    for output, setpoint in experiment["setpoint"].items():
        assert final[output] == approx(np.ravel(setpoint)[-1], abs=1e-3)


@pytest.mark.parametrize("correction", ["observer", "bias"])
def test_on_its_own_model_missing_readings_and_missed_samples_do_not_mislead_the_bank(correction):
    settings = {"horizon": 20, "weights": 1, "move_weights": 3, "correction": correction}
    controller = polympc.load(lag(controllers={"dmc": settings})).controller("dmc")
    time, x = 0.0, 0.0
    for k, samples in enumerate([1, 1, 1, 1, 3, 1, 2, 1, 1]):
        (u,) = controller.step(time, [np.nan if k in (2, 3, 5, 7) else x])
        assert controller._law.memory.bank.now == approx([x], abs=1e-9)
        time, x = time + 0.5 * samples, x + (1 - np.exp(-0.1 * samples)) * (2 * u - x)
    assert x > 0.5
