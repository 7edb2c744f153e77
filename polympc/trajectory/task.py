"""What a trajectory is to achieve, in declared units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from polympc.problem.limits import Limit
from polympc.reactors.reactor import Reactor

INTERVALS = 16  # of the first mesh
MOST_SAMPLES = 5000  # of a discrete model

Shape = Literal["free", "constant"] | int  # a number counts the segments


class Condition(NamedTuple):
    """An end condition, a limit along the path, a limit on a rate, or the range of a free value.

    A `min` or a `max` is that side of a limit, where it varies in time. It bounds the variable less that signal.
    """

    kind: Literal["end", "limit", "rate", "free", "min", "max"]
    name: str
    phase: int | None = None  # if it holds in one alone


class Tie(NamedTuple):
    """A side of a condition that moves with free values: it is their weighted sum, plus `zero`."""

    condition: Condition
    side: str  # of a Limit
    weights: dict[str, float]
    zero: float

    def at(self, free: Mapping[str, Any]) -> Any:
        """Of numbers or of symbols."""
        return self.zero + sum(weight * free[name] for name, weight in self.weights.items())


@dataclass(frozen=True)
class Phase:
    name: str
    end: dict[str, Limit] = field(default_factory=dict)  # the last one's is part of the task's
    limits: dict[str, Limit] = field(default_factory=dict)  # on top of the task's
    duration: Limit = field(default_factory=Limit)


@dataclass(frozen=True)
class TrajectoryTask:
    reactor: Reactor
    end: dict[str, Limit]  # min equals max for a value to be hit
    limits: dict[str, Limit]
    goal: str | None = None  # the variable whose end value counts; None for the time
    sign: float = 1.0  # -1 to maximize
    duration: float | None = None  # for the least time, only a guess
    free: dict[str, Limit] = field(default_factory=dict)
    steer: tuple[str, ...] = ()
    shape: Shape = "free"  # in each phase
    intervals: int = INTERVALS
    phases: tuple[Phase, ...] = ()
    switched: tuple[str, ...] = ()  # the controls that keep the guess's levels, so that only their times are chosen
    ties: tuple[Tie, ...] = ()  # the limits and end conditions above have these sides at their loosest

    @property
    def fixed_time(self) -> bool:
        """Otherwise the final time is chosen too: as the least, or as the best for the goal."""
        return self.goal is not None and self.duration is not None

    @property
    def ends(self) -> list[Condition]:
        """Of the phases, and then of the whole."""
        own = [Condition("end", name, i) for i, phase in enumerate(self.phases) for name in phase.end]
        return own + [Condition("end", name) for name in self.end]

    @property
    def along_path(self) -> list[Condition]:
        """Every limit, whether on a control or not."""
        found = []
        for phase, limits in [(None, self.limits), *((i, own.limits) for i, own in enumerate(self.phases))]:
            for name, limit in limits.items():
                found += [Condition("limit", name, phase), Condition("rate", name, phase)]
                found += [
                    Condition("min" if side == "min" else "max", name) for side, own in limit.signals if own.varies
                ]
        return [c for c in found if self.tied(c) or any(map(math.isfinite, self.bounds(c)))]

    def tied(self, condition: Condition) -> list[Tie]:
        return [tie for tie in self.ties if tie.condition == condition]

    def settled(self, free: Mapping[str, float]) -> "TrajectoryTask":
        """With the sides that are tied where these free values put them."""
        task = replace(self, ties=())
        for tie in self.ties:
            kind, name, phase = tie.condition
            owner, key = task if phase is None else task.phases[phase], "end" if kind == "end" else "limits"
            limits = getattr(owner, key)
            value = (max if tie.side == "min" else min)(float(tie.at(free)), getattr(limits[name], tie.side))
            own: Any = replace(owner, **{key: limits | {name: replace(limits[name], **{tie.side: value})}})
            task = (
                own if phase is None else replace(task, phases=(*task.phases[:phase], own, *task.phases[phase + 1 :]))
            )
        return task

    def free_in(self, reactor: Reactor) -> dict[str, float]:
        """The free values as this reactor has them."""
        return {n: reactor.initial[n] if n in reactor.initial else float(reactor.parameters[n](0)) for n in self.free}

    def bounds(self, condition: Condition) -> tuple[float, float]:
        if condition.kind in ("min", "max"):
            return (0.0, math.inf) if condition.kind == "min" else (-math.inf, 0.0)
        owner = self if condition.phase is None else self.phases[condition.phase]
        among = {"end": owner.end, "free": self.free}.get(condition.kind, owner.limits)
        limit = among.get(condition.name, Limit())
        return (-limit.rate, limit.rate) if condition.kind == "rate" else (limit.min, limit.max)

    def range_in(self, phase: int | None, name: str) -> tuple[float, float]:
        """Within the task's limits and the phase's."""
        sides = [self.bounds(Condition("limit", name, own)) for own in {None, phase if self.phases else None}]
        return max(low for low, _ in sides), min(high for _, high in sides)

    def has_rate(self, name: str, phase: int | None = None) -> bool:
        return any(
            self.bounds(Condition("rate", name, own))[1] < math.inf for own in {None, phase if self.phases else None}
        )
