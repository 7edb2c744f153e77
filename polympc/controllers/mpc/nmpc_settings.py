"""The settings of nonlinear model predictive control."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field, PlainSerializer

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.section import QUANTITY, Quantities, Section, Whole, loosely
from polympc.config.units import Unit
from polympc.controllers.mpc.confirmation import budget_for, confirmed, simulate
from polympc.controllers.mpc.linear_tuning import with_estimator
from polympc.controllers.mpc.nmpc import Nmpc, NmpcDesign
from polympc.controllers.mpc.scenarios import Scenarios
from polympc.controllers.mpc.settings import PredictiveSettings
from polympc.controllers.runtime.design import Design
from polympc.controllers.runtime.law import Readings
from polympc.controllers.settings import Traits
from polympc.estimators.settings import TOLERANCE, EstimatorSettings
from polympc.numerics.budget import operations, spend, used
from polympc.problem import fields
from polympc.problem.limit_settings import read_limits
from polympc.problem.limits import Limit
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.problem.simulation import Path

_MAX_SLOPES = 5 * 10**7  # samples of all scenarios, times the square of the states and inputs
_HORIZONS_AHEAD = 16  # more would see past wider humps, but trust the model and its offsets for longer
_WORTH_COMPILING = 20_000  # samples of a simulation times those of the horizon, from which compiling pays
_SECONDS = Unit("s", strict=True)


# A study builds its laws again and again. Each simulation comes with the nominal trajectory that has its path,
# and with its work, which counts again each time, so that a search ends at the same place.
_SIMULATED: WeakKeyDictionary[NominalTrajectory, dict[str, tuple[Path, NominalTrajectory, float]]] = WeakKeyDictionary()


def _seconds(value: Any, *_: object) -> float:
    if _SECONDS.read(value) <= 0:
        raise InputError(f"{shown(value)} is not a positive time", "Give a time above zero, such as 50 ms.")
    return _SECONDS.read(value)


def _terms(given: str | dict[str, float] | None, sign: float = 1.0) -> dict[str, float]:
    weights = {given: 1.0} if isinstance(given, str) else given or {}
    return {name: sign * weight for name, weight in weights.items() if weight}


class TerminalLimit(Section):
    min: Quantities = None
    max: Quantities = None


class NmpcSettings(PredictiveSettings):
    """Nonlinear MPC on the full model, with hard input limits, soft other limits, and an estimator."""

    tunable: ClassVar[tuple[str, ...]] = ("move_weights", "estimator")

    solver: Literal["rti", "sqp", "ipopt"] = "rti"
    """`rti`: one SQP iteration a sample. `sqp`: to convergence. `ipopt`: do-mpc's own MPC, the reference."""
    maximize: fields.Weighted = None
    """A variable, or several with their weights, whose sum over the horizon is taken off the cost."""
    minimize: fields.Weighted = None
    """Likewise, but added to the cost."""
    terminal_maximize: fields.Weighted = None
    """Likewise, for the value at the horizon's end alone."""
    terminal_minimize: fields.Weighted = None
    """Likewise."""
    terminal_weights: Annotated[dict[str, float], fields.per("outputs", fields.weight), fields.PER_NAME] = {}
    """Added to `weights` at the horizon's last sample."""
    terminal_limits: dict[str, TerminalLimit] = {}
    """Soft limits, written like `limits`, that hold at the horizon's last sample."""
    scenarios: dict[str, Annotated[Any, loosely({"type": "array"})]] = {}
    """For each uncertain parameter, its values or signed percentages. Every combination is planned for."""
    robust_horizon: fields.Horizon | None = None
    """The samples at which the scenarios branch. Default: 1."""
    look_ahead: Annotated[Whole, Field(ge=0, le=100_000)] | None = None
    """Samples over which a way out is sought when the plan stays far from a setpoint; 0 is none. Default: 16 horizons,
    or none if `horizon` or `move_weights` is given."""
    max_iterations: Annotated[Whole, Field(ge=1)] | None = None
    """The most iterations in one step. Default: 200; `rti` takes up to 30 at the start, and 20 after a poor step."""
    deadline: Annotated[
        float | None,
        fields.single(_seconds),
        PlainSerializer(lambda value: _SECONDS.write(value), when_used="unless-none"),
        loosely(QUANTITY),
    ] = None
    """Wall-clock time after which a step stops iterating, and counts as failed."""

    def needs(self, problem: Problem) -> Sequence[str]:
        return problem.states

    def tracks(self, problem: Problem) -> bool:
        return super().tracks(problem) and not self.priced

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        for key in ("minimize", "terminal_minimize"):
            if both := _terms(getattr(self, key)).keys() & _terms(getattr(self, key.replace("mini", "maxi"))).keys():
                raise (entry / key).error(f"{min(both)} is maximized too", "Keep one of the two.")
        terminal = self._terminal(problem, entry / "terminal_limits")
        with entry.blamed():
            problem.reactor.check_start([*self.priced, *terminal])
        if self.robust_horizon and (not self.scenarios or self.robust_horizon > (self.horizon or math.inf)):
            cause = "it is longer than the horizon" if self.scenarios else "there are no scenarios to branch into"
            raise (entry / "robust_horizon").error(cause, "It counts the first samples, at which `scenarios` branch.")

    def check_size(self, entry: Entry, problem: Problem) -> None:
        """A large problem is not condensed, so what counts is the samples of all its scenarios."""
        leaves = Scenarios.read(entry / "scenarios", self.robust_horizon or 1, problem.reactor).tree.leaves
        if leaves * (self.horizon or 20) * (len(problem.states) + len(problem.inputs)) ** 2 > _MAX_SLOPES:
            cause = f"{leaves} scenarios of this model, over this horizon, pass the limit on the problem's size"
            raise (entry / "horizon").error(cause, "Shorten the horizon, or plan for fewer scenarios.")

    def prices(self) -> dict[str, float]:
        return _terms(self.maximize, -1.0) | _terms(self.minimize)

    def terminal_prices(self) -> dict[str, float]:
        return _terms(self.terminal_maximize, -1.0) | _terms(self.terminal_minimize)

    def traits(self, problem: Problem) -> Traits:
        leaves = self.branches(problem).tree.leaves
        return replace(super().traits(problem), scenarios=leaves, uncertain=tuple(self.scenarios))

    def completed(self, nominal: NominalTrajectory) -> Self:
        given = self.with_default_pace(nominal)
        settings = given.but(robust_horizon=self.robust_horizon or 1) if self.scenarios else given
        tuned = with_estimator(settings, nominal, given.estimator or EstimatorSettings())
        horizon = tuned.horizon
        best = confirmed(given, tuned, nominal, lambda own: own._simulated(nominal, likely=own.horizon == horizon)[0])
        best = self.past_dead_times(best, nominal.problem)
        if self.look_ahead is None and not (self.horizon or self.move_weights) and self.can_look_ahead(nominal.problem):
            return best.but(look_ahead=_HORIZONS_AHEAD * (best.horizon or 0))
        return best

    def can_look_ahead(self, problem: Problem) -> bool:
        """It takes for granted that every setpoint can be held, once it is reached."""
        plain = self.solver != "ipopt" and not (self.scenarios or self.priced or problem.levels)
        return plain and 0 < len(problem.outputs) <= len(problem.inputs)

    def designed(self, nominal: NominalTrajectory) -> Design:
        problem, notes = nominal.problem, []
        extremes = self.branches(problem).extremes(problem.reactor.schedule(0.0))
        # A price or a zone leads where the nominal trajectory did not go, and the model may be stiffer there.
        detours: tuple[NominalTrajectory, ...] = ()
        with budget_for(self):
            detours = (self._simulated(nominal)[1],) if self.priced or not problem.outputs else ()
        prediction = Prediction.chosen(nominal, self.tolerance, *extremes, detours=detours)
        if self.solver != "ipopt":
            notes.append(f"It predicts with {prediction.scheme}.")
        if self.look_ahead and not self.can_look_ahead(problem):
            reasons = "ipopt, scenarios, an economic cost, levels, or more setpoints than inputs"
            notes.append(f"Its look_ahead is not used, since that does not go with {reasons}.")
        if self.solver == "ipopt" and problem.levels:
            notes.append("With ipopt, only the move that is made is rounded to its levels, not the plan.")
        if self.solver == "ipopt" and problem.has_priorities:
            notes.append("With ipopt, priorities are only weights, so a higher limit may still give way a little.")
        if prediction.error > self.tolerance:
            notes.append(f"Its predictions may be off by {prediction.error:.1%} of a state's scale a sample.")
        return self._design(nominal, partial(Nmpc, self._law(nominal, prediction)), prediction, notes=tuple(notes))

    @property
    def tolerance(self) -> float:
        """Of a one-sample prediction, in state scales."""
        return TOLERANCE if self.solver == "rti" else TOLERANCE / 10

    def branches(self, problem: Problem) -> Scenarios:
        depth = min(self.robust_horizon or 1, self.horizon or 1)
        return Scenarios.read(Entry(self.scenarios), depth, problem.reactor)

    def _law(self, nominal: NominalTrajectory, prediction: Prediction) -> NmpcDesign:
        """Its objective has the terminal terms and the tree, which the choice of default weights leaves aside."""
        problem, scenarios = nominal.problem, self.branches(nominal.problem)
        terminal = [self.terminal_weights.get(name, 0.0) for name in problem.outputs] + [0.0] * len(self.priced)
        return NmpcDesign(
            prediction,
            replace(self.objective(nominal), terminal_weights=np.array(terminal), tree=scenarios.tree),
            costed=(*problem.outputs, *self.priced),
            terminal_limits=self._terminal(problem),
            scenarios=scenarios,
            read=Readings.of(problem, problem.states, estimated=False),
            scales=nominal.scaling.scales,
            magnitudes=nominal.state_size,
            levels=nominal.input_levels,
            solver=self.solver,
            max_iterations=self.max_iterations,
            deadline=self.deadline,
            look_ahead=(self.look_ahead or 0) * self.can_look_ahead(problem),
            preview=(self.horizon or 0) * self.preview,
            dead_time=any(self.delays(problem)),
        )

    def _simulated(self, nominal: NominalTrajectory, *, likely: bool = False) -> tuple[Path, NominalTrajectory]:
        """With the default solver, no scenarios and the state known. A `likely` horizon's code serves the run too."""
        unused = ("estimator", "model", "tuned", "robust_horizon", "dead_time", "deadline", "max_iterations")
        plain = self.but(type="nmpc", solver="rti", scenarios={}, **dict.fromkeys(unused))
        made, key = _SIMULATED.setdefault(nominal, {}), repr(plain)
        if key in made:
            spend(made[key][2])
        else:
            # With prices, the run leaves the path on which the scheme was chosen. A finer scheme allows for that.
            priced, work = bool(plain.priced), nominal.problem.steps * (plain.horizon or 1)
            prediction = Prediction.chosen(nominal, plain.tolerance / (10 if priced else 1), detours=())
            states, compile = np.arange(len(nominal.problem.states)), likely or priced or work > _WORTH_COMPILING
            law = replace(plain._law(nominal, prediction), read=Readings(states), compile=compile)
            step, before = law.objective.horizon * operations(prediction.by_inputs()), used()
            path = simulate(nominal, partial(Nmpc, law), step + min(law.objective.qp_work))
            made[key] = path, replace(nominal, values=path.values), used() - before
        return made[key][:2]

    def _terminal(self, problem: Problem, entry: Entry | None = None) -> dict[str, Limit]:
        entry = entry or Entry({key: limit.model_dump() for key, limit in self.terminal_limits.items()})
        limits = read_limits(entry, problem.reactor, whole=False)
        if varying := [name for name, limit in limits.items() if limit.signals]:
            raise (entry / varying[0]).error("a terminal limit is one value", "Put one that varies under `limits`.")
        return limits
