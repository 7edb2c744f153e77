"""Budgets of work, for the simulations and searches of a controller's set-up.

Work is counted, not timed, so that a result repeats on any machine. Its unit is an arithmetic operation, which takes
about a nanosecond. Whatever is costly calls `spend`: the integrator, the solver's iterations, a sample of a simulation.
Inside a `Budget` that has run out, the call ends the block, and a search is left with the best that it has found.
A search whose cost is known beforehand is `thinned` to fit.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Self, TypeVar

import casadi as ca

Item = TypeVar("Item")
Result = TypeVar("Result")

WORK = 5e9  # of one search

_NODE = 20  # the work of a matrix operation, beside its arithmetic
_GOLDEN = (math.sqrt(5) - 1) / 2


class _SpentError(Exception):
    pass


class Budget:
    """One inside another stands alone, so it makes no difference to the outer whether the inner's result was cached."""

    def __init__(self, share: float = 1.0, more: float = 0.0) -> None:
        self.work, self.used = share * WORK + more, 0.0

    def __enter__(self) -> Self:
        self._token = _open.set(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        _open.reset(self._token)
        return kind is _SpentError


_open: ContextVar[Budget | None] = ContextVar("budget", default=None)


def spend(work: float) -> None:
    """Outside a budget, as in a run, it does nothing."""
    if budget := _open.get():
        budget.used += work
        if budget.used > budget.work:
            raise _SpentError


def used() -> float:
    return budget.used if (budget := _open.get()) else 0.0


def affordable(make: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results for as many of the first items as one budget allows, which may be none."""
    results = []
    with Budget():
        for item in items:
            results.append(make(item))
    return results


def thinned(work: float, *axes: tuple[int, int]) -> list[int]:
    """How many points to keep on each axis of a grid that would take this `work`, so that it fits a budget.

    An axis is its length and the fewest points that serve it well. The first axes are thinned first.
    """
    counts = [length for length, _ in axes]
    for floors in ([fewest for _, fewest in axes], [1] * len(axes)):
        for i, floor in enumerate(floors):
            if work > WORK and counts[i] > floor:
                kept = max(int(counts[i] * WORK / work), floor)
                counts[i], work = kept, work * kept / counts[i]
    return counts


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """So many of them in their order, from the middle on by the golden ratio, which no grid's rows resonate with."""
    if count >= len(items):
        return list(items)
    places: set[int] = set()
    share = 0.5
    while len(places) < count:
        places.add(int(share * len(items)))
        share = (share + _GOLDEN) % 1
    return [items[place] for place in sorted(places)]


def operations(function: ca.Function) -> int:
    """The work of one call."""
    if function.is_a("SXFunction"):
        return function.n_instructions() + sum(map(operations, function.find_functions(0)))
    if function.is_a("MXFunction"):
        nodes = map(function.instruction_MX, range(function.n_instructions()))
        return sum(_operations(node) for node in nodes if not node.is_op(ca.OP_OUTPUT))
    if function.class_name() == "Switch":  # such as the rest of a search, which has mostly ended
        return _NODE
    inner = function.find_functions(0)  # of a loop, which makes as many times their results
    return _NODE + sum(operations(each) * max(function.nnz_out() // max(each.nnz_out(), 1), 1) for each in inner)


def _operations(node: ca.MX) -> int:
    if node.is_call():
        return operations(node.which_function())
    return _NODE + node.nnz() * (node.dep(1).size2() // 4 + 1 if node.is_op(ca.OP_MTIMES) else 1)
