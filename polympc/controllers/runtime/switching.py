"""Inputs that take only certain levels, and keep each for a dwell time, whatever the law asks for.

A law that knows nothing of levels goes on with its own continuous output v. The level u follows it on average, by
sum-up rounding: it is the one that brings  sum (v - u)  nearest to zero by the end of its dwell time.
"""

from dataclasses import dataclass

import numpy as np

from polympc.controllers.runtime.law import Observation
from polympc.numerics.memory import Memory
from polympc.problem.problem import Problem


@dataclass
class SwitchingMemory(Memory):
    before: np.ndarray  # the inputs that were in force until the last step
    kept: np.ndarray  # samples for which they had been
    wanted: np.ndarray  # by the law, at that step
    owed: np.ndarray  # the sum of v - u


class Switching:
    def __init__(self, problem: Problem, *, modulates: bool) -> None:
        """Unless it `modulates`, it takes the nearest level."""
        self._levels, self._dwell, self._modulates, u = problem.levels, problem.dwell, modulates, problem.first_input
        self._gaps = {i: np.diff(levels).max(initial=0) for i, levels in self._levels.items()}
        self._stepped = np.isin(np.arange(len(u)), list(self._levels))
        self.memory = SwitchingMemory(u, self._dwell.astype(float), u, np.zeros(len(u)))

    def waits(self, u: np.ndarray, samples: float | None) -> np.ndarray:
        """The samples until each input may switch. `u` has been in force for so many `samples`; at the start, None."""
        memory = self.memory
        if samples is not None:
            memory.kept = np.where(abs(u - memory.before) > 1e-6 * abs(u), 0.0, memory.kept) + samples
        memory.before = u
        return np.ceil(self._dwell - memory.kept - 1e-6).clip(0).astype(int)

    def believed(self, seen: Observation) -> np.ndarray:
        """The inputs in force, as the law is to take them."""
        own = self._stepped if seen.overridden is None else self._stepped & ~seen.overridden
        return np.where(own, self.memory.wanted, seen.u) if self._modulates else seen.u

    def __call__(self, wanted: np.ndarray, u: np.ndarray, seen: Observation) -> np.ndarray:
        """From the inputs `u` in force, a move within the bounds. A limit overrules a dwell time."""
        assert seen.waits is not None
        memory, bounds = self.memory, seen.bounds
        memory.wanted, move = bounds.clipped(wanted), bounds.nearest(wanted, u)
        for i, levels in self._levels.items():
            allowed = levels[(levels >= bounds.low[i]) & (levels <= bounds.high[i])]
            if not len(allowed):  # it is in manual, between two levels
                continue
            reach = 0.0 if seen.waits[i] else bounds.move[i] * (1 + 1e-9)
            allowed = allowed[abs(allowed - u[i]) <= max(reach, abs(allowed - u[i]).min())]
            span = max(self._dwell[i], 1)
            move[i] = allowed[abs(memory.wanted[i] + memory.owed[i] / span - allowed).argmin()]
            most = span * self._gaps[i] * self._modulates
            memory.owed[i] = min(max(memory.owed[i] + memory.wanted[i] - move[i], -most), most)
        return move
