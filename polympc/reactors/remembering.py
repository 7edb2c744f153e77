"""What takes long to work out from a model, kept in the cache for later processes.

An entry's key is a digest of all that decides it, down to the model's formulas, and of polympc's own source and its
libraries' versions. So no entry outlives a change to any of those. What cannot be digested is worked out each time.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import pickle
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import casadi as ca

from polympc.numerics import cache
from polympc.numerics.compiler import choice
from polympc.reactors.packing import Packer

Made = TypeVar("Made")

_LIBRARIES = ("casadi", "daqp", "do-mpc", "numpy", "pint", "pydantic", "scipy")
# The kinds of function that CasADi serializes in full. Of a compiled library or a Python callback, it has only a name.
_SELF_CONTAINED = r"SXFunction|MXFunction|Map|MapSum|Switch|\w*Interpolant\w*"


def remembered(make: Callable[[], Made], decided_by: object, shared: Sequence[object] = ()) -> Made:
    """What `make` gives. Where it refers to one of the `shared` objects, a later caller gets its own in that place."""
    if (key := _key(decided_by)) is None:
        return make()
    if (packed := cache.read(key)) is not None:
        with contextlib.suppress(Exception):
            return _Unpacker(packed, shared).load()
    made = make()
    with contextlib.suppress(Exception):
        _SharingPacker(stream := io.BytesIO(), shared).dump(made)
        cache.write(key, stream.getvalue())
    return made


def awaits(decided_by: object) -> bool:
    """Whether it could be remembered, and is not yet."""
    return (key := _key(decided_by)) is not None and cache.read(key) is None


def _key(decided_by: object) -> str | None:
    decisive, surroundings = digest(decided_by), _surroundings()
    return cache.key(decisive, surroundings, choice()) if decisive and surroundings else None


def digest(content: object) -> str | None:
    """Equal only for equal content. None if that cannot be told."""
    try:
        return _digest(content)
    except Exception:  # pickling fails in many ways
        return None


def _digest(content: object) -> str:
    packer = _CanonicalPacker(stream := io.BytesIO())
    packer.fast = True  # so that it makes no difference which equal objects are the same one
    packer.dump(content)
    return hashlib.sha256(stream.getbuffer()).hexdigest()


class _CanonicalPacker(Packer):
    def persistent_id(self, value: Any) -> Any:
        for each in (value, *value.find_functions()) if isinstance(value, ca.Function) else ():
            if not re.fullmatch(_SELF_CONTAINED, each.class_name()):
                raise pickle.PicklingError(f"what a {each.class_name()} does may change unseen")
        return sorted(map(_digest, value)) if isinstance(value, set | frozenset) else None


class _SharingPacker(Packer):
    def __init__(self, stream: io.BytesIO, shared: Sequence[object]) -> None:
        super().__init__(stream)
        self._places = {id(each): place for place, each in enumerate(shared)}

    def persistent_id(self, value: Any) -> int | None:
        return self._places.get(id(value))


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, shared: Sequence[object]) -> None:
        super().__init__(io.BytesIO(packed))
        self._shared = shared

    def persistent_load(self, place: int) -> object:
        return self._shared[place]


@functools.cache
def _surroundings() -> str | None:
    """None where the libraries were installed without their records, as in a frozen program."""
    try:
        return " ".join([sys.version, *map(importlib.metadata.version, _LIBRARIES)])
    except importlib.metadata.PackageNotFoundError:
        return None
