"""A reactor as an experiment uses it: equations, units, parameter values and a starting point."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.units import Unit
from polympc.numerics.flow import Flow
from polympc.numerics.profile import Profile, Schedule
from polympc.numerics.time_domain import DiscreteFlow
from polympc.reactors.blueprint import Blueprint, Caution
from polympc.reactors.equations import Equations
from polympc.reactors.followed import Followed


@dataclass(frozen=True)
class Delay:
    """The input or parameter `signal` of the equations is what `source` was, a dead time ago."""

    signal: str
    source: str
    dead_time: str  # a parameter


@dataclass(frozen=True)
class Reactor:
    name: str
    blueprint: Blueprint
    equations: Equations
    time: Unit
    units: dict[str, Unit]
    parameters: dict[str, Profile]
    initial: dict[str, float]  # the states, and the inputs before the first move
    delays: tuple[Delay, ...] = ()  # only a fit simulates these
    internal: frozenset[str] = frozenset()  # states that only serve the equations, and that results leave out

    @property
    def tied(self) -> tuple[str, ...]:
        """The expressions that take an initial value, which sets a parameter."""
        own = self.equations.states + self.equations.inputs
        return tuple(name for p in self.blueprint.parameters.values() if (name := p.initial_of) and name not in own)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule([self.parameters[name] for name in self.equations.parameters])

    @property
    def initial_state(self) -> np.ndarray:
        return np.array([self.initial[name] for name in self.equations.states])

    @property
    def initial_input(self) -> np.ndarray:
        return np.array([self.initial[name] for name in self.equations.inputs])

    @property
    def first_point(self) -> list[ca.DM]:
        """x, u and p at the start."""
        return [ca.DM(part) for part in (self.initial_state, self.initial_input, self.schedule(0.0))]

    @cached_property
    def flow(self) -> Flow | DiscreteFlow:
        return self.equations.time_domain.flow(self.equations.rhs)

    @cached_property
    def followed(self) -> Followed:
        return Followed.of(self.equations) or Followed(self.equations.rhs, self.equations.probe, self.flow)

    def lean(self) -> "Reactor":
        """Without the states that are only reported, and what follows from them."""
        if not self.blueprint.reported:
            return self
        equations, blueprint = self.equations.without_states(self.blueprint.reported), self.blueprint
        known = {name: own for name, own in blueprint.variables.items() if name in equations.variables}
        blueprint = replace(blueprint, variables=known, reported=(), bin_edges=(), bin_target=())
        initial = {name: value for name, value in self.initial.items() if name in equations.variables}
        return replace(self, equations=equations, blueprint=blueprint, initial=initial)

    def cautions(self, times: np.ndarray, series: Mapping[str, np.ndarray]) -> list[Caution]:
        """What its blueprint has to say of a run in which the variables took these values."""
        if not (self.blueprint.cautions and len(times)):
            return []
        values = {name: profile(times) for name, profile in self.parameters.items()} | dict(series)
        return list(self.blueprint.cautions(values))

    def unit(self, name: str) -> Unit:
        return self.units.get(name, Unit())

    def shown(self, names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name not in self.internal]

    def possible(self, name: str) -> tuple[float, float]:
        known = self.blueprint.variables.get(name) or self.blueprint.parameters.get(name)
        return (known and known.possible) or (-math.inf, math.inf)

    def check_possible(self, name: str, values: np.ndarray | float) -> None:
        (low, high), unit = self.possible(name), self.unit(name)
        for value in (np.min(values), np.max(values)):
            if not low <= value <= high:
                span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
                celsius = unit.text == "K" and low <= value + 273.15 <= high
                hint = f"If you meant Celsius, write {value:g} degC." if celsius else "Check the value and its unit."
                cause = f"{name} cannot be {unit.rounded(value)}: it is {span} {unit.text or ''}".strip()
                raise InputError(cause, hint)

    def read(self, name: str, entry: Entry) -> float:
        """The value of a variable or parameter that `entry` gives."""
        with entry.blamed():
            value = self.unit(name).read(entry.value)
            self.check_possible(name, value)
        return value

    def elements(self, name: str, among: Sequence[str], kind: str) -> tuple[str, ...]:
        """The one name, or a vector's elements."""
        found = (name,) if name in among else self.equations.vectors.get(name, (name,))
        if not set(found) <= set(among):
            if needs := next(filter(None, map(self.equations.lacking.get, found)), None):
                cause = f"the value of {', '.join(needs)} is missing" + f", and {name} needs it" * (needs != found[:1])
                raise InputError(
                    cause, f"Add it to the reactor, as in `parameters: {{{needs[0].partition('[')[0]}: ...}}`."
                )
            raise InputError(f"there is no {kind} named {shown(name)}", suggest(name, among, self.blueprint.species))
        return found

    def each(self, mapping: Entry, among: Sequence[str], kind: str) -> Iterator[tuple[str, Entry]]:
        """Every name of a mapping with its value. A vector takes one value for all its elements, or a list."""
        for key, entry in _undotted(mapping, among):
            with entry.blamed():
                names = self.elements(key, among, kind)
            yield from zip(names, _spread(entry, names), strict=True)

    def with_values(self, parameters: dict[str, Profile], initial: dict[str, float]) -> "Reactor":
        parameters, initial = dict(parameters), dict(initial)
        for name, parameter in self.blueprint.parameters.items():
            state = parameter.initial_of
            if state in initial:
                if not math.isclose(parameters.setdefault(name, Profile.constant(initial[state]))(0), initial[state]):
                    raise InputError(f"{name} is the initial value of {state}, but the two differ", "Give only one.")
            elif state and name in parameters:
                initial[state] = float(parameters[name](0))
        return replace(self, parameters=self.parameters | parameters, initial=self.initial | initial)

    def balanced(self) -> "Reactor":
        """With the initial values that the blueprint derives from the others, where they are not given."""
        if not self.blueprint.balance:
            return self
        known = {name: profile(0.0) for name, profile in self.parameters.items()} | self.initial
        with np.errstate(all="ignore"):
            derived = self.blueprint.balance(SimpleNamespace(**known))
        possible = {name: float(np.clip(np.nan_to_num(value), *self.possible(name))) for name, value in derived.items()}
        return replace(self, initial=possible | self.initial)

    def check_start(self, needed: Sequence[str] = ()) -> None:
        """Refuse a start at which a balance, or a variable that is `needed`, is not finite."""
        equations = self.equations
        rates, values = (f(*self.first_point).full().ravel() for f in (equations.rhs, equations.observe))
        found = {
            f"the equation of {name} (d{name}/dt)": rate for name, rate in zip(equations.states, rates, strict=True)
        }
        found |= {f"the expression {name}": values[equations.variables.index(name)] for name in needed}
        for what, value in found.items():
            if not math.isfinite(value):
                raise InputError(
                    f"{what} gives {'NaN' if math.isnan(value) else 'infinity'} at the initial values",
                    "Look for a division by zero, a root or log of a negative number, or math.exp in place of "
                    "casadi.exp. Guard a ratio that starts as 0/0 with a tiny number in its denominator.",
                )


def _undotted(mapping: Entry, among: Sequence[str], above: str = "") -> Iterator[tuple[str, Entry]]:
    """`--set` and a sweep take the dots in a name such as T.Q.gain for levels."""
    for key, entry in mapping.items():
        name = above + key
        if isinstance(entry.value, dict) and name not in among and any(own.startswith(f"{name}.") for own in among):
            yield from _undotted(entry, among, f"{name}.")
        else:
            yield name, entry


def _spread(entry: Entry, names: tuple[str, ...]) -> list[Entry]:
    """A value for each name. A scalar's list is left whole, since it may be a table."""
    value = entry.value
    if not isinstance(value, list):
        return [entry] * len(names)
    if len(names) == 1:
        return [entry / 0] if len(value) == 1 and not isinstance(value[0], list) else [entry]
    if all(isinstance(row, list) and [isinstance(cell, list) for cell in row] == [False, True] for row in value):
        rows = [(row.value[0], _spread(row / 1, names)) for row in entry.elements()]  # [[time, [a, b]], ...]
        return [replace(entry, value=[[time, row[i].value] for time, row in rows]) for i in range(len(names))]
    if len(value) != len(names):
        cause = f"{len(names)} values are needed, one for each of {names[0]} to {names[-1]}, but {len(value)} are given"
        raise entry.error(cause, "Give one flat list, with a matrix column by column, or one value for all.")
    return [_spread(item, (name,))[0] for item, name in zip(entry.elements(), names, strict=True)]
