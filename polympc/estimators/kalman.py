"""The steps of an extended Kalman filter in symbols, from which both estimators' kernels are put together.

    predict:  z <- F(z, u),                   P <- A P A' + Q
    correct:  z <- z + K (y - h(z)),          P <- P - K C P,         K = P C' (C P C' + R)^-1

z holds the states, the offsets on their balances and the estimated parameters, and P is its covariance. A and C are the
slopes of the sampled model F and of the sensors h; y - h(z) is the innovation (Jazwinski, 1970). The process noise Q
grows with the time that has passed, and `adaptation` inflates the sensors' noise R.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from polympc.estimators.adaptation import adapted
from polympc.estimators.unknowns import Unknowns
from polympc.numerics.kernel import SMALL, definite_solver, product
from polympc.numerics.schemes import discretize
from polympc.problem.linearization import root_arguments
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem

_AT_BOUND = 1e-3  # standard deviations


def numbers(unknowns: Unknowns, sample_time: float) -> dict[str, np.ndarray]:
    """The values for `KalmanSteps.given`."""
    return {
        "process": unknowns.drift**2,
        "drift_at_bound": unknowns.drift_at_bound**2,
        "low": unknowns.low,
        "high": unknowns.high,
        "relative": unknowns.relative,
        "size": unknowns.magnitudes,
        "noise": unknowns.noise**2,
        "sample_time": np.array([sample_time]),
        "smoothing": np.array([unknowns.smoothing], float),
    }


def sample_parts(problem: Problem) -> dict[str, int]:
    """What a sample holds, one after another, with each part's size."""
    parameters = len(problem.reactor.equations.parameters)
    return {
        "y": len(problem.sensors),
        "u": len(problem.inputs),  # held since the sample before
        "p_between": parameters,
        "p": parameters,
        "inflation_by_moves": len(problem.sensors),  # further noise on each reading
        "elapsed": 1,
    }


class KalmanSteps:
    """`z` is the vector of unknowns. What is `given` stays out of the code, so one compilation serves any tuning."""

    def __init__(self, prediction: Prediction, disturbed: Sequence[int], estimated: Sequence[int]) -> None:
        problem = prediction.problem
        self._equations, self._estimated = prediction.equations, estimated
        self.states, self.size = nx, n = len(problem.states), len(problem.states) + len(disturbed) + len(estimated)
        self.width = max(nx, len(problem.sensors))  # which decides between scalar code and loops
        self._times = ca.mtimes if self.width <= SMALL else product
        x, u, p = self._equations.symbols()
        self.parts = sample_parts(problem)
        sizes = dict.fromkeys(("process", "drift_at_bound", "low", "high"), n) | dict.fromkeys(("relative", "size"), nx)
        sizes |= {"noise": len(problem.sensors), "smoothing": 1, "sample_time": 1}
        self.given = {name: ca.MX.sym(name, size) for name, size in sizes.items()}
        self._placement = ca.DM.eye(nx)[:, list(disturbed)] if disturbed else ca.DM(nx, 0)

        d, estimated = ca.SX.sym("d", len(disturbed)), ca.vertcat(ca.SX(0, 1), *(p[i] for i in self._estimated))
        z, point = ca.vertcat(x, d, estimated), [x, u, p]
        others = [i for i in range(p.size1()) if i not in self._estimated]
        self._others, known = others, ca.vertcat(u, *(p[i] for i in others))
        rate = self._equations.rhs(x, u, p) + self._placement @ d
        slopes = prediction.slopes(rate, z, point)
        dynamics = ca.Function(
            "dynamics", [x, z[nx:n, 0], known], [rate, slopes[:, :nx], slopes[:, nx:]], {"cse": True}
        )
        self._sampled = discretize(dynamics, prediction.scheme)
        expected = self._equations.observe(x, u, p)[problem.sensor_rows]
        self._sensed = ca.Function("sense", [z, known], [expected, prediction.slopes(expected, z, point)])
        checked = ca.sum1(self._equations.rhs(x, u, p)) + ca.sum1(expected)
        roots = root_arguments(problem)(x, u, p) + ca.DM(prediction.region.floors)
        self._margin = ca.Function("margin", [z, known], [ca.mmin(ca.vertcat(1, roots))])
        self._evaluated = ca.Function("evaluate", [z, known], [self._equations.observe(x, u, p), checked])

    def sample(self) -> ca.MX:
        return ca.MX.sym("sample", sum(self.parts.values()))

    def predict(self, z: ca.MX, covariance: ca.MX, sample: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX]:
        """From the sample before to this one: the unknowns, their covariance, and the transition matrix."""
        nx, n, elapsed = self.states, self.size, self._part(sample, "elapsed")
        state, jacobian = self._sampled(z[:nx], z[nx:n, 0], self._known(sample, "p_between"), elapsed)
        transition = ca.densify(ca.vertcat(jacobian, ca.horzcat(ca.DM(n - nx, nx), ca.DM.eye(n - nx))))
        by_change = self.given["relative"] * (state - z[:nx])
        process = self.given["process"]
        if self._estimated:
            room = ca.fmin(z - self.given["low"], self.given["high"] - z) / ca.sqrt(ca.diag(covariance))
            process += self.given["drift_at_bound"] * (ca.mmin(room[n - len(self._estimated) :]) < _AT_BOUND)
        covariance = self._times(self._times(transition, covariance), transition.T) + ca.diag(
            elapsed / self.given["sample_time"] * process + ca.vertcat(by_change**2, ca.DM.zeros(n - nx))
        )
        return ca.vertcat(state, z[nx:n, 0]), (covariance + covariance.T) / 2, transition

    def correct(self, z: ca.MX, belief: ca.MX, statistics: ca.MX, sample: ca.MX) -> tuple[ca.MX, ...]:
        """A belief is some columns of deviations from z, then the covariance. Only the first column meets the readings.

        Gives the new belief and `statistics`, the sensors' slopes, and each column's innovations over their covariance.
        """
        expected, slopes = self._sensed(z, self._known(sample, "p"))
        residuals, ny = self._part(sample, "y") - expected, self.parts["y"]
        present = ca.fabs(residuals) < ca.inf  # a missing reading has no slope, and so no say
        slopes, residuals = ca.diag(present) @ slopes, ca.if_else(present, residuals, 0)
        seen = ca.densify(slopes @ belief)
        innovations = ca.horzcat(residuals - seen[:, 0], -seen[:, 1:])
        statistics, inflation = adapted(statistics, innovations[:, 0], present, self.given["smoothing"])
        cross, noise = (
            seen[:, -self.size :],
            inflation * self.given["noise"] + self._part(sample, "inflation_by_moves") ** 2,
        )
        weighted = definite_solver(ny, belief.size2())(cross @ slopes.T + ca.diag(noise), innovations)
        return belief + self._times(cross.T, weighted), statistics, slopes, weighted

    def within_bounds(self, z: ca.MX) -> ca.MX:
        return ca.fmin(ca.fmax(z, self.given["low"]), self.given["high"])

    def admits(self, z: ca.MX, sample: ca.MX) -> ca.MX:
        """Whether the model can be evaluated there."""
        return ca.fabs(self._evaluated(z, self._known(sample, "p"))[1]) < ca.inf

    def results(self, z: ca.MX, covariance: ca.MX, sample: ca.MX) -> dict[str, ca.MX]:
        """`extent` is finite and moderate only if the estimate is, and the model can be evaluated there.

        `margin` is negative if that is only thanks to a regularized root, well below zero.
        """
        nx, inside = self.states, self.within_bounds(z)
        values, checked = self._evaluated(inside, self._known(sample, "p"))
        finite = ca.fabs(checked + ca.sum1(z) + ca.trace(covariance)) < ca.inf
        return {
            "unknowns": inside,
            "variances": ca.diag(covariance),
            "values": values,
            "offset": self._placement @ inside[nx : nx + self._placement.size2(), 0],
            "margin": self._margin(inside, self._known(sample, "p")),
            "extent": ca.sumsqr(z[:nx] / self.given["size"]) + ca.if_else(finite, 0, ca.inf),
        }

    def _part(self, sample: ca.MX, name: str) -> ca.MX:
        parts = ca.vertsplit(sample, np.cumsum([0, *self.parts.values()]).tolist())
        return parts[list(self.parts).index(name)]

    def _known(self, sample: ca.MX, parameters: str) -> ca.MX:
        return ca.vertcat(self._part(sample, "u"), self._part(sample, parameters)[self._others, 0])
