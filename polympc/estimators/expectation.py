"""What the test for frozen sensors needs to know of the model. `stillness` has the test."""

from dataclasses import dataclass, replace

import numpy as np

from polympc.numerics.linear import Linear
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.problem.scales import WINDOW, samples_within

_TOLERANCE = 0.15  # of the scale
_LAG, _LEAST_LAG = 0.35, 4  # the time that the inputs need for this share of the scale, but at least so many samples
_LONGEST_RESPONSE = 2000  # samples
_NEGLIGIBLE = 1e-6  # of a scale, in a sample


@dataclass(frozen=True)
class Expectation:
    """Each array has an element for each sensor of a variable."""

    model: Linear  # of the sensors, with its growth taken out
    system: np.ndarray  # the same, from the states' last change and the inputs', to the states' next and the readings'
    horizon: int  # samples that are ample for the inputs to move every reading
    tolerance: np.ndarray  # a change that has to show
    coarsest: np.ndarray  # the rounding to allow for, until the readings have shown theirs
    lag: np.ndarray  # the dead time to allow for, in samples
    persistence: np.ndarray  # of the reading's speed, per sample; 1 if it integrates
    integrating: np.ndarray  # from 0 to 1
    floor: np.ndarray  # zero for what is never negative, and so may have run out
    least: np.ndarray  # its limits
    most: np.ndarray

    @classmethod
    def of(cls, nominal: NominalTrajectory) -> "Expectation":
        rows, scaling = nominal.problem.sensor_rows, nominal.scaling
        scale, ranges = scaling.scales[rows], scaling.input_ranges
        chosen = _middling([each.rows(rows) for each in nominal.models], ranges / scale[:, None])
        model = replace(chosen, A=chosen.A / max(chosen.growth, 1.0))

        reach = abs(model.step_response(min(max(nominal.problem.steps, WINDOW), _LONGEST_RESPONSE))) @ ranges
        rise = (reach >= np.minimum(_LAG * scale, reach.max(0) / 2)).argmax(0) + 1
        horizon, fastest = int(max(WINDOW, 3 * rise.max())), np.diff(reach, axis=0, prepend=0).max(0)
        lag = np.maximum(_LAG * scale / np.maximum(fastest, _LAG * scale / horizon), _LEAST_LAG)

        later = np.linalg.matrix_power(model.A, 2 * horizon)
        tail, further = (abs(model.C @ states) @ ranges for states in (later @ model.B, later @ (later @ model.B)))
        persistence = np.minimum(further / np.maximum(tail, 1e-300), 1) ** (0.5 / horizon)
        return cls(
            model,
            _system(model, nominal.scale(nominal.problem.states), ranges, scale),
            samples_within(chosen, 100, horizon),
            _TOLERANCE * scale,
            np.minimum(scaling.magnitudes[rows] / 100, scale / 12),
            lag,
            persistence,
            persistence ** (10 * lag),
            np.where(nominal.values[:, rows].min(0) > -_TOLERANCE * scale, 0.0, -np.inf),
            *_limits(nominal.problem),
        )


def _middling(models: list[Linear], weights: np.ndarray) -> Linear:
    """Of those in which the most sensors answer the inputs, the one with the median gain."""
    gains = np.array([(abs(m.step_response(samples_within(m, 10, WINDOW))).max(0) * weights).sum(1) for m in models])
    answering = (gains > 1e-3 * gains.max(0)).sum(1)
    best = sorted(np.flatnonzero(answering == answering.max()), key=lambda i: np.log(gains[i] + 1e-9).sum())
    return models[best[len(best) // 2]]


def _system(model: Linear, states: np.ndarray, inputs: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """Sampling links nearly every state to every other. Without the negligible links, a large model's is sparse."""
    system = np.block([[model.A, model.B], [model.C @ model.A, model.C @ model.B + model.D]])
    return system * (abs(system) * np.r_[states, inputs] > _NEGLIGIBLE * np.r_[states, sensors][:, None])


def _limits(problem: Problem) -> np.ndarray:
    limits = np.full((2, len(problem.sensors)), [[-np.inf], [np.inf]])
    for name in problem.limited:
        if (sensor := problem.reader_of(name)) is not None:
            limits[:, sensor] = problem.limit(name).min, problem.limit(name).max
    return limits
