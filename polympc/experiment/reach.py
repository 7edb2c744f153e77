"""Setpoints that the inputs cannot reach. The nominal trajectory aims for them, with no mismatch and no noise."""

from collections.abc import Iterator

import numpy as np

from polympc.problem.nominal import NominalTrajectory
from polympc.report.display import in_words, span_in_words

_SHORTEST = 8  # samples, of a hold or ramp that is meant to be met
_MISSED_AT_LIMIT, _MISSED = 0.02, 0.1  # of the range that the setpoint asks for; the steering is no perfect optimum


def unreachable(nominal: NominalTrajectory) -> Iterator[str]:
    problem = nominal.problem
    if len(nominal.values) <= problem.steps:
        when = span_in_words(problem, len(nominal.values) * problem.sample_time)
        if nominal.error < np.inf:
            yield (
                f"The model takes so many steps to integrate that it was steered only to t = {when}, and the defaults "
                "rest on that part. Look for an oscillation far quicker than the samples, or a switch that chatters."
            )
            return
        aim = "although it was steered for the setpoints with an exact model" if problem.outputs else "if left alone"
        yield f"The reactor runs away at about t = {when}, {aim}. Check the input limits and the initial values."
        return
    for name, targets in zip(problem.outputs, problem.setpoints(problem.times).T, strict=True):
        beyond = problem.bounds([name], problem.times).excess(targets[:, None])[:, 0]
        if beyond.any():
            wanted = in_words(problem, name, targets[beyond.argmax()])
            yield f"The setpoint of {name}, {wanted}, cannot be reached: it lies outside the limits of {name}."
        elif missed := next(_misses(nominal, name, targets), None):
            yield missed


def _misses(nominal: NominalTrajectory, name: str, targets: np.ndarray) -> Iterator[str]:
    problem, values = nominal.problem, nominal.values[:, nominal.problem.variables.index(name)]
    errors = abs(values - targets) / max(np.ptp(np.r_[targets, values[0]]), nominal.scale([name])[0])
    ramping = np.diff(targets, prepend=targets[0]) != 0
    for stretch in np.split(np.arange(len(targets)), np.flatnonzero(np.diff(ramping)) + 1):
        if len(stretch) < _SHORTEST:
            continue
        if ramping[stretch[0]]:
            sample = stretch[np.argsort(errors[stretch])[len(stretch) // 2]]
        else:  # the steering leaves a hold early for the next, so it has only to get there
            looked_at = stretch[-len(stretch) // 10 :] if stretch[-1] == problem.steps else stretch
            sample = looked_at[errors[looked_at].argmin()]
        binding = _binding(nominal, stretch[max(sample - stretch[0] - len(stretch) // 2, 0) : sample - stretch[0] + 1])
        if errors[sample] > (_MISSED_AT_LIMIT if binding else _MISSED):
            wanted, got = (in_words(problem, name, series[sample]) for series in (targets, values))
            when = span_in_words(problem, sample * problem.sample_time)
            if binding:
                cause, remedy = f"with {' and '.join(binding)}", "Widen that limit, or ask for less or for later."
            elif len(problem.outputs) > len(problem.inputs):
                cause, remedy = "with more setpoints than inputs", "Drop one, or make it a limit."
            else:
                cause, remedy = "steered with an exact model", "It may be past what any input gives."
            opening = f"The inputs cannot reach the setpoint of {name}, {wanted} at t = {when}"
            yield f"{opening}: {cause}, it is {got}. {remedy}"


def _binding(nominal: NominalTrajectory, samples: np.ndarray) -> list[str]:
    """The limits that hold the steering back in most of these samples."""
    problem, found, times = nominal.problem, [], samples * nominal.problem.sample_time
    for name, limit in problem.limits.items():
        series, near = nominal.values[:, problem.variables.index(name)], 1e-3 * nominal.scale([name])[0]
        moves = abs(series[samples] - series[np.maximum(samples - 1, 0)])
        at = {
            "min": series[samples] <= limit.at("min", times) + near,
            "max": series[samples] >= limit.at("max", times) - near,
            "rate limit": moves >= 0.999 * limit.rate * problem.sample_time,
        }
        if not (at["min"] & at["max"]).all():  # or else it is fixed, and no lever at all
            found += [f"{name} at its {side}" for side, held in at.items() if held.mean() > 0.5]
    return found
