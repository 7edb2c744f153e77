"""Better meshes: a free node for each switch, a pinned one for each corner of a parameter, and halves where needed."""

import numpy as np

from polympc.numerics.profile import Profile, Schedule, just_before
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.plan import Mesh, Node, Plan
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import TrajectoryTask

_JUMP = 0.1  # of a control's scale: the least change that is taken for a switch
_STEEPER = 4.0  # than the intervals on both sides
_MOST_PINS = 400  # more follow a measured table more closely, in a larger program


def with_switches(
    task: TrajectoryTask, dynamics: Dynamics, plan: Plan, scaling: TrajectoryScaling
) -> tuple[Schedule, dict[float, np.ndarray]]:
    """Each steep ramp between calm stretches becomes a step, at the time that keeps the control's integral."""
    mesh, profiles = plan.mesh, list(plan.controls.profiles)
    switches: dict[float, np.ndarray] = {}
    for j, name in enumerate(dynamics.controls):
        if task.shape != "free" or task.has_rate(name):
            continue
        for first, last, time in _steep_runs(mesh, profiles[j], scaling.of(name)):
            if task.has_rate(name, int(mesh.phase_at(np.array(time)))):
                continue
            start, end, old = mesh.times[first], mesh.times[last], profiles[j]
            time = next((other for other in switches if start < other < end), time)
            switches.setdefault(time, np.zeros(len(profiles), bool))[j] = True
            early, late, sides = old.times <= start, old.times >= end, old([start, just_before(end)])
            knots = np.r_[old.times[early], time, time, old.times[late]]
            profiles[j] = Profile(knots, np.r_[old.values[early], sides, old.values[late]])
    return Schedule(profiles), switches


def without_idle_switches(dynamics: Dynamics, plan: Plan, scaling: TrajectoryScaling) -> Mesh:
    """A switch at which nothing steps any longer has no best time, and IPOPT would search for one in vain."""
    mesh, scale = plan.mesh, np.array([scaling.of(name) for name in dynamics.controls])
    jumps = abs(plan.controls(mesh.times) - plan.controls(just_before(mesh.times))) > 1e-4 * scale
    idle = (mesh.kinds == Node.FREE) & mesh.steps.any(1) & ~jumps.any(1)
    return Mesh(mesh.times, np.where(idle, Node.FLOATING, mesh.kinds), mesh.steps & ~idle[:, None])


def _steep_runs(mesh: Mesh, control: Profile, scale: float) -> list[tuple[int, int, float]]:
    """The first and last node of each, and its middle. None touches a switch that there is already."""
    changes = (control(just_before(mesh.times[1:])) - control(mesh.times[:-1])) / scale
    slopes, taken, runs = abs(changes) / mesh.lengths, mesh.kinds != Node.FLOATING, []
    for width in (3, 2, 1):
        for first in range(1, len(changes) - width):
            run, last = slice(first, first + width), first + width
            steep = slopes[run].max() > _STEEPER * max(slopes[first - 1], slopes[last])
            one_way = (changes[run] * np.sign(changes[run].sum()) > 0.01 * abs(changes[run].sum())).all()
            if steep and one_way and abs(changes[run].sum()) > _JUMP and not taken[first : last + 1].any():
                taken[first : last + 1] = True
                runs.append((first, last, np.average(mesh.times[run] + mesh.lengths[run] / 2, weights=changes[run])))
    return runs


def with_corners(task: TrajectoryTask, dynamics: Dynamics, mesh: Mesh, end_margin: float) -> Mesh:
    """Pinned at the corners of the varying parameters, up to `end_margin` before the end, which may yet move."""
    until, varying = mesh.times[-1] - end_margin, dynamics.varying
    if not varying.varies:
        return mesh
    released = (mesh.kinds == Node.PINNED) & (mesh.times >= until) & (mesh.times > 0) & (mesh.times < mesh.times[-1])
    mesh = Mesh(mesh.times, np.where(released, Node.FLOATING, mesh.kinds), mesh.steps & ~released[:, None])
    corners = varying.knots[(varying.knots > 0) & (varying.knots < until)]
    scale = np.array([np.ptp(profile.values) for profile in varying.profiles])
    reach = mesh.times[-1] / _MOST_PINS
    bends = (abs(varying(corners - reach) + varying(corners + reach) - 2 * varying(corners)) / scale).max(1)
    new = np.setdiff1d(corners[np.argsort(-bends)[:_MOST_PINS]], mesh.times[mesh.kinds != Node.FLOATING])
    jumps = (abs(varying(new) - varying(just_before(new))) > 1e-6 * scale).any(1)
    unlimited = [
        [not task.has_rate(name, phase) for name in dynamics.controls] for phase in mesh.phase_at(new).tolist()
    ]
    steps = jumps[:, None] & np.reshape(unlimited, (len(new), len(dynamics.controls))).astype(bool)
    return mesh.anchored(new, Node.PINNED, steps & (task.shape == "free"))


def pieces_by_curvature(dynamics: Dynamics, plan: Plan, scaling: TrajectoryScaling, *, first: bool) -> np.ndarray:
    """Into how many pieces to cut each interval, by what the controls have to gain from further nodes."""
    mesh, scale = plan.mesh, np.array([scaling.of(name) for name in dynamics.controls])
    lengths = mesh.lengths[:, None]
    slopes = (plan.controls(just_before(mesh.times[1:])) - plan.controls(mesh.times[:-1])) / scale / lengths
    turns = np.pad(abs(np.diff(slopes, axis=0)) * ~mesh.steps[1:-1], ((1, 1), (0, 0)))
    gain = (lengths**3 * np.maximum(turns[:-1], turns[1:]) ** 2).max(1, initial=0) / plan.duration
    pieces = np.ceil((8 if first else 3) * np.sqrt(gain / max(gain.max(), 1e-4)))
    return np.where(gain > 1e-12, pieces, 1 + first)  # a control that rests on a limit may hide a short arc


def with_even_breaks(mesh: Mesh, count: int) -> Mesh:
    """With each phase in `count` equal segments."""
    edges = np.r_[0, mesh.ends]
    return mesh.anchored((edges[:-1, None] + np.outer(np.diff(edges), np.arange(1, count)) / count).ravel(), Node.FREE)


def with_breaks(task: TrajectoryTask, dynamics: Dynamics, plan: Plan, count: int) -> Mesh:
    """A new mesh of `count` segments, from the broken line that fits the controls best (Bellman, 1961)."""
    if task.phases:
        return with_even_breaks(dynamics.even_mesh(task, plan.mesh.ends), count)
    times = np.union1d(np.linspace(0, plan.duration, max(25, 2 * count)), plan.mesh.times[plan.mesh.kinds == Node.FREE])
    steps = plan.mesh.times[plan.mesh.steps.any(1)]
    times = np.union1d(times, steps[steps > plan.duration / 100] - plan.duration / 300)
    values = plan.controls(times)
    values = values / np.maximum(np.ptp(values, axis=0), 1e-300)
    squared_error, weights = np.full((len(times), len(times)), np.inf), np.gradient(times) / plan.duration
    for a in range(len(times) - 1):
        spans, rises = times[a + 1 :] - times[a], values[a + 1 :] - values[a]
        errors = rises[None] - (rises / spans[:, None])[:, None] * spans[None, :, None]
        squared_error[a, a + 1 :] = np.tril((errors**2).sum(2)) @ weights[a + 1 :] + 1e-9 * (spans / plan.duration) ** 2
    best, choices = squared_error[0], list[np.ndarray]()
    for _ in range(count - 1):
        total = best[:, None] + squared_error
        best, choices = total.min(0), [total.argmin(0), *choices]
    breaks = [len(times) - 1]
    for choice in choices:
        breaks.append(choice[breaks[-1]])
    return dynamics.even_mesh(task, plan.mesh.ends).anchored(times[breaks[1:]], Node.FREE)
