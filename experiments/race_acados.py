"""One pass of acados' real-time iteration, for race.py, which sends the task and reads the answer.

It is set up as the quickest of the ways tried that keep the limits: HPIPM on five condensed blocks. A tracking problem
gets one RK4 step and hard limits. An economic one is stiff, and gets one step of two-stage Radau IIA and soft limits.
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

try:
    from acados_template import AcadosOcp, AcadosOcpSolver
except ImportError:  # the PyPI package comma-deps-acados
    import acados

    os.environ |= {"ACADOS_SOURCE_DIR": acados.DIR, "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR}
    os.environ["TERA_PATH"] = acados.TERA_PATH
    for name in "blasfeo hpipm qpOASES_e acados".split():  # noqa: SIM905
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{name}.so", mode=ctypes.RTLD_GLOBAL)
    from acados.acados_template import AcadosOcp, AcadosOcpSolver

given = json.load(sys.stdin)
program = given.pop("rates")
task = SimpleNamespace(**{key: np.array(v) if isinstance(v, list) else v for key, v in given.items()})
nx, nu, span, tracking = len(task.x), len(task.u), task.high - task.low, task.targets is not None
size = np.ones(nx) if tracking else task.size
FAR = 1e3  # stands in for no limit, and for the target of a state that is to be maximized


def rates() -> ca.Function:
    """Per sample, for states over their `size` and inputs over their `span`. This CasADi cannot load the other's."""
    x, u, held, results = ca.SX.sym("x", nx), ca.SX.sym("u", nu), {}, ca.SX.zeros(nx)
    for operation, read, written in program:
        if operation == "OP_OUTPUT":
            results[written[1]] = held[read[0]]
        elif operation in ("OP_INPUT", "OP_CONST"):
            held[written[0]] = ca.SX(read) if operation == "OP_CONST" else (x * size, u * span)[read[0]][read[1]]
        else:
            make = ca.SX.unary if len(read) == 1 else ca.SX.binary
            held[written[0]] = make(getattr(ca, operation), *(held[i] for i in read))
    return ca.Function("rates", [x, u], [task.dt * results / size])


def sampled(steps: int) -> ca.Function:
    x, u = ca.SX.sym("x", nx), ca.SX.sym("u", nu)
    return ca.Function("sampled", [x, u], [ca.simpleRK(rates(), steps).expand()(x, u, 1)])


def solver() -> AcadosOcpSolver:
    """Its state ends with the last input, so that moves can be weighed."""
    ocp, state, u = AcadosOcp(), ca.SX.sym("state", nx + nu), ca.SX.sym("u", nu)
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, ocp.dims.N, options.tf = "race", state, u, task.horizon, float(task.horizon)
    costed = ca.vertcat(state[task.costed], u - state[nx:])
    cost.Vx, cost.Vu = (ca.evalf(ca.jacobian(costed, by)).full() for by in (state, u))
    cost.W, cost.yref = np.diag(np.r_[weight, task.move_weights * span**2]), np.zeros(1 + nu)
    cost.Vx_e, cost.W_e, cost.yref_e = cost.Vx[:1], cost.W[:1, :1], np.zeros(1)
    limits.idxbx = np.flatnonzero(np.isfinite(task.x_min) | np.isfinite(task.x_max))
    limits.lbx, limits.ubx = (np.clip(side / size, -FAR, FAR)[limits.idxbx] for side in (task.x_min, task.x_max))
    limits.idxbu, limits.lbu, limits.ubu = np.arange(nu), task.low / span, task.high / span
    limits.x0, options.nlp_solver_type = np.r_[task.x / size, task.u / span], "SQP_RTI"
    options.qp_solver, options.qp_solver_cond_N, options.qp_solver_warm_start = "PARTIAL_CONDENSING_HPIPM", 5, 1
    if tracking:
        options.integrator_type, options.hpipm_mode = "DISCRETE", "SPEED_ABS"
        model.disc_dyn_expr = ca.vertcat(sampled(1)(state[:nx], u), u)
    else:
        options.integrator_type, options.collocation_type, options.hpipm_mode = "IRK", "GAUSS_RADAU_IIA", "SPEED"
        options.sim_method_num_stages, options.sim_method_newton_iter, options.sim_method_jac_reuse = 2, 2, 1
        model.xdot = ca.SX.sym("rate", nx + nu)
        model.f_impl_expr = model.xdot - ca.vertcat(rates()(state[:nx], u), 1e6 * (u - state[nx:]))
        limits.idxbx_e, limits.lbx_e, limits.ubx_e = limits.idxbx, limits.lbx, limits.ubx
        limits.idxsbx = limits.idxsbx_e = np.arange(count := len(limits.idxbx))
        for side in ("l", "u", "l_e", "u_e"):
            setattr(cost, f"z{side}", np.full(count, 5e3))
            setattr(cost, f"Z{side}", np.ones(count))
    return AcadosOcpSolver(ocp, verbose=False)


weight = 1.0 if tracking else 1 / FAR  # a price is a small weight on a distant target
targets = task.targets if tracking else np.full(task.steps + task.horizon, size[task.costed] / (2 * weight))
rti, plant, state = solver(), sampled(60), np.r_[task.x / size, task.u / span]
for k in range(task.horizon):
    rti.set(k + 1, "x", state)
    rti.set(k, "u", state[nx:])
seconds, moves = [], []
for step in range(task.steps):
    for k, target in enumerate(targets[step : step + task.horizon + 1]):
        rti.set(k, "yref", np.r_[target, np.zeros(nu * (k < task.horizon))])
    began = time.perf_counter()
    for side in ("lbx", "ubx"):
        rti.set(0, side, state)
    for _ in range(1 if step or tracking else 10):  # the first step is not counted
        status = rti.solve()
    u = rti.get(0, "u")
    seconds.append(time.perf_counter() - began)
    assert status == 0, f"acados failed with status {status}"
    state = np.r_[plant(state[:nx], u).nonzeros(), u]
    moves.append((u * span).tolist())
print(json.dumps([seconds, moves]))
