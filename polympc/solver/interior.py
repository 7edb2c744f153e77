"""The QP of a long horizon or a scenario tree, by an interior-point method.

Each iteration takes a Newton step on the KKT system that `central_path` states, and then lowers the barrier parameter.
"""

import math
from dataclasses import dataclass

import numpy as np

from polympc.numerics.kernel import Workspace
from polympc.numerics.memory import Buffer, Memory
from polympc.numerics.routine import Library, Routine
from polympc.solver import riccati
from polympc.solver.central_path import advance, barrier_costs, direction, split, start
from polympc.solver.failure import Deadline, Failure
from polympc.solver.objective import PENALTY
from polympc.solver.shooting import Shooting
from polympc.solver.sweep import Sweep, sweep

_TOLERANCE = 1e-8
_ITERATIONS, _WARM_ITERATIONS = 150, 40
# The first barrier parameter. A lower one is quicker, but jams from a poor guess, as a tree's shifted solution is.
_COLD, _WARM, _WARM_TREE = 1e9, 1e-5, 0.03


@dataclass
class InteriorMemory(Memory):
    point: Buffer  # the unknowns, a row for each sample
    warm: bool = False  # whether they solved the last QP


class InteriorStep:
    """Finds the step of a linearized plan."""

    def __init__(self, shooting: Shooting, workspace: Workspace, library: Library | None) -> None:
        self._start = workspace.bind(start, shooting, ("point", "barrier", "warm"))
        self._costs = workspace.bind(barrier_costs, shooting, ("damping",))
        self._sweep = workspace.bind(riccati.sweep, shooting, ("defect_share",), compile=False)
        self._compiled_sweep = library and Routine(library, sweep, Sweep.of(shooting, workspace.arrays, *riccati.SWEPT))
        self._direction = workspace.bind(direction, shooting)
        self._advance = workspace.bind(advance, shooting, ("length", "floor"))
        self._data, self._shooting, self._moving = workspace.arrays, shooting, np.array(shooting.moving)
        self._parts = split(shooting, self._data.point.T)
        self.memory = InteriorMemory(self._data.point)

    @property
    def constrained(self) -> bool:
        return self.memory.warm and bool((self._parts.multiplier > self._parts.slack).any())

    @property
    def v(self) -> np.ndarray:
        nu = self._shooting.sizes[1]
        return self._parts.rows[-2 * nu : -nu, self._moving].T

    def shift(self) -> None:
        if self.memory.warm:
            point, leaves = self._data.point, self._shooting.tree.leaves
            point[:-leaves] = point[leaves:]

    def multipliers(self) -> np.ndarray:
        """Of the active bounds, as the dense QP orders and signs them. For a plan with no tree."""
        (_, nu, _, nl), y = self._shooting.sizes, self._parts.multiplier
        soft, box, rates = (
            np.diff(sides.reshape(2, len(sides) // 2, y.shape[1]), axis=0)[0].T
            for sides in np.split(y * (y > self._parts.slack), [2 * nl, 2 * (nl + nu)])
        )
        return np.concatenate([box[self._moving], soft, rates[self._moving]], axis=None)

    def solve(self, damping: float, deadline: Deadline) -> Failure | None:
        data = self._data
        data.damping[0] = damping
        failure = self._follow_path(deadline, warm=True) if self.memory.warm else Failure.QP
        if failure is Failure.QP:
            failure = self._follow_path(deadline, warm=False)
        self.memory.warm = failure is None
        return failure

    def step(self) -> np.ndarray:
        return np.concatenate([self._parts.path.T, self.v * self._data.input_scale], axis=None)

    def predicted_cost(self) -> float:
        _, nu, nc, nl = self._shooting.sizes
        data, rows = self._data, self._parts.rows
        limited = rows[nc + 1 : nc + 1 + nl].T
        excess = np.maximum(np.maximum(data.limit_low - limited, limited - data.limit_high), 0) if nl else limited
        squares = np.sum(rows[:nc] ** 2) + np.sum(data.move_weights @ rows[-nu:] ** 2)
        cost = (squares + data.damping[0] * np.sum(self.v**2)) / 2 + rows[nc].sum()
        return float(cost + PENALTY * np.sum(excess + excess**2 / 2)) / self._shooting.tree.leaves

    def _follow_path(self, deadline: Deadline, *, warm: bool) -> Failure | None:
        """A warm start takes full steps, and clips any slack or multiplier that would have cut the step short.

        A cold start keeps the textbook's fraction-to-the-boundary rule, which is slower and sure.
        """
        data, barrier = self._data, (_WARM if self._shooting.tree.leaves == 1 else _WARM_TREE) if warm else _COLD
        data.barrier[0], data.warm[0], data.defect_share[0] = barrier, warm, 1.0
        self._start.run()
        left = 1.0  # the share of the residuals that is left
        for _ in range(_WARM_ITERATIONS if warm else _ITERATIONS):
            data.point[:] = data.following
            self._costs.run()
            if not self._compiled_sweep or self._compiled_sweep.run():
                self._sweep.run()
            self._direction.run()
            blocking, residual = data.progress.tolist()
            safe = min(1.0, 0.995 / max(blocking, 1e-9))
            clipped = warm and safe < 0.7
            data.length[0], data.floor[0] = (1.0, 0.2) if clipped else (safe, 0.0)
            self._advance.run()
            mean, first = float(data.mean[0]), data.defect_share[0] == 1
            if not math.isfinite(mean):
                return Failure.NOT_FINITE if first else Failure.QP
            left, residual = 1.0 if clipped else left * (1 - safe), residual * (1 - safe)
            if mean < _TOLERANCE and left < 1e-4 and residual < 1e-6:
                data.point[:] = data.following
                return None
            if deadline.passed():
                return Failure.DEADLINE
            wanted = min(max((1 - safe) ** 2, 0.02), 0.3) * (min(mean, barrier) if warm else mean)
            barrier = max(wanted, min(barrier, residual / 100), _TOLERANCE / 10)  # ahead of the residual, it would jam
            data.barrier[0], data.defect_share[0] = barrier, data.defect_share[0] * (1 - data.length[0])
        return Failure.QP
