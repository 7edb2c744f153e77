"""Multiple shooting: a plan, linearized sample by sample.

The unknown v is the change of the planned inputs, over their scales. Each sample becomes two affine maps of
(change of state, v, 1): to the next change of state, and to the costed and limited variables. They are kept
transposed, so that the long side of later products lies along memory.

Every weight, bound and scale is an argument, so the same compiled code serves any tuning.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.kernel import flattened, function
from polympc.numerics.objective import PENALTY, Objective

PROXIMITY = 1e-9  # a weight on v that keeps the Hessian definite; being on the step, it does not shift the solution


@dataclass(frozen=True)
class Shooting:
    """`stage` maps (x, u, next x, per-sample data, shared data) to (F, dF/d(x, u), z, dz/d(next x, u)).

    F predicts the next state; z holds the costed variables, then the limited ones, at the sample's end.
    """

    stage: ca.Function
    objective: Objective

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """How many states, inputs, costed variables and limited variables there are."""
        o = self.objective
        return len(o.state_scale), len(o.input_scale), len(o.weights), len(o.limited_scale)

    def constants(self) -> dict[str, np.ndarray]:
        o, unit = self.objective, self.objective.unit_cost
        return {
            "root_weights": np.sqrt(2 * o.weights / unit),
            "prices": o.prices / unit,
            "move_weights": 2 * o.move_weights * o.input_scale**2 / unit,
            "input_scale": o.input_scale,
            "limited_scale": o.limited_scale,
            "state_scale": o.state_scale,
            "input_low": o.inputs.low,
            "input_high": o.inputs.high,
            "input_move": o.inputs.move / o.input_scale,
            "limit_low": o.limits.low / o.limited_scale,
            "limit_high": o.limits.high / o.limited_scale,
        }

    def symbols(self, names: str) -> SimpleNamespace:
        """Arguments by name. The functions of one planner share the arrays of the same name."""
        (nx, nu, nc, nl), n, moves = self.sizes, self.objective.horizon, self.objective.control_horizon
        nv, width = nu * moves, nx + nu + 1
        shapes = {name: (len(value), 1) for name, value in self.constants().items()} | {
            "state": (nx, 1),
            "previous": (nu, 1),
            "states": (nx, n),
            "inputs": (nu, moves),
            "reference": (nc, n),
            "each": (self.stage.size1_in(3), n),
            "shared": (self.stage.size1_in(4), 1),
            "transitions": (width, nx * n),
            "observations": (width, (nc + 1 + nl) * n),  # the weighted errors, the priced sum, the limited variables
            "change": (nu, moves),  # the planned moves, scaled
            "move_hessian": (nv, nv),
            "direct": (nv + 1, (nu + 1) * n),
        }
        return SimpleNamespace(**{name: ca.MX.sym(name, *shapes[name]) for name in names.split()})

    def linearize(self) -> ca.Function:
        s = self.symbols(
            "state previous states inputs reference each shared root_weights prices move_weights "
            "input_scale limited_scale state_scale limit_low limit_high"
        )
        n, moves = self.objective.horizon, self.objective.control_horizon
        starts = ca.horzcat(s.state, s.states)[:, :n]
        held = ca.horzcat(s.inputs, ca.repmat(s.inputs[:, -1], 1, n - moves))
        common = s.shared, s.root_weights, s.prices, s.input_scale, s.limited_scale, s.state_scale
        samples = self._sample().map(n, [False] * 5 + [True] * len(common), [False] * 5)
        transitions, observations, costs, gaps, limited = samples(starts, held, s.states, s.reference, s.each, *common)

        change = (s.inputs - ca.horzcat(s.previous, s.inputs)[:, :moves]) / s.input_scale
        cost = ca.sum2(costs) + ca.dot(change, change * s.move_weights) / 2 + self.penalty(ca.vec(limited), s)
        # A shifted plan always has a gap at its last sample, and a new state makes one at its first.
        worst_gap = ca.mmax(gaps[:, 1 : n - 1]) if n > 2 else ca.MX(0)
        figures = ca.vertcat(cost, ca.sum2(gaps), worst_gap)
        outputs = {"transitions": transitions, "observations": observations, "change": change, "figures": figures}
        return function("linearize", vars(s), outputs)

    def penalty(self, limited: ca.MX, s: SimpleNamespace, counted: ca.MX | int = 1) -> ca.MX:
        """For the limited variables, stacked over the horizon."""
        low, high = (ca.repmat(side, self.objective.horizon, 1) for side in (s.limit_low, s.limit_high))
        excess = ca.fmax(ca.fmax(low - limited, limited - high), 0) * counted
        return PENALTY * (ca.sum1(excess) + ca.sumsqr(excess) / 2)

    def _sample(self) -> ca.Function:
        """One sample's two maps, its cost, its gap and its limited values."""
        nx, nu, nc, nl = self.sizes
        x, u, following, each, shared = (ca.MX.sym("a", self.stage.size1_in(i)) for i in range(5))
        reference = ca.MX.sym("r", nc)
        scales = [ca.MX.sym("s", n) for n in (nc, nc, nu, nl, nx)]
        arguments = [*self.stage(x, u, following, each, shared), following, reference, *scales]

        symbols = [ca.SX.sym("a", argument.sparsity()) for argument in arguments]
        ahead, ahead_by, z, z_by, node, target, root_weights, prices, input_scale, limited_scale, state_scale = symbols
        columns = ca.diag(ca.vertcat(ca.DM.ones(nx), input_scale))
        observed = ca.horzcat(z_by @ columns, z - ca.vertcat(target, ca.DM.zeros(nl)))
        residuals, price = ca.diag(root_weights) @ observed[:nc, :], prices.T @ observed[:nc, :]
        limited = ca.diag(1 / limited_scale) @ observed[nc:, :] if nl else ca.SX(0, nx + nu + 1)
        results = [
            ca.horzcat(ahead_by @ columns, ahead - node).T,
            ca.vertcat(residuals, price, limited).T,
            ca.sumsqr(residuals[:, -1]) / 2 + price[-1],
            ca.norm_1((ahead - node) / state_scale),
            limited[:, -1],
        ]
        arrange = ca.Function("arrange", symbols, [ca.densify(result) for result in results])
        sample = ca.Function("sample", [x, u, following, reference, each, shared, *scales], arrange(*arguments))
        return flattened(sample, nx)
