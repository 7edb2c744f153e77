"""What is known of a reactor before an experiment sets its values. Built-ins and users' models declare it alike."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from polympc.config.errors import InputError, suggest
from polympc.config.units import parse_unit

ANY, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


@dataclass(frozen=True)
class Variable:
    """A state, an input or an expression. The name of a vector stands for all its elements."""

    unit: str | None = None
    meaning: str = ""
    initial: float | None = None
    possible: tuple[float, float] = ANY  # values outside are refused
    valid: tuple[float, float] = ANY  # a run that leaves this range is told so


@dataclass(frozen=True)
class Parameter:
    """A `_p` or a `_tvp`, with the value that it has unless the file gives another."""

    value: float
    unit: str | None = None
    meaning: str = ""
    origin: str = ""  # a source, which may say that it is "recalled"; or words that begin with "assumed"
    possible: tuple[float, float] | None = None  # default: not negative, unless `value` is
    initial_of: str | None = None  # the variable that starts at this value: setting either sets both

    def __post_init__(self) -> None:
        if self.possible is None:
            object.__setattr__(self, "possible", ANY if np.min(self.value) < 0 else POSITIVE)

    @property
    def assumed(self) -> bool:
        return self.origin.startswith("assumed")

    @property
    def recalled(self) -> bool:
        return "recalled" in self.origin and not self.assumed


@dataclass(frozen=True)
class Caution:
    """Of a run that went where its model may not hold. A grave one is a warning, and any other a note."""

    text: str
    grave: bool = False


@dataclass(frozen=True)
class Blueprint:
    """A model with what is known of it. The file gives whatever is left out."""

    build: Callable[..., Any]  # returns a do_mpc.model.Model
    summary: str = ""
    time_unit: str | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    balance: Callable[[SimpleNamespace], dict[str, float]] | None = None  # initial values that follow from the rest
    sensors: tuple[str, ...] = ()
    quality: tuple[tuple[str, ...], ...] = ()  # what a report shows of the product, a panel for each group
    starter: str = ""  # the shipped experiment that `polympc new` prints
    stated: frozenset[str] = frozenset()  # the values that the file itself gives, in other words
    reported: tuple[str, ...] = ()  # states that only a report needs, and that a controller's model can do without
    bin_edges: tuple[float, ...] = ()  # of a molar-mass distribution
    bin_target: tuple[float, ...] = ()
    cautions: Callable[[Mapping[str, np.ndarray]], Iterable[Caution]] | None = None  # from each value over a run
    species: tuple[str, ...] = ()  # the chemicals, as they stand in the names of its variables and parameters

    def check(self, variables: Sequence[str], parameters: Sequence[str]) -> None:
        """Against the names that the model has."""
        tied = [own.initial_of for own in self.parameters.values() if own.initial_of]
        named = [*self.variables, *self.sensors, *tied, *(name for group in self.quality for name in group)]
        for names, known, kind in ((named, variables, "variable"), (self.parameters, parameters, "parameter")):
            if unknown := [name for name in names if name not in known]:
                raise InputError(
                    f"the blueprint has {unknown[0]}, which is no {kind} of the model", suggest(unknown[0], known)
                )
        units = [own.unit for group in (self.variables, self.parameters) for own in group.values()]
        for unit in filter(None, [self.time_unit, *units]):
            parse_unit(unit)

    def by_element(self, vectors: Mapping[str, tuple[str, ...]]) -> "Blueprint":
        """With a declaration for each element of a vector, whose value may be a list."""

        def spread(group: Mapping[str, Any], field: str) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for key, declared in group.items():
                names, given = vectors.get(key, (key,)), getattr(declared, field)
                if np.size(given) not in (1, len(names)):
                    raise InputError(f"the blueprint has {np.size(given)} values for {key}", f"Give {len(names)}.")
                values = np.resize(np.ravel(np.array(given, object), "F"), len(names)).tolist()
                found |= {name: replace(declared, **{field: value}) for name, value in zip(names, values, strict=True)}
            return found

        def named(keys: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                name for key in ([keys] if isinstance(keys, str) else keys) for name in vectors.get(key, (key,))
            )

        return replace(
            self,
            variables=spread(self.variables, "initial"),
            parameters=spread(self.parameters, "value"),
            sensors=named(self.sensors),
            reported=named(self.reported),
            quality=tuple(map(named, self.quality)),
        )


def declare(states: str, inputs: str, parameters: Mapping[str, Parameter]) -> tuple[Any, list, list, SimpleNamespace]:
    """A new do-mpc model, with its symbols. The names are separated by spaces."""
    from do_mpc.model import Model

    model = Model("continuous")
    x, u = (
        [model.set_variable(kind, name) for name in names.split()] for kind, names in (("_x", states), ("_u", inputs))
    )
    return model, x, u, SimpleNamespace(**{name: model.set_variable("_p", name) for name in parameters})
