"""The nominal trajectory: where the experiment will take the reactor, found before any controller is tuned.

The nominal model is steered along the setpoints with full knowledge of its state. Scales, operating points,
DMC's model bank and the choice of integration scheme all come from that path.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polympc.numerics.budget import affordable, spend
from polympc.numerics.linear import Linear
from polympc.problem.fields import MAX_HORIZON
from polympc.problem.linearization import Linearizer, Region
from polympc.problem.problem import Problem
from polympc.problem.scales import Scaling, find_scaling, samples_within
from polympc.problem.simulation import Path, Policy, scored_path
from polympc.problem.steering import best_steering, start_compiling
from polympc.problem.step_tests import SAMPLE_WORK, LongStepTest, from_the_start
from polympc.progress import phase
from polympc.reactors.remembering import remembered
from polympc.solver.objective import Objective

MAX_GROWTH = 1e4  # of an unstable mode over a horizon; a condensed QP loses the square of it in precision
HORIZONS = (20, 40, 80, 160)
OPERATING_POINTS = 4
ASSUMED_NOISE = 0.005  # of a sensor's scale
SMALL_STEP = 0.3  # of an output's scale; tunings allow for one even where the setpoint has none

_ROOM = 4  # times the detour that an output must make, for its scale; with less, its weight hinders the detour


@dataclass(frozen=True)
class StatePath:
    """All of the nominal trajectory that a running controller may need: a state to fall back on."""

    states: np.ndarray  # a row for each sample
    sample_time: float

    def at(self, time: float) -> np.ndarray:
        return self.states[min(max(round(time / self.sample_time), 0), len(self.states) - 1)]


@dataclass(frozen=True, eq=False)
class NominalTrajectory:
    problem: Problem
    region: Region
    values: np.ndarray  # every variable, a row for each sample; fewer if it ran away, or took too much work
    scaling: Scaling
    horizon: int = 1  # that steered best: input limits can call for a longer one than linear analysis shows
    error: float = 0.0  # of that steering: the mean, in scales; infinite if it ran away

    @classmethod
    def of(cls, problem: Problem) -> "NominalTrajectory":
        return remembered(lambda: cls._steered(problem), ("nominal", problem), shared=[problem])

    @classmethod
    @phase("Finding the nominal trajectory")
    def _steered(cls, problem: Problem) -> "NominalTrajectory":
        start_compiling(problem, HORIZONS[0])
        tests, x = from_the_start(problem), problem.reactor.initial_state
        region = Region.of(problem, tests, tests[:1])
        start = Linearizer(problem, region)(0.0, x, problem.first_input, np.where(x == 0, 1.0, abs(x)))
        first = cls(problem, region, start.values[None], find_scaling(problem, [start], start.values[None], tests))
        if lean := without_reported(problem):  # which is steered in the same way, at a fraction of the work
            guide = cls.of(lean)
            best, horizon, least = guide._replayed_on(first), guide.horizon, guide.scale(problem.outputs)
        else:
            horizons = sorted({samples_within(start, MAX_GROWTH, n) for n in first.horizons})
            steering, best = best_steering(first, horizons)
            horizon, least = steering.horizon, _ROOM * steering.detours(first, best)
        values = best.values
        if best.error == np.inf:  # keep what came before the runaway
            far = (abs(values - values[0]) > 10 * first.scaling.scales)[:, : len(x)].any(1)
            values = values[: np.argmax(np.r_[far, True])]
        found = cls(problem, Region.of(problem, tests, values), values, first.scaling)
        scaling = find_scaling(problem, found.models, values, tests, least)
        error = best.error_in(problem, scaling.scales[problem.rows(problem.outputs)])
        return cls(problem, found.region, values, scaling, horizon, error)

    def _replayed_on(self, other: "NominalTrajectory") -> Path:
        """Its inputs, on another model."""
        inputs = iter(self.values[1:, self.problem.rows(self.problem.inputs)])
        path = other.simulate(lambda *_: next(inputs), len(self.values) - 1, "Simulating the whole model")
        return path if self.error < np.inf else replace(path, error=np.inf)

    @cached_property
    def dead_samples(self) -> np.ndarray:
        """Of a discrete model, by output and input. The limited variables stand in for outputs that are lacking."""
        problem = self.problem
        rows = problem.rows(problem.outputs or problem.limited)
        if problem.time_domain.continuous:
            return np.zeros((len(rows), len(problem.inputs)), int)
        return self.model_at(0).rows(rows).dead_samples(MAX_HORIZON - HORIZONS[-1])

    @property
    def horizons(self) -> list[int]:
        """To choose from. They begin where the last input starts to act."""
        return [n + int(self.dead_samples.max(initial=0)) for n in HORIZONS]

    @cached_property
    def longest_horizon(self) -> int:
        return max(2, min(samples_within(model, MAX_GROWTH, MAX_HORIZON) for model in self.models))

    @cached_property
    def reversal(self) -> int:
        """The samples that a large step needs, at worst, to make up for first sending an output the wrong way."""
        problem = self.problem
        if len(problem.inputs) > len(problem.outputs):  # a spare input may offer another way
            return 0
        test = LongStepTest(problem, min(4 * HORIZONS[-1], self.longest_horizon, problem.steps), self.state_size)
        points = map(self.point, self.samples(OPERATING_POINTS))
        least = SMALL_STEP * self.scale(problem.outputs)
        return max(affordable(lambda at: test.reversal(at[0], at[1], at[2], least), points), default=0)

    @cached_property
    def linearize(self) -> Linearizer:
        return Linearizer(self.problem, self.region)

    @cached_property
    def states(self) -> StatePath:
        return StatePath(self.values[:, : len(self.problem.states)], self.problem.sample_time)

    @cached_property
    def models(self) -> list[Linear]:
        """Linear models at a few operating points, spread evenly over the path."""
        return [self.model_at(k) for k in self.samples(OPERATING_POINTS)]

    @property
    def input_levels(self) -> np.ndarray:
        """The least and the greatest level to try of each input: its limits, or where it has none, its range."""
        bounds, used = self.problem.input_bounds, self.values[:, self.problem.rows(self.problem.inputs)]
        free = np.array([used.min(0) - self.scaling.input_ranges / 2, used.max(0) + self.scaling.input_ranges / 2])
        return np.where(np.isfinite([bounds.low, bounds.high]), [bounds.low, bounds.high], free)

    @property
    def state_size(self) -> np.ndarray:
        return self.scaling.magnitudes[: len(self.problem.states)]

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

    @cached_property
    def recent(self) -> dict[str, Any]:
        """What was last worked out from it, by key."""
        return {}

    def scale(self, names: Sequence[str]) -> np.ndarray:
        return self.scaling.scales[self.problem.rows(names)]

    def assumed_noise(self, rows: list[int]) -> np.ndarray:
        return ASSUMED_NOISE * self.scaling.scales[rows]

    def simulate(self, policy: Policy, steps: int, purpose: str, work: float = 0.0) -> Path:
        """`work` is the policy's in an ordinary sample. It is spent first, so a run that cannot end does not begin."""
        spend(steps * (SAMPLE_WORK + work))
        with np.errstate(all="ignore"):  # a trial may blow up
            return scored_path(self.problem, policy, self.state_size, self.scale(self.problem.outputs), steps, purpose)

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
            costed_scale=self.scale([*problem.outputs, *prices]),
            limited_scale=self.scale(problem.limited),
            input_scale=self.scale(problem.inputs),
            state_scale=self.scale(problem.states),
            at_start=problem.jumping,
        )


def without_reported(problem: Problem) -> Problem | None:
    """The same problem with no state that is only reported. None if it has none, or cannot do without."""
    lean = problem.reactor.lean()
    gone = set(problem.variables) - set(lean.equations.variables)
    used = (*problem.outputs, *problem.limits, *problem.sensors, *problem.awaited)
    return replace(problem, reactor=lean) if gone and gone.isdisjoint(used) else None
