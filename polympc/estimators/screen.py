"""Keep bad readings from the estimator and the law: absurd ones, spikes, and those of a frozen sensor.

    absurd:  y is outside (low, high)
    spike:   |y - last good y| > (jump + 4 activity) * 4^(readings rejected in a row)
    frozen:  y has repeated itself so often that the chance of it is under 1e-7, and the sensor was noisy before, or
             the inputs have since moved enough to show

The activity is a fading maximum of the recent changes of y, plus the `effect` that the recent moves may have on it.
These are rules of thumb. They are cautious, since a false alarm costs a reading, and compiled, since they run at every
sample.
"""

import functools
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.chain import Link
from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import Kernel, function
from polympc.numerics.memory import Buffer, Memory
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.scales import WINDOW, samples_within

_ABSURD = 1e6  # a reading this many times its variable's size is a sensor's fault
_WARM_UP = 10  # readings, over which the tests tighten
_WIDENING = 4  # each reading set aside widens the allowance by this factor, so a real jump is soon believed
_FADING = 0.95  # per sample, of the memory of recent changes and moves
_ROUND_OFF, _VISIBLE = 1e-5, 2e-3  # of a scale: the least that is noise, and an effect of the inputs that has to show
_NOISY = 0.4  # the share of recent readings at which the curvature changes sign: 3/4 in noise, none in a smooth signal
_AVERAGING = 0.15  # the latest move's share in the mean
_BY_CHANCE = 1e-7

_CAUSES = ("a measurement was missing or absurd", "the reading of {} was a spike", "the sensor of {} was frozen")
_SETTINGS = ("low", "high", "scale", "jump", "adaptive", "repeats", "may_freeze", "smooth", "patience")
_OF_SPIKES = ("held", "activity", "count", "silent", "rejected")
_OF_FREEZING = ("last", "change", "curvature", "noisy", "noise", "resolution", "unchanged", "unseen_effect", "chance")
_MEMORY = _OF_SPIKES + _OF_FREEZING


@dataclass(frozen=True)
class ScreenDesign:
    """Each array has a row for each of the `names`, which are the problem's `measured`."""

    names: tuple[str, ...]
    settings: np.ndarray
    gain: np.ndarray  # the most that a unit move of each input changes the reading within a sample
    first: np.ndarray  # the statistics at the start

    @classmethod
    def of(cls, nominal: NominalTrajectory) -> "ScreenDesign":
        """A state may jump by its scale and by what the inputs could do in a sample. An input or a parameter may jump
        or stand still as it pleases."""
        problem, scaling, rows = nominal.problem, nominal.scaling, nominal.problem.sensor_rows
        count, nu = len(problem.measured), len(problem.inputs)
        design = cls(problem.measured, *(np.zeros((count, n)) for n in (len(_SETTINGS), nu, len(_MEMORY) + 2 * nu)))
        responses = (model.rows(rows).step_response(samples_within(model, 10, WINDOW)) for model in nominal.models)
        gain = np.max([abs(np.diff(each, axis=0, prepend=0)).max(0) for each in responses], 0)  # per sample
        jump = np.where(gain.any(1), scaling.scales[rows] + 2 * gain @ scaling.input_ranges, np.inf)
        of_states = np.any([model.C[rows].any(1) for model in nominal.models], 0)
        sensors, given = slice(len(rows)), SimpleNamespace(**dict(zip(_SETTINGS, design.settings.T, strict=True)))
        design.gain[sensors], given.scale[sensors] = gain, scaling.scales[rows]
        design.first[sensors, 0], design.first[:, len(_MEMORY) :] = (
            nominal.values[0, rows],
            np.tile(problem.first_input, 2),
        )
        for i, name in enumerate(problem.measured):
            instrument, (low, high) = problem.instrument(name), problem.reactor.possible(name)
            if i in problem.feedforward:
                given.scale[i] = size = (
                    abs(problem.reactor.schedule.profiles[problem.feedforward[i]].values).max() or _ABSURD
                )
            else:
                size = scaling.magnitudes[rows[i]]
            given.low[i] = max(low - given.scale[i], -_ABSURD * size)  # noise may take a reading past what is possible
            given.high[i] = min(high + given.scale[i], _ABSURD * size)
            watched = i < len(rows) and of_states[i] and not instrument.slow
            given.jump[i] = instrument.max_jump or (jump[i] if watched else np.inf)
            given.repeats[i] = (instrument.max_still or np.inf) / instrument.every
            given.adaptive[i], given.may_freeze[i] = (
                instrument.max_jump is None,
                watched and instrument.max_still is None,
            )
            given.smooth[i] = nominal.region.smooth  # in a dead band or an empty tank, a move may truly do nothing
            given.patience[i] = instrument.slow * (2 * instrument.every + instrument.delay)
        return design


@dataclass
class ScreenMemory(Memory):
    statistics: Buffer  # a row for each sensor: `_MEMORY`, then the last move and the mean of the recent ones


class Screen:
    """Attributes:
    fresh: the readings that passed the last `check`, and NaN for the others.
    usable: the same, but a slow sensor's last reading is held while the next is awaited.
    """

    def __init__(self, design: ScreenDesign) -> None:
        given = {"settings": design.settings.copy(), "gain": design.gain.copy(), "memory": design.first.copy()}
        kernel = Kernel(_screening(*design.gain.shape), ("updated",), **given)
        self._names, self._kernel, self._data = design.names, kernel, (data := kernel.arrays)
        self.readings, self.move, self.fresh, self.usable = data.readings, data.move, data.fresh, data.usable
        # Plain buffers are copied and indexed several times faster than arrays.
        self._memory, self._updated, self._alarm = (a.ravel().data for a in (data.memory, data.updated, data.alarm))
        self.memory = ScreenMemory(data.memory)

    @property
    def alarmed(self) -> bool:
        """Whether the last `check` found anything wrong."""
        return bool(self._alarm[0])

    def move_before_freezing(self) -> np.ndarray | None:
        """The mean input shortly before a sensor froze, if one has. The moves since then were misled."""
        data = self._data
        return data.memory[data.faults.argmax(), -len(data.move) :] if data.alarm[0] == len(_CAUSES) else None

    def links(self) -> tuple[list[Link | None], Link]:
        """A `check` of `readings` and `move` as links: those that stop at an alarm, and one that keeps their result."""
        data = self._data
        return [self._kernel.link(), Link.check(data.alarm, below=1)], Link.copy(data.memory, data.updated)

    def check(self, readings: np.ndarray, move: np.ndarray) -> str | None:
        """What is wrong with the readings taken after this `move`, if anything is."""
        self.readings[...], self.move[...] = readings, move
        self._kernel.run()
        self._memory[:] = self._updated
        if not self._alarm[0]:
            return None
        return _CAUSES[int(self._alarm[0]) - 1].format(self._names[self._data.faults.argmax()])


@functools.cache
def _screening(sensors: int, inputs: int) -> Compilation:
    rows = {"settings": len(_SETTINGS), "gain": inputs, "memory": len(_MEMORY) + 2 * inputs}
    readings, move = ca.MX.sym("readings", sensors), ca.MX.sym("move", inputs)
    each = {name: ca.MX.sym(name, size, sensors) for name, size in rows.items()}
    fresh, usable, faults, updated = _sensor(inputs).map(sensors)(readings.T, move, *each.values())
    outputs = {"fresh": fresh.T, "usable": usable.T, "faults": faults.T, "alarm": ca.mmax(faults), "updated": updated}
    return Compilation(function("screen", {"readings": readings, "move": move} | each, outputs))


def _sensor(inputs: int) -> ca.Function:
    y, (move, last_move, mean_move, gain) = ca.SX.sym("y"), (ca.SX.sym("u", inputs) for _ in range(4))
    given, was = (SimpleNamespace(**{name: ca.SX.sym(name) for name in names}) for names in (_SETTINGS, _MEMORY))
    present, effect = (y > given.low) * (y < given.high), ca.dot(gain, ca.fabs(move - last_move))
    frozen, now = _freezing(y, present, effect, given, was)

    # A reading that has been changing, or whose inputs have just moved, may jump further.
    activity, jump = _FADING * was.activity + effect, ca.if_else(present * (was.count > 0), ca.fabs(y - was.held), 0)
    usual = (given.jump + 4 * activity) * (1 + was.silent - was.rejected) * (1 + _WARM_UP / ca.fmax(was.count, 1) ** 2)
    spike = (1 - frozen) * (jump > ca.if_else(given.adaptive, usual, given.jump) * _WIDENING**was.rejected)
    passed = present - frozen - spike
    now |= {
        "held": ca.if_else(passed, y, was.held),
        "activity": ca.fmax(activity, passed * jump),
        "count": was.count + passed,
        "silent": ca.if_else(passed, 0, was.silent + 1),
        "rejected": ca.if_else(passed, 0, was.rejected + spike),
    }

    averaged = mean_move + (now["unchanged"] == 0) * _AVERAGING * (move - mean_move)
    awaited = now["silent"] <= given.patience
    fault = (1 - present) * (1 - awaited) + 2 * spike + 3 * frozen
    readings = ca.if_else(passed, y, np.nan), ca.if_else(awaited, now["held"], np.nan)
    arguments = [
        y,
        move,
        ca.vertcat(*vars(given).values()),
        gain,
        ca.vertcat(*vars(was).values(), last_move, mean_move),
    ]
    return ca.Function("sensor", arguments, [*readings, fault, ca.vertcat(*map(now.get, _MEMORY), move, averaged)])


def _freezing(
    y: ca.SX, present: ca.SX, effect: ca.SX, given: SimpleNamespace, was: SimpleNamespace
) -> tuple[ca.SX, dict[str, ca.SX]]:
    """A sensor that rounds repeats itself by chance, about as often as its resolution fits into its usual step.

    Repeats beyond chance are a fault if it was noisy, or if it stopped dead and the inputs have moved since.
    """
    changed, repeated = (present * (was.count > 0) * test for test in (y != was.last, y == was.last))
    change, least = y - was.last, _ROUND_OFF * given.scale
    curvature = change - was.change
    size, running = ca.fabs(curvature), was.unchanged == 0
    finer = (size > 1e-12 * ca.fabs(y)) * ca.logic_or(was.resolution == 0, size < was.resolution)
    on_change = {
        "change": change,
        "curvature": curvature,
        "noisy": _FADING * was.noisy + (1 - _FADING) * running * (curvature * was.curvature < 0) * (size > least),
        "noise": _FADING * was.noise + (1 - _FADING) * size / 2,
        "resolution": ca.if_else(finer, size, was.resolution),
        "unchanged": 0,
        "unseen_effect": 0,
        "chance": 1,
    }
    noisy, stride = was.noisy > _NOISY, ca.fabs(was.change)
    usual = ca.if_else(noisy, was.noise, stride * (stride > least))
    otherwise = {
        "unchanged": was.unchanged + repeated,
        "unseen_effect": was.unseen_effect + effect * (was.unchanged > 1),
        "chance": was.chance * ca.if_else(repeated * (was.resolution < usual), was.resolution / usual, 1),
    }
    now = {name: ca.if_else(changed, new, otherwise.get(name, getattr(was, name))) for name, new in on_change.items()}
    unlikely = (now["chance"] < _BY_CHANCE) * (was.count >= _WARM_UP) * (was.resolution > 0) * (now["unchanged"] > 1)
    unlikely *= ca.logic_or(given.smooth, ca.fabs(y) > least)  # what has run out stays at zero, however lively it was
    stuck = (
        given.may_freeze * unlikely * ca.logic_or(noisy, given.smooth * now["unseen_effect"] > _VISIBLE * given.scale)
    )
    return present * ca.logic_or(now["unchanged"] >= given.repeats, stuck), now | {
        "last": ca.if_else(present, y, was.last)
    }
