"""A batch in phases, each of which lasts until the plant has met its conditions.

The optimum gives each phase a stretch of the setpoints. In a run, that stretch begins when the phase really does, and
its last values are held for as long as the phase goes on. The file's own tables keep to the clock.
"""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.problem.limits import Limit

_SPARE = 100  # samples


@dataclass(frozen=True)
class Awaited:
    """A range that a variable must be in before a phase can end."""

    min: float
    max: float
    tolerance: float

    def is_met(self, value: Any) -> Any:
        """NaN is not."""
        return (value >= self.min - self.tolerance) & (value <= self.max + self.tolerance)


@dataclass(frozen=True)
class PlannedPhase:
    name: str
    start: float  # in the optimum
    length: float  # likewise, in whole samples, as are the next two
    least: float  # that the file allows
    most: float  # after which it is overdue
    limits: Mapping[str, Limit]  # on top of the file's
    awaited: Mapping[str, Awaited]
    hastening: Mapping[str, Awaited]  # with any of these met too, it need not last its planned length
    setpoints: Mapping[str, Profile]  # of the outputs that follow the optimum, from the phase's start on


@dataclass(frozen=True)
class Procedure:
    phases: tuple[PlannedPhase, ...]
    limits: dict[str, Limit]  # the file's

    @property
    def awaited(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for phase in self.phases for name in phase.awaited))

    @property
    def longest(self) -> float:
        return sum(phase.most for phase in self.phases)

    def most_steps(self, sample_time: float) -> int:
        """Of a run, with room to find that the last phase is overdue, and to act on that."""
        return round(self.longest / sample_time) + _SPARE

    def under(self, parameters: Mapping[str, Profile]) -> "Procedure":
        return replace(self, limits={name: limit.under(parameters) for name, limit in self.limits.items()})

    def timetable(self, ends: Sequence[float], open_until: float) -> np.ndarray:
        """When each phase ends, from the `ends` that are known. One that must wait goes on until `open_until`."""
        found = list(ends)
        for phase in self.phases[len(ends) :]:
            planned = (found[-1] if found else 0.0) + phase.length
            found.append(max(planned, open_until) if phase.awaited else planned)
        return np.array(found)

    def limits_on(self, limits: Mapping[str, Limit], ends: np.ndarray) -> dict[str, Limit]:
        """With each phase's on top, until its end."""
        lasting, limits = np.diff(ends, prepend=0) > 0, dict(limits)
        lasting[-1] |= not lasting.any()
        phases = [phase for phase, lasts in zip(self.phases, lasting, strict=True) if lasts]
        for name in dict.fromkeys(name for phase in self.phases for name in phase.limits):
            own = [phase.limits.get(name, Limit()) for phase in phases]
            limits[name] = limits.get(name, Limit()).within(own, ends[lasting])
        return limits

    def setpoints_on(
        self, setpoints: Schedule, outputs: Sequence[str], ends: np.ndarray, kept: Container[str]
    ) -> Schedule:
        """Each that follows the optimum, and is not `kept`, with its stretches between these ends."""
        profiles = list(setpoints.profiles)
        for i, name in enumerate(outputs):
            if name in self.phases[0].setpoints and name not in kept:
                profiles[i] = self.phases[0].setpoints[name]
                for start, phase in zip(ends, self.phases[1:], strict=False):
                    own = phase.setpoints[name]
                    profiles[i] = profiles[i].then(start, Profile(own.times + start, own.values))
        return Schedule(profiles)

    def history(self, ends: Sequence[float]) -> list[dict[str, Any]]:
        """The phases that have begun. The last may have no end."""
        spans = zip(self.phases, (0.0, *ends), (*ends, math.nan), strict=False)
        return [
            {"name": phase.name, "start": start, "end": end, "duration": end - start} for phase, start, end in spans
        ]
