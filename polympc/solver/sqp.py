"""Sequential quadratic programming (SQP) over a horizon: one iteration at a time, or to convergence.

    minimize  the cost of `objective`    subject to  x[k+1] = F(x[k], u[k]),  x[0] = state,  and the inputs' bounds

Each iteration linearizes the plan by multiple shooting and solves a QP for the step (Nocedal and Wright, Numerical
Optimization, chapter 18). Its Hessian is Gauss-Newton's at first, and the exact one once a step is cut short or the
steps shrink slowly. A filter line search decides how much of a step to take. Where a kink in the model stops the
defects from closing, simulation closes them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.budget import operations, spend
from polympc.numerics.chain import Link
from polympc.numerics.compiler import has_compiler
from polympc.numerics.kernel import LARGE, Workspace
from polympc.numerics.memory import PlanMemory
from polympc.solver.condensing import CondensedMemory, CondensedStep, unsolved
from polympc.solver.curvature import Curvature
from polympc.solver.failure import Deadline, Failure
from polympc.solver.filter import Filter
from polympc.solver.interior import InteriorMemory, InteriorStep
from polympc.solver.objective import Objective
from polympc.solver.riccati import free_step
from polympc.solver.rollout import rollout, rollouts
from polympc.solver.routines import ActiveSetStep, library_for
from polympc.solver.shooting import MATRICES, Shooting, constants

_SETTLED = 1e-6  # a step or defect this small, in scaled units, is convergence
# In a flat, curved valley the steps creep. After this many, a plan that promises no more than this share will do.
_PATIENCE, _ACCEPTABLE = 30, 1e-5
_SHORTEST_STEP, _STUCK = 1e-4, 0.1  # shares of a step: the least that is tried, and one that calls for a restoration
_CALM = 3  # full steps in a row, after which damping is no longer needed
_CONTRACTION = 0.3  # Gauss-Newton steps that shrink more slowly than this make way for Newton's
_STRAIGHT, _CURVED = 0.02, 0.3  # the Hessians' relative difference: not worth a Newton step, and worth keeping to them
_MOST_DENSE = 400  # planned inputs, up to which a Newton step is worth its dense matrices
_CALL = 50_000  # the work of the Python around a kernel
_GIVEN = ("state", "previous", "reference", "each", "shared")
# Active bounds, up to which the active-set method beats the dense QP, and the interior-point method.
_CAPACITY, _SPARSE_CAPACITY = 300, 120

Step = ActiveSetStep | CondensedStep | InteriorStep


@dataclass
class SqpMemory(PlanMemory):
    scratch = ("dense", "sparse", "newton", "damping", "last_step", "exact_samples")

    dense: CondensedMemory | None  # the active set, if there is no tree
    sparse: InteriorMemory | None
    newton: bool = False  # whether the steps use the exact Hessian
    damping: float = 0.0  # Levenberg and Marquardt's term
    last_step: np.ndarray | None = None  # of the real-time iteration, if that step was long
    exact_samples: int = 0  # for which the real-time iteration is still to use the exact Hessian


class SqpSolver:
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
        values: ca.Function | None = None,
        compile: bool = True,
        sparse: bool | None = None,
        **shared: np.ndarray,
    ) -> None:
        """`values` is the stage without its slopes, to simulate with. `sparse` picks the interior-point method or the
        dense QP; by default the problem's size does. Further keywords are arrays of `data` that another solver owns.
        """
        self.objective, self.shooting = objective, (shooting := Shooting.of(stage, objective))
        self.deadline, self._tree, self._priced = (
            deadline or Deadline(),
            objective.tree,
            bool(objective.mean_prices.any()),
        )
        self._again = partial(SqpSolver, stage, objective, self.deadline, values=values, compile=compile, sparse=sparse)
        nx, nu, _, _ = shooting.sizes
        self._plan = np.zeros(nx * shooting.samples + nu * shooting.planned)
        states, inputs = np.split(self._plan, [nx * shooting.samples])
        widths = (states, nx * self._tree.leaves), (inputs, nu * self._tree.leaves)
        self._shifts = [(part[:-width], part[width:]) for part, width in widths]
        self._blocked = None
        if shooting.starts[-1] >= shooting.moves:  # a block then takes the mean of the inputs that shift into it
            shifted = np.eye(shooting.moves)[np.r_[shooting.move_of[1:], -1]]
            self._blocked, self._shifts = np.add.reduceat(shifted, shooting.starts), self._shifts[:1]
            self._blocked /= self._blocked.sum(1, keepdims=True)
        given = {key: np.array(value, float) for key, value in constants(objective).items()} | shared
        near = shooting.nearness[:, None]
        scaled = near / objective.state_scale, near[shooting.moving] / objective.input_scale
        self._norm_weights = np.concatenate(scaled, axis=None) ** 2 / self._tree.leaves
        given |= {"plan": self._plan, "states": states.reshape(-1, nx), "inputs": inputs.reshape(-1, nu)}
        workspace = Workspace(MATRICES, compile=compile, norm_weights=self._norm_weights, **given)
        self.data, self._linearize = workspace.arrays, workspace.bind(Shooting.linearize, shooting, _GIVEN)
        self._rollout = workspace.bind(rollout, replace(shooting, stage=values), ("trial",)) if values else None
        self._rollouts = None
        if values and self._priced and self._tree.leaves == 1 and compile and has_compiler():  # it tries many swings
            self._rollouts = workspace.bind(rollouts, replace(shooting, stage=values), ("trials",))
        self._linearize_work = shooting.samples * operations(stage)
        self._rollout_work = _CALL + shooting.samples * operations(values) if values else 0
        self.iteration_work = _CALL + self._linearize_work + min(objective.qp_work)
        self._cost: Any = self.data.cost.data
        self._worst_inner_defect: Any = self.data.worst_inner_defect.data
        self._choose_methods(workspace, _is_sparse(objective) if sparse is None else sparse)

    def _choose_methods(self, workspace: Workspace, sparse: bool) -> None:
        """For the QP: one to try first, and one to fall back on."""
        shooting, (nx, nu, _, _) = self.shooting, self.shooting.sizes
        dense, nv = unsolved(shooting) if self._tree.leaves == 1 else None, nu * shooting.moves
        # With many states and few moves, condensing costs less than even one sweep.
        sweeps = sparse or nx <= max(nv, LARGE)
        library = library_for(shooting.sizes) if sweeps and workspace.compiles and has_compiler() else None
        self._active_set = self._sweep = self._dense = None
        if library and dense:
            capacity = _SPARSE_CAPACITY if sparse else _CAPACITY
            self._active_set = ActiveSetStep(shooting, workspace, dense, library, capacity)
        elif 2 * nx <= nu * shooting.planned and not library:
            self._sweep = workspace.bind(free_step, shooting)
        if dense and (not sparse or nv <= _MOST_DENSE):  # Newton's steps need it too
            self._dense = CondensedStep(shooting, workspace, dense, compile=not (sparse or library))
        self._curvature = Curvature(shooting, self.data, self._linearize) if self._dense else None
        self._interior = InteriorStep(shooting, workspace, library) if sparse else None
        fallback = self._interior or self._dense
        assert fallback, "a tree needs the interior-point method"
        self._qp: CondensedStep | InteriorStep = fallback
        interior = self._interior.memory if self._interior else None
        self.memory = SqpMemory(self.data.states, self.data.inputs, dense, interior)

    @property
    def cost(self) -> float:
        """Of the plan, when it was last linearized."""
        return self._cost[0]

    @property
    def defect(self) -> float:
        """How far it was then from obeying the model, in state scales summed over the horizon."""
        return self.data.defect.item()

    @property
    def worst_inner_defect(self) -> float:
        """The largest sample's defect, weighted by nearness. Those that a shift and a new state bring are left out."""
        return self._worst_inner_defect[0]

    @property
    def curved(self) -> bool:
        """Whether Gauss-Newton's steps have been too poor of late."""
        return self.memory.damping > 0 or self._was_curved()

    def twin(self, *own: str) -> "SqpSolver":
        """Another plan for the same problem, which is filled in through this one's `data`, but for its `own` arrays."""
        names = {*_GIVEN, *constants(self.objective)} - {*own}
        return self._again(**{name: getattr(self.data, name) for name in names})

    def set_objective(self, objective: Objective) -> bool:
        """Take other weights and limits. False if they need other rows, and so a new solver."""
        if Shooting.of(self.shooting.stage, objective) != self.shooting:
            return False
        self.objective = objective
        for name, values in constants(objective).items():
            getattr(self.data, name)[:] = values
        return True

    def project(self) -> None:
        """Bring the planned inputs within their bounds and rates, which a line search takes for granted."""
        plans = self.by_leaf(self.data.inputs)
        plans[:] = self.objective.projected(plans, self.data.previous)

    def by_leaf(self, inputs: np.ndarray) -> np.ndarray:
        """A view of planned inputs by leaf, move and input."""
        return inputs.reshape(self.shooting.moves, self._tree.leaves, -1).swapaxes(0, 1)

    def start_from(self, states: np.ndarray, inputs: np.ndarray) -> None:
        """What the earlier iterations have shown does not hold for this plan."""
        self.data.states[:], self.data.inputs[:], self.memory.newton, self.memory.damping = states, inputs, False, 0.0

    def restart(self) -> None:
        """Plan to stay as things are, which is a fair guess for unstable models too."""
        self.start_from(self.data.state, self.data.previous)
        if self.objective.inputs_ahead:
            self.project()

    def guess(self) -> None:
        """Plan to stay as things will be in one sample: at the very start, a ratio such as Mn has no useful slope."""
        self.restart()
        self._linearize.run()
        self.data.states += np.nan_to_num(self.data.transitions[:, -1], posinf=0, neginf=0).reshape(
            self.data.states.shape
        )

    def hold(self) -> None:
        """Plan to hold the input. Over a long horizon of a batch, that is nearer the truth than staying put."""
        self.restart()
        self.simulate(self.data.inputs)
        self.data.states[:] = self.data.path

    def evaluate(self) -> None:
        """Bring `cost` and `defect` up to date."""
        self._linearize.run()

    def simulate(self, inputs: np.ndarray) -> list[float]:
        """The costs of the samples, the moves and the limits. The states go to `data.path`; the plan stays."""
        assert self._rollout
        spend(self._rollout_work)
        self.data.trial[:] = inputs
        self._rollout.run()
        return self.data.costs.tolist()

    def simulate_each(self, plans: np.ndarray) -> Iterator[tuple[list[float], np.ndarray]]:
        """The costs that `simulate` gives for each plan of inputs, and its path, which a later one overwrites."""
        data = self.data
        if not self._rollouts:
            yield from ((self.simulate(inputs), data.path) for inputs in plans)
            return
        spend(len(plans) * (self._rollout_work - _CALL))
        for first in range(0, len(plans), len(data.trials)):
            count = len(batch := plans[first : first + len(data.trials)])
            data.trials[:count] = batch.reshape(count, -1)
            self._rollouts.run()
            yield from zip(data.each_costs[:count].tolist(), data.paths.reshape(-1, *data.path.shape), strict=False)

    def restore(self, above: float = _SETTLED) -> bool:
        """Close a defect `above` this size by simulating the planned inputs, and bring `cost` and `defect` up to date.

        False if that is not done, since an unstable plant would run far from the plan.
        """
        data = self.data
        self._linearize.run()
        if not self._rollout or self.defect < above:
            return False
        self.simulate(data.inputs)
        if not (abs(data.path - data.states) < (0.1 + 3 * self.defect) * data.state_scale).all():
            return False
        data.states[:] = data.path
        self._linearize.run()
        return True

    def shift(self) -> None:
        """The warm start for the next sample: the plan, one sample on."""
        for earlier, later in self._shifts:
            earlier[:] = later
        if self._blocked is not None:
            self.by_leaf(self.data.inputs)[:] = self._blocked @ self.by_leaf(self.data.inputs)
            self.project()
        if self.memory.dense:
            self.memory.dense.shifts += 1
        if self._interior:
            self._interior.shift()
            states, inputs, tree, leaves = self.data.states, self.data.inputs, self._tree, self._tree.leaves
            for k in range(tree.depth):  # leaves that have come to share a past must agree on it
                _agree(states[k * leaves : (k + 1) * leaves], tree.sharing(k + 1))
            for j, k in enumerate(self.shooting.starts[: tree.depth]):
                _agree(inputs[j * leaves : (j + 1) * leaves], tree.sharing(k))

    def iterate(self) -> Failure | None:
        """One full step, which is exact for a linear model."""
        taken = self._full_step()
        return taken if isinstance(taken, Failure) else None

    def iteration(self) -> list[Link | None]:
        """The same as links of a chain."""
        return [self._linearize.link(), self._active_set.routine.link()] if self._active_set else [None]

    def clipping(self, u: np.ndarray) -> Link:
        """A link that fills `data.previous` with these inputs, within the first move's bounds."""
        return Link.clip(self.data.previous, u, self.data.input_low[0], self.data.input_high[0])

    def iterate_by(self, chain: Callable[[], int]) -> bool:
        """Run a chain that ends with the `iteration`. False if that has given up."""
        assert self._active_set
        return self._active_set.solve(0.0, take=True, chain=chain)

    def converge(self, iterations: int) -> Failure | None:
        self.memory.newton, self.memory.damping = False, 0.0
        return self.line_search_sqp(iterations, enough=0.0)

    def line_search_sqp(self, iterations: int, enough: float) -> Failure | None:
        """Iterate with a line search, until the plan has settled or a step is short `enough`."""
        last, calm, straight, restored = np.inf, 0 if self.memory.damping else _CALM, False, np.inf
        failure: Failure | None = Failure.ITERATIONS
        self._linearize.run()
        earlier, costs = Filter(self.defect), []
        for done in range(iterations):
            # The exact Hessian takes a linearization for each state and input.
            spend(self.iteration_work + self.memory.newton * sum(self.shooting.sizes[:2]) * self._linearize_work)
            if isinstance(qp := self._solved(), Failure):
                return qp
            cost, defect, step = self.cost, self.defect, qp.step()
            saving, size = cost - float(qp.predicted_cost()), self._length(step)
            relative_gain = (abs(saving) + defect) / (1e-3 + abs(cost))
            settled = abs(qp.v).max() < _SETTLED or relative_gain < (1e-10 if done < _PATIENCE else _ACCEPTABLE)
            if (settled and defect < _SETTLED) or (size < enough and not self.memory.newton):
                self._plan += step
                failure = None
                break
            length, negligible = self._search(step, saving, earlier), abs(saving) < self._negligible_saving(cost)
            if length == 1 and size < enough and self.defect < enough / 10 and negligible:
                failure = None
                break
            costs.append(self.cost)
            creeping = done >= _PATIENCE and np.ptp(costs[-10:]) < _ACCEPTABLE * (1e-3 + abs(cost))
            if self._dense and not (self.memory.newton or straight) and (length < 1 or size > _CONTRACTION * last):
                self.memory.newton = True
            elif length < _STUCK and self.restore():
                no_better = not self.cost < restored - _ACCEPTABLE * abs(self.cost)
                if negligible and (enough or no_better):
                    failure = Failure.STALLED
                    break
                earlier, restored, calm = Filter(0.0), min(self.cost, restored), 0
                self._damp(qp.v, saving, length)
            elif not length or creeping:
                failure = None if defect < _SETTLED and relative_gain < _ACCEPTABLE else Failure.STALLED
                break
            elif self.memory.newton and self._dense and self._dense.memory.curvature_share < _STRAIGHT:
                self.memory.newton, straight = False, not self._priced
            elif length == 1:
                self.memory.damping, calm = self.memory.damping / 3, calm + 1
            elif not self._dense:  # with no Newton steps to be had, damping stands in for the missing curvature
                self._damp(qp.v, abs(saving) + defect, length)
                calm = 0
            last = size
            if self.deadline.passed():
                return Failure.DEADLINE
        self.memory.damping *= calm < _CALM
        return failure

    def _full_step(self) -> tuple[np.ndarray, float] | Failure:
        """Linearize, and add the QP's step to the plan. Gives that step and its length."""
        self._linearize.run()
        if qp := self._by_active_set(True):
            return qp.step(), qp.length()
        if not self.memory.damping and self._is_free():
            step = self.data.swept
        elif isinstance(solved := self._by_fallback(), Failure):
            return solved
        else:
            step = solved.step()
        self._plan += step
        return step, self._length(step)

    def _length(self, step: np.ndarray) -> float:
        """In scaled units, weighted by nearness."""
        return float(self._norm_weights.dot(step * step)) ** 0.5

    def _was_curved(self) -> bool:
        return bool(self.memory.newton and self._dense and self._dense.memory.curvature_share > _CURVED)

    def _damp(self, v: np.ndarray, saving: float, length: float) -> None:
        """Levenberg and Marquardt's term, so large that the next step is about as short as this one was cut to."""
        curvature = min(abs(saving), 1 + abs(self.cost)) * self._tree.leaves / (float(np.vdot(v, v)) + 1e-30)
        self.memory.damping = max(self.memory.damping, curvature) / max(length, _STUCK)

    def _negligible_saving(self, cost: float) -> float:
        """A saving that is not worth another iteration in real time. An economic cost has no natural zero."""
        return 0.01 * (1.0 if self._priced else 0.01 + cost)

    def _solved(self) -> Step | Failure:
        """The QP that holds the step: Newton's if that is wanted and can be had, or else Gauss-Newton's."""
        if (
            self.memory.newton
            and self._dense
            and not self._dense.solve(self.memory.damping, self.deadline, self._curvature)
        ):
            return self._dense
        return self._by_active_set() or self._by_fallback()

    def _by_active_set(self, take: bool = False) -> ActiveSetStep | None:
        if not (self._active_set and self._active_set.solve(self.memory.damping, take)):
            return None
        if self._interior:
            self._interior.memory.warm = False
        return self._active_set

    def _by_fallback(self) -> Step | Failure:
        """By the method that serves any QP."""
        if failure := self._qp.solve(self.memory.damping, self.deadline):
            return failure
        if self._active_set and self._interior and (dense := self.memory.dense):  # for the next try
            dense.active_set.multipliers[:], dense.shifts = self._interior.multipliers(), 0
        return self._qp

    def _is_free(self) -> bool:
        """Whether the step that ignores the limits keeps them. It is not tried while one is active."""
        if not self._sweep or self._qp.constrained:
            return False
        self._sweep.run()
        return self.data.allowed[0]

    def _search(self, step: np.ndarray, saving: float, earlier: Filter) -> float:
        """Take as much of the step as the filter accepts, and linearize there. Returns the share taken."""
        start, before, length = self._plan.copy(), (self.cost, self.defect), 1.0
        while length > _SHORTEST_STEP:
            self._plan[:] = start + length * step
            self._linearize.run()
            if earlier.accepts(before, (self.cost, self.defect), length * saving, length):
                return length
            length /= 2
        self._plan[:] = start
        self._linearize.run()
        return self._search(step, saving, earlier) if earlier.clear() else 0.0


def _is_sparse(objective: Objective) -> bool:
    """Whether the interior-point method is quicker than the dense QP."""
    dense, sparse = objective.qp_work
    return objective.tree.leaves > 1 or dense > sparse


def _agree(rows: np.ndarray, group: int) -> None:
    groups = rows.reshape(-1, group, rows.shape[1])
    groups[:] = groups.mean(1, keepdims=True)
