"""How quickly a variable answers the inputs, as an engineer would read it off a step test."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from polympc.numerics.budget import spend
from polympc.problem.nominal import OPERATING_POINTS, NominalTrajectory

_BAND = 0.05  # of the largest change
_RISEN = 1 - 1 / math.e
_STRONG = 0.3  # of the strongest input's effect
_SLOW = 10  # time constants in the run, at most
_LONGEST = 20  # runs; a response that is not over by then counts as integrating
_SHORTEST, _OCTAVE = 2.0**-14, 16  # samples between the first times of a response, and its times in each doubling


@dataclass(frozen=True)
class Response:
    """To a step of one input, at one operating point. What passes straight through is left out."""

    input: str
    times: np.ndarray  # in samples
    shares: np.ndarray  # of the last value, or of the largest if it goes back to nothing
    batch: bool  # it settles only if what a batch uses up or makes is held still

    @classmethod
    def of(cls, nominal: NominalTrajectory, name: str) -> "Response | None":
        """To the quickest of the strong inputs, at the median operating point. None if it does not settle."""
        for batch in (False, True):
            found = [
                each for point in nominal.samples(OPERATING_POINTS) if (each := cls._at(nominal, name, point, batch))
            ]
            found.sort(key=lambda response: response.settling)
            if found and found[len(found) // 2].settling < math.inf:
                return found[len(found) // 2]
        return None

    @property
    def settling(self) -> float:
        outside = ~(abs(self.shares - self.shares[-1]) <= _BAND * abs(self.shares).max())
        settled = self.times[np.flatnonzero(outside).max(initial=-1) + 1 :]
        return float(settled[0]) if len(settled) and settled[0] < self.times[-1] / 2 else math.inf

    @property
    def rise(self) -> float:
        """The time that it takes to go 63 % of the way to its peak: a first-order lag's time constant."""
        return float(self.times[np.argmax(self.shares >= _RISEN * self.shares.max())])

    def share_at(self, sample: int) -> float:
        """The furthest that it has got at any sample up to this one."""
        return float(np.interp(np.arange(1, sample + 1), self.times, self.shares).max())

    @classmethod
    def _at(cls, nominal: NominalTrajectory, name: str, point: int, batch: bool) -> "Response | None":
        problem, nx, input_ranges = nominal.problem, len(nominal.problem.states), nominal.scaling.input_ranges
        slopes = nominal.linearize.tangent(*nominal.point(point))[1]
        A, B, (C, D) = slopes[:nx, :nx], slopes[:nx, nx:], np.split(slopes[nx + problem.variables.index(name)], [nx])
        if batch:
            changes = np.diff(nominal.values[:, :nx], axis=0)
            one_way = (changes >= 0).all(0) | (changes <= 0).all(0)
            slow = np.min([abs(1 - model.A.diagonal()) for model in nominal.models], 0) * problem.steps < _SLOW
            A = A * ~(one_way & slow & (C == 0) & ~B.any(1))[:, None]
        times, states = _step_responses(nominal, A.tobytes(), B.tobytes())
        with np.errstate(all="ignore"):
            steps = C @ states * input_ranges
            strength = abs(steps[times <= problem.steps]).max(0)
            if not (np.isfinite(strength).all() and strength.max() > abs(D * input_ranges).max()):
                return None
            strong = np.flatnonzero(strength >= _STRONG * strength.max())
            options = [cls(problem.inputs[i], times, _shares(steps[:, i]), batch) for i in strong]
            return min(options, key=lambda option: option.settling)


@functools.lru_cache(maxsize=2 * OPERATING_POINTS)  # the outputs share them
def _step_responses(nominal: NominalTrajectory, by_states: bytes, by_inputs: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Times in samples, and x[time, state, input]. The interval between them doubles after each `_OCTAVE`."""
    problem, domain, nx = nominal.problem, nominal.problem.time_domain, len(nominal.problem.states)
    interval, A, B = domain.interval(_SHORTEST), np.frombuffer(by_states), np.frombuffer(by_inputs)
    with np.errstate(all="ignore"):
        kept, hold = domain.sampled(A.reshape(nx, nx), interval * problem.sample_time, nominal.state_size)
        times, states = [interval], [step := hold @ B.reshape(nx, -1)]
        while times[-1] < _LONGEST * problem.steps:
            if times[-1] > (2 * _OCTAVE - 0.5) * interval:
                spend(nx**3)
                kept, step, interval = kept @ kept, kept @ step + step, 2 * interval
            times.append(times[-1] + interval)
            states.append(kept @ states[-1] + step)
    return np.array(times), np.array(states)


def _shares(step: np.ndarray) -> np.ndarray:
    largest = step[abs(step).argmax()]
    return step / (step[-1] if abs(step[-1]) > 2 * _BAND * abs(largest) else largest)
