"""A link with the file's tags on it. It converts their units, and connects again when it must."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from polympc.config.errors import InputError, described, shown
from polympc.live.failures import Failure, Kind
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.tags import Tag
from polympc.live.wiring import Wiring

Result = TypeVar("Result")

_LONGEST_PAUSE = 5.0  # seconds between attempts to connect


class Scan:
    """All tags at one moment, in the model's units, and what has gone wrong in that sample."""

    def __init__(self, readings: Mapping[Tag, Reading], failures: list[Failure]) -> None:
        self.readings, self.failures, self.whole = readings, failures, not failures

    def peek(self, tag: Tag) -> float:
        """NaN if it is bad."""
        reading = self.readings.get(tag, math.nan)
        return math.nan if isinstance(reading, str) else reading

    def need(self, tag: Tag) -> float:
        """The same, but a bad one fails the sample."""
        if isinstance(reading := self.readings.get(tag), str):
            self.reject(tag, reading)
        return self.peek(tag)

    def reject(self, tag: Tag, cause: str) -> None:
        self.failures.append(Failure(Kind.QUALITY, tag.name, cause))


class Connection:
    """Unless it is `active`, it can write only the published tags."""

    def __init__(self, wiring: Wiring, link: Link, active: bool) -> None:
        self.link, self._read, self._written = link, wiring.read, wiring.written(active)
        self._names = list(dict.fromkeys(tag.name for tag in self._read))
        self.types: dict[Tag, TagType] = {}
        self._up, self._pause, self._next_attempt, self._cause = False, 0.0, -math.inf, ""

    def open(self) -> None:
        """Raises LinkError if the plant cannot be reached, and InputError for a tag that cannot serve."""
        self.link.open()
        for tag in (*self._read, *self._written):
            try:
                written = tag in self._written
                self.types[tag] = self.link.describe(tag.name, read=not written, written=written)
            except InputError as error:
                raise tag.entry.error(f"the tag {shown(tag.name)} cannot serve: {error.cause}", error.hint) from None
        self._up, self._pause = True, 0.0

    def scan(self, *, urgent: bool = False) -> Scan:
        """If it is `urgent`, a lost link is tried again at once."""
        try:
            if not self._up:
                self._reconnect(urgent)
            raw = self._guarded(lambda: self.link.read(self._names))
        except LinkError as error:
            return Scan({}, [Failure(Kind.LINK, "", str(error))])
        return Scan({tag: tag.from_plant(raw[tag.name]) for tag in self._read}, [])

    def held(self, tag: Tag, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """The nearest number that the tag can hold between these bounds, in the plant's terms; or NaN."""
        return self.types[tag].nearest(tag.to_plant(value), *sorted(map(tag.to_plant, (low, high))))

    def write(self, values: Mapping[Tag, float]) -> dict[Tag, Failure]:
        """The values are as `held` gives them. This is the only way to the plant, and it lets no NaN through."""
        unfit = [tag for tag, value in values.items() if tag not in self._written or not math.isfinite(value)]
        failed = {tag: Failure(Kind.REFUSED, tag.name, "the tag cannot hold the value") for tag in unfit}
        if fit := {tag.name: float(value) for tag, value in values.items() if tag not in failed}:
            try:
                refusals = self._guarded(lambda: self.link.write(fit))
            except LinkError as error:
                return dict.fromkeys(values, Failure(Kind.LINK, "", str(error)))
            failed |= {
                tag: Failure(Kind.REFUSED, tag.name, refusals[tag.name]) for tag in values if tag.name in refusals
            }
        return failed

    def arm(self, safe: Mapping[Tag, float], seconds: float) -> Failure | None:
        try:
            self._guarded(lambda: self.link.arm({tag.name: value for tag, value in safe.items()}, seconds))
        except LinkError as error:
            return Failure(Kind.LINK, "", str(error))
        return None

    def disarm(self) -> bool:
        with suppress(LinkError):
            self._guarded(self.link.disarm)
            return True
        return False

    def _reconnect(self, urgent: bool) -> None:
        """The pauses grow, so that a struggling server is not flooded with sessions."""
        if self.link.clock.now() < self._next_attempt and not urgent:
            raise LinkError(self._cause)
        try:
            self.open()
        except Exception as error:
            self._pause = min(2 * self._pause or 0.25, _LONGEST_PAUSE)
            self._next_attempt = self.link.clock.now() + self._pause
            raise self._dropped(error) from None

    def _guarded(self, call: Callable[[], Result]) -> Result:
        if not self._up:
            raise LinkError(self._cause)
        try:
            return call()
        except Exception as error:  # whatever a library raises, control must go on to its own end
            if isinstance(error, LinkError) and error.intact:
                raise
            raise self._dropped(error) from None

    def _dropped(self, error: Exception) -> LinkError:
        self._up, self._cause = False, str(error) if isinstance(error, LinkError | InputError) else described(error)
        self.link.disconnect()
        return LinkError(self._cause)
