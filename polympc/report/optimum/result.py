"""What `Experiment.optimize` gives back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from polympc.config import yaml
from polympc.config.tables.writing import csv_bytes
from polympc.reactors.reactor import Reactor
from polympc.report import html, terminal
from polympc.report.display import Display
from polympc.report.figures import Layout
from polympc.report.optimum import figures, tables
from polympc.report.optimum.view import View
from polympc.report.result import Result
from polympc.report.run import printable
from polympc.trajectory.batch import PHASE
from polympc.trajectory.replay import Replay


class OptimumResult(Result):
    """An optimal trajectory. It is `ok` if its status is `optimal`."""

    def __init__(self, view: View, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        super().__init__(experiment_file, inputs)
        self._view = view

    @property
    def ok(self) -> bool:
        return self._view.optimum.ok

    def show(self) -> None:
        optimum = self._view.optimum
        for table in tables.all_of(self._view):
            terminal.show(table)
        for line in (
            *(f"Warning: {own}" for own in self._view.warnings),
            *self._view.notes(),
            f"Status: {optimum.status}. {optimum.reason}".strip(),
        ):
            print(f"\n{printable(line)}")

    def _findings(self) -> dict[str, Any]:
        return self._view.summary()

    def _layouts(self) -> dict[str, Layout]:
        return figures.layouts(self._view)

    def _overview(self) -> Layout:
        return figures.overview(self._view)

    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        found = {"setpoint.csv": self._setpoints, "recipe.csv": self._recipe} if self.ok else {}
        return found | ({"sweep.csv": self._sweep} if self._view.sweep else {})

    def _page(self, pictures: dict[str, bytes]) -> bytes:
        view = self._view
        return html.render(
            "optimum/page.html",
            view.name,
            pictures,
            view=view,
            tables=tables.all_of(view),
            experiment=yaml.dump(view.settings),
            reactor=view.task.reactor,
        )

    def _setpoints(self, _: Path) -> bytes:
        assert self._view.optimum.replay, "an optimum has been re-simulated"
        return setpoint_sheet(self._view.task.reactor, self._view.optimum.replay)

    def _recipe(self, _: Path) -> bytes:
        program, charges = tables.recipe(self._view), tables.charges(self._view)
        words = program.text_columns
        rows = [[*row[:words], *map(float, row[words:]), *charges.values()] for row in program.rows]
        return csv_bytes([*program.header, *charges], rows)

    def _sweep(self, _: Path) -> bytes:
        view, task = self._view, self._view.task
        swept, *others = (_titled(task.reactor, name) for name in (view.swept, task.goal, *task.free))
        rows = []
        for value, optimum in view.sweep:
            found = [optimum.objective, *(optimum.start.get(name) for name in task.free)]
            rows.append([value, optimum.status, *(number if optimum.ok else np.nan for number in found)])
        return csv_bytes([swept, "status", *others], rows)


def setpoint_sheet(reactor: Reactor, replay: Replay) -> bytes:
    """Every variable, since any of them can be a setpoint."""
    series = {name: replay.series[name] for name in reactor.shown(replay.series)}
    series |= {} if replay.phases is None else {PHASE: replay.phases + 1}
    rows = np.transpose([replay.times, *series.values()]).tolist()
    return csv_bytes((_titled(reactor, name) for name in (None, *series)), rows)


def _titled(reactor: Reactor, name: str | None) -> str:
    return Display(None, (reactor.unit(name) if name else reactor.time).text).titled(name or "time")
