"""A finished fit, and what its user should be told."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polympc.fitting.estimation import estimate
from polympc.fitting.objective import SumOfSquares
from polympc.fitting.problem import FitProblem
from polympc.fitting.residuals import ResidualStatistics, residual_statistics
from polympc.fitting.runs import FitRun
from polympc.fitting.sensitivities import SensitivitySimulator
from polympc.fitting.trust_region import LocalFit
from polympc.fitting.uncertainty import Uncertainty
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor
from polympc.reactors.recipe.distribution import FRACTIONS

CURVE = 200  # points


@dataclass(frozen=True)
class Fit:
    problem: FitProblem
    outcome: LocalFit
    predictions: dict[FitRun, np.ndarray]  # also of the runs set aside: time, output
    objective: SumOfSquares
    choices: tuple[str, ...] = ()  # what the data settled of the log's meaning
    ignored: tuple[str, ...] = ()  # warnings of what the file states in vain
    on_signals: tuple[str, ...] = ()  # how those from files were read

    @classmethod
    def of(cls, problem: FitProblem) -> "Fit":
        with np.errstate(all="ignore"):  # a trial may run away, which its NaN then shows
            found = estimate(problem)
            problem, objective, outcome = found.objective.problem, found.objective, found.outcome
            point, predictions = outcome.point, {}
            known = dict(zip(problem.runs, point.predictions, strict=False))
            for run in problem.runs + problem.validation:
                whole = len(known.get(run, ())) == len(run.times)
                predictions[run] = known[run] if whole else objective.simulator.outputs(run, point.values)
            return cls(problem, outcome, predictions, objective, tuple(found.notes.values()))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        with np.errstate(all="ignore"):
            return Uncertainty.at(self.outcome.point, self.objective)

    @property
    def reactor(self) -> Reactor:
        """With the estimates of its parameters."""
        reactor, found = self.problem.reactor, zip(self.problem.unknowns, self.values, strict=True)
        estimates = {
            own.variable: Profile.constant(value) for own, value in found if own.variable in reactor.parameters
        }
        return replace(reactor, parameters=reactor.parameters | estimates)

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.problem.unknowns]

    @property
    def values(self) -> np.ndarray:
        return self.outcome.point.values

    def residual_statistics(self, runs: Sequence[FitRun]) -> list[ResidualStatistics]:
        with np.errstate(all="ignore"):
            return residual_statistics(runs, [self.predictions[run] for run in runs], self.problem.noise)

    def largest(self, run: FitRun) -> dict[str, float]:
        """Each output's largest residual."""
        given, residuals = ~np.isnan(run.measured), abs(run.residuals(self.predictions[run]))
        return {name: residuals[given[:, i], i].max() for i, name in enumerate(run.outputs) if given[:, i].any()}

    @cached_property
    def curves(self) -> dict[FitRun, tuple[np.ndarray, np.ndarray]]:
        """Each run's times and outputs, close enough together to draw."""
        curves = {run: (run.times, own) for run, own in self.predictions.items()}
        sparse = {run: run.refined(CURVE) for run in curves if len(run.times) < CURVE and not self.outcome.in_pieces}
        if sparse:
            simulator = SensitivitySimulator(list(sparse.values()))
            with np.errstate(all="ignore"):
                curves |= {run: (fine.times, simulator.outputs(fine, self.values)) for run, fine in sparse.items()}
        return curves

    def bound(self, i: int) -> str | None:
        unknown = self.problem.unknowns[i]
        return "min" if self.values[i] <= unknown.low else "max" if self.values[i] >= unknown.high else None

    @cached_property
    def warnings(self) -> list[str]:
        """What limits the trust that the estimates deserve."""
        if not self.outcome.converged:
            failed = f"The fit failed ({self.outcome.status}). These are only the best values so far, not estimates."
            return [failed, *self.ignored]
        return [*self.ignored, *self._on_unknowns(), *self._on_residuals()]

    @property
    def notes(self) -> list[str]:
        """What was taken for granted."""
        records = [run.record for run in self.predictions]
        notes = list(dict.fromkeys(note for record in records for note in record.notes))
        notes += self.on_signals + self.choices
        ramped = (name for run in self.predictions for name, own in run.courses.items() if own.slopes.any())
        if inferred := [name for name in dict.fromkeys(ramped) if not any(name in own.between for own in records)]:
            notes.append(f"The ramps of {_listed(inferred)} are interpolated between the rows; see `between`.")
        if taken := {name: unit for record in records for name, unit in record.unconverted.items()}:
            columns = _listed([f"{name} (in {unit})" for name, unit in taken.items()])
            notes.append(f"The model declares no unit for {columns}, so the file's numbers are taken as they are.")
        for record in records:
            late = [name for name, own in record.inputs.items() if np.isnan(own[record.times == 0]).all()]
            if late := [name for name in late if name not in record.resting]:
                notes.append(
                    f"Until its first recorded value, {_listed(late)} is as the reactor has it in {record.label}."
                )
        notes += [
            f"No reactor holds a dead time. For a run, give that of {delay.source} as `plant.delay`, and to a "
            "predictive controller as `dead_time`."
            for delay in self.problem.reactor.delays
            if delay.signal == delay.source
        ]
        if any(record.simulated for record in records):
            notes.append(
                "Data were simulated from another model. The fit may hold only near those responses, and its standard "
                "errors describe the misfit, not noise."
            )
        return notes

    def _on_unknowns(self) -> Iterator[str]:
        names, values, found = self.names, self.values, self.uncertainty
        for i in found.insensitive:
            yield f"The data cannot determine {names[i]}: it has no effect on the outputs in these runs."
        for group in found.confounded:
            yield (
                f"The data cannot tell {_listed([names[i] for i in group])} apart: only {_combination(group, values)} "
                "is determined. Fix one of them, or measure something else."
            )
        for members in found.correlated:
            closest = max(abs(found.correlations[i, j]) for i in members for j in members if i < j)
            yield (
                f"The data can hardly tell {_listed([names[i] for i in members])} apart (correlation "
                f"{min(closest, 0.9999):.4f}): a change of one is nearly made up for by the rest."
            )
        for i, name in enumerate(names):
            if self.bound(i):
                yield f"{name} is at its bound of {values[i]:g}, so its standard error and interval mean little."
            elif found.quantile * found.errors[i] > max(
                abs(values[i]), self.objective.magnitudes[i] / 10, self.objective.spans[i]
            ):
                yield f"{name} is poorly determined: its 95 % interval includes zero."

    def _one_by_one(self, runs: Sequence[FitRun]) -> list[ResidualStatistics]:
        """A single bin of a distribution says nothing, and most are all but empty."""
        binned = bool(self.problem.reactor.blueprint.bin_edges)
        return [
            own for own in self.residual_statistics(runs) if not (binned and own.output.startswith(f"{FRACTIONS}["))
        ]

    def _on_residuals(self) -> Iterator[str]:
        problem, point = self.problem, self.outcome.point
        if point.sse <= (1e3 * self.objective.resolution) ** 2:
            return
        if ratio := self.uncertainty.noise_ratio:
            yield f"The residuals are {ratio:.3g} times the stated noise, and the standard errors are widened to suit."
        fitted = self._one_by_one(problem.runs)
        if poor := [own.output for own in fitted if own.unexplained > 0.5 and not own.is_noise]:
            yield (
                f"The model explains little of {_listed(poor)}. Check the units, the initial values and the model; or "
                "this is a local minimum, which other guesses or more `restarts` may avoid."
            )
        measured = self._one_by_one([run for run in problem.runs if not run.record.simulated])
        if patterned := [own.output for own in measured if own.has_pattern and own.autocorrelation > 0.3]:
            yield (
                f"The residuals of {_listed(patterned)} follow a pattern, so the model misses something and the "
                "standard errors are too small."
            )
        scatter = [own.scatter for own in measured]
        if scatter and max(scatter) > 3 * min(scatter):
            yield "The outputs' weighted residuals differ much in size, which distorts the fit. Give each its `noise`."


def _combination(parts: dict[int, float], values: np.ndarray) -> str:
    if len(parts) == 2:
        (i, a), (j, b) = parts.items()
        forms = {
            "their product": (a * values[j], -b * values[i]),
            "their ratio": (a * values[j], b * values[i]),
            "their sum": (a, -b),
            "their difference": (a, b),
        }
        if len(found := [name for name, pair in forms.items() if math.isclose(*pair, rel_tol=1e-4)]) == 1:
            return found[0]
    return "a combination of them"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
