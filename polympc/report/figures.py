"""How every figure is laid out and drawn, by Matplotlib."""

import io
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polympc.config.script import PROCESS_LOCK

# Okabe and Ito's palette, which colour-blind readers can tell apart; the dashes differ as well.
COLOURS = ("#E69F00", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#7F7F7F")
DASHES = ("-", (0, (6, 1.5)), "-", (0, (4, 1, 1, 1)), (0, (2, 1)))
_STYLE: Any = {
    "text.parse_math": False,  # labels are users' text
    "text.usetex": False,
    "figure.constrained_layout.use": False,
    "figure.autolayout": False,
    "font.size": 9.5,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}
MOST_PANELS = 12
_MOST_POINTS, _DPI = 4000, 120

Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Layout:
    title: str
    panels: Sequence[Panel]


def draw(layout: Layout, new: Callable[..., Figure] = Figure) -> Figure:
    panels = layout.panels[:MOST_PANELS]
    columns = 1 if len(panels) <= 3 else 2
    rows = math.ceil(len(panels) / columns)
    with _styled():
        figure = new(figsize=(9, 0.8 + 2.2 * rows), layout="constrained")
        entries: dict[str, Any] = {}
        for i, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, i + 1)
            panel(axes)
            entries = {str(line.get_gid()): line for line in axes.lines if line.get_gid()} | entries
        # Naming the entries ourselves keeps the labels that begin with an underscore.
        if entries:
            labels = [key.strip() for key in entries]
            figure.legend(list(entries.values()), labels, loc="outside upper center", ncols=min(len(entries), 6))
    return figure


def png(figure: Figure) -> bytes:
    """The figure's layout is fixed from then on."""
    stream = io.BytesIO()
    with _styled():
        if engine := figure.get_layout_engine():  # `savefig` would draw it all once more, only to lay it out
            figure.set_dpi(_DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(stream, format="png", dpi=_DPI, metadata={"Software": None})
    return stream.getvalue()


def extremes(values: np.ndarray) -> np.ndarray:
    """Which points to draw: of a long series, the lowest and highest in each stretch."""
    stretch = 2 * len(values) // _MOST_POINTS
    if stretch < 3:
        return np.arange(len(values))
    starts = np.arange(0, len(values) - stretch + 1, stretch)
    blocks = values[: len(starts) * stretch].reshape(-1, stretch)
    return np.unique(
        np.r_[0, starts + blocks.argmin(1), starts + blocks.argmax(1), starts[-1] + stretch - 1 : len(values)]
    )


@contextmanager
def _styled() -> Iterator[None]:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with (
        PROCESS_LOCK,
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(action="ignore"),
    ):  # of missing glyphs
        yield
