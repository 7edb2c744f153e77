"""Reading a controller's state in format 1, which release 0.2.0 wrote.

It has the solvers' scratch, and a solver's plan as one array. It names neither an estimator's unknowns nor its window.
Its screen had another test for freezing.
Of a file that follows an optimum, its identity has digests of that optimum, and none of the `trajectory` block.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from polympc.controllers.runtime.design import Design
from polympc.estimators.estimator import EstimatorMemory, named
from polympc.estimators.influence import Influence
from polympc.estimators.noise import choose_disturbed
from polympc.estimators.screen import ScreenMemory
from polympc.numerics.memory import Memory, PlanMemory, from_plain, to_plain
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.trajectory.procedure import at_samples

_WORKED_OUT = ("reactor", "duration", "setpoint", "limits", "trajectory")
_STATISTICS = 3  # that a belief holds for each sensor
_OF_SPIKES = 5  # the first of the screen's statistics
_WINDOW = 10  # an MHE's default


def identity(theirs: Mapping[str, str], ours: Mapping[str, str]) -> Mapping[str, str]:
    follows = "trajectory" in ours and theirs.get("name") == ours["name"]
    return {**theirs, **{key: ours[key] for key in _WORKED_OUT}} if follows else theirs


def memory(old: dict[str, Any], present: Memory, design: Design) -> dict[str, Any]:
    def part(data: Any, own: Any) -> Any:
        if not (isinstance(own, Memory) and isinstance(data, dict)):
            return data
        if isinstance(own, PlanMemory) and "plan" in data:
            return _plan(from_plain(data["plan"]), own, from_plain(old["inputs"]))
        if isinstance(own, EstimatorMemory):
            return data | _layout(len(from_plain(data["belief"])), own, design)
        if isinstance(own, ScreenMemory):
            return _screen(from_plain(data["statistics"]), own)
        unused = {key: None for key, value in vars(own).items() if value is None}  # some came later
        return {k: part(each, vars(own).get(k)) for k, each in (unused | data).items() if k not in own.scratch}

    return {"retuned": False} | part(old, present) | {"phases": _phases(old["time"], design.problem)}


def _phases(time: float | None, problem: Problem) -> dict[str, Any] | None:
    """They went by the clock."""
    if not problem.procedure:
        return None
    ends = at_samples(np.array([phase.start for phase in problem.procedure.phases[1:]]), problem.sample_time)
    return {"ends": [] if time is None else ends[ends <= time].tolist(), "due": None}


def _screen(statistics: np.ndarray, present: ScreenMemory) -> dict[str, Any]:
    """The test for spikes goes on, and that for freezing starts afresh."""
    sensors = np.hstack([statistics[:, :_OF_SPIKES], present.sensors[:, _OF_SPIKES:]])
    return present.saved() | {"sensors": to_plain(sensors)}


def _plan(plan: np.ndarray, present: PlanMemory, move: np.ndarray) -> dict[str, Any]:
    """The states, then the inputs. In a plan of another length, those begin with the last move."""
    nx, nu, split = present.states.shape[1], len(move), present.states.size
    if len(plan) != split + present.inputs.size:
        splits = [k for k in range(nx, len(plan), nx) if (len(plan) - k) % nu == 0]
        split = min(splits, key=lambda k: abs(plan[k : k + nu] - move).sum())
    return {"states": to_plain(plan[:split].reshape(-1, nx)), "inputs": to_plain(plan[split:].reshape(-1, nu))}


def _layout(size: int, present: EstimatorMemory, design: Design) -> dict[str, Any]:
    """The unknowns and the window of a belief of this size."""
    problem, width = design.problem, len(present.sample)
    estimated = [name for name in present.unknowns if name in problem.reactor.parameters]
    for window, count in product((present.window, 0, _WINDOW), range(len(problem.states) + 1)):
        n = len(problem.states) + count + len(estimated)
        if size == n * (n + 1) + _STATISTICS * len(problem.sensors) + (n + window * (n + width) if window else 0):
            disturbed = next((own for own in _disturbed(design, estimated) if len(own) == count), [""] * count)
            return {"unknowns": named(problem.states, disturbed, estimated), "window": window}
    raise ValueError("belief has the wrong size")


def _disturbed(design: Design, estimated: list[str]) -> Iterator[list[str]]:
    """The states that had offsets: those that the file names, or else those that the release chose."""
    nominal, states = NominalTrajectory.of(design.problem), design.problem.states
    usual = [states[i] for i in choose_disturbed(nominal, design.problem.sensor_rows)]
    reserve = usual if estimated else []
    if design.disturbed is not None:
        yield list(dict.fromkeys([*design.disturbed, *reserve]))
    left = [states[i] for i in Influence(nominal, estimated).offsets_left()] if estimated else []
    yield list(dict.fromkeys([*left, *usual]))
