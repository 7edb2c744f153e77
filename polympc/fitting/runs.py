"""A record laid out for simulation: its grid of times, what drives the model on it, and its start."""

import copy
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from polympc.fitting.courses import Course
from polympc.fitting.records import Addition, Record
from polympc.fitting.unknowns import Unknown, tied
from polympc.numerics.kernel import SharedKernel, function
from polympc.numerics.profile import ROUNDING
from polympc.reactors.reactor import Reactor


class FitRun:
    """Attributes:
    times: the record's, with the start, the knots of tables, and a discrete model's every step.
    rows: where the record's rows are among the times.
    measured: the outputs at each time, with NaN where there is none; `samples` are the times with some.
    sides: likewise -1 where the output lay below what is `measured`, 1 where it lay above, and otherwise 0.
    courses: of the recorded inputs.
    driven: for each input or parameter that varies, its value at each time and its change until the next.
    delayed: for each signal with a dead time, the course of its source.
    additions: by their places among the times.
    start: every state, input and parameter at time 0: a number, or a formula in the unknowns.
    """

    def __init__(
        self,
        record: Record,
        reactor: Reactor,
        derived: frozenset[str],
        unknowns: list[Unknown],
        outputs: list[str],
        alone: bool = False,
    ) -> None:
        """`derived` are the initial values that a built-in works out, which it does anew for this run."""
        given = {name: value for name, value in reactor.initial.items() if name not in derived}
        unbalanced = replace(reactor, initial=given).with_values(record.parameters, record.initial)
        self.record, self.outputs, self.reactor = record, outputs, unbalanced.balanced()
        before = values_at_start(self.reactor)
        self.courses = {name: Course.of(record, name, before[name]) for name in record.inputs}
        self._lay_out(np.zeros(1))

        # What the run's own conditions set is known, unless it is `alone` or has an estimate of its own.
        known = {other for name in (*record.parameters, *record.initial) for other in tied(name, reactor)}
        own = [u.run == record.label if u.per_run else alone or u.variable not in known for u in unknowns]
        self.columns = [i for i, is_own in enumerate(own) if is_own]
        estimates = ca.SX.sym("z", len(self.columns))
        self.start: dict[str, Any] = values_at_start(unbalanced)
        for j, i in enumerate(self.columns):
            self.start |= dict.fromkeys(tied(unknowns[i].variable, reactor), estimates[j])
        if reactor.blueprint.balance:
            balance = reactor.blueprint.balance(SimpleNamespace(**self.start))
            formulas = {
                name: ca.fmin(ca.fmax(value, reactor.possible(name)[0]), reactor.possible(name)[1])
                for name, value in balance.items()
                if isinstance(value, ca.SX)
            }
            self.start = self.reactor.initial | formulas | self.start
        for delay in self.reactor.delays:  # a source that is not recorded stays as it starts
            self.start[delay.signal] = self.start[delay.source]
        self.names = (*reactor.equations.states, *reactor.equations.inputs, *reactor.equations.parameters)
        found = ca.SX(ca.vertcat(*(0 if name in self.driven else self.start[name] for name in self.names)))
        outputs_at_start = {"found": found, "slopes": ca.jacobian(found, estimates)}
        self._kernel = SharedKernel(function("initial_values", {"z": estimates}, outputs_at_start), ("slopes",))

    def initial_values(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is not driven of the `names` at time 0, and a row of slopes for each of the run's unknowns."""
        kernel = self._kernel
        kernel.arrays.z[:] = values[self.columns]
        kernel.run()
        return kernel.arrays.found.copy(), kernel.arrays.slopes.copy()

    def ramps(self, name: str) -> bool:
        """Whether this input or parameter may change within an interval."""
        course = next((own for delay, own in self.delayed.items() if delay.signal == name), self.courses.get(name))
        return course.may_ramp if course else name in self.driven and bool(self.driven[name][1].any())

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """Data less model. A censored reading is missed only by as much as the model is on the wrong side of it."""
        residuals = self.measured[: len(predicted)] - predicted
        return np.where(residuals * self.sides[: len(predicted)] < 0, 0.0, residuals)

    def end(self, samples: int | None) -> int:
        """How many of the times it takes to cover so many samples."""
        return int(self.samples[:samples][-1]) + 1

    def refined(self, count: int) -> "FitRun":
        """With so many more times, evenly spaced."""
        fine = copy.copy(self)
        fine._lay_out(np.linspace(0, self.times[-1], count))
        return fine

    def _lay_out(self, more: np.ndarray) -> None:
        additions, more = self.record.additions, np.concatenate([more, *(own.added for own in self.courses.values())])
        self.times, self.rows = _grid(self.record.times, np.r_[more, [own.time for own in additions]], self.reactor)
        self.additions: dict[int, list[Addition]] = {}
        for addition in additions:  # of two rows at its very time, the first comes before it
            first, last = np.searchsorted(self.times, addition.time * (1 + ROUNDING * np.array([-1, 1])) + [0, 1e-300])
            self.additions.setdefault(int(max(first, last - 1)), []).append(addition)
        self.measured, self.sides = np.full((2, len(self.times), len(self.outputs)), np.nan)
        for i, name in enumerate(self.outputs):
            self.measured[self.rows, i] = self.record.outputs.get(name, np.nan)
            self.sides[self.rows, i] = self.record.censored.get(name, 0)
        self.sides = np.sign(np.nan_to_num(self.sides)) * ~np.isnan(self.measured)
        self.samples = np.flatnonzero(~np.isnan(self.measured).all(1))
        self.driven = self._driven()
        self.delayed = {
            delay: self.courses[delay.source].corners() for delay in self.reactor.delays if delay.source in self.courses
        }
        self.driven |= {delay.signal: (np.zeros(len(self.times)),) * 2 for delay in self.delayed}

    def _driven(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        times, driven = self.times, {}
        middles = (times + np.r_[times[1:], times[-1]]) / 2
        for name, profile in self.reactor.parameters.items():
            if profile.varies:
                driven[name] = profile(times), 2 * (profile(middles) - profile(times))
        for name, column in self.record.inputs.items():
            latest = np.searchsorted(self.rows[~np.isnan(column)], np.arange(len(times)), side="right")
            course = self.courses[name]
            values, slopes = course.along(latest + np.searchsorted(course.added, times, side="right"), times)
            driven[name] = values, 2 * slopes * (middles - times)
        return driven


def values_at_start(reactor: Reactor) -> dict[str, float]:
    return {name: float(profile(0.0)) for name, profile in reactor.parameters.items()} | reactor.initial


def _grid(times: np.ndarray, more: np.ndarray, reactor: Reactor) -> tuple[np.ndarray, np.ndarray]:
    """The times of the simulation, and the places of the given ones among them."""
    times, others = reactor.equations.time_domain.aligned(times, np.r_[more, reactor.schedule.knots])
    others = np.setdiff1d(others[(others >= 0) & (others < times[-1])], times)
    return np.sort(np.r_[times, others]), np.arange(len(times)) + np.searchsorted(others, times)
