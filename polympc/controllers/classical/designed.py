"""Laws that are designed loop by loop on one linear model, and the search for what their settings leave open."""

import contextlib
import itertools
from abc import abstractmethod
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from polympc.controllers.classical.linear_law import Block, LinearLaw, unconstrained
from polympc.controllers.classical.loops import LoopModel, LoopSettings, Pairing
from polympc.controllers.runtime.design import MakeLaw
from polympc.controllers.runtime.law import Readings
from polympc.controllers.settings import CannotServe
from polympc.controllers.tuning.criterion import TuningCriterion
from polympc.numerics.budget import affordable
from polympc.numerics.linear import dynamics_of
from polympc.problem import fields
from polympc.problem.nominal import OPERATING_POINTS, NominalTrajectory

Values = dict[str, Any]  # one loop's settings


def grid(**axes: Any) -> list[Values]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def times_in(loop: LoopModel, *samples: float) -> list[float]:
    return [fields.rounded(n * loop.sample_time) for n in samples]


def best_block(
    nominal: NominalTrajectory, criterion: TuningCriterion, blocks: list[Block], loops: int = 1
) -> tuple[int, float]:
    """Its place and its score. Such a choice is made for each of the `loops` at each operating point."""
    among = len(blocks) * loops * OPERATING_POINTS
    models, places = criterion.shortlist(nominal.models, range(len(blocks)), len(blocks[0].A), among)
    batches = [unconstrained([blocks[i] for i in places[first : first + 64]]) for first in range(0, len(places), 64)]
    found = np.concatenate([criterion.total_score(models, batch) for batch in batches]) / len(models)
    return places[found.argmin()], float(found.min())


class LinearizedSettings(LoopSettings):
    """A law on one linear model: it is designed at each operating point, and simulations choose among the designs."""

    linearize_at: fields.Time = None
    """When, along the setpoints, the model is linearized."""

    def design_times(self, nominal: NominalTrajectory) -> list[float]:
        """Where the model is the same as at an earlier time, as a linear plant's always is, that time is repeated."""
        if self.linearize_at is not None:
            return [self.linearize_at]
        rows, first = self.read_rows(nominal) + nominal.problem.rows(nominal.problem.outputs), dict[bytes, int]()
        samples = [
            first.setdefault(dynamics_of(nominal.model_at(k), rows), k) for k in nominal.samples(OPERATING_POINTS)
        ]
        return [float(f"{k * nominal.problem.sample_time:.10g}") for k in samples]

    def best_of(self, nominal: NominalTrajectory, designs: list[tuple[Self, float]]) -> Self:
        """From the designs, each with its score."""
        if len(designs) == 1:
            return designs[0][0]
        distinct = list({id(pair): pair for pair in designs}.values())
        late = self.dead_time(nominal)
        tried = affordable(lambda pair: pair[0].simulated(nominal, late).standing(np.exp(pair[1])), distinct)
        if not all(diverged for diverged, _, _ in tried):
            return distinct[tried.index(min(tried))][0]
        if untried := distinct[len(tried) :]:
            return min(untried, key=lambda pair: pair[1])[0]
        raise CannotServe("no design held the nominal model in simulation")


class DesignedSettings(LinearizedSettings):
    @abstractmethod
    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        """Settings to choose from. Those that are `given` replace theirs."""

    @abstractmethod
    def block(self, loop: LoopModel, values: Values) -> Block:
        """May raise CannotServe."""

    def law(self, nominal: NominalTrajectory, read: Readings) -> MakeLaw:
        return partial(LinearLaw, self.whole(nominal, self.loops(nominal)), read)

    def loops(self, nominal: NominalTrajectory) -> list[tuple[LoopModel, Values]]:
        models = self._models(nominal, self.pairs(nominal.problem), self.linearize_at or 0.0)
        return [(loop, self.of_loop(loop.name)) for loop in models]

    def whole(self, nominal: NominalTrajectory, loops: list[tuple[LoopModel, Values]]) -> Block:
        return _together(nominal, {loop: self.block(loop, values) for loop, values in loops})

    def completed(self, nominal: NominalTrajectory) -> Self:
        """The best by the criterion for each pairing and operating point; simulations choose among those."""
        best = self.best_of(nominal, self._designs(nominal, selfish=False))
        late = self.dead_time(nominal)
        if len(best.pairing) > 1 and any(affordable(lambda each: each.simulated(nominal, late).neglected, [best])):
            designs = [best, *(design for design, _ in self._designs(nominal, selfish=True))]
            best = self.best_of(nominal, [(design, 0.0) for design in designs])  # selfish scores do not compare
        return best.but(estimator=self.soft_sensor(nominal))

    def _designs(self, nominal: NominalTrajectory, *, selfish: bool) -> list[tuple[Self, float]]:
        """A `selfish` loop is tuned on its own output's errors, whatever it does to the others."""

        @cache
        def tuned(start: tuple[Pairing, float]) -> tuple[Self, float] | CannotServe:
            try:
                return self._tuned(nominal, *start, selfish)
            except CannotServe as refusal:
                return refusal
            except np.linalg.LinAlgError:
                return CannotServe("a loop's model is too ill-conditioned to design on")

        starts = list(itertools.product(self.pairings(nominal), self.design_times(nominal)))
        for place, start in enumerate(starts):
            if not isinstance(found := tuned(start), CannotServe):  # beyond the first design, the budget counts
                return [found, *(each for each in affordable(tuned, starts[place + 1 :]) if isinstance(each, tuple))]
            refusal = found
        raise refusal

    def _tuned(self, nominal: NominalTrajectory, pairing: Pairing, time: float, selfish: bool) -> tuple[Self, float]:
        criterion, score, loops = self.criterion(nominal), np.inf, self._models(nominal, pairing, time)
        trials = {loop: self._trials(loop) for loop in loops}
        chosen: dict[LoopModel, tuple[Values, Block]] = {}
        # Each loop is tuned with those before it closed, and the first again with all closed.
        for loop in loops + loops[:1] * (len(loops) > 1):
            chosen.pop(loop, None)
            criterion = replace(criterion, only=loop.output if selfish else None)
            closed = {other: block for other, (_, block) in chosen.items()}
            blocks = [_together(nominal, closed | {loop: block}) for _, block in trials[loop]]
            best, score = best_block(nominal, criterion, blocks, len(loops))
            chosen[loop] = trials[loop][best]
        named = {loop.name: values for loop, (values, _) in chosen.items()}
        mappings = {
            key: {name: v[key] for name, v in named.items() if key in v} for each in named.values() for key in each
        }
        return self.but(linearize_at=time, **mappings), score

    def _trials(self, loop: LoopModel) -> list[tuple[Values, Block]]:
        given, trials = self.of_loop(loop.name) | {"pairing": loop.nominal.problem.inputs[loop.input]}, []
        for values in {repr(v): v for v in (option | given for option in self.options(loop, given))}.values():
            with contextlib.suppress(np.linalg.LinAlgError):
                trials.append((values, self.block(loop, values)))
        if not trials:
            raise CannotServe(f"the model of {loop.name} has a pole and a zero in common that may not be cancelled")
        return trials

    def _models(self, nominal: NominalTrajectory, pairing: Pairing, time: float) -> list[LoopModel]:
        rows = self.read_rows(nominal)
        return [LoopModel(nominal, y, u, rows[y], round(time / nominal.problem.sample_time)) for y, u in pairing]


def _together(nominal: NominalTrajectory, blocks: dict[LoopModel, Block]) -> Block:
    loops = [((loop.output, loop.input), block) for loop, block in blocks.items()]
    return Block.side_by_side(loops, len(nominal.problem.outputs), len(nominal.problem.inputs))
