"""Everything about a finished run that the tables, figures and page are made from."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polympc.loop.harness import Trace
from polympc.loop.metrics import cautions, measure
from polympc.problem.problem import Limit, Problem
from polympc.report.estimation import accuracy
from polympc.report.files import safe_names
from polympc.trajectory.batch import Batch


@dataclass(frozen=True)
class Run:
    name: str
    problem: Problem
    traces: dict[str, Trace]
    settings: dict[str, Any]  # the experiment file, with every default filled in
    given: dict[str, list[str]]  # for each controller, the keys that the file set
    output_spread: np.ndarray
    tuning: dict[str, dict[str, float]] | None = None  # after `tune`: each controller's objective before and after

    @cached_property
    def metrics(self) -> dict[str, dict[str, Any]]:
        return {label: measure(trace, self.problem) for label, trace in self.traces.items()}

    @cached_property
    def ranking(self) -> list[str]:
        """By mean error, each output's over its spread. Runs that broke down come last."""

        def standing(label: str) -> tuple[bool, float]:
            errors = [errors["mean_abs"] for errors in self.metrics[label]["errors"].values()]
            total = float(np.sum(errors / self.output_spread))
            return self.traces[label].status != "ok", total if math.isfinite(total) else math.inf

        return sorted(self.traces, key=standing)

    @cached_property
    def csv_names(self) -> dict[str, str]:
        return csv_names(self.traces)

    @cached_property
    def target(self) -> dict[str, Limit]:
        """The end conditions of the file's trajectory."""
        return self.problem.task.end if isinstance(self.problem, Batch) else {}

    def delivered(self, label: str) -> dict[str, Any]:
        """How long the batch took, and how far each end value lies above or below its target."""
        final = self.metrics[label]["final"]
        misses = {
            name: final[name] - float(np.clip(final[name], end.min, end.max)) for name, end in self.target.items()
        }
        return {"final_time": (len(self.traces[label].values) - 1) * self.problem.sample_time, "misses": misses}

    def how_tuned(self, label: str) -> str:
        settings = self.traces[label].settings
        given = [key for key in self.given[label] if key not in ("type", "model")]
        if settings.tuned:
            return f"Tuned {settings.tuned}."
        if not given:
            return "Not tuned: its settings are the defaults, worked out from the model."
        return f"The file gave {', '.join(given)}; any other setting was worked out from the model."

    def told(self, label: str) -> str:
        return self.traces[label].settings.told(self.traces[label].told)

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
                **self.metrics[label],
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
            "controllers": controllers,
            **({} if self.tuning is None else {"tuning": self.tuning}),
        }


def csv_names(labels: Iterable[str]) -> dict[str, str]:
    return {label: f"{name}.csv" for label, name in safe_names(labels, reserved=("metrics",)).items()}


def printable(text: str) -> str:
    """With control characters, which would steer a terminal or break a page, as question marks."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)
