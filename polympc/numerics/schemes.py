"""Fixed-step Runge-Kutta integration with sensitivities, for controllers and estimators to predict with.

    z_i = x + h sum_j a_ij f(z_j, v),    x+ = x + h sum_i b_i f(z_i, v),    and the same steps for S = dx/d(x_0, v).

RK4 is explicit. The SDIRK methods (Alexander, 1977) take a fixed number of Newton steps for each stage z_i.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import casadi as ca

from polympc.numerics.kernel import LONG, product
from polympc.numerics.lanes import kept_whole

# Singly diagonally implicit, L-stable and stiffly accurate: order 2, and order 3.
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

    At most one substep is spelled out in scalar code. The rest is loops, so the code stays small and compiles fast.
    """
    nx, nv, nq = (dynamics.size1_in(i) for i in range(3))
    x, v, q, dt = ca.MX.sym("x", nx), ca.MX.sym("v", nv), ca.MX.sym("q", nq), ca.MX.sym("dt")
    constants = ca.vertcat(v, q, dt / scheme.substeps)
    substep = (_implicit if scheme.method in _SDIRK else _explicit)(dynamics, scheme)
    start = ca.horzcat(x, ca.DM.eye(nx), ca.DM.zeros(nx, nv))
    end = _repeated(substep, scheme.substeps)(ca.densify(start), constants)
    return ca.Function("sample", [x, v, q, dt], [end[:, 0], end[:, 1:]])


def discretize_values(dynamics: ca.Function, scheme: Scheme) -> ca.Function:
    """The same map without its Jacobian, at a fraction of the cost."""
    x, v, q, dt = arguments = [ca.MX.sym("a", n) for n in (*map(dynamics.size1_in, range(3)), 1)]
    substep = (_implicit if scheme.method in _SDIRK else _explicit)(dynamics, scheme, sensitivities=False)
    end = _repeated(substep, scheme.substeps)(x, ca.vertcat(v, q, dt / scheme.substeps))
    return ca.Function("values", arguments, [end])


def _repeated(step: ca.Function, times: int) -> Callable[[ca.MX, ca.MX], ca.MX]:
    def apply(value: ca.MX, constants: ca.MX) -> ca.MX:
        if times > 4:
            return step.fold(times)(value, ca.repmat(constants, 1, times))
        for _ in range(times):
            value = step(value, constants)
        return value

    return apply


def _explicit(dynamics: ca.Function, scheme: Scheme, *, sensitivities: bool = True) -> ca.Function:
    nx, nv, nq = (dynamics.size1_in(i) for i in range(3))
    symbol = (ca.MX if sensitivities and _is_large(dynamics) else ca.SX).sym
    start, v, q, h = symbol("s", nx, 1 + (nx + nv) * sensitivities), symbol("v", nv), symbol("q", nq), symbol("h")

    def slope(at: ca.SX | ca.MX) -> ca.SX | ca.MX:
        f, by_x, by_v = dynamics(at[:, 0], v, q)
        if not sensitivities:
            return f
        carried = product(by_x, at[:, 1:]) if isinstance(at, ca.MX) else by_x @ at[:, 1:]
        return ca.horzcat(f, carried + ca.horzcat(ca.DM(nx, nx), by_v))

    k1 = slope(start)
    if scheme.method == "map":  # a discrete model's is one Euler step
        end = start + h * k1
    else:
        k2 = slope(start + h / 2 * k1)
        k3 = slope(start + h / 2 * k2)
        end = start + h / 6 * (k1 + 2 * (k2 + k3) + slope(start + h * k3))
    step = ca.Function(scheme.method, [start, ca.vertcat(v, q, h)], [ca.densify(end)])
    return kept_whole(step) if scheme.substeps > 1 and scheme.substeps * step.n_instructions() > LONG else step


def _implicit(dynamics: ca.Function, scheme: Scheme, *, sensitivities: bool = True) -> ca.Function:
    """Each stage solves z = base + g h f(z) by Newton; the implicit function theorem gives its sensitivities."""
    tableau = _SDIRK[scheme.method]
    gamma = tableau[0][0]
    nx, nv, nq = (dynamics.size1_in(i) for i in range(3))
    z, base, v, q, h = (ca.SX.sym("a", n) for n in (nx, nx, nv, nq, 1))
    f, by_x, by_v = dynamics(z, v, q)
    constants, matrix, residual = ca.vertcat(v, q, h), ca.SX.eye(nx) - gamma * h * by_x, base + gamma * h * f - z
    if _is_large(dynamics):
        newton, finish = _looped_stage([z, base, constants], matrix, residual, gamma * h * by_v)
    else:
        newton = ca.Function("newton", [z, ca.vertcat(base, constants)], [z + _solve(matrix, residual)])
        # One more Newton step comes free with the sensitivities, since both use the same factors.
        carried = ca.SX.sym("s", nx, nx + nv)
        solved = _solve(matrix, ca.horzcat(residual, carried + gamma * h * ca.horzcat(ca.SX(nx, nx), by_v)))
        end = ca.densify(ca.horzcat(z + solved[:, 0], solved[:, 1:]))
        finish = ca.Function("finish", [z, ca.horzcat(base, carried), constants], [end])
    each_stage = (scheme.newton_steps - 1) * newton.n_instructions()
    each_stage += (finish if sensitivities else newton).n_instructions()
    if long := scheme.substeps * len(tableau) * each_stage > LONG:
        newton, finish = kept_whole(newton), kept_whole(finish)

    start, given = ca.MX.sym("s", nx, 1 + (nx + nv) * sensitivities), ca.MX.sym("c", constants.size1())
    stage = start
    increments: list[ca.MX] = []
    for row in tableau:
        known = start + sum(a * increment for a, increment in zip(row, increments, strict=False))
        guess = _repeated(newton, scheme.newton_steps - 1)(stage[:, 0], ca.vertcat(known[:, 0], given))
        stage = finish(guess, known, given) if sensitivities else newton(guess, ca.vertcat(known, given))
        increments.append((stage - known) / gamma)
    step = ca.Function(scheme.method, [start, given], [stage])
    return kept_whole(step) if long else step


def _looped_stage(point: list[ca.SX], matrix: ca.SX, residual: ca.SX, by_v: ca.SX) -> tuple[ca.Function, ca.Function]:
    """`newton` and `finish` from one piece of code that factors the matrix, and one that solves for a column."""
    nx, nv = by_v.shape
    right = ca.SX.sym("b", nx)
    solved, symbols, factors = ca.extract_parametric(_solve(matrix, right), ca.vertcat(*point))
    factor = ca.Function("factor", point, [ca.vertcat(*factors), residual, by_v])
    solve = ca.Function("solve", [right, ca.vertcat(*symbols)], [ca.densify(solved)])

    z, known, constants = ca.MX.sym("z", nx), ca.MX.sym("s", nx, 1 + nx + nv), ca.MX.sym("c", point[2].numel())
    factored, remainder, by_inputs = factor(z, known[:, 0], constants)
    columns = ca.horzcat(remainder, known[:, 1:] + ca.horzcat(ca.DM(nx, nx), by_inputs))
    ends = solve.map(columns.size2(), [False, True], [False])(columns, factored)
    finish = ca.Function("finish", [z, known, constants], [ca.horzcat(z + ends[:, 0], ends[:, 1:])])
    both = ca.MX.sym("both", nx + constants.numel())
    factored, remainder, _ = factor(z, both[:nx], both[nx:])
    return ca.Function("newton", [z, both], [z + solve(remainder, factored)]), finish


def _is_large(dynamics: ca.Function) -> bool:
    """Whether scalar code for all the sensitivities would be slow to compile."""
    return (dynamics.nnz_out(1) + dynamics.size1_in(0)) * (dynamics.size1_in(0) + dynamics.size1_in(1)) > 1500


def _solve(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """Gaussian elimination on the diagonal, which keeps the sparsity and ignores how the states are scaled."""
    n, order = matrix.size1(), (matrix.sparsity() + matrix.sparsity().T).amd()
    rows = [ca.horzcat(matrix[i, order], right[i, :]) for i in order]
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
    return ca.vertcat(*(solution[order.index(i)] for i in range(n)))
