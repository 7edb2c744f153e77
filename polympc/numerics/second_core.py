"""Tasks shared with a copy of this process, which works on a second core.

This process takes them from the front and the copy from the back, until they meet. Nothing rests on the copy: a task
that it has not finished is done here, with any error. It is made by `fork`, which is safe only on Linux and with no
other thread at work, so elsewhere there is none.
"""

import contextlib
import logging
import mmap
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn, TypeVar

from polympc.numerics.compiler import is_only_thread
from polympc.progress import paused, showing

Result = TypeVar("Result")

_FREE, _HERE, _THERE = range(3)


@contextlib.contextmanager
def shared(tasks: Mapping[str, Callable[[], Result]]) -> Iterator[Callable[[str], Result | None]]:
    """Gives what to call with each task's name in turn, for the copy's result. None leaves the task to the caller."""
    if len(tasks) < 2 or not (sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1 and is_only_thread()):
        yield lambda _: None
        return
    owners, places = mmap.mmap(-1, len(tasks)), {name: place for place, name in enumerate(tasks)}
    owners[0], (reading, writing) = _HERE, os.pipe()
    if (copy := _forked()) == 0:
        os.close(reading)
        _work_backwards(tasks, owners, writing)
    os.close(writing)
    results: dict[str, Result] = {}

    def claim(name: str) -> Result | None:
        if name in places and owners[places[name]] == _THERE:
            with contextlib.suppress(EOFError, pickle.UnpicklingError):  # it has been read before, or the copy has died
                results.update(pickle.loads(pipe.read()))
        elif name in places:
            owners[places[name]] = _HERE  # should both take it at once, it is only done twice
        return results.get(name)

    try:
        with os.fdopen(reading, "rb") as pipe:
            yield claim
    finally:
        if copy:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):  # as where SIGCHLD is ignored
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)


def _forked() -> int | None:
    """0 in the copy, and None if the system has no room for one."""
    with paused(), contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):  # of threads that allow it
        return os.fork()
    return None


def _work_backwards(tasks: Mapping[str, Callable[[], object]], owners: mmap.mmap, writing: int) -> NoReturn:
    try:
        logging.disable()  # the other process says all there is to say
        results = {}
        with showing(False), os.fdopen(writing, "wb") as pipe:
            for place, (name, task) in reversed(list(enumerate(tasks.items()))):
                if owners[place] != _FREE:
                    break
                owners[place] = _THERE
                with contextlib.suppress(Exception):
                    results[name] = task()
            pickle.dump(results, pipe)
    finally:
        os._exit(0)
