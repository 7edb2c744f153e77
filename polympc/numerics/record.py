"""Arrays and numbers for a routine that is written in C, laid out as the struct that its source declares."""

import ctypes
import functools
import re
from typing import Any

import numpy as np

_NUMBERS: dict[str, Any] = {"double": ctypes.c_double, "whole": ctypes.c_int64}


class Record:
    """Give every pointer by name, as an array or another record. The numbers start at 0, and `struct` has them."""

    def __init__(self, source: str, name: str, /, **given: "int | np.ndarray | Record") -> None:
        self._kinds, struct = _declared(source, name)
        pointers = {field[0] for field in struct._fields_ if field[1] is ctypes.c_void_p}
        if wrong := (pointers - given.keys()) | (given.keys() - self._kinds.keys()):
            raise TypeError(f"{name} lacks, or does not have, {', '.join(sorted(wrong))}")
        self.struct = struct()
        self.struct.keeps_alive = {}  # it holds only raw pointers
        self.set(**given)

    def set(self, **given: "int | np.ndarray | Record") -> None:
        self.struct.keeps_alive |= given
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                assert value.dtype == _NUMBERS[self._kinds[name]] and value.flags.c_contiguous, f"{name} is misread"
                value = value.ctypes.data
            setattr(self.struct, name, ctypes.addressof(value.struct) if isinstance(value, Record) else value)


@functools.lru_cache(maxsize=16)
def _declared(source: str, name: str) -> tuple[dict[str, str], type[ctypes.Structure]]:
    """The type of each field, and the struct. A field is a pointer, a `double`, or a `whole` of 64 bits."""
    (body,) = re.findall(rf"typedef struct {{([^{{}}]*)}} {name};", source)
    kinds, fields = {}, []
    for kind, declared in re.findall(r"(\w+) ([^;]+);", re.sub(r"/\*.*?\*/", "", body)):
        for star, field in re.findall(r"(\*?)(\w+)", declared):
            kinds[field] = kind
            fields.append((field, ctypes.c_void_p if star else _NUMBERS[kind]))
    return kinds, type(name, (ctypes.Structure,), {"_fields_": fields})
