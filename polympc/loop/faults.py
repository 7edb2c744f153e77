"""What goes wrong with the plant's sensors, and so what each reading of a run is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from polympc.numerics.profile import ROUNDING
from polympc.problem.problem import Problem

Kind = Literal["missing", "frozen", "spike"]


@dataclass(frozen=True)
class Fault:
    sensor: int  # among the problem's `measured`
    kind: Kind
    start: float
    end: float | None  # None for one reading alone
    chance: float = 1.0  # that it strikes a reading in that time
    size: float = 0.0


def reading_plan(
    problem: Problem, noise: np.ndarray, faults: Sequence[Fault], seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample and sensor: the sample whose true value is read, and what is added to it, NaN for no reading.

    Then the samples at which a fault strikes.
    """
    samples, times = np.arange(problem.steps + 1), problem.times * (1 + ROUNDING)
    taken, errors = np.zeros(noise.shape, int), np.full(noise.shape, np.nan)
    faulty = np.zeros(len(samples), bool)
    for i, name in enumerate(problem.measured):
        instrument = problem.instrument(name)
        due = samples[instrument.delay :: instrument.every]
        source, error, frozen = due - instrument.delay, noise[due, i], np.zeros(len(due), bool)
        added = np.zeros(len(due))
        for number, fault in enumerate(fault for fault in faults if fault.sensor == i):
            struck = (times[due] >= fault.start) & (times[due] < (fault.end or np.inf))
            if fault.end is None:
                struck &= np.cumsum(struck) == 1
            struck &= np.random.default_rng([seed, 0, number, *name.encode()]).random(len(due)) < fault.chance
            faulty[due[struck]] = True
            if fault.kind == "frozen":
                frozen |= struck
            else:
                added[struck] += fault.size if fault.kind == "spike" else np.nan
        last_live = np.maximum.accumulate(np.where(frozen, 0, np.arange(len(due))))
        taken[due, i], errors[due, i] = source[last_live], error[last_live] + added
    return taken, errors, faulty
