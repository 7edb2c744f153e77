"""The speed and memory figures of docs/studies.md: MMA batches under NMPC, from the command's start to its report."""

import subprocess
import sys
import tempfile
import time

from markdown import table

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
CLIENT = """
import atexit, resource, sys
from polympc.cli import main
per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
atexit.register(lambda: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte))
main()
"""


def study(runs: int, workers: int) -> tuple[float, float]:
    """Seconds, and the client's peak memory in MB."""
    with tempfile.TemporaryDirectory() as out:
        flags = "--set", "controllers={nmpc: {}}", "--set", f"study.runs={runs}", "--workers", str(workers)
        command, began = (
            [sys.executable, "-c", CLIENT, "study", "mma_robustness", *flags, "--out", out],
            time.monotonic(),
        )
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return time.monotonic() - began, float(output.split()[-1])


study(1, 1)  # fills the cache of compiled code
few, two, one = study(RUNS // 10, 2), study(RUNS, 2), study(RUNS, 1)
rows = [(RUNS // 10, 2, *few), (RUNS, 2, *two), (RUNS, 1, *one)]
print(
    table(
        ["runs", "workers", "time", "client's peak memory"],
        [(n, w, f"{t:.1f} s", f"{m:.0f} MB") for n, w, t, m in rows],
    )
)
print(f"Two workers are {one[0] / two[0]:.2f} times as fast as one.")
print(f"Ten times the runs take {two[1] / few[1]:.2f} times the memory.")
