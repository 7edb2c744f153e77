"""The figures of a run."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from polympc.report import chromatogram
from polympc.report.display import Display
from polympc.report.figures import COLOURS, DASHES, MOST_PANELS, Layout, Panel, extremes
from polympc.report.limit_lines import LIMIT, draw_limit, mark_phases
from polympc.report.run import Run, printable

_ESTIMATE: Any = {"ls": (0, (1, 1)), "lw": 1.8}


def layouts(run: Run) -> dict[str, Layout]:
    """The report's figures, by file name."""
    problem = run.problem
    shown = {*problem.outputs, *problem.limited}
    groups = problem.reactor.blueprint.quality
    quality = [partial(_variables, run, group) for group in groups]
    repeats = shown.issuperset(name for group in groups for name in group)
    others = [*problem.limited, *(name for name in problem.states if name not in shown and not quality)]
    others = list(dict.fromkeys([*run.passed, *(name for name in others if name not in problem.outputs)]))
    moved = any(len(trace.seconds) for trace in run.traces.values())
    ends = [(metrics["final"], _look(run, label)) for label, metrics in run.metrics.items()]
    found = {
        "tracking.png": Layout("Outputs against setpoints, and errors", _tracking(run)),
        "inputs.png": Layout("Inputs, with their limits", [partial(_input, run, name) for name in problem.inputs]),
        "quality.png": Layout("The product", [] if repeats else quality),
        chromatogram.FILE: chromatogram.layout(problem.reactor, ends),
        **_others(run, others),
        "estimates.png": Layout("Estimates against the truth", _estimates(run)),
        "step_times.png": Layout("Time to compute a move", [partial(_step_times, run)] * moved),
    }
    return {name: layout for name, layout in found.items() if layout.panels}


def overview(run: Run) -> Layout:
    inputs = [partial(_input, run, name) for name in run.problem.inputs]
    passed = [partial(_variables, run, (name,)) for name in run.passed if name not in run.problem.outputs]
    return Layout(run.name, [*_tracking(run), *inputs, *passed])


def _others(run: Run, names: list[str]) -> dict[str, Layout]:
    """As many figures as the variables that passed a limit fill."""
    title, found = "Limits passed, and other variables" if run.passed else "Other variables", {}
    for page, start in enumerate(range(0, max(len(run.passed), 1), MOST_PANELS), 1):
        panels = [partial(_variables, run, (name,)) for name in names[start : start + MOST_PANELS]]
        found[f"states{f'-{page}' * (page > 1)}.png"] = Layout(title + f" ({page})" * (page > 1), panels)
    return found


def _tracking(run: Run) -> list[Panel]:
    return [partial(panel, run, name) for name in run.problem.outputs for panel in (_output, _error)]


def _output(run: Run, name: str, axes: Axes) -> None:
    """In a batch in phases, each controller has a setpoint of its own."""
    time, display, phased = Display.of_time(run.problem), Display.of(run.problem, name), run.problem.procedure
    for label in run.traces if phased else run.ranking[:1]:
        setpoint = run.as_run[label].setpoints.profiles[run.problem.outputs.index(name)]
        end = run.metrics[label]["final_time"] if phased else run.problem.times[-1]
        inside = (setpoint.times > 0) & (setpoint.times <= end)
        times, values = (
            np.r_[0, setpoint.times[inside], end],
            np.r_[setpoint(0), setpoint.values[inside], setpoint(end)],
        )
        colour = _look(run, label)["color"] if phased and len(run.traces) > 1 else "black"
        axes.plot(time(times), display(values), color=colour, lw=1, ls=":", zorder=5)
    axes.plot([], [], color="black", lw=1, ls=":", gid=" setpoint")
    _variables(run, (name,), axes)


def _error(run: Run, name: str, axes: Axes) -> None:
    problem, display = run.problem, Display.of(run.problem, name)
    setpoints = {label: own.setpoints.profiles[problem.outputs.index(name)] for label, own in run.as_run.items()}
    errors = {label: own - setpoints[label](problem.times[: len(own)]) for label, own in _series(run, name).items()}
    _curves(run, axes, {label: display(error, difference=True) for label, error in errors.items()})
    axes.set_ylabel(printable(display.titled(f"{name} error")))


def _input(run: Run, name: str, axes: Axes) -> None:
    _variables(run, (name,), axes, drawstyle="steps-post", lw=1)


def _variables(run: Run, names: Sequence[str], axes: Axes, **style: Any) -> None:
    """Variables of one unit. Where there are several, each is named at its curves' end."""
    display = Display.of(run.problem, names[0])
    for name in names:
        series = {label: display(values) for label, values in _series(run, name).items()}
        _curves(run, axes, series, **style)
        _excesses(run, name, axes)
        if len(names) > 1:
            axes.annotate(f" {name}", (1, series[run.ranking[0]][-1]), xycoords=("axes fraction", "data"), va="center")
    best = run.ranking[0]  # whose phases, and so whose limits, are shown
    if phases := run.metrics[best].get("phases"):
        ends = np.nan_to_num([phase["end"] for phase in phases], nan=run.metrics[best]["final_time"])
        whose = f" ({best})" * (len(run.traces) > 1)
        mark_phases(axes, [phase["name"] + whose for phase in phases], Display.of_time(run.problem)(ends))
    low, high = axes.get_ylim()
    passed = {breach.bound for found in run.diagnoses.values() for breach in found.breaches if breach.name in names}
    for limit in filter(None, map(run.as_run[best].limits.get, names)):
        moving = draw_limit(axes, limit, Display.of_time(run.problem), display, run.problem.times[-1])
        for bound in filter(math.isfinite, (getattr(limit, side) for side in ("min", "max") if side not in moving)):
            # A limit far from the curves would flatten them, so it is only named.
            if bound in passed or abs(display(bound) - (low + high) / 2) < (
                5 if names[0] in run.problem.inputs else 1
            ) * (high - low):
                axes.axhline(display(bound), **LIMIT)
            else:
                side = "max" if bound == limit.max else "min"
                axes.set_title(
                    f"{side} {display(bound):g}, off the scale", loc="right" if side == "max" else "left", fontsize=8
                )
    axes.set_ylabel(printable(display.titled(", ".join(names))))


def _excesses(run: Run, name: str, axes: Axes) -> None:
    """The curves join the samples, so a dot marks each sample's worst point past the limit, and a cross the run's."""
    display, time = Display.of(run.problem, name), Display.of_time(run.problem)
    for label, diagnosis in run.diagnoses.items():
        for breach in (breach for breach in diagnosis.breaches if breach.name == name):
            found, colour = run.traces[label].excursions[name], _look(run, label)["color"]
            if math.isnan(breach.value):
                axes.axvline(time(breach.time), color=colour, lw=1, ls=":")
                axes.set_title(f"not a number at {time(breach.time):.3g}", fontsize=8)
                continue
            past = np.flatnonzero(found.excess > breach.excess / 20)
            past = past[extremes(found.excess[past])]
            with _framing(run, label, axes):
                axes.plot(time(found.times[past]), display(found.values[past]), ".", ms=3, color=colour)
                axes.plot(
                    time(breach.time),
                    display(breach.value),
                    "x",
                    ms=8,
                    mew=2,
                    color=colour,
                    clip_on=label in run.failed,
                )
            axes.plot([], [], "x", color="black", gid=" worst excess")


def _estimates(run: Run) -> list[Panel]:
    """The parameters come first, then what no prompt sensor reads."""
    problem, traces = run.problem, [trace for trace in run.traces.values() if trace.estimates is not None]
    parameters = dict.fromkeys(name for trace in traces for name in trace.parameters)
    wanted = problem.reactor.shown([*problem.outputs, *problem.limited, *problem.sensors, *problem.states])
    names = [name for name in wanted if any(name in trace.told.variables for trace in traces)]
    names.sort(key=lambda name: (sensor := problem.sensor_of(name)) is not None and not problem.is_slow(sensor))
    return [
        *(partial(_parameter, run, name) for name in parameters),
        *(partial(_estimate, run, name) for name in names if name not in problem.inputs),
    ]


def _parameter(run: Run, name: str, axes: Axes) -> None:
    """With a band of two standard deviations, which does not set the scale."""
    found = {label: trace.parameters[name] for label, trace in run.traces.items() if name in trace.parameters}
    display, times = (
        Display.of(run.traces[next(iter(found))].told, name),
        Display.of_time(run.problem)(run.problem.times),
    )
    true = max((parameter.true for parameter in found.values()), key=len)
    axes.plot(times[: len(true)], display(true), color="black", lw=1)
    _curves(run, axes, {label: display(parameter.estimate) for label, parameter in found.items()}, **_ESTIMATE)
    _key(run, axes, found)
    axes.set(ylim=axes.get_ylim(), ylabel=printable(display.titled(name)))
    for label, parameter in found.items():
        kept = extremes(parameter.estimate)
        low, high = (display(parameter.estimate + k * parameter.uncertainty)[kept] for k in (-2, 2))
        axes.fill_between(times[kept], low, high, color=_look(run, label)["color"], alpha=0.15, lw=0)


def _estimate(run: Run, name: str, axes: Axes) -> None:
    problem, display = run.problem, Display.of(run.problem, name)
    estimates = {
        label: display(trace.estimates[:, trace.told.variables.index(name)])
        for label, trace in run.traces.items()
        if trace.estimates is not None and name in trace.told.variables
    }
    _curves(run, axes, estimates, **_ESTIMATE)
    _curves(run, axes, {label: display(_series(run, name)[label]) for label in estimates}, ls="-", lw=0.9)
    if (sensor := problem.sensor_of(name)) is not None and (
        lab := problem.instrument(problem.sensors[sensor])
    ).every > 1:
        for label in estimates:  # each at the time when it was taken
            readings = display(run.traces[label].readings[lab.delay :, sensor])
            times = Display.of_time(problem)(problem.times[: len(readings)])
            axes.plot(times, readings, "o", ms=3, color=_look(run, label)["color"])
    _key(run, axes, estimates)
    axes.set_ylabel(printable(display.titled(name)))


def _key(run: Run, axes: Axes, labels: Iterable[str]) -> None:
    """For the legend: the colour tells the controller, and the line tells estimate from truth."""
    for label in labels:
        axes.plot([], [], **_look(run, label) | {"ls": "-", "lw": 4})
    axes.plot([], [], color="black", gid=" estimate", **_ESTIMATE)
    axes.plot([], [], color="black", gid=" truth", lw=1)


def _step_times(run: Run, axes: Axes) -> None:
    _curves(run, axes, {label: 1e3 * trace.seconds for label, trace in run.traces.items()}, lw=0.8)
    axes.set(yscale="log", ylabel="step time [ms]")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelleft=False)


def _series(run: Run, name: str) -> dict[str, np.ndarray]:
    return {label: trace.values[:, run.problem.variables.index(name)] for label, trace in run.traces.items()}


def _curves(run: Run, axes: Axes, series: dict[str, np.ndarray], **style: Any) -> None:
    """A line for each controller."""
    time = Display.of_time(run.problem)
    times = time(run.problem.times)
    for label, values in series.items():
        kept = extremes(values)
        with _framing(run, label, axes):
            axes.plot(times[kept], values[kept], **_look(run, label) | style)
    axes.set(xlim=(0, times[-1]), xlabel=time.titled("time"))


@contextmanager
def _framing(run: Run, label: str, axes: Axes) -> Iterator[None]:
    """What is drawn of a run that failed may leave the frame, and does not set its scale."""
    frame = axes.dataLim.frozen()
    yield
    if label in run.failed and len(run.failed) < len(run.traces):
        axes.dataLim.set(frame)


def _look(run: Run, label: str) -> Any:
    i = list(run.traces).index(label)
    return {"color": COLOURS[i % len(COLOURS)], "ls": DASHES[i % len(DASHES)], "gid": printable(label[:40])}
