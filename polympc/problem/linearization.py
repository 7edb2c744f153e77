"""Linear models of the nominal reactor, which stay useful where its derivative is zero or infinite.

Three kinds of slope are taken over a finite step. A root's is that of its chord from zero, below a floor. Where a dead
band, a split range or a square at zero leaves an input with no way to the outputs, the missing slopes are the steepest
secants. And an input near a kink gets the steeper side's slope, since a controller that underrates a gain overshoots.
Everywhere else the model is the exact tangent.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from polympc.numerics.kernel import SharedKernel, function
from polympc.numerics.linear import Linear
from polympc.numerics.nonsmooth import Roots, switches
from polympc.problem.jumps import Relaxation
from polympc.problem.problem import Problem
from polympc.problem.step_tests import input_extremes
from polympc.reactors.equations import Equations

_SHARES = np.array([0.03, 0.1, 0.3, 1.0])  # of the way to either end of a variable's range, for secants
_NEAR = 0.15  # of the way there, within which a steeper slope past a kink counts
_FLAT = 3e-3  # of the steepest secant. More would take a steep exponential for a dead band; less, miss a smoothed one
_VANISHED = 1e-6  # of a root's largest argument. It is the floor too, which moves the root by 0.03 % at most
_MOST_STIFFNESS = 2.0  # that a root near zero may add, as |pole| times the sample time


@dataclass(frozen=True)
class Region:
    """Where the model will be used."""

    low: np.ndarray  # of the states and inputs
    high: np.ndarray
    floors: np.ndarray  # of the roots, for the slopes of linear models
    fine_floors: np.ndarray  # for a nonlinear prediction, whose values they change too
    switching: np.ndarray  # for each state and input, whether it takes a formula across a kink or a jump there
    relaxation: Relaxation  # of the inputs' jumps

    @property
    def smooth(self) -> bool:
        """False where a dead band, a split range or the like switches the model's formulas."""
        return not self.switching.any()

    @classmethod
    def of(cls, problem: Problem, tests: np.ndarray, path: np.ndarray) -> "Region":
        """From every variable in the step tests and along the path, which may be its first sample alone."""
        nx, nu = len(problem.states), len(problem.inputs)
        states = np.vstack([tests, path])[:, :nx]
        low, high = np.concatenate([(states.min(0), states.max(0)), input_extremes(problem)], axis=1)
        points = [rows[np.unique(np.linspace(0, len(rows) - 1, 200).astype(int)), : nx + nu] for rows in (tests, path)]
        both = np.vstack(points)
        return cls(
            low, high, *_floors(problem, *points), _switching(problem, both), Relaxation.of(problem, both[:, :nx])
        )


def regularized(problem: Problem, floors: np.ndarray) -> Equations:
    """The equations, with these floors under their roots."""
    equations = problem.reactor.equations
    point, roots = _roots(problem)
    if not roots:
        return equations
    both, nx = roots.regularized(floors.tolist()), len(problem.states)
    return replace(
        equations, rhs=ca.Function("rhs", point, [both[:nx]]), observe=ca.Function("observe", point, [both[nx:]])
    )


def root_arguments(problem: Problem) -> ca.Function:
    """(x, u, p) -> what stands under each root."""
    return _roots(problem)[1].arguments


class Linearizer:
    def __init__(self, problem: Problem, region: Region) -> None:
        equations, self._problem, self._region = problem.reactor.equations, problem, region
        x, u, p = equations.symbols()
        exact, smooth = (
            ca.vertcat(each.rhs(x, u, p), each.observe(x, u, p))
            for each in (equations, regularized(problem, region.floors))
        )
        jacobian = ca.jacobian(smooth, ca.vertcat(x, u))
        outputs = {"value": ca.if_else(ca.fabs(exact) < ca.inf, exact, smooth), "jacobian": jacobian.T}
        self._kernel = SharedKernel(function("tangent", {"x": x, "u": u, "p": p}, outputs))
        values = function("values", {"points": ca.vertcat(x, u), "p": p}, {"values": exact})
        self._values = SharedKernel(values.map("many", "serial", 1 + 2 * len(_SHARES) * len(region.low), ["p"], []))
        self._targets = len(problem.states) + np.array(problem.rows(problem.outputs or problem.states))
        start = problem.reactor.initial_state, problem.first_input, problem.reactor.schedule(0.0)
        self._steepest = abs(self._secants(*start))
        self._possible = np.array(ca.DM(ca.jacobian_sparsity(exact, ca.vertcat(x, u)), 1)) > 0
        self._switching = region.switching & (np.arange(len(region.low)) >= len(problem.states))
        self.work = 100_000 + 10 * len(problem.states) ** 3  # of one sampled model, which is mostly an exponential
        self._gaps: dict[bytes, np.ndarray | None] = {}

    def tangent(self, time: float, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slopes(x, u, self._problem.reactor.schedule(time))

    def slopes(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dx/dt above the variables, and their slopes by (x, u). One that is still not finite is 0."""
        a = self._kernel.arrays
        a.x[:], a.u[:], a.p[:] = x, u, p
        self._kernel.run()
        value, jacobian = a.value.copy(), np.where(np.isfinite(a.jacobian), a.jacobian, 0.0)
        live = abs(jacobian) > _FLAT * self._steepest
        if live.tobytes() not in self._gaps:
            self._gaps[live.tobytes()] = self._missing_links(live)
        if (missing := self._gaps[live.tobytes()]) is not None:
            secants = self._secants(x, u, p)
            jacobian = np.where(missing & (abs(jacobian) < _FLAT * abs(secants)), secants, jacobian)
        if self._switching.any():
            near = self._secants(x, u, p, _NEAR)
            steeper = (abs(near) > 2 * abs(jacobian)) & (near * jacobian > 0)
            jacobian = np.where(self._switching & steeper, near, jacobian)
        return value, jacobian

    def __call__(
        self, time: float, x: np.ndarray, u: np.ndarray, size: np.ndarray, offsets: np.ndarray | None = None
    ) -> Linear:
        """The sampled model at this point, with every variable as an output. `offsets` are added to the parameters."""
        p = self._problem.reactor.schedule(time)
        (value, jacobian), nx = self.slopes(x, u, p if offsets is None else p + offsets), len(x)
        by_x, by_u, dt = jacobian[:, :nx], jacobian[:, nx:], self._problem.sample_time
        with np.errstate(all="ignore"):
            matrices = self._problem.time_domain.sampled(by_x[:nx], dt, size)
        A, hold = (np.where(np.isfinite(m), m, 0.0) for m in matrices)
        return Linear(A, hold @ by_u[:nx], by_x[nx:], by_u[nx:], hold, hold @ value[:nx], value[nx:])

    def _secants(self, x: np.ndarray, u: np.ndarray, p: np.ndarray, reach: float = 1.0) -> np.ndarray:
        """For each slope, the steepest secant towards either end of that variable's range."""
        point, region = np.r_[x, u], self._region
        steps = np.vstack([np.outer(reach * _SHARES, end - point) for end in (region.high, region.low)])
        a = self._values.arrays
        a.points[:], a.p[:] = np.vstack([point, *(point + steps[..., None] * np.eye(len(point)))]), p
        self._values.run()
        if relaxation := region.relaxation:  # or a short step over a jump could have any slope
            steps[:, len(x) :] = relaxation.lengthened(u, steps[:, len(x) :])
        here, values = a.values[0][:, None, None], a.values[1:].T.reshape(-1, *steps.shape)
        with np.errstate(all="ignore"):
            changes = values - here
            secants = np.where(abs(changes) > 1e-12 * abs(here), changes / steps, 0.0)
        secants = np.where(np.isfinite(secants), secants, 0.0)
        return np.take_along_axis(secants, abs(secants).argmax(1)[:, None], axis=1)[:, 0]

    def _missing_links(self, live: np.ndarray) -> np.ndarray | None:
        """The flat slopes on the way from an input that reaches no output, or to an output that no input reaches.

        Other flat slopes, such as a shut relief valve's, are the truth about this point.
        """
        nx = len(self._problem.states)
        now, ever = (_reached(links, nx) for links in (live, self._possible))
        reaching = now[self._targets, nx:]
        cut = ever[self._targets, nx:] & ~np.outer(reaching.any(1), reaching.any(0))
        if not cut.any():
            return None
        downstream = (np.vstack([ever[:nx], np.eye(len(cut.T), len(live.T), nx, bool)])[:, nx:] & cut.any(0)).any(1)
        return ~live & downstream


def _reached(links: np.ndarray, states: int) -> np.ndarray:
    """Whether each state or input acts on each row, directly or through the states."""
    reached = links
    while ((further := reached | (links[:, :states] @ reached[:states])) != reached).any():
        reached = further
    return reached


def _roots(problem: Problem) -> tuple[list[ca.SX], Roots]:
    equations = problem.reactor.equations
    point = list(equations.symbols())
    both = ca.cse(ca.vertcat(equations.rhs(*point), equations.observe(*point)))
    return point, Roots(both, point, problem.reactor.schedule(0.0))


def _switching(problem: Problem, points: np.ndarray) -> np.ndarray:
    """A guard such as fmax(c, 1e-30), which is on one side at all the `points`, is no kink."""
    equations = problem.reactor.equations
    x, u, p = equations.symbols()
    pieces = switches(ca.vertcat(equations.rhs(x, u, p), equations.observe(x, u, p)))
    if not pieces.numel():
        return np.zeros(points.shape[1], bool)
    seen = _at(problem, points, ca.Function("pieces", [x, u, p], [pieces]))
    crossed = pieces[np.flatnonzero(np.ptp(seen, axis=1)).tolist(), 0]
    free = [str(symbol) for symbol in ca.symvar(crossed)]
    return np.array([str(symbol) in free for symbol in ca.vertsplit(ca.vertcat(x, u))])


def _at(problem: Problem, points: np.ndarray, evaluate: ca.Function, *more: np.ndarray) -> np.ndarray:
    """A column for each of the `points`, which are rows of states and inputs. What is not finite is 0."""
    arguments = (*np.split(points.T, [len(problem.states)]), problem.reactor.schedule(0.0), *more)
    return np.nan_to_num(evaluate.map(len(points))(*map(ca.DM, arguments)).full(), posinf=0, neginf=0)


def _floors(problem: Problem, tests: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For linear models and for predictions. Both arguments have a row of states and inputs for each point."""
    (x, u, p), roots = _roots(problem)
    if not roots:
        return np.zeros(0), np.zeros(0)
    nx = len(problem.states)
    tried, used = (abs(_at(problem, points, roots.arguments)) for points in (tests, path))
    # The tests go to the inputs' limits, far past what the path may need.
    size = np.where(used.max(1) > _VANISHED * tried.max(1), used.max(1), tried.max(1) / 100)
    size = 10 ** np.floor(np.log10(np.where(size > 0, size, 1.0)))  # so that like experiments share compiled code

    # A tank that drains through a root has an infinite pole when empty, which no fixed step can follow.
    floors = ca.SX.sym("floors", len(roots))
    slopes = ca.Function("slopes", [x, u, p, floors], [ca.jacobian(roots.regularized(floors)[:nx], x)])
    points, fine = np.vstack([tests, path]), _VANISHED * size
    vanishing: np.ndarray = np.hstack([tried, used]) < fine[:, None]
    for i in np.flatnonzero(vanishing.any(1)).tolist():

        def stiffness(floor: float, i: int = i) -> float:
            trial = np.where(np.arange(len(size)) == i, floor, size)
            jacobians = _at(problem, points[vanishing[i]][:20], slopes, trial).T.reshape(-1, nx, nx)
            return abs(np.linalg.eigvals(jacobians)).max() * problem.sample_time

        allowed = max(_MOST_STIFFNESS, 2 * stiffness(size[i]))
        fine[i] = next((f for f in size[i] * np.logspace(-6, -2, 9) if stiffness(f) <= allowed), size[i] / 100)
    return np.where(vanishing.any(1), size / 30, fine), fine
