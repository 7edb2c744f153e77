"""What `polympc check` finds doubtful in a design. It works from the nominal model, along the nominal trajectory."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from polympc.controllers.settings import LawSettings
from polympc.experiment.contest import Contest
from polympc.experiment.reach import unreachable
from polympc.numerics.budget import affordable
from polympc.problem.fields import MAX_HORIZON
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.response import Response
from polympc.report.display import span_in_words
from polympc.report.run import printable

_FEWEST_SAMPLES, _MOST_SAMPLES = 2, 1000  # in a time constant
_LEAST_SEEN = 1 / 3  # of a step response, within the horizon
_LEAST_SEEN_IN_BATCH = 0.01  # which follows a profile, and never waits to settle
_LEAST_GROWTH = 10  # over the run, for an unstable pole to matter
_MOST_GROWTH = 1.5  # in a sample
_POLE_POINTS = 40


def review(contest: Contest) -> list[str]:
    nominal = contest.nominal(contest.problem)
    found = [*_sample_time(nominal), *_unstable_poles(nominal)]
    if not contest.pending:  # or else the setpoints are still to be optimized
        found += unreachable(nominal)
    shared: dict[str, list[str]] = {}
    for label, settings in contest.controllers.items():
        own = contest.nominal(contest.told[label])
        for doubt in (*_horizon(settings, own), *settings.blind_spots(own)):
            shared.setdefault(doubt, []).append(label)
    return [printable(doubt) for doubt in found + [f"{', '.join(labels)}: {doubt}" for doubt, labels in shared.items()]]


@functools.lru_cache(maxsize=4)
def _responses(nominal: NominalTrajectory) -> dict[str, Response]:
    """Of the outputs that settle."""
    found = affordable(functools.partial(Response.of, nominal), nominal.problem.outputs)
    return {name: response for name, response in zip(nominal.problem.outputs, found, strict=False) if response}


def _sample_time(nominal: NominalTrajectory) -> Iterator[str]:
    problem, dt = nominal.problem, nominal.problem.sample_time
    if not (problem.time_domain.continuous and problem.inputs):
        return
    for name, response in _responses(nominal).items():
        if response.rise < _FEWEST_SAMPLES:
            fault, effect = "long", "much of a response is over before the controller sees it"
        elif response.rise > _MOST_SAMPLES:
            fault, effect = "short", "a horizon sees little of a response, and a reading shows mostly noise"
        else:
            continue
        better = min(
            response.rise / 10, max(problem.steps / 100, 2 * response.rise / _MOST_SAMPLES)
        )  # the run counts too
        yield (
            f"The sample time, {span_in_words(problem, dt)}, is too {fault} for the time constant of {name}, about "
            f"{span_in_words(problem, response.rise * dt, 2)}: {effect}. "
            f"Try {span_in_words(problem, better * dt, 1)}."
        )


def _horizon(settings: LawSettings, nominal: NominalTrajectory) -> Iterator[str]:
    """Only one that the file gives; an open one is chosen to suit."""
    problem, dt, horizon = nominal.problem, nominal.problem.sample_time, getattr(settings, "horizon", None)
    if not horizon:
        return
    for name, response in _responses(nominal).items():
        seen = response.share_at(horizon)
        if seen >= (_LEAST_SEEN_IN_BATCH if response.batch else _LEAST_SEEN):
            continue
        effect = f"it sees {100 * seen:.2g} % of the response to {response.input}, so control may be sluggish or swing"
        if seen < 0:
            effect = f"{name} is still going the wrong way then, so the controller may push in the wrong direction"
        yield (
            f"The horizon of {horizon} sample{'s' * (horizon > 1)} ({span_in_words(problem, horizon * dt)}) is short "
            f"beside the settling time of {name}, about {span_in_words(problem, response.settling * dt, 2)}: {effect}. "
            f"Try {min(math.ceil(response.rise), MAX_HORIZON)}, or leave it out to have it chosen."
        )


def _unstable_poles(nominal: NominalTrajectory) -> Iterator[str]:
    problem, samples = nominal.problem, nominal.samples(_POLE_POINTS)
    rates = np.log([max(nominal.model_at(sample).growth, 1.0) for sample in samples])  # per sample
    if rates.mean() * problem.steps < math.log(_LEAST_GROWTH):
        return
    dt, worst = problem.sample_time, int(rates.argmax())
    when = "" if rates.min() > 0.5 * rates.max() else f" around t = {span_in_words(problem, samples[worst] * dt)}"
    unit = f" per {problem.reactor.time.text}" if problem.reactor.time.text else ""
    found = (
        f"The reactor is open-loop unstable{when}, with a pole at +{rates[worst] / dt:.3g}{unit}: "
        f"left alone, a deviation doubles in {span_in_words(problem, math.log(2) / rates[worst] * dt)}."
    )
    if rates[worst] > math.log(_MOST_GROWTH):
        shorter = span_in_words(problem, 0.1 / rates[worst] * dt, 1)
        yield f"{found} The sample time, {span_in_words(problem, dt)}, is too long to hold that well. Try {shorter}."
    else:
        yield f"{found} Feedback can hold it, but dead time, a lost sensor or an input at its limit may let it go."
