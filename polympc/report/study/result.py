"""What `Experiment.study` gives back."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from polympc.config import yaml
from polympc.report import html, terminal
from polympc.report.figures import Layout
from polympc.report.result import Result
from polympc.report.run import printable
from polympc.report.study import figures, sheets, tables
from polympc.report.study.findings import Findings
from polympc.study.point import Point


class StudyResult(Result):
    """Many closed loops. A failed run is a finding; the study is `ok` unless a controller finished none at all."""

    def __init__(
        self,
        name: str,
        points: list[Point],
        settings: dict[str, Any],
        warnings: tuple[str, ...],
        experiment_file: Callable[[Path], str],
        inputs: list[Path],
    ) -> None:
        super().__init__(experiment_file, inputs)
        self._study = Findings(name, dict(enumerate(points, 1)), settings, warnings)

    @property
    def ok(self) -> bool:
        return all(each.ok.any() for each in self._study.overall.values())

    def show(self) -> None:
        """Print the shares in specification, the differences, what matters most, and any failures."""
        for make in (tables.shares, tables.paired, tables.influence, tables.failures):
            if (table := make(self._study)).rows:
                terminal.show(table)
        for note in self._study.cautions():
            print(printable(note))

    def _findings(self) -> dict[str, Any]:
        return self._study.summary()

    @cached_property
    def _figures(self) -> dict[str, Layout]:
        return figures.layouts(self._study)

    def _layouts(self) -> dict[str, Layout]:
        return self._figures

    def _overview(self) -> Layout:
        return figures.overview(self._study)

    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        study = self._study
        swept = {"sweep.csv": lambda _: sheets.sweep(study)} if study.first.values else {}
        return {"runs.csv": lambda _: sheets.runs(study)} | swept

    def _page(self, pictures: dict[str, bytes]) -> bytes:
        study, reactor = self._study, self._study.first.problem.reactor
        leading = (tables.shares, tables.criteria, tables.failures, tables.paired)
        return html.render(
            "study/page.html",
            study.name,
            pictures,
            study=study,
            reactor=reactor,
            leading=[make(study) for make in leading],
            details=[make(study) for make in (tables.influence, tables.spread, tables.worst)],
            block=yaml.dump({key: study.settings[key] for key in ("study", "plant") if key in study.settings}),
            experiment=yaml.dump(study.settings),
        )
