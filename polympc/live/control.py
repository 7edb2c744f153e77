"""All that is written to the plant, and in what order: the watchdog and the status, the moves, and the heartbeat."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from polympc.live.actuators import Actuators
from polympc.live.connection import Connection, Scan
from polympc.live.failures import Failure
from polympc.live.modes import Mode, Supervisor
from polympc.live.wiring import Wiring
from polympc.solver.objective import Bounds

OWED_IN_SHADOW = "a run was cut off in control, and only --mode active can apply its `on_failure`; --new forgets that"

_LONGEST_COUNT = 32_767  # of the heartbeat, so that any integer holds it
_LAST_ATTEMPTS = 3
_POLL = 0.1  # seconds


class Control:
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
        self._owed: set[str] = set()  # the inputs that are still to be sent `on_failure`
        self._sent: dict[str, float] = {}  # those that were sent it in this sample, with their readbacks before that
        self._ignored: set[str] = set()  # and those that had accepted it before, and have not followed
        self._beats, self._may_be_armed = 0, False
        self._watched_since: int | None = None  # the link's interruptions, when a move last had its heartbeat

    @property
    def unpaid(self) -> set[str]:
        """The inputs that lack `on_failure`. It is tried at each sample, until they take it or a person takes them."""
        return self._owed | self._ignored

    def inherit(self, scan: Scan) -> None:
        """An earlier run died in control. It has left its last move in force, and perhaps the watchdog armed."""
        self._owed, self._may_be_armed = set(self._actuators.channels), True
        self.observe(scan, running=False)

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
        if self._owed or self._sent:
            due = {} if switch == 0 or self._supervisor.active else self._actuators.on_failure
            self._ignored = {name for name in self._sent.keys() & due if self._has_ignored(name, due[name])}
            self._owed, self._sent = self._owed & due.keys() | self._ignored, {}

    def move(self, move: np.ndarray, bounds: Bounds) -> list[Failure]:
        """No move goes out unwatched, and only moves that were accepted are followed by a heartbeat.

        A plant may begin to watch only at the status or the first beat. So at a takeover and after an interruption,
        a beat comes first too.
        """
        anew = self._watched_since != self._connection.interruptions
        if failures := self._arm() or self._tell_status() or (self._beat() if anew else []):
            return failures
        self._watched_since = self._connection.interruptions
        return self._actuators.move(move, bounds, anew=anew) or self._beat()

    def shed(self, cause: str) -> None:
        self._supervisor.leave(cause)
        self._owed = set(self._actuators.on_failure)
        if not self._owed:
            self._note("on_failure", "the inputs are held as they are")

    def stand_by(self) -> list[Failure]:
        """In tracking the heartbeat goes on only beside a status. Alone, it would tell the plant that all is well."""
        if self._supervisor.mode is not Mode.TRACKING:
            return []
        failures = self._make_safe()
        if self._may_be_armed and not (self._owed or self._sent):
            self._may_be_armed = not self._connection.disarm()
        self._watched_since = None
        return failures + (self._tell_status() or (self._beat() if self._wiring.status and not self.unpaid else []))

    def publish(self, values: Mapping[str, float]) -> list[Failure]:
        found = {tag: values[name] for name, tag in self._wiring.published.items() if math.isfinite(values[name])}
        return list(self._connection.write({tag: self._connection.held(tag, v) for tag, v in found.items()}).values())

    def hand_back(self, cause: str) -> str | None:
        """At the end. Gives what went wrong, if the plant may not be as `on_failure` says."""
        if self._supervisor.mode is Mode.SHADOW:
            return OWED_IN_SHADOW if self.unpaid else None
        failures: list[Failure] = []
        for _ in range(_LAST_ATTEMPTS):
            if self._supervisor.active or self.unpaid or self._wiring.status:
                self.observe(self._connection.scan(urgent=True), running=False)  # a person may just have taken over
            if self._supervisor.active:
                self.shed(cause)
            failures = self._make_safe()
            if not self._owed:
                break
        trouble = f"`on_failure` could not be applied: {failures[0]}" if self._owed else self._unconfirmed()
        if self._may_be_armed and not trouble:
            self._connection.disarm()
        self._tell_status()
        return trouble

    def _make_safe(self) -> list[Failure]:
        if not self._owed:
            return []
        self._connection.reconnect()  # it may be only the reading that fails
        failed = self._actuators.make_safe(self._owed)
        self._sent |= {name: self._actuators.channels[name].readback for name in self._owed - failed.keys()}
        if done := self._actuators.safe(self._owed - failed.keys()):
            self._note("on_failure", "written: " + ", ".join(f"{tag.name} = {v:.15g}" for tag, v in done.items()))
        self._owed = set(failed)
        return list(failed.values())

    def _has_ignored(self, name: str, value: float) -> bool:
        """An input that has moved at all is on its way, or has been taken by a person."""
        own = self._actuators.channels[name]
        return own.stuck and abs(own.readback - self._sent[name]) <= own.tolerance < abs(own.readback - value)

    def _unconfirmed(self) -> str | None:
        """A simulator's readback may only follow when its time moves on, and so is not asked again."""
        clock, lead = self._connection.link.clock, "`on_failure` was written, but is not confirmed"
        if not clock.real:
            return f"{lead}: {', '.join(sorted(self._ignored))} has not followed" if self._ignored else None
        end = clock.now() + self._wiring.timeout
        while self._sent:
            scan = self._connection.scan()
            if not (failure := next(iter(scan.failures + self._actuators.unconfirmed(scan)), None)):
                break
            if clock.now() > end:
                return f"{lead}: {failure.cause}"
            clock.wait_until(clock.now() + _POLL)
        return None

    def _arm(self) -> list[Failure]:
        self._may_be_armed = True
        failure = self._connection.arm(self._actuators.safe(self._actuators.channels), self._wiring.patience)
        return [failure] if failure else []

    def _tell_status(self) -> list[Failure]:
        status = self._wiring.status
        return list(self._connection.write({status: float(self._supervisor.active)}).values()) if status else []

    def _beat(self) -> list[Failure]:
        if not (heartbeat := self._wiring.heartbeat):
            return []
        self._beats += 1
        count = self._beats % (min(self._connection.types[heartbeat].high, _LONGEST_COUNT) + 1)
        if failed := self._connection.write({heartbeat: float(count)}):
            self._watched_since = None
        return list(failed.values())
