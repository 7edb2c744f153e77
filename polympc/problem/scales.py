"""The scales (see `numerics.scaling`) of a control problem, so that no user has to give them.

With S the step responses over a few samples, and in the usual case:

    an output's = max(the range of its start and its setpoints,  a twentieth of what the inputs can do to it)
    an input's  = min over the outputs of  scale / |S|,  and at most the distance between its limits
    any other's = max(its range along the nominal trajectory,  max over the inputs of  |S| scale)
"""

from dataclasses import dataclass

import numpy as np

from polympc.numerics.linear import Linear, responses
from polympc.numerics.scaling import first_positive
from polympc.problem.fields import MAX_HORIZON
from polympc.problem.problem import Problem
from polympc.problem.step_tests import WINDOW

_LONGEST_WINDOW = 200  # samples
_UNSEEN = 1e-5  # of what the step tests do to a variable; so little is no measure of it


@dataclass(frozen=True)
class Scaling:
    scales: np.ndarray  # of every variable: a change that matters
    magnitudes: np.ndarray  # of every variable: its order of magnitude
    input_ranges: np.ndarray  # of the inputs: how far a controller may swing them


def samples_within(model: Linear, growth: float, most: int) -> int:
    """The most samples over which an unstable mode grows by no more than `growth`."""
    return int(np.clip(np.log(growth) / max(np.log(max(model.growth, 1.0)), 1e-12), 1, most))


def typical(values: list[np.ndarray]) -> np.ndarray:
    """The median over operating points, or the largest where that is zero."""
    stack = np.nan_to_num(np.array(values), posinf=0)
    median = np.median(stack, axis=0)
    return np.where(median > 0, median, stack.max(axis=0))


def find_scaling(
    problem: Problem, models: list[Linear], values: np.ndarray, tests: np.ndarray, least: np.ndarray | float = 0.0
) -> Scaling:
    """From linear `models` along a run with these `values`, which may be its first sample alone.

    `tests` are the values in step tests from the start. No output gets a scale below `least`.
    """
    outputs, inputs, bounds = problem.rows(problem.outputs), problem.rows(problem.inputs), problem.input_bounds
    values = np.where(np.isfinite(values), values, np.nan)
    magnitude = np.nan_to_num(np.fmax.reduce(abs(values)))
    covered = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    window = WINDOW + int(models[0].dead_samples(MAX_HORIZON).max(initial=0)) * (not problem.time_domain.continuous)
    windows = [(model, samples_within(model, 10, window)) for model in models]
    gain = typical([abs(model.step_response(n)).max(0) for model, n in windows])
    drift = typical([abs(responses(model.A, model.drift, n) @ model.C.T).max(0) for model, n in windows])

    # An output's scale is the distance that its setpoints ask it to travel. Where they ask next to nothing, it is a
    # twentieth of what the inputs could do in a twentieth of the run, so that quick sampling does not shrink it.
    targets = np.vstack([problem.setpoints(problem.times), values[0, outputs]])
    asked = np.maximum(np.ptp(targets, axis=0), least)
    width, level = bounds.high - bounds.low, abs(targets).max(0)
    rough = np.where(np.isfinite(width), width, magnitude[inputs])
    span = int(np.clip(problem.steps // 20, WINDOW, _LONGEST_WINDOW)) + window - WINDOW
    reach = typical([abs(m.rows(outputs).step_response(samples_within(m, 10, span))).max(0) for m in models])
    possible = (reach * rough).max(1, initial=0)
    possible = np.where(level > 0, np.minimum(possible, level), possible)
    output_scale = first_positive(np.maximum(asked, possible / 20), level / 20)

    # An input's scale is what it takes to move some output by its own.
    effect = (gain[outputs] / output_scale[:, None]).max(0, initial=0)
    needed = np.divide(1, effect, out=first_positive(rough), where=effect > 1e-12 / first_positive(rough))
    for i, levels in problem.levels.items():  # or no switch would be worth its move weight
        needed[i] = max(needed[i], np.diff(levels).max(initial=0))
    input_scale = first_positive(np.minimum(needed, width), needed)

    scale = np.maximum(covered, (gain * input_scale).max(1, initial=0))
    tests = np.where(np.isfinite(tests), tests, np.nan)
    if not outputs:  # the run has then held its inputs, and has not shown what they can do
        tested = np.nan_to_num(np.fmax.reduce(tests) - np.fmin.reduce(tests))
        scale = np.where(tested > 0, scale.clip(tested / 20, np.maximum(covered, 2 * tested)), scale)
    scale = first_positive(np.maximum(scale, drift / 10) * (scale + drift > 1e-9 * magnitude), magnitude / 20)
    # No slope shows what takes two things that are both absent, as polymer takes monomer and initiator.
    moves = np.nan_to_num(abs(tests - tests[0]))
    moved = np.ma.median(np.ma.masked_array(moves, moves <= _UNSEEN * moves.max(0)), axis=0).filled(0)
    scale = np.where(np.maximum(scale, magnitude) < _UNSEEN * moved, moved, scale)
    scale[outputs], scale[inputs] = output_scale, input_scale
    same_as = np.array(problem.reactor.equations.same_as)
    scale[same_as[outputs]] = output_scale
    scale = scale[same_as]
    input_ranges = first_positive(
        np.minimum.reduce([width, np.where(width < np.inf, 10, 4) * needed, 10 * bounds.move]), input_scale
    )
    return Scaling(scale, np.maximum(magnitude, scale), input_ranges)
