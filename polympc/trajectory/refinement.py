"""Better meshes: a free node for each switch, a pinned one for each corner of a parameter, and halves where needed."""

import numpy as np

from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Mesh, Node, Plan, just_before
from polympc.trajectory.scales import Scales
from polympc.trajectory.task import Condition, Task

_JUMP = 0.1  # of a control's spread: the least change that is taken for a switch
_STEEPER = 4.0  # than the intervals on both sides
_MOST_PINS = 400


def with_switches(task: Task, dynamics: Dynamics, plan: Plan, scales: Scales) -> Mesh:
    """Each steep ramp between calm stretches becomes a step, at the time that keeps the control's integral."""
    mesh, times = plan.mesh, plan.mesh.times
    keep, switches = np.ones(len(times), bool), {}
    starts, ends = plan.controls(times[:-1]), plan.controls(just_before(times[1:]))
    for j, name in enumerate(dynamics.controls):
        if task.shape != "free" or task.bounds(Condition("rate", name))[1] < np.inf:
            continue
        changes = (ends - starts)[:, j] / scales.spread(name)
        slopes, taken = abs(changes) / mesh.lengths, np.zeros(len(changes), bool)
        for width in (3, 2, 1):
            for first in range(1, len(changes) - width):
                run, nodes = slice(first, first + width), slice(first, first + width + 1)
                calm = _STEEPER * max(slopes[first - 1], slopes[first + width])
                if abs(changes[run].sum()) < _JUMP or slopes[run].max() < calm or taken[run].any():
                    continue
                one_way = (changes[run] * np.sign(changes[run].sum()) > 1e-3).all()
                if one_way and not mesh.steps[nodes, j].any() and (mesh.kinds[nodes][1:-1] == Node.FLOATING).all():
                    time = np.average(times[run] + mesh.lengths[run] / 2, weights=changes[run])
                    near = (t for t in switches if times[first] < t < times[first + width])
                    switches.setdefault(next(near, time), np.zeros(len(dynamics.controls), bool))[j] = True
                    taken[run], keep[first + 1 : first + width] = True, False
    if not switches:
        return mesh
    return mesh.only(keep).anchored(np.array(list(switches)), Node.FREE, np.array(list(switches.values())))


def with_corners(task: Task, dynamics: Dynamics, mesh: Mesh, doubt: float) -> Mesh:
    """Pinned at the corners of the varying parameters, up to `doubt` before the end, which may yet move that far."""
    until, varying = mesh.times[-1] - doubt, dynamics.varying
    if not varying.varies or dynamics.period:
        return mesh
    released = (mesh.kinds == Node.PINNED) & (mesh.times >= until) & (mesh.times > 0) & (mesh.times < mesh.times[-1])
    mesh = Mesh(mesh.times, np.where(released, Node.FLOATING, mesh.kinds), mesh.steps & ~released[:, None])
    corners = varying.knots[(varying.knots > 0) & (varying.knots < until)]
    spread = np.array([np.ptp(profile.values) for profile in varying.profiles])
    reach = mesh.times[-1] / _MOST_PINS
    bends = (abs(varying(corners - reach) + varying(corners + reach) - 2 * varying(corners)) / spread).max(1)
    new = np.setdiff1d(corners[np.argsort(-bends)[:_MOST_PINS]], mesh.times[mesh.kinds != Node.FLOATING])
    jumps = (abs(varying(new) - varying(just_before(new))) > 1e-6 * spread).any(1)
    unlimited = [task.bounds(Condition("rate", name))[1] == np.inf for name in dynamics.controls]
    return mesh.anchored(new, Node.PINNED, np.outer(jumps, unlimited) & (task.shape == "free"))


def bent(dynamics: Dynamics, plan: Plan, scales: Scales) -> np.ndarray:
    """The intervals in which the controls have most to gain from a further node."""
    mesh, spread = plan.mesh, np.array([scales.spread(name) for name in dynamics.controls])
    lengths = mesh.lengths[:, None]
    slopes = (plan.controls(just_before(mesh.times[1:])) - plan.controls(mesh.times[:-1])) / spread / lengths
    turns = np.pad(abs(np.diff(slopes, axis=0)) * ~mesh.steps[1:-1], ((1, 1), (0, 0)))
    gain = (lengths**3 * np.maximum(turns[:-1], turns[1:]) ** 2).max(1) / plan.duration
    return gain > max(0.02 * gain.max(), 1e-9)


def with_breaks(task: Task, dynamics: Dynamics, plan: Plan, count: int) -> Mesh:
    """A new mesh of `count` segments, whose breaks are those of the broken line that fits the plan's controls best."""
    times = np.union1d(np.linspace(0, plan.duration, max(25, 2 * count)), plan.mesh.times[plan.mesh.kinds == Node.FREE])
    steps = plan.mesh.times[plan.mesh.steps.any(1)]
    times = np.union1d(times, steps[steps > plan.duration / 100] - plan.duration / 300)
    values = plan.controls(times)
    values = values / np.maximum(np.ptp(values, axis=0), 1e-300)
    misfit, weights = np.full((len(times), len(times)), np.inf), np.gradient(times) / plan.duration
    for a in range(len(times) - 1):
        spans, rises = times[a + 1 :] - times[a], values[a + 1 :] - values[a]
        errors = rises[None] - (rises / spans[:, None])[:, None] * spans[None, :, None]
        misfit[a, a + 1 :] = np.tril((errors**2).sum(2)) @ weights[a + 1 :] + 1e-9 * (spans / plan.duration) ** 2
    best, choices = misfit[0], []
    for _ in range(count - 1):
        total = best[:, None] + misfit
        best, choices = total.min(0), [total.argmin(0), *choices]
    breaks = [len(times) - 1]
    for choice in choices:
        breaks.append(choice[breaks[-1]])
    even = np.linspace(0, plan.duration, task.intervals + 1)
    mesh = Mesh.through(even, len(dynamics.controls), free_end=task.goal is None)
    return mesh.anchored(times[breaks[1:]], Node.FREE)
