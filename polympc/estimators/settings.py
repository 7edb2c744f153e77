"""A controller's `estimator:` key."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, WrapSerializer, model_validator

from polympc.config import percent
from polympc.config.section import FieldError, Section, Whole, loosely
from polympc.config.units import Unit
from polympc.estimators.ekf import ExtendedKalmanFilter
from polympc.estimators.estimator import EstimatorDesign
from polympc.estimators.influence import Influence
from polympc.estimators.mhe import MovingHorizonEstimator
from polympc.estimators.noise import NoiseModel, choose_disturbed
from polympc.estimators.priors import Estimates
from polympc.estimators.unknowns import Unknowns
from polympc.problem import fields
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem

DEFAULT_RESPONSE = 2  # samples
TOLERANCE = 1e-3  # of a one-sample prediction, in state scales

_HORIZON = 10
_SMOOTHING = 3.0  # more lets less noise through, but follows a slowly growing error of the model later
_NOISE_FREE = 0.01  # of the assumed noise; below it, a sensor's noise no longer sets the drifts


class _Share(float):
    """Of a sensor's typical reading, which is known only once the settings are completed."""


def _noise(value: Any, name: str, problem: Problem) -> float:
    if percent.is_relative(value, problem.reactor.unit(name)):
        return _Share(fields.positive(Unit("-").read(value)))
    return fields.deviation(value, name, problem)


def _with_units(noise: dict[str, float], info: Any) -> dict[str, Any]:
    return {
        name: f"{100 * size:g} %" if isinstance(size, _Share) else info.context.reactor.unit(name).write(size)
        for name, size in noise.items()
    }


class EstimatorSettings(Section):
    type: Literal["ekf", "mhe", "none"] = "ekf"
    """`mhe` fits a window of samples within bounds. `none` takes the sensors' readings as they are."""
    horizon: Annotated[Whole, Field(ge=1, le=200)] | None = None
    """`mhe` only: the samples in its window. Default: 10."""
    response_time: fields.Period = None
    """How long the estimate takes to follow an error of the model. Longer filters more."""
    smoothing: Annotated[float, Field(ge=1, le=1000)] | None = None
    """While the model predicts a sensor well, its `noise` is multiplied by up to this. Default: 3, but 1, a fixed
    filter, where `response_time` or `estimate` is given."""
    noise: Annotated[
        dict[str, float], fields.per("sensors", _noise), PlainSerializer(_with_units), fields.PER_NAME
    ] = {}
    """The sensors' standard deviations. `5 %` is relative to the typical reading. Assumed, where not given, to be 0.5 %
    of each one's scale."""
    disturbed: list[Annotated[str, fields.single(fields.one_of("states")), loosely({"type": "string"})]] | None = None
    """The states whose balances get an estimated offset."""
    estimate: Estimates | None = None
    """The parameters to estimate. A state, which is always estimated, may be named for its bounds or uncertainty."""

    @model_validator(mode="after")
    def _fits_type(self) -> Self:
        if self.horizon and self.type != "mhe":
            raise FieldError(("horizon",), "only `mhe` has a horizon", "Add `type: mhe`, or remove it.")
        if self.estimate and self.type == "none":
            raise FieldError(("estimate",), "`type: none` estimates nothing", "Use `ekf` or `mhe`.")
        return self

    def completed(self, nominal: NominalTrajectory) -> "EstimatorSettings":
        """With all but the response time, which goes with the controller's tuning."""
        problem = nominal.problem
        if self.type == "none":
            return self
        assumed, noise = nominal.assumed_noise(problem.sensor_rows), {}
        typical = np.maximum(abs(nominal.values[:, problem.sensor_rows]).mean(0), assumed)
        for name, default, reading in zip(problem.sensors, assumed, typical, strict=True):
            given = self.noise.get(name, fields.rounded(default))
            noise[name] = fields.rounded(given * reading) if isinstance(given, _Share) else given
        estimate, names = dict(self.estimate or {}), self._parameters(nominal)
        if names:
            influence = Influence(nominal, names)
            for name, uncertainty in zip(names, influence.uncertainty(), strict=True):
                estimate[name] = estimate[name].with_uncertainty(uncertainty)
        disturbed = self.disturbed
        if disturbed is None:
            rows = influence.offsets_left() if names else choose_disturbed(nominal, problem.sensor_rows)
            disturbed = [problem.states[i] for i in rows]
        return self.but(
            horizon=self.horizon or (_HORIZON if self.type == "mhe" else None),
            noise=noise,
            disturbed=list(dict.fromkeys(disturbed)),
            estimate=estimate or None,
        )

    def responding_in(self, time: float) -> "EstimatorSettings":
        """A filter whose pace or variances the user has stated adapts only if asked to."""
        if self.type == "none" or self.response_time:
            return self
        smoothing = self.smoothing or (None if self.estimate else _SMOOTHING)
        return self.but(response_time=fields.rounded(time), smoothing=smoothing)

    def noise_model(self, nominal: NominalTrajectory, samples: float) -> NoiseModel:
        """For linear analysis, in which offsets play the parameters' part and every sensor is read each sample."""
        problem = nominal.problem
        disturbed = problem.rows(self.disturbed or [])
        if self._parameters(nominal):
            disturbed += [i for i in choose_disturbed(nominal, problem.sensor_rows) if i not in disturbed]
        noise, samples_each = self._pace(nominal, samples)
        return NoiseModel.of(nominal, problem.sensor_rows, noise, disturbed, samples_each)

    def designed(self, nominal: NominalTrajectory, prediction: Prediction | None = None) -> EstimatorDesign | None:
        """From completed settings. A law that predicts with the model gives its own `prediction`."""
        if self.type == "none" or self.response_time is None:
            return None
        kind = MovingHorizonEstimator if self.horizon else ExtendedKalmanFilter
        prediction = prediction or Prediction.chosen(nominal, TOLERANCE)
        return EstimatorDesign.of(kind, nominal, prediction, self.unknowns(nominal), self.horizon or 0)

    def unknowns(self, nominal: NominalTrajectory) -> Unknowns:
        assert self.response_time and self.disturbed is not None, "the settings are not completed"
        samples, priors = self.response_time / nominal.problem.sample_time, dict(self.estimate or {})
        if names := self._parameters(nominal):
            for name, drift in zip(names, Influence(nominal, names).drift(*self._pace(nominal, samples)), strict=True):
                priors[name] = priors[name].with_drift(drift)
        noise = [self.noise[name] for name in nominal.problem.sensors]
        return Unknowns.of(
            nominal, self.noise_model(nominal, samples), len(self.disturbed), priors, noise, self.smoothing or 1.0
        )

    def _parameters(self, nominal: NominalTrajectory) -> list[str]:
        return [name for name in self.estimate or () if name not in nominal.problem.states]

    def _pace(self, nominal: NominalTrajectory, samples: float) -> tuple[np.ndarray, np.ndarray]:
        """Each sensor's noise, spread over the samples between its readings, and the samples in which to follow it."""
        problem = nominal.problem
        noise, assumed = (
            np.array([self.noise[name] for name in problem.sensors]),
            nominal.assumed_noise(problem.sensor_rows),
        )
        instruments = [problem.instrument(name) for name in problem.sensors]
        every, soonest = np.array([(each.every, each.slow * (each.every + each.delay)) for each in instruments]).T
        soonest = np.minimum(soonest, problem.steps)
        return np.where(noise < _NOISE_FREE * assumed, assumed, noise) * np.sqrt(every), np.maximum(samples, soonest)


Estimator = Annotated[
    EstimatorSettings,
    BeforeValidator(
        lambda value: {"type": value} if isinstance(value, str) else value,
        json_schema_input_type=Literal["ekf", "mhe", "none"] | EstimatorSettings,
    ),
    WrapSerializer(lambda value, write: "none" if value.type == "none" else write(value)),
]
