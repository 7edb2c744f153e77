"""What a Python caller's dict may hold and a file cannot: a model, or any object as an argument of a user's law."""

import copy
import hashlib
import io
import os
import pickle
import re
import sys
import types
from typing import Any

import numpy as np

from polympc.config.errors import InputError, described

_ENDING = " that was given in Python)"
_DEEPEST = 10  # lists and mappings within each other, which may be a cycle


class PythonObject(str):
    """It stands in the data as text, and is written out as that."""

    REMARK = f"(a model{_ENDING}"
    value: object

    def __new__(cls, value: object, remark: str = REMARK) -> "PythonObject":
        text = super().__new__(cls, remark)
        text.value = value
        return text

    def __deepcopy__(self, _: object) -> "PythonObject":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __eq__(self, other: object) -> bool:
        return self.value is other.value if isinstance(other, PythonObject) else str(self) == other

    __hash__ = str.__hash__


class Argument(PythonObject):
    """Unlike a model, whose equations go in its place, it is sent to workers itself."""

    def __new__(cls, value: object) -> "Argument":
        named = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        name = getattr(value if named else type(value), "__name__", "")
        remark = os.fspath(value) if isinstance(value, os.PathLike) else f"(the {name}{_ENDING}"
        return super().__new__(cls, value, remark)  # type: ignore[return-value]

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # which takes lambdas, and what a script or a notebook defines

        try:
            return _unpacked, (cloudpickle.dumps(self.value),)
        except Exception as error:
            cause = f"an argument of your law, {self.strip('()')}, cannot be sent to workers ({described(error)})"
            raise InputError(cause, "Use workers=1, or make it in the law's constructor.") from error


class Array(list):
    """The numbers of a NumPy array. They are tuned and written out as a list's are."""


def as_argument(value: Any, depth: int = 0) -> Any:
    """Data stays data, and anything else is wrapped."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is np.ndarray and value.dtype.kind in "biuf" and value.size:
        return Array(value.tolist()) if value.ndim else value.item()
    if type(value) in (list, tuple) and depth < _DEEPEST:
        return [as_argument(item, depth + 1) for item in value]
    if type(value) is dict and depth < _DEEPEST and all(type(key) is str for key in value):
        return {key: as_argument(item, depth + 1) for key, item in value.items()}
    return value if type(value) in (type(None), bool, int, float, str, Argument) else Argument(value)


def as_given(value: Any) -> Any:
    """The reverse, as a copy, so that no run changes what the next one gets. What cannot be copied is shared."""
    if isinstance(value, Array):
        return np.array(value)
    if isinstance(value, list):
        return [as_given(item) for item in value]
    if isinstance(value, dict):
        return {key: as_given(item) for key, item in value.items()}
    if not isinstance(value, Argument):
        return value
    try:
        return copy.deepcopy(value.value)
    except Exception:  # copying fails in many ways
        return value.value


def leaves(value: Any) -> list[Any]:
    if not isinstance(value, list | dict):
        return [value]
    return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)]


def is_remark(value: Any) -> bool:
    """Whether it is only the text that a file has in an object's place."""
    return type(value) is str and value.endswith(_ENDING)


def fingerprint(value: object) -> str:
    """The same in any process for the same code and data, as far as those can be seen."""
    _Describer(stream := io.BytesIO()).dump(value)
    return hashlib.sha256(stream.getbuffer()).hexdigest()


class _Describer(pickle.Pickler):
    """Its output is never loaded. It has a function's code in place of its name, and a repr for what has no pickle."""

    def persistent_id(self, value: Any) -> str | None:
        return repr(sorted(map(fingerprint, value))) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if value is list:
            return NotImplemented
        if isinstance(value, types.CodeType):
            return _parts(value.co_code, value.co_consts, value.co_names)
        if isinstance(value, types.FunctionType | type) and not _is_installed(value):
            if isinstance(value, type):
                return _parts(value.__bases__, {key: item for key, item in vars(value).items() if key[:5] != "_abc_"})
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            return _parts(value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used)
        try:
            if isinstance(value, types.CellType | staticmethod | classmethod | property):
                return _parts(*(getattr(value, key, None) for key in ("cell_contents", "__func__", "fget")))
            if not isinstance(value, types.FunctionType | type) and isinstance(made := value.__reduce_ex__(4), tuple):
                return _parts(*made[:3], *(list(items or ()) for items in made[3:5]))
        except Exception:  # pickling fails in many ways
            pass
        return _parts(re.sub(r"0x[0-9a-f]+", "", repr(value)))


def _parts(*parts: object) -> tuple[Any, ...]:
    """As the items of a list, which may refer back to what they are part of."""
    return list, (), None, iter(parts)


def _is_installed(code: Any) -> bool:
    """Then its name says enough."""
    package = (code.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package in sys.stdlib_module_names or "-packages" in file


def _names(code: types.CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, types.CodeType) for name in _names(each))
    return [*code.co_names, *inner]


def _unpacked(packed: bytes) -> Argument:
    return Argument(pickle.loads(packed))
