"""A recipe's tables against measurements, which are not part of polympc. docs/recipes.md says where they are published.

    python experiments/recipe_data.py FOLDER

FOLDER has mma_toluene_aibn.csv and mma_toluene_aibn_sec.csv (Ballard et al., 2024), and
copolymer_composition_vs_conversion.csv (Autzen et al., 2024).
"""

import sys
from pathlib import Path

import numpy as np
from markdown import table

import polympc
from polympc.fitting.findings import Fit
from polympc.fitting.objective import SumOfSquares

FITTED, LEFT_OUT = [1, 5, 7], [3, 6, 8]  # one batch at each temperature is fitted
CONSTANTS = ["efficiency_AIBN", "kt_MMA", "transfer_toluene_MMA"]


def mma(folder, fitted, left_out=()):
    def batches(runs):
        columns = {"mass_MMA": "mma_g", "mass_toluene": "toluene_g", "mass_AIBN": "aibn_g", "T": "temperature_C"}
        traces = {"file": folder / "mma_toluene_aibn_sec.csv", "time": "time_s", "molar_mass": 3, "signal": 4}
        initial = {name: {"column": column} for name, column in columns.items()}
        return {"file": folder / "mma_toluene_aibn.csv", "only": runs, "initial": initial, "traces": traces}

    recipe = {
        "charge": {"MMA": "25 g", "toluene": "100 g", "AIBN": "0.6 g"},
        "distribution": {"from": 300, "to": 1e6, "bins": 14},
    }
    fit = {
        "data": batches(fitted),
        "validation": batches(left_out) if left_out else None,
        "outputs": {"conversion": "conversion", "Mw": "Mw_g_mol"},
        "noise": {"conversion": 0.04, "Mw": 3000, "mass_fraction": 0.03},  # assumed
        "estimate": CONSTANTS,
        "restarts": 0,
    }
    return polympc.load({"reactor": {"recipe": recipe, "initial": {"T": "70 degC"}}, "fit": fit})


def errors(runs, predictions):
    """The RMS and the mean error of the conversion; the mean and the scatter of Mw over the measured; and the share of
    a distribution that lies in the wrong bins."""
    measured, model = np.vstack([run.measured for run in runs]), np.vstack(predictions)
    miss, ratio = (own[~np.isnan(own)] for own in (model[:, 0] - measured[:, 0], model[:, 1] / measured[:, 1]))
    misplaced = np.nanmean(abs(model - measured)[:, 2:].sum(1) / 2)
    return np.sqrt(np.mean(miss**2)), miss.mean(), ratio.mean(), ratio.std() / ratio.mean(), misplaced


def mma_errors(folder):
    """By what was fitted and on which batches it is judged; and the estimates with their standard errors."""
    problem = mma(folder, FITTED, LEFT_OUT)._fitting.problem
    start, fit, found = SumOfSquares(problem), Fit.of(problem), {}
    groups = {"all six": problem.runs + problem.validation, "fitted": problem.runs, "left out": problem.validation}
    for name in ("all six", "left out"):
        found["nothing", name] = errors(
            groups[name], [start.simulator.outputs(run, start.start) for run in groups[name]]
        )
    for name in ("fitted", "left out"):
        found["three constants", name] = errors(groups[name], [fit.predictions[run] for run in groups[name]])
    assert fit.outcome.converged
    return found, dict(zip(fit.names, zip(start.start, fit.values, fit.uncertainty.errors, strict=True), strict=True))


def ratios(folder):
    """The file names no monomers and has no times. The composition at a conversion is the same at any rate."""
    file, starts = folder / "copolymer_composition_vs_conversion.csv", (0.05, 0.1, 0.3, 0.7, 0.9)
    recipe = {"charge": {"styrene": "1 mol", "MMA": "1 mol", "AIBN": "5 g"}, "ratios": {"styrene/MMA": [1, 1]}}
    batches = [
        {"file": file, "only": f, "initial": {"mass_styrene": 104.15 * f, "mass_MMA": 100.12 * (1 - f)}} for f in starts
    ]
    fit = {"data": batches, "against": "conversion", "time": "conversion", "run": "f1_initial"}
    fit |= {"outputs": {"composition_styrene": "F1_cumulative"}, "estimate": ["r_styrene_MMA", "r_MMA_styrene"]}
    result = polympc.load({"reactor": {"recipe": recipe, "initial": {"T": "60 degC"}}, "fit": fit}).fit()
    assert result.ok
    return {name: (own["value"], own["std_error"]) for name, own in result.summary["parameters"].items()}


if __name__ == "__main__":
    found, estimates = mma_errors(Path(sys.argv[1]))
    header = ["fitted", "batches", "conversion, RMS", "mean", "Mw over measured", "scatter", "misplaced"]
    print(table(header, ([*key, *(f"{value:.3f}" for value in row)] for key, row in found.items())))
    print(
        table(
            ["constant", "table", "fitted", "standard error"],
            ([k, *(f"{v:.3g}" for v in row)] for k, row in estimates.items()),
        )
    )
    print(ratios(Path(sys.argv[1])))
