"""Batch-end control: the rest of the batch is planned again and again from the estimate, and NMPC follows the plan."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from polympc.config.document import Entry
from polympc.controllers.mpc.nmpc_settings import NmpcSettings
from polympc.controllers.runtime.design import Design, MakeLaw
from polympc.controllers.runtime.law import Decision, Forecast, Law, Observation, Readings
from polympc.controllers.settings import Traits
from polympc.numerics.memory import Memory
from polympc.problem import fields
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.trajectory.batch import Batch
from polympc.trajectory.replanning import Replanner, ReplannerMemory

_PLANS = 20  # in a batch of the usual length


class BatchEndSettings(NmpcSettings):
    """Re-plans the `trajectory:` from the estimate, follows the plan by NMPC, and ends the batch on its target."""

    tunable = ()  # a trial would judge it by the recipe that it is meant to leave

    replan_time: fields.Period = None
    """The time between plans; towards the end they come sooner. Default: a twentieth of the recipe's length."""
    longest: Annotated[float, Field(ge=1, le=20)] = 2.0
    """The most that the batch may last, over the recipe's length."""

    def check(self, entry: Entry, problem: Problem) -> None:
        if not (isinstance(problem, Batch) and problem.following):
            hint = "Add a `trajectory:` block, and a setpoint such as `T: trajectory`."
            raise entry.error(f"{self.type} has no trajectory to plan again", hint)
        if problem.task.goal:
            raise entry.error(f"{self.type} plans for the least time, not for {problem.task.goal}", "Use nmpc.")
        if not problem.time_domain.continuous:
            raise entry.error(f"{self.type} needs a continuous model", "Use nmpc.")
        if problem.task.phases:
            raise entry.error(f"{self.type} cannot plan phases again", "Use nmpc, which follows them.")
        if self.model:
            raise (entry / "model").error(f"{self.type} plans with the trajectory's own model", "Remove this key.")
        super().check(entry, problem)

    def completed(self, nominal: NominalTrajectory) -> Self:
        problem = nominal.problem
        usual = fields.rounded(problem.sample_time * math.ceil(problem.steps / _PLANS))
        return super().completed(nominal).but(replan_time=self.replan_time or usual)

    def traits(self, problem: Problem) -> Traits:
        return replace(super().traits(problem), ends_batch=True)

    def designed(self, nominal: NominalTrajectory) -> Design:
        assert self.replan_time, "the settings are not completed"
        tracker, most = super().designed(nominal), math.ceil(self.longest * nominal.problem.steps) + 1
        notes = (*tracker.notes, "Its errors are from the recipe, which it leaves on purpose.")
        return replace(
            tracker, law=partial(BatchEnd, tracker.law, self.replan_time, most), most_steps=most, notes=notes
        )


@dataclass
class BatchEndMemory(Memory):
    tracker: Memory
    replanner: ReplannerMemory
    due: float = 0.0  # the time of the next plan
    finished: bool = False


class BatchEnd(Law):
    memory: BatchEndMemory

    def __init__(self, tracker: MakeLaw, interval: float, most_steps: int, problem: Problem) -> None:
        assert isinstance(problem, Batch) and problem.recipe, "the contest is not ready"
        self._following, self._tracker, self._interval = problem.following, tracker(problem), interval
        self._replanner = Replanner(problem.task, problem.reactor, problem.recipe)
        self.chooses_levels = self._tracker.chooses_levels
        self._read = Readings.of(problem, problem.states, estimated=False)
        self._tracked: tuple[Problem, Problem] | None = None  # the problem last given, and the tracker's made from it
        self.memory = BatchEndMemory(self._tracker.memory, self._replanner.memory)

        # It ends at the sample nearest to a value that is to be hit, and never before one that is to be passed.
        exact = any(end.min == end.max for end in problem.task.end.values())
        self._early = problem.sample_time * (0.5 if exact else 0.01)
        self._latest = problem.sample_time * (most_steps - 1.5)

    @property
    def finished(self) -> bool:
        return self.memory.finished

    def set_limits(self, problem: Problem) -> None:
        self._tracker.set_limits(problem)

    def plan(self) -> np.ndarray | None:
        return self._tracker.plan()

    def forecast(self, parameter_offsets: np.ndarray) -> Forecast | None:
        return self._tracker.forecast(parameter_offsets)

    def step(self, seen: Observation) -> Decision:
        memory, replanner, problem, time, trouble = self.memory, self._replanner, seen.problem, seen.time, None
        if not memory.finished and memory.due - problem.sample_time / 2 <= time < replanner.end - problem.sample_time:
            state = seen.estimator.state if seen.estimator else self._read(seen)
            if np.isfinite(state).all() and replanner.replan(time, state, seen.u, seen.parameter_offsets):
                self._tracked = None
            else:
                trouble = "no new plan was found, so the last one stood"
            memory.due = time + min(self._interval, (replanner.end - time) / 2)
        if not self._tracked or self._tracked[0] is not problem:
            setpoints = problem.setpoints
            for name in self._following:
                setpoints = setpoints.with_profile(problem.outputs.index(name), replanner.profile(name))
            self._tracked = problem, replace(problem, setpoints=setpoints)
        memory.finished |= time >= min(replanner.end - self._early, self._latest)
        decision = self._tracker.step(replace(seen, problem=self._tracked[1]))
        return Decision(decision.inputs, decision.trouble or trouble)
