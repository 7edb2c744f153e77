"""Compiled kernels and the copies between them, run by one call. `chain.c` goes through the links.

Between small kernels, Python takes longer than the arithmetic does.
"""

import ctypes
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.compiler import Build


class _Kind(IntEnum):
    KERNEL, ROUTINE, COPY, CLIP, CHECK = range(5)


@dataclass(frozen=True)
class Link:
    """One piece of work. It stops the chain if it fails."""

    kind: _Kind
    operands: tuple[Any, ...]  # up to four: contiguous arrays, or ctypes objects
    code: Any = None  # a C function
    keeps_alive: object = None

    @classmethod
    def kernel(cls, library: Path, function: ca.Function, arrays: dict[str, np.ndarray]) -> "Link":
        """The function as CasADi generated it in this library, on its arrays."""
        arguments, results = np.zeros(function.sz_arg() + 1, np.uintp), np.zeros(function.sz_res() + 1, np.uintp)
        for pointers, names in ((arguments, function.name_in()), (results, function.name_out())):
            pointers[: len(names)] = [arrays[name].ctypes.data for name in names]
        work = np.zeros(function.sz_iw() + 1, np.int64), np.zeros(function.sz_w() + 1)
        return cls(_Kind.KERNEL, (arguments, results, *work), ctypes.CDLL(str(library))[function.name()], arrays)

    @classmethod
    def routine(cls, code: Any, struct: ctypes.Structure) -> "Link":
        return cls(_Kind.ROUTINE, (struct,), code)

    @classmethod
    def copy(cls, to: np.ndarray, source: np.ndarray) -> "Link":
        """A shorter source is repeated. One of the same size may overlap."""
        assert to.size % max(source.size, 1) == 0 and (source.size or not to.size)
        return cls(_Kind.COPY, (to, source))

    @classmethod
    def clip(cls, to: np.ndarray, source: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Link":
        return cls(_Kind.CLIP, (to, source, low, high))

    @classmethod
    def check(cls, value: np.ndarray, low: float = -np.inf, below: float = np.inf) -> "Link":
        """It fails unless low <= value[0] < below."""
        return cls(_Kind.CHECK, (value, np.array([low, below], float)))


def chained(links: Sequence[Link | None]) -> Callable[[], int] | None:
    """What runs them, and gives the number that are left undone. None if one is missing, as with no compiler."""
    found = [link for link in links if link]
    return _bound(library, found) if len(found) == len(links) and (library := _runner()) else None


def _bound(library: ctypes.CDLL, links: Sequence[Link]) -> Callable[[], int]:
    table = np.zeros((len(links) + 1, 8), np.int64)
    table[-1, 0] = -1
    for row, link in zip(table, links, strict=False):
        sizes = [getattr(operand, "size", 0) for operand in link.operands[:2]]
        row[: 1 + len(sizes)] = link.kind, *sizes
        row[3 : 3 + len(link.operands)] = [_address(operand) for operand in link.operands]
        row[7] = ctypes.cast(link.code, ctypes.c_void_p).value or 0
    pointer = table.ctypes.data_as(ctypes.c_void_p)
    vars(pointer)["keeps_alive"] = table, tuple(links)
    return functools.partial(library["run"], pointer)


def _address(operand: Any) -> int:
    if not isinstance(operand, np.ndarray):
        return ctypes.addressof(operand)
    assert operand.flags.c_contiguous and operand.itemsize == 8, "it would be misread"
    return operand.ctypes.data


@functools.cache
def _runner() -> ctypes.CDLL | None:
    if ctypes.sizeof(ctypes.c_void_p) != 8:  # as the table of links has them
        return None
    return Build(Path(__file__).with_name("chain.c").read_text(encoding="utf-8"), _works).loaded()


def _works(library: Path) -> bool:
    source, clipped, copied = np.array([-2.0, 0.5, 2]), np.zeros(3), np.zeros(6)
    links = [Link.clip(clipped, source, -np.ones(3), np.ones(3)), Link.copy(copied, clipped), Link.check(copied, -1, 0)]
    left = _bound(ctypes.CDLL(str(library)), [*links, Link.check(copied, 0), Link.copy(copied, source)])()
    return left == 2 and copied.tolist() == [-1, 0.5, 1] * 2
