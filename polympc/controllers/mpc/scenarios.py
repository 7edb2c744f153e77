"""The parameter values that robust NMPC plans for."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polympc.config import percent
from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.reactors.reactor import Reactor
from polympc.solver.tree import Tree

MAX_LEAVES = 1000


@dataclass(frozen=True)
class Scenarios:
    """On each branch a parameter is `factors` times the model's value, plus `levels`. Both have a row a branch."""

    factors: np.ndarray
    levels: np.ndarray
    tree: Tree

    @classmethod
    def read(cls, block: Entry, depth: int, reactor: Reactor) -> "Scenarios":
        choices = [_choices(key, entry, reactor) for key, entry in block.items()]
        names, branches = reactor.equations.parameters, math.prod(map(len, choices))
        if branches > 1 and branches ** min(depth, 11) > MAX_LEAVES:
            cause = (
                f"{branches:,} combinations with a robust horizon of {depth} pass the limit of {MAX_LEAVES:,} scenarios"
            )
            raise block.error(cause, "List fewer values, such as the two extremes, or shorten robust_horizon.")
        table = np.tile([1.0, 0.0], (branches, len(names), 1))
        for row, combination in zip(table, itertools.product(*choices), strict=True):
            for name, change in itertools.chain(*(choice.items() for choice in combination)):
                row[names.index(name)] = change
        return cls(table[..., 0], table[..., 1], Tree(branches, depth) if branches > 1 else Tree())

    def extremes(self, values: np.ndarray) -> tuple[tuple[float, ...], ...]:
        """Parameter vectors that between them hold each parameter's least and greatest value."""
        table = self.factors * values + self.levels
        varied = table[:, (table != values).any(0)]
        rows = sorted({*varied.argmin(0), *varied.argmax(0), *([len(table) - 1] if varied.size else [])})
        return tuple(tuple(table[row].tolist()) for row in rows)


def _choices(key: str, entry: Entry, reactor: Reactor) -> list[dict[str, Any]]:
    """For each value listed, the factor and the level of the parameter, or of each element of a vector."""
    with entry.blamed():
        reactor.elements(key, reactor.equations.parameters, "parameter")
    if not isinstance(entry.value, list) or not entry.value:
        hint = "List the values to plan for, as in [950, 1235, 665] or [+0 %, +30 %, -30 %]."
        raise entry.error(f"a list of values is needed here, not {shown(entry.value)}", hint)
    choices = []
    for item in entry.elements():
        named = Entry({key: item.value}, entry.path[:-1], entry.document)
        elements = reactor.each(named, reactor.equations.parameters, "parameter")
        choices.append({name: _change(name, value, reactor) for name, value in elements})
    return choices


def _change(name: str, entry: Entry, reactor: Reactor) -> tuple[float, float]:
    with entry.blamed():
        factor = percent.factor(entry.value)
        if factor is not None:
            reactor.check_possible(name, factor * reactor.parameters[name].values)
            return factor, 0.0
    percent.refuse_as_value(entry, reactor.unit(name))
    return 0.0, reactor.read(name, entry)
