"""Pairing, sign and gains of PID loops, from the model.

Linear models along the path propose tunings, by the yardstick that all controllers share. Rehearsals on the
nonlinear model, with its limits, choose among them.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from polympc.controllers.pid import Loop, Pid, coefficients
from polympc.numerics.linear import Linear
from polympc.numerics.robustness import Feedback
from polympc.problem.fields import rounded
from polympc.problem.scales import WINDOW, samples_within, typical
from polympc.problem.survey import Survey

_FILTER_RATIO = 5
_REHEARSED_STEPS = 2000
_DETUNINGS = ((1, 1, 1), (1, 4, 1), (0.4, 2, 1.5), (0.1, 4, 3))  # on the gain, integral time and derivative time
_SETPOINT_WEIGHTS = (1.0, 0.6, 0.3)
_CLEARLY_BETTER = 0.7  # a detuned loop rejects loads worse, which a rehearsal does not show

Pairing = tuple[tuple[int, int], ...]  # (output, input)


@dataclass(frozen=True)
class Given:
    """What the user fixed of one output's loop."""

    input: int | None
    sign: float | None
    gain: float | None
    integral_time: float | None
    derivative_time: float | None
    filter_time: float | None
    setpoint_weight: float | None


def tune(survey: Survey, given: list[Given]) -> list[Loop]:
    designs = [
        _Design(survey, models, given).loops(pairing)
        for pairing in _pairings(survey, given)
        for models in _regimes(survey, pairing)
    ]
    candidates: dict[tuple[Loop, ...], float] = {}
    for loops, factors in itertools.product(designs, _DETUNINGS):
        detuned = tuple(_detuned(loop, given[loop.output], *factors) for loop in loops)
        candidates.setdefault(detuned, 1.0 if factors == _DETUNINGS[0] else _CLEARLY_BETTER)
    best = _best_in_rehearsal(survey, candidates)
    weighted = {
        tuple(_weighted(loop, given[loop.output], weight) for loop in best): 1.0 for weight in _SETPOINT_WEIGHTS
    }
    return list(_best_in_rehearsal(survey, weighted))


def _best_in_rehearsal(survey: Survey, merits: dict[tuple[Loop, ...], float]) -> tuple[Loop, ...]:
    if len(merits) == 1:
        return next(iter(merits))
    return min(merits, key=lambda loops: _rehearsed_error(survey, loops) / merits[loops])


def _weighted(loop: Loop, given: Given, weight: float) -> Loop:
    if given.setpoint_weight is not None:
        return replace(loop, setpoint_weight=given.setpoint_weight)
    return replace(loop, setpoint_weight=weight if loop.integral_time < math.inf else 1.0)


def _detuned(loop: Loop, given: Given, gain: float, time: float, derivative: float) -> Loop:
    lead = loop.derivative_time if given.derivative_time is not None else rounded(derivative * loop.derivative_time)
    return replace(
        loop,
        gain=rounded(gain * loop.gain) if given.gain is None else loop.gain,
        integral_time=given.integral_time or rounded(time * loop.integral_time),
        derivative_time=lead,
        filter_time=rounded(lead / _FILTER_RATIO) if given.filter_time is None else given.filter_time,
    )


def _rehearsed_error(survey: Survey, loops: tuple[Loop, ...]) -> float:
    problem = survey.problem
    rows = problem.rows(problem.outputs)
    law = Pid(loops, problem, lambda values: values[rows])
    steps = min(problem.steps, _REHEARSED_STEPS)
    path = survey.rehearse(lambda t, values, u: law.move(t, values, u, problem.setpoints), steps, "Rehearsing a PID")
    return path.error + 1e-4  # errors below this are all as good


def _step_gains(survey: Survey, model: Linear, samples: int) -> np.ndarray:
    """Scaled responses, by output and input, some samples after a step."""
    problem = survey.problem
    response = model.rows(problem.rows(problem.outputs)).step_response(samples_within(model, 100, samples))[-1]
    return response * survey.spread(problem.inputs) / survey.spread(problem.outputs)[:, None]


def _pairings(survey: Survey, given: list[Given]) -> list[Pairing]:
    """All pairings where they are few; otherwise those that the relative gains favour, at three time scales."""
    fixed = [(output, loop.input) for output, loop in enumerate(given) if loop.input is not None]
    outputs = [output for output, loop in enumerate(given) if loop.input is None]
    inputs = [i for i in range(len(survey.problem.inputs)) if i not in dict(fixed).values()]
    found: list[list[tuple[int, int]]] = []
    for samples in (WINDOW, 5, 200):
        gains = [_step_gains(survey, model, samples) for model in survey.models]
        relative = np.median([gain * np.linalg.pinv(gain).T for gain in gains], axis=0)[np.ix_(outputs, inputs)]
        rows, columns = linear_sum_assignment(abs(np.log(np.maximum(relative, 1e-6))))
        found.append([(outputs[row], inputs[column]) for row, column in zip(rows, columns, strict=True)])
    if len(outputs) <= len(inputs) and math.perm(len(inputs), len(outputs)) <= 3:
        found += [list(zip(outputs, chosen, strict=True)) for chosen in itertools.permutations(inputs, len(outputs))]
    return list(dict.fromkeys(tuple(sorted(fixed + pairs)) for pairs in found))


def _regimes(survey: Survey, pairing: Pairing) -> list[list[Linear]]:
    """The operating points, grouped by the signs of the loops' gains: no one PID serves both signs."""
    groups: dict[tuple[bool, ...], list[Linear]] = {}
    for model in survey.models:
        gains = _step_gains(survey, model, 200)
        groups.setdefault(tuple(gains[pair] < 0 for pair in pairing), []).append(model)
    return list(groups.values())


class _Design:
    """Closes one loop after the other, each by a coarse grid and then a shrinking pattern search.

    A tuning is a row (gain, integral time, derivative time, filter time), and a design has a row for each loop.
    """

    def __init__(self, survey: Survey, models: list[Linear], given: list[Given]) -> None:
        self.survey, self.models, self.given = survey, models, given
        self.dt, self.rows = survey.problem.sample_time, survey.problem.rows(survey.problem.outputs)
        self.yardstick = survey.yardstick(self.rows, survey.assumed_noise(self.rows))

    def loops(self, pairing: Pairing) -> list[Loop]:
        design = np.tile([0.0, np.inf, 0.0, 0.0], (len(pairing), 1))
        for sweep, (i, pair) in itertools.product(range(min(len(pairing), 2)), enumerate(pairing)):
            given = self.given[pair[0]]
            design[i] = self._best(design, pairing, i, [*self._grid(pair, given), *[design[i, :3]] * sweep])
            for factor in (2.0, 2.0, 1.4, 1.4, 1.2):
                axes = zip(design[i], (given.gain, given.integral_time, given.derivative_time), strict=False)
                near = [
                    [now] if fixed is not None or not now else [now, now / factor, now * factor] for now, fixed in axes
                ]
                design[i] = self._best(design, pairing, i, list(itertools.product(*near)))
        return [self._loop(pair, row) for pair, row in zip(pairing, design, strict=True)]

    def _loop(self, pair: tuple[int, int], row: np.ndarray) -> Loop:
        given = self.given[pair[0]]
        fixed = given.gain, given.integral_time, given.derivative_time, given.filter_time
        return Loop(*pair, *(rounded(v) if f is None else float(v) for v, f in zip(row, fixed, strict=True)))

    def _grid(self, pair: tuple[int, int], given: Given) -> list[tuple[float, float, float]]:
        problem = self.survey.problem
        scale = self.survey.spread(problem.inputs)[pair[1]] / self.survey.spread(problem.outputs)[pair[0]]
        signs = [given.sign] if given.sign else [1.0, -1.0]
        if given.gain is not None and not given.sign:  # the sign must not depend on how good the user's gain is
            free = replace(given, gain=None, integral_time=None, derivative_time=None)
            signs = [
                math.copysign(1, _Design(self.survey, self.models, [free] * len(self.given)).loops((pair,))[0].gain)
            ]
        reach = float(typical([abs(_step_gains(self.survey, model, WINDOW)) for model in self.models])[pair])
        sizes = scale * np.geomspace(0.01, 100 / np.clip(reach, 0.1, 1), 17) if given.gain is None else [given.gain]
        integral = (
            [given.integral_time] if given.integral_time else self.dt * np.geomspace(1, self.yardstick.samples, 5)
        )
        derivative = (
            self.dt * np.array([0, 2, 12, 70][: 3 + (self.yardstick.samples > 200)])
            if given.derivative_time is None
            else [given.derivative_time]
        )
        return list(itertools.product([sign * size for sign in signs for size in sizes], integral, derivative))

    def _best(self, design: np.ndarray, pairing: Pairing, i: int, tunings: list) -> np.ndarray:
        # A derivative time above the integral time is a filter in disguise, which no engineer would accept.
        tunings = [tuning for tuning in tunings if tuning[2] <= tuning[1]] or tunings
        designs = np.tile(design, (len(tunings), 1, 1))
        designs[:, i, :3] = tunings
        given = self.given[pairing[i][0]].filter_time
        designs[:, i, 3] = designs[:, i, 2] / _FILTER_RATIO if given is None else given
        batches = np.array_split(designs, 1 + len(designs) // 64)  # to bound the memory on large models
        laws = [self._feedback(batch, pairing) for batch in batches]
        scores = np.concatenate([sum(self.yardstick.score(model, law) for model in self.models) for law in laws])
        return designs[np.argmin(scores), i]

    def _feedback(self, designs: np.ndarray, pairing: Pairing) -> Feedback:
        """`Pid.move` without limits. Each loop has two states: its integral, and what its derivative carries over."""
        count, loops, ny, nu = len(designs), len(pairing), len(self.rows), len(self.survey.problem.inputs)
        A, B, C, D = (np.zeros((count, a, b)) for a, b in itertools.product((2 * loops, nu), (2 * loops, 2 * ny)))
        for i, (y, u) in enumerate(pairing):
            gain, integral_time, derivative_time, filter_time = designs[:, i].T
            ki, kd, memory = coefficients(gain, integral_time, derivative_time, filter_time, self.dt)
            A[:, 2 * i, 2 * i], B[:, 2 * i, y], B[:, 2 * i, ny + y] = 1, -ki, ki
            A[:, 2 * i + 1, 2 * i + 1], B[:, 2 * i + 1, y] = memory, (1 - memory) * kd
            C[:, u, 2 * i : 2 * i + 2], D[:, u, y], D[:, u, ny + y] = 1, -gain - ki - kd, gain + ki
        return Feedback(A, B, C, D)
