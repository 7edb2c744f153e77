"""A closed loop in a file that has a trajectory: its target, and its setpoints, length and start from the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import PolympcError
from polympc.numerics.profile import Profile
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.problem.settings import read_problem, read_span
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import read_signal
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.replay import Replay
from polympc.trajectory.settings import read_task
from polympc.trajectory.shapes import Shapes
from polympc.trajectory.start import started
from polympc.trajectory.task import TrajectoryTask

Solved = dict[str, Replay]  # by the parts of a file that decide the optimum

PHASE = "phase number"  # the column of a setpoint file

_NEGLIGIBLE = 0.02  # of a sample: what the optimizer's tolerance may add to a time
_STAND_IN = 100  # samples


@dataclass(frozen=True, kw_only=True)
class Batch(Problem):
    task: TrajectoryTask
    following: tuple[str, ...] = ()  # the outputs whose setpoint is `trajectory`
    recipe: Replay | None = None  # their optimum, once it is solved
    phase_ends: tuple[float, ...] = ()  # the times, each at a sample, if the run follows phases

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
    if recipe:
        start = started(task, dynamics, {name: values[0] for name, values in recipe.series.items()})
        ends = _at_samples(recipe.ends, root, reactor) if task.phases else ends
        problem = read_problem(
            root, start, ends.max(initial=0) or recipe.times[-1], {name: recipe.profile(name) for name in names}
        )
    elif names:
        setpoints = {name: Profile.constant(reactor.initial.get(name, 0.0)) for name in names}
        duration = _STAND_IN * read_span(root / "sample_time", reactor.time)
        problem = read_problem(root, reactor, duration, setpoints, draft=True)
    elif entries:
        file, needed = entries[0], (*reactor.shown(dynamics.states), *task.steer, *dynamics.free)
        sources = {name: replace(file, value=file.value | {"column": name, "unit": None}) for name in needed}
        columns = {name: read_signal(source, name, reactor) for name, source in sources.items()}
        start = started(
            task, dynamics, reactor.initial | {name: profile.values[0] for name, profile in columns.items()}
        )
        length = max(profile.times[-1] for profile in columns.values())
        if task.phases:
            numbers = read_signal(replace(file, value=file.value | {"column": PHASE, "unit": None}), PHASE, reactor)
            if len(ends := _at_samples(np.r_[numbers.step_times, length], root, reactor)) != len(task.phases):
                raise file.error(f"it has {len(ends)} phases, not {len(task.phases)}", "Run `polympc optimize` again.")
        problem = read_problem(root, start, ends.max(initial=0) or length)
    else:
        problem = read_problem(root, reactor)
    parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
    if len(ends):
        parts["limits"] = _limits_of_phases(problem, task, ends)
    return Batch(**parts, task=task, following=tuple(names), recipe=recipe, phase_ends=tuple(ends.tolist()))


def _at_samples(ends: np.ndarray, root: Entry, reactor: Reactor) -> np.ndarray:
    """A phase goes on to the first sample that is not before its planned end."""
    sample_time = read_span(root / "sample_time", reactor.time)
    return sample_time * np.ceil(ends / sample_time - _NEGLIGIBLE)


def _limits_of_phases(problem: Problem, task: TrajectoryTask, ends: np.ndarray) -> dict[str, Limit]:
    lasting, limits = np.diff(ends, prepend=0) > 0, dict(problem.limits)
    for name in dict.fromkeys(name for phase in task.phases for name in phase.limits):
        own = [phase.limits.get(name, Limit()) for phase, lasts in zip(task.phases, lasting, strict=True) if lasts]
        own = own if name in problem.inputs else [replace(limit, rate=np.inf) for limit in own]
        limits[name] = problem.limit(name).within(own, ends[lasting])
    return {name: limit for name, limit in limits.items() if limit != Limit()}


def solve_batch(root: Entry, reactor: Reactor, solved: Solved) -> None:
    if _key(root) not in solved:
        optimum = Shapes(read_task(root, reactor)).asked()
        if not (optimum.ok and optimum.replay):
            raise PolympcError(f"there is no trajectory to follow. {optimum.reason} `polympc optimize` shows more.")
        solved[_key(root)] = optimum.replay


def _key(root: Entry) -> str:
    keys = ("reactor", "limits", "trajectory", "duration", "sample_time")
    return repr([(root / key).value for key in keys])
