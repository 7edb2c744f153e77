"""A control law with its estimator and its safeguards: what the harness and a user's own loop both call."""

import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polympc.config.errors import InputError, described
from polympc.controllers.runtime import arguments, state
from polympc.controllers.runtime.design import Design
from polympc.controllers.runtime.law import Forecast, Observation, by_name, estimate_by_name
from polympc.controllers.runtime.move import Move, Status
from polympc.controllers.runtime.sequencer import Sequencer, SequencerMemory
from polympc.controllers.runtime.switching import Switching, SwitchingMemory
from polympc.controllers.runtime.usual_step import UsualStep
from polympc.estimators.estimator import EstimatorMemory
from polympc.estimators.screen import Screen, ScreenMemory
from polympc.numerics.dead_time import DeadTime
from polympc.numerics.kernel import SMALL, compiling_together
from polympc.numerics.memory import Memory, from_plain
from polympc.numerics.profile import Profile
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.reactors.packing import pack
from polympc.solver.objective import Bounds

_ON_TIME = 1e-6  # of a sample: a clock's rounding, which is no jitter
_AS_MOVED = 1e-6  # of a move: what single precision may take off it on its way to the plant and back
_LONGEST_STEP = 1.3  # samples that the estimator takes at once. Its integration scheme stays stable up to about this
_WARM_UP = 12  # steps
_LONGEST_GAP = 10_000  # samples that it simulates of a gap in the calls, so that a step ends in seconds at worst


@dataclass
class ControllerMemory(Memory):
    law: Memory
    estimator: EstimatorMemory | None
    screen: ScreenMemory
    in_transit: DeadTime | None
    parameter_offsets: np.ndarray  # of the measured and the estimated parameters, from the model's values
    inputs: np.ndarray  # the last move
    time: float | None = None  # of that move
    reason: str | None = None  # why it was a fallback
    manual: np.ndarray | None = None  # which inputs were in manual then, if any
    setpoints: dict[str, float] = field(default_factory=dict)  # those that `step` has replaced
    limits: dict[str, tuple[float, ...]] | None = None  # all of them, once `step` has changed one
    switching: SwitchingMemory | None = None
    phases: SequencerMemory | None = None
    retuned: bool = False  # whether it was saved under another tuning, and the law has not stepped since


class Controller:
    """Call `step` once a sample, from one thread at a time. Its move is always finite and inside the input limits.

    Attributes:
        measured: the names of the readings that `step` takes, in order.
        inputs: the names of the inputs that it returns, in order.
        sample_time: the time between calls, in the model's unit.
        error: the exception that the last step turned into a fallback, or None.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._stated, procedure = design, design.problem.unphased(), design.problem.procedure
        self._sequencer = Sequencer(procedure, design.problem, estimated=bool(design.estimator)) if procedure else None
        self._problem = problem = (
            self._stated.phased(self._sequencer.timetable(0.0)) if self._sequencer else self._stated
        )
        self.measured, self.inputs, self.sample_time = problem.measured, problem.inputs, problem.sample_time
        with compiling_together():
            self._law = design.law(problem)
            self._screen = Screen(design.screen, holds=self._law.holds)
            self.estimator = estimator = design.estimator.start() if design.estimator else None
        self._fresh, self._feedforward = self._screen.fresh[: len(problem.sensors)], problem.feedforward
        self._has_offsets = bool(self._feedforward or (estimator and estimator.estimated))
        self.error: BaseException | None = None  # that the last step caught
        self._switching = Switching(problem, modulates=not self._law.chooses_levels) if problem.levels else None
        self._follows = self._has_offsets and bool(problem.followed)
        self._followed_offsets: np.ndarray | None = None
        self._usual = self._usual_step()
        self._memory = ControllerMemory(
            self._law.memory,
            estimator.memory if estimator else None,
            self._screen.memory,
            DeadTime.of(design.dead_time, problem.first_input) if design.dead_time else None,
            np.zeros(len(problem.reactor.equations.parameters)),
            problem.first_input,
            switching=self._switching.memory if self._switching else None,
            phases=self._sequencer.memory if self._sequencer else None,
        )

    @property
    def ok(self) -> bool:
        """False if the last move was a fallback."""
        return self._memory.reason is None

    @property
    def trouble(self) -> str | None:
        """The reason for that, or None."""
        return self._memory.reason

    @property
    def finished(self) -> bool:
        """True once the last phase is over, or a batch-end controller has ended the batch."""
        return self._sequencer.finished if self._sequencer else self._law.finished

    @property
    def phase_ends(self) -> tuple[float, ...]:
        """The times at which phases have ended so far."""
        return tuple(self._sequencer.memory.ends) if self._sequencer else ()

    @property
    def phase(self) -> str | None:
        """The name of the present one, if the batch has phases and is not over."""
        procedure = self._problem.procedure
        return procedure.phases[len(self.phase_ends)].name if procedure and not self.finished else None

    @property
    def overdue(self) -> str | None:
        """What the present phase is waiting for, once that has taken too long. It is then the `trouble` too."""
        return self._sequencer.overdue if self._sequencer else None

    @property
    def move(self) -> Move | None:
        """The last step's, or None before the first."""
        memory, plan = self._memory, self._law.plan()
        if memory.time is None:
            return None
        columns = [] if plan is None else np.vstack([memory.inputs, plan[1:]]).T.tolist()
        return Move(
            by_name(self.inputs, memory.inputs),
            Status.OK if self.ok else Status.FALLBACK,
            memory.reason,
            dict(zip(self.inputs, columns, strict=False)),
            estimate_by_name(self._problem, self.estimator, memory.parameter_offsets),
        )

    @property
    def problem(self) -> Problem:
        """With the setpoints and the limits now in force."""
        return self._problem

    @property
    def lacks_reading(self) -> bool:
        """Whether a reading of the last step was missing, or was set aside."""
        return self._screen.alarmed

    def forecast(self) -> Forecast | None:
        """The path that the last step predicted, if the law predicts."""
        return self._law.forecast(self._memory.parameter_offsets)

    def step(
        self,
        t: float,
        y: ArrayLike,
        setpoint: Mapping[str, Any] | None = None,
        taken: Mapping[str, float] | None = None,
        *,
        applied: ArrayLike | Mapping[str, float] | None = None,
        limits: Mapping[str, Mapping[str, Any]] | None = None,
        manual: Iterable[str] | None = None,
    ) -> np.ndarray:
        """The inputs to hold from time `t` on, given the readings `y` taken at `t`. All is in declared units.

        Wrong arguments raise InputError, and leave the controller as it was. Any other failure gives a fallback.

        Args:
            t: may skip samples or jitter. One that has not changed counts as a sample later.
            y: ordered as `measured`, with NaN for a missing reading.
            setpoint: replaces the named setpoints by constants, from now on.
            taken: when a late reading's sample was taken, if that was less than its `delay` ago.
            applied: the inputs really in force since the last call. Default: the last move.
            limits: replaces the given `min`, `max` or `rate` of the named variables, from now on.
            manual: the inputs to leave as they are in this step.
        """
        memory, problem = self._memory, self._problem
        time, readings = float(t), np.asarray(y, float).ravel()
        if len(readings) != len(self.measured) or not math.isfinite(time):
            cause = f"step got the time {time} and {len(readings)} readings"
            raise InputError(cause, f"Give a finite time, and a reading for each of: {', '.join(self.measured)}.")
        samples = self._samples_until(time)
        targets = arguments.read_setpoints(setpoint, problem) if setpoint else None
        delays = arguments.read_delays(time, taken, problem) if taken else None
        u = memory.inputs if applied is None else arguments.read_applied(applied, problem, memory.inputs)
        fixed = None if manual is None else arguments.read_manual(manual, problem)
        if limits:  # the last that may be refused, and the first to change anything
            self._set_limits(arguments.read_limits(limits, self._stated, self._design.problem.unphased()))
        if targets:
            self._set_setpoints(targets)

        seen = self._observation(time, samples, u, fixed)
        try:
            (wanted, reason), self.error = self._decide(seen, readings, delays), None
        except (Exception, SystemExit) as error:
            wanted, reason, self.error = u, f"the step raised {described(error)}", error
        if not math.isfinite(sum(wanted.tolist())):
            wanted, reason = u, reason or "the move was not finite"
        move = self._switching(wanted, u, seen) if self._switching else seen.bounds.nearest(wanted, u)
        memory.inputs, memory.time, memory.reason, memory.manual = move, time, reason, fixed
        return memory.inputs.copy()

    def state(self) -> dict[str, Any]:
        """All that has changed since the controller was made, as plain data that `json.dumps` takes."""
        return state.saved(self._design.identity, self._memory)

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from a `state()` of a controller from the same file. One that is refused changes nothing."""
        vars(self).update(vars(_resumed(self._design, saved)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (pack(self._design), self._copied())

    def __deepcopy__(self, _: object = None) -> "Controller":
        return _resumed(self._design, self._copied())

    __copy__ = __deepcopy__  # two controllers never share a memory

    def _copied(self) -> dict[str, Any]:
        return state.saved(self._design.identity, self._memory, scratch=True)

    def _usual_step(self) -> UsualStep | None:
        if not self.estimator or self._switching or self._design.dead_time or self._has_offsets or self._sequencer:
            return None
        return UsualStep.of(self._screen, self.estimator, self._law, len(self._fresh))

    def _samples_until(self, time: float) -> float:
        """The time since the last step, over the sample time."""
        last = self._memory.time
        samples = 0.0 if last is None else (time - last) / self.sample_time
        if 1 - _ON_TIME < samples < 1 + _ON_TIME or -_ON_TIME <= samples < _ON_TIME:
            return 1.0
        if samples < 0:
            cause = f"the time ran backwards, from {last} to {time}"
            raise InputError(cause, "Use a monotonic clock. For a new batch, make a new controller.")
        return self._problem.time_domain.interval(min(samples, _LONGEST_GAP))

    def _observation(self, time: float, samples: float, u: np.ndarray, fixed: np.ndarray | None) -> Observation:
        memory, overridden = self._memory, self._memory.manual
        if u is not memory.inputs:
            differs = abs(u - memory.inputs) > _AS_MOVED * abs(memory.inputs)
            if differs.any():
                overridden = differs if overridden is None else differs | overridden
            if memory.time is None and memory.in_transit:
                memory.in_transit = DeadTime.of(self._design.dead_time, u)
        bounds = self._bounds(time, samples, u, fixed)
        waits = self._switching.waits(u, None if memory.time is None else samples) if self._switching else None
        offsets = memory.parameter_offsets if self._has_offsets else None
        problem, y, estimator = self._problem, self._screen.usable, self.estimator
        return Observation(
            time, problem, y, u, bounds, samples, overridden, fixed, estimator, offsets, memory.in_transit, waits
        )

    def _bounds(self, time: float, samples: float, u: np.ndarray, fixed: np.ndarray | None) -> Bounds:
        bounds = self._problem.input_bounds_at(time)
        if samples < 1:  # an early step must keep the rates too
            bounds = replace(bounds, move=samples * bounds.move)
        return bounds if fixed is None else bounds.pinned(fixed, u)

    def _decide(
        self, seen: Observation, readings: np.ndarray, delays: np.ndarray | None
    ) -> tuple[np.ndarray, str | None]:
        """Bring the screen and the estimator up to the present, and ask the law. Gives the inputs and any trouble."""
        if self._usual and (decision := self._usual.take(seen, readings)):
            return decision.inputs, decision.trouble
        interval = seen.samples * self.sample_time
        if seen.samples > _LONGEST_STEP:
            interval /= (parts := math.ceil(seen.samples + 1 - _LONGEST_STEP))
            for before in range(parts - 1, 0, -1):
                self._take_in(seen.time - before * interval, np.full(len(readings), np.nan), seen.u, interval, None)
        trouble = self._take_in(seen.time, readings, seen.u, interval, delays)
        if self._follows:
            self._follow(seen)
        if self._sequencer:
            self._sequence(self._sequencer, seen)
        if self._switching:
            seen.u = self._switching.believed(seen)
        if trouble and not self._law.takes_missing:  # only now, since no phase may end on a guess
            seen.y = np.where(np.isnan(seen.y), self._screen.fresh, seen.y)
        if self._memory.retuned:
            self._memory.retuned = False
            self._law.take_over(seen)
        decision = self._law.step(seen)
        return decision.inputs, self.overdue or trouble or decision.trouble

    def _take_in(
        self, time: float, readings: np.ndarray, u: np.ndarray, interval: float, delays: np.ndarray | None
    ) -> str | None:
        """One sample. Gives what is wrong with its readings or its estimate, if anything is."""
        memory = self._memory
        arrived = memory.in_transit.push(u) if memory.in_transit else u
        trouble = self._screen.check(readings, arrived, self._outlook, time)
        if self._feedforward:  # a measured parameter is taken to stay as far from the model's as it was last read
            expected = self._problem.reactor.schedule(time)
            for sensor, parameter in self._feedforward.items():
                if not math.isnan(reading := self._screen.fresh[sensor]):
                    memory.parameter_offsets[parameter] = reading - expected[parameter]
        if self.estimator:
            return (
                self.estimator.update(time, self._fresh, arrived, interval, memory.parameter_offsets, delays) or trouble
            )
        return trouble

    def _outlook(self, time: float, readings: np.ndarray, u: np.ndarray) -> np.ndarray:
        outlook, planned = self._design.screen.outlook, self._sequencer.planned_time(time) if self._sequencer else time
        x = self.estimator.state if self.estimator else outlook.nominal_states.at(planned)
        return outlook(time, x, readings[: len(self._fresh)], u, self._memory.parameter_offsets)

    def _follow(self, seen: Observation) -> None:
        """Move the setpoints and the limits that are parameters with those parameters' readings or estimates."""
        reactor = self._problem.reactor
        offsets = by_name(reactor.equations.parameters, self._memory.parameter_offsets)
        followed = np.array([offsets.get(name, 0.0) for name in self._problem.followed])
        if self._followed_offsets is None or not np.array_equal(followed, self._followed_offsets):
            moved = {name: Profile(own.times, own.values + offsets[name]) for name, own in reactor.parameters.items()}
            self._put_in_force(self._stated.under(moved), seen)
            self._followed_offsets = followed

    def _sequence(self, sequencer: Sequencer, seen: Observation) -> None:
        if sequencer.advance(seen):
            self._put_in_force(self._stated, seen)
        seen.behind = seen.time - sequencer.planned_time(seen.time)

    def _set_limits(self, limits: dict[str, Limit]) -> None:
        if limits != self._stated.limits:
            self._put_in_force(replace(self._stated, limits=limits))
            self._memory.limits = arguments.saved_limits(limits)
            self._followed_offsets, self._usual = None, self._usual_step()

    def _set_setpoints(self, targets: dict[str, float]) -> None:
        problem, schedule = self._stated, self._stated.setpoints
        for name, value in targets.items():
            schedule = schedule.with_profile(problem.outputs.index(name), Profile.constant(value))
        self._memory.setpoints = self._memory.setpoints | targets
        self._put_in_force(replace(problem, setpoints=schedule))

    def _put_in_force(self, stated: Problem, seen: Observation | None = None) -> None:
        """These setpoints and limits, with the phases' on top. What is `seen` in a step under way changes with them."""
        problem, memory = stated, self._memory
        if self._sequencer:
            timetable = self._sequencer.timetable(seen.time if seen else memory.time or 0.0)
            problem = stated.phased(timetable, kept=memory.setpoints)
        if problem.limits != self._problem.limits:
            self._law.set_limits(problem)
        self._stated, self._problem = stated, problem
        if seen:
            seen.problem, seen.bounds = problem, self._bounds(seen.time, seen.samples, seen.u, seen.in_manual)


def warmed(design: Design) -> Controller:
    """A new controller, after a copy of it has taken a few steps.

    Python speeds up code only once it has run several times. Until then a small problem's step takes twice as long.
    """
    controller = Controller(design)
    if controller._usual and len(design.problem.states) <= SMALL:
        copy = Controller(design)
        for k in range(_WARM_UP):
            copy.step(k * copy.sample_time, design.screen.first[:, 0])
    return controller


def _resumed(design: Design, saved: Mapping[str, Any]) -> Controller:
    retuned, controller = state.is_retuned(saved, design.identity), Controller(design)
    memory, estimator = controller._memory, controller.estimator
    try:
        if limits := from_plain(saved["memory"]["limits"]):  # first, since they decide the size of a solver's memory
            controller._set_limits(arguments.restored_limits(limits, controller._stated))
        data = state.memory_in(saved, memory, design)
        memory.load(data | {"estimator": None} if retuned else data, retuned=retuned)
        if retuned and memory.time is not None:
            memory.retuned = True
            if estimator:
                estimator.take_over(data["estimator"], memory.time, memory.inputs)
        controller._set_setpoints(memory.setpoints)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise state.damaged(described(error)) from error
    return controller


def _unpickled(design: bytes, saved: Mapping[str, Any]) -> Controller:
    return _resumed(pickle.loads(design), saved)
