"""Experiments on the models of `models.py`, each with a plant that differs from the model."""

import csv
from pathlib import Path

import numpy as np

import polympc

MODELS = Path(__file__).with_name("models.py")
ALL = {"pid": {}, "dmc": {}, "nmpc": {}}


def case(model, initial, setpoint, duration, sample_time, *, parameters=None, **more):
    reactor = {"model": f"{MODELS}:{model}", "initial": initial, "parameters": parameters or {}}
    timing = {"duration": duration, "sample_time": sample_time}
    return {"reactor": reactor, **timing, "setpoint": setpoint, "controllers": ALL} | more


def lag(**more):
    parameters = {"gain": 2, "tau": 5, "load": 0}
    return case("lag", {"x": 0, "u": 0}, {"x": 1}, 40, 0.5, parameters=parameters) | more


def mismatch(**parameters):
    return {"parameters": parameters}


def between(low, high):
    return {"min": low, "max": high}


CASES = {
    "lag": lag(plant={"parameters": {"gain": "+30 %"}, "delay": 0.5, "disturbances": [{"at": 10, "set": {"load": 1}}]}),
    "oversampled": lag(duration=30, sample_time=0.01, limits={"u": between(0, 1)}, plant=mismatch(gain="-20 %")),
    "undersampled": lag(duration=6000, sample_time=100, plant=mismatch(gain="-20 %")),
    "double_integrator": case(
        "double_integrator", {"x": 0, "v": 0, "force": 0}, {"x": 5}, 30, 0.1, limits={"force": between(-1, 1)}
    ),
    "far_to_go": case(
        "double_integrator", {"x": 0, "v": 0, "force": 0}, {"x": 5}, 20, 0.02, limits={"force": between(-1, 1)}
    ),
    "unstable": case("unstable", {"x": 0, "u": 0}, {"x": 1}, 15, 0.1, parameters={"a": 1}, plant=mismatch(a="+20 %")),
    "inverse_response": case(
        "inverse_response", {"slow": 0, "fast": 0, "u": 0}, {"mixed": 1}, 200, 1,
        parameters={"k": 1}, plant=mismatch(k="+10 %"),
    ),
    "chain": case(
        "chain", {"c": [0, 0, 0, 0], "feed": 0}, {"c[3]": 0.5}, 80, 0.4, limits={"feed": between(0, 5) | {"rate": 1}},
        parameters={"k": 0.2, "flow": [[0, 1], [20, 1], [25, 1.3]]}, plant=mismatch(k="+20 %"),
    ),
    "four_tanks": case(
        "four_tanks", {"h1": 10.89, "h2": 7.29, "h3": 1.44, "h4": 0.81, "a": 3, "b": 3}, {"h1": 12, "h2": 6.5}, 900, 5,
        parameters={"leak": 1}, limits={"a": between(0, 10), "b": between(0, 10)}, plant=mismatch(leak="+10 %"),
    ),
    "empty_tank": case(
        "empty_tank", {"h": 0, "q": 0}, {"h": 1}, 40, 0.5,
        parameters={"c": 0.5}, limits={"q": between(0, 1)}, plant=mismatch(c="+20 %"),
    ),
    "exothermic": case(
        "exothermic", {"c": 0.5, "T": 350, "coolant": 300}, {"T": [[0, 350], [2, 350], [2, 355]]}, 8, 0.02,
        parameters={"UA": 2.092}, limits={"coolant": between(250, 350)}, plant=mismatch(UA="-10 %"),
    ),
    "radicals": case(
        "radicals", {"R": 0, "P": 1e6, "valve": 1e-4}, {"P": 1.8e6}, 400, 2,
        parameters={"kt": 1e8}, limits={"valve": between(0, 1.9e-4)}, plant=mismatch(kt="+20 %"),
    ),
    "hot_wire": case(
        "hot_wire", {"current": 1, "T": 310, "volts": 2}, {"glow": 1.8}, 100, 1,
        parameters={"loss": 0.1}, limits={"volts": between(0, 10)}, plant=mismatch(loss="+20 %"),
    ),
    "lookup": case("lookup", {"x": 0, "u": 0}, {"x": 2}, 8, 0.1, limits={"u": between(-5, 10)}),
    "van_de_vusse": case(
        "van_de_vusse", {"a": 3, "b": 1.117, "flow": 0.5714}, {"b": 1.0}, 20, 0.1,
        parameters={"k": 5 / 6}, limits={"flow": between(0.05, 1.2)}, plant=mismatch(k="-5 %"),
    ),
    "mixer": case(
        "mixer", {"T": 45, "level": 9, "q": [0.1, 0.1, 0.1]}, {"T": 50, "level": 10}, 300, 2,
        parameters={"drain": 0.1}, limits={"q": between(0, 0.4)}, plant=mismatch(drain="+10 %"),
    ),
}  # fmt: skip


def columns(experiment, label, folder):
    """Run, and read one controller's CSV back as arrays by header. Its summary comes second."""
    result = polympc.load(experiment).run()
    content = result._sheets()[f"{label}.csv"](folder)  # saving would draw the figures too, which takes seconds
    header, *rows = csv.reader(content.decode("utf-8-sig").splitlines())
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return dict(zip(header, table.T, strict=True)), result.summary["controllers"][label]


def summaries(experiment, *overrides):
    return polympc.load(experiment, overrides=overrides).run().summary["controllers"]


def drive_lag(controller, steps, *, read=lambda k, x: x, x=0.0):
    """A user's own loop on `lag`, solved in closed form. Gives the states, moves and ok flags."""
    rows, decay = [], np.exp(-0.5 / 5)
    for k in range(steps):
        (u,) = controller.step(0.5 * k, [read(k, x)])
        x = decay * x + (1 - decay) * 2 * u
        rows.append((x, u, controller.ok))
    return np.transpose(rows)
