"""Steps a batch through the phases of its procedure, by the readings or else the estimate."""

import math
from dataclasses import dataclass, field

import numpy as np

from polympc.controllers.runtime.law import Observation, Readings
from polympc.numerics.memory import Memory
from polympc.problem.problem import Problem
from polympc.problem.procedure import Awaited, PlannedPhase, Procedure

_ON_TIME = 1e-6  # of a sample
_UNSEEN = 1000  # samples ahead, beyond any horizon, at which a phase that is still waiting is taken to end


@dataclass
class SequencerMemory(Memory):
    ends: list[float] = field(default_factory=list)  # of the phases that are over
    due: float | None = None  # when the present one is to end, if its conditions then still hold


class Sequencer:
    """Attributes:
    overdue: what the present phase is waiting for, once that has taken too long.
    """

    def __init__(self, procedure: Procedure, problem: Problem, *, estimated: bool) -> None:
        self._procedure, self._problem, self._dt = procedure, problem, problem.sample_time
        self._names = [name for name in procedure.awaited if name not in unknowable(problem, estimated)]
        self._read = Readings.of(problem, self._names, estimated=estimated)
        self.memory, self._open_until = SequencerMemory(), 0.0
        self.overdue: str | None = None

    @property
    def finished(self) -> bool:
        return len(self.memory.ends) == len(self._procedure.phases)

    def planned_time(self, time: float) -> float:
        """The time of the optimum that the batch has got to."""
        phase = self._procedure.phases[i := min(len(self.memory.ends), len(self._procedure.phases) - 1)]
        return phase.start + min(time - [0.0, *self.memory.ends][i], phase.length)

    def timetable(self, time: float) -> np.ndarray:
        """When each phase ends, as far as a law may count on that. It holds until `advance` says otherwise."""
        memory = self.memory
        self._open_until = time + self._procedure.longest + 2 * _UNSEEN * self._dt
        return self._procedure.timetable(
            [*memory.ends, *([] if memory.due is None else [memory.due])], self._open_until
        )

    def advance(self, seen: Observation) -> bool:
        """End the phases whose time has come. True if the timetable has changed."""
        memory, time, phases = self.memory, seen.time, self._procedure.phases
        before, values = (len(memory.ends), memory.due), dict(zip(self._names, self._read(seen).tolist(), strict=True))
        self.overdue = None
        while not self.finished:
            phase, start = phases[len(memory.ends)], memory.ends[-1] if memory.ends else 0.0
            unmet = [name for name, own in phase.awaited.items() if name in values and not own.is_met(values[name])]
            hastened = phase.hastening.keys() <= values.keys() and any(
                own.is_met(values[name]) for name, own in phase.hastening.items()
            )
            if not unmet and (memory.due is None or hastened):
                due = max(start + (phase.least if hastened else phase.length), time + self._run_down(seen))
                memory.due = due if memory.due is None else min(due, memory.due)
            if memory.due is not None and time >= memory.due - _ON_TIME * self._dt:
                memory.due = None
                if not unmet:
                    memory.ends.append(time)
                    continue
            if unmet and time - start > phase.most + _ON_TIME * self._dt:
                self.overdue = self._waiting(phase, unmet[0], values[unmet[0]])
            break
        return before != (len(memory.ends), memory.due) or time > self._open_until - _UNSEEN * self._dt

    def _run_down(self, seen: Observation) -> float:
        """The time that the inputs need, at their rates, to come within a move of the next phase's limits."""
        samples = 0
        for following in self._procedure.phases[len(self.memory.ends) + 1 :][:1]:
            for name, u, move in zip(self._problem.inputs, seen.u, seen.bounds.move, strict=True):
                if (limit := following.limits.get(name)) and move:
                    samples = max(samples, math.ceil(max(limit.min - u, u - limit.max, 0) / move - _ON_TIME) - 1)
        return samples * self._dt

    def _waiting(self, phase: PlannedPhase, name: str, value: float) -> str:
        reactor = self._problem.reactor
        awaited: Awaited = phase.awaited[name]
        written = reactor.unit(name).rounded
        wanted = f"at most {written(awaited.max)}" if value > awaited.max else f"at least {written(awaited.min)}"
        found = "has no reading" if math.isnan(value) else f"is {written(value)}, and must be {wanted}"
        return f"the phase {phase.name!r} has not ended within {reactor.time.rounded(phase.most)}: {name} {found}"


def unknowable(problem: Problem, estimated: bool) -> list[str]:
    """What a phase would wait for, but this controller neither reads nor estimates."""
    return [
        name
        for name in problem.awaited
        if name not in problem.variables or (not estimated and problem.sensor_of(name) is None)
    ]
