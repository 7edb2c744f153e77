"""The order of a run's controllers: those that finished first, then by how they kept the limits, then by one figure."""

import math
from collections import Counter
from dataclasses import dataclass

from polympc.loop.breaches import Breach

_FAR_WORSE = 3  # times another run's excess; below that, two runs break a limit alike


@dataclass(frozen=True)
class RankingCriterion:
    title: str
    scores: dict[str, float]  # by label, in declared units
    variable: str | None = None  # whose unit they have
    difference: bool = False  # rather than a value of that variable
    sign: float = 1.0  # -1 if more is better


def rank(criterion: RankingCriterion, failed: set[str], demerits: dict[str, tuple[int, ...]]) -> list[str]:
    def standing(label: str) -> tuple[object, ...]:
        score = criterion.sign * criterion.scores[label]
        return label in failed, demerits[label], math.inf if math.isnan(score) else score

    return sorted(criterion.scores, key=standing)


def demerits(breaches: dict[str, list[Breach]]) -> Counter[str]:
    """For each limit that a run breaks badly: one, and one more for each class of runs that break it far less."""
    bad = [(breach, label) for label, found in breaches.items() for breach in found if breach.bad]
    found: Counter[str] = Counter()
    classes: dict[str, list[float]] = {}  # by limit: the least excess in each
    for breach, label in sorted(bad, key=lambda pair: pair[0].avoidable):
        least = classes.setdefault(breach.name, [breach.avoidable])
        if breach.avoidable > _FAR_WORSE * least[-1]:
            least.append(breach.avoidable)
        found[label] += len(least)
    return found
