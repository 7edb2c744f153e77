"""What a control law and its settings have to provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from polympc.estimators.ekf import ExtendedKalmanFilter
from polympc.estimators.settings import DEFAULT_RESPONSE, Estimator, EstimatorSettings
from polympc.inputs.document import Entry
from polympc.inputs.section import Section
from polympc.numerics.profile import Schedule
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey

TOLERANCE = 1e-3  # of a one-sample prediction, in state spreads


class Law(ABC):
    estimator: ExtendedKalmanFilter | None = None  # the Controller updates it before each move
    trouble: str | None = None  # why the last move was a fallback
    preview = 0  # samples by which it sees the setpoints ahead
    notes: tuple[str, ...] = ()  # what the report should say of its set-up

    @abstractmethod
    def move(self, time: float, y: np.ndarray, previous: np.ndarray, setpoints: Schedule) -> np.ndarray:
        """The input to hold for one sample. A missing reading is NaN; `previous` is the input last applied."""


class LawSettings(Section, ABC):
    type: str
    """The control law. Default: the controller's label."""
    estimator: Estimator | None = None
    """`ekf`, `none`, or a mapping. Default: `ekf` for NMPC, and wherever the sensors do not show what is needed."""

    def check(self, entry: Entry, problem: Problem) -> None:
        """Refuse, before any long work, what cannot serve this problem."""
        missing = [name for name in self.needs(problem) if problem.sensor_of(name) is None]
        if missing and self.estimator and self.estimator.type == "none":
            cause = f"with no estimator, {self.type} needs a sensor for {', '.join(missing)}"
            raise (entry / "estimator").error(cause, "Use `estimator: ekf`, or add the sensors to `measure`.")
        if not problem.outputs and self.tracks():
            raise entry.error(f"{self.type} has no setpoint to follow", "Add `setpoint: {NAME: VALUE}` to the file.")

    def needs(self, problem: Problem) -> Sequence[str]:
        """The variables whose present values the law works from."""
        return problem.outputs

    def tracks(self) -> bool:
        return True

    @abstractmethod
    def completed(self, survey: Survey) -> Self:
        """These settings, with every one that was left open worked out from the model."""

    @abstractmethod
    def build(self, survey: Survey) -> Law:
        """The law, from completed settings."""

    def soft_sensor(self, survey: Survey) -> EstimatorSettings:
        """The estimator of a law that wants one only for what it cannot measure."""
        problem = survey.problem
        measured = all(problem.sensor_of(name) is not None for name in self.needs(problem))
        estimator = self.estimator or EstimatorSettings(type="none" if measured else "ekf")
        return estimator.completed(survey).responding_in(DEFAULT_RESPONSE * problem.sample_time)


def build_estimator(
    settings: EstimatorSettings | None, survey: Survey, prediction: Prediction | None = None
) -> ExtendedKalmanFilter | None:
    if settings is None or settings.type == "none" or settings.response_time is None:
        return None
    noise = settings.noise_model(survey, settings.response_time / survey.problem.sample_time)
    return ExtendedKalmanFilter(prediction or Prediction.chosen(survey, TOLERANCE), noise)


class Readings:
    """Present values of some variables: from their sensors where they have them, and otherwise as estimated."""

    def __init__(
        self, problem: Problem, names: Sequence[str], estimator: ExtendedKalmanFilter | None, *, filtered: bool = False
    ) -> None:
        sensors = [None if filtered and estimator else problem.sensor_of(name) for name in names]
        self._estimator, self._rows = estimator, np.array(problem.rows(names))
        self._sensed = np.array([sensor is not None for sensor in sensors])
        self._sensors = np.array([sensor or 0 for sensor in sensors])

    def __call__(self, y: np.ndarray) -> np.ndarray:
        if self._estimator is None:
            return y[self._sensors]
        return np.where(self._sensed, y[self._sensors], self._estimator.values[self._rows])
