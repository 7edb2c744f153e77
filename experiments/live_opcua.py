"""Timing on the wall clock: NMPC on 20 tags of node-opcua, signed and encrypted, at 10 samples a second.

    python experiments/live_opcua.py [SECONDS]

Its peer is a bare loop in another process, which only sleeps until each of its own samples meanwhile. That is the
jitter of the machine itself. It needs `npm install` in tests/live/peers.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "live"))
import rigs
from markdown import table
from node_server import PASSWORD, NodeServer, tag

from polympc.config import yaml

PERIOD = 0.1
BARE = """
import sys, time
start = time.monotonic()
for k in range(1, int(sys.argv[1])):
    time.sleep(max(start + 0.1 * k - time.monotonic(), 0))
    print(time.monotonic() - start - 0.1 * k)
"""


def spread(seconds):
    return [f"{1e3 * value:.2f}" for value in np.percentile(seconds, (50, 99, 100))]


def measure(folder, server, seconds):
    spare = {f"TI{i}": tag(f"TI{i}") for i in range(13)}  # with the loop's own seven
    setpoint = [[t, 35 + 10 * (t // 40 % 2)] for t in range(0, seconds + 1, 20)]
    more = {"duration": seconds, "sample_time": PERIOD, "setpoint": {"T": setpoint}, "controllers": {"nmpc": {}}}
    (file := folder / "rig.yaml").write_text(yaml.dump(rigs.heater_file(server.block() | {"record": spare}, **more)))
    settings = os.environ | {"PLC_PASSWORD": PASSWORD, "XDG_CONFIG_HOME": str(folder)}
    polympc = [sys.executable, "-m", "polympc"]
    subprocess.run([*polympc, "check", file], env=settings, capture_output=True, check=True)  # makes our certificate
    server.tell(trust=str(folder / "polympc" / "certificate.der"))
    with subprocess.Popen([*polympc, "live", file, "--mode", "active", "--out", folder / "out"], env=settings):
        rigs.until(lambda: server.written("Beat"))
        bare = subprocess.run(
            [sys.executable, "-c", BARE, str(round(seconds / PERIOD))], capture_output=True, check=True
        )
    (found,) = json.loads((folder / "out" / "summary.json").read_text())["controllers"].values()
    arrivals = np.array([own["at"] for own in server.news if own.get("wrote") == "Beat"][1:])
    rows = [
        ["start of a sample, after it was due", *spread(np.array(rigs.column(folder / "out", "late_ms")) / 1e3)],
        ["the same for the bare loop", *spread(list(map(float, bare.stdout.split())))],
        ["interval between heartbeats at the server, off 100 ms", *spread(abs(np.diff(arrivals) - PERIOD))],
        ["controller's step", *spread(np.array(rigs.column(folder / "out", "step_ms")) / 1e3)],
    ]
    print(table(["in ms", "median", "99th percentile", "worst"], rows))
    print({key: found[key] for key in ("status", "failures", "missed_samples")}, len(arrivals), "beats")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        node = NodeServer(Path(name, "server"))
        try:
            measure(Path(name), node, int(sys.argv[1]) if sys.argv[1:] else 300)
        finally:
            node.close()
