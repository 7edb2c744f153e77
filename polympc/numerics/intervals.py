"""Interval arithmetic (Moore, 1966) on formulas: bounds on their values, while their symbols keep within bounds.

The bounds are formulas themselves. They may be too wide, and they close in as those of the symbols do.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product

import casadi as ca

from polympc.numerics.graph import applied, operands, walk

_POWERS = ca.OP_POW, ca.OP_CONSTPOW
_TURN_AT_ZERO = ca.OP_SQ, ca.OP_FABS, ca.OP_COSH, ca.OP_NOT, ca.OP_HYPOT, ca.OP_SQRT, ca.OP_LOG, *_POWERS  # or end
_PEAK = {ca.OP_COS: 0.0, ca.OP_SIN: ca.pi / 2}
_BRANCH: dict[int, Callable[..., ca.SX]] = {  # which one of a sawtooth, as the whole part of this
    ca.OP_FMOD: lambda a, b: a / b,
    ca.OP_REMAINDER: lambda a, b: a / b + 0.5,
    ca.OP_TAN: lambda a: a / ca.pi + 0.5,
}


def hull(*values: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The least and the greatest. A NaN does not count."""
    return reduce(ca.fmin, values), reduce(ca.fmax, values)


def branch(node: ca.SX) -> ca.SX | None:
    """Of a sawtooth: a number that is whole where it jumps."""
    return _BRANCH[node.op()](*operands(node)) if node.op() in _BRANCH else None


def enclosed(formulas: ca.SX, given: ca.SX, low: ca.SX, high: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Bounds on the formulas, from those on the symbols and on the results of calls that are `given`."""
    sides = zip(ca.vertsplit(low), ca.vertsplit(high), strict=True)
    found: dict[int, tuple[ca.SX, ...]] = dict(zip(map(ca.SX.element_hash, ca.vertsplit(given)), sides, strict=True))

    def bounds(node: ca.SX) -> tuple[ca.SX, ...]:
        """A node that is fixed is its own, single bound."""
        return found.get(node.element_hash(), (node,))

    for node in walk(formulas):
        below = [bounds(operand) for operand in operands(node)]
        if not (node.is_call() or node.is_output()) and any(len(own) > 1 for own in below):
            found[node.element_hash()] = _result(node.op(), below)
    results = [bounds(formula) for formula in ca.vertsplit(ca.densify(formulas))]
    return ca.vertcat(*(own[0] for own in results)), ca.vertcat(*(own[-1] for own in results))


def _result(op: int, below: list[tuple[ca.SX, ...]]) -> tuple[ca.SX, ca.SX]:
    """Most operations take their extremes at the corners of their operands' bounds."""
    (first, *_), last = below, below[-1]
    if op == ca.OP_ADD:
        return first[0] + last[0], first[-1] + last[-1]
    if op == ca.OP_SUB:
        return first[0] - last[-1], first[-1] - last[0]
    if op in _TURN_AT_ZERO:
        below = [(*first, ca.fmin(ca.fmax(0, first[0]), first[-1])), *below[1:]]
    low, high = hull(*(applied(op, *corner) for corner in product(*below)))
    if op in _PEAK:
        turns = [(end - _PEAK[op]) / (2 * ca.pi) for end in first]
        return ca.if_else(_passes([turn + 0.5 for turn in turns]), -1, low), ca.if_else(_passes(turns), 1, high)
    if op in _BRANCH:
        jumps, reach = _passes([_BRANCH[op](*corner) for corner in product(*below)]), ca.inf
        if op != ca.OP_TAN:
            reach = hull(*map(ca.fabs, last))[1]
        return ca.if_else(jumps, -reach, low), ca.if_else(jumps, reach, high)
    if op in (ca.OP_INV, ca.OP_DIV) and len(last) > 1:
        pole = ca.logic_and(last[0] < 0, last[1] > 0)
        return ca.if_else(pole, -ca.inf, low), ca.if_else(pole, ca.inf, high)
    return low, high


def _passes(values: list[ca.SX]) -> ca.SX:
    """Whether a whole number lies among them."""
    low, high = hull(*values)
    return ca.floor(high) > ca.floor(low)
