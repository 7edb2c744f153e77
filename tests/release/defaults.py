"""Controllers with default settings, in the middle of a run on a plant that is unlike their model."""

import warnings
from collections import deque
from pathlib import Path

import numpy as np

import polympc

with warnings.catch_warnings(action="ignore"):  # do-mpc names the extras that it lacks
    from release.models import Rig

HERE = Path(__file__).parent
SAVED_AT, SAMPLE_TIME = 60, 0.25
LAB = {"measure": {"x": {}, "loss": {"every": 1, "delay": 0.75}}}
# Each controller's block, and what its file has beside the usual.
CASES = {name: ({}, {}) for name in ("pid", "adaptive_pi", "gmv", "deadbeat", "imc", "gmc", "dmc", "nmpc")} | {
    "self_tuning": ({"type": "gmv", "self_tuning": True}, {}),
    "open_loop": ({"estimator": "ekf", "inputs": {"u": 1}}, {}),
    "own": ({"type": "models.py:Integrator"}, {}),
    "relinearized": ({"type": "dmc", "models": "relinearize"}, {}),
    "late_dmc": ({"type": "dmc", "dead_time": 0.5}, {}),
    "late_nmpc": ({"type": "nmpc", "dead_time": 0.5}, {}),
    "mhe": ({"type": "nmpc", "estimator": "mhe"}, {}),
    "estimating": ({"type": "nmpc", "estimator": {"estimate": ["k"]}}, {}),
    "lab_ekf": ({"type": "nmpc"}, LAB),
    "lab_mhe": ({"type": "nmpc", "estimator": "mhe"}, LAB),
    "soft_pid": ({"type": "pid"}, {"measure": ["jacket"]}),
    "scenarios": ({"type": "nmpc", "scenarios": {"k": ["-20 %", "+20 %"]}}, {}),
    "ipopt": ({"type": "nmpc", "solver": "ipopt"}, {}),
    "switched": ({"type": "pid"}, {"limits": {"u": {"levels": [0, 1, 2], "dwell": 0.5}}}),
}
CHANGES = {2: {"limits": {"u": {"max": 1.5}}}, 3: {"setpoint": {"x": 0.6}}}


def file(label):
    """To be loaded in this folder."""
    block, more = CASES[label]
    reactor = {"model": "models.py:tank", "parameters": {"k": 1}, "initial": {"x": 0, "jacket": 0, "u": 0}}
    loop = {"duration": 20, "sample_time": SAMPLE_TIME, "setpoint": {"x": 1}, "limits": {"u": {"min": 0, "max": 2}}}
    return loop | {"reactor": reactor, "measure": ["x"], "controllers": {label: block}} | more


class Loop:
    """The plant's side. `saved` is what another one goes on from."""

    def __init__(self, label, saved=None):
        lag = round(CASES[label][0].get("dead_time", 0) / SAMPLE_TIME)
        saved = saved or {"sample": 0, "plant": [0, 0, 0], "moves": [0] * (lag + 1), "losses": [0] * 4}
        self.sample, self.plant = saved["sample"], Rig(*saved["plant"])
        self.moves, self.losses = deque(saved["moves"], lag + 1), deque(saved["losses"], 4)

    def saved(self):
        plant = [self.plant.x, self.plant.jacket, self.plant.u]
        return {"sample": self.sample, "plant": plant, "moves": list(self.moves), "losses": list(self.losses)}

    def run(self, controller, samples):
        """Gives the moves."""
        made, plant = [], self.plant
        for k in range(self.sample, self.sample + samples):
            self.losses.append(1.3 * plant.x * (1 + 0.1 * plant.x))
            ripple = 1e-3 * np.sin(2.0 * k)
            readings = {"x": plant.x + ripple, "jacket": plant.jacket + ripple}
            readings["loss"] = self.losses[0] / 1.3 if k % 4 == 3 else np.nan
            y = [readings[name] for name in controller.measured]
            made.append(float(controller.step(k * SAMPLE_TIME, y, **CHANGES.get(k, {}))[0]))
            self.moves.append(made[-1])
            plant.u, self.sample = self.moves[0], k + 1
            plant.advance(SAMPLE_TIME)
        return made


def stored(label):
    controller, loop = polympc.load(file(label)).controller(label), Loop(label)
    loop.run(controller, SAVED_AT)
    found = {"state": controller.state(), "loop": loop.saved()}
    found |= {"estimate": controller.move.estimate, "plan": controller.move.plan}
    return found | {"moves": loop.run(controller, 8)}


def of_recipe(label):
    controller = polympc.load(HERE / "recipe.yaml").controller(label)
    for k in range(3):
        controller.step(120 * k, [348.15 + 2 * k] * len(controller.measured))
    return {"state": controller.state(), "inputs": controller.move.inputs, "estimate": controller.move.estimate}
