"""Time NMPC steps beside do-mpc, acados and DMC, and as the problem grows, for docs/speed.md. It needs a quiet machine.

Each pass through a closed loop has a new process, and the entrants take turns. acados takes part if this Python has it,
or the one that ACADOS_PYTHON names. Arguments pick the parts to run.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np
from markdown import table

import polympc
from polympc.reactors import BUILT_IN

warnings.simplefilter("ignore")  # do-mpc's
HERE = Path(__file__).resolve().parent
VAN_DE_VUSSE = str(HERE / "van_de_vusse.yaml")
ROUNDS = 7
TIMES = ["median [ms]", "mean [ms]", "95 % [ms]", "worst [ms]"]
OPERATIONS = {code: name for name, code in vars(ca).items() if name.startswith("OP_")}
Step = Callable[[float, np.ndarray], np.ndarray]


@dataclass
class Pass:
    seconds: np.ndarray  # of each step but the first, which has no plan to start from
    constrained: np.ndarray  # whether a limit was active in that step
    cost: float
    excess: float  # over any limit

    @property
    def times(self) -> np.ndarray:
        """The median, the mean, the 95th percentile and the worst."""
        seconds = self.seconds
        return np.array([np.median(seconds), seconds.mean(), np.percentile(seconds, 95), seconds.max()])


class Course:
    """One controller of an experiment, with its nominal model as the plant and every state measured."""

    def __init__(self, source: str, label: str, *overrides: str) -> None:
        self.experiment, self.label = polympc.load(source, overrides=overrides), label
        self.arguments = source, label, *overrides
        self.problem, self.settings = self.experiment._contest.problem, self.experiment._contest.controllers[label]
        self.size = np.maximum(abs(self.problem.reactor.initial_state), 1)

    def run(self, entrant: str, compiler: str = "") -> Pass | None:
        """One pass in a new process. None if that is acados, and it is missing."""
        command, task = [sys.executable, __file__, "--pass", entrant, *self.arguments], ""
        if entrant == "acados":
            command, task = (
                [os.environ.get("ACADOS_PYTHON", sys.executable), HERE / "race_acados.py"],
                self._for_acados(),
            )
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"POLYMPC_COMPILER": compiler}
            done = subprocess.run(command, input=task, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode and "ModuleNotFoundError" in done.stderr:
            return None
        assert not done.returncode, done.stderr
        return self._judged(*map(np.array, json.loads(done.stdout.splitlines()[-1])))

    def here(self, entrant: str) -> list:
        """The times and the moves of a pass in this process, and where polympc had a limit active."""
        step, x = getattr(self, entrant)(), self.problem.reactor.initial_state
        seconds, moves, constrained = [], [], []
        for now in self.problem.times[:-1].tolist():
            began = time.perf_counter()
            u = step(now, x)
            seconds.append(time.perf_counter() - began)
            moves.append(u.tolist())
            if entrant == "polympc":
                controller = step.__self__
                assert controller.ok, controller.trouble
                dense = controller._law.memory.solver.dense
                constrained.append(dense is None or bool(dense.active_set.multipliers.any()))
            x = self._advance(x, u)
        return [seconds, moves, constrained]

    def _judged(self, seconds: np.ndarray, moves: np.ndarray, constrained: Any = ()) -> Pass:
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
        return Pass(seconds[1:], np.array(constrained[1:], bool), float(cost), float(excess.max()))

    def polympc(self) -> Step:
        return self.experiment.controller(self.label).step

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

    def _for_acados(self) -> str:
        """A limited expression becomes a further state, which spares it a nonlinear constraint."""
        problem, reactor = self.problem, self.problem.reactor
        names = [*problem.states, *(name for name in problem.limited if name not in problem.states)]
        (x, u, _), p = reactor.equations.symbols(), ca.DM(reactor.schedule(0.0))
        rate, values = reactor.equations.rhs(x, u, p), reactor.equations.observe(x, u, p)[problem.rows(names)]
        further = ca.SX.sym("further", len(names) - x.numel())
        rates = ca.Function("rates", [ca.vertcat(x, further), u], [ca.cse(ca.jtimes(values, x, rate))])
        program = []
        for k in range(rates.n_instructions()):
            operation = rates.instruction_id(k)
            read = rates.instruction_constant(k) if operation == ca.OP_CONST else rates.instruction_input(k)
            program.append([OPERATIONS[operation], read, rates.instruction_output(k)])
        start = reactor.equations.observe(*reactor.first_point).full().ravel()[problem.rows(names)]
        soft, times = problem.bounds(names), problem.sample_time * np.arange(problem.steps + self.settings.horizon)
        task = {
            "steps": problem.steps, "dt": problem.sample_time, "horizon": self.settings.horizon, "rates": program,
            "x": start, "u": problem.first_input, "x_min": soft.low, "x_max": soft.high,
            "size": [1e3 if reactor.unit(name).text == "kg" else 1.0 for name in names],
            "low": problem.input_bounds.low, "high": problem.input_bounds.high,
            "move_weights": [*self.settings.move_weights.values()],
            "costed": names.index((*problem.outputs, *self.settings.priced)[0]),
            "targets": problem.setpoints(times)[:, 0] if problem.outputs else None,
        }  # fmt: skip
        return json.dumps(task, default=np.ndarray.tolist)

    def _advance(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        reactor = self.problem.reactor
        return reactor.flow.advance(x, u, reactor.schedule, 0.0, self.problem.sample_time, self.size)


def semibatch(label: str, *overrides: str) -> Course:
    changes = "plant={}", f"controllers.{label}.estimator=ekf", f"duration={1500 if label == 'robust' else 5000} s"
    return Course("semibatch_robust", label, *changes, *overrides)


def rounds(entrants: dict[Any, Callable[[], Pass | None]], count: int = ROUNDS) -> dict[Any, list[Pass]]:
    """The entrants take turns, so that a busy spell of the machine strikes them alike."""
    found = [{name: run() for name, run in entrants.items()} for _ in range(count)]
    return {name: [each[name] for each in found] for name in entrants if found[0][name]}


def peers() -> None:
    small, nominal, robust = Course(VAN_DE_VUSSE, "rti"), semibatch("nominal"), semibatch("robust")
    rows = []
    for problem, course in {"van de Vusse": small, "`semibatch`": nominal, "9 scenarios": robust}.items():
        entrants = {"do-mpc": partial(course.run, "dompc"), "`rti`": partial(course.run, "polympc")}
        if course is not robust:
            entrants |= {"acados": partial(course.run, "acados"), "no compiler": partial(course.run, "polympc", "none")}
        if course is small:
            entrants["`sqp`"] = partial(Course(VAN_DE_VUSSE, "sqp").run, "polympc")
        course.run("polympc")  # which fills the cache
        found = rounds(entrants)
        for name, passes in found.items():
            first, peer = passes[0], found["do-mpc"][0]
            over_acados = "{1:.2g}, {2:.2g}".format(*_ratios(found["acados"], passes)) if "acados" in found else ""
            speeds = [over_acados, f"{_ratios(found['do-mpc'], passes)[1]:.0f}"]
            cost = f"{(first.cost - peer.cost) / abs(peer.cost):+.3%}"
            rows.append([problem, name, *_times(passes), *speeds, cost, f"{first.excess:.1g}"])
    header = ["over acados: mean, 95 %", "over do-mpc: mean", "cost over do-mpc's", "past a limit"]
    print(table(["problem", "solver", *TIMES, *header], rows))


def growth() -> None:
    """Of the steps that have a limit active."""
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
        found = rounds({size: partial(course.run, "polympc") for size, course in courses.items()})
        found = {size: [replace(p, seconds=p.seconds[p.constrained]) for p in passes] for size, passes in found.items()}
        for size, passes in found.items():
            median, mean, _, _ = _ratios(passes, next(iter(found.values())))
            rows.append([f"{name} {size}", *_times(passes), f"{median:.1f}, {mean:.1f}"])
    print(table(["problem", *TIMES, "over the smallest: median, mean"], rows))


def large() -> None:
    rows = []
    for name, mixing in (("mild", 0), ("stiff", 1)):
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, POLYMPC_CACHE=cache):
            began = time.perf_counter()
            course = Course(str(HERE / "tube.yaml"), "nmpc", f"reactor.parameters.mixing={mixing}")
            course.polympc()
            first = time.perf_counter() - began
            rows.append([f"50 states, {name}", *_times([course.run("polympc") for _ in range(3)]), f"{first:.0f} s"])
    print(table(["problem", *TIMES, "first set-up"], rows))


def dmc() -> None:
    """With the defaults, on each reactor's starter file."""
    rows = []
    for name, blueprint in BUILT_IN.items():
        experiment = polympc.load(blueprint.starter, overrides=["controllers={dmc: {}, nmpc: {}}"])
        runs = [experiment.run()._run.traces for _ in range(ROUNDS)]
        own, other = ([Pass(run[label].seconds[1:], np.zeros(0), 0, 0) for run in runs] for label in ("dmc", "nmpc"))
        median, mean, _, _ = _ratios(own, other)
        rows.append([f"`{name}`", _times(other)[1], _times(own)[1], f"{median:.2f}, {mean:.2f}"])
    print(table(["reactor", "NMPC's mean", "DMC's mean", "DMC over NMPC: median, mean"], rows))


def _ratios(passes: list[Pass], others: list[Pass]) -> np.ndarray:
    """Of their `times`, round by round. The median of each."""
    return np.median([each.times / other.times for each, other in zip(passes, others, strict=True)], axis=0)


def _times(passes: list[Pass]) -> list[str]:
    return [f"{1e3 * seconds:.3g}" for seconds in np.median([each.times for each in passes], axis=0)]


if __name__ == "__main__" and sys.argv[1:2] == ["--pass"]:
    print(json.dumps(Course(*sys.argv[3:]).here(sys.argv[2])))
elif __name__ == "__main__":
    for part in (peers, growth, large, dmc):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
