"""A fit's tables, for the terminal, the page and spreadsheets. All are in declared units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from polympc.config.tables.writing import csv_bytes
from polympc.fitting.findings import Fit
from polympc.reactors.recipe.distribution import FRACTIONS
from polympc.report.display import Display, figure
from polympc.report.fit.figures import binned_outputs
from polympc.report.tables import Table

_MOST_CORRELATED = 20


def verdict(fit: Fit) -> str:
    outcome, found = fit.outcome, fit.uncertainty
    if not outcome.converged:
        return f"Not converged, after {outcome.iterations} iterations in all."
    return (
        f"Converged {outcome.route}, with {outcome.iterations} iterations in all. Sum of squares "
        f"{outcome.point.sse:.6g} over {outcome.point.count:,} measurements; condition number {found.condition:.3g}, "
        f"or {found.scaled_condition:.3g} scaled."
    )


def estimates(fit: Fit) -> Table:
    found, rows = fit.uncertainty, []
    for unknown, value, error in zip(fit.problem.unknowns, fit.values, found.errors, strict=True):
        reach = found.quantile * error
        known = reach > 0 and value and math.isfinite(reach)
        digits = int(np.clip(math.log10(abs(value) / reach) + 3, 3, 7)) if known else 6
        interval = "n/a" if math.isnan(reach) else f"{value - reach:.{digits}g} to {value + reach:.{digits}g}"
        unit = fit.problem.reactor.unit(unknown.variable).text or ""
        rows.append([unknown.name, unit, f"{unknown.start:.6g}", f"{value:.{digits}g}", figure(error, 2), interval])
    title = "Estimates" if fit.outcome.converged else "The best values so far (not converged)"
    return Table(title, ["name", "unit", "guess", "value", "standard error", "95 % interval"], rows, 2)


def errors(fit: Fit) -> Table:
    bins = binned_outputs(fit)
    rows = [
        [run.record.label, _role(fit, run), _titled(fit, own.output), f"{own.count:,}"]
        + [figure(value) for value in (own.rmse, fit.largest(run)[own.output])]
        for run in fit.predictions
        for own in fit.residual_statistics([run])
        if own.output not in bins
    ]
    for run, predicted in fit.predictions.items():
        misses = abs(run.measured - predicted)[:, [run.outputs.index(name) for name in bins]]
        if len(misses := misses[~np.isnan(misses)]):
            sizes = figure(np.sqrt(np.mean(misses**2))), figure(misses.max())
            rows.append([run.record.label, _role(fit, run), f"{FRACTIONS} [-]", f"{len(misses):,}", *sizes])
    return Table("Data less model", ["run", "used for", "output", "samples", "RMS", "largest"], rows, 3)


def times(fit: Fit) -> Table:
    rows = [
        [run.record.label, own.file, own.time, own.form, own.first, own.length]
        for run in fit.predictions
        for own in run.record.readings
    ]
    return Table("The times of the data", ["run", "file", "time column", "read as", "begins at", "lasts"], rows, 5)


def correlations(fit: Fit) -> Table:
    names, matrix = fit.names[:_MOST_CORRELATED], fit.uncertainty.correlations
    rows = [
        [name, *("" if j > i else f"{matrix[i, j]:.3f}".replace("nan", "n/a") for j in range(len(names)))]
        for i, name in enumerate(names)
    ]
    return Table("Correlations of the estimates", ["", *names], rows)


def parameters_sheet(fit: Fit) -> bytes:
    found, unit = fit.uncertainty, fit.problem.reactor.unit
    header = ["name", "unit", "value", "standard error", "guess", "status"]
    header += [f"correlation with {name}" for name in fit.names]
    each = zip(fit.problem.unknowns, fit.values, found.errors, found.correlations, strict=True)
    status = fit.outcome.status
    rows = ([u.name, unit(u.variable).text or "", value, error, u.start, status, *row] for u, value, error, row in each)
    return csv_bytes(header, rows)


def residuals_sheet(fit: Fit) -> bytes:
    """A row for each time with a measurement."""

    def rows() -> Iterator[list[Any]]:
        for run, predicted in fit.predictions.items():
            data, model = run.measured[run.samples], predicted[run.samples]
            numbers = np.stack([data, model, run.residuals(predicted)[run.samples]], axis=2).reshape(len(data), -1)
            for row in np.column_stack([run.times[run.samples], numbers]):
                yield [run.record.label, _role(fit, run), *row.tolist()]

    time = Display(None, fit.problem.reactor.time.text).titled("time")
    names = [_titled(fit, name, f" {what}") for name in fit.problem.outputs for what in ("data", "model", "residual")]
    return csv_bytes(["run", "used for", time, *names], rows())


def _role(fit: Fit, run: object) -> str:
    return "validation" if run in fit.problem.validation else "fit"


def _titled(fit: Fit, name: str, what: str = "") -> str:
    return Display(None, fit.problem.reactor.unit(name).text).titled(name + what)
