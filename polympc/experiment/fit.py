"""`polympc fit`."""

import re
from dataclasses import replace
from pathlib import Path

from polympc.config.document import Document
from polympc.config.rewriting import rewrite
from polympc.experiment.ignored import ignored
from polympc.experiment.settings import FORMAT
from polympc.experiment.signal_files import notes_on_signals, signals_outside
from polympc.fitting.findings import Fit
from polympc.fitting.fitted import filled_in, fitted_reactor
from polympc.fitting.problem import read_fit
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import read_reactor
from polympc.report.files import check_destination
from polympc.report.fit.result import FitResult


class Fitting:
    def __init__(self, document: Document, reactor: Reactor) -> None:
        root = document.root
        if (root / "reactor" / "responses").value and not reactor.delays:  # a log's times need not be the samples
            reactor = read_reactor(root / "reactor", sampled=False)
        self._document, self.problem = document, read_fit(root, reactor)

    @property
    def duration(self) -> float:
        """Of the longest run."""
        return max(run.times[-1] for run in self.problem.runs + self.problem.validation)

    @property
    def notes(self) -> list[str]:
        """What the reading of the data took for granted."""
        return [note for run in self.problem.runs + self.problem.validation for note in run.record.notes]

    def outline(self) -> dict[str, list[str]]:
        """Lines for `polympc check`."""
        problem = self.problem
        groups = {"fit to": problem.runs} | ({"validate on": problem.validation} if problem.validation else {})
        lines = {key: [f"{run.record.label} ({len(run.samples)} rows)" for run in own] for key, own in groups.items()}
        readings = dict.fromkeys(own for run in problem.runs + problem.validation for own in run.record.readings)
        times = [f"{own.time!r} of {own.file} ({own.form}) over {own.length}" for own in readings]
        lines |= {"time": times} if times else {}
        return lines | {"outputs": problem.outputs, "estimate": [unknown.name for unknown in problem.unknowns]}

    def fit(self, name: str, out: Path | None) -> FitResult:
        document = self._document
        if out is not None:
            check_destination(out)
        warnings = ignored(document.root, "fit") + signals_outside(document, self.duration)
        fit = replace(Fit.of(self.problem), ignored=warnings, on_signals=notes_on_signals(document))

        def text(folder: Path, whole: bool) -> str:
            root = document.root
            blocks = {"reactor": fitted_reactor(fit, root.value["reactor"]), "fit": filled_in(fit, root / "fit")}
            data = document.relocated(root.value | blocks | {"format": FORMAT}, folder)
            heading = "the fitted values" if fit.outcome.converged else "the best values of a fit that DID NOT CONVERGE"
            body = rewrite(document.text, data) if whole else rewrite("", {"reactor": data["reactor"]})
            return f"# The reactor has {heading}.\n" + re.sub(r"(?m)^# The reactor has the .*\n", "", body)

        result = FitResult(name, fit, text, document.sources)
        if out is not None:
            result.save(out)
        return result
