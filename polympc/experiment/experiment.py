"""A checked experiment, and what can be done with it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from polympc.controllers.controller import Controller
from polympc.controllers.law import LawSettings
from polympc.experiment.contest import Contest
from polympc.inputs import yaml
from polympc.inputs.document import Document
from polympc.inputs.errors import InputError, shown, suggest
from polympc.inputs.rewriting import rewrite
from polympc.numerics.threads import one_thread
from polympc.progress import showing
from polympc.report.files import check_destination
from polympc.report.result import FIXED_FILES, RunResult
from polympc.report.run import Run, csv_names

Folder = str | os.PathLike[str] | None


class Experiment:
    """Made by `polympc.load`, which has checked all of it.

    Attributes:
        name: the file's name without its ending.
    """

    def __init__(self, document: Document) -> None:
        self._contest = Contest(document)
        self.name = document.source.stem if document.source else "experiment"

    def __str__(self) -> str:
        problem = self._contest.problem
        sample_time = problem.reactor.time.write(float(f"{problem.sample_time:.6g}"))
        lines = {
            "reactor": [problem.reactor.name],
            "samples": [f"{problem.steps} of {sample_time}"],
            "setpoints": problem.outputs,
            "inputs": problem.inputs,
            "sensors": problem.sensors,
            "limits": problem.limits,
            "controllers": self._contest.controllers,
        }
        return "\n".join(f"{key:12} {', '.join(names) or 'none'}" for key, names in lines.items())

    def run(self, *, out: Folder = None, progress: bool = False) -> RunResult:
        """Close the loop with every controller. One that fails says so in its status, and the others go on.

        With `out`, the results are saved in that folder, which is checked before the work begins.
        """
        self._check(out)
        with showing(progress), one_thread():
            run = self._run({})
        return self._result(run, out, text="")

    def tune(self, *, out: Folder = None, progress: bool = False, workers: int | None = None) -> RunResult:
        """Tune every controller as the file's `tune:` block says, then run them. By default it uses all cores."""
        from polympc.experiment.tune import describe, tune_all

        contest = self._contest
        if not contest.problem.outputs:
            raise (contest.document.root / "setpoint").error("there is no error to tune on", "Add a setpoint.")
        if workers is not None and workers < 1:
            raise InputError(f"{workers} workers cannot tune", "Use 1 or more.")
        self._check(out)
        with showing(progress), one_thread():
            outcomes = tune_all(contest, workers)
            run = self._run({label: o.settings.but(tuned=describe(contest, o)) for label, o in outcomes.items()})
        tuning = {
            label: {"start": o.start.objective, "tuned": o.best.objective, "trials": o.trials}
            for label, o in outcomes.items()
        }
        block = contest.tuning.model_dump(exclude={"plants"}) | (run.settings.get("tune") or {})
        run = replace(run, settings=run.settings | {"tune": block}, tuning=tuning)
        return self._result(run, out, text=contest.document.text)

    def controller(self, label: str) -> Controller:
        """A new controller, at its initial state, for a loop of your own."""
        contest = self._contest
        if label not in contest.controllers:
            raise InputError(f"there is no controller labelled {shown(label)}", suggest(label, contest.controllers))
        with one_thread():
            survey = contest.survey(contest.told[label])
            return Controller(contest.controllers[label].completed(survey).build(survey), survey)

    def _check(self, out: Folder) -> None:
        if out is not None:
            names = [*FIXED_FILES, *csv_names(self._contest.controllers).values()]
            check_destination(Path(out), names, self._contest.files)

    def _run(self, tuned: Mapping[str, LawSettings]) -> Run:
        contest, harness = self._contest, self._contest.harness()
        traces = {
            label: harness.run(label, settings, contest.survey(contest.told[label]), completed=label in tuned)
            for label, settings in (contest.controllers | dict(tuned)).items()
        }
        settings = contest.filled_in({label: trace.settings for label, trace in traces.items()})
        given = {label: list(entry.value or ()) for label, entry in (contest.document.root / "controllers").items()}
        return Run(self.name, contest.problem, traces, settings, given, harness.survey.spread(contest.problem.outputs))

    def _result(self, run: Run, out: Folder, text: str) -> RunResult:
        """`text` is the file whose comments experiment.yaml is to keep."""

        def experiment_file(folder: Path) -> str:
            data: dict[str, Any] = self._contest.relocated(run.settings, folder)
            heading = "# The experiment as it ran, with every default filled in.\n"
            return rewrite(text, data) if text else heading + yaml.dump(data)

        result = RunResult(run, experiment_file, self._contest.files)
        if out is not None:
            result.save(out)
        return result
