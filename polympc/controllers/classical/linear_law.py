"""One runtime for every linear law, and the two forms in which they are designed.

A law is a state-space `Block` that is told the input really applied, which is the observer form of anti-windup (Astrom
and Wittenmark, 1997). It is made from polynomials, R u = T r - S y, or from a transfer function of the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polympc.controllers.runtime.law import Decision, Law, Observation, Readings
from polympc.controllers.tuning.criterion import Feedback
from polympc.numerics.memory import Memory
from polympc.numerics.transfer import padded, plus, realize
from polympc.problem.problem import Problem

_MOST_MISSED = 200  # samples that are made up for; by then a law's filters have settled


@dataclass(frozen=True)
class Block:
    """v = C c + D s and c+ = A c + B s + E u, where s is (readings, setpoints) and u is v within its limits.

    All are deviations from the start.
    """

    A: np.ndarray
    B: np.ndarray
    E: np.ndarray
    C: np.ndarray
    D: np.ndarray
    frozen: np.ndarray  # [state, input]: the state stands still while that input is cut off
    start: np.ndarray  # c = start @ s at the first sample

    @classmethod
    def side_by_side(cls, loops: Sequence[tuple[tuple[int, int], "Block"]], outputs: int, inputs: int) -> "Block":
        """Single loops, each with its (output, input), as one law."""
        if outputs == inputs == 1:
            return loops[0][1]
        n, end = sum(len(block.A) for _, block in loops), 0
        A, C, D = np.zeros((n, n)), np.zeros((inputs, n)), np.zeros((inputs, 2 * outputs))
        (B, start), (E, frozen) = np.zeros((2, n, 2 * outputs)), np.zeros((2, n, inputs))
        for (y, u), b in loops:
            own, seen, moved = slice(end, end := end + len(b.A)), slice(y, None, outputs), slice(u, u + 1)
            A[own, own], B[own, seen], E[own, moved], C[moved, own], D[moved, seen] = b.A, b.B, b.E, b.C, b.D
            frozen[own, moved], start[own, seen] = b.frozen, b.start
        return cls(A, B, E, C, D, frozen, start)


def unconstrained(blocks: Sequence[Block]) -> Feedback:
    """The batch that the tuning criterion scores."""
    n = max(len(block.A) for block in blocks)
    A, B, C = (np.zeros((len(blocks), *shape)) for shape in ((n, n), (n, blocks[0].D.shape[1]), (len(blocks[0].D), n)))
    for i, b in enumerate(blocks):
        m = len(b.A)
        A[i, :m, :m], B[i, :m], C[i, :, :m] = b.A + b.E @ b.C, b.B + b.E @ b.D, b.C
    return Feedback(A, B, C, np.array([block.D for block in blocks]))


def polynomial_block(R: np.ndarray, S: np.ndarray, T: np.ndarray, observer: np.ndarray) -> Block:
    """R u = T r - S y, run as observer v = T r - S y + (observer - R) u to know the input applied."""
    n = max(map(len, (R, S, T, observer)))
    R, S, T, observer = (padded(p, n) for p in (R / R[0], S / R[0], T / R[0], observer / observer[0]))
    on_seen = np.array([-S, T]).T
    C, D = np.eye(1, n - 1), on_seen[:1]
    A, B = np.eye(n - 1, k=1) - observer[1:, None] * C, on_seen[1:] - observer[1:, None] * D
    return Block(A, B, (observer - R)[1:, None], C, D, np.zeros((n - 1, 1)), np.zeros((n - 1, 2)))


def rational_block(numerator: np.ndarray, denominator: np.ndarray, integrators: int, step: float) -> Block:
    """numerator / (s^integrators denominator) on the error, with `step` the sample time in the unit of s.

    The pure integrators are split off, and stop while the input is cut off. The rest is discretized by backward
    differences, and starts at rest with the first error.
    """
    weights = []
    for _ in range(integrators):  # the deepest integrator first
        weights.append(numerator[0] / denominator[0])
        numerator = padded(plus(numerator, -weights[-1] * denominator)[1:], len(denominator) + integrators)
    F, g, h, direct = realize(numerator[: len(denominator)], denominator)
    m, n = len(F), len(F) + integrators
    advance, A = np.linalg.inv(np.eye(m) - step * F), np.eye(n) + step * np.eye(n, k=1)
    A[:m], A[:m, :m] = 0, advance
    into, frozen, start = padded(step * advance @ g, n), 1.0 * (np.arange(n) >= m), padded(-np.linalg.solve(F, g), n)
    into[-1] = step
    C, error = np.concatenate([h @ advance, weights])[None], np.array([-1.0, 1.0])
    D = (direct + h @ into[:m]) * error[None]
    return Block(A, np.outer(into, error), np.zeros((len(A), 1)), C, D, frozen[:, None], np.outer(start, error))


@dataclass
class LinearMemory(Memory):
    state: np.ndarray  # c, for the coming sample
    bias: np.ndarray  # the input that v is measured from
    origin: np.ndarray | None = None  # what s is measured from; None until the first reading
    last: tuple[np.ndarray, np.ndarray] | None = None  # c and s of the last sample


class LinearLaw(Law):
    """`read` gives the readings, and `origins` says from which of them each setpoint is measured."""

    holds = True
    memory: LinearMemory

    def __init__(self, block: Block, read: Readings, problem: Problem, origins: np.ndarray | None = None) -> None:
        self._block, self._read, self._origins = block, read, origins
        self.memory = LinearMemory(np.zeros(len(block.A)), problem.first_input)

    @property
    def block(self) -> Block:
        return self._block

    def take_over(self, seen: Observation) -> None:
        self.memory.origin = self.memory.last = None  # the state was another block's
        self._as_from_manual(seen)

    def step(self, seen: Observation) -> Decision:
        memory, reading = self.memory, self._read(seen)
        if seen.overridden is not None and memory.last:
            self._track(*memory.last, seen.u, seen.overridden)
        if np.isnan(reading).any():
            return Decision(seen.u)
        signals = np.concatenate([reading, seen.problem.setpoints(seen.time)])
        if memory.origin is None or not np.isfinite(memory.state).all():
            memory.origin = np.r_[reading, reading if self._origins is None else self._origins @ np.r_[reading, 1]]
            memory.state, memory.bias, memory.last = self.block.start @ (signals - memory.origin), seen.u, None
        signals -= memory.origin
        self.adapt(signals, seen.u - memory.bias)
        b = self.block
        with np.errstate(all="ignore"):
            if seen.samples > 1 and memory.last:  # the missed samples get readings on a straight line
                for between in np.linspace(memory.last[1], signals, min(seen.missed, _MOST_MISSED) + 2)[1:-1]:
                    memory.state = np.where(b.frozen.any(1), memory.state, self._next(memory.state, between, seen.u))
            wanted = memory.bias + b.C @ memory.state + b.D @ signals
            u = seen.bounds.nearest(wanted, seen.u)
            following = self._next(memory.state, signals, u)
        memory.last = memory.state, signals
        memory.state = np.where(b.frozen @ (u != wanted), memory.state, following)
        return Decision(wanted)

    def adapt(self, signals: np.ndarray, previous: np.ndarray) -> None:
        """A self-tuning law changes its `block` here."""

    def _next(self, state: np.ndarray, signals: np.ndarray, u: np.ndarray) -> np.ndarray:
        b = self.block
        return b.A @ state + b.B @ signals + b.E @ (u - self.memory.bias)

    def _track(self, state: np.ndarray, signals: np.ndarray, applied: np.ndarray, overridden: np.ndarray) -> None:
        """Go through the last sample again, as if the law itself had asked for the inputs that were applied.

        Their integrators are emptied. A block that observes the input through E needs no more (Hanus, Kinnaert and
        Henrotte, 1987), and the others take up the difference in their bias.
        """
        b, memory = self.block, self.memory
        state = np.where(b.frozen @ overridden, 0.0, state)
        memory.bias = np.where(overridden & ~b.E.any(0), applied - b.C @ state - b.D @ signals, memory.bias)
        memory.state = np.where((b.frozen + abs(b.E)) @ overridden, self._next(state, signals, applied), memory.state)
