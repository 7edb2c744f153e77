"""A controller's block whose `type` is FILE.py:Class. The keys that no law has go to the class's constructor."""

import inspect
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.given import Argument, Array, as_given, fingerprint, is_remark, leaves
from polympc.config.script import Script
from polympc.controllers.runtime.design import Design
from polympc.controllers.settings import LawSettings, Traits
from polympc.controllers.user.law import UserLaw
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem


class UserLawSettings(LawSettings):
    """A control law of your own. Its file is run as Python."""

    model_config = ConfigDict(extra="allow")

    _script: Script
    _class: str
    _starts: dict[str, Any]  # of what it lists as `tunable`
    _whole: frozenset[str]  # those among them that it declares as int
    _arrays: frozenset[str]  # and those that are NumPy arrays
    _is_completed: bool = False

    @classmethod
    def read(cls, entry: Entry, context: object = None) -> Self:
        settings = super().read(entry, context)
        file, _, name = (part.strip() for part in settings.type.rpartition(":"))
        with (entry / "type").blamed():
            if not file or not name.isidentifier():
                raise InputError(f"{shown(settings.type)} names no class", "Write FILE.py:Class, as in law.py:MyLaw.")
            settings._script, settings._class = Script.read((entry / "type").file(file)), name
            law = _class_in(settings._script, name)
            arguments = _arguments(law, entry, settings.options)
            values = {key: each.default for key, each in arguments.items() if key not in LawSettings.model_fields}
            settings._starts = _starts(law, values | as_given(settings.options))
        settings._arrays = frozenset(key for key, value in settings._starts.items() if isinstance(value, np.ndarray))
        settings._whole = frozenset(key for key, each in arguments.items() if each.annotation in (int, "int"))
        return settings

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    def needs(self, problem: Problem) -> Sequence[str]:
        return ()

    def tracks(self, problem: Problem) -> bool:
        return False

    def completed(self, nominal: NominalTrajectory) -> Self:
        starts = {key: value if key in self._whole else _floats(value) for key, value in self._starts.items()}
        completed = self.but(estimator=self.soft_sensor(nominal), **starts)
        completed._is_completed = True
        return completed

    def designed(self, nominal: NominalTrajectory) -> Design:
        options = self.options | {key: Array(self.options[key]) for key in self._arrays}
        return self._design(nominal, partial(UserLaw, self._script, self._class, options))

    def traits(self, problem: Problem) -> Traits:
        return Traits(problem.measured, by_user=True)

    def tunable_keys(self) -> Sequence[str]:
        return tuple(self._starts)

    def law_identity(self) -> str:
        """As stated, it tells apart the objects among its arguments, for a study. Once completed it does not, so that
        a saved state still matches where one of them, such as a list of calls, has changed meanwhile."""
        objects = [] if self._is_completed else [leaf for leaf in leaves(self.options) if isinstance(leaf, Argument)]
        return " ".join([f"{self._class} of {self._script.digest}", *(fingerprint(each.value) for each in objects)])


def _class_in(script: Script, name: str) -> type:
    with script.run() as module:
        law = getattr(module, name, None)
    if not isinstance(law, type):
        laws = [key for key, value in vars(module).items() if isinstance(value, type) and hasattr(value, "step")]
        raise InputError(f"{script.path.name} has no class {name!r}", suggest(name, laws) if laws else "Add it.")
    if not callable(getattr(law, "step", None)):
        raise InputError(f"{name} has no method step", "Add `def step(self, seen)`, which returns the inputs by name.")
    return law


def _arguments(law: type, entry: Entry, options: dict[str, Any]) -> dict[str, inspect.Parameter]:
    """The constructor's, after the task. The file's keys must suit them."""
    every = list(inspect.signature(law).parameters.values())
    if not every or every[0].kind in (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD):
        raise InputError(f"{law.__name__}() does not take the task", "Begin it with `def __init__(self, task, ...)`.")
    named = {p.name: p for p in every[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = every[-1].kind is inspect.Parameter.VAR_KEYWORD
    for key, value in options.items():
        if any(map(is_remark, leaves(value))):
            raise (entry / key).error("this was given in Python, and no file can hold it", "Give it again, in a dict.")
        if key not in named and not takes_any:
            hint = suggest(key, [*named, *LawSettings.model_fields])
            raise (entry / key).error(f"{law.__name__}() takes no argument {shown(key)}", hint)
    for key, argument in named.items():
        needed = argument.default is argument.empty
        if key in LawSettings.model_fields and (needed or (entry / key).value is not None):
            raise entry.error(f"`{key}` is a key of every controller, so {law.__name__}() cannot take it", "Rename it.")
        if needed and key not in options:
            raise (entry / key).error(
                f"this key is missing: {law.__name__}() needs it", "Add it, or give it a default."
            )
    return named


def _starts(law: type, values: dict[str, Any]) -> dict[str, Any]:
    """Those of the arguments' `values` that are tunable."""
    listed = getattr(law, "tunable", ())
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, list | tuple | set | frozenset):
        raise InputError(f"{law.__name__}.tunable is {shown(listed)}", 'List names, as in tunable = ("gain",).')
    for key in listed:
        if not isinstance(key, str) or key not in values:
            raise InputError(f"{law.__name__}.tunable lists {shown(key)}, which it does not take", suggest(key, values))
        if values[key] is not None and _floats(values[key]) is None:
            cause = f"{key} is tunable, but {shown(values[key])} is neither a number nor a list or mapping of numbers"
            raise InputError(cause, "Write it without a unit.")
    return {key: values[key] for key in sorted(listed) if values[key] is not None}


def _floats(value: Any) -> Any:
    """So that a gain written as 2 is not tuned in whole numbers. None if it is not made of numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return _floats(value.tolist())
    if isinstance(value, list | tuple | dict):
        items = [_floats(item) for item in (value.values() if isinstance(value, dict) else value)]
        return None if None in items else dict(zip(value, items, strict=True)) if isinstance(value, dict) else items
    return float(value) if type(value) in (int, float) and not math.isnan(value) else None
