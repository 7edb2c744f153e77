"""Print the tables of docs/speed.md: polympc beside do-mpc in one run. It needs Linux or macOS, and a quiet machine."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

warnings.simplefilter("ignore")  # do-mpc's, on import

import do_mpc  # noqa: E402
import van_de_vusse  # noqa: E402

import polympc  # noqa: E402
from polympc.loop.plant import Simulation  # noqa: E402

ROUNDS = 5
FILE = Path(__file__).with_name("van_de_vusse.yaml")
PROBLEM = polympc.load(FILE)._contest.problem
HORIZON, MOVE_WEIGHTS = 20, np.array([1e-5, 2.5e-10])

Step = Callable[[float, np.ndarray], np.ndarray]


def dompc_controller() -> Step:
    """The same problem, written as a do-mpc user would: scaled, with soft state limits."""
    model = van_de_vusse.build(with_target=True)
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = HORIZON, PROBLEM.sample_time
    mpc.settings.supress_ipopt_output()
    error = (model.x["B"] - model.tvp["target"]) ** 2
    mpc.set_objective(lterm=error, mterm=error)
    for name, weight in zip(PROBLEM.inputs, MOVE_WEIGHTS, strict=True):
        limit = PROBLEM.limits[name]
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = limit.min, limit.max
        mpc.scaling["_u", name] = limit.max - limit.min
        mpc.set_rterm(**{name: weight * (limit.max - limit.min) ** 2})
    for name in PROBLEM.limited:
        mpc.set_nl_cons(name, model.x[name], ub=PROBLEM.limits[name].max, soft_constraint=True, penalty_term_cons=100)
    mpc.scaling["_x", "T"] = mpc.scaling["_x", "Tj"] = 13
    targets = mpc.get_tvp_template()

    def preview(now: Any) -> Any:
        targets["_tvp", :, "target"] = PROBLEM.setpoints(now + PROBLEM.times[: HORIZON + 1]).ravel().tolist()
        return targets

    mpc.set_tvp_fun(preview)
    mpc.setup()
    mpc.x0, mpc.u0 = PROBLEM.reactor.initial_state, PROBLEM.first_input
    mpc.set_initial_guess()
    return lambda _, x: mpc.make_step(x).ravel()


def polympc_controller(label: str, compiler: str = "") -> Step:
    with mock.patch.dict(os.environ, POLYMPC_COMPILER=compiler):
        return polympc.load(FILE).controller(label).step


def dompc_plant() -> Callable[[np.ndarray], np.ndarray]:
    simulator = do_mpc.simulator.Simulator(van_de_vusse.build())
    simulator.settings.t_step = PROBLEM.sample_time
    simulator.setup()
    simulator.x0 = PROBLEM.reactor.initial_state
    return lambda u: simulator.make_step(u[:, None]).ravel()


def polympc_plant() -> Callable[[np.ndarray], np.ndarray]:
    experiment = polympc.load(FILE)
    simulation = Simulation(
        experiment._contest.plant, experiment._contest.problem, experiment._contest.harness().survey.state_size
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


def closed_loop(step: Step, seconds: list[float]) -> tuple[float, np.ndarray]:
    """The cost and the moves, with do-mpc's simulator as the plant."""
    plant, x, moves, cost = dompc_plant(), PROBLEM.reactor.initial_state, [PROBLEM.first_input], 0.0
    for now in PROBLEM.times[:-1]:
        moves.append(timed(step, seconds, now, x))
        x = plant(moves[-1])
        cost += (x[1] - PROBLEM.setpoints(now + PROBLEM.sample_time)[0]) ** 2
    return cost + float(np.sum(np.diff(moves, axis=0) ** 2 * MOVE_WEIGHTS)), np.array(moves[1:])


def race() -> None:
    entrants = {
        "do-mpc": dompc_controller,
        "`rti`": lambda: polympc_controller("rti"),
        "`rti`, no compiler": lambda: polympc_controller("rti", "none"),
        "`sqp`": lambda: polympc_controller("sqp"),
    }
    seconds: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(ROUNDS):  # in turns, so that the machine's moods fall on all alike
        results = {name: closed_loop(make(), seconds[name]) for name, make in entrants.items()}
    print("| solver | median step | times do-mpc's speed | cost over do-mpc's |\n|---|---|---|---|")
    for name, (cost, _) in results.items():
        median, peer = np.median(seconds[name]), np.median(seconds["do-mpc"])
        print(f"| {name} | {1e3 * median:.3g} ms | {peer / median:.0f} | {cost / results['do-mpc'][0] - 1:+.2%} |")
    moves = results["`rti`"][1]
    gap = (abs(moves - results["`rti`, no compiler"][1]) / np.ptp(moves, axis=0)).max()
    print(f"\nThe moves with and without a compiler differ by at most {gap:.0e} of their range.")

    plants: dict[Callable[[], Any], list[float]] = {dompc_plant: [], polympc_plant: []}
    for _ in range(ROUNDS):
        states = [[timed(plant, times, u) for plant in [make()] for u in moves] for make, times in plants.items()]
    theirs, ours = (1e6 * np.median(times) for times in plants.values())
    print(f"Plant step: {ours:.0f} us against {theirs:.0f} us, {theirs / ours:.0f} times faster; ", end="")
    print(f"the states agree to {abs(np.divide(*states) - 1).max():.0e}.\n")


def whole_runs() -> None:
    print("| run | samples | time | peak memory |\n|---|---|---|---|")
    longer = ["setpoint.T=62 degC", "reactor.initial.I=1e-4 mol/L"]  # a slow batch, which lasts
    runs = {
        "`mma_tracking`, empty cache": (660, []),
        "`mma_tracking`, warm": (660, []),
        **{f"a slow batch, {n} times as long": (660 * n, [*longer, f"duration={110 * n} min"]) for n in (1, 10, 100)},
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (samples, changes) in runs.items():
            command = [sys.executable, "-m", "polympc", "run", "mma_tracking", *(f"--set={c}" for c in changes)]
            began = time.perf_counter()
            environment = os.environ | {"POLYMPC_CACHE": f"{folder}/cache"}
            process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            print(f"| {name} | {samples:,} | {time.perf_counter() - began:.1f} s | {megabytes:.0f} MB |")
        for arguments in (["--help"], ["tune", "mma_tracking", "--set", "controllers={pid: {}}"]):
            began, command = time.perf_counter(), [sys.executable, "-m", "polympc", *arguments]
            subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
            print(f"\n`polympc {' '.join(arguments)}`: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    race()
    whole_runs()
