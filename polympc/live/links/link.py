"""What every link offers. A tag is the plant's name for one number, and values here are as the plant has them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from polympc.config.errors import PolympcError
from polympc.live.clock import Clock, WallClock

Reading = float | str  # a good value, or why there is none

_SLACK = 1e-9  # of a step: a rounding error must not cost a whole one


class LinkError(PolympcError):
    """The plant cannot be reached. Unless the connection is `intact`, it must be closed and opened again."""

    def __init__(self, cause: str, *, intact: bool = False) -> None:
        super().__init__(cause)
        self.intact = intact


@dataclass(frozen=True)
class TagType:
    """The values that a tag can hold."""

    name: str = "a number"
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0  # between them, if it is fixed
    single: bool = False  # in precision
    accepted: tuple[float, float] | None = None  # the limits that the plant has set for it, if it tells
    no_temperature: str | None = None  # what it is, if it could be mistaken for one

    @classmethod
    def of(cls, dtype: str) -> "TagType":
        """By NumPy's name."""
        if dtype == "bool":
            return cls(dtype, 0, 1, 1)
        if dtype.startswith("float"):
            most = float(np.finfo(dtype).max)
            return cls(dtype, -most, most, single=dtype == "float32")
        limits = np.iinfo(dtype)
        return cls(dtype, max(limits.min, -(2**53)), min(limits.max, 2**53), 1)

    def resolution(self, size: float) -> float:
        return self.step or abs(size) * (2.0**-23 if self.single else 2.0**-52)

    def nearest(self, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """The nearest that it can hold between these bounds, or NaN if there is none."""
        if not self.low <= value <= self.high:
            return math.nan
        low, high = max(low, self.low), min(high, self.high)
        value = min(max(value, low), high)
        if self.step:
            count = round(value / self.step)
            count += (count < low / self.step - _SLACK) - (count > high / self.step + _SLACK)
            inside = low / self.step - _SLACK <= count <= high / self.step + _SLACK
            return round(count * self.step, 12) if inside else math.nan
        if self.single and low < high:
            held = np.float32(value)
            inward = (
                held if low <= float(held) <= high else np.nextafter(held, np.float32(np.inf * (value - float(held))))
            )
            return float(inward if low <= float(inward) <= high else held)
        return value if low <= high else math.nan


class Link(ABC):
    """Every call ends within about the link's timeout for each request, with its result or a `LinkError`."""

    clock: Clock = WallClock()

    @property
    def pins(self) -> dict[str, str]:
        """What each tag was first found to mean, where the plant could come to mean another by it."""
        return {}

    def pin(self, pins: Mapping[str, str]) -> None:  # noqa: B027
        """Hold to those of an earlier run. Call it before `open`."""

    @abstractmethod
    def open(self) -> None:
        """Connect, and write nothing."""

    @abstractmethod
    def describe(self, tag: str, *, written: bool) -> TagType:
        """Raises InputError if there is no such tag, or if it cannot be read or `written`. It writes nothing."""

    @abstractmethod
    def read(self, tags: Sequence[str]) -> dict[str, Reading]: ...

    @abstractmethod
    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Gives the tags that were refused, each with the reason."""

    def troubles(self, inputs: Collection[str]) -> dict[str, str]:
        """Those of these inputs' tags that the device itself says it is not obeying, each with the reason."""
        return {}

    def check_watchdog(self, safe: Mapping[str, float], seconds: float) -> None:  # noqa: B027
        """Raises InputError if `arm` would fail, or would arm something harmful. It writes nothing."""

    def arm(self, safe: Mapping[str, float], seconds: float) -> None:  # noqa: B027 (most plants watch the heartbeat)
        """Have the device go to these values by itself, unless this is called again within so many seconds.

        If the link's settings say that it `guards` them, the watchdog is armed once this has returned.
        """

    def disarm(self) -> None:  # noqa: B027
        """Undo that, even if an earlier run armed it."""

    @abstractmethod
    def disconnect(self) -> None:
        """Free the connection, in whatever state it is. It never raises."""

    def close(self) -> None:
        """For good."""
        self.disconnect()
