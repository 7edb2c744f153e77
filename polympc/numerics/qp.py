"""A sequence of like QPs, solved by DAQP from the last active set."""

import daqp
import numpy as np

from polympc.numerics.objective import PENALTY

_SOFT = 8  # DAQP's mark for a soft row


class QuadraticProgram:
    """Minimize v'Hv/2 + g'v + PENALTY sum(s + s^2/2), with s the excess of the `soft` bounds and the others hard.

    The bounds are those of v, then those of `rows @ v`. The arrays are the caller's, who refills them between solves.
    """

    def __init__(
        self,
        hessian: np.ndarray,
        gradient: np.ndarray,
        rows: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        soft: slice,
    ) -> None:
        self._data = hessian, gradient, rows, upper, lower
        self._changing = hessian, gradient, rows if rows.size else None, upper, lower  # DAQP fails on an empty matrix
        self._soft = soft
        self._solver: daqp.Model | None = None

    def solve(self) -> np.ndarray | None:
        """The minimizer, or None if there is none to be found."""
        if self._solver is not None and self._solver.update(*self._changing) >= 0:
            v, _, status, _ = self._solver.solve()
            if status > 0:
                return v
        return self._solve_afresh()

    def value(self, v: np.ndarray) -> float:
        hessian, gradient, rows, upper, lower = self._data
        bounded = np.concatenate([v, rows @ v])
        excess = np.maximum(np.maximum(lower - bounded, bounded - upper)[self._soft], 0)
        return float(v @ (hessian @ v / 2 + gradient) + PENALTY * (excess.sum() + excess @ excess / 2))

    def _solve_afresh(self) -> np.ndarray | None:
        self._solver, solver = None, daqp.Model()
        count = len(self._data[-1])
        sense = np.zeros(count, np.intc)
        sense[self._soft] = _SOFT
        solver.settings = {"primal_tol": 1e-9}
        if solver.setup(*self._data, sense)[0] < 0:
            return None
        linear, inverse_quadratic = np.full(count, PENALTY), np.full(count, 1 / PENALTY)
        solver.soft_weights(rho_l=inverse_quadratic, rho_u=inverse_quadratic, w_l=linear, w_u=linear)
        v, _, status, _ = solver.solve()
        if status <= 0:
            return None
        self._solver = solver
        return v
