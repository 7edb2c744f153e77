"""The simulated plant: the model with its true parameters, dead time, disturbances and noisy sensors."""

import operator
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polympc.loop.excursions import Excursions, Watch
from polympc.loop.failure import cause, crept
from polympc.loop.faults import Fault, reading_plan
from polympc.loop.legs import Leg
from polympc.numerics.dead_time import whole_and_part
from polympc.numerics.flow import IntegrationError, Runaway
from polympc.numerics.kernel import Arrays, Kernel
from polympc.numerics.profile import ROUNDING, Schedule
from polympc.problem.problem import Problem
from polympc.problem.simulation import RUNAWAY, diverging
from polympc.reactors.reactor import Reactor

_SEED = 1e3  # a state that starts so far below its size may multiply its errors with itself, as a culture does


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
    relative: tuple[int, ...] = ()  # the sensors whose `noise` is a share of what they read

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
        self._gains = np.ones(noise.shape)
        if relative := list(plant.relative):
            unspiked = [replace(fault, size=0.0) for fault in plant.faults]
            shares = reading_plan(problem, noise, unspiked, seed)[1][:, relative]
            self._gains[:, relative] += shares
            self._errors[:, relative] -= shares
        self._rows, count = np.array(problem.sensor_rows), len(problem.measured)
        self._taken = taken * count + np.arange(count)  # among all the true values
        self.readings, self._true = np.empty((2, *noise.shape))
        self._of_variables = self._true[:, : len(self._rows)]
        for i in range(len(self._rows), count):
            self._true[:, i] = plant.reactor.parameters[problem.measured[i]](problem.times)

    def read(self, sample: int, values: np.ndarray) -> None:
        self._of_variables[sample] = values[self._rows]
        self.readings[sample] = self._true.take(self._taken[sample]) * self._gains[sample] + self._errors[sample]


class Simulation:
    """One run of a plant, a sample at a time."""

    def __init__(self, plant: Plant, problem: Problem, size: np.ndarray) -> None:
        self._model, self._parameters = problem.reactor.followed, plant.reactor.schedule
        self._flow, self._probe = problem.reactor.flow, Kernel(self._model.probe)
        self._root, self._straight = Kernel(self._model.straight) if self._model.straight else None, True
        self._problem, self._dt, self._x = problem, problem.sample_time, plant.reactor.initial_state
        self._anchor = self._model.first_anchor(self._x, problem.first_input, self._parameters(0.0))
        self._resize(size)
        self._seeds = np.flatnonzero((self._x != 0) & (_SEED * abs(self._x) < self._size))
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
        return self._evaluate(self._probe, self._time, self._x, self._u).values.copy()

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
        if any(map(operator.gt, map(abs, self._x.data), self._runaway)):  # quicker than NumPy's
            now = self._x, self._anchored(self._u), self._parameters, self._time, self._size
            # With no input and no setpoint, growth is the answer that was asked for.
            if (self._problem.inputs or self._problem.outputs) and (i := diverging(self._model.flow, *now)) is not None:
                raise Runaway(f"{self._problem.states[i]} grew without bound")
            self._resize(self._size)

    def _resize(self, size: np.ndarray) -> None:
        self._size = np.maximum(size, abs(self._x))
        self._runaway = [RUNAWAY * own for own in self._size.tolist()]

    def _magnitudes(self) -> np.ndarray:
        """To which the integrator's tolerance is relative: the sizes, or less for a seed that is still small."""
        if not self._seeds.size:
            return self._size
        size, small = self._size.copy(), _SEED * abs(self._x[self._seeds])
        still = (small > 0) & (small < size[self._seeds])
        self._seeds = self._seeds[still]
        size[self._seeds] = small[still]
        return size

    def _anchored(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([u, self._anchor]) if self._anchor.size else u

    def _evaluate(self, kernel: Kernel, time: float, x: np.ndarray, u: np.ndarray) -> Arrays:
        a = kernel.arrays
        a.x[:], a.u[:], a.p[:] = x, self._anchored(u), self._parameters(time)
        kernel.run()
        return a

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
                x = self._state_at(stop, u)
                if self._watch:
                    self._watch.add(Leg(self._time, stop, self._x, x, u))
                self._time, self._x = stop, x
        self._time = end

    def _state_at(self, end: float, u: np.ndarray) -> np.ndarray:
        """Where the interval is too much at once, it is taken bit by bit."""
        try:
            return self._advanced(u, self._magnitudes(), self._x, self._time, end, thorough=True)
        except IntegrationError:
            x, time = crept(partial(self._advanced, u, self._size, thorough=False), self._x, self._time, end)
        if time < end:
            at = x, self._anchored(u), self._parameters, time, end - self._time, self._size
            raise cause(self._model, self._problem.reactor.equations, *at)
        return x

    def _advanced(
        self, u: np.ndarray, size: np.ndarray, x: np.ndarray, start: float, end: float, *, thorough: bool
    ) -> np.ndarray:
        """It moves a DAE's anchor along. The model's own, compiled flow serves as long as it finds the same root."""
        interval = self._parameters, start, end, size
        if not self._root:
            return self._flow.advance(x, u, *interval, thorough=thorough)
        root = self._root.arrays
        for flow, held in ((self._flow, u), (self._model.flow, self._anchored(u)))[not self._straight :]:
            with suppress(IntegrationError):
                found = flow.advance(x, held, *interval, thorough=thorough)
                self._evaluate(self._root, end, found, u)
                if root.alike[0] or (flow is not self._flow and np.isfinite(root.anchor).all()):
                    self._anchor, self._straight = root.anchor.copy(), bool(root.alike[0])
                    return found
        raise IntegrationError("the root could not be followed")


def _alike(ages: np.ndarray) -> int | list[int]:
    """One number, if they are all the same."""
    return ages.tolist() if len(set(ages)) > 1 else int(ages.max(initial=0))
