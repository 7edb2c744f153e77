"""The file's `trajectory:` block."""

import math
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from polympc.config.document import Entry
from polympc.config.errors import shown, suggest
from polympc.config.section import QUANTITY, Quantities, Quantity, Section, Whole, loosely
from polympc.config.units import Unit
from polympc.numerics.profile import Profile
from polympc.problem.limit_settings import read_limits
from polympc.problem.limits import Limit
from polympc.problem.settings import read_span
from polympc.reactors.definitions import weighted_sum
from polympc.reactors.reactor import Reactor
from polympc.trajectory.task import INTERVALS, MOST_SAMPLES, Phase, Shape, TrajectoryTask


class Range(Section):
    min: Quantities = None
    max: Quantities = None


class Segments(Section):
    segments: Annotated[Whole, Field(ge=1, le=50)]
    """The number of ramps and holds."""


_TARGET = loosely(QUANTITY, {"type": "array"}, Range.model_json_schema())
_SHAPE = loosely({"enum": ["free", "constant"]}, Segments.model_json_schema())


_GOAL = loosely({"type": ["string", "object"]})


class PhaseLimit(Range):
    rate: Quantities = None


class PhaseSettings(Section):
    name: Quantity = None
    """For the report. Default: its number."""
    limits: dict[str, PhaseLimit] = {}
    """On top of the file's."""
    end: dict[str, Annotated[Any, _TARGET]] = {}
    """What holds as it ends, written like the trajectory's."""
    duration: Annotated[Any, _TARGET] = None
    """Its length, or a `min` and a `max`. Default: it is free."""


class TrajectorySettings(Section):
    minimize: Annotated[Any, _GOAL] = None
    """`time`, which is the default, or a variable or several with weights, at the end of the file's `duration`."""
    maximize: Annotated[Any, _GOAL] = None
    """A variable, likewise."""
    end: dict[str, Annotated[Any, _TARGET]] = {}
    """For any variable, the value to end at, or its `min` and `max`."""
    phases: Annotated[list[PhaseSettings], Field(min_length=2, max_length=30)] | None = None
    """The parts of a batch, in order."""
    free: dict[str, Range] = {}
    """The initial states and parameters that are chosen too, each within its range."""
    steer: Annotated[Any, loosely({"type": "string"}, {"type": "array", "items": {"type": "string"}})] = None
    """A state to shape directly, leaving out the balances that drive it. Default: the inputs are shaped."""
    shape: Annotated[Any, _SHAPE] = "free"
    """`free`, `constant`, or {segments: N} for ramps and holds."""
    backoff: Quantity = 0
    """The share of each input's range, at either end, and of its rate, that is left to the controller."""
    sweep: dict[str, list[Quantity]] = {}
    """Further values of one end condition, to draw the trade-off."""
    intervals: Annotated[Whole, Field(ge=2, le=2000)] = INTERVALS
    """Of the first mesh, which is then refined."""


def read_task(root: Entry, reactor: Reactor) -> TrajectoryTask:
    block, equations = TrajectorySettings.checked(root / "trajectory"), reactor.equations
    goal = _goal(block, reactor)
    duration = None if (root / "duration").value is None else read_span(root / "duration", reactor.time)
    if goal and duration is None:
        raise (root / "duration").error(f"this key is missing, and {goal} counts at its end", "Add it.")
    limits = read_limits(root / "limits", reactor, state_rates=True)
    task = TrajectoryTask(
        reactor,
        end=_ranges(block / "end", reactor, equations.variables, "variable"),
        limits=_backed_off(block / "backoff", limits, reactor),
        goal=goal,
        sign=-1.0 if (block / "maximize").value else 1.0,
        duration=duration,
        free=_free(block / "free", reactor),
        steer=_steered(block / "steer", reactor),
        shape=_shape(block / "shape"),
        intervals=(block / "intervals").value,
    )
    if reactor.delays:
        raise (root / "sample_time").error("this key is missing, and `responses` need it", "Add it.")
    task = _with_phases(task, block / "phases")
    if stepped := [name for name, limit in limits.items() if limit.levels and not task.steer]:
        if equations.period:
            cause = f"the levels of {stepped[0]} cannot be optimized on a discrete model"
            raise (root / "limits" / stepped[0]).error(
                cause, "Let nmpc choose them in a run, with `terminal_maximize`."
            )
        if task.shape != "free":
            raise (block / "shape").error(f"{stepped[0]} has levels, so its shape is to switch", "Remove this key.")
    if not goal and not task.ends:
        raise (block / "end").error("the least time needs an end condition", "Write, say, `end: {conversion: 0.9}`.")
    if period := equations.period:
        if isinstance(task.shape, int):
            cause = "a discrete model holds its inputs for whole samples, so they cannot ramp"
            raise (block / "shape").error(cause, "Use free or constant.")
        if goal and duration and not period * (1 - 1e-9) <= duration <= MOST_SAMPLES * period:
            cause = f"that is {duration / period:.4g} samples of the discrete model"
            raise (root / "duration").error(cause, f"Give from 1 to {MOST_SAMPLES}.")
    return task


def _with_phases(task: TrajectoryTask, block: Entry) -> TrajectoryTask:
    reactor, phases = task.reactor, list[Phase]()
    if not block.value:
        return task
    if reactor.equations.period:
        raise block.error(
            "phases have free lengths, which a discrete model cannot follow", "Use limits that are tables."
        )
    for i, entry in enumerate(block.elements()):
        limits = read_limits(entry / "limits", reactor, state_rates=True, whole=False)
        if varying := [name for name, limit in limits.items() if limit.signals]:
            raise (entry / "limits" / varying[0]).error("a phase's limit is one value", "Put a table under `limits`.")
        name = f"phase {i + 1}" if (entry / "name").value is None else str((entry / "name").value)
        end = _ranges(entry / "end", reactor, reactor.equations.variables, "variable")
        phases.append(Phase(name, end, limits, _length(entry / "duration", reactor.time)))
    end = task.end | {name: _both(own, task.end.get(name, own)) for name, own in phases[-1].end.items()}
    task = replace(task, end=end, phases=(*phases[:-1], replace(phases[-1], end={})))
    if crossed := [name for name, own in end.items() if own.min > own.max]:
        raise (block / (len(phases) - 1) / "end" / crossed[0]).error(
            "the trajectory's `end` rules this out", "Keep one."
        )
    for i, name in ((i, name) for i, phase in enumerate(phases) for name in phase.limits):
        _check_phase_limit(task, i, name, block / i / "limits" / name)
    least, most = (sum(max(getattr(phase.duration, side), 0) for phase in phases) for side in ("min", "max"))
    if task.goal and not least <= (task.duration or 0) <= most:
        raise block.error("the phases' durations do not add up to the file's", "Leave one of them free.")
    return task


def _check_phase_limit(task: TrajectoryTask, phase: int, name: str, entry: Entry) -> None:
    low, high = task.range_in(phase, name)
    if replace(task.limits.get(name, Limit()), min=low, max=high, signals=()).crossing() is not None:
        raise entry.error("together with the file's limits, this allows no value", "Widen one of the two.")
    for other in (other for other in (phase - 1, phase + 1) if 0 <= other < len(task.phases)):
        apart = max(low, task.range_in(other, name)[0]) > min(high, task.range_in(other, name)[1])
        if apart and task.has_rate(name, phase) and task.has_rate(name, other):
            cause = f"at its limited rate, {name} cannot leap between this range and that of {task.phases[other].name}"
            raise entry.error(cause, "Let the two ranges meet, or put a phase between them.")


def _both(first: Limit, second: Limit) -> Limit:
    return Limit(max(first.min, second.min), min(first.max, second.max))


def _length(entry: Entry, time: Unit) -> Limit:
    if not isinstance(entry.value, dict):
        return Limit() if entry.value is None else Limit(span := read_span(entry, time), span)
    Range.read(entry)
    least, most = (
        read_span(entry / side, time) if (entry / side).value else default
        for side, default in (("min", -math.inf), ("max", math.inf))
    )
    if least > most:
        raise entry.error("its min is above its max", "Swap them, or correct one.")
    return Limit(least, most)


def read_sweep(entry: Entry, task: TrajectoryTask) -> tuple[str, list[float]] | None:
    """The end condition's name, and its values."""
    if not entry.items():
        return None
    (name, values), *more = entry.items()
    if more:
        raise more[0][1].error("only one end condition can be swept", "Remove the others.")
    if name not in task.end:
        raise values.error(f"there is no end condition on {shown(name)}", suggest(name, task.end))
    if -math.inf < task.end[name].min < task.end[name].max < math.inf:
        raise values.error(f"{name} has both a min and a max", "To sweep it, give it one value or one side.")
    if not 0 < len(values.value) <= 100:
        raise values.error(f"there are {len(values.value)} values", "Give from 1 to 100.")
    return name, sorted({task.reactor.read(name, value) for value in values.elements()})


def _goal(block: Entry, reactor: Reactor) -> str | None:
    minimize, maximize = (block / "minimize").value, (block / "maximize").value
    if minimize and maximize:
        raise (block / "maximize").error("there can be only one objective", "Make the other an end condition.")
    if not maximize and minimize in (None, "time"):
        return None
    entry = block / ("maximize" if maximize else "minimize")
    if isinstance(entry.value, dict):
        return weighted_sum(entry)
    known = ("time",) * bool(minimize) + reactor.equations.variables
    with entry.blamed():
        first, *more = reactor.elements(str(entry.value), known, "variable")
    if more:
        raise entry.error(f"{entry.value} is a vector", f"Name one element, such as {first!r}.")
    return first


def _ranges(block: Entry, reactor: Reactor, among: tuple[str, ...], kind: str) -> dict[str, Limit]:
    found: dict[str, Limit] = {}
    for key, entry in block.items():
        with entry.blamed():
            names = reactor.elements(key, among, kind)
        sides = [("min", entry), ("max", entry)]
        if isinstance(entry.value, dict) or (entry.value is None and kind != "variable"):
            Range.read(entry)
            sides = [(side, value) for side, value in entry.items() if value.value is not None]
        if not sides and kind == "variable":
            raise entry.error("the condition is empty", "Give a value, or a min or a max.")
        found |= dict.fromkeys(names, Limit())
        for side, value in sides:
            for name, element in reactor.each(Entry({key: value.value}, block.path, block.document), among, kind):
                found[name] = found[name].with_side(side, reactor.read(name, replace(element, path=value.path)))
        if any(found[name].min > found[name].max for name in names):
            raise entry.error("its min is above its max", "Swap them, or correct one.")
    return found


def _free(block: Entry, reactor: Reactor) -> dict[str, Limit]:
    equations = reactor.equations
    found = _ranges(block, reactor, equations.states + equations.parameters, "state or parameter")
    for name in found:
        tied = getattr(reactor.blueprint.parameters.get(name), "initial_of", None)
        if tied in found:
            raise (block / name).error(f"{name} is the initial value of {tied}", "Give only one of the two.")
        if name in reactor.parameters and reactor.parameters[name].varies:
            raise (block / name).error(f"{name} varies in time", "Give it one value under `reactor`, to start from.")
        low, high = reactor.possible(name)
        found[name] = Limit(max(found[name].min, low), min(found[name].max, high))
    return found


def _steered(entry: Entry, reactor: Reactor) -> tuple[str, ...]:
    """An input is shaped anyway, so naming one changes nothing."""
    names: list[str] = []
    equations = reactor.equations
    for item in [] if entry.value is None else entry.elements() if isinstance(entry.value, list) else [entry]:
        with item.blamed():
            names += reactor.elements(str(item.value), equations.states + equations.inputs, "state")
    return tuple(name for name in dict.fromkeys(names) if name in equations.states)


def _shape(entry: Entry) -> Shape:
    if isinstance(entry.value, dict):
        return Segments.read(entry).segments
    if entry.value not in ("free", "constant"):
        raise entry.error(f"there is no shape {shown(entry.value)}", "Write free, constant or {segments: 4}.")
    return entry.value


def _backed_off(entry: Entry, limits: dict[str, Limit], reactor: Reactor) -> dict[str, Limit]:
    with entry.blamed():
        share = Unit("-").read(entry.value)
    if not 0 <= share < 0.5:
        raise entry.error(f"{shown(entry.value)} leaves no range", "Give a share from 0 to below 50 %, such as 10 %.")
    narrowed = {}
    for name in (name for name in reactor.equations.inputs if name in limits and not limits[name].levels):
        low, high, rate = limits[name].min, limits[name].max, limits[name].rate
        margin = share * (high - low) if high - low < math.inf else 0.0
        inner = low + margin, high - margin
        if rate < math.inf:  # it cannot leap from its initial value into the narrower range
            first = min(max(reactor.initial[name], low), high)
            inner = min(inner[0], first), max(inner[1], first)
        narrowed[name] = replace(limits[name], min=inner[0], max=inner[1], rate=(1 - share) * rate)
        for side, signal in limits[name].signals if share else ():  # it keeps as far inside a limit that varies
            moved = signal.values + (margin if side == "min" else -margin)
            narrowed[name] = narrowed[name].with_side(side, Profile(signal.times, moved.clip(*inner)))
    if share and limits | narrowed == limits:
        raise entry.error("no input has a range or a rate to back off from", "Give one both limits, or remove this.")
    return limits | narrowed
