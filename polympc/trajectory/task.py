"""What a trajectory is to achieve, in declared units."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from polympc.problem.limits import Limit
from polympc.reactors.reactor import Reactor

INTERVALS = 16  # of the first mesh
MOST_SAMPLES = 5000  # of a discrete model

Shape = Literal["free", "constant"] | int  # a number counts the segments


class Condition(NamedTuple):
    """An end condition, a limit along the path, a limit on a rate, or the range of a free value."""

    kind: Literal["end", "limit", "rate", "free"]
    name: str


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
    shape: Shape = "free"
    intervals: int = INTERVALS
    phases: tuple = ()

    def bounds(self, condition: Condition) -> tuple[float, float]:
        among = {"end": self.end, "free": self.free}.get(condition.kind, self.limits)
        limit = among.get(condition.name, Limit())
        return (-limit.rate, limit.rate) if condition.kind == "rate" else (limit.min, limit.max)
