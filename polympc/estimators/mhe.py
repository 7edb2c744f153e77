"""Moving-horizon estimation (Rao, Rawlings and Mayne, 2003), by Gauss-Newton steps that are linear in the horizon.

    minimize  |z[0] - prior|^2 / P  +  sum |z[k+1] - F(z[k], u[k])|^2 / Q  +  sum |y[k] - h(z[k])|^2 / R

over the unknowns z at the window's samples, within their bounds. `kalman` defines the symbols. Without bounds, a step
is a Kalman smoother on the model linearized along the last solution. A bound's multiplier moves the whole window by the
covariance times that multiplier. So the step within bounds is a QP in the multipliers of the few bounds that matter,
which DAQP solves. No covariance of the unknowns is inverted, so a sensor may be exact, and a parameter constant.

The arrival cost is the filter's belief at the sample that has just left the window. The innovations' statistics
are carried with it, and run through the window anew at each step.
"""

import functools
from collections.abc import Callable

import casadi as ca
import daqp
import numpy as np

from polympc.estimators.adaptation import STATISTICS
from polympc.estimators.estimator import EstimatorDesign, StateEstimator
from polympc.estimators.kalman import KalmanSteps, numbers, sample_parts
from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import Arrays, Kernel, flattened, function
from polympc.problem.prediction import Prediction

_ITERATIONS = 8  # a sample, at most; the next one goes on from there
_CONVERGED = 0.1  # a step, in standard deviations
_SLACK = 1e-6  # standard deviations by which a bound may be passed


class MovingHorizonEstimator(StateEstimator):
    """Its belief holds the arrival cost and statistics, the solution and the samples. The solution has one more point,
    in front."""

    def _kernel(self, design: EstimatorDesign) -> tuple[Arrays, Callable[[], None]]:
        prediction, unknowns, self._horizon = design.prediction, design.unknowns, (horizon := design.horizon)
        n, width = len(unknowns.low), sum(sample_parts(prediction.problem).values())
        self._shapes = (n + 1, n), (len(unknowns.noise), STATISTICS), (horizon + 1, n), (horizon, width)
        belief, updated = np.zeros((2, sum(rows * columns for rows, columns in self._shapes)))
        self._arrival, self._statistics, self._path, self._samples = self._parts(updated)
        kernel = Kernel(
            _window(prediction, unknowns.disturbed, unknowns.parameters, horizon),
            ("next_statistics", "path", "samples", "multiplier", "solution", "moved", "deviations"),
            arrival=self._arrival,
            statistics=self._statistics,
            path=self._path,
            samples=self._samples,
            **numbers(unknowns, prediction.problem.sample_time),
        )
        self._smooth, self._old = kernel, self._parts(belief)
        return Arrays(**vars(kernel.arrays), belief=belief, updated=updated, sample=np.zeros(width)), self._solve

    def _solve(self) -> None:
        data, (arrival, statistics, path, samples) = self._data, self._old
        self._arrival[:], self._statistics[:] = arrival, statistics
        self._path[:-1], self._path[-1] = path[1:], np.nan
        self._samples[:-1], self._samples[-1] = samples[1:], data.sample
        for _ in range(_ITERATIONS):
            self._smooth.run()
            if data.excess[0] > _SLACK and not self._keep_bounds():
                self._smooth.run()
                self._trouble = "the estimator's QP had no solution, so its estimate was cut off at the bounds"
            self._path[:] = data.solution
            if not data.step[0] > _CONVERGED or data.correction_share[0] < 1:
                break
        self._arrival[:], self._statistics[:] = data.next_arrival, data.next_statistics

    def _keep_bounds(self) -> bool:
        """Take in the bounds that are passed, and solve for their multipliers, until no other is or that fails."""
        data, unknowns = self._data, self._unknowns
        multiplier, scale = data.multiplier.reshape(-1), data.deviations.ravel().copy()
        free = point = data.free.ravel().copy()
        low, high = (np.tile(bound, self._horizon) for bound in (unknowns.low, unknowns.high))
        padding = np.count_nonzero(self._samples[1:, -1] == 0) * len(unknowns.low)  # copies of the first real sample
        taken: list[int] = []
        columns, solved = [], np.zeros(0)
        while True:
            excess = np.maximum(low - point, point - high) / scale
            excess[taken] = excess[:padding] = 0
            if not excess.max() > _SLACK:
                break
            taken.append(worst := int(excess.argmax()))
            multiplier[worst] = 1 / scale[worst]
            self._smooth.run()
            multiplier[worst] = 0
            columns.append(data.moved.ravel().copy())
            room = ((bound - free)[taken] / scale[taken] for bound in (low, high))
            if (found := _multipliers(np.array(columns)[:, taken] / scale[taken], *room)) is None:
                return False
            solved, point = found, free + found @ columns
        multiplier[taken] = solved / scale[taken]
        self._smooth.run()
        multiplier[taken] = 0
        return True

    def _remember(self, z: np.ndarray, covariance: np.ndarray) -> None:
        """The window is filled with samples that take no time and have no readings."""
        arrival, statistics, path, samples = self._old
        arrival[0], arrival[1:], path[:], samples[:] = z, covariance, z, self._data.sample
        statistics[:], samples[:, : len(self._y)] = 0, np.nan

    def _parts(self, belief: np.ndarray) -> list[np.ndarray]:
        parts = np.split(belief, np.cumsum([rows * columns for rows, columns in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def _multipliers(covariance: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
    """Of the likeliest deviation within bounds, which is `covariance` times them. None if there is none."""
    if not np.isfinite(covariance).all():
        return None
    variances, axes = np.linalg.eigh(covariance)
    root, n = np.ascontiguousarray(axes * np.sqrt(np.maximum(variances, 1e-12))), len(low)
    _, _, status, details = daqp.solve(np.eye(n), np.zeros(n), root, high, low, np.zeros(n, np.intc), primal_tol=1e-8)
    return -details["lam"] if status > 0 else None


@functools.lru_cache(maxsize=16)
def _window(
    prediction: Prediction, disturbed: tuple[int, ...], parameters: tuple[int, ...], horizon: int
) -> Compilation:
    """One Gauss-Newton step about `path`, with a bound's `multiplier` on each unknown at each sample."""
    steps = KalmanSteps(prediction, disturbed, parameters)
    n, ny, width = steps.size, steps.parts["y"], sum(steps.parts.values())
    shapes = {"arrival": (n, n + 1), "statistics": (STATISTICS, ny)}
    shapes |= {"path": (n, horizon + 1), "samples": (width, horizon), "multiplier": (n, horizon)}
    inputs = {name: ca.MX.sym(name, *shape) for name, shape in shapes.items()} | {
        "correction_share": ca.MX.sym("correction_share")
    }
    arrival, statistics, path, samples, multiplier, correction_share = inputs.values()

    start = ca.horzcat(path[:, 0], arrival[:, 0] - path[:, 0], ca.DM.zeros(n), arrival[:, 1:])
    given = ca.vertcat(*steps.given.values())
    forward = _filter(steps).mapaccum("forward", horizon, 2)
    beliefs, later_statistics, *kept = forward(start, statistics, path[:, 1:], samples, multiplier, given)
    backwards = [ca.horzcat(*reversed(ca.horzsplit_n(each, horizon))) for each in (beliefs, *kept, multiplier)]
    _, smoothed = _smoother(steps).mapaccum(horizon)(ca.DM.zeros(n, 2), *backwards)
    smoothed = ca.horzcat(*reversed(ca.horzsplit_n(smoothed, horizon)))
    about, free, moved, variances = (smoothed[:, i::4] for i in range(4))

    step = ca.if_else(correction_share > 0, correction_share * (free + moved), 0)
    low, high = (ca.repmat(steps.given[side], 1, horizon) for side in ("low", "high"))
    deviations = ca.sqrt(ca.fmax(variances, 1e-200))
    solution = _stepped(steps).map(horizon)(about, step, samples, given)
    first, last = beliefs[:, : n + 3], beliefs[:, -(n + 3) :]
    outputs = {
        "solution": ca.horzcat(path[:, 0], solution),
        "free": about + free,
        "moved": moved,
        "deviations": deviations,
        "excess": ca.mmax(ca.fmax(low - about - free, about + free - high) / deviations),
        "step": ca.mmax(ca.fabs(solution - about) / deviations),
        "next_arrival": ca.horzcat(
            first[:, 0] + ca.if_else(correction_share > 0, ca.sum2(first[:, 1:3]), 0), first[:, 3:]
        ),
        "next_statistics": later_statistics[:, :ny],
    }
    results = steps.results(about[:, -1] + step[:, -1], last[:, 3:], samples[:, -1])
    return Compilation(function("mhe", inputs | steps.given, outputs | results))


def _filter(steps: KalmanSteps) -> ca.Function:
    """One sample forward. A belief is the point of linearization, the deviation from it that the readings ask for,
    the one that the multipliers do, and the covariance. A point of NaN stands for the prediction."""
    n, sample, given = steps.size, steps.sample(), ca.vertcat(*steps.given.values())
    belief, point, multiplier = ca.MX.sym("belief", n, n + 3), ca.MX.sym("point", n), ca.MX.sym("multiplier", n)
    statistics = ca.MX.sym("statistics", STATISTICS, steps.parts["y"])
    predicted, covariance, transition = steps.predict(belief[:, 0], belief[:, 3:], sample)
    point = ca.if_else(ca.fabs((wanted := point)[0]) < ca.inf, point, steps.within_bounds(predicted))
    deviations = transition @ belief[:, 1:3] + ca.horzcat(predicted - point, ca.DM.zeros(n))
    corrected, updated, slopes, weighted = steps.correct(point, ca.horzcat(deviations, covariance), statistics, sample)
    following = ca.horzcat(point, corrected[:, 0], corrected[:, 1] + corrected[:, 2:] @ multiplier, corrected[:, 2:])
    results = [following, updated, transition, ca.densify(slopes), weighted]
    return flattened(
        ca.Function("filter", [belief, statistics, wanted, sample, multiplier, given], results), steps.width
    )


def _stepped(steps: KalmanSteps) -> ca.Function:
    """A point of linearization moves only to where the model can be evaluated."""
    point, step, sample = ca.MX.sym("point", steps.size), ca.MX.sym("step", steps.size), steps.sample()
    arguments, moved = [point, step, sample, ca.vertcat(*steps.given.values())], steps.within_bounds(point + step)
    return flattened(
        ca.Function("stepped", arguments, [ca.if_else(steps.admits(moved, sample), moved, point)]), steps.width
    )


def _smoother(steps: KalmanSteps) -> ca.Function:
    """One sample back, in the form of Bryson and Frazier. It carries what the later samples ask of the unknowns."""
    n, ny = steps.size, steps.parts["y"]
    shapes = (n, 2), (n, n + 3), (n, n), (ny, n), (ny, n + 2), (n, 1)
    later, belief, transition, slopes, weighted, multiplier = arguments = [ca.MX.sym("a", *shape) for shape in shapes]
    smoothed = ca.horzcat(belief[:, 0], belief[:, 1:3] + belief[:, 3:] @ later, ca.diag(belief[:, 3:]))
    asked = later + ca.horzcat(ca.DM.zeros(n), multiplier)
    asked += slopes.T @ (weighted[:, :2] + weighted[:, 2:] @ asked)
    return flattened(ca.Function("smoother", arguments, [transition.T @ asked, smoothed]), steps.width)
