"""A task on a mesh as a nonlinear program: three Radau points an interval, and controls that are ramps and steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Node, Plan, just_before
from polympc.trajectory.program import Element, Program
from polympc.trajectory.scales import Scales
from polympc.trajectory.task import Condition, Task
from polympc.trajectory.varying import parameters_at

RADAU = np.array(ca.collocation_points(3, "radau"))
STRETCH = 1e3  # the most by which one solve shortens or lengthens a stretch between two free times

# Each control pays this share of the objective to travel its spread. It costs a switch nothing to be sharp, but ends
# the ringing that a mesh invites on singular arcs and along limits.
_TRAVEL_PRICE = 2e-5
_TIME_PRICE = 1e-4  # while the least miss is sought; it keeps the time finite where the best is only approached

Leniency = Mapping[Condition, float]  # the conditions that may be missed, each with the miss that counts as 1


class NoSolution(Exception):
    """IPOPT gave up, with this status."""


def collocate(task: Task, dynamics: Dynamics, guess: Plan, lenient: Leniency | None = None, **options: Any) -> Plan:
    """The optimum on the guess's mesh; with `lenient`, the least miss. `options` are IPOPT's."""
    return _Transcription(task, dynamics, guess, lenient or {}).solve(options)


class _Control(NamedTuple):
    knots: np.ndarray  # the nodes at which it has values of its own; a step repeats one
    values: ca.MX
    starts: ca.MX  # of each interval
    ends: ca.MX


class _Transcription:
    def __init__(self, task: Task, dynamics: Dynamics, guess: Plan, lenient: Leniency) -> None:
        self.task, self.dynamics, self.guess, self.mesh, self.lenient = task, dynamics, guess, guess.mesh, lenient
        self.program, self.scales = Program(), Scales(task, dynamics, guess)
        self.shares = np.ones(1) if dynamics.period else RADAU
        self.travel: Any = 0
        self.misses: dict[Condition, ca.MX] = {}
        self.nodes = self._clock()
        self.controls = [self._control(index) for index in range(len(dynamics.controls))]
        self.q = self._free_values()
        self.x = self._states()

    def solve(self, options: dict[str, Any]) -> Plan:
        task, dynamics, count = self.task, self.dynamics, len(self.shares)
        x, inside = self.x[:, 1:], self._given(self.shares)
        lengths = ca.kron(ca.diff(self.nodes, 1, 1), ca.DM.ones(1, count))
        if dynamics.period:  # one explicit Euler step is the model's map
            increments = self.program.apply(dynamics.increments, self.x[:, :-1], self._given(np.zeros(1)), lengths)
            self.program.require(ca.diff(self.x, 1, 1) - increments, 0, 0, self.scales.states)
        else:
            increments = self.program.apply(dynamics.increments, x, inside, lengths)
            self.program.require(self.x @ _differences(len(self.mesh.lengths)) - increments, 0, 0, self.scales.states)
        self._limit_path(x, inside)

        ends = [Condition("end", name) for name in dynamics.at_end]
        final = self.program.apply(dynamics.measuring(ends), x[:, -1], inside[:, -1])
        self._hold(ends[: len(task.end)], final)
        objective = self.nodes[-1] if task.goal is None else final[dynamics.at_end.index(task.goal)]
        worth = self.scales.goal(self.guess)
        cost = task.sign * objective / worth
        if self.lenient:
            objective = sum(self.misses.values())
            cost = objective + _TIME_PRICE * self.nodes[-1] / self.guess.duration
        wanted = [objective, self.nodes, self.q, self.x, *(control.values for control in self.controls)]
        answer = self.program.solve(cost + _TRAVEL_PRICE * self.travel, wanted, **options)
        if not answer.solved:
            raise NoSolution(answer.status)

        objective, (times,), free, states, *values = answer.values
        mesh = replace(self.mesh, times=times)
        controls = [
            Profile(times[control.knots], np.clip(row, *self._range(name)))
            for name, control, (row,) in zip(dynamics.controls, self.controls, values, strict=True)
        ]
        prices: Any = {tag: tuple(worth * np.array(pair)) for tag, pair in answer.prices.items()}
        points = np.r_[0, mesh.points(self.shares)]
        return Plan(mesh, Schedule(controls), free.ravel(), points, states.T, objective.item(), prices)

    def _clock(self) -> ca.MX:
        """The nodes' times."""
        times, kinds = self.mesh.times, self.mesh.kinds
        anchors = np.flatnonzero(kinds != Node.FLOATING)
        at, free, spans = ca.MX(ca.DM(times[anchors]).T), kinds[anchors] == Node.FREE, np.diff(times[anchors])
        if free.any():
            room = np.minimum(spans, np.r_[spans[1:], np.inf])[free[1:]]
            at[0, np.flatnonzero(free).tolist()] = self.program.variable(
                times[anchors][free][:, None], np.maximum(room, times[-1] / 20)
            ).T
            moving = np.flatnonzero(free[1:] | free[:-1])
            least = np.minimum(spans[moving] / 2, times[-1] / STRETCH)
            self.program.require(ca.diff(at, 1, 1)[0, moving.tolist()].T, least, STRETCH * times[-1], spans[moving])
        if self.task.shape == "free" and (switches := np.flatnonzero(free[1:-1]) + 1).size:
            # A switch stays near its place: were it to stretch the mesh, it could gain from a poor integration.
            before, here, after = (at[0, (switches + side).tolist()].T for side in (-1, 0, 1))
            share = ca.DM(spans[switches - 1] / (spans[switches - 1] + spans[switches]))
            reach = (times[anchors[switches] + 1] - times[anchors[switches] - 1]) / 2
            self.program.require(here - before - share * (after - before), -reach, reach, reach)
        return at @ _interpolation(times[anchors], times)

    def _control(self, index: int) -> _Control:
        task, mesh, program, name = self.task, self.mesh, self.program, self.dynamics.controls[index]
        nodes, scale = np.arange(len(mesh.times)), self.scales.spread(name)
        if task.shape == "free":
            knots = nodes[:-1] if self.dynamics.period else np.repeat(nodes, 1 + mesh.steps[:, index])
        else:
            knots = nodes[:1] if task.shape == "constant" else nodes[mesh.kinds != Node.FLOATING]
        times, arriving = mesh.times[knots], np.r_[np.diff(knots) == 0, False]
        guess = self.guess.controls.profiles[index](np.where(arriving, just_before(times), times))
        values = program.variable(guess, scale, *self._range(name), tags=[Condition("limit", name)])
        if name in task.free:
            program.require(values[0], *task.bounds(Condition("free", name)), scale, [Condition("free", name)])
        if len(knots) > 1:
            changes = ca.diff(values, 1, 1)
            rises, falls = (program.variable(np.maximum(s * np.diff(guess), 0), scale, 0) for s in (1, -1))
            program.require(changes - rises + falls, 0, 0, scale)
            self.travel += ca.sum2(rises + falls) / scale
            self._limit_rate(name, knots, values)
        if isinstance(task.shape, int):
            self._straighten(knots, values, scale)
        if self.dynamics.period or task.shape == "constant":
            held = ca.repmat(values, 1, len(mesh.lengths) // len(knots))
            return _Control(knots, values, held, held)
        starts, ends = mesh.times[:-1], mesh.times[1:]
        return _Control(knots, values, values @ _interpolation(times, starts), values @ _interpolation(times, ends, "left"))

    def _range(self, name: str) -> tuple[float, float]:
        (low, high), possible = self.task.bounds(Condition("limit", name)), self.task.reactor.possible(name)
        return max(low, possible[0]), min(high, possible[1])

    def _limit_rate(self, name: str, knots: np.ndarray, values: ca.MX) -> None:
        """An input with a limit on its rate sets out from its initial value."""
        condition, period = Condition("rate", name), self.dynamics.period
        _, rate = self.task.bounds(condition)
        if rate == np.inf:
            return
        spans, lengths = ca.diff(self.nodes[0, knots.tolist()], 1, 1), ca.DM(np.diff(self.mesh.times[knots])).T
        for sign in (1, -1):
            excess = (sign * ca.diff(values, 1, 1) - rate * spans) / lengths
            self.program.require(excess, -np.inf, 0, rate, [condition])
        if name not in self.task.steer:
            before, reach = np.clip(self.task.reactor.initial[name], *self._range(name)), rate * (period or 0)
            self.program.require(values[0], before - reach, before + reach, self.scales.spread(name))

    def _straighten(self, knots: np.ndarray, values: ca.MX, scale: float) -> None:
        """A segment does not bend where a parameter has a corner."""
        inner = np.flatnonzero(self.mesh.kinds[knots[1:-1]] == Node.PINNED)
        if len(inner):
            changes, spans = (ca.diff(row, 1, 1) for row in (values, self.nodes[0, knots.tolist()]))
            sides = (row[0, (inner + side).tolist()] for side in (0, 1) for row in (changes, spans))
            lengths = np.diff(self.mesh.times[knots])
            sizes = scale * np.minimum(lengths[inner], lengths[inner + 1])
            self.program.require(self.program.apply(_bend(), *sides), 0, 0, sizes[None])

    def _free_values(self) -> ca.MX:
        if not self.dynamics.free:
            return ca.MX(0, 1)
        conditions, guess = [Condition("free", name) for name in self.dynamics.free], self.guess.free
        low, high = np.array([self.task.bounds(condition) for condition in conditions]).T
        size = np.maximum(abs(guess), np.nan_to_num(1e-3 * (high - low), posinf=0))
        scale = np.minimum(np.where(size > 0, size, 1.0), np.where(high > low, high - low, np.inf))
        return self.program.variable(guess[:, None], scale, low, high, conditions)

    def _states(self) -> ca.MX:
        """At time 0 and at every point."""
        dynamics, (low, high) = self.dynamics, self.scales.domain()
        conditions = [Condition("limit", name) for name in dynamics.states[: dynamics.core]]
        hard = np.array([(-np.inf, np.inf) if c in self.lenient else self.task.bounds(c) for c in conditions])
        guess = self.guess.states_at(self.mesh.points(self.shares))[:, : dynamics.core].T
        low, high = np.maximum(low, hard[:, 0]), np.minimum(high, hard[:, 1])
        first = ca.MX(dynamics.start(self.guess.free)[: dynamics.core])
        if moved := sorted(set(dynamics.beginning.jacobian.sparsity_out(0).row())):
            scale = self.scales.states[moved]
            start = self.program.variable(dynamics.start(self.guess.free).full()[moved], scale)
            self.program.require(start - self.program.apply(dynamics.beginning, self.q)[moved], 0, 0, scale)
            self._hold([conditions[i] for i in moved], start)
            first[moved] = start
        return ca.horzcat(first, self.program.variable(guess, self.scales.states, low, high, conditions))

    def _given(self, shares: np.ndarray) -> ca.MX:
        """The controls, free values and varying parameters at these shares of every interval."""
        mesh, varying = self.mesh, self.dynamics.varying

        def between(starts: Any, ends: Any) -> ca.MX:
            return ca.kron(starts, ca.DM(1 - shares).T) + ca.kron(ends, ca.DM(shares).T)

        rows = [between(control.starts, control.ends) for control in self.controls]
        rows.append(ca.repmat(self.q, 1, len(shares) * len(mesh.lengths)))
        if varying.varies and self.dynamics.period:
            rows.append(ca.DM(varying(mesh.points(shares)).T))
        elif varying.varies:
            rows.append(parameters_at(self.program, varying, mesh, shares, between(self.nodes[:-1], self.nodes[1:])))
        return ca.vertcat(*rows)

    def _limit_path(self, x: ca.MX, given: ca.MX) -> None:
        """At every point, and for what jumps with the controls, also at time 0 and after each step."""
        dynamics, count = self.dynamics, len(self.shares)
        rows = [c for c in dynamics.watched if c in self.lenient or c.kind == "rate" or c.name not in dynamics.states]
        if rows:
            self._hold(rows, self.program.apply(dynamics.measuring(rows), x, given))
        jumping = [condition for condition in rows if dynamics.follows_controls(condition)]
        if not jumping:
            return
        leaving = self._given(np.zeros(1))
        steps = np.flatnonzero(self.mesh.steps[1:-1].any(1) | bool(dynamics.period)) + 1
        if len(steps):
            after = self.x[:, (count * steps).tolist()], leaving[:, steps.tolist()]
            self._hold(jumping, self.program.apply(dynamics.measuring(jumping), *after))
        if regular := [condition for condition in jumping if self.scales.starts_regular(condition)]:
            self._hold(regular, self.program.apply(dynamics.measuring(regular), self.x[:, 0], leaving[:, 0]))

    def _hold(self, conditions: list[Condition], values: ca.MX) -> None:
        for i, condition in enumerate(conditions):
            low, high = self.task.bounds(condition)
            if (low, high) == (-np.inf, np.inf):
                continue
            if condition not in self.lenient:
                self.program.require(values[i, :], low, high, self.scales.of(condition), [condition])
                continue
            scale = self.lenient[condition]
            if condition not in self.misses:  # one for all points, so that the worst counts
                self.misses[condition] = self.program.variable(0.1, 1, 0)
            if low > -np.inf:
                self.program.require(values[i, :] + scale * self.misses[condition], low, np.inf, scale)
            if high < np.inf:
                self.program.require(values[i, :] - scale * self.misses[condition], -np.inf, high, scale)


def _interpolation(knots: np.ndarray, times: np.ndarray, side: Any = "right") -> ca.DM:
    """Takes a row of values at the knots to those at `times`; at a repeated knot, to those on this side of it."""
    lower = np.clip(np.searchsorted(knots, times, side) - 1, 0, len(knots) - 2)
    share, columns = (times - knots[lower]) / np.diff(knots)[lower], list(range(len(times)))
    rows, weights = np.r_[lower, lower + 1].tolist(), np.r_[1 - share, share]
    return ca.sparsify(ca.DM.triplet(rows, 2 * columns, weights, len(knots), len(times)))


def _differences(intervals: int) -> ca.DM:
    """The matrix that takes the states at time 0 and the points to their polynomials' slopes at the points."""
    slopes, count = ca.collocation_coeff(RADAU.tolist())[0].full(), len(RADAU)
    rows, columns = (np.add.outer(count * np.arange(intervals), i).ravel().tolist() for i in np.indices(slopes.shape))
    return ca.DM.triplet(rows, columns, np.tile(slopes.ravel(), intervals), count * intervals + 1, count * intervals)


def _bend() -> Element:
    """Zero where two ramps, each given by its change and its length, have the same slope."""
    change, length, next_change, next_length = symbols = ca.vertsplit(ca.SX.sym("ramps", 4))
    return Element(symbols, change * next_length - next_change * length)
