"""What `Experiment.run` gives back."""

import json
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from polympc.report import figures, files, page, sheets, tables, terminal
from polympc.report.run import Run, printable
from polympc.version import __version__

FIXED_FILES = ("experiment.yaml", "metrics.csv", "report.html", files.SUMMARY)


class RunResult:
    """The closed loops of one experiment.

    Attributes:
        summary: the content of summary.json, in declared units.
        ok: whether every controller's status is `ok`.
    """

    def __init__(self, run: Run, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        self._run, self._experiment_file, self._inputs = run, experiment_file, inputs

    @cached_property
    def summary(self) -> dict[str, Any]:
        names = [*self._run.csv_names.values(), *figures.layouts(self._run), *FIXED_FILES]
        return self._run.summary() | {"polympc": __version__, "files": names}

    @property
    def ok(self) -> bool:
        return all(trace.status == "ok" for trace in self._run.traces.values())

    def plot(self) -> Figure:
        """Outputs, errors and inputs in one pyplot figure."""
        from matplotlib import pyplot

        return figures.draw(figures.overview(self._run), pyplot.figure)

    def show(self) -> None:
        """Print the ranked table and the end values."""
        if self._run.tuning:
            terminal.show(tables.tuning(self._run))
        terminal.show(tables.ranked(self._run))
        terminal.show(tables.final(self._run))
        for label, trace in self._run.traces.items():
            if trace.status != "ok":
                print(printable(f"{label}: {trace.status}"))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, figures, tables and settings into `folder`. Returns the report's path."""
        folder, run = Path(folder), self._run
        files.check_destination(folder, self.summary["files"], self._inputs)
        layouts = figures.layouts(run)
        content = {name: figures.png(figures.draw(layout)) for name, layout in layouts.items()}
        pictures = {layout.title: content[name] for name, layout in layouts.items()}
        content |= {name: sheets.time_series(run, label) for label, name in run.csv_names.items()}
        content |= {
            "experiment.yaml": self._experiment_file(folder).encode(),
            "metrics.csv": sheets.metrics(run),
            "report.html": page.render(run, pictures, __version__),
            files.SUMMARY: json.dumps(self.summary, indent=2, allow_nan=False).encode() + b"\n",
        }
        files.write_all(folder, content, keep=self._inputs)
        return folder / "report.html"
