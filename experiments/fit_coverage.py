"""How often the 95 % intervals hold the truth, over many noisy copies of the example's batches."""

from dataclasses import replace

import numpy as np
from fit_example import TRUTH
from markdown import table

import polympc
from polympc.fitting.findings import Fit
from polympc.fitting.runs import FitRun

FITS = 1000

if __name__ == "__main__":
    problem, random = polympc.load("mma_fit")._fitting.problem, np.random.default_rng(0)
    truth, noise = np.array(list(TRUTH.values())), 1 / problem.noise.weights
    simulator = Fit.of(problem).objective.simulator
    clean = {run: simulator.outputs(run, truth) + 0 * run.measured for run in problem.runs}

    def noisy(run: FitRun) -> FitRun:
        outputs = dict(zip(problem.outputs, random.normal(clean[run], noise)[run.rows].T, strict=True))
        return FitRun(
            replace(run.record, outputs=outputs), problem.reactor, problem.derived, problem.unknowns, run.outputs
        )

    fits = (Fit.of(replace(problem, runs=list(map(noisy, problem.runs)), validation=[])) for _ in range(FITS))
    covered = [abs(fit.values - truth) < fit.uncertainty.quantile * fit.uncertainty.errors for fit in fits]
    print(table(["fits", *TRUTH], [[FITS, *(f"{100 * share:.1f} %" for share in np.mean(covered, axis=0))]]))
