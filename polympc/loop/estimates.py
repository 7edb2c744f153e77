"""What an estimator believed during a run, to set beside the truth."""

from dataclasses import dataclass

import numpy as np

from polympc.estimators.estimator import StateEstimator
from polympc.problem.problem import Problem
from polympc.reactors.reactor import Reactor


@dataclass(frozen=True)
class ParameterTrace:
    estimate: np.ndarray
    uncertainty: np.ndarray  # the estimator's own standard deviation
    true: np.ndarray  # NaN if the plant's model has no such parameter


class Estimates:
    def __init__(self, estimator: StateEstimator | None, told: Problem, steps: int) -> None:
        self._estimator, self._sample_time = estimator, told.sample_time
        self._names = estimator.estimated if estimator else ()
        self._variables = np.full((steps + 1, len(told.variables) if estimator else 0), np.nan)
        self._parameters = np.full((steps + 1, 2, len(self._names)), np.nan)

    def record(self, sample: int) -> None:
        if self._estimator:
            self._variables[sample] = self._estimator.values[: self._variables.shape[1]]
            if self._names:
                self._parameters[sample] = self._estimator.parameters, self._estimator.uncertainty

    def variables(self, samples: int) -> np.ndarray | None:
        return self._variables[:samples] if self._estimator else None

    def parameters(self, samples: int, plant: Reactor) -> dict[str, ParameterTrace]:
        times = np.arange(samples) * self._sample_time
        return {
            name: ParameterTrace(
                estimate, uncertainty, plant.parameters[name](times) if name in plant.parameters else times * np.nan
            )
            for name, (estimate, uncertainty) in zip(self._names, self._parameters[:samples].T, strict=True)
        }
