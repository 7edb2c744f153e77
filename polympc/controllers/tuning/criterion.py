"""The criterion behind every default tuning: how a linear feedback law does on plants that differ from its model.

    score = sum over PLANTS of weight (log IAE after setpoint steps + log IAE after load steps) / 2 + log(1 + n^2) / 2

IAE is the integral of the absolute scaled error. n is the mean square of the moves that sensor noise or a setpoint step
causes, over the most that counts as calm. The logarithms make the score independent of the plant's speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

import numpy as np

from polympc.numerics.budget import spend, spread, thinned
from polympc.numerics.doubling import summed_responses
from polympc.numerics.linear import Linear, dynamics_of, with_held_input
from polympc.problem.nominal import SMALL_STEP, NominalTrajectory

Candidate = TypeVar("Candidate")

# (gain over the model's, samples of dead time, weight in the score)
PLANTS = ((1.0, 0, 0.4), (1.3, 2, 0.4), (0.7, 0, 0.2))
CALM_MOVES = 0.1  # the share of an input's range that sensor noise may cause, rms

_CALM_STEPS = 0.015  # this share of a setpoint step may cause as much
_QUICK_ENOUGH = 4  # samples; shaving a setpoint response below this earns little
_FEWEST, _ENOUGH = 6, 60  # candidates on a shortlist, and in a whole search before operating points are left out


@dataclass(frozen=True)
class Feedback:
    """A batch of laws c+ = A c + B s, u = C c + D s, where s holds the sensors and then the setpoints."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


@dataclass(frozen=True)
class TuningCriterion:
    outputs: list[int]  # rows of the model
    sensors: list[int]
    output_scale: np.ndarray
    input_scale: np.ndarray
    input_ranges: np.ndarray
    noise: np.ndarray
    jumps: np.ndarray  # the largest step of each setpoint, in output scales
    samples: int
    dead_time: int = 0  # samples that the law is told of, on top of those of PLANTS
    only: int | None = None  # the one output whose steps and errors count, if not all do

    @classmethod
    def of(cls, nominal: NominalTrajectory, sensors: list[int], noise: np.ndarray) -> "TuningCriterion":
        problem = nominal.problem
        scales = nominal.scale(problem.outputs), nominal.scale(problem.inputs), nominal.scaling.input_ranges
        samples = int(np.clip(max(problem.steps // 4, 6 * nominal.horizon), 128, 2048))
        outputs = problem.rows(problem.outputs)
        jumps = abs(np.diff(problem.setpoints(problem.times), axis=0, prepend=nominal.values[:1, outputs])).max(0)
        return cls(outputs, sensors, *scales, noise, np.clip(jumps / scales[0], SMALL_STEP, 1), samples)

    def score(self, model: Linear, laws: Feedback) -> np.ndarray:
        """The mean log IAE after setpoint and load steps, plus a penalty on nervous moves. Lower is better."""
        ny, nu = len(self.outputs), len(self.input_ranges)
        total = np.zeros(len(laws.A))
        spend(len(laws.A) * self.work(model, laws.A.shape[1]))
        with np.errstate(all="ignore"):
            for gain, delay, weight in PLANTS:
                nominal = (gain, delay) == (1, 0)
                errors, moves = self._responses(model, laws, gain, delay, with_moves=nominal)
                for iae in (errors[:, :ny].sum(1) + _QUICK_ENOUGH * ny, errors[:, ny : ny + nu].sum(1) + 1e-3):
                    # The cap keeps a plant that no law can hold from deciding the choice.
                    total += weight / 2 * np.log(np.fmin(iae, 1e3 * self.samples))
                if nominal:
                    total += np.log1p(self._nervousness(moves) ** 2) / 2
        return total

    def total_score(self, models: Sequence[Linear], laws: Feedback) -> np.ndarray:
        """The sum over the models. Those of a linear plant are all the same, and are scored once."""
        keys = [dynamics_of(model, self.outputs + self.sensors) for model in models]
        scores = {key: self.score(model, laws) for key, model in dict(zip(keys, models, strict=True)).items()}
        return np.sum([scores[key] for key in keys], axis=0)

    def work(self, model: Linear, law_states: int) -> float:
        """Of scoring one law on one model: for each plant, a squaring and a block of rows for each doubling of time."""
        (nx, nu), ny = model.B.shape, len(self.outputs)
        size = nx + law_states + ny + (4 + self.dead_time) * nu
        return len(PLANTS) * np.log2(self.samples) * size**2 * (size + 16 * ny) / 12

    def shortlist(
        self, models: list[Linear], candidates: Sequence[Candidate], law_states: int, among: int
    ) -> tuple[list[Linear], list[Candidate]]:
        """Those of both that a search can afford, if it has `among` candidates in all. The first and last stay."""
        distinct = len({dynamics_of(model, self.outputs + self.sensors) for model in models})
        work = distinct * among * self.work(models[0], law_states)
        points, kept = thinned(work, (distinct, 2), (among, _ENOUGH))
        places = spread(range(len(candidates)), max(len(candidates) * kept // among, _FEWEST))
        listed = [candidates[i] for i in sorted({0, *places, len(candidates) - 1})]
        return models if points == distinct else spread(models, points), listed

    def nervousness(self, model: Linear, laws: Feedback) -> np.ndarray:
        """Above 1, noise or a setpoint step moves the inputs more than is calm."""
        with np.errstate(all="ignore"):
            return self._nervousness(self._responses(model, laws, 1.0, 0, with_moves=True)[1])

    def _nervousness(self, moves: np.ndarray) -> np.ndarray:
        ny, nu = len(self.outputs), len(self.input_ranges)
        by_noise, by_steps = moves[:, ny + nu :].sum(1), moves[:, :ny] @ (_CALM_STEPS * self.jumps) ** 2
        return np.fmin(np.maximum(by_noise, by_steps) / CALM_MOVES**2, 1e4)

    def _responses(
        self, model: Linear, laws: Feedback, gain: float, delay: int, *, with_moves: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sums of the absolute scaled errors and of the squared scaled moves, by law and cause.

        The causes are each setpoint step, each load step and each sensor's blip. Blips come only with the moves.
        """
        (A, B, C), delay = with_held_input(model), delay + self.dead_time
        (nx, nu), ny, ns = B.shape, len(self.outputs), len(self.sensors) * with_moves
        edges = list(accumulate([0, nx, laws.A.shape[1], nu * max(delay, with_moves), ny, nu, ns]))
        x, law, past, setpoint, load, blip = np.split(np.eye(edges[-1]), edges[1:-1])
        seen = np.vstack([C[self.sensors] @ x + (blip if ns else 0), setpoint])
        u = laws.C @ law + laws.D @ seen
        applied = gain * (past[-nu:] if delay else u) + load
        loop = np.zeros((len(u), edges[-1], edges[-1]))
        loop[:, :nx], loop[:, nx : edges[2]] = A @ x + B @ applied, laws.A @ law + laws.B @ seen
        loop[:, edges[3] : edges[5]] = np.vstack([setpoint, load])
        if len(past):
            loop[:, edges[2] : edges[2] + nu], loop[:, edges[2] + nu : edges[3]] = u, past[:-nu]

        watched = np.empty((len(u), ny + nu * with_moves, edges[-1]))
        watched[:, :ny] = (C[self.outputs] @ x - setpoint) / self.output_scale[:, None]
        if with_moves:
            watched[:, ny:] = (u - past[:nu]) / self.input_ranges[:, None]
        sizes = np.concatenate([self.output_scale, self.input_scale, self.noise[:ns]])
        if self.only is not None:
            others = [i for i in range(ny) if i != self.only]
            watched[:, others] = sizes[others] = 0
        absolute, squared = summed_responses(watched, loop, self.samples, steps=ny + nu, blips=ns)
        return absolute[:, :ny].sum(1) * sizes, squared[:, ny:].sum(1) * sizes**2
