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
from polympc.live.standing import STARTING, Standing
from polympc.live.wiring import Wiring
from polympc.problem.problem import Problem

LOG, EVENTS = "log.csv", "events.csv"
PHASE_TITLE = "phase"

Column = tuple[str, str]  # a variable and its role; the run's own columns have no variable
Row = dict[Column, Any]

TIME, MODE, PHASE, FAILURE, STEP, LATE = (("", own) for own in ("time", "mode", "phase", "failure", "step", "late"))

_WORDS = MODE, PHASE, FAILURE
_RECENT_ROWS, _RECENT_EVENTS = 600, 200


class Event(NamedTuple):
    number: int  # in this run; 0 if it was read from the file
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
    found |= {PHASE: PHASE_TITLE} if problem.procedure and PHASE_TITLE not in found.values() else {}
    # With their unit in brackets, these two spans would pass for clocks.
    found |= {MODE: "mode", FAILURE: "failure", STEP: "step_ms", LATE: "late_ms"}
    for name in late:
        found |= {(name, "time"): f"{name} time [{clock}]", (column := reading_column(name, wiring)): titled(*column)}
    return found


def stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(timespec="milliseconds")


class Outlook(NamedTuple):
    problem: Problem  # with the setpoints and the limits in force
    plan: dict[str, list[float]]
    forecast: Forecast | None


@dataclass(frozen=True)
class Snapshot:
    """What the views show. They run in threads of their own, so that a slow one cannot hold up the loop."""

    rows: list[Row]  # perhaps of an earlier run of this batch too
    latest: Row  # of this run; empty before its first
    events: list[Event]
    alarms: list[str]
    standing: Standing
    ended: bool
    silent: float  # the seconds since the loop last reported
    outlook: Outlook | None


class Log:
    def __init__(self, folder: Path, titles: dict[Column, str]) -> None:
        self._columns = list(titles)
        self.rows = Lines(folder / LOG, csv_bytes(titles.values(), ()))
        self.events = Lines(folder / EVENTS, csv_bytes((titles[TIME], "timestamp", "event", "detail"), ()))
        rows = _rows(self.rows.tail(_RECENT_ROWS), len(titles))
        self._recent_rows = deque(
            ({own: _value(own, cell) for own, cell in zip(titles, row, strict=True)} for row in rows), _RECENT_ROWS
        )
        self._recent_events = deque(_events(self.events.tail(_RECENT_EVENTS)), _RECENT_EVENTS)
        self._lock, self._count, self._latest = threading.Lock(), 0, Row()
        self.report(STARTING, [])
        self.outlook: Outlook | None = None

    def report(self, standing: Standing, alarms: list[str], *, ended: bool = False) -> None:
        self._reported = alarms, standing, ended, time.monotonic()

    def add_row(self, row: Row) -> None:
        self.rows.add(csv_text([[row.get(column, math.nan) for column in self._columns]]).encode(errors="replace"))
        with self._lock:
            self._recent_rows.append(row)
            self._latest = row

    def add_event(self, when: float, kind: str, detail: str) -> None:
        self._count += 1
        event = Event(self._count, when, stamp(time.time()), kind, " ".join(detail.split()))
        self.events.add(csv_text([event[1:]]).encode(errors="replace"))
        with self._lock:
            self._recent_events.append(event)

    def snapshot(self) -> Snapshot:
        with self._lock:
            rows, events, (alarms, standing, ended, when) = self._recent_rows, self._recent_events, self._reported
            silent = 0.0 if ended else time.monotonic() - when
            return Snapshot(list(rows), self._latest, list(events), alarms, standing, ended, silent, self.outlook)

    def series(self) -> dict[Column, np.ndarray]:
        """The whole log, by column. Text is given as objects, and a blank number as NaN."""
        cells: dict[Column, Any] = {column: [] if column in _WORDS else array("d") for column in self._columns}
        for row in _rows(self.rows.content(), len(self._columns)):
            for (column, found), cell in zip(cells.items(), row, strict=True):
                found.append(_value(column, cell))
        return {column: np.array(found, object if column in _WORDS else float) for column, found in cells.items()}

    def history(self) -> list[Event]:
        return _events(self.events.content())

    def close(self) -> None:
        for lines in (self.rows, self.events):
            lines.close()


def _rows(content: bytes, width: int) -> Iterator[list[str]]:
    """But for the first line."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")
    return (row for row in islice(csv.reader(text), 1, None) if len(row) == width)


def _events(content: bytes) -> list[Event]:
    return [Event(0, _number(row[0]), *row[1:]) for row in _rows(content, 4)]


def _value(column: Column, cell: str) -> float | str:
    return sys.intern(cell) if column in _WORDS else _number(cell)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
