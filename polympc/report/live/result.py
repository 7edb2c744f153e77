"""What `Experiment.live` gives back."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from rich.console import Console

from polympc.config import yaml
from polympc.live import log
from polympc.report import chromatogram, html, terminal
from polympc.report.display import Display, figure
from polympc.report.figures import COLOURS, Layout, extremes
from polympc.report.limit_lines import LIMIT, mark_phases
from polympc.report.live.record import Record
from polympc.report.live.trends import Trend, trends, watched
from polympc.report.live.watch import banner, plainly
from polympc.report.result import Result
from polympc.report.tables import Table, phase_table

_LOOKS: dict[str, Any] = {
    "limit": LIMIT,
    "reading": {"color": COLOURS[1], "lw": 1},
    "lab result": {"color": COLOURS[1], "ls": "", "marker": "o", "ms": 4, "zorder": 3},
    "estimate": {"color": COLOURS[2], "lw": 1},
    "setpoint": {"color": "black", "lw": 1, "ls": ":"},
    "in force": {"color": COLOURS[0], "drawstyle": "steps-post"},
    "advice": {"color": COLOURS[3], "lw": 1, "drawstyle": "steps-post"},
}
_MOST_EVENTS, _MOST_SPANS = 200, 200


class LiveResult(Result):
    """It is `ok` if the batch ran to its end, control was never shed, and the plant was handed back."""

    def __init__(self, record: Record, experiment_file: Callable[[Path], str], inputs: list[Path]) -> None:
        super().__init__(experiment_file, inputs)
        self._record, self._problem, self._label = record, record.wiring.problem, record.wiring.label
        self._mode = "active" if record.outcome.progress.wrote else "shadow"

    @property
    def ok(self) -> bool:
        return self._record.status == "ok"

    def show(self) -> None:
        """Print the errors, the counts of failures, and the warnings, and last how the run ended."""
        terminal.show(self._table())
        if (phases := self._phases()).rows:
            terminal.show(phases)
        if self._record.warnings:
            terminal.show_list(f"Warnings for {self._label}", self._record.warnings)
        Console(highlight=False, soft_wrap=True).print(banner(self._record.outcome.ending.standing))

    def _findings(self) -> dict[str, Any]:
        record, reactor, began = self._record, self._problem.reactor, self._record.outcome.progress.began
        own = {"type": record.settings.type, "warnings": record.warnings, **record.metrics, "notes": record.notes}
        own |= {"settings": record.experiment["controllers"][self._label], "csv": log.LOG}
        return {
            "job": "live",
            "mode": self._mode,
            "clock": "wall" if record.outcome.real else "the driver's",
            "began": began and log.stamp(began),
            "reactor": reactor.name,
            "time_unit": reactor.time.text,
            "units": {name: reactor.unit(name).text for name in self._problem.variables},
            "controllers": {self._label: own},
        }

    def _layouts(self) -> dict[str, Layout]:
        problem, first = self._problem, watched(self._record.wiring)
        main = [*problem.outputs, *problem.inputs]
        quality = [name for group in problem.reactor.blueprint.quality for name in group]
        others = problem.reactor.shown(name for name in (*first, *(quality or problem.states)) if name not in main)
        found = {
            "tracking.png": self._layout("Outputs and inputs", main),
            "states.png": self._layout("Other variables", others),
        }
        found[chromatogram.FILE] = chromatogram.layout(
            problem.reactor, [(self._record.metrics["final"], {"gid": " estimate"})]
        )
        return {name: layout for name, layout in found.items() if layout.panels}

    def _overview(self) -> Layout:
        return self._layout(self._record.name, watched(self._record.wiring))

    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        return {}  # the log is not listed among the results, so that no later job replaces or removes it

    def _page(self, pictures: dict[str, bytes]) -> bytes:
        record, time = self._record, Display.of_time(self._problem)
        events, half = record.outcome.events, _MOST_EVENTS // 2
        rows = [
            [own.stamp[:19].replace("T", " "), figure(time(own.time), 4), own.kind, own.detail]
            for own in events[:half] + events[half:][-half:]
        ]
        title = "Events" + f": the first and the last {half} of {len(events)}" * (len(events) > _MOST_EVENTS)
        return html.render(
            "live/page.html",
            record.name,
            pictures,
            reactor=self._problem.reactor,
            record=record,
            mode=self._mode,
            standing=(standing := record.outcome.ending.standing),
            account=plainly(standing.sentences),
            sample_time=self._problem.reactor.time.rounded(self._problem.sample_time),
            table=self._table(),
            phases=self._phases(),
            events=Table(title, ["when", time.titled("time"), "event", "detail"], rows, 4),
            experiment=yaml.dump(record.experiment),
        )

    def _table(self) -> Table:
        metrics, problem = self._record.metrics, self._problem
        cells = {"in control [%]": figure(100 * metrics["in_control"])}
        for name, errors in list(metrics["errors"].items())[:4]:
            display = Display.of(problem, name)
            for key, what in (("mean_abs", "mean"), ("max_abs", "max")):
                title = f"{name} {what} error" + ", estimated" * (metrics["errors_from"][name] == "estimate")
                cells[display.titled(title)] = figure(display(errors[key], difference=True))
        cells |= {"failed samples": str(metrics["failed_steps"]), "missed samples": str(metrics["missed_samples"])}
        cells["median step [ms]"] = figure(1e3 * metrics["step_seconds"]["median"])
        title = f"In {self._mode} mode, " + (
            "from the readings" if self._mode == "active" else "so the errors are the plant's own"
        )
        row = [self._label, "ok" if self.ok else "failed" if metrics["handed_back"] else "UNSAFE", *cells.values()]
        return Table(title, ["controller", "status", *cells], [row], 2)

    def _phases(self) -> Table:
        return phase_table(self._record.planned.problem, {self._label: self._record.metrics})

    def _layout(self, title: str, names: list[str]) -> Layout:
        found = trends(self._record.wiring, self._record.series, names, None) if len(self._record.times) > 1 else []
        return Layout(title, [partial(self._panel, own) for own in found if any(c.kind != "limit" for c in own.curves)])

    def _panel(self, trend: Trend, axes: Axes) -> None:
        """Limits come last, and only those near the curves set the scale."""
        record, time = self._record, Display.of_time(self._problem)
        for curve in sorted(trend.curves, key=lambda own: own.kind == "limit"):
            low, high = axes.get_ylim()
            if curve.kind != "limit" or (abs(curve.values - (low + high) / 2) < 2 * (high - low)).any():
                kept = extremes(curve.values)
                axes.plot(curve.times[kept], curve.values[kept], **{"gid": f" {curve.kind}"} | _LOOKS[curve.kind])
        edges = np.flatnonzero(np.diff(np.r_[False, record.series[log.MODE] == "tracking", False])).reshape(-1, 2)
        for span in edges[:_MOST_SPANS]:
            axes.axvspan(*time(record.times.take(span, mode="clip")), color="black", alpha=0.07, lw=0)
            axes.plot([], [], color="black", alpha=0.1, lw=8, gid=" tracking")
        if phases := record.metrics.get("phases"):
            ends = np.fmin([own["end"] for own in phases], record.times[-1])
            mark_phases(axes, [own["name"] for own in phases], time(ends))
        axes.set(xlim=(0, time(record.times[-1])), xlabel=time.titled("time"), ylabel=trend.title)
