"""What drove a loop from outside, and what the plant would have done without a controller."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from polympc.loop.harness import Harness, Trace
from polympc.loop.plant import Simulation
from polympc.numerics.flow import IntegrationError
from polympc.numerics.profile import ROUNDING, Profile

_HELD_SAMPLES = 200  # at most, in a run with the inputs held


class Forcing:
    """Attributes:
    signals: the setpoints, parameters, limits and open-loop inputs that vary, by sample.
    steps: 0, and the first sample after each step of a setpoint.
    jumps: likewise, for the jumps of states.
    upsets: for those and the steps of parameters.
    corners: for all steps of the signals, and for the corners of a short table, unlike the rows of a log.
    """

    def __init__(self, trace: Trace, harness: Harness) -> None:
        self._harness, self._problem = harness, harness.nominal.problem
        self.times = np.arange(len(trace.values)) * self._problem.sample_time
        setpoints, parameters = self._problem.setpoints.profiles, harness.plant.reactor.schedule.profiles
        parameters += tuple(signal for limit in self._problem.limits.values() for _, signal in limit.signals)
        varying = [profile for profile in (*setpoints, *parameters, *trace.traits.signals) if profile.varies]
        short = [profile.times for profile in varying if len(profile.times) < len(self.times) / 10]
        self.signals = [values for profile in varying if np.isfinite(values := profile(self.times)).all()]
        self.steps = self.samples(np.r_[0.0, _steps(setpoints)])
        self.jumps = self.samples(np.array([jump.time for jump in harness.plant.jumps]))
        self.upsets = np.union1d(self.jumps, self.samples(_steps(parameters)))
        self.corners = self.samples(np.concatenate([_steps(varying), *short]))

    def samples(self, times: np.ndarray) -> np.ndarray:
        """The first sample at or after each time, within the run."""
        found = np.unique(np.searchsorted(self.times, times * (1 - ROUNDING)))
        return found[found < len(self.times)]

    @cached_property
    def idle(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and the errors, had the inputs stayed as they started."""
        times, values = self.held(self._problem.first_input)
        errors = values[:, self._problem.rows(self._problem.outputs)] - self._problem.setpoints(times)
        return times, np.where(np.isfinite(errors), errors, 0.0)

    def held(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times and the variables of the plant under one input, as far as it gets. Its limits may move it."""
        problem, steps = self._problem, len(self.times) - 1
        stride = max(-(-steps // _HELD_SAMPLES), 1)
        coarse = replace(problem, sample_time=stride * problem.sample_time, steps=steps // stride, limits={})
        simulation = Simulation(replace(self._harness.plant, delay=0.0), coarse, self._harness.nominal.state_size)
        values = [simulation.values()]
        with suppress(IntegrationError):
            for time in coarse.times[:-1].tolist():
                simulation.advance(problem.input_bounds_at(time).clipped(u))
                values.append(simulation.values())
        return coarse.times[: len(values)], np.array(values)


def _steps(profiles: Iterable[Profile]) -> np.ndarray:
    """The times at which any of them jumps."""
    return np.concatenate([[], *(profile.step_times for profile in profiles)])
