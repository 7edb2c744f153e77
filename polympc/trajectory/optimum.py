"""The verdict on a solution: it is optimal only if it is stationary, converged, and borne out by re-simulation."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from polympc.config.units import Unit
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Replay
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import Condition, TrajectoryTask

MESH_TOLERANCE = 1e-4  # the relative change of the objective, from one mesh to the next
MOST_OVERSHOOT = 1e-4  # of a limit between the points, that the mesh is refined for; relative, as is the next
MOST_VIOLATION = 1e-3  # of a condition, relative to its scale
ROUNDED_FACTOR = 10.0  # a plan for rounded kinks may be this many times further from its re-simulation
TIE_MARGIN = 2 * MESH_TOLERANCE  # the relative difference within which neither of two objectives is the better
CLEAR_MARGIN = 2 * MOST_VIOLATION  # and that which a tolerated violation does not account for

Status = Literal["optimal", "infeasible", "unverified", "trivial", "failed"]


@dataclass(frozen=True)
class Finding:
    """How one side of a condition fared."""

    condition: Condition
    side: Literal["min", "max", "equal"]
    bound: float
    reached: float  # the worst value
    excess: float  # past the bound; 0 if there is none
    missed: bool
    active: bool
    gain: float  # in the objective, for each unit by which the bound is relaxed, or a value to be hit is raised


@dataclass(frozen=True)
class Optimum:
    task: TrajectoryTask
    status: Status
    reason: str = ""  # for any other status than optimal
    plan: Plan | None = None
    replay: Replay | None = None
    findings: tuple[Finding, ...] = ()
    change: float = np.nan  # of the objective, at the last refinement
    objective_scale: float = np.nan  # to which a change of the objective is relative
    relaxed: float | None = None  # where inputs have levels: the objective if they need not keep to them

    @property
    def ok(self) -> bool:
        return self.status == "optimal"

    @property
    def missed(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.missed]

    @property
    def feasible(self) -> bool:
        """Whether the re-simulation meets every condition, be it the best or not."""
        return self.status in ("optimal", "unverified") and not self.missed and bool(np.isfinite(self.objective))

    def beats(self, other: "Optimum", margin: float = TIE_MARGIN) -> bool:
        if not (self.feasible and other.feasible):
            return self.feasible
        scale = max(self.objective_scale, other.objective_scale)
        return self.task.sign * (other.objective - self.objective) > margin * scale

    @property
    def duration(self) -> float:
        return self.plan.duration if self.plan else np.nan

    @property
    def final(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in self.replay.series.items()} if self.replay else {}

    @property
    def start(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self.replay.series.items()} if self.replay else {}

    @property
    def objective(self) -> float:
        return self.duration if self.task.goal is None else self.final.get(self.task.goal, np.nan)


def better(held: Optimum, new: Optimum) -> Optimum:
    """A verified optimum is preferred, unless the unverified one is clearly better, which disproves it."""
    if held.ok != new.ok:
        verified, other = (held, new) if held.ok else (new, held)
        return other if other.beats(verified, CLEAR_MARGIN) else verified
    return new if new.beats(held) else held


def assess(
    task: TrajectoryTask, dynamics: Dynamics, plan: Plan, replay: Replay, change: float, *, reachable: bool = True
) -> Optimum:
    scaling = TrajectoryScaling(task, dynamics, plan)
    conditions = task.ends + [Condition("free", name) for name in task.free]
    conditions += [c for c in task.along_path if c.kind != "rate" and c.name in dynamics.variables]
    conditions += [c for c in task.along_path if c.kind == "rate" and c.name in replay.rates]
    settled = task.settled(dynamics.named(plan.free))
    findings = [f for condition in conditions for f in _findings(settled, dynamics, plan, replay, scaling, condition)]
    found = Optimum(task, "optimal", "", plan, replay, tuple(findings), change, scaling.of_objective(plan))
    if not reachable and not found.missed:  # it is all but reachable
        worst = max(findings, key=lambda f: f.excess / scaling.of_condition(f.condition) if f.excess else 0)
        found = replace(found, findings=tuple(replace(f, missed=f is worst) for f in findings))
    misses = "; ".join(described(task, finding) for finding in found.missed)
    mismatch = MOST_VIOLATION * (ROUNDED_FACTOR if plan.rounded else 1)
    status: Status = "unverified"
    if np.isnan([replay.series[name][-1] for name in (*dynamics.states, *dynamics.at_end)]).any():
        reason = "The adaptive integrator could not follow the solution to its end."
    elif not reachable:
        status, reason = "infeasible", f"No trajectory was found that meets the target. At the nearest, {misses}."
    elif misses:
        reason = f"The re-simulation does not bear the solution out: {misses}. The open loop may be too unstable."
    elif task.goal and abs(found.objective - plan.objective) > mismatch * found.objective_scale:
        what, reached, planned = quantities(task, Condition("end", task.goal), found.objective, plan.objective)
        reason = (
            f"The re-simulation does not bear the solution out: {what} ends at {reached}, where {planned} was planned. "
            "The open loop may be too unstable, or the model may jump."
        )
    elif task.goal and not task.fixed_time and _levels_off(replay.times, replay.series[task.goal]):
        reason = (
            f"The time is left open: {task.goal} hardly changes in the batch's second half, so a shorter or a longer "
            "one may do as well. Give a `duration`, or minimize the time with an end condition on it."
        )
    elif not plan.stationary:
        reason = _not_stationary(task, plan, findings, scaling)
    elif not change < MESH_TOLERANCE:
        cause = "The model's kinks may be in the way" if plan.rounded else "A control may lack a limit that it needs"
        reason = f"The objective did not settle as the mesh was refined. {cause}."
    else:
        return found
    return replace(found, status=status, reason=reason)


def _levels_off(times: np.ndarray, values: np.ndarray) -> bool:
    known = np.isfinite(values)
    return bool(np.ptp(values[known & (times > times[-1] / 2)]) < MOST_VIOLATION * np.ptp(values[known]))


def _not_stationary(task: TrajectoryTask, plan: Plan, findings: list[Finding], scaling: TrajectoryScaling) -> str:
    if plan.regular:
        return (
            "The first-order conditions of an optimum do not hold: the objective still has a slope. "
            "The model may have a kink or a jump there, or an infinite slope."
        )
    held = [f for f in findings if f.condition.kind != "free"]
    weights = {f.condition: abs(f.gain) * scaling.of_condition(f.condition) for f in held}
    worst = sorted((c for c in weights if weights[c] > 1e3 * scaling.of_objective(plan)), key=lambda c: -weights[c])
    names = " and ".join(list(dict.fromkeys(quantities(task, condition)[0] for condition in worst))[:2])
    return (
        f"The multipliers are absurdly large ({plan.multiplier:.0e}, where about 1 is usual), so they do not show "
        f"this to be an optimum. Most likely the conditions{f' on {names}' if names else ''} leave no room to move, "
        "or the model has an infinite slope there. Widen a limit a little, or replace a value to be hit by a range."
    )


def quantities(task: TrajectoryTask, condition: Condition, *values: float) -> list:
    """What the condition bounds, in words, and then these values of it with their unit."""
    (kind, name, phase), reactor = condition, task.reactor
    unit = reactor.unit(name).per(reactor.time) if kind == "rate" else reactor.unit(name)
    if kind in ("min", "max"):
        name, unit = f"{name} less its {kind}", Unit("K") if unit.is_temperature and not unit.is_like("degF") else unit
    where = "" if phase is None else f" in {task.phases[phase].name}"
    return [
        f"the rate of {name}{where}" if kind == "rate" else name + where,
        *(unit.write(float(f"{v:.6g}")) for v in values),
    ]


def described(task: TrajectoryTask, finding: Finding) -> str:
    what, reached, bound = quantities(task, finding.condition, finding.reached, finding.bound)
    what += " ends at" if finding.condition.kind == "end" else " reaches"
    wanted = {"min": "at least ", "max": "at most ", "equal": ""}[finding.side]
    return f"{what} {reached}, where {wanted}{bound} is asked for"


def _findings(
    task: TrajectoryTask,
    dynamics: Dynamics,
    plan: Plan,
    replay: Replay,
    scaling: TrajectoryScaling,
    condition: Condition,
) -> list[Finding]:
    (low, high), values = task.bounds(condition), replay.of(condition)
    if (low, high) == (-np.inf, np.inf):
        return []
    scale = (abs(values[0]) or 1.0) if condition.kind == "free" else scaling.of_condition(condition)
    if condition in dynamics.path_conditions and not scaling.starts_regular(condition):
        values = values[1:]
    below, above = plan.shadow_prices.get(condition, (np.nan, np.nan))
    sides: list[tuple] = [("min", low, values.min(), -1, below), ("max", high, values.max(), 1, above)]
    if condition.kind == "rate":
        sides = [("max", high, abs(values).max(), 1, below + above)]
    elif low == high and condition.kind == "end":
        sides = [("equal", low, values[0], np.sign(values[0] - low), above - below)]
    whole = condition == Condition("limit", condition.name)
    varying, findings = [c.kind for c in dynamics.moving if whole and c.name == condition.name], []  # have their own
    for side, bound, reached, sign, gain in sides:
        if np.isfinite(bound) and side not in varying:
            excess = float(sign * (reached - bound))
            active, missed = excess > -MOST_VIOLATION * scale, not excess <= MOST_VIOLATION * scale
            gain = 0.0 if not active or abs(gain) * scale < 1e-12 * scaling.of_objective(plan) else gain
            findings.append(Finding(condition, side, bound, reached, max(excess, 0.0), missed, active, gain))
    return findings
