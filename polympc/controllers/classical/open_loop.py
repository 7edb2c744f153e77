"""No feedback."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

from pydantic import PlainSerializer

from polympc.config.document import Entry
from polympc.controllers.runtime.design import Design
from polympc.controllers.runtime.law import Decision, Law, Observation
from polympc.controllers.settings import LawSettings, Traits
from polympc.numerics.memory import Memory
from polympc.numerics.profile import Profile, Schedule
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.reactors.signals import Signal, read_signal, write_signal


def _write(profiles: dict[str, Profile], info: Any) -> dict[str, Any]:
    reactor = info.context.reactor
    return {name: write_signal(profile, reactor.unit(name), reactor.time) for name, profile in profiles.items()}


class OpenLoopSettings(LawSettings):
    """No feedback: the inputs stay as they start, or follow given signals."""

    inputs: Annotated[dict[str, Signal], PlainSerializer(_write)] = {}
    """For each input, a value, table or file, as for a setpoint. Default: its initial value."""

    @classmethod
    def read(cls, entry: Entry, context: Any = None) -> Self:
        settings, reactor = super().read(entry, context), context.reactor
        signals = reactor.each(entry / "inputs", context.inputs, "input")
        return settings.but(inputs={name: read_signal(signal, name, reactor) for name, signal in signals})

    def needs(self, problem: Problem) -> Sequence[str]:
        return ()

    def tracks(self, problem: Problem) -> bool:
        return False

    def traits(self, problem: Problem) -> Traits:
        return Traits((), feedback=False, signals=tuple(self.inputs.values()))

    def completed(self, nominal: NominalTrajectory) -> Self:
        held = {
            name: Profile.constant(u)
            for name, u in zip(nominal.problem.inputs, nominal.problem.first_input, strict=True)
        }
        return self.but(inputs=held | self.inputs, estimator=self.soft_sensor(nominal))

    def designed(self, nominal: NominalTrajectory) -> Design:
        signals = Schedule([self.inputs[name] for name in nominal.problem.inputs])
        return self._design(nominal, partial(OpenLoop, signals))


class OpenLoop(Law):
    chooses_levels = True

    def __init__(self, signals: Schedule, _: Problem) -> None:
        self._signals, self.memory = signals, Memory()

    def step(self, seen: Observation) -> Decision:
        return Decision(self._signals(seen.time))
