"""A link with the file's tags on it. It converts their units, and connects again when it must."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import TypeVar

from polympc.config.errors import InputError, described, shown
from polympc.live.failures import Failure, Kind
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.tags import Tag
from polympc.live.wiring import Wiring

Result = TypeVar("Result")

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0  # seconds between attempts to connect


class Scan:
    """All tags at one moment, in the model's units, and what has gone wrong in that sample."""

    def __init__(self, readings: Mapping[Tag, Reading], troubles: dict[Tag, str], failures: list[Failure]) -> None:
        """`troubles` are of the inputs that the device itself says it is not obeying."""
        self.readings, self.troubles, self.failures, self.whole = readings, troubles, failures, not failures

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
    """Unless it is `active`, it can write only the published tags.

    After a reconnection every tag is looked up again, since a server may have changed. One that can no longer serve is
    only bad by itself, so that it does not keep `on_failure` from the plant.
    """

    def __init__(self, wiring: Wiring, link: Link, active: bool) -> None:
        self.link, self._read, self._written = link, wiring.read, wiring.written(active)
        self._inputs = {own.tag.name: own.tag for own in wiring.actuators.values()}
        self.interruptions = 0  # after each, the device may have lost what it was told
        self.types: dict[Tag, TagType] = {}
        self._looked_up: set[Tag] = set()  # on this connection
        self._up, self._pause, self._next_attempt, self._cause = False, 0.0, -math.inf, ""

    def open(self) -> None:
        """Raises LinkError if the plant cannot be reached, and InputError for a tag that cannot serve."""
        self.link.open()
        for tag, error in self._look_up([*self._read, *self._written]).items():
            raise tag.entry.error(f"the tag {shown(tag.name)} cannot serve: {error.cause}", error.hint)
        self._up = True

    def scan(self, *, urgent: bool = False) -> Scan:
        """If it is `urgent`, a lost link is tried again at once."""
        try:
            self.reconnect(urgent=urgent)
            readings = self._guarded(self._readings)
            troubles = self._guarded(lambda: self.link.troubles(self._inputs))
        except LinkError as error:
            return Scan({}, {}, [Failure(Kind.LINK, "", str(error))])
        self._pause = 0.0
        return Scan(readings, {self._inputs[name]: cause for name, cause in troubles.items()}, [])

    def reconnect(self, *, urgent: bool = False) -> None:
        """If the link is lost. The pauses grow, so that a struggling server is not flooded with sessions."""
        if self._up or (self.link.clock.now() < self._next_attempt and not urgent):
            return
        self._up, self._pause = True, min(2 * self._pause or _SHORTEST_PAUSE, _LONGEST_PAUSE)
        with suppress(LinkError):
            self._guarded(self.link.open)
        self._next_attempt = -math.inf if self._up else self.link.clock.now() + self._pause

    def held(self, tag: Tag, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """The nearest number that the tag can hold between these bounds, in the plant's terms; or NaN."""
        return self.types[tag].nearest(tag.to_plant(value), *sorted(map(tag.to_plant, (low, high))))

    def write(self, values: Mapping[Tag, float]) -> dict[Tag, Failure]:
        """The values are as `held` gives them. This is the only way to the plant, and it lets no NaN through."""
        try:
            refusals = self._guarded(lambda: self._refusals(values)) if values else {}
        except LinkError as error:
            return dict.fromkeys(values, Failure(Kind.LINK, "", str(error)))
        return {tag: Failure(Kind.REFUSED, tag.name, cause) for tag, cause in refusals.items()}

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

    def _look_up(self, tags: Iterable[Tag]) -> dict[Tag, InputError]:
        """Gives those that cannot serve."""
        unfit = {}
        for tag in (tag for tag in tags if tag not in self._looked_up):
            try:
                self.types[tag] = self.link.describe(tag.name, written=tag in self._written)
                self._looked_up.add(tag)
            except InputError as error:
                unfit[tag] = error
        return unfit

    def _readings(self) -> dict[Tag, Reading]:
        unfit = self._look_up(self._read)
        raw = self.link.read(list(dict.fromkeys(tag.name for tag in self._read if tag not in unfit)))
        return {tag: unfit[tag].cause if tag in unfit else tag.from_plant(raw[tag.name]) for tag in self._read}

    def _refusals(self, values: Mapping[Tag, float]) -> dict[Tag, str]:
        unfit = {tag: error.cause for tag, error in self._look_up(values).items()}
        unfit |= {tag: "the tag cannot hold the value" for tag, value in values.items() if not math.isfinite(value)}
        unfit |= {tag: "this mode does not write it" for tag in values if tag not in self._written}
        fit = {tag.name: float(value) for tag, value in values.items() if tag not in unfit}
        refused = self.link.write(fit) if fit else {}
        return unfit | {tag: refused[tag.name] for tag in values if tag.name in refused}

    def _guarded(self, call: Callable[[], Result]) -> Result:
        if not self._up:
            raise LinkError(self._cause)
        try:
            return call()
        except Exception as error:  # whatever a library raises, control must go on to its own end
            self.interruptions += 1
            if isinstance(error, LinkError) and error.intact:
                raise
            raise self._dropped(error) from None

    def _dropped(self, error: Exception) -> LinkError:
        self._up, self._cause = False, str(error) if isinstance(error, LinkError) else described(error)
        self._looked_up.clear()
        self.link.disconnect()
        return LinkError(self._cause)
