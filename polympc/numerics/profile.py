"""Signals of time: ramps between knots, steps at repeated times, held at both ends."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# k * sample_time may fall a rounding error short of a step that is meant for sample k.
ROUNDING = 1e-10

_BLOCK = 256  # samples


def just_before(times: np.ndarray) -> np.ndarray:
    """Where a signal has the value that it arrives with."""
    return times * (1 - 3 * ROUNDING)


@dataclass(frozen=True)
class Step:
    time: float
    before: float
    after: float
    until: float  # when the signal next changes


class Profile:
    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times, self.values = np.array(times, float), np.array(values, float)
        repeated = len(self.times) > 1 and np.isin(self.times, self.times[1:][np.diff(self.times) == 0])
        self._times = self.times - repeated * ROUNDING * abs(self.times)

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls([0.0], [value])

    def __call__(self, time: ArrayLike) -> np.ndarray:
        """The value at `time`; at a step, the new one."""
        return np.interp(np.asarray(time), self._times, self.values)

    @property
    def varies(self) -> bool:
        return bool(self.values.min() < self.values.max())

    @property
    def step_times(self) -> np.ndarray:
        return self.times[1:][(np.diff(self.times) == 0) & (self.values[1:] != self.values[:-1])]

    def scaled(self, factor: float) -> "Profile":
        return Profile(self.times, factor * self.values)

    def then(self, time: float, other: "Profile") -> "Profile":
        """This signal up to `time`, and `other` from then on."""
        early, late = self.times < time, other.times > time
        arriving = self.values[self.times == time][0] if time in self.times else self(time)
        return Profile(
            np.r_[self.times[early], time, time, other.times[late]],
            np.r_[self.values[early], arriving, other(time), other.values[late]],
        )

    def steps(self, start: float) -> Iterator[Step]:
        """Each step to a value that is then held. Time 0 counts as a step from `start`."""
        changes = self.times[:-1][np.diff(self.values) != 0]
        for time in np.unique(np.r_[0.0, self.times[1:][np.diff(self.times) == 0]]):
            before = start if time == 0 else self.values[np.searchsorted(self.times, time)]
            later = np.searchsorted(changes, time, side="right")
            until = changes[later] if later < len(changes) else np.inf
            after = float(self(time))
            following = np.searchsorted(self.times, time, side="right")
            held = following == len(self.times) or self.values[following] == after
            trifle = 0.01 * np.ptp(self.values) if time == 0 else 0  # a start that is all but at the setpoint
            if time >= 0 and held and not np.isclose(before, after, rtol=1e-9, atol=trifle):
                yield Step(float(time), float(before), after, float(until))


class Schedule:
    """Several profiles, as one vector signal."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self.profiles = tuple(profiles)
        self._start = np.array([profile(0.0) for profile in self.profiles])
        self._varying = [(i, profile) for i, profile in enumerate(self.profiles) if profile.varies]
        self.varies = bool(self._varying)
        self._block = (0, 0.0, 0), np.empty((0, 0))
        self.knots = np.unique(np.concatenate([[], *(profile.times for _, profile in self._varying)]))

    def __reduce__(self) -> tuple[type["Schedule"], tuple[tuple[Profile, ...]]]:
        return Schedule, (self.profiles,)  # without the rows that it has kept

    def __call__(self, time: float | np.ndarray) -> np.ndarray:
        """The vector at one time, or a row for each of several."""
        if not self.varies and isinstance(time, float):
            return self._start.copy()
        values = np.empty((*getattr(time, "shape", ()), len(self.profiles)))
        values[...] = self._start
        for i, profile in self._varying:
            values[..., i] = profile(time)
        return values

    def ahead(self, time: float, spacing: float, count: int, first: int = 1) -> np.ndarray:
        """The rows for `count` samples, from the `first` after `time` on.

        A controller asks at each sample, so rows on the grid of samples are made in blocks. The blocks begin at fixed
        samples, so that the answer does not depend on who asked before.
        """
        sample = round(time / spacing)
        if abs(sample * spacing - time) > 1e-12 * abs(time):
            return self(time + spacing * np.arange(first, first + count))
        row, (key, block) = sample % _BLOCK, self._block
        if key != (wanted := (sample - row, spacing, first + count)):
            block = self((sample - row) * spacing + spacing * np.arange(first + count + _BLOCK))
            self._block = wanted, block
        return block[row + first : row + first + count]

    def with_profile(self, index: int, profile: Profile) -> "Schedule":
        return Schedule([profile if i == index else own for i, own in enumerate(self.profiles)])
