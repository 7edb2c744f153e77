"""The solver's C routines, accepted only if a small random problem shows them to give the interpreter's steps."""

import functools
from dataclasses import replace

import casadi as ca
import numpy as np

from polympc.numerics.kernel import Kernel, Workspace
from polympc.solver import riccati
from polympc.solver.active_set import ActiveSetStep
from polympc.solver.condensing import CondensedStep, unsolved
from polympc.solver.failure import Deadline
from polympc.solver.routines import Library, Routine, library_for, sweep_record
from polympc.solver.shooting import MATRICES, Shooting
from polympc.solver.tree import Tree

_TOLERANCE = 1e-6


@functools.lru_cache(maxsize=32)
def accepted_library(sizes: tuple[int, int, int, int]) -> Library:
    """For so many states, inputs, costed variables and limited variables."""
    stage = ca.Function("unused", [ca.MX.sym("a") for _ in range(5)], [])
    shooting = Shooting(stage, sizes, horizon=4, starts=(0, 1, 3), rated=(0,), tree=Tree())
    tree = replace(shooting, tree=Tree(2, 1))
    return library_for(sizes, lambda library: _solves(shooting, library) and _sweeps(tree, library))


def _solves(shooting: Shooting, library: Library) -> bool:
    """As DAQP does, from cold and from warm, with limits that cannot all hold. To give up is no fault."""
    workspace = _random_plan(shooting)
    data, memory = workspace.arrays, unsolved(shooting)
    dense = CondensedStep(shooting, workspace, unsolved(shooting))
    own = ActiveSetStep(shooting, workspace, memory, library, capacity=len(memory.active_set.multipliers))
    for _ in range(2):
        if not dense.solve(0.0, Deadline()) and own.solve(0.0) and not _close(own.step(), dense.step()):
            return False
        data.observations[:, -1] *= -1
    return True


def _sweeps(shooting: Shooting, library: Library) -> bool:
    data = _random_plan(shooting).arrays
    kernel = Kernel(riccati.sweep(shooting), MATRICES, transitions=data.transitions, observations=data.observations)
    a = kernel.arrays
    a.curvatures[:], a.slopes[:] = np.random.default_rng(0).uniform(0.5, 2, (2, *a.slopes.shape))
    a.defect_share[0] = 0.7
    kernel.run()
    expected = np.hstack([a.state_steps, a.row_steps])
    a.state_steps[:], a.row_steps[:] = np.nan, np.nan
    Routine(library, "sweep", sweep=sweep_record(shooting, a, *riccati.SWEPT)).run()
    return _close(np.hstack([a.state_steps, a.row_steps]), expected)


def _random_plan(shooting: Shooting) -> Workspace:
    (nx, nu, _, _), random = shooting.sizes, np.random.default_rng(0)
    ranges: dict[str, tuple[float, float]] = {"transitions": (-(nx**-0.5), nx**-0.5)}
    ranges |= {"observations": (-1, 1), "change": (-0.1, 0.1)}
    ranges |= dict.fromkeys(("input_high", "input_move", "limit_high"), (0.3, 0.6)) | {"inputs": (0, 0)}
    ranges |= dict.fromkeys(("input_low", "limit_low"), (-0.6, -0.3))
    shapes = {name: symbol.shape[::-1] for name, symbol in vars(shooting.symbols(" ".join(ranges))).items()}
    arrays = {name: random.uniform(*ranges[name], shape) for name, shape in shapes.items()}
    arrays |= {name: random.uniform(0.5, 1, nu) for name in ("move_weights", "input_scale")}
    arrays |= {name: np.zeros(nx * shooting.samples + nu * shooting.planned) for name in ("plan", "norm_weights")}
    return Workspace(MATRICES, compile=False, **arrays)


def _close(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(abs(found - expected).max() <= _TOLERANCE * (1 + abs(expected).max()))
