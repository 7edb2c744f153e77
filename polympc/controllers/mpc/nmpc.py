"""Nonlinear model predictive control, from step to step.

At each sample it improves the plan that minimizes `solver.objective` from the present estimate, and makes the plan's
first move (Rawlings, Mayne and Diehl, Model Predictive Control, 2017). The estimator's offsets are added to the model's
balances, so that no steady error remains.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from polympc.controllers.mpc.ipopt import IpoptSolver
from polympc.controllers.mpc.limits import PlanLimits, limited, with_limits
from polympc.controllers.mpc.rounding import Rounding, RoundingMemory
from polympc.controllers.mpc.scenarios import Scenarios
from polympc.controllers.mpc.stage import Rows, advance, stage
from polympc.controllers.runtime.law import Decision, Forecast, Law, Observation, Readings
from polympc.estimators.estimator import StateEstimator
from polympc.numerics.chain import Link
from polympc.numerics.dead_time import DeadTime
from polympc.numerics.kernel import Kernel
from polympc.numerics.memory import Memory
from polympc.problem.limits import Limit
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.solver.failure import Deadline, Failure
from polympc.solver.levels import LevelSearch
from polympc.solver.look_ahead import LookAhead, LookAheadMemory
from polympc.solver.multistart import SOUND, Multistart, MultistartMemory
from polympc.solver.objective import Objective
from polympc.solver.priorities import Easing
from polympc.solver.real_time import DRIFTED, RealTimeIteration
from polympc.solver.sqp import SqpSolver

_ITERATIONS = 200  # the limit of `sqp`
_FIRST_ITERATIONS = 30  # of `rti`, when it has no plan to start from
_REPAIR_ITERATIONS = 20  # of `rti`, when its step was poor
_MULTISTART_ITERATIONS = 10  # a user who allows fewer wants a quick step, and gets no search from other starts


@dataclass(frozen=True)
class NmpcDesign:
    prediction: Prediction
    objective: Objective  # whose limits are replaced by those in force
    costed: tuple[str, ...]  # the outputs, then the variables with a price
    terminal_limits: Mapping[str, Limit]
    scenarios: Scenarios
    read: Readings  # the states, where there is no estimator
    scales: np.ndarray  # of every variable
    magnitudes: np.ndarray  # of the states
    levels: np.ndarray  # each input's least and greatest level to try, in two rows
    solver: str
    max_iterations: int | None
    deadline: float | None
    look_ahead: int
    preview: int
    dead_time: bool  # whether it knows of any
    compile: bool = True


@dataclass
class NmpcMemory(Memory):
    scratch = ("multistart", "look_ahead")

    known: np.ndarray  # with no estimator: the last state that was read or predicted
    rounding: RoundingMemory | None
    solver: Memory | None = None
    multistart: MultistartMemory | None = None
    look_ahead: LookAheadMemory | None = None
    plan: np.ndarray | None = None  # the inputs of the last good plan, less the moves made since
    warm: bool = False  # whether the solver's plan is fit to start from


class Nmpc(Law):
    memory: NmpcMemory
    _rows: Rows
    _start: float | None = None  # of the last plan

    def __init__(self, design: NmpcDesign, problem: Problem) -> None:
        self._design, self._deadline = design, Deadline(design.deadline)
        self._real_time = design.solver == "rti"
        self._most = design.max_iterations or (_FIRST_ITERATIONS if self._real_time else _ITERATIONS)
        self._repairs = min(_REPAIR_ITERATIONS, self._most)
        self._smooth, relaxation = design.prediction.region.smooth, design.prediction.region.relaxation
        self._rounding = Rounding(relaxation, len(problem.inputs)) if relaxation and design.solver != "ipopt" else None
        self._parameters, self._sample_time = problem.reactor.schedule, problem.sample_time
        self._advance = Kernel(advance(design.prediction)) if design.dead_time else None
        self.memory = NmpcMemory(problem.reactor.initial_state, self._rounding.memory if self._rounding else None)
        self.chooses_levels = design.solver != "ipopt"
        self._set_up(*self._stated(problem))

    def set_limits(self, problem: Problem) -> None:
        rows, limits = self._stated(problem)
        if rows == self._rows and self._solver.set_objective(limits.objective):
            self._limits = limits
            self._bounds_changed()
            if self._look_ahead:  # its level was held to the old limits
                self._look_ahead.abandon()
        else:
            self._set_up(rows, limits)

    def plan(self) -> np.ndarray | None:
        plan = self.memory.plan
        return np.array([self._rounding.nearest(v) for v in plan]) if self._rounding and plan is not None else plan

    def forecast(self, parameter_offsets: np.ndarray) -> Forecast | None:
        if self._start is None or not self.memory.warm:
            return None
        problem, solver = self._design.prediction.problem, self._solver
        states, plan = solver.data.states[:: solver.objective.tree.leaves, : len(problem.states)], self.plan()
        if plan is None:
            return None
        times = self._start + self._sample_time * np.arange(1, len(states) + 1)
        inputs = plan.take(np.arange(len(states)), axis=0, mode="clip")
        parameters = self._parameters_at(times, parameter_offsets)
        values = problem.reactor.equations.observe.map(len(times))(states.T, inputs.T, parameters.T).full()
        names = problem.outputs + problem.limited
        return Forecast(times, dict(zip(names, values[problem.rows(names)], strict=True)))

    def step(self, seen: Observation) -> Decision:
        memory = self.memory
        self._deadline.start()
        warm, memory.warm = memory.warm, False  # should this step raise, the next one starts anew
        if seen.samples > 1:
            warm = self._skip(seen.missed) and warm
        arrival = self._start = self._fill(seen, warm)
        if warm:
            self._solver.shift()
        interrupted = seen.overridden is not None or seen.in_manual is not None
        if interrupted or self._limits.changing:
            self._solver.set_objective(self._limits.now(seen, arrival))
            self._fill_previous(seen.u)
            self._solver.project()
            if interrupted and self._multistart:
                self._multistart.abandon()

        solver = self._solver
        easing = Easing(solver) if solver.objective.priorities and isinstance(solver, SqpSolver) else None
        if easing and warm:  # or the plan would swing to a compromise and back in each sample of a conflict
            easing.ease()
        return self._decide(seen, self._improve() if warm else None, warm, easing)

    def links(self, estimator: StateEstimator, u: np.ndarray) -> list[Link | None]:
        solver = self._solver
        if not isinstance(solver, RealTimeIteration) or self._limits.changing or self._rounding or self._advance:
            return [None]
        estimate = Link.copy(self._state, estimator.state), Link.copy(self._offset, estimator.offset)
        return [*estimate, solver.clipping(u), *solver.links()]

    def prepare(self, seen: Observation) -> bool:
        self._deadline.start()
        self._fill_reference(seen, seen.time)
        return self.memory.warm and isinstance(self._solver, RealTimeIteration) and self._solver.prepare()

    def resume(self, seen: Observation, finished: bool) -> Decision:
        assert isinstance(self._solver, RealTimeIteration)
        self.memory.warm, self._start = False, seen.time
        return self._decide(seen, self._solver.resume(finished, self._repairs), True, None)

    def _decide(self, seen: Observation, failure: Failure | None, warm: bool, easing: Easing | None) -> Decision:
        """From how the solver has fared on the last plan, if it had a `warm` one."""
        memory = self.memory
        usable = warm and self._usable(failure)
        if anew := not (usable or (warm and self._is_unfinished(failure))):
            failure = self._start_anew()
            usable = self._usable(failure)
        if easing and usable:
            failure = easing.give_way(self._solve_again, failure)
            usable = self._usable(failure)
        if self._multistart and (self._multistart.thoroughly() if anew else self._multistart.step()):
            failure = None if self._real_time else self._solver.converge(self._most)
            usable = self._usable(failure)
        memory.warm = usable or self._is_unfinished(failure)
        # The real-time iteration makes no claim to have converged. At a kink, an optimum is where no step helps.
        if usable and (self._real_time or (failure is Failure.STALLED and not self._smooth)):
            failure = None
        if self._deadline.seconds and self._deadline.passed():
            failure = Failure.DEADLINE
        if usable:
            plan = self._search(seen.waits) if self._search else self._first_leaf
            memory.plan = plan.copy() if self._by_sample is None else plan[self._by_sample]
            if self._look_ahead and (level := self._look_ahead.step()) is not None:
                memory.plan[:] = level
        elif memory.plan is not None and len(memory.plan) > 1:
            memory.plan = memory.plan[1:]
        move = seen.u if memory.plan is None else memory.plan[0]
        if self._rounding and memory.plan is not None:
            move = self._rounding(move, self._limits_cost)
        return Decision(move, failure.value if failure else None)

    def _stated(self, problem: Problem) -> tuple[Rows, PlanLimits]:
        """The optimal-control problem under this problem's limits."""
        design = self._design
        objective = with_limits(design.objective, problem, design.scales, design.terminal_limits)
        soft = tuple(problem.rows(limited(problem, design.terminal_limits)))
        rows = Rows(tuple(problem.rows(design.costed)), soft, tuple(soft[i] for i in objective.at_start))
        return rows, PlanLimits(objective, problem, self._rounding.bounds if self._rounding else None)

    def _set_up(self, rows: Rows, limits: PlanLimits) -> None:
        """Make a solver with these rows. It has no plan yet."""
        design, memory, problem = self._design, self.memory, self._design.prediction.problem
        self._limits, objective = limits, limits.objective
        self._solver: SqpSolver | IpoptSolver
        self._search: LevelSearch | None = None
        self._multistart: Multistart | None = None
        self._look_ahead: LookAhead | None = None
        if design.solver == "ipopt":
            stops = design.max_iterations, design.deadline
            self._solver = IpoptSolver(design.prediction, rows, objective, design.magnitudes, *stops)
        else:
            model = design.prediction.relaxed
            levels, kind = (
                model.region.relaxation.relaxed(design.levels),
                RealTimeIteration if self._real_time else SqpSolver,
            )
            sample, values = (stage(model, rows, objective.lags, sensitivities=each) for each in (True, False))
            self._solver = kind(sample, objective, self._deadline, values=values, compile=design.compile)
            if self._most >= _MULTISTART_ITERATIONS:
                self._multistart = Multistart(self._solver, levels, smooth=self._smooth)
                memory.multistart = self._multistart.memory
            if design.look_ahead:
                self._look_ahead = LookAhead(self._solver, levels, design.look_ahead)
                memory.look_ahead = self._look_ahead.memory
            if problem.levels:
                self._search = LevelSearch(self._solver, problem.levels, problem.dwell)
        self._rows, memory.solver, memory.warm = rows, self._solver.memory, False

        data, dt, n = self._solver.data, problem.sample_time, objective.horizon
        self._state = data.state[: len(problem.states)]  # the solver may carry further states of its own
        moments = rows.moments(problem.time_domain.parameter_time)
        self._midway, self._moments = moments[0], (np.arange(n)[:, None] + moments) * dt
        taken, leaves = objective.tree.taken(n), objective.tree.leaves
        tables = design.scenarios.factors, design.scenarios.levels
        self._factors, self._levels = (np.tile(table[taken], len(moments)) for table in tables)
        self._reference = data.reference.reshape(n, leaves, -1).swapaxes(0, 1)[..., : len(problem.outputs)]
        self._first_leaf, self._offset = data.inputs[::leaves], data.shared[:-1]
        self._by_sample = objective.move_of if objective.blocks else None
        data.shared[-1] = dt
        self._fill_parameters(0.0, None)

    def _bounds_changed(self) -> None:
        self._solver.project()
        if self._multistart:
            self._multistart.abandon()

    def _skip(self, missed: int) -> bool:
        """Drop the plan's samples that have passed unseen. False if too little is left to start from."""
        memory = self.memory
        if memory.plan is not None:
            memory.plan = memory.plan[min(missed, len(memory.plan) - 1) :]
        if 2 * missed > self._solver.objective.horizon:
            return False
        for _ in range(missed):
            self._solver.shift()
        if missed and self._multistart:
            self._multistart.abandon()
        return True

    def _fill(self, seen: Observation, warm: bool) -> float:
        """Give the solver the state, the input in force, the setpoints and the parameters. Gives the plan's start."""
        data, memory = self._solver.data, self.memory
        if seen.estimator:
            self._state[:], self._offset[:] = seen.estimator.state, seen.estimator.offset
        else:
            expected = data.states[0, : len(self._state)] if warm and not seen.in_transit else memory.known
            self._state[:] = memory.known = np.where(np.isnan(reading := self._design.read(seen)), expected, reading)
        self._fill_previous(seen.u)
        start = self._skip_dead_time(seen, seen.in_transit) if seen.in_transit else seen.time
        self._fill_reference(seen, start)
        if self._parameters.varies or seen.parameter_offsets is not None:
            self._fill_parameters(start, seen.parameter_offsets)
        return start

    def _fill_reference(self, seen: Observation, start: float) -> None:
        preview, setpoints = self._design.preview, seen.problem.setpoints
        self._reference[:] = setpoints.ahead(start, self._sample_time, preview) if preview else setpoints(seen.time)

    def _fill_previous(self, u: np.ndarray) -> None:
        previous = self._rounding.relaxed(u) if self._rounding else u
        self._solver.data.previous[:] = self._solver.objective.within_reach(previous)

    def _limits_cost(self, first: np.ndarray) -> float:
        """Of the plan with another first move."""
        assert isinstance(self._solver, SqpSolver)
        inputs = self._solver.data.inputs.copy()
        inputs[: len(inputs) // len(self._first_leaf)] = first
        return self._solver.simulate(inputs)[2]

    def _improve(self) -> Failure | None:
        solver = self._solver
        if isinstance(solver, RealTimeIteration):
            return solver.follow(self._repairs)
        return solver.converge(self._most)

    def _solve_again(self) -> Failure | None:
        return self._solver.converge(self._repairs if self._real_time else self._most)

    def _start_anew(self) -> Failure | None:
        solver = self._solver
        solver.guess()
        failure = solver.converge(self._most)
        if isinstance(solver, SqpSolver) and not (self._usable(failure) or self._is_unfinished(failure)):
            solver.hold()
            failure = solver.converge(self._most)
        return failure

    def _usable(self, failure: Failure | None) -> bool:
        """A plan that has not converged still beats an old one, if it obeys the model."""
        if failure is None:
            return True
        if failure is Failure.STALLED:
            return self._solver.defect < SOUND
        return failure in (Failure.ITERATIONS, Failure.DEADLINE) and self._solver.worst_inner_defect < DRIFTED

    def _is_unfinished(self, failure: Failure | None) -> bool:
        """A plan that the user's tight limits cut short is kept, for the next steps to finish."""
        return failure is Failure.DEADLINE or (failure is Failure.ITERATIONS and self._most < _FIRST_ITERATIONS)

    def _skip_dead_time(self, seen: Observation, in_transit: DeadTime) -> float:
        """Carry the state through the moves under way, to the time at which the next one arrives."""
        assert self._advance
        a, state, time = self._advance.arrays, self._state, seen.time
        a.offset[:] = self._offset
        for share, move in in_transit.pending():
            span = share * self._sample_time
            a.p[:] = self._parameters_at(time + self._midway * span, seen.parameter_offsets)
            a.x[:], a.u[:], a.dt[0] = state, move, span
            self._advance.run()
            state[:], time = a.end, time + span
        in_transit.fill(self._solver.data.state)
        return time

    def _fill_parameters(self, time: float, offsets: np.ndarray | None) -> None:
        values = self._parameters_at(time + self._moments, offsets).reshape(len(self._moments), -1)
        each = self._solver.data.each
        each[:] = (self._factors * values[:, None] + self._levels).reshape(each.shape)

    def _parameters_at(self, time: float | np.ndarray, offsets: np.ndarray | None) -> np.ndarray:
        return self._parameters(time) if offsets is None else self._parameters(time) + offsets
