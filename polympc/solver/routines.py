"""The solver's emitted routines, compiled for one size of problem, and the active-set method as a step of SQP."""

import functools
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import casadi as ca
import numpy as np

from polympc.numerics.kernel import Workspace
from polympc.numerics.routine import Library, Routine, library_of
from polympc.solver import active_set
from polympc.solver.active_set import Qp
from polympc.solver.condensing import CondensedMemory, unsolved
from polympc.solver.riccati import SWEPT
from polympc.solver.shooting import Shooting
from polympc.solver.sweep import Sweep, sweep
from polympc.solver.tree import Tree


class ActiveSetStep:
    """Finds the step of a linearized plan. It shares its multipliers with the dense QP, through their `memory`."""

    def __init__(
        self, shooting: Shooting, workspace: Workspace, memory: CondensedMemory, library: Library, capacity: int
    ) -> None:
        self._memory, qp = memory, Qp.of(shooting, workspace.arrays, memory.active_set.multipliers, capacity)
        self.v, self._step, self.routine = qp.v, qp.step, Routine(library, active_set.solve, qp)
        self._qp = self.routine.fields

    def solve(self, damping: float, take: bool = False, chain: Callable[[], int] | None = None) -> bool:
        """False if it gives up. With `take`, a step that is found is added to the plan.

        A `chain` that ends with the `routine` is run in its place.
        """
        self.prepare(damping, take, 0)
        if solved := not (chain or self.routine.run)():
            self.note_solved()
        return solved

    def prepare(self, damping: float, take: bool, further_shifts: int) -> None:
        """Before its `routine` runs."""
        qp = self._qp
        qp.damping, qp.shifts, qp.take = damping, self._memory.shifts + further_shifts, take

    def note_solved(self) -> None:
        self._memory.shifts, self._memory.active_set.constrained = 0, bool(self._qp.constrained)

    def step(self) -> np.ndarray:
        """The next solve overwrites it."""
        return self._step

    def length(self) -> float:
        """Of the step, in the norm of the workspace's `norm_weights`."""
        return self._qp.length

    def predicted_cost(self) -> float:
        return self._qp.cost


@functools.lru_cache(maxsize=32)
def library_for(sizes: tuple[int, int, int, int]) -> Library:
    """For so many states, inputs, costed variables and limited variables. It serves any horizon and any tree."""
    stage = ca.Function("unused", [ca.MX.sym("a") for _ in range(5)], [])
    single = Shooting(stage, sizes, horizon=4, starts=(0, 1, 3), rated=(0,), tree=Tree())
    tree = replace(single, tree=Tree(2, 1))

    def qp() -> Qp:
        """With limits that cannot all hold, and a warm start."""
        multipliers = unsolved(single).active_set.multipliers
        multipliers[0] = 1
        return Qp.of(single, _random_plan(single), multipliers, len(multipliers))

    examples = (active_set.solve, qp), (sweep, lambda: Sweep.of(tree, _random_plan(tree), *SWEPT))
    return library_of(f"solver {sizes}", *examples, results=("step", "z", "state_steps", "row_steps"))


def _random_plan(shooting: Shooting) -> SimpleNamespace:
    (nx, nu, _, _), random = shooting.sizes, np.random.default_rng(0)
    ranges: dict[str, tuple[float, float]] = {"transitions": (-(nx**-0.5), nx**-0.5)}
    ranges |= {"observations": (-1, 1), "change": (-0.1, 0.1)} | dict.fromkeys(
        (*SWEPT, "move_weights", "input_scale"), (0.5, 1)
    )
    ranges |= dict.fromkeys(("input_high", "input_move", "limit_high"), (0.3, 0.6)) | {"inputs": (0, 0)}
    ranges |= dict.fromkeys(("input_low", "limit_low"), (-0.6, -0.3))
    shapes = {name: symbol.shape[::-1] for name, symbol in vars(shooting.symbols(" ".join(ranges))).items()}
    arrays = {name: random.uniform(*ranges[name], shape) for name, shape in shapes.items()}
    arrays |= {name: np.zeros(nx * shooting.samples + nu * shooting.planned) for name in ("plan", "norm_weights")}
    return SimpleNamespace(**arrays)
