"""`polympc study`: the file's `study:` block, read at each point of its sweep."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from polympc.config import yaml
from polympc.config.document import Document, Entry
from polympc.config.errors import InputError, PolympcError
from polympc.experiment.contest import Contest
from polympc.experiment.settings import check_outline
from polympc.experiment.signal_files import signals_outside
from polympc.experiment.sweep import Variant, variants
from polympc.loop.settings import read_plant
from polympc.numerics.interrupts import interruptible
from polympc.numerics.threads import one_thread
from polympc.problem.settings import MAX_STEPS
from polympc.report.files import work_folder
from polympc.report.study.result import StudyResult
from polympc.study import journal
from polympc.study.campaign import Campaign
from polympc.study.point import Point
from polympc.study.population import Population
from polympc.study.settings import MAX_LOOPS, StudySettings
from polympc.study.spec import read_spec
from polympc.study.workers import workers


class Study:
    def __init__(self, contest: Contest) -> None:
        self._contest, self._document = contest, contest.document
        block = self._document.root / "study"
        self._runs = StudySettings.read(block).count
        self._variants = [(variant, self._read(variant)) for variant in variants(self._document)]
        self._loops = self._runs * sum(len(contest.controllers) for _, contest in self._variants)
        if self._loops > MAX_LOOPS:
            cause = f"that makes {self._loops:,} closed loops; the limit is {MAX_LOOPS:,}"
            raise (block / "runs").error(cause, "Use fewer runs, controllers or swept values.")
        self._points = [self._point(*pair) for pair in self._variants]

    def outline(self) -> dict[str, list[str]]:
        """Lines for `polympc check`."""
        first = self._points[0]
        return {
            "study": [f"{self._runs:,} runs", f"{self._loops:,} closed loops in all"],
            "varied": [variation.name for variation in first.population.variations],
            "swept": [*first.values],
            "specified": [*dict.fromkeys(criterion.name for criterion in first.spec)],
        }

    def study(self, name: str, out: Path | None, count: int | None, scheduler: str | None) -> StudyResult:
        sources = [file for variant, _ in self._variants for file in variant.document.sources] + self._document.sources
        out = out and work_folder(out, "study", sources)
        with workers(count, scheduler, useful=self._loops) as team:
            points = [self._ready(i) for i in range(len(self._points))]
            _ = points[0].problem.reactor.flow  # any word on the compiler is then said once, and here
            points = Campaign(points, team, None if out is None else journal.Journal(out)).run()
        data = self._filled_in(points)

        def experiment_file(folder: Path) -> str:
            return "# The study as it ran.\n" + yaml.dump(self._document.relocated(data, folder))

        result = StudyResult(name, points, data, self._warnings(points), experiment_file, sorted(set(sources)))
        if out is not None:
            result.save(out)
        return result

    def replayed(self, run: int, point: int | None) -> Document:
        """An ordinary experiment, with the plant and the noise of one run."""
        count = len(self._variants)
        if not 1 <= run <= self._runs:
            raise InputError(f"there is no run {run}", f"The study has runs 1 to {self._runs}.")
        if (point is None and count > 1) or (point is not None and not 1 <= point <= count):
            cause = "the point of the sweep is not given" if point is None else f"there is no point {point}"
            raise InputError(cause, f"Give --point, from 1 to {count}, as in runs.csv.")
        index = (point or 1) - 1
        with one_thread():
            population, document = self._ready(index).population, self._variants[index][0].document.variant()
        del document.data["study"]
        document.assign("plant", population.plant(population.draws(run)[-1].tolist()))
        document.assign("seed", population.seed_of(run))
        return document

    def _read(self, variant: Variant) -> Contest:
        if not variant.choices:
            return self._contest
        with variant.blamed():
            check_outline(variant.document.root)
            base, data = self._contest, variant.document.data
            keys = ["reactor"] if base.problem.time_domain.continuous else ["reactor", "sample_time"]
            same = all(data[key] == base.document.data[key] for key in keys)
            contest = Contest(variant.document, base.reactor if same else None, base.solved)
        self._document.files.update(variant.files())
        return contest

    def _point(self, variant: Variant, contest: Contest) -> Point:
        root, problem = variant.document.root, contest.problem
        with variant.blamed():
            population = Population.read(root / "plant", root / "study" / "vary", problem, contest.seed)
            with (root / "study" / "vary").blamed():
                read_plant(Entry(population.plant([each.centre for each in population.variations])), problem)
            spec = read_spec(root / "study" / "spec", replace(problem, steps=MAX_STEPS) if contest.pending else problem)
        deciding = {key: (root / key).value for key in ("trajectory", "limits", "duration")}
        rest = population, spec, self._runs, None if deciding["trajectory"] is None else deciding
        return Point(variant.values, problem, contest.controllers, contest.told, *rest)

    def _ready(self, index: int) -> Point:
        """With its trajectory solved, if it follows one."""
        variant, contest = self._variants[index]
        if not contest.pending:
            return self._points[index]
        try:
            with interruptible():
                return replace(self._point(variant, contest.ready()), draft=self._points[index])
        except PolympcError as error:
            if isinstance(error, InputError) or not variant.choices:
                raise
            raise PolympcError(f"with {variant}: {error}") from error

    def _warnings(self, points: list[Point]) -> tuple[str, ...]:
        found: list[str] = []
        for (variant, _), point in zip(self._variants, points, strict=True):
            found += signals_outside(variant.document, point.problem.duration)
        return tuple(dict.fromkeys(found))

    def _filled_in(self, points: list[Point]) -> dict[str, Any]:
        """The file with its defaults, except those that follow from a swept value and so differ between points."""
        written, base = self._document.data, self._contest
        data = written | {"seed": base.seed}
        if all(key.partition(".")[0] in ("plant", "seed", "controllers", "study") for key in points[0].values):
            swept = {place[:2] for place in self._variants[0][0].places.values()}
            fixed = [label for label in base.controllers if not swept & {("controllers",), ("controllers", label)}]
            data = base.filled_in({label: points[0].controllers[label] for label in fixed})
            data["controllers"] = written["controllers"] | data["controllers"]
        return data | {"study": written["study"] | {"runs": self._runs}}
