"""All that differs between a continuous model and a discrete one. The rest of the code asks a model's `time_domain`.

Both are held as a right-hand side f. A discrete model's map is one Euler step of it: x+ = x + period f(x, u, p).
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.config.errors import InputError
from polympc.numerics.flow import Flow, IntegrationError, Rung
from polympc.numerics.kernel import SharedKernel, function
from polympc.numerics.linear import sampled
from polympc.numerics.profile import Schedule

_MOST_STEPS = 2_000_000  # of a discrete model, in one record


class ContinuousTime:
    continuous = True  # the model has values between the samples, and any sample time can be chosen for it
    parameter_time = 0.5  # the share of a sample at which a prediction takes its parameters

    def flow(self, rhs: ca.Function, *, compile: bool = True) -> Flow:
        return Flow(rhs, compile=compile)

    def rungs(self, ladder: list[Rung]) -> list[Rung]:
        """Which integrators to try, in place of this `ladder` of them."""
        return ladder

    def for_do_mpc(self, x: ca.SX, rates: ca.SX) -> ca.SX:
        """What `set_rhs` takes."""
        return rates

    def sampled(self, jacobian: np.ndarray, span: float, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How a linear model's x after this `span` depends on x at its start, and on a constant added to dx/dt."""
        return sampled(jacobian, span, size)

    def interval(self, samples: float) -> float:
        """The time between two moves, as the model can follow it."""
        return samples

    def dead_time(self, samples: float) -> float:
        """When a move that is so late takes effect."""
        return samples

    def aligned(self, times: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of a record, and the others at which its simulation must stop."""
        return times, corners


@dataclass(frozen=True)
class DiscreteTime:
    period: float
    continuous, parameter_time = False, 0.0

    def flow(self, rhs: ca.Function, *, compile: bool = True) -> "DiscreteFlow":
        return DiscreteFlow(rhs, self.period)

    def rungs(self, ladder: list[Rung]) -> list[Rung]:
        return [Rung("map", 1, compile=ladder[0].compile)]

    def for_do_mpc(self, x: ca.SX, rates: ca.SX) -> ca.SX:
        return x + self.period * rates

    def sampled(self, jacobian: np.ndarray, span: float, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = len(jacobian)
        step = np.eye(2 * n) + self.period * np.block([[jacobian, np.eye(n)], [np.zeros((n, 2 * n))]])
        top = np.linalg.matrix_power(step, round(span / self.period))[:n]
        return top[:, :n].copy(), top[:, n:].copy()

    def interval(self, samples: float) -> float:
        return max(round(samples), 1)

    def dead_time(self, samples: float) -> float:
        return math.ceil(samples - 1e-6)

    def aligned(self, times: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        period, steps = self.period, np.round(times / self.period)
        if (off := abs(times / period - steps) > 0.25).any():
            cause = f"the time {times[off][0]:g} falls between two steps of the model, which are {period:g} apart"
            raise InputError(cause, "Check the unit of the times, and the model's sample time.")
        if steps[-1] > _MOST_STEPS:
            raise InputError(f"this run takes more than the limit of {_MOST_STEPS:,} steps", "Check the unit of time.")
        return period * steps, period * np.arange(steps[-1])


class DiscreteFlow:
    """Stands in for `Flow` where the model is discrete: it takes the steps that begin in the interval."""

    def __init__(self, rhs: ca.Function, period: float) -> None:
        x, u, p = rhs.sx_in()
        self._kernel = SharedKernel(function("step", {"x": x, "u": u, "p": p}, {"end": x + period * rhs(x, u, p)}))
        self._period = period

    def advance(
        self, x: np.ndarray, u: np.ndarray, parameters: Schedule, start: float, end: float, size: np.ndarray, **_: bool
    ) -> np.ndarray:
        a = self._kernel.arrays
        a.end[:], a.u[:] = x, u
        for k in range(*(math.ceil(time / self._period - 1e-6) for time in (start, end))):
            a.x[:], a.p[:] = a.end, parameters(k * self._period)
            self._kernel.run()
        if not np.isfinite(a.end).all():
            raise IntegrationError("the equations have no finite solution")
        return a.end.copy()

    def breaks(self, parameters: Schedule, start: float, end: float) -> list[float]:
        return []
