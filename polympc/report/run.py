"""Everything about a finished run that the tables, figures and page are made from."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from polympc.controllers.batch_end import BatchEndSettings
from polympc.controllers.predictive import PredictiveSettings
from polympc.loop.harness import Trace
from polympc.loop.metrics import cautions, measure
from polympc.problem.problem import Limit, Problem
from polympc.report.estimation import accuracy
from polympc.report.files import safe_names
from polympc.trajectory.batch import Batch

_NO_EXCESS = 1e-3  # in spreads


@dataclass(frozen=True)
class Run:
    name: str
    problem: Problem
    traces: dict[str, Trace]
    settings: dict[str, Any]  # the experiment file, with every default filled in
    given: dict[str, list[str]]  # for each controller, the keys that the file set
    spreads: dict[str, float]  # of every variable
    tuning: dict[str, dict[str, float]] | None = None  # after `tune`: each controller's objective before and after

    @cached_property
    def metrics(self) -> dict[str, dict[str, Any]]:
        return {label: measure(trace, self.problem) for label, trace in self.traces.items()}

    @cached_property
    def prices(self) -> list[dict[str, float]]:
        """What each controller maximizes, at -1, or minimizes."""
        return [t.settings.prices() if isinstance(t.settings, PredictiveSettings) else {} for t in self.traces.values()]

    @cached_property
    def criterion(self) -> tuple[str, Callable[[str], tuple[float, ...]]]:
        """What the controllers are ranked by, and a controller's score; each variable counts over its spread."""
        if any(isinstance(trace.settings, BatchEndSettings) for trace in self.traces.values()):
            return "the miss of the target", lambda label: (sum(self._scaled(self.delivered(label)["misses"])),)
        if self.problem.outputs:
            return "mean error", self._mean_error
        shared = self.prices[0] if all(prices == self.prices[0] for prices in self.prices) else {}
        shared = {name: price for name, price in shared.items() if name in self.problem.variables}
        words = "the worst excess over a limit" + f", then by the mean of {', '.join(shared)}" * bool(shared)
        return words, partial(self._economy, shared)

    @cached_property
    def ranking(self) -> list[str]:
        """Runs that broke down come last."""

        def standing(label: str) -> tuple[float, ...]:
            return self.traces[label].status != "ok", *np.nan_to_num(self.criterion[1](label), nan=math.inf)

        return sorted(self.traces, key=standing)

    def _mean_error(self, label: str) -> tuple[float]:
        return (sum(self._scaled({name: found["mean_abs"] for name, found in self.metrics[label]["errors"].items()})),)

    def _economy(self, prices: dict[str, float], label: str) -> tuple[float, float]:
        excess = max(self._scaled(self.metrics[label]["violations"]), default=0.0)
        means = self.traces[label].values[:, self.problem.rows(list(prices))].mean(0)
        return excess * (excess > _NO_EXCESS), float(means @ list(prices.values()))

    def _scaled(self, values: dict[str, float]) -> list[float]:
        return [abs(value) / self.spreads[name] for name, value in values.items()]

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
