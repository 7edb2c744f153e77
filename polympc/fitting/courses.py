"""What a recorded input did between its rows: a ramp is interpolated, and a step waits for the row that shows it."""

from dataclasses import dataclass, replace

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
        changes, lengths = np.diff(values), np.diff(times)
        slopes = changes / np.where(lengths > 0, lengths, np.inf)
        likely = _ramps(times, values, slopes)
        slopes = slopes * (likely if between is None else between == "linear")
        may_ramp = likely.any() or slopes.any() or np.count_nonzero(changes) > _RESTLESS * len(changes)
        curvatures = _curvatures(times, slopes) * (between is None)
        curved = np.flatnonzero(abs(curvatures) * lengths**2 / 4 > _BULGE * np.ptp(values))
        # The parabola of a curved interval, as a line for each piece.
        length, slope, curvature = (own[curved, None] for own in (lengths, slopes, curvatures))
        since = length * np.arange(_PIECES) / _PIECES
        pieces = (
            times[curved, None] + since,
            values[curved, None] + since * (slope + curvature * (since - length)),
            slope + curvature * (2 * since + length / _PIECES - length),
        )
        slopes[curved] = pieces[2][:, 0]
        places = (curved + 1).repeat(_PIECES - 1)
        times, values, slopes = (
            np.insert(own, places, more[:, 1:].ravel())
            for own, more in zip((times, values, np.r_[slopes, 0]), pieces, strict=True)
        )
        return cls(times, np.r_[before, values], np.r_[0, slopes], bool(may_ramp), pieces[0][:, 1:].ravel())

    def along(self, lines: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the slopes of these `lines` at these times."""
        slopes = self.slopes[lines]
        return self.values[lines] + slopes * (times - np.r_[0, self.times][lines]), slopes

    def corners(self) -> "Course":
        """Without the rows at which it only stays as it was."""
        kept = np.r_[True, (np.diff(self.values) != 0) | (self.slopes[1:] != 0) | (self.slopes[:-1] != 0)]
        return replace(self, times=self.times[kept[1:]], values=self.values[kept], slopes=self.slopes[kept])


def _curvatures(times: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Half the second derivative in each interval: the harmonic mean of the two nearest bends.

    That is zero beside a corner. Noise bends one way and the other in turn, and is left straight too.
    """
    bends = np.diff(slopes) / np.maximum(times[2:] - times[:-2], 1e-300) * (slopes[:-1] * slopes[1:] != 0)
    products = bends[:-1] * bends[1:]
    if products.sum() <= 0:
        return np.zeros(len(slopes))
    means = np.divide(2 * products, bends[:-1] + bends[1:], out=0 * products, where=products > 0)
    return np.pad(means, 1, "edge") * (slopes != 0)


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
