"""Single-loop transfer functions, and pole placement by the equation A R + B S = A_c (Astrom and Wittenmark, 1997).

Polynomials list their lowest power first.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import eigvals, expm

from polympc.numerics.linear import SHORT_DELAY


@dataclass(frozen=True)
class Transfer:
    """gain * prod(s - zeros) / prod(s - poles)"""

    zeros: np.ndarray
    poles: np.ndarray
    gain: float
    period: float | None = None  # of a discrete model, whose s stands for (z - 1) / period
    delay: int = 0  # samples of dead time that such a model has besides

    @classmethod
    def of_discrete(cls, system: np.ndarray, period: float, duration: float) -> "Transfer":
        """A long chain of states that only pass the input on is a dead time. As poles, it would lose all precision."""
        rest, delay = _without_chain(system, period)
        rest, delay = (rest, delay) if delay > SHORT_DELAY else (system, 0)
        return replace(cls.of(rest, period, duration), period=period, delay=delay)

    @classmethod
    def of(cls, system: np.ndarray, sample_time: float, duration: float) -> "Transfer":
        """From [[A, b], [c, d]], without what is over well within a sample, and without the poles that a zero cancels.

        A pair cancels if its difference would hardly show within the run's `duration`. An unstable zero beside an
        unstable pole cancels from further off: that is a batch's own acceleration, which passes.
        """
        n, fastest = len(system) - 1, 20 / sample_time
        poles = sorted(eigvals(system[:n, :n]), key=abs)
        with np.errstate(all="ignore"):
            zeros = sorted((z for z in eigvals(system, np.diag([1.0] * n + [0.0])) if abs(z) < fastest), key=abs)
        while zeros and len(poles) > 1:
            p, z = np.array(poles)[:, None], np.array(zeros)
            passing = (z.real > 0) & (p.real > 0)
            distances = abs(p - z) / np.where(passing, 2 * abs(p) + 10 / duration, 0.05 * abs(p) + 2 / duration)
            pole, zero = divmod(int(distances.argmin()), len(zeros))
            if distances[pole, zero] > 1:
                break
            del poles[pole], zeros[zero]
        poles = [p for p in poles if abs(p) < fastest] or [-fastest]
        shape = cls(_paired(zeros[: len(poles)]), _paired(poles), 1.0)
        s = 0.1j / sample_time
        response = system[n, :n] @ np.linalg.solve(s * np.eye(n) - system[:n, :n], system[:n, n]) + system[n, n]
        ratio = response / shape(s)
        return cls(shape.zeros, shape.poles, float(np.sign(ratio.real) * abs(ratio)))

    def __call__(self, s: complex | np.ndarray) -> np.ndarray:
        rational = self.gain * np.subtract.outer(s, self.zeros).prod(-1) / np.subtract.outer(s, self.poles).prod(-1)
        return rational * np.exp(-s * self.dead_time) if self.delay else rational

    @property
    def dead_time(self) -> float:
        return self.delay * (self.period or 0.0)

    def with_pade(self) -> "Transfer":
        """With (1 - s dead_time / 2) / (1 + s dead_time / 2) for its dead time."""
        if not self.delay:
            return self
        return Transfer(
            np.r_[self.zeros, 2 / self.dead_time], np.r_[self.poles, -2 / self.dead_time], -self.gain, self.period
        )

    @property
    def sign(self) -> float:
        """Which way a step moves the output in the end."""
        return float(np.sign(self.gain) * (-1) ** np.count_nonzero(self.zeros.real > 0))

    def phase(self, frequencies: np.ndarray) -> np.ndarray:
        """Of sign * G(iw), unwrapped; an unstable pole starts at -180 degrees."""
        s = 1j * frequencies[:, None]
        leads = np.where(self.zeros.real > 0, np.angle(self.zeros - s), np.angle(s - self.zeros))
        lags = np.where(self.poles.real > 0, np.angle(s - self.poles) % (2 * np.pi), np.angle(s - self.poles))
        return leads.sum(1) - lags.sum(1) - frequencies * self.dead_time

    @property
    def structure(self) -> tuple[int, int, int]:
        """Of the sampled model: its poles other than 0, its numerator's terms, and the samples before a move shows."""
        poles, lag = len(self.poles), len(self.poles) - len(self.zeros)
        if not self.period:
            return poles, poles + (lag == 0), 1
        return (
            int(np.count_nonzero(abs(1 + self.period * self.poles) > 1e-3)),
            len(self.zeros) + 1,
            max(lag, 1) + self.delay,
        )

    def in_time_unit(self, unit: float) -> "Transfer":
        """Its rational part."""
        return Transfer(self.zeros * unit, self.poles * unit, self.gain * unit ** (len(self.poles) - len(self.zeros)))

    def sampled(self, sample_time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(A, b, c) under a held input, with the output read just before each move."""
        scaled = self.in_time_unit(sample_time)
        A, b, c, d = realize(scaled.gain * from_roots(scaled.zeros), from_roots(scaled.poles))
        rates = np.pad(np.c_[A, b], ((0, 1), (0, 0)))
        step = np.eye(len(rates)) + rates if self.period else expm(rates)
        n = len(A) + bool(d)  # a direct feed needs the last input as a state
        whole = np.eye(
            n + self.delay, n + self.delay + 1, 1
        )  # each further state takes the next, and the last the input
        whole[:n, : n + 1] = np.c_[np.pad(step[:-1, :-1], (0, 1))[:n, :n], step[:n, -1]]
        return whole[:, :-1], whole[:, -1], np.r_[np.r_[c, d][:n], np.zeros(self.delay)]


def _without_chain(system: np.ndarray, period: float) -> tuple[np.ndarray, int]:
    """Of a discrete model: what lies between the input and the output, less the first states that only delay."""
    n = len(system) - 1
    step = np.vstack([np.eye(n, n + 1) + period * system[:n], system[n]])
    links = abs(step) > 1e-12
    reached, seen = links[:, n].copy(), links[n].copy()
    for _ in range(n):
        reached, seen = reached | links[:, :n] @ reached[:n], seen | seen[:n] @ links[:n]
    states, source, gain, delay = np.flatnonzero((reached & seen)[:n]).tolist(), n, 1.0, 0
    while len(states) > 1 and len(fed := [i for i in (*states, n) if links[i, source]]) == 1:
        if fed[0] == n or links[fed[0], states].any():
            break
        states.remove(fed[0])
        source, gain, delay = fed[0], gain * step[fed[0], source], delay + 1
    return np.c_[system[np.ix_([*states, n], states)], gain * system[[*states, n], source]], delay


def _paired(roots: list) -> np.ndarray:
    """A complex root that has lost its conjugate becomes real."""
    return np.array([r if np.isclose(np.conj(r), roots, rtol=1e-6, atol=0).any() else r.real for r in roots], complex)


def from_roots(roots: np.ndarray) -> np.ndarray:
    return polynomial.polyfromroots(roots).real


def times(*factors: np.ndarray | list[float]) -> np.ndarray:
    product = np.ones(1)
    for factor in factors:
        product = np.convolve(product, factor)
    return product


def plus(*terms: np.ndarray) -> np.ndarray:
    total = np.zeros(max(map(len, terms)))
    for term in terms:
        total[: len(term)] += term
    return total


def padded(coefficients: np.ndarray, length: int) -> np.ndarray:
    """Cut, or filled with zeros; np.pad takes longer than most of the algebra here."""
    whole = np.zeros(length)
    whole[: len(coefficients)] = coefficients[:length]
    return whole


def diophantine(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y with a x + b y = c, where y is of lower degree than a."""
    ny = len(a) - 1
    nx = max(len(b) - 1, len(c) - ny, 1)
    sylvester = np.zeros((nx + ny, nx + ny))
    for column in range(nx):
        sylvester[column : column + len(a), column] = a
    for column in range(ny):
        sylvester[column : column + len(b), nx + column] = b
    solution = np.linalg.solve(sylvester, padded(c, nx + ny))
    return solution[:nx], solution[nx:] if ny else np.zeros(1)


def realize(numerator: np.ndarray, denominator: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """(A, b, c, d) of a proper fraction, in companion form."""
    n = len(denominator) - 1
    numerator, monic = padded(numerator, n + 1) / denominator[-1], denominator / denominator[-1]
    A, b = np.eye(n, k=1), np.zeros(n)
    A[n - 1 :], b[n - 1 :] = -monic[:n], 1
    return A, b, numerator[:n] - numerator[n] * monic[:n], float(numerator[n])
