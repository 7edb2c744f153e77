"""An experiment file, read and checked: the problem, the true plant, and the controllers that meet in it."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from polympc.controllers.law import LawSettings
from polympc.experiment.settings import FORMAT, check_outline, read_controllers
from polympc.inputs.document import Document
from polympc.loop.harness import Harness
from polympc.loop.settings import read_plant
from polympc.loop.tuning import Trial, TuneSettings, mismatched
from polympc.problem.problem import Problem
from polympc.problem.settings import read_problem, write_limits
from polympc.problem.survey import Survey
from polympc.reactors.settings import read_reactor, write_reactor


class Contest:
    def __init__(self, document: Document) -> None:
        root = document.root
        check_outline(root)
        self.document, self.seed = document, int((root / "seed").value or 0)
        self.problem = read_problem(root, read_reactor(root / "reactor"))
        self.plant = read_plant(root / "plant", self.problem)
        self.controllers, self.told = read_controllers(root / "controllers", self.problem)
        self.tuning = TuneSettings.read(root / "tune")
        self.other_plants = [read_plant(entry, self.problem) for entry in (root / "tune" / "plants").elements()]
        if self.tuning.plants is None:
            self.other_plants = mismatched(self.plant, self.problem.sample_time)
        self.files = [*document.files.values(), *([document.source.resolve()] if document.source else [])]
        self._surveys: dict[int, Survey] = {}

    def survey(self, problem: Problem) -> Survey:
        if id(problem) not in self._surveys:
            self._surveys[id(problem)] = Survey.of(problem)
        return self._surveys[id(problem)]

    def harness(self) -> Harness:
        return Harness(self.survey(self.problem), self.plant, self.seed)

    def trial(self) -> Trial:
        return Trial(self.tuning, self.survey(self.problem), [self.plant, *self.other_plants], self.seed)

    def filled_in(self, controllers: Mapping[str, LawSettings]) -> dict[str, Any]:
        """The file's data with every default, and these settings."""
        problem = self.problem
        written = {key: value for key, value in self.document.data.items() if value is not None}
        untouched: dict[str, Any] = {"parameters": {}, "initial": {}, "noise": {}, "disturbances": []}
        return {
            "format": FORMAT,
            "reactor": write_reactor(problem.reactor, written["reactor"]),
            "duration": written["duration"],
            "sample_time": written["sample_time"],
            "setpoint": written.get("setpoint", {}),
            "limits": write_limits(problem, written.get("limits", {})),
            "measure": list(problem.sensors),
            "plant": untouched | {"delay": problem.reactor.time.write(0)} | written.get("plant", {}),
            "seed": self.seed,
            "controllers": {label: self._written(label, settings) for label, settings in controllers.items()},
        } | ({"tune": written["tune"]} if "tune" in written else {})

    def relocated(self, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """For a file in `folder`. Inside the original's folder its paths are relative, so both can move together."""
        data, source, folder = copy.deepcopy(data), self.document.source, folder.resolve()
        home = source.resolve().parent if source else Path.cwd()
        for (*keys, last), file in self.document.files.items():
            holder: Any = data
            for key in keys:
                holder = holder.get(key) if isinstance(holder, dict) else holder[key]
            if isinstance(holder, dict):  # otherwise the file's table has been written out
                together = folder.is_relative_to(home) and folder.anchor == file.anchor
                path = Path(os.path.relpath(file, folder) if together else file).as_posix()
                holder[last] = f"{path}:{holder[last].rpartition(':')[2]}" if last == "model" else path
        return data

    def _written(self, label: str, settings: LawSettings) -> dict[str, Any]:
        told = self.told[label]
        block = {k: v for k, v in settings.model_dump(context=told, exclude_none=True).items() if v != {}}
        return block | ({"model": write_reactor(told.reactor, settings.model)} if settings.model else {})
