"""A closed loop in a file that has a trajectory: its target, and its setpoints, length and start from the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import PolympcError
from polympc.numerics.profile import Profile
from polympc.problem.problem import Problem
from polympc.problem.settings import read_problem, read_span
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import read_signal
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.procedure import at_samples, plan_procedure, watched
from polympc.trajectory.replay import Replay
from polympc.trajectory.settings import read_task
from polympc.trajectory.shapes import Shapes
from polympc.trajectory.start import started
from polympc.trajectory.task import TrajectoryTask

Solved = dict[str, Replay]  # by the parts of a file that decide the optimum

PHASE = "phase number"  # the column of a setpoint file

_STAND_IN = 100  # samples


@dataclass(frozen=True, kw_only=True)
class Batch(Problem):
    task: TrajectoryTask
    following: tuple[str, ...] = ()  # the outputs whose setpoint is `trajectory`
    recipe: Replay | None = None  # their optimum, once it is solved

    @property
    def pending(self) -> bool:
        return bool(self.following) and not self.recipe

    def misses(self, final: Mapping[str, float]) -> dict[str, float]:
        """How far each end value that is known lies above or below its target."""
        ends = {name: end for name, end in self.task.end.items() if name in final}
        return {name: final[name] - min(max(final[name], end.min), end.max) for name, end in ends.items()}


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
    recipe, ends = solved.get(_key(root)) if names else None, np.zeros(0)
    following, dt = names, read_span(root / "sample_time", reactor.time) if entries else 0.0
    awaited = watched(task) & set(dynamics.variables) if task.phases else set()
    if recipe:
        start = started(task, dynamics, {name: values[0] for name, values in recipe.series.items()})
        optimum, ends = (
            {name: recipe.profile(name) for name in {*names, *awaited}},
            recipe.ends if task.phases else ends,
        )
        length = at_samples(ends, dt).max(initial=0) or recipe.times[-1]
        problem = read_problem(root, start, length, {name: optimum[name] for name in names})
    elif names:
        setpoints = {name: Profile.constant(reactor.initial.get(name, 0.0)) for name in names}
        problem = read_problem(root, reactor, _STAND_IN * dt, setpoints, draft=True)
    elif entries:
        file, needed = entries[0], (*reactor.shown(dynamics.states), *task.steer, *dynamics.free)
        optimum = {name: _column(file, name, reactor) for name in (*needed, *reactor.shown(sorted(awaited)))}
        start = started(task, dynamics, reactor.initial | {name: optimum[name].values[0] for name in needed})
        length = max(profile.times[-1] for profile in optimum.values())
        if task.phases:
            ends = np.r_[_column(file, PHASE, reactor).step_times, length]
            if len(ends) != len(task.phases):
                raise file.error(f"it has {len(ends)} phases, not {len(task.phases)}", "Run `polympc optimize` again.")
        problem = read_problem(root, start, at_samples(ends, dt).max(initial=0) or length)
        wanted = reactor.each(root / "setpoint", reactor.equations.variables, "variable")
        following = [name for name, entry in wanted if isinstance(entry.value, dict)]
        optimum |= {name: problem.setpoints.profiles[problem.outputs.index(name)] for name in following}
    else:
        problem = read_problem(root, reactor)
    task = task.settled(task.free_in(problem.reactor))
    parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
    if len(ends):
        procedure = parts["procedure"] = plan_procedure(task, problem, optimum, ends, following)
        parts["limits"] = procedure.limits_on(problem.limits, at_samples(ends, dt))
    return Batch(**parts, task=task, following=tuple(names), recipe=recipe)


def _column(file: Entry, name: str, reactor: Reactor) -> Profile:
    return read_signal(replace(file, value=file.value | {"column": name, "unit": None}), name, reactor)


def solve_batch(root: Entry, reactor: Reactor, solved: Solved) -> None:
    if _key(root) not in solved:
        optimum = Shapes(read_task(root, reactor)).asked()
        if not (optimum.ok and optimum.replay):
            raise PolympcError(f"there is no trajectory to follow. {optimum.reason} `polympc optimize` shows more.")
        solved[_key(root)] = optimum.replay


def _key(root: Entry) -> str:
    keys = ("reactor", "limits", "trajectory", "duration", "sample_time")
    return repr([(root / key).value for key in keys])
