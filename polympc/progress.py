"""What a long job is doing, on stderr: one line that a terminal rewrites, and in a log a new line now and then.

Nothing is shown outside `showing`. Inside it, `phase` names a part of the work and `track` counts a loop. A loop draws
between its items, and so never during a controller's step. Only when nothing has been drawn in time does a thread do
it, so work that nobody has named is not silent either. That thread can run because CasADi releases the GIL.
"""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, TextIO, TypeVar

Item = TypeVar("Item")

THREAD = "polympc-progress"

_FRAME = 0.1  # seconds between two lines on a terminal
_LINES = 1.5, 60.0  # and in a log, where within these it is a tenth of the time so far
_GRACE = 0.4  # seconds that the thread leaves a loop to draw for itself
_BRIEF = 0.1  # seconds, below which a phase is not worth naming
_BAR = 10  # characters


@dataclass(eq=False)
class _Phase:
    description: str
    total: int | None = None
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        if not self.total:
            return self.description
        share, seconds = self.done / self.total, time.monotonic() - self.began
        left = f", {_clock(seconds / share - seconds)} left" if share and seconds > 2 else ""
        return f"{self.description} [{'#' * round(_BAR * share):.<{_BAR}}] {int(100 * share)} %{left}"


class _Display:
    def __init__(self) -> None:
        self.phases: list[_Phase] = []
        self.lock, self._ended, self._began = threading.RLock(), threading.Event(), time.monotonic()
        self._stream, self._terminal = sys.stderr, sys.stderr.isatty()
        self._width, self._mid_line = 0, False  # of the line on the terminal, and whether other text is there instead
        self.due = self._began + (_GRACE if self._terminal else _LINES[0])

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            for redirect, stream in ((redirect_stdout, sys.stdout), (redirect_stderr, sys.stderr)):
                if self._terminal and stream and stream.isatty():
                    stack.enter_context(redirect(_Sharing(stream, self)))
            (thread := threading.Thread(target=self._watch, name=THREAD, daemon=True)).start()
            try:
                yield
            finally:
                self._ended.set()
                thread.join()
                self.make_way()

    def draw(self) -> None:
        with self.lock, suppress(OSError, ValueError):  # the work goes on if its terminal or log is gone
            now = time.monotonic()
            self.due = now + (_FRAME if self._terminal else min(max((now - self._began) / 10, _LINES[0]), _LINES[1]))
            named = " > ".join(str(each) for each in self.phases[:] if now - each.began > _BRIEF) or "Working"
            clock, doing = _clock(now - self._began), "".join(filter(str.isprintable, named))
            if not self._terminal:
                print(clock, doing, file=self._stream, flush=True)
            elif not self._mid_line:
                room = (os.get_terminal_size(self._stream.fileno()).columns or 80) - len(clock) - 2
                self._rewrite(f"{clock} {doing if len(doing) <= room else '...' + doing[len(doing) - room + 3 :]}")

    def make_way(self, mid_line: bool = False) -> None:
        with self.lock, suppress(OSError, ValueError):
            self._mid_line = mid_line
            if self._width:
                self._rewrite("")

    def _rewrite(self, line: str) -> None:
        padded, self._width = line.ljust(self._width), len(line)
        print(f"\r{padded}\r", end="", file=self._stream, flush=True)

    def _watch(self) -> None:
        while not self._ended.wait(min(self.due + _GRACE - time.monotonic(), _LINES[1])):
            if time.monotonic() >= self.due + _GRACE:
                self.draw()


class _Sharing:
    """A stream to the same terminal. What is written to it takes the place of the line of progress."""

    def __init__(self, stream: TextIO, display: _Display) -> None:
        self._stream, self._display = stream, display

    def write(self, text: str) -> int:
        with self._display.lock:
            if text:
                self._display.make_way(mid_line=not text.endswith("\n"))
            return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Inside another, it carries on that one's display."""
    outer = _display.get()
    display = (outer or _Display()) if wanted and sys.stderr else None
    token = _display.set(display)
    try:
        with display.running() if display and not outer else nullcontext():
            yield
    finally:
        _display.reset(token)


@contextmanager
def phase(description: str, total: int | None = None) -> Iterator[_Phase]:
    """Also a decorator."""
    display, own = _display.get(), _Phase(description, total)
    phases = display.phases if display else []
    phases.append(own)
    try:
        yield own
    finally:
        phases.remove(own)


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """`total` is for items that have no length."""
    if (display := _display.get()) is None:
        yield from items
        return
    total = len(items) if isinstance(items, Sized) else total
    with phase(description, None if total == 1 else total) as own:
        for item in items:
            if time.monotonic() > display.due:
                display.draw()
            yield item
            own.done += 1


def paused() -> AbstractContextManager[object]:
    """Inside, the thread holds no lock, and so the process may be forked."""
    return display.lock if (display := _display.get()) else nullcontext()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")
