"""Where the experiment will take the reactor, found before any controller is tuned.

The nominal model is steered along the setpoints with full knowledge of its state. Scales, operating points,
DMC's model bank and the choice of integration scheme all come from that path.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polympc.numerics.linear import Linear
from polympc.numerics.linear_planner import LinearPlanner
from polympc.numerics.objective import Objective
from polympc.numerics.robustness import ASSUMED_NOISE, Yardstick
from polympc.problem.nominal import Linearizer, Path, Policy, rehearse
from polympc.problem.problem import Problem
from polympc.problem.scales import Scales, find_scales, samples_within

MAX_GROWTH = 1e4  # of an unstable mode over a horizon; a condensed QP loses the square of it in precision
HORIZONS = (20, 40, 80, 160)
OPERATING_POINTS = 4
SMALL_STEP = 0.3  # of an output's spread; tunings allow for one even where the setpoint has none

_EAGER, _CALM = 0.01, 3.0  # scaled move weights
_FOLLOWS_WELL, _GOES_WRONG = 0.03, 0.2  # mean errors, in spreads
_CLEARLY_BETTER = 0.9
_TRIAL_STEPS = 3000  # of a longer run, only the best steering goes all the way


@dataclass(frozen=True, eq=False)
class Survey:
    problem: Problem
    linearize: Linearizer
    values: np.ndarray  # every variable along the path, a row for each sample
    scales: Scales
    horizon: int = 1  # that steered best: input limits can call for a longer one than linear analysis shows

    @classmethod
    def of(cls, problem: Problem) -> "Survey":
        linearize, x = Linearizer(problem), problem.reactor.initial_state
        start = linearize(0.0, x, problem.first_input, np.where(x == 0, 1.0, abs(x)))
        first = cls(problem, linearize, start.values[None], find_scales(problem, [start], start.values[None]))
        best, needed = first._best_path(start)
        values = best.values
        if best.error == np.inf:  # keep what came before the runaway
            far = (abs(values - values[0]) > 10 * first.scales.spread)[:, : len(x)].any(1)
            values = values[: np.argmax(np.r_[far, True])]
        found = cls(problem, linearize, values, first.scales)
        return cls(problem, linearize, values, find_scales(problem, found.models, values), needed)

    @cached_property
    def models(self) -> list[Linear]:
        """Linear models at a few operating points, spread evenly over the path."""
        return [self.model_at(k) for k in self.samples(OPERATING_POINTS)]

    @property
    def state_size(self) -> np.ndarray:
        return self.scales.size[: len(self.problem.states)]

    def samples(self, count: int) -> list[int]:
        return np.unique(np.linspace(0, len(self.values) - 1, count).round().astype(int)).tolist()

    def point(self, sample: int) -> tuple[float, np.ndarray, np.ndarray]:
        """Time, state and input. Past the path's end, its last point."""
        nx, nu = len(self.problem.states), len(self.problem.inputs)
        row = self.values[min(max(sample, 0), len(self.values) - 1)]
        return sample * self.problem.sample_time, row[:nx], row[nx : nx + nu]

    def model_at(self, sample: int) -> Linear:
        if sample not in self._models:
            self._models[sample] = self.linearize(*self.point(sample), self.state_size)
        return self._models[sample]

    @cached_property
    def _models(self) -> dict[int, Linear]:
        return {}

    def bank_schedule(self, switch_time: float | None) -> tuple[Callable[[float], int], list[int]]:
        """Which of a bank's models is in force at a time, and the samples at which they are made."""
        dt, steps = self.problem.sample_time, self.problem.steps
        period = max(switch_time or np.inf, dt)  # with no time, there is one model
        samples = np.arange(0, steps - 0.5, min(period / dt, steps)).round().astype(int).tolist()
        return lambda time: min(max(int(time / period + 1e-9), 0), len(samples) - 1), samples

    def spread(self, names: Sequence[str]) -> np.ndarray:
        return self.scales.spread[self.problem.rows(names)]

    def assumed_noise(self, rows: list[int]) -> np.ndarray:
        return ASSUMED_NOISE * self.scales.spread[rows]

    def rehearse(self, policy: Policy, steps: int, purpose: str) -> Path:
        return rehearse(self.problem, policy, self.state_size, self.spread(self.problem.outputs), steps, purpose)

    def yardstick(self, sensors: list[int], noise: np.ndarray) -> Yardstick:
        problem = self.problem
        scales = self.spread(problem.outputs), self.spread(problem.inputs), self.scales.travel
        samples = int(np.clip(max(problem.steps // 4, 6 * self.horizon), 128, 2048))
        outputs = problem.rows(problem.outputs)
        jumps = abs(np.diff(problem.setpoints(problem.times), axis=0, prepend=self.values[:1, outputs])).max(0)
        return Yardstick(outputs, sensors, *scales, noise, np.clip(jumps / scales[0], SMALL_STEP, 1), samples)

    def objective(
        self,
        horizon: int,
        control_horizon: int,
        weights: dict[str, float],
        move_weights: dict[str, float],
        prices: dict[str, float],
    ) -> Objective:
        """Its costed variables are the outputs, then those with `prices`."""
        problem = self.problem
        return Objective(
            horizon,
            control_horizon,
            weights=np.array([weights[name] for name in problem.outputs] + [0.0] * len(prices)),
            prices=np.array([0.0] * len(problem.outputs) + list(prices.values())),
            move_weights=np.array([move_weights[name] for name in problem.inputs]),
            inputs=problem.input_bounds,
            limits=problem.bounds(problem.limited),
            costed_scale=self.spread([*problem.outputs, *prices]),
            limited_scale=self.spread(problem.limited),
            input_scale=self.spread(problem.inputs),
            state_scale=self.spread(problem.states),
        )

    def _best_path(self, start: Linear) -> tuple[Path, int]:
        """And its horizon. Steering is calmed if it goes badly wrong, and looks further ahead while that helps."""

        steps = self.problem.steps

        def attempt(horizon: int, move_weight: float, steps: int = min(steps, _TRIAL_STEPS)) -> Path:
            return self.rehearse(self._steering(horizon, move_weight), steps, "Surveying the nominal model")

        first, *longer = sorted({samples_within(start, MAX_GROWTH, horizon) for horizon in HORIZONS})
        move_weight, needed = _EAGER, first
        best = last = attempt(first, move_weight)
        if best.error > _GOES_WRONG and (calmed := attempt(first, _CALM)).error < _CLEARLY_BETTER * best.error:
            best = last = calmed
            move_weight = _CALM
        for horizon in longer:
            if best.error < _FOLLOWS_WELL:
                break
            before, last = last, attempt(horizon, move_weight)
            if last.error < _CLEARLY_BETTER * best.error:
                best, needed = last, horizon
            if last.error > 0.99 * before.error and best.error < _GOES_WRONG:
                break
        return best if steps <= _TRIAL_STEPS else attempt(needed, move_weight, steps), needed

    def _steering(self, horizon: int, move_weight: float) -> Policy:
        """Linear predictive control, linearized anew at each sample's true state."""
        problem = self.problem
        if not problem.outputs:
            return lambda *_: None
        weights = dict(zip(problem.outputs, self.spread(problem.outputs) ** -2, strict=True))
        move_weights = dict(zip(problem.inputs, move_weight * self.spread(problem.inputs) ** -2, strict=True))
        planner = LinearPlanner(self.objective(horizon, min(horizon, 20), weights, move_weights, {}))
        rows, ahead = problem.rows(problem.outputs + problem.limited), np.arange(1, horizon + 1) * problem.sample_time

        def steer(time: float, values: np.ndarray, u: np.ndarray) -> np.ndarray | None:
            model = self.linearize(time, values[: len(problem.states)], u, self.state_size).rows(rows)
            return planner.first_move(model, model.drift, model.values, u, problem.setpoints(time + ahead))

        return steer
