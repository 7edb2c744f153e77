"""Nonlinear model predictive control."""

from collections.abc import Sequence
from typing import Literal, Self

import casadi as ca
import numpy as np

from polympc.controllers.law import TOLERANCE, Law, Readings, build_estimator
from polympc.controllers.predictive import PredictiveSettings
from polympc.controllers.reference import ReferencePlanner
from polympc.estimators.settings import EstimatorSettings
from polympc.inputs.document import Entry
from polympc.numerics.planner import Failure, Planner
from polympc.numerics.profile import Schedule
from polympc.problem import fields
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey

_ITERATIONS = 200  # the limit of `sqp`
_FIRST_ITERATIONS = 30  # of `rti`, when it has no plan to start from
_REPAIR_ITERATIONS = 3  # of `rti`, when its plan has drifted from the model
_DRIFTED = 0.1  # a gap in the plan, in state spreads


class NmpcSettings(PredictiveSettings):
    """Nonlinear MPC on the full model, with hard input limits, soft other limits, and an EKF."""

    tunable = ("move_weights", "estimator")

    solver: Literal["rti", "sqp", "ipopt"] = "rti"
    """`rti`: one SQP iteration a sample. `sqp`: to convergence. `ipopt`: do-mpc's own MPC, the reference."""
    maximize: fields.VariableName = None
    """A variable whose sum over the horizon is taken off the cost."""
    minimize: fields.VariableName = None
    """A variable whose sum over the horizon is added to the cost."""

    def needs(self, problem: Problem) -> Sequence[str]:
        return problem.states

    def tracks(self) -> bool:
        return not self.prices()

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        if self.maximize and self.maximize == self.minimize:
            raise (entry / "minimize").error(f"{self.minimize} is maximized too", "Keep one of the two.")
        with entry.blamed():
            problem.reactor.check_start(list(self.prices()))

    def prices(self) -> dict[str, float]:
        return {name: price for name, price in ((self.maximize, -1.0), (self.minimize, 1.0)) if name}

    def completed(self, survey: Survey) -> Self:
        return self.with_estimator(survey, self.estimator or EstimatorSettings())

    def build(self, survey: Survey) -> Law:
        return Nmpc(self, survey)


class Nmpc(Law):
    def __init__(self, settings: NmpcSettings, survey: Survey) -> None:
        problem, objective = survey.problem, settings.objective(survey)
        self._real_time = settings.solver == "rti"
        tolerance = TOLERANCE if self._real_time else TOLERANCE / 10
        prediction = Prediction.chosen(survey, tolerance)
        rows = problem.rows([*problem.outputs, *settings.prices(), *problem.limited])
        self._planner: Planner | ReferencePlanner
        if settings.solver == "ipopt":
            self._planner = ReferencePlanner(prediction, rows, objective)
        else:
            self._planner = Planner(_stage(prediction, rows), objective)
            self.notes = (f"It predicts with {prediction.scheme}.",)
        if prediction.error > tolerance:
            self.notes += (f"Its predictions may be off by {prediction.error:.1%} of a state's spread a sample.",)
        self.estimator = build_estimator(settings.estimator, survey, prediction)
        self.preview = objective.horizon * settings.preview

        data, dt = self._planner.data, problem.sample_time
        self._read = Readings.of(problem, problem.states)
        self._parameters, self._ahead = problem.reactor.schedule, np.arange(1, objective.horizon + 1) * dt
        self._sample_time = dt
        self._reference, self._offset = data.reference[:, : len(problem.outputs)], data.shared[:-1]
        data.state[:], data.shared[-1] = problem.reactor.initial_state, dt
        self._fill_parameters(0.0)
        self._plan: np.ndarray | None = None  # the last good one, less the moves made since
        self._warm = False

    def move(self, time: float, y: np.ndarray, previous: np.ndarray, setpoints: Schedule) -> np.ndarray:
        planner, data = self._planner, self._planner.data
        if self.estimator:
            data.state[:], self._offset[:] = self.estimator.state, self.estimator.offset
        else:
            reading = self._read(y)
            data.state[:] = np.where(np.isnan(reading), data.states[0] if self._warm else data.state, reading)
        data.previous[:] = previous
        self._reference[:] = setpoints.ahead(time, self._sample_time, self.preview) if self.preview else setpoints(time)
        if self._parameters.varies:
            self._fill_parameters(time)

        failure = self._improve() if self._warm else None
        if not self._warm or not self._usable(failure):
            planner.guess()
            failure = planner.converge(_FIRST_ITERATIONS if self._real_time else _ITERATIONS)
        self._warm = self._usable(failure)
        # The real-time iteration makes no claim to have converged.
        self.trouble = None if failure is None or (self._warm and self._real_time) else failure.value
        if self._warm:
            self._plan = data.inputs.copy()
        elif self._plan is not None and len(self._plan) > 1:
            self._plan = self._plan[1:]
        return previous if self._plan is None else self._plan[0]

    def _improve(self) -> Failure | None:
        planner = self._planner
        planner.shift()
        if not isinstance(planner, Planner) or not self._real_time:
            return planner.converge(_ITERATIONS)
        return planner.iterate() or (planner.converge(_REPAIR_ITERATIONS) if planner.worst_gap > _DRIFTED else None)

    def _usable(self, failure: Failure | None) -> bool:
        """A plan that has not converged still beats an old one, if it obeys the model."""
        unfinished = failure in (Failure.ITERATIONS, Failure.STALLED)
        return failure is None or (unfinished and self._planner.worst_gap < _DRIFTED)

    def _fill_parameters(self, time: float) -> None:
        """Each sample's parameters at its middle, for the balances, and at its end, for the expressions."""
        ends = time + self._ahead
        self._planner.data.each[:] = np.hstack([self._parameters(ends - self._sample_time / 2), self._parameters(ends)])


def _stage(prediction: Prediction, rows: list[int]) -> ca.Function:
    """One sample as `Shooting` takes it. The shared data are the offset on dx/dt, and the sample time."""
    equations = prediction.survey.problem.reactor.equations
    point = list(equations.symbols())
    z = equations.observe(*point)[rows]
    observe = ca.Function("observe", point, [z, prediction.slopes(z, ca.vertcat(*point[:2]), point)], {"cse": True})

    nx, nu, np_ = (symbol.size1() for symbol in point)
    x, u, following, each, shared = arguments = [ca.MX.sym("a", n) for n in (nx, nu, nx, 2 * np_, nx + 1)]
    between, at_end = ca.vertsplit(each, [0, np_, 2 * np_])
    offset, dt = ca.vertsplit(shared, [0, nx, nx + 1])
    ahead = prediction.by_inputs()(x, u, ca.vertcat(between, offset), dt)
    return ca.Function("stage", arguments, [*ahead, *observe(following, u, at_end)])
