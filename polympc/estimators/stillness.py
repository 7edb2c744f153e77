"""A reading is frozen if it stands still while the model says that it should have moved.

A linear model follows the moves in velocity form, so that no steady error of the model counts:

    dx+ = A dx + B du,    speed = C dx+ + D du

While a reading moves, its `bias` is learnt: how much faster than that it goes. While it stands still,

    expected = sum of (speed + bias), less what is in doubt.

It should have moved if that has passed the tolerance, for longer than a dead time that the model may lack, and if the
full model agrees; see `outlook`. It should also have moved if it has leapt to where it stands, which no model explains,
or if its noise would have changed it but for a tiny chance.

All is written for one sensor and one sample, on symbols. `was` is the memory before the sample, and `now` after it.
"""

from types import SimpleNamespace

import casadi as ca

OF_THE_MODEL = ("tolerance", "coarsest", "lag", "persistence", "integrating", "floor", "least", "most")
SETTINGS = (*OF_THE_MODEL, "may_freeze", "repeats", "leap")  # the last two are `max_still` and `max_jump`
_OF_THE_STANDSTILL = (  # which each change of the reading ends
    "age",  # in samples
    "unchanged",  # readings
    "modelled",  # the sum of the speeds
    "expected",
    "overdue",  # the samples for which that has been too much
    "odds",  # against so many repeats, from the noise
    "frozen",
)
MEMORY = (
    "last",  # reading, or NaN
    "guess",  # what it would be now, by the model
    "leapt",  # whether it came by a leap
    "change",  # the last one,
    "pause",  # and the samples that it took
    "period",  # for which the sensor holds its readings
    "resolution",  # the least change, or 0
    "step",  # of its rounding, once two changes have shown one
    "noise",
    "speed",
    "pace",  # the reading's own speed
    "bias",  # like the pace, over the last few changes,
    "span",  # which took so many samples
    "doubt",  # in that bias, from rounding and noise
    "lasting_bias",  # over some lags
    *_OF_THE_STANDSTILL,
)

_STEPS = 4  # of rounding, below which a change need not show
_MANY_STEPS = 100  # above which it has to, if the reading has only just stopped on its way
_LEAP = 2  # tolerances
_ROOM = 0.75  # of the way to a limit, beyond which neither the tolerance nor the lag is granted in full
_LEAST_AGE = 3  # samples
_ASTONISHING = 1e7  # odds
_LATEST = 0.05  # a sample's share in the noise
_KEPT = 0.7  # of the bias, at least, at each change
_DOUBT = 0.25  # of the bias
_SUDDEN = 0.25  # tolerances in a lag: the most by which a standstill confirms that the bias has left the lasting one
_ROUND_OFF = 1e-6  # of a reading, which may have come in single precision


def standstill(
    y: ca.SX, present: ca.SX, jumped: ca.SX, speed: ca.SX, outlook: ca.SX, given: SimpleNamespace, was: SimpleNamespace
) -> tuple[SimpleNamespace, ca.SX]:
    """The new `MEMORY`, and whether the model has just found the reading to be misleading.

    `jumped` tells a spike. `outlook` is how far the full model would take the reading; infinite until it is asked.
    """
    repeated = present * (y == was.last)
    resolution = ca.if_else(was.resolution > 0, was.resolution, given.coarsest)
    step = ca.fmin(resolution, ca.fmax(was.step, given.coarsest))
    now = _a_sample_later(speed, repeated, step, given, was)
    lively = repeated * (ca.fabs(was.change) > _ROUND_OFF * given.tolerance) * (was.last != given.floor)
    against = 3 * ca.fmax(was.noise / resolution - 0.8, 0)  # one repeat; flicker between two steps is no evidence
    now.odds = ca.fmin(was.odds + lively * (was.odds + 1) * against, _ASTONISHING)

    room = _ROOM * ca.if_else(now.expected > 0, given.most - was.last, was.last - given.least)
    least = ca.fmax(given.tolerance / 3, _STEPS * step)
    allowed = ca.fmax(ca.fmin(room, given.tolerance), least)
    distance = ca.fabs(now.expected) * ca.logic_or(was.last != given.floor, now.expected > 0)
    now.overdue = (distance > allowed) * (was.overdue + 1)
    # No dead time excuses a reading that was already on its way, and then stopped dead.
    unforeseen = ca.fmax(_unlike(now.expected, was.pace * now.age), _unlike(speed + now.bias, was.pace))
    wait = ca.floor(unforeseen * given.lag) * (distance < ca.fmax(room, given.tolerance))
    ratio = now.expected / (was.pace * now.age)
    stopped = (now.age <= given.lag) * (ratio > 0.25) * (ratio < 2) * (distance > _MANY_STEPS * resolution)

    again = repeated * (1 - was.frozen)
    due = again * (now.age + 1 > 1.5 * was.period)
    watched = due * given.may_freeze * (now.age >= _LEAST_AGE)
    suspect = (
        watched * ca.logic_or(now.overdue > wait, stopped) + due * was.leapt * (now.unchanged >= 3 * given.lag) > 0
    )
    stranded = was.leapt * ca.logic_or(again * was.rejected, due * (distance > 2 * step))
    misled = ca.logic_or(suspect * (outlook >= allowed / 2), stranded)
    silenced = watched * (now.odds >= _ASTONISHING)
    now.frozen = was.frozen + misled + silenced + repeated * (now.unchanged >= given.repeats) > 0
    # A real upset may stand still too. Leaning a little its way moves the inputs, which a sound sensor then shows.
    now.guess += ca.if_else(stranded, ca.fmin(ca.fmax(y - now.guess, -least), least), 0)

    excused = {"expected": 0, "leapt": 0, "guess": y, "bias": -speed, "lasting_bias": -speed}
    _set(now, suspect * (1 - now.frozen), excused)
    _set(now, present - repeated, _after_a_change(y, jumped, resolution, step, given, was, now))
    return now, misled


def _a_sample_later(
    speed: ca.SX, repeated: ca.SX, step: ca.SX, given: SimpleNamespace, was: SimpleNamespace
) -> SimpleNamespace:
    """As if the reading had not changed."""
    now = SimpleNamespace(**{name: getattr(was, name) for name in MEMORY})
    now.speed, now.age, now.unchanged, now.modelled = speed, was.age + 1, was.unchanged + repeated, was.modelled + speed
    for name in ("bias", "doubt", "lasting_bias"):  # a load's effect on the speed fades as a move's does
        setattr(now, name, given.persistence * getattr(was, name))
    abrupt = repeated * (ca.fabs(was.change) > 0.4 * step * was.pause)  # which a new load does not explain
    now.bias -= abrupt * _shrunk(now.bias - now.lasting_bias, _SUDDEN * given.tolerance / given.lag) / given.lag

    # The bias may be out of date, so the model has to say the same without it.
    recent = _shrunk(speed + now.bias, now.doubt + _DOUBT * ca.fabs(now.bias))
    sure = _nearer_zero(recent, speed + given.integrating * now.lasting_bias)
    now.expected += sure
    now.guess += ca.logic_or(sure, was.frozen) * (speed + now.lasting_bias)
    return now


def _after_a_change(
    y: ca.SX,
    jumped: ca.SX,
    resolution: ca.SX,
    step: ca.SX,
    given: SimpleNamespace,
    was: SimpleNamespace,
    now: SimpleNamespace,
) -> dict[str, ca.SX | float]:
    """Unless it is a leap or the end of a fault, a change tells of the sensor and of the model."""
    known = ca.fabs(was.last) < ca.inf
    change = ca.if_else(known, y - was.last, 0)
    size = ca.fabs(change)
    unexplained = ca.fmin(size, ca.fabs(y - now.guess)) - ca.fabs(now.modelled) / 2 - 8 * was.noise
    leap = ca.fmax(given.leap, _LEAP * ca.fmax(given.tolerance, _STEPS * step))
    leapt = known * (given.leap < ca.inf) * ca.logic_or(jumped, unexplained > leap)

    kept = ca.fmin(was.span * ca.fmax(_KEPT, 1 - 2 * now.age / given.lag), given.lag / 2)
    span, error = kept + now.age, change - now.modelled
    # Noise turns back from one sample to the next, and by more than the moves could make it.
    turn = (now.age == 1) * (was.pause == 1) * (_turn(change, was.change) - 1.5 * _turn(now.speed, was.speed))
    finer = (size > _ROUND_OFF * ca.fabs(y)) * ca.logic_or(was.resolution == 0, size < was.resolution)
    learnt = {
        "change": change,
        "resolution": ca.if_else(finer, size, was.resolution),
        "step": ca.if_else((now.age > 1) * (_unlike(size, ca.fabs(was.change)) < 1e-3), size, was.step),
        "noise": ca.fmax((was.noise + _LATEST * turn) / (1 + _LATEST * now.age), 0),
        "bias": (kept * now.bias + error) / span,
        "pace": (kept * was.pace + change) / span,
        "span": span,
        "doubt": (step + 3 * was.noise) / ca.fmax(span, given.lag),
        "lasting_bias": (5 * given.lag * now.lasting_bias + error) / (5 * given.lag + now.age),
    }
    ordinary = known * (1 - leapt) * (1 - was.leapt) * (1 - was.frozen)
    # A sensor that holds its readings moves seldom, and then by several steps at once.
    longest = ca.if_else(size > 2.5 * resolution, ca.if_else(was.pause > 0, was.pause, ca.inf), was.period)
    return {
        **dict.fromkeys(_OF_THE_STANDSTILL, 0.0),
        **{name: ca.if_else(ordinary, value, getattr(now, name)) for name, value in learnt.items()},
        "last": y,
        "guess": ca.if_else(leapt, now.guess, y),
        "leapt": leapt,
        "pause": known * now.age,
        "period": ca.if_else(leapt, was.period, known * ca.fmin(now.age, longest)),
    }


def _set(memory: SimpleNamespace, condition: ca.SX, values: dict[str, ca.SX | float]) -> None:
    for name, value in values.items():
        setattr(memory, name, ca.if_else(condition, value, getattr(memory, name)))


def _shrunk(value: ca.SX, by: ca.SX) -> ca.SX:
    return value - ca.fmin(ca.fmax(value, -by), by)


def _nearer_zero(one: ca.SX, other: ca.SX) -> ca.SX:
    """Zero if their signs differ."""
    return ca.fmax(ca.fmin(one, other), ca.fmin(ca.fmax(one, other), 0))


def _unlike(value: ca.SX, other: ca.SX) -> ca.SX:
    """From 0 to 1."""
    return ca.fmin(ca.fabs(other / value - 1), 1)


def _turn(change: ca.SX, before: ca.SX) -> ca.SX:
    return ca.fabs(_nearer_zero(change, -before))
