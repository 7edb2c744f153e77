"""The search for a better optimum than the one in hand: from other shapes' optima, and from varied starts.

Each start is solved on a coarse mesh, which is cheap. While they all come to the same, few are tried. Only one that
promises something better is refined and verified.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np

from polympc.numerics.profile import Profile, Schedule
from polympc.progress import phase
from polympc.trajectory.guess import simulated
from polympc.trajectory.optimum import Optimum, better
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Simulator
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.solver import Solver
from polympc.trajectory.task import Condition, TrajectoryTask

# These trade the chance of finding a narrow basin against time.
_PROBES = 3  # varied starts, if all agree
_CHEAP = 25_000  # the work up to which more are tried all the same
_PATIENCE = 10  # starts that bring nothing better, after which the search ends
_COSTLY = 400_000  # the work from which on as few as the probes are enough for that
_MOST_STARTS = 30
_MOST_REFINED = 3

_DISTINCT = 1e-3  # the relative difference of the objective at which two coarse optima are not the same
_TOO_COARSE = 0.01  # and at which a mesh is too coarse to rank them
_DOUBLINGS = 2  # of the mesh, to make it so
_STRETCHES = 4  # of a varied start, over each of which the controls are held
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill a range evenly, however few are taken


@phase("Trying other starts")
def multistart(solver: Solver, found: Optimum, seeds: Sequence[Plan] = (), *, thorough: bool = False) -> Optimum:
    """The best of `found` and what other starts lead to. A `thorough` search goes on even while all agree."""
    task, dynamics = found.task, solver.dynamics
    reference = found.plan or next(iter(seeds), solver.first_guess(task) if found.status == "failed" else None)
    if not reference or not (dynamics.controls or dynamics.free):  # it is trivial, or a limit is broken at the start
        return found
    coarse, own = _adequate_mesh(solver, found) if found.feasible else (task, None)
    objective_scale = TrajectoryScaling(task, dynamics, reference).of_objective(reference)

    def cost(result: Plan | Optimum) -> float:
        return task.sign * result.objective / objective_scale

    optima, idle, work = [own] if own else [], 0, 0
    varied = _varied(task, Simulator(dynamics, rough=True), reference, optima)
    for tried, start in enumerate(islice(chain(seeds, varied), _MOST_STARTS), 1):
        plan, idle = solver.coarse(coarse, start), idle + 1
        if plan and all(abs(cost(plan) - cost(other)) > _DISTINCT for other in optima):
            idle = 0 if all(cost(plan) < cost(other) for other in optima) else idle
            optima.append(plan)
            optima.sort(key=cost)
        work += plan.work if plan else _CHEAP
        agreed = len(optima) < 2 and not thorough
        if idle >= (_PROBES if work > _COSTLY else _PATIENCE) or (
            agreed and tried >= len(seeds) + _PROBES and work >= _CHEAP
        ):
            break

    bias = max(cost(own) - cost(found), 0.0) if own else 0.0  # what a coarse optimum may gain by refinement
    for plan in [plan for plan in optima if plan is not own or thorough or not found.ok][:_MOST_REFINED]:
        if not found.ok or cost(plan) - bias < cost(found) - _DISTINCT:
            found = better(found, solver.refined(task, plan))
    return found


def _adequate_mesh(solver: Solver, found: Optimum) -> tuple[TrajectoryTask, Plan | None]:
    """The task with a first mesh on which the optimum in hand keeps about its value, and that optimum on it."""
    assert found.plan, "what is feasible has a plan"
    for doublings in range(_DOUBLINGS + 1):
        task = replace(found.task, intervals=found.task.intervals * 2**doublings)
        plan = solver.coarse(task, found.plan, warm=True)
        close = plan and abs(plan.objective - found.objective) < _TOO_COARSE * found.objective_scale
        if close or not solver.dynamics.time.refinable:
            break
    return task, plan


def _varied(task: TrajectoryTask, simulator: Simulator, reference: Plan, optima: list[Plan]) -> Iterator[Plan]:
    """In turn: controls held, one swung up, one swung down, and the best of the `optima` with one stretch redrawn."""
    dynamics, random = simulator.dynamics, np.random.default_rng(0)
    low, high = _ranges(task, simulator, reference)
    controls = len(dynamics.controls)
    stretches = 1 if task.shape == "constant" else _STRETCHES
    for k in count():
        best = optima[0] if optima else reference
        shares = random.uniform(-0.25, 1.25, (stretches, len(low))).clip(0, 1)  # optima often lie on the limits
        if stretches == 1 or k % 4 == 0:
            shares[:, 0] = (0.85 + _GOLDEN * (k if stretches == 1 else k // 4)) % 1
            shares[:] = shares[0]
        elif k % 4 != 3:  # low and high by turns, which random levels seldom are
            shares[:, k // 4 % len(low)] = (np.arange(stretches) + k) % 2
        levels = low + (high - low) * shares
        duration = best.duration * (
            2 ** random.uniform(-0.5, 0.5) if dynamics.time.refinable and not task.fixed_time else 1
        )
        times = np.linspace(0, 1, 4 * task.intervals + 1)
        stretch = np.searchsorted(np.sort(random.random(stretches - 1)), times)
        values, free = levels[stretch, :controls], levels[0, controls:]
        if stretches > 1 and k % 4 == 3:
            redrawn = stretch == random.choice(np.unique(stretch))
            values = np.where(redrawn[:, None], values, best.controls(times * best.duration))
        ends = best.mesh.ends / best.duration * duration
        ranges = np.array([[task.range_in(i, name) for name in dynamics.controls] for i in range(len(ends))]).reshape(
            len(ends), -1, 2
        )
        values = values.clip(*np.moveaxis(ranges[best.mesh.phase_at(times * best.duration)], -1, 0))
        profiles = Schedule([Profile(duration * times, column) for column in values.T])
        start = simulated(task, simulator, profiles, free, ends, simulator.magnitudes(best), runaway=np.inf)
        yield replace(start, rounded=best.rounded)


def _ranges(task: TrajectoryTask, simulator: Simulator, reference: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Of the controls and then the free values: their limits, or else as far again as they go in the plan."""
    dynamics = simulator.dynamics
    conditions = [Condition("limit", name) for name in dynamics.controls]
    conditions += [Condition("free", name) for name in dynamics.free]
    values = reference.given(dynamics.varying, reference.times)[:, : len(conditions)]
    reach = np.maximum(np.ptp(values, axis=0), 0.1 * abs(values).max(0))
    reach[reach == 0] = 1.0
    limits = np.array([task.bounds(condition) for condition in conditions]).T
    possible = np.array([task.reactor.possible(condition.name) for condition in conditions]).T
    low, high = np.where(np.isfinite(limits), limits, [values.min(0) - reach, values.max(0) + reach]).clip(*possible)
    return low, high
