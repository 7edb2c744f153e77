"""The QP of a plan with no tree, by a dual active-set method that never forms its Hessian. See `active_set.c`.

The Riccati recursion factors that Hessian. With its gains K and the roots L of its pivots, let the moves be
w[k] = K[k] s[k] + inv(L[k]') z[k]. The cost is then z'z / 2 plus a constant, and each limited row is r = r0 + M'z.
Only the columns of M that belong to active bounds are needed, and one adjoint sweep gives each. For those bounds,

    z = -M y,    (M'M + S) dy = r - bound - slack,    slack = S y - side,

where y holds their multipliers, and S is 1 / PENALTY for a soft limit that is passed and otherwise 0. A step along dy
stops where a multiplier reaches zero, and that bound leaves the set. After a full step, the most violated bounds join
(Goldfarb and Idnani, 1983; Arnström, Bemporad and Axehill, 2022). A solve starts from the last one's multipliers.

It ends only when a forward sweep shows that every bound holds, the active ones with equality, and that z is still
-M y. With few active bounds, its time is linear in the horizon. Where it gives up, the caller has another method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from polympc.numerics.kernel import Workspace
from polympc.numerics.record import Record
from polympc.solver.condensing import CondensedMemory
from polympc.solver.routines import SOURCE, Library, Routine, sweep_record
from polympc.solver.shooting import Shooting

_SHARED = (
    "change inputs move_weights input_scale input_low input_high input_move limit_low limit_high norm_weights plan"
)
_UNMOVED = 1 / 3  # the share of the horizon whose active bounds belong to its end, and so stay there in a shift


class ActiveSetStep:
    """Finds the step of a linearized plan. It shares its multipliers with the dense QP, through their `memory`."""

    def __init__(
        self, shooting: Shooting, workspace: Workspace, memory: CondensedMemory, library: Library, capacity: int
    ) -> None:
        """It gives up where more bounds are active than its `capacity`."""
        data, self._memory = workspace.arrays, memory
        self.v, self._step = np.zeros(shooting.sizes[1] * shooting.moves), np.zeros(len(data.plan))
        (place, earlier), sweep = _bounds(shooting), sweep_record(shooting, data)
        fields: dict[str, Any] = {name: getattr(data, name) for name in _SHARED.split()}
        fields |= {"sweep": sweep, "moves": shooting.moves, "bounds": len(place), "capacity": min(capacity, len(place))}
        fields |= {"place": place, "earlier": earlier, "multipliers": memory.active_set.multipliers}
        record = Record(SOURCE, "Qp", step=self._step, v=self.v, active_set_work=np.zeros(0), **fields)
        self.routine, self._qp = Routine(library, "solve", sweep=sweep, active_set=record), record.struct

    def solve(self, damping: float, take: bool = False, chain: Callable[[], int] | None = None) -> bool:
        """False if it gives up. With `take`, a step that is found is added to the plan.

        A `chain` that ends with the `routine` is run in its place.
        """
        self.prepare(damping, take, 0)
        if solved := not (chain or self.routine.run)():
            self.note_solved()
        return solved

    def prepare(self, damping: float, take: bool, further_shifts: int) -> None:
        """Before its `routine` runs."""
        qp = self._qp
        qp.damping, qp.shifts, qp.take = damping, self._memory.shifts + further_shifts, take

    def note_solved(self) -> None:
        self._memory.shifts, self._memory.active_set.constrained = 0, self._qp.active > 0

    def step(self) -> np.ndarray:
        """The next solve overwrites it."""
        return self._step

    def length(self) -> float:
        """Of the step, in the norm of the workspace's `norm_weights`."""
        return self._qp.length

    def predicted_cost(self) -> float:
        return self._qp.cost


def _bounds(shooting: Shooting) -> tuple[np.ndarray, np.ndarray]:
    """For each bound of the dense QP, its place among the rows of all samples, and the bound that shifts into it."""
    (_, nu, nc, nl), starts = shooting.sizes, np.array(shooting.starts)
    first_v, kinds = nc + 1 + nl, [np.arange(nu), np.arange(nl), np.array(shooting.rated, int)]
    places, earlier, count = [], [], 0
    parts = (
        (starts, first_v + kinds[0]),
        (np.arange(shooting.horizon), nc + 1 + kinds[1]),
        (starts, first_v + nu + kinds[2]),
    )
    for samples, rows in parts:
        places.append(np.add.outer(samples * (first_v + 2 * nu), rows))
        following = np.searchsorted(samples, samples + (samples < (1 - _UNMOVED) * (shooting.horizon - 1)), "right") - 1
        earlier.append(count + np.add.outer(following * len(rows), np.arange(len(rows))))
        count += places[-1].size
    return np.concatenate(places, axis=None, dtype=np.int64), np.concatenate(earlier, axis=None, dtype=np.int64)
