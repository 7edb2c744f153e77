"""Inputs whose effect jumps at some level, such as a split-range valve that goes from some cooling to some heating.

A derivative does not see a jump, and an effect within it can be had only by switching to and fro. So NMPC plans on a
*relaxed* input v, whose scale has a gap of width w inserted at each jump. Across the gap, the model blends both sides:

    f(x, v) = (1 - s) f(x, below) + s f(x, above),        s = (v - start of the gap) / w.

Everywhere else it is the true model. Sum-up rounding then takes the upper side for the share s of the samples (Sager,
Bock and Diehl, Mathematical Programming 133, 2012).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from polympc.numerics.nonsmooth import switches
from polympc.problem.problem import Problem
from polympc.problem.step_tests import input_extremes
from polympc.reactors.equations import Equations, Point

_GAP = 0.1  # of the input's range. A narrower gap is harder to converge in, and a wider one costs more to cross
_LEAST_JUMP = 1e-3  # of the input's whole effect
_MOST_JUMPS = 20  # of one input; a finer staircase is left as it is
_GRID, _BISECTIONS, _MARGIN = 401, 40, 1e-9  # to locate a jump, and the share of the range by which its sides clear it


@dataclass(frozen=True)
class InputJump:
    input: int
    below: float  # the input's value to either side
    above: float
    start: float  # of the gap, on the relaxed scale
    width: float


@dataclass(frozen=True)
class Relaxation:
    jumps: tuple[InputJump, ...]  # each input's in rising order

    @classmethod
    def of(cls, problem: Problem, states: np.ndarray) -> "Relaxation":
        """The jumps at fixed levels of one input, as they show at any of these `states`, which are rows."""
        jumps = []
        for i, (low, high) in enumerate(zip(*input_extremes(problem), strict=True)):
            points = [] if i in problem.levels else list(_switch_points(problem, i, low, high))
            sides = _jumping(problem, i, points, states, (low, high))
            for count, (below, above) in enumerate(sides if len(sides) <= _MOST_JUMPS else []):
                width = (high - low) * min(_GAP, 1 / len(sides))
                jumps.append(InputJump(i, below, above, float(below + count * width), float(width)))
        return cls(tuple(jumps))

    def __bool__(self) -> bool:
        return bool(self.jumps)

    def relaxed(self, u: np.ndarray) -> np.ndarray:
        """True inputs, which run along the last axis, on the relaxed scale."""
        v = np.array(u, float)
        for jump in self.jumps:
            v[..., jump.input] += jump.width * np.interp(u[..., jump.input], [jump.below, jump.above], [0, 1])
        return v

    def lengthened(self, u: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Steps from `u`, each longer by the gap of any jump that it touches."""
        least, most, longer = u + np.minimum(steps, 0), u + np.maximum(steps, 0), steps.copy()
        for jump in self.jumps:
            touches = (least[..., jump.input] <= jump.above) & (most[..., jump.input] >= jump.below)
            longer[..., jump.input] += jump.width * touches * np.sign(steps[..., jump.input])
        return longer

    def sides(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true inputs below and above, which differ only within a gap, and the upper side's share."""
        below, above, share = v.copy(), v.copy(), np.zeros(len(v))
        for jump in self.jumps:
            i, into = jump.input, (v[jump.input] - jump.start) / jump.width
            if into > 1:
                below[i] = above[i] = max(jump.below + (into - 1) * jump.width, jump.above)
            elif into >= 0:
                below[i], above[i], share[i] = jump.below, jump.above, into
        return below, above, share

    def equations(self, true: Equations) -> Equations:
        """With the relaxed inputs in place of the true ones. This is `sides` in symbols."""
        x, v, p = true.symbols()
        below, above, share = ca.SX(v), ca.SX(v), ca.SX.zeros(v.size1())
        for jump in self.jumps:
            i, into = jump.input, (v[jump.input] - jump.start) / jump.width
            past = ca.fmax(jump.below + (into - 1) * jump.width, jump.above)
            for values, within, beyond in ((below, jump.below, past), (above, jump.above, past), (share, into, 0)):
                values[i] = ca.if_else(into > 1, beyond, ca.if_else(into >= 0, within, values[i]))
        return _blended(true, (x, v, p), below, above, share, sorted({jump.input for jump in self.jumps}))


def between_levels(true: Equations, levels: Mapping[int, np.ndarray]) -> Equations:
    """With each of these inputs blending its two nearest levels, whatever the model makes of a value between them."""
    x, v, p = true.symbols()
    below, above, share = ca.SX(v), ca.SX(v), ca.SX.zeros(v.size1())
    for i, own in levels.items():
        below[i], above[i] = (
            side[0] + ca.dot(ca.DM(np.diff(side)), v[i] > ca.DM(own[1:-1])) for side in (own[:-1], own[1:])
        )
        share[i] = (v[i] - below[i]) / (above[i] - below[i])
    return _blended(true, (x, v, p), below, above, share, list(levels)) if levels else true


def _blended(true: Equations, point: Point, below: ca.SX, above: ca.SX, share: ca.SX, inputs: list[int]) -> Equations:
    x, _, p = point

    def blended(function: ca.Function) -> ca.Function:
        values = base = function(x, below, p)
        for i in inputs:
            raised = ca.SX(below)
            raised[i] = above[i]
            values = values + share[i] * (function(x, raised, p) - base)
        return ca.Function(function.name(), point, [values], {"cse": True})

    return replace(true, rhs=blended(true.rhs), observe=blended(true.observe))


def _formulas(problem: Problem) -> tuple[list[ca.SX], ca.SX]:
    equations = problem.reactor.equations
    point = list(equations.symbols())
    return point, ca.vertcat(equations.rhs(*point), equations.observe(*point)[_in_use(problem), 0])


def _in_use(problem: Problem) -> list[int]:
    return problem.rows(problem.outputs + problem.limited)


def _switch_points(problem: Problem, i: int, low: float, high: float) -> Iterator[tuple[float, float]]:
    """Both sides of each level at which a formula switches by this input and by constants alone."""
    (_, u, p), formulas = _formulas(problem)
    fixed = [p[j] for j, profile in enumerate(problem.reactor.schedule.profiles) if not profile.varies]
    allowed = {str(symbol) for symbol in (u[i], *fixed)}
    own = [each for each in ca.vertsplit(switches(formulas)) if {*map(str, ca.symvar(each))} <= allowed]
    if not (own and low < high):
        return
    evaluate, values = ca.Function("pieces", [u[i], p], [ca.vertcat(*own)]), ca.DM(problem.reactor.schedule(0.0))

    def pieces(levels: np.ndarray) -> np.ndarray:
        return np.nan_to_num(evaluate.map(len(levels))(ca.DM(levels).T, values).full())

    grid, margin = np.linspace(low, high, _GRID), _MARGIN * (high - low)
    crossed = np.flatnonzero(np.diff(pieces(grid)).any(0))
    if not len(crossed):
        return
    left, right, last = grid[crossed], grid[crossed + 1], -np.inf
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        same = (pieces(middle) == pieces(left)).all(0)
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    for level in left:
        if level > last + margin:  # a level with a formula of its own is met from both sides
            yield float(max(level - margin, low)), float(min(level + margin, high))
        last = level


def _jumping(
    problem: Problem, i: int, sides: list[tuple[float, float]], states: np.ndarray, ends: tuple[float, float]
) -> list[tuple[float, float]]:
    """Those `sides` between which a value jumps. At the others, only its slope does."""
    if not sides:
        return []
    point, formulas = _formulas(problem)
    evaluate, inputs = ca.Function("values", point, [formulas]).map(len(states)), problem.first_input

    def at(level: float) -> np.ndarray:
        given = states.T, np.where(np.arange(len(inputs)) == i, level, inputs), problem.reactor.schedule(0.0)
        return np.nan_to_num(evaluate(*map(ca.DM, given)).full(), posinf=0, neginf=0)

    values = np.array([[at(level) for level in pair] for pair in [*sides, ends]])
    least = _LEAST_JUMP * np.ptp(values, axis=(0, 1)) + 1e-12 * abs(values).max((0, 1))
    return [pair for pair, (below, above) in zip(sides, values, strict=False) if (abs(above - below) > least).any()]
