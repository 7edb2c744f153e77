"""Simple plans of inputs, from which SQP may find another optimum than the one in hand. They are seeded."""

from dataclasses import dataclass

import numpy as np

from polympc.numerics.memory import Memory
from polympc.solver.sqp import SqpSolver

HELD = 8  # candidates in a round of held levels


@dataclass
class CandidatesMemory(Memory):
    random: np.random.Generator
    rounds: int = 0  # of held levels, so far


class Candidates:
    """Each method gives plans by candidate, sample and input, which keep the solver's bounds and rates."""

    def __init__(self, solver: SqpSolver, ranges: np.ndarray) -> None:
        """`ranges` has each input's least and greatest level, in two rows."""
        self._solver, (self._low, self._high), self._samples = solver, ranges, np.arange(solver.shooting.moves)
        self.memory = CandidatesMemory(np.random.default_rng(0))
        self._rounds = [self._round(turn) for turn in range(12 * len(self._low))]  # made ahead of time

    def held(self, plan: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The next round of levels across the ranges."""
        changed, shares = self._rounds[self.memory.rounds % len(self._rounds)]
        self.memory.rounds += 1
        return self._solver.objective.projected(np.where(changed, self._levels(shares), plan), previous)

    def swinging(self, plan: np.ndarray, previous: np.ndarray, count: int) -> np.ndarray:
        """The plan up to some sample, and then random levels for random spans: a cycle may need one more swing."""
        k, moves, random = self._samples, len(self._samples), self.memory.random
        first = random.integers(max(int(0.8 * moves), 1), size=(count, 1))
        spans = np.maximum(k - first, 0) // (moves / random.uniform(3, 11, (count, 1)))
        levels = np.take_along_axis(
            self._levels(random.random((count, 11, len(previous)))), spans.astype(int)[..., None], 1
        )
        return self._solver.objective.projected(np.where((k >= first)[..., None], levels, plan), previous)

    def _round(self, turn: int) -> tuple[np.ndarray, np.ndarray]:
        """Which planned inputs change, and to what shares of their ranges.

        In half of the candidates one input changes, to levels that include both its limits, and the inputs take turns.
        In the others they all change; in every second round, only for the first part of the plan.
        """
        inputs, half, k = len(self._low), HELD // 2, self._samples
        changed, shares = np.ones((HELD, len(k), inputs), bool), np.empty((HELD, 1, inputs))
        changed[:half] = np.arange(inputs) == turn % inputs
        shares[:half, 0] = np.r_[0, 1, self._latin_hypercube(half - 2, 1)[:, 0]][:, None]
        shares[half:, 0] = self._latin_hypercube(half, inputs)
        if turn % 2:
            changed[half:] = (k <= self.memory.random.integers(max(len(k) // 2, 1), size=(half, 1)))[..., None]
        return changed, shares

    def _latin_hypercube(self, points: int, dimensions: int) -> np.ndarray:
        strata = self.memory.random.permuted(np.tile(np.arange(points), (dimensions, 1)), axis=1).T
        return (strata + self.memory.random.random(strata.shape)) / points

    def _levels(self, shares: np.ndarray) -> np.ndarray:
        bounds = self._solver.objective.inputs
        low, high = np.maximum(self._low, bounds.low), np.minimum(self._high, bounds.high)
        return bounds.clipped(low + shares * (high - low))
