"""The unknowns that a plan is made of: the times of the nodes, and the controls between them."""

from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.profile import Profile, just_before
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import MOST_STRETCH, Mesh, Node
from polympc.trajectory.program import Element, Program
from polympc.trajectory.task import Condition, TrajectoryTask


def node_times(program: Program, task: TrajectoryTask, mesh: Mesh) -> ca.MX:
    times, anchors = mesh.times, np.flatnonzero(mesh.kinds != Node.FLOATING)
    at, free, spans = ca.MX(ca.DM(times[anchors]).T), mesh.kinds[anchors] == Node.FREE, np.diff(times[anchors])
    if free.any():
        scale = np.maximum(np.minimum(spans, np.r_[spans[1:], np.inf])[free[1:]], times[-1] / 20)
        at[0, np.flatnonzero(free).tolist()] = program.variable(times[anchors][free][:, None], scale).T
        moving = np.flatnonzero(free[1:] | free[:-1])
        least = np.minimum(spans[moving] / 2, times[-1] / MOST_STRETCH)
        program.require(ca.diff(at, 1, 1)[0, moving.tolist()].T, least, MOST_STRETCH * times[-1], spans[moving])
    if task.shape == "free" and (switches := np.flatnonzero(free[1:-1]) + 1).size:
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
        name: str,
        guess: Profile,
        scale: float,
    ) -> None:
        self._program, self._scale, self._time = program, scale, dynamics.time
        every, limit, free = np.arange(len(mesh.times)), Condition("limit", name), Condition("free", name)
        if task.shape == "free":
            steps = mesh.steps[:, dynamics.controls.index(name)]
            self._knots = np.repeat(every, 1 + steps) if self._time.ramps else every[:-1]
        else:
            self._knots = every[:1] if task.shape == "constant" else every[mesh.kinds != Node.FLOATING]
        (low, high), possible = task.bounds(limit), task.reactor.possible(name)
        self._range = max(low, possible[0]), min(high, possible[1])
        times = mesh.times[self._knots]
        guessed = guess(np.where(np.r_[np.diff(self._knots) == 0, False], just_before(times), times))
        self.values, self.total_variation = program.variable(guessed, scale, *self._range, [limit]), 0
        if name in task.free:
            program.require(self.values[0], *task.bounds(free), scale, [free])
        if len(times) > 1:
            self._changes, self._spans = (ca.diff(row, 1, 1) for row in (self.values, nodes[0, self._knots.tolist()]))
            rises, falls = (program.variable(np.maximum(sign * np.diff(guessed), 0), scale, 0) for sign in (1, -1))
            program.require(self._changes - rises + falls, 0, 0, scale)
            self.total_variation = ca.sum2(rises + falls) / scale
            self._limit_rate(task, name, np.diff(times))
        if isinstance(task.shape, int):
            self._straighten(np.flatnonzero(mesh.kinds[self._knots[1:-1]] == Node.PINNED), np.diff(times))
        if not self._time.ramps or task.shape == "constant":
            self.starts = self.ends = ca.repmat(self.values, 1, len(mesh.lengths) // len(times))
        else:
            self.starts = self.values @ _interpolation(times, mesh.times[:-1])
            self.ends = self.values @ _interpolation(times, mesh.times[1:], "left")

    def profile(self, node_times: np.ndarray, values: np.ndarray) -> Profile:
        for bound in self._range:  # an interior-point method only ever comes near it
            values = np.where(abs(values - bound) < 1e-6 * self._scale, bound, values)
        return Profile(node_times[self._knots], np.clip(values, *self._range))

    def _limit_rate(self, task: TrajectoryTask, name: str, lengths: np.ndarray) -> None:
        """An input with a limit on its rate sets out from its initial value."""
        condition = Condition("rate", name)
        _, rate = task.bounds(condition)
        if rate == np.inf:
            return
        for sign in (1, -1):
            excess = (sign * self._changes - rate * self._spans) / ca.DM(lengths).T
            self._program.require(excess, -np.inf, 0, rate, [condition])
        if name not in task.steer:
            before, reach = np.clip(task.reactor.initial[name], *self._range), rate * self._time.period
            self._program.require(self.values[0], before - reach, before + reach, self._scale)

    def _straighten(self, ramps: np.ndarray, lengths: np.ndarray) -> None:
        """Each of these `ramps` ends at a parameter's corner, not at a break, so the next has the same slope."""
        if len(ramps):
            change, span, next_change, next_span = symbols = ca.vertsplit(ca.SX.sym("ramps", 4))
            bend = Element(symbols, change * next_span - next_change * span)
            sides = (row[0, (ramps + side).tolist()] for side in (0, 1) for row in (self._changes, self._spans))
            bend_scales = self._scale * np.minimum(lengths[ramps], lengths[ramps + 1])
            self._program.require(self._program.apply(bend, *sides), 0, 0, bend_scales[None])


def _interpolation(knots: np.ndarray, times: np.ndarray, side: Any = "right") -> ca.DM:
    """Takes a row of values at the knots to those at `times`; at a repeated knot, to those on this side of it."""
    lower = np.clip(np.searchsorted(knots, times, side) - 1, 0, len(knots) - 2)
    share, columns = (times - knots[lower]) / np.diff(knots)[lower], list(range(len(times)))
    rows, weights = np.r_[lower, lower + 1].tolist(), np.r_[1 - share, share]
    return ca.sparsify(ca.DM.triplet(rows, 2 * columns, weights, len(knots), len(times)))
