"""All that is written to the plant, and in what order: the moves or `on_failure`, then the status and the heartbeat."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from polympc.live.actuators import Actuators
from polympc.live.connection import Connection, Scan
from polympc.live.failures import Failure
from polympc.live.modes import Mode, Supervisor
from polympc.live.tags import Tag
from polympc.live.wiring import Wiring
from polympc.solver.objective import Bounds

_LONGEST_COUNT = 32_767  # of the heartbeat, so that any integer holds it
_LAST_ATTEMPTS = 3
_POLL = 0.1  # seconds


class Control:
    """Attributes:
    owed: the inputs that are still to get `on_failure`. It is tried at each sample, until they take it or a person
        takes them.
    """

    def __init__(
        self,
        wiring: Wiring,
        connection: Connection,
        actuators: Actuators,
        supervisor: Supervisor,
        note: Callable[[str, str], None],
    ) -> None:
        self._wiring, self._connection, self._actuators = wiring, connection, actuators
        self._supervisor, self._note = supervisor, note
        self.owed: set[Tag] = set()
        self._beats, self._armed = 0, False

    def observe(self, scan: Scan, *, running: bool = True) -> None:
        """Call it when all else has been taken from the scan."""
        remote = {name: own.remote for name, own in self._actuators.channels.items()}
        self._actuators.observe(scan)
        for name, own in self._actuators.channels.items():
            if own.actuator.remote and own.remote != remote[name]:
                self._note(
                    "remote", f"{name} is in remote" if own.remote else f"{name} is not in remote, and is left alone"
                )
        switch = scan.need(self._wiring.request) if self._wiring.request else 1.0
        self._supervisor.begin_sample(switch, running and not scan.failures)
        if self.owed:
            self.owed &= set() if switch == 0 or self._supervisor.active else self._actuators.safe.keys()

    def move(self, move: np.ndarray, bounds: Bounds) -> list[Failure]:
        """Only moves that were accepted are followed by a heartbeat."""
        if not self._armed and (failures := self._arm()):  # before the first move
            return failures
        return self._actuators.move(move, bounds) or self._arm() or self._signal(beat=True)

    def shed(self, cause: str) -> None:
        self._supervisor.leave(cause)
        self.owed = set(self._actuators.safe)
        if not self.owed:
            self._note("on_failure", "the inputs are held as they are")

    def stand_by(self) -> list[Failure]:
        """In tracking the heartbeat goes on only beside a status. Alone, it would tell the plant that all is well."""
        if self._supervisor.mode is not Mode.TRACKING:
            return []
        failures = self._make_safe()
        if self._armed and not self.owed:
            self._armed = not self._connection.disarm()
        return failures + self._signal(beat=bool(self._wiring.status) and not self.owed)

    def publish(self, values: Mapping[str, float]) -> list[Failure]:
        found = {tag: values[name] for name, tag in self._wiring.published.items() if math.isfinite(values[name])}
        return list(self._connection.write({tag: self._connection.held(tag, v) for tag, v in found.items()}).values())

    def hand_back(self, cause: str) -> str | None:
        """At the end. Gives what went wrong, if the plant may not be as `on_failure` says."""
        if self._supervisor.mode is Mode.SHADOW:
            return None
        failures: list[Failure] = []
        for _ in range(_LAST_ATTEMPTS):
            if self._supervisor.active or self.owed or self._wiring.status:
                self.observe(self._connection.scan(urgent=True), running=False)  # a person may just have taken over
            if self._supervisor.active:
                self.shed(cause)
            failures = self._make_safe()
            if not self.owed:
                break
        trouble = f"`on_failure` could not be applied: {failures[0]}" if self.owed else self._unconfirmed()
        if self._armed and not trouble:
            self._connection.disarm()
        self._signal(beat=False)
        return trouble

    def _make_safe(self) -> list[Failure]:
        if not self.owed:
            return []
        self._connection.reconnect()  # it may be only the reading that fails
        safe, failed = self._actuators.safe, self._actuators.make_safe(self.owed)
        if done := [f"{tag.name} = {value:.15g}" for tag, value in safe.items() if tag in self.owed - failed.keys()]:
            self._note("on_failure", f"written: {', '.join(done)}")
        self.owed = set(failed)
        return list(failed.values())

    def _unconfirmed(self) -> str | None:
        """A simulator's readback may only follow when its time moves on, and so is not asked."""
        clock = self._connection.link.clock
        end = clock.now() + self._wiring.timeout
        while clock.real and any(not math.isnan(own.written) for own in self._actuators.channels.values()):
            scan = self._connection.scan()
            if not (failure := next(iter(scan.failures + self._actuators.unconfirmed(scan)), None)):
                break
            if clock.now() > end:
                return f"`on_failure` was written, but is not confirmed: {failure.cause}"
            clock.wait_until(clock.now() + _POLL)
        return None

    def _arm(self) -> list[Failure]:
        self._armed = True
        failure = self._connection.arm(self._actuators.safe, self._wiring.patience)
        return [failure] if failure else []

    def _signal(self, *, beat: bool) -> list[Failure]:
        status, heartbeat, connection = self._wiring.status, self._wiring.heartbeat, self._connection
        failed = connection.write({status: float(self._supervisor.active)}) if status else {}
        if heartbeat and beat and not failed:
            self._beats += 1
            count = self._beats % (min(connection.types[heartbeat].high, _LONGEST_COUNT) + 1)
            failed = connection.write({heartbeat: float(count)})
        return list(failed.values())
