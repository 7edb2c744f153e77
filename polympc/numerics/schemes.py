"""Fixed-step integration with sensitivities, for controllers and estimators to predict with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import casadi as ca

# Singly diagonally implicit, L-stable and stiffly accurate: order 2, and order 3 (Alexander, 1977).
_G2, _G3 = 1 - math.sqrt(0.5), 0.435866521508459
_SDIRK = {
    "sdirk2": [[_G2], [1 - _G2, _G2]],
    "sdirk3": [[_G3], [(1 - _G3) / 2, _G3], [-1.5 * _G3**2 + 4 * _G3 - 0.25, 1.5 * _G3**2 - 5 * _G3 + 1.25, _G3]],
}

Method = Literal["map", "rk4", "sdirk2", "sdirk3"]


@dataclass(frozen=True)
class Scheme:
    method: Method
    substeps: int
    newton_steps: int = 0

    @property
    def work(self) -> float:
        """A rough cost, in evaluations of the model with its sensitivities."""
        per_step = len(_SDIRK[self.method]) * (1.7 + 0.7 * self.newton_steps) if self.method in _SDIRK else 4
        return self.substeps * per_step

    def __str__(self) -> str:
        if self.method == "map":
            return "the discrete model's own map"
        newton = f", {self.newton_steps} Newton steps a stage" if self.newton_steps else ""
        return f"{self.method.upper()}, {self.substeps} step{'s' * (self.substeps > 1)} a sample{newton}"


def discretize(dynamics: ca.Function, scheme: Scheme) -> ca.Function:
    """From (x, v, q) -> (f, df/dx, df/dv), the map (x, v, q, dt) -> (x one sample on, its Jacobian by x and v).

    Only one substep is spelled out in scalar code. The rest is loops, so the code stays small and compiles fast.
    """
    nx, nv, nq = (dynamics.size1_in(i) for i in range(3))
    x, v, q, dt = ca.MX.sym("x", nx), ca.MX.sym("v", nv), ca.MX.sym("q", nq), ca.MX.sym("dt")
    constants = ca.vertcat(v, q, dt / scheme.substeps)
    substep = (_implicit if scheme.method in _SDIRK else _explicit)(dynamics, scheme)
    start = ca.horzcat(x, ca.DM.eye(nx), ca.DM.zeros(nx, nv))
    end = _repeated(substep, scheme.substeps)(ca.densify(start), constants)
    return ca.Function("sample", [x, v, q, dt], [end[:, 0], end[:, 1:]])


def _repeated(step: ca.Function, times: int) -> Callable[[ca.MX, ca.MX], ca.MX]:
    def apply(value: ca.MX, constants: ca.MX) -> ca.MX:
        if times > 4:
            return step.fold(times)(value, ca.repmat(constants, 1, times))
        for _ in range(times):
            value = step(value, constants)
        return value

    return apply


def _symbols(dynamics: ca.Function) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """A state with its sensitivities beside it, then v, q and the step's length."""
    nx, nv, nq = (dynamics.size1_in(i) for i in range(3))
    return ca.SX.sym("s", nx, 1 + nx + nv), ca.SX.sym("v", nv), ca.SX.sym("q", nq), ca.SX.sym("h")


def _explicit(dynamics: ca.Function, scheme: Scheme) -> ca.Function:
    start, v, q, h = _symbols(dynamics)
    nx = start.size1()

    def slope(at: ca.SX) -> ca.SX:
        f, by_x, by_v = dynamics(at[:, 0], v, q)
        return ca.horzcat(f, by_x @ at[:, 1:] + ca.horzcat(ca.SX(nx, nx), by_v))

    k1 = slope(start)
    if scheme.method == "map":  # a discrete model's is one Euler step
        end = start + h * k1
    else:
        k2 = slope(start + h / 2 * k1)
        k3 = slope(start + h / 2 * k2)
        end = start + h / 6 * (k1 + 2 * (k2 + k3) + slope(start + h * k3))
    return ca.Function(scheme.method, [start, ca.vertcat(v, q, h)], [ca.densify(end)])


def _implicit(dynamics: ca.Function, scheme: Scheme) -> ca.Function:
    """Each stage solves z = base + g h f(z) by Newton; the implicit function theorem gives its sensitivities."""
    tableau = _SDIRK[scheme.method]
    gamma = tableau[0][0]
    base, v, q, h = _symbols(dynamics)
    nx = base.size1()
    z, constants = ca.SX.sym("z", nx), ca.vertcat(v, q, h)
    f, by_x, by_v = dynamics(z, v, q)
    matrix, residual = ca.SX.eye(nx) - gamma * h * by_x, base[:, 0] + gamma * h * f - z
    newton = ca.Function("newton", [z, ca.vertcat(base[:, 0], constants)], [z + _solve(matrix, residual)])
    # One more Newton step comes free with the sensitivities, since both use the same factors.
    solved = _solve(matrix, ca.horzcat(residual, base[:, 1:] + gamma * h * ca.horzcat(ca.SX(nx, nx), by_v)))
    finish = ca.Function("finish", [z, base, constants], [ca.densify(ca.horzcat(z + solved[:, 0], solved[:, 1:]))])

    start, given = ca.MX.sym("s", *base.shape), ca.MX.sym("c", constants.size1())
    stage = start
    increments: list[ca.MX] = []
    for row in tableau:
        known = start + sum(a * increment for a, increment in zip(row, increments, strict=False))
        guess = _repeated(newton, scheme.newton_steps - 1)(stage[:, 0], ca.vertcat(known[:, 0], given))
        stage = finish(guess, known, given)
        increments.append((stage - known) / gamma)
    return ca.Function(scheme.method, [start, given], [stage])


def _solve(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """Gaussian elimination on the diagonal, which keeps the sparsity and ignores how the states are scaled."""
    n = matrix.size1()
    rows = [ca.horzcat(matrix[i, :], right[i, :]) for i in range(n)]
    for i in range(n):
        rows[i] = rows[i] * (1 / rows[i][0, i])
        for j in range(i + 1, n):
            if rows[j].has_nz(0, i):
                rows[j] = rows[j] - rows[j][0, i] * rows[i]
    solution = [row[0, n:] for row in rows]
    for i in reversed(range(n)):
        for j in range(i + 1, n):
            if rows[i].has_nz(0, j):
                solution[i] = solution[i] - rows[i][0, j] * solution[j]
    return ca.vertcat(*solution)
