"""Time NMPC steps beside do-mpc and acados, and as the problem grows, for docs/speed.md. It needs a quiet machine.

acados takes part if this Python has it, or the one that ACADOS_PYTHON names. Arguments pick the parts to run.
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np
from markdown import table

import polympc
from polympc.estimators import screen

warnings.simplefilter("ignore")  # do-mpc's
HERE = Path(__file__).parent
VAN_DE_VUSSE = HERE / "van_de_vusse.yaml"
Step = Callable[[float, np.ndarray], np.ndarray]


@dataclass
class Laps:
    seconds: np.ndarray  # a row for each lap
    cost: float
    excess: float  # over any limit

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    @property
    def worst(self) -> float:
        """The slowest sample after the first, each at its best lap: laps differ only by the system's interruptions."""
        return float(self.seconds[:, 1:].min(0).max())


class Course:
    """One controller of an experiment, with its nominal model as the plant and every state measured."""

    def __init__(self, source: Any, label: str, *overrides: str) -> None:
        self.experiment, self.label = polympc.load(source, overrides=overrides), label
        self.problem, self.settings = self.experiment._contest.problem, self.experiment._contest.controllers[label]
        self.size = np.maximum(abs(self.problem.reactor.initial_state), 1)

    def laps(self, make: Callable[[], Step], count: int) -> Laps:
        seconds = np.empty((count, self.problem.steps))
        for lap in seconds:
            step, x, moves = make(), self.problem.reactor.initial_state, []
            gc.collect()
            for k, now in enumerate(self.problem.times[:-1].tolist()):
                began = time.perf_counter()
                moves.append(step(now, x))
                lap[k] = time.perf_counter() - began
                x = self._advance(x, moves[-1])
        return self.judged(seconds, np.array(moves))

    def judged(self, seconds: np.ndarray, moves: np.ndarray) -> Laps:
        problem, settings, reactor = self.problem, self.settings, self.problem.reactor
        x, rows = reactor.initial_state, []
        for u in moves:
            x = self._advance(x, u)
            rows.append(reactor.equations.observe(ca.DM(x), ca.DM(u), ca.DM(reactor.schedule(0.0))).nonzeros())
        value = dict(zip(problem.variables, np.transpose(rows), strict=False))
        errors = np.array(rows)[:, problem.rows(problem.outputs)] - problem.setpoints(problem.times[1:])
        changes = np.diff(moves, axis=0, prepend=[problem.first_input])
        cost = np.sum(errors**2 * [*settings.weights.values()]) + np.sum(changes**2 * [*settings.move_weights.values()])
        cost += sum(price * value[name].sum() for name, price in settings.prices().items())
        excess = problem.bounds(problem.limited).excess(np.array(rows)[:, problem.rows(problem.limited)])
        return Laps(seconds, float(cost), float(excess.max()))

    def polympc(self, compiler: str = "") -> Step:
        screen._screening.cache_clear()  # it is shared by all experiments, compiled or not
        with mock.patch.dict(os.environ, POLYMPC_COMPILER=compiler):
            controller = self.experiment.controller(self.label)

        def step(now: float, x: np.ndarray) -> np.ndarray:
            u = controller.step(now, x)
            assert controller.ok, controller.trouble
            return u

        return step

    def dompc(self) -> Step:
        """The same problem as a do-mpc user would write it: scaled, with soft state limits."""
        import do_mpc

        problem, settings, reactor = self.problem, self.settings, self.problem.reactor
        model = do_mpc.model.Model("continuous")
        x, u = model.set_variable("_x", "x", len(problem.states)), model.set_variable("_u", "u", len(problem.inputs))
        branches, nominal = settings.branches(problem), reactor.schedule(0.0)
        model.set_variable("_tvp", "target")
        model.set_rhs(
            "x", reactor.equations.rhs(x, u, model.set_variable("_p", "p", len(nominal)) if len(nominal) else [])
        )
        model.setup()
        values = reactor.equations.observe(model.x["x"], 0, model.p.cat)
        value = dict(zip(problem.variables, ca.vertsplit(values), strict=False))

        mpc, bounds = do_mpc.controller.MPC(model), problem.input_bounds
        mpc.settings.n_horizon, mpc.settings.t_step = settings.horizon, problem.sample_time
        mpc.settings.n_robust = branches.tree.depth
        mpc.settings.supress_ipopt_output()
        cost = sum(weight * (value[name] - model.tvp["target"]) ** 2 for name, weight in settings.weights.items())
        cost += sum(price * value[name] for name, price in settings.prices().items())
        mpc.set_objective(lterm=cost, mterm=cost)
        mpc.set_rterm(u=np.array([*settings.move_weights.values()]) * (bounds.high - bounds.low) ** 2)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = bounds.low, bounds.high
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = np.maximum(self.size / 10, 1), bounds.high - bounds.low
        for name in problem.limited:
            for sign, bound in ((-1, problem.limits[name].min), (1, problem.limits[name].max)):
                if np.isfinite(bound):
                    penalty = 1e2 if problem.outputs else 1e4
                    mpc.set_nl_cons(f"{name}{sign}", sign * (value[name] - bound), 0, True, penalty_term_cons=penalty)
        parameters, targets = mpc.get_p_template(branches.tree.branches), mpc.get_tvp_template()
        parameters.master = ca.DM((branches.factors * nominal + branches.levels).ravel())

        def preview(now: Any) -> Any:
            if problem.outputs:
                targets.master = ca.DM(problem.setpoints(now + problem.times[: settings.horizon + 1]))
            return targets

        mpc.set_p_fun(lambda _: parameters)
        mpc.set_tvp_fun(preview)
        mpc.setup()
        mpc.x0, mpc.u0 = reactor.initial_state, problem.first_input
        mpc.set_initial_guess()
        return lambda _, x: mpc.make_step(x).ravel()

    def acados(self, count: int) -> Laps | None:
        """In a process of its own, since it comes with another CasADi."""
        problem, soft = self.problem, self.problem.bounds(self.problem.states)
        task = {
            "laps": count, "steps": problem.steps, "dt": problem.sample_time, "horizon": self.settings.horizon,
            "x": problem.reactor.initial_state, "u": problem.first_input, "x_max": soft.high,
            "low": problem.input_bounds.low, "high": problem.input_bounds.high,
            "move_weights": [*self.settings.move_weights.values()],
            "targets": problem.setpoints(problem.sample_time * np.arange(2 * problem.steps))[:, 0],
        }  # fmt: skip
        command = [os.environ.get("ACADOS_PYTHON", sys.executable), HERE.resolve() / "race_acados.py"]
        with tempfile.TemporaryDirectory() as folder:
            given = json.dumps(task, default=np.ndarray.tolist)
            run = subprocess.run(command, input=given, cwd=folder, capture_output=True, text=True)
        if run.returncode:
            print("acados is left out:", run.stderr.strip().rpartition("\n")[2])
            return None
        return self.judged(*map(np.array, json.loads(run.stdout.splitlines()[-1])))

    def _advance(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        reactor = self.problem.reactor
        return reactor.flow.advance(x, u, reactor.schedule, 0.0, self.problem.sample_time, self.size)


def semibatch(label: str, *overrides: str) -> Course:
    changes = "plant={}", f"controllers.{label}.estimator=ekf", f"duration={1500 if label == 'robust' else 5000} s"
    return Course("semibatch_robust", label, *changes, *overrides)


def peers() -> None:
    small, nominal, robust = Course(VAN_DE_VUSSE, "rti"), semibatch("nominal"), semibatch("robust")
    converged, interpreted = Course(VAN_DE_VUSSE, "sqp"), Course(VAN_DE_VUSSE, "rti")
    races = {
        "van de Vusse": {
            "do-mpc": small.laps(small.dompc, 2),
            "acados": small.acados(5),
            "`rti`": small.laps(small.polympc, 5),
            "`rti`, no compiler": interpreted.laps(lambda: interpreted.polympc("none"), 5),
            "`sqp`": converged.laps(converged.polympc, 5),
        },
        "`semibatch`": {"do-mpc": nominal.laps(nominal.dompc, 1), "`rti`": nominal.laps(nominal.polympc, 5)},
        "`semibatch`, 9 scenarios": {"do-mpc": robust.laps(robust.dompc, 1), "`rti`": robust.laps(robust.polympc, 5)},
    }
    rows = []
    for problem, entrants in races.items():
        peer = entrants["do-mpc"]
        for name, laps in entrants.items():
            if peer and laps:
                against = f"{peer.median / laps.median:.0f}", f"{(laps.cost - peer.cost) / abs(peer.cost):+.2%}"
                rows.append([problem, name, *_times(laps), *against, f"{laps.excess:.1g}"])
    print(table(["problem", "solver", "median", "worst", "speed over do-mpc's", "cost over it", "past a limit"], rows))


def growth() -> None:
    more = "controllers.robust.scenarios.U_water=[+0 %, +10 %, -10 %]"
    series = {
        "van de Vusse, horizon": {n: Course(VAN_DE_VUSSE, "rti", f"controllers.rti.horizon={n}") for n in (20, 200)},
        "`semibatch`, horizon": {n: semibatch("nominal", f"controllers.nominal.horizon={n}") for n in (20, 200)},
        "`semibatch`, scenarios": {
            9: semibatch("robust"),
            27: semibatch("robust", more),
            81: semibatch("robust", "controllers.robust.robust_horizon=2"),
        },
    }
    rows = []
    for name, courses in series.items():
        found = {size: course.laps(course.polympc, 3) for size, course in courses.items()}
        first = next(iter(found.values()))
        rows += [[f"{name} {size}", *_times(laps), f"{laps.median / first.median:.1f}"] for size, laps in found.items()]
    print(table(["problem", "median", "worst", "median over the smallest's"], rows))


def large() -> None:
    rows = []
    for name, mixing in (("mild", 0), ("stiff", 1)):
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, POLYMPC_CACHE=cache):
            course, began = (
                Course(HERE / "tube.yaml", "nmpc", f"reactor.parameters.mixing={mixing}"),
                time.perf_counter(),
            )
            course.polympc()
            first = time.perf_counter() - began
            rows.append([f"50 states, {name}", *_times(course.laps(course.polympc, 2)), f"{first:.0f} s"])
    print(table(["problem", "median", "worst", "first set-up"], rows))


def _times(laps: Laps) -> list[str]:
    return [f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s" for seconds in (laps.median, laps.worst)]


if __name__ == "__main__":
    for part in (peers, growth, large):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
