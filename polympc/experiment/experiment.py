"""A checked experiment, and what can be done with it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from polympc.config.document import Document
from polympc.config.errors import InputError, shown, suggest
from polympc.controllers.runtime.controller import Controller, warmed
from polympc.controllers.settings import LawSettings
from polympc.experiment.contest import Contest
from polympc.experiment.fit import Fitting
from polympc.experiment.ignored import Job, ignored
from polympc.experiment.live import Rig
from polympc.experiment.optimize import Optimization
from polympc.experiment.review import review
from polympc.experiment.settings import check_outline, has_loop
from polympc.experiment.signal_files import notes_on_signals, signals_outside
from polympc.experiment.study import Study
from polympc.numerics import second_core
from polympc.numerics.interrupts import interruptible
from polympc.numerics.threads import one_thread
from polympc.progress import phase, showing
from polympc.reactors.settings import read_reactor
from polympc.report.files import check_destination, default_folder
from polympc.report.result import Result
from polympc.report.run import Run, printable
from polympc.report.run_result import RunResult

Part = TypeVar("Part")
Folder = str | os.PathLike[str] | None


class Experiment:
    """Made by `polympc.load`, which has checked all of it.

    Attributes:
        name: the file's name without its ending.
    """

    def __init__(self, document: Document) -> None:
        root = self._root = document.root
        check_outline(root)
        reactor = self._reactor = read_reactor(root / "reactor")
        self._optimization = None if (root / "trajectory").value is None else Optimization(document, reactor)
        self._fitting = None if (root / "fit").value is None else Fitting(document, reactor)
        self._loop = Contest(document, reactor) if has_loop(root) else None
        self._study = None if (root / "study").value is None else Study(self._needed(self._loop, "controllers"))
        self._rig = None if (root / "live").value is None else Rig(self._needed(self._loop, "controllers"))
        self.name = document.source.stem if document.source else "experiment"

    def __str__(self) -> str:
        lines = {"reactor": [self._reactor.name]}
        for part in (self._loop, self._optimization, self._fitting, self._study, self._rig):
            lines |= part.outline() if part else {}
        outline = [f"{key:12} {', '.join(names) or 'none'}" for key, names in lines.items()]
        notes = [*notes_on_signals(self._root.document), *(self._fitting.notes if self._fitting else ())]
        return "\n".join(outline + [f"{'note':12} {printable(note)}" for note in dict.fromkeys(notes)])

    def run(self, *, out: Folder = None, progress: bool = False) -> RunResult:
        """Close the loop with every controller. One that fails says so in its status, and the others go on.

        With `out`, the results are saved in that folder, which is checked before the work begins.
        """
        self._check(out)
        with _job(progress, "Running"):
            return self._result(self._run({}), out, text="", job="run")

    def tune(
        self, *, out: Folder = None, progress: bool = False, workers: int | None = None, scheduler: str | None = None
    ) -> RunResult:
        """Tune every controller as the file's `tune:` block says, then run them. By default it uses all cores."""
        self._check(out)
        with _job(progress, "Tuning"):
            return self._result(self._tuned_run(workers, scheduler), out, text=self._root.document.text, job="tune")

    def optimize(self, *, out: Folder = None, progress: bool = False) -> Result:
        """Find the trajectory that the file's `trajectory:` block asks for."""
        with _job(progress, "Optimizing"):
            return self._needed(self._optimization, "trajectory").optimize(self.name, _path(out))

    def fit(self, *, out: Folder = None, progress: bool = False) -> Result:
        """Estimate parameters from the data of the file's `fit:` block."""
        with _job(progress, "Fitting"):
            return self._needed(self._fitting, "fit").fit(self.name, _path(out))

    def study(
        self, *, out: Folder = None, progress: bool = False, workers: int | None = None, scheduler: str | None = None
    ) -> Result:
        """Run the many closed loops of the file's `study:` block: on `workers` processes, or on a Dask cluster."""
        with _job(progress, "Studying"):
            return self._needed(self._study, "study").study(self.name, _path(out), workers, scheduler)

    def replay(self, run: int, *, point: int | None = None, out: Folder = None, progress: bool = False) -> RunResult:
        """One run of the study, by its numbers in runs.csv, with the full report of `run`."""
        self._check(out)
        with _job(progress, "Running"):
            experiment = Experiment(self._needed(self._study, "study").replayed(run, point))
            experiment.name = f"{self.name}, run {run}" + (f" at point {point}" if point else "")
            return experiment._result(experiment._run({}), out, text="", job="replay")

    def review(self, *, progress: bool = False) -> list[str]:
        """What the file states in vain, and what is doubtful in the design of the loop, without running it."""
        jobs: dict[Job, object] = {"run": self._loop, "optimize": self._optimization, "fit": self._fitting}
        in_vain = [warning for job, part in jobs.items() if part for warning in ignored(self._root, job)]
        durations = [self._fitting.duration] if self._fitting else []
        if self._loop and not self._loop.pending:
            durations.append(self._loop.problem.duration)
        in_vain += signals_outside(self._root.document, max(durations)) if durations else ()
        with _job(progress, "Reviewing the design"):
            return in_vain + (review(self._loop) if self._loop else [])

    def controller(self, label: str, *, progress: bool = False) -> Controller:
        """A new controller, at its initial state, for a loop of your own."""
        if label not in (labels := self._needed(self._loop, "controllers").controllers):
            raise InputError(f"there is no controller labelled {shown(label)}", suggest(label, labels))
        with _job(progress, f"Setting up {label}"):
            return warmed(self._contest.designed(label)[1])

    def live(
        self,
        mode: str = "shadow",
        *,
        out: Folder = None,
        progress: bool = False,
        new: bool = False,
        take_over: bool = False,
        port: int | None = None,
    ) -> Result:
        """Run one controller on the real plant of the file's `live:` block, for the file's duration.

        After Ctrl-C or SIGTERM it hands the plant back and saves the report, and then raises KeyboardInterrupt or
        SystemExit.

        Args:
            mode: `shadow` writes to no input, and `active` controls the plant.
            out: the folder for the log and the report. Default: results/NAME.
            progress: show the run in the terminal.
            new: begin a new batch, even if the folder has an unfinished one.
            take_over: take control of a resumed batch without waiting for the operator's switch to be turned anew.
            port: of the page on this machine; 0 takes any that is free. Default: no page.
        """
        rig, folder = self._needed(self._rig, "live"), _path(out) or default_folder(self.name)
        with one_thread():
            return rig.live(self.name, mode, folder, visible=progress, new=new, take_over=take_over, port=port)

    def check_tags(self) -> list[list[str]]:
        """Connect to the real plant, and test its tags as active mode does. Gives each one's use, name, type and value.

        It writes nothing. A tag that cannot serve raises InputError, and a plant out of reach PolympcError.
        """
        with one_thread():
            return self._needed(self._rig, "live").check()

    def serve(self, *, port: int | None = None) -> None:
        """Offer the file's simulated plant under its tags, as an OPC UA server on this machine, until it is stopped."""
        with one_thread():
            self._needed(self._rig, "live").serve(port)

    @property
    def has_live(self) -> bool:
        return self._rig is not None

    @property
    def _contest(self) -> Contest:
        with one_thread(), phase("Finding the trajectory to follow"):
            return self._needed(self._loop, "controllers").ready()

    def _needed(self, part: Part | None, key: str) -> Part:
        if part is None:
            raise (self._root / key).error("this key is missing", "Add it; `polympc list` names files that have one.")
        return part

    def _check(self, out: Folder) -> None:
        if out is not None:
            check_destination(Path(out))

    def _run(self, tuned: Mapping[str, LawSettings]) -> Run:
        contest, harness = self._contest, self._contest.harness()
        traces = {}
        with second_core.shared(contest.awaited(apart_from=tuned)) as claim:
            for label, stated in (contest.controllers | dict(tuned)).items():
                with phase(f"Setting up {label}"):
                    claim(label)  # what the copy has worked out is then in the cache
                traces[label] = harness.run(
                    label, stated, contest.nominal(contest.told[label]), completed=label in tuned
                )
        settings = contest.filled_in({label: trace.settings for label, trace in traces.items()})
        given = {label: list(entry.value or ()) for label, entry in (contest.document.root / "controllers").items()}
        longest = max(contest.problem.steps, *(len(trace.values) - 1 for trace in traces.values()))
        problem = replace(
            harness.nominal.problem, steps=longest
        )  # a controller that ends the batch itself may take longer
        document = self._root.document
        warnings = ignored(self._root, "run") + signals_outside(document, problem.duration)
        return Run(self.name, problem, traces, settings, given, harness, warnings, notes_on_signals(document))

    def _tuned_run(self, workers: int | None, scheduler: str | None) -> Run:
        from polympc.experiment.tune import describe, tune_all

        contest = self._contest
        if not contest.problem.outputs:
            raise (contest.document.root / "setpoint").error("there is no error to tune on", "Add a setpoint.")
        outcomes = tune_all(contest, workers, scheduler)
        run = self._run({label: o.settings.but(tuned=describe(contest, o)) for label, o in outcomes.items()})
        tuning = {
            label: {"start": o.start.objective, "tuned": o.best.objective, "trials": o.trials}
            for label, o in outcomes.items()
        }
        block = contest.tuning.model_dump(exclude={"plants"}) | (run.settings.get("tune") or {})
        return replace(run, settings=run.settings | {"tune": block}, tuning=tuning)

    def _result(self, run: Run, out: Folder, text: str, job: str) -> RunResult:
        """`text` is the file whose comments experiment.yaml is to keep."""
        result = RunResult(run, partial(self._contest.experiment_file, run.settings, text), self._root.document.sources)
        result.job = job
        if out is not None:
            result.save(out)
        return result


@contextmanager
def _job(progress: bool, description: str) -> Iterator[None]:
    with showing(progress), phase(description), one_thread(), interruptible():
        yield


def _path(folder: Folder) -> Path | None:
    return None if folder is None else Path(folder)
