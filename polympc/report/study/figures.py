"""The figures of a study's runs."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polympc.report.display import Display
from polympc.report.figures import Layout, Panel
from polympc.report.run import printable
from polympc.report.study import sweeps
from polympc.report.study.findings import Findings
from polympc.report.study.sweeps import look
from polympc.study.case import curve_samples
from polympc.study.spec import Metric

_MOST_METRICS = 5
_MOST_VARIED = 10
_MOST_POINTS = 500  # of a distribution's curve


def layouts(study: Findings) -> dict[str, Layout]:
    """By file name."""
    metrics, outputs = study.headline[:_MOST_METRICS], study.first.problem.outputs
    envelopes: list[Panel] = []
    for name in study.first.traced:
        envelopes += [partial(_envelope, study, name, error) for error in (False, True)[: 1 + (name in outputs)]]
    traced = max(len(_curves(study, label, 0)) for label in study.overall)
    known = [m for m in metrics if any(x >= 0 for each in study.overall.values() for x in each.sensitivity(m).values())]
    found = {
        "sweep.png": sweeps.layout(study),
        "in_spec.png": _distributions(study),
        "envelopes.png": Layout(
            f"Over time: the median, the middle 90 % and the extremes of {traced:,} runs", envelopes * (traced > 0)
        ),
        "sensitivity.png": Layout("Which value matters most", [partial(_sensitivity, study, m) for m in known]),
    }
    return {name: layout for name, layout in found.items() if layout.panels}


def overview(study: Findings) -> Layout:
    return sweeps.layout(study) if study.first.values else _distributions(study)


def _distributions(study: Findings) -> Layout:
    panels = [partial(_distribution, study, metric) for metric in study.headline[:_MOST_METRICS]]
    return Layout("In specification, and how the figures are distributed", [partial(_shares, study), *panels])


def _shares(study: Findings, axes: Axes) -> None:
    for i, (label, each) in enumerate(study.overall.items()):
        axes.barh(i, 100 * each.share, 0.6, color=look(study, label)["color"])
        axes.plot(100 * np.array(each.interval), [i, i], color="black", marker="|", clip_on=False)
        where: Any = {"xycoords": ("axes fraction", "data"), "xytext": (6, 0), "textcoords": "offset points"}
        axes.annotate(f"{100 * each.share:.1f}", (1, i), va="center", **where)
    axes.set_yticks(range(len(study.overall)), [printable(label[:20]) for label in study.overall])
    axes.set(xlim=(0, 100), xlabel=f"{sweeps.share_title(study)}, with a 95 % interval", axisbelow=True)
    axes.invert_yaxis()
    axes.grid(False, axis="y")


def _distribution(study: Findings, metric: Metric, axes: Axes) -> None:
    """Failed runs are in the total, so a curve ends below 100 % by their share."""
    ends = []
    for label, each in study.overall.items():
        values = each.values(metric)
        values = np.sort(study.shown(metric, values[np.isfinite(values)]))
        if len(values):
            kept = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).round().astype(int))
            shares = 100 * np.r_[0, kept + 1] / each.ok.size
            axes.plot(np.r_[values[0], values[kept]], shares, drawstyle="steps-post", **look(study, label))
            ends += [values[0], values[-1]]
    limits = {x for p in study.points.values() for c in p.spec if c.metric == metric for x in (c.min, c.max)}
    for limit in filter(math.isfinite, limits):
        axes.axvline(study.shown(metric, limit), color="#555555", lw=1, ls=(0, (8, 3)), gid=" specification")
    if metric[0] == "errors" and ends and max(ends) > 30 * min(ends) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
    else:
        axes.locator_params(axis="x", nbins=5)  # molar masses have long labels
    axes.margins(x=0.03)
    axes.set(ylim=(0, 102), xlabel=printable(study.title(metric)), ylabel="runs at or below [%]")


def _envelope(study: Findings, name: str, error: bool, axes: Axes) -> None:
    problem = study.first.problem
    display, time = Display.of(problem, name), Display.of_time(problem)
    times = problem.times[curve_samples(problem)]
    setpoint = problem.setpoints(times)[:, problem.outputs.index(name)] if name in problem.outputs else None
    for label in study.overall:
        if curves := _curves(study, label, study.first.traced.index(name)):
            bands = np.quantile(np.nan_to_num(curves), (0, 0.05, 0.5, 0.95, 1), axis=0)
            lowest, low, median, high, highest = display(bands - setpoint if error else bands, difference=error)
            style = look(study, label)
            axes.fill_between(time(times), low, high, color=style["color"], alpha=0.25, lw=0)
            axes.plot(time(times), np.transpose([lowest, highest]), color=style["color"], lw=0.4)
            axes.plot(time(times), median, **style)
    if setpoint is not None and not error:
        axes.plot(time(times), display(setpoint), color="black", lw=1, ls=":", gid=" setpoint")
    for criterion in study.first.spec:
        if criterion.name == name and criterion.tracking == error:
            limits = [criterion.max, -criterion.max] if error else [criterion.min, criterion.max]
            span = time(np.array([criterion.after if error else 0.9 * times[-1], times[-1]]))
            for limit in filter(math.isfinite, limits):
                level = [display(limit, difference=error)] * 2
                axes.plot(span, level, color="#555555", lw=1, ls=(0, (8, 3)), gid=" specification")
    axes.set(xlabel=time.titled("time"), ylabel=printable(display.titled(name + " error" * error)))


def _curves(study: Findings, label: str, row: int) -> list[np.ndarray]:
    tallies = {id(point.tallies[label]): point.tallies[label] for point in study.overall[label].points.values()}
    return [curves[row] for tally in tallies.values() for curves in tally.curves.values()]


def _sensitivity(study: Findings, metric: Metric, axes: Axes) -> None:
    found = {label: each.sensitivity(metric) for label, each in study.overall.items()}
    shares = {name: np.nan_to_num([each.get(name, 0) for each in found.values()]) for name in study.varied}
    names, height = sorted(shares, key=lambda name: -shares[name].max())[:_MOST_VARIED], 0.8 / len(found)
    for i, label in enumerate(found):
        places, style = np.arange(len(names)) - 0.4 + (i + 0.5) * height, look(study, label)
        axes.barh(places, [100 * shares[name][i] for name in names], height, color=style["color"])
        axes.plot([], [], color=style["color"], gid=style["gid"], lw=6)  # for the legend
    axes.set_yticks(range(len(names)), map(printable, names))
    axes.set(xlim=(0, 100), xlabel="variance explained [%]", axisbelow=True)
    axes.set_title(printable(study.title(metric)), fontsize="medium", loc="left")
    axes.invert_yaxis()
    axes.grid(False, axis="y")
