"""A sequence of like QPs, solved by DAQP's dual active-set method (Arnström, Bemporad and Axehill, 2022).

    minimize  v'Hv/2 + g'v + PENALTY sum(s + s^2/2)    subject to  lower - s <= (v, rows v) <= upper + s,

where the slack s is zero for the hard bounds. Each solve starts from the last one's active set.
"""

import math
from dataclasses import dataclass

import daqp
import numpy as np

from polympc.numerics.memory import Buffer, Memory
from polympc.solver.objective import PENALTY

_ACTIVE, _LOWER, _SOFT = 1, 2, 8  # DAQP's marks on a row


@dataclass
class ActiveSet(Memory):
    multipliers: Buffer  # of the last solution; positive at an upper bound
    constrained: bool = False  # whether any is not zero


class QuadraticProgram:
    """The arrays are the caller's, who refills them between solves. The bounds in `soft` have a slack."""

    def __init__(
        self,
        hessian: np.ndarray,
        gradient: np.ndarray,
        rows: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        soft: slice,
        memory: ActiveSet | None = None,
    ) -> None:
        self._data = hessian, gradient, rows, upper, lower
        self._changing = hessian, gradient, rows if rows.size else None, upper, lower  # DAQP fails on an empty matrix
        self._soft = soft
        self._solver: daqp.Model | None = None
        self.memory = memory or ActiveSet(np.zeros(len(upper)))

    def solve(self) -> np.ndarray | None:
        """The minimizer, or None if there is none to be found."""
        if self._solver is None and self.memory.constrained:
            self._resume()
        if self._solver is not None and self._solver.update(*self._changing) >= 0 and (v := self._run()) is not None:
            return v
        return self._run() if self._set_up() else None

    def value(self, v: np.ndarray) -> float:
        hessian, gradient, rows, upper, lower = self._data
        bounded = np.concatenate([v, rows @ v])
        excess = np.maximum(np.maximum(lower - bounded, bounded - upper)[self._soft], 0)
        return float(v @ (hessian @ v / 2 + gradient) + PENALTY * (excess.sum() + excess @ excess / 2))

    def _resume(self) -> None:
        """Give a new solver the active set of a memory that has been loaded."""
        if self._set_up() and self._solver:
            multipliers = self.memory.multipliers
            marks = self._marks() + _ACTIVE * (multipliers != 0) + _LOWER * (multipliers < 0)
            self._solver.update(*self._changing, marks.astype(np.intc))

    def _marks(self) -> np.ndarray:
        marks = np.zeros(len(self._data[-1]), np.intc)
        marks[self._soft] = _SOFT
        return marks

    def _set_up(self) -> bool:
        self._solver, solver = None, daqp.Model()
        count = len(self._data[-1])
        solver.settings = {"primal_tol": 1e-9}
        if solver.setup(*self._data, self._marks())[0] < 0:
            return False
        linear, inverse_quadratic = np.full(count, PENALTY), np.full(count, 1 / PENALTY)
        solver.soft_weights(rho_l=inverse_quadratic, rho_u=inverse_quadratic, w_l=linear, w_u=linear)
        self._solver = solver
        return True

    def _run(self) -> np.ndarray | None:
        assert self._solver is not None
        v, _, status, details = self._solver.solve()
        if status <= 0 or not math.isfinite(sum(v.tolist())):  # a NaN would stay in its warm start
            return None
        self.memory.multipliers[:] = multipliers = details["lam"]
        self.memory.constrained = any(multipliers.data)  # several times quicker than NumPy's, at this size
        return v
