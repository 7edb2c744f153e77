"""Multiple shooting (Bock and Plitt, 1984): a plan, linearized sample by sample.

    dx[k+1] = A[k] dx[k] + B[k] v[k] + defect[k],        defect[k] = F(x[k], u[k]) - x[k+1]

F is the model over one sample, with the slopes A and B. A plan obeys the model when all its defects are zero.
The unknown v is the change of the planned inputs, over their scales. Each sample becomes two affine maps of
(change of state, v, 1): to the next change of state, and to the costed and limited variables. They are kept
transposed, so that the long side of later products lies along memory.

Every weight, bound and scale is an argument, so the same compiled code serves any tuning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.dead_time import kept_moves, whole_and_part
from polympc.numerics.kernel import flattened, function
from polympc.solver.objective import PENALTY, Objective, moves_in_force
from polympc.solver.tree import Tree

PROXIMITY = 1e-9  # a weight on v that keeps the Hessian definite; being on the step, it does not shift the solution
MATRICES = (
    "reference", "each", "transitions", "observations", "hessian", "state_map", "point", "following", "direction",
    "trial", "path", "observed", "curvatures", "slopes", "state_steps", "row_steps",
)  # fmt: skip


def constants(o: Objective) -> dict[str, np.ndarray]:
    """The arguments that an objective fixes."""
    weights, prices, low, high, input_low, input_high, move = (
        np.repeat(rows, o.tree.leaves, axis=0) for rows in (*o.by_sample(), *o.planned.sides)
    )
    return {
        "root_weights": np.sqrt(2 * weights / o.unit_cost),
        "prices": prices / o.unit_cost,
        "move_weights": 2 * o.move_weights * o.input_scale**2 / o.unit_cost,
        "input_scale": o.input_scale,
        "limited_scale": o.limited_scale,
        "state_scale": o.state_scale,
        "input_low": input_low,
        "input_high": input_high,
        "input_move": move / o.input_scale,
        "limit_low": low / o.limited_scale,
        "limit_high": high / o.limited_scale,
    }


@dataclass(frozen=True)
class Shooting:
    """`stage` maps (x, u, next x, per-sample data, shared data) to (F, dF/d(x, u), z, dz/d(next x, u)).

    F predicts the next state; z holds the costed variables, then the limited ones, at the sample's end.
    Arrays run over the horizon, and within each of its samples over the tree's leaves.
    """

    stage: ca.Function
    sizes: tuple[int, int, int, int]  # how many states, inputs, costed variables and limited variables
    horizon: int
    starts: tuple[int, ...]  # the samples at which the inputs move
    rated: tuple[int, ...]  # the inputs with a limit on their moves
    tree: Tree

    @classmethod
    def of(cls, stage: ca.Function, o: Objective) -> "Shooting":
        sizes = len(o.state_scale), len(o.input_scale), len(o.weights), len(o.limited_scale)
        rated = tuple(np.flatnonzero(np.isfinite(o.inputs.move)).tolist())
        return cls(stage, sizes, o.horizon, o.starts, rated, o.tree)

    @property
    def moves(self) -> int:
        return len(self.starts)

    @property
    def move_of(self) -> np.ndarray:
        return moves_in_force(self.starts, self.horizon)

    @property
    def moving(self) -> list[int]:
        """The samples at which the planned inputs begin."""
        return self._on_leaves(np.array(self.starts))

    @property
    def samples(self) -> int:
        return self.horizon * self.tree.leaves

    @property
    def planned(self) -> int:
        """The samples with an input of their own."""
        return self.moves * self.tree.leaves

    @property
    def nearness(self) -> np.ndarray:
        """The weight of each sample's defect. A far one has samples left in which to be closed."""
        return np.repeat((1 - np.arange(self.horizon) / self.horizon) ** 2, self.tree.leaves)

    def symbols(self, names: str) -> SimpleNamespace:
        """Arguments by name. The functions of one solver share the arrays of the same name."""
        (nx, nu, nc, nl), n = self.sizes, self.samples
        nv, width = nu * self.planned, nx + nu + 1
        shapes = {
            "state state_scale": (nx, 1),
            "previous move_weights input_scale": (nu, 1),
            "limited_scale": (nl, 1),
            "states": (nx, n),
            "inputs change input_low input_high input_move": (
                nu,
                self.planned,
            ),  # the second holds the planned moves, scaled
            "reference root_weights prices": (nc, n),
            "limit_low limit_high": (nl, n),
            "each": (self.stage.size1_in(3), n),
            "shared": (self.stage.size1_in(4), 1),
            "transitions": (width, nx * n),
            "observations": (width, (nc + 1 + nl) * n),  # the weighted errors, the priced sum, the limited variables
            "curvatures slopes row_steps": (nc + 1 + nl + 2 * nu, n),
            "state_steps": (nx, n),
            "barrier damping defect_share": (1, 1),
            "move_hessian": (nv, nv),
            "direct": (nv + 1, (nu + 1) * n),
        }
        shape = {name: shape for group, shape in shapes.items() for name in group.split()}
        return SimpleNamespace(**{name: ca.MX.sym(name, *shape[name]) for name in names.split()})

    def rows(self, data: SimpleNamespace) -> np.ndarray:
        """For each sample of a linearized plan: its weighted errors, its priced sum, and its limited variables."""
        return data.observations[:, -1].reshape(self.samples, -1)

    def held(self, inputs: ca.MX) -> ca.MX:
        """From a column for each planned input, one for each sample."""
        return inputs if self.moves == self.horizon else inputs[:, self._on_leaves(self.move_of)]

    def _on_leaves(self, indices: np.ndarray) -> list[int]:
        return np.add.outer(indices * self.tree.leaves, np.arange(self.tree.leaves)).ravel().tolist()

    @cached_property
    def picks(self) -> np.ndarray:
        """For each sample of the horizon, what picks its own input, and the 1, out of (v, 1)."""
        nu = self.sizes[1]
        return np.eye(nu * self.moves + 1)[[[*range(nu * move, nu * (move + 1)), -1] for move in self.move_of]]

    def by_inputs(self, data: SimpleNamespace) -> np.ndarray:
        """`rows` as affine maps of a leaf's own (v, 1): by sample of the horizon, leaf, row and element of that."""
        (nx, nu, _, _), leaves = self.sizes, self.tree.leaves
        shape = self.horizon, leaves, -1, nx + nu + 1
        transitions, observations = data.transitions.reshape(shape), data.observations.reshape(shape)
        picks = self.picks
        states = transitions[..., nx:] @ picks[:, None]
        for k in range(1, self.horizon):
            states[k] += transitions[k, ..., :nx] @ states[k - 1]
        return observations[..., :nx] @ states + observations[..., nx:] @ picks[:, None]

    def moves_of(self, inputs: ca.MX, s: SimpleNamespace) -> ca.MX:
        """The change of each planned input from the one before, scaled."""
        before = ca.horzcat(ca.repmat(s.previous, 1, self.tree.leaves), inputs)[:, : self.planned]
        return (inputs - before) / s.input_scale

    def over_samples(self, sample: ca.Function, each: Sequence[ca.MX], common: Sequence[ca.MX]) -> list[ca.MX]:
        shared = [False] * len(each) + [True] * len(common)
        return sample.map(self.samples, shared, [False] * sample.n_out()).call([*each, *common])

    def linearize(self) -> ca.Function:
        s = self.symbols(
            "state previous states inputs reference each shared root_weights prices move_weights "
            "input_scale limited_scale state_scale limit_low limit_high"
        )
        leaves = self.tree.leaves
        starts = ca.horzcat(ca.repmat(s.state, 1, leaves), s.states)[:, : self.samples]
        each = starts, self.held(s.inputs), s.states, s.reference, s.each, s.root_weights, s.prices
        common = s.shared, s.input_scale, s.limited_scale, s.state_scale
        transitions, observations, costs, defects, limited = self.over_samples(self._sample(), each, common)

        change = self.moves_of(s.inputs, s)
        cost = ca.sum2(costs) + ca.dot(change, change * s.move_weights) / 2 + penalty(ca.vec(limited), s)
        # A shifted plan always has a defect at its last sample, and a new state makes one wherever the tree forks.
        first, last = max(self.tree.depth, 1) * leaves, self.samples - leaves
        weighted = defects * ca.DM(self.nearness).T
        outputs = {
            "transitions": transitions,
            "observations": observations,
            "change": change,
            "cost": cost / leaves,
            "defect": ca.sum2(defects) / leaves,
            "worst_defect": ca.mmax(weighted),
            "worst_inner_defect": ca.mmax(weighted[:, first:last]) if first < last else ca.MX(0),
        }
        return function("linearize", vars(s), outputs)

    def _sample(self) -> ca.Function:
        """One sample's two maps, its cost, its defect and its limited values."""
        nx, nu, nc, nl = self.sizes
        x, u, following, each, shared = (ca.MX.sym("a", self.stage.size1_in(i)) for i in range(5))
        reference = ca.MX.sym("r", nc)
        root_weights, prices, input_scale, limited_scale, state_scale = scales = [
            ca.MX.sym("s", n) for n in (nc, nc, nu, nl, nx)
        ]
        ahead, ahead_by, z, z_by = self.stage(x, u, following, each, shared)

        def affine(slopes: ca.MX, constant: ca.MX) -> ca.MX:
            return ca.vertcat(slopes[:, :nx].T, ca.diag(input_scale) @ slopes[:, nx:].T, constant.T)

        observed = affine(z_by, z - ca.vertcat(reference, ca.DM.zeros(nl)))
        residuals, price = observed[:, :nc] @ ca.diag(root_weights), observed[:, :nc] @ prices
        limited = observed[:, nc:] @ ca.diag(1 / limited_scale) if nl else ca.MX(nx + nu + 1, 0)
        results = [
            affine(ahead_by, ahead - following),
            ca.horzcat(residuals, price, limited),
            ca.sumsqr(residuals[-1, :]) / 2 + price[-1],
            ca.norm_1((ahead - following) / state_scale),
            limited[-1, :].T,
        ]
        arguments = [x, u, following, reference, each, root_weights, prices, shared, *scales[2:]]
        sample = ca.Function("sample", arguments, [ca.densify(result) for result in results])
        return flattened(sample, nx)


def lifted(stage: ca.Function, at_start: ca.Function) -> ca.Function:
    """The `stage` for `Objective.lifted`. `at_start` maps (x, u, per-sample data, shared data) to (g, dg/d(x, u)).

    g becomes further states, and further rows of z, so that every row still belongs to a sample's end.
    """
    nx, nu, na = stage.size1_in(0), stage.size1_in(1), at_start.size1_out(0)
    if not na:
        return stage
    sizes = nx + na, nu, nx + na, stage.size1_in(3), stage.size1_in(4)
    x, u, following, *data = arguments = [ca.MX.sym("a", n) for n in sizes]
    ahead, ahead_by, z, z_by = stage.call([x[:nx], u, following[:nx], *data], stage.is_a("MXFunction"), False)
    g, g_by = at_start(x[:nx], u, *data)

    def widened(slopes: ca.MX) -> ca.MX:
        return ca.horzcat(slopes[:, :nx], ca.MX(slopes.size1(), na), slopes[:, nx:])

    carried = ca.horzcat(ca.DM(na, nx), ca.DM.eye(na), ca.DM(na, nu))
    results = [
        ca.vertcat(ahead, g),
        widened(ca.vertcat(ahead_by, g_by)),
        ca.vertcat(z, following[nx:]),
        ca.vertcat(widened(z_by), carried),
    ]
    return ca.Function("lifted", arguments, results)


def delayed(stage: ca.Function, lags: tuple[float, ...]) -> ca.Function:
    """The `stage` with each input acting so many samples late. Its past values, latest first, become further states.

    For a lag of m + f samples, what acts is (1 - f) u[k-m] + f u[k-m-1].
    """
    if not lags:
        return stage
    nx, nu, counts = stage.size1_in(0), stage.size1_in(1), kept_moves(lags)
    total = sum(counts)
    x, u, following, *data = arguments = [
        ca.MX.sym("a", n) for n in (nx + total, nu, nx + total, *map(stage.size1_in, (3, 4)))
    ]
    # As maps of (the past values, u): the next past values; what acts; and the same, from the next past values.
    shift, acting, acted = np.zeros((total, total + nu)), *np.zeros((2, nu, total + nu))
    for i, (lag, first) in enumerate(zip(lags, np.cumsum([0, *counts]), strict=False)):
        places, (whole, part) = [total + i, *range(first, first + counts[i])], whole_and_part(lag)
        shift[places[1:], places[:-1]] = 1
        for age, share in ((whole, 1 - part), (whole + 1, part))[: 1 + bool(part)]:
            acting[i, places[age]] = acted[i, places[age + bool(lag)]] = share
    shift, acting, acted = (ca.sparsify(ca.DM(matrix)) for matrix in (shift, acting, acted))

    def called(state: ca.MX, mixing: ca.DM) -> list[ca.MX]:
        given = [x[:nx], mixing @ ca.vertcat(state[nx:], u), following[:nx], *data]
        ahead, ahead_by, z, z_by = stage.call(given, stage.is_a("MXFunction"), False)
        return [ahead, z, *(ca.horzcat(slopes[:, :nx], slopes[:, nx:] @ mixing) for slopes in (ahead_by, z_by))]

    (ahead, _, ahead_by, _), (_, z, _, z_by) = called(x, acting), called(following, acted)
    past, past_by = shift @ ca.vertcat(x[nx:], u), ca.horzcat(ca.DM(total, nx), shift)
    return ca.Function("delayed", arguments, [ca.vertcat(ahead, past), ca.vertcat(ahead_by, past_by), z, z_by])


def penalty(limited: ca.MX, s: SimpleNamespace, counted: ca.MX | int = 1) -> ca.MX:
    """For the limited variables, stacked over the samples."""
    excess = ca.fmax(ca.fmax(ca.vec(s.limit_low) - limited, limited - ca.vec(s.limit_high)), 0) * counted
    return PENALTY * (ca.sum1(excess) + ca.sumsqr(excess) / 2)
