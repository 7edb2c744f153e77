"""The curvature that Gauss-Newton leaves out of the Hessian of the Lagrangian, and how to keep the QP convex with it.

With F the sampled model and z the costed and limited variables, sample k adds

    W[k] = d2/d(x[k], u[k])2 of  lambda[k]' F   and   V[k] = d2/d(x[k+1], u[k])2 of  mu[k]' z,
    lambda[k] = dz/dx' mu[k] + dF/dx' lambda[k+1],

where mu holds the weighted errors, 1 for the economic cost, and the limits' multipliers (Nocedal and Wright,
Numerical Optimization, chapter 18). An economic cost has no other curvature; a tracking cost needs it where the errors
stay large. The second derivatives are differences of the exact first ones, so they need no code of their own.
"""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import LinAlgError, cholesky, svd

from polympc.numerics.kernel import Kernel
from polympc.solver.shooting import PROXIMITY, Shooting

_DIFFERENCE = 1e-6  # in scaled units
_FLATTEST = 1e-9  # eigenvalue, over the largest: below it the QP loses too many digits


class Curvature:
    """For a plan with no tree. `linearize` is the kernel that fills `data.transitions` and `data.observations`."""

    def __init__(self, shooting: Shooting, data: SimpleNamespace, linearize: Kernel) -> None:
        (nx, nu, self._costed, _), n = shooting.sizes, shooting.horizon
        self._data, self._linearize = data, linearize
        self._maps = [maps.reshape(n, -1, nx + nu + 1) for maps in (data.transitions, data.observations)]
        self._inputs = data.direct.reshape(n, nu + 1, -1)[:, :-1]

    def condensed(self, multipliers: np.ndarray) -> np.ndarray:
        """The sum of W and V as a quadratic form in (v, 1). The limits' `multipliers` have a row for each sample."""
        ends = self._data.state_map.reshape(len(self._inputs), len(self._data.state), -1)
        starts = np.concatenate([np.zeros_like(ends[:1]), ends[:-1]])
        total = 0.0
        for states, blocks in zip((starts, ends), self._blocks(multipliers), strict=True):
            point = np.concatenate([states, self._inputs], axis=1)
            total += np.tensordot(point, blocks @ point, axes=((0, 1), (0, 1)))
        return (total + np.transpose(total)) / 2

    def _blocks(self, multipliers: np.ndarray) -> np.ndarray:
        """W and V, each by sample. Every sample is perturbed at once, since each has only its own variables."""
        data, (transitions, observations) = self._data, self._maps
        (n, nx, width), nu = transitions.shape, len(data.previous)
        mu = np.hstack([observations[:, : self._costed, -1], np.ones((n, 1)), multipliers])[:, None]
        adjoint = (mu @ observations)[..., :nx]
        for k in reversed(range(n - 1)):
            adjoint[k] += adjoint[k + 1] @ transitions[k + 1, :, :nx]

        def gradients() -> np.ndarray:
            return np.stack([adjoint @ transitions, mu @ observations])[:, :, 0, :-1]

        here, blocks = gradients(), np.empty((2, n, width - 1, width - 1))
        plan = data.state, data.states, data.inputs
        saved = [part.copy() for part in plan]
        for j in range(nx + nu):
            if j < nx:
                step = _DIFFERENCE * data.state_scale[j]
                data.state[j] += step
                data.states[:, j] += step
            else:
                step = _DIFFERENCE
                data.inputs[:, j - nx] += step * data.input_scale[j - nx]
            self._linearize.run()
            blocks[:, :, j] = (gradients() - here) / step
            for part, values in zip(plan, saved, strict=True):
                part[:] = values
        self._linearize.run()
        return np.where(np.isfinite(blocks), blocks, 0.0)


def convexified(hessian: np.ndarray, active: np.ndarray) -> np.ndarray:
    """A positive definite matrix that differs from `hessian` only where that is not.

    The curvature along the `active` constraints is kept wherever it is positive, which preserves Newton's rate of
    convergence. What is negative, there or in the Schur complement across them, is mirrored.
    """
    floor = max(_FLATTEST * abs(hessian).max(), PROXIMITY)
    try:
        cholesky(hessian - floor * np.eye(len(hessian)), check_finite=False)
    except LinAlgError:
        pass
    else:
        return hessian
    lengths = np.linalg.norm(active, axis=1, keepdims=True)
    _, singular, basis = svd(np.vstack([active / np.maximum(lengths, 1e-300), np.zeros(len(hessian))]))
    rank = np.count_nonzero(singular > 1e-8)
    turned = basis @ hessian @ basis.T
    across, along = slice(rank), slice(rank, None)
    turned[along, along] = _mirrored(turned[along, along], floor)
    coupled = turned[across, along] @ np.linalg.solve(turned[along, along], turned[along, across])
    turned[across, across] = _mirrored(turned[across, across] - coupled, floor) + coupled
    return basis.T @ turned @ basis


def _mirrored(matrix: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(abs(values), floor) @ vectors.T
