"""A model's kinks and jumps, and the same formulas with each rounded off, as Newton's method needs them.

With d the distance from the kink and w the width, |d| becomes sqrt(d^2 + w^2), which gives `fmax` and `fmin` too.
A comparison becomes a cubic step from 0 to 1 between d = -w and w, and `if_else` blends its branches by that.
"""

from functools import partial

import casadi as ca
import numpy as np

from polympc.numerics.graph import Rule, nodes, rewritten
from polympc.numerics.nonsmooth import BLENDED, step

_PAIRS = 8  # of points on opposite sides of a comparison, between which it is sought
_BISECTIONS = 30
_LEAST_JUMP = 0.01  # of a formula's magnitude; less is taken for two correlations that do not quite meet


def _smooth_abs(d: ca.SX, width: float) -> ca.SX:
    return ca.sqrt(d**2 + width**2)


_ROUNDED: dict[int, Rule] = {
    ca.OP_FABS: lambda w, a: _smooth_abs(a, w),
    ca.OP_SIGN: lambda w, a: 2 * step(a, w) - 1,
    ca.OP_FMAX: lambda w, a, b: (a + b + _smooth_abs(a - b, w)) / 2,
    ca.OP_FMIN: lambda w, a, b: (a + b - _smooth_abs(a - b, w)) / 2,
    ca.OP_LT: lambda w, a, b: step(b - a, w),
    ca.OP_LE: lambda w, a, b: step(b - a, w),
}


class Kinks:
    """Those of `formulas` of a `point` that depend on what is `chosen`. Points are given as rows."""

    def __init__(self, point: ca.SX, chosen: ca.SX, formulas: ca.SX) -> None:
        self._formulas = ca.densify(formulas)
        self._values = ca.Function("formulas", [point], [self._formulas])
        found = [node for node in nodes(self._formulas) if node.op() in _ROUNDED]
        distances = [node.dep(0) - (node.dep(1) if node.n_dep() == 2 else 0) for node in found]
        moving = [i for i, distance in enumerate(distances) if ca.depends_on(distance, chosen)]
        self._kinks = [found[i] for i in moving]
        self._distances = ca.Function("distances", [point], [ca.vertcat(ca.SX(0, 1), *(distances[i] for i in moving))])

    def __len__(self) -> int:
        return len(self._kinks)

    def scales(self, points: np.ndarray) -> np.ndarray:
        """How far the distance from each varies; 0 for one that is further off than that."""
        distances = np.nan_to_num(self._distances(points.T).full(), posinf=0, neginf=0)
        scales = np.ptp(distances, axis=1)
        return np.where(abs(distances).min(1) <= scales, scales, 0.0)

    def jumps(self, points: np.ndarray) -> np.ndarray:
        """Whether each lies among the points, and a formula leaps there."""
        found, distances = np.zeros(len(self), bool), self._distances(points.T).full()
        for i, (kink, distance) in enumerate(zip(self._kinks, distances, strict=True)):
            below, above = points[distance < 0], points[distance > 0]
            if kink.op() in (ca.OP_SIGN, ca.OP_LT, ca.OP_LE) and len(below) and len(above):
                low, high = (side[np.linspace(0, len(side) - 1, _PAIRS).astype(int)] for side in (below, above))
                for _ in range(_BISECTIONS):
                    middle = (low + high) / 2
                    under = self._distances(middle.T).full()[i, :, None] < 0
                    low, high = np.where(under, middle, low), np.where(under, high, middle)
                before, after, usual = (np.nan_to_num(self._values(z.T).full()) for z in (low, high, points))
                found[i] = (abs(after - before).max(1) > _LEAST_JUMP * abs(usual).max(1)).any()
        return found

    def rounded(self, widths: np.ndarray) -> list[ca.SX]:
        """The formulas. A kink whose width is zero stays as it is."""
        pairs = zip(self._kinks, widths, strict=True)
        rules = {node.element_hash(): partial(_ROUNDED[node.op()], width) for node, width in pairs if width}
        return ca.vertsplit(rewritten(self._formulas, rules, BLENDED))
