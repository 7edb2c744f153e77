"""When each sample is due. The batch's clock never waits for the controller: a sample that is missed is skipped."""

import math

from polympc.live.clock import Clock

_GRACE = 0.25  # of a sample, by which one may begin late and still count as its own


class Schedule:
    def __init__(self, clock: Clock, period: float, elapsed: float = 0.0) -> None:
        """The batch has been running for `elapsed` seconds."""
        self._clock, self._period, self._origin = clock, period, clock.now() - elapsed

    @property
    def elapsed(self) -> float:
        return self._clock.now() - self._origin

    def lateness(self, sample: int) -> float:
        return self.elapsed - sample * self._period

    def wait_for(self, sample: int) -> int:
        """Gives the sample that is then due: that one, or a later one."""
        while True:
            self._clock.wait_until(self._origin + sample * self._period)
            if self.lateness(sample) <= _GRACE * self._period:
                return sample
            sample = math.ceil(self.elapsed / self._period - _GRACE)
            self._clock.wait_until(self._origin + sample * self._period)
            if self.lateness(sample) < self._period:  # a machine that always wakes late must still get its samples
                return sample
