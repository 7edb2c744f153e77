"""The one closed loop. Every controller meets the same plant, sensors, noise and limits in it."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from polympc.controllers.controller import Controller
from polympc.controllers.law import LawSettings
from polympc.loop.plant import Plant, Simulation
from polympc.numerics.flow import IntegrationError
from polympc.problem.survey import Survey
from polympc.progress import track


@dataclass(frozen=True)
class Trace:
    """One controller's run. Row k is time k: the plant and its readings then, and the move made in answer."""

    settings: LawSettings
    status: str
    values: np.ndarray  # every variable, true; the last row repeats the last move
    readings: np.ndarray
    estimates: np.ndarray | None  # every variable
    troubles: list[str | None]  # for each move, why it was a fallback
    seconds: np.ndarray  # for each move
    preview: int = 0
    notes: tuple[str, ...] = ()

    @property
    def failures(self) -> Counter[str]:
        return Counter(filter(None, self.troubles))


def close_loop(label: str, settings: LawSettings, survey: Survey, plant: Plant, seed: int) -> Trace:
    """Tune, build and run one controller. Whatever goes wrong becomes its status, and what ran is kept."""
    problem = survey.problem
    rows, inputs, count = np.array(problem.sensor_rows), np.array(problem.rows(problem.inputs)), len(problem.variables)
    simulation, noise = Simulation(plant, problem, survey.state_size), plant.noise_sequence(problem, seed)
    values, readings = np.empty((problem.steps + 1, count)), np.empty_like(noise)

    def sense(k: int) -> None:
        now = simulation.values()
        values[k], readings[k] = now[:count], now[rows] + noise[k]

    sense(0)
    try:
        for _ in track([label], f"Setting up {label}"):
            settings = settings.completed(survey)
            law = settings.build(survey)
    except Exception as error:
        return Trace(
            settings, f"could not be set up: {_reason(error)}", values[:1], readings[:1], None, [], np.zeros(0)
        )

    controller, estimator = Controller(law, survey), law.estimator
    estimates = np.full_like(values, np.nan) if estimator else None
    troubles: list[str | None] = []
    seconds, status, last = [], "ok", 0
    try:
        for k in track(range(problem.steps), label):
            began = time.perf_counter()
            u = values[k, inputs] = controller.step(k * problem.sample_time, readings[k])
            seconds.append(time.perf_counter() - began)
            troubles.append(controller.trouble)
            if estimator and estimates is not None:
                estimates[k] = estimator.values[:count]
            simulation.advance(u)
            sense(last := k + 1)
            values[last, inputs] = u
        if estimator and estimates is not None:
            estimator.update(last * problem.sample_time, readings[last], u)
            estimates[last] = estimator.values[:count]
    except Exception as error:
        what = "the plant ran away" if isinstance(error, IntegrationError) else "the controller broke down"
        when = problem.reactor.time.write(float(f"{last * problem.sample_time:.6g}"))
        status = f"{what} after t = {when}: {_reason(error)}"

    failures = Counter(filter(None, troubles))
    if status == "ok" and failures.total() > problem.steps / 2:
        status = f"the controller broke down: {failures.total()} steps failed, most as {failures.most_common(1)[0][0]}"
    kept = slice(last + 1)
    estimates = None if estimates is None else estimates[kept]
    return Trace(
        settings, status, values[kept], readings[kept], estimates, troubles, np.array(seconds), law.preview, law.notes
    )


def _reason(error: Exception) -> str:
    text = " ".join(str(error).split())[:300]
    return text if isinstance(error, IntegrationError) else f"{type(error).__name__}: {text}"
