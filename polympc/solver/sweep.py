"""The Riccati recursion, whose equations are in `riccati`, for the emitter."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from polympc.codegen.language import Doubles, Fixed, Record, Wholes, add_lower, array, padded
from polympc.solver.shooting import Shooting


@dataclass(kw_only=True, eq=False)
class Sweep(Record):
    """The state of the sweep is (dx, v, 1). A sample's rows are its observations, then v, then the move."""

    nx: Fixed
    nu: Fixed
    nc: Fixed  # costed variables
    nl: Fixed  # limited variables
    horizon: int
    leaves: int
    sharing: Wholes = array("horizon")  # the leaves with a common past
    move_at: Wholes = array("horizon")  # the move's number, or -1

    transitions: Doubles = array("samples", "nx", "width")
    observations: Doubles = array("samples", "observed", "width")
    curvatures: Doubles = array("samples", "rows")
    slopes: Doubles = array("samples", "rows")
    defect_share: Doubles = array(1)
    state_steps: Doubles = array("samples", "nx")
    row_steps: Doubles = array("samples", "rows")

    to_go: Doubles = array("leaves", "wide", "wide")  # P
    gains: Doubles = array("samples", "nu", "wide")  # K
    roots: Doubles = array("samples", "nu", "nu")  # L, where L L' = M_vv + q_w. Its diagonal is kept inverted
    carried: Doubles = array("wide", "wide")  # (P + the rows' costs) T
    transition: Doubles = array("one", "wide")  # T, without its row for the 1
    costed: Doubles = array("first_move", "wide")
    weighted: Doubles = array("first_move", "wide")

    @classmethod
    def of(cls, shooting: Shooting, data: SimpleNamespace, *shared: str) -> "Sweep":
        """Over a linearized plan. The arrays that are not `shared` with its `data` are the sweep's own."""
        (nx, nu, nc, nl), n, tree = shooting.sizes, shooting.horizon, shooting.tree
        sharing, move_at = np.array([tree.sharing(k) for k in range(n)], np.int64), np.full(n, -1, np.int64)
        move_at[list(shooting.starts)] = range(shooting.moves)
        given = {"defect_share": np.ones(1)} | {
            name: getattr(data, name) for name in ("transitions", "observations", *shared)
        }
        return cls(nx=nx, nu=nu, nc=nc, nl=nl, horizon=n, leaves=tree.leaves, sharing=sharing, move_at=move_at, **given)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.transition[self.nx :, self.nx : self.one] = np.eye(self.nu)

    @property
    def samples(self) -> int:
        return self.horizon * self.leaves

    @property
    def one(self) -> int:
        """The place of the 1."""
        return self.nx + self.nu

    @property
    def width(self) -> int:
        return self.one + 1

    @property
    def wide(self) -> int:
        return padded(self.width)

    @property
    def observed(self) -> int:
        """The weighted errors, the priced sum, and the limited variables."""
        return self.nc + 1 + self.nl

    @property
    def first_move(self) -> int:
        return self.observed + self.nu

    @property
    def rows(self) -> int:
        return self.first_move + self.nu


def sweep(s: Sweep) -> int:
    backward(s)
    forward(s, s.defect_share[:0])
    return 0


def backward(s: Sweep) -> None:
    s.to_go[:] = 0
    for k in reversed(range(s.horizon)):
        group = s.sharing[k]
        for first in range(0, s.leaves, group):
            sample, p = k * s.leaves + first, s.to_go[first]
            curvature, slope = np.zeros(s.nu), np.zeros(s.nu)
            for leaf in range(group):
                _gather(s, sample + leaf, s.to_go[first + leaf])
                curvature += s.curvatures[sample + leaf, s.first_move :] / group
                slope += s.slopes[sample + leaf, s.first_move :] / group
            for leaf in range(1, group):  # leaves that share the move decide it on their mean cost
                p += (s.to_go[first + leaf] - p) / (leaf + 1)
            if s.move_at[k] >= 0:
                _decide(s, sample, p, curvature, slope)
            for leaf in range(1, group):
                s.to_go[first + leaf], s.gains[sample + leaf], s.roots[sample + leaf] = (
                    p,
                    s.gains[sample],
                    s.roots[sample],
                )


def forward(s: Sweep, z: Doubles) -> None:
    """The moves are K s + inv(L') z, where `z` has a value for each, or is empty. The cost is then up by z'z / 2."""
    nx, nu, one = s.nx, s.nu, s.one
    for leaf in range(s.leaves):
        x, v, following = np.zeros(nx), np.zeros(nu), np.zeros(nx)  # apart, so that little waits for the move
        for k in range(s.horizon):
            sample, number, move = k * s.leaves + leaf, s.move_at[k], np.zeros(nu)
            rows, root, gain = s.row_steps[sample], s.roots[sample], s.gains[sample]
            if number >= 0 and len(z) > 0:
                for a in reversed(range(nu)):
                    move[a] = z[number * nu + a]
                    for b in range(a + 1, nu):
                        move[a] -= root[b, a] * move[b]
                    move[a] *= root[a, a]
            if number >= 0:
                for a in range(nu):
                    move[a] += gain[a, one] + gain[a, nx:one] @ v + gain[a, :nx] @ x
            for a in range(nu):
                v[a] += move[a]
                rows[s.observed + a], rows[s.first_move + a] = v[a], move[a]
            transition = s.transitions[sample]
            for i in range(nx):
                following[i] = s.defect_share[0] * transition[i, one] + transition[i, :nx] @ x
                following[i] += transition[i, nx:one] @ v
            for i in range(nx):
                s.state_steps[sample, i], x[i] = following[i], following[i]
            for r in range(s.observed):
                rows[r] = s.observations[sample, r, :nx] @ x + s.observations[sample, r, nx:one] @ v


def _gather(s: Sweep, sample: int, p: Doubles) -> None:
    """From the cost to go after a sample, M. Only the lower triangle is carried on, so rounding cannot skew it."""
    nx, one, curvature, slope, count = s.nx, s.one, s.curvatures[sample], s.slopes[sample], 0
    costed, weighted, transition, carried = s.costed, s.weighted, s.transition[: s.nx], s.carried
    for r in range(s.observed):
        if curvature[r] != 0 or slope[r] != 0:
            row = s.observations[sample, r, :one]
            costed[count, :one], weighted[count, :one] = row, curvature[r] * row
            costed[count, one], weighted[count, one] = 0, slope[r]
            count += 1
    add_lower(p, weighted[:count], costed[:count])
    for a in range(s.nu):
        p[nx + a, nx + a] += curvature[s.observed + a]
        p[one, nx + a] += slope[s.observed + a]
    p[one, one] = 0
    for i in range(nx):
        transition[i, :one] = s.transitions[sample, i, :one]
        transition[i, one] = s.defect_share[0] * s.transitions[sample, i, one]
        for j in range(i):
            p[j, i] = p[i, j]
    carried[:] = 0
    for j in range(s.width):
        for i in range(nx, s.width):
            carried[j, i] = p[j, i] if j > i else p[i, j]
    carried += p[:, :nx] @ transition
    p[:nx], p[nx : s.width] = 0, carried[nx : s.width]
    add_lower(p, transition, carried[:nx])


def _decide(s: Sweep, sample: int, p: Doubles, curvature: Doubles, slope: Doubles) -> None:
    """From M and the move's cost, the gain and P. A pivot that is not positive leaves NaN in both."""
    nx, nu, by_move, gain, root = s.nx, s.nu, s.costed[: s.nu], s.gains[sample], s.roots[sample]
    for a in range(nu):
        for j in range(s.width):
            by_move[a, j] = p[nx + a, j] if j < nx + a else p[j, nx + a]
        by_move[a, s.one] += slope[a]
        for b in range(a + 1):
            rest = p[nx + a, nx + b]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            root[a, b] = rest * root[b, b] if b < a else 1 / np.sqrt(rest + curvature[a])
    for a in range(nu):
        gain[a] = -by_move[a]
        for b in range(a):
            gain[a] -= root[a, b] * gain[b]
        gain[a] *= root[a, a]
    for a in reversed(range(nu)):
        for b in range(a + 1, nu):
            gain[a] -= root[b, a] * gain[b]
        gain[a] *= root[a, a]
    add_lower(p, by_move, gain)
