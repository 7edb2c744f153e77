"""The live view in the terminal: the events as they come, and below them the present values and the alarms."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from polympc.live import alarms, log
from polympc.live.failures import Kind
from polympc.live.known import sensor_name
from polympc.live.standing import Level, Standing
from polympc.live.wiring import Wiring
from polympc.report import terminal
from polympc.report.display import Display, figure
from polympc.report.live.trends import watched
from polympc.report.run import printable
from polympc.report.tables import Table, span

_REFRESH = 0.5  # seconds
_COLOURS = {Level.GOOD: "blue", Level.IDLE: "", Level.CAUTION: "yellow", Level.FAILED: "red", Level.UNSAFE: "red"}
_PYTHON = {
    r" raised [A-Z]\w*": " failed",
    r"\b\w*(Error|Exception): |\[(Errno|WinError) -?\d+\] ": "",
    r"\bTimeoutError\b": "no answer in time",
    r"\b[A-Z]\w*(Error|Exception)\b": "an error",
}
_MOST_ROWS = 16


@contextmanager
def watching(name: str, wiring: Wiring, record: log.Log, url: str | None, *, wanted: bool) -> Iterator[None]:
    """It draws in a thread of its own, since a terminal that is paused or gone must not stop the loop."""
    if not wanted:
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_watch, args=(name, wiring, record, url, done), name="polympc view", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(4 * _REFRESH)


def present(wiring: Wiring, now: log.Snapshot) -> Table:
    problem, time, row = wiring.problem, Display.of_time(wiring.problem), now.latest
    rows, cut_off = [], Kind.LINK in row.get(log.FAILURE, "")
    for name in watched(wiring):
        display, sensor, actuator = Display.of(problem, name), sensor_name(name, wiring), wiring.actuators.get(name)
        if actuator:
            tag, columns = actuator.tag.name, [(name, ""), ("", ""), (name, "move")]
        else:
            tag = (
                wiring.sensors[sensor].tag.name
                if sensor
                else wiring.published[name].name
                if name in wiring.published
                else ""
            )
            columns = [log.reading_column(sensor or name, wiring), (name, "estimate"), (name, "setpoint")]
        guessed = [(name, "estimate"), (name, "move")] * cut_off
        values = [math.nan if own in guessed else display(row.get(own, math.nan)) for own in columns]
        limits = span(*(display(row.get((name, side), end)) for side, end in (("min", -math.inf), ("max", math.inf))))
        left = " (not in remote)" * bool(actuator and row and not row[name, "remote"])
        rows.append(
            [display.titled(name) + left, tag, *("" if math.isnan(v) else figure(v, 5) for v in values), limits]
        )
    if not row:
        when = "before its first sample"
    elif problem.procedure:  # which ends when the plant is ready
        phase = f"in the phase {row[log.PHASE]}" if row[log.PHASE] else "after the last phase"
        when = f"t = {figure(time(row[log.TIME]))} {time.shown or 's'}, {phase}"
    else:
        when = f"t = {figure(time(row[log.TIME]))} of {figure(time(problem.duration))} {time.shown or 's'}"
    header = ["variable", "tag", "value", "estimate", "setpoint or move", "limits"]
    return Table(f"{wiring.label} on {wiring.link}, {when}", header, rows, 2)


def event_line(event: log.Event, wiring: Wiring) -> str:
    time = Display.of_time(wiring.problem)
    when = "" if math.isnan(event.time) else f", t = {figure(time(event.time), 4)} {time.shown or 's'}"
    detail = f"{log.EVENTS} has its traceback" if event.kind == "error" else event.detail
    return plainly(f"{event.stamp[11:19]}{when}  {'ALARM ' * (event.kind in alarms.KINDS)}{event.kind}: {detail}")


def standing(wiring: Wiring, now: log.Snapshot) -> Standing:
    if now.silent <= wiring.patience:
        return now.standing
    reason = f"The control loop has been silent for {now.silent:.0f} s"
    return Standing(Level.UNSAFE, "not responding", reason, "Look at the plant: its last move may still be in force")


def banner(now: Standing) -> Text:
    headline = f" {now.headline.upper()} ", f"bold reverse {_COLOURS[now.level]}"
    return Text.assemble("\n", headline, f" {plainly(now.sentences)}")


def plainly(text: str) -> str:
    """For an operator: without the names and numbers of Python's errors, which events.csv keeps."""
    for pattern, words in _PYTHON.items():
        text = re.sub(pattern, words, text)
    return printable(text)


def _watch(name: str, wiring: Wiring, record: log.Log, url: str | None, done: threading.Event) -> None:
    console, seen, ended = _Console(highlight=False, soft_wrap=True), 0, False
    with (
        suppress(OSError, ValueError),
        Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False) as view,
    ):
        console.print(Text(printable(f"{name}: {wiring.label} on {wiring.link}" + f". Page: {url}" * bool(url))))
        while not ended:
            ended, now = done.is_set(), record.snapshot()
            for event in (event for event in now.events if event.number > seen):
                console.print(Text(event_line(event, wiring)))
                seen = event.number
            if console.is_terminal:
                view.update(_panel(wiring, now), refresh=True)
            done.wait(_REFRESH)


def _panel(wiring: Wiring, now: log.Snapshot) -> Group:
    table = present(wiring, now)
    raised = [Text(f"ALARM {plainly(alarm)}", style="bold red") for alarm in now.alarms]
    values = terminal.grid(Table("", table.header, table.rows[:_MOST_ROWS], 2), 10)
    return Group(banner(standing(wiring, now)), *raised, Text(printable(table.title)), values)


class _Console(Console):
    def on_broken_pipe(self) -> None:  # rich would end the program
        self.quiet = True
