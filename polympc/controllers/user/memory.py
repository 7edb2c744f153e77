"""The memory of a user's law: what its own `state()` gives, or else its attributes."""

import os
import types
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

import casadi as ca

from polympc.config.errors import PolympcError
from polympc.controllers.user.task import Task
from polympc.numerics.memory import Memory, from_plain, to_plain

_CODE = (types.FunctionType, types.MethodType, types.BuiltinFunctionType, types.ModuleType, type, ca.Function)
_CONSTANT = (*_CODE, ca.SX, ca.MX, os.PathLike, Enum, Task)  # a new instance makes these again, so they are not saved


@dataclass
class UserMemory(Memory):
    law: Any
    task: Task

    def saved(self, *, scratch: bool = False) -> Any:
        if self._saves_itself:
            try:
                return to_plain(self.law.state())
            except TypeError as error:
                raise PolympcError(f"{type(self.law).__name__}.state() cannot be saved: {error}.") from error
        known = {id(part) for part in vars(self.task).values()}  # such as its model
        return [[to_plain(list(path)), value] for path, value in self._leaves(self.law, (), known)]

    def load(self, saved: Any, *, retuned: bool = False) -> None:
        if self._saves_itself:
            self.law.restore(from_plain(saved))
            return
        for path, value in saved:
            holder, (*way, last) = self.law, from_plain(path)
            for key in way:
                holder = _members(holder)[key]
            _members(holder)[last] = from_plain(value)

    @property
    def _saves_itself(self) -> bool:
        return all(callable(getattr(self.law, name, None)) for name in ("state", "restore"))

    def _leaves(
        self, value: Any, path: tuple, known: set[int], in_callable: bool = False
    ) -> Iterator[tuple[tuple, Any]]:
        """All plain data within `value`, each with the attributes and keys that lead to it."""
        try:
            yield path, to_plain(value)
            return
        except TypeError:
            if _is_constant(value) or id(value) in known:
                return
        known.add(id(value))
        in_callable |= bool(path) and callable(value)  # such as an interpolant, whose other parts are made anew
        if (members := _members(value)) is None:
            if in_callable:
                return
            raise PolympcError(
                f"{type(self.law).__name__}{''.join(f'.{key}' for key in path[:1])} holds a {type(value).__name__}, "
                "which cannot be saved. Give the class a method state() that returns plain data, and restore(state)."
            )
        for key in range(len(members)) if isinstance(members, list) else members:
            yield from self._leaves(members[key], (*path, key), known, in_callable)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, str | int | float | None) or _is_constant(item) for item in value)
    return isinstance(value, _CONSTANT) or type(value).__module__.startswith("do_mpc.model")


def _members(value: Any) -> Any:
    """A list or dict of all that it holds, through which it can be changed; or None if it may hold more."""
    if isinstance(value, list | dict):
        return value
    kind: Any = type(value)
    in_python = kind.__new__ in (object.__new__, types.SimpleNamespace.__new__)
    return getattr(value, "__dict__", None) if in_python else None
