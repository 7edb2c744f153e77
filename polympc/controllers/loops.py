"""What the single-loop laws share: which input serves which output, and each loop's transfer function."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from polympc.controllers.law import CannotServe, Law, LawSettings, Readings, build_estimator
from polympc.inputs.document import Entry
from polympc.numerics.linear import Linear
from polympc.numerics.transfer import Transfer
from polympc.problem import fields
from polympc.problem.problem import Problem
from polympc.problem.scales import WINDOW, samples_within
from polympc.problem.survey import Survey

REHEARSED_STEPS = 2000

Pairing = tuple[tuple[int, int], ...]  # (output, input)


class LoopSettings(LawSettings):
    pairing: Annotated[dict[str, str], fields.per("outputs", fields.one_of("inputs")), fields.PER_NAME] = {}
    """The input that controls each output."""

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        if len(set(self.pairing.values())) < len(self.pairing):
            raise (entry / "pairing").error("two outputs share one input", "Give each loop an input of its own.")

    def sensor_for(self, name: str, problem: Problem) -> int | None:
        return problem.reader_of(name)

    def read_rows(self, survey: Survey) -> list[int]:
        """What the law really reads for each variable that it needs: a sensor, perhaps lagging, or an estimate."""
        problem, names = survey.problem, self.needs(survey.problem)
        if self.soft_sensor(survey).type != "none":
            return problem.rows(names)
        return [problem.sensor_rows[problem.reader_of(name) or 0] for name in names]

    def readings(self, survey: Survey) -> Readings:
        problem, estimator = survey.problem, build_estimator(self.estimator, survey)
        names = self.needs(problem)
        return Readings(problem, names, [None if estimator else problem.reader_of(name) for name in names], estimator)

    def finished(self, law: Law, readings: Readings, problem: Problem) -> Law:
        law.estimator = readings.estimator
        law.notes += (
            *(f"No input is left to control {name}." for name in problem.outputs if name not in self.pairing),
            *(f"{name} stays at its initial value." for name in problem.inputs if name not in self.pairing.values()),
        )
        return law

    def of_loop(self, output: str) -> dict[str, Any]:
        """The settings that are given for one output."""
        return {key: value[output] for key, value in self if isinstance(value, dict) and output in value}

    def pairs(self, problem: Problem) -> Pairing:
        return tuple(sorted((problem.outputs.index(y), problem.inputs.index(u)) for y, u in self.pairing.items()))

    def pairings(self, survey: Survey) -> list[Pairing]:
        """All pairings where they are few; otherwise those that the relative gains favour, at three time scales."""
        fixed = list(self.pairs(survey.problem))
        outputs = [i for i in range(len(survey.problem.outputs)) if i not in dict(fixed)]
        inputs = [i for i in range(len(survey.problem.inputs)) if i not in dict(fixed).values()]
        found: list[list[tuple[int, int]]] = []
        for samples in (WINDOW, 5, 200):
            gains = [step_gains(survey, model, samples) for model in survey.models]
            relative = np.median([gain * np.linalg.pinv(gain).T for gain in gains], axis=0)[np.ix_(outputs, inputs)]
            rows, columns = linear_sum_assignment(abs(np.log(np.maximum(relative, 1e-6))))
            found.append([(outputs[row], inputs[column]) for row, column in zip(rows, columns, strict=True)])
        if len(outputs) <= len(inputs) and math.perm(len(inputs), len(outputs)) <= 3:
            found += [list(zip(outputs, order, strict=True)) for order in itertools.permutations(inputs, len(outputs))]
        return list(dict.fromkeys(tuple(sorted(fixed + pairs)) for pairs in found))


def step_gains(survey: Survey, model: Linear, samples: int, names: Sequence[str] | None = None) -> np.ndarray:
    """Scaled responses, by output and input, some samples after a step."""
    problem, names = survey.problem, names or survey.problem.outputs
    response = model.rows(problem.rows(names)).step_response(samples_within(model, 100, samples))[-1]
    return response * survey.spread(problem.inputs) / survey.spread(names)[:, None]


@dataclass(frozen=True)
class LoopModel:
    """One loop of the nominal model, linearized at a sample of the survey's path."""

    survey: Survey
    output: int
    input: int
    row: int  # of what is read
    sample: int

    @property
    def name(self) -> str:
        return self.survey.problem.outputs[self.output]

    @property
    def sample_time(self) -> float:
        return self.survey.problem.sample_time

    @property
    def duration(self) -> float:
        return self.survey.problem.steps * self.sample_time

    @property
    def spreads(self) -> tuple[float, float]:
        y, u = self.survey.spread([self.name, self.survey.problem.inputs[self.input]])
        return float(y), float(u)

    @cached_property
    def transfer(self) -> Transfer:
        """Reduced to the modes that matter in this run."""
        survey, (y, u) = self.survey, self.spreads
        spread = survey.spread(survey.problem.states)
        n, jacobian = len(spread), survey.linearize.tangent(*survey.point(self.sample))[1]
        system = jacobian[np.ix_([*range(n), n + self.row], [*range(n), n + self.input])]
        system = system * np.r_[spread, u] / np.r_[spread, y][:, None]
        scaled = Transfer.of(system, self.sample_time, self.duration)
        if not abs(scaled(0.1j / self.sample_time)) > 1e-10:
            raise CannotServe(
                f"{survey.problem.inputs[self.input]} has no effect on {self.name} at the operating point"
            )
        return Transfer(scaled.zeros, scaled.poles, scaled.gain * y / u)
