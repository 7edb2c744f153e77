"""Everything about a finished run that the tables, figures and page are made from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polympc.loop.diagnosis import Diagnosis
from polympc.loop.economy import Economy
from polympc.loop.harness import Harness, Trace
from polympc.loop.metrics import cautions, measure
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.report.estimation import accuracy
from polympc.report.files import safe_names
from polympc.report.origins import origins
from polympc.report.ranking import RankingCriterion, demerits, rank
from polympc.report.told import told
from polympc.report.warnings import Warnings
from polympc.trajectory.batch import Batch


@dataclass(frozen=True)
class Run:
    name: str
    problem: Problem
    traces: dict[str, Trace]
    settings: dict[str, Any]  # the experiment file, with every default filled in
    given: dict[str, list[str]]  # for each controller, the keys that the file set
    harness: Harness
    ignored: tuple[str, ...] = ()  # warnings of what the file states in vain
    on_signals: tuple[str, ...] = ()  # how its data files were read
    tuning: dict[str, dict[str, float]] | None = None  # after `tune`: each controller's objective before and after

    @cached_property
    def as_run(self) -> dict[str, Problem]:
        """By label. Each controller's phases end at times of their own, and so do their setpoints and limits."""
        return {label: self.problem.as_run(trace.phase_ends) for label, trace in self.traces.items()}

    @cached_property
    def metrics(self) -> dict[str, dict[str, Any]]:
        return {label: measure(trace, self.problem) for label, trace in self.traces.items()}

    @cached_property
    def diagnoses(self) -> dict[str, Diagnosis]:
        return {label: Diagnosis(trace, self.harness) for label, trace in self.traces.items()}

    @cached_property
    def warnings(self) -> dict[str, list[str]]:
        """By label, in the order of the ranking."""
        names = traceback_names(self.traces)
        return {label: list(Warnings(self.diagnoses[label], names[label])) for label in self.ranking}

    @cached_property
    def passed(self) -> list[str]:
        """The variables that passed a limit in any controller's run, the gravest first."""
        found = [breach for diagnosis in self.diagnoses.values() for breach in diagnosis.breaches]
        return list(dict.fromkeys(breach.name for breach in sorted(found, key=lambda breach: -breach.share)))

    @cached_property
    def economies(self) -> list[Economy]:
        """Of the controllers that have one."""
        return [found for trace in self.traces.values() if (found := Economy.of(trace.settings, self.problem))]

    @cached_property
    def criterion(self) -> RankingCriterion:
        if any(trace.traits.ends_batch for trace in self.traces.values()):
            return self._summed("miss of the target", {label: self.delivered(label)["misses"] for label in self.traces})
        if self.problem.outputs:
            errors = {label: found["errors"] for label, found in self.metrics.items()}
            return self._summed("mean error", {k: {n: e["mean_abs"] for n, e in v.items()} for k, v in errors.items()})
        if not self.economies or any(other != self.economies[0] for other in self.economies):
            excesses = {k: {n: v["violations"][n] for n in self.problem.limited} for k, v in self.metrics.items()}
            return self._summed("distance past limit", excesses)
        economy = self.economies[0]
        scores = {
            label: economy.sign * economy.cost(trace.values, self.problem) for label, trace in self.traces.items()
        }
        plain = [*economy.prices.values(), *economy.terminal_prices.values()] == [economy.sign]
        return RankingCriterion(economy.title, scores, economy.names[0] if plain else None, sign=economy.sign)

    def _summed(self, what: str, figures: dict[str, dict[str, float]]) -> RankingCriterion:
        """`figures` are by label and variable. Where there are several variables, each counts over its scale."""
        names = list(next(iter(figures.values())))
        if len(names) == 1:
            scores = {label: abs(found[names[0]]) for label, found in figures.items()}
            return RankingCriterion(f"{names[0]} {what}", scores, names[0], difference=True)
        scales = self.harness.nominal.scale(names)
        scores = {label: float(np.sum(np.abs(list(found.values())) / scales)) for label, found in figures.items()}
        return RankingCriterion(f"scaled {what}", scores)

    @cached_property
    def demerits(self) -> dict[str, tuple[int, ...]]:
        """By label, for each priority from the highest."""
        limits, ran = (
            self.problem.limits,
            {label: found for label, found in self.diagnoses.items() if label not in self.failed},
        )
        counts = [
            demerits(
                {
                    label: [b for b in found.breaches if limits[b.name].priority == priority]
                    for label, found in ran.items()
                }
            )
            for priority in sorted({limit.priority for limit in limits.values()})
        ]
        return {label: tuple(count[label] for count in counts) for label in self.traces}

    @cached_property
    def failed(self) -> set[str]:
        return {label for label, trace in self.traces.items() if trace.status != "ok"}

    @cached_property
    def ranking(self) -> list[str]:
        return rank(self.criterion, self.failed, self.demerits)

    @cached_property
    def csv_names(self) -> dict[str, str]:
        return csv_names(self.traces)

    @cached_property
    def target(self) -> dict[str, Limit]:
        """The end conditions of the file's trajectory."""
        return self.problem.task.end if isinstance(self.problem, Batch) else {}

    def delivered(self, label: str) -> dict[str, Any]:
        """How long the batch took, and how far each end value lies above or below its target."""
        misses = self.problem.misses(self.metrics[label]["final"]) if isinstance(self.problem, Batch) else {}
        return {"final_time": (len(self.traces[label].values) - 1) * self.problem.sample_time, "misses": misses}

    def gave_way(self, label: str) -> dict[str, Any]:
        """By variable, the limits that were given up for higher ones: for which, and between what times."""
        found = [breach for breach in self.diagnoses[label].broken if breach.gave_way_to]
        return {b.name: {"to": list(b.gave_way_to), "times": [list(span) for span in b.spans]} for b in found}

    def how_tuned(self, label: str) -> str:
        settings = self.traces[label].settings
        given = [key for key in self.given[label] if key not in ("type", "model")]
        if settings.tuned:
            return f"Tuned {settings.tuned}."
        if self.traces[label].traits.by_user:
            return (
                f"Not tuned: the file gave {', '.join(given) or 'no settings'}, and the rest are the class's defaults."
            )
        if not given:
            return "Not tuned: its settings are the defaults, worked out from the model."
        return f"The file gave {', '.join(given)}; any other setting was worked out from the model."

    def told(self, label: str) -> str:
        return told(self.traces[label])

    def notes(self, label: str) -> list[str]:
        trace = self.traces[label]
        failures = [f"{count} of its moves were fallbacks: {cause}." for cause, count in trace.failures.items()]
        return [*trace.notes, *failures, *cautions(trace, self.problem)]

    def summary(self) -> dict[str, Any]:
        reactor = self.problem.reactor
        controllers = {
            label: {
                "type": trace.settings.type,
                "rank": self.ranking.index(label) + 1,
                "score": self.criterion.scores[label],
                "warnings": self.warnings[label],
                **self.metrics[label],
                **({"gave_way": self.gave_way(label)} if self.problem.has_priorities else {}),
                **(self.delivered(label) if self.target else {}),
                "estimates": accuracy(trace, self.problem),
                "settings": self.settings["controllers"][label],
                "tuned": self.how_tuned(label),
                "told": self.told(label),
                "notes": self.notes(label),
                "csv": self.csv_names[label],
            }
            for label, trace in self.traces.items()
        }
        units = {name: reactor.unit(name).text for name in self.problem.variables}
        return {
            "job": "run" if self.tuning is None else "tune",
            "reactor": reactor.name,
            "time_unit": reactor.time.text,
            "units": units,
            **(
                {"target": {name: {"min": end.min, "max": end.max} for name, end in self.target.items()}}
                if self.target
                else {}
            ),
            "warnings": list(self.ignored),
            "notes": list(self.on_signals),
            **origins(reactor),
            "ranked_by": self.criterion.title,
            "controllers": controllers,
            **({} if self.tuning is None else {"tuning": self.tuning}),
        }


def csv_names(labels: Iterable[str]) -> dict[str, str]:
    return {label: f"{name}.csv" for label, name in safe_names(labels, reserved=("metrics",)).items()}


def traceback_names(labels: Iterable[str]) -> dict[str, str]:
    return {label: f"{name}.traceback.txt" for label, name in safe_names(labels).items()}


def printable(text: str) -> str:
    """With control characters, which would steer a terminal or break a page, as question marks."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)
