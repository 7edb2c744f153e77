"""The speed and memory figures of docs/studies.md: `mma_robustness`, from the command's start to its report."""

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


def study(runs: int, workers: int, *flags: str) -> tuple[float, float]:
    """Seconds, and the client's peak memory in MB."""
    with tempfile.TemporaryDirectory() as out:
        flags += "--set", f"study.runs={runs}", "--workers", str(workers), "--out", out
        command, began = [sys.executable, "-c", CLIENT, "study", "mma_robustness", *flags], time.monotonic()
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return time.monotonic() - began, float(output.split()[-1])


study(1, 1)  # fills the cache
rows = []
for name, flags in {"NMPC": ("--set", "controllers={nmpc: {}}"), "PID, DMC and NMPC": ()}.items():
    for runs in (RUNS // 10, RUNS):
        (two, memory), (one, _) = study(runs, 2, *flags), study(runs, 1, *flags)
        rows.append([name, f"{runs:,}", f"{two:.1f} s", f"{one:.1f} s", f"{one / two:.2f}", f"{memory:.0f} MB"])
print(table(["controllers", "runs", "two workers", "one worker", "ratio", "client's peak memory"], rows))
