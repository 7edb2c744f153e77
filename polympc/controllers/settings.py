"""The settings of a control law: read from the file, then completed from the model, then turned into a `Design`."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from polympc.config.document import Entry
from polympc.config.errors import PolympcError
from polympc.config.section import Section, loosely
from polympc.controllers.runtime.design import Design, MakeLaw
from polympc.controllers.runtime.sequencer import unknowable
from polympc.estimators.observability import blind_spots
from polympc.estimators.screen import ScreenDesign
from polympc.estimators.settings import DEFAULT_RESPONSE, Estimator, EstimatorSettings
from polympc.numerics.profile import Profile
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.reactors.remembering import Made, awaits, digest, remembered

_RECENT = 32  # designs that stay in memory, with the functions that have been compiled for them


class CannotServe(PolympcError):
    """The law does not suit this plant, for the reason given."""


@dataclass(frozen=True)
class Traits:
    """What a law knows and does, for those that judge and report its runs."""

    sensors: Sequence[str]  # that it reads
    feedback: bool = True
    predicts: bool = False  # and so keeps the limits on other variables than the inputs
    preview: int = 0  # samples by which it sees the setpoints ahead
    dead_time: float | Mapping[str, float] = 0.0  # that it is told of, for all inputs or by name
    scenarios: int = 1  # that it plans for
    uncertain: Sequence[str] = ()  # the parameters in which those differ
    ends_batch: bool = False  # it leaves the setpoints for a plan of its own
    signals: Sequence[Profile] = ()  # that its inputs follow
    by_user: bool = False


class LawSettings(Section, ABC):
    tunable: ClassVar[tuple[str, ...]] = ()

    type: str
    """The control law. Default: the controller's label."""
    model: Annotated[Any, loosely({"type": ["string", "object"]})] = None
    """The model that it works from, written like `reactor`. Default: the reactor's."""
    estimator: Estimator | None = None
    """`ekf`, `mhe`, `none`, or a mapping. Default: `ekf` for NMPC, and wherever the sensors do not show enough."""
    tuned: str | None = None
    """How these settings came about, for the report. `polympc tune` writes it."""

    def check(self, entry: Entry, problem: Problem) -> None:
        """Refuse, before any long work, what cannot serve this problem."""
        if not problem.inputs and self.traits(problem).feedback:
            hint = "Declare one with set_variable('_u', ...), or simulate it with `open_loop`."
            raise entry.error("the model has no input to control it with", hint)
        missing = self._unmeasured(problem)
        if missing and self.estimator and self.estimator.type == "none":
            cause = f"with no estimator, {self.type} needs a sensor for {', '.join(missing)}"
            raise (entry / "estimator").error(cause, "Use `estimator: ekf`, or add the sensors to `measure`.")
        if not problem.outputs and self.tracks(problem):
            raise entry.error(f"{self.type} has no setpoint to follow", "Add `setpoint: {NAME: VALUE}` to the file.")

    def needs(self, problem: Problem) -> Sequence[str]:
        """The variables whose present values the law works from."""
        return problem.outputs

    def sensor_for(self, name: str, problem: Problem) -> int | None:
        return problem.sensor_of(name)

    def tracks(self, problem: Problem) -> bool:
        """Whether it needs a setpoint."""
        return True

    @abstractmethod
    def completed(self, nominal: NominalTrajectory) -> Self:
        """These settings, with every one that was left open worked out from the model."""

    @abstractmethod
    def designed(self, nominal: NominalTrajectory) -> Design:
        """The controller, from completed settings."""

    def completion(self, nominal: NominalTrajectory) -> Self:
        """`completed`, from the cache if nothing that decides it has changed."""
        return self._remembered(self.completed, nominal, lasting=True)

    def design(self, nominal: NominalTrajectory, *, lasting: bool = True) -> Design:
        """`designed`, likewise. One that is not `lasting` is kept only in this process."""
        return self._remembered(self.designed, nominal, lasting=lasting)

    def awaits_completion(self, nominal: NominalTrajectory) -> bool:
        """Whether the cache could hold its `completion`, and does not."""
        key = self._key(self.completed, nominal)
        return key is not None and key not in nominal.recent and awaits((key, nominal.problem))

    def _key(self, make: Callable[[NominalTrajectory], object], nominal: NominalTrajectory) -> str | None:
        """None for a user's law, which may read anything."""
        return None if self.traits(nominal.problem).by_user else digest((make.__name__, self))

    def _remembered(self, make: Callable[[NominalTrajectory], Made], nominal: NominalTrajectory, lasting: bool) -> Made:
        problem, recent = nominal.problem, nominal.recent
        if (key := self._key(make, nominal)) is None:
            return make(nominal)
        if (made := recent.pop(key, None)) is None:
            shared = nominal, problem, problem.reactor, problem.reactor.equations
            made = remembered(lambda: make(nominal), (key, problem), shared) if lasting else make(nominal)
        recent[key] = made
        for old in list(recent)[:-_RECENT]:
            recent.pop(old, None)
        return made

    def prices(self) -> dict[str, float]:
        """The linear stage costs of an economic objective, by variable."""
        return {}

    def terminal_prices(self) -> dict[str, float]:
        """Likewise, at the horizon's end."""
        return {}

    @property
    def priced(self) -> tuple[str, ...]:
        return tuple(self.prices() | self.terminal_prices())

    def traits(self, problem: Problem) -> Traits:
        return Traits(self.sensors_used(problem))

    def tunable_keys(self) -> Sequence[str]:
        """The settings that `polympc tune` varies."""
        return self.tunable

    def law_identity(self) -> str:
        """What tells this law from any other, for saved runs and states."""
        return self.type

    def _design(
        self, nominal: NominalTrajectory, law: MakeLaw, prediction: Prediction | None = None, **more: Any
    ) -> Design:
        """This law with the screen and the estimator around it."""
        estimator = self.estimator.designed(nominal, prediction) if self.estimator else None
        problem = nominal.problem
        if problem.procedure:
            blind = [
                f"Its phases do not wait for {name}, which it neither reads nor estimates."
                for name in unknowable(problem, bool(estimator))
            ]
            more |= {
                "most_steps": problem.procedure.most_steps(problem.sample_time),
                "notes": (*more.get("notes", ()), *blind),
            }
        return Design(problem, law, ScreenDesign.of(nominal), estimator, **more)

    @property
    def estimates(self) -> bool:
        return bool(self.estimator and self.estimator.type != "none")

    def sensors_used(self, problem: Problem) -> Sequence[str]:
        sensors = [self.sensor_for(name, problem) for name in self.needs(problem)]
        if not sensors or None in sensors or self.estimates:
            return problem.sensors
        return [name for i, name in enumerate(problem.sensors) if i in sensors]

    def soft_sensor(self, nominal: NominalTrajectory) -> EstimatorSettings:
        """The estimator of a law that wants one only for what it cannot measure each sample."""
        problem = nominal.problem
        sensors = [self.sensor_for(name, problem) for name in self.needs(problem)]
        sensors += [problem.sensor_of(name) for name in problem.awaited if name in problem.variables]
        lacking = any(sensor is None or problem.is_slow(sensor) for sensor in sensors)
        estimator = self.estimator or EstimatorSettings(type="ekf" if lacking else "none")
        return estimator.completed(nominal).responding_in(DEFAULT_RESPONSE * problem.sample_time)

    def blind_spots(self, nominal: NominalTrajectory) -> list[str]:
        """Warnings of what it cannot observe."""
        problem, estimator = nominal.problem, self.soft_sensor(nominal)
        if estimator.type != "none":
            return blind_spots(estimator, nominal)
        return [
            f"It takes the last reading of {name}, a slow sensor, for the present value. Its default settings do not "
            "allow for that, and may make the loop unstable."
            for name in self.sensors_used(problem)
            if problem.instrument(name).slow
            and self.traits(problem).feedback
            and not self.traits(problem).by_user
            and not self.priced
        ]

    def warn(self, label: str, nominal: NominalTrajectory) -> list[str]:
        """Log the `blind_spots`, and give them back."""
        for spot in (spots := self.blind_spots(nominal)):
            logging.getLogger("polympc").warning("Warning: %s", f"{label!r}: {spot}")
        return spots

    def _unmeasured(self, problem: Problem) -> list[str]:
        return [name for name in self.needs(problem) if self.sensor_for(name, problem) is None]
