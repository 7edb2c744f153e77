"""The rest of a batch, planned again from where it stands."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from polympc.numerics.memory import Memory
from polympc.numerics.profile import Profile, Schedule
from polympc.reactors.reactor import Reactor
from polympc.trajectory.collocation import NoSolution
from polympc.trajectory.continuation import COLD, WARM, collocate
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.infeasibility import soft_conditions
from polympc.trajectory.plan import Mesh, Plan
from polympc.trajectory.replay import Replay, Simulator
from polympc.trajectory.task import TrajectoryTask

_WORTH = 20.0  # a miss of 1 % of an end condition is worth this many % of the batch's time


@dataclass
class ReplannerMemory(Memory):
    plan: dict  # the fields of its `Replay`
    begun: float = 0.0  # the batch's time at its start


class Replanner:
    """One solve on a mesh that shrinks with the time to go.

    The conditions are soft, with an exact penalty: they are met where they can be, and there is always a plan.
    """

    def __init__(self, task: TrajectoryTask, reactor: Reactor, recipe: Replay) -> None:
        """`reactor` starts as the `recipe` does. Its free values are spent, and any shape will do from here on."""
        self._task = replace(task.settled(task.free_in(reactor)), reactor=reactor, free={}, shape="free")
        self._usual, self.memory = recipe.times[-1], ReplannerMemory(asdict(recipe))
        dynamics = Dynamics(self._task)
        sizes = soft_conditions(self._task, dynamics, self._guess(dynamics, 0.0))[-1]
        self._soft = {condition: size / _WORTH for condition, size in sizes.items()}

    @property
    def plan(self) -> Replay:
        return Replay(**self.memory.plan)

    @property
    def end(self) -> float:
        return self.memory.begun + self.plan.times[-1]

    def profile(self, name: str) -> Profile:
        planned = self.plan.profile(name)
        return Profile(self.memory.begun + planned.times, planned.values)

    def replan(self, time: float, state: np.ndarray, inputs: np.ndarray, offsets: np.ndarray | None) -> bool:
        """With the `offsets` added to the parameters. If that fails, the last plan stands."""
        reactor = self._task.reactor
        names, offsets = reactor.equations.parameters, np.zeros(len(reactor.parameters)) if offsets is None else offsets
        parameters = {
            name: Profile(profile.times - time, profile.values + by)
            for name, profile, by in zip(names, reactor.schedule.profiles, offsets, strict=True)
        }
        initial = dict(
            zip(reactor.equations.states + reactor.equations.inputs, np.r_[state, inputs].tolist(), strict=True)
        )
        limits = {name: limit.since(time) for name, limit in self._task.limits.items()}
        task = replace(self._task, reactor=replace(reactor, parameters=parameters, initial=initial), limits=limits)
        dynamics = Dynamics(task)
        guess = self._guess(dynamics, time - self.memory.begun)
        for options in (WARM, COLD):
            try:
                plan = collocate(task, dynamics, guess, self._soft, options, guess.duration / self._usual)
            except NoSolution:
                continue
            replay = Simulator(dynamics, rough=True).replay(plan)
            if np.isfinite([replay.series[name][-1] for name in dynamics.states]).all():
                self.memory.begun, self.memory.plan = time, asdict(replay)
                return True
        return False

    def _guess(self, dynamics: Dynamics, elapsed: float) -> Plan:
        """What is left of the last plan."""
        even = np.linspace(0, self.plan.times[-1] - elapsed, self._task.intervals + 1)
        mesh = Mesh.through(even, len(dynamics.controls), free_end=True)
        times = np.r_[mesh.points(np.array([0, 0.15, 0.6])), even[-1]]
        controls = [Profile(times, self.plan.profile(name)(elapsed + times)) for name in dynamics.controls]
        states = np.transpose([self.plan.profile(name)(elapsed + times) for name in dynamics.states])
        return Plan(mesh, Schedule(controls), np.empty(0), times, states)
