"""The root of 0 = g(z, known) as an expression, which turns an index-1 DAE into an ODE for every solver alike.

From a guess, it is found by damped Newton steps z -= length (dg/dz)^-1 g, with the monotonicity test of Deuflhard
(2004). From an *anchor*, a point at which the root is known, it is followed along the straight line to `known`, by
predictor and corrector steps. Such a step has stayed on its branch if it agrees with the tangents at both its ends,
and if no block of dg/dz has a determinant of another sign.
"""

from itertools import pairwise

import casadi as ca
import numpy as np

from polympc.config.errors import InputError
from polympc.numerics.graph import operands, rewritten, walk

_NEAR = 1e-7  # a relative Newton step from which two more reach full precision
_CORRECTOR, _SEARCH, _PATH = 3, 7, 10  # at most 2 to the power of this many steps
_BEND, _SLIGHT = 0.6, 1e-3  # by which a step may differ from a tangent: a share of the larger, plus one of the root
_SHORTEST = 1e-13  # of the way


def root(residual: ca.SX, z: ca.SX, known: ca.SX, guess: np.ndarray | ca.SX, anchor: np.ndarray | None = None) -> ca.SX:
    """z as a function of `known`, or NaN where no root is reached.

    The guess is numbers, or symbols of its own. With the `anchor` at which it is a root, that root is followed.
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
    first, given = (guess, ca.vertcat(known, guess)) if isinstance(guess, ca.SX) else (ca.DM(guess), known)
    floor, outer = 1e-6 * (ca.fabs(first) + (first == 0)), ca.MX.sym("known", given.numel())
    newton = _Newton(residual, z, given, floor)
    if anchor is None:
        search = newton.solver(_SEARCH)(outer[-z.numel() :] if isinstance(guess, ca.SX) else first, outer)
    else:
        search = newton.follower()(*ca.vertsplit(ca.vertcat(outer, anchor, first)))
    found = _constant(_hidden("search", outer, search)(*ca.vertsplit(given)))
    for _ in range(2):
        found = found + step(found, known)
    return found


def is_search(function: ca.Function) -> bool:
    return function.name() in ("search", "follow") and not any(function.is_diff_out())


def anchored(formulas: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX] | None:
    """The formulas with their root followed from an anchor that can be moved. None if they follow no root.

    After them come the anchor's symbols, and the anchor at this point: as followed from that, and from the start.
    """
    searches = [node for node in walk(formulas) if node.is_call() and is_search(node.which_function())]
    found = [(node, own) for node in searches for own in node.which_function().find_functions(0) if is_search(own)]
    if not found:
        return None
    call, follow = found[0]
    known = ca.vertcat(*operands(call))
    anchor = ca.SX.sym("anchor", known.numel() + follow.numel_out())
    z = follow(*operands(call), *ca.vertsplit(anchor))
    first = call.which_function()(*operands(call))
    rules = {node.element_hash(): lambda *_: z for node, _ in found}
    return rewritten(formulas, rules), anchor, ca.vertcat(known, z), ca.vertcat(known, first)


def _hidden(name: str, given: ca.MX, result: ca.MX) -> ca.Function:
    """A call with no slope, and with an argument for each element.

    For a vector that is put together from several of the caller's arguments, CasADi 3.8's C code may pass the first.
    """
    elements = [ca.MX.sym("a") for _ in range(given.numel())]
    options = {"never_inline": True, "is_diff_in": [False] * len(elements), "is_diff_out": [False]}
    return ca.Function(name, elements, ca.substitute([result], [given], [ca.vertcat(*elements)]), options)


def _constant(value: ca.SX) -> ca.SX:
    """The same value with no slope. In scalar code, CasADi takes the slope of an undifferentiated call to be NaN."""
    return ca.floor(value * 2.0**400) / 2.0**400


class _Newton:
    """Steps are measured against the root's magnitude plus a `floor`."""

    def __init__(self, residual: ca.SX, z: ca.SX, known: ca.SX, floor: ca.SX | ca.DM) -> None:
        self._residual, self._z, self._known, self._floor = residual, z, known, floor
        self._jacobian = ca.jacobian(residual, z)
        self._step = -ca.solve(self._jacobian, residual)

        length, last, scale = ca.SX.sym("length"), ca.SX.sym("size"), ca.fabs(z) + floor
        trial, size = z + length * self._step, ca.norm_2(self._step / scale)
        # This test of progress does not depend on how the equations are scaled.
        left = ca.norm_2(ca.solve(self._jacobian, ca.substitute(residual, z, trial)) / scale)
        better = ca.vertcat(trial, ca.fmin(4 * length, 1))
        after = ca.if_else(left <= (1 - length / 4) * size, better, ca.vertcat(z, length / 4))
        after = ca.if_else(size < _NEAR, ca.vertcat(z, 1), after)  # or a double root would creep on to its pole
        self._damped = ca.Function(
            "damped", [ca.vertcat(z, length, last), known], [ca.vertcat(after, size)], {"cse": True}
        )

    def solver(self, doublings: int) -> ca.Function:
        """From a guess and what is known."""
        n = self._z.numel()
        guess, known = ca.MX.sym("guess", n), ca.MX.sym("known", self._known.numel())
        end = _repeated(self._damped, doublings, _NEAR)(ca.vertcat(guess, 1, 1), known)
        return ca.Function("solver", [guess, known], [ca.if_else(end[-1] < _NEAR, end[:n], np.nan)])

    def follower(self) -> ca.Function:
        """From what is known, what was known at the anchor, and the root there.

        Its state is the root, the share of the way to try next, and the share that is left.
        """
        n, m = self._z.numel(), self._known.numel()
        state, ends = ca.MX.sym("state", n + 2), ca.MX.sym("ends", 2 * m)
        predict, judge = self._predictor_and_judge()
        guess, known, stalled = predict(state, ends)
        correct = ca.Function.if_else("correct", self.solver(_SEARCH), self.solver(_CORRECTOR))
        stride = ca.Function("stride", [state, ends], [judge(state, ends, correct(stalled, guess, known))])
        given = ca.MX.sym("given", 2 * m + n)
        end = _repeated(stride, _PATH, _SHORTEST / 10)(ca.vertcat(given[2 * m :], 1, 1), given[: 2 * m])
        return _hidden("follow", given, ca.if_else(end[-1] < _SHORTEST / 10, end[:n], np.nan))

    def _predictor_and_judge(self) -> tuple[ca.Function, ca.Function]:
        """Where even the shortest step fails, the equations jump, or dg/dz is singular. A search then takes over.

        If that ends far beyond its first Newton step, the root has ended in a fold, and this is another one.
        """
        z, known, n = self._z, self._known, self._z.numel()
        found, share, left = ca.SX.sym("found", n), ca.SX.sym("share"), ca.SX.sym("left")
        target, anchor, change = (ca.SX.sym("known", known.numel()) for _ in range(3))
        state, ends = ca.vertcat(z, share, left), ca.vertcat(target, anchor)
        slope = -ca.solve(self._jacobian, ca.jtimes(self._residual, known, change))
        slope = ca.if_else(ca.fabs(slope) < 1e300, slope, 0)
        local = ca.Function("local", [z, known, change], [slope, _signs(self._jacobian), self._step])

        taken, stalled = ca.fmin(share, left), share <= _SHORTEST
        here, there = (target + own * (anchor - target) for own in (left, left - taken))
        (ahead, before, _), (behind, after, _) = local(z, here, there - here), local(found, there, there - here)
        scale = ca.fmax(ca.fabs(z), ca.fabs(found)) + self._floor

        def size(*steps: ca.SX) -> ca.SX:
            return ca.norm_inf(ca.vertcat(*(own / scale for own in steps)))

        moved = found - z
        error = size(moved - ahead, moved - behind) / (_BEND * size(moved, ahead, behind) + _SLIGHT)
        solved = ca.logic_all(ca.fabs(found) < ca.inf)
        smooth = ca.logic_and(error <= 1, ca.logic_not(ca.logic_any(before * after < 0)))
        near = size(moved) < _SLIGHT + size(local(z, there, 0)[2]) / _SLIGHT
        kept = ca.vertcat(found, ca.fmax(taken * ca.fmin(ca.fmax(0.7 / error, 1), 4), 2 * _SHORTEST), left - taken)
        again = ca.if_else(stalled, ca.vertcat(np.nan * z, 0, 0), ca.vertcat(z, ca.fmax(taken / 3, _SHORTEST), left))
        following = ca.if_else(ca.logic_and(solved, ca.if_else(stalled, near, smooth)), kept, again)
        return (
            ca.Function("predict", [state, ends], [ca.if_else(stalled, z, z + ahead), there, stalled], {"cse": True}),
            ca.Function("judge", [state, ends, found], [following], {"cse": True}),
        )


def _repeated(step: ca.Function, doublings: int, goal: float) -> ca.Function:
    """Until the state's last element is below the goal. Nested, as a function has no loop that can stop early."""
    state, given = step.mx_in()
    done = ca.Function("done", [state, given], [state])
    for _ in range(doublings):
        ahead = step(state, given)
        either = ca.Function.if_else("either", done, step)
        step = ca.Function("twice", [state, given], [either(ahead[-1] < goal, ahead, given)])
    return step


def _signs(matrix: ca.SX) -> ca.SX:
    """Of the determinants of its diagonal blocks, by Gaussian elimination. NaN where that meets a zero."""
    _, rows, columns, starts, *_ = matrix.sparsity().btf()
    found = []
    for first, last in pairwise(starts):
        block, sign = matrix[rows[first:last], columns[first:last]], 1
        while block.size1() > 1:
            sign, block = sign * ca.sign(block[0, 0]), block[1:, 1:] - block[1:, 0] @ (block[0, 1:] / block[0, 0])
        found.append(sign * ca.sign(block))
    return ca.vertcat(*found)
