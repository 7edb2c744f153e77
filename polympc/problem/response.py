"""How quickly a variable answers the inputs, as an engineer would read it off a step test."""

import math
from dataclasses import dataclass

import numpy as np

from polympc.numerics.linear import Linear, sampled
from polympc.problem.survey import OPERATING_POINTS, Survey

_BAND = 0.05  # of the largest change
_RISEN = 1 - 1 / math.e
_STRONG = 0.3  # of the strongest input's effect
_LONGEST = 20  # runs; a response that is not over by then counts as integrating


@dataclass(frozen=True)
class Response:
    """To a step of one input, at one operating point. What passes straight through is left out."""

    survey: Survey
    row: int
    column: int
    point: int
    samples: np.ndarray
    shares: np.ndarray  # of the last value, or of the largest if it goes back to nothing

    @classmethod
    def of(cls, survey: Survey, name: str) -> "Response | None":
        """The quickest of the strong inputs, at the median operating point. None if no input acts through a state."""
        problem, found = survey.problem, []
        row, samples = problem.variables.index(name), np.geomspace(1, _LONGEST * problem.steps, 200).round()
        samples = np.unique(samples).astype(int)
        for point in survey.samples(OPERATING_POINTS):
            model = survey.model_at(point)
            steps = _steps(model, row, samples) * survey.scales.travel
            strength = abs(steps[samples <= problem.steps]).max(0)
            if np.isfinite(strength).all() and strength.max() > abs(model.D[row] * survey.scales.travel).max():
                strong = np.flatnonzero(strength >= _STRONG * strength.max()).tolist()
                options = [cls(survey, row, i, point, samples, _shares(steps[:, i])) for i in strong]
                found.append(min(options, key=lambda option: option.settling))
        return sorted(found, key=lambda response: response.settling)[len(found) // 2] if found else None

    @property
    def input(self) -> str:
        return self.survey.problem.inputs[self.column]

    @property
    def settling(self) -> float:
        """In samples."""
        outside = ~(abs(self.shares - self.shares[-1]) <= _BAND * abs(self.shares).max())
        settled = self.samples[np.flatnonzero(outside).max(initial=-1) + 1 :]
        return float(settled[0]) if len(settled) and settled[0] < self.samples[-1] / 2 else math.inf

    @property
    def rise(self) -> int:
        """The samples that it takes to go 63 % of the way."""
        return int(self.samples[np.argmax(self.shares >= _RISEN)])

    def share_at(self, sample: int) -> float:
        """How far it has got by then."""
        return float(self.shares[self.samples <= sample].max())

    def time_constant(self) -> float:
        """The time of `rise`, resolved below a sample."""
        survey, nx = self.survey, len(self.survey.problem.states)
        model, slopes = survey.model_at(self.point), survey.linearize.tangent(*survey.point(self.point))[1][:nx]
        times = self.rise * survey.problem.sample_time * np.geomspace(1e-9, 1, 300)
        holds = np.array([sampled(slopes[:, :nx], time, survey.state_size)[1] for time in times])
        values = model.C[self.row] @ holds @ slopes[:, nx + self.column]
        return float(times[np.argmax(values / values[-1] * self.share_at(self.rise) >= _RISEN)])


def _steps(model: Linear, row: int, samples: np.ndarray) -> np.ndarray:
    """[sample, input]"""
    nx, nu = model.B.shape
    held = np.block([[model.A, model.B], [np.zeros((nu, nx)), np.eye(nu)]])
    with np.errstate(all="ignore"):
        return np.array([model.C[row] @ np.linalg.matrix_power(held, k)[:nx, nx:] for k in samples])


def _shares(step: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        largest = step[abs(step).argmax()]
        return step / (step[-1] if abs(step[-1]) > 2 * _BAND * abs(largest) else largest)
