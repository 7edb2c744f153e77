"""The simulated plant: the model with its true parameters, dead time, disturbances and noisy sensors."""

import operator
from collections import deque
from dataclasses import dataclass

import numpy as np

from polympc.loop.excursions import Excursions, Watch
from polympc.loop.faults import Fault, reading_plan
from polympc.loop.legs import Leg
from polympc.numerics.dead_time import whole_and_part
from polympc.numerics.flow import IntegrationError
from polympc.numerics.profile import ROUNDING, Schedule
from polympc.problem.problem import Problem
from polympc.problem.simulation import RUNAWAY, Probe
from polympc.reactors.reactor import Reactor


@dataclass(frozen=True)
class Jump:
    """At `time`, a state becomes `factor` times itself, plus `level`."""

    time: float
    state: int
    factor: float
    level: float


@dataclass(frozen=True)
class Plant:
    reactor: Reactor  # its parameters are the true ones, disturbances included
    noise: np.ndarray  # for each of the problem's `measured`
    delay: float | np.ndarray  # one for all inputs, or one for each
    jumps: tuple[Jump, ...]  # in order of time
    gain: float = 1.0
    faults: tuple[Fault, ...] = ()

    def noise_sequence(self, problem: Problem, seed: int) -> np.ndarray:
        """A row for each sample. A sensor's noise depends on the seed and its own name alone."""
        draws = [
            np.random.default_rng([seed, *name.encode()]).normal(size=problem.steps + 1) for name in problem.measured
        ]
        return np.transpose(draws) * self.noise


class Sensors:
    """The readings of one run, a row for each sample. `faulty` tells the samples that a fault strikes."""

    def __init__(self, plant: Plant, problem: Problem, seed: int) -> None:
        noise = plant.noise_sequence(problem, seed)
        taken, self._errors, self.faulty = reading_plan(problem, noise, plant.faults, seed)
        self._rows, count = np.array(problem.sensor_rows), len(problem.measured)
        self._taken = taken * count + np.arange(count)  # among all the true values
        self.readings, self._true = np.empty((2, *noise.shape))
        self._of_variables = self._true[:, : len(self._rows)]
        for i in range(len(self._rows), count):
            self._true[:, i] = plant.reactor.parameters[problem.measured[i]](problem.times)

    def read(self, sample: int, values: np.ndarray) -> None:
        self._of_variables[sample] = values[self._rows]
        self.readings[sample] = self._true.take(self._taken[sample]) + self._errors[sample]


class Simulation:
    """One run of a plant, a sample at a time."""

    def __init__(self, plant: Plant, problem: Problem, size: np.ndarray) -> None:
        self._flow, self._parameters, self._probe = problem.reactor.flow, plant.reactor.schedule, Probe(plant.reactor)
        self._names, self._dt, self._x = problem.states, problem.sample_time, plant.reactor.initial_state
        self._size = np.maximum(size, abs(self._x))
        self._runaway = (RUNAWAY * self._size).tolist()
        signals = [signal for name in problem.limited for _, signal in problem.limits[name].signals]
        self._corners = Schedule([*self._parameters.profiles, *signals])  # no leg spans one
        self._gain, self._bounds = plant.gain, problem.input_bounds
        delays = np.broadcast_to(plant.delay, len(problem.inputs)) / self._dt
        whole, part = np.reshape([whole_and_part(min(delay, problem.steps)) for delay in delays], (-1, 2)).T
        # The moves' arrivals cut a sample into stretches: where each ends, and the age of each input's move in it.
        ends = [*np.unique(part[part > 0]).tolist(), 1.0]
        self._stretches = [(end, _alike(whole.astype(int) + (part >= end))) for end in ends]
        self._sample, self._time, self._jumps = 0, 0.0, list(reversed(plant.jumps))
        self._first = self._u = problem.first_input
        self._moves = deque([self._u] * (count := int(whole.max(initial=0)) + 2), maxlen=count)  # the latest first
        self._watch = Watch(problem, self._parameters, self._size) if problem.limited else None
        self._run_until(0.0, self._u)

    def values(self) -> np.ndarray:
        """Every variable now, before the next move."""
        return self._probe(self._time, self._x, self._u)

    def excursions(self) -> dict[str, Excursions]:
        """Of each limited state and expression, in the run so far."""
        if not self._watch:
            return {}
        now = Leg(self._time, self._time, self._x, self._x, self._u)  # a state may just have jumped
        return self._watch.excursions(now)

    def judge_by(self, problem: Problem) -> None:
        """Its limits replace the earlier ones, with which they agree up to now. They change only at samples."""
        if self._watch:
            self._watch.problem = problem

    def advance(self, u: np.ndarray) -> None:
        if self._gain != 1:
            u = self._bounds.clipped(self._first + self._gain * (u - self._first))
        self._moves.appendleft(u)
        for end, ages in self._stretches:
            moves = self._moves
            self._u = moves[ages] if isinstance(ages, int) else np.array([moves[age][i] for i, age in enumerate(ages)])
            self._run_until((self._sample + end) * self._dt, self._u)
        self._sample += 1
        if any(beyond := list(map(operator.gt, map(abs, self._x.data), self._runaway))):  # quicker than NumPy's
            raise IntegrationError(f"{self._names[beyond.index(True)]} grew without bound")

    def _run_until(self, end: float, u: np.ndarray) -> None:
        while self._jumps and self._jumps[-1].time <= end * (1 + ROUNDING):
            jump = self._jumps.pop()
            self._integrate(min(jump.time, end), u)
            self._x = self._x.copy()  # the watch holds the state before the jump
            self._x[jump.state] = jump.factor * self._x[jump.state] + jump.level
        self._integrate(end, u)

    def _integrate(self, end: float, u: np.ndarray) -> None:
        if end > self._time * (1 + ROUNDING):
            for stop in (*self._flow.breaks(self._corners, self._time, end), end):
                x = self._flow.advance(self._x, u, self._parameters, self._time, stop, self._size)
                if self._watch:
                    self._watch.add(Leg(self._time, stop, self._x, x, u))
                self._time, self._x = stop, x
        self._time = end


def _alike(ages: np.ndarray) -> int | list[int]:
    """One number, if they are all the same."""
    return ages.tolist() if len(set(ages)) > 1 else int(ages.max(initial=0))
