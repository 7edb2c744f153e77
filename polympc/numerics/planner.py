"""Sequential quadratic programming over a horizon: one iteration at a time, or to convergence."""

import casadi as ca
import numpy as np

from polympc.numerics.condensing import CondensedStep
from polympc.numerics.failure import Deadline, Failure
from polympc.numerics.interior import InteriorStep
from polympc.numerics.kernel import Workspace
from polympc.numerics.objective import Objective
from polympc.numerics.riccati import sweep
from polympc.numerics.shooting import Shooting, constants

_SETTLED = 1e-6  # a step or gap this small, in scaled units, is convergence
# In a flat, curved valley the steps creep. After this many, a plan that promises no more than this share will do.
_PATIENCE, _ACCEPTABLE = 30, 1e-5
_SHORTEST_STEP = 1e-4
_CALM = 3  # full steps in a row, after which damping is no longer needed
_MATRICES = ("reference", "each", "transitions", "hessian", "state_map", "point", "following", "direction")


class Planner:
    """Holds a plan and improves it.

    Fill in `data.state`, `.previous` (the last input), `.reference`, `.each` and `.shared`, then call `iterate` or
    `converge`. The plan is `data.inputs` and `data.states`, a row for each sample of each leaf.
    """

    def __init__(
        self,
        stage: ca.Function,
        objective: Objective,
        deadline: Deadline | None = None,
        *,
        compile: bool = True,
        sparse: bool | None = None,
    ) -> None:
        """`sparse` picks the interior-point method or the dense QP. By default the problem's size does."""
        shooting, self._tree, self._deadline = Shooting.of(stage, objective), objective.tree, deadline or Deadline()
        nx, nu, _, _ = shooting.sizes
        self._plan = np.zeros(nx * shooting.samples + nu * shooting.planned)
        states, inputs = np.split(self._plan, [nx * shooting.samples])
        given = {key: np.array(value, float) for key, value in constants(objective).items()}
        workspace = Workspace(
            _MATRICES, compile=compile, states=states.reshape(-1, nx), inputs=inputs.reshape(-1, nu), **given
        )
        self._stage, near = stage, shooting.nearness[:, None]
        scaled = near / objective.state_scale, near[: shooting.planned] / objective.input_scale
        self._felt = np.concatenate(scaled, axis=None) ** 2 / self._tree.leaves
        self.data, self._linearize = workspace.arrays, workspace.bind(Shooting.linearize, shooting)
        # With many states and few moves, condensing costs less than even one sweep.
        self._sweep = workspace.bind(sweep, shooting) if 2 * nx <= nu * shooting.planned else None
        self._priced = bool(objective.prices.any())
        # A gap that lifts a priced variable lifts it at later samples too, and must cost more than that earns.
        self._least_price = max(objective.horizon / 4 * self._priced, 1.0)
        sparse = _is_sparse(shooting) if sparse is None else sparse
        self._qp = (InteriorStep if sparse else CondensedStep)(shooting, workspace)

    @property
    def worst_gap(self) -> float:
        """How far, in state scales, the plan was from obeying the model when it was last linearized."""
        return self.data.figures[2]

    def restart(self) -> None:
        """Plan to stay as things are, which is a fair guess for unstable models too."""
        self.data.states[:], self.data.inputs[:] = self.data.state, self.data.previous

    def guess(self) -> None:
        """Plan to stay as things will be in one sample: at the very start, a ratio such as Mn has no useful slope."""
        self.restart()
        self._linearize()
        self.data.states += np.nan_to_num(self.data.transitions[:, -1], posinf=0, neginf=0).reshape(
            self.data.states.shape
        )

    def simulate(self) -> None:
        """Plan to hold the input. Over a long horizon of a batch, that is nearer the truth than staying put."""
        self.restart()
        data, leaves, stage = self.data, self._tree.leaves, self._stage.map(self._tree.leaves)
        x = ca.DM(data.state)
        for first in range(0, len(data.states), leaves):
            rows = slice(first, first + leaves)
            x = stage(x, ca.DM(data.previous), x, ca.DM(data.each[rows].T), ca.DM(data.shared))[0]
            data.states[rows] = x.full().T

    def shift(self) -> None:
        states, inputs, tree = self.data.states, self.data.inputs, self._tree
        leaves = tree.leaves
        states[:-leaves], inputs[:-leaves] = states[leaves:], inputs[leaves:]
        if isinstance(self._qp, InteriorStep):
            self._qp.shift()
            for k in range(tree.depth):  # leaves that have come to share a past must agree on it
                _agree(inputs[k * leaves : (k + 1) * leaves], tree.sharing(k))
                _agree(states[k * leaves : (k + 1) * leaves], tree.sharing(k + 1))

    def iterate(self) -> Failure | None:
        """One full step, which is exact for a linear model."""
        step = self._full_step(0.0)
        return step if isinstance(step, Failure) else None

    def converge(self, iterations: int) -> Failure | None:
        return self._descend(iterations, 0.0, enough=0.0)[0]

    def _full_step(self, damping: float) -> np.ndarray | Failure:
        self._linearize()
        if not damping and self._is_free():
            step = self.data.swept
        elif failure := self._qp.solve(damping, self._deadline):
            return failure
        else:
            step = self._qp.step()
        self._plan += step
        return step

    def _length(self, step: np.ndarray) -> float:
        """In scaled units, weighted by nearness."""
        return self._felt.dot(step * step) ** 0.5

    def _descend(self, iterations: int, damping: float, enough: float) -> tuple[Failure | None, float]:
        """Iterate with a line search on the cost plus a price on the gaps, until a step is short `enough`.

        Gives the damping too, if a step of late was in need of it.
        """
        data, qp, gap_price, calm = self.data, self._qp, self._least_price, 0 if damping else _CALM
        failure: Failure | None
        self._linearize()
        for done in range(iterations):
            if failure := qp.solve(damping, self._deadline):
                return failure, 0.0
            (cost, gap, *_), v, step = data.figures.tolist(), qp.v, qp.step()
            saving = cost - float(qp.predicted_cost())
            if gap > 1e-12:  # high enough that the step goes downhill
                gap_price = max(gap_price / 2, self._least_price, -2 * saving / gap)
            expected = saving + gap_price * gap
            worth = expected / (1e-3 + abs(cost))
            settled = abs(v).max() < _SETTLED or worth < (1e-10 if done < _PATIENCE else _ACCEPTABLE)
            if (settled and gap < _SETTLED) or self._length(step) < enough:
                self._plan += step
                break
            length = self._search(step, cost + gap_price * gap, expected, gap_price)
            if not length:
                failure = None if gap < _SETTLED and worth < _ACCEPTABLE else Failure.STALLED
                break
            # Gauss-Newton misses the curvature of large residuals; short steps are the sign of it.
            stiffness = expected * self._tree.leaves / (float(np.vdot(v, v)) + 1e-30)
            damping, calm = (damping / 3, calm + 1) if length == 1 else (max(damping, stiffness) / length, 0)
            if self._deadline.passed():
                return Failure.DEADLINE, 0.0
        else:
            failure = Failure.ITERATIONS
        return failure, damping if calm < _CALM else 0.0

    def _is_free(self) -> bool:
        """Whether the step that ignores the limits keeps them. It is not tried while one is active."""
        if not self._sweep or self._qp.constrained:
            return False
        self._sweep()
        return self.data.allowed[0]

    def _search(self, step: np.ndarray, merit: float, expected: float, gap_price: float) -> float:
        """Take as much of the step as pays, and linearize there. Returns the share taken."""
        start, length = self._plan.copy(), 1.0
        while length > _SHORTEST_STEP:
            self._plan[:] = start + length * step
            self._linearize()
            cost, gap, *_ = self.data.figures.tolist()
            if cost + gap_price * gap <= merit - 0.1 * length * expected:
                return length
            length /= 2
        self._plan[:] = start
        self._linearize()
        return 0.0


def _is_sparse(shooting: Shooting) -> bool:
    """Whether the interior-point method is quicker than the dense QP, by rough times in nanoseconds."""
    (nx, nu, _, nl), n = shooting.sizes, shooting.horizon
    nv, width = nu * shooting.moves, nx + nu + 1
    dense = 0.5 * nv**2 * (nv + n * nl) + 0.1 * n * nv * width**2
    return shooting.tree.leaves > 1 or dense > 12 * n * (600 + 0.3 * width**3)


def _agree(rows: np.ndarray, group: int) -> None:
    groups = rows.reshape(-1, group, rows.shape[1])
    groups[:] = groups.mean(1, keepdims=True)
