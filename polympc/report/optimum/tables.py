"""An optimization's tables, in the units that people read."""

from dataclasses import replace

import numpy as np

from polympc.report.display import Display, figure
from polympc.report.optimum.view import View
from polympc.report.tables import Table, span
from polympc.trajectory.optimum import Finding, Optimum
from polympc.trajectory.ramps import corners
from polympc.trajectory.task import Condition

_MOST_ROWS, _MOST_STEPS = 20, 40
_KINDS = {
    "end": "at the end",
    "limit": "throughout",
    "rate": "rate",
    "free": "free value",
    "min": "less its min",
    "max": "less its max",
}


def all_of(view: View) -> list[Table]:
    found = [_values(view), _phases(view), _conditions(view), _shapes(view), _program(view), _sweep(view)]
    return [table for table in found if table.rows]


def recipe(view: View) -> Table:
    """As a thermostat's program has it: each step's length, and the value that it ends at."""
    displays, phases = {name: view.display(name) for name in view.dynamics.controls}, view.task.phases
    header = ["step", *["phase"] * bool(phases), "kind", view.time.titled("duration"), view.time.titled("until")]
    header += [display.titled(name) for name, display in displays.items()]
    rows, replay = list[list[str]](), view.recipe and view.recipe.replay
    if replay:
        kept = corners(replay, [*displays])
        columns = [display(_without_traces(replay.series[name][kept])) for name, display in displays.items()]
        shown = [[f"{column[k]:.5g}" for column in columns] for k in range(len(kept))]
        for k, (row, length) in enumerate(zip(kept, np.diff(replay.times[kept], prepend=0), strict=True)):
            kind = "start" if k == 0 else "hold" if shown[k] == shown[k - 1] else "ramp" if length else "step"
            phase = [] if replay.phases is None else [phases[replay.phases[row]].name]
            times = (f"{view.time(value):.6g}" for value in (length, replay.times[row]))
            rows.append([str(k), *phase, kind, *times, *shown[k]])
    return Table("Ramp-and-soak program", header, rows, 2 + bool(phases))


def charges(view: View) -> dict[str, float]:
    """The free values that go with the program, by title."""
    start, states = view.recipe.start if view.recipe else {}, view.dynamics.states
    displays = {name: view.display(name) for name in view.dynamics.free if name in start}
    return {
        display.titled("initial " * (name in states) + name): float(f"{display(start[name]):.6g}")
        for name, display in displays.items()
    }


def _without_traces(values: np.ndarray) -> np.ndarray:
    """IPOPT stays a little way off a bound of zero."""
    return np.where(abs(values) < 1e-4 * abs(values).max(), 0, values)


def _program(view: View) -> Table:
    table = recipe(view)
    title = table.title + "".join(f", {name} = {value:.6g}" for name, value in charges(view).items())
    title += f": {_MOST_STEPS} of the {len(table.rows)} steps in recipe.csv" * (len(table.rows) > _MOST_STEPS)
    return replace(table, title=title, rows=table.rows[:_MOST_STEPS])


def _phases(view: View) -> Table:
    """With the values at which each ends, of all that some end condition names."""
    displays, replay, rows = {end.name: view.display(end.name) for end in view.task.ends}, view.optimum.replay, []
    for i, phase in enumerate(view.phases if replay else ()):
        ends = (
            figure(display(replay.of(Condition("end", name, i))[0]), 5) for name, display in displays.items() if replay
        )
        rows.append([phase["name"], *(figure(view.time(phase[key]), 5) for key in ("start", "duration", "end")), *ends])
    header = [view.time.titled(key) for key in ("from", "duration", "until")]
    return Table(
        "Phases",
        ["phase", *header, *(display.titled(f"{name} at its end") for name, display in displays.items())],
        rows,
    )


def _values(view: View) -> Table:
    task, optimum = view.task, view.optimum
    quality = [name for group in task.reactor.blueprint.quality for name in group]
    wanted = (*task.free, *view.dynamics.controls, *view.dynamics.at_end, *(quality or view.dynamics.states))
    rows = [[view.time.titled("time"), "0", figure(view.time(optimum.duration), 6)]]
    for name in [name for name in dict.fromkeys(wanted) if name in optimum.final][:_MOST_ROWS]:
        display = view.display(name)
        rows.append([display.titled(name), *(figure(display(at[name]), 5) for at in (optimum.start, optimum.final))])
    title = "The optimum" if optimum.ok else "The nearest found" if optimum.status == "infeasible" else "The last found"
    return Table(f"{title}, re-simulated", ["", "at the start", "at the end"], rows if optimum.replay else [])


def _conditions(view: View) -> Table:
    rows = []
    for finding in view.optimum.findings:
        (kind, name, phase), side = finding.condition, finding.side
        display, scale = view.display(name), _per_time(view) if kind == "rate" else 1.0
        bound, reached = (
            scale * display(v, difference=kind in ("rate", "min", "max")) for v in (finding.bound, finding.reached)
        )
        if kind == "rate":
            display = Display(None, display.shown and f"{display.shown}/{view.time.shown or 'time'}")
        wanted = span(-np.inf if side == "max" else bound, np.inf if side == "min" else bound)
        state = "missed" if finding.missed else "active" if finding.active else ""
        gain = _gain(view, finding, scale)
        holds = _KINDS[kind] + (
            "" if phase is None else f" {'of' if kind == 'end' else 'in'} {view.task.phases[phase].name}"
        )
        rows.append(
            [display.titled(name), holds.replace("throughout in", "in"), wanted, state, figure(reached, 6), gain]
        )
    goal = view.display(view.task.goal).titled(view.task.goal or "time")
    return Table("Conditions", ["", "holds", "asked", "", "worst", f"{goal} gained per unit of relaxing"], rows, 4)


def _gain(view: View, finding: Finding, scale: float) -> str:
    if not (view.optimum.ok and finding.active):
        return ""
    per_unit = scale * view.display(finding.condition.name)(1.0, difference=True)
    gain = view.display(view.task.goal)(finding.gain, difference=True) / per_unit
    return figure(abs(gain)) + ("" if finding.side != "equal" else " if raised" if gain > 0 else " if lowered")


def _per_time(view: View) -> float:
    return 1 / view.time(1.0)


def _shapes(view: View) -> Table:
    rows = []
    for name, optimum in view.shapes.items():
        label = f"{optimum.task.shape} segment{'s' * (optimum.task.shape != 1)}" if name == "segments" else name
        label += " in each phase" * bool(view.task.phases and name != "free")
        gained = f"{100 * view.gained(optimum):.1f}" if optimum.ok else ""
        rows.append([label, *_outcome(view, optimum), gained])
    saved = "gained" if view.task.goal else "time saved"
    return Table("Shapes, side by side", ["shape", *_outcome_header(view), f"{saved} [%]"], rows, 2)


def _sweep(view: View) -> Table:
    display = view.display(view.swept)
    rows = [[figure(display(value), 5), *_outcome(view, optimum)] for value, optimum in view.sweep]
    return Table("The trade-off", [display.titled(view.swept), *_outcome_header(view)], rows, 2)


def _outcome_header(view: View) -> list[str]:
    return ["status", *(view.display(name).titled(name or "time") for name in (view.task.goal, *view.task.free))]


def _outcome(view: View, optimum: Optimum) -> list[str]:
    values = [(view.task.goal, optimum.objective), *((name, optimum.start.get(name)) for name in view.task.free)]
    return [optimum.status, *(figure(view.display(name)(value), 5) if optimum.ok else "" for name, value in values)]
