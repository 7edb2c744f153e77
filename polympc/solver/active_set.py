"""The QP of a plan with no tree, by a dual active-set method that never forms its Hessian.

The Riccati recursion factors that Hessian. With its gains K and the roots L of its pivots, let the moves be
w[k] = K[k] s[k] + inv(L[k]') z[k]. The cost is then z'z / 2 plus a constant, and each limited row is r = r0 + M'z.
Only the columns of M that belong to active bounds are needed, and one adjoint sweep gives each. For those bounds,

    z = -M y,    (M'M + S) dy = r - bound - slack,    slack = S y - side,

where y holds their multipliers, and S is 1 / PENALTY for a soft limit that is passed and otherwise 0. A step along dy
stops where a multiplier reaches zero, and that bound leaves the set. After a full step, the most violated bounds join
(Goldfarb and Idnani, 1983; Arnström, Bemporad and Axehill, 2022). A solve starts from the last one's multipliers.

It ends only when a forward sweep shows that every bound holds, the active ones with equality, and that z is still
-M y. With few active bounds, its time is linear in the horizon. Where it gives up, the caller has another method.

A bound is one row of one sample, with its two sides. They come in the order of the dense QP: the inputs' own, then the
soft limits, then the rates.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace

import numpy as np

from polympc.codegen.language import Doubles, Record, Wholes, array, padded
from polympc.solver.objective import PENALTY
from polympc.solver.shooting import PROXIMITY, Shooting
from polympc.solver.sweep import Sweep, backward, forward
from polympc.solver.working_set import WorkingSet, add, clear, drop, enlist, substitute

_TOLERANCE = 1e-9  # on a bound, in scaled units
_STATIONARY = 1e-7  # on z, relative to its size
_SHARE = 0.3  # of the worst violation. Inputs often saturate for long, and such bounds join at once
_REFINEMENTS = 6  # full steps in a row that may leave a residual, before rounding is blamed
_UNMOVED = 1 / 3  # the share of the horizon whose active bounds belong to its end, and so stay there in a shift
_SHARED = (
    "change inputs move_weights input_scale input_low input_high input_move limit_low limit_high norm_weights plan"
)


class Status(IntEnum):
    SOLVED, NOT_FINITE, TOO_MANY_BOUNDS, TOO_MANY_ITERATIONS, INEXACT = range(5)


@dataclass(kw_only=True, eq=False)
class Qp(Record):
    sweep: Sweep
    active: WorkingSet
    earlier: Wholes = array("bounds")  # whose multiplier a shift gives each bound
    multipliers: Doubles = array("bounds")  # positive on the upper side

    plan: Doubles = array("size")
    norm_weights: Doubles = array("size")
    change: Doubles = array("unknowns")
    inputs: Doubles = array("unknowns")
    input_low: Doubles = array("unknowns")
    input_high: Doubles = array("unknowns")
    input_move: Doubles = array("unknowns")
    move_weights: Doubles = array("nu")
    input_scale: Doubles = array("nu")
    limit_low: Doubles = array("soft")
    limit_high: Doubles = array("soft")
    damping: float = 0.0
    shifts: int = 0  # of the plan, since the multipliers were found
    take: bool = False  # whether to add the step to the plan

    step: Doubles = array("size")
    v: Doubles = array("unknowns")
    length: float = 0.0  # of the step
    cost: float = 0.0  # as predicted after it
    constrained: bool = False

    z: Doubles = array("unknowns")
    z_step: Doubles = array("unknowns")
    direction: Doubles = array("stride")  # of the members' multipliers
    lower: Doubles = array("bounds")  # how far each bound's row may step
    upper: Doubles = array("bounds")
    value: Doubles = array("bounds")  # and how far it does

    @classmethod
    def of(cls, shooting: Shooting, data: SimpleNamespace, multipliers: np.ndarray, capacity: int) -> "Qp":
        """It gives up where more bounds are active than its `capacity`."""
        (place, earlier), sweep = _bounds(shooting), Sweep.of(shooting, data)
        unknowns, bounds, capacity = sweep.nu * shooting.moves, len(place), min(capacity, len(place))
        active = WorkingSet(
            sweep=sweep, wide=sweep.wide, unknowns=unknowns, bounds=bounds, capacity=capacity, place=place
        )
        shared = {name: getattr(data, name) for name in _SHARED.split()}
        return cls(sweep=sweep, active=active, earlier=earlier, multipliers=multipliers, **shared)

    @property
    def nu(self) -> int:
        return self.sweep.nu

    @property
    def unknowns(self) -> int:
        return self.active.unknowns

    @property
    def bounds(self) -> int:
        return self.active.bounds

    @property
    def stride(self) -> int:
        return self.active.stride

    @property
    def soft(self) -> int:
        return self.sweep.horizon * self.sweep.nl

    @property
    def size(self) -> int:
        return self.sweep.horizon * self.sweep.nx + self.unknowns


def solve(qp: Qp) -> int:
    w = qp.active
    _state_problem(qp)
    status = _iterate(qp)
    if status == Status.SOLVED and not _write_step(qp):
        status = Status.NOT_FINITE
    if status == Status.SOLVED:
        qp.multipliers[:], qp.constrained = 0, w.count > 0
        for j in range(w.count):
            qp.multipliers[w.bound[j]] = w.multiplier[j]
        if qp.take:
            qp.plan[:] += qp.step
    clear(w, w.count if status == Status.SOLVED else w.stride)  # a failure may have left NaN anywhere
    return status


def _state_problem(qp: Qp) -> None:
    """The rows' costs, and how far each bound's row may step."""
    s, lower, upper = qp.sweep, qp.lower, qp.upper
    for k in range(s.horizon):
        curvature, slope, present = s.curvatures[k], s.slopes[k], s.observations[k, :, s.one]
        curvature[: s.nc], slope[: s.nc], slope[s.nc] = 1, present[: s.nc], 1
        for r in range(s.nl):
            i = k * s.nl + r
            lower[qp.unknowns + i] = qp.limit_low[i] - present[s.nc + 1 + r]
            upper[qp.unknowns + i] = qp.limit_high[i] - present[s.nc + 1 + r]
        if s.move_at[k] >= 0:
            for a in range(s.nu):
                i, weight = s.move_at[k] * s.nu + a, qp.move_weights[a]
                curvature[s.observed + a] = PROXIMITY + qp.damping
                curvature[s.first_move + a], slope[s.first_move + a] = weight, weight * qp.change[i]
                lower[i] = (qp.input_low[i] - qp.inputs[i]) / qp.input_scale[a]
                upper[i] = (qp.input_high[i] - qp.inputs[i]) / qp.input_scale[a]
    for b in range(qp.unknowns + qp.soft, qp.bounds):
        place = qp.active.place[b]
        i = s.move_at[place // s.rows] * s.nu + place % s.rows - s.first_move
        lower[b], upper[b] = -qp.input_move[i] - qp.change[i], qp.input_move[i] - qp.change[i]


def _iterate(qp: Qp) -> int:
    w, first, refinements = qp.active, _warm_start(qp), 0
    if first < 0:
        return Status.TOO_MANY_BOUNDS
    backward(qp.sweep)
    qp.z[:] = 0
    if first > 0:
        add(w, first)
        _towards_multipliers(qp)
        qp.z[:] = qp.z_step
    _evaluate(qp)
    for _ in range(20 + 4 * w.capacity):
        if refinements > _REFINEMENTS:
            break
        if not np.isfinite(qp.value[0]):
            return Status.NOT_FINITE
        if _is_settled(qp):
            end = _with_violated(qp)
            if end < 0:
                return Status.TOO_MANY_BOUNDS
            if end == w.count:
                return Status.SOLVED if _is_stationary(qp) else Status.INEXACT
            add(w, end)
            refinements = 0
        refinements = refinements + 1 if _newton_step(qp) else 0
    return Status.TOO_MANY_ITERATIONS


def _warm_start(qp: Qp) -> int:
    """Enlists the bounds that were last active. Gives how many, or -1 if there is no room for them."""
    count, shifts = 0, min(qp.shifts, qp.sweep.horizon)
    for b in range(qp.bounds):
        source = b
        for _ in range(shifts):
            source = qp.earlier[source]
        y = qp.multipliers[source]
        if y != 0 and np.isfinite(qp.upper[b] if y > 0 else qp.lower[b]):
            if count == qp.active.capacity:
                return -1
            enlist(qp.active, count, b, _is_soft(qp, b) and abs(y) > PENALTY, 1 if y > 0 else -1, y)
            count += 1
    return count


def _with_violated(qp: Qp) -> int:
    """Enlists the most violated bounds after the members. Gives the end of that list, or -1 if there is no room."""
    w, worst, most = qp.active, -1, _TOLERANCE
    for b in range(qp.bounds):
        found = _violation(qp, b, abs(most))
        if found != 0:
            most, worst = found, b
    if worst < 0:
        return w.count
    if w.count == w.capacity:
        return -1
    enlist(w, w.count, worst, 0, 1 if most > 0 else -1, 0)
    end = w.count + 1
    for b in range(qp.unknowns if worst < qp.unknowns else 0):
        found = _violation(qp, b, _SHARE * abs(most) + _TOLERANCE)
        if found != 0 and b != worst and end < w.capacity:
            enlist(w, end, b, 0, 1 if found > 0 else -1, 0)
            end += 1
    return end


def _violation(qp: Qp, b: int, least: float) -> float:
    """By how much a bound is passed, if that is the `least` or more and it is not a member."""
    above, below = qp.value[b] - qp.upper[b], qp.lower[b] - qp.value[b]
    if not (above >= least or below >= least):
        return 0
    for j in range(qp.active.count):
        if qp.active.bound[j] == b:
            return 0
    return above if above > below else -below


def _newton_step(qp: Qp) -> bool:
    """On the members' residuals, as far as no multiplier leaves its piece. True if that is all the way."""
    w, direction, end = qp.active, qp.direction, padded(qp.active.count)
    direction[:end] = 0
    for j in range(w.count):
        direction[j] = _residual(qp, j)
    substitute(w, direction, w.count)
    for j in reversed(range(w.count)):
        first = j // 4 * 4
        direction[j] = direction[j] / w.d[j] - w.u[j, first:end] @ direction[first:end]
    # Its length is 1 but for rounding, which decides it where the rows are nearly dependent.
    _find_z_step(qp)
    slope, curvature = 0.0, qp.z_step @ qp.z_step
    for j in range(w.count):
        slope += direction[j] * _residual(qp, j)
        curvature += direction[j] * direction[j] * w.passed[j] / PENALTY
    length, blocking, to_zero = slope / (curvature + 1e-100), -1, False
    for j in range(w.count):
        size, growth = w.side[j] * w.multiplier[j], w.side[j] * direction[j]
        top = PENALTY if w.passed[j] == 0 and _is_soft(qp, w.bound[j]) else math.inf
        edge = w.passed[j] * PENALTY if growth < 0 else top
        if size + length * growth < edge if growth < 0 else size + length * growth > edge:
            length, blocking, to_zero = (edge - size) / growth, j, edge == 0
    if length > 0:
        w.multiplier[: w.count] += length * direction[: w.count]
        qp.z[:] += length * qp.z_step
        _evaluate(qp)
    if blocking >= 0:
        bound, passed, side, multiplier = (
            w.bound[blocking],
            w.passed[blocking],
            w.side[blocking],
            w.multiplier[blocking],
        )
        drop(w, blocking)
        if not to_zero:
            enlist(w, w.count, bound, 1 - passed, side, multiplier)
            add(w, w.count + 1)
    return blocking < 0


def _is_settled(qp: Qp) -> bool:
    settled = True
    for j in range(qp.active.count):
        settled = settled and abs(_residual(qp, j)) <= _TOLERANCE
    return settled


def _is_stationary(qp: Qp) -> bool:
    """Whether z is still -M y. It follows y step by step, and a very long step would leave its rounding behind."""
    error, size = 0.0, 1.0
    _towards_multipliers(qp)
    for i in range(qp.unknowns):
        error, size = error + abs(qp.z[i] - qp.z_step[i]), size + abs(qp.z[i])
    return error <= _STATIONARY * size


def _towards_multipliers(qp: Qp) -> None:
    count = qp.active.count
    qp.direction[: padded(count)] = 0
    qp.direction[:count] = qp.active.multiplier[:count]
    _find_z_step(qp)


def _find_z_step(qp: Qp) -> None:
    """How z = -M y changes along the direction of the multipliers y."""
    m, end, direction, z_step = qp.active.m, padded(qp.active.count), qp.direction, qp.z_step
    for i in range(qp.unknowns):
        z_step[i] = -(m[i, :end] @ direction[:end])


def _evaluate(qp: Qp) -> None:
    s, place, value = qp.sweep, qp.active.place, qp.value
    forward(s, qp.z)
    steps = s.row_steps.ravel()
    for b in range(qp.bounds):
        value[b] = steps[place[b]]


def _residual(qp: Qp, j: int) -> float:
    w = qp.active
    b, slack = w.bound[j], w.multiplier[j] / PENALTY - w.side[j] if w.passed[j] else 0.0
    return qp.value[b] - (qp.upper[b] if w.side[j] > 0 else qp.lower[b]) - slack


def _is_soft(qp: Qp, b: int) -> bool:
    return qp.unknowns <= b < qp.unknowns + qp.soft


def _write_step(qp: Qp) -> bool:
    """The step of the plan, its length and its predicted cost. False if any part is not finite."""
    s, w, states, cost, squares, limited = qp.sweep, qp.active, qp.size - qp.unknowns, 0.0, 0.0, 0.0
    qp.step[:states] = s.state_steps.ravel()
    for k in range(s.horizon):
        steps, present = s.row_steps[k], s.observations[k, :, s.one]
        for r in range(s.nc):
            cost += (present[r] + steps[r]) * (present[r] + steps[r]) / 2
        cost += present[s.nc] + steps[s.nc]
        for r in range(s.nc + 1, s.observed):
            limited += present[r] + steps[r]
        if s.move_at[k] >= 0:
            for a in range(s.nu):
                i, v = s.move_at[k] * s.nu + a, steps[s.observed + a]
                qp.v[i], qp.step[states + i], move = v, v * qp.input_scale[a], qp.change[i] + steps[s.first_move + a]
                cost += ((PROXIMITY + qp.damping) * v * v + qp.move_weights[a] * move * move) / 2
    for j in range(w.count):
        if w.passed[j]:
            slack = abs(w.multiplier[j]) / PENALTY - 1
            cost += PENALTY * (slack + slack * slack / 2)
    for n in range(qp.size):
        squares += qp.norm_weights[n] * qp.step[n] * qp.step[n]
    qp.length, qp.cost = np.sqrt(squares), cost
    return np.isfinite(cost + squares + limited)


def _bounds(shooting: Shooting) -> tuple[np.ndarray, np.ndarray]:
    """For each bound of the dense QP, its place among the rows of all samples, and the bound that shifts into it."""
    (_, nu, nc, nl), starts = shooting.sizes, np.array(shooting.starts)
    first_v, kinds = nc + 1 + nl, [np.arange(nu), np.arange(nl), np.array(shooting.rated, int)]
    places, earlier, count = [], [], 0
    parts = (
        (starts, first_v + kinds[0]),
        (np.arange(shooting.horizon), nc + 1 + kinds[1]),
        (starts, first_v + nu + kinds[2]),
    )
    for samples, rows in parts:
        places.append(np.add.outer(samples * (first_v + 2 * nu), rows))
        following = np.searchsorted(samples, samples + (samples < (1 - _UNMOVED) * (shooting.horizon - 1)), "right") - 1
        earlier.append(count + np.add.outer(following * len(rows), np.arange(len(rows))))
        count += places[-1].size
    return np.concatenate(places, axis=None, dtype=np.int64), np.concatenate(earlier, axis=None, dtype=np.int64)
