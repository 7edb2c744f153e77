"""Everything about a finished study that its tables, figures and summary are made from."""

import itertools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polympc.config.units import Unit
from polympc.problem.problem import Problem
from polympc.report.display import Display
from polympc.report.study import origins
from polympc.study import statistics
from polympc.study.outcomes import Difference, Outcomes
from polympc.study.point import Point
from polympc.study.spec import Metric

WORST = 5  # runs listed for each controller
LISTED_FAILURES = 1000  # in the summary; runs.csv has them all

_END: Metric = ("final_time",)
_WORDS = {"mean_abs": "mean error", "max_abs": "max error", "max_abs_after": "max error once the band holds"}


@dataclass(frozen=True)
class Findings:
    name: str
    points: dict[int, Point]  # by number
    settings: dict[str, Any]  # the experiment file
    warnings: tuple[str, ...]  # about that file

    @property
    def first(self) -> Point:
        return self.points[1]

    @cached_property
    def overall(self) -> dict[str, Outcomes]:
        return Outcomes.of(self.points)

    @cached_property
    def by_point(self) -> dict[int, dict[str, Outcomes]]:
        return {number: Outcomes.of({number: point}) for number, point in self.points.items()}

    @cached_property
    def steps(self) -> dict[str, dict[str, list[int]]]:
        """For each swept key and each of its values, as text, the points that have it."""
        found: dict[str, dict[str, list[int]]] = {key: {} for key in self.first.values}
        for number, point in self.points.items():
            for key, value in point.values.items():
                found[key].setdefault(as_text(value), []).append(number)
        return found

    @cached_property
    def varied(self) -> dict[str, Unit]:
        return {each.name: each.unit for point in self.points.values() for each in point.population.variations}

    @cached_property
    def specified(self) -> list[Metric]:
        return list(dict.fromkeys(criterion.metric for point in self.points.values() for criterion in point.spec))

    @cached_property
    def headline(self) -> list[Metric]:
        """What is specified, the batch time if controllers choose it, and the mean errors; or else the end state."""
        errors = [("errors", name, "mean_abs") for point in self.points.values() for name in point.problem.outputs]
        ends = [np.concatenate([t.column(_END)[t.ok] for t in p.tallies.values()]) for p in self.points.values()]
        metrics = self.specified + [_END] * any(len(set(times)) > 1 for times in ends) + errors
        return list(dict.fromkeys(metrics)) or [("final", name) for name in self.first.problem.states]

    def cautions(self) -> list[str]:
        """What the shares alone would hide."""
        causes = {
            "warnings": "had warnings, which --replay shows",
            "broken_limits": "broke a limit",
            "left_valid_range": "left the range where the model is valid",
            "failed_steps": "had fallback moves",
        }
        unchecked = sum(int((each.ok & np.isnan(each.values(("warnings",)))).sum()) for each in self.overall.values())
        earlier = (
            f"{unchecked:,} saved runs come from a release that gave no warnings, and looked at limits only at the "
            "samples. Delete runs.journal to do them again."
        )
        return [*self.warnings, *origins.notes(self.overall), *[earlier] * bool(unchecked)] + [
            f"{label}: {count:,} of the runs that finished {cause}."
            for key, cause in causes.items()
            for label, each in self.overall.items()
            if (count := int((each.values((key,)) > 0).sum()))
        ]

    def problem_with(self, name: str) -> Problem:
        return next((p.problem for p in self.points.values() if name in p.problem.variables), self.first.problem)

    def title(self, metric: Metric) -> str:
        if metric == _END:
            return Display.of_time(self.first.problem).titled("batch time")
        group, name, *kind = metric
        words = _WORDS[kind[0]] if group == "errors" else {"final": "at the end", "violations": "past limit"}.get(group)
        return Display.of(self.problem_with(name), name).titled(f"{name} {words or group}")

    def shown(self, metric: Metric, values: Any, *, difference: bool = False) -> Any:
        if metric == _END:
            return Display.of_time(self.first.problem)(values)
        display = Display.of(self.problem_with(metric[1]), metric[1])
        return display(values, difference=difference or metric[0] != "final")

    def summary(self) -> dict[str, Any]:
        first, reactor = self.first, self.first.problem.reactor
        controllers = {label: self._figures(each) | self._details(each) for label, each in self.overall.items()}
        points = [
            {
                "point": number,
                "values": self.points[number].values,
                "controllers": {label: self._figures(each) for label, each in outcomes.items()},
                "differences": self._differences(outcomes),
            }
            for number, outcomes in (self.by_point.items() if first.values else ())
        ]
        return {
            "job": "study",
            "reactor": reactor.name,
            "time_unit": reactor.time.text,
            "units": {name: reactor.unit(name).text for name in (*first.problem.variables, *self.varied)},
            "seed": first.population.seed,
            "confidence": statistics.CONFIDENCE,
            "controllers": controllers,
            "differences": self._differences(self.overall),
            "notes": self.cautions(),
        } | ({"sweep": points} if points else {})

    def _figures(self, outcomes: Outcomes) -> dict[str, Any]:
        return {
            "runs": outcomes.ok.size,
            "failed_runs": int((~outcomes.ok).sum()),
            "releases": origins.releases(outcomes),
            "in_spec": outcomes.share,
            "in_spec_interval": outcomes.interval,
            "quantiles": _nested((m, statistics.quantiles(outcomes.values(m))) for m in outcomes.metrics),
        }

    def _details(self, outcomes: Outcomes) -> dict[str, Any]:
        failures = itertools.islice(outcomes.failures(), LISTED_FAILURES)
        return {
            "sensitivity": _nested((metric, outcomes.sensitivity(metric)) for metric in self.headline),
            "worst_runs": [{"point": point, "run": run} for point, run in outcomes.worst(WORST)],
            "failures": [{"point": point, "run": run, "cause": cause} for point, run, cause in failures],
        }

    def _differences(self, outcomes: dict[str, Outcomes]) -> list[dict[str, Any]]:
        found = []
        for pair in differences(outcomes):
            means = [(("in_spec",), pair.in_spec()), *((metric, pair.mean(metric)) for metric in self.headline)]
            figures = _nested((key, {"mean": mean, "interval": interval}) for key, (mean, interval) in means)
            found.append({"first": pair.first.label, "second": pair.second.label} | figures)
        return found


def differences(outcomes: dict[str, Outcomes]) -> list[Difference]:
    """Each controller less each that stands before it in the file."""
    pairs = (Difference.of(later, earlier) for earlier, later in itertools.combinations(outcomes.values(), 2))
    return [pair for pair in pairs if pair]


def as_text(value: Any) -> str:
    """A swept value."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).replace('"', "")


def _nested(items: Iterable[tuple[Metric, Any]]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for (*keys, last), value in items:
        branch = tree
        for key in keys:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree
