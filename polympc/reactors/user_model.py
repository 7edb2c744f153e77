"""A user's do-mpc model, in whatever form it is written: a function, a class, an object, or a part of one."""

import copy
import importlib
import inspect
import os
import pickle
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, Protocol

from polympc.config.document import Entry, PythonObject
from polympc.config.errors import InputError, shown, suggest
from polympc.config.script import PROCESS_LOCK, Script, explained
from polympc.reactors.blueprint import Blueprint
from polympc.reactors.equations import quiet_do_mpc

_DOTTED = r"[^\W\d]\w*(\.[^\W\d]\w*)*"
_INDEX = r"""\[\s*(-?\d+|'[^']*'|"[^"]*")\s*\]"""
_NAME = rf"{_DOTTED}(\.\w+|{_INDEX})*"
_DEPTH = 3  # to which a tuple, a dict or an object is searched for a model


class Source(Protocol):
    @property
    def path(self) -> Path: ...

    def run(self) -> AbstractContextManager[Any]:
        """Gives what has the model's name as an attribute."""


@dataclass(frozen=True)
class InstalledModule:
    name: str

    @property
    def path(self) -> Path:
        return Path(f"{self.name.rpartition('.')[2]}.py")

    @contextmanager
    def run(self) -> Iterator[ModuleType]:
        with explained(self.name, "failed to import", "Install it, or write FILE.py:NAME for a file."):
            module = importlib.import_module(self.name)
        yield module


class GivenObject:
    """From a Python caller. Another process gets it only if it can be pickled, as an SX model can."""

    path = Path("the caller")

    def __init__(self, value: object) -> None:
        self._value = value

    @contextmanager
    def run(self) -> Iterator[SimpleNamespace]:
        if self._value is None:
            raise InputError("this model cannot be sent to another process", "Put it in a file: FILE.py:NAME.")
        yield SimpleNamespace(model=pickle.loads(self._value) if isinstance(self._value, bytes) else self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        with suppress(Exception):  # pickling fails in many ways
            return GivenObject, (self._value if isinstance(self._value, bytes) else pickle.dumps(self._value),)
        return GivenObject, (None,)


@dataclass(frozen=True)
class UserModel:
    """A call gives the set-up model that the `name` is, returns or holds. A process works it out only once."""

    source: Source
    name: str
    arguments: Any = None  # by name, or in order

    @classmethod
    def read(cls, entry: Entry, arguments: Any) -> "UserModel | None":
        """None if the entry has the form of no user's model."""
        if isinstance(entry.value, PythonObject):
            return cls(GivenObject(entry.value.value), "model", arguments)
        if entry.value == PythonObject.REMARK:
            raise InputError("this model was given in Python, not in a file", "Name its file here: FILE.py:NAME.")
        if not (parts := re.fullmatch(rf"\s*(\S.*?)\s*:\s*({_NAME})\s*", entry.value)):
            if ".py" in entry.value:
                hint = "Write FILE.py:FUNCTION, as in plant.py:build."
                raise InputError(f"{shown(entry.value)} names no function", hint)
            return None
        place, name = parts[1], parts[2]
        if re.fullmatch(_DOTTED, place) and not place.lower().endswith(".py"):
            files = place, f"{place.replace('.', '/')}.py", f"{place.replace('.', '/')}/__init__.py"
            beside = [file for file in files if os.path.isfile(entry.folder / file)]  # noqa: PTH113 (see Entry.file)
            if not beside:
                return cls(InstalledModule(place), name, arguments)
            place = beside[0]
        return cls(Script.read(entry.file(place)), name, arguments)

    @property
    def title(self) -> str:
        if isinstance(self.source, GivenObject):
            return "model"
        return f"{self.source.name if isinstance(self.source, InstalledModule) else self.source.path.name}:{self.name}"

    @property
    def blueprint(self) -> Blueprint:
        """What the user has declared of the model, with none of the user's functions, which cannot be pickled."""
        declared = self._found[1] or Blueprint(summary=f"the do-mpc model of {self.title}", build=self)
        return replace(declared, build=self, balance=self._balance if declared.balance else None)

    def __call__(self) -> Any:
        return self._found[0]

    def _balance(self, known: SimpleNamespace) -> dict[str, float]:
        declared = self._found[1]
        assert declared and declared.balance
        with explained(self.source.path.name, "failed in the blueprint's balance"):
            return declared.balance(known)

    @property
    def _found(self) -> tuple[Any, Blueprint | None]:
        with PROCESS_LOCK:  # before the cached property's own lock, as a user's law may hold it already
            return self._resolved

    @cached_property
    def _resolved(self) -> tuple[Any, Blueprint | None]:
        with quiet_do_mpc() as do_mpc, self.source.run() as module:
            calls = _Calls(self.source.path.name, copy.deepcopy(self.arguments))
            found = calls.result(self._attribute(module, calls), self.name)
            declared = found if isinstance(found, Blueprint) else None
            if declared:
                found = calls.result(declared.build, "build")
            calls.check_all_taken(self.name)
            in_file = not (declared or isinstance(self.source, GivenObject))
            model = _only_model(found, self.name, do_mpc.model.Model, nameable=in_file)
            if not model.flags["setup"]:
                with explained(self.source.path.name, "failed in the model's setup()"):
                    model.setup()
        model.model_type = sys.intern(model.model_type)  # do-mpc compares it by identity
        return model, declared

    def _attribute(self, holder: Any, calls: "_Calls") -> Any:
        """A class or a function on the way is called, unless it has the next part itself."""
        path = self.source.path.name
        for index, part in re.findall(rf"{_INDEX}|(\w+)", self.name):
            if index:
                key = int(index) if index[-1].isdigit() else index[1:-1]
                holder, path = _item(calls.result(holder, path), key, path), f"{path}[{index}]"
                continue
            own = inspect.getattr_static(holder, part, None)
            needs_instance = isinstance(holder, type) and (inspect.isfunction(own) or inspect.isdatadescriptor(own))
            if callable(holder) and (needs_instance or isinstance(own, cached_property) or own is None):
                holder = calls.result(holder, path)
            if isinstance(holder, Mapping):
                holder = SimpleNamespace(**{str(key): value for key, value in holder.items()})
            if part not in (known := [name for name in dir(holder) if not name.startswith("__")]):
                raise InputError(f"{path} has no function or object {part!r}", suggest(part, _likely(holder, known)))
            with explained(self.source.path.name, f"failed in {part}"):
                holder, path = getattr(holder, part), part
        return holder


class _Calls:
    """Calls a user's functions and classes, each with those of the `arguments` that it takes."""

    def __init__(self, file: str, arguments: Any) -> None:
        self._file, self._taken, self._offered = file, set[str](), list[str]()
        self._in_order, self._named = (arguments, {}) if isinstance(arguments, list) else ([], arguments or {})

    def result(self, found: Any, name: str) -> Any:
        if not callable(found):
            return found
        try:
            every = list(inspect.signature(found).parameters.values())
        except (TypeError, ValueError):
            every = []
        in_order, self._in_order = (self._in_order, []) if every else ([], self._in_order)
        named = [each for each in every[len(in_order) :] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        if missing := [each.name for each in named if each.default is each.empty and each.name not in self._named]:
            hint = f"Add `arguments: {{{missing[0]}: ...}}` beside `model`."
            raise InputError(f"{name}() needs {', '.join(missing)}", hint)
        self._offered += [each.name for each in named]
        takes_any = every and every[-1].kind is inspect.Parameter.VAR_KEYWORD
        given = {key: value for key, value in self._named.items() if takes_any or key in (e.name for e in named)}
        self._taken |= given.keys()
        with explained(self._file, f"failed in {name}()", "Call it in plain Python until that works."):
            return found(*in_order, **given)

    def check_all_taken(self, name: str) -> None:
        if left := [key for key in self._named if key not in self._taken]:
            raise InputError(f"{name} takes no argument {shown(left[0])}", suggest(left[0], self._offered))
        if self._in_order:
            raise InputError(f"{name} takes no arguments", "Remove `arguments`.")


def _only_model(found: Any, name: str, kind: type, *, nameable: bool) -> Any:
    """The nearest to the surface. An MPC or a simulator beside a model holds that same one."""
    level = {name: found}
    for _ in range(_DEPTH + 1):
        models = {id(value): (path, value) for path, value in level.items() if isinstance(value, kind)}
        if len(models) == 1:
            return models.popitem()[1][1]
        if models:
            paths = ", ".join(path for path, _ in models.values())
            hint = (
                "Write one of these after the colon, with all of `model` in quotes." if nameable else "Give only one."
            )
            raise InputError(f"{name} holds several do-mpc models: {paths}", hint)
        level = {path + key: part for path, value in level.items() for key, part in _parts(value)}
    cause = f"{name} returned {type(found).__name__}, which is not a do_mpc.model.Model and holds none"
    raise InputError(cause, "End a function with `return model`, or name the method that builds it, as in Rig.build.")


def _parts(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list | tuple):
        return [(f"[{i}]", item) for i, item in enumerate(value[:100])]
    if isinstance(value, ModuleType | type):
        return []
    members = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
    plain = [key for key in members if isinstance(key, str) and key.isidentifier() and not key.startswith("__")]
    return [(f".{key}" if key in plain else f"[{_literal(key)!r}]", item) for key, item in members.items()]


def _literal(key: object) -> int | str:
    """A mapping's key, as a name can hold it."""
    return key if type(key) is int else str(key).replace("'", "").replace("\\", "")


def _item(holder: Any, key: int | str, name: str) -> Any:
    with suppress(LookupError, TypeError):
        return ({_literal(k): own for k, own in holder.items()} if isinstance(holder, Mapping) else holder)[key]
    raise InputError(f"{name} has no item {key!r}", suggest(key, [name + part for part, _ in _parts(holder)]))


def _likely(holder: Any, names: list[str]) -> list[str]:
    """Of a module, not all that it has imported."""
    if not isinstance(holder, ModuleType):
        return names
    foreign = [n for n in names if callable(own := vars(holder).get(n)) and inspect.getmodule(own) is not holder]
    return [name for name in names if name not in foreign and not inspect.ismodule(vars(holder).get(name))]
