"""The time and memory of `polympc fit` on a simulated log of 100,000 rows, with nothing compiled beforehand."""

import datetime
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lsim

ROWS = 100_000
# The two heaters of tclab_model.py, over the room's 22 degC.
A = [[-0.007, 0.001, 0, 0], [0.001, -0.007, 0, 0], [1 / 15, 0, -1 / 15, 0], [0, 1 / 15, 0, -1 / 15]]
B = [[0.003, 0], [0, 0.002], [0, 0], [0, 0]]

if __name__ == "__main__":
    random, start = np.random.default_rng(0), datetime.datetime(2025, 3, 1)
    heaters = np.repeat(random.uniform(5, 95, (ROWS // 200, 2)), 200, axis=0) + random.normal(0, 1, (ROWS, 2))
    system, initial = (A, B, np.eye(4)[2:], np.zeros((2, 2))), np.tile([20.83, 19.93], 2) - 22
    sensors = random.normal(22 + lsim(system, heaters, np.arange(ROWS), initial, interp=False)[1], 0.1)
    lines = ["Time;Heater 1 (%);Heater 2 (%);Temperature 1 (°C);Temperature 2 (°C)"]
    for second, row in enumerate(np.c_[heaters, sensors]):
        cells = "".join(f";{value:.2f}" for value in row).replace(".", ",")
        lines.append(f"{start + datetime.timedelta(seconds=second):%d.%m.%Y %H:%M:%S}{cells}")
    with tempfile.TemporaryDirectory() as folder:
        (log := Path(folder, "log.csv")).write_text("\n".join(lines), encoding="cp1252")
        command = [sys.executable, "-m", "polympc", "fit", Path(__file__).with_name("tclab.yaml")]
        command += ["--set", f"fit.data={log}", "--out", Path(folder, "out")]
        for compiler in ("", "none"):
            began, settings = time.perf_counter(), {"POLYMPC_CACHE": folder, "POLYMPC_COMPILER": compiler}
            subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
            print(f"compiler {compiler or 'default'}: {time.perf_counter() - began:.0f} s, {peak:.0f} MB")
