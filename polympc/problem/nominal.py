"""The nominal model in numbers: its values, its linearization at any point, and noise-free closed loops on it."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.numerics.flow import IntegrationError
from polympc.numerics.kernel import Kernel, function
from polympc.numerics.linear import Linear, sampled
from polympc.problem.problem import Problem
from polympc.progress import track
from polympc.reactors.reactor import Reactor

RUNAWAY = 1e9  # a state this many times its size has diverged

Policy = Callable[[float, np.ndarray, np.ndarray], np.ndarray | None]  # (time, values, last input) -> input


class Probe:
    """Evaluates every variable: the states first, then the inputs, then the expressions and measurements."""

    def __init__(self, reactor: Reactor) -> None:
        self._kernel, self._schedule = Kernel(reactor.equations.probe), reactor.schedule

    def __call__(self, time: float, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        a = self._kernel.arrays
        a.x[:], a.u[:], a.p[:] = x, u, self._schedule(time)
        self._kernel.run()
        return a.values.copy()


class Linearizer:
    def __init__(self, problem: Problem) -> None:
        equations = problem.reactor.equations
        x, u, p = equations.symbols()
        both = ca.vertcat(equations.rhs(x, u, p), equations.observe(x, u, p))
        outputs = {"value": both, "jacobian": ca.jacobian(both, ca.vertcat(x, u)).T}
        self._kernel = Kernel(function("tangent", {"x": x, "u": u, "p": p}, outputs))
        self._problem = problem

    def tangent(self, time: float, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slopes(x, u, self._problem.reactor.schedule(time))

    def slopes(self, x: np.ndarray, u: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dx/dt above the variables, and their Jacobian by (x, u), in which a slope that is not finite is 0."""
        a = self._kernel.arrays
        a.x[:], a.u[:], a.p[:] = x, u, p
        self._kernel.run()
        return a.value.copy(), np.where(np.isfinite(a.jacobian), a.jacobian, 0.0)

    def __call__(
        self, time: float, x: np.ndarray, u: np.ndarray, size: np.ndarray, shift: np.ndarray | None = None
    ) -> Linear:
        """The sampled model at this point, with every variable as an output. `shift` is added to the parameters."""
        p = self._problem.reactor.schedule(time)
        (value, jacobian), nx = self.slopes(x, u, p if shift is None else p + shift), len(x)
        by_x, by_u, dt = jacobian[:, :nx], jacobian[:, nx:], self._problem.sample_time
        if self._problem.reactor.equations.period:
            A, hold = np.eye(nx) + dt * by_x[:nx], dt * np.eye(nx)
        else:
            with np.errstate(all="ignore"):
                A, hold = (np.where(np.isfinite(m), m, 0.0) for m in sampled(by_x[:nx], dt, size))
        return Linear(A, hold @ by_u[:nx], by_x[nx:], by_u[nx:], hold, hold @ value[:nx], value[nx:])


@dataclass(frozen=True)
class Path:
    """A noise-free run of the nominal model, cut short if it diverged."""

    values: np.ndarray  # a row for each sample, with the input that led there
    error: float  # the mean scaled distance from the setpoints; infinite if cut short


def rehearse(
    problem: Problem, policy: Policy, size: np.ndarray, output_scale: np.ndarray, steps: int, purpose: str
) -> Path:
    reactor, dt, probe = problem.reactor, problem.sample_time, Probe(problem.reactor)
    x, u = reactor.initial_state, problem.first_input
    values = np.empty((steps + 1, reactor.equations.observe.size1_out(0)))
    values[0] = probe(0.0, x, u)
    for k in track(range(steps), purpose):
        wanted = policy(k * dt, values[k], u)
        u = u if wanted is None else problem.input_bounds.nearest(wanted, u)
        try:
            x = reactor.flow.advance(x, u, reactor.schedule, k * dt, (k + 1) * dt, size)
        except IntegrationError:
            return Path(values[: k + 1], np.inf)
        if (abs(x) > RUNAWAY * size).any():
            return Path(values[: k + 1], np.inf)
        values[k + 1] = probe((k + 1) * dt, x, u)
    errors = (values[:, problem.rows(problem.outputs)] - problem.setpoints(problem.times[: steps + 1])) / output_scale
    return Path(values, float(np.nan_to_num(abs(errors[1:]).sum(1).mean(), nan=np.inf, posinf=np.inf)))
