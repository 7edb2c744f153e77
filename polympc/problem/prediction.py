"""The model one sample ahead, x+ = F(x, u, p), by the cheapest integration scheme that is accurate on this experiment.

The `schemes` are tried in the order of their work. One is taken if max |F - F_exact| / scale <= tolerance at points of
the nominal trajectory, also with the inputs thrown to either side. F_exact is the adaptive integrator's result.
"""

import functools
import itertools
from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from polympc.numerics.budget import Budget, operations, spend
from polympc.numerics.flow import IntegrationError
from polympc.numerics.kernel import Kernel, function
from polympc.numerics.profile import Profile, Schedule
from polympc.numerics.schemes import Scheme, discretize, discretize_values
from polympc.problem.jumps import between_levels
from polympc.problem.linearization import Region, regularized
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.reactors.equations import Equations

_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64)
_SCHEMES = sorted(
    [Scheme("rk4", n) for n in _SUBSTEPS]
    + [Scheme(method, n, newton) for method in ("sdirk2", "sdirk3") for n in _SUBSTEPS for newton in (3, 6, 16)],
    key=lambda scheme: scheme.work,
)
_RK4_REACH = 2.0  # the largest |pole| times step allowed; RK4 is unstable from 2.78, and the plant may run hotter
# For a kick of so many input scales, the factor on the tolerance. The last is to the limits, where a search may lead.
_ALLOWANCES = {0: 1.0, 1: 5.0, -1: 5.0, 1e9: 50.0, -1e9: 50.0}
_CASE_SHARE, _KICK_SHARE = 0.1, 0.025  # of a budget, for one sample on the path and one off it


@dataclass(frozen=True, eq=False)
class Prediction:
    problem: Problem
    region: Region
    points: tuple[tuple[float, np.ndarray, np.ndarray], ...]  # (time, x, u) at some samples of the nominal trajectory
    scheme: Scheme
    error: float = 0.0  # the worst over one sample, in state scales, against the adaptive integrator
    is_relaxed: bool = False  # whether its inputs are on the scale of `problem.jumps`

    @classmethod
    @functools.lru_cache(maxsize=16)  # a study or a tuning builds its controllers again and again
    def chosen(
        cls,
        nominal: NominalTrajectory,
        tolerance: float,
        *others: tuple[float, ...],
        detours: tuple[NominalTrajectory, ...] = (),
    ) -> "Prediction":
        """It has to serve the `others`, which are parameter vectors, and the paths of the `detours` as well."""
        problem = nominal.problem
        exact = cls(problem, nominal.region, tuple(map(nominal.point, nominal.samples(12))), Scheme("map", 1))
        if not problem.time_domain.continuous:
            return exact
        cases = [
            case for parameters in (None, *others) for each in (nominal, *detours) for case in _cases(each, parameters)
        ]
        nx, scale = len(problem.states), nominal.scale(problem.states)
        jacobians = [nominal.linearize.slopes(case.x, case.u, case.p)[1][:nx, :nx] for case in cases]
        fastest = max((abs(np.linalg.eigvals(jacobian)).max() for jacobian in jacobians), default=0.0)

        def error(scheme: Scheme) -> float:
            return replace(exact, scheme=scheme)._error_on(cases, scale)

        stable = [s for s in _SCHEMES if s.method != "rk4" or fastest * problem.sample_time / s.substeps <= _RK4_REACH]
        errors: dict[Scheme, float] = {}
        with Budget():
            for scheme in stable:
                errors[scheme] = error(scheme)
                if errors[scheme] <= tolerance:
                    # Two Newton steps are enough where even one would do.
                    lean = scheme.newton_steps and error(replace(scheme, newton_steps=1)) <= tolerance
                    return replace(
                        exact, scheme=replace(scheme, newton_steps=2) if lean else scheme, error=errors[scheme]
                    )
        errors = errors or {stable[0]: np.inf}
        scheme = next(scheme for scheme, found in errors.items() if found <= 3 * min(errors.values()))
        return replace(exact, scheme=scheme, error=errors[scheme])

    @functools.cached_property
    def relaxed(self) -> "Prediction":
        return replace(self, is_relaxed=True) if self.region.relaxation or self._switched else self

    @property
    def _switched(self) -> dict[int, np.ndarray]:
        """The levels of the inputs that pick a formula, as in if_else(heater > 0.5, ...), and so have no slope."""
        switching = self.region.switching[len(self.problem.states) :]
        return {i: levels for i, levels in self.problem.levels.items() if switching[i] and len(levels) > 1}

    @functools.cached_property
    def equations(self) -> Equations:
        """Those to predict with, whose roots have a value and a slope at zero and below it."""
        true = regularized(self.problem, self.region.fine_floors)
        if not self.is_relaxed:
            return true
        stepped = between_levels(true, self._switched)
        return self.region.relaxation.equations(stepped) if self.region.relaxation else stepped

    def by_inputs(self) -> ca.Function:
        """(x, u, (p, offset), dt) -> (next x, its Jacobian by x and u). The offset is added to dx/dt."""
        return discretize(self._dynamics(), self.scheme)

    def values(self) -> ca.Function:
        """The same, for the next x alone."""
        return discretize_values(self._dynamics(), self.scheme)

    def _dynamics(self) -> ca.Function:
        x, u, p = self.equations.symbols()
        offset = ca.SX.sym("offset", x.size1())
        rate, nx = self.equations.rhs(x, u, p) + offset, x.size1()
        slopes = self.slopes(rate, ca.vertcat(x, u), [x, u, p])
        results = [rate, slopes[:, :nx], slopes[:, nx:]]
        return ca.Function("dynamics", [x, u, ca.vertcat(p, offset)], results, {"cse": True})

    def slopes(self, values: ca.SX, by: ca.SX, point: list[ca.SX]) -> ca.SX:
        """The Jacobian. Entries that are not finite somewhere on the path, like a ratio's at 0/0, are 0 there."""
        jacobian = ca.jacobian(values, by)
        evaluate, schedule = ca.Function("slopes", point, [jacobian]), self.problem.reactor.schedule
        on_path = np.array([evaluate(*map(ca.DM, (x, u, schedule(time)))).nonzeros() for time, x, u in self.points])
        for i in np.flatnonzero(~np.isfinite(on_path).all(0)).tolist():
            jacobian.nz[i] = ca.if_else(ca.fabs(jacobian.nz[i]) < ca.inf, jacobian.nz[i], 0)
        return jacobian

    def _error_on(self, cases: list["_Case"], scale: np.ndarray) -> float:
        problem, sample = self.problem, self.values()
        spend(len(cases) * operations(sample))
        arguments = dict(zip(("x", "u", "given", "dt"), sample.mx_in(), strict=True))
        kernel = Kernel(function("trial", arguments, {"end": sample(*arguments.values())}))
        a, worst = kernel.arrays, 0.0
        for case in cases:
            a.x[:], a.u[:], a.given[: len(case.p)], a.dt[0] = case.x, case.u, case.p, problem.sample_time
            kernel.run()
            with np.errstate(all="ignore"):
                error = np.nan_to_num(abs(a.end - case.end) / scale, nan=np.inf).max()
            worst = max(worst, float(error) / case.allowance)
        return worst


@dataclass(frozen=True)
class _Case:
    x: np.ndarray
    u: np.ndarray
    p: np.ndarray
    end: np.ndarray
    allowance: float


def _cases(nominal: NominalTrajectory, parameters: tuple[float, ...] | None) -> list[_Case]:
    """Samples on the path, its liveliest among them, and kicks off it, each with the adaptive integrator's answer."""
    problem, cases = nominal.problem, []
    reactor, bounds, scale = problem.reactor, problem.input_bounds, nominal.scale(problem.states)
    ends = nominal.input_levels
    liveliest = np.argsort(-(abs(np.diff(nominal.values[:, : len(scale)], axis=0)) / scale).max(1))[:4].tolist()
    for sample, kick in itertools.product(sorted({*nominal.samples(8), *liveliest}), _ALLOWANCES):
        (time, x, _), (_, _, u) = nominal.point(sample), nominal.point(sample + 1)
        p = np.array(parameters) if parameters else reactor.schedule(time + problem.sample_time / 2)
        held = Schedule([Profile.constant(value) for value in p])  # as the schemes take them
        for _ in range(2 if kick else 1):
            thrown = u + kick * nominal.scale(problem.inputs)
            thrown = np.clip(thrown, *ends) if abs(kick) > 1 else bounds.nearest(thrown, u)
            end = None
            with Budget(_KICK_SHARE if kick else _CASE_SHARE), suppress(IntegrationError):
                end = reactor.flow.advance(x, thrown, held, 0.0, problem.sample_time, nominal.state_size)
            if end is None:
                break
            change, euler = abs(end - x) / scale, problem.sample_time * nominal.linearize.slopes(x, thrown, p)[0]
            if kick and (change > np.maximum(3, abs(euler[: len(x)]) / scale)).any():
                break  # an ignition, which no plan would go through
            cases.append(_Case(x, thrown, p, end, _ALLOWANCES[kick] * max(1, change.max() / 3) if kick else 1.0))
            x = end
    return cases
