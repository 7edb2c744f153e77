"""Keeping an integrator from stepping over a short event, such as a timed dose.

An adaptive step sees an edge if it ends on the other side of it. It misses a window that opens and closes within the
step, and a smooth pulse that falls between its stages. So an interval is halved until each part has at most one edge.

An edge is where a number passes zero or a whole number: the two sides of a comparison, the argument of `floor` or
`tanh`, the place in a table. Interval arithmetic bounds that number and its slope along the cubic that joins the
states at the two ends. If the slope keeps its sign, the ends tell how many edges there are. If not, and an edge lies
within the bounds, there may be two. This holds however the formula is written.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

import casadi as ca

from polympc.numerics import tables
from polympc.numerics.algebraic import is_search
from polympc.numerics.graph import nodes, operands, used_in, walk
from polympc.numerics.intervals import branch, enclosed, hull

BY_STATES, BY_CLOCKS = 2, 3  # what `edges` gives for more than one edge

_DEPTH = 30  # halvings towards one event
_HALVINGS, _HALVINGS_A_SHARE = 200, 200_000  # at once, and for the whole way; a model that chatters makes no way
_ROUNDING = 1e-9  # of the bounds' width
_FEW = 2  # states, as in a concentration
_COMPARISONS, _WHOLE_PARTS, _SIGNS = (ca.OP_LT, ca.OP_LE), (ca.OP_FLOOR, ca.OP_CEIL), (ca.OP_SIGN, ca.OP_COPYSIGN)
_POWERS, _WAVES = (ca.OP_SQ, ca.OP_POW, ca.OP_CONSTPOW), (ca.OP_SIN, ca.OP_COS)
_KINKS, _SIGMOIDS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX), (ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN)
_TURNING = *_WAVES, ca.OP_FABS, ca.OP_COSH, ca.OP_HYPOT

State = TypeVar("State")


class _Kind(Enum):
    JUMP = auto()
    KINK = auto()
    SMOOTH = auto()  # an edge about 1 wide
    PEAK = auto()  # the number itself may be far larger between the ends


@dataclass(frozen=True)
class _Edge:
    kind: _Kind
    number: ca.SX
    side: Callable[[ca.SX], ca.SX] = lambda number: number > 0  # a whole number, which changes at the edge


def jumps(formulas: ca.SX, moving: ca.SX) -> ca.SX:
    """For each jump in the formulas that these symbols can throw, a whole number that tells the side of it."""
    found = [edge for node in nodes(formulas) if (edge := _jump(node))]
    numbers = ca.vertcat(ca.SX(0, 1), *(edge.number for edge in found))
    uses = zip(found, used_in(numbers, moving, is_search), strict=True)
    return ca.vertcat(ca.SX(0, 1), *(edge.side(edge.number) for edge, own in uses if own))


def edges(rates: ca.SX, x: ca.SX, ramped: ca.SX, end: ca.SX, change: ca.SX, duration: ca.SX) -> ca.SX | None:
    """How many an interval may hold, over which x goes to `end`, and what is `ramped` changes by so much.

    That is 0, 1, `BY_CLOCKS` if the clocks and the ramps alone may make more, or else `BY_STATES`. A clock is a state
    whose rate depends on no state. None if the rates have no edge.
    """
    moving, last = ca.vertcat(x, ramped), ca.vertcat(end, ramped + change)
    if not (watched := list(_watched(rates, x, moving))):
        return None

    def at_end(formulas: ca.SX) -> ca.SX:
        return ca.substitute(formulas, moving, last)

    # The control points of a Bezier curve bound it, and their differences its slope.
    before, after = (ca.vertcat(duration * own, change) for own in (rates, at_end(rates)))
    velocity, numbers = ca.SX.sym("velocity", moving.numel()), ca.vertcat(*(edge.number for edge, *_ in watched))
    slopes = ca.densify(ca.jtimes(numbers, moving, velocity))
    calls = ca.vertcat(ca.SX(0, 1), *(node for node in walk(ca.vertcat(numbers, slopes)) if node.is_output()))
    boxes = (
        hull(moving, moving + before / 3, last - after / 3, last),
        hull(before, 3 * (last - moving) - before - after, after),
        hull(ca.substitute(calls, velocity, before), ca.substitute(at_end(calls), velocity, after)),
    )
    box = (ca.vertcat(*side) for side in zip(*boxes, strict=True))
    lows, highs = enclosed(ca.vertcat(numbers, slopes), ca.vertcat(moving, velocity, calls), *box)

    ends, counts, leaps = at_end(numbers), {True: ca.SX(0), False: ca.SX(0)}, dict[int, ca.SX]()
    first, second = ca.substitute(slopes, velocity, before), ca.substitute(at_end(slopes), velocity, after)
    motion = ca.fabs(ends - numbers) + ca.fabs(first) + ca.fabs(second)
    for i, (edge, node, timed) in enumerate(watched):
        low, high, falling, rising = lows[i], highs[i], lows[len(watched) + i], highs[len(watched) + i]
        inner = walk(edge.number)
        if any(own.is_call() for own in inner):  # whose bounds came from the ends alone
            low, high = hull(low, high, edge.number + falling, edge.number + rising)
        leapt = sum((leaps[own.element_hash()] for own in inner if own.element_hash() in leaps), ca.SX(0))
        turns = ca.logic_or(ca.logic_and(falling < 0, rising > 0), leapt > 0)
        count = ca.if_else(_rests(edge, motion[i], high - low), 0, _count(edge, ends[i], low, high, turns))
        counts[timed] += count
        if edge.kind is _Kind.JUMP:
            leaps[node.element_hash()] = count
    return ca.cse(ca.if_else(counts[True] > 1, BY_CLOCKS, ca.fmin(counts[True] + counts[False], BY_STATES)))


def _rests(edge: _Edge, motion: ca.SX, width: ca.SX) -> ca.SX:
    """Whether it stays on the edge itself, as the difference of two equal things does. No bounds would show that."""
    rounding = _ROUNDING * ca.fmin(width, 1)
    on_it = edge.side(edge.number + rounding) > edge.side(edge.number - rounding)
    return ca.SX(0) if edge.kind is _Kind.PEAK else ca.logic_and(on_it, motion < rounding)


def _count(edge: _Edge, end: ca.SX, low: ca.SX, high: ca.SX, turns: ca.SX) -> ca.SX:
    if edge.kind is _Kind.PEAK:
        return 2 * ca.logic_and(turns, ca.fmax(-low, high) > 2 * ca.fmax(ca.fabs(edge.number), ca.fabs(end)))
    passed = ca.fmax(ca.fabs(edge.side(end) - edge.side(edge.number)), 0)  # fmax drops the NaN of an idle branch
    if edge.kind is _Kind.SMOOTH:
        return ca.if_else(high - low > 1, ca.if_else(turns, 2, passed), 0)
    return ca.if_else(turns, 2 * (edge.side(high) > edge.side(low)), passed)


def _jump(node: ca.SX) -> _Edge | None:
    op, below = node.op(), operands(node)
    if op in _COMPARISONS:
        return _Edge(_Kind.JUMP, below[0] - below[1], lambda number: number >= 0 if op == ca.OP_LT else number > 0)
    if op in _WHOLE_PARTS:
        return _Edge(_Kind.JUMP, below[0], ca.floor if op == ca.OP_FLOOR else ca.ceil)
    if op in (*_SIGNS, ca.OP_ATAN2):
        return _Edge(_Kind.JUMP, below[0 if op == ca.OP_ATAN2 else -1])
    return None if (number := branch(node)) is None else _Edge(_Kind.JUMP, number, ca.floor)


def _watched(rates: ca.SX, x: ca.SX, moving: ca.SX) -> Iterator[tuple[_Edge, ca.SX, bool]]:
    """Each edge, with its node and whether only clocks and ramps move it. It comes after those that it depends on.

    All jumps and tables are watched. To watch all that is continuous would slow down every model's kinetics, so that
    must look like a part of a pulse: a kink in a few states that is not alone, or a smooth shape in one.
    """
    everything = walk(rates)
    plain = [node for node in everything if not node.is_call()]
    uses = dict(zip(map(ca.SX.element_hash, plain), used_in(ca.vertcat(*plain), moving, is_search), strict=True))
    states = set(range(x.numel()))
    driven = {i for i, rate in enumerate(ca.vertsplit(ca.densify(rates))) if uses[rate.element_hash()] & states}
    corners = Counter(i for node in plain if node.op() in _KINKS or _jump(node) for i in uses[node.element_hash()])
    switched = {i for node in plain if _jump(node) for i in uses[node.element_hash()]}
    logistic = {node.dep(i).element_hash() for node in plain for i in (0, 1) if _is_shift(node)}
    turning, folded = set[int](), set[int]()  # the nodes that can turn back as one state rises; and by `fabs`
    for node in everything:
        op, key, below = node.op(), node.element_hash(), operands(node)
        own = [uses.get(operand.element_hash(), set()) for operand in below]
        if not (held := set[int]().union(*own)):
            continue
        bends, count = [operand.element_hash() in turning for operand in below], len(held & driven)
        even = op in _POWERS and (op == ca.OP_SQ or not below[1].is_constant() or float(below[1]) % 2 == 0)
        if even or op in _TURNING or any(bends) or (op == ca.OP_MUL and own[0] & own[1]):
            turning.add(key)
        if op == ca.OP_FABS or any(operand.element_hash() in folded for operand in below):
            folded.add(key)

        found = []
        if node.is_call():
            grids = zip(below, tables.knots(node.which_function()), strict=False)
            found = [_Edge(_Kind.KINK, tables.place(value, grid), ca.floor) for value, grid in grids]
        elif jump := _jump(node):
            found = [jump]
        elif (
            op in _KINKS
            and (count <= _FEW or key in folded)
            and (any(bends) or max(map(corners.__getitem__, held)) > 1)
        ):
            found = [_Edge(_Kind.KINK, below[0] - sum(below[1:]))]
        elif count > 1:
            continue
        elif op in _SIGMOIDS or (op == ca.OP_EXP and (bends[0] or key in logistic or held & switched)):
            found = [_Edge(_Kind.SMOOTH, below[0])]  # or a bell, or a decay that a switch sets off
        elif op in _WAVES:
            found = [_Edge(_Kind.KINK, below[0] / (ca.pi / 2), ca.floor)]
        elif op in (ca.OP_INV, ca.OP_DIV) and bends[-1]:
            found = [_Edge(_Kind.PEAK, 1 / below[-1])]
        elif op in _POWERS and bends[0]:
            found = [_Edge(_Kind.PEAK, node)]
        yield from ((edge, node, not count) for edge in found)


def _is_shift(node: ca.SX) -> bool:
    return node.op() == ca.OP_ADD and any(operand.is_constant() for operand in operands(node))


def in_parts(advance: Callable[[State, float, float], tuple[State, float] | None], state: State) -> State | None:
    """The state after a whole interval. None if `advance` fails, or if the clocks make too many edges to follow.

    That takes a state from one share of the interval to another, and tells the `edges` between them.
    """
    parts, halvings, least, passed = [(0.0, 1.0)], 0, BY_STATES, 0
    while parts:
        start, end = parts.pop()
        if (found := advance(state, start, end)) is None:
            return None
        if found[1] >= least and end - start > 0.5**_DEPTH:
            parts, halvings = [*parts, ((start + end) / 2, end), (start, (start + end) / 2)], halvings + 1
        else:
            state, passed = found[0], passed + (found[1] == 1)
        if halvings > _HALVINGS + _HALVINGS_A_SHARE * start:
            if least == BY_CLOCKS and passed > 1:  # or else it is only the bounds that are too wide
                return None
            halvings, least = 0, least + 1
    return state
