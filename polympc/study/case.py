"""One controller at one point of a study, and what a worker does with it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, described
from polympc.controllers.settings import CannotServe, LawSettings
from polympc.loop.diagnosis import Diagnosis
from polympc.loop.harness import Harness
from polympc.loop.metrics import cautions, measure
from polympc.loop.settings import read_plant
from polympc.numerics.profile import ROUNDING
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.study.parcel import Parcel
from polympc.study.population import Population

Record = dict[str, Any]  # of one run, as it is saved: `status`, and if that is ok, `metrics` and perhaps `curves`

TRACED_RUNS = 1000  # later runs keep no curves, so that memory stays flat

_CURVE_SAMPLES = 250
_METRICS = ("errors", "movement", "violations", "final", "final_time", "failed_steps")  # all but the step times


@dataclass(frozen=True)
class Case:
    key: str  # in the journal
    nominal: Parcel[NominalTrajectory]
    own: Parcel[NominalTrajectory]  # the controller's
    settings: LawSettings  # completed
    population: Population
    after: dict[str, float]  # for some outputs, the time from which a band holds
    traced: tuple[str, ...]  # the variables whose curves are kept


def complete(settings: LawSettings, own: Parcel[NominalTrajectory]) -> LawSettings | str:
    """The settings with their defaults worked out, or the status of every run if that fails."""
    nominal = own.open()
    try:
        return settings.completion(nominal)
    except CannotServe as reason:
        return f"cannot serve this plant: {reason}"
    except Exception as error:
        return f"could not be set up: {described(error)}"


def close_loop(case: Case, run: int, draw: Sequence[float]) -> Record:
    nominal = case.nominal.open()
    problem = nominal.problem
    try:
        plant = read_plant(Entry(case.population.plant(draw)), problem)
    except InputError as error:
        return {"status": f"the plant cannot start: {error.cause}"}
    harness = Harness(nominal, plant, case.population.seed_of(run))
    problem, trace = harness.nominal.problem, harness.run("", case.settings, case.own.open(), completed=True)
    if trace.status != "ok":
        return {"status": trace.status}
    measured = measure(trace, problem)
    metrics = {key: measured[key] for key in _METRICS} | {"left_valid_range": int(bool(cautions(trace, problem)))}
    diagnosis = Diagnosis(trace, harness)
    metrics |= {"broken_limits": len(diagnosis.broken), "warnings": diagnosis.count}
    record = {"status": "ok", "metrics": metrics}
    times = np.arange(len(trace.values)) * problem.sample_time  # a batch may end early or late
    errors = abs(trace.values[:, problem.rows(problem.outputs)] - diagnosis.problem.setpoints(times))
    for name, time in case.after.items():
        late = errors[times >= min(time * (1 - ROUNDING), times[-1]), problem.outputs.index(name)]
        measured["errors"][name]["max_abs_after"] = float(late.max())
    if run <= TRACED_RUNS:
        samples = np.minimum(curve_samples(problem), len(times) - 1)
        with np.errstate(over="ignore"):
            curves = trace.values[np.ix_(samples, problem.rows(case.traced))].T.astype("<f4")
        record["curves"] = base64.b64encode(curves.tobytes()).decode()
    return record


def curve_samples(problem: Problem) -> np.ndarray:
    return np.unique(np.linspace(0, problem.steps, _CURVE_SAMPLES).round().astype(int))


def curves_of(record: Record, traced: Sequence[str]) -> np.ndarray:
    """A row for each traced variable."""
    return np.frombuffer(base64.b64decode(record["curves"]), "<f4").reshape(len(traced), -1)
