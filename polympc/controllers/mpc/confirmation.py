"""A predictive controller's default tuning, confirmed on the nonlinear nominal model.

Linear models propose the tuning. They cannot see a hump that the horizon must span, nor what an economic cost earns
in the long run. So the tuning is simulated, and where it does badly, others are tried for the settings left open.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from polympc.controllers.mpc.linear_tuning import Settings
from polympc.controllers.mpc.settings import PredictiveSettings
from polympc.controllers.runtime.design import MakeLaw
from polympc.controllers.tuning.simulation import as_policy
from polympc.numerics.budget import Budget, spend
from polympc.problem.fields import rounded
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.simulation import Path

_STEPS = 1000  # of a nominal simulation, at most
_SMALL, _LARGE, _NO_WORSE = 0.02, 0.15, 1.3  # mean errors in scales, and a factor on the nominal trajectory's own error
# A nominal simulation has no noise and no mismatch, so it flatters an eager tuning, and a small gain does not count.
_GAIN, _PRICED_GAIN = 0.15, 0.005  # as a share of the error, and of what is earned
_BREACH = 1e-3  # the mean excess over the limits that counts, in scales
_MOST_PLANNED = 100  # inputs times moves


def simulate(nominal: NominalTrajectory, law: MakeLaw, work: float) -> Path:
    """The law is given every variable's true value. `work` is that of its ordinary step."""
    spend((steps := min(nominal.problem.steps, _STEPS)) * work)  # before anything is compiled for it
    return nominal.simulate(as_policy(law, nominal.problem), steps, "Simulating a tuning")


def budget_for(settings: PredictiveSettings) -> Budget:
    """Linear models say little of an economic cost, so its simulations get more."""
    return Budget(3 if settings.priced else 1)


def confirmed(
    given: Settings, tuned: Settings, nominal: NominalTrajectory, run: Callable[[Settings], Path]
) -> Settings:
    """`tuned` is what linear models made of the settings that were `given`, and `run` simulates a tuning."""
    free = [name for name in nominal.problem.inputs if name not in given.move_weights]
    if given.horizon and not free:
        return tuned
    search = _TuningSearch(tuned, nominal, run)
    with budget_for(tuned):
        search.improve(given, free)
    return search.best


@dataclass(frozen=True)
class _Outcome:
    cost: float  # the mean error in scales; or with prices, the mean cost in declared units
    margin: float  # by which another cost must be lower
    excess: float  # the mean excess over the limits, in scales
    late_error: float | None  # of the worst output over the last fifth, in scales; None with prices

    @classmethod
    def of(cls, nominal: NominalTrajectory, settings: PredictiveSettings, path: Path) -> "_Outcome":
        problem, prices, values = nominal.problem, settings.prices(), path.values[1:]
        if path.error == np.inf:
            return cls(np.inf, 0.0, np.inf, np.inf)
        beyond = problem.excess(problem.limited, values, first=1) / nominal.scale(problem.limited)
        excess = float((np.nan_to_num(beyond, nan=1.0) * problem.limit_weights).sum(1).mean())
        errors = values[:, problem.rows(problem.outputs)] - problem.setpoints(problem.times[1 : len(values) + 1])
        if not settings.priced:
            late = abs(errors[-len(errors) // 5 :] / nominal.scale(problem.outputs)).mean(0).max(initial=0)
            return cls(path.error, _GAIN * path.error, excess, float(late))
        costs = values[:, problem.rows(list(prices))] @ list(prices.values())
        costs += errors**2 @ [settings.weights[name] for name in problem.outputs]
        if terminal := settings.terminal_prices():  # what they have gained by the end, shared among the samples
            costs += (values[-1] - path.values[0])[problem.rows(list(terminal))] @ list(terminal.values()) / len(values)
        stake = min(np.ptp(costs) if prices and not terminal else np.inf, abs(costs.mean()))
        return cls(float(np.nan_to_num(costs.mean(), nan=np.inf)), _PRICED_GAIN * np.nan_to_num(stake), excess, None)

    def beats(self, other: "_Outcome") -> bool:
        """Keeping the limits comes first."""
        if abs(self.excess - other.excess) > _BREACH + 0.3 * min(self.excess, other.excess):
            return self.excess < other.excess
        return self.cost < other.cost - other.margin

    def is_doubtful(self, nominal: NominalTrajectory) -> bool:
        """What an economic cost could earn is never known."""
        if self.late_error is None or self.late_error > _LARGE / 2 or self.excess > _BREACH:
            return True
        return self.cost > min(max(_NO_WORSE * nominal.error, _SMALL), _LARGE)

    def is_astray(self, nominal: NominalTrajectory) -> bool:
        return self.late_error is not None and (self.late_error > _LARGE or self.cost > min(1, 3 * nominal.error))


class _TuningSearch(Generic[Settings]):
    def __init__(self, first: Settings, nominal: NominalTrajectory, run: Callable[[Settings], Path]) -> None:
        self._nominal, self._run, self.best = nominal, run, first
        # With prices and no setpoints, the nominal trajectory has held the inputs.
        self._idle = (
            None if nominal.problem.outputs else _Outcome.of(nominal, first, Path(nominal.values, nominal.error))
        )

    def improve(self, given: Settings, free: list[str]) -> None:
        """`free` are the inputs whose move weights are open."""
        nominal, priced = self._nominal, bool(self.best.priced)
        self.outcome = _Outcome.of(nominal, self.best, self._run(self.best))
        for _ in range(2):
            # A hump shows nothing of what lies beyond it until the horizon spans it.
            astray = self.outcome.is_astray(nominal)
            if not given.horizon:
                self._along(_longer(self.best, nominal, given.control_horizon), patience=1 + priced + 2 * astray)
            before = self.best
            if free:
                self._along(_reweighted(before, free, (0.1, 0.01, 0.001)), patience=1)
            if free and astray and (self.best is before or self.outcome.is_astray(nominal)):
                self._along(_reweighted(before, free, (10, 100, 1000)), patience=2)
            if self.best is before:
                break

    def _along(self, candidates: Iterable[Settings], patience: int) -> None:
        """Try them in turn, until all is well or so many in a row have not helped."""
        left = patience
        for candidate in candidates:
            if not (left and self.outcome.is_doubtful(self._nominal)):
                return
            outcome, left = _Outcome.of(self._nominal, candidate, self._run(candidate)), left - 1
            if outcome.beats(self.outcome):
                self.best, self.outcome, left = candidate, outcome, patience
            elif self._idle and self.outcome.beats(self._idle) and not self.outcome.beats(outcome):
                return  # it earns, and the change makes no difference


def _longer(settings: Settings, nominal: NominalTrajectory, control_horizon: int | None) -> Iterator[Settings]:
    assert settings.horizon and settings.control_horizon
    horizon, longest = settings.horizon, min(nominal.horizons[-1], nominal.longest_horizon)
    while horizon < min(longest, nominal.problem.steps):
        horizon = min(2 * horizon, longest)
        # An economic optimum seldom ends with a long hold.
        moves = min(horizon, _MOST_PLANNED // len(nominal.problem.inputs)) if settings.priced else 0
        yield settings.but(horizon=horizon, control_horizon=control_horizon or max(moves, settings.control_horizon))


def _reweighted(settings: Settings, inputs: list[str], factors: Iterable[float]) -> Iterator[Settings]:
    for factor in factors:
        weights = {name: rounded(factor * settings.move_weights[name]) for name in inputs}
        yield settings.but(move_weights=settings.move_weights | weights)
