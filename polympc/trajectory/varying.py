"""Time-varying parameters at points whose times are themselves optimized.

Between two pinned corners a parameter is linear in time, and so exact. Past the last of them the end may move across
further corners, which are rounded so that the program stays smooth.
"""

import casadi as ca
import numpy as np

from polympc.numerics.profile import Schedule, just_before
from polympc.trajectory.plan import Mesh, Node
from polympc.trajectory.program import Element, Program

_MOST_CORNERS = 200


def parameters_at(program: Program, varying: Schedule, mesh: Mesh, shares: np.ndarray, times: ca.MX) -> ca.MX:
    """A column for each of these shares of every interval; `times` are theirs in the program."""
    now, count = mesh.points(shares), len(shares)
    early, late = (np.repeat(varying(mesh.points(np.array([share]))).T, count, 1) for share in (0.25, 0.75))
    slope = 2 * (late - early) / np.repeat(mesh.lengths, count)
    middles = np.repeat(mesh.points(np.array([0.5])), count)
    linear = ca.DM((early + late) / 2 - slope * middles) + ca.DM(slope) * ca.repmat(times, len(slope), 1)
    last = np.flatnonzero(mesh.kinds == Node.PINNED)[-1]
    corners, first = varying.knots[varying.knots > mesh.times[last]], count * last
    if first == len(now) or not len(corners):
        return linear
    end, usual = mesh.times[-1], mesh.lengths[last:].max()
    width = usual if corners[0] < end else np.clip(corners[0] - end, usual / 100, usual)
    if len(corners) > _MOST_CORNERS:
        corners = np.linspace(mesh.times[last], 3 * end - 2 * mesh.times[last], _MOST_CORNERS)[1:]
    rounded = program.apply(_rounded(varying, mesh.times[last], corners, width), times[first:])
    scale = [np.ptp(profile.values) for profile in varying.profiles]
    values = program.variable(varying(now[first:]).T, scale)
    program.require(values - rounded, 0, 0, scale)
    return ca.horzcat(linear[:, :first], values)


def _rounded(varying: Schedule, start: float, corners: np.ndarray, width: float) -> Element:
    """The parameters from `start` on, with each corner and step spread over `width` to either side."""
    time, knots = ca.SX.sym("time"), np.r_[start, corners]
    leaving, arriving = varying(knots), varying(just_before(corners))
    slopes = np.vstack([(arriving - leaving[:-1]) / np.diff(knots)[:, None], 0 * leaving[0]])
    past = time - ca.DM(corners)
    near = ca.fmin(ca.fmax(past / width, -1), 1)
    step, ramp = (2 + 3 * near - near**3) / 4, width * (near + 1) ** 2 / 4 + ca.fmax(past - width, 0)
    changes = ca.DM((leaving[1:] - arriving).T) @ step + ca.DM(np.diff(slopes, axis=0).T) @ ramp
    return Element([time], ca.DM(leaving[0]) + ca.DM(slopes[0]) * (time - start) + changes)
