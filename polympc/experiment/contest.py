"""An experiment file, read and checked: the problem, the true plant, and the controllers that meet in it."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from polympc.config import yaml
from polympc.config.document import Document
from polympc.config.rewriting import rewrite
from polympc.controllers.runtime.controller import Controller
from polympc.controllers.runtime.design import Design
from polympc.controllers.settings import LawSettings
from polympc.experiment.settings import FORMAT, ExperimentSettings, read_controllers
from polympc.loop.harness import Harness
from polympc.loop.settings import read_plant
from polympc.loop.tuning import Trial, TuneSettings, mismatched
from polympc.problem.limit_settings import write_limits
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.problem.sensors import write_measure
from polympc.problem.settings import read_problem
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import read_reactor, write_reactor
from polympc.study import statement
from polympc.trajectory.batch import Batch, Solved, read_batch, solve_batch


class Contest:
    """While it is `pending`, its problem's setpoints and length stand in for those of a trajectory not yet solved."""

    def __init__(self, document: Document, reactor: Reactor | None = None, solved: Solved | None = None) -> None:
        root = document.root
        self.document, self.seed = document, ExperimentSettings.read(root).seed
        self.reactor = reactor or read_reactor(root / "reactor")
        self.solved = {} if solved is None else solved
        plain = (root / "trajectory").value is None
        self.problem = read_problem(root, self.reactor) if plain else read_batch(root, self.reactor, self.solved)
        self.pending = isinstance(self.problem, Batch) and self.problem.pending
        self.plant = read_plant(root / "plant", self.problem)
        self.controllers, self.told = read_controllers(root / "controllers", self.problem)
        self.tuning = TuneSettings.read(root / "tune")
        self.other_plants = [read_plant(entry, self.problem) for entry in (root / "tune" / "plants").elements()]
        if self.tuning.plants is None:
            self.other_plants = mismatched(self.plant, self.problem.sample_time)
        self._nominals: dict[int, NominalTrajectory] = {}
        self._ready: Contest | None = None
        self._draft: Contest | None = None  # the pending one that it was made from

    def ready(self) -> "Contest":
        """The contest to run. Its optimum goes into `solved`, which other contests and processes can be handed."""
        if self.pending and not self._ready:
            solve_batch(self.document.root, self.reactor, self.solved)
            self._ready = Contest(self.document, self.reactor, self.solved)
            self._ready._draft = self
        return self._ready or self

    def outline(self) -> dict[str, list[str]]:
        problem = self.problem
        sample_time = problem.reactor.time.rounded(problem.sample_time)
        return {
            "samples": [f"{'as many as the trajectory takes,' if self.pending else problem.steps} of {sample_time}"],
            "setpoints": [*problem.outputs],
            "inputs": [*problem.inputs],
            "sensors": [*problem.measured],
            "limits": [*problem.limits],
            "controllers": [*self.controllers],
        }

    def nominal(self, problem: Problem) -> NominalTrajectory:
        if id(problem) not in self._nominals:
            self._nominals[id(problem)] = NominalTrajectory.of(problem)
        return self._nominals[id(problem)]

    def designed(self, label: str) -> tuple[LawSettings, Design]:
        """One controller for use outside a simulation, with its completed settings."""
        stated, told = self.controllers[label], self.told[label]
        settings = stated.completion(nominal := self.nominal(told))
        settings.warn(label, nominal)
        asked = (self._draft.told[label], (self.document.root / "trajectory").value) if self._draft else (told,)
        identity = statement.of_design(label, stated, settings, *asked)
        disturbed = stated.estimator.disturbed if stated.estimator else None
        return settings, replace(settings.design(nominal), identity=identity, disturbed=disturbed)

    def awaited(self, apart_from: Container[str]) -> dict[str, Callable[[], None]]:
        """For each controller that the cache lacks, what puts its design and its compiled code there."""

        def set_up(settings: LawSettings, nominal: NominalTrajectory) -> None:
            Controller(settings.completion(nominal).design(nominal))

        each = ((label, own, self.nominal(self.told[label])) for label, own in self.controllers.items())
        return {
            label: partial(set_up, settings, nominal)
            for label, settings, nominal in each
            if label not in apart_from and settings.awaits_completion(nominal)
        }

    def harness(self) -> Harness:
        return Harness(self.nominal(self.problem), self.plant, self.seed)

    def trial(self) -> Trial:
        return Trial(self.tuning, self.nominal(self.problem), [self.plant, *self.other_plants], self.seed)

    def filled_in(self, controllers: Mapping[str, LawSettings]) -> dict[str, Any]:
        """The file's data with every default, and these settings."""
        problem = self.problem
        written = self.document.root.given()
        untouched: dict[str, Any] = {"parameters": {}, "initial": {}, "noise": {}, "disturbances": []}
        return {
            "format": FORMAT,
            "reactor": write_reactor(self.reactor, written["reactor"]),
            **({"duration": written["duration"]} if "duration" in written else {}),
            "sample_time": written["sample_time"],
            "setpoint": written.get("setpoint", {}),
            "limits": write_limits(self.reactor, written.get("limits", {})),
            "measure": write_measure(written.get("measure"), problem.measured),
            "plant": untouched | {"delay": problem.reactor.time.write(0)} | written.get("plant", {}),
            "seed": self.seed,
            "controllers": {label: self._written(label, settings) for label, settings in controllers.items()},
        } | {key: written[key] for key in ("tune", "trajectory", "fit", "study", "live") if key in written}

    def experiment_file(self, settings: dict[str, Any], text: str, folder: Path) -> str:
        """These `filled_in` settings for a folder of results. `text` is the file whose comments they are to keep."""
        data = self.document.relocated(settings, folder)
        return (
            rewrite(text, data)
            if text
            else "# The experiment as it ran, with every default filled in.\n" + yaml.dump(data)
        )

    def _written(self, label: str, settings: LawSettings) -> dict[str, Any]:
        told = self.told[label]
        block, own = settings.model_dump(context=told, exclude_none=True), settings.model_extra or {}
        block = {key: value for key, value in block.items() if value != {} or key in own}
        return block | ({"model": write_reactor(told.reactor, settings.model)} if settings.model else {})
