"""Carry a study out: work out each controller's settings once, take up the saved runs, and do the rest."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polympc.controllers.settings import LawSettings
from polympc.numerics.interrupts import interruptible
from polympc.problem.nominal import NominalTrajectory
from polympc.progress import track
from polympc.study import statement
from polympc.study.case import TRACED_RUNS, Case, close_loop, complete, curve_samples
from polympc.study.journal import Journal
from polympc.study.migration import migrate
from polympc.study.parcel import Parcel
from polympc.study.point import Entrant, Point, entrants
from polympc.study.saved import Saved, restored
from polympc.study.tally import Origin, Tally
from polympc.study.workers import Call, Workers
from polympc.version import __version__

_say = logging.getLogger("polympc").warning


class Campaign:
    """What points have in common is done once: a controller that the sweep does not touch runs at one point only."""

    def __init__(self, points: list[Point], workers: Workers, saved: Journal | None) -> None:
        self._points = [replace(point, controllers=dict(point.controllers), tallies={}) for point in points]
        self._entrants = [entrant for point in self._points for entrant in entrants(point)]
        self._workers, self._journal = workers, saved
        self._nominals: dict[str, Parcel[NominalTrajectory]] = {}
        self._completed: dict[str, LawSettings | str] = {}  # by design; or the status of every run
        self._tunings: dict[str, dict[str, Any]] = {}  # the same, as a journal holds them
        self._cases: dict[str, tuple[Case, Entrant, Tally]] = {}

    def run(self) -> list[Point]:
        """The points, with their controllers completed and their tallies full."""
        self._nominal()
        saved = Saved(self._journal) if self._journal else None
        self._plan(saved)
        if saved and saved.unlinked:
            migrate(saved, {entrant: case for case, entrant, _ in self._cases.values()}, self._workers)
            self._plan(saved := Saved(saved.file))
        total = self._left()
        if saved:
            self._resume(saved, total)
        left, begun = self._left(), set()
        try:
            for (case, run, _), record in track(self._workers.each(close_loop, self._calls(), left), "Runs", left):
                _, entrant, tally = self._cases[case.key]
                if self._journal:
                    tuning = self._tunings[entrant.design_key]
                    noted = {"tuning": tuning["tuning"]} if case.key in begun else tuning
                    self._journal.add(case.key, run, record | noted)
                    begun.add(case.key)
                tally.add(run, record)
        except BaseException:
            if self._journal:
                _say(f"Stopped with {total - self._left():,} of {total:,} runs saved. The same command resumes.")
            raise
        return self._points

    def _nominal(self) -> None:
        for each in self._entrants:
            for key, problem in ((each.problem_key, each.point.problem), (each.told_key, each.told)):
                if key not in self._nominals:
                    with interruptible():
                        self._nominals[key] = Parcel(NominalTrajectory.of(problem))

    def _complete(self, saved: Saved | None) -> None:
        """A controller that has saved runs, at any point of a sweep, goes on with their settings."""
        starts = {e.design_key: (e, e.options) for e in self._entrants if e.design_key not in self._completed}
        for each in reversed(self._entrants):
            if saved and (settings := restored(saved.settings.get(each.key), each)):
                starts[each.design_key] = each, settings
        calls = [(settings, self._nominals[each.told_key]) for each, settings in starts.values()]
        for (each, _), done in zip(starts.values(), self._workers.map(complete, calls, "Setting up"), strict=True):
            self._completed[each.design_key] = done
            if not isinstance(done, str):
                block = statement.of_tuning(done, each.told)
                self._tunings[each.design_key] = {"tuning": statement.digest(block), "settings": block}

    def _plan(self, saved: Saved | None) -> None:
        self._complete(saved)
        self._cases, first = {}, self._entrants[0]
        alike = len({id(each.point) for each in self._entrants if each.problem_key == first.problem_key})
        for each in self._entrants:
            point, settings = each.point, self._completed[each.design_key]
            in_envelope = each.problem_key == first.problem_key and point.traced == first.point.traced
            traced_runs = -(-TRACED_RUNS // alike) if in_envelope else 0
            tally = Tally(point.runs, point.traced, traced_runs, len(curve_samples(point.problem)))
            if isinstance(settings, str):
                for run in range(1, point.runs + 1):
                    tally.add(run, {"status": settings})
            else:
                point.controllers[each.label] = settings.but(model=each.options.model, tuned=each.options.tuned)
                nominals = self._nominals[each.problem_key], self._nominals[each.told_key]
                case = Case(each.key, *nominals, settings, point.population, point.after, point.traced)
                tally = self._cases.setdefault(case.key, (case, each, tally))[2]
            point.tallies[each.label] = tally

    def _resume(self, saved: Saved, total: int) -> None:
        foreign = 0
        origins: dict[Origin, Origin] = {}  # so that a million runs share a few objects
        for record in saved.runs():
            if record["case"] not in self._cases:
                foreign += 1
                continue
            _, entrant, tally = self._cases[record["case"]]
            if record["run"] <= len(tally.done):
                same_tuning = record.get("tuning") == self._tunings[entrant.design_key]["tuning"]
                origin = Origin(record["polympc"], same_tuning, record.get("evidence"))
                tally.add(record["run"], record, origins.setdefault(origin, origin))
        if foreign:
            _say(f"The file or its model has changed since {foreign:,} saved runs were made; they are not used.")
        if versions := {origin.release for origin in origins}:
            others = f", some by polympc {', '.join(sorted(versions - {__version__}))}" * (versions != {__version__})
            _say(f"Resuming: {total - self._left():,} of {total:,} runs are saved in {saved.file.path}{others}.")
        if any(origin.evidence == "plant" for origin in origins):
            _say("Some fit this plant, but cannot be proven to have this file's controller options; see the notes.")

    def _left(self) -> int:
        return sum(int(np.count_nonzero(~tally.done)) for _, _, tally in self._cases.values())

    def _calls(self) -> Iterator[Call]:
        for case, entrant, tally in self._cases.values():
            for row in np.flatnonzero(~tally.done):
                yield case, int(row) + 1, entrant.point.draws[row].tolist()
