"""The NMPC problem handed to do-mpc's own MPC: collocation and IPOPT, as a check on the fast solver."""

import math
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.objective import PENALTY, Objective
from polympc.numerics.planner import Failure
from polympc.problem.prediction import Prediction
from polympc.reactors.equations import quiet_do_mpc

_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False, "show_eval_warnings": False}


class ReferencePlanner:
    """Stands in for `Planner`, with the same `data`."""

    worst_gap = math.inf  # IPOPT's unfinished iterates are never used

    def __init__(self, prediction: Prediction, rows: list[int], objective: Objective) -> None:
        self._survey, self._objective = prediction.survey, objective
        n, nx, nu = objective.horizon, len(objective.state_scale), len(objective.input_scale)
        shapes = {
            "state": (nx,), "previous": (nu,), "shared": (nx + 1,), "states": (n, nx),
            "inputs": (objective.control_horizon, nu), "reference": (n, len(objective.weights)),
            "each": (n, 2 * len(self._survey.problem.reactor.equations.parameters)),
        }  # fmt: skip
        self.data = SimpleNamespace(**{name: np.zeros(shape) for name, shape in shapes.items()})
        with quiet_do_mpc() as do_mpc:
            self._mpc = self._configured(do_mpc, elements=min(math.ceil(prediction.scheme.substeps / 2), 8))
            self._mpc.prepare_nlp()
            self._state_problem(rows)
            self._mpc.create_nlp()

    def guess(self) -> None:
        mpc = self._mpc
        mpc.x0, mpc.u0 = self.data.state.copy(), self._with_slacks(self.data.previous)
        with quiet_do_mpc():
            mpc.set_initial_guess()
        mpc.flags["initial_run"] = False  # forget the multipliers of a failed solve

    def shift(self) -> None:
        """do-mpc starts from its last solution as it is."""

    def converge(self, iterations: int) -> Failure | None:
        mpc, data, objective = self._mpc, self.data, self._objective
        known = np.hstack([data.each, data.reference, np.tile(data.shared[:-1], (objective.horizon, 1))])
        self._known.master = ca.DM(np.vstack([known, known[-1]]).ravel())
        mpc.u0 = self._with_slacks(data.previous)
        with quiet_do_mpc():
            mpc.make_step(data.state.copy())
            mpc.reset_history()  # or it would grow with the run
        if not mpc.solver_stats["success"]:
            return Failure.IPOPT
        plan = mpc.opt_x_num_unscaled
        data.inputs[:] = [plan["_u", k, 0, "u"].full().ravel() for k in range(objective.control_horizon)]
        data.states[0] = plan["_x", 1, 0, -1].full().ravel()
        return None

    def _with_slacks(self, u: np.ndarray) -> np.ndarray:
        return np.r_[u, np.zeros(len(self._objective.limited_scale))]

    def _configured(self, do_mpc: Any, elements: int) -> Any:
        """The slacks of the soft limits are further inputs, since do-mpc's own skip the horizon's end."""
        problem, objective = self._survey.problem, self._objective
        nx, np_, nl = len(problem.states), len(problem.reactor.equations.parameters), len(objective.limited_scale)
        equations = problem.reactor.equations
        model = do_mpc.model.Model("discrete" if equations.period else "continuous")
        x, u = model.set_variable("_x", "x", nx), model.set_variable("_u", "u", len(problem.inputs))
        if nl:
            model.set_variable("_u", "slack", nl)
        known = model.set_variable("_tvp", "known", 2 * np_ + len(objective.weights) + nx)
        between, _, _, offset = self._parts(known)
        rate = equations.rhs(x, u, between) + offset
        model.set_rhs("x", x + equations.period * rate if equations.period else rate)
        model.setup()

        mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = objective.horizon, problem.sample_time
        mpc.settings.collocation_deg, mpc.settings.collocation_ni = 3, elements
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.nlpsol_opts = _QUIET | {"ipopt.tol": 1e-10, "ipopt.max_iter": 500, "calc_lam_p": False}
        mpc.set_objective(lterm=ca.DM(0), mterm=ca.DM(0))  # its own stage cost would run over k = 0..N-1
        mpc.set_rterm(u=objective.move_weights * objective.input_scale**2 / objective.unit_cost)
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = self._survey.state_size, objective.input_scale
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = objective.inputs.low, objective.inputs.high
        if nl:
            mpc.bounds["lower", "_u", "slack"] = 0
        self._known = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._known)
        return mpc

    def _parts(self, known: ca.SX) -> list[ca.SX]:
        """Parameters in the sample and at its end, the reference, and the offset on dx/dt."""
        np_, nc = self.data.each.shape[1] // 2, self.data.reference.shape[1]
        return ca.vertsplit(known, [0, np_, 2 * np_, 2 * np_ + nc, known.size1()])

    def _state_problem(self, rows: list[int]) -> None:
        mpc, objective = self._mpc, self._objective
        observe, nc = self._survey.problem.reactor.equations.observe, len(objective.weights)
        plan, limits, scale = mpc.opt_x_unscaled, objective.limits, objective.limited_scale

        def require(values: ca.SX, low: np.ndarray, high: np.ndarray) -> None:
            for i in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
                mpc.nlp_cons.append(values[i])
                mpc.nlp_cons_lb.append(float(low[i]))
                mpc.nlp_cons_ub.append(float(high[i]))

        before = mpc.opt_p["_u_prev", "u"]
        for k in range(objective.horizon):
            u, (_, at_end, reference, _) = plan["_u", k, 0, "u"], self._parts(mpc.opt_p["_tvp", k, "known"])
            z = observe(plan["_x", k + 1, 0, -1], u, at_end)[rows]
            cost = ca.dot(ca.DM(objective.weights), (z[:nc] - reference) ** 2) + ca.dot(ca.DM(objective.prices), z[:nc])
            mpc.nlp_obj += cost / objective.unit_cost
            room = (objective.inputs.move if k < objective.control_horizon else 0) / objective.input_scale
            require((u - before) / ca.DM(objective.input_scale), -room, room)
            if len(scale):
                slack, limited, unbounded = (
                    plan["_u", k, 0, "slack"],
                    z[nc:] / ca.DM(scale),
                    np.full(len(scale), np.inf),
                )
                mpc.nlp_obj += PENALTY * (ca.sum1(slack) + ca.sumsqr(slack) / 2)
                require(limited + slack, limits.low / scale, unbounded)
                require(limited - slack, -unbounded, limits.high / scale)
            before = u
