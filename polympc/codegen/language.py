"""The part of Python that the emitter takes. The same source runs under CPython, which is its oracle and its debugger.

- **Values** are ints, floats, bools, arrays and records. A variable keeps its type, and an array's name is bound once.
  `//`, `%` and indices are for ints that are not negative.
- **Statements** are assignment, `if`, `while`, `for` over a `range` or a reversed one, `break`, `continue`, `return`.
- **Calls** go to other such functions, to a record's properties, to `abs`, `min`, `max`, `len`, `np.sqrt`,
  `np.isfinite`, `np.zeros` of a fixed size, and `add_lower`. Arguments and results that are numbers need annotations.
- **Arrays** are indexed, sliced, transposed and ravelled as NumPy's views are. `a[:] = ...` and `a += ...` take a
  formula of numbers and of arrays of that shape. Only a plain copy may read other elements that its statement writes.
- **Products** are `a @ b` of two vectors, and `c += a @ b` where `b` is a matrix. Each side of `c` must be `padded`.

Nothing is allocated but `np.zeros`, on the stack. Anything else is an error that names its line.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Annotated, Any

import numpy as np

LANES = 4  # doubles in one of the processor's vectors

Fixed = Annotated[int, "the code is made for this value, so loops over it can be unrolled"]
Doubles = Annotated[np.ndarray, float]
Wholes = Annotated[np.ndarray, int]


def array(*shape: str | int) -> Any:
    """A record's array. A size is a number, or the name of a field or a property."""
    return field(default=None, metadata={"shape": shape})


@dataclass(kw_only=True, eq=False)
class Record:
    """Numbers, arrays and other records. An array that is given is shared, and any other starts at zero."""

    def __post_init__(self) -> None:
        for own in fields(self):
            if "shape" in own.metadata:
                shape = [getattr(self, size) if isinstance(size, str) else size for size in own.metadata["shape"]]
                dtype, given = np.int64 if own.type is Wholes else np.float64, getattr(self, own.name)
                assert given is None or (given.dtype == dtype and given.flags.c_contiguous), f"{own.name} is misread"
                setattr(self, own.name, (_aligned(math.prod(shape), dtype) if given is None else given).reshape(shape))


def padded(count: int) -> int:
    """Up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


def add_lower(c: Doubles, a: Doubles, b: Doubles) -> None:
    """c += a' b, in the lower triangle. What then stands above it is not defined."""
    c += a.T @ b


def _aligned(size: int, dtype: type) -> np.ndarray:
    """To a cache line, so that no vector straddles two."""
    spare: np.ndarray = np.zeros(size + 8, dtype)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]
