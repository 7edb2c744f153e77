"""Progress bars for long loops. They are drawn only inside `showing()`, and only on a terminal."""

import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

Item = TypeVar("Item")

_bars: ContextVar[Progress | None] = ContextVar("bars", default=None)


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    bars = None
    if wanted and (console := Console(stderr=True)).is_terminal:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        # No refresh thread: it would take turns with the controllers and spoil their step times.
        bars = Progress(*columns, console=console, transient=True, auto_refresh=False)
    token = _bars.set(bars)
    try:
        with bars or nullcontext():
            yield
    finally:
        _bars.reset(token)


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """`total` is for items that have no length."""
    bars = _bars.get()
    if bars is None:
        yield from items
        return
    task, due = bars.add_task(description, total=len(items) if isinstance(items, Sized) else total), 0.0
    try:
        for done, item in enumerate(items):
            if time.monotonic() > due:
                bars.update(task, completed=done, refresh=True)
                due = time.monotonic() + 0.1
            yield item
    finally:
        bars.remove_task(task)
