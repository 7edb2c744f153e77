"""One BLAS thread. The matrices here are small, and on a busy machine waiting for more made runs 8 times slower."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
from threadpoolctl import OpenBLASController, ThreadpoolController, register

_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each caller inside. The limit is the process's, so the last to leave lifts it


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        _limits.append(_limits[0] if _limits else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


class _CasadiBlas(OpenBLASController):
    """CasADi's own copy, which serves IPOPT and the interpreter's products."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@functools.cache
def _libraries() -> ThreadpoolController:
    register(_CasadiBlas)
    ca.has_blas("classic")  # which loads it
    return ThreadpoolController()
