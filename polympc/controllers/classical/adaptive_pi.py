"""A PI whose gains follow a bank of linear models along the setpoint trajectory (Abbaszadeh, 2011).

    u[k] = u[k-1] + K (e[k] - e[k-1]) + K dt / Ti e[k]

For each model G, the crossover w lies where G lags by `phase_lag`, Ti = `integral_ratio` / w, and K makes the loop's
gain `gain_factor` there.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Self

import numpy as np

from polympc.controllers.bank import BankSchedule
from polympc.controllers.classical.designed import Values, grid
from polympc.controllers.classical.linear_law import Block, polynomial_block, unconstrained
from polympc.controllers.classical.loops import LoopModel, LoopSettings, Pairing
from polympc.controllers.runtime.design import MakeLaw
from polympc.controllers.runtime.law import Decision, Law, Observation, Readings
from polympc.controllers.settings import CannotServe
from polympc.controllers.tuning.simulation import best_standing
from polympc.numerics.memory import Memory
from polympc.numerics.transfer import Transfer
from polympc.problem import fields
from polympc.problem.fields import PER_NAME, per
from polympc.problem.nominal import OPERATING_POINTS, NominalTrajectory
from polympc.problem.problem import Problem

_BANK_SIZE = 50  # by default
_FREQUENCIES = np.geomspace(1e-4, 1, 400)  # in radians a sample
_OPTIONS = grid(
    phase_lag=(95.0, 105.0, 120.0, 135.0, 150.0, 165.0),
    integral_ratio=(1.0, 2.5, 6.0),
    gain_factor=(1.0, 0.5, 0.25, 0.1),
)


class AdaptivePiSettings(LoopSettings):
    """A PI retuned by sequential linearization: its crossover lies where the model lags by a set phase."""

    tunable = ("phase_lag", "integral_ratio", "gain_factor")

    phase_lag: Annotated[dict[str, float], per("outputs", fields.positive), PER_NAME] = {}
    """In degrees, of the model and the hold at the crossover frequency."""
    integral_ratio: Annotated[dict[str, float], per("outputs", fields.positive), PER_NAME] = {}
    """The integral time, times that frequency."""
    gain_factor: Annotated[dict[str, float], per("outputs", fields.positive), PER_NAME] = {}
    """On the gain that gives that crossover. Default where `phase_lag` is given: 1."""
    switch_time: fields.Period = None
    """Time between retunings. Default: a fiftieth of the run. One as long as the run makes a fixed PI."""

    def completed(self, nominal: NominalTrajectory) -> Self:
        problem = nominal.problem
        switch_time = self.switch_time or problem.sample_time * math.ceil(problem.steps / _BANK_SIZE)
        designs = [self.but(switch_time=switch_time)._tuned(nominal, pairing) for pairing in self.pairings(nominal)]
        best = best_standing(designs, lambda design: design.simulated(nominal).standing())
        return best.but(estimator=self.soft_sensor(nominal))

    def law(self, nominal: NominalTrajectory, read: Readings) -> MakeLaw:
        problem, rows, pairs = nominal.problem, self.read_rows(nominal), self.pairs(nominal.problem)
        samples = (bank := BankSchedule.of(problem, self.switch_time)).samples
        gains = np.zeros((len(samples), 2, len(pairs)))
        for i, (y, u) in enumerate(pairs):
            values = self.of_loop(problem.outputs[y])
            plants = _plants(LoopModel(nominal, y, u, rows[y], 0), samples)
            gains[:, :, i] = [pi_gains(plant, problem.sample_time, values) for plant in plants]
        return partial(AdaptivePi, pairs, gains, bank, read)

    def _tuned(self, nominal: NominalTrajectory, pairing: Pairing) -> Self:
        """Each operating point is scored under its own PI."""
        problem, rows, design = nominal.problem, self.read_rows(nominal), self
        criterion, sizes = self.criterion(nominal), (len(problem.outputs), len(problem.inputs))
        closed: list[list] = [[] for _ in nominal.models]
        for y, u in pairing:
            name = problem.outputs[y]
            given = ({"gain_factor": 1.0} if name in self.phase_lag else {}) | self.of_loop(name)
            options = [option | given | {"pairing": problem.inputs[u]} for option in _OPTIONS]
            options = criterion.shortlist(nominal.models, options, len(pairing), len(options) * len(pairing))[1]
            plants = _plants(LoopModel(nominal, y, u, rows[y], 0), nominal.samples(OPERATING_POINTS))
            frequencies = np.geomspace(1e-4, 1, 50) / problem.sample_time
            if all(plant.phase(frequencies).max() < -math.radians(175) for plant in plants):
                raise CannotServe(f"{name} lags by 180 degrees or more at every frequency, which no PI can hold")
            trials = [
                [[*others, ((y, u), _block(plant, problem.sample_time, values))] for values in options]
                for plant, others in zip(plants, closed, strict=True)
            ]
            laws = [unconstrained([Block.side_by_side(loops, *sizes) for loops in trial]) for trial in trials]
            best = int(np.argmin(sum(map(criterion.score, nominal.models, laws))))
            closed = [trial[best] for trial in trials]
            design = design.but(**{key: getattr(design, key) | {name: value} for key, value in options[best].items()})
        return design


def _plants(loop: LoopModel, samples: Sequence[int]) -> list[Transfer]:
    """Where the input has no effect, as it may at the start, the nearest model that has some stands in."""
    found = {}
    for sample in samples:
        with contextlib.suppress(CannotServe):
            found[sample] = replace(loop, sample=sample).transfer
    found = found or {0: loop.transfer}
    return [found.get(sample) or found[min(found, key=lambda k: abs(k - sample))] for sample in samples]


def pi_gains(plant: Transfer, sample_time: float, values: Values) -> tuple[float, float]:
    """The gain, and the integral's gain per sample, for the highest frequency that lags no more than asked."""
    frequencies = _FREQUENCIES / sample_time
    margin = plant.phase(frequencies) - frequencies * sample_time / 2 + math.radians(values["phase_lag"])
    last = np.flatnonzero(margin >= min(margin.max(), 0))[-1]
    crossover = float(np.interp(0, -margin[last : last + 2], frequencies[last : last + 2]))
    ratio = values["integral_ratio"]
    gain = plant.sign * values["gain_factor"] / (float(abs(plant(1j * crossover))) * math.hypot(1, 1 / ratio))
    return gain, gain * sample_time * crossover / ratio


def _block(plant: Transfer, sample_time: float, values: Values) -> Block:
    gain, integral = pi_gains(plant, sample_time, values)
    on_error = np.array([gain + integral, -gain])
    return polynomial_block(np.array([1.0, -1.0]), on_error, on_error, np.ones(1))


@dataclass
class AdaptivePiMemory(Memory):
    error: np.ndarray  # of each loop, at its last reading


class AdaptivePi(Law):
    """In velocity form, so that no change of gains, limit or handover makes a bump or winds it up."""

    holds = True
    memory: AdaptivePiMemory

    def __init__(self, pairs: Pairing, gains: np.ndarray, bank: BankSchedule, read: Readings, _: Problem) -> None:
        self._outputs, self._inputs = np.transpose(pairs)
        self.gains, self._bank, self._read = gains, bank, read
        self.memory = AdaptivePiMemory(np.zeros(len(pairs)))

    def step(self, seen: Observation) -> Decision:
        (gain, integral), last = self.gains[self._bank.in_force(seen.time - seen.behind)], self.memory.error
        if seen.samples != 1:  # after a gap in the calls, the integral makes up for one integral time at most
            integral = integral * np.minimum(seen.samples, np.maximum(gain / integral, 1))
        error = (seen.problem.setpoints(seen.time) - self._read(seen))[self._outputs]
        wanted = seen.u.copy()
        wanted[self._inputs] += np.nan_to_num(gain * (error - last) + integral * error)
        self.memory.error = np.where(np.isnan(error), last, error)
        return Decision(wanted)
