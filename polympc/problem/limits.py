"""A variable's limits, and what they allow at each sample where they vary in time."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polympc.numerics.profile import ROUNDING, Profile, just_before
from polympc.reactors.signals import Following
from polympc.solver.objective import ROOM, Bounds, Objective

SIDES = ("min", "max", "rate")

_MOST_SAMPLES = 2_000_000  # over which limits are followed; they are held from then on
_FAST = 1e6  # times the slowest, for a rate that has no limit in some phase
_ON_TIME = 1e-6  # of a sample


@dataclass(frozen=True)
class Limit:
    """A side that is a signal has its loosest value here."""

    min: float = -math.inf
    max: float = math.inf
    rate: float = math.inf  # inputs only; per unit of time
    signals: tuple[tuple[str, Profile], ...] = ()  # by side
    priority: float = math.inf  # 1 is given up last
    levels: tuple[float, ...] = ()  # in rising order, if an input takes only these
    dwell: float = 0.0  # the least time for which it keeps each

    @property
    def varies(self) -> bool:
        return any(signal.varies for _, signal in self.signals)

    def side(self, side: str) -> float | Profile:
        return dict(self.signals).get(side, getattr(self, side))

    def at(self, side: str, times: float | np.ndarray) -> np.ndarray:
        """At a step, the new value."""
        own = self.side(side)
        return own(times) if isinstance(own, Profile) else np.full(np.shape(times), own)

    def with_side(self, side: str, value: float | Profile) -> "Limit":
        signals = {key: signal for key, signal in self.signals if key != side}
        if isinstance(value, Profile):
            signals |= {side: value} if value.varies or isinstance(value, Following) else {}
            value = float(value.values.min() if side == "min" else value.values.max())
        changes: dict = {side: value, "signals": tuple(sorted(signals.items()))}
        return replace(self, **changes)

    def under(self, parameters: Mapping[str, Profile]) -> "Limit":
        """With these values of the parameters that it follows."""
        limit = self
        for side, signal in self.signals:
            limit = limit.with_side(side, signal.under(parameters)) if isinstance(signal, Following) else limit
        return limit

    def since(self, time: float) -> "Limit":
        """On a clock that starts then."""
        return replace(self, signals=tuple((side, Profile(own.times - time, own.values)) for side, own in self.signals))

    def within(self, others: Sequence["Limit"], ends: np.ndarray) -> "Limit":
        """With each of the `others` on top of it, one after another until their `ends`. The last goes on."""
        limit = self
        for side in (side for side in SIDES if any(getattr(other, side) != getattr(Limit(), side) for other in others)):
            own, tighter = self.side(side), np.maximum if side == "min" else np.minimum
            own = own if isinstance(own, Profile) else Profile.constant(own)
            pieces = [Profile(own.times, tighter(own.values, getattr(other, side))) for other in others]
            if side == "rate":  # a solver keeps a row for it throughout
                most = _FAST * min(piece.values.min() for piece in pieces)
                pieces = [Profile(piece.times, piece.values.clip(max=most)) for piece in pieces]
            signal = pieces[0]
            for end, piece in zip(ends, pieces[1:], strict=False):
                signal = signal.then(end, piece)
            limit = limit.with_side(side, signal)
        return limit

    def crossing(self) -> float | None:
        """The first time, if any, at which no value is allowed."""
        knots = np.unique(np.concatenate([[0.0], *(signal.times for _, signal in self.signals)])).clip(0)
        times = np.sort(np.r_[knots, just_before(knots)])
        low, high = self.at("min", times), self.at("max", times)
        slack = 1e-8 * np.nan_to_num(np.minimum(abs(low), abs(high)), posinf=0) * self.varies
        allowed = low <= high + slack
        if self.levels:
            allowed &= ((low[:, None] <= self.levels) & (self.levels <= high[:, None] + slack[:, None])).any(1)
        return None if allowed.all() else float(times[allowed.argmin()])

    def on_levels(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These bounds, drawn in to the levels between them."""
        if not self.levels:
            return low, high
        levels = np.array(self.levels)
        margin, last = 1e-9 * np.ptp(levels), len(levels) - 1
        top = levels[(np.searchsorted(levels, high + margin, "right") - 1).clip(0, last)]
        return np.minimum(levels[np.searchsorted(levels, low - margin).clip(0, last)], top), top


class LimitsAhead:
    """Limits that vary, sample by sample.

    An input keeps its limits for as long as it is held, and where it has a rate, it sets out in time to keep both.
    Any other variable keeps its limits at both ends of each sample, and so on both sides of a step.
    """

    def __init__(
        self, inputs: Sequence[Limit], others: Sequence[Limit], jumping: Sequence[int], sample_time: float
    ) -> None:
        """`jumping` are those of the `others` that are limited anew as each sample begins."""
        self.count, last = (
            len(others),
            max(signal.times[-1] for limit in (*inputs, *others) for _, signal in limit.signals),
        )
        self._dt, self._times = sample_time, sample_time * np.arange(min(max(last, 0) / sample_time + 3, _MOST_SAMPLES))
        self._inputs = np.stack([self._of_input(limit) for limit in inputs], axis=-1) if inputs else np.zeros((3, 1, 0))
        sides = [np.array([self._ends(limit, "min"), self._ends(limit, "max")]) for limit in others]
        ends = [own[:, 1] if i in jumping else _tighter(own[:, 1], _next(own[:, 0])) for i, own in enumerate(sides)]
        columns = [*ends, *(sides[i][:, 0] for i in jumping)]
        self._others = np.stack(columns, axis=-1) if columns else np.zeros((2, 1, 0))

    @staticmethod
    @functools.lru_cache(maxsize=16)  # a new setpoint makes a new problem, perhaps at each step
    def of(
        inputs: tuple[Limit, ...], others: tuple[Limit, ...], jumping: tuple[int, ...], sample_time: float
    ) -> "LimitsAhead":
        return LimitsAhead(inputs, others, jumping, sample_time)

    def of_move(self, time: float) -> Bounds:
        """A move between two samples keeps the bounds of both."""
        low, high, move = self._rows(self._inputs, math.floor(time / self._dt + _ON_TIME), 2)
        if time / self._dt % 1 > _ON_TIME and -time / self._dt % 1 > _ON_TIME:
            return Bounds(np.minimum(low.max(0), high.min(0)), high.min(0), move.min(0))
        return Bounds(low[0], high[0], move[0])

    def of_inputs(self, time: float, count: int) -> Bounds:
        """A row for each move from this time on."""
        return Bounds(*self._rows(self._inputs, round(time / self._dt), count))

    def of_others(self, time: float, count: int) -> np.ndarray:
        """The lower and the upper limits, by sample from this time on: at its end, then the `jumping` at its start."""
        first, last = math.floor(time / self._dt + _ON_TIME), math.ceil(time / self._dt - _ON_TIME)
        return _tighter(self._rows(self._others, first, count), self._rows(self._others, last, count))

    def _rows(self, table: np.ndarray, first: int, count: int) -> np.ndarray:
        return table.take(np.arange(first, first + count), axis=1, mode="clip")

    def _of_input(self, limit: Limit) -> np.ndarray:
        low, high = limit.on_levels(
            self._ends(limit, "min", ramps=True).max(0), self._ends(limit, "max", ramps=True).min(0)
        )
        low, move = np.minimum(low, high), limit.at("rate", self._times) * self._dt
        if np.isfinite(move).any():
            for k in reversed(range(len(move) - 1)):
                own = low[k], high[k]
                low[k] = min(max(own[0], low[k + 1] - move[k + 1]), own[1])
                high[k] = max(min(own[1], high[k + 1] + move[k + 1]), own[0])
        return np.array([*limit.on_levels(low, high), move])

    def _ends(self, limit: Limit, side: str, *, ramps: bool = False) -> np.ndarray:
        """As each sample begins and as it ends, in two rows. Both allow for any step within it, or any corner too."""
        signal, tighter = limit.side(side), np.maximum if side == "min" else np.minimum
        ends = np.array([limit.at(side, self._times), limit.at(side, just_before(self._times + self._dt))])
        if isinstance(signal, Profile):
            inner = np.isin(signal.times, signal.times if ramps else signal.step_times)
            places = signal.times[inner] / self._dt
            within = (
                (abs(places - places.round()) > 10 * ROUNDING * places) & (places > 0) & (places < len(self._times))
            )
            for row in ends:
                tighter.at(row, places[within].astype(int), signal.values[inner][within])
            # A ramp's value just before a sample's end is meant to be that at its end.
            exact = limit.at(side, self._times + self._dt)
            ends[1] = np.where(np.isclose(ends[1], exact, rtol=1e-7, atol=0), exact, ends[1])
        return ends


def previewed(objective: Objective, ahead: LimitsAhead, time: float, arrival: float) -> Objective:
    """A lifted objective with the limits from now on. Its first move is made at `time`, and acts from its `arrival`."""
    low, high, move = ahead.of_inputs(time, objective.horizon).sides
    others = ahead.of_others(arrival, objective.horizon)
    # Variables that have only terminal limits stand between the others' ends and their starts.
    spare = len(objective.limited_scale) - others.shape[2]
    others = np.insert(others, [ahead.count] * spare, np.array([-np.inf, np.inf])[:, None, None], axis=2)
    inputs = with_room(Bounds(low, high, move), objective.input_scale)
    return replace(objective, inputs_ahead=inputs, limits_ahead=Bounds(others[0], others[1], objective.limits.move))


def with_room(bounds: Bounds, scale: np.ndarray) -> Bounds:
    """DAQP would keep equal bounds as an equation for good."""
    return replace(bounds, high=np.maximum(bounds.high, bounds.low + ROOM * scale))


def _tighter(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each has the lower limits and then the upper ones. Where the two have nothing in common, the first counts."""
    both = np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
    return np.where(both[0] > both[1], first, both)


def _next(sides: np.ndarray) -> np.ndarray:
    return np.c_[sides[:, 1:], sides[:, -1]]
