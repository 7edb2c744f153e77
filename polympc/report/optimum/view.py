"""Everything about an optimization that its tables, figures and page are made from."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from polympc.numerics.profile import Schedule
from polympc.problem.problem import Problem
from polympc.reactors.blueprint import Caution
from polympc.report.display import Display
from polympc.report.origins import origins
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.optimum import Finding, Optimum
from polympc.trajectory.task import TrajectoryTask


@dataclass(frozen=True)
class View:
    name: str
    optimum: Optimum
    dynamics: Dynamics
    shapes: dict[str, Optimum]
    swept: str  # the end condition
    sweep: list[tuple[float, Optimum]]
    settings: dict[str, Any]  # the experiment file, with every default filled in
    ignored: tuple[str, ...] = ()  # warnings of what the file states in vain
    on_signals: tuple[str, ...] = ()  # how its data files were read

    @property
    def warnings(self) -> list[str]:
        return [*self.ignored, *(own.text for own in self._cautions if own.grave)]

    @cached_property
    def _cautions(self) -> list[Caution]:
        replay = self.optimum.replay
        return self.task.reactor.cautions(replay.times, replay.series) if replay else []

    @property
    def task(self) -> TrajectoryTask:
        return self.optimum.task

    @cached_property
    def time(self) -> Display:
        return Display.of_time(self._extent)

    def display(self, name: str | None) -> Display:
        """Of a variable, or for None of the time."""
        return Display.of(self._extent, name) if name else self.time

    @cached_property
    def baseline(self) -> str | None:
        """The plainest shape that meets the target."""
        return next((name for name, optimum in self.shapes.items() if optimum.ok), None)

    def gained(self, optimum: Optimum) -> float:
        """The share by which its objective is better than the baseline's."""
        plain = self.shapes[self.baseline].objective if self.baseline else np.nan
        return self.task.sign * (plain - optimum.objective) / abs(plain) + 0.0 if optimum.ok and plain else np.nan

    @cached_property
    def recipe(self) -> Optimum | None:
        """The optimum, for a ramp-and-soak program. In the free shape, a few segments serve if they are as good."""
        optimum, segments = self.optimum, self.shapes.get("segments")
        if optimum.ok and self.task.shape == "free" and segments and segments.ok and not optimum.beats(segments):
            return segments
        return optimum if optimum.ok else None

    @property
    def phases(self) -> list[dict[str, Any]]:
        if not (self.task.phases and self.optimum.replay):
            return []
        spans = zip(self.task.phases, pairwise([0.0, *self.optimum.replay.ends.tolist()]), strict=True)
        return [
            {"name": phase.name, "start": start, "end": end, "duration": end - start} for phase, (start, end) in spans
        ]

    def notes(self) -> list[str]:
        reactor, dynamics, replay = self.task.reactor, self.dynamics, self.optimum.replay
        notes = []
        if dynamics.left_out:
            limited = [name for name in self.settings.get("limits", ()) if name in self.task.limits]
            unheld = [name for name in limited if name not in dynamics.variables]
            notes.append(
                f"Steering {', '.join(self.task.steer)} leaves out {', '.join(dynamics.left_out)}"
                + (f", so the limits on {', '.join(unheld)} play no part." if unheld else ".")
                + " `polympc run` shows whether the reactor can follow."
            )
        if self.optimum.relaxed is not None:
            goal, names = self.display(self.task.goal), " and ".join(self.task.switched)
            bound = f"{goal(self.optimum.relaxed):.6g} {goal.shown or ''}".rstrip()
            notes.append(
                f"The times at which {names} switches are optimal for this order of levels, which comes from rounding. "
                f"With any value between the levels allowed, the {self.task.goal or 'time'} would be {bound}."
            )
        for name, variable in reactor.blueprint.variables.items():
            (low, high), unit = variable.valid, reactor.unit(name)
            values = replay.series.get(name, np.empty(0)) if replay else np.empty(0)
            if (abs(values - values.clip(low, high)) > 1e-4 * (high - low)).any():
                notes.append(f"{name} leaves the model's valid range, {unit.write(low)} to {unit.write(high)}.")
        return [*notes, *(own.text for own in self._cautions if not own.grave), *self.on_signals]

    def summary(self) -> dict[str, Any]:
        optimum, reactor = self.optimum, self.task.reactor
        names = (*self.dynamics.variables, *self.task.free)
        shapes = {name: _compared(found) | {"gain": self.gained(found)} for name, found in self.shapes.items()}
        return {
            "job": "optimize",
            "reactor": reactor.name,
            "time_unit": reactor.time.text,
            "units": {name: reactor.unit(name).text for name in names},
            **_outcome(optimum),
            "reason": optimum.reason,
            "initial": optimum.start,
            "final": optimum.final,
            "violations": _violations(optimum.findings),
            "conditions": [_condition(finding) for finding in optimum.findings],
            "intervals": len(optimum.plan.mesh.lengths) if optimum.plan else None,
            "mesh_change": optimum.change,
            "shapes": shapes,
            "recipe": self.recipe and {"shape": _shape(self.recipe), **_outcome(self.recipe)},
            "sweep": [{"value": value, **_compared(found)} for value, found in self.sweep],
            **({"phases": self.phases} if self.task.phases else {}),
            **({} if optimum.relaxed is None else {"relaxed_objective": optimum.relaxed}),
            "warnings": self.warnings,
            **origins(reactor),
            "notes": self.notes(),
        }

    @cached_property
    def _extent(self) -> Problem:
        durations = [optimum.duration for optimum in (self.optimum, *(found for _, found in self.sweep))]
        return Problem(self.task.reactor, next(filter(np.isfinite, durations), 1.0), 1, (), Schedule([]), {}, ())


def _outcome(optimum: Optimum) -> dict[str, Any]:
    return {
        "status": optimum.status,
        "final_time": optimum.duration,
        "objective": optimum.objective,
        "free": {name: optimum.start.get(name, np.nan) for name in optimum.task.free},
    }


def _shape(optimum: Optimum) -> str:
    return "segments" if isinstance(optimum.task.shape, int) else optimum.task.shape


def _compared(optimum: Optimum) -> dict[str, Any]:
    """With no figures unless it meets the target."""
    return _outcome(optimum if optimum.ok else Optimum(optimum.task, optimum.status))


def _condition(finding: Finding) -> dict[str, Any]:
    fields = {key: getattr(finding, key) for key in ("side", "bound", "reached", "missed", "active", "gain")}
    kind, name, phase = finding.condition
    return {"kind": kind, "name": name} | ({} if phase is None else {"phase": phase + 1}) | fields


def _violations(findings: tuple[Finding, ...]) -> dict[str, float]:
    """The worst excess over each variable's limits."""
    limits = sorted(
        (f for f in findings if f.condition.kind in ("limit", "min", "max")), key=lambda finding: finding.excess
    )
    return {finding.condition.name: finding.excess for finding in limits}
