"""First guesses: constant controls are tried, and followed for as long as they bring the end conditions nearer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polympc.numerics.kernel import Kernel, function
from polympc.numerics.profile import Profile, Schedule
from polympc.numerics.scaling import first_positive
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Simulator
from polympc.trajectory.task import Condition, TrajectoryTask

_SOONEST, _LATEST = 1e-12, 1e12  # in the model's unit of time
_SHARES = (0.5, 0.9, 0.1, 0.7, 0.3)  # of a control's range
_OFFSETS = (0.05, -0.05, 1, -1, 1e3, -1e3, 1e6, -1e6, 1e-3, -1e-3)  # of the initial value of a control with no range
_MOST_CHANGE = 0.2  # the most that a step in time may change a violation; less is slower, but finds the time better
_GOOD_ENOUGH = 0.15  # a score at which a trial is used without waiting for the others
_PHASED_GUESSES = 4
_HOPELESS = 3.0  # a violation, relative to the first


@dataclass(frozen=True)
class _Trial:
    controls: np.ndarray
    free: np.ndarray
    duration: float  # 0 if nothing came nearer
    magnitude: np.ndarray
    score: float


def first_guesses(task: TrajectoryTask, dynamics: Dynamics) -> Iterator[Plan]:
    """The most promising first. The later ones differ in their controls, and then in their time scale."""
    if task.phases:
        yield from (_phase_by_phase(task, dynamics, rank) for rank in range(_PHASED_GUESSES))
        return
    explorer = _ConstantControls(task, dynamics)
    trials: list[_Trial] = []
    tried = None
    for candidate in _candidates(task, dynamics):
        with np.errstate(all="ignore"):
            trials.append(explorer.follow(*candidate))
        if not tried and trials[-1].score < _GOOD_ENOUGH:
            tried = trials[-1]
            yield explorer.plan(tried, tried.duration)
    best, *others = trials = sorted(trials, key=lambda trial: (round(trial.score, 1), trial.duration))
    duration = next((trial.duration for trial in trials if trial.duration), task.duration or 1.0)
    starts = [(trial, trial.duration or duration) for trial in trials[:2] if trial is not tried]
    if not task.fixed_time:
        starts += [(best, task.duration or 10 * duration), (best, duration / 10)]
    for trial, span in starts + [(trial, trial.duration or duration) for trial in others[1:2]]:
        yield explorer.plan(trial, span)


def simulated(
    task: TrajectoryTask,
    simulator: Simulator,
    controls: Schedule,
    free: np.ndarray,
    ends: np.ndarray,
    magnitude: np.ndarray,
    runaway: float = 1e3,
) -> Plan:
    """A guess on an even mesh. States that pass `runaway` times their `magnitude` stay where they last were sound."""
    dynamics = simulator.dynamics
    times = dynamics.time.guess_times(mesh := dynamics.even_mesh(task, ends))
    plan = Plan(mesh, controls, free, times, np.empty(0))
    states = simulator.path(dynamics.start(free).full().ravel(), times, plan.given(dynamics.varying, times), magnitude)
    sound = np.isfinite(states).all(1) & (abs(states) <= runaway * magnitude).all(1)
    last = max(int(np.argmin(np.r_[sound, False])) - 1, 0)
    return replace(plan, states=states[np.minimum(np.arange(len(times)), last)])


def _phase_by_phase(task: TrajectoryTask, dynamics: Dynamics, rank: int) -> Plan:
    """In each phase, the constant controls of this `rank` in reaching its end. One with none lasts like the rest."""
    simulator, free = Simulator(dynamics, rough=True), _candidates(task, dynamics)[rank % 2][1]
    x = dynamics.start(free).full().ravel()
    rows, spans, magnitude = list[np.ndarray](), list[float](), abs(x)
    for i, phase in enumerate(task.phases):
        explorer = _ConstantControls(task, dynamics, i, x, sum(spans))
        with np.errstate(all="ignore"):
            trials = [explorer.follow(controls, free) for controls, _ in _candidates(task, dynamics, i)]
        trials.sort(key=lambda trial: (round(trial.score, 1), trial.duration))
        trial, left = (
            trials[min(rank, len(trials) - 1) if trials[0].duration else (rank + 1) % len(trials)],
            len(task.phases) - i,
        )
        usual = max(task.duration - sum(spans), task.duration / 10) / left if task.duration else np.mean(spans or [1.0])
        spans.append(float(np.clip(trial.duration or usual, max(phase.duration.min, 1e-12), phase.duration.max)))
        given, magnitude = (
            np.r_[trial.controls, free, dynamics.varying(sum(spans))],
            np.maximum(magnitude, trial.magnitude),
        )
        later = simulator.ramp(x, given, 0 * given, spans[-1], first_positive(magnitude))
        x, rows = later if np.isfinite(later).all() else x, [*rows, trial.controls]
    ends = np.cumsum(spans) * ((task.duration or 0.0) / sum(spans) if task.fixed_time else 1.0)
    controls = Schedule([Profile(np.r_[0, ends.repeat(2)[:-1]], column.repeat(2)) for column in np.transpose(rows)])
    return simulated(task, simulator, controls, free, ends, first_positive(np.maximum(magnitude, abs(x))))


def _candidates(
    task: TrajectoryTask, dynamics: Dynamics, phase: int | None = None
) -> list[tuple[np.ndarray, np.ndarray]]:
    reactor = task.reactor
    columns = []
    for name in dynamics.controls:
        low, high = task.range_in(phase, name)
        first = float(np.clip(reactor.initial[name], low, high))
        if high - low < np.inf:
            levels = low + (high - low) * np.array(_SHARES)
        else:
            levels = np.clip(first + (abs(first) or 1.0) * np.array(_OFFSETS), low, high)
        columns.append(list(dict.fromkeys([first, *np.clip(levels, *reactor.possible(name))])))
    rows = [[column[k % len(column)] for column in columns] for k in range(max(map(len, columns), default=2))]
    if len(columns) > 1:  # they may have to pull in different directions
        random = np.random.default_rng(0)
        rows += [[random.choice(column[:6]) for column in columns] for _ in range(6)]

    given, middle = [], []
    for name in dynamics.free:
        low, high = task.bounds(Condition("free", name))
        given.append(np.clip(task.free_in(reactor)[name], low, high))
        middle.append(given[-1] if high - low == np.inf else np.sqrt(low * high) if low > 0 else (low + high) / 2)
    return [(np.array(row), np.array(middle if k % 2 else given, float)) for k, row in enumerate(rows)]


class _ConstantControls:
    def __init__(
        self,
        task: TrajectoryTask,
        dynamics: Dynamics,
        phase: int | None = None,
        start: np.ndarray | None = None,
        time: float = 0.0,
    ) -> None:
        """For the whole task, or for one `phase` from its `start` at this `time`."""
        self._start, self._time, self._goal = start, time, task.fixed_time and not task.phases
        self._task, self._dynamics, self._simulator = task, dynamics, Simulator(dynamics, rough=True)
        x, given = dynamics.observe.sx_in()
        self._ends = [end for end in task.ends if end.phase == (None if phase == len(task.phases) - 1 else phase)]
        self._conditions = self._ends + [
            c for c in dynamics.path_conditions if c.kind == "limit" and c.phase in (None, phase)
        ]
        rows = [dynamics.variables.index(condition.name) for condition in self._conditions]
        values = dynamics.observe(x, given)[rows, 0]
        self._probe = Kernel(function("probe", {"x": x, "given": given}, {"values": values}), ("values",))

    def follow(self, controls: np.ndarray, free: np.ndarray) -> _Trial:
        """Until each end condition is met or hopeless, in steps that grow while little happens."""
        task, dynamics, count = self._task, self._dynamics, len(self._ends)
        x, held = dynamics.start(free).full().ravel() if self._start is None else self._start, np.r_[controls, free]
        values = self._values(x, np.r_[held, dynamics.varying(self._time)])
        settled = task.settled(dynamics.named(free))
        low, high = np.reshape([settled.bounds(condition) for condition in self._conditions], (-1, 2)).T
        nearest = np.clip(np.nan_to_num(values, posinf=0, neginf=0), low, high)
        bound: np.ndarray = np.asarray(np.where(nearest - low < high - nearest, low, high))
        scale = np.fmax(np.where(np.isfinite(values), abs(bound - values), abs(bound)), 0.1 * abs(bound))
        scale[scale == 0] = np.inf  # a return to zero says nothing of the time

        def violation_of(values: np.ndarray) -> np.ndarray:
            return np.clip((values - np.clip(values, low, high)) / scale, -_HOPELESS, _HOPELESS)

        start, magnitude, horizon = x, abs(x), (task.duration or 0.0) if self._goal else _LATEST
        times, violations = [0.0], [np.where(np.isfinite(values), violation_of(values), -1.0)]
        open_, factor = (violations[0] != 0)[:count], 100.0
        while times[-1] < horizon and (open_.any() or self._goal) and len(times) < dynamics.time.most_trial_steps:
            later = dynamics.time.next_time(times[-1], min(max(times[-1], _SOONEST) * factor, horizon))
            given = np.r_[held, dynamics.varying(self._time + (times[-1] + later) / 2)]
            new = self._simulator.ramp(x, given, 0 * given, later - times[-1], first_positive(magnitude))
            violation = np.nan_to_num(violation_of(self._values(new, given)), nan=_HOPELESS)
            change = np.inf if np.isnan(new[0]) else abs(violation - violations[-1])[:count][open_].max(initial=0)
            if change > _MOST_CHANGE and factor > 1.05 and times[-1] and dynamics.time.refinable:
                factor = factor ** np.clip(0.7 * _MOST_CHANGE / change, 0.25, 0.5)
                continue
            if change == np.inf:
                break
            x, magnitude = new, np.maximum(magnitude, abs(new))
            factor = min(factor**2, 100) if change < _MOST_CHANGE / 3 else factor
            open_ &= ((violation * violations[-1] > 0) | (change > _MOST_CHANGE) & (violation != 0))[:count]
            open_ &= (abs(violation) < _HOPELESS)[:count] | (change > _MOST_CHANGE)
            times, violations = [*times, later], [*violations, violation]

        table = abs(np.array(violations))
        last = len(times) - 1 if self._goal else _arrival(table[:, :count])
        at_rest = np.mean((x == start)[: dynamics.core])  # it would give no scales, and perhaps no slopes
        cut_short = bool(self._goal) and times[-1] < horizon
        score = table[last, :count].sum() + table[1 : last + 1, count:].max(0, initial=0).clip(max=1).sum()
        duration = horizon if self._goal else times[last]
        return _Trial(controls, free, duration, magnitude, score + at_rest + 10 * (cut_short or not last))

    def plan(self, trial: _Trial, duration: float) -> Plan:
        controls = Schedule([Profile.constant(value) for value in trial.controls])
        return simulated(
            self._task, self._simulator, controls, trial.free, np.array([duration]), first_positive(trial.magnitude)
        )

    def _values(self, x: np.ndarray, given: np.ndarray) -> np.ndarray:
        arrays = self._probe.arrays
        arrays.x[:], arrays.given[:] = x, given
        self._probe.run()
        return arrays.values.ravel().copy()


def _arrival(violations: np.ndarray) -> int:
    """The row at which the slowest condition has come about as near as it ever does."""
    progress = violations[0] - violations.min(0)
    near = violations <= violations.min(0) + 0.03 * progress
    return int(np.where(progress > 0.01 * violations[0], near.argmax(0), 0).max(initial=0))
