"""Direct collocation (Biegler, 2010): a task on one mesh as a nonlinear program in states x, controls u and values q.

    minimize    t_f or +-y(t_f), over its scale,  +  weight * (total variation of u)
    subject to  defects = 0 (see `time_axis`),  x(0) = x_0(q),  the end conditions,  the limits at every point.

With soft conditions each has one slack s >= 0, and sum(s) + weight * t_f is minimized, which is an exact penalty.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.profile import Schedule, just_before
from polympc.numerics.scaling import first_positive
from polympc.trajectory.controls import Control, node_times
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.program import Program
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import Condition, TrajectoryTask

# Against an objective of order 1: more biases the optimum, and less lets the controls ring on singular arcs and along
# limits. A switch costs the same however sharp it is.
_VARIATION_WEIGHT = 2e-5

_ROOM = 1e-6  # of its scale, inside a limit that may leave none: a full vessel stays full in the next phase

SoftConditions = Mapping[Condition, float]  # those that may be violated, each with the violation that counts as 1


class NoSolution(Exception):
    """The message is IPOPT's status, if it gave up."""


class Transcription:
    """The nonlinear program of a task on the guess's mesh. Interlocks are relaxed by the share `eps` of their scale."""

    def __init__(
        self,
        task: TrajectoryTask,
        dynamics: Dynamics,
        guess: Plan,
        scaling: TrajectoryScaling,
        soft: SoftConditions,
        eps: float,
    ) -> None:
        self.task, self.dynamics, self.guess, self.mesh, self.soft = task, dynamics, guess, guess.mesh, soft
        self.program, self.scaling, self.eps = Program(), scaling, eps
        self.shares = dynamics.time.shares
        self.slacks: dict[Condition, ca.MX] = {}
        self.nodes = node_times(self.program, task, self.mesh)
        self.q = self._free_values()
        self.free = dynamics.named(ca.vertsplit(self.q))
        self.controls = [
            Control(self.program, task, dynamics, self.mesh, self.nodes, self.free, name, profile, scaling.of(name))
            for name, profile in zip(dynamics.controls, guess.controls.profiles, strict=True)
        ]
        self.x = self._states()

    def solve(self, options: dict, time_weight: float) -> Plan:
        task, dynamics, count = self.task, self.dynamics, len(self.shares)
        x, inside = self.x[:, 1:], self._given(self.shares)
        lengths = ca.kron(ca.diff(self.nodes, 1, 1), ca.DM.ones(1, count))

        def increments(states: ca.MX, shares: np.ndarray) -> ca.MX:
            given = inside if shares is self.shares else self._given(shares)
            return self.program.apply(dynamics.increments, states, given, lengths)

        self.program.require(dynamics.time.defects(self.x, increments), 0, 0, self.scaling.of_states)
        self._limit_path(inside, None, 0, len(self.mesh.lengths))
        for phase, (first, last) in enumerate(pairwise(self.mesh.boundaries.tolist())):
            self._limit_path(inside, phase, first, last)

        for phase, node in enumerate(self.mesh.boundaries[1:-1].tolist()):
            if own := [end for end in dynamics.ends if end.phase == phase]:
                last = count * node - 1
                self._constrain(own, self.program.apply(dynamics.constrained(own), x[:, last], inside[:, last]))
        ends = [Condition("end", name) for name in dynamics.at_end]
        final = self.program.apply(dynamics.constrained(ends), x[:, -1], inside[:, -1])
        self._constrain(ends[: len(task.end)], final)
        objective = self.nodes[-1] if task.goal is None else final[dynamics.at_end.index(task.goal)]
        objective_scale = self.scaling.of_objective(self.guess)
        cost = task.sign * objective / objective_scale
        if self.soft:
            objective = sum(self.slacks.values())
            cost = objective + time_weight * self.nodes[-1] / self.guess.duration
        wanted = [objective, self.nodes, self.q, self.x, *(control.values for control in self.controls)]
        cost += _VARIATION_WEIGHT * sum(control.total_variation for control in self.controls)
        answer = self.program.solve(cost, wanted, **options)
        if not answer.solved:
            raise NoSolution(answer.status)

        objective, (times,), free, states, *values = answer.values
        mesh = replace(self.mesh, times=times)
        controls = [control.profile(times, row) for control, (row,) in zip(self.controls, values, strict=True)]
        prices: Any = {tag: tuple(objective_scale * np.array(pair)) for tag, pair in answer.shadow_prices.items()}
        points = np.r_[0, mesh.points(self.shares)]
        plan = Plan(mesh, Schedule(controls), free.ravel(), points, states.T, objective.item(), prices)
        plan = replace(plan, scales=self.scaling.scales, work=answer.work)
        return replace(plan, residual=answer.residual, multiplier=answer.multiplier)

    def _free_values(self) -> ca.MX:
        if not self.dynamics.free:
            return ca.MX(0, 1)
        conditions, guess = [Condition("free", name) for name in self.dynamics.free], self.guess.free
        low, high = np.array([self.task.bounds(condition) for condition in conditions]).T
        magnitude = np.maximum(abs(guess), np.nan_to_num(1e-3 * (high - low), posinf=0))
        scale = np.minimum(first_positive(magnitude), np.where(high > low, high - low, np.inf))
        return self.program.variable(guess[:, None], scale, low, high, conditions)

    def _states(self) -> ca.MX:
        """At time 0 and at every point."""
        dynamics, (low, high) = self.dynamics, self.scaling.domain()
        conditions = [Condition("limit", name) for name in dynamics.states[: dynamics.core]]
        hard = np.array([(-np.inf, np.inf) if c in self.soft else self.task.bounds(c) for c in conditions])
        guess = self.guess.states_at(self.mesh.points(self.shares))[:, : dynamics.core].T
        # Where an end condition implies the limit, holding both would leave their multipliers undetermined.
        ends = np.array([self.task.bounds(Condition("end", c.name)) for c in conditions])
        implied = (ends * [1, -1] >= hard * [1, -1]) & (not self.soft)
        limits = np.repeat(hard.T[:, :, None], guess.shape[1], 2)
        limits[:, :, -1] = np.where(implied, [-np.inf, np.inf], hard).T
        low, high = np.maximum(low[:, None], limits[0]), np.minimum(high[:, None], limits[1])
        first = ca.MX(dynamics.start(self.guess.free)[: dynamics.core])
        if moved := sorted(set(dynamics.initial_states.jacobian.sparsity_out(0).row())):
            scale = self.scaling.of_states[moved]
            start = self.program.variable(dynamics.start(self.guess.free).full()[moved], scale)
            self.program.require(start - self.program.apply(dynamics.initial_states, self.q)[moved], 0, 0, scale)
            for i, value in zip(moved, ca.vertsplit(start), strict=True):
                if self._is_bound(conditions[i]):
                    self._constrain([conditions[i]], value)
            first[moved] = start
        return ca.horzcat(first, self.program.variable(guess, self.scaling.of_states, low, high, conditions))

    def _given(self, shares: np.ndarray) -> ca.MX:
        """The controls, free values and varying parameters at these shares of every interval."""
        mesh, varying = self.mesh, self.dynamics.varying

        def between(starts: Any, ends: Any) -> ca.MX:
            return ca.kron(starts, ca.DM(1 - shares).T) + ca.kron(ends, ca.DM(shares).T)

        rows = [between(control.starts, control.ends) for control in self.controls]
        rows.append(ca.repmat(self.q, 1, len(shares) * len(mesh.lengths)))
        if varying.varies:
            times = between(self.nodes[:-1], self.nodes[1:])
            rows.append(self.dynamics.time.parameters(self.program, varying, mesh, shares, times))
        return ca.vertcat(*rows)

    def _limit_path(self, inside: ca.MX, phase: int | None, first: int, last: int) -> None:
        """The limits of a phase, or of none, between these nodes.

        They hold at every point. What jumps with the controls or parameters is also held after each step.
        """
        dynamics, count = self.dynamics, len(self.shares)
        path = [c for c in dynamics.path_conditions if c.phase == phase]
        rows = [c for c in path if c in self.soft or not self._is_bound(c)]
        if not rows:
            return
        points = self.x[:, count * first + 1 : count * last + 1], inside[:, count * first : count * last]
        self._constrain(rows, self.program.apply(dynamics.constrained(rows), *points))
        jumping = [condition for condition in rows if dynamics.jumps(condition)]
        chosen = [c for c in rows if self.task.tied(c) or not dynamics.starts_fixed(c)]
        opening = rows if first else list(filter(self.scaling.starts_regular, chosen))
        if not (jumping or opening):
            return
        leaving = self._given(np.zeros(1))
        inner = self.mesh.times[1:-1]
        stepping = ~np.isclose(dynamics.varying(inner), dynamics.varying(just_before(inner)), 1e-6, 0).all(1)
        steps = np.flatnonzero(self.mesh.steps[1:-1].any(1) | stepping | (not dynamics.time.ramps)) + 1
        if jumping and len(steps := steps[(steps > first) & (steps < last)]):
            after = self.x[:, (count * steps).tolist()], leaving[:, steps.tolist()]
            self._constrain(jumping, self.program.apply(dynamics.constrained(jumping), *after))
        if opening:
            self._constrain(
                opening, self.program.apply(dynamics.constrained(opening), self.x[:, count * first], leaving[:, first])
            )

    def _is_bound(self, condition: Condition) -> bool:
        """Whether it is simply a bound on a state."""
        plain = condition == Condition("limit", condition.name) and not self.task.tied(condition)
        return plain and condition.name in self.dynamics.states

    def _constrain(self, conditions: list[Condition], values: ca.MX) -> None:
        for i, condition in enumerate(conditions):
            self._require(condition, values[i, :], *self.task.bounds(condition))
            for tie in self.task.tied(condition):
                at = tie.at(self.free)
                if tie.side != "min":
                    self._require(condition, values[i, :] - at, -np.inf, 0)
                if tie.side != "max":
                    self._require(condition, values[i, :] - (at if tie.side == "min" else -at), 0, np.inf)

    def _require(self, condition: Condition, value: ca.MX, low: float, high: float) -> None:
        if (low, high) == (-np.inf, np.inf):
            return
        if condition not in self.soft:
            scale = self.scaling.of_condition(condition)
            room = self.eps * scale * (condition in self.scaling.interlocks)
            of_phase = condition.kind == "limit" and condition.phase is not None
            if of_phase or condition.kind in ("min", "max") or self.task.tied(condition):
                room = max(room, _ROOM * scale)
            self.program.require(value, low - room, high + room, scale, [condition])
            return
        scale = self.soft[condition]
        if condition not in self.slacks:  # one for all points, so that the worst counts
            self.slacks[condition] = self.program.variable(0.1, 1, 0)
        if low > -np.inf:
            self.program.require(value + scale * self.slacks[condition], low, np.inf, scale)
        if high < np.inf:
            self.program.require(value - scale * self.slacks[condition], -np.inf, high, scale)
