"""Data against model, and the residuals."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polympc.config.units import Unit
from polympc.fitting.findings import Fit
from polympc.fitting.runs import FitRun
from polympc.report import chromatogram
from polympc.report.display import Display
from polympc.report.figures import Layout, Panel
from polympc.report.run import printable

_NAMES = ("fit.png", "validation.png", "inputs.png", chromatogram.FILE)
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#7F7F7F")
_MOST_POINTS = 5000


def layouts(fit: Fit) -> dict[str, Layout]:
    problem, bins = fit.problem, binned_outputs(fit)

    def panels(runs: list[FitRun]) -> list[Panel]:
        measured = [own.output for own in fit.residual_statistics(runs) if own.output not in bins]
        return [partial(panel, fit, runs, name) for name in measured for panel in (_output, _residuals)]

    recorded = dict.fromkeys(name for run in problem.runs for name in run.record.inputs)
    found = (
        Layout("Data (points) against the model (lines), and residuals", panels(problem.runs)),
        Layout("Runs set aside for validation", panels(problem.validation)),
        Layout("Recorded inputs", [partial(_input, fit, name) for name in recorded]),
        Layout("Measured distributions (points) against the model (lines)", _traces(fit, bins)),
    )
    return {name: layout for name, layout in zip(_NAMES, found, strict=True) if layout.panels}


def binned_outputs(fit: Fit) -> tuple[str, ...]:
    """The fractions of a distribution, which are shown together."""
    names = chromatogram.bins(fit.problem.reactor)
    return names if set(names) <= set(fit.problem.outputs) else ()


def _traces(fit: Fit, bins: tuple[str, ...]) -> list[Panel]:
    """For each run, its first and its last."""

    def panel(run: FitRun, rows: np.ndarray, axes: Axes) -> None:
        curves: list[chromatogram.Curve] = []
        for row, colour, label in zip(rows[::-1], _COLOURS, (" last sample", " first sample"), strict=False):
            measured, predicted = (
                dict(zip(run.outputs, own[row], strict=True)) for own in (run.measured, fit.predictions[run])
            )
            curves += [(measured, {"color": colour, "marker": "o"}), (predicted, {"color": colour, "gid": label})]
        chromatogram.draw(fit.problem.reactor, curves, axes)
        axes.set_title(printable(run.record.label[:40]) + ", set aside" * (run in fit.problem.validation), fontsize=9)

    found = {
        run: np.flatnonzero(~np.isnan(run.measured[:, run.outputs.index(bins[0])])) for run in fit.predictions if bins
    }
    return [partial(panel, run, np.unique(rows[[0, -1]])) for run, rows in found.items() if len(rows)]


def _output(fit: Fit, runs: list[FitRun], name: str, axes: Axes) -> None:
    time, display, i = _time(fit, axes), _display(fit, name), fit.problem.outputs.index(name)
    for run in runs:
        _points(axes, fit, run, i, time(run.times), display(run.measured[:, i]))
    low, high = axes.get_ylim()
    for run in runs:
        times, values = fit.curves[run]
        kept = _thinned(np.arange(len(times)))
        colour = "black" if len(runs) == 1 else _colour(fit, run)
        axes.plot(time(times[kept]), display(values[kept, i]), color=colour, lw=1.1, gid=" model" * (len(runs) == 1))
    # A model that ran away leaves the frame.
    axes.set_ylim(*np.clip(axes.get_ylim(), low - (high - low), high + (high - low)))
    axes.set_ylabel(printable(display.titled(name)))


def _residuals(fit: Fit, runs: list[FitRun], name: str, axes: Axes) -> None:
    time, display, i = _time(fit, axes), _display(fit, name), fit.problem.outputs.index(name)
    axes.axhline(0, color="black", lw=0.8)
    for run in runs:
        residuals = run.residuals(fit.predictions[run])[:, i]
        _points(axes, fit, run, i, time(run.times), display(residuals, difference=True))
    axes.set_ylabel(printable(display.titled(f"{name} residual")))


def _input(fit: Fit, name: str, axes: Axes) -> None:
    time, display = _time(fit, axes), _display(fit, name)
    for run in (run for run in fit.predictions if name in run.record.inputs):
        course = run.courses[name]
        knots = np.r_[course.times, max(course.times[-1], run.times[-1])]
        lines = _thinned(np.arange(1, len(knots)))
        times = np.column_stack([knots[lines - 1], knots[lines]]).ravel()
        look: dict[str, Any] = {"color": _colour(fit, run), "gid": printable(run.record.label[:40])}
        axes.plot(time(times), display(course.along(lines.repeat(2), times)[0]), lw=1, **look)
    axes.set_ylabel(printable(display.titled(name)))


def _points(axes: Axes, fit: Fit, run: FitRun, output: int, times: np.ndarray, values: np.ndarray) -> None:
    """A censored reading is a triangle at its limit, which points to its side."""
    given, label = _thinned(np.flatnonzero(~np.isnan(run.measured[:, output]))), printable(run.record.label[:40])
    look: dict[str, Any] = {"mew": 0, "alpha": 0.7, "color": _colour(fit, run), "clip_on": False}
    for side, marker in ((0, "o"), (-1, "v"), (1, "^")):
        if (rows := given[run.sides[given, output] == side]).size:
            size = (4.5 if len(given) < 100 else 2) * (1.5 if side else 1)
            axes.plot(times[rows], values[rows], marker, ms=size, gid=None if side else label, **look)


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // _MOST_POINTS + 1]


def _colour(fit: Fit, run: FitRun) -> str:
    return _COLOURS[list(fit.predictions).index(run) % len(_COLOURS)]


def _display(fit: Fit, name: str) -> Display:
    unit = fit.problem.reactor.unit(name)
    return Display(unit.text, "°C" if unit.is_temperature else unit.text)


def _time(fit: Fit, axes: Axes) -> Display:
    """Labels the axis too."""
    display, end = Display(None, None), max(run.times[-1] for run in fit.predictions)
    if declared := fit.problem.reactor.time.text:
        seconds = Unit("s").convert(end, declared)
        display = Display(declared, "s" if seconds <= 300 else "min" if seconds <= 5 * 3600 else "h")
    axes.set(xlabel=printable(display.titled(fit.problem.settings.against or "time")), xlim=(0, display(end) or 1))
    return display
