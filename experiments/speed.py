"""Time the plant beside do-mpc's simulator, and whole runs, for docs/speed.md. It needs Linux or macOS."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from markdown import table

warnings.simplefilter("ignore")  # do-mpc's, on import

import do_mpc  # noqa: E402
import van_de_vusse  # noqa: E402

import polympc  # noqa: E402
from polympc.loop.plant import Simulation  # noqa: E402

ROUNDS = 5
FILE = Path(__file__).with_name("van_de_vusse.yaml")
PROBLEM = polympc.load(FILE)._contest.problem


def dompc_plant() -> Callable[[np.ndarray], np.ndarray]:
    simulator = do_mpc.simulator.Simulator(van_de_vusse.build())
    simulator.settings.t_step = PROBLEM.sample_time
    simulator.setup()
    simulator.x0 = PROBLEM.reactor.initial_state
    return lambda u: simulator.make_step(u[:, None]).ravel()


def polympc_plant() -> Callable[[np.ndarray], np.ndarray]:
    experiment = polympc.load(FILE)
    simulation = Simulation(
        experiment._contest.plant, experiment._contest.problem, experiment._contest.harness().nominal.state_size
    )

    def advance(u: np.ndarray) -> np.ndarray:
        simulation.advance(u)
        return simulation.values()[:4]

    return advance


def timed(function: Callable[..., np.ndarray], seconds: list[float], *arguments: Any) -> np.ndarray:
    began = time.perf_counter()
    result = function(*arguments)
    seconds.append(time.perf_counter() - began)
    return result


def plant_steps() -> None:
    moves = PROBLEM.first_input * np.random.default_rng(0).uniform(0.8, 1.2, (100, 2))
    plants: dict[Callable[[], Any], list[float]] = {dompc_plant: [], polympc_plant: []}
    for _ in range(ROUNDS):
        states = [[timed(plant, times, u) for plant in [make()] for u in moves] for make, times in plants.items()]
    theirs, ours = (1e6 * np.median(times) for times in plants.values())
    print(f"Plant step: {ours:.0f} us against {theirs:.0f} us, {theirs / ours:.0f} times faster; ", end="")
    print(f"the states agree to {abs(np.divide(*states) - 1).max():.0e}.\n")


def process(arguments: list[str], folder: str) -> tuple[float, float]:
    """The seconds and the peak memory in MB of a new Python, whose cache is in this folder."""
    began, environment = time.perf_counter(), os.environ | {"POLYMPC_CACHE": f"{folder}/cache"}
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(
        subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, **quiet).pid, 0
    )
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def whole_runs() -> None:
    """In each round: the import of do-mpc alone, the run with an empty cache, and the same run again."""
    five = "controllers={pid: {}, imc: {}, gmc: {}, dmc: {}, nmpc: {}}"
    slow = ["mma_tracking", "setpoint.T=62 degC", "reactor.initial.I=1e-4 mol/L"]  # a batch that lasts
    runs = {
        "`mma_tracking`": (660, ["mma_tracking"]),
        "`mma_suspension`, five controllers": (3000, ["mma_suspension_heatup", five, "sample_time=1 s"]),
        "`semibatch`, five controllers": (3000, ["semibatch_tracking", five, "sample_time=1.8 s"]),
        "a slow MMA batch": (66_000, [*slow, "duration=11000 min"]),
    }
    rows = []
    for name, (samples, (file, *changes)) in runs.items():
        run, found = ["-m", "polympc", "run", file, *(f"--set={change}" for change in changes)], []
        for _ in range(ROUNDS if samples < 10_000 else 1):
            with tempfile.TemporaryDirectory() as folder:
                found.append([process(arguments, folder) for arguments in (["-c", "import do_mpc"], run, run)])
        seconds, memory = np.transpose(found)
        times = [f"{np.median(each):.1f} s ({np.median(each / seconds[0]):.1f})" for each in seconds[1:]]
        rows.append([name, f"{samples:,}", *times, f"{memory.max():.0f} MB"])
    print(table(["run", "samples", "first run", "next run", "peak memory"], rows))
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (["--help"], ["tune", "mma_tracking", "--set", "controllers={pid: {}}"]):
            print(f"`polympc {' '.join(arguments)}`: {process(['-m', 'polympc', *arguments], folder)[0]:.2f} s")


if __name__ == "__main__":
    plant_steps()
    whole_runs()
