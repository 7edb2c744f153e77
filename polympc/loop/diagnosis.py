"""What went badly in a run, judged from its true values.

An error is set against what the loop was up against: the distance that the setpoint asks for, or the error that there
would have been had the inputs stayed as they started. Sensor noise is allowed for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polympc.loop.breaches import Breach, breaches, riding
from polympc.loop.cycles import Cycle, find_cycle, is_regular, turns
from polympc.loop.economy import Economy
from polympc.loop.forcing import Forcing
from polympc.loop.harness import Harness, Trace
from polympc.loop.metrics import cautions
from polympc.loop.straying import Stray, Tracking
from polympc.problem.problem import Problem

_FAILURES = 0.01  # of the steps
_STILL, _AT_BOUND = 0.01, 1e-3  # of an input's range
_OUTPUT_SWING, _INPUT_SWING = 0.05, 0.2  # the least that count, of the output's scale and the input's range
_GAIN = 0.01  # of an economic mean, which is worth a move


@dataclass(frozen=True)
class Saturation:
    side: str
    bound: float
    samples: int
    output: str  # which was far from its setpoint meanwhile


@dataclass(frozen=True)
class Diagnosis:
    trace: Trace
    harness: Harness

    def __post_init__(self) -> None:
        object.__setattr__(self, "harness", self.harness.as_run(self.trace))

    @property
    def problem(self) -> Problem:
        return self.harness.nominal.problem

    @property
    def count(self) -> int:
        """Of the warnings that it makes."""
        found = self.broken, self.strays, self.saturations, self.still, self.cycles, self.cautions
        return sum(map(len, found)) + self.often_failed + (self.trace.status != "ok")

    @property
    def often_failed(self) -> bool:
        return self.trace.failures.total() > _FAILURES * len(self.trace.troubles)

    @cached_property
    def cautions(self) -> list[str]:
        """The model's own warnings, such as of boiling."""
        return cautions(self.trace, self.problem, grave=True)

    @cached_property
    def breaches(self) -> list[Breach]:
        return breaches(self.trace, self.harness.nominal)

    @cached_property
    def broken(self) -> list[Breach]:
        """The breaches that are neither trifling nor a small matter of sensor noise."""
        return [b for b in self.breaches if b.bad or (b.broken and not b.excess < 2 * self._noise(b.name))]

    @cached_property
    def riding(self) -> dict[str, np.ndarray]:
        """By sample, whether each limited state or expression was at its limit, and each input at its top rate."""
        problem = self.problem
        fast = abs(np.diff(self._inputs, axis=0, prepend=problem.first_input[None])) > 0.99 * problem.input_bounds.move
        rates = {f"the rate of {name}": column for name, column in zip(problem.inputs, fast.T, strict=True)}
        heeded = self.trace.traits.predicts or self.trace.traits.by_user  # or else such a limit holds nothing back
        return (riding(self.trace, self.harness.nominal) if heeded else {}) | rates

    @cached_property
    def strays(self) -> dict[str, Stray]:
        limited = np.any([self._at_bounds.any(axis=(0, 2)), *self.riding.values()], axis=0)
        found = {name: tracking.stray(self.tracking.values(), limited) for name, tracking in self.tracking.items()}
        return {name: stray for name, stray in found.items() if stray}

    @cached_property
    def saturations(self) -> dict[str, Saturation]:
        """The inputs that sat at one limit for much of the time that an output strayed."""
        found = {}
        for output, stray in self.strays.items():
            for key, side, bound in zip(("lower", "upper"), self._at_bounds, self._sides, strict=True):
                for i in np.flatnonzero(side[stray.samples].mean(0) > 0.4):
                    if self.problem.inputs[i] not in found and output not in self.cycles:
                        found[self.problem.inputs[i]] = Saturation(
                            key, float(np.median(bound[side[:, i], i])), int(side[:-1, i].sum()), output
                        )
        return found

    @cached_property
    def still(self) -> dict[str, str]:
        """The inputs that all but never moved, each with a variable that gave them reason to."""
        problem, bounds = self.problem, self.problem.input_bounds
        covered = np.ptp(np.vstack([problem.first_input, self._inputs]), axis=0)
        idle = (covered <= _STILL * np.minimum(self._ranges, self._scale(problem.inputs))) & (bounds.low < bounds.high)
        reasons = [*self.strays, *(breach.name for breach in self.broken if breach.bad and not breach.gave_way_to)]
        if not self.trace.troubles or not (reasons or idle[bounds.low < bounds.high].all()):
            return {}
        found = {problem.inputs[i]: reasons[0] if reasons else self._forgone(int(i)) for i in np.flatnonzero(idle)}
        return {name: reason for name, reason in found.items() if reason}

    @cached_property
    def cycles(self) -> dict[str, Cycle]:
        """Of the outputs; or if they are calm, of the inputs."""
        found = {name: self._output_cycle(tracking) for name, tracking in self.tracking.items()}
        if not (any(found.values()) or self.problem.levels):  # the other inputs make up for one that switches
            found = {name: self._input_cycle(i) for i, name in enumerate(self.problem.inputs)}
        return {name: cycle for name, cycle in found.items() if cycle}

    @cached_property
    def tracking(self) -> dict[str, Tracking]:
        problem, forcing = self.problem, self._forcing
        if self.trace.traits.ends_batch:
            return {}
        setpoints, events = problem.setpoints(forcing.times), (forcing.steps, forcing.upsets)
        found, preview = {}, self.trace.traits.preview
        for i, name in enumerate(problem.outputs):
            error = self.trace.values[:, problem.variables.index(name)] - setpoints[:, i]
            finite = np.isfinite(error)
            error[~finite] = abs(error[finite]).max(initial=0) + self._scale([name])[0]  # counts as far
            scale = self._reference_error(i, error, setpoints[:, i])
            found[name] = Tracking(
                error, setpoints[:, i], scale, self._noise(name) + self._ripple(name) / 3, *events, preview
            )
        # The moves that take one output to its setpoint shake the others, which are then up against that as well.
        approaches = {name: tracking.approaches() for name, tracking in found.items()}
        for name, tracking in found.items():
            if shaken := [abs(tracking.error[at]).max(initial=0) for other, at in approaches.items() if other != name]:
                found[name] = replace(tracking, scale=max(tracking.scale, *shaken))
        return found

    def _reference_error(self, i: int, error: np.ndarray, setpoint: np.ndarray) -> float:
        (scale,), (times, errors) = self._scale([self.problem.outputs[i]]), self._forcing.idle
        idle = abs(errors[:, i])
        asked, kept_off = np.ptp(np.r_[setpoint, setpoint[0] + error[0]]), idle.max()
        if times[-1] < 0.9 * self._forcing.times[-1] or kept_off > 3 * idle[: len(idle) // 2 + 1].max():
            kept_off = min(kept_off, 20 * scale)  # an unstable plant would excuse anything
        if asked > abs(error).max() / 3:  # the setpoint is the main task
            kept_off /= 10
        # An output that is only to stay put is still shaken by the moves made for other outputs, or in answer to noise.
        coupled = len(self.problem.outputs) > 1 and asked < scale / 100
        only_noise = self.harness.plant.noise.any() and max(asked, kept_off) < scale / 1000
        return float(max(asked, kept_off, scale if coupled or only_noise else scale / 1000))

    def _output_cycle(self, tracking: Tracking) -> Cycle | None:
        least = max(_OUTPUT_SWING * tracking.scale, 6 * tracking.noise)
        undriven = self._cycle(tracking.error, least)
        return undriven or find_cycle(tracking.error, max(least, 2.5 * tracking.scale))  # more than a drive explains

    def _cycle(self, signal: np.ndarray, least: float) -> Cycle | None:
        """One that nothing drives from outside. An irregular drive, such as a log, explains no regular cycle."""
        cycle = find_cycle(signal, least, self._events)
        if not cycle:
            return None
        regular = is_regular(signal, cycle)
        drives = [drive for drive in self._forcing.signals if not regular or is_regular(drive, cycle)]
        return find_cycle(signal, least, [*self._events, *(turns(drive, np.ptp(drive) / 10) for drive in drives)])

    def _input_cycle(self, i: int) -> Cycle | None:
        u, bounds = self._inputs[:-1, i], self.problem.input_bounds
        cycle = self._cycle(u, _INPUT_SWING * self._ranges[i]) if len(u) else None
        if not cycle or (self._economy and cycle.period > 3):  # an economic optimum may be periodic
            return None
        swung, jumps = u[cycle.start : cycle.end + 1], self.harness.nominal.region.relaxation.jumps
        if any(jump.input == i and swung.min() <= jump.below < swung.max() for jump in jumps):
            return None  # an effect that lies within a jump can be had only by switching
        from_stop_to_stop = cycle.swing > 0.9 * (bounds.high[i] - bounds.low[i])
        return cycle if from_stop_to_stop or not self.harness.plant.noise.any() or is_regular(u, cycle) else None

    def _forgone(self, i: int) -> str | None:
        """The economic variable, if holding this input elsewhere would have paid within the limits."""
        problem, bounds = self.problem, self.problem.input_bounds
        if not self._economy or problem.outputs:
            return None
        stayed = self._forcing.held(problem.first_input)[1]
        cost = self._economy.cost(stayed, problem)
        for share in (0.5, -0.5, 0.1, -0.1, 0.02, -0.02):
            u = problem.first_input + share * self.harness.nominal.scaling.input_ranges * (
                np.arange(len(bounds.low)) == i
            )
            times, values = self._forcing.held(np.clip(u, bounds.low, bounds.high))
            kept = not problem.bounds(problem.limited, times).excess(values[:, problem.rows(problem.limited)]).any()
            if kept and len(values) >= len(stayed) and self._economy.cost(values, problem) < cost - _GAIN * abs(cost):
                return self._economy.names[0]
        return None

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(self.trace, self.harness)

    @cached_property
    def _events(self) -> list[np.ndarray]:
        """Lists of the samples at which something sets off a swing."""
        found = [self._forcing.corners, self._forcing.jumps]
        for i, tracking in enumerate(self.tracking.values()):  # a cycle of the model's own, if it is being damped
            times, idle = self._forcing.idle
            at = turns(idle[:, i], 1.5 * np.ptp(tracking.error[len(tracking.error) // 2 :]))
            found.append(self._forcing.samples(times[at]))
        return found

    @cached_property
    def _inputs(self) -> np.ndarray:
        return self.trace.values[:, self.problem.rows(self.problem.inputs)]

    @cached_property
    def _ranges(self) -> np.ndarray:
        """Of the inputs. Bounds that lie far beyond what an input did, or would have to do, say nothing of it."""
        bounds = self.problem.input_bounds
        used = np.maximum(np.ptp(self._inputs, axis=0), self._scale(self.problem.inputs))
        return np.minimum(bounds.high - bounds.low, used)

    @cached_property
    def _at_bounds(self) -> np.ndarray:
        """By side, sample and input. One that its limits hold in place, as in a phase with no feed, does not count."""
        return (abs(self._inputs - self._sides) < _AT_BOUND * self._ranges) & (self._sides[0] < self._sides[1])

    @cached_property
    def _sides(self) -> np.ndarray:
        """The inputs' bounds, likewise."""
        problem, count = self.problem, len(self._inputs)
        bounds = problem.limits_ahead.of_inputs(0.0, count) if problem.limits_ahead else problem.input_bounds
        return np.array([np.broadcast_to(side, self._inputs.shape) for side in (bounds.low, bounds.high)])

    @property
    def _economy(self) -> Economy:
        return Economy.of(self.trace.settings, self.problem)

    def _scale(self, names: Sequence[str]) -> np.ndarray:
        return self.harness.nominal.scale(names)

    def _ripple(self, name: str) -> float:
        """What one level of an input does to it in the shortest time for which that is kept. No law can avoid it."""
        problem, nominal = self.problem, self.harness.nominal
        row, found = problem.rows([name]), 0.0
        for i, levels in problem.levels.items():
            effects = [
                abs(model.rows(row).step_response(max(problem.dwell[i], 1))[..., i]).max() for model in nominal.models
            ]
            found += float(np.median(effects)) * np.diff(levels).max(initial=0)
        return found

    def _noise(self, name: str) -> float:
        sensor = self.problem.reader_of(name)
        if sensor is None:
            return 0.0
        plant = self.harness.plant
        size = np.nanmean(abs(self.trace.readings[:, sensor])) if sensor in plant.relative else 1.0
        return float(plant.noise[sensor] * size)
