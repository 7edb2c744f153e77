"""A controller's `estimator:` key."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, WrapSerializer

from polympc.estimators.noise import NoiseModel, choose_disturbed
from polympc.inputs.section import Section, loosely
from polympc.problem import fields
from polympc.problem.survey import Survey

DEFAULT_RESPONSE = 2  # samples


def _with_units(noise: dict[str, float], info: Any) -> dict[str, Any]:
    return {name: info.context.reactor.unit(name).write(size) for name, size in noise.items()}


class EstimatorSettings(Section):
    type: Literal["ekf", "none"] = "ekf"
    """`none` takes the sensors' readings as they are."""
    response_time: fields.Period = None
    """How long the estimate takes to follow an error of the model. Longer filters more."""
    noise: Annotated[
        dict[str, float], fields.per("sensors", fields.deviation), PlainSerializer(_with_units), fields.PER_NAME
    ] = {}
    """The sensors' standard deviations. Assumed, where not given, to be 0.5 % of each one's spread."""
    disturbed: list[Annotated[str, fields.single(fields.one_of("states")), loosely({"type": "string"})]] | None = None
    """The states whose balances get an estimated offset."""

    def completed(self, survey: Survey) -> "EstimatorSettings":
        """With all but the response time, which goes with the controller's tuning."""
        problem = survey.problem
        if self.type == "none":
            return self
        assumed = dict(
            zip(problem.sensors, map(fields.rounded, survey.assumed_noise(problem.sensor_rows)), strict=True)
        )
        disturbed = self.disturbed
        if disturbed is None:
            disturbed = [problem.states[i] for i in choose_disturbed(survey, problem.sensor_rows)]
        return self.but(noise=assumed | self.noise, disturbed=list(dict.fromkeys(disturbed)))

    def responding_in(self, time: float) -> "EstimatorSettings":
        return self if self.type == "none" or self.response_time else self.but(response_time=fields.rounded(time))

    def noise_model(self, survey: Survey, samples: float) -> NoiseModel:
        problem = survey.problem
        noise = np.array([self.noise[name] for name in problem.sensors])
        return NoiseModel.of(survey, problem.sensor_rows, noise, problem.rows(self.disturbed or []), samples)


Estimator = Annotated[
    EstimatorSettings,
    BeforeValidator(
        lambda value: {"type": value} if isinstance(value, str) else value,
        json_schema_input_type=Literal["ekf", "none"] | EstimatorSettings,
    ),
    WrapSerializer(lambda value, write: "none" if value.type == "none" else write(value)),
]
