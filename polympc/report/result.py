"""What every job gives back, and how it becomes a folder of files."""

import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polympc.numerics import second_core
from polympc.progress import phase
from polympc.report import figures, files
from polympc.report.figures import Layout
from polympc.version import __version__

FORMAT = 1


class Result(ABC):
    """Attributes:
    summary: the content of summary.json, in declared units.
    ok: whether the work succeeded.
    report: the path of report.html, once it is saved.
    """

    report: Path | None = None

    def __init__(self, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        """`experiment_file` gives the text of experiment.yaml for a folder; `inputs` are never overwritten."""
        self._experiment_file, self._inputs = experiment_file, inputs

    @cached_property
    def summary(self) -> dict[str, Any]:
        names = [*self._sheets(), *self._layouts(), *files.FIXED_FILES]
        return _strict({"format": FORMAT, **self._findings(), "polympc": __version__, "files": names})

    @cached_property
    def job(self) -> str:
        """The kind of job, whose earlier results these replace."""
        return files.job_of(self.summary)

    @property
    @abstractmethod
    def ok(self) -> bool: ...

    @abstractmethod
    def show(self) -> None:
        """Print the main tables."""

    def plot(self) -> Figure:
        """The main figure, in pyplot."""
        from matplotlib import pyplot

        return figures.draw(self._overview(), pyplot.figure)

    @phase("Writing the report")
    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, figures, tables and settings into `folder`. Returns the report's path.

        If the folder has another job's results, or a file of yours in the way, they go into a subfolder.
        """
        drawings = {name: partial(_drawn, layout) for name, layout in self._layouts().items()}
        with second_core.shared(drawings) as claim:
            place = files.save(Path(folder), self.job, self.summary["files"], self._inputs, partial(self._files, claim))
        self.report = place / files.REPORT
        return self.report

    def _files(self, claim: Callable[[str], bytes | None], folder: Path) -> dict[str, bytes]:
        """`claim` gives a figure that has been drawn meanwhile."""
        layouts = self._layouts()
        content = {name: make(folder) for name, make in self._sheets().items()}
        content |= {name: claim(name) or _drawn(layout) for name, layout in layouts.items()}
        return content | {
            files.EXPERIMENT: self._experiment_file(folder).encode(),
            files.REPORT: self._page({layout.title: content[name] for name, layout in layouts.items()}),
            files.SUMMARY: json.dumps(self.summary, indent=2, allow_nan=False).encode() + b"\n",
        }

    @abstractmethod
    def _findings(self) -> dict[str, Any]:
        """The job's own keys of the summary."""

    @abstractmethod
    def _layouts(self) -> dict[str, Layout]:
        """The report's figures, by file name."""

    @abstractmethod
    def _overview(self) -> Layout: ...

    @abstractmethod
    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        """The job's other files, by name: each is made for the folder that it goes into."""

    @abstractmethod
    def _page(self, pictures: dict[str, bytes]) -> bytes:
        """`pictures` are PNGs, by title."""


def _drawn(layout: Layout) -> bytes:
    return figures.png(figures.draw(layout))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
