"""The settings of DMC and NMPC that the file leaves open, chosen by the tuning criterion on linear models."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from polympc.controllers.mpc.settings import MOVES, PredictiveSettings
from polympc.controllers.tuning.criterion import Feedback, TuningCriterion
from polympc.estimators.noise import NoiseModel
from polympc.estimators.settings import EstimatorSettings
from polympc.numerics.budget import spread, thinned
from polympc.numerics.linear import Linear, dynamic_matrix, dynamics_of, first_move_gain, with_held_input
from polympc.problem import fields
from polympc.problem.nominal import MAX_GROWTH, SMALL_STEP, NominalTrajectory
from polympc.problem.scales import samples_within
from polympc.solver.objective import Objective

Settings = TypeVar("Settings", bound=PredictiveSettings)

RESPONSES = (2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0, 32.0)  # an observer's response times to choose from, in samples

_AS_GOOD = 0.1  # a difference in the score that does not count: about a tenth of the error
_RUNS_AWAY = 10  # samples
_MOVE_WEIGHTS = np.logspace(-5, 4, 19)  # scaled


def best_scoring(
    given: Settings,
    nominal: NominalTrajectory,
    sensors: list[int],
    observer: Callable[[float], NoiseModel],
    responses: tuple[float, ...],
) -> tuple[Settings, float]:
    """The horizon, weights and observer response that score best on the tuning criterion, of those left open."""
    problem = nominal.problem
    options = _weightings(given, nominal)
    # The criterion is linear, so it cannot see a load carry an unstable plant past recovery. Where one doubles
    # within a few samples, only an eager law with an observer that keeps up will do.
    doubling = min(samples_within(model, 2, fields.MAX_HORIZON) for model in nominal.models)
    if doubling < _RUNS_AWAY:
        options = options[: len(options) // 2] or options
        responses = tuple(samples for samples in responses if samples <= doubling) or responses[:1]
    horizons = [given.horizon or 0]
    if not given.horizon:
        shortest = max(nominal.horizon, 2 * nominal.reversal)  # at the reversal itself, a plan only breaks even
        lengths = {min(max(n, shortest), nominal.longest_horizon) for n in nominal.horizons}
        horizons = sorted({max(n, given.control_horizon or 1) for n in lengths})
    if not problem.outputs or len(options) * len(horizons) * len(responses) == 1:
        # Inside a zone, noise moves no input, so the observer may be as quick as it can.
        zone = not (problem.outputs or given.prices() or given.terminal_prices())
        return _over(options[len(options) // 2], horizons[0]), responses[0 if zone else len(responses) // 4]

    quickest = observer(responses[0])
    criterion = TuningCriterion.of(nominal, sensors, np.sqrt(quickest.sensors))
    if np.isfinite(problem.input_bounds.high - problem.input_bounds.low).all():
        # A large step runs into the limits, and the plan allows for that.
        criterion = replace(criterion, jumps=np.minimum(criterion.jumps, SMALL_STEP))
    # On a linear plant, the operating points are all alike.
    keys = [dynamics_of(model, [*criterion.outputs, *sensors]) for model in nominal.models]
    by_key, each = dict(zip(keys, nominal.models, strict=True)), Counter(keys)
    axes = (len(horizons), 1), (len(by_key), 2), (len(responses), 3), (len(options), 7)
    work = criterion.work(nominal.models[0], len(quickest.augmented(nominal.models[0]).A) + len(problem.inputs))
    kept = thinned(work * math.prod(length for length, _ in axes), *axes)
    horizons, points = horizons[: kept[0]], spread(list(by_key), kept[1])
    responses, options = tuple(spread(responses, kept[2])), spread(options, kept[3])
    models, counts = [by_key[key] for key in points], [each[key] for key in points]
    noises = [observer(samples) for samples in responses]
    filters = [
        [noise.steady_gain(model, sensors, samples) for noise, samples in zip(noises, responses, strict=True)]
        for model in models
    ]
    best, choice = np.inf, (given, responses[0])
    for horizon in horizons:
        candidates = [_over(option, horizon) for option in options]
        objectives = [candidate.objective(nominal) for candidate in candidates]
        scores = np.average(
            [
                criterion.score(
                    model, _feedback(noises[0].augmented(model), criterion.outputs, sensors, objectives, gains)
                )
                for model, gains in zip(models, filters, strict=True)
            ],
            axis=0,
            weights=counts,
        )
        if scores.min() < best - _AS_GOOD:
            # Of those as good as the best, the lightest move weight: the criterion does not see preview's gain.
            table = scores.reshape(len(candidates), -1)
            lightest = int(np.argmax(table.min(1) <= scores.min() + _AS_GOOD))
            best, choice = scores.min(), (candidates[lightest], responses[table[lightest].argmin()])
    return choice


def with_estimator(given: Settings, nominal: NominalTrajectory, estimator: EstimatorSettings) -> Settings:
    """Tuned together with the estimator that it works from."""
    dt, estimator = nominal.problem.sample_time, estimator.completed(nominal)
    responses = (estimator.response_time / dt,) if estimator.response_time else RESPONSES
    stand_in = estimator
    if estimator.type == "none":  # a very quick filter behaves much like the bare readings
        stand_in, responses = EstimatorSettings(disturbed=[]).completed(nominal), (0.5,)
    tuned, samples = best_scoring(
        given, nominal, nominal.problem.sensor_rows, partial(stand_in.noise_model, nominal), responses
    )
    return tuned.but(estimator=estimator.responding_in(samples * dt))


def _over(given: Settings, horizon: int) -> Settings:
    return given.but(horizon=horizon, control_horizon=given.control_horizon or given.horizon or min(horizon, MOVES))


def _weightings(given: Settings, nominal: NominalTrajectory) -> list[Settings]:
    """By default all scaled errors count alike, and as much as a price. Open move weights come in every strength."""
    problem = nominal.problem
    scale = dict(zip(problem.variables, nominal.scale(problem.variables), strict=True))
    costs = [abs(price) * scale[name] for name, price in given.prices().items()]
    # A terminal price is spread over the moves of a horizon.
    costs += [abs(price) * scale[name] / (given.horizon or MOVES) for name, price in given.terminal_prices().items()]
    unit = max(costs, default=0.0) or 1.0
    weights = {name: fields.rounded(unit / scale[name] ** 2) for name in problem.outputs} | given.weights
    unit = max(costs + [weight * scale[name] ** 2 for name, weight in given.weights.items()], default=0.0) or 1.0
    strengths = _MOVE_WEIGHTS if len(given.move_weights) < len(problem.inputs) else [1.0]
    moves = [{name: fields.rounded(s * unit / scale[name] ** 2) for name in problem.inputs} for s in strengths]
    return [given.but(weights=weights, move_weights=move | given.move_weights) for move in moves]


def _feedback(
    model: Linear, outputs: list[int], sensors: list[int], objectives: list[Objective], filters: list[np.ndarray]
) -> Feedback:
    """Each objective's unconstrained law behind each Kalman gain. Its state is the prediction and the last input."""
    A, B, C = with_held_input(model)
    (n, nu), ny, horizon = (
        B.shape,
        len(outputs),
        samples_within(model, MAX_GROWTH, min(objectives[0].horizon, 200 + len(model.A))),
    )
    last_input = np.eye(n)[n - nu :]
    held, free = A + B @ last_input, [C[outputs]]
    with np.errstate(all="ignore"):
        for _ in range(horizon):
            free.append(free[-1] @ held)
        starts = [start for start in objectives[0].starts[:60] if start < horizon]
        matrix = dynamic_matrix(model.rows(outputs).step_response(horizon), starts)
        laws = []
        for objective in objectives:
            gain = first_move_gain(matrix, objective.weights[:ny], objective.move_weights)
            by_state, by_setpoint = last_input - gain @ np.vstack(free[1:]), gain.reshape(nu, -1, ny).sum(1)
            for kalman in filters:
                correction = np.vstack([kalman, np.zeros((nu, len(sensors)))])
                kept = np.eye(n) - correction @ C[sensors]
                by_own, by_seen = by_state @ kept, np.hstack([by_state @ correction, by_setpoint])
                seen = np.hstack([A @ correction, np.zeros((n, ny))])
                laws.append((A @ kept + B @ by_own, seen + B @ by_seen, by_own, by_seen))
    return Feedback(*map(np.array, zip(*laws, strict=True)))
