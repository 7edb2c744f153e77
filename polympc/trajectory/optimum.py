"""What a solve comes to, judged by the re-simulation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Plan
from polympc.trajectory.replay import Replay
from polympc.trajectory.scales import Scales
from polympc.trajectory.task import Condition, Task

SETTLED = 1e-4  # the relative change of the objective, from one mesh to the next
TOLERATED = 1e-3  # a miss, relative to the variable's spread or to its bound, whichever is less

Status = Literal["optimal", "infeasible", "unverified", "failed"]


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
    task: Task
    status: Status
    reason: str = ""  # for any other status than optimal
    plan: Plan | None = None
    replay: Replay | None = None
    findings: tuple[Finding, ...] = ()
    change: float = np.nan  # of the objective, at the last refinement

    @property
    def ok(self) -> bool:
        return self.status == "optimal"

    @property
    def missed(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.missed]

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


def assess(
    task: Task, dynamics: Dynamics, plan: Plan, replay: Replay, change: float, *, reachable: bool = True
) -> Optimum:
    scales = Scales(task, dynamics, plan)
    conditions = [Condition("end", name) for name in task.end] + [Condition("free", name) for name in task.free]
    conditions += [Condition("limit", name) for name in task.limits if name in dynamics.variables]
    conditions += [Condition("rate", name) for name in task.limits if name in replay.rates]
    tolerated = TOLERATED if reachable else 1e-5
    findings = [f for c in conditions for f in _findings(task, dynamics, plan, replay, scales, c, tolerated)]
    found = Optimum(task, "optimal", "", plan, replay, tuple(findings), change)
    misses = "; ".join(describe(task, finding) for finding in found.missed)
    status: Status = "unverified"
    if np.isnan([replay.series[name][-1] for name in (*dynamics.states, *dynamics.at_end)]).any():
        reason = "The adaptive integrator could not follow the solution to its end."
    elif not reachable:
        others = ", with the other conditions met" if len(found.missed) < len(findings) else ""
        status, reason = (
            "infeasible",
            f"No trajectory was found that meets the target. At the nearest{others}: {misses}.",
        )
    elif misses:
        reason = f"The re-simulation does not bear the solution out: {misses}. The open loop may be too unstable."
    elif not change < SETTLED:
        reason = "The objective did not settle as the mesh was refined. A control may lack a limit that it needs."
    else:
        return found
    return Optimum(task, status, reason, plan, replay, tuple(findings), change)


def describe(task: Task, finding: Finding) -> str:
    (kind, name), reactor = finding.condition, task.reactor
    unit = reactor.unit(name).per(reactor.time) if kind == "rate" else reactor.unit(name)
    reached, bound = (unit.write(float(f"{value:.6g}")) for value in (finding.reached, finding.bound))
    what = {"end": f"{name} ends at", "rate": f"the rate of {name} reaches"}.get(kind, f"{name} reaches")
    wanted = {"min": "at least ", "max": "at most ", "equal": ""}[finding.side]
    return f"{what} {reached}, where {wanted}{bound} is asked for"


def _findings(
    task: Task, dynamics: Dynamics, plan: Plan, replay: Replay, scales: Scales, condition: Condition, tolerated: float
) -> list[Finding]:
    (low, high), values = task.bounds(condition), replay.of(condition)
    if (low, high) == (-np.inf, np.inf):
        return []
    scale = (abs(values[0]) or 1.0) if condition.kind == "free" else scales.of(condition)
    if len(values) > 2 and condition in dynamics.watched and not abs(values[0] - values[1]) < 0.1 * scale:
        values = values[1:]  # a ratio that starts as 0/0 has no value there, however it is guarded
    below, above = plan.prices.get(condition, (0.0, 0.0))
    sides: list[tuple] = [("min", low, values.min(), -1, below), ("max", high, values.max(), 1, above)]
    if condition.kind == "rate":
        sides = [("max", high, abs(values).max(), 1, below + above)]
    elif low == high and condition.kind == "end":
        sides = [("equal", low, values[0], np.sign(values[0] - low), above - below)]
    findings = []
    for side, bound, reached, sign, gain in sides:
        if np.isfinite(bound):
            excess = float(sign * (reached - bound))
            active = excess > -TOLERATED * scale
            missed = not excess <= tolerated * scale
            findings.append(Finding(condition, side, bound, reached, max(excess, 0.0), missed, active, gain * active))
    return findings
