"""An interval that the integrators gave up on: how far the plant gets in shorter steps, and what stops it there."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from polympc.numerics.algebraic import is_search
from polympc.numerics.events import jumps
from polympc.numerics.flow import IntegrationError, Runaway
from polympc.numerics.graph import operands, walk
from polympc.numerics.profile import Schedule
from polympc.reactors.equations import Equations
from polympc.reactors.followed import Followed

_ATTEMPTS, _SHORTEST = 200, 1e-9  # of the interval
_PROBES = np.r_[0, np.geomspace(1e-8, 1e-3, 6), 0.1]  # how far ahead, as a share of the interval or of a state
_HEADLONG = 1e4  # magnitudes in one interval
_HUGE = 1e100
_DIVISIONS = ca.OP_DIV, ca.OP_INV
_UNDEFINED = {
    ca.OP_SQRT: "takes the root of a negative number",
    ca.OP_LOG: "takes the logarithm of a number that is not above zero",
    **dict.fromkeys((ca.OP_POW, ca.OP_CONSTPOW), "takes a fractional power of a negative number"),
    **dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS), "takes the arc of a number beyond 1"),
    **dict.fromkeys(_DIVISIONS, "divides by zero"),
}


def crept(
    advance: Callable[[np.ndarray, float, float], np.ndarray], x: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, float]:
    """The last state that is reached, and its time."""
    time, span = start, (end - start) / 2
    for _ in range(_ATTEMPTS):
        try:
            x, time, span = advance(x, time, stop := min(time + span, end)), stop, 1.25 * span
        except IntegrationError:
            span /= 4
        if time == end or span < _SHORTEST * (end - start):
            break
    return x, time


def cause(
    model: Followed,
    equations: Equations,
    x: np.ndarray,
    u: np.ndarray,
    parameters: Schedule,
    time: float,
    span: float,
    size: np.ndarray,
) -> IntegrationError:
    """Why the plant gets no further than this state, in an interval of this `span`. It is sought just ahead."""
    names, point = equations.states, model.rhs.sx_in()
    rates = ca.vertsplit(model.rhs(*point))
    steps = [node for node in walk(ca.vertcat(*rates)) if not node.is_call()]
    evaluate = ca.Function("steps", point, [ca.vertcat(*steps), jumps(ca.vertcat(*rates), point[0])])

    def at(x: np.ndarray, time: float) -> tuple[dict[int, float], list[float], bool]:
        """Each operation's value, the side of each jump, and whether the root is there."""
        given = [ca.DM(own) for own in (x, u, parameters(time))]
        values, sides = (own.nonzeros() for own in evaluate(*given))
        rooted = not model.straight or model.straight(*given)[0].is_regular()
        return dict(zip(map(ca.SX.element_hash, steps), values, strict=True)), sides, rooted

    if abs(x).max() > _HUGE:
        return Runaway(f"{names[abs(x).argmax()]} grew without bound")
    here, sides, _ = at(x, time)
    velocity = np.nan_to_num([here[rate.element_hash()] for rate in rates], posinf=0, neginf=0)
    pace = span * abs(velocity) / np.maximum(size, abs(x))
    switched = False
    for ahead in _PROBES * span / max(pace.max(), 1):
        there, other_sides, rooted = at(x + ahead * velocity, time + ahead)
        if not rooted:
            lost = f"the root of the algebraic equations for {', '.join(equations.algebraic)} ends here"
            return IntegrationError(f"{lost}, in a fold or where they have no value. No solution follows on from it")
        for name, rate in zip(names, rates, strict=True):
            if fault := _fault(rate, here, there):
                return IntegrationError(f"the equation of {name} {fault}, so there is no finite solution")
        switched |= other_sides != sides
    if pace[i := pace.argmax()] > _HEADLONG and velocity[i] * x[i] > 0 and abs(x[i]) >= size[i]:
        return Runaway(f"{names[i]} grew without bound")
    if switched:
        return IntegrationError("a switch in the equations chatters. Give it a lag, or round it off with tanh")
    return IntegrationError(f"{names[i]} changes or switches too often for the integrator. Shorten the sample time")


def _fault(rate: ca.SX, here: dict[int, float], there: dict[int, float]) -> str | None:
    """The first operation that has no value `there`, or a pole on the way. A branch that is not taken has a value."""

    def undefined(node: ca.SX) -> bool:
        return not np.isfinite(there.get(node.element_hash(), 0))

    if undefined(node := rate):
        while inner := list(filter(undefined, operands(node))):
            node = inner[0]
        if node.is_output():
            called = node.dep(0).which_function()
            return (
                "has a root finder that finds no root" if is_search(called) else f"gets no value from {called.name()}"
            )
        return _UNDEFINED.get(node.op(), "overflows, or leaves the range of a function")
    below = (operands(node)[-1].element_hash() for node in walk(rate) if node.op() in _DIVISIONS)
    return _UNDEFINED[ca.OP_DIV] if any(here[key] * there[key] < 0 for key in below) else None
