"""The time that a live run goes by, in seconds."""

import time
from collections.abc import Callable
from typing import Protocol

_BOOT = getattr(time, "CLOCK_BOOTTIME", None)  # unlike the monotonic clock, it counts the time for which Linux slept
_NAP = 1.0  # the longest sleep, so that such a gap is soon noticed


class Clock(Protocol):
    real: bool

    def now(self) -> float: ...

    def wait_until(self, moment: float) -> None: ...


class WallClock:
    """It never jumps when the computer's date is set."""

    real = True

    def now(self) -> float:
        return time.monotonic() if _BOOT is None else time.clock_gettime(_BOOT)

    def wait_until(self, moment: float) -> None:
        while (left := moment - self.now()) > 0:
            time.sleep(min(left, _NAP))


class VirtualClock:
    """A simulator's. It stands still except while the simulator is told to `wait`."""

    real = False

    def __init__(self, wait: Callable[[float], object]) -> None:
        self._wait, self._now = wait, 0.0

    def now(self) -> float:
        return self._now

    def wait_until(self, moment: float) -> None:
        if (left := moment - self._now) > 0:
            self._now = moment
            self._wait(float(f"{left:.9g}"))  # a simulator that counts whole samples must not see rounding errors
