"""The controllers behind states-1.json, tuned by hand. It has their states after six `moves`, and the next four."""

from pathlib import Path

import polympc

HERE = Path(__file__).parent
TUNED = {"horizon": 6, "weights": 1, "move_weights": 0.5}
EKF = {"type": "ekf", "response_time": 2}
LAWS = {
    "pid": {"gain": 1, "integral_time": 4, "effect": "raises"},
    "imc": {"filter_time": 2, "gain_factor": 1, "linearize_at": 0},
    "dmc": TUNED | {"response_time": 2, "dead_time": 0.7},
    "nmpc": TUNED | {"estimator": EKF},
    "mhe": TUNED | {"type": "nmpc", "solver": "sqp", "estimator": EKF | {"type": "mhe", "horizon": 4}},
}


def controller(label):
    reactor = {"model": f"{HERE / 'models.py'}:tank", "parameters": {"k": 1}, "initial": {"x": 0, "jacket": 0, "u": 0}}
    loop = {"duration": 10, "sample_time": 0.5, "setpoint": {"x": 1}, "limits": {"u": {"min": 0, "max": 2}}}
    loop |= {"reactor": reactor, "measure": ["x"], "controllers": {label: LAWS[label]}}
    return polympc.load(loop).controller(label)


def moves(controller, samples):
    changes = {2: {"limits": {"u": {"max": 1.5}}}, 3: {"setpoint": {"x": 0.6}}}
    return [float(controller.step(k / 2, [1 - 0.85**k], **changes.get(k, {}))[0]) for k in samples]
