"""Plans for inputs that take only certain levels, and keep each for a dwell time: relax, and then round.

The solver plans as though those inputs could take any value in their range. The moves are then rounded one after
another by a beam search (the M-algorithm of Anderson and Mohan, 1984). Each plan in the beam goes on with every level
that its dwell time allows, and the cheapest are kept. A plan's cost is that of `objective` on the linearized model,

    rows = rows of the relaxed plan + Z (plan - relaxed plan),

with its later moves still relaxed. The best of them are compared on the nonlinear model, after any continuous inputs
have been planned again around their levels. It is a heuristic: no bound proves the result to be the best.
"""

from collections.abc import Callable, Mapping

import numpy as np

from polympc.solver.objective import PENALTY, ROOM
from polympc.solver.sqp import SqpSolver

_BEAM = 24  # plans; more come nearer to the best, in a time that grows with their number
_MOST_TRIED = 5  # of an input's levels, around the relaxed value
_FINALISTS = 4
_ITERATIONS, _SETTLED_STEP = 5, 0.01  # to plan the continuous inputs again


class LevelSearch:
    def __init__(self, solver: SqpSolver, levels: Mapping[int, np.ndarray], dwell: np.ndarray) -> None:
        """`levels` are by input, and `dwell` is each input's, in samples."""
        self._solver, self._levels, self._dwell, shooting = solver, levels, dwell, solver.shooting
        self._lengths = np.diff([*shooting.starts, shooting.horizon])
        # The last move stands for all that follow it, whose mean need be no level.
        self._moves = shooting.moves - (shooting.moves > 1 and self._lengths[-1] > 1)
        mixed = len(levels) < shooting.sizes[1]
        self._pinned = solver.twin("input_low", "input_high") if mixed else None

    def __call__(self, waits: np.ndarray | None) -> np.ndarray:
        """From the solver's relaxed plan, the inputs for each move. `waits` are the samples until each may switch."""
        solver, stepped = self._solver, list(self._levels)
        plans = self._beam(0 * self._dwell if waits is None else waits)
        # The best for each first move comes first, since that move is all that will be made.
        firsts = np.sort(np.unique(plans[:, 0, stepped], axis=0, return_index=True)[1])
        finalists = plans[list(dict.fromkeys([*firsts, *(() if self._pinned else range(len(plans)))]))[:_FINALISTS]]
        if len(firsts) == 1 and not self._pinned:
            return plans[0]
        results = [self._completed(plan.repeat(solver.shooting.tree.leaves, axis=0)) for plan in finalists]
        return min(results, key=lambda result: np.nan_to_num(result[0], nan=np.inf))[1]

    def _beam(self, waits: np.ndarray) -> np.ndarray:
        """Plans by rank, move and input."""
        solver, data, bounds = self._solver, self._solver.data, self._solver.objective.planned
        solver.evaluate()
        nu, relaxed = len(data.previous), solver.by_leaf(data.inputs).mean(0)
        rows, slopes, cost = self._linearized(relaxed)
        plans, rows, waits = np.vstack([data.previous, relaxed])[None], rows[None], waits[None].astype(float)
        for j in range(self._moves):
            for i, levels in self._levels.items():
                low, high, room = bounds.low[j, i], bounds.high[j, i], bounds.move[j, i] * (1 + 1e-9)
                allowed = levels[(levels >= low) & (levels <= high)]
                tried = allowed[np.argsort(abs(allowed - relaxed[j, i]))[:_MOST_TRIED]] if len(allowed) else np.r_[low]
                before = plans[:, j, i, None]
                # To stay is always tried, and a limit overrules a dwell time.
                options = np.concatenate([before, np.broadcast_to(tried, (len(plans), len(tried)))], axis=1)
                valid = (options != before) & (abs(options - before) <= room) & (waits[:, i, None] <= 0)
                valid[:, 0] = np.isin(before[:, 0], allowed)
                valid[:, 1] |= ~valid.any(1)
                parents, choices = np.nonzero(valid)
                chosen = options[parents, choices]
                trial = rows[parents] + np.outer(chosen - relaxed[j, i], slopes[j * nu + i])
                kept = np.argsort(cost(trial))[:_BEAM]
                parents, rows = parents[kept], trial[kept]
                plans, waits = plans[parents], waits[parents]
                plans[:, j + 1, i] = chosen[kept]
                waits[:, i] = np.where(choices[kept] > 0, self._dwell[i], waits[:, i]) - self._lengths[j]
        return plans[:, 1:]

    def _linearized(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The rows for this plan on every leaf, their slopes by each planned input, and the cost of such rows.

        The rows are all that is squared (errors and moves), the priced sum, and the excess over each side of a limit.
        """
        solver, data, shooting = self._solver, self._solver.data, self._solver.shooting
        (_, nu, nc, _), leaves, size = shooting.sizes, shooting.tree.leaves, plan.size
        maps = shooting.by_inputs(data)
        offsets = ((plan - solver.by_leaf(data.inputs)) / data.input_scale).reshape(leaves, size, 1)
        maps[..., -1:] += maps[..., :-1] @ offsets
        differences = np.eye(size) - np.eye(size, k=-nu)
        moves = np.c_[differences, (np.diff(plan, axis=0, prepend=data.previous[None]) / data.input_scale).ravel()]
        moves *= np.sqrt(np.tile(data.move_weights, shooting.moves))[:, None]
        squared = np.vstack([maps[:, :, :nc].reshape(-1, size + 1) / leaves**0.5, moves]) / 2**0.5
        limited, sides = maps[:, :, nc + 1 :].reshape(-1, size + 1), []
        for sign, bound in ((1, data.limit_high.ravel()), (-1, data.limit_low.ravel())):
            sides.append(sign * limited[np.isfinite(bound)])
            sides[-1][:, -1] -= sign * bound[np.isfinite(bound)]
        table, n = np.vstack([squared, maps[:, :, nc].sum((0, 1)) / leaves, *sides]), len(squared)

        def cost(rows: np.ndarray) -> np.ndarray:
            total = np.einsum("ij,ij->i", rows[:, :n], rows[:, :n]) + rows[:, n]
            return total + PENALTY / leaves * rows[:, n + 1 :].clip(0).sum(1) if len(table) > n + 1 else total

        return table[:, -1].copy(), (table[:, :-1] / np.tile(data.input_scale, shooting.moves)).T.copy(), cost

    def _completed(self, inputs: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost on the nonlinear model, and the first leaf's plan."""
        solver, pinned, leaves = self._solver, self._pinned, self._solver.shooting.tree.leaves
        cost = sum(solver.simulate(inputs))
        if pinned:
            fixed = slice(self._moves * leaves), list(self._levels)
            pinned.data.input_low[:], pinned.data.input_high[:] = solver.data.input_low, solver.data.input_high
            pinned.data.input_low[fixed] = inputs[fixed]
            pinned.data.input_high[fixed] = (inputs + ROOM * solver.data.input_scale)[fixed]
            pinned.start_from(solver.data.path if np.isfinite(cost) else solver.data.states, inputs)
            pinned.line_search_sqp(_ITERATIONS, _SETTLED_STEP)
            better = pinned.data.inputs.copy()
            better[fixed] = inputs[fixed]
            if not (found := sum(solver.simulate(better))) > cost:
                cost, inputs = found, better
        return cost, inputs[::leaves]
