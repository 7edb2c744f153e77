"""Ctrl-C. CasADi catches it inside its solvers, and reports an ordinary failure."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_raised: list[BaseException] = []  # by Ctrl-C, since the main thread entered `interruptible`


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever Ctrl-C raises inside is raised again at the end, even if something has caught it."""
    handler: Any = signal.getsignal(signal.SIGINT)

    def noting(*arguments: object) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            _raised.append(error)
            raise

    try:
        with on_ctrl_c(noting):
            yield
    finally:
        if _raised and _in_main_thread():
            error, _raised[:] = _raised[0], []
            raise error from None


def raise_if_interrupted() -> None:
    """For a long loop inside `interruptible`, so that it stops at once."""
    if _raised and _in_main_thread():
        raise _raised[0] from None


@contextmanager
def on_ctrl_c(handler: Any) -> Iterator[None]:
    """Only where Python would handle it: in the main thread, and unless it is ignored."""
    before = signal.getsignal(signal.SIGINT)
    if not (callable(before) and _in_main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
