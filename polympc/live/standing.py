"""What an operator must see at a glance: in control or not, why not, and what to do about it."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import NamedTuple

from polympc.live.failures import Failure, Kind
from polympc.live.modes import Mode, Supervisor
from polympc.live.wiring import Wiring


class Level(StrEnum):
    GOOD = "good"
    IDLE = "idle"  # as it was meant to be
    CAUTION = "caution"
    FAILED = "failed"
    UNSAFE = "unsafe"


class Standing(NamedTuple):
    level: Level
    headline: str
    reason: str = ""
    remedy: str = ""

    @property
    def sentences(self) -> str:
        return " ".join(f"{own.rstrip('.')}." for own in (self.reason, self.remedy) if own)


IN_CONTROL, AT_RISK, PARTLY, NOT_IN_CONTROL = "in control", "control at risk", "partly in control", "not in control"
STARTING = Standing(Level.IDLE, NOT_IN_CONTROL, "It is starting")

_NOT_HANDED_BACK, _BY_HAND = "plant not made safe", "Look at the plant now, and make it safe by hand"


def while_running(
    wiring: Wiring,
    supervisor: Supervisor,
    failures: Sequence[Failure],
    *,
    local: Collection[str],
    unpaid: Collection[str],
    begun: bool,
) -> Standing:
    """`local` are the inputs that are not in remote, and `unpaid` those that `on_failure` has not reached."""
    if supervisor.mode is Mode.SHADOW:
        return Standing(Level.IDLE, NOT_IN_CONTROL, "Shadow mode writes to no input", "To control, use --mode active")
    if unpaid:
        reason = (
            f"It is not in control, as {supervisor.cause}. `on_failure` has not reached {', '.join(sorted(unpaid))}"
        )
        return Standing(Level.UNSAFE, _NOT_HANDED_BACK, reason, _BY_HAND)
    if not supervisor.active:
        return _tracking(wiring, supervisor, failures, begun)
    left = f"{', '.join(local)} {'is' if len(local) == 1 else 'are'} not in remote"
    give_back = f"Put {'it' if len(local) == 1 else 'them'} in remote, and control goes on by itself"
    if len(local) == len(wiring.actuators):
        return Standing(Level.CAUTION, NOT_IN_CONTROL, left, give_back)
    if failures:
        cut_off = any(own.kind is Kind.LINK for own in failures)
        reason = f"{supervisor.failures_in_a_row} of the {wiring.max_failures} failed samples at which it gives up"
        return Standing(Level.CAUTION, NOT_IN_CONTROL if cut_off else AT_RISK, f"{reason} ({failures[0]})")
    return Standing(Level.CAUTION, PARTLY, left, give_back) if local else Standing(Level.GOOD, IN_CONTROL)


class Ending(NamedTuple):
    unsafe: str | None  # why the plant may not have been left as `on_failure` says
    faults: list[str]  # the other things that keep it from being a success
    wrote: bool
    finished: bool

    @property
    def status(self) -> str:
        return "; ".join(filter(None, [self.unsafe, *self.faults])) or "ok"

    @property
    def standing(self) -> Standing:
        if self.unsafe:
            return Standing(Level.UNSAFE, _NOT_HANDED_BACK, f"The run has ended, and {self.status}", _BY_HAND)
        after = "It has ended, and " + ("has handed the plant back" if self.wrote else "wrote to no input")
        if not self.faults:
            return Standing(Level.IDLE, "finished", after)
        return Standing(Level.FAILED, "failed" if self.finished else "stopped", f"{_capital(self.status)}. {after}")


def how_to_ask(wiring: Wiring) -> str:
    if wiring.request:
        return f"turn {wiring.request.name} off and on"
    return "stop it and start it again with --take-over"


def _tracking(wiring: Wiring, supervisor: Supervisor, failures: Sequence[Failure], begun: bool) -> Standing:
    if not supervisor.asked:
        remedy = f"To give control back, {'mend the cause, and then ' * bool(failures)}{how_to_ask(wiring)}"
        return Standing(Level.FAILED, NOT_IN_CONTROL, _capital(supervisor.cause), remedy)
    if wiring.start and not begun:
        return Standing(Level.IDLE, NOT_IN_CONTROL, "The batch has not begun", f"It begins with {wiring.start.name}")
    if wiring.request and supervisor.switched_off:
        remedy = f"To give control back, turn {wiring.request.name} on"
        return Standing(Level.CAUTION, NOT_IN_CONTROL, "The operator's switch is off", remedy)
    reason = f"The {'sample' if failures else 'last sample'} failed" + "".join(f" ({own})" for own in failures[:1])
    return Standing(Level.CAUTION, NOT_IN_CONTROL, reason, "It takes control after two sound samples in a row")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
