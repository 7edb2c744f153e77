"""Where tasks run: in this process or in local ones; cluster.py has the third. Each pool gives standard futures."""

import logging
import os
import pickle
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from typing import Any

import casadi

from polympc.config.errors import PolympcError
from polympc.numerics.interrupts import interruptible, on_ctrl_c
from polympc.version import __version__

_SOFTWARE = f"polympc {__version__} with CasADi {casadi.__version__}"
_alone = threading.Lock()  # a Dask worker may have many threads, but kernels share their arrays


class Pool(ABC):
    lost: tuple[type[BaseException], ...] = ()  # what a future raises if its worker died

    @abstractmethod
    def submit(self, task: Callable[[], Any]) -> Future: ...

    @abstractmethod
    def capacity(self) -> int:
        """How many tasks to have under way."""

    def close(self) -> None:  # noqa: B027 (not every pool holds something)
        pass


class ThisProcess(Pool):
    def submit(self, task: Callable[[], Any]) -> Future:
        future: Future = Future()
        with interruptible():
            future.set_result(task())
        return future

    def capacity(self) -> int:
        return 1


class Processes(Pool):
    """loky starts clean processes without importing the caller's script, which so needs no __main__ guard."""

    lost = (BrokenExecutor,)

    def __init__(self, count: int) -> None:
        self._count = count
        self._executor = self._started()

    def submit(self, task: Callable[[], Any]) -> Future:
        sent = shipped(task)
        try:
            return self._executor.submit(*sent)
        except BrokenExecutor:
            self.close()
            self._executor = self._started()
            return self._executor.submit(*sent)

    def capacity(self) -> int:
        return 2 * self._count

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)  # by psutil; without that and pgrep, loky would wait for ever

    def _started(self) -> Any:
        import loky

        executor = loky.ProcessPoolExecutor(self._count, initializer=_start_worker, initargs=(os.getpid(),))
        with on_ctrl_c(signal.SIG_IGN):  # which they inherit, so that it holds as they start
            executor.submit(int)
        return executor


def shipped(task: Callable[[], Any]) -> tuple[Any, ...]:
    """A function and its arguments, which do the task in another process."""
    return _perform, _SOFTWARE, pickle.dumps(task)


def _perform(software: str, task: bytes) -> Any:
    if software != _SOFTWARE:
        raise PolympcError(f"a worker has {_SOFTWARE}, and the client {software}. Install the same on both.")
    with _alone:
        return pickle.loads(task)()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    logging.getLogger("polympc").disabled = True  # and it has said all there is to say
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    import polympc.study.case  # noqa: F401 (while the parent prepares the first tasks)


def _end_with(parent: int) -> None:
    """A client that is killed cannot stop its workers."""
    import psutil

    # Not os.getppid(), which on Windows never changes.
    with suppress(psutil.NoSuchProcess):
        client = psutil.Process(parent)
        while client.is_running() and client.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
