"""What a two-monomer recipe with a vessel costs, beside the built-in MMA reactor. Each figure is from a new process
with an empty cache, and is the median of three."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from markdown import table

RECIPE = {
    "charge": {"styrene": "200 g", "MMA": "100 g", "toluene": "600 g", "AIBN": "2 g"},
    "vessel": {"UA": "8 W/K", "jacket_lag": "60 s"},
}
LOOP = {"duration": "2 h", "sample_time": "30 s", "setpoint": {"T": [["10 min", "60 degC"], ["40 min", "75 degC"]]}}
JACKET = {"Tj_set": {"min": "20 degC", "max": "95 degC"}}
CASES = {
    "recipe": ({"recipe": RECIPE, "initial": {"T": "60 degC"}}, JACKET),
    "with 30 bins": ({"recipe": RECIPE | {"distribution": {}}, "initial": {"T": "60 degC"}}, JACKET),
    "mma_solution": ("mma_solution", {}),
}


def timed(case, job):
    """The seconds from the import of polympc on."""
    began, (reactor, limits) = time.perf_counter(), CASES[case]
    import polympc

    file = {"reactor": reactor, "limits": limits | {"T": {"max": "90 degC"}}}
    if job == "optimize":
        assert polympc.load(file | {"trajectory": {"end": {"conversion": 0.6, "Mn": {"min": 30000}}}}).optimize().ok
        return [time.perf_counter() - began]
    experiment = polympc.load(file | LOOP | {"controllers": {"nmpc": {}}, "plant": {"noise": {"T": "0.05 K"}}})
    experiment.controller("nmpc")
    seconds = time.perf_counter() - began
    return [seconds, 1e3 * experiment.run().summary["controllers"]["nmpc"]["step_seconds"]["median"]]


def cold(case, job):
    with tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, __file__, case, job], os.environ | {"POLYMPC_CACHE": cache}
        return json.loads(subprocess.run(command, env=settings, capture_output=True, check=True).stdout)


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(timed(*sys.argv[1:])))
elif __name__ == "__main__":
    laps = [{case: cold(case, "run") + cold(case, "optimize") for case in CASES} for _ in range(3)]
    found = {case: [statistics.median(lap[case][i] for lap in laps) for i in range(3)] for case in CASES}
    rows = [
        [case, *(f"{own:.3g} ({own / peer:.1f})" for own, peer in zip(row, found["mma_solution"], strict=True))]
        for case, row in found.items()
    ]
    print(table(["reactor", "NMPC's set-up, s", "its median step, ms", "optimize, s"], rows))
