"""A finished live run, judged from its log. Nobody knows the true values, so errors are those of the readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polympc.controllers.settings import LawSettings
from polympc.live import log
from polympc.live.known import computed, scatter, source
from polympc.live.run import Outcome
from polympc.live.wiring import Wiring
from polympc.loop.diagnosis import Diagnosis
from polympc.loop.excursions import Excursions
from polympc.loop.harness import Harness, Trace
from polympc.loop.metrics import cautions, error_metrics, measure
from polympc.loop.plant import Plant
from polympc.numerics.profile import Profile, Schedule
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.report.warnings import Warnings
from polympc.trajectory.batch import Batch

_IN_CONTROL = 0.9  # of the samples, for the way in which the plant went to be the controller's doing
_SOME = 0.01  # of the samples


@dataclass(frozen=True)
class Record:
    name: str
    planned: Wiring
    outcome: Outcome
    nominal: NominalTrajectory
    settings: LawSettings
    experiment: dict[str, Any]  # the file, with every default filled in

    @cached_property
    def wiring(self) -> Wiring:
        """With the setpoints and the limits that its phases really gave it."""
        return replace(
            self.planned, problem=replace(self.planned.problem.as_run(self.outcome.phase_ends), procedure=None)
        )

    @property
    def series(self) -> dict[log.Column, np.ndarray]:
        return self.outcome.series

    @property
    def times(self) -> np.ndarray:
        return self.series[log.TIME]

    @property
    def status(self) -> str:
        return self.outcome.ending.status

    @cached_property
    def in_control(self) -> float:
        """The share of the batch's samples at which it was active, with an input in remote."""
        progress = self.outcome.progress
        return progress.controlled_samples / max(progress.sample + 1, 1)

    def known(self, name: str) -> tuple[str, np.ndarray]:
        """The best that is known of a variable in each row, and its source."""
        kind, column = source(name, self.wiring, self.series)
        return kind, self.series[column] if column else self._computed[self.wiring.problem.variables.index(name)]

    @cached_property
    def _computed(self) -> np.ndarray:
        return computed(self.wiring, self.series)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """As of a simulated run, but a sample with no reading counts for nothing."""
        progress, problem = self.outcome.progress, self.wiring.problem
        procedure = self.planned.problem.procedure
        found = measure(self._trace, self._problem) if len(self.times) else {}
        errors = {}
        for name in problem.outputs:
            good = np.isfinite(error := self.known(name)[1] - self.series[name, "setpoint"])
            errors[name] = error_metrics(self.times[good], error[good])
        seconds, late = (
            self.series[column] / 1e3 if len(self.times) else np.array([np.nan]) for column in (log.STEP, log.LATE)
        )
        final = {name: values[-1] for name in problem.variables if len(values := _finite(self.known(name)[1]))}
        return found | {
            "status": self.status,
            "errors": errors,
            "errors_from": {name: self.known(name)[0] for name in problem.outputs},
            "movement": {name: float(abs(np.diff(_finite(self.series[name, ""]))).sum()) for name in problem.inputs},
            "violations": {name: _finite(self._excess(name)).max(initial=0) for name in self._limited}
            | dict.fromkeys(self._unknown),
            "final": final,
            **({"misses": problem.misses(final)} if isinstance(problem, Batch) else {}),
            **({"phases": procedure.history(self.outcome.phase_ends)} if procedure else {}),
            "failed_steps": progress.failed_samples,
            "failures": progress.failures,
            "step_seconds": {"median": float(np.median(seconds)), "max": float(seconds.max())},
            "late_seconds": {"median": float(np.median(late)), "max": float(late.max())},
            "missed_samples": progress.sample + 1 - progress.samples,
            "in_control": self.in_control,
            "sheds": progress.sheds,
            "restarts": progress.restarts,
            "handed_back": not self.outcome.ending.unsafe,
        }

    @cached_property
    def warnings(self) -> list[str]:
        found = [f"The run failed: {self.status}."] * (self.status != "ok") + list(self._of_the_link())
        if len(self.times) > 1:
            noise = [_noise(self.series[log.reading_column(name, self.wiring)]) for name in self._problem.measured]
            plant = Plant(self._problem.reactor, np.array(noise), 0.0, ())
            diagnosis = Diagnosis(self._trace, Harness(replace(self.nominal, problem=self._problem), plant, 0))
            said = Warnings(diagnosis, "")
            found += (
                list(said)
                if self.in_control >= _IN_CONTROL
                else [*map(said.passing, diagnosis.broken), *diagnosis.cautions]
            )
            excused = (breach for breach in diagnosis.breaches if breach.broken and breach not in diagnosis.broken)
            found += [f"{said.passing(breach)} That is within the scatter of its readings." for breach in excused]
        return found

    @cached_property
    def notes(self) -> list[str]:
        return cautions(self._trace, self._problem) if len(self.times) else []

    def _of_the_link(self) -> Iterator[str]:
        outcome, progress = self.outcome, self.outcome.progress
        if progress.wrote and self.in_control < _IN_CONTROL and len(self.times):
            yield f"It was in control for {100 * self.in_control:.0f} % of the batch, so not all errors are its own."
        if progress.failures and (progress.failed_samples > _SOME * progress.samples or not progress.failed_samples):
            kinds = ", ".join(f"{kind} in {count}" for kind, count in progress.failures.items())
            yield f"Of {progress.samples} samples, there was {kinds}. {log.EVENTS} has the causes."
        if self._unknown and len(self.times):
            yield f"Nothing read or estimated {', '.join(self._unknown)}, so those limits cannot count as kept."
        if progress.restarts:
            yield "The batch was interrupted and resumed. In that gap of the log, the inputs are not known."
        if outcome.unwritten:
            yield f"The disk did not take {outcome.unwritten} rows of {log.LOG}, and the errors may lack them."
        yield from dict.fromkeys(f"At the start, {own.detail}." for own in outcome.events if own.kind == "doubtful tag")

    @property
    def _limited(self) -> list[str]:
        return list(dict.fromkeys([*self.wiring.problem.limits, *(name for name, _ in self.wiring.limits)]))

    @cached_property
    def _unknown(self) -> list[str]:
        return [name for name in self._limited if not np.isfinite(self.known(name)[1]).any()]

    def _bounds(self, name: str) -> list[np.ndarray]:
        """In each row, with the operator's."""
        limit = self.wiring.problem.limit(name)
        own = [self.series.get((name, side), limit.at(side, self.times)) for side in ("min", "max")]
        return [np.where(np.isnan(values), end, values) for values, end in zip(own, (-np.inf, np.inf), strict=True)]

    def _excess(self, name: str) -> np.ndarray:
        (low, high), values = self._bounds(name), self.known(name)[1]
        excess = np.maximum(np.maximum(low - values, values - high), 0)
        return np.where(excess < 1e-7 * abs(values), 0, excess)  # a tag's single precision is no excess

    @cached_property
    def _grid(self) -> np.ndarray:
        dt = self.wiring.problem.sample_time
        return dt * np.arange(round(self.times[-1] / dt) + 1 if len(self.times) else 0)

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        """With the gaps bridged."""
        good = np.isfinite(values)
        return np.interp(self._grid, self.times[good], values[good]) if good.any() else self._grid * np.nan

    @cached_property
    def _problem(self) -> Problem:
        """With the setpoints that were in force, and only the limits on what is known."""
        problem = self.wiring.problem
        profiles = [
            _held(self.times, self.series[name, "setpoint"])
            if name in self.wiring.setpoints or problem.followed
            else own
            for name, own in zip(problem.outputs, problem.setpoints.profiles, strict=True)
        ]
        limits = {name: own for name, own in problem.limits.items() if name not in self._unknown}
        return replace(problem, setpoints=Schedule(profiles), limits=limits, steps=max(len(self._grid) - 1, 1))

    @cached_property
    def _trace(self) -> Trace:
        """The run in the form that the diagnosis of a simulated one takes."""
        problem, grid = self._problem, self._grid
        values = np.transpose([self._on_grid(self.known(name)[1]) for name in problem.variables])
        excursions = {}
        for name in problem.limited:
            own, rows = values[:, problem.variables.index(name)], np.searchsorted(self.times, grid)
            low, high = (side.take(rows, mode="clip") for side in self._bounds(name))
            excess = np.maximum(np.maximum(low - own, own - high), 0)
            excursions[name] = Excursions(grid, own, np.where(low - own > own - high, low, high), excess)
        return Trace(
            self.settings,
            problem,
            "ok",
            values,
            np.zeros(0),
            troubles=[None] * max(len(grid) - 1, 1),
            excursions=excursions,
        )


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _held(times: np.ndarray, values: np.ndarray) -> Profile:
    changes = np.flatnonzero(np.diff(values)) + 1
    return Profile(
        np.r_[0, np.repeat(times[changes], 2)], np.r_[values[0], np.c_[values[changes - 1], values[changes]].ravel()]
    )


def _noise(readings: np.ndarray) -> float:
    """From their scatter, or from the sensor's resolution."""
    curvature = _finite(abs(np.diff(readings, 2)))
    if not curvature.any():
        return 0.0
    return float(max(scatter(curvature), curvature[curvature > 0].min() / 2))
