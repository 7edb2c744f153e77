"""How near the estimators came to the truth."""

import numpy as np

from polympc.loop.harness import Trace
from polympc.problem.problem import Problem
from polympc.report.display import Display, figure


def accuracy(trace: Trace, problem: Problem) -> dict[str, dict[str, float]]:
    """For each estimated parameter, state and controlled variable: its last estimate, the truth, and the mean error."""
    if trace.estimates is None:
        return {}
    told, found = trace.told, {}
    series = {name: (parameter.estimate, parameter.true) for name, parameter in trace.parameters.items()}
    for name in told.reactor.shown(told.states + told.outputs + told.limited):
        if name in problem.variables:
            series[name] = (
                trace.estimates[:, told.variables.index(name)],
                trace.values[:, problem.variables.index(name)],
            )
    for name, (estimate, true) in series.items():
        found[name] = {"final": estimate[-1], "true": true[-1], "mean_abs_error": np.mean(abs(estimate - true))}
        if name in trace.parameters:
            found[name]["uncertainty"] = trace.parameters[name].uncertainty[-1]
    return {name: {key: float(value) for key, value in figures.items()} for name, figures in found.items()}


def parameter_rows(traces: dict[str, Trace]) -> list[list[str]]:
    """The controller, the parameter, and at the end its estimate, standard deviation and true value."""
    rows = []
    for label, trace in traces.items():
        for name, parameter in trace.parameters.items():
            display = Display.of(trace.told, name)
            estimate, true = display(parameter.estimate[-1]), display(parameter.true[-1])
            uncertainty = display(parameter.uncertainty[-1], difference=True)
            rows.append([label, display.titled(name), figure(estimate, 4), figure(uncertainty, 2), figure(true, 4)])
    return rows
