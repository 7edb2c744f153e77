"""Sampled linear models, with the Kalman and dynamic-matrix gains that belong to them.

zero-order hold (Van Loan, 1978):    exp([[J dt, I], [0, 0]]) = [[A, hold / dt], [0, I]]
DMC (Cutler and Ramaker, 1980):      moves = inv(G'QG + R) G'Q (reference - free response)
Kalman filter:                       K = P C' inv(C P C' + V),    P+ = A (P - K C P) A' + W
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import casadi as ca
import numpy as np
from scipy.linalg import expm

SHORT_DELAY = 3  # samples, up to which a discrete model's dead time needs no treatment of its own


@dataclass(frozen=True)
class Linear:
    """A model near one point, in deviations from it: x+ = A x + B u + drift, and z+ = C x+ + D u."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    hold: np.ndarray  # the change of x over a sample, for a constant added to dx/dt
    drift: np.ndarray
    values: np.ndarray  # z at the point

    @cached_property
    def growth(self) -> float:
        """By what factor the fastest unstable mode grows in a sample."""
        return float(abs(np.linalg.eigvals(self.A)).max())

    @cached_property
    def packed(self) -> np.ndarray:
        """A, B, C and D, one after another by rows."""
        return np.concatenate([self.A, self.B, self.C, self.D], axis=None)

    def dead_samples(self, most: int) -> np.ndarray:
        """By output and input, the samples for which a step has no effect. A few, or endless ones, count as 0."""
        with np.errstate(all="ignore"):
            first = (self.step_response(min(len(self.A) + 1, most)) != 0).argmax(0)
        return first * (first > SHORT_DELAY)

    def rows(self, rows: list[int]) -> "Linear":
        return Linear(self.A, self.B, self.C[rows], self.D[rows], self.hold, self.drift, self.values[rows])

    def step_response(self, samples: int) -> np.ndarray:
        """z[k, output, input] at samples k = 1, 2, ... after a unit step of each input."""
        return self.C @ responses(self.A, self.B, samples) + self.D


def unpacked(packed: ca.SX | ca.MX, nx: int, nu: int, nz: int) -> list[ca.SX | ca.MX]:
    """A, B, C and D, from symbols for `Linear.packed`."""
    shapes = (nx, nx), (nx, nu), (nz, nx), (nz, nu)
    parts = ca.vertsplit(packed, [0, *accumulate(rows * columns for rows, columns in shapes)])
    return [ca.reshape(part, columns, rows).T for part, (rows, columns) in zip(parts, shapes, strict=True)]


def sampled(jacobian: np.ndarray, sample_time: float, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(J dt) and its integral over the sample, computed on states scaled by `size`."""
    n, ratio = len(size), size[:, None] / size
    block = np.zeros((2 * n, 2 * n))
    block[:n, :n], block[:n, n:] = jacobian / ratio * sample_time, np.eye(n)
    top = expm(block)[:n]
    return top[:, :n] * ratio, top[:, n:] * ratio * sample_time


def responses(A: np.ndarray, B: np.ndarray, samples: int) -> np.ndarray:
    """x[k] for k = 1..samples, where x+ = A x + B from x = 0."""
    states = np.empty((samples, *B.shape))
    states[0] = B
    for k in range(1, samples):
        states[k] = A @ states[k - 1] + B
    return states


def dynamic_matrix(step_response: np.ndarray, starts: Sequence[int]) -> np.ndarray:
    """G, which maps the stacked moves, which are made at these samples, to the stacked outputs."""
    samples, ny, nu = step_response.shape
    matrix = np.zeros((samples, ny, len(starts), nu))
    for move, start in enumerate(starts):
        matrix[start:, :, move] = step_response[: samples - start]
    return matrix.reshape(samples * ny, -1)


def first_move_gain(matrix: np.ndarray, weights: np.ndarray, move_weights: np.ndarray) -> np.ndarray:
    """The first move's rows of inv(G'QG + R) G'Q."""
    ny, nu = len(weights), len(move_weights)
    weighted = matrix.T * np.tile(weights, len(matrix) // ny)
    hessian = weighted @ matrix + np.diag(np.tile(move_weights, matrix.shape[1] // nu))
    ridge = np.diag(1e-12 * np.diag(hessian) + 1e-300)
    return np.linalg.solve(hessian + ridge, np.eye(len(hessian), nu)).T @ weighted


def kalman_step(
    covariance: np.ndarray, A: np.ndarray, C: np.ndarray, process: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gain for this sample's measurement, and the covariance before the next. The noises are variances."""
    seen = C @ covariance
    gain = np.linalg.solve(seen @ C.T + np.diag(noise), seen).T
    ahead = A @ (covariance - gain @ seen) @ A.T
    return gain, (ahead + ahead.T) / 2 + np.diag(process)


def with_held_input(model: Linear) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(A, B, C) with the last input appended to the state, so that there is no direct feed."""
    nx, nu = model.B.shape
    A = np.zeros((nx + nu, nx + nu))
    A[:nx, :nx] = model.A
    return A, np.vstack([model.B, np.eye(nu)]), np.hstack([model.C, model.D])


def dynamics_of(model: Linear, rows: list[int]) -> bytes:
    """Equal for models that respond alike in these rows."""
    return b"".join(matrix.tobytes() for matrix in (model.A, model.B, model.C[rows], model.D[rows], model.hold))
