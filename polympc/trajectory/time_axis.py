"""How a trajectory is laid out in time, for a continuous model and for a discrete one.

On an interval of length h, with w the controls and parameters, the defects that an optimum brings to zero are

    continuous:  sum_j D_ij x_j - h f(x_i, w_i),    at three Radau points i, where D differentiates the cubic x;
    discrete:    x_(k+1) - x_k - h f(x_k, w_k),     which is the model's own map when h is its period.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.numerics.flow import EXPLICIT, LAST_RESORT, REGULARIZED, STIFF, Ladder, Rung
from polympc.numerics.profile import Schedule, just_before
from polympc.trajectory.plan import Mesh, Plan
from polympc.trajectory.program import Program
from polympc.trajectory.task import MOST_SAMPLES
from polympc.trajectory.varying import parameters_at

_RADAU = np.array(ca.collocation_points(3, "radau"))
_SAMPLES = 8  # of a re-simulation, in each interval
# None is compiled: that would take longer than all that they do.
_EXACT = (Rung("erk", 30), STIFF, EXPLICIT, *REGULARIZED, LAST_RESORT)  # the first is much the quickest, unless stiff
_ROUGH = (STIFF._replace(tolerance=1e-4), EXPLICIT._replace(tolerance=1e-4))

Increments = Callable[[ca.MX, np.ndarray], ca.MX]  # h f(x, w), from x and its shares of every interval


class ContinuousAxis:
    shares = _RADAU  # of each interval, at which the states are unknowns
    period = 0.0  # for which the first move of a control is held
    ramps = True  # whether a control can change within an interval
    refinable = True  # whether intervals can have any length
    most_trial_steps = 200  # in the search for a first guess
    parameters = staticmethod(parameters_at)

    def defects(self, x: ca.MX, increments: Increments) -> ca.MX:
        """`x` has a column for time 0 and for each point."""
        slopes, count, points = ca.collocation_coeff(_RADAU.tolist())[0].full(), len(_RADAU), x.shape[1] - 1
        firsts = np.arange(0, points, count)
        rows, columns = (np.add.outer(firsts, i).ravel().tolist() for i in np.indices(slopes.shape))
        D = ca.DM.triplet(rows, columns, np.tile(slopes.ravel(), len(firsts)), points + 1, points)
        return x @ D - increments(x[:, 1:], self.shares)

    def even_nodes(self, duration: float, intervals: int) -> np.ndarray:
        return np.linspace(0, duration, intervals + 1)

    def guess_times(self, mesh: Mesh) -> np.ndarray:
        return np.r_[mesh.points(np.array([0, 0.15, 0.6])), mesh.times[-1]]  # about the Radau points

    def next_time(self, time: float, wanted: float) -> float:
        return wanted

    def integrator(self, rates: ca.Function, rough: bool) -> Callable[..., np.ndarray | None]:
        return Ladder(rates, _ROUGH if rough else _EXACT).advance

    def samples(self, plan: Plan, varying: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The times of a re-simulation, repeated where something steps, and a row of w for each."""
        end, profiles = plan.duration, (*plan.controls.profiles, *varying.profiles)
        knots = [np.zeros(1), *(profile.times for profile in profiles)]
        corners, steps = np.concatenate(knots), np.concatenate([times[1:][np.diff(times) == 0] for times in knots])
        steps = np.r_[steps, plan.mesh.ends]
        times = np.r_[plan.mesh.points(np.arange(_SAMPLES) / _SAMPLES), corners[(corners > 0) & (corners < end)], end]
        times = np.sort(np.r_[np.unique(times), np.unique(steps[(steps > 0) & (steps < end)])])
        arriving = np.r_[np.diff(times) == 0, True]
        return times, plan.given(varying, np.where(arriving, just_before(times), times))


@dataclass(frozen=True)
class DiscreteAxis:
    """Each interval is one sample, over which the controls are held."""

    period: float
    shares, ramps, refinable, most_trial_steps = np.ones(1), False, False, 1000

    def parameters(self, program: Program, varying: Schedule, mesh: Mesh, shares: np.ndarray, times: ca.MX) -> ca.DM:
        return ca.DM(varying(mesh.points(shares)).T)

    def defects(self, x: ca.MX, increments: Increments) -> ca.MX:
        return ca.diff(x, 1, 1) - increments(x[:, :-1], np.zeros(1))

    def even_nodes(self, duration: float, intervals: int) -> np.ndarray:
        samples = int(np.clip(duration / self.period * (1 + 1e-9), 1, MOST_SAMPLES))
        return np.linspace(0, samples * self.period, samples + 1)

    def guess_times(self, mesh: Mesh) -> np.ndarray:
        return mesh.times

    def next_time(self, time: float, wanted: float) -> float:
        return time + self.period

    def integrator(self, rates: ca.Function, rough: bool) -> Callable[..., np.ndarray | None]:
        return lambda x, u, p, _change, _magnitudes, span: x + span * rates(x, u, p).full().ravel()

    def samples(self, plan: Plan, varying: Schedule) -> tuple[np.ndarray, np.ndarray]:
        times, controls = np.repeat(plan.mesh.times, 2)[1:-1], len(plan.controls.profiles)
        given = plan.given(varying, times)
        given[1::2, :controls] = given[::2, :controls]
        return times, given
