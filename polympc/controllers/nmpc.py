"""Nonlinear model predictive control, from step to step."""

import functools
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from polympc.controllers.law import Law, Readings, build_estimator
from polympc.controllers.reference import ReferencePlanner
from polympc.estimators.settings import TOLERANCE
from polympc.numerics.compiler import compiled
from polympc.numerics.failure import Deadline, Failure
from polympc.numerics.kernel import Kernel, function
from polympc.numerics.planner import Planner
from polympc.numerics.profile import Schedule
from polympc.numerics.real_time import DRIFTED, RealTimePlanner
from polympc.problem.prediction import Prediction
from polympc.problem.survey import Survey

if TYPE_CHECKING:
    from polympc.controllers.nmpc_settings import NmpcSettings

_ITERATIONS = 200  # the limit of `sqp`
_FIRST_ITERATIONS = 30  # of `rti`, when it has no plan to start from
_REPAIR_ITERATIONS = 10  # of `rti`, when its step was poor


class Nmpc(Law):
    def __init__(self, settings: "NmpcSettings", survey: Survey) -> None:
        problem, objective = survey.problem, settings.full_objective(survey)
        scenarios, self._deadline = settings.branches(problem), Deadline(settings.deadline)
        self._real_time = settings.solver == "rti"
        self._most = settings.max_iterations or (_FIRST_ITERATIONS if self._real_time else _ITERATIONS)
        tolerance = TOLERANCE if self._real_time else TOLERANCE / 10
        prediction = Prediction.chosen(survey, tolerance, *scenarios.extremes(problem.reactor.schedule(0.0)))
        rows = tuple(problem.rows([*problem.outputs, *settings.prices(), *settings.limited(problem)]))
        self._planner: Planner | ReferencePlanner
        if settings.solver == "ipopt":
            self._planner = ReferencePlanner(prediction, rows, objective, settings.max_iterations, settings.deadline)
        else:
            self._planner = (RealTimePlanner if self._real_time else Planner)(
                _stage(prediction, rows), objective, self._deadline
            )
            self.notes = (f"It predicts with {prediction.scheme}.",)
        if prediction.error > tolerance:
            self.notes += (f"Its predictions may be off by {prediction.error:.1%} of a state's spread a sample.",)
        self.estimator = build_estimator(settings.estimator, survey, prediction)
        self.preview = objective.horizon * settings.preview
        self.in_transit = settings.in_transit(problem)
        self._advance = Kernel(_advance(prediction)) if self.in_transit else None

        data, dt, n = self._planner.data, problem.sample_time, objective.horizon
        self._read = Readings.of(problem, problem.states)
        self._parameters, self._sample_time, self._ends = problem.reactor.schedule, dt, np.arange(1, n + 1) * dt
        self._midway = 0.0 if problem.reactor.equations.period else 0.5  # where in a sample its parameters are taken
        taken, leaves = objective.tree.taken(n), objective.tree.leaves
        self._factors, self._levels = (np.tile(table[taken], 2) for table in (scenarios.factors, scenarios.levels))
        self._reference = data.reference.reshape(n, leaves, -1).swapaxes(0, 1)[..., : len(problem.outputs)]
        self._first_leaf, self._offset = data.inputs[::leaves], data.shared[:-1]
        data.state[:], data.shared[-1] = problem.reactor.initial_state, dt
        self._known = problem.reactor.initial_state  # the last state that was read or estimated
        self._fill_parameters(0.0)
        self._plan: np.ndarray | None = None  # the last good one, less the moves made since
        self._warm = False

    def move(self, time: float, y: np.ndarray, previous: np.ndarray, setpoints: Schedule) -> np.ndarray:
        data = self._planner.data
        self._deadline.start()
        if self.estimator:
            data.state[:], self._offset[:] = self.estimator.state, self.estimator.offset
        else:
            expected = data.states[0] if self._warm and not self.in_transit else self._known
            data.state[:] = self._known = np.where(np.isnan(reading := self._read(y)), expected, reading)
        data.previous[:] = previous
        start = self._skip_dead_time(time) if self.in_transit else time
        self._reference[:] = (
            setpoints.ahead(start, self._sample_time, self.preview) if self.preview else setpoints(time)
        )
        if self._parameters.varies or self.shift is not None:
            self._fill_parameters(start)

        failure = self._improve() if self._warm else None
        if not self._warm or not (self._usable(failure) or self._is_unfinished(failure)):
            failure = self._start_anew()
        usable = self._usable(failure)
        self._warm = usable or self._is_unfinished(failure)
        if usable and self._real_time:  # the real-time iteration makes no claim to have converged
            failure = None
        if self._deadline.seconds and self._deadline.passed():
            failure = Failure.DEADLINE
        self.trouble = failure.value if failure else None
        if usable:
            self._plan = self._first_leaf.copy()
        elif self._plan is not None and len(self._plan) > 1:
            self._plan = self._plan[1:]
        return previous if self._plan is None else self._plan[0]

    def _improve(self) -> Failure | None:
        planner = self._planner
        if isinstance(planner, RealTimePlanner):
            return planner.follow(min(_REPAIR_ITERATIONS, self._most))
        planner.shift()
        return planner.converge(self._most)

    def _start_anew(self) -> Failure | None:
        planner = self._planner
        planner.guess()
        failure = planner.converge(self._most)
        if isinstance(planner, Planner) and not (self._usable(failure) or self._is_unfinished(failure)):
            planner.simulate()
            failure = planner.converge(self._most)
        return failure

    def _usable(self, failure: Failure | None) -> bool:
        """A plan that has not converged still beats an old one, if it obeys the model."""
        if failure is None:
            return True
        return failure in (Failure.ITERATIONS, Failure.STALLED, Failure.DEADLINE) and self._planner.worst_gap < DRIFTED

    def _is_unfinished(self, failure: Failure | None) -> bool:
        """A plan that the user's tight limits cut short is kept, for the next steps to finish."""
        return failure is Failure.DEADLINE or (failure is Failure.ITERATIONS and self._most < _FIRST_ITERATIONS)

    def _skip_dead_time(self, time: float) -> float:
        """Carry the state through the moves under way, to the time at which the next one arrives."""
        assert self.in_transit and self._advance
        a, state = self._advance.arrays, self._planner.data.state
        a.offset[:] = self._offset
        for share, move in self.in_transit.pending():
            span = share * self._sample_time
            a.x[:], a.u[:], a.p[:], a.dt[0] = state, move, self._parameters_at(time + self._midway * span), span
            self._advance.run()
            state[:], time = a.end, time + span
        return time

    def _fill_parameters(self, time: float) -> None:
        """Each sample's parameters within it, for the balances, and at its end, for the expressions."""
        ends = time + self._ends
        within = ends - (1 - self._midway) * self._sample_time
        values = np.hstack([self._parameters_at(within), self._parameters_at(ends)])
        each = self._planner.data.each
        each[:] = (self._factors * values[:, None] + self._levels).reshape(each.shape)

    def _parameters_at(self, time: float | np.ndarray) -> np.ndarray:
        return self._parameters(time) if self.shift is None else self._parameters(time) + self.shift


@functools.lru_cache(maxsize=16)
def _stage(prediction: Prediction, rows: tuple[int, ...]) -> ca.Function:
    """One sample as `Shooting` takes it. The shared data are the offset on dx/dt, and the sample time."""
    equations = prediction.survey.problem.reactor.equations
    point = list(equations.symbols())
    z = equations.observe(*point)[list(rows)]
    observe = ca.Function("observe", point, [z, prediction.slopes(z, ca.vertcat(*point[:2]), point)], {"cse": True})

    nx, nu, np_ = (symbol.size1() for symbol in point)
    x, u, following, each, shared = arguments = [ca.MX.sym("a", n) for n in (nx, nu, nx, 2 * np_, nx + 1)]
    between, at_end = ca.vertsplit(each, [0, np_, 2 * np_])
    offset, dt = ca.vertsplit(shared, [0, nx, nx + 1])
    ahead = prediction.by_inputs()(x, u, ca.vertcat(between, offset), dt)
    return ca.Function("stage", arguments, [*ahead, *observe(following, u, at_end)])


@functools.lru_cache(maxsize=16)
def _advance(prediction: Prediction) -> ca.Function:
    nx, nu, np_ = (symbol.size1() for symbol in prediction.survey.problem.reactor.equations.symbols())
    s = {name: ca.MX.sym(name, n) for name, n in {"x": nx, "u": nu, "p": np_, "offset": nx, "dt": 1}.items()}
    end = prediction.by_inputs()(s["x"], s["u"], ca.vertcat(s["p"], s["offset"]), s["dt"])[0]
    return compiled(function("advance", s, {"end": end}))
