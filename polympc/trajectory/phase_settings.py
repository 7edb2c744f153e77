"""The file's `trajectory.phases`."""

import math
from dataclasses import replace

from polympc.config.document import Entry
from polympc.config.section import Quantities, Quantity, Section
from polympc.config.units import Unit
from polympc.problem.limit_settings import read_limits
from polympc.problem.limits import Limit
from polympc.problem.settings import read_span
from polympc.trajectory.ranges import Range, Target, read_ranges
from polympc.trajectory.task import Phase, TrajectoryTask
from polympc.trajectory.ties import with_ties


class PhaseLimit(Range):
    rate: Quantities = None


class PhaseSettings(Section):
    name: Quantity = None
    """For the report. Default: its number."""
    limits: dict[str, PhaseLimit] = {}
    """On top of the file's."""
    end: dict[str, Target] = {}
    """What holds as it ends, written like the trajectory's."""
    duration: Target = None
    """Its length, or a `min` and a `max`. Default: it is free."""


def with_phases(task: TrajectoryTask, block: Entry) -> TrajectoryTask:
    reactor, phases = task.reactor, list[Phase]()
    if not block.value:
        return task
    if reactor.equations.period:
        raise block.error(
            "phases have free lengths, which a discrete model cannot follow", "Use limits that are tables."
        )
    for i, entry in enumerate(block.elements()):
        limits = read_limits(entry / "limits", reactor, state_rates=True, whole=False)
        task, limits = with_ties(task, limits, "limit", i)
        if varying := [name for name, limit in limits.items() if limit.signals]:
            raise (entry / "limits" / varying[0]).error("a phase's limit is one value", "Put a table under `limits`.")
        name = f"phase {i + 1}" if (entry / "name").value is None else str((entry / "name").value)
        end = read_ranges(entry / "end", reactor, reactor.equations.variables, "variable")
        task, end = with_ties(task, end, "end", i if i + 1 < len(block.value) else None)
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
    if task.fixed_time and not least <= (task.duration or 0) <= most:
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
