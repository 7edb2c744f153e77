"""Cheap sketches of the plant's path between two integrated points.

A run is a chain of legs, on each of which the input is held and the parameters are linear in time. A leg has the
length h, the states x0 and x1 at its ends, their rates f0 and f1, and the Jacobian J at its start. With d = x1 - x0,

    cubic Hermite interpolation    x(s) = x0 + s d + s (1 - s) [(1 - s) (h f0 - d) - s (h f1 - d)]
    the linearized response        x(s) = x0 + J^-1 (exp(s h J) - I) f0,                           0 <= s <= 1.

The first is trusted where the trapezoid rule's defect, d - h (f0 + f1) / 2, is small in every state. The second suits a
stiff transient, and is trusted where it ends near x1. A hot spot that comes and goes within the leg fails both tests,
by what it consumed.
"""

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from polympc.numerics.kernel import Kernel, function
from polympc.numerics.profile import ROUNDING, Schedule
from polympc.problem.problem import Problem

ENDS = np.array([0, 1])
CUBIC_POINTS = (1 - np.cos(np.linspace(0, np.pi, 13)[1:-1])) / 2  # they crowd at the ends, where a low peak can hide
LINEAR_POINTS = 0.5 ** np.arange(20, -1, -1)
_DEFECT = 0.05  # of a state's change over a leg: about that of a decay over one time constant
_MISS = 0.5  # of a state's swing in the linearized response, which is only used far from the limits
_WIDTH = 64  # points in one call of the model


class Leg(NamedTuple):
    """One leg; or several, with a row for each in every field."""

    start: Any
    end: Any
    first: np.ndarray  # the state
    last: np.ndarray
    u: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Leg":
        return Leg(*(field[chosen] for field in self))


class Sketcher:
    """Gives the limited variables along legs, by point, leg and variable.

    `unseen` is, for each state, an error too small to count against a sketch.
    """

    def __init__(self, problem: Problem, parameters: Schedule) -> None:
        equations, states = problem.reactor.equations, tuple(range(len(problem.states)))
        self._rates, self._slopes = _Batched(equations.rhs, states), _Batched(equations.rhs, states, slopes=True)
        self._limited = _Batched(equations.observe, tuple(problem.rows(problem.limited)))
        self._schedule = parameters

    def ends(self, legs: Leg) -> np.ndarray:
        return self._limited(np.array([legs.first, legs.last]), legs.u, self._parameters(legs, ENDS))

    def cubic(self, legs: Leg, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inner points, and for each leg whether they can be trusted."""
        rates = self._rates(np.array([legs.first, legs.last]), legs.u, self._parameters(legs, ENDS))
        (early, late), change = (legs.end - legs.start)[:, None] * rates, legs.last - legs.first
        allowed = _DEFECT * np.maximum.reduce([abs(change), abs(early), abs(late)]) + unseen
        s = CUBIC_POINTS[:, None, None]
        x = legs.first + s * change + s * (1 - s) * ((1 - s) * (early - change) - s * (late - change))
        trusted = (abs(change - (early + late) / 2) < allowed).all(1)
        return self._limited(x, legs.u, self._parameters(legs, CUBIC_POINTS)), trusted

    def linearized(self, legs: Leg, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Likewise. The exponential comes from scaling and squaring, and each squaring gives a point."""
        point, (count, n) = (legs.first, legs.u, self._schedule(legs.start)), legs.first.shape
        step = LINEAR_POINTS[0] * (legs.end - legs.start)[:, None, None]
        slopes = step * self._slopes(*point).reshape(count, n, n)
        transition = np.eye(n) + slopes + slopes @ slopes / 2
        changes = [(np.eye(n) + slopes / 2) @ (step * self._rates(*point)[..., None])]
        for _ in LINEAR_POINTS[1:]:
            changes.append(changes[-1] + transition @ changes[-1])
            transition = transition @ transition
        change = np.array(changes)[..., 0]
        allowed = _MISS * abs(change).max(0) + unseen
        trusted = (abs(legs.first + change[-1] - legs.last) < allowed).all(1)
        return self._limited(legs.first + change, legs.u, self._parameters(legs, LINEAR_POINTS)), trusted

    def _parameters(self, legs: Leg, s: np.ndarray) -> np.ndarray:
        """One that steps at a leg's end keeps its old value there, and so on a leg of no length."""
        start = np.where(legs.end > legs.start, legs.start, legs.start * (1 - 2 * ROUNDING))
        p = self._schedule(start)
        if not self._schedule.varies:
            return p
        return p + 2 * s[:, None, None] * (self._schedule(start + (legs.end - legs.start) / 2) - p)


class _Batched:
    """Some `rows` of a function of (x, u, p), or their `slopes` by x, at many points: the leading axes."""

    def __init__(self, model: ca.Function, rows: tuple[int, ...], slopes: bool = False) -> None:
        self._made = model, rows, slopes

    @functools.cached_property
    def _kernel(self) -> Kernel:
        return Kernel(_mapped(*self._made))

    def __call__(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        shape, count, a = x.shape[:-1], x[..., 0].size, self._kernel.arrays
        x, u, p = (np.broadcast_to(v, (*shape, v.shape[-1])).reshape(count, v.shape[-1]) for v in (x, u, p))
        found = np.empty((count, a.values.shape[1]))
        for start in range(0, count, _WIDTH):
            part, n = slice(start, start + _WIDTH), min(_WIDTH, count - start)
            a.x[:n], a.u[:n], a.p[:n] = x[part], u[part], p[part]
            self._kernel.run()
            found[part] = a.values[:n]
        return found.reshape(*shape, a.values.shape[1])


@functools.lru_cache(maxsize=16)  # a study runs the same model again and again
def _mapped(model: ca.Function, rows: tuple[int, ...], slopes: bool) -> ca.Function:
    x, u, p = model.sx_in()
    values = model(x, u, p)[list(rows)]
    values = ca.vec(ca.jacobian(values, x).T) if slopes else values
    return function("sketch", {"x": x, "u": u, "p": p}, {"values": values}).map(_WIDTH)
