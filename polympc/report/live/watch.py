"""The live view in the terminal: the events as they come, and below them the present values and the alarms."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from polympc.live import log
from polympc.live.wiring import Wiring
from polympc.report import terminal
from polympc.report.display import Display, figure
from polympc.report.live.trends import sensor_name, watched
from polympc.report.run import printable
from polympc.report.tables import Table, span

_REFRESH = 0.5  # seconds
_STYLES = {"active": "bold reverse blue", "tracking": "bold reverse yellow"}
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
    problem, time, row = wiring.problem, Display.of_time(wiring.problem), now.rows[-1] if now.rows else {}
    rows = []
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
        values = [display(row.get(column, math.nan)) for column in columns]
        limits = span(*(display(row.get((name, side), end)) for side, end in (("min", -math.inf), ("max", math.inf))))
        left = " (not in remote)" * bool(actuator and row and not row[name, "remote"])
        rows.append(
            [display.titled(name) + left, tag, *("" if math.isnan(v) else figure(v, 5) for v in values), limits]
        )
    when = (
        f"t = {figure(time(row[log.TIME]))} of {figure(time(problem.duration))} {time.shown or 's'}"
        if row
        else "not begun"
    )
    header = ["variable", "tag", "value", "estimate", "setpoint or move", "limits"]
    return Table(f"{wiring.label} on {wiring.link}, {when}", header, rows, 2)


def event_line(event: log.Event, wiring: Wiring) -> str:
    time = Display.of_time(wiring.problem)
    when = "" if math.isnan(event.time) else f", t = {figure(time(event.time), 4)} {time.shown or 's'}"
    return printable(f"{event.stamp[11:19]}{when}  {event.kind}: {event.detail}")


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
    heading = Text.assemble(
        "\n", (f" {now.mode.upper()} ", _STYLES.get(now.mode, "bold reverse")), f" {printable(table.title)}"
    )
    silent = [f"the control loop has been silent for {now.silent:.0f} s"] * (now.silent > wiring.patience)
    alarms = [Text(f"ALARM {printable(alarm)}", style="bold red") for alarm in silent + now.alarms]
    return Group(heading, terminal.grid(Table("", table.header, table.rows[:_MOST_ROWS], 2), 10), *alarms)


class _Console(Console):
    def on_broken_pipe(self) -> None:  # rich would end the program
        self.quiet = True
