"""The QP of a long horizon or a scenario tree, by an interior-point method whose every step is one Riccati sweep.

Each side of a limit has a `distance` to it, which is to equal a `slack` less an `excess`; the last two stay positive,
as do their multipliers `push` and `relief`. Only soft limits have an excess. Eliminating these leaves a spring on each
limited row (Rao, Wright and Rawlings, 1998). Proximal terms bound its stiffness without moving the solution
(Pougkakiotis and Gondzio, 2021).
"""

import math
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics import riccati
from polympc.numerics.failure import Deadline, Failure
from polympc.numerics.kernel import Workspace, function
from polympc.numerics.objective import PENALTY
from polympc.numerics.shooting import Shooting

_FAR = 1e5  # stands in for the distance to a limit that is not there
_GIVE, _DRAG = 1e-8, 1e-7  # the proximal terms, on the multipliers and on v
_TOLERANCE = 1e-8
_ITERATIONS, _BOLD_ITERATIONS = 150, 40
_COLD, _WARM = 1e9, 0.03  # slack times push, at the start
_DEEP = 100.0  # a cold start's slack and excess: steps are long only from a point that is larger than the solution


class InteriorStep:
    """Finds the step of a linearized plan. `point` holds its unknowns, a row for each sample."""

    def __init__(self, shooting: Shooting, workspace: Workspace) -> None:
        self._start, self._direct, self._advance = (workspace.bind(f, shooting) for f in (_start, _direction, _advance))
        self._data, self._shooting = workspace.arrays, shooting
        self._parts = _split(shooting, self._data.point.T)
        self._warm = False
        self.iterations = 0

    @property
    def constrained(self) -> bool:
        return self._warm and bool((self._parts.push > self._parts.slack).any())

    @property
    def v(self) -> np.ndarray:
        nu = self._shooting.sizes[1]
        return self._parts.rows[-2 * nu : -nu, : self._shooting.planned].T

    def shift(self) -> None:
        point, leaves = self._data.point, self._shooting.tree.leaves
        point[:-leaves] = point[leaves:]

    def solve(self, damping: float, deadline: Deadline) -> Failure | None:
        data = self._data
        data.damping[0] = damping
        failure = self._follow_path(deadline, warm=True) if self._warm else Failure.QP
        if failure is Failure.QP:
            failure = self._follow_path(deadline, warm=False)
        self._warm = failure is None
        return failure

    def step(self) -> np.ndarray:
        return np.concatenate([self._parts.path.T, self.v * self._data.input_scale], axis=None)

    def predicted_cost(self) -> float:
        _, nu, nc, nl = self._shooting.sizes
        data, rows = self._data, self._parts.rows
        limited = rows[nc + 1 : nc + 1 + nl].T
        excess = np.maximum(np.maximum(data.limit_low - limited, limited - data.limit_high), 0) if nl else limited
        squares = (
            np.sum(rows[:nc] ** 2) + np.sum(data.move_weights @ rows[-nu:] ** 2) + data.damping[0] * np.sum(self.v**2)
        )
        return (
            float(squares / 2 + rows[nc].sum() + PENALTY * np.sum(excess + excess**2 / 2)) / self._shooting.tree.leaves
        )

    def _follow_path(self, deadline: Deadline, *, warm: bool) -> Failure | None:
        """From the last multipliers it is bold: where one pair would cut the step short, only that pair is held back.

        From nothing it keeps to the textbook, which is slower and sure.
        """
        data, centre = self._data, _WARM if warm else _COLD
        data.centre[0], data.warm[0], data.gap_share[0] = centre, warm, 1.0
        self._start()
        left = 1.0  # the share of the residuals that is left
        for _ in range(_BOLD_ITERATIONS if warm else _ITERATIONS):
            data.point[:] = data.following
            self._direct()
            self.iterations += 1
            blocking, residual = data.progress.tolist()
            safe = min(1.0, 0.995 / max(blocking, 1e-9))
            bold = warm and safe < 0.7
            data.length[0], data.floor[0] = (1.0, 0.2) if bold else (safe, 0.0)
            self._advance()
            mean, first = float(data.mean[0]), data.gap_share[0] == 1
            if not math.isfinite(mean):
                return Failure.NOT_FINITE if first else Failure.QP
            left, residual = 1.0 if bold else left * (1 - safe), residual * (1 - safe)
            if mean < _TOLERANCE and left < 1e-4 and residual < 1e-6:
                data.point[:] = data.following
                return None
            if deadline.passed():
                return Failure.DEADLINE
            wanted = min(max((1 - safe) ** 2, 0.02), 0.3) * (min(mean, centre) if warm else mean)
            centre = max(wanted, min(centre, residual / 100), _TOLERANCE / 10)  # ahead of the residual, it would jam
            data.centre[0], data.gap_share[0] = centre, data.gap_share[0] * (1 - data.length[0])
        return Failure.QP


def _split(shooting: Shooting, point: ca.SX | np.ndarray) -> SimpleNamespace:
    sizes = _layout(shooting)
    ends = np.cumsum(list(sizes.values())).tolist()
    return SimpleNamespace(
        **{name: point[end - size : end, :] for (name, size), end in zip(sizes.items(), ends, strict=True)}
    )


def _layout(shooting: Shooting) -> dict[str, int]:
    (nx, nu, nc, nl), sides = shooting.sizes, _sides(shooting).size1()
    sizes = {"path": nx, "rows": nc + 1 + nl + 2 * nu, "distance": sides, "slack": sides, "push": sides}
    return sizes | {"excess": 2 * nl, "relief": 2 * nl}


def _sides(shooting: Shooting) -> ca.DM:
    """The map from the rows to the distances: from below and from above, for the soft limits, v and the rated moves."""
    _, nu, nc, nl = shooting.sizes
    first = nc + 1 + nl
    groups = range(nc + 1, first), range(first, first + nu), [first + nu + i for i in shooting.rated]
    identity = ca.DM.eye(first + 2 * nu)
    return ca.vertcat(*(sign * identity[list(group), :] for group in groups if group for sign in (1, -1)))


def _start(shooting: Shooting) -> ca.Function:
    """A point at `centre`: if `warm`, the nearest to the plan and the last multipliers, or else one far inside."""
    (nx, nu, _, nl), sizes = shooting.sizes, _layout(shooting)
    point, centre = ca.SX.sym("point", sum(sizes.values())), ca.SX.sym("centre")
    rows, u, low, high = (ca.SX.sym("a", n) for n in (sizes["rows"], nu, nl, nl))
    scale, bottom, top, move = given = [ca.SX.sym("a", nu) for _ in range(4)]
    rated = [move[i] for i in shooting.rated]
    offsets = ca.vertcat(-low, high, (u - bottom) / scale, (top - u) / scale, *rated, *rated)
    distance, last = ca.fmin(_sides(shooting) @ rows + offsets, _FAR), _split(shooting, point)

    def pair(difference: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Two positive numbers with this difference, whose product is `centre`."""
        larger = (ca.fabs(difference) + ca.sqrt(difference**2 + 4 * centre)) / 2
        return tuple(ca.if_else(side, larger, centre / larger) for side in (difference > 0, difference <= 0))

    slack, push = pair(ca.fmax(distance, 0) - last.push)
    excess = ca.fmax(-distance[: 2 * nl, :], 0)
    relief = ca.fmax(PENALTY * (1 + excess) - push[: 2 * nl, :], 0) * (last.excess <= last.relief)
    near, inside = ca.vertcat(slack, push, *pair(excess - relief)), ca.fmax(distance, 0) + _DEEP
    far = ca.vertcat(inside, centre / inside, excess + _DEEP, centre / (excess + _DEEP))
    warm = ca.SX.sym("warm")
    first = ca.vertcat(ca.DM.zeros(nx), rows, distance, ca.if_else(warm, near, far))
    sample = ca.Function("sample", [point, rows, u, low, high, centre, warm, *given], [ca.densify(first)])

    s = shooting.symbols("observations change inputs limit_low limit_high input_scale input_low input_high input_move")
    s.point, s.centre, s.warm = ca.MX.sym("point", point.numel(), shooting.samples), *map(ca.MX.sym, "cw")
    each = s.point, riccati.present_rows(shooting, s), shooting.held(s.inputs), s.limit_low, s.limit_high
    common = s.centre, s.warm, s.input_scale, s.input_low, s.input_high, s.input_move
    return function("start", vars(s), {"following": shooting.over_samples(sample, each, common)[0]})


def _direction(shooting: Shooting) -> ca.Function:
    """Newton's step towards the point of the central path at `centre`, and the figures that say how far to take it."""
    (nx, nu, _, nl), sizes, sides = shooting.sizes, _layout(shooting), _sides(shooting)
    point, centre, damping = ca.SX.sym("point", sum(sizes.values())), ca.SX.sym("centre"), ca.SX.sym("damping")
    p, move_weights = _split(shooting, point), ca.SX.sym("w", nu)
    hard = ca.DM.zeros(sizes["slack"] - 2 * nl)

    # The step of a push is stiffness * (stretch - the step of its distance); the others follow from it.
    per_push, per_relief = 1 / p.push, 1 / (p.relief + PENALTY * p.excess)
    imbalance = PENALTY * (1 + p.excess) - p.push[: 2 * nl, :]
    free_slack, free_excess = centre * per_push - p.slack, (centre - p.excess * imbalance) * per_relief
    stiffness = 1 / (p.slack * per_push + ca.vertcat(p.excess * per_relief, hard) + _GIVE / (1 + p.push / 100))
    residual = p.slack - p.distance - ca.vertcat(p.excess, hard)
    stretch = residual + free_slack - ca.vertcat(free_excess, hard)
    weights, prices = riccati.row_costs(shooting, move_weights, damping)
    curvature = riccati.row_costs(shooting, move_weights, damping + _DRAG)[0] + ca.fabs(sides).T @ stiffness
    slope = weights * p.rows + prices - sides.T @ (p.push + stiffness * stretch)
    springs = ca.Function("springs", [point, centre, damping, move_weights], [curvature, slope])

    path, rows = ca.SX.sym("path", nx), ca.SX.sym("rows", sizes["rows"])
    push = stiffness * (stretch - sides @ rows)
    slack = free_slack - p.slack * per_push * push
    excess = free_excess + p.excess * per_relief * push[: 2 * nl, :]
    relief = (centre - p.relief * excess) / p.excess - p.relief
    shrinking = -ca.vertcat(slack / p.slack, push * per_push, excess / p.excess, relief / p.relief)
    direction = ca.vertcat(path, rows, sides @ rows, slack, push, excess, relief)
    results = direction, _largest(shrinking), ca.sum1(ca.fabs(residual))
    follow = ca.Function("follow", [point, path, rows, centre], list(map(ca.densify, results)), {"cse": True})

    s = shooting.symbols("transitions observations move_weights")
    s.point = ca.MX.sym("point", point.numel(), shooting.samples)
    s.centre, s.damping, s.gap_share = (ca.MX.sym(name) for name in ("centre", "damping", "gap_share"))
    curvatures, slopes = shooting.over_samples(springs, [s.point], [s.centre, s.damping, s.move_weights])
    swept = riccati.solve(shooting, s, curvatures, slopes, s.gap_share)
    direction, blocking, residuals = shooting.over_samples(follow, [s.point, *swept], [s.centre])
    progress = ca.vertcat(ca.mmax(blocking), ca.mmax(residuals))
    return function("direct", vars(s), {"direction": direction, "progress": progress})


def _advance(shooting: Shooting) -> ca.Function:
    """Go `length` along the direction, with no positive unknown falling below `floor` times what it was."""
    size = sum(_layout(shooting).values())
    point, direction, length, floor = ca.SX.sym("p", size), ca.SX.sym("d", size), ca.SX.sym("l"), ca.SX.sym("f")
    old, new = (_split(shooting, each) for each in (point, point + length * direction))
    for name in ("slack", "push", "excess", "relief"):
        least, value = floor * getattr(old, name), getattr(new, name)
        setattr(new, name, ca.if_else(value < least, least, value))
    mean = (ca.dot(new.slack, new.push) + ca.dot(new.excess, new.relief)) / (new.slack.numel() + new.excess.numel())
    sample = ca.Function("sample", [point, direction, length, floor], [ca.vertcat(*vars(new).values()), mean])

    each = {name: ca.MX.sym(name, size, shooting.samples) for name in ("point", "direction")}
    common = {name: ca.MX.sym(name) for name in ("length", "floor")}
    following, means = shooting.over_samples(sample, [*each.values()], [*common.values()])
    return function("advance", each | common, {"following": following, "mean": ca.sum2(means) / shooting.samples})


def _largest(values: ca.SX) -> ca.SX:
    """By comparisons, since C's fmax is a call."""
    largest = values[0]
    for value in ca.vertsplit(values)[1:]:
        largest = ca.if_else(value > largest, value, largest)
    return largest
