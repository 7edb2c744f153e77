"""Laws that are designed loop by loop on one linear model, and the search for what their settings leave open."""

import contextlib
import itertools
from abc import abstractmethod
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from polympc.controllers.law import CannotServe, Law
from polympc.controllers.linear_law import Block, LinearLaw, unconstrained
from polympc.controllers.loops import LoopModel, LoopSettings, Pairing, Read
from polympc.numerics.robustness import Yardstick, dynamics_of
from polympc.problem import fields
from polympc.problem.survey import OPERATING_POINTS, Survey

Values = dict[str, Any]  # one loop's settings


def grid(**axes: Any) -> list[Values]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def times_in(loop: LoopModel, *samples: float) -> list[float]:
    return [fields.rounded(n * loop.sample_time) for n in samples]


def scores(survey: Survey, yardstick: Yardstick, blocks: list[Block]) -> np.ndarray:
    batches = [unconstrained(blocks[i : i + 64]) for i in range(0, len(blocks), 64)]
    return np.concatenate([yardstick.total_score(survey.models, batch) for batch in batches]) / len(survey.models)


class LinearizedSettings(LoopSettings):
    """A law on one linear model: a design is made at each operating point, and rehearsals choose among them."""

    linearize_at: fields.Time = None
    """When, along the setpoints, the model is linearized."""

    def design_times(self, survey: Survey) -> list[float]:
        """Where the model is the same as at an earlier time, as a linear plant's always is, that time is repeated."""
        if self.linearize_at is not None:
            return [self.linearize_at]
        rows, first = self.read_rows(survey) + survey.problem.rows(survey.problem.outputs), dict[bytes, int]()
        samples = [first.setdefault(dynamics_of(survey.model_at(k), rows), k) for k in survey.samples(OPERATING_POINTS)]
        return [float(f"{k * survey.problem.sample_time:.10g}") for k in samples]

    def best_of(self, survey: Survey, designs: list[tuple[Self, float]]) -> Self:
        """From the designs, each with its score."""
        if len(designs) == 1:
            return designs[0][0]
        distinct = list({id(pair): pair for pair in designs}.values())
        tried = [design.rehearsed(survey, self.dead_time(survey)).standing(np.exp(score)) for design, score in distinct]
        if all(diverged for diverged, _, _ in tried):
            raise CannotServe("no design held the nominal model in rehearsal")
        return distinct[tried.index(min(tried))][0]


class DesignedSettings(LinearizedSettings):
    @abstractmethod
    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        """Settings to choose from. Those that are `given` replace theirs."""

    @abstractmethod
    def block(self, loop: LoopModel, values: Values) -> Block:
        """May raise CannotServe."""

    def law(self, survey: Survey, read: Read) -> Law:
        return LinearLaw(self.whole(survey, self.loops(survey)), survey.problem, read)

    def loops(self, survey: Survey) -> list[tuple[LoopModel, Values]]:
        models = self._models(survey, self.pairs(survey.problem), self.linearize_at or 0.0)
        return [(loop, self.of_loop(loop.name)) for loop in models]

    def whole(self, survey: Survey, loops: list[tuple[LoopModel, Values]]) -> Block:
        return _together(survey, {loop: self.block(loop, values) for loop, values in loops})

    def completed(self, survey: Survey) -> Self:
        """The best on the yardstick for each pairing and operating point; rehearsals choose among those."""
        best = self.best_of(survey, self._designs(survey, selfish=False))
        if len(best.pairing) > 1 and best.rehearsed(survey, self.dead_time(survey)).neglected:
            designs = [best, *(design for design, _ in self._designs(survey, selfish=True))]
            best = self.best_of(survey, [(design, 0.0) for design in designs])  # selfish scores do not compare
        return best.but(estimator=self.soft_sensor(survey))

    def _designs(self, survey: Survey, *, selfish: bool) -> list[tuple[Self, float]]:
        """A `selfish` loop is tuned on its own output's errors, whatever it does to the others."""
        designs, refusal = [], CannotServe("no design was possible")
        designed = cache(lambda pairing, time: self._designed(survey, pairing, time, selfish))
        for pairing, time in itertools.product(self.pairings(survey), self.design_times(survey)):
            try:
                designs.append(designed(pairing, time))
            except CannotServe as reason:
                refusal = reason
        if not designs:
            raise refusal
        return designs

    def _designed(self, survey: Survey, pairing: Pairing, time: float, selfish: bool) -> tuple[Self, float]:
        yardstick, score, loops = self.yardstick(survey), np.inf, self._models(survey, pairing, time)
        trials = {loop: self._trials(loop) for loop in loops}
        chosen: dict[LoopModel, tuple[Values, Block]] = {}
        # Each loop is tuned with those before it closed, and the first again with all closed.
        for loop in loops + loops[:1] * (len(loops) > 1):
            chosen.pop(loop, None)
            yardstick = replace(yardstick, only=loop.output if selfish else None)
            closed = {other: block for other, (_, block) in chosen.items()}
            found = scores(survey, yardstick, [_together(survey, closed | {loop: block}) for _, block in trials[loop]])
            chosen[loop], score = trials[loop][int(found.argmin())], float(found.min())
        named = {loop.name: values for loop, (values, _) in chosen.items()}
        mappings = {
            key: {name: v[key] for name, v in named.items() if key in v} for each in named.values() for key in each
        }
        return self.but(linearize_at=time, **mappings), score

    def _trials(self, loop: LoopModel) -> list[tuple[Values, Block]]:
        given, trials = self.of_loop(loop.name) | {"pairing": loop.survey.problem.inputs[loop.input]}, []
        for values in {repr(v): v for v in (option | given for option in self.options(loop, given))}.values():
            with contextlib.suppress(np.linalg.LinAlgError):
                trials.append((values, self.block(loop, values)))
        if not trials:
            raise CannotServe(f"the model of {loop.name} has a pole and a zero in common that may not be cancelled")
        return trials

    def _models(self, survey: Survey, pairing: Pairing, time: float) -> list[LoopModel]:
        rows = self.read_rows(survey)
        return [LoopModel(survey, y, u, rows[y], round(time / survey.problem.sample_time)) for y, u in pairing]


def _together(survey: Survey, blocks: dict[LoopModel, Block]) -> Block:
    loops = [((loop.output, loop.input), block) for loop, block in blocks.items()]
    return Block.side_by_side(loops, len(survey.problem.outputs), len(survey.problem.inputs))
