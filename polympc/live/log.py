"""log.csv, with a row for each sample, and events.csv, with one for each change."""

import csv
import io
import math
import sys
import threading
import time
from array import array
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polympc.config.tables.writing import csv_bytes, csv_text
from polympc.controllers.runtime.law import Forecast
from polympc.live.files import Lines
from polympc.live.wiring import Wiring

LOG, EVENTS = "log.csv", "events.csv"

Column = tuple[str, str]  # a variable and its role; the run's own columns have no variable
Row = dict[Column, Any]

TIME, MODE, FAILURE, STEP, LATE = (("", own) for own in ("time", "mode", "failure", "step", "late"))

_RECENT_ROWS, _RECENT_EVENTS = 600, 200


class Event(NamedTuple):
    number: int
    time: float  # of the batch; NaN before it begins
    stamp: str
    kind: str
    detail: str


def reading_column(name: str, wiring: Wiring) -> Column:
    """A reading goes by the bare name, as an input does, so that `polympc fit` finds both."""
    return name, "measured" * (name in wiring.actuators)


def columns(wiring: Wiring, estimated: list[str]) -> dict[Column, str]:
    """With their titles. A late result comes last, after the time of its sample, where a fit looks for that."""
    problem = wiring.problem
    reactor, late = problem.reactor, [name for name in problem.sensors if problem.instrument(name).delay]
    clock = reactor.time.text or "s"

    def titled(name: str, role: str) -> str:
        unit = reactor.unit(name).per(reactor.time).text if role == "rate" else reactor.unit(name).text
        return f"{name} {role}".strip() + ("" if unit is None else f" [{unit or '-'}]")

    own = [reading_column(name, wiring) for name in problem.measured if name not in late]
    own += [(name, role) for role in ("", "readback", "move", "written") for name in problem.inputs]
    own += [(name, "setpoint") for name in problem.outputs] + list(wiring.limits)
    own += [(name, "estimate") for name in estimated]
    found = {TIME: f"time [{clock}]"}
    found |= {column: titled(*column) for column in own}
    found |= {(name, "remote"): f"{name} remote [-]" for name, own in wiring.actuators.items() if own.remote}
    found |= {(title, "recorded"): title for title in wiring.recorded}
    # With their unit in brackets, these two spans would pass for clocks.
    found |= {MODE: "mode", FAILURE: "failure", STEP: "step_ms", LATE: "late_ms"}
    for name in late:
        found |= {(name, "time"): f"{name} time [{clock}]", (column := reading_column(name, wiring)): titled(*column)}
    return found


def stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class Snapshot:
    """What the views show. They run in threads of their own, so that a slow one cannot hold up the loop."""

    rows: list[Row]
    events: list[Event]
    alarms: list[str]
    mode: str
    silent: float  # the seconds since the loop last reported
    plan: dict[str, list[float]]
    forecast: Forecast | None


class Log:
    def __init__(self, folder: Path, titles: dict[Column, str]) -> None:
        self._columns = list(titles)
        self.rows = Lines(folder / LOG, csv_bytes(titles.values(), ()))
        self.events = Lines(folder / EVENTS, csv_bytes((titles[TIME], "timestamp", "event", "detail"), ()))
        self._recent_rows, self._recent_events = deque[Row](maxlen=_RECENT_ROWS), deque[Event](maxlen=_RECENT_EVENTS)
        self._lock, self._count = threading.Lock(), 0
        self.report("starting", [])
        self.outlook: tuple[dict[str, list[float]], Forecast | None] = {}, None

    def report(self, mode: str, alarms: list[str]) -> None:
        self._mode, self._alarms, self._reported = mode, alarms, time.monotonic()

    def add_row(self, row: Row) -> None:
        self.rows.add(csv_text([[row.get(column, math.nan) for column in self._columns]]).encode(errors="replace"))
        with self._lock:
            self._recent_rows.append(row)

    def add_event(self, when: float, kind: str, detail: str) -> None:
        self._count += 1
        event = Event(self._count, when, stamp(time.time()), kind, " ".join(detail.split()))
        self.events.add(csv_text([event[1:]]).encode(errors="replace"))
        with self._lock:
            self._recent_events.append(event)

    def snapshot(self) -> Snapshot:
        with self._lock:
            return Snapshot(
                list(self._recent_rows),
                list(self._recent_events),
                self._alarms,
                self._mode,
                time.monotonic() - self._reported,
                *self.outlook,
            )

    def series(self) -> dict[Column, np.ndarray]:
        """The whole log, by column. Text is given as objects, and a blank number as NaN."""
        words = {MODE, FAILURE}
        cells: dict[Column, Any] = {column: [] if column in words else array("d") for column in self._columns}
        for row in _rows(self.rows, len(self._columns)):
            for (column, found), cell in zip(cells.items(), row, strict=True):
                found.append(sys.intern(cell) if column in words else _number(cell))
        return {column: np.array(found, object if column in words else float) for column, found in cells.items()}

    def history(self) -> list[Event]:
        return [Event(i, _number(row[0]), *row[1:]) for i, row in enumerate(_rows(self.events, 4))]

    def close(self) -> None:
        for lines in (self.rows, self.events):
            lines.close()


def _rows(lines: Lines, width: int) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(lines.content()), "utf-8", "replace", newline="")
    return (row for row in islice(csv.reader(text), 1, None) if len(row) == width)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
