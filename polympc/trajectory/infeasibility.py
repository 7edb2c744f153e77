"""Why a target is out of reach, and how near one can come."""

from dataclasses import replace

import numpy as np

from polympc.problem.limits import Limit
from polympc.trajectory.collocation import SoftConditions
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.mesh_refinement import MeshRefiner
from polympc.trajectory.optimum import MOST_OVERSHOOT, Optimum, assess, described, quantities
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Simulator
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import Condition, TrajectoryTask

NO_VIOLATION = 1e-5  # a least violation that counts as none

_MOST_BLAMED = 4


def soft_conditions(task: TrajectoryTask, dynamics: Dynamics, guess: Plan) -> list[SoftConditions]:
    """The end conditions give way first, and then the limits too, less readily and in the order of their priorities."""
    scaling = TrajectoryScaling(task, dynamics, guess)

    def unit_violation(condition: Condition) -> float:
        bounds = [abs(bound) for bound in task.bounds(condition) if abs(bound) < np.inf]
        return max([*bounds, 0.0 if condition.kind == "rate" else scaling.of(condition.name)])

    ends = {condition: unit_violation(condition) for condition in task.ends}
    groups = [ends]
    priorities = {c: task.limits.get(c.name, Limit()).priority for c in dynamics.path_conditions}
    for rank, priority in enumerate(sorted(set(priorities.values()), reverse=True), 1):
        groups.append(
            groups[-1] | {c: unit_violation(c) / 10 ** min(rank, 4) for c in priorities if priorities[c] == priority}
        )
    return [group for group in groups if group]


def broken_at_start(task: TrajectoryTask, dynamics: Dynamics, guess: Plan) -> str:
    """A limit that the initial state breaks whatever is chosen, if there is one."""
    scaling = TrajectoryScaling(task, dynamics, guess)
    point = np.r_[dynamics.start(guess.free).nonzeros()[: dynamics.core], guess.given(dynamics.varying, np.zeros(1))[0]]
    for condition in (c for c in dynamics.path_conditions if not c.phase and dynamics.starts_fixed(c)):
        value = float(dynamics.constrained([condition]).value(point))
        bound = np.clip(value, *task.bounds(condition))
        if abs(value - bound) > MOST_OVERSHOOT * scaling.of_condition(condition) and scaling.starts_regular(condition):
            what, value, bound = quantities(task, condition, value, bound)
            return f"The limits cannot be kept: {what} starts at {value}, beyond its limit of {bound}."
    return ""


def nearest(
    task: TrajectoryTask, simulator: Simulator, soft: SoftConditions, coarse: Plan, together: Optimum
) -> Optimum:
    """From the least violation of all conditions `together`, how near each can come while the others are met."""
    missed = [finding.condition for finding in together.missed]
    alone = []
    for condition in sorted(soft, key=lambda condition: condition not in missed)[:_MOST_BLAMED]:
        refiner = MeshRefiner(task, simulator, {condition: soft[condition]})
        found = together
        if missed != [condition] and (solved := refiner.solved(coarse)):
            found = assess(task, simulator.dynamics, *refiner.refine(solved), reachable=False)
        if found.status == "infeasible" and [finding.condition for finding in found.missed] == [condition]:
            alone.append(found)
    if not alone:
        return together
    choices = "; or else ".join(described(task, found.missed[0]) for found in alone)
    reason = f"No trajectory was found that meets the target. With all else met, at best {choices}."
    return replace(alone[0], reason=reason)
