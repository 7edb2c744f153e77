"""From NMPC's relaxed inputs to true ones, by sum-up rounding (Sager, Bock and Diehl, 2012). See `problem.jumps`.

With a[k] the planned share of a jump's upper side, that side is taken (b[k] = 1) if  owed[k] + a[k] > 1/2,  and

    owed[k+1] = (owed[k] + a[k] - b[k]) / 2.

The plain sum would not fade. But the next plan sees each rounding in the state and makes up for it too, and the two
together give double pulses.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polympc.numerics.memory import Memory
from polympc.problem.jumps import Relaxation
from polympc.solver.objective import Bounds

_WORSE = 1e-3  # the rise in the cost of passed limits for which the other side of a jump is taken


@dataclass
class RoundingMemory(Memory):
    owed: np.ndarray  # samples on the upper side that were planned and not yet made
    last: np.ndarray  # move
    last_relaxed: np.ndarray  # that it was rounded from


class Rounding:
    def __init__(self, relaxation: Relaxation, inputs: int) -> None:
        self._relaxation = relaxation
        self.memory = RoundingMemory(np.zeros(inputs), *np.full((2, inputs), np.nan))

    def bounds(self, true: Bounds) -> Bounds:
        return Bounds(self._relaxation.relaxed(true.low), self._relaxation.relaxed(true.high), true.move)

    def nearest(self, v: np.ndarray) -> np.ndarray:
        below, above, share = self._relaxation.sides(v)
        return np.where(share > 0.5, above, below)

    def relaxed(self, previous: np.ndarray) -> np.ndarray:
        """The input in force. One that came from rounding keeps its place within the gap."""
        return np.where(previous == self.memory.last, self.memory.last_relaxed, self._relaxation.relaxed(previous))

    def __call__(self, v: np.ndarray, limits_cost: Callable[[np.ndarray], float]) -> np.ndarray:
        """`limits_cost` prices the limits that would be passed after a relaxed first move."""
        below, above, share = self._relaxation.sides(v)
        within = below != above
        upper = within & (self.memory.owed + share > 0.5)

        def cost(upper: np.ndarray) -> float:
            return limits_cost(self._relaxation.relaxed(np.where(upper, above, below)))

        for i in np.flatnonzero(within):
            other = upper ^ (np.arange(len(v)) == i)
            if cost(upper) > cost(other) + _WORSE:
                upper = other
        self.memory.owed = np.clip(self.memory.owed + share - upper, -0.5, 0.5) / 2
        self.memory.last, self.memory.last_relaxed = np.where(upper, above, below), v.copy()
        return self.memory.last
