"""CARMA models, A y(t) = B u(t - delay) + C e(t) + d, with polynomials in the backward shift.

They are fitted by least squares to the response to a pseudo-random binary sequence (Ljung, System Identification).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from polympc.numerics.transfer import Transfer


@dataclass(frozen=True)
class Carma:
    A: np.ndarray  # begins with 1
    B: np.ndarray
    delay: int = 1

    @property
    def delayed_B(self) -> np.ndarray:
        return np.pad(self.B, (self.delay, 0))

    @property
    def parameters(self) -> np.ndarray:
        return np.r_[self.A[1:], self.B]

    def with_parameters(self, parameters: np.ndarray) -> "Carma":
        return Carma(np.r_[1, parameters[: len(self.A) - 1]], parameters[len(self.A) - 1 :], self.delay)

    def regressor(self, past_y: np.ndarray, past_u: np.ndarray) -> np.ndarray:
        """From the samples before this one, latest first."""
        return np.r_[-past_y[: len(self.A) - 1], past_u[self.delay - 1 : self.delay - 1 + len(self.B)]]


def prbs(samples: int = 254) -> np.ndarray:
    """The 7-bit maximum-length sequence, of period 127, as +1 and -1."""
    bits = [True] * 7
    while len(bits) < samples:
        bits.append(bits[-6] ^ bits[-7])
    return np.where(bits[:samples], 1.0, -1.0)


def prbs_test(plant: Transfer, sample_time: float) -> tuple[np.ndarray, np.ndarray]:
    """The input and output from rest. An unstable plant is tested under the least feedback that holds it."""
    A, B, C = plant.sampled(sample_time)
    gain = np.zeros(len(A))
    if abs(np.linalg.eigvals(A)).max() > 1.01:
        cost = solve_discrete_are(A, B[:, None], 1e-9 * np.eye(len(A)), 1)
        gain = B @ cost @ A / (1 + B @ cost @ B)
    x, record = np.zeros(len(A)), []
    for bit in prbs(2 * 127 + 1 + plant.delay):  # two periods, and the sample that shows the last bit's effect
        record.append((bit - gain @ x, C @ x))
        x = A @ x + B * record[-1][0]
    u, y = np.transpose(record)
    return u, y


def fit_with_lag(u: np.ndarray, y: np.ndarray, orders: tuple[int, int], longest: int = 60) -> Carma:
    """For a plant of higher order than the model: with the dead time that simulates the record best."""
    from scipy.signal import lfilter

    def output_error(model: Carma) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.linalg.norm(lfilter(model.delayed_B, model.A, u) - y), nan=np.inf))

    return min((fit(u, y, orders, delay) for delay in range(1, longest)), key=output_error)


def fit(u: np.ndarray, y: np.ndarray, orders: tuple[int, int], delay: int) -> Carma:
    """Least squares on a record that starts from rest. `orders` counts A's coefficients after the 1, and B's."""
    shape, rest = Carma(np.zeros(orders[0] + 1), np.zeros(orders[1]), delay), np.zeros(sum(orders) + delay)
    rows = np.array([shape.regressor(np.r_[y[:t][::-1], rest], np.r_[u[:t][::-1], rest]) for t in range(len(y))])
    norms = np.linalg.norm(rows, axis=0) + 1e-300
    return shape.with_parameters(np.linalg.lstsq(rows / norms, y, rcond=1e-14)[0] / norms)
