"""The settings that DMC and NMPC share."""

import math
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator

from polympc.config.document import Entry
from polympc.config.errors import InputError
from polympc.controllers.runtime.design import Design, MakeLaw
from polympc.controllers.settings import LawSettings, Traits
from polympc.estimators.settings import EstimatorSettings
from polympc.numerics.dead_time import lags_of
from polympc.problem import fields
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.prediction import Prediction
from polympc.problem.problem import Problem
from polympc.solver.objective import Objective

MOVES = 20  # the control horizon that goes with a chosen horizon

_MAX_PLANNED = 2000  # inputs times control horizon
_MAX_LAGS = 300  # samples, each of which is a state of the plan
_MAX_SENSITIVITIES = 5 * 10**7  # those, times the horizon, times the states and limits


class PredictiveSettings(LawSettings):
    horizon: fields.Horizon | None = None
    """Samples predicted."""
    control_horizon: fields.Horizon | None = None
    """Moves planned; the last is held. Default where `horizon` is given: the same."""
    weights: Annotated[dict[str, float], fields.per("outputs", fields.weight), fields.PER_NAME] = {}
    """On each output's squared error, in declared units."""
    move_weights: Annotated[dict[str, float], fields.per("inputs", fields.weight), fields.PER_NAME] = {}
    """On each input's squared change from one sample to the next, in declared units."""
    preview: bool = True
    """Whether the setpoints to come are known."""
    dead_time: fields.DeadTimes = None
    """Known time between a move and its arrival at the plant: one for all inputs, or one for each."""
    blocks: Annotated[list[fields.Horizon], Field(min_length=1)] | None = None
    """The samples for which each planned move is held. Default `horizon`: their sum."""

    @field_validator("control_horizon", mode="before")
    @classmethod
    def _one_number(cls, value: Any) -> Any:
        if isinstance(value, list):
            raise InputError(
                "this is the number of moves", f"To hold each for so many samples, write `blocks: {value}`."
            )
        return value

    @classmethod
    def read(cls, entry: Entry, context: object = None) -> Self:
        settings = super().read(entry, context)
        if not settings.blocks:
            return settings
        count, total = len(settings.blocks), sum(settings.blocks)
        if total > (settings.horizon or fields.MAX_HORIZON):
            cause = f"they add up to {total} samples, above the horizon of {settings.horizon or fields.MAX_HORIZON}"
            raise (entry / "blocks").error(cause, "Shorten them." + " Or leave `horizon` out." * bool(settings.horizon))
        if settings.control_horizon not in (None, count):
            raise (entry / "control_horizon").error(f"`blocks` gives {count} moves", "Remove this key.")
        return settings.but(horizon=settings.horizon or total, control_horizon=count)

    def tracks(self, problem: Problem) -> bool:
        """With limits alone, it keeps them with the least movement."""
        return not problem.limited

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        moves = self.control_horizon or self.horizon or MOVES
        if self.horizon and moves > self.horizon:
            cause = f"{moves} is longer than the horizon, {self.horizon}"
            raise (entry / "control_horizon").error(cause, f"Use at most {self.horizon}.")
        samples, lags = self.delays(problem), lags_of(self.delays(problem))
        if max(samples) > fields.MAX_HORIZON or sum(lags) > _MAX_LAGS:
            cause = f"it is longer than the limit of {fields.MAX_HORIZON:,} samples"
            if max(samples) <= fields.MAX_HORIZON:
                cause = f"together they pass the shortest by more than the limit of {_MAX_LAGS} samples"
            raise (entry / "dead_time").error(cause, "Check its unit, or lengthen the sample_time.")
        if self.horizon and lags and self.horizon <= max(lags):
            cause = f"it ends before {problem.inputs[np.argmax(lags)]} can act"
            raise (entry / "horizon").error(cause, f"Make it well over {math.ceil(max(lags))}, or leave it out.")
        self.check_size(entry, problem)

    def check_size(self, entry: Entry, problem: Problem) -> None:
        moves = self.control_horizon or self.horizon or MOVES
        tracked = (self.horizon or moves) * (len(problem.states) + len(problem.limited))
        most = min(_MAX_PLANNED, _MAX_SENSITIVITIES // tracked) // len(problem.inputs)
        if moves > most:
            cause = f"planning {moves} moves of this model passes the limit on the problem's size"
            raise (entry / "horizon").error(cause, f"Set control_horizon to at most {most}.")

    def delays(self, problem: Problem) -> tuple[float, ...]:
        """Each input's dead time, in samples."""
        given = self.dead_time if isinstance(self.dead_time, dict) else dict.fromkeys(problem.inputs, self.dead_time)
        return tuple(
            problem.time_domain.dead_time((given.get(name) or 0.0) / problem.sample_time) for name in problem.inputs
        )

    def with_default_pace(self, nominal: NominalTrajectory) -> Self:
        """Its open move weights and response time, as they are if neither those nor the weights are given.

        A search beside a given one would make up for it. But weights for all of several outputs state another cost,
        which the move weights have to suit, and a cost that is given whole leaves only the response time to find.
        """
        outputs, inputs = len(nominal.problem.outputs), len(nominal.problem.inputs)
        weights = self.weights if len(self.weights) == outputs > 1 else {}
        whole = len(self.move_weights) == inputs and (len(self.weights) == outputs or self.response)
        if whole or not (self.move_weights or self.response or self.weights != weights):
            return self
        usual = self.but(weights=weights, move_weights={}).responding_in(None).completed(nominal)
        paced = self.responding_in(usual.response) if usual.response and not self.response else self
        return paced.but(move_weights=usual.move_weights | self.move_weights)

    @property
    def response(self) -> float | None:
        """The response time of what corrects its predictions."""
        return self.estimator.response_time if self.estimator else None

    def responding_in(self, time: float | None) -> Self:
        if time is None:
            return self.but(estimator=self.estimator and self.estimator.but(response_time=None))
        return self.but(estimator=(self.estimator or EstimatorSettings()).responding_in(time))

    def past_dead_times(self, tuned: Self, problem: Problem) -> Self:
        """A horizon that was chosen without them has to begin where the slowest input starts to act."""
        more = 0 if self.horizon else math.ceil(max(lags_of(self.delays(problem)), default=0))
        return tuned.but(horizon=min((tuned.horizon or 0) + more, fields.MAX_HORIZON)) if more else tuned

    def traits(self, problem: Problem) -> Traits:
        sensors = [*self.sensors_used(problem), *problem.measured[len(problem.sensors) :]]
        return Traits(
            sensors, predicts=True, preview=(self.horizon or 0) * self.preview, dead_time=self.dead_time or 0.0
        )

    def _design(
        self, nominal: NominalTrajectory, law: MakeLaw, prediction: Prediction | None = None, **more: Any
    ) -> Design:
        samples = self.delays(nominal.problem)
        return super()._design(nominal, law, prediction, dead_time=samples if any(samples) else (), **more)

    def objective(self, nominal: NominalTrajectory) -> Objective:
        assert self.horizon and self.control_horizon, "the settings are not completed"
        prices = {name: self.prices().get(name, 0.0) for name in self.priced}
        objective = nominal.objective(self.horizon, self.control_horizon, self.weights, self.move_weights, prices)
        terminal = [0.0] * len(nominal.problem.outputs) + [self.terminal_prices().get(name, 0.0) for name in prices]
        lags = lags_of(self.delays(nominal.problem))
        return replace(objective, terminal_prices=np.array(terminal), blocks=tuple(self.blocks or ()), lags=lags)
