"""The root of 0 = g(z, known) as an expression, which turns an index-1 DAE into an ODE for every solver alike.

It is found by damped Newton steps z -= length (dg/dz)^-1 g, with the monotonicity test of Deuflhard (2004).
"""

import casadi as ca
import numpy as np

from polympc.config.errors import InputError

_ROUNDS, _STEPS = 40, 3  # convergence is tested once a round
_NEAR = 1e-7  # a relative Newton step from which two more reach full precision


def root(residual: ca.SX, z: ca.SX, known: ca.SX, guess: np.ndarray | ca.SX) -> ca.SX:
    """z as a function of `known`: the root that damped Newton steps reach from `guess`, or NaN if they reach none.

    The guess is numbers, or symbols of its own.
    """
    jacobian = ca.jacobian(residual, z)
    if ca.sprank(jacobian.sparsity()) < z.numel():
        cause = "the algebraic equations do not determine the algebraic variables, so the DAE's index is above 1"
        raise InputError(cause, "Differentiate the equations in which no _z appears, until one does.")
    step = ca.Function("step", [z, known], [-ca.solve(jacobian, residual)])
    if not ca.depends_on(jacobian, z):
        return step(0, known)
    # The search is hidden from differentiation. Newton steps from a root then carry its exact derivatives:
    # one step the first, and two the second as well.
    given = ca.vertcat(known, guess) if isinstance(guess, ca.SX) else known
    found = _constant(_search(residual, jacobian, z, given, None if isinstance(guess, ca.SX) else guess)(given))
    for _ in range(2):
        found = found + step(found, known)
    return found


def is_search(function: ca.Function) -> bool:
    return function.name() == "search" and not any(function.is_diff_out())


def _constant(value: ca.SX) -> ca.SX:
    """The same value with no slope. In scalar code, CasADi takes the slope of an undifferentiated call to be NaN."""
    return ca.floor(value * 2.0**400) / 2.0**400


def _search(residual: ca.SX, jacobian: ca.SX, z: ca.SX, known: ca.SX, guess: np.ndarray | None) -> ca.Function:
    """With no `guess`, that is the last part of what is `known`."""
    n, length, last = z.numel(), ca.SX.sym("length"), ca.SX.sym("size")
    first = known[-n:] if guess is None else ca.DM(guess)
    floor = 1e-6 * (ca.fabs(first) + (first == 0))
    step, scale = -ca.solve(jacobian, residual), ca.fabs(z) + floor
    trial, size = z + length * step, ca.norm_2(step / scale)
    # This test of progress does not depend on how the equations are scaled.
    left = ca.norm_2(ca.solve(jacobian, ca.substitute(residual, z, trial)) / scale)
    better = (left <= (1 - length / 4) * size) + (size < _NEAR) > 0
    after = ca.if_else(better, ca.vertcat(trial, ca.fmin(4 * length, 1), size), ca.vertcat(z, length / 4, size))
    damped = ca.Function("damped", [ca.vertcat(z, length, last), known], [after], {"cse": True})

    state, given = ca.MX.sym("state", n + 2), ca.MX.sym("known", known.numel())
    done, rest = (ca.Function("end", [state, given], [end]) for end in (state[:n], np.nan * state[:n]))
    for _ in range(_ROUNDS):  # nested, as a function has no loop that can stop early
        ahead = state
        for _ in range(_STEPS):
            ahead = damped(ahead, given)
        either = ca.Function.if_else("either", done, rest)
        rest = ca.Function("round", [state, given], [either(ahead[-1] < _NEAR, ahead, given)])
    options = {"never_inline": True, "is_diff_in": [False], "is_diff_out": [False]}
    start = ca.vertcat(given[-n:] if guess is None else ca.DM(guess), 1, 1)
    return ca.Function("search", [given], [rest(start, given)], options)
