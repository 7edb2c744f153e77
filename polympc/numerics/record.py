"""Arrays and numbers for a routine that is written in C, laid out as the struct that its source declares."""

import ctypes
import functools
import re

import numpy as np

_ELEMENTS = {"double": np.float64, "whole": np.int64}


class Record:
    """Give every field by name: an array or another record for a pointer, and an integer otherwise."""

    def __init__(self, source: str, name: str, /, **given: "int | np.ndarray | Record") -> None:
        self._kinds, struct = _declared(source, name)
        if given.keys() != self._kinds.keys():
            raise TypeError(f"{name} has the fields {', '.join(self._kinds)}")
        self.struct = struct()
        self.struct.keeps_alive = {}  # it holds only raw pointers
        self.set(**given)

    def set(self, **given: "int | np.ndarray | Record") -> None:
        self.struct.keeps_alive |= given
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                assert value.dtype == _ELEMENTS[self._kinds[name]] and value.flags.c_contiguous, f"{name} is misread"
                value = value.ctypes.data
            setattr(self.struct, name, ctypes.addressof(value.struct) if isinstance(value, Record) else value)


@functools.lru_cache(maxsize=16)
def _declared(source: str, name: str) -> tuple[dict[str, str], type[ctypes.Structure]]:
    """The type of each field, and the struct. A field is a pointer, or a `whole`, which has 64 bits."""
    (body,) = re.findall(rf"typedef struct {{([^{{}}]*)}} {name};", source)
    kinds, fields = {}, []
    for kind, declared in re.findall(r"(\w+) ([^;]+);", re.sub(r"/\*.*?\*/", "", body)):
        for star, field in re.findall(r"(\*?)(\w+)", declared):
            kinds[field] = kind
            fields.append((field, ctypes.c_void_p if star else ctypes.c_int64))
    return kinds, type(name, (ctypes.Structure,), {"_fields_": fields})
