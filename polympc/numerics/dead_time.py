"""The moves that are on their way to the plant."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polympc.numerics.memory import Memory


def whole_and_part(samples: float) -> tuple[int, float]:
    """A rounding error to either side of a whole number is no part."""
    whole = math.floor(samples + 1e-9)
    return whole, samples - whole if samples - whole > 1e-9 else 0.0


def kept_moves(lags: Sequence[float]) -> list[int]:
    """How many past moves of each input a plan must know, if it acts so many samples late."""
    return [math.ceil(lag - 1e-9) + bool(lag) for lag in lags]


def lags_of(samples: float | Sequence[float]) -> tuple[float, ...]:
    """By how much each input's dead time passes the shortest. Nothing, if they are all alike."""
    lags = np.round(np.atleast_1d(samples) - np.min(samples), 8)
    return tuple(lags.tolist()) if lags.any() else ()


@dataclass
class DeadTime(Memory):
    moves: deque[np.ndarray]  # the oldest comes first
    part: float  # of a sample, by which the dead time passes a whole number
    arrived: np.ndarray  # the mean of what reached the plant over the last sample

    @staticmethod
    def of(samples: float | Sequence[float], first: np.ndarray) -> "DeadTime":
        """One for all inputs, or one for each. The `first` input has been in force all along."""
        whole, part = whole_and_part(float(np.min(samples)))
        moves = deque([first] * (whole + 2), maxlen=whole + 2)
        if lags := lags_of(samples):
            return UnequalDeadTimes(moves, part, first, np.array(lags), np.tile(first, (max(kept_moves(lags)) + 1, 1)))
        return DeadTime(moves, part, first)

    def push(self, previous: np.ndarray) -> np.ndarray:
        """Take in the last move made, and give what has `arrived`."""
        self.moves.append(previous)
        self.arrived = self.part * self.moves[0] + (1 - self.part) * self.moves[1]
        return self.arrived

    def pending(self) -> list[tuple[float, np.ndarray]]:
        """What the plant gets from now until the next move arrives: each input, after its share of a sample."""
        _, oldest, *rest = self.moves
        return [(self.part, oldest)] * bool(self.part) + [(1.0, move) for move in rest]

    def fill(self, state: np.ndarray) -> None:
        """Put the moves that are still on their way by then at the end of a solver's state."""


@dataclass
class UnequalDeadTimes(DeadTime):
    """Each input passes its own lag, and then the dead time that they all share."""

    lags: np.ndarray
    history: np.ndarray  # of the moves, with the latest in the first row

    def push(self, previous: np.ndarray) -> np.ndarray:
        self.history = np.vstack([previous, self.history[:-1]])
        ages = np.arange(len(self.history))
        return super().push(
            np.array([np.interp(lag, ages, own) for lag, own in zip(self.lags, self.history.T, strict=True)])
        )

    def fill(self, state: np.ndarray) -> None:
        past = np.concatenate(
            [own[:count] for own, count in zip(self.history.T, kept_moves(self.lags.tolist()), strict=True)]
        )
        state[-len(past) :] = past
