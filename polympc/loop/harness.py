"""The one closed loop. Every controller meets the same plant, sensors, noise and limits in it."""

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from polympc.controllers.controller import Controller
from polympc.controllers.law import CannotServe, Law, LawSettings
from polympc.loop.plant import Plant, Simulation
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
    readings: np.ndarray
    estimates: np.ndarray | None = None  # every variable of the controller's model
    troubles: list[str | None] = field(default_factory=list)  # for each move, why it was a fallback
    seconds: np.ndarray = field(default_factory=lambda: np.zeros(0))  # for each move
    preview: int = 0
    notes: tuple[str, ...] = ()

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
        except Exception as error:
            what = "cannot serve this plant" if isinstance(error, CannotServe) else "could not be set up"
            problem = self.survey.problem
            start = Simulation(self.plant, problem, self.survey.state_size).values()[None]
            values, readings = start[:, : len(problem.variables)], start[:, problem.sensor_rows]
            return Trace(settings, own.problem, f"{what}: {_reason(error)}", values, readings)
        return self._close_loop(label, settings, law, own)

    def _close_loop(self, label: str, settings: LawSettings, law: Law, own: Survey) -> Trace:
        problem, told, controller = self.survey.problem, own.problem, Controller(law, own)
        rows, inputs = np.array(problem.sensor_rows), np.array(problem.rows(problem.inputs))
        seen = np.array([problem.sensors.index(name) for name in told.sensors])
        order = np.array([told.inputs.index(name) for name in problem.inputs])
        simulation = Simulation(self.plant, problem, self.survey.state_size)
        noise, estimator = self.plant.noise_sequence(problem, self.seed), law.estimator
        values, readings = np.empty((problem.steps + 1, len(problem.variables))), np.empty_like(noise)
        estimates = np.full((problem.steps + 1, len(told.variables) if estimator else 0), np.nan)

        def sense(k: int) -> None:
            now = simulation.values()
            values[k], readings[k] = now[: values.shape[1]], now[rows] + noise[k]

        sense(0)
        troubles: list[str | None] = []
        seconds, status, last = [], "ok", 0
        try:
            for k in track(range(problem.steps), label):
                y, began = readings[k, seen], time.perf_counter()
                move = controller.step(k * problem.sample_time, y)
                seconds.append(time.perf_counter() - began)
                troubles.append(controller.trouble)
                if estimator:
                    estimates[k] = estimator.values[: estimates.shape[1]]
                u = values[k, inputs] = move[order]
                simulation.advance(u)
                sense(last := k + 1)
                values[last, inputs] = u
            if estimator:
                estimator.update(last * problem.sample_time, readings[last, seen], move)
                estimates[last] = estimator.values[: estimates.shape[1]]
        except Exception as error:
            what = "the plant ran away" if isinstance(error, IntegrationError) else "the controller broke down"
            when = problem.reactor.time.write(float(f"{last * problem.sample_time:.6g}"))
            status = f"{what} after t = {when}: {_reason(error)}"

        failures = Counter(filter(None, troubles))
        if status == "ok" and failures.total() > problem.steps / 2:
            status = f"the controller broke down: {failures.total()} steps failed; {failures.most_common(1)[0][0]}"
        if status == "ok" and (lost := self._lost(values)):
            status = f"the plant ran away: {lost} ended over {_LOST} spreads from its setpoint"
        ran = values[: last + 1], readings[: last + 1], estimates[: last + 1] if estimator else None
        return Trace(settings, told, status, *ran, troubles, np.array(seconds), law.preview, law.notes)

    def _lost(self, values: np.ndarray) -> str | None:
        """An output that is diverging, though its numbers are still finite."""
        problem = self.survey.problem
        start, end = abs(values[[0, -1]][:, problem.rows(problem.outputs)] - problem.setpoints(problem.times[-1]))
        lost = end > _LOST * self.survey.spread(problem.outputs) + 10 * start
        return problem.outputs[lost.argmax()] if lost.any() else None


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, IntegrationError | CannotServe) else f"{type(error).__name__}: {text}"
