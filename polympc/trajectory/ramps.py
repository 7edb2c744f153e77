"""A trajectory's controls as the fewest straight pieces, by the method of Douglas and Peucker (1973)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from polympc.numerics.scaling import first_positive
from polympc.trajectory.replay import Replay

_STRAIGHT = 1e-4  # the share of a control's scale by which it may stray from a piece


def corners(replay: Replay, controls: Sequence[str]) -> np.ndarray:
    """The rows of the replay between which all controls are straight. A step and a phase's end are kept."""
    times, phases = replay.times, np.zeros(len(replay.times)) if replay.phases is None else replay.phases
    values = np.column_stack([0 * times, *(replay.series[name] for name in controls)])
    values /= _STRAIGHT * first_positive(np.maximum(np.ptp(values, axis=0), 0.01 * abs(values).max(0)))
    steps = np.flatnonzero((np.diff(times) == 0) & (abs(np.diff(values, axis=0)).max(1) > 1))
    kept = {0, len(times) - 1, *steps, *(steps + 1), *np.flatnonzero(np.diff(phases))}
    pieces = list(pairwise(sorted(kept)))
    while pieces:
        first, last = pieces.pop()
        if times[last] > times[first]:
            shares = (times[first:last, None] - times[first]) / (times[last] - times[first])
            strays = abs(values[first:last] - values[first] - shares * (values[last] - values[first])).max(1)
            if strays.max() > 1:
                kept.add(corner := first + int(strays.argmax()))
                pieces += [(first, corner), (corner, last)]
    return np.array(sorted(kept))
