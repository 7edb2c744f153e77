"""Tuning by simulation. Every controller gets the same plants, objective and number of trials."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from polympc.config.section import Section, Whole
from polympc.controllers.settings import LawSettings
from polympc.controllers.tuning.knobs import knobs, turned
from polympc.loop.harness import Harness, Trace
from polympc.loop.metrics import error_metrics
from polympc.loop.plant import Plant
from polympc.loop.settings import PlantSettings
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.progress import track

POPULATION = 8  # whatever the number of workers, so that the result does not depend on it

_FIRST_SPREAD = 0.7  # of the logarithm of each setting
_FARTHEST = math.log(1000)
_VIOLATION_PRICE = 0.1  # for the worst excess over a limit, in scales


class TuneSettings(Section):
    criterion: Literal["iae", "ise", "itae", "it2ae"] = "iae"
    """The integral of |e|, e^2, t|e| or t^2|e|."""
    budget: Annotated[Whole, Field(ge=POPULATION, le=100_000)] = 80
    """Trials for each controller; one trial is a run on every plant."""
    move_price: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.02
    """Of the mean move over the input's range, against the mean error over the output's scale."""
    plants: Annotated[list[PlantSettings], Field(max_length=100)] | None = None
    """Further plants, each written like `plant`. Default: the file's with 20 % more gain and a sample's more dead
    time, and with 20 % less gain."""


def mismatched(plant: Plant, sample_time: float) -> list[Plant]:
    return [
        replace(plant, gain=1.2 * plant.gain, delay=plant.delay + sample_time),
        replace(plant, gain=0.8 * plant.gain),
    ]


@dataclass(frozen=True)
class Score:
    objective: float  # the mean over all plants; infinite if a run failed
    error: float  # the criterion alone, on the first plant


@dataclass(frozen=True)
class Trial:
    settings: TuneSettings
    nominal: NominalTrajectory
    plants: Sequence[Plant]  # the file's own comes first
    seed: int  # of the run that the result is judged on, whose noise no trial meets

    def __call__(self, settings: LawSettings, own: NominalTrajectory) -> Score:
        errors, prices = [], []
        for i, plant in enumerate(self.plants, 1):
            harness = Harness(self.nominal, plant, self.seed + i * 2**32)
            trace = harness.run("", settings, own, completed=True)
            errors.append(
                self._error(trace, harness.nominal.problem.as_run(trace.phase_ends))
                if trace.status == "ok"
                else math.inf
            )
            prices.append(self._price(trace))
        objective, error = np.nan_to_num([np.mean(errors) + np.mean(prices), errors[0]], nan=np.inf, posinf=np.inf)
        return Score(float(objective), float(error))

    def _error(self, trace: Trace, problem: Problem) -> float:
        """The criterion as the steady error, in scales, that would give the same integral."""
        criterion = self.settings.criterion
        times = np.arange(len(trace.values)) * problem.sample_time
        errors = trace.values[:, problem.rows(problem.outputs)] - problem.setpoints(times)
        unit = error_metrics(times, np.ones(len(errors)))[criterion]
        shares = [error_metrics(times, e)[criterion] / unit for e in (errors / self.nominal.scale(problem.outputs)).T]
        return math.sqrt(sum(shares)) if criterion == "ise" else sum(shares)

    def _price(self, trace: Trace) -> float:
        problem = self.nominal.problem
        moves = abs(np.diff(trace.values[:, problem.rows(problem.inputs)], axis=0)) / self.nominal.scaling.input_ranges
        excess = [trace.excursions[name].worst for name in problem.limited] / self.nominal.scale(problem.limited)
        worst = excess @ problem.limit_weights
        return self.settings.move_price * moves.sum() / problem.steps + _VIOLATION_PRICE * worst


@dataclass(frozen=True)
class Outcome:
    settings: LawSettings
    start: Score
    best: Score
    trials: int


def optimize(
    label: str,
    start: LawSettings,
    sample_time: float,
    budget: int,
    score: Callable[[list[LawSettings]], Iterable[Score]],
) -> Outcome:
    """CMA-ES on the logarithms of the settings. The start is the first trial.

    A result must beat the start on the objective and be no worse on the file's own plant, or the start is kept.
    """
    from cmaes import CMA  # only here, as it loads much of SciPy

    count = len(knobs(start))
    size = max(count, 2)  # the optimizer needs two dimensions
    bounds = np.tile([-_FARTHEST, _FARTHEST], (size, 1))
    search = CMA(np.zeros(size), _FIRST_SPREAD, bounds, seed=0, population_size=POPULATION)
    tried: list[tuple[LawSettings, Score]] = []
    for _ in track(range(math.ceil(budget / POPULATION)), f"Tuning {label}"):
        points = [search.ask() for _ in range(min(POPULATION, budget - len(tried)))]
        batch = [turned(start, np.exp(point[:count]).tolist(), sample_time) for point in points]
        if not tried:
            points[0], batch[0] = np.zeros(size), start
        tried += zip(batch, score(batch), strict=True)
        if len(batch) == POPULATION:
            first = tried[0][1]
            ranks = [min(s.objective + 2 * max(0.0, s.error - first.error), 1e30) for _, s in tried[-POPULATION:]]
            search.tell(list(zip(points, ranks, strict=True)))
    first = tried[0][1]
    settings, best = min((pair for pair in tried if pair[1].error <= first.error), key=lambda pair: pair[1].objective)
    return Outcome(settings, first, best, len(tried))
