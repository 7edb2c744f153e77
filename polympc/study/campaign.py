"""Carry a study out: work out each controller's settings once, take up the saved runs, and do the rest."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polympc.controllers.law import LawSettings
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey
from polympc.progress import track
from polympc.study import journal
from polympc.study.case import TRACED_RUNS, Case, close_loop, complete
from polympc.study.journal import Journal
from polympc.study.parcel import Parcel, fingerprint
from polympc.study.pools import interruptible
from polympc.study.population import Population
from polympc.study.spec import Criterion
from polympc.study.tally import Tally
from polympc.study.workers import Call, Workers
from polympc.version import __version__

_MOST_TRACED = 6

_say = logging.getLogger("polympc").warning


@dataclass(frozen=True)
class Point:
    """One combination of the swept values. A study with no sweep has one."""

    values: dict[str, Any]
    problem: Problem
    controllers: dict[str, LawSettings]  # completed, once the study has run
    told: dict[str, Problem]
    population: Population
    spec: tuple[Criterion, ...]
    runs: int
    tallies: dict[str, Tally] = field(default_factory=dict)

    @cached_property
    def draws(self) -> np.ndarray:
        return self.population.draws(self.runs)

    def drawn(self, name: str) -> np.ndarray:
        names = [variation.name for variation in self.population.variations]
        return self.draws[:, names.index(name)] if name in names else np.full(self.runs, np.nan)

    @property
    def traced(self) -> tuple[str, ...]:
        problem, specified = self.problem, [criterion.name for criterion in self.spec]
        return tuple(dict.fromkeys([*problem.outputs, *specified, *problem.limited, *problem.inputs]))[:_MOST_TRACED]


class Campaign:
    """What points have in common is done once: a controller that the sweep does not touch runs at one point only."""

    def __init__(self, points: list[Point], workers: Workers, saved: Journal | None) -> None:
        self._points = [replace(point, controllers=dict(point.controllers), tallies={}) for point in points]
        self._workers, self._journal = workers, saved
        self._keys: dict[int, str] = {}  # by the problem's identity
        self._surveys: dict[str, Parcel[Survey]] = {}
        self._cases: dict[str, tuple[Case, Point, Tally]] = {}

    def run(self) -> list[Point]:
        """The points, with their controllers completed and their tallies full."""
        self._survey()
        self._plan(self._completed())
        total = self._left()
        if self._journal:
            self._resume(self._journal, total)
        left = self._left()
        try:
            for (case, run, _), record in track(self._workers.each(close_loop, self._calls(), left), "Runs", left):
                if self._journal:
                    self._journal.add(case.key, run, record)
                self._cases[case.key][2].add(run, record)
        except BaseException:
            if self._journal:
                _say(f"Stopped with {total - self._left():,} of {total:,} runs saved. The same command resumes.")
            raise
        return self._points

    def _survey(self) -> None:
        for point in self._points:
            for problem in (point.problem, *point.told.values()):
                key = self._keys[id(problem)] = self._keys.get(id(problem)) or fingerprint(problem)
                if key not in self._surveys:
                    with interruptible():
                        self._surveys[key] = Parcel(Survey.of(problem))

    def _completed(self) -> dict[str, LawSettings | str]:
        calls = {
            self._design(point, label): (settings, self._surveys[self._keys[id(point.told[label])]])
            for point in self._points
            for label, settings in point.controllers.items()
        }
        return dict(zip(calls, self._workers.map(complete, list(calls.values()), "Setting up"), strict=True))

    def _design(self, point: Point, label: str) -> str:
        return fingerprint([self._keys[id(point.told[label])], point.controllers[label]])

    def _plan(self, completed: dict[str, LawSettings | str]) -> None:
        first = self._points[0]
        alike = [self._keys[id(p.problem)] == self._keys[id(first.problem)] for p in self._points]
        for point, in_envelope in zip(self._points, alike, strict=True):
            traced_runs = -(-TRACED_RUNS // sum(alike)) if in_envelope and point.traced == first.traced else 0
            after = {criterion.name: criterion.after for criterion in point.spec if criterion.after}
            for label, told in point.told.items():
                tally, settings = Tally(point.runs, point.traced, traced_runs), completed[self._design(point, label)]
                if isinstance(settings, str):
                    for run in range(1, point.runs + 1):
                        tally.add(run, {"status": settings})
                else:
                    point.controllers[label] = settings
                    problems = [self._keys[id(problem)] for problem in (point.problem, told)]
                    rest = settings, point.population, after, point.traced
                    survey, own = (self._surveys[key] for key in problems)
                    case = Case(fingerprint([problems, *rest]), survey, own, *rest)
                    tally = self._cases.setdefault(case.key, (case, point, tally))[2]
                point.tallies[label] = tally

    def _resume(self, saved: Journal, total: int) -> None:
        foreign, versions = 0, set()
        for record in saved:
            if record["format"] != journal.FORMAT or record["case"] not in self._cases:
                foreign += 1
            elif record["run"] <= len((tally := self._cases[record["case"]][2]).done):
                tally.add(record["run"], record)
                versions.add(record["polympc"])
        if foreign:
            _say(f"The file or its model has changed since {foreign:,} saved runs were made; they are not used.")
        if versions:
            others = f", some by polympc {', '.join(sorted(versions - {__version__}))}" * (versions != {__version__})
            _say(f"Resuming: {total - self._left():,} of {total:,} runs are saved in {saved.path}{others}.")

    def _left(self) -> int:
        return sum(int(np.count_nonzero(~tally.done)) for _, _, tally in self._cases.values())

    def _calls(self) -> Iterator[Call]:
        for case, point, tally in self._cases.values():
            for row in np.flatnonzero(~tally.done):
                yield case, int(row) + 1, point.draws[row].tolist()
