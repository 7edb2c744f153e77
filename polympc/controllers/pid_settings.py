"""The settings of `pid`."""

from typing import Annotated, Any, Self

from polympc.controllers.law import Law, LawSettings, Readings, build_estimator
from polympc.controllers.pid import Loop, Pid
from polympc.controllers.pid_tuning import Given, tune
from polympc.inputs.document import Entry
from polympc.inputs.errors import InputError, shown
from polympc.problem import fields
from polympc.problem.fields import AS_TIME, PER_NAME, per
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey

_SIGNS = {"raises": 1.0, "lowers": -1.0}


def _effect(value: Any, *_: object) -> str:
    if value not in tuple(_SIGNS):
        raise InputError(f"{shown(value)} is not one of the choices", "Choose from: raises, lowers.")
    return value


class PidSettings(LawSettings):
    """PID with a derivative filter, anti-windup and a bumpless start; one loop for each setpoint."""

    pairing: Annotated[dict[str, str], per("outputs", fields.one_of("inputs")), PER_NAME] = {}
    """The input that controls each output."""
    effect: Annotated[dict[str, str], per("outputs", _effect), PER_NAME] = {}
    """Whether more of that input `raises` or `lowers` the output."""
    gain: Annotated[dict[str, float], per("outputs", fields.number), PER_NAME] = {}
    """Input per unit of error. It needs no sign; a negative one means `effect: lowers`."""
    integral_time: Annotated[dict[str, float], per("outputs", fields.period_or_off), AS_TIME, PER_NAME] = {}
    """A time, or `off`."""
    derivative_time: Annotated[dict[str, float], per("outputs", fields.span), AS_TIME, PER_NAME] = {}
    """Default where `gain` is given: 0."""
    filter_time: Annotated[dict[str, float], per("outputs", fields.span), AS_TIME, PER_NAME] = {}
    """Of the derivative's filter. Default: a fifth of the derivative time."""

    setpoint_weight: Annotated[dict[str, float], per("outputs", fields.weight), PER_NAME] = {}
    """The share of a setpoint change that the proportional term sees. Default where `gain` is given: 1."""

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        if len(set(self.pairing.values())) < len(self.pairing):
            raise (entry / "pairing").error("two outputs share one input", "Give each loop an input of its own.")
        for name, gain in self.gain.items():
            if gain < 0 and self.effect.get(name) == "raises":
                raise (entry / "gain").error(f"the gain of {name} is negative, but its effect is `raises`", "Drop one.")

    def completed(self, survey: Survey) -> Self:
        problem = survey.problem
        loops = tune(survey, [self._given(name, problem) for name in problem.outputs])
        named = {problem.outputs[loop.output]: loop for loop in loops}
        rest = {
            key: {name: getattr(loop, key) for name, loop in named.items()}
            for key in ("integral_time", "derivative_time", "filter_time", "setpoint_weight")
        }
        return self.but(
            estimator=self.soft_sensor(survey),
            pairing={name: problem.inputs[loop.input] for name, loop in named.items()},
            effect={name: "lowers" if loop.gain < 0 else "raises" for name, loop in named.items()},
            gain={name: abs(loop.gain) for name, loop in named.items()},
            **rest,
        )

    def build(self, survey: Survey) -> Law:
        problem = survey.problem
        loops = [
            Loop(
                problem.outputs.index(name),
                problem.inputs.index(paired),
                _SIGNS[self.effect[name]] * self.gain[name],
                self.integral_time[name],
                self.derivative_time[name],
                self.filter_time[name],
                self.setpoint_weight[name],
            )
            for name, paired in self.pairing.items()
        ]
        estimator = build_estimator(self.estimator, survey)
        law = Pid(loops, problem, Readings(problem, problem.outputs, estimator, filtered=True))
        law.estimator = estimator
        law.notes = (
            *(f"No input is left to control {name}." for name in problem.outputs if name not in self.pairing),
            *(f"{name} stays at its initial value." for name in problem.inputs if name not in self.pairing.values()),
            *(f"It does not act on the limits of {name}." for name in problem.limited),
        )
        return law

    def _given(self, name: str, problem: Problem) -> Given:
        gain = self.gain.get(name)
        return Given(
            input=problem.inputs.index(self.pairing[name]) if name in self.pairing else None,
            sign=-1.0 if gain and gain < 0 else _SIGNS.get(self.effect.get(name, "")),
            gain=None if gain is None else abs(gain),
            integral_time=self.integral_time.get(name),
            derivative_time=self.derivative_time.get(name, None if gain is None else 0.0),
            filter_time=self.filter_time.get(name),
            setpoint_weight=self.setpoint_weight.get(name, None if gain is None else 1.0),
        )
