"""Pairing, sign and gains of PID loops, from the model.

Linear models along the path propose tunings, by the tuning criterion that all controllers share. Simulations of
the nonlinear model, with its limits, choose among them.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from polympc.controllers.classical.loops import Pairing, step_gains
from polympc.controllers.classical.pid import Loop, Pid, coefficients
from polympc.controllers.runtime.law import Readings
from polympc.controllers.settings import CannotServe
from polympc.controllers.tuning.criterion import Feedback, TuningCriterion
from polympc.controllers.tuning.knobs import FILTER_RATIO
from polympc.controllers.tuning.simulation import NominalSimulation, best_standing
from polympc.numerics.budget import affordable
from polympc.numerics.linear import Linear
from polympc.problem.fields import rounded
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.scales import typical
from polympc.problem.step_tests import WINDOW

_INNER_STRENGTHS = (1.0, 3.0, 9.0)
_DETUNINGS = ((1, 1, 1), (1, 4, 1), (0.4, 2, 1.5), (0.1, 4, 3))  # on the gain, integral time and derivative time
_RETUNINGS = ((1, 2, 1), (1.5, 1.5, 1), (1.5, 3, 1), (0.6, 1, 1), (1, 0.5, 1))
_TUNINGS = 500  # that a pattern search tries for one loop, roughly
_SETPOINT_WEIGHTS = (1.0, 0.6, 0.3)
_CLEARLY_BETTER, _BETTER = 0.7, 0.92  # a detuned loop rejects loads worse, which a nominal simulation does not show


@dataclass(frozen=True)
class Given:
    """What the user fixed of one output's loop."""

    sign: float | None
    gain: float | None
    integral_time: float | None
    derivative_time: float | None
    filter_time: float | None
    setpoint_weight: float | None
    inner_name: str | None
    inner: int  # which reading that is
    inner_gain: float


def tune(nominal: NominalTrajectory, given: list[Given], pairings: list[Pairing], rows: list[int]) -> list[Loop]:
    """`rows` are what the PID reads: the outputs, then the cascades' inner variables."""
    simulated = cache(lambda loops: NominalSimulation.of(nominal, partial(Pid, loops, Readings(np.array(rows)))))

    def best_of(merits: dict[tuple[Loop, ...], float]) -> tuple[Loop, ...]:
        return best_standing(list(merits), lambda loops: simulated(loops).standing(1 / merits[loops]))

    candidates = _candidates(nominal, given, pairings, rows, selfish=False)
    best = best_of(candidates)
    settled = len(candidates) == 1 and all(loop.gain is not None and loop.integral_time for loop in given)
    if len(best) > 1 and not settled and any(affordable(lambda loops: simulated(loops).neglected, [best])):
        best = best_of(_candidates(nominal, given, pairings, rows, selfish=True) | candidates)
    weighted = (tuple(_weighted(loop, given[loop.output], weight) for loop in best) for weight in _SETPOINT_WEIGHTS)
    return list(best_of(dict.fromkeys(weighted, 1.0)))


def _candidates(
    nominal: NominalTrajectory, given: list[Given], pairings: list[Pairing], rows: list[int], *, selfish: bool
) -> dict[tuple[Loop, ...], float]:
    """With their merits. A `selfish` loop is tuned on its own output's errors, whatever it does to the others."""

    def design(pairing: Pairing, models: list[Linear]) -> list[Loop]:
        inner = dict.fromkeys(_with_inner_gains(nominal, given, pairing, strength) for strength in _INNER_STRENGTHS)
        searches = [_PatternSearch(nominal, models, list(each), rows) for each in inner]
        found = ((each.loops(pairing, selfish=selfish), each.score) for each in searches)
        return min(found, key=lambda pair: pair[1])[0]

    first, *others = ((pairing, models) for pairing in pairings for models in _regimes(nominal, pairing))
    designs = [design(*first), *affordable(lambda start: design(*start), others)]
    candidates: dict[tuple[Loop, ...], float] = {}
    # Where an input's gain jumps, linear models are a poorer guide, and nominal simulations get more say.
    jumps = nominal.region.switching[len(nominal.problem.states) :].any()
    variations, merit = (_DETUNINGS + _RETUNINGS, _BETTER) if jumps else (_DETUNINGS, _CLEARLY_BETTER)
    for loops, factors in itertools.product(designs, variations):
        detuned = tuple(_detuned(loop, given[loop.output], *factors) for loop in loops)
        candidates.setdefault(detuned, 1.0 if factors == _DETUNINGS[0] else merit)
    return candidates


def inner_effect(nominal: NominalTrajectory, name: str, input: int) -> float:
    """The change of a cascade's inner variable for a unit step of the input, soon after it."""
    scale = nominal.scale([name])[0] / nominal.scale(nominal.problem.inputs)[input]
    effect = scale * np.median([step_gains(nominal, model, WINDOW, [name])[0, input] for model in nominal.models])
    if not effect:
        raise CannotServe(f"{nominal.problem.inputs[input]} has no effect on {name}, the cascade's inner variable")
    return float(effect)


def _with_inner_gains(
    nominal: NominalTrajectory, given: list[Given], pairing: Pairing, strength: float
) -> tuple[Given, ...]:
    """Signed, and where they are open, at this loop gain."""
    loops = list(given)
    for output, input in pairing:
        if (loop := given[output]).inner_name:
            effect = inner_effect(nominal, loop.inner_name, input)
            loops[output] = replace(
                loop, inner_gain=math.copysign(loop.inner_gain or rounded(strength / effect), effect)
            )
    return tuple(loops)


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
        filter_time=rounded(lead / FILTER_RATIO) if given.filter_time is None else given.filter_time,
    )


def _regimes(nominal: NominalTrajectory, pairing: Pairing) -> list[list[Linear]]:
    """The operating points, grouped by the signs of the loops' gains: no one PID serves both signs."""
    groups: dict[tuple[bool, ...], list[Linear]] = {}
    for model in nominal.models:
        gains = step_gains(nominal, model, 200)
        groups.setdefault(tuple(gains[pair] < 0 for pair in pairing), []).append(model)
    return list(groups.values())


class _PatternSearch:
    """Closes one loop after the other, each by a coarse grid and then a shrinking pattern search.

    A tuning is a row (gain, integral time, derivative time, filter time), and a design has a row for each loop.
    """

    def __init__(self, nominal: NominalTrajectory, models: list[Linear], given: list[Given], rows: list[int]) -> None:
        self.nominal, self.models, self.given = nominal, models, given
        self.dt, self.rows, self.score = nominal.problem.sample_time, rows, np.inf
        self.criterion = TuningCriterion.of(nominal, self.rows, nominal.assumed_noise(self.rows))

    def loops(self, pairing: Pairing, *, selfish: bool = False) -> list[Loop]:
        design = np.tile([0.0, np.inf, 0.0, 0.0], (len(pairing), 1))
        for sweep, (i, pair) in itertools.product(range(min(len(pairing), 2)), enumerate(pairing)):
            given, self.criterion = self.given[pair[0]], replace(self.criterion, only=pair[0] if selfish else None)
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
        gain, integral, derivative, lag = (
            rounded(v) if f is None else float(v) for v, f in zip(row, fixed, strict=True)
        )
        return Loop(*pair, gain, integral, derivative, lag, inner=given.inner, inner_gain=given.inner_gain)

    def _grid(self, pair: tuple[int, int], given: Given) -> list[tuple[float, float, float]]:
        problem = self.nominal.problem
        scale = self.nominal.scale(problem.inputs)[pair[1]] / self.nominal.scale(problem.outputs)[pair[0]]
        signs = [given.sign] if given.sign else [1.0, -1.0]
        if given.gain is not None and not given.sign:  # the sign must not depend on how good the user's gain is
            free = replace(given, gain=None, integral_time=None, derivative_time=None)
            signs = [
                math.copysign(
                    1,
                    _PatternSearch(self.nominal, self.models, [free] * len(self.given), self.rows)
                    .loops((pair,))[0]
                    .gain,
                )
            ]
        reach = float(typical([abs(step_gains(self.nominal, model, WINDOW)) for model in self.models])[pair])
        sizes = scale * np.geomspace(0.01, 100 / np.clip(reach, 0.1, 1), 17) if given.gain is None else [given.gain]
        integral = (
            [given.integral_time] if given.integral_time else self.dt * np.geomspace(1, self.criterion.samples, 5)
        )
        derivative = (
            self.dt * np.array([0, 2, 12, 70][: 3 + (self.criterion.samples > 200)])
            if given.derivative_time is None
            else [given.derivative_time]
        )
        return list(itertools.product([sign * size for sign in signs for size in sizes], integral, derivative))

    def _best(self, design: np.ndarray, pairing: Pairing, i: int, tunings: list) -> np.ndarray:
        # A derivative time above the integral time is a filter in disguise, which no engineer would accept.
        tunings = [tuning for tuning in tunings if tuning[2] <= tuning[1]] or tunings
        among = _TUNINGS * len(pairing) * min(len(pairing), 2)
        models, tunings = self.criterion.shortlist(self.models, tunings, 2 * len(pairing), among)
        designs = np.tile(design, (len(tunings), 1, 1))
        designs[:, i, :3] = tunings
        given = self.given[pairing[i][0]].filter_time
        designs[:, i, 3] = designs[:, i, 2] / FILTER_RATIO if given is None else given
        batches = np.array_split(designs, 1 + len(designs) // 64)  # to bound the memory on large models
        laws = [self._feedback(batch, pairing) for batch in batches]
        scores = np.concatenate([self.criterion.total_score(models, law) for law in laws])
        self.score = scores.min()
        return designs[np.argmin(scores), i]

    def _feedback(self, designs: np.ndarray, pairing: Pairing) -> Feedback:
        """`Pid.step` without limits. Each loop has two states: its integral, and what its derivative carries over."""
        count, loops, ny, nu = len(designs), len(pairing), len(self.rows), len(self.nominal.problem.inputs)
        seen = ny + len(self.nominal.problem.outputs)
        A, B, C, D = (np.zeros((count, a, b)) for a, b in itertools.product((2 * loops, nu), (2 * loops, seen)))
        for i, (y, u) in enumerate(pairing):
            gain, integral_time, derivative_time, filter_time = designs[:, i].T
            ki, kd, memory = coefficients(gain, integral_time, derivative_time, filter_time, self.dt)
            A[:, 2 * i, 2 * i], B[:, 2 * i, y], B[:, 2 * i, ny + y] = 1, -ki, ki
            A[:, 2 * i + 1, 2 * i + 1], B[:, 2 * i + 1, y] = memory, (1 - memory) * kd
            C[:, u, 2 * i : 2 * i + 2], D[:, u, y], D[:, u, ny + y] = 1, -gain - ki - kd, gain + ki
            D[:, u, self.given[y].inner] -= self.given[y].inner_gain
        return Feedback(A, B, C, D)
