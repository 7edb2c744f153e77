"""Laws that are designed loop by loop on one linear model, and the search for what their settings leave open."""

import contextlib
import itertools
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from polympc.controllers.law import CannotServe, Law
from polympc.controllers.linear_law import Block, LinearLaw, unconstrained
from polympc.controllers.loops import REHEARSED_STEPS, LoopModel, LoopSettings, Pairing
from polympc.numerics.robustness import Yardstick
from polympc.problem import fields
from polympc.problem.survey import OPERATING_POINTS, Survey

Values = dict[str, Any]  # one loop's settings


def grid(**axes: Any) -> list[Values]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def times_in(loop: LoopModel, *samples: float) -> list[float]:
    return [fields.rounded(n * loop.sample_time) for n in samples]


def scores(survey: Survey, yardstick: Yardstick, blocks: list[Block]) -> np.ndarray:
    batches = [unconstrained(blocks[i : i + 64]) for i in range(0, len(blocks), 64)]
    return np.concatenate([np.mean([yardstick.score(m, batch) for m in survey.models], axis=0) for batch in batches])


def rehearsed_error(survey: Survey, law: Law, dead_time: int = 0) -> float:
    """Of a law that reads the true variables. Errors below 1e-4 of a spread are all as good."""
    problem = survey.problem
    moves = [problem.first_input] * (dead_time + 1)

    def policy(time: float, values: np.ndarray, _: np.ndarray) -> np.ndarray:
        moves.append(problem.input_bounds.nearest(law.move(time, values, moves[-1], problem.setpoints), moves[-1]))
        return moves[-1 - dead_time]

    return survey.rehearse(policy, min(problem.steps, REHEARSED_STEPS), "Rehearsing").error + 1e-4


class DesignedSettings(LoopSettings):
    linearize_at: fields.Time = None
    """When, along the setpoints, the model is linearized."""

    @abstractmethod
    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        """Settings to choose from. Those that are `given` replace theirs."""

    @abstractmethod
    def block(self, loop: LoopModel, values: Values) -> Block:
        """May raise CannotServe."""

    def law(self, survey: Survey, read: Callable[[np.ndarray], np.ndarray]) -> Law:
        return LinearLaw(self.whole(survey, self.loops(survey)), survey.problem, read)

    def loops(self, survey: Survey) -> list[tuple[LoopModel, Values]]:
        models = self._models(survey, self.pairs(survey.problem), self.linearize_at or 0.0)
        return [(loop, self.of_loop(loop.name)) for loop in models]

    def build(self, survey: Survey) -> Law:
        readings = self.readings(survey)
        return self.finished(self.law(survey, readings), readings, survey.problem)

    def completed(self, survey: Survey) -> Self:
        """The best on the yardstick for each pairing and operating point; rehearsals choose among those."""
        designs, refusal = [], CannotServe("no design was possible")
        for pairing, time in itertools.product(self.pairings(survey), self.design_times(survey)):
            try:
                designs.append(self._designed(survey, pairing, time))
            except CannotServe as reason:
                refusal = reason
        if not designs:
            raise refusal
        return self.best_of(survey, designs).but(estimator=self.soft_sensor(survey))

    def dead_time(self) -> int:
        """In samples; the model has none, but a law may be told of some."""
        return 0

    def yardstick(self, survey: Survey) -> Yardstick:
        rows = self.read_rows(survey)
        return replace(survey.yardstick(rows, survey.assumed_noise(rows)), dead_time=self.dead_time())

    def design_times(self, survey: Survey) -> list[float]:
        if self.linearize_at is not None:
            return [self.linearize_at]
        return [float(f"{k * survey.problem.sample_time:.10g}") for k in survey.samples(OPERATING_POINTS)]

    def best_of(self, survey: Survey, designs: list[tuple[Self, float]]) -> Self:
        if len(designs) == 1:
            return designs[0][0]
        merits = [score + np.log(design.rehearsed(survey, self.dead_time())) for design, score in designs]
        if min(merits) == np.inf:
            raise CannotServe("no design held the nominal model in rehearsal")
        return designs[int(np.argmin(merits))][0]

    def rehearsed(self, survey: Survey, dead_time: int) -> float:
        rows = self.read_rows(survey)
        return rehearsed_error(survey, self.law(survey, lambda values: values[rows]), dead_time)

    def _designed(self, survey: Survey, pairing: Pairing, time: float) -> tuple[Self, float]:
        problem = survey.problem
        yardstick, score = self.yardstick(survey), np.inf
        chosen: list[tuple[LoopModel, Values]] = []
        # Each loop is tuned with those before it closed, and the first again with all closed.
        loops = self._models(survey, pairing, time)
        for loop in loops + loops[:1] * (len(loops) > 1):
            chosen = [pair for pair in chosen if pair[0] is not loop]
            given = self.of_loop(loop.name) | {"pairing": problem.inputs[loop.input]}
            options = list({repr(v): v for v in (option | given for option in self.options(loop, given))}.values())
            trials = []
            for values in options:
                with contextlib.suppress(np.linalg.LinAlgError):
                    trials.append((values, self.whole(survey, [*chosen, (loop, values)])))
            if not trials:
                raise CannotServe(f"the model of {loop.name} has a pole and a zero in common that may not be cancelled")
            found = scores(survey, yardstick, [block for _, block in trials])
            chosen.append((loop, trials[int(found.argmin())][0]))
            score = float(found.min())
        mappings = {
            key: {loop.name: values[key] for loop, values in chosen if key in values} for _, v in chosen for key in v
        }
        return self.but(linearize_at=time, **mappings), score

    def _models(self, survey: Survey, pairing: Pairing, time: float) -> list[LoopModel]:
        rows = self.read_rows(survey)
        return [LoopModel(survey, y, u, rows[y], round(time / survey.problem.sample_time)) for y, u in pairing]

    def whole(self, survey: Survey, loops: list[tuple[LoopModel, Values]]) -> Block:
        blocks = [((loop.output, loop.input), self.block(loop, values)) for loop, values in loops]
        return Block.side_by_side(blocks, len(survey.problem.outputs), len(survey.problem.inputs))
