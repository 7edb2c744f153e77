"""The moves that are on their way to the plant."""

import math
from collections import deque

import numpy as np


def whole_and_part(samples: float) -> tuple[int, float]:
    """A rounding error to either side of a whole number is no part."""
    whole = math.floor(samples + 1e-9)
    return whole, samples - whole if samples - whole > 1e-9 else 0.0


class DeadTime:
    def __init__(self, samples: float, first: np.ndarray) -> None:
        whole, self._part = whole_and_part(samples)
        self._moves = deque([first] * (whole + 2), maxlen=whole + 2)
        self.arrived = first

    def push(self, previous: np.ndarray) -> np.ndarray:
        """Take in the last move made. Gives the mean of what reached the plant over the last sample."""
        self._moves.append(previous)
        self.arrived = self._part * self._moves[0] + (1 - self._part) * self._moves[1]
        return self.arrived

    def pending(self) -> list[tuple[float, np.ndarray]]:
        """What the plant gets from now until the next move arrives: each input, after its share of a sample."""
        _, oldest, *rest = self._moves
        return [(self._part, oldest)] * bool(self._part) + [(1.0, move) for move in rest]
