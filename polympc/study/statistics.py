"""Intervals and sensitivities. NaN stands for a run that has no value."""

import numpy as np
from scipy.special import betainc, betaincinv, ndtri, stdtrit

CONFIDENCE = 0.95
QUANTILES = {"min": 0.0, "p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95, "max": 1.0}

_TAIL = (1 - CONFIDENCE) / 2
_FEWEST_FOR_A_FIT = 8
_BY_CHANCE = 0.01

Interval = tuple[float, float]


def share_interval(share: float, runs: int) -> Interval:
    """Clopper and Pearson's, which never covers less than it claims."""
    hits = share * runs
    low = betaincinv(hits, runs - hits + 1, _TAIL) if share > 0 else 0.0
    high = betaincinv(hits + 1, runs - hits, 1 - _TAIL) if share < 1 else 1.0
    return float(low), float(high)


def paired_share_interval(differences: np.ndarray) -> Interval:
    """Of the mean of differences between -1 and 1. After Agresti and Min, half a pair is added for each of the
    four outcomes, so that two controllers that always agreed are not taken to be certainly equal."""
    count = len(differences) + 2
    mean = differences.sum() / count
    reach = ndtri(1 - _TAIL) * np.sqrt(((differences @ differences + 1) / count - mean**2) / count)
    return float(max(mean - reach, -1)), float(min(mean + reach, 1))


def mean_with_interval(values: np.ndarray) -> tuple[float, Interval]:
    """Student's."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, (np.nan, np.nan)
    mean, reach = values.mean(), stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(len(values))
    return float(mean), (float(mean - reach), float(mean + reach))


def quantiles(values: np.ndarray) -> dict[str, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return dict.fromkeys([*QUANTILES, "mean"], np.nan)
    found = np.quantile(values, list(QUANTILES.values())).tolist()
    return dict(zip(QUANTILES, found, strict=True)) | {"mean": float(values.mean())}


def ranks(values: np.ndarray) -> np.ndarray:
    """From -1 to 1. Ties share a rank."""
    known = np.sort(values[np.isfinite(values)])
    places = (np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")) / max(len(known), 1)
    return np.where(np.isfinite(values), places - 1, np.nan)


def share_explained(cause: np.ndarray, effect: np.ndarray) -> float:
    """How much of the variance of one set of ranks a smooth curve in the other explains; 0 if chance could.

    Unlike a correlation, this sees an error that grows on both sides of the nominal value. The arrays may have
    a row for each point of a sweep; as those share their runs, they do not count as more evidence.
    """
    known = np.isfinite(cause + effect)
    cause, effect, runs = cause[known], effect[known], np.count_nonzero(np.atleast_2d(known).any(0))
    if runs < _FEWEST_FOR_A_FIT or not np.ptp(effect):
        return np.nan
    basis = np.polynomial.legendre.legvander(cause, 2 if runs < 50 else 4)
    weights, _, rank, _ = np.linalg.lstsq(basis, effect)
    left = ((effect - basis @ weights) ** 2).mean() / effect.var()
    by_chance = betainc((runs - rank) / 2, (rank - 1) / 2, min(left, 1))  # the F-test
    return float(1 - left * (runs - 1) / (runs - rank)) if by_chance < _BY_CHANCE else 0.0
