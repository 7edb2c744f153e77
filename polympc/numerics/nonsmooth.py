"""The places in a model's formulas where the derivative misleads: switches, and roots such as sqrt(a) or a^0.7.

A rate that goes with the root of an initiator has an infinite slope at zero, and no value just below it, where an
estimate or a solver's iterate may stray. Each fractional power becomes

    a^n  ->  a max(|a|, floor)^(n - 1),

which is the same from the floor up, the chord to zero below it, and odd. Modelica's `regRoot` serves the same end.

A jump that the state is driven into from both sides, as by a thermostat, switches without end. As a steep step it holds
the state there, with the mean of its two sides that does so (Filippov, 1988).
"""

from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from polympc.numerics.algebraic import is_search
from polympc.numerics.graph import Rule, nodes, operands, rewritten, used_in

_POWERS = ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW
_ROUNDER = 1e-6  # of a floor
_AT_ZERO, _AT_A_TIE = (ca.OP_FABS, ca.OP_SIGN), (ca.OP_FMIN, ca.OP_FMAX, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)


def step(distance: ca.SX, width: float | ca.SX) -> ca.SX:
    """A cubic from 0 to 1, between minus the width and the width."""
    near = ca.fmin(ca.fmax(distance / width, -1), 1)
    return (2 + 3 * near - near**3) / 4


def _stairs(width: float | ca.SX, a: ca.SX) -> ca.SX:
    nearest = ca.floor(a + 0.5)
    return nearest - 1 + step(a - nearest + width, width)


# From a width and the operands. Each is right at the jump itself, where a state such as an empty tank's may rest.
_STEPS: dict[int, Rule] = {
    ca.OP_SIGN: lambda w, a: 2 * step(a, w) - 1,
    ca.OP_COPYSIGN: lambda w, a, b: ca.fabs(a) * (2 * step(b + w, w) - 1),
    ca.OP_LT: lambda w, a, b: step(b - a - w, w),
    ca.OP_LE: lambda w, a, b: step(b - a + w, w),
    ca.OP_FLOOR: _stairs,
    ca.OP_CEIL: lambda w, a: -_stairs(w, -a),
}
BLENDED: dict[int, Rule] = {  # for the logic that follows from such steps
    ca.OP_NOT: lambda a: 1 - a,
    ca.OP_AND: lambda a, b: a * b,
    ca.OP_OR: lambda a, b: a + b - a * b,
    ca.OP_IF_ELSE_ZERO: lambda a, b: ca.if_else(a > 0, a * b, 0),
}


def switches(values: ca.SX) -> ca.SX:
    """For each kink or jump in these formulas, a number that tells which piece is in force."""
    found = [ca.SX(0, 1)]
    for node in nodes(values):
        if node.op() in _AT_ZERO or node.op() == ca.OP_COPYSIGN:
            found.append(ca.sign(node.dep(node.n_dep() - 1)))
        elif node.op() in _AT_A_TIE:
            found.append(ca.sign(node.dep(0) - node.dep(1)))
        elif node.op() in (ca.OP_FLOOR, ca.OP_CEIL):
            found.append(node)
    return ca.vertcat(*found)


class Roots:
    """Those in `values`, a column of expressions of `point` = (x, u, p). Exponents are judged at the `parameters`."""

    def __init__(self, values: ca.SX, point: Sequence[ca.SX], parameters: np.ndarray) -> None:
        self._values, moving = values, ca.vertcat(*point[:2])

        def is_root(node: ca.SX) -> bool:
            if node.op() not in _POWERS or not ca.depends_on(node.dep(0), moving):
                return False
            if ca.depends_on(_exponent(node), moving):
                return False
            exponent = float(ca.evalf(ca.substitute(_exponent(node), point[2], ca.SX(ca.DM(parameters)))))
            return exponent > 0 and not exponent.is_integer()

        self._roots = [node for node in nodes(values) if is_root(node)]
        self.arguments = ca.Function("arguments", point, [ca.vertcat(ca.SX(0, 1), *(r.dep(0) for r in self._roots))])

    def __len__(self) -> int:
        return len(self._roots)

    def regularized(self, floors: Sequence[float] | ca.SX) -> ca.SX:
        """The values, with a floor for each root."""
        return rewritten(self._values, self.rules(floors))

    def rules(self, floors: Sequence[float] | ca.SX) -> dict[int, Rule]:
        return {
            root.element_hash(): partial(_rounder if _is_rounded_abs(root) else _regular, floors[i])
            for i, root in enumerate(self._roots)
        }


class Jumps:
    """Those in the `rates`, which are expressions of `point` = (x, u, p), that may chatter. A clock's cannot."""

    def __init__(self, rates: ca.SX, point: Sequence[ca.SX]) -> None:
        found = [node for node in nodes(rates) if node.op() in _STEPS]
        uses = used_in(ca.vertcat(rates, *found), point[0], is_search)
        driven = {i for i, own in enumerate(uses[: rates.numel()]) if own}
        self._jumps = found = [node for node, own in zip(found, uses[rates.numel() :], strict=True) if own & driven]
        self.distances = ca.Function("distances", point, [ca.vertcat(ca.SX(0, 1), *map(_distance, found))])

    def __len__(self) -> int:
        return len(self._jumps)

    def rules(self, widths: ca.SX) -> dict[int, Rule]:
        """That make a step of each. What follows from them is to be `BLENDED`."""
        return {jump.element_hash(): partial(_STEPS[jump.op()], widths[i]) for i, jump in enumerate(self._jumps)}


def _distance(jump: ca.SX) -> ca.SX:
    return jump.dep(0) - jump.dep(1) if jump.op() in (ca.OP_LT, ca.OP_LE) else operands(jump)[-1]


def _regular(floor: float | ca.SX, a: ca.SX, exponent: ca.SX | None = None) -> ca.SX:
    magnitude = ca.if_else(ca.fabs(a) < floor, floor, ca.fabs(a))
    return a / ca.sqrt(magnitude) if exponent is None else a * magnitude ** (exponent - 1)


def _is_rounded_abs(root: ca.SX) -> bool:
    """sqrt(a^2 + tiny), which keeps a share defined where there is nothing. Its chord would turn it into a square."""
    terms = operands(root.dep(0)) if root.op() == ca.OP_SQRT and root.dep(0).op() == ca.OP_ADD else []
    return any(term.op() == ca.OP_SQ for term in terms) and any(t.is_constant() and float(t) > 0 for t in terms)


def _rounder(floor: float | ca.SX, a: ca.SX) -> ca.SX:
    """Or the shares would have slopes of 1/tiny."""
    return ca.sqrt(ca.fmax(a, _ROUNDER * floor))


def _exponent(power: ca.SX) -> ca.SX:
    return ca.SX(0.5) if power.op() == ca.OP_SQRT else power.dep(1)
