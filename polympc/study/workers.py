"""Many calls of one function, spread over a pool: the one code path of studies and tuning, on a laptop or a cluster."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from polympc.config.errors import InputError, PolympcError, described
from polympc.numerics.threads import one_thread
from polympc.progress import track
from polympc.study.cluster import Cluster
from polympc.study.pools import Pool, Processes, ThisProcess

Answer = TypeVar("Answer")
Call = tuple[Any, ...]  # the arguments

_TASK_SECONDS = 0.2  # quick calls travel together, in tasks of about this length
_ATTEMPTS = 4  # of a task whose worker dies


@contextmanager
def workers(count: int | None, scheduler: str | None, useful: int) -> Iterator["Workers"]:
    """The cluster at `scheduler`, or else `count` local processes: by default all cores, and no more than `useful`."""
    import loky

    if count is not None and count < 1:
        raise InputError(f"{count} workers cannot do the work", "Use 1 or more.")
    pool: Pool
    if scheduler is not None:
        pool = Cluster(scheduler)
        if count:
            logging.getLogger("polympc").warning("--workers counts local processes; a cluster uses all of its own.")
    else:
        count = min(count or loky.cpu_count(), useful)
        pool = Processes(count) if count > 1 else ThisProcess()
    try:
        yield Workers(pool)
    finally:
        pool.close()


class Workers:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def each(self, function: Callable[..., Answer], calls: Iterable[Call], count: int) -> Iterator[tuple[Call, Answer]]:
        """Each of the `count` calls with its answer, as they finish. Only a few are held at any time."""
        pool, waiting, size = self._pool, iter(calls), 1
        under_way: dict[Future, tuple[list[Call], int]] = {}

        def send(batch: list[Call], attempt: int) -> None:
            under_way[pool.submit(partial(_answers, function, batch))] = batch, attempt

        while count or under_way:
            capacity = pool.capacity()
            while count and len(under_way) < capacity:
                batch = list(itertools.islice(waiting, min(size, math.ceil(count / capacity))))
                count -= len(batch)
                send(batch, 1)
            for future in wait(under_way, timeout=1, return_when=FIRST_COMPLETED).done:
                batch, attempt = under_way.pop(future)
                if (done := self._outcome(future, attempt)) is None:
                    send(batch, attempt + 1)
                    continue
                answers, seconds = done
                size = max(1, min(2 * size, int(_TASK_SECONDS * len(batch) / (seconds + 1e-6))))
                yield from zip(batch, answers, strict=True)

    def map(self, function: Callable[..., Answer], calls: list[Call], description: str = "") -> list[Answer]:
        """The answers in order. With a `description`, progress is shown."""
        finished = self.each(function, calls, len(calls))
        shown = track(finished, description, len(calls)) if description else finished
        answers = {id(call): answer for call, answer in shown}
        return [answers[id(call)] for call in calls]

    def _outcome(self, future: Future, attempt: int) -> tuple[list[Any], float] | None:
        """None if the task was lost with its worker."""
        try:
            return future.result()
        except self._pool.lost as error:
            if attempt < _ATTEMPTS:
                return None
            raise PolympcError(f"workers died {attempt} times on one task. They may be out of memory.") from error
        except PolympcError:
            raise
        except Exception as error:
            raise PolympcError(f"a worker failed with {described(error)}") from error


def _answers(function: Callable[..., Any], batch: list[Call]) -> tuple[list[Any], float]:
    began = time.perf_counter()
    with one_thread():
        return [function(*call) for call in batch], time.perf_counter() - began
