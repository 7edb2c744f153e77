"""A model as a plant runs it, which remembers a DAE's root from one step to the next.

Everywhere else the root is followed along the straight line from the start. That gives the same root unless the path
has gone around a fold, as a fluid can around its critical point.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.numerics.algebraic import anchored
from polympc.numerics.flow import Flow
from polympc.numerics.kernel import function
from polympc.numerics.time_domain import DiscreteFlow
from polympc.reactors.equations import Equations

_ALIKE = 1e-5


@dataclass(frozen=True)
class Followed:
    """The inputs go on with the anchor, from which the root is followed. It is empty if there is no root to follow."""

    rhs: ca.Function
    probe: ca.Function  # as that of `Equations`
    flow: Flow | DiscreteFlow
    start: ca.Function | None = None
    straight: ca.Function | None = None  # the `anchor` here, and whether the straight line gives one `alike`

    @classmethod
    def of(cls, equations: Equations) -> "Followed | None":
        x, u, p = point = equations.symbols()
        found = anchored(ca.vertcat(equations.rhs(*point), equations.observe(*point))) if equations.algebraic else None
        if found is None:
            return None
        formulas, anchor, following, first = found
        held = ca.vertcat(u, anchor)
        rhs = ca.Function("rhs", [x, held, p], [formulas[: x.numel()]])
        given, alike = {"x": x, "u": held, "p": p}, ca.fabs(following - first) <= _ALIKE * ca.fabs(following)
        probe = function("probe", given, {"values": formulas[x.numel() :]})
        straight = function("straight", given, {"anchor": following, "alike": ca.logic_all(alike)})
        flow = equations.time_domain.flow(rhs, compile=False)  # it is seldom needed
        return cls(rhs, probe, flow, ca.Function("start", point, [first]), straight)

    def first_anchor(self, *point: np.ndarray) -> np.ndarray:
        """At x, u and p."""
        return self.start(*map(ca.DM, point)).full().ravel() if self.start else np.zeros(0)
