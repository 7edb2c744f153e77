"""Simulated runs. Every controller meets the same plant, sensors, noise and limits in them."""

import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from polympc.config.errors import PolympcError, described
from polympc.controllers.runtime.controller import Controller
from polympc.controllers.runtime.design import Design
from polympc.controllers.settings import CannotServe, LawSettings, Traits
from polympc.loop.driver import Sample, drive
from polympc.loop.estimates import Estimates, ParameterTrace
from polympc.loop.excursions import Excursions
from polympc.loop.plant import Plant, Sensors, Simulation
from polympc.numerics.flow import IntegrationError, Runaway
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.progress import track

_LOST = 100


@dataclass(frozen=True)
class Trace:
    """One controller's run. Row k is time k: the plant and its readings then, and the move made in answer."""

    settings: LawSettings
    told: Problem  # the controller's, which may have another model than the plant's
    status: str
    values: np.ndarray  # every variable, true; the last row repeats the last move
    readings: np.ndarray  # of the problem's `measured`, as they arrived; NaN where none did
    estimates: np.ndarray | None = None  # every variable of the controller's model
    troubles: list[str | None] = field(default_factory=list)  # for each move, why it was a fallback
    seconds: np.ndarray = field(default_factory=lambda: np.zeros(0))  # for each move
    notes: tuple[str, ...] = ()
    parameters: dict[str, ParameterTrace] = field(default_factory=dict)  # those estimated
    excursions: dict[str, Excursions] = field(default_factory=dict)  # of the limited states and expressions
    traceback: str = ""  # of the exception, if the controller raised one
    phase_ends: tuple[float, ...] = ()  # as they really were, if the batch has phases

    @cached_property
    def traits(self) -> Traits:
        return self.settings.traits(self.told)

    @property
    def failures(self) -> Counter[str]:
        return Counter(filter(None, self.troubles))


@dataclass(frozen=True)
class Harness:
    nominal: NominalTrajectory  # of the plant's nominal model
    plant: Plant
    seed: int

    def __post_init__(self) -> None:
        if (problem := self.nominal.problem).followed:  # a run is judged by the plant's true setpoints and limits
            true = problem.under(self.plant.reactor.parameters)
            object.__setattr__(self, "nominal", replace(self.nominal, problem=true))

    def as_run(self, trace: Trace) -> "Harness":
        """With the setpoints and the limits that this run's phases gave it."""
        problem = self.nominal.problem
        return (
            replace(self, nominal=replace(self.nominal, problem=problem.as_run(trace.phase_ends)))
            if problem.procedure
            else self
        )

    def run(self, label: str, settings: LawSettings, own: NominalTrajectory, *, completed: bool = False) -> Trace:
        """Set up and run one controller. Whatever goes wrong becomes its status, and what ran is kept."""
        try:
            for _ in track([label], f"Setting up {label}"):
                settings = settings if completed else settings.completion(own)
                design = settings.design(own, lasting=not completed)
                if not completed:  # said once, not in each trial or each run of a study
                    design = replace(design, notes=(*design.notes, *settings.warn(label, own)))
                controller = Controller(design)
        except (Exception, SystemExit) as error:
            declined, problem = isinstance(error, CannotServe), self.nominal.problem
            status = f"{'cannot serve this plant' if declined else 'could not be set up'}: {_reason(error)}"
            start = Simulation(self.plant, problem, self.nominal.state_size)
            values = start.values()[None, : len(problem.variables)]
            trace = Trace(settings, own.problem, status, values, np.full((1, len(problem.measured)), np.nan))
            return replace(trace, excursions=start.excursions(), traceback="" if declined else traceback.format_exc())
        return self._close_loop(label, settings, design, controller)

    def _close_loop(self, label: str, settings: LawSettings, design: Design, controller: Controller) -> Trace:
        problem, told = self.nominal.problem, design.problem
        if design.most_steps:
            problem = replace(problem, steps=design.most_steps)
        run, status, stack = _SimulatedProcess(self, problem, controller, told, label), "ok", ""
        try:
            drive(controller, run)
            if design.estimator and not (controller.finished or controller.overdue):  # for the last row's estimate
                last = run.sample()
                controller.step(last.time, last.readings)
                run.estimates.record(run.last)
        except (Exception, SystemExit) as error:
            if isinstance(error, IntegrationError) and len(run.troubles) > run.last:  # the move had been made
                what = failed_as(error)
            else:
                what, stack = "the controller broke down", traceback.format_exc()
            status = f"{what} after t = {problem.reactor.time.rounded(run.sample().time)}: {_reason(error)}"

        rows = run.last + 1
        if status == "ok":
            status = controller.overdue or self._verdict(
                run.problem, run.values[:rows], run.troubles, run.sensors.faulty
            )
        ran = run.values[:rows], run.sensors.readings[:rows], run.estimates.variables(rows)
        parameters = run.estimates.parameters(rows, self.plant.reactor)
        trace = Trace(settings, told, status, *ran, run.troubles, np.array(run.seconds), design.notes, parameters)
        return replace(trace, excursions=run.simulation.excursions(), traceback=stack, phase_ends=controller.phase_ends)

    def _verdict(self, problem: Problem, values: np.ndarray, troubles: list[str | None], faulty: np.ndarray) -> str:
        """On a run that reached its end. A controller is not blamed for falling back on a faulty reading."""
        failures = Counter(
            trouble for trouble, excused in zip(troubles, faulty, strict=False) if trouble and not excused
        )
        if failures.total() > len(troubles) / 2:
            return f"the controller broke down: {failures.total()} steps failed; {failures.most_common(1)[0][0]}"
        targets = problem.setpoints(problem.sample_time * np.arange(len(values)))
        errors = abs(values[:, problem.rows(problem.outputs)] - targets)
        lost = errors[-1] > _LOST * self.nominal.scale(problem.outputs) + 10 * errors[0]
        if lost.any():
            what = "the plant ran away" if _keeps_growing(errors[:, lost.argmax()]) else "control was lost"
            return f"{what}: {problem.outputs[lost.argmax()]} ended over {_LOST} scales from its setpoint"
        return "ok"


class _SimulatedProcess:
    """One run of the plant under one controller, which was `told` a problem of its own. `last` is the latest sample."""

    def __init__(self, harness: Harness, problem: Problem, controller: Controller, told: Problem, label: str) -> None:
        self._problem, self._controller, self._label = problem, controller, label
        self.problem, self._phase_ends = (problem := problem.as_run(())), controller.phase_ends
        self._seen = np.array([problem.measured.index(name) for name in told.measured])
        self._order = np.array([told.inputs.index(name) for name in problem.inputs], int)
        self.simulation = Simulation(harness.plant, problem, harness.nominal.state_size)
        self.sensors = Sensors(harness.plant, problem, harness.seed)
        self.estimates = Estimates(controller.estimator, told, problem.steps)
        self.values = np.empty((problem.steps + 1, len(problem.variables)))
        self._moves = self.values[:, len(problem.states) : len(problem.states) + len(problem.inputs)]
        self.troubles: list[str | None] = []
        self.seconds: list[float] = []
        self._sense(0)

    def sample(self) -> Sample:
        return Sample(self.last * self._problem.sample_time, self.sensors.readings[self.last][self._seen])

    def samples(self) -> Iterator[Sample]:
        for _ in track(range(self._problem.steps), self._label):
            yield self.sample()
            if self._controller.overdue:
                return

    def apply(self, move: np.ndarray, seconds: float) -> None:
        controller, k = self._controller, self.last
        if controller.error:  # a plant would have to go on, but a comparison with a fault in it says nothing
            raise controller.error
        self.troubles.append(controller.trouble)
        self.seconds.append(seconds)
        self.estimates.record(k)
        if self._problem.procedure and controller.phase_ends != self._phase_ends:
            self._phase_ends = controller.phase_ends
            self.problem = self._problem.as_run(self._phase_ends)
            self.simulation.judge_by(self.problem)
        if not (controller.finished or controller.overdue):
            u = self._moves[k] = move[self._order]
            self.simulation.advance(u)
            self._sense(k + 1)
            self._moves[k + 1] = u

    def _sense(self, k: int) -> None:
        now = self.simulation.values()
        self.values[k] = now[: self.values.shape[1]]
        self.sensors.read(k, now)
        self.last = k


def failed_as(error: IntegrationError) -> str:
    return "the plant ran away" if isinstance(error, Runaway) else "the plant could not be simulated"


def _keeps_growing(error: np.ndarray) -> bool:
    """Whether its envelope, from a tenth of its height on, rises as fast in the second half as in the first."""
    envelope = np.fmax.accumulate(error)
    first = int(np.argmax(envelope > envelope[-1] / 10))
    middle = envelope[(first + len(envelope) - 1) // 2]
    return bool(envelope[-1] - middle > 0.8 * (middle - envelope[first]))


def _reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] if isinstance(error, PolympcError) else described(error)
