"""What the sensors cannot tell an estimator, in words for the user."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import compress

import numpy as np
from scipy.linalg import null_space

from polympc.estimators.ekf import ExtendedKalmanFilter
from polympc.estimators.estimator import EstimatorDesign
from polympc.estimators.settings import TOLERANCE, EstimatorSettings
from polympc.numerics.budget import WORK, affordable, operations, spend
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.prediction import Prediction
from polympc.problem.step_tests import SAMPLE_WORK
from polympc.progress import track

_POINTS = 6  # along the path; what is seen at any of them is observable
_SINGULAR, _ROUNDING = 1e-9, 1e-6  # singular values that count as zero: of slopes, and of what is made from them
_MATTERS = 1e-3  # of a variable's steepest slope
_OTHER_PARAMETERS = 0.95, 1.0  # factors that tell a total from a coincidence
_SVD = 10  # its work, over the cube of its size
_NOTHING_LEARNT = 0.5  # the share of its first variance that a parameter, or a combination, keeps


def blind_spots(settings: EstimatorSettings, nominal: NominalTrajectory) -> list[str]:
    """Of completed settings."""
    if settings.type == "none":
        return []
    return [*_states(settings, nominal), *_parameters(settings, nominal)]


def _states(settings: EstimatorSettings, nominal: NominalTrajectory) -> Iterator[str]:
    problem, sensors = nominal.problem, _listed(nominal.problem.sensors)
    view = _View(nominal)
    unread = [name for name in dict.fromkeys(problem.outputs + problem.limited) if name not in problem.sensors]
    if hidden := list(compress(unread, affordable(view.misses, unread))):
        yield (
            f"{_listed(hidden)} {_is(hidden)} unobservable from {sensors}, so the setpoint or limit is kept "
            "on the model alone, and any error of the model goes uncorrected. Add a sensor, even a slow one."
        )
    disturbed = settings.disturbed or []
    if len(disturbed) > len(problem.sensors) or view.unlinked[problem.rows(disturbed)].any():
        yield (
            f"The offsets on {_listed(disturbed)} are unobservable from {sensors}, so the estimate may wander. "
            "List under `disturbed` at most one state for each sensor, and only states that affect a sensor."
        )


class _View:
    """What can be known of the states: what the sensors show, and the totals that follow from the inputs and readings.

    A total is a sum of states, such as a feed's count or a batch's mass, whose rate depends on no unread state, and on
    the others through no parameter. It is as good as read.
    """

    def __init__(self, nominal: NominalTrajectory) -> None:
        self._nominal, problem = nominal, nominal.problem
        self._rates, self._variables = self._slopes(np.ones((_POINTS, 1)))
        self._sensed = self._variables[:, problem.sensor_rows]
        self.unlinked = ~_linked(abs(self._rates).max(0) > 0, abs(self._sensed).max((0, 1)) > 0)
        self._masked_at = cache(lambda k: _masked(self._rates[k], np.vstack([self._sensed[k], self._totals])))

    def misses(self, name: str) -> bool:
        """Whether the variable depends on states that affect no sensor, or everywhere on a mode that cancels in all."""
        reads = self._variables[:, self._nominal.problem.variables.index(name)]
        if reads[:, self.unlinked].any():
            unseen = null_space(np.vstack([np.diag(~self.unlinked), self._totals]), _ROUNDING)
            if any(_depends(row, unseen) for row in reads):
                return True
        return all(_depends(row, self._masked_at(k)) for k, row in enumerate(reads))

    @cached_property
    def _totals(self) -> np.ndarray:
        """A row of weights for each. What adds up a clock or another total is one too."""
        problem, nx = self._nominal.problem, len(self.unlinked)
        factors = np.random.default_rng(0).uniform(*_OTHER_PARAMETERS, (_POINTS, len(problem.reactor.parameters)))
        used = abs(self._sensed).max(0) > 0
        read = used[used.sum(1) == 1]  # the states that have a sensor to themselves
        sizes = abs(self._rates).max((0, 2))
        sizes = np.where(sizes > 0, sizes, 1.0)
        rates, totals = self._rates / sizes[:, None], np.zeros((0, nx))
        uncertain = np.vstack((self._slopes(factors)[0] / sizes[:, None] - rates).mT)
        while True:
            spend(2 * _SVD * len(rates) * nx**3)
            unread = null_space(np.vstack([read, totals, np.zeros(nx)]), _ROUNDING)
            _, singular, sums = np.linalg.svd(np.vstack([*(rates @ unread).mT, uncertain]), False)
            if np.count_nonzero(singular < _SINGULAR) <= len(totals):
                return totals
            found = np.where(abs(sums) > _SINGULAR, sums, 0)[singular < _SINGULAR] / sizes
            totals = np.linalg.qr(found.T).Q.T

    def _slopes(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rates and the variables by the states, scaled. Each point has a row of factors on the parameters."""
        nominal, nx = self._nominal, len(self._nominal.problem.states)
        scales, schedule = nominal.scaling.scales, nominal.problem.reactor.schedule
        points = zip(map(nominal.point, nominal.samples(_POINTS)), factors, strict=False)
        slopes = np.array([nominal.linearize.slopes(x, u, own * schedule(t))[1][:, :nx] for (t, x, u), own in points])
        slopes *= scales[:nx] / np.r_[scales[:nx], scales][:, None]
        return slopes[:, :nx], slopes[:, nx:]


def _depends(slopes: np.ndarray, directions: np.ndarray) -> bool:
    return bool(abs(slopes @ directions).max(initial=0) > _MATTERS * abs(slopes).max())


def _linked(depends: np.ndarray, sensed: np.ndarray) -> np.ndarray:
    """The states from which a chain of balances leads to a sensor."""
    for _ in sensed:
        sensed = sensed | depends[sensed].any(0)
    return sensed


def _masked(A: np.ndarray, C: np.ndarray) -> np.ndarray:
    """As columns, the modes that cancel in every sensor, by Hautus's test."""
    modes = []
    for pole in np.unique(np.linalg.eigvals(A)):
        spend(_SVD * len(A) ** 3)
        rows, sizes = np.vstack([A - pole * np.eye(len(A)), C]), np.r_[abs(A).max(1) + abs(pole), abs(C).max(1)]
        _, singular, directions = np.linalg.svd(rows / np.maximum(sizes, 1e-300)[:, None], False)
        modes.append(directions[singular < _SINGULAR].conj())
    return np.vstack(modes).T


def _parameters(settings: EstimatorSettings, nominal: NominalTrajectory) -> Iterator[str]:
    """A filter goes along the nominal path, and what it has not learnt by the end it cannot."""
    problem, unknowns = nominal.problem, settings.unknowns(nominal)
    if not unknowns.parameters:
        return
    last = slice(-len(unknowns.parameters), None)
    unknowns.drift[last], first = 0, np.maximum(unknowns.uncertainty[last], 1e-300)
    unbounded = replace(unknowns, low=unknowns.low - np.inf, high=unknowns.high + np.inf)
    prediction, offsets = Prediction.chosen(nominal, TOLERANCE), np.zeros(len(problem.reactor.parameters))
    ekf = ExtendedKalmanFilter(EstimatorDesign.of(ExtendedKalmanFilter, nominal, prediction, unbounded))
    every, delay = np.array([(each.every, each.delay) for each in map(problem.instrument, problem.sensors)]).T
    if len(nominal.values) * (2 * SAMPLE_WORK + operations(prediction.by_inputs())) > WORK:
        return  # a part of the run could not show that nothing is learnt in all of it
    for sample in track(range(len(nominal.values)), "Checking what the sensors reveal"):
        (time, _, u), taken = nominal.point(sample), sample - delay
        y = np.where(taken % every == 0, nominal.values[np.maximum(taken, 0), problem.sensor_rows], np.nan)
        ekf.update(time, y, u, problem.sample_time, offsets)

    shares, directions = np.linalg.eigh(np.nan_to_num(ekf.covariance[last, last] / first / first[:, None]))
    hidden = (directions[:, shares > _NOTHING_LEARNT] ** 2).sum(1)
    alone = [name for name, part in zip(ekf.estimated, hidden, strict=True) if part > 0.98]
    together = [name for name, part in zip(ekf.estimated, hidden, strict=True) if 0.02 < part <= 0.98]
    remedy = "Estimate fewer parameters, add a sensor, or vary the setpoint more."
    if alone:
        rival = ", or no more than an offset does" if settings.disturbed else ""
        yield (
            f"{_listed(alone)} {_is(alone)} unobservable in this experiment: it hardly changes the readings of "
            f"{_listed(problem.sensors)}{rival}, so its estimate will mean little. {remedy}"
        )
    if together:
        yield (
            f"{_listed(together)} {_is(together)} unobservable one by one: the readings of {_listed(problem.sensors)} "
            f"show only a combined effect, so the estimates may be far off. {remedy}"
        )


def _listed(names: Iterable[str]) -> str:
    *first, last = names
    if len(first) > 8:
        first, last = first[:8], f"{len(first) - 7} more"
    return f"{', '.join(first)} and {last}" if first else last


def _is(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"
