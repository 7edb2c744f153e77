"""NMPC on inputs with levels, beside do-mpc's mixed-integer solution by Bonmin, in the same closed loops.

    python experiments/mixed_integer.py

Both controllers get the same horizon, weights and true state. The cost is what both minimize, summed over the run.
"""

import os
import sys
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import casadi as ca
import numpy as np

import polympc

with warnings.catch_warnings(action="ignore"):
    import do_mpc


def heater():
    model = do_mpc.model.Model("continuous")
    wall, T = model.set_variable("_x", "wall"), model.set_variable("_x", "T")
    on = model.set_variable("_u", "on", input_type_integer=True)
    model.set_rhs("wall", (10 * on - wall) / 2)
    model.set_rhs("T", (wall - T) / 5)
    model.setup()
    return model


def fishery():
    """Lotka and Volterra's fishing problem, as in Sager's benchmark library of mixed-integer control."""
    model = do_mpc.model.Model("continuous")
    prey, predator = model.set_variable("_x", "prey"), model.set_variable("_x", "predator")
    fishing = model.set_variable("_u", "fishing", input_type_integer=True)
    model.set_rhs("prey", prey * (1 - predator - 0.4 * fishing))
    model.set_rhs("predator", predator * (prey - 1 - 0.2 * fishing))
    model.setup()
    return model


def pumps():
    """A tank that up to three pumps fill, with a small trim valve beside them."""
    model = do_mpc.model.Model("continuous")
    level = model.set_variable("_x", "level")
    running, trim = model.set_variable("_u", "running", input_type_integer=True), model.set_variable("_u", "trim")
    model.set_rhs("level", (running + trim - 1.2 * ca.sqrt(level)) / 4)
    model.setup()
    return model


@dataclass
class Case:
    build: object
    initial: dict
    setpoint: dict
    limits: dict
    move_weights: dict
    sample_time: float
    horizon: int = 10
    steps: int = 30

    def cost(self, step):
        """Of a closed loop, and the mean time of a step."""
        model = self.build()
        rates = model._rhs_fun(model.x, model.u, [], [], [], [])
        advance = ca.integrator(
            "plant", "cvodes", {"x": model.x.cat, "p": model.u.cat, "ode": rates}, 0, self.sample_time
        )
        x, u = (
            np.array([self.initial[key] for key in keys if key != "default"], float)
            for keys in (model.x.keys(), model.u.keys())
        )
        tracked, total, seconds = [model.x.keys().index(name) for name in self.setpoint], 0.0, 0.0
        for k in range(self.steps):
            began = time.perf_counter()
            move = np.ravel(step(k * self.sample_time, x))
            seconds += time.perf_counter() - began
            x = advance(x0=x, p=move)["xf"].full().ravel()
            total += np.sum((x[tracked] - list(self.setpoint.values())) ** 2) + (move - u) ** 2 @ list(
                self.move_weights.values()
            )
            u = move
        return total, seconds / self.steps

    def ours(self):
        nmpc = {"horizon": self.horizon, "weights": 1, "move_weights": self.move_weights, "estimator": "none"}
        experiment = {
            "reactor": {"model": self.build, "initial": self.initial},
            "duration": self.steps * self.sample_time,
            "sample_time": self.sample_time,
            "setpoint": self.setpoint,
            "limits": {name: {"min": low, "max": high} for name, (low, high) in self.limits.items()},
            "controllers": {"nmpc": nmpc},
        }
        return polympc.load(experiment).controller("nmpc").step

    def bonmin(self):
        model = self.build()
        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = self.horizon, self.sample_time
        mpc.settings.nlpsol_opts = {"print_time": False}
        error = sum((model.x[name] - target) ** 2 for name, target in self.setpoint.items())
        mpc.set_objective(lterm=error, mterm=error)
        mpc.set_rterm(**self.move_weights)
        for name, (low, high) in self.limits.items():
            mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = low, high
        mpc.setup()
        mpc.x0 = np.array([self.initial[name] for name in model.x.keys()], float)  # noqa: SIM118
        mpc.u0 = np.array([self.initial[name] for name in self.limits], float)
        mpc.set_initial_guess()
        return lambda _, x: mpc.make_step(x.reshape(-1, 1))


CASES = {
    "on/off heater": Case(heater, {"wall": 0, "T": 0, "on": 0}, {"T": 4.3}, {"on": (0, 1)}, {"on": 0.1}, 1.0),
    "fishery": Case(
        fishery,
        {"prey": 0.5, "predator": 0.7, "fishing": 0},
        {"prey": 1, "predator": 1},
        {"fishing": (0, 1)},
        {"fishing": 0.01},
        0.4,
    ),
    "three pumps and a valve": Case(
        pumps,
        {"level": 0.5, "running": 0, "trim": 0},
        {"level": 1.8},
        {"running": (0, 3), "trim": (0, 0.2)},
        {"running": 0.02, "trim": 0.01},
        1.0,
    ),
}


@contextmanager
def silenced():
    """Bonmin writes past Python's own streams."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere, warnings.catch_warnings(action="ignore"):  # noqa: PTH123
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            os.dup2(kept, 1)


if __name__ == "__main__":
    print("| case | cost over do-mpc's | do-mpc's mean step over ours |\n|---|---|---|")
    for name, case in CASES.items():
        with silenced():
            (ours, quick), (theirs, slow) = case.cost(case.ours()), case.cost(case.bonmin())
        print(f"| {name} | {ours / theirs:.3f} | {slow / quick:.0f} ({slow:.2f} s, {1e3 * quick:.2f} ms) |")
