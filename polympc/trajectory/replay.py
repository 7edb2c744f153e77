"""The re-simulation of a plan's controls by the adaptive integrator. Every figure that is reported comes from here."""

from dataclasses import dataclass, field

import numpy as np

from polympc.numerics.profile import Profile, just_before
from polympc.numerics.scaling import first_positive
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.task import Condition


@dataclass(frozen=True)
class Replay:
    times: np.ndarray  # repeated where something steps
    series: dict[str, np.ndarray]  # the controls, the other variables, free parameters; NaN once the integrator fails
    rates: dict[str, np.ndarray]  # of the states and controls
    margins: dict[str, np.ndarray] = field(default_factory=dict)  # a variable less a limit that varies, by "side name"
    phases: np.ndarray | None = None  # at each time, if there are any

    @property
    def ends(self) -> np.ndarray:
        """The time at which each phase ends."""
        return self.times[
            np.r_[np.flatnonzero(np.diff(self.phases)) if self.phases is not None else [], -1].astype(int)
        ]

    def profile(self, name: str) -> Profile:
        known = np.isfinite(self.series[name])
        return Profile(self.times[known], self.series[name][known])

    def of(self, condition: Condition) -> np.ndarray:
        """The values that the condition bounds."""
        kind, name, phase = condition
        values = (
            self.margins[f"{kind} {name}"]
            if kind in ("min", "max")
            else (self.rates if kind == "rate" else self.series)[name]
        )
        values = values if phase is None else values[self.phases == phase]
        return {"end": values[-1:], "free": values[:1]}.get(kind, values)

    def times_of(self, condition: Condition) -> np.ndarray:
        return self.times if condition.phase is None else self.times[self.phases == condition.phase]


class Simulator:
    def __init__(self, dynamics: Dynamics, *, rough: bool = False) -> None:
        self.dynamics, self._advance = dynamics, dynamics.time.integrator(dynamics.rates, rough)

    def ramp(self, x: np.ndarray, given: np.ndarray, change: np.ndarray, h: float, magnitude: np.ndarray) -> np.ndarray:
        """The state after a time `h`, over which the controls and parameters change steadily. NaN if there is none."""
        end = self._advance(x, [], given, change, magnitude, h)
        return np.full_like(x, np.nan) if end is None else end

    def path(self, x: np.ndarray, times: np.ndarray, given: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
        """The states at these times, from `x` at the first."""
        states = np.full((len(times), len(x)), np.nan)
        states[0] = x
        for k, (span, change) in enumerate(zip(np.diff(times), np.diff(given, axis=0), strict=True)):
            states[k + 1] = x = self.ramp(x, given[k], change, span, magnitude) if span else x
            if np.isnan(x[0]):
                break
        return states

    def replay(self, plan: Plan) -> Replay:
        dynamics = self.dynamics
        times, given = dynamics.time.samples(plan, dynamics.varying)
        states = self.path(dynamics.start(plan.free).full().ravel(), times, given, self.magnitudes(plan))
        values, rates = (dynamics.along(f, states, given).T for f in (dynamics.observe, dynamics.rates))
        series = dict(zip(dynamics.controls, given.T, strict=False))
        series |= dict(zip(dynamics.variables, values, strict=True))
        for name, column in zip(dynamics.free, given[:, len(dynamics.controls) :].T, strict=False):
            series.setdefault(name, column)
        slopes = dict(zip(dynamics.states, rates, strict=True))
        for name, profile in zip(dynamics.controls, plan.controls.profiles, strict=True):
            spans = np.diff(profile.times)
            slopes[name] = np.r_[0.0, np.diff(profile.values)[spans > 0] / spans[spans > 0]]
        signals = given[:, given.shape[1] - len(dynamics.moving) :].T
        margins = {
            f"{c.kind} {c.name}": series[c.name] - own
            for c, own in zip(dynamics.moving, signals, strict=True)
            if c.name in series
        }
        if len(plan.mesh.ends) == 1:
            return Replay(times, series, slopes, margins)
        spans = np.where(np.diff(times) > 1e-6 * plan.duration, np.diff(times), np.inf)
        slopes |= {name: np.r_[0.0, np.diff(series[name]) / spans] for name in dynamics.controls}
        arriving = np.where(np.r_[np.diff(times) == 0, True], just_before(times), times)
        return Replay(times, series, slopes, margins, plan.mesh.phase_at(arriving))

    def magnitudes(self, plan: Plan) -> np.ndarray:
        """Of all the states; those outside the plan are judged by their rates along it."""
        dynamics = self.dynamics
        states = np.tile(dynamics.start(plan.free).full().T, (len(plan.times), 1))
        states[:, : plan.states.shape[1]] = plan.states
        given = plan.given(dynamics.varying, plan.times)
        rates = np.nan_to_num(dynamics.along(dynamics.rates, states, given), posinf=0, neginf=0)
        magnitude = np.maximum(abs(states).max(0), [plan.scales.get(name, 0.0) for name in dynamics.states])
        return first_positive(magnitude, 1e-3 * plan.duration * abs(rates).max(0))
