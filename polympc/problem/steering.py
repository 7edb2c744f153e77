"""How the nominal trajectory steers the nominal model along the setpoints, with its state known."""

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from polympc.numerics.budget import Budget, operations
from polympc.numerics.compiler import has_compiler
from polympc.numerics.kernel import LARGE, compiling_together
from polympc.problem.limits import previewed
from polympc.problem.problem import Problem
from polympc.problem.simulation import Path, Policy
from polympc.problem.step_tests import SAMPLE_WORK, LongStepTest, as_far_as, step_levels
from polympc.solver.linear_mpc import LinearMpc
from polympc.solver.routines import library_for

if TYPE_CHECKING:
    from polympc.problem.nominal import NominalTrajectory

_PURPOSE = "Steering the nominal model"
_EAGER, _CALM = 0.01, 3.0  # scaled move weights
_FOLLOWS_WELL, _GOES_WRONG = 0.03, 0.2  # mean errors, in scales
_BETTER, _FAR_BETTER = 0.9, 0.65  # the error that another tuning must come below, and a last resort
_TRIAL_STEPS = 3000  # of a longer run, only the best steering goes all the way
# For each sample of a steering that has to go all the way: work, and more for each operation in the model's equations.
_ALLOWANCE, _EVALUATIONS = 3e6, 5000
_WORTH_COMPILING = 10_000  # samples of the run times those of the horizon
_AT_REST = 1e-7  # of a scale
_LOOSENINGS = (30.0, 1000.0)
_LOOKS, _FEWEST_LOOKS = 60, 8  # how often in a run held inputs are tried, and how often once that has been in vain
_LIMITS_FIRST = 100  # what an excess over a limit counts, beside an error


@dataclass(frozen=True)
class Steering:
    """Linear predictive control, linearized anew at each sample's true state."""

    horizon: int
    move_weight: float = _EAGER
    loosening: float = 1.0  # a factor on the scales of the outputs that are only to stay where they are
    look_ahead: int = 0  # samples over which held inputs are tried on the nonlinear model, and may overrule it

    def path(self, nominal: "NominalTrajectory", steps: int) -> Path:
        policy, work = self._policy(nominal)
        return nominal.simulate(policy, steps, _PURPOSE, work)

    def longest_path(self, nominal: "NominalTrajectory", steps: int) -> Path:
        """With a budget of its own, which grows with the run, since all of the run has to be prepared for."""
        problem, (policy, work) = nominal.problem, self._policy(nominal)
        integration = _EVALUATIONS * operations(problem.reactor.equations.rhs)
        budget = Budget(more=steps * (SAMPLE_WORK + work + _ALLOWANCE + integration))
        path = as_far_as(budget, lambda each: nominal.simulate(each, steps, _PURPOSE, work), policy)
        if len(path.values) == 1 and not path.error:  # not even one sample could be had
            return path
        return replace(path, error=path.error_in(problem, nominal.scale(problem.outputs)))

    def _policy(self, nominal: "NominalTrajectory") -> tuple[Policy, float]:
        """With its work in one sample."""
        problem = nominal.problem
        if not (problem.outputs and problem.inputs):
            return lambda *_: None, 0.0
        scale = nominal.scale(problem.outputs) * np.where(_holding(nominal), self.loosening, 1.0)
        weights = dict(zip(problem.outputs, scale**-2, strict=True))
        move_weights = dict(zip(problem.inputs, self.move_weight * nominal.scale(problem.inputs) ** -2, strict=True))
        objective = nominal.objective(self.horizon, min(self.horizon, 20), weights, move_weights, {})
        with compiling_together():
            solver = LinearMpc(objective, compile=_compiles(problem, self.horizon))
        rows = problem.rows(problem.outputs + problem.limited)
        ahead = np.arange(1, self.horizon + 1) * problem.sample_time

        def steer(time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray | None:
            model = nominal.linearize(time, values[: len(problem.states)], u, nominal.state_size).rows(rows)
            if problem.limits_ahead:
                solver.solver.set_objective(previewed(solver.solver.objective, problem.limits_ahead, time, time))
            return solver.first_move(model, model.drift, model.values, u, problem.setpoints(time + ahead))

        policy = steer if problem.limits_ahead else _Resting(steer, nominal, ahead)
        work = solver.solver.iteration_work + nominal.linearize.work
        return _Overruled(policy, nominal, self.look_ahead) if self.look_ahead else policy, work

    def detours(self, nominal: "NominalTrajectory", path: Path) -> np.ndarray:
        """For each output, how far it had to leave its setpoint so that the others could reach theirs."""
        return _excursions(nominal, path) * _holding(nominal) * (self.loosening > 1)


def start_compiling(problem: Problem, horizon: int) -> None:
    """What steering will need, so that it is compiled while the plant's integrator is."""
    if problem.outputs and problem.inputs and _compiles(problem, horizon) and len(problem.states) <= LARGE:
        lifted = len(problem.jumping)
        nx, nl = len(problem.states) + lifted, len(problem.limited) + lifted
        library_for((nx, len(problem.inputs), len(problem.outputs), nl))


def _compiles(problem: Problem, horizon: int) -> bool:
    return problem.steps * horizon >= _WORTH_COMPILING and has_compiler()


def best_steering(nominal: "NominalTrajectory", horizons: list[int]) -> tuple[Steering, Path]:
    problem = nominal.problem
    search = _SteeringSearch(nominal, Steering(horizons[0]), steps := min(problem.steps, _TRIAL_STEPS))
    if problem.inputs:
        with Budget():
            search.improve(horizons)
    return search.best, search.path if steps == problem.steps else search.best.longest_path(nominal, problem.steps)


class _SteeringSearch:
    def __init__(self, nominal: "NominalTrajectory", first: Steering, steps: int) -> None:
        self._nominal, self._steps = nominal, steps
        self.best, self.path = first, first.longest_path(nominal, steps)

    def improve(self, horizons: list[int]) -> None:
        """It is calmed if it goes badly wrong, and looks further ahead while that helps. Then come two last resorts."""
        if self.path.error > _GOES_WRONG:
            self._attempt(_BETTER, move_weight=_CALM)
        last = self.path
        for horizon in horizons[1:]:
            if self.path.error < _FOLLOWS_WELL:
                break
            before, last = last, self._attempt(_BETTER, horizon=horizon)
            if last.error > 0.99 * before.error and self.path.error < _GOES_WRONG:
                break
        # One output may have to leave its setpoint for a while, as a heading does, if another is to reach its own.
        if self.path.error > _GOES_WRONG and 0 < _holding(self._nominal).sum() < len(self._nominal.problem.outputs):
            for loosening, horizon in itertools.product(_LOOSENINGS, horizons[:2]):
                self._attempt(_FAR_BETTER, horizon=horizon, loosening=loosening)
        if _GOES_WRONG < self.path.error < np.inf and self.best.loosening == 1:
            for look_ahead in dict.fromkeys(horizons[-1:] + horizons[1:2]):
                self._attempt(_FAR_BETTER, look_ahead=look_ahead)

    def _attempt(self, gain: float, **changes: Any) -> Path:
        nominal, problem, steering = self._nominal, self._nominal.problem, replace(self.best, **changes)
        tried = steering.path(nominal, self._steps)
        detours = np.maximum(steering.detours(nominal, tried), self.best.detours(nominal, self.path))
        scale = np.maximum(nominal.scale(problem.outputs), detours)
        if tried.error_in(problem, scale) < gain * self.path.error_in(problem, scale):
            self.best, self.path = steering, tried
        return tried


def _holding(nominal: "NominalTrajectory") -> np.ndarray:
    """For each output, whether its setpoints ask for less than its scale."""
    problem = nominal.problem
    targets = np.vstack([problem.setpoints(problem.times), nominal.values[0, problem.rows(problem.outputs)]])
    return np.ptp(targets, axis=0) < 0.99 * nominal.scale(problem.outputs)


def _excursions(nominal: "NominalTrajectory", path: Path) -> np.ndarray:
    outputs = path.values[:, nominal.problem.rows(nominal.problem.outputs)]
    return np.ptp(outputs, axis=0) if path.error < np.inf else np.zeros(outputs.shape[1])


class _Resting:
    """A plant that runs for days is at rest for most of them, and the same question need not be solved again."""

    def __init__(self, steer: Policy, nominal: "NominalTrajectory", ahead: np.ndarray) -> None:
        self._steer, self._problem, self._ahead = steer, nominal.problem, ahead
        self._unseen = _AT_REST * nominal.scale(nominal.problem.states + nominal.problem.inputs)
        self._last: tuple[np.ndarray, bytes, np.ndarray | None] | None = None

    def __call__(self, time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        problem, point = self._problem, values[: len(self._unseen)]
        if time <= _TRIAL_STEPS * problem.sample_time:
            return self._steer(time, values, u)
        task = problem.setpoints(time + self._ahead).tobytes() + problem.reactor.schedule(time).tobytes()
        if not (self._last and task == self._last[1] and (abs(point - self._last[0]) < self._unseen).all()):
            self._last = point, task, self._steer(time, values, u)
        return self._last[2]


class _Overruled:
    """Past a hump, or on the lower of two peaks, the slope leads the wrong way and some held input does far better."""

    def __init__(self, steer: Policy, nominal: "NominalTrajectory", length: int) -> None:
        self._steer, self._nominal, self._test = (
            steer,
            nominal,
            LongStepTest(nominal.problem, length, nominal.state_size),
        )
        self._interval = max(nominal.problem.steps // _LOOKS, 1) * nominal.problem.sample_time
        self._due, self._wait = 0.0, 1.0  # the second in intervals
        self._level: np.ndarray | None = None

    def __call__(self, time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        wanted, problem = self._steer(time, values, u), self._nominal.problem
        if time >= self._due:
            x, self._level = values[: len(problem.states)], None
            own = self._error(time, x, u if wanted is None else wanted)
            if own > _GOES_WRONG:
                levels = step_levels(problem, u, (0.25, 0.5, 0.75, 1.0))
                errors = [self._error(time, x, level) for level in levels]
                self._level = levels[np.argmin(errors)] if min(errors) < own / 2 else None
            in_vain = own > _GOES_WRONG and self._level is None
            self._wait = min(2 * self._wait, _LOOKS / _FEWEST_LOOKS) if in_vain else 1.0
            self._due = time + 0.999 * self._wait * self._interval
        return wanted if self._level is None else self._level

    def _error(self, time: float, x: np.ndarray, u: np.ndarray) -> float:
        """The mean, in scales. An output counts only until it passes its setpoint, where feedback would hold it."""
        nominal, problem, rows = self._nominal, self._nominal.problem, self._test(time, x, u)
        errors = (rows[:, problem.rows(problem.outputs)] - problem.setpoints(time)) / nominal.scale(problem.outputs)
        errors[np.maximum.accumulate(errors * errors[0] < 0, axis=0)] = 0
        times = time + self._test.samples * problem.sample_time
        excess = problem.bounds(problem.limited, times).excess(rows[:, problem.rows(problem.limited)])
        costs = abs(errors).sum(1) + _LIMITS_FIRST * (excess / nominal.scale(problem.limited)).sum(1) * errors.any(1)
        return float(np.nan_to_num(np.average(costs, weights=self._test.spans), nan=np.inf))
