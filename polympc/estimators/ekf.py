"""An extended Kalman filter of the states, of offsets on their balances, and of parameters.

`kalman` has its equations. An estimate that passes a bound is projected onto it along the covariance (Simon, 2010).
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from polympc.estimators.adaptation import STATISTICS
from polympc.estimators.estimator import EstimatorDesign, StateEstimator
from polympc.estimators.kalman import KalmanSteps, numbers
from polympc.numerics.chain import Link
from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import Arrays, Kernel, flattened, function
from polympc.problem.prediction import Prediction


class ExtendedKalmanFilter(StateEstimator):
    def _kernel(self, design: EstimatorDesign) -> tuple[Arrays, Callable[[], None]]:
        prediction, unknowns = design.prediction, design.unknowns
        given = numbers(unknowns, prediction.problem.sample_time)
        self._update = Kernel(_update(prediction, unknowns.disturbed, unknowns.parameters), **given)
        return self._update.arrays, lambda: self._update.run()  # `run` changes when the compiler is done

    def _link(self) -> Link | None:
        return self._update.link()

    @property
    def covariance(self) -> np.ndarray:
        n = len(self._unknowns.low)
        return self._data.belief[n : n + n * n].reshape(n, n)

    def _remember(self, z: np.ndarray, covariance: np.ndarray) -> None:
        self._data.belief[:] = np.r_[z, covariance.ravel(), np.zeros(STATISTICS * len(self._y))]


@functools.lru_cache(maxsize=16)
def _update(prediction: Prediction, disturbed: tuple[int, ...], parameters: tuple[int, ...]) -> Compilation:
    """Predict, then correct. The belief is the mean, the covariance, and the innovations' statistics."""
    steps = KalmanSteps(prediction, disturbed, parameters)
    n, sample = steps.size, steps.sample()
    belief, correction_share = (
        ca.MX.sym("belief", n + n * n + STATISTICS * steps.parts["y"]),
        ca.MX.sym("correction_share"),
    )
    z, covariance, statistics = ca.vertsplit(belief, [0, n, n + n * n, belief.numel()])
    z, covariance, _ = steps.predict(z, covariance.reshape((n, n)), sample)
    corrected, statistics, _, _ = steps.correct(
        z, ca.horzcat(ca.DM.zeros(n), covariance), statistics.reshape((STATISTICS, -1)), sample
    )
    z, covariance = z + ca.if_else(correction_share > 0, correction_share * corrected[:, 0], 0), corrected[:, 1:]
    for i in range(n - len(parameters), n):  # what a parameter at its bound cannot explain goes to the other unknowns
        z += covariance[:, i] * ((steps.within_bounds(z)[i] - z[i]) / ca.fmax(covariance[i, i], 1e-300))

    results = steps.results(z, covariance, sample)
    inputs = {"belief": belief, "sample": sample, "correction_share": correction_share} | steps.given
    outputs = results | {"updated": ca.veccat(results["unknowns"], covariance, statistics)}
    return Compilation(flattened(function("ekf", inputs, outputs), steps.width))
