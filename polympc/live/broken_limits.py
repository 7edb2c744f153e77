"""Limits that the plant passes: an alarm at once, and a failure if one stays broken.

With `room` as a run's report has it, and the noise as the recent readings show it:

    broken:  the excess is over a trifle of the room plus the noise; until the variable is back inside
    bad:     it is over 3 % of the room plus the noise
    stays:   it has been bad for the variable's response time, and is not on its way back
"""

import math
from array import array
from collections import deque
from collections.abc import Collection

import numpy as np

from polympc.config.units import Unit
from polympc.controllers.runtime.law import by_name
from polympc.live import known, log
from polympc.live.failures import Failure, Kind
from polympc.live.wiring import Wiring
from polympc.loop.breaches import BAD, TRIFLE, room_within
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.scales import samples_within

_SIGNS = {"min": -1, "max": 1}
_DEVIATIONS = 4  # of the noise
_FEWEST, _RECENT = 8, 50  # readings, from which the noise is judged
_SHORTEST, _LONGEST = 10, 5000  # samples of a response time
_OF_BATCH = 0.2  # the most that a response time may be, so that an integrating variable has one too
_PROGRESS = 0.005  # of the excess, from one quarter of the time so far to the next


class _Spell:
    """The time for which a limit has been badly broken. A value's sign is such that more is worse."""

    def __init__(self, began: float) -> None:
        self.began, self._sums = began, array("d", [0.0])

    def add(self, value: float) -> None:
        self._sums.append(self._sums[-1] + value)

    def lacks_progress(self, excess: float) -> bool:
        sums, quarter = self._sums, max(len(self._sums) // 4, 1)
        if len(sums) <= 2 * quarter:
            return False
        earlier, later = sums[-1 - quarter] - sums[-1 - 2 * quarter], sums[-1] - sums[-1 - quarter]
        return (earlier - later) / quarter < _PROGRESS * excess


class _Side:
    """Attributes:
    alarm: while it is broken.
    stuck: whether it is badly broken, and not on its way back.
    stays: whether that is so after its response time.
    """

    def __init__(self, name: str, side: str, nominal: NominalTrajectory, patience: float) -> None:
        self._name, self._side, self._problem, self._patience = name, side, nominal.problem, patience
        self._scale = float(nominal.scaling.scales[nominal.problem.variables.index(name)])
        self._recent, self._least = deque[float](maxlen=_RECENT), math.inf
        self._room, self._noise = 0.0, 0.0
        self._spell: _Spell | None = None
        self.alarm: Failure | None = None
        self.stuck = self.stays = False

    def begin_afresh(self) -> None:
        self._spell, self.stuck, self.stays = None, False, False

    def judge(self, reading: float, row: log.Row, sound: bool) -> None:
        """With no reading, it remains as it was."""
        name, sign = self._name, _SIGNS[self._side]
        bound, value = row[name, self._side], sign * reading
        if math.isnan(reading) and math.isfinite(bound):
            return
        excess = value - sign * bound
        if excess > 0 and not self._spell:
            width = row[name, "max"] - row[name, "min"]
            self._room = max(room_within(bound, sign * bound - self._least, self._scale, width), excess)
        if excess > TRIFLE * self._room:
            self._noise = _DEVIATIONS * known.scatter(np.diff(self._recent, 2)) if len(self._recent) >= _FEWEST else 0
        if excess > (0 if self.alarm else TRIFLE * self._room + self._noise):
            past = f"{'above' if sign > 0 else 'below'} its limit of {self._in_words(bound)}"
            self.alarm = Failure(Kind.LIMIT, name, f"{self._in_words(reading)} is {past}")
        else:
            self.alarm = None
        if excess > BAD * self._room + self._noise:
            self._spell = spell = self._spell or _Spell(row[log.TIME])
            # The return from a spike would pass for progress.
            spell.add(value if sound or not self._recent else min(value, self._recent[-1]))
            self.stuck = spell.lacks_progress(excess)
            self.stays = self.stuck and row[log.TIME] - spell.began > self._patience
        else:
            self.begin_afresh()
        if sound and math.isfinite(value):
            self._recent.append(value)
            self._least = min(self._least, value)

    def _in_words(self, value: float) -> str:
        """A temperature is in °C, as on the page."""
        unit = self._problem.reactor.unit(self._name)
        if unit.is_temperature:
            return f"{Unit('degC').convert(value, str(unit.text)):.4g} °C"
        return str(unit.write(float(f"{value:.4g}")))


class BrokenLimits:
    def __init__(
        self, wiring: Wiring, nominal: NominalTrajectory, columns: Collection[log.Column], dead_time: float
    ) -> None:
        """`dead_time` is in samples, beyond the model's own."""
        self._wiring, problem = wiring, wiring.problem
        self._sources = {name: known.source(name, wiring, columns)[1] for name in problem.limited}
        self._sides = {
            name: [_Side(name, side, nominal, (samples + dead_time) * problem.sample_time) for side in _SIGNS]
            for name, samples in _response_times(nominal).items()
        }
        first = min((problem.limit(name).priority for name in problem.limited), default=0)
        self._binding = [
            name for name in problem.limited if problem.limit(name).priority == first and name not in wiring.alarm_only
        ]

    @property
    def alarms(self) -> list[Failure]:
        return [side.alarm for sides in self._sides.values() for side in sides if side.alarm]

    def failures(self, *, last: bool = False) -> list[Failure]:
        """At the `last` sample no time is left to wait. A limit that ranks below another is meant to give way."""
        sides = (side for name in self._binding for side in self._sides[name])
        return [side.alarm for side in sides if side.alarm and (side.stuck if last else side.stays)]

    def judge(self, row: log.Row, *, sound: bool) -> None:
        """The row has the limits in force. A reading that is not `sound` may be true, but sets no yardstick."""
        computed = {}
        if None in self._sources.values():
            computed = by_name(self._wiring.problem.variables, known.computed(self._wiring, row)[:, 0])
        for name, column in self._sources.items():
            value = row.get(column, math.nan) if column else computed[name]
            for side in self._sides[name]:
                side.judge(value, row, sound)

    def begin_afresh(self) -> None:
        """A controller that has just been given the plant gets the whole response time."""
        for sides in self._sides.values():
            for side in sides:
                side.begin_afresh()


def _response_times(nominal: NominalTrajectory) -> dict[str, float]:
    """In samples: for the slowest input to cross its range, and for the inputs to have 63 % of their effect."""
    problem, ranges = nominal.problem, nominal.scaling.input_ranges
    if not problem.limited:
        return {}
    most, rows = max(_OF_BATCH * problem.steps, _SHORTEST), problem.rows(problem.limited)
    rising = np.zeros(len(rows))
    for model in nominal.models:
        steps = model.rows(rows).step_response(samples_within(model, 10, min(problem.steps, _LONGEST)))
        effect = np.nan_to_num(abs(steps) * ranges).max(2)
        rising = np.maximum(rising, (effect >= -math.expm1(-1) * effect.max(0)).argmax(0) + 1)
    times = np.clip(rising + (ranges / problem.input_bounds.move).max(), _SHORTEST, most)
    return {name: own + problem.instrument(name).delay for name, own in zip(problem.limited, times, strict=True)}
