"""Adaptive integration of dx/dt = f(x, u, p(t)) under a held input, behind every simulation.

Over an interval of length h on which p is linear, CasADi's integrators solve for z = x / m, with m the magnitudes:

    dz/ds = h f(m z, u, p + s dp) / m,    0 <= s <= 1.

No one method passes every model, so they are tried in turn, as the rungs of a ladder. A Rosenbrock method (Hairer and
Wanner, 1996) suits stiff models, and unlike BDF needs no start-up after each change of the input. An explicit
Runge-Kutta method needs no Jacobian and keeps a zero exactly zero, so it passes the points at which a root of zero
stalls the other: an empty tank, or a batch with no initiator. Then the roots and the jumps are
regularized; see `nonsmooth`. No controller predicts with these.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from polympc.config.errors import PolympcError
from polympc.numerics.budget import spend
from polympc.numerics.compiler import Compilation
from polympc.numerics.events import BY_STATES, edges, in_parts
from polympc.numerics.graph import rewritten
from polympc.numerics.kernel import SharedKernel, function
from polympc.numerics.nonsmooth import BLENDED, Jumps, Roots
from polympc.numerics.profile import ROUNDING, Schedule
from polympc.numerics.scaling import first_positive

RELATIVE_TOLERANCE = 1e-9
_ROOT_FLOOR = 1e-10  # of its argument's magnitude
_STEP_WIDTH = 1e-7  # likewise

T = TypeVar("T")


class IntegrationError(PolympcError):
    """The equations could not be integrated over the interval."""


class Runaway(IntegrationError):
    """A state grew without bound."""


class Rung(NamedTuple):
    """One method of a ladder."""

    method: Literal["erk", "rosenbrock", "map"]
    most_steps: int  # in one interval; fewer give up sooner, and more spare the next rung
    tolerance: float = RELATIVE_TOLERANCE
    compile: bool = False
    at_zero: bool = False  # whether it serves only where the solution meets a root's zero
    sliding: bool = False  # or a jump that chatters

    def integrator(self, problem: dict[str, ca.SX], **options: float) -> ca.Function:
        """From s = 0 to 1."""
        own = {"reltol": self.tolerance, "max_num_steps": self.most_steps, "show_eval_warnings": False}
        return ca.integrator("integrator", self.method, problem, 0, 1, own | options)


STIFF, EXPLICIT, LAST_RESORT = Rung("rosenbrock", 300), Rung("erk", 1000), Rung("rosenbrock", 20_000)
REGULARIZED = Rung("rosenbrock", 10_000, sliding=True), Rung("rosenbrock", 3000, at_zero=True)


def first_success(rungs: Sequence[Rung], attempt: Callable[..., T | None], *arguments: object) -> T | None:
    """The result of `attempt(rung, *arguments)` on the first rung that gives one."""
    for rung in rungs:
        if (found := attempt(rung, *arguments)) is not None:
            return found
    return None


class Ladder:
    """Integrates rhs(x, u, p) over one interval. A rung is built when first needed, or at once if it is compiled."""

    def __init__(self, rhs: ca.Function, rungs: Sequence[Rung]) -> None:
        self._rhs, self._rungs, self._lock = rhs, rungs, threading.Lock()
        codes = {rung: Compilation(_interval(rhs, rung), light=True) for rung in rungs if rung.compile}
        self._kernels = {rung: SharedKernel(code.result) for rung, code in codes.items()}
        self._integrators: dict[Rung, ca.Function] = {}  # of the rungs that are interpreted
        self._step_work = 10_000 + 25 * rhs.n_instructions()  # in the interpreter
        self._regular: dict[Rung, _Regularized] = {}
        self._edges: dict[tuple[int, ...], SharedKernel | None] = {}  # by the parameters that are ramped

    def advance(self, *given: Any, thorough: bool = True) -> np.ndarray | None:
        """From (x, u, p, dp, magnitudes, h), the state at the end, or None if every rung fails.

        Unless it is `thorough`, it does without the last rung.
        """
        rungs = self._rungs if thorough else self._rungs[:-1]
        x, u, p, dp, magnitudes, h = given
        ramped = () if isinstance(dp, float) and not dp else tuple(np.flatnonzero(dp).tolist())
        if ramped not in self._edges:
            self._edges[ramped] = _edges(self._rhs, ramped)
        if not (kernel := self._edges[ramped]):
            return first_success(rungs, self._attempt, given)

        def part(x: Any, start: float, end: float) -> tuple[np.ndarray, float] | None:
            a, own = kernel.arrays, (x, u, p + start * dp, (end - start) * dp, magnitudes, (end - start) * h)
            for rung in rungs:
                if (found := self._attempt(rung, own)) is not None:
                    a.x[:], a.u[:], a.p[:], a.change[:], a.duration[0], a.end[:] = *own[:4], own[5], found
                    kernel.run()
                    slides = rung.sliding and a.count[0] == BY_STATES  # no part would be any clearer
                    return found, 0 if slides else a.count[0]
            return None

        return in_parts(part, np.asarray(x))

    def _attempt(self, rung: Rung, given: tuple) -> np.ndarray | None:
        if rung.at_zero or rung.sliding:
            return self._regularized(rung, *given)
        return self._integrated(rung, self._rhs, given)

    def _integrated(self, rung: Rung, rhs: ca.Function, given: tuple) -> np.ndarray | None:
        with self._lock:  # or the steps that are counted might be another thread's, and a design would not repeat
            if rung not in self._kernels:
                self._integrators[rung] = (interval := _interval(rhs, rung)).get_function("integrator")
                self._kernels[rung] = SharedKernel(interval)
            a = (kernel := self._kernels[rung]).arrays
            a.x[:], a.u[:], a.p[:], a.change[:], a.size[:], a.duration[0] = given
            kernel.run()
            finite = all(map(math.isfinite, a.end.data))  # several times quicker than NumPy's, at this size
            solved = finite and not kernel.failed
            steps = self._steps(rung, solved)
        spend(self._step_work * steps)
        return a.end.copy() if solved else None

    def _steps(self, rung: Rung, solved: bool) -> float:
        """Of its last run. Compiled code does not tell, and its steps are cheaper: it gets a share of the most."""
        if rung in self._integrators:
            with contextlib.suppress(RuntimeError):  # as when it has not got as far as a step
                return self._integrators[rung].stats(1)["n_steps"]  # 1 is the memory of a call within a function
        return rung.most_steps * (0.04 if solved else 0.2)

    def _regularized(
        self, rung: Rung, x: np.ndarray, u: np.ndarray, p: np.ndarray, dp: np.ndarray, magnitudes: np.ndarray, h: float
    ) -> np.ndarray | None:
        """For a tank that runs empty, a reagent of fractional order that runs out, or a switch that chatters.

        At a root's zero the slope is infinite and any overshoot has no value. So the roots are regularized, far below
        the tolerance, and the result is refused if a root's argument ends truly negative.
        """
        model = self._regular.get(rung) or self._regular.setdefault(rung, _Regularized(self._rhs, rung, p))
        if not model.rhs:
            return None

        def at(of: ca.Function, state: np.ndarray) -> np.ndarray:
            return of(*map(ca.DM, (state, u, p))).full().ravel()

        steps = np.vstack([np.diag(magnitudes), -np.diag(magnitudes)])
        largest = np.fmax.reduce([abs(at(model.arguments, x + step)) for step in steps])
        widths = model.shares * first_positive(largest)
        given = x, u, np.r_[p, widths], np.r_[dp + 0 * p, 0 * widths], magnitudes, h
        if (end := self._integrated(rung, model.rhs, given)) is None:
            return None
        end[(x >= 0) & (end < 0) & (end > -10 * rung.tolerance * magnitudes)] = 0
        negative = (at(model.arguments, end) < -10 * rung.tolerance * largest)[: model.roots].any()
        return None if negative and not np.isfinite(at(self._rhs, end)).all() else end


class _Regularized:
    """A right-hand side whose parameters go on with a width for each of its `roots`, and then for each jump.

    It is None if the model has nothing for this rung to regularize. A width is a share of its argument's magnitude.
    """

    def __init__(self, rhs: ca.Function, rung: Rung, parameters: np.ndarray) -> None:
        x, u, p = point = rhs.sx_in()
        rates = rhs(*point)
        roots, jumps = Roots(rates, point, parameters), Jumps(rates if rung.sliding else x, point)
        floors, widths = ca.SX.sym("floors", len(roots)), ca.SX.sym("widths", len(jumps))
        self.roots, self.shares = len(roots), np.repeat([_ROOT_FLOOR, _STEP_WIDTH], [len(roots), len(jumps)])
        self.arguments = ca.Function("arguments", point, [ca.vertcat(roots.arguments(*point), jumps.distances(*point))])
        self.rhs: ca.Function | None = None
        if jumps if rung.sliding else roots:
            regular = rewritten(rates, roots.rules(floors) | jumps.rules(widths), BLENDED if jumps else None)
            self.rhs = ca.Function("rhs", [x, u, ca.vertcat(p, floors, widths)], [regular])


class Flow:
    """Solves dx/dt = rhs(x, u, p(t)) under a held input."""

    def __init__(self, rhs: ca.Function, *, compile: bool = True) -> None:
        self._ladder = Ladder(rhs, (STIFF._replace(compile=compile), EXPLICIT, *REGULARIZED, LAST_RESORT))

    def advance(
        self,
        x: np.ndarray,
        u: np.ndarray,
        parameters: Schedule,
        start: float,
        end: float,
        size: np.ndarray,
        *,
        thorough: bool = True,
    ) -> np.ndarray:
        """The state at `end`. `size` is each state's magnitude."""
        for knot in (*self.breaks(parameters, start, end), end):
            p = parameters(start)
            change = 2 * (parameters((start + knot) / 2) - p) if parameters.varies else 0.0
            if (found := self._ladder.advance(x, u, p, change, size, knot - start, thorough=thorough)) is None:
                raise IntegrationError("the equations have no finite solution")
            x, start = found, knot
        return x

    def breaks(self, parameters: Schedule, start: float, end: float) -> list[float]:
        """The times inside the interval at which a parameter steps or bends, and the integration starts anew."""
        if not parameters.varies:
            return []
        first, last = np.searchsorted(parameters.knots, (start * (1 + ROUNDING), end * (1 - ROUNDING)), "right")
        return parameters.knots[first:last].tolist()


def _edges(rhs: ca.Function, ramped: tuple[int, ...]) -> SharedKernel | None:
    """The `events.edges` in an interval. None if the model has no event to step over."""
    x, u, p = rhs.sx_in()
    end, change, duration = ca.SX.sym("end", x.numel()), ca.SX.sym("dp", p.numel()), ca.SX.sym("h")
    rows = list(ramped), 0
    if (count := edges(rhs(x, u, p), x, p[rows], end, change[rows], duration)) is None:
        return None
    given = {"x": x, "u": u, "p": p, "change": change, "duration": duration, "end": end}
    return SharedKernel(function("edges", given, {"count": count}))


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
