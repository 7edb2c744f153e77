"""The file's `trajectory:` block."""

import math
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from polympc.config.document import Entry
from polympc.config.errors import shown, suggest
from polympc.config.section import Quantity, Section, Whole, loosely
from polympc.config.units import Unit
from polympc.numerics.profile import Profile
from polympc.problem.limit_settings import read_limits
from polympc.problem.limits import Limit
from polympc.problem.settings import read_span
from polympc.reactors.definitions import weighted_sum
from polympc.reactors.reactor import Reactor
from polympc.trajectory.phase_settings import PhaseSettings, with_phases
from polympc.trajectory.ranges import Range, Target, read_ranges
from polympc.trajectory.task import INTERVALS, MOST_SAMPLES, Condition, Shape, Tie, TrajectoryTask
from polympc.trajectory.ties import with_ties


class Segments(Section):
    segments: Annotated[Whole, Field(ge=1, le=50)]
    """The number of ramps and holds."""


_SHAPE = loosely({"enum": ["free", "constant"]}, Segments.model_json_schema())
_GOAL = loosely({"type": ["string", "object"]})


class TrajectorySettings(Section):
    minimize: Annotated[Any, _GOAL] = None
    """`time`, which is the default; or a variable or several with weights, at the end of any `duration`."""
    maximize: Annotated[Any, _GOAL] = None
    """A variable, likewise."""
    end: dict[str, Target] = {}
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
    end = read_ranges(block / "end", reactor, equations.variables, "variable")
    pinned = goal in end and end[goal].min == end[goal].max  # then every time is as good as another
    if goal and duration is None and (equations.period or pinned or not (end or (block / "phases").value)):
        hint = "Add it" + ", or give an end condition, so that the time is free" * (not (equations.period or pinned))
        raise (root / "duration").error(f"this key is missing, and {goal} counts at its end", f"{hint}.")
    limits = read_limits(root / "limits", reactor, state_rates=True)
    task = TrajectoryTask(
        reactor,
        end=end,
        limits=limits,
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
    task, limits = with_ties(task, limits, "limit")
    task, end = with_ties(task, end, "end")
    task = with_phases(_backed_off(block / "backoff", replace(task, limits=limits, end=end)), block / "phases")
    for tie in (tie for tie in task.ties if tie.side == "rate" and task.bounds(tie.condition)[1] == math.inf):
        cause = f"this is the rate of {tie.condition.name}, and needs a max"
        raise (block / "free" / next(iter(tie.weights))).error(cause, "Add one.")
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


def read_sweep(entry: Entry, task: TrajectoryTask) -> tuple[str, list[float]] | None:
    """The end condition's name, and its values."""
    if not entry.items():
        return None
    (name, values), *more = entry.items()
    if more:
        raise more[0][1].error("only one end condition can be swept", "Remove the others.")
    if name not in task.end:
        raise values.error(f"there is no end condition on {shown(name)}", suggest(name, task.end))
    if task.tied(Condition("end", name)):
        raise values.error(f"the end of {name} moves with a free value", "To sweep it, give it a number.")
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


def _free(block: Entry, reactor: Reactor) -> dict[str, Limit]:
    equations = reactor.equations
    found = read_ranges(block, reactor, equations.states + equations.parameters, "state or parameter")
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


def _backed_off(entry: Entry, task: TrajectoryTask) -> TrajectoryTask:
    with entry.blamed():
        share = Unit("-").read(entry.value)
    if not 0 <= share < 0.5:
        raise entry.error(f"{shown(entry.value)} leaves no range", "Give a share from 0 to below 50 %, such as 10 %.")
    if not share:
        return task
    limits, reactor, narrowed, ties = task.limits, task.reactor, {}, list(task.ties)
    for name in (name for name in reactor.equations.inputs if name in limits and not limits[name].levels):
        low, high, rate = limits[name].min, limits[name].max, limits[name].rate
        margin = share * (high - low) if high - low < math.inf and not task.tied(Condition("limit", name)) else 0.0
        ties = [tie for tie in ties if tie.condition.name != name] + _ties_backed_off(task, name, share)
        inner = low + margin, high - margin
        if rate < math.inf:  # it cannot leap from its initial value into the narrower range
            first = min(max(reactor.initial[name], low), high)
            inner = min(inner[0], first), max(inner[1], first)
        narrowed[name] = replace(limits[name], min=inner[0], max=inner[1], rate=(1 - share) * rate)
        for side, signal in limits[name].signals:  # it keeps as far inside a limit that varies
            moved = signal.values + (margin if side == "min" else -margin)
            narrowed[name] = narrowed[name].with_side(side, Profile(signal.times, moved.clip(*inner)))
    if limits | narrowed == limits and tuple(ties) == task.ties:
        raise entry.error("no input has a range or a rate to back off from", "Give one both limits, or remove this.")
    return replace(task, limits=limits | narrowed, ties=tuple(ties))


def _ties_backed_off(task: TrajectoryTask, name: str, share: float) -> list[Tie]:
    """If one side of an input's range is tied, the margin moves, and so does the other side."""

    def towards(own: Tie, other: Tie) -> Tie:
        weights = {n: (1 - share) * own.weights.get(n, 0) + share * other.weights.get(n, 0) for n in task.free}
        weights = {free: weight for free, weight in weights.items() if weight}
        return own._replace(weights=weights, zero=(1 - share) * own.zero + share * other.zero)

    whole, limit = Condition("limit", name), task.limits[name]
    rates = [towards(tie, tie._replace(weights={}, zero=0.0)) for tie in task.tied(Condition("rate", name))]
    tied = {tie.side: tie for tie in task.tied(whole)}
    low, high = (tied.get(side, Tie(whole, side, {}, getattr(limit, side))) for side in ("min", "max"))
    if not tied or high.zero - low.zero == math.inf:
        return [*rates, *tied.values()]
    first = min(max(task.reactor.initial[name], limit.min), limit.max) if limit.rate < math.inf else None
    return rates + [towards(*pair) for pair in ((low, high), (high, low)) if pair[0].weights or pair[0].zero != first]
