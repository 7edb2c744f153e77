"""Nonlinear MPC for polymerization reactors, with classical controllers to compare, optimal trajectories and fits.

The public interface is what this module exports, and the documented members of the objects that `load` leads to.
Everything in the submodules is internal, but for `polympc.reactors.styrene.isothermal_optimum`.
"""

import importlib
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from polympc.config.errors import InputError, PolympcError
from polympc.progress import phase
from polympc.version import __version__

if TYPE_CHECKING:
    from polympc.controllers.runtime.law import Observation
    from polympc.controllers.runtime.move import Move
    from polympc.controllers.user.task import Task
    from polympc.experiment.experiment import Experiment
    from polympc.reactors.blueprint import Blueprint, Parameter, Variable

__all__ = [
    "Blueprint", "InputError", "Move", "Observation", "Parameter", "PolympcError", "Task", "Variable", "__version__",
    "load",
]  # fmt: skip

_ON_DEMAND = {  # their imports take a while
    "Move": "controllers.runtime.move",
    "Observation": "controllers.runtime.law",
    "Task": "controllers.user.task",
    **dict.fromkeys(("Blueprint", "Parameter", "Variable"), "reactors.blueprint"),
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'polympc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"polympc.{_ON_DEMAND[name]}"), name)


@phase("Loading")
def load(source: str | os.PathLike[str] | Mapping[str, Any], *, overrides: Iterable[str] = ()) -> "Experiment":
    """Read and check an experiment: a YAML file, the name of a shipped one, or a dict of the same keys.

    Each of `overrides` is `a.b=VALUE`, as `--set` takes it. Wrong input raises `InputError`.
    In a dict, `model` may be a do-mpc model itself, or a function or object that gives one.
    A `model:` or a controller's `type:` that names a Python file runs that file.
    """
    # Imported here, so that `import polympc` and `polympc --help` stay quick.
    from polympc.config.document import Document
    from polympc.experiment.shipped import locate

    document = Document.of(source) if isinstance(source, Mapping) else Document.read(locate(source))
    for assignment in overrides:
        document.replace(assignment)

    from polympc.experiment.experiment import Experiment

    return Experiment(document)
