"""Warnings of what a file states in vain: blocks that a job does not read, where no other job of the file does."""

from collections.abc import Iterator
from typing import Literal

from polympc.config.document import Entry
from polympc.experiment.settings import has_loop
from polympc.trajectory.batch import followed

Job = Literal["run", "optimize", "fit"]

_INSTEAD = {  # by job: each key that it does not read, with the place for what was probably meant
    "fit": {
        "plant.disturbances": "For an instant addition, give the run `additions`; a parameter may be a table.",
        "plant.delay": "For a dead time, give `fit.dead_time`.",
        "plant.parameters": "Give them under `reactor`, or for one run under `data`.",
        "plant.initial": "Give them under `reactor`, or for one run under `data`.",
        "plant.noise": "To weigh the outputs by it, give `fit.noise`.",
        "plant.gain": "Make it a parameter of the model.",
        "plant.faults": "Leave those readings blank in the data.",
        "limits": "To bound an estimate, give its `min` and `max` under `fit.estimate`.",
        "measure": "Name what was measured under `fit.outputs`.",
        "setpoint": "A fit replays the recorded inputs, which `fit.inputs` names.",
    },
    "optimize": {
        "plant.disturbances": "Give a parameter that changes as a table under `reactor`.",
        "plant.parameters": "Give them under `reactor`.",
        "plant.initial": "Give them under `reactor`.",
        "plant.delay": "The optimum is that of the model as it is.",
        "plant.gain": "The optimum is that of the model as it is.",
        "setpoint": "State a target under `trajectory.end`, or a band under `limits`.",
    },
}


def ignored(root: Entry, job: Job) -> tuple[str, ...]:
    return tuple(_of_run(root) if job == "run" else _of_other(root, job))


def _of_other(root: Entry, job: Job) -> Iterator[str]:
    for key, remedy in _INSTEAD[job].items():
        entry = root
        for part in key.split("."):
            entry = entry / part
        serves_another = has_loop(root) or (key == "limits" and (root / "trajectory").value is not None)
        awaits_optimum = key == "setpoint" and followed(root)
        if entry.value and not (serves_another or awaits_optimum):
            yield f"`polympc {job}` ignores `{key}`, which is for a closed loop. {remedy}"
    fit = root / "fit"
    entries = [fit, *(fit / "data").elements()] if isinstance((fit / "data").value, list) else [fit, fit / "data"]
    if job == "fit" and has_loop(root) and not any((entry / "additions").value for entry in entries):
        plain = all(
            (own / "type").value in ("open_loop", None) and label == "open_loop"
            for label, own in (root / "controllers").items()
        )
        for key in ("disturbances", "delay") if plain else ():  # such a loop only simulates the experiment
            if (root / "plant" / key).value and not (key == "delay" and (fit / "dead_time").value):
                remedy = _INSTEAD[job][f"plant.{key}"]
                yield f"`polympc fit` ignores `plant.{key}`, which is for `polympc run`. {remedy}"


def _of_run(root: Entry) -> Iterator[str]:
    if (root / "trajectory" / "phases").value and not followed(root):
        yield (
            "`polympc run` ignores `trajectory.phases` and their limits, since no setpoint follows the trajectory. "
            "Write, say, `setpoint: {T: trajectory}`."
        )
    if (root / "fit" / "dead_time").value and not (root / "plant" / "delay").value:
        yield (
            "`polympc run` ignores `fit.dead_time`, so its plant has none. Give it as `plant.delay`, and to a "
            "predictive controller as `dead_time`."
        )
