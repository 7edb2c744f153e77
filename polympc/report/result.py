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
from polympc.report import figures, files
from polympc.report.figures import Layout
from polympc.version import __version__

FORMAT = 1
FIXED_FILES = ("experiment.yaml", "report.html", files.SUMMARY)


class Result(ABC):
    """Attributes:
    summary: the content of summary.json, in declared units.
    ok: whether the work succeeded.
    """

    def __init__(self, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        """`experiment_file` gives the text of experiment.yaml for a folder; `inputs` are never overwritten."""
        self._experiment_file, self._inputs = experiment_file, inputs

    @cached_property
    def summary(self) -> dict[str, Any]:
        names = [*self._sheets(), *self._layouts(), *FIXED_FILES]
        return _strict({"format": FORMAT, **self._findings(), "polympc": __version__, "files": names})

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

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report, figures, tables and settings into `folder`. Returns the report's path."""
        folder, layouts = Path(folder), self._layouts()
        files.check_destination(folder, self.summary["files"], self._inputs)
        drawings = {name: partial(_drawn, layout) for name, layout in layouts.items()}
        with second_core.shared(drawings) as claim:
            content = {name: make(folder) for name, make in self._sheets().items()}
            content = {name: claim(name) or draw() for name, draw in drawings.items()} | content
        pictures = {layout.title: content[name] for name, layout in layouts.items()}
        content |= {
            "experiment.yaml": self._experiment_file(folder).encode(),
            "report.html": self._page(pictures),
            files.SUMMARY: json.dumps(self.summary, indent=2, allow_nan=False).encode() + b"\n",
        }
        files.write_all(folder, content, keep=self._inputs)
        return folder / "report.html"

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
