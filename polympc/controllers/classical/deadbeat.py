"""Deadbeat control, and Dahlin's detuning of it (Dahlin, 1968), by pole placement.

    R u = T r - S y,    A R + B S / z^delay = (1 - a/z)^n times the poles and zeros that may be cancelled

R holds an integrator, and a = exp(-dt / `dahlin_time`), which is 0 for deadbeat control.
"""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np

from polympc.controllers.classical.designed import Values, grid, times_in
from polympc.controllers.classical.linear_law import Block, polynomial_block, unconstrained
from polympc.controllers.classical.loops import LoopModel
from polympc.controllers.classical.sampled import SampledSettings, carma
from polympc.controllers.tuning.simulation import best_standing
from polympc.numerics.transfer import diophantine, from_roots, times
from polympc.problem import fields
from polympc.problem.fields import AS_TIME, PER_NAME, per
from polympc.problem.nominal import NominalTrajectory


class DeadbeatSettings(SampledSettings):
    """Deadbeat control: at the setpoint in the fewest samples. Dahlin's detuning is an option."""

    tunable = ("dahlin_time",)

    dahlin_time: Annotated[dict[str, float], per("outputs", fields.span), AS_TIME, PER_NAME] = {}
    """The closed loop's time constant. Default: 0, which is deadbeat, unless that is too nervous for this plant."""

    def completed(self, nominal: NominalTrajectory) -> Self:
        detuned = super().completed(nominal)
        pure = detuned.but(dahlin_time=dict.fromkeys(detuned.dahlin_time, 0.0) | self.dahlin_time)
        if pure.dahlin_time == detuned.dahlin_time:
            return detuned
        criterion, law = self.criterion(nominal), unconstrained([pure.whole(nominal, pure.loops(nominal))])
        calm = all(criterion.nervousness(model, law)[0] <= 1 for model in nominal.models)
        choices = [pure, detuned] if calm else [detuned]
        return best_standing(choices, lambda each: each.simulated(nominal, self.dead_time(nominal)).standing())

    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        model = self.model_of(loop, given)
        return [model | option for option in grid(dahlin_time=times_in(loop, *np.geomspace(0.5, 256, 19)))]

    def block(self, loop: LoopModel, values: Values) -> Block:
        model, (poles, moved), (zeros, kept) = carma(values), *_cancelled_and_not(loop, values)
        pole = np.exp(-loop.sample_time / values["dahlin_time"]) if values["dahlin_time"] else 0.0
        closed = times(*[[1, -pole]] * (1 + len(moved) + len(kept)))
        stays = np.pad(model.B[0] * _factor(kept), (model.delay, 0))
        R, S = diophantine(times([1, -1], _factor(moved)), stays / model.B[0], closed)
        T = _factor(poles) * closed.sum() / stays.sum()
        # With T as the observer, a cut-off move acts as the smaller setpoint step that would have asked for it.
        return polynomial_block(times(_factor(zeros), [1, -1], R), times(_factor(poles), S) / model.B[0], T, T)

    def notes(self, nominal: NominalTrajectory) -> Iterator[str]:
        for loop, values in self.loops(nominal):
            (_, moved), (_, kept) = _cancelled_and_not(loop, values)
            for roots, what in ((moved, "unstable or integrating pole"), (kept, "ringing or unstable zero")):
                yield from (
                    f"It does not cancel the {what} of {loop.name} at {np.real_if_close(r):.4g}." for r in roots
                )
        yield from super().notes(nominal)


def _cancelled_and_not(loop: LoopModel, values: Values) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """The model's poles, then its zeros: those that may be cancelled, and those that may not."""
    poles, zeros = np.roots(values["A"]), np.roots(values["B"])
    decaying = np.exp(-loop.sample_time / loop.duration)
    stable, quiet = abs(poles) < decaying, (abs(zeros) < 0.05) | ((abs(zeros) < decaying) & (abs(np.angle(zeros)) < 1))
    return (poles[stable], poles[~stable]), (zeros[quiet], zeros[~quiet])


def _factor(roots: np.ndarray) -> np.ndarray:
    """The product of (1 - root/z)."""
    return from_roots(roots)[::-1]
