"""The NMPC problem handed to do-mpc's own MPC: collocation and IPOPT, as a check on the fast solver."""

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from polympc.controllers.mpc.stage import Rows
from polympc.numerics.dead_time import kept_moves, whole_and_part
from polympc.numerics.interrupts import interruptible
from polympc.numerics.kernel import Arrays
from polympc.numerics.memory import PlanMemory
from polympc.numerics.threads import one_thread
from polympc.problem.prediction import Prediction
from polympc.reactors.equations import quiet_do_mpc
from polympc.solver.failure import Failure
from polympc.solver.objective import PENALTY, Objective

_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False, "show_eval_warnings": False}
# IPOPT scales the cost down by the limits' penalty. Unless that is undone, it stops short in flat directions.
_PRECISE = {"ipopt.tol": 1e-10, "ipopt.obj_scaling_factor": 100.0, "calc_lam_p": False}
_START = {"ipopt.constr_mult_init_max": 0}  # its own first multipliers can stall it on a terminal price
_RANGE = 1e4  # of the weights that stand for the limits' priorities; IPOPT does not converge with more
_STOPS = {"Maximum_Iterations_Exceeded": Failure.ITERATIONS, "Maximum_WallTime_Exceeded": Failure.DEADLINE}


@dataclass
class IpoptMemory(PlanMemory):
    scratch = ("guess", "multipliers")

    guess: np.ndarray | None = None  # all of do-mpc's unknowns at the last solution
    multipliers: tuple[np.ndarray, np.ndarray] | None = None  # of their bounds, and of the constraints


class IpoptSolver:
    """Stands in for `SqpSolver`, with the same `data`."""

    worst_inner_defect = defect = math.inf  # IPOPT's unfinished iterates are never used

    def __init__(
        self,
        prediction: Prediction,
        rows: Rows,
        objective: Objective,
        magnitudes: np.ndarray,
        iterations: int | None,
        seconds: float | None,
    ) -> None:
        self._prediction, self.objective, self._rows, self._magnitudes = prediction, objective, rows, magnitudes
        self._stop = {"ipopt.max_iter": iterations or 500} | ({"ipopt.max_wall_time": seconds} if seconds else {})
        leaves = objective.tree.leaves
        n, nx, nu = objective.horizon * leaves, len(magnitudes), len(objective.input_scale)
        shapes = {
            "state": (nx + sum(kept_moves(objective.lags)),), "previous": (nu,), "shared": (nx + 1,), "states": (n, nx),
            "inputs": (objective.control_horizon * leaves, nu), "reference": (n, len(objective.weights)),
            "each": (n, rows.moment_count * len(self._prediction.equations.parameters)),
        }  # fmt: skip
        self.data = Arrays(**{name: np.zeros(shape) for name, shape in shapes.items()})
        self._state, self._past = np.split(self.data.state, [nx])
        self.memory = IpoptMemory(self.data.states, self.data.inputs)
        self._required: list[tuple[str, int]] = []  # the kind and the sample of each group of constraints
        self._used: list[np.ndarray] = []  # and which of its rows are stated
        with quiet_do_mpc() as do_mpc:
            self._mpc = self._configured(do_mpc, elements=min(math.ceil(prediction.scheme.substeps / 2), 8))
            self._mpc.prepare_nlp()
            self._state_problem()
            self._mpc.create_nlp()

    def guess(self) -> None:
        mpc = self._mpc
        mpc.x0, mpc.u0 = self._state.copy(), self._with_slacks(self.data.previous)
        with quiet_do_mpc():
            mpc.set_initial_guess()
        self.memory.guess, self.memory.multipliers = mpc.opt_x_num.master.full(), None

    def set_objective(self, objective: Objective) -> bool:
        """Take other limits. False if they need other constraints, and so a new solver."""
        mpc, used, (low, high) = self._mpc, np.concatenate(self._used), self._sides(objective)
        if (_is_limited(low, high) & ~used).any():
            return False
        if count := np.count_nonzero(used):
            mpc.nlp_cons_lb[-count:], mpc.nlp_cons_ub[-count:] = low[used], high[used]
        for k, move in enumerate(objective.move_of.tolist()):
            bounds = objective.planned if k in objective.starts else None
            low, high = (bounds.low[move], bounds.high[move]) if bounds else (-np.inf, np.inf)
            mpc.lb_opt_x["_u", k, :, "u"], mpc.ub_opt_x["_u", k, :, "u"] = low, high
        self.objective = objective
        return True

    def project(self) -> None:
        """IPOPT moves its start inside the bounds itself."""

    def shift(self) -> None:
        """do-mpc starts from its last solution as it is."""

    def converge(self, iterations: int) -> Failure | None:
        if self.memory.guess is None:  # as after a restore
            self.guess()
        mpc, data, objective = self._mpc, self.data, self.objective
        n, leaves, branches = objective.horizon, objective.tree.leaves, objective.tree.branches
        # For each sample, the first leaf on each branch.
        first = np.argmax(objective.tree.taken(n)[:, None] == np.arange(branches)[:, None], axis=2)
        each = data.each[first + leaves * np.arange(n)[:, None]].reshape(n, -1)
        known = np.hstack([each, data.reference[::leaves], np.tile(np.r_[data.shared[:-1], self._past], (n, 1))])
        self._known.master = ca.DM(np.vstack([known, known[-1]]).ravel())
        mpc.u0, mpc.opt_x_num.master = self._with_slacks(data.previous), ca.DM(self.memory.guess)
        mpc.flags["set_initial_guess"], mpc.flags["initial_run"] = True, bool(self.memory.multipliers)
        mpc.lam_x_num, mpc.lam_g_num = self.memory.multipliers or (None, None)
        with quiet_do_mpc(), interruptible(), one_thread():
            mpc.make_step(self._state.copy())
            mpc.reset_history()  # or it would grow with the run
        self.memory.guess, self.memory.multipliers = (
            mpc.opt_x_num.master.full(),
            (mpc.lam_x_num.full(), mpc.lam_g_num.full()),
        )
        if not mpc.solver_stats["success"]:
            return _STOPS.get(mpc.solver_stats["return_status"], Failure.IPOPT)
        plan = mpc.opt_x_num_unscaled
        data.inputs[::leaves] = [plan["_u", k, 0, "u"].full().ravel() for k in objective.starts]
        data.states[0] = plan["_x", 1, 0, -1].full().ravel()
        return None

    def _with_slacks(self, u: np.ndarray) -> np.ndarray:
        slacks = np.zeros(len(self.objective.limited_scale) * self.objective.tree.branches)
        return np.r_[u, u if self.objective.lags else [], slacks]

    def _configured(self, do_mpc: Any, elements: int) -> Any:
        """Each branch's slacks on the soft limits are further inputs, since do-mpc's own skip the horizon's end."""
        problem, objective, tree = self._prediction.problem, self.objective, self.objective.tree
        nx, nl, equations = len(problem.states), len(objective.limited_scale), self._prediction.equations
        model = do_mpc.model.Model("continuous" if problem.time_domain.continuous else "discrete")
        x, u = model.set_variable("_x", "x", nx), model.set_variable("_u", "u", len(problem.inputs))
        if objective.lags:
            u = model.set_variable("_u", "acting", len(problem.inputs))
        if nl:
            model.set_variable("_u", "slack", nl * tree.branches)
        known = model.set_variable(
            "_tvp", "known", self.data.each.shape[1] * tree.branches + len(objective.weights) + len(self.data.state)
        )
        between, *_, offset, _ = self._parts(known, model.set_variable("_p", "branch", tree.branches))
        rate = equations.rhs(x, u, between) + offset
        model.set_rhs("x", problem.time_domain.for_do_mpc(x, rate))
        model.setup()

        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = objective.horizon, problem.sample_time
        mpc.settings.collocation_deg, mpc.settings.collocation_ni = 3, elements
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.nlpsol_opts = _QUIET | _PRECISE | _START | self._stop
        mpc.settings.n_robust = tree.depth
        marks = mpc.get_p_template(tree.branches)
        marks.master = ca.vec(ca.densify(ca.DM.eye(tree.branches)))
        mpc.set_p_fun(lambda _: marks)
        mpc.set_objective(lterm=ca.DM(0), mterm=ca.DM(0))  # its own stage cost would run over k = 0..N-1
        mpc.set_rterm(u=objective.move_weights * objective.input_scale**2 / objective.unit_cost)
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = self._magnitudes, objective.input_scale
        if objective.lags:
            mpc.scaling["_u", "acting"] = objective.input_scale
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = objective.inputs.low, objective.inputs.high
        if nl:
            mpc.bounds["lower", "_u", "slack"], mpc.bounds["upper", "_u", "slack"] = (
                0,
                1e6,
            )  # the unused ones would drift
        self._known = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._known)
        return mpc

    def _parts(self, known: ca.SX, mark: ca.SX | ca.DM) -> list[ca.SX]:
        """On the branch marked 1: the parameters at four moments; the reference; the offset; the past moves."""
        size, nc, branches = self.data.each.shape[1], self.data.reference.shape[1], mark.numel()
        each, *rest = ca.vertsplit(
            known, np.cumsum([0, size * branches, nc, len(self._state), len(self._past)]).tolist()
        )
        return [*self._rows.parts(ca.reshape(each, size, branches) @ mark), *rest]

    def _sides(self, objective: Objective, groups: list[tuple[str, int]] | None = None) -> np.ndarray:
        """In two rows, the scaled bounds of these groups of constraints; by default, of all."""
        low, high = (rows / objective.limited_scale for rows in objective.by_sample()[2:])
        moves = dict(zip(objective.starts, objective.planned.move / objective.input_scale, strict=True))
        none, unbounded = np.zeros(len(objective.input_scale)), np.full(low.shape[1], np.inf)

        def sides(kind: str, k: int) -> tuple[np.ndarray, np.ndarray]:
            if kind in ("rate", "lag"):
                return (-moves[k], moves[k]) if kind == "rate" and k in moves else (none, none)
            return (low[k], unbounded) if kind == "low" else (-unbounded, high[k])

        return np.hstack([sides(*group) for group in groups or self._required])

    def _state_problem(self) -> None:
        mpc, objective = self._mpc, self.objective
        observe, nc, rows = self._prediction.equations.observe, len(objective.weights), self._rows
        plan, scale, tree = mpc.opt_x_unscaled, objective.limited_scale, objective.tree

        def require(values: ca.SX, kind: str, k: int) -> None:
            self._required.append((kind, k))
            low, high = self._sides(objective, self._required[-1:])
            # Where limits vary, one may come that is not there at their loosest.
            self._used.append(_is_limited(low, high) | bool(kind != "rate" and self._prediction.problem.limits_ahead))
            for i in np.flatnonzero(self._used[-1]).tolist():
                mpc.nlp_cons.append(values[i])
                mpc.nlp_cons_lb.append(float(low[i]))
                mpc.nlp_cons_ub.append(float(high[i]))

        def node(k: int, leaf: int) -> int:
            return leaf // tree.sharing(k)

        def acting(k: int, leaf: int) -> ca.SX:
            """As `shooting.delayed` has it."""
            counts, past = (
                kept_moves(objective.lags),
                self._parts(mpc.opt_p["_tvp", 0, "known"], ca.DM.ones(tree.branches))[-1],
            )
            found = []
            for i, (own, lag) in enumerate(
                zip(ca.vertsplit(past, np.cumsum([0, *counts]).tolist()), objective.lags, strict=True)
            ):
                moves = ca.vertcat(*(plan["_u", j, node(j, leaf), "u"][i] for j in range(k, -1, -1)), own)
                whole, part = whole_and_part(lag)
                found.append((1 - part) * moves[whole] + part * moves[whole + bool(part)])
            return ca.vertcat(*found)

        taken, ranks = (
            tree.taken(objective.horizon),
            np.unique(np.negative(objective.priorities), return_inverse=True)[1],
        )
        weighting = ca.DM(_RANGE ** (ranks / max(ranks.max(), 2)) if objective.priorities else 1)
        for k, (weights, prices) in enumerate(zip(*objective.by_sample()[:2], strict=True)):
            for leaf in range(0, tree.leaves, tree.sharing(k)):
                before = plan["_u", k - 1, node(k - 1, leaf), "u"] if k else mpc.opt_p["_u_prev", "u"]
                require((plan["_u", k, node(k, leaf), "u"] - before) / ca.DM(objective.input_scale), "rate", k)
                if objective.lags:
                    require(
                        (plan["_u", k, node(k, leaf), "acting"] - acting(k, leaf)) / ca.DM(objective.input_scale),
                        "lag",
                        k,
                    )
            for leaf in range(0, tree.leaves, tree.sharing(k + 1)):
                mark = ca.DM.eye(tree.branches)[:, int(taken[k, leaf])]
                _, at_end, before_end, at_start, reference, *_ = self._parts(mpc.opt_p["_tvp", k, "known"], mark)
                start, end = (plan["_x", i, node(i, leaf), -1] for i in (k, k + 1))
                parts = (end, at_end, rows.costed), (end, before_end, rows.limited), (start, at_start, rows.at_start)
                u = plan["_u", k, node(k, leaf), "acting" if objective.lags else "u"]
                z = ca.vertcat(*(observe(x, u, p)[list(chosen), 0] for x, p, chosen in parts))
                cost = ca.sum1(ca.DM(weights) * (z[:nc, 0] - reference) ** 2 + ca.DM(prices) * z[:nc, 0])
                cost /= objective.unit_cost
                if len(scale):
                    slacks = ca.reshape(plan["_u", k, node(k, leaf), "slack"], len(scale), -1)
                    slack, limited = slacks[:, int(taken[k, leaf]) if k < tree.depth else 0], z[nc:] / ca.DM(scale)
                    cost += PENALTY * (ca.sum1(weighting * slack) + ca.sumsqr(slack) / 2)
                    require(limited + slack, "low", k)
                    require(limited - slack, "high", k)
                mpc.nlp_obj += cost * tree.sharing(k + 1) / tree.leaves


def _is_limited(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.isfinite(low) | np.isfinite(high)
