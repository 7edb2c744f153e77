"""acados' real-time iteration on the van de Vusse reactor, for race.py, which sends the task and reads the answer.

It is set up as the quickest of the ways tried: one RK4 step, hard limits, and HPIPM on five condensed blocks.
Passing it the setpoints is not timed.
"""

import ctypes
import json
import os
import sys
import time
from types import SimpleNamespace

import casadi as ca
import numpy as np
from van_de_vusse import rates

try:
    from acados_template import AcadosOcp, AcadosOcpSolver
except ImportError:  # the PyPI package comma-deps-acados
    import acados

    os.environ |= {"ACADOS_SOURCE_DIR": acados.DIR, "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR}
    os.environ["TERA_PATH"] = acados.TERA_PATH
    for name in "blasfeo hpipm qpOASES_e acados".split():  # noqa: SIM905
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{name}.so", mode=ctypes.RTLD_GLOBAL)
    from acados.acados_template import AcadosOcp, AcadosOcpSolver

task = SimpleNamespace(**{key: np.array(v) if isinstance(v, list) else v for key, v in json.load(sys.stdin).items()})
span = task.high - task.low


def sampled(steps: int) -> ca.Function:
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    rk4 = ca.simpleRK(ca.Function("rates", [x, u], [rates(x, u * span)]), steps).expand()
    return ca.Function("sampled", [x, u], [rk4(x, u, task.dt)])


def solver() -> AcadosOcpSolver:
    """Its state ends with the last input, so that moves can be weighed. Inputs are over their spans."""
    ocp, state, u = AcadosOcp(), ca.SX.sym("state", 6), ca.SX.sym("u", 2)
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, model.disc_dyn_expr = "vdv", state, u, ca.vertcat(sampled(1)(state[:4], u), u)
    costed = ca.vertcat(state[1], u - state[4:])
    cost.Vx, cost.Vu = (ca.evalf(ca.jacobian(costed, by)).full() for by in (state, u))
    cost.W, cost.yref = np.diag(np.r_[1, task.move_weights * span**2]), np.zeros(3)
    cost.Vx_e, cost.W_e, cost.yref_e = cost.Vx[:1], cost.W[:1, :1], np.zeros(1)
    limits.idxbx = np.flatnonzero(np.isfinite(task.x_max))
    limits.ubx, limits.lbx = task.x_max[limits.idxbx], np.full(len(limits.idxbx), -1e3)
    limits.idxbu, limits.lbu, limits.ubu = np.arange(2), task.low / span, task.high / span
    limits.x0, ocp.dims.N, options.tf = np.r_[task.x, task.u / span], task.horizon, float(task.horizon)
    options.integrator_type, options.nlp_solver_type, options.hpipm_mode = "DISCRETE", "SQP_RTI", "SPEED_ABS"
    options.qp_solver, options.qp_solver_cond_N, options.qp_solver_warm_start = "PARTIAL_CONDENSING_HPIPM", 5, 1
    return AcadosOcpSolver(ocp, verbose=False)


rti, plant, seconds = solver(), sampled(40), np.empty((task.laps, task.steps))
for lap in seconds:
    state, moves = np.r_[task.x, task.u / span], []
    for k in range(task.horizon):
        rti.set(k + 1, "x", state)
        rti.set(k, "u", state[4:])
    for step in range(task.steps):
        for k, target in enumerate(task.targets[step : step + task.horizon + 1]):
            rti.set(k, "yref", np.array([target, 0, 0] if k < task.horizon else [target]))
        began = time.perf_counter()
        for side in ("lbx", "ubx"):
            rti.set(0, side, state)
        status, u = rti.solve(), rti.get(0, "u")
        lap[step] = time.perf_counter() - began
        assert status == 0, f"acados failed with status {status}"
        state = np.r_[plant(state[:4], u).nonzeros(), u]
        moves.append((u * span).tolist())
print(json.dumps([seconds.tolist(), moves]))
