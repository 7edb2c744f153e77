"""Guesses for controls that take only certain levels: the relaxed optimum v, after sum-up rounding (Sager, 2009).

The level u is the nearest to  v + (the integral of v - u so far) / hold,  and is kept for at least the time `hold`.
Where v lies on a level, that is v itself. The optimizer then moves the switches, and keeps their order.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.meshes import with_corners
from polympc.trajectory.plan import Mesh, Node, Plan
from polympc.trajectory.task import TrajectoryTask

_HOLDS = (1 / 8, 1 / 20, 1 / 50)  # shares of the duration. The fewest switches come first
_GRID = 1000


def rounded_plans(task: TrajectoryTask, dynamics: Dynamics, relaxed: Plan) -> Iterator[Plan]:
    even = with_corners(task, dynamics, dynamics.even_mesh(task, relaxed.mesh.ends), 0.0)
    anchors = even.times[even.kinds != Node.FLOATING]
    grid = np.linspace(0, relaxed.duration, _GRID + 1)
    grid = np.union1d(anchors, grid[abs(grid[:, None] - anchors).min(1) > grid[1] / 2])
    holds = [
        tuple(max(task.limits[name].dwell, share * relaxed.duration) for name in task.switched) for share in _HOLDS
    ]
    for own in dict.fromkeys(holds):
        mesh, profiles = even, list(relaxed.controls.profiles)
        for name, hold in zip(task.switched, own, strict=True):
            j = dynamics.controls.index(name)
            profiles[j] = _rounded(task, name, profiles[j], grid, mesh, hold)
            mesh = mesh.anchored(
                np.setdiff1d(profiles[j].step_times, mesh.times[mesh.kinds != Node.FLOATING]), Node.FREE
            )
            steps = mesh.steps.copy()
            steps[np.isin(mesh.times, profiles[j].step_times)] = [
                own == name or not task.has_rate(own) for own in dynamics.controls
            ]
            mesh = replace(mesh, steps=steps)
        yield replace(relaxed, mesh=mesh, controls=Schedule(profiles))


def _rounded(task: TrajectoryTask, name: str, relaxed: Profile, grid: np.ndarray, mesh: Mesh, hold: float) -> Profile:
    limit = task.limits[name]
    levels, middles = np.array(limit.levels), (grid[:-1] + grid[1:]) / 2
    ranges = np.array([task.range_in(phase, name) for phase in range(len(mesh.ends))])[mesh.phase_at(middles)].T
    low, high = limit.on_levels(
        np.maximum(ranges[0], limit.at("min", middles)), np.minimum(ranges[1], limit.at("max", middles))
    )
    wanted, chosen, owed, since = relaxed(middles), np.empty(len(middles)), 0.0, -np.inf
    exact = abs(wanted[:, None] - levels).min(1) < 0.01 * np.diff(levels).min(initial=np.inf)
    for k, (time, span) in enumerate(zip(grid, np.diff(grid), strict=False)):
        # A relaxed optimum that is on its levels is followed as closely as the dwell time allows.
        level = levels[abs(wanted[k] + owed / hold - levels).argmin()]
        stays = k and time - since < (
            limit.dwell if exact[k] and level == levels[abs(wanted[k] - levels).argmin()] else hold
        )
        chosen[k] = np.clip(chosen[k - 1] if stays else level, low[k], high[k])
        since = time if not k or chosen[k] != chosen[k - 1] else since
        owed += span * (wanted[k] - chosen[k])
    switches = np.flatnonzero(np.diff(chosen)) + 1
    return Profile(np.r_[0, grid[switches].repeat(2), grid[-1]], chosen[np.r_[0, switches]].repeat(2))
