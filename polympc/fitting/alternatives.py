"""What a log leaves in doubt, as other problems that it could mean. The data choose among them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from polympc.config.tables import Side
from polympc.fitting.courses import Course
from polympc.fitting.problem import FitProblem
from polympc.fitting.records import Record

Alternative = Callable[[FitProblem], FitProblem | None]  # None if it changes nothing


def alternatives(problem: FitProblem) -> Iterator[tuple[str, Alternative, str]]:
    """Each with its subject, and the note for a fit that takes it. Of one subject, the last that is taken stands."""
    records, reactor = [run.record for run in problem.runs], problem.reactor
    for name in reactor.equations.inputs:
        if any(name in own.resting and own.initial[name] != reactor.initial[name] for own in records):
            note = f"The data show that {name} was stepped as the log began, from the value that the reactor has."
            yield f"rest of {name}", partial(_with_records, partial(_stepped_at_start, name)), note
    for name in dict.fromkeys(name for own in records for name in own.censored if own.undetected(name)):
        note = f"The data rule out that the words among the readings of {name} mean `not detected`, so they are blanks."
        yield f"words in {name}", partial(_with_records, partial(_not_determined, name)), note
    doubtful = (name for run in problem.runs for name, own in run.courses.items() if own.may_ramp)
    for name in dict.fromkeys(doubtful):
        if any(name in own.between for own in records):
            continue
        for between in ("linear", "held"):
            note = f"The data show that {name} is {between} between its rows."
            yield f"course of {name}", partial(_between, name, between), note
    for name in problem.noise.relative:
        if "%" in (unit := reactor.unit(name).text or ""):
            note = f"The data show that the noise of {name} is stated in its own unit, {unit}, and is not relative."
            yield f"noise of {name}", partial(_in_points, name), note


def _with_records(change: Callable[[Record], Record], problem: FitProblem) -> FitProblem | None:
    other = problem.with_records([change(run.record) for run in problem.runs + problem.validation])
    return other if all(run.samples.size for run in other.runs) else None


def _stepped_at_start(name: str, record: Record) -> Record:
    if name not in record.resting:
        return record
    return replace(record, initial={own: value for own, value in record.initial.items() if own != name})


def _not_determined(name: str, record: Record) -> Record:
    if not record.undetected(name):
        return record
    blanked = np.where(record.censored[name] == Side.UNDETECTED, np.nan, record.outputs[name])
    return replace(record, outputs=record.outputs | {name: blanked})


def _between(name: str, between: str, problem: FitProblem) -> FitProblem | None:
    records = [
        replace(run.record, between=run.record.between | {name: between}) for run in problem.runs + problem.validation
    ]
    pairs = ((run.courses[name], own) for run, own in zip(problem.runs, records, strict=False) if name in run.courses)
    same = all(np.array_equal(course.slopes, Course.of(record, name, 0).slopes) for course, record in pairs)
    return None if same else problem.with_records(records)


def _in_points(name: str, problem: FitProblem) -> FitProblem:
    return replace(problem, noise=problem.noise.in_points(name, problem.outputs))
