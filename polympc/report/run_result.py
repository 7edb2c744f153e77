"""What `Experiment.run` gives back."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from polympc.report import page, run_figures, sheets, tables, terminal
from polympc.report.figures import Layout
from polympc.report.optimum.result import setpoint_sheet
from polympc.report.result import Result
from polympc.report.run import Run, traceback_names
from polympc.trajectory.batch import Batch


class RunResult(Result):
    """The closed loops of one experiment. It is `ok` if every controller's status is."""

    def __init__(self, run: Run, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        super().__init__(experiment_file, inputs)
        self._run = run

    @property
    def ok(self) -> bool:
        return all(trace.status == "ok" for trace in self._run.traces.values())

    def show(self) -> None:
        """Print the ranked table, the end values, any limits passed, and the warnings."""
        if self._run.tuning:
            terminal.show(tables.tuning(self._run))
        terminal.show(tables.ranked(self._run))
        terminal.show(tables.final(self._run))
        for make in (tables.delivered, tables.phases, tables.parameters, tables.limits):
            if (table := make(self._run)).rows:
                terminal.show(table)
        if self._run.on_signals:
            terminal.show_list("Data files", list(self._run.on_signals))
        if self._run.ignored:
            terminal.show_list("Warnings for the file", list(self._run.ignored))
        for label, warnings in self._run.warnings.items():
            if warnings:
                status = self._run.traces[label].status
                terminal.show_list(f"Warnings for {label}" + f": {status}" * (status != "ok"), warnings)

    def _findings(self) -> dict[str, Any]:
        return self._run.summary()

    def _layouts(self) -> dict[str, Layout]:
        return run_figures.layouts(self._run)

    def _overview(self) -> Layout:
        return run_figures.overview(self._run)

    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        series = {name: partial(self._series, label) for label, name in self._run.csv_names.items()}
        found: dict[str, Callable[[Path], bytes]] = {**series, "metrics.csv": lambda _: sheets.metrics(self._run)}
        for label, name in traceback_names(self._run.traces).items():
            if self._run.traces[label].traceback:
                found[name] = partial(self._traceback, label)
        problem = self._run.problem
        if isinstance(problem, Batch) and (recipe := problem.recipe):
            found.setdefault("setpoint.csv", lambda _: setpoint_sheet(problem.reactor, recipe))
        return found

    def _series(self, label: str, _: Path) -> bytes:
        return sheets.time_series(self._run, label)

    def _traceback(self, label: str, _: Path) -> bytes:
        return self._run.traces[label].traceback.encode(errors="replace")

    def _page(self, pictures: dict[str, bytes]) -> bytes:
        return page.render(self._run, pictures)
