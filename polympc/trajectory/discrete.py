"""The least time of a discrete model, which is a whole number of samples.

The solver first treats the sample time as free. That gives a number to search from.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.trajectory.plan import Mesh, Plan

MOST_SAMPLES = 5000


def on_samples(plan: Plan, count: int, period: float) -> Plan:
    """The plan, stretched over exactly this many."""
    factor = count * period / plan.duration
    controls = Schedule([Profile(factor * control.times, control.values) for control in plan.controls.profiles])
    mesh = Mesh.through(period * np.arange(count + 1), len(controls.profiles), free_end=False)
    return replace(plan, mesh=mesh, controls=controls, times=factor * plan.times)


def fewest(near: int, suffices: Callable[[int], bool]) -> int | None:
    """Found by strides that double, and then by bisection. Where a number suffices, so should the next."""
    low, high, stride = near - 1, near, 1
    while not suffices(high):
        if high >= min(4 * near + 16, MOST_SAMPLES):
            return None
        low, high, stride = high, high + stride, 2 * stride
    while low and suffices(low):
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
