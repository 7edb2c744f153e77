"""From a task to a verified optimum, or to the reason why there is none."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from polympc.problem.limits import Limit
from polympc.progress import phase
from polympc.trajectory.collocation import NoSolution, SoftConditions
from polympc.trajectory.continuation import COLD, WARM, collocate
from polympc.trajectory.discrete import in_whole_samples
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.guess import first_guesses
from polympc.trajectory.infeasibility import NO_VIOLATION, broken_at_start, nearest, soft_conditions
from polympc.trajectory.levels import best_rounding
from polympc.trajectory.mesh_refinement import MeshRefiner
from polympc.trajectory.meshes import with_breaks, with_corners, with_even_breaks
from polympc.trajectory.optimum import Optimum, assess
from polympc.trajectory.plan import MOST_STRETCH, Mesh, Plan
from polympc.trajectory.replay import Simulator
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import TrajectoryTask

_FAR = 10.0  # the ratio of a guessed time to the one found, at which a second start is worth its while


class Solver:
    """Serves every task that differs from its own only in shape, or in the values of its bounds."""

    def __init__(self, task: TrajectoryTask) -> None:
        self.dynamics = Dynamics(task)
        self._simulator = Simulator(self.dynamics)

    def solve(self, task: TrajectoryTask, near: Sequence[Plan] = (), *, starts: int | None = None) -> Optimum:
        """Tries the plans `near` the answer, then its own guesses: at most `starts` in all.

        Given that number, it does not go on to ask how near one can come to a target that is out of reach.
        With a single start, the answer is only wanted for comparison, and the mesh is not refined for long.
        """
        guesses = islice(chain(near, first_guesses(task, self.dynamics)), starts)
        first = next(guesses)
        if broken := broken_at_start(task, self.dynamics, first):
            return Optimum(task, "infeasible", broken)
        groups = soft_conditions(task, self.dynamics, first)
        closest: list[tuple[SoftConditions, Plan]] = []
        brief = starts == 1
        longer = _longer(closest) if self.dynamics.time.refinable and not (brief or task.fixed_time) else ()
        if plan := self._first_optimum(task, chain([first], guesses, longer), groups, closest):
            found = self.refined(task, plan, brief=brief)
            if found.status != "unverified" or not found.missed or starts:
                return found
            # A peak may have slipped between the points of the first mesh.
            least = MeshRefiner(task, self._simulator, groups[-1]).solved(plan)
            again = self._out_of_reach(task, groups[-1:], least) if least else found
            return again if again.status in ("optimal", "infeasible") else found
        if not closest:
            return Optimum(task, "failed", "IPOPT converged from no start. A control may lack a limit that it needs.")
        soft, plan = _least(closest)
        if starts and plan.objective > 0.01:
            return Optimum(task, "infeasible", "No trajectory was found that meets the target.")
        return self._out_of_reach(task, groups[groups.index(soft) :], plan)

    def first_guess(self, task: TrajectoryTask) -> Plan:
        return next(first_guesses(task, self.dynamics))

    def coarse(self, task: TrajectoryTask, start: Plan, *, warm: bool = False) -> Plan | None:
        """The optimum on the first mesh that this start leads to, if it does so directly."""
        with suppress(NoSolution):
            return collocate(task, self.dynamics, start.on(self._first_mesh(task, start)), {}, WARM if warm else COLD)
        return None

    def from_plainer_shape(self, task: TrajectoryTask, plainer: Plan) -> Optimum:
        """From the optimum of a plainer shape, on its own fine mesh, where it meets the conditions from the outset."""
        mesh = plainer.mesh
        if isinstance(task.shape, int):
            mesh = with_even_breaks(mesh, task.shape)
        plan = MeshRefiner(task, self._simulator).solved(plainer.on(mesh))
        return self.refined(task, plan) if plan else Optimum(task, "failed", "IPOPT did not converge.")

    @phase("Rounding to the levels")
    def on_levels(self, relaxed: Optimum) -> Optimum:
        """From the optimum in which the inputs with levels may take any value between them."""
        names = tuple(name for name in self.dynamics.controls if relaxed.task.limits.get(name, Limit()).levels)
        if not (names and relaxed.plan and relaxed.feasible):
            return relaxed
        task = replace(relaxed.task, switched=names)

        def solve(guess: Plan) -> Optimum | None:
            plan = MeshRefiner(task, self._simulator).solved(guess)
            return self.refined(task, plan) if plan else None

        best = best_rounding(replace(relaxed, task=task), self.dynamics, solve)
        reason = (
            f"No trajectory was found that keeps {' and '.join(names)} on its levels, though one between them exists."
        )
        return replace(best, relaxed=relaxed.objective) if best else Optimum(task, "failed", reason)

    @phase("Finding a first optimum")
    def _first_optimum(
        self, task: TrajectoryTask, guesses: Iterator[Plan], groups: list[SoftConditions], closest: list
    ) -> Plan | None:
        """On the first mesh. Where a start leads to none, its least violation is added to `closest`."""
        for guess in guesses:
            if plan := self._from(task, guess, groups, closest):
                far = not 1 / _FAR < plan.duration / guess.duration < _FAR
                second = self._from(task, other, [], []) if far and (other := next(guesses, None)) else None
                return min(
                    filter(None, (plan, second)),
                    key=lambda found: task.sign * found.objective if task.goal else found.duration,
                )
        return None

    def _from(self, task: TrajectoryTask, guess: Plan, groups: list[SoftConditions], closest: list) -> Plan | None:
        if plan := self.coarse(task, guess):
            return plan
        dynamics, guess = self.dynamics, guess.on(self._first_mesh(task, guess))
        for soft in groups:
            with suppress(NoSolution):
                plan = collocate(task, dynamics, guess, soft, COLD)
                closest.append((soft, plan))
                return collocate(task, dynamics, _as_guess(plan), {}, WARM) if plan.objective < NO_VIOLATION else None
        return None

    def _first_mesh(self, task: TrajectoryTask, guess: Plan) -> Mesh:
        dynamics = self.dynamics
        if not dynamics.time.refinable:
            return guess.mesh
        if isinstance(task.shape, int):
            mesh = with_breaks(task, dynamics, guess, task.shape)
        else:
            mesh = dynamics.even_mesh(task, guess.mesh.ends)
        return with_corners(task, dynamics, mesh, 0.0 if task.fixed_time else guess.duration)

    @phase("Refining the mesh")
    def refined(self, task: TrajectoryTask, coarse: Plan, *, brief: bool = False) -> Optimum:
        """The optimum that mesh refinement makes of a `coarse` one, judged by its re-simulation."""
        if not (task.goal or self.dynamics.time.refinable):
            return in_whole_samples(task, self._simulator, coarse, soft_conditions(task, self.dynamics, coarse)[-1])
        plan, replay, change = MeshRefiner(task, self._simulator).refine(coarse, brief=brief)
        if plan.duration < 2 * coarse.duration / MOST_STRETCH:
            reason = "The least time is zero: the end conditions hold at the start, or a control lacks a limit."
            return Optimum(task, "trivial", reason)
        return assess(task, self.dynamics, plan, replay, change)

    @phase("Seeing how near the target one can come")
    def _out_of_reach(self, task: TrajectoryTask, groups: list[SoftConditions], coarse: Plan) -> Optimum:
        """Why there is no optimum, unless a finer mesh gives one. `coarse` has the first group's least violation."""
        soft, *wider = groups
        if not (task.goal or self.dynamics.time.refinable):
            return in_whole_samples(task, self._simulator, coarse, soft, most=len(coarse.mesh.lengths) + 50)
        plan, replay, _ = MeshRefiner(task, self._simulator, soft).refine(coarse)
        if plan.objective < NO_VIOLATION:
            if solved := MeshRefiner(task, self._simulator).solved(_as_guess(plan)):
                return self.refined(task, solved)
            if not assess(task, self.dynamics, plan, replay, np.nan).missed:
                reason = "The conditions can be met, but IPOPT found no optimum among them."
                if TrajectoryScaling(task, self.dynamics, plan).interlocks:
                    reason += " They may be met only by what leaks through an interlock."
                return Optimum(task, "failed", reason)
        together = assess(task, self.dynamics, plan, replay, np.nan, reachable=False)
        beyond = wider and any(finding.condition not in soft for finding in together.missed)
        if beyond and (least := MeshRefiner(task, self._simulator, wider[0]).solved(coarse)):
            return self._out_of_reach(task, wider, least)
        return nearest(task, self._simulator, soft, coarse, together)


def _least(closest: list[tuple[SoftConditions, Plan]]) -> tuple[SoftConditions, Plan]:
    return min(closest, key=lambda pair: (len(pair[0]), pair[1].objective))


def _longer(closest: list[tuple[SoftConditions, Plan]]) -> Iterator[Plan]:
    """The closest plan with twice the time, while that helps: a plant that oscillates comes near once a cycle."""
    before = np.inf
    while closest and NO_VIOLATION < (plan := _least(closest)[1]).objective < 0.9 * before:
        before = plan.objective
        yield plan.slowed(2.0)


def _as_guess(plan: Plan) -> Plan:
    return replace(plan, objective=np.nan)
