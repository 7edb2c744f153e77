"""A checked experiment, and what can be done with it."""

import copy
import os
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from polympc.controllers.controller import Controller
from polympc.controllers.law import LawSettings
from polympc.experiment.settings import FORMAT, check_outline, read_controllers
from polympc.inputs import yaml
from polympc.inputs.document import Document
from polympc.inputs.errors import InputError, shown, suggest
from polympc.loop.harness import close_loop
from polympc.loop.settings import read_plant
from polympc.numerics.threads import one_thread
from polympc.problem.settings import read_problem, write_limits
from polympc.problem.survey import Survey
from polympc.progress import showing
from polympc.reactors.settings import read_reactor, write_reactor
from polympc.report.files import check_destination
from polympc.report.result import FIXED_FILES, RunResult
from polympc.report.run import Run, csv_names


class Experiment:
    """Made by `polympc.load`, which has checked all of it.

    Attributes:
        name: the file's name without its ending.
    """

    def __init__(self, document: Document) -> None:
        root = document.root
        check_outline(root)
        self.name = document.source.stem if document.source else "experiment"
        self._document, self._seed = document, int((root / "seed").value or 0)
        self._problem = read_problem(root, read_reactor(root / "reactor"))
        self._plant = read_plant(root / "plant", self._problem)
        self._controllers = read_controllers(root / "controllers", self._problem)
        self._inputs = [*document.files.values(), *([document.source.resolve()] if document.source else [])]

    def __str__(self) -> str:
        problem = self._problem
        sample_time = problem.reactor.time.write(float(f"{problem.sample_time:.6g}"))
        lines = {
            "reactor": [problem.reactor.name],
            "samples": [f"{problem.steps} of {sample_time}"],
            "setpoints": problem.outputs,
            "inputs": problem.inputs,
            "sensors": problem.sensors,
            "limits": problem.limits,
            "controllers": self._controllers,
        }
        return "\n".join(f"{key:12} {', '.join(names) or 'none'}" for key, names in lines.items())

    def run(self, *, out: str | os.PathLike[str] | None = None, progress: bool = False) -> RunResult:
        """Close the loop with every controller. One that fails says so in its status, and the others go on.

        With `out`, the results are saved in that folder, which is checked before the work begins.
        """
        if out is not None:
            check_destination(Path(out), [*FIXED_FILES, *csv_names(self._controllers).values()], self._inputs)
        with showing(progress), one_thread():
            survey = self._survey
            traces = {
                label: close_loop(label, settings, survey, self._plant, self._seed)
                for label, settings in self._controllers.items()
            }
        settings = self._filled_in({label: trace.settings for label, trace in traces.items()})
        run = Run(self.name, self._problem, traces, settings, survey.spread(self._problem.outputs))
        result = RunResult(run, partial(self._as_yaml, settings), self._inputs)
        if out is not None:
            result.save(out)
        return result

    def controller(self, label: str) -> Controller:
        """A new controller, at its initial state, for a loop of your own."""
        if label not in self._controllers:
            raise InputError(f"there is no controller labelled {shown(label)}", suggest(label, self._controllers))
        with one_thread():
            return Controller(self._controllers[label].completed(self._survey).build(self._survey), self._survey)

    @cached_property
    def _survey(self) -> Survey:
        return Survey.of(self._problem)

    def _filled_in(self, controllers: Mapping[str, LawSettings]) -> dict[str, Any]:
        problem, written = (
            self._problem,
            {key: value for key, value in self._document.data.items() if value is not None},
        )
        untouched: dict[str, Any] = {
            "parameters": {},
            "initial": {},
            "noise": {},
            "delay": problem.reactor.time.write(0),
            "disturbances": [],
        }
        return {
            "format": FORMAT,
            "reactor": write_reactor(problem.reactor, written["reactor"]),
            "duration": written["duration"],
            "sample_time": written["sample_time"],
            "setpoint": written.get("setpoint", {}),
            "limits": write_limits(problem, written.get("limits", {})),
            "measure": list(problem.sensors),
            "plant": untouched | written.get("plant", {}),
            "seed": self._seed,
            "controllers": {
                label: settings.model_dump(context=problem, exclude_none=True)
                for label, settings in controllers.items()
            },
        }

    def _as_yaml(self, settings: dict[str, Any], folder: Path) -> str:
        """The file for `folder`. Inside the original's folder its paths are relative, so both can move together."""
        settings, source, folder = copy.deepcopy(settings), self._document.source, folder.resolve()
        home = source.resolve().parent if source else Path.cwd()
        for (*keys, last), file in self._document.files.items():
            holder: Any = settings
            for key in keys:
                holder = holder[key]
            together = folder.is_relative_to(home) and folder.anchor == file.anchor
            path = Path(os.path.relpath(file, folder) if together else file).as_posix()
            holder[last] = f"{path}:{holder[last].rpartition(':')[2]}" if last == "model" else path
        return "# The experiment as it ran, with every default filled in.\n" + yaml.dump(settings)
