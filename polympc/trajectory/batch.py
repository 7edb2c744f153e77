"""A closed loop in a file that has a trajectory: its target, and its setpoints, length and start from the optimum."""

from dataclasses import dataclass, fields, replace

import numpy as np

from polympc.inputs.document import Entry
from polympc.inputs.errors import PolympcError
from polympc.numerics.profile import Profile
from polympc.problem.problem import Problem
from polympc.problem.settings import read_problem, read_span
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import read_signal
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Replay
from polympc.trajectory.settings import read_task
from polympc.trajectory.shapes import Shapes
from polympc.trajectory.start import started
from polympc.trajectory.task import Task

Solved = dict[str, tuple[Plan, Replay]]  # by the parts of a file that decide the optimum

_STAND_IN = 100  # samples


@dataclass(frozen=True, kw_only=True)
class Batch(Problem):
    task: Task
    plan: Plan | None = None  # the optimum, if the setpoints are `trajectory`
    pending: bool = False  # they are, but it is not solved yet


def followed(root: Entry) -> list[Entry]:
    """The setpoints that bring the run's length and start with them.

    They are `trajectory`, or else, in a file with that block and no duration, a file that `polympc optimize` wrote.
    """
    entries = [entry for _, entry in (root / "setpoint").items()] if (root / "trajectory").value is not None else []
    files = [entry for entry in entries if isinstance(entry.value, dict) and (root / "duration").value is None]
    return [entry for entry in entries if entry.value == "trajectory"] or files


def held_names(root: Entry, reactor: Reactor) -> list[str]:
    """The variables whose setpoint is `trajectory`."""
    wanted = reactor.each(root / "setpoint", reactor.equations.variables, "variable")
    return [name for name, entry in wanted if entry.value == "trajectory"]


def read_batch(root: Entry, reactor: Reactor, solved: Solved) -> Batch:
    task, names, entries = read_task(root, reactor), held_names(root, reactor), followed(root)
    with (root / "trajectory").blamed():
        dynamics = Dynamics(task)
    if absent := [name for name in names if name not in dynamics.variables]:
        hint = f"Follow {', '.join(task.steer)}, or remove `steer`."
        raise entries[0].error(f"the trajectory has no {absent[0]}, since steering leaves it out", hint)
    plan, replay = solved.get(_key(root), (None, None)) if names else (None, None)
    if plan and replay:
        start = started(task, dynamics, {name: values[0] for name, values in replay.series.items()})
        known = {name: np.isfinite(replay.series[name]) for name in names}
        setpoints = {name: Profile(replay.times[rows], replay.series[name][rows]) for name, rows in known.items()}
        problem = read_problem(root, start, plan.duration, setpoints)
    elif names:
        setpoints = {name: Profile.constant(reactor.initial.get(name, 0.0)) for name in names}
        problem = read_problem(root, reactor, _STAND_IN * read_span(root / "sample_time", reactor.time), setpoints)
    elif entries:
        columns = {
            name: read_signal(
                replace(entries[0], value=entries[0].value | {"column": name, "unit": None}), name, reactor
            )
            for name in (*dynamics.states, *task.steer, *dynamics.free)
        }
        start = started(task, dynamics, {name: profile.values[0] for name, profile in columns.items()})
        problem = read_problem(root, start, max(profile.times[-1] for profile in columns.values()))
    else:
        problem = read_problem(root, reactor)
    parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
    return Batch(**parts, task=task, plan=plan, pending=bool(names) and not plan)


def solve_batch(root: Entry, reactor: Reactor, solved: Solved) -> None:
    if _key(root) not in solved:
        optimum = Shapes(read_task(root, reactor)).asked()
        if not (optimum.ok and optimum.plan and optimum.replay):
            raise PolympcError(f"there is no trajectory to follow. {optimum.reason} `polympc optimize` shows more.")
        solved[_key(root)] = optimum.plan, optimum.replay


def _key(root: Entry) -> str:
    keys = ("reactor", "limits", "trajectory", "duration", "sample_time")
    return repr([(root / key).value for key in keys])
