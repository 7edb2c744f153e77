"""The figures of a run, from the plant's true values, in declared units."""

from typing import Any

import numpy as np

from polympc.loop.harness import Trace
from polympc.numerics.profile import ROUNDING, Step
from polympc.problem.problem import Problem

SETTLING_BAND = 0.02  # of the step's size
NOT_SETTLED = "not settled"


def error_metrics(times: np.ndarray, error: np.ndarray) -> dict[str, float]:
    """The mean and the maximum leave out the first time, which no controller can affect. Integrals are trapezoidal."""
    size = abs(error)
    after = size[1:] if len(size) > 1 else np.array([np.nan])
    integrands = {"iae": size, "ise": size**2, "itae": times * size, "it2ae": times**2 * size}
    integrals = {name: float(np.trapezoid(values, times)) for name, values in integrands.items()}
    return {"mean_abs": float(after.mean()), "max_abs": float(after.max())} | integrals


def step_metrics(times: np.ndarray, output: np.ndarray, step: Step, preview: float = 0.0) -> dict[str, Any] | None:
    """Overshoot and settling time while the new setpoint holds; None if the run never saw it.

    A controller with `preview` leaves early for the next setpoint, so that stretch is left out, up to half the hold.
    """
    end = max(step.until - preview, (step.time + step.until) / 2)
    held = (times >= step.time * (1 - ROUNDING)) & (times <= end * (1 + ROUNDING))
    if np.count_nonzero(held) < 2:
        return None
    times, beyond = times[held], (output[held] - step.after) / (step.after - step.before)
    outside = np.flatnonzero(~(abs(beyond) <= SETTLING_BAND))
    entered = outside[-1] + 1 if len(outside) else 0
    # Passing through the band as the hold ends is not settling.
    stayed = entered < len(times) and len(times) - entered >= max(2, 0.05 * len(times))
    return {
        "at": step.time,
        "from": step.before,
        "to": step.after,
        "overshoot_percent": 100 * max(float(beyond.max()), 0.0),
        "settling_time": max(float(times[entered]) - step.time, 0.0) if stayed else NOT_SETTLED,
    }


def measure(trace: Trace, problem: Problem) -> dict[str, Any]:
    problem = problem.as_run(trace.phase_ends)
    times = np.arange(len(trace.values)) * problem.sample_time
    series = dict(zip(problem.variables, trace.values.T, strict=True))
    errors, steps = {}, {}
    with np.errstate(all="ignore"):
        for name, setpoint in zip(problem.outputs, problem.setpoints.profiles, strict=True):
            output, preview = series[name], trace.traits.preview * problem.sample_time
            errors[name] = error_metrics(times, output - setpoint(times))
            found = (step_metrics(times, output, step, preview) for step in setpoint.steps(output[0]))
            steps[name] = [metrics for metrics in found if metrics]
    excess = problem.excess(problem.inputs, trace.values[: max(len(trace.values) - 1, 1)]).max(0) * (
        len(trace.values) > 1
    )
    violations = dict(zip(problem.inputs, excess.tolist(), strict=True))
    violations |= {name: excursions.worst for name, excursions in trace.excursions.items()}
    moves = np.diff(trace.values[:, problem.rows(problem.inputs)], axis=0, prepend=problem.first_input[None])
    seconds = trace.seconds if len(trace.seconds) else np.array([np.nan])
    return {
        "status": trace.status,
        "errors": errors,
        "steps": steps,
        "movement": dict(zip(problem.inputs, abs(moves).sum(0).tolist(), strict=True)),
        "violations": {name: violations[name] for name in problem.limits},
        "final": {name: float(values[-1]) for name, values in series.items()},
        "final_time": float(times[-1]),
        **({"phases": problem.procedure.history(trace.phase_ends)} if problem.procedure else {}),
        "failed_steps": trace.failures.total(),
        "failures": dict(trace.failures),
        "step_seconds": {"median": float(np.median(seconds)), "max": float(seconds.max())},
    }


def cautions(trace: Trace, problem: Problem, *, grave: bool = False) -> list[str]:
    """Where the run left the range in which the model is valid: the notes on that, or the warnings."""
    series = dict(zip(problem.variables, trace.values.T, strict=True))
    times = np.arange(len(trace.values)) * problem.sample_time
    found = [own.text for own in problem.reactor.cautions(times, series) if own.grave == grave]
    if grave:
        return found
    for name, variable in problem.reactor.blueprint.variables.items():
        values, (low, high) = series.get(name, np.zeros(0)), variable.valid
        if (values < low).any() or (values > high).any():
            unit = problem.reactor.unit(name)
            found.append(f"{name} left the range where the model is valid, {unit.write(low)} to {unit.write(high)}.")
    return found
