"""An extended Kalman filter of the states and of offsets on their balances."""

import casadi as ca
import numpy as np

from polympc.estimators.noise import NoiseModel
from polympc.numerics.compiler import compiled
from polympc.numerics.kernel import Kernel, flattened, function
from polympc.problem.nominal import RUNAWAY
from polympc.problem.prediction import Prediction

_STARTING_DOUBT = 0.05  # of an unmeasured state's initial value, or of its spread if that is less
_LARGEST_SURPRISE = 50  # standard deviations; a spike counts for no more, and a real jump takes a few samples


class ExtendedKalmanFilter:
    """After `update`: `values` holds every variable, `state` its first part, and `offset` what to add to dx/dt."""

    def __init__(self, prediction: Prediction, noise: NoiseModel) -> None:
        self._survey = survey = prediction.survey
        problem, nx = survey.problem, len(survey.problem.states)
        low, high = np.array([problem.reactor.possible(name) for name in problem.states]).T.copy()
        given = {"process": noise.process, "noise": noise.sensors, "relative": noise.relative, "low": low, "high": high}
        kernel = Kernel(compiled(_update(prediction, noise.disturbed)), size=survey.state_size.copy(), **given)
        self._run, self._data = kernel.run, kernel.arrays
        self.values, self.state, self.offset = self._data.values, self._data.values[:nx], self._data.offset

        # A measured state is taken from its first reading.
        spread = survey.spread(problem.states)
        doubt = _STARTING_DOUBT * np.minimum(spread, abs(problem.reactor.initial_state))
        measured = [problem.sensor_of(name) is not None for name in problem.states]
        self._first_covariance = np.diag(
            noise.process + np.pad(np.where(measured, 100 * spread, doubt) ** 2, (0, len(noise.disturbed)))
        )
        self._schedule, self._sample_time = problem.reactor.schedule, problem.sample_time
        self._data.p[:] = self._data.p_between[:] = self._schedule(0.0)
        self._start_from(problem.reactor.initial_state)

    def update(self, time: float, y: np.ndarray, u: np.ndarray) -> bool:
        """Take in a sample, in which NaN is a missing reading. `u` was held since the last. False if it went wrong."""
        data = self._data
        data.y[:], data.u[:] = y, u
        if self._schedule.varies:
            data.p[:], data.p_between[:] = self._schedule(time), self._schedule(time - self._sample_time / 2)
        self._run()
        sound = self._is_sound() or self._recover(time)
        data.belief[:], data.elapsed[0] = data.updated, self._sample_time
        return sound

    def _is_sound(self) -> bool:
        return bool(self._data.extent[0] < RUNAWAY**2)

    def _recover(self, time: float) -> bool:
        """Shorten a correction that leaves the model's domain; failing that, start again from the nominal path."""
        for restarted in (False, True):
            if restarted:
                self._start_from(self._survey.point(round(time / self._sample_time))[1])
            for trust in (1.0, 0.5, 0.25, 0.0):
                self._data.trust[0] = trust
                self._run()
                self._data.trust[0] = 1.0
                if self._is_sound():
                    return not restarted
        return False

    def _start_from(self, state: np.ndarray) -> None:
        data = self._data
        data.belief[0], data.belief[1:] = np.pad(state, (0, len(data.process) - len(state))), self._first_covariance
        data.elapsed[0], data.trust[0] = 0.0, 1.0


def _update(prediction: Prediction, disturbed: list[int]) -> ca.Function:
    """Predict over `elapsed`, then correct. A belief is the mean, with the covariance beside it."""
    problem = prediction.survey.problem
    equations, rows = problem.reactor.equations, problem.sensor_rows
    nx, nd, ny, np_ = len(problem.states), len(disturbed), len(rows), len(equations.parameters)
    n = nx + nd
    sizes = {"y": ny, "u": len(problem.inputs), "p": np_, "p_between": np_, "elapsed": 1, "trust": 1}
    sizes |= {"process": n, "noise": ny, "relative": nx, "low": nx, "high": nx, "size": nx}
    s = {"belief": ca.MX.sym("belief", n, n + 1)} | {name: ca.MX.sym(name, size) for name, size in sizes.items()}

    placement = ca.DM.eye(nx)[:, disturbed] if nd else ca.DM(nx, 0)
    (state, offsets), covariance = ca.vertsplit(s["belief"][:, 0], [0, nx, n]), s["belief"][:, 1:]
    held = ca.vertcat(s["u"], s["p_between"])
    state, jacobian = prediction.by_offsets(placement)(state, offsets, held, s["elapsed"])
    doubt = ca.vertcat(s["relative"] * (state - s["belief"][:nx, 0]), ca.DM.zeros(nd))
    transition = ca.densify(ca.vertcat(jacobian, ca.horzcat(ca.DM(nd, nx), ca.DM.eye(nd))))
    covariance = transition @ covariance @ transition.T + ca.diag(s["process"] + doubt**2)

    x, u, p = equations.symbols()
    expected = equations.observe(x, u, p)[rows]
    slopes = ca.horzcat(prediction.slopes(expected, x, [x, u, p]), ca.SX(ny, nd))
    expected, slopes = ca.Function("sense", [x, u, p], [expected, ca.densify(slopes.T)])(state, s["u"], s["p"])
    belief = ca.horzcat(ca.DM.zeros(n), (covariance + covariance.T) / 2)
    belief = _correction(n).fold(ny)(belief, ca.vertcat(slopes, (s["y"] - expected).T, s["noise"].T))

    state_step, offset_step = ca.vertsplit(ca.if_else(s["trust"] > 0, s["trust"] * belief[:, 0], 0), [0, nx, n])
    unclipped, offsets = state + state_step, offsets + offset_step
    state = ca.fmin(ca.fmax(unclipped, s["low"]), s["high"])
    # Finite and moderate only if the estimate is, and the model can be evaluated there.
    checked = ca.sum1(equations.rhs(state, s["u"], s["p"])) + ca.trace(belief[:, 1:])
    extent = ca.sumsqr(unclipped / s["size"]) + ca.if_else(ca.fabs(checked) < ca.inf, 0, ca.inf)
    outputs = {
        "updated": ca.horzcat(ca.vertcat(state, offsets), belief[:, 1:]),
        "values": equations.observe(state, s["u"], s["p"]),
        "offset": placement @ offsets,
        "extent": extent,
    }
    return flattened(function("ekf", s, outputs), nx)


def _correction(n: int) -> ca.Function:
    """One sensor at a time, which needs no matrix inverse and lets any of them be missing."""
    belief, sensor = ca.MX.sym("belief", n, n + 1), ca.MX.sym("sensor", n + 2)
    slope, surprise, variance = ca.vertsplit(sensor, [0, n, n + 1, n + 2])
    seen = slope.T @ belief
    present = ca.fabs(surprise) < ca.inf
    expected = seen[1:] @ slope + variance
    gain, most = seen[1:].T * (present / expected), _LARGEST_SURPRISE * ca.sqrt(expected)
    pull = ca.horzcat(ca.if_else(present, ca.fmin(ca.fmax(surprise - seen[0], -most), most), 0), -seen[1:])
    return ca.Function("correct", [belief, sensor], [belief + gain @ pull])
