"""An optimization's figures."""

import math
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from polympc.problem.limits import Limit
from polympc.report import chromatogram
from polympc.report.figures import Layout
from polympc.report.limit_lines import draw_limit, mark_phases
from polympc.report.optimum.view import View
from polympc.report.run import printable
from polympc.trajectory.optimum import Optimum

_LOOKS: dict[str, dict[str, Any]] = {
    "free": {"color": "#0072B2", "zorder": 3},
    "segments": {"color": "#E69F00", "ls": (0, (5, 1.5)), "zorder": 4},
    "constant": {"color": "#7F7F7F"},
}
_OTHER: dict[str, Any] = {"color": "#009E73", "ls": (0, (2, 1))}


def layouts(view: View) -> dict[str, Layout]:
    ends = [(own.final, {"gid": printable(label)} | _LOOKS.get(label, _OTHER)) for label, own in _shapes(view).items()]
    found = {
        "trajectory.png": overview(view),
        chromatogram.FILE: chromatogram.layout(view.task.reactor, ends),
        "sweep.png": Layout(f"The trade-off with {view.swept}", [partial(_sweep, view)] * bool(view.sweep)),
    }
    return {name: layout for name, layout in found.items() if layout.panels}


def overview(view: View) -> Layout:
    task, dynamics = view.task, view.dynamics
    quality = [name for group in task.reactor.blueprint.quality for name in group[:1]]
    wanted = (
        *dynamics.controls,
        *(own.name for own in (*task.along_path, *task.ends)),
        *dynamics.at_end,
        *task.free,
        *(quality or dynamics.states),
    )
    names = [name for name in dict.fromkeys(wanted) if name in dynamics.variables]
    title = "The trajectory in each shape" if view.shapes else "The trajectory found"
    return Layout(title, [partial(_variable, view, name) for name in names if view.optimum.replay])


def _shapes(view: View) -> dict[str, Optimum]:
    return {label: own for label, own in view.shapes.items() if own.ok} or {view.optimum.status: view.optimum}


def _variable(view: View, name: str, axes: Axes) -> None:
    display, task = view.display(name), view.task.settled(view.optimum.start)
    for label, optimum in _shapes(view).items():
        if optimum.replay and name in optimum.replay.series:
            first = int(name not in (*view.dynamics.states, *view.dynamics.controls))  # a ratio may start as 0/0
            times, values = optimum.replay.times[first:], optimum.replay.series[name][first:]
            axes.plot(view.time(times), display(values), gid=printable(label), **_LOOKS.get(label, _OTHER))
    limit, replay = task.limits.get(name, Limit()), view.optimum.replay
    assert replay, "there is a figure only of a trajectory"
    if task.phases:
        limit = limit.within([phase.limits.get(name, Limit()) for phase in task.phases], replay.ends)
        mark_phases(axes, [phase.name for phase in task.phases], view.time(replay.ends))
    for side in draw_limit(axes, limit, view.time, display, replay.times[-1]):
        limit = limit.with_side(side, getattr(Limit(), side))
    low, high = axes.get_ylim()
    for limits, look in (
        ({name: limit}, {"ls": (0, (8, 3)), "gid": " limit"}),
        (task.end, {"ls": ":", "gid": " target"}),
    ):
        for bound in filter(math.isfinite, {limits[name].min, limits[name].max} if name in limits else ()):
            if limits is task.end or abs(display(bound) - (low + high) / 2) < high - low:  # or it flattens the curves
                axes.axhline(display(bound), color="black", lw=0.8, zorder=1.9, **look)
    low, high = axes.get_ylim()
    if high - low < 1e-4 * abs(high):  # constant, but for the solver's rounding
        axes.set_ylim(low - 0.01 * abs(high), high + 0.01 * abs(high))
    axes.set(xlim=(0, None), xlabel=view.time.titled("time"), ylabel=printable(display.titled(name)))


def _sweep(view: View, axes: Axes) -> None:
    across, goal = view.display(view.swept), view.display(view.task.goal)
    values = [across(value) for value, _ in view.sweep]
    objectives = [goal(optimum.objective) if optimum.ok else math.nan for _, optimum in view.sweep]
    axes.plot(values, objectives, "o-", color="#0072B2", gid="optimum")
    for value, objective in zip(values, objectives, strict=True):
        if math.isnan(objective):
            axes.axvline(value, color="#D55E00", ls=":", gid="not reached")
    axes.margins(x=0.05)
    axes.set(xlabel=printable(across.titled(view.swept)), ylabel=printable(goal.titled(view.task.goal or "batch time")))
