"""A nonlinear program in scaled variables w, solved by IPOPT (Waechter and Biegler, 2006):

    minimize  f0 + a'w + b'y   subject to bounds on w and on  g = g0 + A w + B y,   where y = phi(z0 + S w).

phi stacks small functions, each applied at many points. Only those are differentiated, once for all meshes. With their
block-diagonal derivatives J and H, the Jacobian is A + B J S and the Hessian S'H S, so set-up takes milliseconds.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from polympc.numerics.interrupts import interruptible
from polympc.numerics.threads import one_thread

_OPTIONS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
# Not check_derivatives_for_naninf: with it, IPOPT crashes where the model has no value. CasADi checks for NaN itself.
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 8,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_mult_init_method": "mu-based",
    "mumps_pivot_order": 6,  # QAMD: the final time is a dense column
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivtol": 1e-10,  # a model that is linear in its states would have its pivots put off until all is dense
    "min_refinement_steps": 0,
}
_BAND = 1e-7
_COST = 100  # for a cost of order 1: it has to outweigh the barrier on hundreds of bounds


class Element:
    """A small function, with its derivatives."""

    def __init__(self, arguments: list[ca.SX], value: ca.SX) -> None:
        z, weights, options = ca.vertcat(*arguments), ca.SX.sym("weights", value.numel()), {"cse": True}
        self.value = ca.Function("value", [z], [ca.densify(value)], options)
        self.jacobian = ca.Function("jacobian", [z], [ca.jacobian(value, z)], options)
        self.hessian = ca.Function("hessian", [z, weights], [ca.hessian(ca.dot(weights, value), z)[0]], options)


@dataclass(frozen=True)
class Answer:
    status: str  # IPOPT's
    solved: bool
    values: list[np.ndarray]  # of the expressions that were asked for
    shadow_prices: dict[
        Hashable, tuple[float, float]
    ]  # the fall in cost for a unit's relaxing of a lower and an upper bound
    residual: float  # the largest slope of the Lagrangian, in scaled variables and for a cost of order 1
    multiplier: float  # the largest, likewise
    work: int  # iterations times unknowns


@dataclass(frozen=True)
class _Block:
    scaled: ca.MX
    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray
    tags: list[Hashable]  # for each row, or none


class Program:
    """Every argument, requirement and cost must be linear in what `variable` and `apply` return.

    Values are matrices with a column for each point. Scales, bounds and tags are given by row.
    """

    def __init__(self) -> None:
        self._variables: list[_Block] = []
        self._rows: list[_Block] = []
        self._applied: list[tuple[Element, ca.MX, ca.MX]] = []

    def variable(
        self, guess: ArrayLike, scale: ArrayLike, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, tags: Any = ()
    ) -> ca.MX:
        guess = np.atleast_2d(np.asarray(guess, float))
        scale, low, high = (_by_row(values, guess.shape) for values in (scale, low, high))
        guess, step = np.clip(guess, low, high), ca.MX.sym("step", *guess.shape)
        self._variables.append(_Block(step, (low - guess) / scale, (high - guess) / scale, scale, tags))
        return ca.DM(guess) + ca.DM(scale) * step

    def apply(self, element: Element, *arguments: Any) -> ca.MX:
        """The element's value at each column of the arguments. A single column serves all points."""
        count = max(argument.shape[1] for argument in arguments if argument.shape[0])
        columns = [ca.repmat(a, 1, count // a.shape[1]) for a in arguments if a.shape[0]]
        values = ca.MX.sym("values", element.value.size1_out(0), count)
        self._applied.append((element, ca.MX(ca.vertcat(*columns)), values))
        return values

    def require(self, value: ca.MX, low: ArrayLike, high: ArrayLike, scale: ArrayLike, tags: Any = ()) -> None:
        scale, low, high = (_by_row(values, value.shape) for values in (scale, low, high))
        self._rows.append(_Block(value / ca.DM(scale), low / scale, high / scale, scale, tags))

    def solve(self, cost: ca.MX, wanted: list[ca.MX], **options: Any) -> Answer:
        """From the guesses. `options` are IPOPT's."""
        steps, results = _stacked([b.scaled for b in self._variables]), _stacked([y for *_, y in self._applied])
        problem, derivatives, evaluated = self._assembled(_COST * cost, steps, results)
        solver = ca.nlpsol("solver", "ipopt", problem, _OPTIONS | derivatives | {"ipopt": _IPOPT | options})
        groups = {"x": self._variables, "g": self._rows}
        bounds = {
            f"{side}{key}": np.concatenate([getattr(block, field).ravel("F") for block in blocks])
            for key, blocks in groups.items()
            for side, field in (("lb", "low"), ("ub", "high"))
        }
        if sum((bounds[f"lb{key}"] == bounds[f"ub{key}"]).sum() for key in groups) > steps.numel():
            # More equations than unknowns may still agree, but IPOPT takes them only as narrow bands.
            tagged = np.concatenate([np.full(block.scale.size, bool(block.tags)) for block in self._rows])
            bounds["lbg"], bounds["ubg"] = bounds["lbg"] - _BAND * tagged, bounds["ubg"] + _BAND * tagged
        with interruptible(), one_thread():
            found, stats = solver(x0=0, **bounds), solver.stats()
        values = ca.Function("wanted", [steps, results], wanted).call([found["x"], evaluated(found["x"])])
        shadow_prices: dict[Hashable, Any] = {}
        for key, blocks in groups.items():
            ends = np.cumsum([block.scale.size for block in blocks])
            for block, part in zip(blocks, np.split(found[f"lam_{key}"].full().ravel(), ends), strict=False):
                multipliers = part.reshape(block.scale.shape, order="F") / block.scale / _COST
                for tag, row in zip(block.tags, multipliers, strict=False):
                    shadow_prices[tag] = np.add(shadow_prices.get(tag, 0.0), (-row[row < 0].sum(), row[row > 0].sum()))
        residual = stats["iterations"]["inf_du"][-1] if stats["success"] else np.inf
        largest = max(abs(found[f"lam_{key}"].full()).max(initial=0) for key in groups)
        outcome, work = (stats["return_status"], stats["success"]), stats["iter_count"] * steps.numel()
        numbers = [value.full() for value in values]
        return Answer(*outcome, numbers, shadow_prices, residual / _COST, largest / _COST, work)

    def _assembled(self, cost: ca.MX, steps: ca.MX, results: ca.MX) -> tuple[dict, dict, ca.Function]:
        """The problem and its derivatives as CasADi wants them, and the elements' values."""
        arguments, rows = _stacked([z for _, z, _ in self._applied]), _stacked([b.scaled for b in self._rows])
        linear = [arguments, rows, cost]
        both = ca.vertcat(steps, results)
        slopes = [ca.jacobian(ca.vertcat(arguments, rows), both), ca.gradient(cost, both)]
        z0, g0, f0, matrix, gradient = ca.Function("linear", [steps, results], linear + slopes)(0, 0)
        n, cuts = z0.numel(), [0, steps.numel(), steps.numel() + results.numel()]
        of_arguments, of_requirements = ca.vertsplit(ca.sparsify(matrix), [0, n, n + g0.numel()])
        (S, _), (A, B) = ca.horzsplit(of_arguments, cuts), ca.horzsplit(of_requirements, cuts)
        a, b = ca.vertsplit(ca.sparsify(gradient), cuts)

        w, none = ca.MX.sym("w", steps.numel()), ca.MX.sym("p", 0)
        of_cost, of_rows = ca.MX.sym("of_cost"), ca.MX.sym("of_rows", g0.numel())
        points = _split(z0 + S @ w, [z for _, z, _ in self._applied])
        weights = _split(ca.densify(B.T @ of_rows + b * of_cost), [y for *_, y in self._applied])
        each = [(element, z, weight) for (element, *_), z, weight in zip(self._applied, points, weights, strict=True)]
        y = _stacked([element.value.map(z.shape[1])(z) for element, z, _ in each])
        J = ca.diagcat(*(_diagonal(element.jacobian, z) for element, z, _ in each))
        H = ca.diagcat(*(_diagonal(element.hessian, z, weight) for element, z, weight in each))
        g = g0 + A @ w + B @ y
        *_, (last, z, _) = each  # the cost may draw on the last element alone, which spares evaluating the rest
        tail, head = y.numel() - last.value.size1_out(0), n - z.numel()
        f = f0 + a.T @ w + b[tail:].T @ last.value(z)
        slope = a + S[head:, :].T @ (last.jacobian(z).T @ b[tail:])
        derivatives = {
            "grad_f": ca.Function("grad_f", [w, none], [f, ca.densify(slope)]),
            "jac_g": ca.Function("jac_g", [w, none], [g, A + B @ (J @ S)]),
            "hess_lag": ca.Function("hess_lag", [w, none, of_cost, of_rows], [ca.triu(S.T @ (H @ S))]),
        }
        return {"x": w, "f": ca.densify(f), "g": g}, derivatives, ca.Function("elements", [w], [y])


def _by_row(values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values, float)
    return np.broadcast_to(array[:, None] if array.ndim == 1 else array, shape)


def _stacked(matrices: list[ca.MX]) -> ca.MX:
    return ca.vertcat(*map(ca.vec, matrices))


def _split(column: ca.MX, like: list[ca.MX]) -> list[ca.MX]:
    parts = ca.vertsplit(column, [0, *np.cumsum([matrix.numel() for matrix in like]).tolist()])
    return [ca.reshape(part, matrix.shape) for part, matrix in zip(parts, like, strict=True)]


def _diagonal(block: ca.Function, *arguments: ca.MX) -> ca.MX:
    """The block at each point, along a diagonal. Side by side, the nonzeros are already in that order."""
    count = arguments[0].shape[1]
    return ca.sparsity_cast(block.map(count)(*arguments), ca.kron(ca.Sparsity.diag(count), block.sparsity_out(0)))
