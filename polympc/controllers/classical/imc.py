"""Internal model control, run as the equivalent feedback controller (Rivera, Morari and Skogestad, 1986).

    C = F / (G (1 - F)),    F = 1 / (lambda s + 1)^n

G is the loop's model, and n makes C proper. `block` says what changes where G has no stable inverse.
"""

from typing import Annotated

import numpy as np

from polympc.controllers.classical.designed import DesignedSettings, Values, grid, times_in
from polympc.controllers.classical.linear_law import Block, rational_block
from polympc.controllers.classical.loops import LoopModel
from polympc.numerics.transfer import diophantine, from_roots, times
from polympc.problem import fields
from polympc.problem.fields import AS_TIME, PER_NAME, per


def invertible(zeros: np.ndarray) -> np.ndarray:
    """Which zeros a controller may cancel: the stable ones that would not ring."""
    return zeros.real < -0.2 * abs(zeros)


class ImcSettings(DesignedSettings):
    """Internal model control: the model's inverse behind a low-pass filter."""

    tunable = ("filter_time", "gain_factor")

    filter_time: Annotated[dict[str, float], per("outputs", fields.period), AS_TIME, PER_NAME] = {}
    """The filter's time constant, lambda, which is the closed loop's."""
    gain_factor: Annotated[dict[str, float], per("outputs", fields.positive), PER_NAME] = {}
    """On the whole controller. Default: 1."""

    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        return grid(filter_time=times_in(loop, *np.geomspace(0.5, 256, 19)), gain_factor=[1.0])

    def block(self, loop: LoopModel, values: Values) -> Block:
        """Unstable poles are moved and bad zeros mirrored, never cancelled; the filter gains the order for that."""
        unit = values["filter_time"]
        plant = loop.transfer.with_pade().in_time_unit(unit)
        stable, good = plant.poles.real < -unit / loop.duration, invertible(plant.zeros)
        kept = plant.zeros[~good]
        order = max(len(plant.poles) - len(plant.zeros), 1) + np.count_nonzero(~stable)
        closed = times(*[[1.0, 1.0]] * order, from_roots(-np.maximum(abs(kept), 1e-6)))
        R, S = diophantine(times([0, 1], from_roots(plant.poles[~stable])), from_roots(kept), closed)
        numerator = values["gain_factor"] * times(from_roots(plant.poles[stable]), S)
        return rational_block(
            numerator, plant.gain * times(from_roots(plant.zeros[good]), R), 1, loop.sample_time / unit
        )
