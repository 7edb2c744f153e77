"""How far the plant passes its limits, at the samples and between them.

The search is by branch and bound. A leg whose sketch may hold a new worst excess, or cannot be trusted, is halved by
the plant's integrator, and so are its halves. Only integrated points are reported, and none feeds back into the run.
"""

from dataclasses import dataclass

import numpy as np

from polympc.loop.legs import CUBIC_POINTS, ENDS, LINEAR_POINTS, Leg, Sketcher
from polympc.numerics.flow import IntegrationError
from polympc.numerics.profile import ROUNDING, Schedule, just_before
from polympc.problem.problem import Problem
from polympc.solver.objective import Bounds

_UNSEEN = 1e-4  # of a state's range; with less, every start from rest would be halved to the last depth
_NOISE = 1e-8  # of a value: what the integrator's own error may amount to
_PRECISION = 1e-4  # of the worst excess
_CLEARANCE = 3  # times its swing in a stiff transient, by which a variable must stay clear of a new worst excess
_DEPTH = 24
_ROUNDING = 1e-14
_BLOCK = 1024  # legs that are examined together, so that memory stays flat
_MOST_HALVED = 2 * _BLOCK  # at one depth; it bounds the work on a model that chatters


@dataclass(frozen=True)
class Excursions:
    """Of one variable: its worst point at time 0, and then in each sample. Lesser peaks are found only roughly."""

    times: np.ndarray
    values: np.ndarray
    bounds: np.ndarray  # the limit that was then the nearer
    excess: np.ndarray  # 0 inside the limits, and NaN where the value is

    @property
    def worst(self) -> float:
        """Rounding errors do not count."""
        return float(np.where(self.excess < _ROUNDING * abs(self.values), 0, self.excess).max())


class Watch:
    """Is handed the legs of one run, in order."""

    def __init__(self, problem: Problem, parameters: Schedule, size: np.ndarray) -> None:
        self.problem, self._parameters, self._size = problem, parameters, size
        self._sketcher = Sketcher(problem, parameters)
        self._legs: list[Leg] = []
        self._times, self._values, self._nearer, self._excess = np.zeros((4, problem.steps + 1, len(problem.limited)))
        self._excess[:] = -np.inf

    def add(self, leg: Leg) -> None:
        self._legs.append(leg)
        if len(self._legs) == _BLOCK:
            self._examine()

    def excursions(self, now: Leg) -> dict[str, Excursions]:
        """`now` is the run's last instant, as a leg of no length."""
        self._legs.append(now)
        self._examine()
        ran = slice(int(self._sample(now.end)) + 1)
        tables = self._times, self._values, self._nearer, np.maximum(self._excess, 0)
        columns = zip(*(table[ran].T for table in tables), strict=True)
        return {name: Excursions(*found) for name, found in zip(self.problem.limited, columns, strict=True)}

    def _sample(self, end: np.ndarray) -> np.ndarray:
        """The row of the sample in which a leg ends."""
        return np.ceil(end * (1 - ROUNDING) / self.problem.sample_time).astype(int)

    def _examine(self) -> None:
        legs, self._legs = self._legs, []
        states = np.array([leg.first for leg in legs] + [leg.last for leg in legs])
        unseen = _UNSEEN * np.ptp(states, axis=0) + _NOISE * np.maximum(abs(states).max(0), self._size / 100)
        with np.errstate(all="ignore"):
            for _ in range(_DEPTH):
                stacked = Leg(*map(np.array, zip(*legs, strict=True)))
                ends = self._sketcher.ends(stacked)
                self._record(stacked, ends)
                doubtful = self._doubtful(stacked, ends, unseen) if self.problem.time_domain.continuous else []
                legs = [half for i in doubtful[:_MOST_HALVED] for half in self._halves(legs[i])]
                if not legs:
                    break

    def _record(self, legs: Leg, ends: np.ndarray) -> None:
        times, values = np.r_[legs.start, legs.end], np.concatenate(ends)
        bounds = self._bounds(legs, ENDS)
        samples, excess = np.tile(self._sample(legs.end), 2) * (times > 0), np.concatenate(_past(ends, bounds))
        nearer = np.concatenate(np.where(bounds.low - ends > ends - bounds.high, bounds.low, bounds.high))
        excess[(times == 0)[:, None] & np.isnan(excess)] = -np.inf  # a ratio, such as Mn, may start as 0/0
        np.maximum.at(self._excess, samples, excess)
        point, column = np.nonzero((excess == self._excess[samples]) | np.isnan(excess))
        place = samples[point], column
        self._times[place], self._values[place], self._nearer[place] = (
            times[point],
            values[point, column],
            nearer[point, column],
        )

    def _doubtful(self, legs: Leg, ends: np.ndarray, unseen: np.ndarray) -> list[int]:
        """The legs that need a closer look, those nearest to a new worst excess first."""
        worst = np.maximum(self._excess.max(0), 0) * (1 + _PRECISION)
        sought = np.isfinite(worst)
        inner, smooth = self._sketcher.cubic(legs, unseen)
        values = np.concatenate([ends[:1], inner, ends[1:]])
        peaks, noise = np.isnan(values).any(0), _NOISE * abs(ends).max(0)
        bounds = self._bounds(legs, np.r_[0, CUBIC_POINTS, 1])
        for excess in (values - bounds.high, bounds.low - values):
            peaks |= _may_peak(excess, worst, noise)
        doubtful = peaks[:, sought].any(1)
        if not smooth.all():
            inner, trusted = self._sketcher.linearized(legs.rows(~smooth), unseen)
            values = np.concatenate([ends[:, ~smooth], inner])
            past = _past(values, self._bounds(legs.rows(~smooth), np.r_[ENDS, LINEAR_POINTS]))
            clear = past.max(0) + _CLEARANCE * np.ptp(values, axis=0) <= worst
            doubtful[~smooth] = ~(clear & trusted[:, None])[:, sought].all(1)
        found = np.flatnonzero(doubtful & (legs.end > legs.start * (1 + 20 * ROUNDING)))
        distance = (worst - _past(ends, self._bounds(legs, ENDS)).max(0)) / np.ptp(ends, axis=(0, 1))
        return found[np.argsort(np.fmin.reduce(distance[found], axis=1))].tolist()

    def _bounds(self, legs: Leg, shares: np.ndarray) -> Bounds:
        """By share, leg and variable. A limit that steps at a leg's end keeps its old value there."""
        times = legs.start + shares[:, None] * (legs.end - legs.start)
        return self.problem.bounds(self.problem.limited, np.minimum(times, just_before(legs.end)))

    def _halves(self, leg: Leg) -> list[Leg]:
        middle = (leg.start + leg.end) / 2
        try:
            x = self.problem.reactor.flow.advance(leg.first, leg.u, self._parameters, leg.start, middle, self._size)
        except IntegrationError:
            return []
        return [Leg(leg.start, middle, leg.first, x, leg.u), Leg(middle, leg.end, x, leg.last, leg.u)]


def _past(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The excess, which is negative inside the limits. An infinite value is inside an infinite limit."""
    return np.fmax(bounds.low - values, values - bounds.high)


def _may_peak(excess: np.ndarray, worst: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Whether curves, which run along the first axis, may pass `worst` between their ends."""
    top, bottom = excess.max(0), excess.min(0)
    rise = top - np.maximum(excess[0], excess[-1])
    spike = (excess > bottom + (top - bottom) / 3).sum(0) <= 2  # too narrow for the points to tell its height
    return (rise > noise) & ((top + rise > worst) | spike)
