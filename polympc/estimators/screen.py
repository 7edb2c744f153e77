"""Keep bad readings from the estimator and the law: absurd ones, spikes, and those of a frozen sensor.

The tests are cautious, since a false alarm costs a reading, and they are compiled, since they run at every sample.
"""

import functools
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.compiler import compiled
from polympc.numerics.kernel import Kernel, function
from polympc.problem.scales import WINDOW, samples_within
from polympc.problem.survey import Survey

_ABSURD = 1e6  # a reading this many times its variable's size is a sensor's fault
_ACQUAINTED = 10  # readings; until then a jump has to be ten times as large to count as a spike
_YIELDING = 4  # each reading set aside widens the allowance by this factor, so a real jump is soon believed
_FADING = 0.95  # per sample, of the memory of recent changes and moves
_ROUND_OFF = 1e-5  # of a spread; less is not noise
_NOISY = 0.4  # the share of recent readings that turn back: 2/3 in white noise, and none in a smooth signal
_BY_CHANCE = 1e-7

_CAUSES = ("a measurement was missing or absurd", "the reading of {} was a spike", "the sensor of {} was frozen")
_SETTINGS = ("plausible", "round_off", "jump", "adaptive", "repeats", "listening", "patience")
_MEMORY = (
    "held",
    "last",
    "direction",
    "lively",
    "noisy",
    "noise",
    "finest",
    "chance",
    "count",
    "still",
    "silent",
    "doubted",
)


class Screen:
    """All is ordered as the problem's `measured`.

    Attributes:
        fresh: the readings that passed the last `check`, and NaN for the others.
        usable: the same, but a slow sensor's last reading is held while the next is awaited.
    """

    def __init__(self, survey: Survey) -> None:
        problem, self._names = survey.problem, survey.problem.measured
        kernel = Kernel(_screening(len(self._names), len(problem.inputs)), ("settings", "gain", "memory", "updated"))
        self._run, self._data = kernel.run, kernel.arrays
        self.fresh, self.usable = self._data.fresh, self._data.usable
        _set_up(self._data, survey)

    def check(self, readings: np.ndarray, move: np.ndarray) -> str | None:
        """What is wrong with the readings taken after this `move`, if anything is."""
        data = self._data
        data.readings[:], data.move[:] = readings, move
        self._run()
        data.memory[:] = data.updated
        if not data.alarm[0]:
            return None
        return _CAUSES[int(data.alarm[0]) - 1].format(self._names[data.faults.argmax()])


def _set_up(data: SimpleNamespace, survey: Survey) -> None:
    """A state may jump by its spread and by what the inputs could do in a sample. An input or a parameter may jump
    or stand still as it pleases."""
    problem, scales, rows = survey.problem, survey.scales, survey.problem.sensor_rows
    responses = [abs(model.rows(rows).step_response(samples_within(model, 10, WINDOW))) for model in survey.models]
    gain, at_once = np.max([each.max(0) for each in responses], 0), np.max([each[0] for each in responses], 0)
    jump = np.where(gain.any(1), scales.spread[rows] + 2 * at_once @ scales.travel, np.inf)
    of_states = np.any([model.C[rows].any(1) for model in survey.models], 0)
    sensors, given = slice(len(rows)), SimpleNamespace(**dict(zip(_SETTINGS, data.settings.T, strict=True)))
    data.gain[sensors], given.round_off[sensors] = gain, _ROUND_OFF * scales.spread[rows]
    given.plausible[sensors] = _ABSURD * scales.size[rows]
    data.memory[sensors, 0], data.memory[:, len(_MEMORY) :] = survey.values[0, rows], problem.first_input
    for i, parameter in problem.feedforward.items():
        profile = problem.reactor.schedule.profiles[parameter]
        given.plausible[i] = _ABSURD * (abs(profile.values).max() or _ABSURD)
    for i, instrument in enumerate(map(problem.instrument, problem.measured)):
        watched = i < len(rows) and of_states[i] and not instrument.slow
        given.jump[i] = instrument.max_jump or (jump[i] if watched else np.inf)
        given.repeats[i] = (instrument.max_still or np.inf) / instrument.every
        given.adaptive[i], given.listening[i] = instrument.max_jump is None, watched and instrument.max_still is None
        given.patience[i] = instrument.slow * (2 * instrument.every + instrument.delay)


@functools.cache
def _screening(sensors: int, inputs: int) -> ca.Function:
    rows = {"settings": len(_SETTINGS), "gain": inputs, "memory": len(_MEMORY) + inputs}
    readings, move = ca.MX.sym("readings", sensors), ca.MX.sym("move", inputs)
    each = {name: ca.MX.sym(name, size, sensors) for name, size in rows.items()}
    fresh, usable, faults, updated = _sensor(inputs).map(sensors)(readings.T, move, *each.values())
    outputs = {"fresh": fresh.T, "usable": usable.T, "faults": faults.T, "alarm": ca.mmax(faults), "updated": updated}
    return compiled(function("screen", {"readings": readings, "move": move} | each, outputs))


def _sensor(inputs: int) -> ca.Function:
    y, (move, last_move, gain) = ca.SX.sym("y"), (ca.SX.sym("u", inputs) for _ in range(3))
    given, was = (SimpleNamespace(**{name: ca.SX.sym(name) for name in names}) for names in (_SETTINGS, _MEMORY))
    present = ca.fabs(y) < given.plausible
    change = ca.if_else(present, y - was.last, 0)
    changed = change != 0

    # A noisy sensor repeats itself by chance about as often as its finest step fits into its noise.
    still = ca.if_else(changed, 0, was.still + present)
    turned = (change * was.direction < 0) * (ca.fabs(change) > given.round_off) * (was.still == 0)
    noisy = ca.if_else(changed, _FADING * was.noisy + (1 - _FADING) * turned, was.noisy)
    noise = ca.if_else(turned, _FADING * was.noise + (1 - _FADING) * ca.fabs(change), was.noise)
    finest = ca.if_else(
        changed * ca.logic_or(was.finest == 0, ca.fabs(change) < was.finest), ca.fabs(change), was.finest
    )
    chance = ca.if_else(
        changed + (was.count == 0), 1, was.chance * ca.if_else(present * (finest < noise), finest / noise, 1)
    )
    frozen = present * ca.logic_or(still >= given.repeats, given.listening * (noisy > _NOISY) * (chance < _BY_CHANCE))

    # What is lively, or has just been pushed, may jump further.
    lively = _FADING * was.lively + ca.dot(gain, ca.fabs(move - last_move))
    usual = (given.jump + 4 * lively) * (1 + was.silent - was.doubted) * ca.if_else(was.count < _ACQUAINTED, 10, 1)
    allowed = ca.if_else(given.adaptive, usual, given.jump) * _YIELDING**was.doubted
    spike = present * (1 - frozen) * (was.count > 0) * (ca.fabs(y - was.held) > allowed)

    passed = present - frozen - spike
    now = {
        "held": ca.if_else(passed, y, was.held),
        "last": ca.if_else(present, y, was.last),
        "direction": ca.if_else(changed, change, was.direction),
        "lively": ca.fmax(lively, ca.if_else(passed * (was.count > 0), ca.fabs(y - was.held), 0)),
        "noisy": noisy,
        "noise": noise,
        "finest": finest,
        "chance": chance,
        "count": was.count + passed,
        "still": still * (was.count > 0),
        "silent": ca.if_else(passed, 0, was.silent + 1),
        "doubted": ca.if_else(passed, 0, was.doubted + spike),
    }
    awaited = now["silent"] <= given.patience
    fault = (1 - present) * (1 - awaited) + 2 * spike + 3 * frozen
    readings = ca.if_else(passed, y, np.nan), ca.if_else(awaited, now["held"], np.nan)
    arguments = [y, move, ca.vertcat(*vars(given).values()), gain, ca.vertcat(*vars(was).values(), last_move)]
    return ca.Function("sensor", arguments, [*readings, fault, ca.vertcat(*map(now.get, _MEMORY), move)])
