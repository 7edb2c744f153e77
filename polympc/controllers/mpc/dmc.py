"""Multiple-model dynamic matrix control by sequential linearization, after Abbaszadeh (2011).

Classical DMC sums past moves over a step response that settles. Batch reactors' do not, so the free response
comes from running the model ahead instead, from `drift`: the state's change over the coming sample if the input
is held. That needs no operating point, and passes unchanged from one model to the next. `solver.linear_mpc` has
the prediction, and `dmc_bank` the observer.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from polympc.config.errors import InputError
from polympc.controllers.mpc.dmc_bank import Bank, BankDesign, BankMemory
from polympc.controllers.mpc.limits import PlanLimits, with_limits
from polympc.controllers.runtime.law import Decision, Forecast, Law, Observation, Readings
from polympc.numerics.linear import Linear
from polympc.numerics.memory import Memory
from polympc.numerics.threads import one_thread
from polympc.problem.linearization import Linearizer, Region
from polympc.problem.nominal import StatePath
from polympc.problem.problem import Problem
from polympc.problem.simulation import Probe
from polympc.solver.failure import Failure
from polympc.solver.levels import LevelSearch
from polympc.solver.linear_mpc import LinearMpc
from polympc.solver.objective import Objective
from polympc.solver.priorities import Easing
from polympc.solver.sqp import SqpMemory

_SECANT_STEPS = 8


@dataclass(frozen=True)
class DmcDesign:
    objective: Objective  # whose limits are replaced by those in force
    bank: BankDesign | None  # without one, the model is linearized at each estimate
    region: Region
    nominal_states: StatePath
    scales: np.ndarray  # of every variable
    magnitudes: np.ndarray  # of the states
    reference_filter: float
    preview: bool
    estimated: bool  # whether an estimator runs beside it
    knows_all: bool = False  # whether its readings are all variables, as in a nominal simulation


@dataclass
class DmcMemory(Memory):
    solver: SqpMemory | None = None
    bank: BankMemory | None = None
    reference: np.ndarray | None = None  # the filtered setpoints at the last sample


class Dmc(Law):
    memory: DmcMemory
    chooses_levels = True
    _solved: tuple[float, tuple[str, ...], Linear, np.ndarray, np.ndarray] | None = None  # what the last plan rests on

    def __init__(self, design: DmcDesign, problem: Problem) -> None:
        self._design, self._tracked, self._sample_time = design, len(problem.outputs), problem.sample_time
        self._linearizer = cache(partial(Linearizer, problem, design.region))  # most designs never need it
        # The setpoints pass through a first-order filter that starts at the first reading.
        k, pole = np.arange(design.objective.horizon + 1), design.reference_filter
        self._from_setpoints = np.tril((1 - pole) * pole ** abs(k[:, None] - k))
        self._from_last = pole ** (k[:, None] + 1)
        self._rows: list[int] = []
        self.memory = DmcMemory()
        self.set_limits(problem)

    def set_limits(self, problem: Problem) -> None:
        design, objective = self._design, with_limits(self._design.objective, problem, self._design.scales, {})
        names = problem.outputs + problem.limited
        unread = [name for name in names if problem.sensor_of(name) is None]
        if unread and not (design.estimated or design.knows_all):
            cause = f"this DMC has no sensor for {unread[0]} and no estimator, so it cannot keep a limit on it"
            raise InputError(cause, "Give it a wide limit in the file, which brings an estimator.")
        rows, self._limits = problem.rows(names), PlanLimits(objective, problem)
        if rows != self._rows or not self._mpc.solver.set_objective(self._limits.objective):
            self._mpc: LinearMpc = LinearMpc(objective, simulates=bool(problem.levels), compile=True)
            self._search = LevelSearch(self._mpc.solver, problem.levels, problem.dwell) if problem.levels else None
            self.memory.solver = self._mpc.solver.memory
        if rows != self._rows:
            self._read = (
                Readings(np.array(rows))
                if design.knows_all
                else Readings.of(problem, names, estimated=design.estimated)
            )
            self._names, self._rows, self._bank = names, rows, self._bank_of(problem, rows)
        self._jumping = _Jumping(problem, design.scales) if objective.at_start else None

    def plan(self) -> np.ndarray:
        solver = self._mpc.solver
        return solver.data.inputs[solver.objective.move_of] if solver.objective.blocks else solver.data.inputs

    def forecast(self, parameter_offsets: np.ndarray) -> Forecast | None:
        if self._solved is None:
            return None
        start, names, model, now, held = self._solved
        states = self._mpc.solver.data.states[:, : len(model.A)]
        inputs = self.plan().take(np.arange(len(states)), axis=0, mode="clip")
        values = now + states @ model.C.T + (inputs - held) @ model.D.T
        times = start + self._sample_time * np.arange(1, len(states) + 1)
        return Forecast(times, dict(zip(names, values.T, strict=True)))

    def take_over(self, seen: Observation) -> None:
        if self._bank:
            self._bank.take_over(seen.time - seen.behind - seen.elapsed)

    def step(self, seen: Observation) -> Decision:
        time, solver, acting = seen.time, self._mpc.solver, seen.in_transit.arrived if seen.in_transit else seen.u
        model, drift, now = (
            self._bank(seen, self._read(seen), acting) if self._bank else self._relinearized(seen, acting)
        )
        for share, move in seen.in_transit.pending() if seen.in_transit else ():  # on to when the next move arrives
            change, now = drift + model.B @ (move - acting), now + model.D @ (move - acting)
            drift, now, acting = change + share * (model.A @ change - change), now + share * model.C @ change, move
            time += share * self._sample_time
        if seen.in_transit:
            seen.in_transit.fill(solver.data.state)
        filtered = self._filtered(seen, time, now)
        self.memory.reference, reference = filtered[0], filtered[1:]
        held = acting if solver.objective.lags else seen.u

        def first_move(model: Linear) -> np.ndarray | None:
            if self._limits.changing or seen.overridden is not None or seen.in_manual is not None:
                solver.set_objective(self._limits.now(seen, time))
            move = self._mpc.first_move(model, drift, now, seen.u, reference, held)
            if move is None or not (self._search or solver.objective.priorities):
                return move
            if solver.objective.priorities and Easing(solver).give_way(solver.iterate):
                return None
            if self._search:
                solver.data.inputs[:] = self._search(seen.waits)
            return solver.data.inputs[0].copy()

        wanted = first_move(model)
        if self._jumping:
            x = seen.estimator.state if seen.estimator else self._design.nominal_states.at(time - seen.behind)
            for _ in range(_SECANT_STEPS):
                if wanted is None or not (better := self._jumping.corrected(model, time, x, now, seen.u, wanted)):
                    break
                wanted = first_move(model := better)
        self._solved = None if wanted is None else (time, self._names, model, now, held)
        return Decision(seen.u, Failure.QP.value) if wanted is None else Decision(wanted)

    def _filtered(self, seen: Observation, start: float, now: np.ndarray) -> np.ndarray:
        """The setpoints at the plan's start, and at each of its samples."""
        design, setpoints, count = self._design, seen.problem.setpoints, len(self._from_last)
        if design.preview:
            wanted = setpoints.ahead(start, self._sample_time, count, first=0)
        else:
            wanted = setpoints(seen.time)[None].repeat(count, axis=0)
        if not design.reference_filter:
            return wanted
        last = now[: self._tracked] if self.memory.reference is None else self.memory.reference
        return self._from_setpoints @ wanted + self._from_last * last

    def _bank_of(self, problem: Problem, rows: list[int]) -> Bank | None:
        """It goes on from the last one's memory. A further variable starts from its next reading."""
        if not self._design.bank:
            return None
        bank = Bank(self._design.bank, problem, rows, self._design.magnitudes, self._linearizer)
        if old := self.memory.bank:
            bank.memory.load(replace(old, now=np.r_[old.now, bank.memory.now[len(old.now) :]]).saved())
        self.memory.bank = bank.memory
        return bank

    def _relinearized(self, seen: Observation, u: np.ndarray) -> tuple[Linear, np.ndarray, np.ndarray]:
        """The model, the drift and the present values, from the estimator."""
        assert seen.estimator
        with one_thread():
            model = self._linearizer()(
                seen.time, seen.estimator.state, u, self._design.magnitudes, seen.parameter_offsets
            )
        model = model.rows(self._rows)
        return model, model.drift + model.hold @ seen.estimator.offset, model.values


class _Jumping:
    """The limits on expressions of the inputs. A linear model may let a large move pass one that is not linear."""

    def __init__(self, problem: Problem, scales: np.ndarray) -> None:
        names = [problem.limited[i] for i in problem.jumping]
        self._rows, self._bounds, self._scale = (
            problem.rows(names),
            partial(problem.bounds, names),
            scales[problem.rows(names)],
        )
        self._in_model = [len(problem.outputs) + i for i in problem.jumping]
        self._probe, self._input_scale = Probe(problem.reactor), scales[problem.rows(problem.inputs)]

    def corrected(
        self, model: Linear, time: float, x: np.ndarray, now: np.ndarray, previous: np.ndarray, wanted: np.ndarray
    ) -> Linear | None:
        """If this move would pass a limit, the model with Broyden's update of its direct feed, which foresees that."""
        move, rows = wanted - previous, self._in_model
        jump = (self._probe(time, x, wanted) - self._probe(time, x, previous))[self._rows]
        missed = jump - model.D[rows] @ move
        excess = self._bounds(np.array(time)).excess(now[rows] + jump)
        if not (np.minimum(excess, abs(missed)) > 1e-4 * self._scale).any():
            return None
        direction, D = move / self._input_scale**2, model.D.copy()
        D[rows] += np.outer(np.nan_to_num(missed), direction / (direction @ move))
        return replace(model, D=D)
