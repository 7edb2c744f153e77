"""Guesses for controls that take only certain levels: the relaxed optimum v, after sum-up rounding (Sager, 2009).

The level u is the nearest to  v + (the integral of v - u so far) / hold,  and is kept for at least the time `hold`.
Where v lies on a level, that is v itself. The optimizer then moves the switches, and keeps their order.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.meshes import with_corners
from polympc.trajectory.optimum import Optimum, better
from polympc.trajectory.plan import Mesh, Node, Plan
from polympc.trajectory.task import TrajectoryTask

_HOLDS = np.geomspace(1 / 6, 1 / 50, 20)  # shares of the duration. The fewest switches come first
_FIRST_TRIES = 3
_NEAR_ENOUGH = 0.002  # to the relaxed optimum, which no plan on levels can beat, to try no more switches
_GRID = 1000


def best_rounding(relaxed: Optimum, dynamics: Dynamics, solve: Callable[[Plan], Optimum | None]) -> Optimum | None:
    """Solves a few roundings far apart, and then the best one's neighbours for as long as that gains."""
    assert relaxed.plan
    plans = list(_rounded_plans(relaxed.task, dynamics, relaxed.plan))
    waiting, found = list(np.linspace(0, len(plans) - 1, _FIRST_TRIES).round().astype(int)), dict[int, Optimum | None]()
    best, place = None, 0
    while waiting and not (best and best.ok and not relaxed.beats(best, _NEAR_ENOUGH)):
        if (i := waiting.pop(0)) in range(len(plans)) and i not in found:
            found[i] = own = solve(plans[i])
            if own and (not best or better(best, own) is own):
                best, place = own, i
        waiting = waiting or [j for j in (place - 1, place + 1) if j in range(len(plans)) and j not in found]
    return best


def _rounded_plans(task: TrajectoryTask, dynamics: Dynamics, relaxed: Plan) -> Iterator[Plan]:
    """For ever shorter holds, those with another order of levels."""
    even = with_corners(task, dynamics, dynamics.even_mesh(task, relaxed.mesh.ends), 0.0)
    anchors = even.times[even.kinds != Node.FLOATING]
    grid = np.linspace(0, relaxed.duration, _GRID + 1)
    grid = np.union1d(anchors, grid[abs(grid[:, None] - anchors).min(1) > grid[1] / 2])
    orders, places = set(), {name: dynamics.controls.index(name) for name in task.switched}
    for share in _HOLDS:
        mesh, profiles = even, list(relaxed.controls.profiles)
        for name, j in places.items():
            hold = max(task.limits[name].dwell, share * relaxed.duration)
            profiles[j] = _rounded(task, name, profiles[j], grid, mesh, hold)
            mesh = mesh.anchored(
                np.setdiff1d(profiles[j].step_times, mesh.times[mesh.kinds != Node.FLOATING]), Node.FREE
            )
            steps = mesh.steps.copy()
            steps[np.isin(mesh.times, profiles[j].step_times)] = [
                own == name or not task.has_rate(own) for own in dynamics.controls
            ]
            mesh = replace(mesh, steps=steps)
        if (order := tuple(profiles[j].values.tobytes() for j in places.values())) not in orders:
            orders.add(order)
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
