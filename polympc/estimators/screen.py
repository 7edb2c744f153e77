"""Keep bad readings from the estimator and the law: absurd ones, spikes, and those of a frozen sensor.

    absurd:  y is outside (low, high)
    spike:   |y - last good y| > (jump + 4 activity) * 4^(readings rejected in a row)
    frozen:  y stands still while the model says that it should have moved; see `stillness`

The activity is a fading maximum of the recent changes of y, plus the `effect` that the recent moves may have on it.
These are rules of thumb. They are cautious, since a false alarm costs a reading, and compiled, since they run at every
sample.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.estimators import stillness
from polympc.estimators.expectation import Expectation
from polympc.estimators.outlook import Outlook
from polympc.numerics.chain import Link
from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import SMALL, Kernel, function
from polympc.numerics.memory import Buffer, Memory
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.scales import WINDOW, samples_within

_ABSURD = 1e6  # a reading this many times its variable's size is a sensor's fault
_WARM_UP = 10  # readings, over which the test for spikes tightens
_WIDENING = 4  # each reading set aside widens the allowance by this factor, so a real jump is soon believed
_FADING = 0.95  # per sample, of the memory of recent changes and moves

_CAUSES = ("a measurement was missing or absurd", "the reading of {} was a spike", "the sensor of {} was frozen")
_SETTINGS = ("low", "high", "jump", "adaptive", "patience", *stillness.SETTINGS)
_OF_SPIKES = ("held", "activity", "count", "silent", "rejected")
_MEMORY = (*_OF_SPIKES, "stands_in", *stillness.MEMORY)

Ask = Callable[[float, np.ndarray, np.ndarray], np.ndarray]  # (time, readings, inputs) -> an `Outlook`'s answer


@dataclass(frozen=True)
class ScreenDesign:
    """`settings`, `gain` and `first` have a row for each of the `names`, which are the problem's `measured`."""

    names: tuple[str, ...]
    settings: np.ndarray
    gain: np.ndarray  # the most that a unit move of each input changes the reading within a sample
    first: np.ndarray  # the statistics at the start
    system: np.ndarray  # see `Expectation`
    outlook: Outlook

    @classmethod
    def of(cls, nominal: NominalTrajectory) -> "ScreenDesign":
        """A state may jump by its scale and by what the inputs could do in a sample. An input or a parameter may jump
        as it pleases, and a parameter may stand still too."""
        problem, scaling, rows = nominal.problem, nominal.scaling, nominal.problem.sensor_rows
        count, sensors, expectation = len(problem.measured), slice(len(rows)), Expectation.of(nominal)
        settings, gains, first = (np.zeros((count, n)) for n in (len(_SETTINGS), len(problem.inputs), len(_MEMORY)))
        system = np.pad(expectation.system, ((0, count - len(rows)), (0, 0)))
        responses = (model.rows(rows).step_response(samples_within(model, 10, WINDOW)) for model in nominal.models)
        gain = np.max([abs(np.diff(each, axis=0, prepend=0)).max(0) for each in responses], 0)  # per sample
        jump = np.where(gain.any(1), scaling.scales[rows] + 2 * gain @ scaling.input_ranges, np.inf)
        of_states = np.any([model.C[rows].any(1) for model in nominal.models], 0)
        gains[sensors], first[sensors, 0] = gain, nominal.values[0, rows]
        first[:, [_MEMORY.index("last"), _MEMORY.index("guess")]] = np.nan
        given = SimpleNamespace(**dict(zip(_SETTINGS, settings.T, strict=True)))
        for name in stillness.OF_THE_MODEL:
            getattr(given, name)[:] = np.r_[getattr(expectation, name), np.ones(count - len(rows))]
        given.persistence[len(rows) :] = 0  # a parameter is taken to stay where it is
        for i, name in enumerate(problem.measured):
            instrument, (low, high) = problem.instrument(name), problem.reactor.possible(name)
            if i in problem.feedforward:
                scale = size = abs(problem.reactor.schedule.profiles[problem.feedforward[i]].values).max() or _ABSURD
            else:
                scale, size = scaling.scales[rows[i]], scaling.magnitudes[rows[i]]
            given.low[i] = max(low - scale, -_ABSURD * size)  # noise may take a reading past what is possible
            given.high[i] = min(high + scale, _ABSURD * size)
            prompt = i not in problem.feedforward and not instrument.slow
            given.jump[i] = instrument.max_jump or (jump[i] if prompt and of_states[i] else np.inf)
            given.adaptive[i] = instrument.max_jump is None
            tested = given.jump[i] < np.inf and not instrument.slow and instrument.max_still != np.inf
            given.leap[i] = (instrument.max_jump or 0.0) if tested else np.inf
            given.repeats[i] = (instrument.max_still or np.inf) / instrument.every
            given.may_freeze[i] = prompt and instrument.max_still is None
            given.patience[i] = instrument.slow * (2 * instrument.every + instrument.delay)
        outlook = Outlook.of(nominal, expectation.model, expectation.horizon)
        return cls(problem.measured, settings, gains, first, system, outlook)


@dataclass
class ScreenMemory(Memory):
    sensors: Buffer  # a row of `_MEMORY` for each
    velocity: Buffer  # the last change of the linear model's states
    move: Buffer  # the last one, or NaN before the first


class Screen:
    """What the model expects of a frozen sensor stands in for its reading, if the loop would otherwise run away.

    That is so for a law that `holds`, and for any other unless only the lack of noise gave the sensor away.

    Attributes:
        fresh: the readings that passed the last `check` or stand in, and NaN for the others.
        usable: only those that passed, but a slow sensor's last reading is held while the next is awaited.
    """

    def __init__(self, design: ScreenDesign, *, holds: bool = False) -> None:
        (sensors, inputs), system = design.gain.shape, design.system
        states = len(system) - sensors
        kept = (system != 0) | (states <= SMALL)  # small models share their code
        memory = np.r_[design.first.ravel(), np.zeros(states), np.full(inputs, np.nan)]
        given = {"settings": design.settings.copy(), "gain": design.gain.copy(), "system": system.T[kept.T]}
        kernel = Kernel(_screening(sensors, inputs, kept.shape, kept.tobytes()), memory=memory, **given)
        self._names, self._kernel, self._data = design.names, kernel, (data := kernel.arrays)
        self.readings, self.move, self.fresh, self.usable = data.readings, data.move, data.fresh, data.usable
        data.outlook[:], data.holds[0] = np.inf, holds
        # Plain buffers are copied and indexed several times faster than arrays.
        self._memory, self._updated, self._alarm = (a.data for a in (data.memory, data.updated, data.alarm))
        rows, velocity, move = np.split(memory, [design.first.size, len(memory) - inputs])
        self.memory = ScreenMemory(rows.reshape(design.first.shape), velocity, move)

    @property
    def alarmed(self) -> bool:
        """Whether the last `check` found anything wrong."""
        return bool(self._alarm[0])

    def links(self) -> tuple[list[Link | None], Link]:
        """A `check` of `readings` and `move` as links: those that stop at an alarm, and one that keeps their result."""
        data = self._data
        return [self._kernel.link(), Link.check(data.alarm, below=1)], Link.copy(data.memory, data.updated)

    def check(
        self, readings: np.ndarray, move: np.ndarray, outlook: Ask | None = None, time: float = 0.0
    ) -> str | None:
        """What is wrong with the readings taken after this `move`, if anything is.

        The full model's `outlook` at this `time` is asked for before a reading is called frozen.
        """
        self.readings[...], self.move[...] = readings, move
        self._kernel.run()
        if outlook and self._alarm[0] and (data := self._data).misled.any():
            found = outlook(time, np.where(data.misled, readings, data.fresh), move)
            data.outlook[: len(found)] = found
            self._kernel.run()
            data.outlook[:] = np.inf
        self._memory[:] = self._updated
        if not self._alarm[0]:
            return None
        return _CAUSES[int(self._alarm[0]) - 1].format(self._names[self._data.faults.argmax()])


@functools.cache
def _screening(sensors: int, inputs: int, shape: tuple[int, int], pattern: bytes) -> Compilation:
    sparsity = ca.Sparsity.triplet(*shape, *(a.tolist() for a in np.frombuffer(pattern, bool).reshape(shape).nonzero()))
    states, statistics = shape[0] - sensors, len(_MEMORY) * sensors
    sizes = {"readings": sensors, "move": inputs, "outlook": sensors, "holds": 1, "system": sparsity.nnz()}
    given = {name: ca.MX.sym(name, size) for name, size in (sizes | {"memory": statistics + states + inputs}).items()}
    given |= {"settings": ca.MX.sym("settings", len(_SETTINGS), sensors), "gain": ca.MX.sym("gain", inputs, sensors)}
    a = SimpleNamespace(**given)
    was, velocity, last_move = ca.vertsplit(a.memory, [0, statistics, statistics + states, a.memory.numel()])
    step = ca.if_else(ca.fabs(last_move) < ca.inf, a.move - last_move, 0)
    velocity, speeds = ca.vertsplit(ca.MX(sparsity, a.system) @ ca.vertcat(velocity, step), [0, states, shape[0]])
    each = a.readings.T, ca.fabs(step).T @ a.gain, speeds.T, a.outlook.T, a.holds, a.settings
    *results, now = _sensor().map(sensors)(*each, ca.reshape(was, -1, sensors))
    outputs = {name: row.T for name, row in zip(("fresh", "usable", "faults", "misled"), results, strict=True)}
    outputs |= {"alarm": ca.mmax(outputs["faults"]), "updated": ca.vertcat(ca.vec(now), velocity, a.move)}
    return Compilation(function("screen", given, outputs))


@functools.cache
def _sensor() -> ca.Function:
    y, effect, speed, outlook, holds = scalars = ca.vertsplit(ca.SX.sym("given", 5))
    given, was = (SimpleNamespace(**{name: ca.SX.sym(name) for name in names}) for names in (_SETTINGS, _MEMORY))
    present = (y > given.low) * (y < given.high)

    # A reading that has been changing, or whose inputs have just moved, may jump further.
    activity, jump = _FADING * was.activity + effect, ca.if_else(present * (was.count > 0), ca.fabs(y - was.held), 0)
    usual = (given.jump + 4 * activity) * (1 + was.silent - was.rejected) * (1 + _WARM_UP / ca.fmax(was.count, 1) ** 2)
    jumped = jump > ca.if_else(given.adaptive, usual, given.jump) * _WIDENING**was.rejected
    now, misled = stillness.standstill(y, present, jumped, speed, outlook, given, was)
    frozen = present * now.frozen
    spike = (1 - frozen) * jumped
    passed = present - frozen - spike
    now.held = ca.if_else(passed, y, was.held)
    now.activity, now.count = ca.fmax(activity, passed * jump), was.count + passed
    now.silent = ca.if_else(passed, 0, was.silent + 1)
    now.rejected = ca.if_else(passed, 0, was.rejected + spike)
    astray = holds * (frozen + given.may_freeze * now.overdue)
    now.stands_in = (1 - passed) * (was.stands_in + misled + astray > 0)

    awaited = now.silent <= given.patience
    fresh = ca.if_else(passed, y, ca.if_else(now.stands_in, now.guess, np.nan))
    fault = (1 - present) * (1 - awaited) + 2 * spike + 3 * frozen
    usable = ca.if_else(awaited, now.held, np.nan)
    arguments = [*scalars, ca.vertcat(*vars(given).values()), ca.vertcat(*vars(was).values())]
    updated = ca.vertcat(*(getattr(now, name) for name in _MEMORY))
    return ca.Function("sensor", arguments, [fresh, usable, fault, misled, updated], {"cse": True})
