"""Decentralized PID, with a filtered derivative on the measurement and conditional integration.

    u = K [b (r - y0) - (y - y0)] + I + D,    I <- I + K (r - y) dt / Ti,    D <- (Tf D - K Td dy) / (Tf + dt)

These are backward differences (Åström and Hägglund, Advanced PID Control, 2006). While something else sets the input,
I tracks it, so the handover has no bump.

In a cascade the PID sets the target of a proportional inner loop. That is the same as one PID with the product of
the two gains, less the inner gain times the inner variable's change, and so one anti-windup serves both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polympc.controllers.runtime.law import Decision, Law, Observation, Readings
from polympc.numerics.memory import Memory
from polympc.problem.problem import Problem


@dataclass(frozen=True)
class Loop:
    output: int
    input: int
    gain: float  # negative where more input lowers the output
    integral_time: float
    derivative_time: float
    filter_time: float
    setpoint_weight: float = 1.0
    inner: int = 0  # the reading of a cascade's inner variable; `gain` then includes the inner gain
    inner_gain: float = 0.0


def coefficients(
    gain: np.ndarray, integral_time: np.ndarray, derivative_time: np.ndarray, filter_time: np.ndarray, dt: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By backward differences: the integral's gain per sample, and the derivative's gain and memory."""
    return gain * dt / integral_time, gain * derivative_time / (filter_time + dt), filter_time / (filter_time + dt)


@dataclass
class PidMemory(Memory):
    """Each array has an element for each loop."""

    integral: np.ndarray  # it starts at the input in force, which makes the start bumpless
    derivative: np.ndarray
    demand: np.ndarray  # the sum of all terms at the last reading
    first: np.ndarray  # reading
    last: np.ndarray
    inner_first: np.ndarray  # reading of a cascade's inner variable


class Pid(Law):
    holds = True
    memory: PidMemory

    def __init__(self, loops: Sequence[Loop], read: Readings, problem: Problem) -> None:
        self._outputs, self._inputs = np.array([(loop.output, loop.input) for loop in loops]).T
        tuning = np.array([(k.gain, k.integral_time, k.derivative_time, k.filter_time) for k in loops]).T
        self._gain, self._integral_time, self._derivative_time, self._filter_time = tuning
        self._read, self._sample_time = read, problem.sample_time
        self._usual = self._coefficients(problem.sample_time)
        self._unweighted = np.array([1 - loop.setpoint_weight for loop in loops])
        self._inner, self._inner_gain = [loop.inner for loop in loops], np.array([loop.inner_gain for loop in loops])
        self._cascaded = self._inner_gain.any()
        u, unread = problem.first_input[self._inputs], np.full(len(loops), np.nan)
        self.memory = PidMemory(u, np.zeros(len(loops)), u, unread, unread, unread)

    def take_over(self, seen: Observation) -> None:
        self._as_from_manual(seen)

    def step(self, seen: Observation) -> Decision:
        memory, readings, applied = self.memory, self._read(seen), seen.u[self._inputs]
        if seen.overridden is not None:
            correction = (applied - memory.demand) * seen.overridden[self._inputs]
            memory.integral, memory.demand = memory.integral + correction, memory.demand + correction
        reading, setpoint = readings[self._outputs], seen.problem.setpoints(seen.time)[self._outputs]
        memory.first = np.where(np.isnan(memory.first), reading, memory.first)
        error, change = setpoint - reading, reading - memory.last
        blind, memory.last = np.isnan(error), reading
        error[blind] = change[np.isnan(change)] = 0.0

        ki, kd, kept = self._usual if seen.samples == 1 else self._coefficients(seen.elapsed)
        memory.derivative, increment = kept * memory.derivative - kd * change, ki * error
        proportional = self._gain * (error - self._unweighted * (setpoint - memory.first))
        demand = memory.integral + increment + proportional + memory.derivative
        if self._cascaded:
            memory.inner_first = np.where(np.isnan(memory.inner_first), readings[self._inner], memory.inner_first)
            demand -= self._inner_gain * (readings[self._inner] - memory.inner_first)
            blind |= np.isnan(demand)
        wanted = seen.u.copy()
        wanted[self._inputs] = np.where(blind, applied, demand)
        # Anti-windup: integrate only as far as brings the input to its limit.
        cut = (seen.bounds.nearest(wanted, seen.u) - wanted)[self._inputs]
        integrated = np.minimum(np.maximum(increment + cut, np.minimum(increment, 0.0)), np.maximum(increment, 0.0))
        memory.integral = memory.integral + integrated
        memory.demand = np.where(blind, memory.demand, demand - increment + integrated)
        return Decision(wanted)

    def _coefficients(self, elapsed: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """After a gap in the calls, the integral makes up for one integral time at most."""
        tuning = self._gain, self._integral_time, self._derivative_time, self._filter_time
        integrated = np.minimum(elapsed, np.maximum(self._integral_time, self._sample_time))
        return coefficients(*tuning, integrated)[0], *coefficients(*tuning, elapsed)[1:]
