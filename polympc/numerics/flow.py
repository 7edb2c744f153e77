"""Adaptive integration of dx/dt = f(x, u, p(t)) under a held input, behind every simulation.

Over an interval of length h on which p is linear, CasADi's integrators solve for z = x / m, with m the magnitudes:

    dz/ds = h f(m z, u, p + s dp) / m,    0 <= s <= 1.

No one method passes every model, so they are tried in turn, as the rungs of a ladder. A Rosenbrock method (Hairer and
Wanner, 1996) suits stiff models, and unlike BDF needs no start-up after each change of the input. An explicit
Runge-Kutta method needs no Jacobian and keeps a zero exactly zero, so it passes the points at which a root of zero
stalls the other: an empty tank, or a batch with no initiator. No controller predicts with these.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from polympc.config.errors import PolympcError
from polympc.numerics.compiler import Compilation
from polympc.numerics.events import in_parts, markers
from polympc.numerics.kernel import SharedKernel, function
from polympc.numerics.nonsmooth import Roots
from polympc.numerics.profile import ROUNDING, Schedule
from polympc.numerics.scaling import first_positive

RELATIVE_TOLERANCE = 1e-9
_ROOT_FLOOR = 1e-10  # of its argument's magnitude

T = TypeVar("T")


class IntegrationError(PolympcError):
    """The equations have no finite solution over the interval."""


class Rung(NamedTuple):
    """One method of a ladder."""

    method: Literal["erk", "rosenbrock", "map"]
    most_steps: int  # in one interval; fewer give up sooner, and more spare the next rung
    tolerance: float = RELATIVE_TOLERANCE
    compile: bool = False
    at_zero: bool = False  # whether it serves only where the solution meets a root's zero

    def integrator(self, problem: dict[str, ca.SX], **options: float) -> ca.Function:
        """From s = 0 to 1."""
        own = {"reltol": self.tolerance, "max_num_steps": self.most_steps, "show_eval_warnings": False}
        return ca.integrator("integrator", self.method, problem, 0, 1, own | options)


STIFF, EXPLICIT, LAST_RESORT = Rung("rosenbrock", 300), Rung("erk", 1000), Rung("rosenbrock", 20_000)
_RUNGS = (STIFF._replace(compile=True), EXPLICIT, Rung("rosenbrock", 3000, at_zero=True), LAST_RESORT)


def first_success(rungs: Sequence[Rung], attempt: Callable[..., T | None], *arguments: object) -> T | None:
    """The result of `attempt(rung, *arguments)` on the first rung that gives one."""
    for rung in rungs:
        if (found := attempt(rung, *arguments)) is not None:
            return found
    return None


class Ladder:
    """Integrates rhs(x, u, p) over one interval. A rung is built when first needed, or at once if it is compiled."""

    def __init__(self, rhs: ca.Function, rungs: Sequence[Rung]) -> None:
        self._rhs, self._point, self._rungs = rhs, rhs.sx_in(), rungs
        codes = {rung: Compilation(_interval(rhs, rung), light=True) for rung in rungs if rung.compile}
        self._kernels = {rung: SharedKernel(code.result) for rung, code in codes.items()}
        self._roots: Roots | None = None
        self._crossings = _crossings(rhs)

    def advance(self, *given: np.ndarray | float) -> np.ndarray | None:
        """From (x, u, p, dp, magnitudes, h), the state at the end, or None if every rung fails."""
        if not (kernel := self._crossings):
            return first_success(self._rungs, self._attempt, given)
        x, u, p, dp, magnitudes, h = given

        def part(x: Any, start: float, end: float) -> tuple[np.ndarray, float] | None:
            a, own = kernel.arrays, (x, u, p + start * dp, (end - start) * dp, magnitudes, (end - start) * h)
            if (found := first_success(self._rungs, self._attempt, own)) is None:
                return None
            a.x[:], a.u[:], a.p[:], a.change[:], a.end[:] = *own[:4], found
            kernel.run()
            return found, a.count[0]

        return in_parts(part, np.asarray(x))

    def _attempt(self, rung: Rung, given: tuple) -> np.ndarray | None:
        return self._regularized(rung, *given) if rung.at_zero else self._integrated(rung, self._rhs, given)

    def _integrated(self, rung: Rung, rhs: ca.Function, given: tuple) -> np.ndarray | None:
        kernel = self._kernels.get(rung) or self._kernels.setdefault(rung, SharedKernel(_interval(rhs, rung)))
        a = kernel.arrays
        a.x[:], a.u[:], a.p[:], a.change[:], a.size[:], a.duration[0] = given
        kernel.run()
        finite = all(map(math.isfinite, a.end.data))  # several times quicker than NumPy's, at this size
        return a.end.copy() if not kernel.failed and finite else None

    def _regularized(
        self, rung: Rung, x: np.ndarray, u: np.ndarray, p: np.ndarray, dp: np.ndarray, magnitudes: np.ndarray, h: float
    ) -> np.ndarray | None:
        """For a tank that runs empty, two levels that meet, or a reagent of fractional order that runs out.

        At a root's zero the slope is infinite and any overshoot has no value. So the roots are regularized, far below
        the tolerance, and the result is refused if a root's argument ends truly negative.
        """
        if self._roots is None:
            self._roots = Roots(self._rhs(*self._point), self._point, p)
            floors = ca.SX.sym("floors", len(self._roots))
            point = [*self._point[:2], ca.vertcat(self._point[2], floors)]
            self._smooth_rhs = ca.Function("rhs", point, [self._roots.regularized(floors)])
        if not (roots := self._roots):
            return None

        def arguments(state: np.ndarray) -> np.ndarray:
            return roots.arguments(*map(ca.DM, (state, u, p))).full().ravel()

        steps = np.vstack([np.diag(magnitudes), -np.diag(magnitudes)])
        largest = np.fmax.reduce([abs(arguments(x + step)) for step in steps])
        floors = _ROOT_FLOOR * first_positive(largest)
        given = x, u, np.r_[p, floors], np.r_[dp + 0 * p, 0 * floors], magnitudes, h
        if (end := self._integrated(rung, self._smooth_rhs, given)) is None:
            return None
        end[(x >= 0) & (end < 0) & (end > -10 * rung.tolerance * magnitudes)] = 0
        return end if (arguments(end) >= -10 * rung.tolerance * largest).all() else None


class Flow:
    """Solves dx/dt = rhs(x, u, p(t)) under a held input."""

    def __init__(self, rhs: ca.Function) -> None:
        self._ladder = Ladder(rhs, _RUNGS)

    def advance(
        self, x: np.ndarray, u: np.ndarray, parameters: Schedule, start: float, end: float, size: np.ndarray
    ) -> np.ndarray:
        """The state at `end`. `size` is each state's magnitude."""
        for knot in (*self.breaks(parameters, start, end), end):
            p = parameters(start)
            change = 2 * (parameters((start + knot) / 2) - p) if parameters.varies else 0.0
            if (found := self._ladder.advance(x, u, p, change, size, knot - start)) is None:
                raise IntegrationError("the equations have no finite solution")
            x, start = found, knot
        return x

    def breaks(self, parameters: Schedule, start: float, end: float) -> list[float]:
        """The times inside the interval at which a parameter steps or bends, and the integration starts anew."""
        if not parameters.varies:
            return []
        first, last = np.searchsorted(parameters.knots, (start * (1 + ROUNDING), end * (1 - ROUNDING)), "right")
        return parameters.knots[first:last].tolist()


def _crossings(rhs: ca.Function) -> SharedKernel | None:
    """By how much the markers of `events` change over an interval. None if the model has no event to step over."""
    x, u, p = rhs.sx_in()
    own = ca.vertcat(*markers(rhs(x, u, p), x, p))
    if not own.numel():
        return None
    at, end, change = ca.Function("markers", [x, u, p], [own]), ca.SX.sym("end", x.numel()), ca.SX.sym("dp", p.numel())
    count = ca.norm_1(at(end, u, p + change) - at(x, u, p))
    return SharedKernel(function("crossings", {"x": x, "u": u, "p": p, "change": change, "end": end}, {"count": count}))


def _interval(rhs: ca.Function, rung: Rung) -> ca.Function:
    nx, nu, np_ = (rhs.size1_in(i) for i in range(3))
    sizes = {"u": nu, "p": np_, "change": np_, "size": nx, "duration": 1}
    given = {name: ca.SX.sym(name, n) for name, n in sizes.items()}
    u, p, change, magnitudes, duration = given.values()
    scaled, fraction = ca.SX.sym("x", nx), ca.SX.sym("t")
    rate = duration * rhs(scaled * magnitudes, u, p + fraction * change) / magnitudes
    problem = {"x": scaled, "t": fraction, "p": ca.vertcat(*given.values()), "ode": ca.densify(rate)}
    integrator = rung.integrator(problem, abstol=rung.tolerance / 100)

    x, outer = ca.MX.sym("x", nx), {name: ca.MX.sym(name, n) for name, n in sizes.items()}
    end = integrator(x0=x / outer["size"], p=ca.vertcat(*outer.values()))["xf"]
    return function("flow", {"x": x, **outer}, {"end": end * outer["size"]})
