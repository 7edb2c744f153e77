"""A controller's usual step as one compiled call: the screen, the estimator, and the law's solver.

A step is usual if it comes one sample after the last, with every input left to the law. The parts give their work as
links of one chain. Where the screen or the estimator has any doubt, the chain stops before it has changed a memory, and
the controller takes the step part by part. Both ways run the same kernels, and so give the same move.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polympc.controllers.runtime.law import Decision, Law, Observation
from polympc.estimators.estimator import StateEstimator
from polympc.estimators.screen import Screen
from polympc.numerics.chain import chained


@dataclass(frozen=True, slots=True)
class UsualStep:
    law: Law
    screen: Screen
    run: Callable[[], int]
    planning: int  # the last links, which are the law's

    @classmethod
    def of(cls, screen: Screen, estimator: StateEstimator, law: Law, sensors: int) -> "UsualStep | None":
        """None unless every part has compiled links."""
        (screening, screened), planning = screen.links(), law.links(estimator, screen.move)
        estimating, estimated = estimator.links(screen.fresh[:sensors], screen.move)
        run = chained([*screening, *estimating, screened, estimated, *planning])
        return cls(law, screen, run, len(planning)) if run else None

    def take(self, seen: Observation, readings: np.ndarray) -> Decision | None:
        """None, with no memory changed, if this step is not a usual one."""
        if seen.samples != 1 or seen.overridden is not None or seen.in_manual is not None or not self.law.prepare(seen):
            return None
        self.screen.readings[...], self.screen.move[...] = readings, seen.u
        left = self.run()
        return self.law.resume(seen, not left) if left <= self.planning else None
