"""A plan's controls played to the adaptive integrator. Every figure that is reported comes from here."""

from dataclasses import dataclass

import numpy as np

from polympc.numerics.flow import ATTEMPTS, RELATIVE_TOLERANCE, interval
from polympc.numerics.kernel import Kernel
from polympc.numerics.profile import Profile
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan, just_before
from polympc.trajectory.task import Condition

_MILD = ("erk", 30)  # much the quickest at a tight tolerance, unless the model is stiff
_SAMPLES = 8  # in each interval


@dataclass(frozen=True)
class Replay:
    times: np.ndarray  # repeated where something steps
    series: dict[str, np.ndarray]  # the controls, the other variables, free parameters; NaN once the integrator fails
    rates: dict[str, np.ndarray]  # of the states and controls

    def profile(self, name: str) -> Profile:
        known = np.isfinite(self.series[name])
        return Profile(self.times[known], self.series[name][known])

    def of(self, condition: Condition) -> np.ndarray:
        """The values that the condition bounds."""
        values = (self.rates if condition.kind == "rate" else self.series)[condition.name]
        return {"end": values[-1:], "free": values[:1]}.get(condition.kind, values)


class Simulator:
    """Not compiled: that would take longer than all that it does."""

    def __init__(self, dynamics: Dynamics, *, rough: bool = False) -> None:
        self.dynamics, self._tolerance = dynamics, 1e-4 if rough else RELATIVE_TOLERANCE
        self._kernels: dict[tuple[str, int], Kernel | None] = dict.fromkeys(
            ATTEMPTS[:2] if rough else [_MILD, *ATTEMPTS]
        )

    def ramp(self, x: np.ndarray, given: np.ndarray, change: np.ndarray, span: float, size: np.ndarray) -> np.ndarray:
        """The state after `span`, over which the controls and parameters change steadily. NaN if there is none."""
        rates = self.dynamics.rates
        if self.dynamics.period:
            return x + span * rates(x, [], given).full().ravel()
        for attempt, kernel in self._kernels.items():
            if kernel is None:
                kernel = self._kernels[attempt] = Kernel(interval(rates, *attempt, self._tolerance))
            a = kernel.arrays
            a.x[:], a.p[:], a.change[:], a.size[:], a.duration[0] = x, given, change, size, span
            kernel.run()
            if not kernel.failed and np.isfinite(a.end).all():
                return a.end.copy()
        return np.full_like(x, np.nan)

    def path(self, x: np.ndarray, times: np.ndarray, given: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The states at these times, from `x` at the first."""
        states = np.full((len(times), len(x)), np.nan)
        states[0] = x
        for k, (span, change) in enumerate(zip(np.diff(times), np.diff(given, axis=0), strict=True)):
            states[k + 1] = x = self.ramp(x, given[k], change, span, size) if span else x
            if np.isnan(x[0]):
                break
        return states

    def replay(self, plan: Plan) -> Replay:
        dynamics = self.dynamics
        times, given = self._samples(plan)
        states = self.path(dynamics.start(plan.free).full().ravel(), times, given, self.sizes(plan))
        values, rates = (dynamics.along(f, states, given).T for f in (dynamics.observe, dynamics.rates))
        series = dict(zip(dynamics.controls, given.T, strict=False)) | dict(
            zip(dynamics.variables, values, strict=True)
        )
        for name, column in zip(dynamics.free, given[:, len(dynamics.controls) :].T, strict=False):
            series.setdefault(name, column)
        slopes = dict(zip(dynamics.states, rates, strict=True))
        for name, profile in zip(dynamics.controls, plan.controls.profiles, strict=True):
            spans = np.diff(profile.times)
            slopes[name] = np.r_[0.0, np.diff(profile.values)[spans > 0] / spans[spans > 0]]
        return Replay(times, series, slopes)

    def sizes(self, plan: Plan) -> np.ndarray:
        """Of all the states; those outside the plan are judged by their rates along it."""
        dynamics = self.dynamics
        states = np.tile(dynamics.start(plan.free).full().T, (len(plan.times), 1))
        states[:, : plan.states.shape[1]] = plan.states
        rates = np.nan_to_num(
            dynamics.along(dynamics.rates, states, plan.given(dynamics, plan.times)), posinf=0, neginf=0
        )
        size = np.maximum(abs(states).max(0), [plan.spreads.get(name, 0.0) for name in dynamics.states])
        size = np.where(size > 0, size, 1e-3 * plan.duration * abs(rates).max(0))
        return np.where(size > 0, size, 1.0)

    def _samples(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        dynamics, end = self.dynamics, plan.duration
        if dynamics.period:  # each control is held until the next sample
            times = np.repeat(plan.mesh.times, 2)[1:-1]
            given = plan.given(dynamics, times)
            given[1::2, : len(dynamics.controls)] = given[::2, : len(dynamics.controls)]
            return times, given
        knots = [np.zeros(1), *(profile.times for profile in (*plan.controls.profiles, *dynamics.varying.profiles))]
        corners, steps = np.concatenate(knots), np.concatenate([times[1:][np.diff(times) == 0] for times in knots])
        times = np.r_[plan.mesh.points(np.arange(_SAMPLES) / _SAMPLES), corners[(corners > 0) & (corners < end)], end]
        times = np.sort(np.r_[np.unique(times), np.unique(steps[(steps > 0) & (steps < end)])])
        arriving = np.r_[np.diff(times) == 0, True]
        return times, plan.given(dynamics, np.where(arriving, just_before(times), times))
