"""Functions that the emitter has turned into C, called on their records."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from polympc.codegen.emitter import emit
from polympc.codegen.language import Record
from polympc.codegen.values import members
from polympc.numerics import cache
from polympc.numerics.chain import Link
from polympc.numerics.compiler import Build
from polympc.numerics.kernel import when_ready

Library = Callable[[], ctypes.CDLL | None]  # waits for the compiler, and gives None if that has failed
Example = tuple[Callable[[Any], int], Callable[[], Record]]  # a function, and what makes a record to try it on

_TOLERANCE = 1e-6
_NUMBERS = {"double": ctypes.c_double, "whole": ctypes.c_int64}


def library_of(name: str, *examples: Example, results: tuple[str, ...]) -> Library:
    """It serves any records with the examples' fixed values, which its `name` must tell from others.

    New code is used only if it gives the `results` that CPython gives on the examples.
    """

    def agrees(function: Callable[[Any], int], make: Callable[[], Record], library: ctypes.CDLL) -> bool:
        compiled, interpreted = make(), make()
        if Routine(lambda: library, function, compiled).run() != function(interpreted):
            return False
        pairs = [(getattr(compiled, own), getattr(interpreted, own)) for own in results if hasattr(compiled, own)]
        return all(abs(found - own).max() <= _TOLERANCE * (1 + abs(own).max()) for found, own in pairs)

    if (source := cache.read(key := cache.key("emitted", name))) is None:
        cache.write(key, source := emit(*((function, make()) for function, make in examples)).encode())
    return functools.cache(
        Build(source.decode(), lambda path: all(agrees(*own, ctypes.CDLL(str(path))) for own in examples)).loaded
    )


class Routine:
    """`run()` calls the function on the record and gives its status, or -1 if the compiler has failed.

    The record's arrays are shared. Its numbers are copied into `fields`, and are read and set there.
    """

    def __init__(self, library: Library, function: Callable[[Any], int], record: Record) -> None:
        self._library, self._name, self.fields = library, function.__name__, _struct(record)
        self.run: Callable[[], int] = self._first_run
        when_ready(self._bind)

    def link(self) -> Link | None:
        """To run it in a chain. None if the compiler has failed."""
        return Link.routine(library[self._name], self.fields) if (library := self._library()) else None

    def _first_run(self) -> int:
        self._bind()
        return self.run()

    def _bind(self) -> None:
        library = self._library()
        self.run = functools.partial(library[self._name], ctypes.byref(self.fields)) if library else lambda: -1


def _struct(record: Record) -> Any:
    struct: Any = _layout(tuple(members(record)))()
    struct.keeps_alive = [record]  # it holds only raw pointers
    for name, _ in struct._fields_:
        if isinstance(value := getattr(record, name), Record):
            struct.keeps_alive.append(inner := _struct(value))
            value = ctypes.addressof(inner)
        setattr(struct, name, value.ctypes.data if isinstance(value, np.ndarray) else value)
    return struct


@functools.cache
def _layout(declared: tuple[tuple[str, str], ...]) -> type[ctypes.Structure]:
    layout = [(name, _NUMBERS.get(kind, ctypes.c_void_p)) for name, kind in declared]
    return type("Struct", (ctypes.Structure,), {"_fields_": layout})
