"""One BLAS thread. The matrices here are small, and on a busy machine waiting for more made runs 8 times slower."""

import functools
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    return _libraries().limit(limits=1, user_api="blas")


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
