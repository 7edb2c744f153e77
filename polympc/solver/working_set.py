"""The active bounds of `active_set`, with the factors of their equations: M'M + the soft limits' terms = U' D U."""

from dataclasses import dataclass

import numpy as np

from polympc.codegen.language import Doubles, Fixed, Record, Wholes, array, padded
from polympc.solver.objective import PENALTY
from polympc.solver.sweep import Sweep

_LEAST_PIVOT = 1e-13  # over its diagonal entry. A dependent row then gives a long step, which drops a row


@dataclass(kw_only=True, eq=False)
class WorkingSet(Record):
    """Beyond the members, M and U are zero, and so is U's unit diagonal. Loops can then take whole vectors."""

    sweep: Sweep
    wide: Fixed  # the sweep's
    unknowns: int  # in z
    bounds: int
    capacity: int
    place: Wholes = array("bounds")  # of each bound's row, among the sweep's `row_steps`

    count: int = 0
    bound: Wholes = array("capacity")  # of each member
    passed: Wholes = array("capacity")  # a soft limit is passed where its multiplier is above PENALTY
    side: Doubles = array("capacity")  # 1 for the upper side and -1 for the lower
    multiplier: Doubles = array("capacity")

    m: Doubles = array("unknowns", "stride")
    u: Doubles = array("stride", "stride")
    d: Doubles = array("stride")
    spare: Doubles = array("stride")
    adjoints: Doubles = array("capacity", "wide")

    @property
    def stride(self) -> int:
        return padded(self.capacity) + 4


def enlist(w: WorkingSet, j: int, bound: int, passed: int, side: float, multiplier: float) -> None:
    w.bound[j], w.passed[j], w.side[j], w.multiplier[j] = bound, passed, side, multiplier


def add(w: WorkingSet, end: int) -> None:
    """Those enlisted up to `end` join, and each gives U a further column."""
    _find_columns(w, w.count, end)
    m, u, d, products = w.m, w.u, w.d, w.spare
    for n in range(w.count, end):
        length, width = w.unknowns, padded(n + 1)
        while length > 0 and m[length - 1, n] == 0:
            length -= 1
        products[:width] = 0
        products[:width] += m[:length, n] @ m[:length, :width]
        diagonal = products[n] + w.passed[n] / PENALTY
        substitute(w, products, n)
        pivot = diagonal
        for j in range(n):
            u[j, n] = products[j] / d[j]
            pivot -= products[j] * u[j, n]
        # Rounding may turn a dependent row's pivot negative. Raised only to the least, it would spoil later rows.
        d[n] = max(_LEAST_PIVOT * diagonal + 1e-30, abs(pivot))
    w.count = end


def drop(w: WorkingSet, gone: int) -> None:
    """The later rows take up the one that leaves, by a rank-one update (Gill, Golub, Murray and Saunders, 1974)."""
    w.count -= 1
    n, u, d, rest, weight, width = w.count, w.u, w.d, w.spare, w.d[gone], padded(w.count + 1)
    rest[:width] = u[gone, :width]
    for j in range(gone + 1, n + 1):
        share, first = rest[j], j // 4 * 4
        pivot = d[j] + weight * share * share
        factor = share * weight / pivot
        weight *= d[j] / pivot
        d[j - 1], rest[j] = pivot, 0
        rest[first:width] -= share * u[j, first:width]
        u[j, first:width] += factor * rest[first:width]
        u[j - 1, j - 1 : n] = u[j, j : n + 1]
        u[j - 1, n] = 0
        enlist(w, j - 1, w.bound[j], w.passed[j], w.side[j], w.multiplier[j])
    u[n, :width] = 0
    u[:gone, gone:n] = u[:gone, gone + 1 : n + 1]
    w.m[:, gone:n] = w.m[:, gone + 1 : n + 1]
    u[:gone, n], w.m[:, n] = 0, 0


def substitute(w: WorkingSet, x: Doubles, count: int) -> None:
    """x <- inv(U') x, four rows at a time."""
    end = padded(count)
    for j in range(0, count, 4):
        a, b, c, d = w.u[j], w.u[j + 1], w.u[j + 2], w.u[j + 3]
        x0 = x[j]
        x1 = x[j + 1] - x0 * a[j + 1]
        x2 = x[j + 2] - x0 * a[j + 2] - x1 * b[j + 2]
        x3 = x[j + 3] - x0 * a[j + 3] - x1 * b[j + 3] - x2 * c[j + 3]
        x[j + 1], x[j + 2], x[j + 3], later = x1, x2, x3, j + 4
        x[later:end] -= x0 * a[later:end] + x1 * b[later:end] + x2 * c[later:end] + x3 * d[later:end]


def clear(w: WorkingSet, used: int) -> None:
    """So many columns of M and U."""
    if used > 0:
        w.m[:, : padded(used)], w.u[:used, : padded(used)] = 0, 0
    w.count = 0


def _find_columns(w: WorkingSet, first: int, end: int) -> None:
    """Of M, for the members from `first` on. Together is quicker, since each waits on its last result."""
    s, last = w.sweep, 0
    for j in range(first, end):
        sample, row = w.place[w.bound[j]] // s.rows, w.place[w.bound[j]] % s.rows
        w.adjoints[j] = 0
        if row < s.observed:
            w.adjoints[j, : s.one] = s.observations[sample, row, : s.one]
        elif row < s.first_move:
            w.adjoints[j, s.nx + row - s.observed] = 1
        last = max(last, sample)
    for k in reversed(range(last + 1)):
        s.transition[: s.nx, : s.width] = s.transitions[k]
        for j in range(first, end):
            row = w.place[w.bound[j]] - k * s.rows
            if row >= 0:
                _adjoint_step(s, k, row - s.first_move, w.adjoints[j], w.m[:, j])


def _adjoint_step(s: Sweep, k: int, own_move: int, adjoint: Doubles, column: Doubles) -> None:
    """The adjoint of the forward sweep over sample k. It gives the slopes of one row by that sample's part of z."""
    nx, nu, before, root, number = s.nx, s.nu, np.zeros(s.wide), s.roots[k], s.move_at[k]
    before += adjoint[: s.one] @ s.transition
    if number >= 0:
        by_move, slopes = np.zeros(nu), np.zeros(nu)
        for a in range(nu):
            by_move[a] = before[nx + a] + (a == own_move)
        for a in range(nu):
            rest = by_move[a]
            for b in range(a):
                rest -= root[a, b] * slopes[b]
            slopes[a] = rest * root[a, a]
            column[number * nu + a] = slopes[a]
            before += by_move[a] * s.gains[k, a]
    adjoint[:] = before
