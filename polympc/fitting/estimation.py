"""From a problem to its estimates: the search, the scatter that censored readings need, and the log's alternatives."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from polympc.fitting.alternatives import alternatives
from polympc.fitting.multistart import descend, multistart
from polympc.fitting.objective import SumOfSquares
from polympc.fitting.plain import solve_plainly
from polympc.fitting.problem import FitProblem
from polympc.fitting.residuals import ResidualStatistics, residual_statistics
from polympc.fitting.trust_region import EXACT, ROUGH, LocalFit
from polympc.progress import track

DECISIVE = 10.0  # a fall of -2 log likelihood: the data are 150 times as likely

_MOST_ROUNDS = 10  # of fitting and estimating the scatter in turn


@dataclass(frozen=True)
class Estimate:
    objective: SumOfSquares
    outcome: LocalFit
    notes: dict[str, str] = field(default_factory=dict)  # of the alternatives that were taken, by their subjects


def estimate(problem: FitProblem) -> Estimate:
    objective, plain = SumOfSquares(problem), problem.settings.method == "plain"
    best = Estimate(objective, (solve_plainly if plain else multistart)(objective))
    if best.outcome.in_pieces or not best.outcome.point.finite:
        return best
    best = _with_scatter(best)
    for subject, alternative, note in track([] if plain else list(alternatives(problem)), "Other readings of the log"):
        if (other := alternative(best.objective.problem)) and _is_likelier(_tried(other, best), best):
            objective = SumOfSquares(other)
            outcome = multistart(objective, best.outcome.point.values)
            best = _with_scatter(Estimate(objective, _following(best.outcome, outcome), best.notes | {subject: note}))
            if outcome.in_pieces:
                break
    return best


def _following(earlier: LocalFit, outcome: LocalFit) -> LocalFit:
    return replace(outcome, iterations=earlier.iterations + outcome.iterations)


def _with_scatter(found: Estimate, tolerance: float = EXACT) -> Estimate:
    """How much a censored reading says depends on the noise. If that is not stated, it is estimated too."""
    objective, outcome = found.objective, found.outcome
    for _ in range(_MOST_ROUNDS * (objective.is_censored and not objective.problem.noise.is_known)):
        if outcome.in_pieces or not outcome.converged:
            break
        scatter = objective.likelihood(outcome.point).scatter
        if math.isclose(scatter, objective.scatter, rel_tol=0.01):
            break
        objective.scatter = scatter
        outcome = replace(_following(outcome, descend(objective, outcome.point.values, tolerance)), route=outcome.route)
    return replace(found, outcome=outcome)


def _tried(problem: FitProblem, best: Estimate) -> Estimate:
    """A rough local fit from the estimates so far; and from the guess too, if they may have been led astray."""
    objective, point = SumOfSquares(problem), best.outcome.point
    astray = not all(own.is_acceptable for own in _statistics(best))
    outcomes = [descend(objective, start, ROUGH) for start in [point.values, objective.start][: 1 + astray]]
    return _with_scatter(Estimate(objective, min(outcomes, key=lambda own: own.point.sse)), ROUGH)


def _is_likelier(other: Estimate, best: Estimate) -> bool:
    """Residuals that follow a pattern, or that exceed the stated noise, are less evidence than their number."""
    if not other.outcome.point.finite:
        return False
    old, new = (own.objective.likelihood(own.outcome.point) for own in (best, other))
    known = best.objective.problem.noise.is_known
    gain = old.deviance(1 if known else old.scatter) - new.deviance(1 if known else new.scatter)
    correlation = np.clip(max(own.autocorrelation for own in _statistics(other)), 0, 0.95)
    return bool(gain * (1 - correlation) / (1 + correlation) > DECISIVE * (max(new.scatter, 1) ** 2 if known else 1))


def _statistics(found: Estimate) -> list[ResidualStatistics]:
    problem = found.objective.problem
    return residual_statistics(problem.runs, found.outcome.point.predictions, problem.noise)
