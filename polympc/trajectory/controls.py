"""The unknowns that a plan is made of: the times of the nodes, and the controls between them."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.profile import Profile, just_before
from polympc.problem.limits import Limit
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import MOST_STRETCH, Mesh, Node
from polympc.trajectory.program import Element, Program
from polympc.trajectory.task import Condition, Tie, TrajectoryTask

_ROOM = 1e-8  # of its scale, beyond a side that is tied: it may close on the other


def node_times(program: Program, task: TrajectoryTask, mesh: Mesh) -> ca.MX:
    times, anchors = mesh.times, np.flatnonzero(mesh.kinds != Node.FLOATING)
    at, free, spans = ca.MX(ca.DM(times[anchors]).T), mesh.kinds[anchors] != Node.PINNED, np.diff(times[anchors])
    if free.any():
        scale = np.maximum(np.minimum(spans, np.r_[spans[1:], np.inf])[free[1:]], times[-1] / 20)
        at[0, np.flatnonzero(free).tolist()] = program.variable(times[anchors][free][:, None], scale).T
        moving = np.flatnonzero(free[1:] | free[:-1])
        least = np.minimum(spans[moving] / 2, times[-1] / MOST_STRETCH)
        program.require(ca.diff(at, 1, 1)[0, moving.tolist()].T, least, MOST_STRETCH * times[-1], spans[moving])
    for phase, (first, last) in zip(
        task.phases, pairwise(np.searchsorted(anchors, mesh.boundaries).tolist()), strict=False
    ):
        if phase.duration != Limit():
            program.require(at[last] - at[first], phase.duration.min, phase.duration.max, times[-1])
    if (
        task.shape == "free"
        and not task.switched
        and (switches := np.flatnonzero(mesh.kinds[anchors][1:-1] == Node.FREE) + 1).size
    ):
        # A switch stays near its place: were it to stretch the mesh, it could gain from a poor integration.
        before, here, after = (at[0, (switches + side).tolist()].T for side in (-1, 0, 1))
        share = ca.DM(spans[switches - 1] / (spans[switches - 1] + spans[switches]))
        reach = (times[anchors[switches] + 1] - times[anchors[switches] - 1]) / 2
        program.require(here - before - share * (after - before), -reach, reach, reach)
    return at @ _interpolation(times[anchors], times)


class Control:
    """One control in the task's shape.

    Attributes:
        values: at its knots, which are nodes; a step repeats one.
        starts, ends: its values in each interval.
        total_variation: the sum of its rises and falls, over its scale.
    """

    def __init__(
        self,
        program: Program,
        task: TrajectoryTask,
        dynamics: Dynamics,
        mesh: Mesh,
        nodes: ca.MX,
        free: Mapping[str, ca.MX],
        name: str,
        guess: Profile,
        scale: float,
    ) -> None:
        self._program, self._free, self._scale, self._time = program, free, scale, dynamics.time
        steps, every = mesh.steps[:, dynamics.controls.index(name)], np.arange(len(mesh.times))
        held = task.shape == "constant" and (not task.phases or not steps[mesh.boundaries[1:-1]].all())
        if held or not self._time.ramps:
            self._knots = every[: 1 if held else -1]
        else:
            corners = mesh.boundaries if task.shape == "constant" else every[mesh.kinds != Node.FLOATING]
            kept = every if task.shape == "free" else corners
            self._knots = np.repeat(kept, 1 + steps[kept])
        times = mesh.times[self._knots]
        when = np.where(np.r_[np.diff(self._knots) == 0, False], just_before(times), times)
        self._range, guessed = _ranges(task, name, mesh, self._knots, when), guess(when)
        self.values, self.total_variation = self._unknowns(task, name, guessed, mesh.phase_at(when)), 0
        self._keep_ties(task, name, _phases_served(mesh, self._knots, when))
        if name in task.free:
            program.require(self.values[0], *task.bounds(first := Condition("free", name)), scale, [first])
        if len(times) > 1:
            self._changes, self._spans = (ca.diff(row, 1, 1) for row in (self.values, nodes[0, self._knots.tolist()]))
        if name in task.switched:
            self._keep_dwell(task, name, guessed, nodes[0, self._knots.tolist()], mesh.times[-1])
        elif len(times) > 1:
            rises, falls = (program.variable(np.maximum(sign * np.diff(guessed), 0), scale, 0) for sign in (1, -1))
            program.require(self._changes - rises + falls, 0, 0, scale)
            between_phases = np.diff(mesh.phase_at(when)) * (np.diff(times) == 0)  # where a change is best made
            self.total_variation = (rises + falls) @ ca.DM(1 - between_phases / 2) / scale
            if task.shape != "constant":
                self._limit_rates(task, name, np.diff(times), mesh.phase_at(times[:-1]))
        if isinstance(task.shape, int):
            self._straighten(np.flatnonzero(mesh.kinds[self._knots[1:-1]] == Node.PINNED), np.diff(times))
        if held or not self._time.ramps:
            self.starts = self.ends = ca.repmat(self.values, 1, len(mesh.lengths) // len(times))
        else:
            self.starts = self.values @ _interpolation(times, mesh.times[:-1])
            self.ends = self.values @ _interpolation(times, mesh.times[1:], "left")

    def profile(self, node_times: np.ndarray, values: np.ndarray) -> Profile:
        for bound in self._range:  # an interior-point method only ever comes near it
            values = np.where(abs(values - bound) < 1e-6 * self._scale, bound, values)
        return Profile(node_times[self._knots], np.clip(values, *self._range))

    def _unknowns(self, task: TrajectoryTask, name: str, guessed: np.ndarray, phases: np.ndarray) -> ca.MX:
        """Phase by phase, so that each one's limit gets its own multipliers."""
        if name in task.switched:
            return ca.MX(ca.DM(guessed).T)
        parts = []
        for phase in np.unique(phases).tolist():
            own, (low, high) = phases == phase, self._range
            limit = Condition("limit", name, phase if task.phases and name in task.phases[phase].limits else None)
            count = 1 if task.shape == "constant" else np.count_nonzero(own)
            values = self._program.variable(
                guessed[own][:count], self._scale, low[None, own][:, :count], high[None, own][:, :count], [limit]
            )
            parts.append(ca.repmat(values, 1, np.count_nonzero(own) // count))
        return ca.horzcat(*parts)

    def _keep_ties(self, task: TrajectoryTask, name: str, served: np.ndarray) -> None:
        for tie in (tie for tie in task.ties if tie.condition[:2] == ("limit", name)):
            everywhere = tie.condition.phase is None or len(self._knots) == 1
            knots = np.flatnonzero(everywhere | (served == tie.condition.phase).any(0)).tolist()
            room = _ROOM * self._scale
            bounds = (-room, np.inf) if tie.side == "min" else (-np.inf, room)
            self._program.require(self.values[0, knots] - tie.at(self._free), *bounds, self._scale, [tie.condition])

    def _keep_dwell(self, task: TrajectoryTask, name: str, levels: np.ndarray, times: ca.MX, duration: float) -> None:
        switches = np.flatnonzero(np.diff(levels, prepend=task.reactor.initial[name])).tolist()
        if (dwell := task.limits[name].dwell) and len(switches) > 1:
            self._program.require(ca.diff(times[0, switches], 1, 1), dwell, np.inf, duration)

    def _limit_rates(self, task: TrajectoryTask, name: str, lengths: np.ndarray, phases: np.ndarray) -> None:
        """An input with a limit on its rate sets out from its initial value."""
        for condition in (each for each in task.along_path if each[:2] == ("rate", name)):
            _, rate = task.bounds(condition)
            ramps = np.flatnonzero((lengths > 0) & (condition.phase is None or phases == condition.phase)).tolist()
            reaches = [rate * self._spans[0, ramps]]
            reaches += [self._reach(tie, self._spans[0, ramps]) for tie in task.tied(condition) if ramps]
            for sign, reach in product((1, -1), reaches):
                excess = (sign * self._changes[0, ramps] - reach) / ca.DM(lengths[ramps]).T
                self._program.require(excess, -np.inf, 0, rate, [condition])
        if task.has_rate(name, 0) and name not in task.steer:
            whole, period = Condition("rate", name), self._time.period
            reach = task.bounds(whole)[1] * period if period else 0.0
            before = np.clip(task.reactor.initial[name], *self._range[:, 0])
            self._program.require(self.values[0], before - reach, before + reach, self._scale)
            for sign, tie in product((1, -1), task.tied(whole) if period else ()):
                excess = sign * (self.values[0] - before) / period - tie.at(self._free)
                self._program.require(excess, -np.inf, 0, reach / period, [whole])

    def _reach(self, rate: Tie, spans: ca.MX) -> ca.MX:
        """How far the control may move in each of these times."""
        factors = ca.vertsplit(ca.SX.sym("factors", 2))
        return self._program.apply(Element(factors, factors[0] * factors[1]), rate.at(self._free), spans)

    def _straighten(self, ramps: np.ndarray, lengths: np.ndarray) -> None:
        """Each of these `ramps` ends at a parameter's corner, not at a break, so the next has the same slope."""
        if len(ramps):
            change, span, next_change, next_span = symbols = ca.vertsplit(ca.SX.sym("ramps", 4))
            bend = Element(symbols, change * next_span - next_change * span)
            sides = (row[0, (ramps + side).tolist()] for side in (0, 1) for row in (self._changes, self._spans))
            bend_scales = self._scale * np.minimum(lengths[ramps], lengths[ramps + 1])
            self._program.require(self._program.apply(bend, *sides), 0, 0, bend_scales[None])


def _ranges(task: TrajectoryTask, name: str, mesh: Mesh, knots: np.ndarray, when: np.ndarray) -> np.ndarray:
    """The least and the most at each knot, in two rows. One that serves two phases keeps the limits of both."""
    ranges = np.array([task.range_in(i, name) for i in range(len(mesh.ends))]).clip(*task.reactor.possible(name))
    if len(knots) == 1:
        return np.array([[min(ranges[:, 0].max(), ranges[:, 1].min())], [ranges[:, 1].min()]])
    before, after = ranges[_phases_served(mesh, knots, when)]
    high = np.minimum(before[:, 1], after[:, 1])
    return np.array([np.minimum(np.maximum(before[:, 0], after[:, 0]), high), high])


def _phases_served(mesh: Mesh, knots: np.ndarray, when: np.ndarray) -> np.ndarray:
    """Before and after each knot, in two rows."""
    alone = np.bincount(knots)[knots] == 1
    return mesh.phase_at(np.array([np.where(alone, just_before(when), when), when]))


def _interpolation(knots: np.ndarray, times: np.ndarray, side: Any = "right") -> ca.DM:
    """Takes a row of values at the knots to those at `times`; at a repeated knot, to those on this side of it."""
    lower = np.clip(np.searchsorted(knots, times, side) - 1, 0, len(knots) - 2)
    share, columns = (times - knots[lower]) / np.diff(knots)[lower], list(range(len(times)))
    rows, weights = np.r_[lower, lower + 1].tolist(), np.r_[1 - share, share]
    return ca.sparsify(ca.DM.triplet(rows, 2 * columns, weights, len(knots), len(times)))
