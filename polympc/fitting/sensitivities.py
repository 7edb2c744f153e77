"""Simulating runs together with the derivatives of their outputs.

They are exact, from `variational`, but for two cases in which an unknown moves the *time* of a jump: a dead time, and
any unknown of a run that passes a switch. Those derivatives are central differences of whole simulations.
"""

from dataclasses import dataclass
from threading import get_ident
from typing import Any

import numpy as np

from polympc.fitting.records import Addition
from polympc.fitting.runs import FitRun
from polympc.fitting.stepper import stepper
from polympc.fitting.variational import Variational
from polympc.numerics.flow import Rung, first_success
from polympc.numerics.profile import ROUNDING

LONG = 5000  # times; a log this long is measured, and its noise is far above any tolerance

_STEP = 1e-2  # of a direction, for a difference: far above the integrator's error, and far below any curvature


@dataclass(frozen=True)
class Start:
    """A state and the model's arguments, with their derivatives in each direction: a row for each."""

    state: np.ndarray
    sensitivities: np.ndarray
    values: np.ndarray
    seeds: np.ndarray


@dataclass(frozen=True)
class Simulated:
    """A simulation. It is NaN from where it failed."""

    outputs: np.ndarray  # time, output
    slopes: np.ndarray  # time, direction, output
    end: np.ndarray  # the state after the last interval, then its derivative in each direction
    switched: bool = False  # whether a formula jumped on the way


class SensitivitySimulator:
    """Attributes:
    work: the intervals simulated so far.
    """

    def __init__(self, runs: list[FitRun], model: Variational | None = None) -> None:
        """With a `model` of the runs at hand, it is to be used many times, and is compiled."""
        self._model, count = model or Variational.of(runs), sum(len(run.times) for run in runs)
        self._fast, self.states, self.work = bool(model) or count > LONG, self._model.states, 0
        self.tolerance = tolerance = 1e-7 if count > LONG else 1e-9
        # The explicit method is the cheapest until the model proves stiff, and it passes a root of zero.
        explicit = Rung("erk", 8 if count > LONG else 32 if count > 200 else 256, tolerance, self._fast)
        stiff = Rung("rosenbrock", 5000, max(tolerance, 3e-8), self._fast)  # its error estimate is severe
        ladder = [explicit, stiff, Rung("erk", 2000, tolerance, at_zero=True)]
        self._rungs = self._model.equations.time_domain.rungs(ladder)
        self._tables = {run: self._table(run) for run in runs}
        names, model = list(runs[0].names), self._model
        self._seeded = [model.arguments.index(name) for name in model.estimated]
        self._places = [
            np.array([names.index(name) for name in own], int)
            for own in (self.states, self._model.arguments, self._model.estimated)
        ]

    def start(self, run: FitRun, values: np.ndarray, seed_lengths: np.ndarray) -> Start:
        """At time 0, for these `values` of all unknowns. The directions are the run's own, of these lengths."""
        (found, slopes), (states, arguments, estimated) = run.initial_values(values), self._places
        slopes *= seed_lengths[run.columns, None]
        return Start(found[states], slopes[:, states], found[arguments], slopes[:, estimated])

    def outputs(self, run: FitRun, values: np.ndarray) -> np.ndarray:
        """The outputs alone, at all times."""
        start = self.start(run, values, 0 * values)
        if not self._fast:
            start = Start(start.state, start.sensitivities[:0], start.values, start.seeds[:0])
        return self._simulated(run, start, 0, len(run.times)).outputs

    def simulate(self, run: FitRun, start: Start, first: int, last: int) -> Simulated:
        """The times from `first` up to but without `last`; the end is the state at `last`."""
        differenced = self._moves_an_arrival(run, start, first, last)
        found = self._simulated(run, start, first, last)
        if found.switched:
            differenced = np.logical_or(start.seeds.any(1), start.sensitivities.any(1))
        for i in np.flatnonzero(differenced).tolist():
            ahead, behind = (self._simulated(run, self._moved(start, i, step), first, last) for step in (_STEP, -_STEP))
            found.slopes[:, i], found.end[1 + i] = (
                (ahead.outputs - behind.outputs) / (2 * _STEP),
                (ahead.end[0] - behind.end[0]) / (2 * _STEP),
            )
        return found

    def _moves_an_arrival(self, run: FitRun, start: Start, first: int, last: int) -> np.ndarray:
        """For each direction, whether it changes the dead time of something that arrives between these times."""
        found, model = np.zeros(len(start.seeds), bool), self._model
        for delay, course in run.delayed.items():
            if delay.dead_time in model.estimated:
                shifts = _STEP * abs(start.seeds[:, model.estimated.index(delay.dead_time)])
                arrivals = course.times + start.values[model.arguments.index(delay.dead_time)]
                outside = np.maximum(run.times[first] - arrivals, arrivals - run.times[min(last, len(run.times) - 1)])
                found |= (shifts > 0) & ((outside.min(initial=np.inf) <= shifts) | course.slopes.any())
        return found

    def _moved(self, start: Start, direction: int, step: float) -> Start:
        values = start.values.copy()
        values[self._seeded] += step * start.seeds[direction]
        return Start(
            start.state + step * start.sensitivities[direction], start.sensitivities[:0], values, start.seeds[:0]
        )

    def _simulated(self, run: FitRun, start: Start, first: int, last: int) -> Simulated:
        (width, n), outputs = start.sensitivities.shape, len(run.outputs)
        rows, places = self._rows(run, start.values, first, last)
        magnitude = np.where(start.state == 0, 1e-4, abs(start.state))
        carry = np.concatenate([start.state, start.sensitivities.ravel(), magnitude])
        size = (1 + width) * outputs
        observed, done = np.full((len(rows), size + 3 * bool(self._model.markers)), np.nan), 0

        def attempt(rung: Rung, until: int) -> int | None:
            """Goes on as far as it can. The last rung takes one interval, and only if a state is near zero."""
            nonlocal done
            if rung.at_zero and abs(carry[:n] / carry[-n:]).min() > 1e-6:
                return None
            stop, own = done + 1 if rung.at_zero else until, stepper(self._model, width, rung, get_ident())
            done += (count := own.advance(carry, start.seeds, rows[done:stop], observed[done:stop]))
            if count and rung.method == "rosenbrock":  # the model has proved stiff
                self._rungs = self._rungs[-2:]
            return done if done == stop else None

        # An addition at a piece's first time belongs to the end of the piece before.
        due = {k: own for k, own in sorted(run.additions.items()) if first + bool(first) <= k <= last}
        for k, additions in [*due.items(), (last, [])]:
            until = places[k - first] if k < first + len(places) else len(rows)
            while done < until and first_success(self._rungs, attempt, until) is not None:
                pass
            if done < until:
                break
            self._add(additions, carry[:-n].reshape(1 + width, n))
        self.work += done + 50 * (done < len(rows))
        both = (observed if len(places) == len(rows) else observed[places])[:, :size].reshape(
            len(places), 1 + width, outputs
        )
        end = carry[:-n].reshape(1 + width, n) * (1 if done == len(rows) else np.nan)
        switched = bool(self._model.markers and done and np.ptp(observed[:done, -2:]))
        return Simulated(both[:, 0], both[:, 1:], end, switched)

    def _add(self, additions: list[Addition], state: np.ndarray) -> None:
        """The `state` has its sensitivities in further rows."""
        for addition in additions:
            if addition.state in self.states:
                state[:, (i := self.states.index(addition.state))] *= addition.factor
                state[0, i] += addition.amount

    def _rows(self, run: FitRun, values: np.ndarray, first: int, last: int) -> tuple[np.ndarray, Any]:
        """The intervals with all their arguments, and where the times are among them. A late change splits one."""
        rows, arguments, times = self._tables[run][first:last].copy(), self._model.arguments, run.times[first:last]
        rows[:, 1 : 1 + len(values)] += values
        if not run.delayed:
            return rows, range(len(rows))
        end = times[-1] + rows[-1, 0]
        dead_times = {delay: values[arguments.index(delay.dead_time)] for delay in run.delayed}
        arrivals = {delay: own.times + dead_times[delay] for delay, own in run.delayed.items()}
        between = np.concatenate([own[(own > times[0]) & (own < end)] for own in arrivals.values()])
        between = np.setdiff1d(between, times) if self._model.equations.time_domain.continuous else between[:0]
        finer, places = np.sort(np.r_[times, between]), np.arange(len(times)) + np.searchsorted(between, times)
        wholes = np.searchsorted(places, np.arange(len(finer)), "right") - 1
        rows, lengths = rows[wholes], np.diff(finer, append=end)
        for i, name in enumerate(self._model.ramped, 1 + len(values)):
            slope = rows[:, i] / np.where(rows[:, 0] > 0, rows[:, 0], 1)
            rows[:, 1 + arguments.index(name)] += slope * (finer - times[wholes])
            rows[:, i] = slope * lengths
        rows[:, 0] = lengths
        for delay, own in arrivals.items():
            passed = np.searchsorted(own, finer + ROUNDING * end, "right")
            rows[:, 1 + arguments.index(delay.signal)], slopes = run.delayed[delay].along(
                passed, finer - dead_times[delay]
            )
            if delay.signal in self._model.ramped:
                rows[:, 1 + len(values) + self._model.ramped.index(delay.signal)] = slopes * lengths
        return rows, places

    def _table(self, run: FitRun) -> np.ndarray:
        """Each interval's length, driven values and ramps. The other arguments are added from the start."""
        nothing = (np.zeros(len(run.times)),) * 2
        driven = [run.driven.get(name, nothing)[0] for name in self._model.arguments]
        ramps = [run.driven.get(name, nothing)[1] for name in self._model.ramped]
        return np.column_stack([np.diff(run.times, append=run.times[-1]), *driven, *ramps])
