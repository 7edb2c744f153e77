"""Keeping an integrator from stepping over a short event, such as a timed dose.

An adaptive step sees a switch if it ends on the other side of it. It misses a window that opens and closes within the
step, and a smooth pulse that falls between its stages. Each has *markers*: whole numbers that follow from the state,
and that change at each edge of the window, or at the pulse's centre. An interval across which they change more than
once is halved, until each part has at most one edge.
"""

from collections.abc import Callable
from typing import TypeVar

import casadi as ca

from polympc.numerics.algebraic import is_search
from polympc.numerics.graph import nodes, used_in

_DEPTH = 30  # halvings towards one event
_MOST_HALVINGS = 200  # in one interval, which bounds the work on a model that chatters
_JUMPS = ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FMOD
_CENTRED = ca.OP_FABS, ca.OP_SQ  # of a pulse, where they hold nothing but a clock
_PERIODIC = ca.OP_SIN, ca.OP_COS  # likewise
_EDGED = ca.OP_FMIN, ca.OP_FMAX, ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN, ca.OP_EXP  # likewise

State = TypeVar("State")


def markers(formulas: ca.SX, x: ca.SX, ramped: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Those of jumps, and those of all else, of which a centre's changes by 2. The `formulas` begin with dx/dt."""
    moving, everything = ca.vertcat(x, ramped), nodes(formulas)
    found = [node for node in everything if node.op() in (*_JUMPS, *_CENTRED, *_PERIODIC, *_EDGED)]
    uses = used_in(ca.vertcat(formulas[: x.numel()], *found), moving, is_search)
    clocks = {i for i, own in enumerate(uses[: x.numel()]) if not own}
    compared = {node.dep(i).element_hash() for node in found if node.op() in (ca.OP_LT, ca.OP_LE) for i in (0, 1)}
    jumps, others = [ca.SX(0, 1)], [ca.SX(0, 1)]
    for node, own in zip(found, uses[x.numel() :], strict=True):
        op, first, last = node.op(), node.dep(0), node.dep(node.n_dep() - 1)
        timed = bool(own & clocks) and not own & (set(range(x.numel())) - clocks)
        if not own:
            continue
        if op in (ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL):
            jumps.append(node)
        elif op in (ca.OP_SIGN, ca.OP_COPYSIGN):
            jumps.append(last > 0)
        elif op == ca.OP_FMOD:
            jumps.append(2 * ca.floor(first / last))
        elif op in _CENTRED and (timed or node.element_hash() in compared):
            others.append(2 * (first > 0))
        elif op in _PERIODIC and timed:
            others.append(2 * ca.floor(first / (ca.pi / 2)))
        elif op in _EDGED and timed:
            others.append(first > (last if node.n_dep() == 2 else 0))
    return ca.vertcat(*jumps), ca.vertcat(*others)


def in_parts(advance: Callable[[State, float, float], tuple[State, float] | None], state: State) -> State | None:
    """The state after a whole interval, or None if `advance` fails.

    That takes a state from one share of the interval to another, and tells by how much the markers changed.
    """
    parts, halvings = [(0.0, 1.0)], 0
    while parts:
        start, end = parts.pop()
        if (found := advance(state, start, end)) is None:
            return None
        if found[1] > 1 and end - start > 0.5**_DEPTH and halvings < _MOST_HALVINGS:
            parts, halvings = [*parts, ((start + end) / 2, end), (start, (start + end) / 2)], halvings + 1
        else:
            state = found[0]
    return state
