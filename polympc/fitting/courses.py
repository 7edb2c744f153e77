"""What a recorded input did between its rows: a ramp is interpolated, and a step waits for the row that shows it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from polympc.fitting.records import Record

_JAGGED = 0.4  # of the standard deviation: a smooth signal's rows lie nearer than this to their neighbours' chord
_PACE = 4  # a change that is this many times as fast as its neighbours is a step
_FINE = 0.05  # of the range: a column that usually changes by less is a measurement, with its noise and rounding
_RESTLESS = 0.25  # the share of the rows at which a column must change for all its changes to be possibly ramps
_BULGE = 1e-3  # of the range: a curve that leaves its chord by more is followed in pieces
_PIECES = 8


@dataclass(frozen=True)
class Course:
    """From each of the `times` on, a straight line. `values` and `slopes` begin with the line before the first."""

    times: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    may_ramp: bool
    added: np.ndarray  # those of the times that are no rows

    @classmethod
    def of(cls, record: Record, name: str, before: float) -> "Course":
        """Rows from before the run's start count at their own times."""
        column, between = record.inputs[name], record.between.get(name)
        rows = np.column_stack([np.r_[record.earlier, record.times[len(record.earlier) :]], column])[~np.isnan(column)]
        times, values = np.vstack([rows, *record.later.get(name, ())]).T
        slopes = _slopes(times, values)
        likely = _ramps(times, values, slopes)
        ramps = likely if between is None else np.full(len(slopes), between == "linear")
        may_ramp = likely.any() or ramps.any() or np.count_nonzero(slopes) > _RESTLESS * len(slopes)
        added, on_curves = np.hstack([np.empty((2, 0)), *_curves(times, values, slopes * likely * (between is None))])
        places = np.searchsorted(times, added)
        times, values = np.insert(times, places, added), np.insert(values, places, on_curves)
        slopes = _slopes(times, values) * np.insert(ramps, places, True)
        return cls(times, np.r_[before, values], np.r_[0, slopes, 0], bool(may_ramp), added)

    def along(self, lines: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the slopes of these `lines` at these times."""
        slopes = self.slopes[lines]
        return self.values[lines] + slopes * (times - np.r_[0, self.times][lines]), slopes

    def corners(self) -> "Course":
        """Without the rows at which it only stays as it was."""
        kept = np.r_[True, (np.diff(self.values) != 0) | (self.slopes[1:] != 0) | (self.slopes[:-1] != 0)]
        return replace(self, times=self.times[kept[1:]], values=self.values[kept], slopes=self.slopes[kept])


def _slopes(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Two rows at one time are a step, and have none."""
    return np.diff(values) / np.where(np.diff(times) > 0, np.diff(times), np.inf)


def _curves(times: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> Iterator[np.ndarray]:
    """Times and values on a cubic spline, in each stretch of ramps that bends smoothly and far from its chords."""
    bends, moving = np.diff(slopes), slopes[:-1] * slopes[1:] != 0
    beside = np.maximum(np.r_[0, abs(bends * moving)[:-1]], np.r_[abs(bends * moving)[1:], 0])[: len(bends)]
    corners = 1 + np.flatnonzero(~moving | (abs(bends) > _PACE * beside))
    for first, last in pairwise([0, *corners.tolist(), len(slopes)]):
        if last - first < 3:
            continue
        own, lengths = bends[first : last - 1], np.diff(times[first : last + 1])
        # Noise bends one way and the other in turn.
        if own[:-1] @ own[1:] > 0 and abs(own * lengths[1:]).max() / 8 > _BULGE * np.ptp(values):
            from scipy.interpolate import CubicSpline  # it takes long to import

            added = (times[first:last, None] + np.outer(lengths, np.arange(1, _PIECES) / _PIECES)).ravel()
            yield np.array([added, CubicSpline(times[first : last + 1], values[first : last + 1])(added)])


def _ramps(times: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For each interval, whether the column's own shape shows a ramp."""
    moving = (slopes[:-1] != 0) & (slopes[1:] != 0)
    left, right = np.diff(times)[:-1][moving], np.diff(times)[1:][moving]
    off_chord = abs(np.diff(slopes))[moving] * left * right / (left + right)
    if not slopes.any() or (moving.any() and np.median(off_chord) > _JAGGED * values.std()):
        return np.zeros(len(slopes), bool)
    neighbours = np.array([np.r_[0, slopes[:-1]], np.r_[slopes[1:], 0]])
    continued = _PACE * (neighbours * np.sign(slopes)).max(0) > abs(slopes)
    changes = abs(np.diff(values))
    usual = np.median(changes[slopes != 0])
    return (slopes != 0) & (continued | ((usual < _FINE * np.ptp(values)) & (changes <= 3 * usual)))
