"""What the single-loop laws share: which input serves which output, and each loop's transfer function."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np

from polympc.config.document import Entry
from polympc.controllers.runtime.design import Design, MakeLaw
from polympc.controllers.runtime.law import Readings
from polympc.controllers.settings import CannotServe, LawSettings
from polympc.controllers.tuning.criterion import TuningCriterion
from polympc.controllers.tuning.simulation import NominalSimulation
from polympc.numerics.linear import Linear
from polympc.numerics.transfer import Transfer
from polympc.problem import fields
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.problem.scales import samples_within
from polympc.problem.step_tests import WINDOW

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

    def read_rows(self, nominal: NominalTrajectory) -> list[int]:
        """What the law really reads for each variable that it needs: a sensor, perhaps lagging, or an estimate."""
        problem, names = nominal.problem, self.needs(nominal.problem)
        if self.soft_sensor(nominal).type != "none":
            return problem.rows(names)
        return [problem.sensor_rows[problem.reader_of(name) or 0] for name in names]

    @abstractmethod
    def law(self, nominal: NominalTrajectory, read: Readings) -> MakeLaw:
        """From completed settings. `read` gives the values of `read_rows`."""

    def designed(self, nominal: NominalTrajectory) -> Design:
        problem, names = nominal.problem, self.needs(nominal.problem)
        sensors = np.array([problem.reader_of(name) or 0 for name in names])
        rows, none = np.array(problem.rows(names)), np.zeros(len(names), bool)
        read = Readings(sensors, rows, none) if self.estimates else Readings(sensors)
        return self._design(nominal, self.law(nominal, read), notes=tuple(self.notes(nominal)))

    def notes(self, nominal: NominalTrajectory) -> Iterator[str]:
        problem = nominal.problem
        yield from (f"No input is left to control {name}." for name in problem.outputs if name not in self.pairing)
        yield from (
            f"{name} stays at its initial value." for name in problem.inputs if name not in self.pairing.values()
        )

    def dead_time(self, nominal: NominalTrajectory) -> int:
        """In samples, that the model lacks and the law is told of."""
        return 0

    def criterion(self, nominal: NominalTrajectory) -> TuningCriterion:
        rows = self.read_rows(nominal)
        return replace(
            TuningCriterion.of(nominal, rows, nominal.assumed_noise(rows)), dead_time=self.dead_time(nominal)
        )

    def simulated(self, nominal: NominalTrajectory, dead_time: int = 0) -> NominalSimulation:
        rows = self.read_rows(nominal)
        return NominalSimulation.of(nominal, self.law(nominal, Readings(np.array(rows))), dead_time)

    def of_loop(self, output: str) -> dict[str, Any]:
        """The settings that are given for one output."""
        return {key: value[output] for key, value in self if isinstance(value, dict) and output in value}

    def pairs(self, problem: Problem) -> Pairing:
        return tuple(sorted((problem.outputs.index(y), problem.inputs.index(u)) for y, u in self.pairing.items()))

    def pairings(self, nominal: NominalTrajectory) -> list[Pairing]:
        """All pairings where they are few; otherwise those that the relative gains favour, at three time scales."""
        from scipy.optimize import linear_sum_assignment  # only here, as it is slow to load

        fixed = list(self.pairs(nominal.problem))
        outputs = [i for i in range(len(nominal.problem.outputs)) if i not in dict(fixed)]
        inputs = [i for i in range(len(nominal.problem.inputs)) if i not in dict(fixed).values()]
        found: list[list[tuple[int, int]]] = []
        for samples in (WINDOW, 5, 200):
            gains = [step_gains(nominal, model, samples) for model in nominal.models]
            relative = np.median([gain * np.linalg.pinv(gain).T for gain in gains], axis=0)[np.ix_(outputs, inputs)]
            rows, columns = linear_sum_assignment(abs(np.log(np.maximum(relative, 1e-6))))
            found.append([(outputs[row], inputs[column]) for row, column in zip(rows, columns, strict=True)])
        if len(outputs) <= len(inputs) and math.perm(len(inputs), len(outputs)) <= 3:
            found += [list(zip(outputs, order, strict=True)) for order in itertools.permutations(inputs, len(outputs))]
        return list(dict.fromkeys(tuple(sorted(fixed + pairs)) for pairs in found))


def step_gains(
    nominal: NominalTrajectory, model: Linear, samples: int, names: Sequence[str] | None = None
) -> np.ndarray:
    """Scaled responses, by output and input, some samples after a step."""
    problem, names = nominal.problem, names or nominal.problem.outputs
    response = model.rows(problem.rows(names)).step_response(samples_within(model, 100, samples))[-1]
    return response * nominal.scale(problem.inputs) / nominal.scale(names)[:, None]


@dataclass(frozen=True)
class LoopModel:
    """One loop of the nominal model, linearized at a sample of the nominal trajectory."""

    nominal: NominalTrajectory
    output: int
    input: int
    row: int  # of what is read
    sample: int

    @property
    def name(self) -> str:
        return self.nominal.problem.outputs[self.output]

    @property
    def sample_time(self) -> float:
        return self.nominal.problem.sample_time

    @property
    def duration(self) -> float:
        return self.nominal.problem.steps * self.sample_time

    @property
    def scales(self) -> tuple[float, float]:
        y, u = self.nominal.scale([self.name, self.nominal.problem.inputs[self.input]])
        return float(y), float(u)

    @property
    def transfer(self) -> Transfer:
        """Reduced to the modes that matter in this run."""
        return _transfer(self)


@lru_cache(maxsize=256)  # every trial and every run of a study builds its law from the same ones
def _transfer(loop: LoopModel) -> Transfer:
    nominal, problem, (y, u) = loop.nominal, loop.nominal.problem, loop.scales
    scale = nominal.scale(problem.states)
    n, jacobian = len(scale), nominal.linearize.tangent(*nominal.point(loop.sample))[1]
    system = jacobian[np.ix_([*range(n), n + loop.row], [*range(n), n + loop.input])]
    system = system * np.r_[scale, u] / np.r_[scale, y][:, None]
    reduce = Transfer.of if problem.time_domain.continuous else Transfer.of_discrete
    scaled = reduce(system, loop.sample_time, loop.duration)
    if not abs(scaled(0.1j / loop.sample_time)) > 1e-10:
        raise CannotServe(f"{problem.inputs[loop.input]} has no effect on {loop.name} at the operating point")
    return replace(scaled, gain=scaled.gain * y / u)
