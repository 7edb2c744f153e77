"""What `Experiment.fit` gives back."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from polympc.config import yaml
from polympc.fitting.findings import Fit
from polympc.fitting.runs import FitRun
from polympc.report import html, terminal
from polympc.report.figures import Layout
from polympc.report.fit import figures, tables
from polympc.report.origins import origins
from polympc.report.result import Result
from polympc.report.run import printable


class FitResult(Result):
    """Estimates, and how far to trust them. It is `ok` if the fit converged.

    Attributes:
        reactor: the file's `reactor:` block with the estimates, for `polympc.load`.
    """

    def __init__(self, name: str, fit: Fit, text: Callable[[Path, bool], str], inputs: list[Path]) -> None:
        """`text` gives the experiment file for a folder: the whole, or its reactor block."""
        super().__init__(lambda folder: text(folder, True), inputs)
        self._name, self._fit, self._text = name, fit, text

    @property
    def ok(self) -> bool:
        return self._fit.outcome.converged

    @property
    def reactor(self) -> dict[str, Any]:
        return yaml.parse(self._text(Path(), False), "")[0]["reactor"]

    def show(self) -> None:
        """Print the estimates, the errors that remain, and the warnings."""
        terminal.show(tables.estimates(self._fit))
        terminal.show(tables.errors(self._fit))
        if (times := tables.times(self._fit)).rows:
            terminal.show(times)
        print()
        for line in (tables.verdict(self._fit), *self._fit.warnings, *self._fit.notes):
            print(printable(line))

    def _findings(self) -> dict[str, Any]:
        fit, found, problem = self._fit, self._fit.uncertainty, self._fit.problem
        names, reach = fit.names, found.quantile * found.errors

        def rmse(runs: list[FitRun]) -> dict[str, float]:
            return {own.output: own.rmse for own in fit.residual_statistics(runs)}

        def each(runs: list[FitRun]) -> dict[str, Any]:
            return {run.record.label: {"rmse": rmse([run]), "max_abs": fit.largest(run)} for run in runs}

        validation = {"rmse": rmse(problem.validation), "runs": each(problem.validation)}
        return {
            "job": "fit",
            "status": fit.outcome.status,
            "parameters": {
                name: {
                    "value": fit.values[i],
                    "std_error": found.errors[i],
                    "interval_95": [fit.values[i] - reach[i], fit.values[i] + reach[i]],
                    "start": problem.unknowns[i].start,
                    "at_bound": fit.bound(i),
                }
                for i, name in enumerate(names)
            },
            "sse": fit.outcome.point.sse,
            "rmse": rmse(problem.runs),
            "condition_number": found.condition,
            "scaled_condition_number": found.scaled_condition,
            "correlations": {
                a: dict(zip(names, row, strict=True)) for a, row in zip(names, found.correlations, strict=True)
            },
            "unidentifiable": [
                [names[i] for i in group] for group in (*found.confounded, *([i] for i in found.insensitive))
            ],
            "runs": each(problem.runs),
            **({"validation": validation} if problem.validation else {}),
            "times": [
                {"run": run.record.label, "file": own.file, "column": own.time, "read_as": own.form}
                | {"begins_at": own.first, "length": own.span[1] - own.span[0]}
                for run in fit.predictions
                for own in run.record.readings
            ],
            "iterations": fit.outcome.iterations,
            "route": fit.outcome.route,
            "warnings": fit.warnings,
            "notes": fit.notes,
            **origins(fit.reactor),
        }

    def _layouts(self) -> dict[str, Layout]:
        return figures.layouts(self._fit)

    def _overview(self) -> Layout:
        return next(iter(self._layouts().values()))

    def _sheets(self) -> dict[str, Callable[[Path], bytes]]:
        return {
            "reactor.yaml": lambda folder: self._text(folder, False).encode(),
            "parameters.csv": lambda _: tables.parameters_sheet(self._fit),
            "residuals.csv": lambda _: tables.residuals_sheet(self._fit),
        }

    def _page(self, pictures: dict[str, bytes]) -> bytes:
        fit = self._fit
        shown = {key: getattr(tables, key)(fit) for key in ("verdict", "estimates", "errors", "times", "correlations")}
        block = self._text(Path(), False)
        return html.render("fit/page.html", self._name, pictures, fit.reactor, fit=fit, block=block, **shown)
