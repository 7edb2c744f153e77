"""How values stand to their limits."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

EXACT = 1e-6  # a share that is only rounding
_REACHED = 0.01  # of the range: a limit that is this near may be what holds a controller back


def beyond(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far each value is past its limits, as a share of the range of values and limits. It is negative within."""
    every = np.r_[values, low, high]
    return np.maximum(values - high, low - values) / (np.ptp(every[~np.isinf(every)]) or 1)


def rank(limit: dict) -> float:
    return limit.get("priority", np.inf)


def giving_way(past: np.ndarray, higher: list[np.ndarray]) -> np.ndarray:
    """Where a limit may be passed: in an excursion during which a higher one is reached, and from which it returns."""
    excursions, _ = ndimage.label(past > 0)
    reached = np.any([own > -_REACHED for own in higher], 0)
    return np.isin(excursions, list(set(excursions[reached].flat) - {0, excursions[-1]}))


def broken_levels(name: str, limit: dict, times: np.ndarray, values: np.ndarray) -> Iterator[str]:
    """Each value holds from its time on. The first and the last level may be kept for less than the dwell time."""
    if "levels" not in limit:
        return
    step = np.diff(limit["levels"]).min()
    off = abs(values[:, None] - limit["levels"]).min(1) > EXACT * step
    kept = np.diff(times[1:][abs(np.diff(values)) > EXACT * step]).min(initial=np.inf)
    if off.any():
        yield f"{name} is {values[off][0]:.6g} at t = {times[off][0]:.6g}, which is none of its levels"
    elif kept < limit.get("dwell", 0) * (1 - EXACT):
        yield f"{name} keeps a level for {kept:.6g}, and its dwell time is {limit['dwell']:g}"
