"""Standard errors from the linearization at the optimum (Bates and Watts, 1988), and what the data leave open.

    cov(z) = s^2 (J'J)^-1,    s^2 = sse / (measurements - rank J),  or 1 if the residuals agree with the stated noise.

The singular vectors of J, with its columns scaled to unit length, show the combinations that are not determined.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from polympc.fitting.objective import FitPoint, SumOfSquares

COLLINEAR = 1e-7  # a combination of effects of unit length that is shorter than this is no effect
WEAK = 0.1  # as for two effects whose correlation is 0.99


@dataclass(frozen=True)
class Uncertainty:
    errors: np.ndarray  # NaN where the data do not determine the value
    correlations: np.ndarray
    quantile: float  # standard errors to either side of a 95 % interval
    condition: float  # of W, in the infinity norm
    scaled_condition: float  # of W with a unit diagonal, in the 2-norm
    noise_ratio: float | None  # the residuals over the stated noise, if they cannot be that noise
    insensitive: list[int]  # unknowns with no effect
    confounded: list[dict[int, float]]  # groups with a change of no effect; for each member, its part in that
    correlated: list[list[int]]  # groups with a change of little effect

    @classmethod
    def at(cls, point: FitPoint, objective: SumOfSquares) -> "Uncertainty":
        n = len(point.values)
        if not point.finite:
            return cls(np.full(n, np.nan), np.full((n, n), np.nan), np.nan, np.nan, np.nan, None, [], [], [])
        lengths = np.linalg.norm(point.jacobian, axis=0)
        magnitudes = np.maximum(abs(point.values), objective.magnitudes)
        insensitive = lengths * magnitudes <= 1e-3 * objective.resolution
        lengths = np.where(insensitive, np.maximum(lengths, 1e-100), lengths)
        unit = np.concatenate([point.jacobian / lengths * ~insensitive, np.zeros((n, n))])
        _, singular, right = np.linalg.svd(unit, full_matrices=False)
        # An unstable model's effects are all but parallel, and yet so large that their differences count.
        scatter = max(np.sqrt(point.sse / point.count), objective.resolution)
        reach = scatter * abs(right / (lengths * magnitudes)).max(1) / singular
        determined = (singular > COLLINEAR) | ((singular > 1e-12) & (reach < 0.1))
        null_space = right[~determined].T @ right[~determined]
        undetermined = np.diag(null_space) > 1e-8

        count, sse = point.count, point.sse
        if objective.is_censored:  # such readings bear on the likeliest scatter, but are no degrees of freedom
            likelihood = objective.likelihood(point)
            count, sse = len(likelihood.residuals), len(likelihood.residuals) * likelihood.scatter**2
        freedom = count - int(determined.sum())
        variance, quantile = (sse / freedom, special.stdtrit(freedom, 0.975)) if freedom > 0 else (np.nan, np.nan)
        noise_ratio = None
        if objective.problem.noise.is_known:
            if freedom > 0 and sse > special.chdtri(freedom, 0.01):
                noise_ratio = float(np.sqrt(variance))
            else:
                variance, quantile = 1.0, special.ndtri(0.975)
        inverse = (right[determined].T / singular[determined] ** 2) @ right[determined]
        deviations = np.where(undetermined, np.nan, np.sqrt(np.diag(inverse)))
        errors = np.sqrt(variance) * deviations / lengths

        floored = np.maximum(singular, 1e-16)
        whole = (right.T / floored**2) @ right / np.outer(lengths, lengths)
        condition = np.linalg.norm(point.jacobian.T @ point.jacobian, np.inf) * np.linalg.norm(whole, np.inf)
        vague = errors > 0.1 * abs(point.values)
        weak = [np.flatnonzero(abs(own) > 0.2) for own in right[determined & (singular < WEAK)]]
        linked = np.zeros((n, n), bool)
        for members in (own[~undetermined[own]] for own in weak if vague[own].any()):
            linked[np.ix_(members, members)] = True
        return cls(
            errors,
            np.clip(inverse / np.outer(deviations, deviations), -1, 1),
            float(quantile),
            float(condition),
            float((floored[0] / floored[-1]) ** 2),
            noise_ratio,
            np.flatnonzero(insensitive).tolist(),
            [{i: null_space[group[0], i] / lengths[i] for i in group} for group in _groups(abs(null_space) > 1e-5)],
            _groups(linked),
        )


def _groups(linked: np.ndarray) -> list[list[int]]:
    """The sets of two or more that are linked, directly or through others."""
    if not linked.any():
        return []
    for _ in range(len(linked).bit_length()):
        linked = linked | linked @ linked
    return [list(group) for group in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in linked) if group[1:]]
