"""`polympc optimize`."""

from pathlib import Path
from typing import Any

from polympc.config import yaml
from polympc.config.document import Document
from polympc.experiment.ignored import ignored
from polympc.experiment.settings import FORMAT
from polympc.experiment.signal_files import notes_on_signals, signals_outside
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import write_reactor
from polympc.report.files import check_destination
from polympc.report.optimum.result import OptimumResult
from polympc.report.optimum.view import View
from polympc.report.result import Result
from polympc.trajectory.batch import held_names
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.settings import TrajectorySettings, read_sweep, read_task
from polympc.trajectory.shapes import Shapes


class Optimization:
    def __init__(self, document: Document, reactor: Reactor) -> None:
        root = document.root
        self._document, self._task = document, read_task(root, reactor)
        self._sweep = read_sweep(root / "trajectory" / "sweep", self._task)
        self._held = [name for name in held_names(root, reactor) if name in reactor.equations.states]
        with (root / "trajectory").blamed():
            self._dynamics = Dynamics(self._task)
        backoff = root / "trajectory" / "backoff"
        if backoff.value and self._task.steer and not set(self._dynamics.controls) - set(self._task.steer):
            raise backoff.error("steering leaves the inputs out", f"Limit the rate of {self._task.steer[0]} instead.")

    def outline(self) -> dict[str, list[str]]:
        task = self._task
        return {
            "objective": [f"the {'most' if task.sign < 0 else 'least'} {task.goal or 'time'}"],
            "shaped": [*self._dynamics.controls],
            "free": [*task.free],
            "at the end": [*task.end],
        } | ({"phases": [phase.name for phase in task.phases]} if task.phases else {})

    def optimize(self, name: str, out: Path | None) -> Result:
        sources = self._document.sources
        if out is not None:
            check_destination(out)
        shapes = Shapes(self._task)
        optimum = shapes.asked()
        outside = signals_outside(self._document, optimum.replay.times[-1]) if optimum.replay else ()
        view = View(
            name,
            optimum,
            self._dynamics,
            shapes=shapes.compared(self._held) if optimum.ok else {},
            swept=self._sweep[0] if self._sweep else "",
            sweep=shapes.swept(*self._sweep) if self._sweep else [],
            settings=self._filled_in(),
            ignored=ignored(self._document.root, "optimize") + outside,
            on_signals=notes_on_signals(self._document),
        )
        heading = "# The experiment as it was optimized, with every default filled in.\n"
        result = OptimumResult(
            view, lambda to: heading + yaml.dump(self._document.relocated(view.settings, to)), sources
        )
        if out is not None:
            result.save(out)
        return result

    def _filled_in(self) -> dict[str, Any]:
        written = self._document.root.given()
        block = (self._document.root / "trajectory").given()
        defaults = TrajectorySettings(minimize=None if self._task.goal else "time").model_dump(exclude_none=True)
        reactor = write_reactor(self._task.reactor, written["reactor"])
        return {"format": FORMAT} | written | {"reactor": reactor, "trajectory": defaults | block}
