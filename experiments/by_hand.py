"""The two shipped minimum-time problems as one writes them by hand, in CasADi's Opti and in GEKKO.

Both are given what polympc has to find for itself: scales, a first guess near the answer, and a mesh. The control is
constant over each of the equal intervals, and states that do not bear on the answer are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from polympc.reactors import mma_solution, styrene

INF = np.inf


@dataclass(frozen=True)
class Statement:
    rates: Callable  # (states, control, a module with exp and sqrt) -> the states' rates
    end: Callable  # (final states) -> margins that must not be negative; both conditions bind
    start: list[float]
    free: list[int]  # the states whose start is chosen
    scale: list[float]
    low: list[float]
    high: list[float]
    control: tuple[float, float, float]  # its guess and limits
    time: float  # a guess

    def guess(self, shares: np.ndarray) -> np.ndarray:
        """The scaled states under the guessed control, a row for each."""
        times = shares * self.time
        found = solve_ivp(lambda _, x: self.rates(x, self.control[0], np), times[[0, -1]], self.start, t_eval=times)
        return found.y / np.c_[self.scale]


def _root(square, math):
    """Of a concentration of radicals. Unscaled, GEKKO does not converge."""
    return math.sqrt(1e14 * square) / 1e7


def _styrene(x, T, math, p=SimpleNamespace(**{k: v.value for k, v in styrene.PARAMETERS.items()})):  # noqa: B008
    I, M, _ = x
    kd, kp, kt = (A * math.exp(-E / p.R / T) for A, E in ((p.Ad, p.Ed), (p.Ap, p.Ep), (p.At, p.Et)))
    return [-kd * I, -kp * M * _root(2 * p.f * kd * I / kt, math), 2 * p.f * (1 - p.v / 2) * kd * I]


def _mma(states, u, math, p=SimpleNamespace(**{k: v.value for k, v in mma_solution.PARAMETERS.items()})):  # noqa: B008
    x, I, T, Tj, _ = states
    named = getattr(math, "Intermediate", lambda value: value)  # GEKKO writes an expression out at every use
    eps, beta = 1 - p.rho_m / p.rho_p, p.fs / (1 - p.fs)
    M0, S0, volume = (1 - p.fs) * p.rho_m / p.MWm, p.fs * p.rho_s / p.MWs, named((1 - eps * x + beta) / (1 + beta))
    liquid = named(1 - x * (1 - eps) / (1 - eps * x + beta))
    mobility = named(math.exp(2.303 * liquid / (p.A_free - p.A_curve * (T - p.Tg) ** 2 + p.B * liquid)))
    laws = [(p.A_d, p.E_d), (p.A_p, p.E_p), (p.A_t, p.E_t), (p.A_Cm, p.E_Cm), (p.A_Cs, p.E_Cs), (p.A_r, p.E_r)]
    laws += [(p.A_theta_t / p.I0, -p.E_theta_t), (p.A_theta_p, -p.E_theta_p)]
    kd, kp0, kt0, Cm, Cs, r, theta_t, theta_p = (named(A * math.exp(-E / T)) for A, E in laws)
    half = named(p.f * kd * I * theta_t / mobility)
    radicals = named(half + _root(half**2 + 2 * p.f * kd * I / kt0, math))
    kt, kp = (named(1 / (1 / k + theta * radicals / mobility)) for k, theta in ((kt0, theta_t), (kp0, theta_p)))
    dx, wall = named(kp * (1 + Cm) * (1 - x) * radicals), p.UAr * (T - Tj)
    return [
        dx,
        -kd * I + eps * I * dx / (1 - eps * x + beta),
        (p.dH * M0 * p.V0 * dx / (1 + Cm) - wall - p.UAa * (T - p.Ta)) / p.Cr,
        (p.eta * p.Pmax * u + wall - p.UAo * (Tj - p.Ta)) / p.Cj,
        radicals * (volume * kt * radicals * (1 + r / 2) / (1 + r) + kp * (Cm * M0 * (1 - x) + Cs * S0)),
    ]


STATEMENTS = {
    "styrene_minimum_time": Statement(
        _styrene,
        lambda x: [0.5 - x[1], (1 - x[1]) * 6.0898 / 500 / 0.006 - x[2]],
        start=[0.0126, 6.0898, 0],
        free=[0],
        scale=[0.0126, 6.0898, 0.006],
        low=[1e-8, 0, -INF],
        high=[0.05, INF, INF],
        control=(376.8, 333.15, 383.15),
        time=9000,
    ),
    "mma_minimum_time": Statement(
        _mma,
        lambda x: [x[0] - 0.95, 0.7 * 885 * x[0] / 1e5 / 0.01 - x[4]],
        start=[0, 0.05, 333.15, 333.15, 0],
        free=[],
        scale=[1, 0.05, 100, 100, 0.01],
        low=[0, 5e-5, 323.15, 293.15, -INF],
        high=[0.999, INF, 363.15, 393.15, INF],
        control=(0.4, 0, 1),
        time=8400,
    ),
}


def opti(problem: Statement, intervals: int, expand: bool = False) -> float:
    """The least time, with three Radau points an interval."""
    n, scale, points = len(problem.start), np.array(problem.scale), ca.collocation_points(3, "radau")
    guess, low, high = problem.control
    x, u = ca.SX.sym("x", n), ca.SX.sym("u")
    rates = ca.Function("f", [x, u], [ca.vertcat(*problem.rates(ca.vertsplit(x * scale), u * high, ca)) / scale])
    slopes = ca.collocation_coeff(points)[0]

    nlp = ca.Opti()
    X, U, time = nlp.variable(n, 3 * intervals + 1), nlp.variable(1, intervals), nlp.variable()
    for k in range(intervals):
        own = X[:, 3 * k : 3 * k + 4]
        nlp.subject_to(own @ slopes == time * problem.time / intervals * rates(own[:, 1:], U[k]))
    for i in range(n):
        nlp.subject_to(nlp.bounded(problem.low[i] / scale[i], X[i, 1:], problem.high[i] / scale[i]))
        if i not in problem.free:
            nlp.subject_to(X[i, 0] == problem.start[i] / scale[i])
    nlp.subject_to([nlp.bounded(low / high, U, 1), time >= 0.1, ca.vertcat(*problem.end(X[:, -1])) >= 0])
    nlp.minimize(time)
    nlp.set_initial(X, problem.guess(np.r_[0, np.add.outer(np.arange(intervals), points).ravel()] / intervals))
    nlp.set_initial(U, guess / high)
    nlp.set_initial(time, 1)
    options = {"print_time": False, "detect_simple_bounds": True, "show_eval_warnings": False, "expand": expand}
    nlp.solver("ipopt", options, {"print_level": 0, "sb": "yes"})
    return nlp.solve().value(time) * problem.time


def gekko(problem: Statement, intervals: int) -> float:
    """The least time, or NaN, with four nodes an interval; solved on this machine."""
    from gekko import GEKKO

    model, (guess, low, high) = GEKKO(remote=False), problem.control
    model.time = np.r_[np.linspace(0, 1 - 1e-7, intervals + 1), 1]  # the end conditions hold over the last interval
    states = []
    for i, (row, scale) in enumerate(zip(problem.guess(model.time), problem.scale, strict=True)):
        bounds = {k: v / scale for k, v in (("lb", problem.low[i]), ("ub", problem.high[i])) if abs(v) < INF}
        states.append(model.Var(row, fixed_initial=i not in problem.free, **bounds))
    u, time = model.MV(guess / high, low / high, 1, fixed_initial=False), model.FV(1, 0.1, 10)
    u.STATUS, u.DCOST, time.STATUS = 1, 0, 1
    rates = problem.rates([x * scale for x, scale in zip(states, problem.scale, strict=True)], u * high, model)
    for x, rate, scale in zip(states, rates, problem.scale, strict=True):
        model.Equation(x.dt() == time * problem.time / scale * rate)
    final = model.Param((model.time == 1).astype(float))
    model.Equations([final * (margin - 1) + 1 >= 0 for margin in problem.end(states)])
    model.Minimize(time)
    model.options.IMODE, model.options.NODES, model.options.MV_TYPE = 6, 4, 0
    model.options.MAX_ITER, model.options.MAX_TIME, model.options.SOLVER = 500, 30, 3  # IPOPT
    try:
        model.solve(disp=False)
    except Exception:  # the only kind that it raises
        return np.nan
    finally:
        model.cleanup()
    return time.value[-1] * problem.time
