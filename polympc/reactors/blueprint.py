"""What is known of a reactor before an experiment sets its values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

ANY, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


@dataclass(frozen=True)
class Variable:
    unit: str
    meaning: str
    initial: float | None = None
    possible: tuple[float, float] = ANY  # values outside are refused
    valid: tuple[float, float] = ANY  # a run that leaves this range is told so


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str
    meaning: str
    origin: str  # a source, or words that begin with "assumed"
    possible: tuple[float, float] = POSITIVE
    initial_of: str | None = None  # the state that starts at this value: setting either sets both

    @property
    def assumed(self) -> bool:
        return self.origin.startswith("assumed")


@dataclass(frozen=True)
class Blueprint:
    """A built-in fills in every field. A user's model has only `build`, and the file gives the rest."""

    summary: str
    build: Callable[[], Any]  # returns a do_mpc.model.Model
    time_unit: str | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    balance: Callable[[SimpleNamespace], dict[str, float]] | None = None  # initial values that follow from the rest
    sensors: tuple[str, ...] = ()
    quality: tuple[tuple[str, ...], ...] = ()  # what a report shows of the product, a panel for each group
    starter: str = ""  # the shipped experiment that `polympc new` prints


def declare(states: str, inputs: str, parameters: Mapping[str, Parameter]) -> tuple[Any, list, list, SimpleNamespace]:
    """A new do-mpc model, with its symbols. The names are separated by spaces."""
    from do_mpc.model import Model

    model = Model("continuous")
    x, u = (
        [model.set_variable(kind, name) for name in names.split()] for kind, names in (("_x", states), ("_u", inputs))
    )
    return model, x, u, SimpleNamespace(**{name: model.set_variable("_p", name) for name in parameters})
