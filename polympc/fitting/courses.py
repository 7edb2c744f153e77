"""What a recorded input did between its rows: a ramp is interpolated, and a step waits for the row that shows it."""

from dataclasses import dataclass

import numpy as np

from polympc.fitting.records import Record

_JAGGED = 0.4  # of the standard deviation: a smooth signal's rows lie nearer than this to their neighbours' chord
_PACE = 4  # a change that is this many times as fast as its neighbours is a step
_FINE = 0.05  # of the range: a column that usually changes by less is a measurement, with its noise and rounding
_RESTLESS = 0.25  # the share of the rows at which a column must change for all its changes to be possibly ramps


@dataclass(frozen=True)
class Course:
    """From each of the `times` on, a straight line. `values` and `slopes` begin with the line before the first."""

    times: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    may_ramp: bool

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
        return cls(times, np.r_[before, values], np.r_[0, slopes, 0], bool(may_ramp))

    def along(self, lines: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the slopes of these `lines` at these times."""
        slopes = self.slopes[lines]
        return self.values[lines] + slopes * (times - np.r_[0, self.times][lines]), slopes

    def corners(self) -> "Course":
        """Without the rows at which it only stays as it was."""
        kept = np.r_[True, (np.diff(self.values) != 0) | (self.slopes[1:] != 0) | (self.slopes[:-1] != 0)]
        return Course(self.times[kept[1:]], self.values[kept], self.slopes[kept], self.may_ramp)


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
