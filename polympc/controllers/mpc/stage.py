"""One sample of NMPC's horizon, as `Shooting` takes it.

Its per-sample data are the parameters at each of the `moments`. Its shared data are the offset on dx/dt, and the
sample time.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import function
from polympc.problem.prediction import Prediction
from polympc.solver.shooting import delayed, lifted

_JUST_BEFORE = 1 - 1e-3  # of a sample


@dataclass(frozen=True)
class Rows:
    """Among the model's variables."""

    costed: tuple[int, ...]
    limited: tuple[int, ...]
    at_start: tuple[int, ...]  # those of the limited ones that may jump as a sample begins

    @property
    def moment_count(self) -> int:
        return 4 if self.at_start else 2

    def moments(self, within: float) -> np.ndarray:
        """When in a sample its parameters are taken: for the balances, the costs, and the limits at either end.

        A parameter that steps just as a sample ends has its old value for that sample's limits.
        """
        return np.array([within, 1.0, _JUST_BEFORE, 0.0][: self.moment_count])

    def parts(self, each: ca.MX | ca.SX) -> list[ca.MX | ca.SX]:
        """The parameters at the four moments."""
        count = self.moment_count
        size = each.size1() // count
        parts = [each[i * size : (i + 1) * size, 0] for i in range(count)]
        return parts + parts[-1:] * (4 - count)


@functools.lru_cache(maxsize=32)
def stage(
    prediction: Prediction, rows: Rows, lags: tuple[float, ...] = (), *, sensitivities: bool = True
) -> ca.Function:
    """Without `sensitivities`, the slopes of the next state are left empty."""
    return delayed(_prompt_stage(prediction, rows, sensitivities), lags)


def _prompt_stage(prediction: Prediction, rows: Rows, sensitivities: bool) -> ca.Function:
    equations = prediction.equations
    point = list(equations.symbols())

    def observer(chosen: tuple[int, ...]) -> ca.Function:
        z = equations.observe(*point)[list(chosen), 0]
        return ca.Function("observe", point, [z, prediction.slopes(z, ca.vertcat(*point[:2]), point)], {"cse": True})

    nx, nu, np_ = (symbol.size1() for symbol in point)
    sizes = nx, nu, nx, rows.moment_count * np_, nx + 1
    x, u, following, each, shared = arguments = [ca.MX.sym("a", n) for n in sizes]
    between, at_end, before_end, at_start = rows.parts(each)
    given = x, u, ca.vertcat(between, shared[:nx]), shared[nx]
    ahead = prediction.by_inputs()(*given) if sensitivities else (prediction.values()(*given), ca.MX(nx, nx + nu))
    if not rows.at_start:
        return ca.Function("stage", arguments, [*ahead, *observer(rows.costed + rows.limited)(following, u, at_end)])
    costed, limited = observer(rows.costed)(following, u, at_end), observer(rows.limited)(following, u, before_end)
    return lifted(
        ca.Function("stage", arguments, [*ahead, *map(ca.vertcat, costed, limited)]),
        ca.Function("at_start", [x, u, each, shared], observer(rows.at_start)(x, u, at_start)),
    )


@functools.lru_cache(maxsize=16)
def advance(prediction: Prediction) -> Compilation:
    """The state a time `dt` on, as a `Kernel` takes it."""
    nx, nu, np_ = (symbol.size1() for symbol in prediction.equations.symbols())
    s = {name: ca.MX.sym(name, n) for name, n in {"x": nx, "u": nu, "p": np_, "offset": nx, "dt": 1}.items()}
    end = prediction.values()(s["x"], s["u"], ca.vertcat(s["p"], s["offset"]), s["dt"])
    return Compilation(function("advance", s, {"end": end}))
