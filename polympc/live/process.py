"""A real plant's side of the closed loop: one sample after another, from the scan to the log."""

import math
import time
import traceback
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from polympc.config.errors import PolympcError, described
from polympc.controllers.runtime.controller import Controller
from polympc.controllers.runtime.move import Move
from polympc.live import log as logs
from polympc.live import standing
from polympc.live.actuators import Actuators
from polympc.live.alarms import Alarms
from polympc.live.batch import BY_HAND, FINISHED, Outset
from polympc.live.broken_limits import BrokenLimits
from polympc.live.connection import Connection, Scan
from polympc.live.control import OWED_IN_SHADOW, Control
from polympc.live.failures import Failure, Kind
from polympc.live.files import Checkpoint
from polympc.live.log import Log, Outlook, Row
from polympc.live.modes import Mode, Supervisor
from polympc.live.operator_tags import Operator
from polympc.live.schedule import Schedule
from polympc.live.sensors import Sensors
from polympc.live.stop import Stop
from polympc.live.wiring import Wiring
from polympc.loop.driver import Sample, drive

_SAVING = 0.05  # the share of the time that saving a large state may take
_OUTLOOK = 0.25  # seconds, at least, between two forecasts for the views


class LiveProcess:
    def __init__(
        self,
        wiring: Wiring,
        controller: Controller,
        connection: Connection,
        log: Log,
        checkpoint: Checkpoint,
        outset: Outset,
        stop: Stop,
        limits: BrokenLimits,
        *,
        steps: int,
        ranges: np.ndarray,
        may_write: bool,
        asked: bool,
    ) -> None:
        self._wiring, self._controller, self._connection, self._log = wiring, controller, connection, log
        self._checkpoint, self._outset, self._steps, self.progress = checkpoint, outset, steps, outset.progress
        self._clock, self._stop, self._limits, self._in_control = connection.link.clock, stop, limits, False
        cause = outset.account or "an earlier run was cut off"
        self._supervisor = Supervisor(may_write, asked, cause, wiring.max_failures, self.note)
        self._supervisor.failures_in_a_row = int(not controller.ok)  # a resumed batch's sensor may still be frozen
        self._actuators = Actuators(wiring, connection, ranges)
        self._control = Control(wiring, connection, self._actuators, self._supervisor, self.note)
        self._sensors, self._operator = Sensors(wiring, self.note), Operator(wiring, self.note)
        self._sides = [*product(wiring.problem.inputs + wiring.problem.limited, ("min", "max")), *wiring.limits]
        self._alarms, self._next_outlook, self._next_save = Alarms(self.note), 0.0, -math.inf
        self._time = math.nan if self.progress.began is None else outset.elapsed * wiring.second
        self._phases_ended: int | None = None
        self._sensors.seen = self.progress.lab_results
        self.progress.wrote |= may_write
        self._record = self.progress.record(controller)
        checkpoint.save(self._record)

    def note(self, kind: str, detail: str) -> None:
        self._log.add_event(self._time, kind, detail)

    def run(self, first: Scan, refusal: PolympcError | None) -> standing.Ending:
        """However it ends, the plant is handed back; after a `refusal`, that is all that happens."""
        ending = FINISHED
        try:
            if self.progress.owes:
                self._inherit(first)
            if refusal:
                raise refusal
            if self.progress.began is None:
                self._await_start(first)
            drive(self._controller, self)
        except KeyboardInterrupt:
            received = self._stop.received
            ending = received.name if received and received.name != "SIGINT" else BY_HAND
        except BaseException as error:
            self._stop.settle()
            ending = f"an error ({error if isinstance(error, PolympcError) else described(error)})"
            if not isinstance(error, PolympcError):
                self.note("error", traceback.format_exc())
        cause = "the batch has ended" if ending == FINISHED else f"it was stopped by {ending}"
        unsafe = self._control.hand_back(cause)
        if unsafe:
            self.note("on_failure", unsafe)
        self.note("end", cause)
        progress, problem = self.progress, self._wiring.problem
        progress.ended, progress.owes = ending, bool(unsafe or self._control.unpaid)
        self._save_progress()
        faults = progress.faults(
            str(problem.reactor.time.rounded(progress.sample * problem.sample_time)), self._controller.phase
        )
        found = standing.Ending(unsafe, faults, wrote=progress.wrote, finished=ending == FINISHED)
        self._log.outlook = Outlook(self._controller.problem, {}, None)
        self._log.report(found.standing, list(map(str, self._limits.alarms)), ended=True)
        return found

    def samples(self) -> Iterator[Sample]:
        period, elapsed = self._wiring.period, self._outset.elapsed
        self._schedule, self._overran = Schedule(self._clock, period, elapsed), True
        self.progress.began = self.progress.began or time.time()
        due = max(math.ceil(elapsed / period - 1e-9), self.progress.sample + 1)
        while due <= self._steps:
            self._stop.expose()
            self._sample = self._schedule.wait_for(due)
            self._stop.shield()
            if self._sample > self._steps:
                self._report([failure := _missed(self._steps + 1 - due)])
                if self._supervisor.active and self._is_long(self._sample - due):
                    self._shed(failure)
                self.progress.count(self._steps, [failure], failed=False)
                return
            sample = self._observe(skipped=self._sample - due)
            self._stop.expose()
            yield sample
            due = self._sample + 1

    def apply(self, move: np.ndarray, seconds: float) -> None:
        self._stop.shield()
        controller, supervisor, failures = self._controller, self._supervisor, self._scan.failures
        result = controller.move
        assert result
        if controller.overdue:  # it has had all its time
            failures.insert(0, Failure(Kind.PHASE, "", controller.overdue))
            supervisor.lose_patience()
        elif result.reason and not (controller.lacks_reading and failures):
            failures.append(Failure(Kind.QUALITY if controller.lacks_reading else Kind.SOLVE, "", result.reason))
        self._note_phases()
        row, last = self._observed(result), self._sample == self._steps or controller.finished
        failures += self._judge_limits(row, last=last)
        # A move that comes a whole sample late rests on stale readings, and an operator may have taken over since.
        self._overran = (took := self._schedule.lateness(self._sample)) > self._wiring.period
        if self._overran and self._scan.whole:
            failures.append(Failure(Kind.OVERRUN, "", f"the move was ready after {took:.3g} s, and was dropped"))
        if (
            supervisor.active
            and self._scan.whole
            and not (last or self._overran or (failures and supervisor.would_shed()))
        ):
            if not self.progress.owes:  # saved first, so that no kill can come between a move and the word of it
                self.progress.owes = True
                self._save_progress()
            failures += self._control.move(move, controller.problem.input_bounds_at(self._time))
        if supervisor.end_sample(bool(failures)):
            self._shed(failures[0])
        troubles = self._control.stand_by()
        if self._wiring.published and supervisor.failures_in_a_row < self._wiring.max_failures:
            troubles += self._control.publish({**result.estimate, **result.inputs})
        self._look_ahead(result)
        self._report(failures + troubles)
        self._log.add_row(row | self._done(result, seconds))
        self._save(failures + troubles)

    def _inherit(self, scan: Scan) -> None:
        """`on_failure` does not wait for the next sample, which may be minutes away, unless that is to take control."""
        self._control.inherit(scan)
        if self._supervisor.mode is Mode.TRACKING and not self._supervisor.asked:
            if self.progress.restarts:
                self._count_shed("it was cut off")
            self._report(self._control.stand_by())

    def _note_phases(self) -> None:
        if not (procedure := self._wiring.problem.procedure):
            return
        ended = len(self._controller.phase_ends)
        for phase in procedure.phases[ended if self._phases_ended is None else self._phases_ended : ended]:
            self.note("phase", f"{phase.name} has ended")
        if ended != self._phases_ended and self._controller.phase is not None:
            self.note("phase", f"it is now in {self._controller.phase}, {ended + 1} of {len(procedure.phases)}")
        self._phases_ended = ended

    def _judge_limits(self, row: Row, *, last: bool) -> list[Failure]:
        """A limit that stays broken fails the sample only while polympc has the plant, or it could never take it."""
        in_control = self._supervisor.active and len(self._actuators.local) < len(self._actuators.channels)
        if in_control and not self._in_control:
            self._limits.begin_afresh()
        self._in_control = in_control
        if self._scan.whole:  # or else the estimate is a guess
            self._limits.judge(row, sound=not self._controller.lacks_reading)
        failures, may_shed = self._limits.failures(last=last), in_control and not last
        if failures and not (may_shed or self.progress.stayed_broken or self.progress.sheds):
            self.progress.stayed_broken = self._dated(f"{failures[0].subject}: {failures[0].cause}")
        return failures if may_shed else []

    def _await_start(self, scan: Scan) -> None:
        start, schedule, due = self._wiring.start, Schedule(self._clock, self._wiring.period), 0
        self._sensors.forget_results(scan)
        if start and scan.peek(start) != 1:
            self.note("start", f"it waits for {start.name}")
        while start and scan.need(start) != 1:
            self._control.observe(scan, running=False)
            self._report(scan.failures + self._control.stand_by())
            self._stop.expose()
            due = schedule.wait_for(due + 1)
            self._stop.shield()
            self._sensors.forget_results(scan := self._connection.scan())
        self._time = 0.0
        self.note("start", f"the batch begins, in {'shadow' if self._supervisor.mode == 'shadow' else 'active'} mode")

    def _observe(self, skipped: int) -> Sample:
        self._time = now = self._sample * self._wiring.problem.sample_time
        self._late = self._schedule.lateness(self._sample)
        self._scan = scan = self._connection.scan()
        if self._is_long(skipped):
            self._supervisor.lose_patience()
        if self._is_long(skipped) or (skipped and not self._overran):  # or else it has been counted
            scan.failures.append(_missed(skipped))
        readings, taken = self._sensors.read(scan, now)
        limits, setpoints = self._operator.limits(scan, now), self._operator.setpoints(scan, now)
        self._control.observe(scan)
        manual = self._actuators.manual if self._supervisor.active else None  # otherwise it is to give advice
        self._seen = Sample(now, readings, self._actuators.applied, manual or None, setpoints, limits, taken)
        return self._seen

    def _is_long(self, skipped: int) -> bool:
        """Whether the plant's watchdog may have acted in this gap, so that control must not simply go on."""
        return (skipped + 1) * self._wiring.period > self._wiring.patience

    def _shed(self, failure: Failure) -> None:
        self._control.shed(f"it has shed control ({failure})")
        self._count_shed(failure)

    def _count_shed(self, cause: object) -> None:
        self.progress.sheds += 1
        self.progress.first_shed = self.progress.first_shed or self._dated(cause)

    def _dated(self, cause: object) -> str:
        return f"at t = {self._wiring.problem.reactor.time.rounded(self._time)} ({cause})"

    def _report(self, failures: list[Failure]) -> None:
        """To the views, and to a later run."""
        supervisor, unpaid, found = self._supervisor, self._control.unpaid, failures + self._limits.alarms
        if self.progress.owes and not (supervisor.active or unpaid):
            self.progress.owes = False
            self._save_progress()
        present: dict[tuple[str, str], str] = {(own.kind, own.subject): own.cause for own in reversed(found)}
        if trouble := self._log.rows.trouble or self._log.events.trouble or self._checkpoint.trouble:
            present["disk", ""] = f"the log cannot be written ({trouble}); control goes on"
        if unsaved := self._record.get("unsaved"):
            present["state", ""] = f"{unsaved} After a restart the controller would begin afresh"
        if unpaid and supervisor.mode is Mode.SHADOW:
            present["unsafe", ""] = OWED_IN_SHADOW
        elif unpaid:
            present["unsafe", ""] = "`on_failure` could not be applied, and is tried again at each sample"
        if supervisor.mode is Mode.TRACKING and not supervisor.asked:
            present["no control", ""] = "polympc makes no move until it is asked"
        local, begun = self._actuators.local, not math.isnan(self._time)
        now = standing.while_running(self._wiring, supervisor, failures, local=local, unpaid=unpaid, begun=begun)
        if present and now.level is standing.Level.GOOD:
            now = now._replace(level=standing.Level.CAUTION)
        self._log.report(now, self._alarms.update(present))

    def _observed(self, result: Move) -> Row:
        """The part of the log's row that is known before any write."""
        wiring, problem, now, scan = self._wiring, self._controller.problem, self._time, self._scan
        row: Row = {logs.TIME: now} | {(name, ""): own.in_force for name, own in self._actuators.channels.items()}
        for name, value in zip(problem.measured, self._seen.readings.tolist(), strict=True):
            row[logs.reading_column(name, wiring)] = value
            if problem.instrument(name).delay and name in problem.sensors:
                row[name, "time"] = (self._seen.taken or {}).get(name, math.nan)
        row |= {(name, "setpoint"): v for name, v in zip(problem.outputs, problem.setpoints(now).tolist(), strict=True)}
        row |= {(name, side): float(problem.limit(name).at(side, now)) for name, side in self._sides}
        row |= {(name, "estimate"): value for name, value in result.estimate.items()}
        return row | {(title, "recorded"): scan.peek(tag) for title, tag in wiring.recorded.items()}

    def _done(self, result: Move, seconds: float) -> Row:
        row: Row = {logs.STEP: round(1e3 * seconds, 3), logs.LATE: round(1e3 * max(self._late, 0), 3)}
        row[logs.MODE], row[logs.PHASE] = self._supervisor.mode, self._controller.phase or ""
        row[logs.FAILURE] = ", ".join(dict.fromkeys(failure.kind for failure in self._scan.failures))
        for name, own in self._actuators.channels.items():
            known = not (math.isnan(own.readback) and math.isnan(own.written))
            row |= {(name, ""): own.in_force if known else math.nan, (name, "readback"): own.readback}
            row |= {(name, "move"): result.inputs[name], (name, "written"): own.moved}
            row[name, "remote"] = float(own.remote)
        return row

    def _save_progress(self) -> None:
        """With the controller as it was last saved, since its step may have been cut short."""
        self._checkpoint.save(self._record | vars(self.progress))

    def _save(self, failures: list[Failure]) -> None:
        progress = self.progress
        progress.count(self._sample, failures, failed=bool(self._scan.failures))
        progress.samples += 1
        progress.controlled_samples += self._supervisor.active and self._in_control
        if (began := self._clock.now()) >= self._next_save:
            self._record = progress.record(self._controller)
            self._checkpoint.save(self._record)
            self._next_save = began + (self._clock.now() - began) / _SAVING

    def _look_ahead(self, result: Move) -> None:
        if not self._scan.whole:  # a plan from no readings, which cannot be sent
            self._log.outlook, self._next_outlook = Outlook(self._controller.problem, {}, None), 0.0
        elif time.monotonic() > self._next_outlook:
            self._next_outlook = time.monotonic() + _OUTLOOK
            with suppress(Exception):  # a picture is not worth the batch
                self._log.outlook = Outlook(self._controller.problem, dict(result.plan), self._controller.forecast())


def _missed(samples: int) -> Failure:
    return Failure(Kind.OVERRUN, "", f"{samples} sample{'s were' if samples > 1 else ' was'} missed")
