"""Plans for inputs that take only certain levels, and keep each for a dwell time: relax, and then round.

The solver plans as though those inputs could take any value in their range. The moves are then rounded one after
another by a beam search (the M-algorithm of Anderson and Mohan, 1984). Each plan in the beam goes on with every level
that its dwell time allows, and the cheapest are kept. A plan's cost is that of `objective` on the linearized model,

    rows = rows of the relaxed plan + Z (plan - relaxed plan),

with its later moves still relaxed. The best of them are compared on the nonlinear model, after any continuous inputs
have been planned again around their levels. It is a heuristic: no bound proves the result to be the best.
"""

from collections.abc import Mapping

import numpy as np

from polympc.solver.objective import PENALTY, ROOM
from polympc.solver.sqp import SqpSolver

_BEAM = 24  # plans; more come nearer to the best, in a time that grows with their number
_MOST_TRIED = 5  # levels of an input; of more, only those beside the relaxed plan are tried
_FINALISTS = 4
_ITERATIONS, _SETTLED_STEP = 5, 0.01  # to plan the continuous inputs again


class LevelSearch:
    def __init__(self, solver: SqpSolver, levels: Mapping[int, np.ndarray], dwell: np.ndarray) -> None:
        """`levels` are by input, and `dwell` is each input's, in samples."""
        self._solver, self._levels, self._dwell, shooting = solver, levels, dwell, solver.shooting
        self._lengths = np.diff([*shooting.starts, shooting.horizon])
        # The last move stands for all that follow it, whose mean need be no level.
        self._moves = shooting.moves - (shooting.moves > 1 and self._lengths[-1] > 1)
        nu, self._scales = shooting.sizes[1], np.tile(solver.data.input_scale, shooting.moves)
        size, weights = len(self._scales), np.tile(solver.data.move_weights, shooting.moves)
        self._changes = (np.eye(size, size + 1) - np.eye(size, size + 1, -nu)) * (np.sqrt(weights / 2) / self._scales)[
            :, None
        ]
        mixed = len(levels) < shooting.sizes[1]
        self._pinned = solver.twin("input_low", "input_high") if mixed else None

    def __call__(self, waits: np.ndarray | None) -> np.ndarray:
        """From the solver's relaxed plan, the inputs for each move. `waits` are the samples until each may switch."""
        plans = self._beam(0 * self._dwell if waits is None else waits)
        # The best for each first move comes first, since that move is all that will be made.
        firsts: dict[bytes, int] = {}
        for rank, plan in enumerate(plans):
            firsts.setdefault(plan[0].tobytes(), rank)
        if len(firsts) == 1 and not self._pinned:
            return plans[0]
        finalists = plans[
            list(dict.fromkeys([*firsts.values(), *range(0 if self._pinned else len(plans))]))[:_FINALISTS]
        ]
        results = [self._completed(plan) for plan in finalists.repeat(self._solver.shooting.tree.leaves, axis=1)]
        return min(results, key=lambda result: result[0] if result[0] < np.inf else np.inf)[1]

    def _beam(self, waits: np.ndarray) -> np.ndarray:
        """Plans by rank, move and input."""
        solver, data, room = self._solver, self._solver.data, self._solver.objective.planned.move * (1 + 1e-9)
        solver.evaluate()
        relaxed = solver.by_leaf(data.inputs).mean(0)
        squared, prices, excess = self._linearized(relaxed)
        count, nu, options = (
            len(squared),
            len(data.previous),
            {i: self._options(i, relaxed[:, i]) for i in self._levels},
        )
        slopes, curvatures = np.vstack([squared, excess]).T.copy(), np.square(squared).sum(0)
        plans, rows, costs, waits = relaxed[None].copy(), slopes[-1:], np.zeros(1), waits[None]
        for j in range(self._moves):
            for i, (levels, changes, allowed) in options.items():
                slope, change = slopes[(k := j * nu + i)], changes[j]
                # By plan and level: the cost without the limits, which is carried along, and then with them.
                smooth = (2 * rows[:, :count] @ slope[:count] + prices[k])[:, None] * change
                smooth += costs[:, None] + curvatures[k] * change**2
                total = smooth + allowed[j]
                if len(excess):
                    total += np.maximum(rows[:, None, count:] + change[:, None] * slope[count:], 0).sum(2)
                if bound := self._dwell[i] > 1 or room[j, i] < np.inf:
                    moves = abs(levels - (plans[:, j - 1, i, None] if j else data.previous[i, None, None]))
                    switches = moves > 2 * ROOM * data.input_scale[i]
                    barred = np.where((moves > room[j, i]) | (switches & (waits[:, i, None] > 0)), np.inf, total)
                    total = barred if barred.min() < np.inf else total  # a limit overrules a dwell time
                kept = total.argsort(None)[: min(_BEAM, np.count_nonzero(total < np.inf) or 1)]
                parents, chosen = np.divmod(kept, len(levels))
                plans, rows, costs = plans[parents], rows[parents] + change[chosen, None] * slope, smooth.take(kept)
                plans[:, j, i], waits = levels[chosen], waits[parents]
                if bound:
                    waits[:, i] = np.where(switches.take(kept), self._dwell[i], waits[:, i]) - self._lengths[j]
        return plans

    def _options(self, i: int, relaxed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The levels to try; by move, their distances from the relaxed plan; and 0 or, past a bound, infinity."""
        bounds, levels = self._solver.objective.planned, self._levels[i]
        low, high = bounds.low[:, i, None], bounds.high[:, i, None]
        if len(levels) > _MOST_TRIED:
            places = np.searchsorted(levels, np.r_[relaxed, self._solver.data.previous[i]])
            levels = levels[np.unique(np.add.outer(places, [-1, 0]).clip(0, len(levels) - 1))]
        if not (allowed := (levels >= low) & (levels <= high)).any(1).all():  # it is in manual, between two levels
            levels = np.union1d(levels, low)
            allowed = (levels >= low) & (levels <= high)
        return levels, levels - relaxed[:, None], np.where(allowed, 0.0, np.inf)

    def _linearized(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost's terms with this plan on every leaf, as affine maps of (the change of the plan, 1).

        They are the rows that are squared, the priced sum, and the priced excess over each side of each limit.
        """
        solver, data, shooting = self._solver, self._solver.data, self._solver.shooting
        nc, leaves, size = shooting.sizes[2], shooting.tree.leaves, plan.size
        maps = shooting.by_inputs(data)
        maps[..., :-1] /= self._scales
        if leaves > 1:
            maps[..., -1:] += maps[..., :-1] @ (plan - solver.by_leaf(data.inputs)).reshape(leaves, size, 1)
        self._changes[:, -1] = self._changes[:, :-1] @ plan.ravel()
        self._changes[: len(data.previous), -1] -= data.previous * self._changes.diagonal()[: len(data.previous)]
        squared = np.concatenate([maps[:, :, :nc].reshape(-1, size + 1) / (2 * leaves) ** 0.5, self._changes])
        limited, sides = maps[:, :, nc + 1 :].reshape(-1, size + 1), [np.zeros((0, size + 1))]
        for sign, bound in ((1, data.limit_high.ravel()), (-1, data.limit_low.ravel())) if len(limited) else ():
            sides.append(sign * limited[np.isfinite(bound)])
            sides[-1][:, -1] -= sign * bound[np.isfinite(bound)]
        return squared, maps[:, :, nc].sum((0, 1)) / leaves, PENALTY / leaves * np.concatenate(sides)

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
