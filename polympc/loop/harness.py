"""The one closed loop. Every controller meets the same plant, sensors, noise and limits in it."""

import time
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from polympc.controllers.controller import Controller
from polympc.controllers.law import CannotServe, Law, LawSettings
from polympc.loop.estimates import Estimates, ParameterTrace
from polympc.loop.plant import Plant, Sensors, Simulation
from polympc.numerics.flow import IntegrationError
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey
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
    preview: int = 0
    notes: tuple[str, ...] = ()
    parameters: dict[str, ParameterTrace] = field(default_factory=dict)  # those estimated

    @property
    def failures(self) -> Counter[str]:
        return Counter(filter(None, self.troubles))


@dataclass(frozen=True)
class Harness:
    survey: Survey  # of the plant's nominal model
    plant: Plant
    seed: int

    def run(self, label: str, settings: LawSettings, own: Survey, *, completed: bool = False) -> Trace:
        """Set up and run one controller. Whatever goes wrong becomes its status, and what ran is kept."""
        try:
            for _ in track([label], f"Setting up {label}"):
                settings = settings if completed else settings.completed(own)
                law = settings.build(own)
                if not completed:  # said once, not in each trial or each run of a study
                    law.notes += tuple(settings.warn(label, own))
        except Exception as error:
            what = "cannot serve this plant" if isinstance(error, CannotServe) else "could not be set up"
            problem = self.survey.problem
            start = Simulation(self.plant, problem, self.survey.state_size).values()[None]
            values, readings = start[:, : len(problem.variables)], np.full((1, len(problem.measured)), np.nan)
            return Trace(settings, own.problem, f"{what}: {_reason(error)}", values, readings)
        return self._close_loop(label, settings, law, own)

    def _close_loop(self, label: str, settings: LawSettings, law: Law, own: Survey) -> Trace:
        problem, told, controller = self.survey.problem, own.problem, Controller(law, own)
        if law.most_steps:
            problem = replace(problem, steps=law.most_steps)
        inputs, dt = np.array(problem.rows(problem.inputs)), problem.sample_time
        seen = np.array([problem.measured.index(name) for name in told.measured])
        order = np.array([told.inputs.index(name) for name in problem.inputs])
        simulation = Simulation(self.plant, problem, self.survey.state_size)
        sensors, estimates = Sensors(self.plant, problem, self.seed), Estimates(law.estimator, told, problem.steps)
        values = np.empty((problem.steps + 1, len(problem.variables)))

        def sense(k: int) -> None:
            now = simulation.values()
            values[k] = now[: values.shape[1]]
            sensors.read(k, now)

        sense(0)
        troubles: list[str | None] = []
        seconds, status, last = [], "ok", 0
        try:
            for k in track(range(problem.steps), label):
                y, began = sensors.readings[k, seen], time.perf_counter()
                move = controller.step(k * dt, y)
                seconds.append(time.perf_counter() - began)
                troubles.append(controller.trouble)
                estimates.record(k)
                if controller.finished:
                    break
                u = values[k, inputs] = move[order]
                simulation.advance(u)
                sense(last := k + 1)
                values[last, inputs] = u
            if law.estimator and not controller.finished:  # for the last row's estimate
                controller.step(last * dt, sensors.readings[last, seen])
                estimates.record(last)
        except Exception as error:
            what = "the plant ran away" if isinstance(error, IntegrationError) else "the controller broke down"
            status = f"{what} after t = {problem.reactor.time.rounded(last * dt)}: {_reason(error)}"

        if status == "ok":
            status = self._verdict(values[: last + 1], troubles, sensors.faulty)
        ran = values[: last + 1], sensors.readings[: last + 1], estimates.variables(last + 1)
        parameters = estimates.parameters(last + 1, self.plant.reactor)
        return Trace(settings, told, status, *ran, troubles, np.array(seconds), law.preview, law.notes, parameters)

    def _verdict(self, values: np.ndarray, troubles: list[str | None], faulty: np.ndarray) -> str:
        """On a run that reached its end. A controller is not blamed for falling back on a faulty reading."""
        failures = Counter(
            trouble for trouble, excused in zip(troubles, faulty, strict=False) if trouble and not excused
        )
        if failures.total() > len(troubles) / 2:
            return f"the controller broke down: {failures.total()} steps failed; {failures.most_common(1)[0][0]}"
        problem = self.survey.problem
        target = problem.setpoints((len(values) - 1) * problem.sample_time)
        start, end = abs(values[[0, -1]][:, problem.rows(problem.outputs)] - target)
        lost = end > _LOST * self.survey.spread(problem.outputs) + 10 * start  # diverging, though still finite
        if lost.any():
            return f"the plant ran away: {problem.outputs[lost.argmax()]} ended over {_LOST} spreads from its setpoint"
        return "ok"


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, IntegrationError | CannotServe) else f"{type(error).__name__}: {text}"
