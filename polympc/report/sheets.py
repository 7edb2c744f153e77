"""Results as CSV, in declared units."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from polympc.config.tables.writing import csv_bytes
from polympc.reactors.reactor import Reactor
from polympc.report.display import Display
from polympc.report.run import Run

_INTEGRALS = {"iae": "({y})*{t}", "ise": "({y})^2*{t}", "itae": "({y})*{t}^2", "it2ae": "({y})*{t}^3"}


def time_series(run: Run, label: str) -> bytes:
    problem, trace = run.as_run[label], run.traces[label]
    times = problem.times[: len(trace.values)]
    columns = [(Display(None, problem.reactor.time.text).titled("time"), times)]

    def add(names: Iterable[str], values: np.ndarray, role: str = "") -> None:
        for name, column in zip(names, values.T, strict=True):
            columns.append(
                (
                    Display(None, (trace.told if role == "estimate" else problem).reactor.unit(name).text).titled(
                        f"{name} {role}".strip()
                    ),
                    column,
                )
            )

    add(names := problem.reactor.shown(problem.variables), trace.values[:, problem.rows(names)])
    add(problem.outputs, problem.setpoints(times), "setpoint")
    add(problem.measured, trace.readings, "measured")
    if trace.estimates is not None:
        names = trace.told.reactor.shown(trace.told.states + problem.outputs + trace.told.limited)
        add(names, trace.estimates[:, trace.told.rows(names)], "estimate")
    for name, parameter in trace.parameters.items():
        add([name], parameter.true[:, None])
        add([name], parameter.estimate[:, None], "estimate")
    fallbacks = [trouble is not None for trouble in trace.troubles]
    columns.append(("fallback [-]", np.pad(np.array(fallbacks, float), (0, len(times) - len(fallbacks)))))
    header, table = zip(*columns, strict=True)
    return csv_bytes(header, (row.tolist() for row in np.transpose(table)))


def metrics(run: Run) -> bytes:
    """A row for each controller, best first."""
    rows = [{"controller": label, **dict(_columns(run, label))} for label in run.ranking]
    return csv_bytes(rows[0], (row.values() for row in rows))


def metric_title(reactor: Reactor, name: str, what: str, ending: str = "") -> str:
    unit, time = reactor.unit(name).text, reactor.time.text
    if what in _INTEGRALS:
        unit = _INTEGRALS[what].format(y=unit, t=time) if unit and time else None
    return Display(None, unit).titled(f"{name} {what}{ending}")


def _columns(run: Run, label: str) -> Iterator[tuple[str, Any]]:
    reactor, found = run.problem.reactor, run.metrics[label]
    titled = partial(metric_title, reactor)
    yield "status", found["status"]
    for name, errors in found["errors"].items():
        yield from ((titled(name, key), value) for key, value in errors.items())
    for group in ("movement", "violations", "final"):
        yield from ((titled(name, group), value) for name, value in found[group].items())
    yield "failed steps", found["failed_steps"]
    yield from ((f"{key} step time [s]", value) for key, value in found["step_seconds"].items())
    criterion = run.criterion
    unit = reactor.unit(criterion.variable).text if criterion.variable else None
    yield Display(None, unit).titled(f"score: {criterion.title}"), criterion.scores[label]
    yield "warnings", len(run.warnings[label])
