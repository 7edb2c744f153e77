"""The settings of `dmc`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field

from polympc.config.document import Entry
from polympc.controllers.bank import BankSchedule
from polympc.controllers.mpc.confirmation import confirmed, simulate
from polympc.controllers.mpc.dmc import Dmc, DmcDesign
from polympc.controllers.mpc.dmc_bank import BankDesign
from polympc.controllers.mpc.linear_tuning import RESPONSES, best_scoring, with_estimator
from polympc.controllers.mpc.settings import PredictiveSettings
from polympc.controllers.runtime.design import Design
from polympc.estimators.noise import NoiseModel, choose_disturbed
from polympc.estimators.settings import EstimatorSettings
from polympc.problem import fields
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem
from polympc.problem.simulation import Path

_BANK_SIZE = 1000  # at most, by default


class DmcSettings(PredictiveSettings):
    """Dynamic matrix control with a bank of linear models along the setpoint trajectory; limits through a QP."""

    tunable = ("move_weights", "response_time")

    models: Literal["bank", "single", "relinearize"] = "bank"
    """`bank` switches models by the clock; `single` keeps the first; `relinearize` makes one at each estimate."""
    switch_time: fields.Period = None
    """Time between the bank's models. Default: one sample, or a thousandth of the run if that is longer."""
    correction: Literal["observer", "bias"] = "observer"
    """`bias` shifts the prediction to the reading, as in the paper. `observer` also corrects its slope."""
    response_time: fields.Period = None
    """Of that observer."""
    reference_filter: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Pole of a first-order filter on the setpoints; 0 is none."""

    def needs(self, problem: Problem) -> Sequence[str]:
        return problem.outputs + problem.limited

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        if self.models == "relinearize" and self.estimator and self.estimator.type == "none":
            raise (entry / "estimator").error("`models: relinearize` needs an estimate", "Use `estimator: ekf`.")

    def completed(self, nominal: NominalTrajectory) -> Self:
        problem, dt, given = nominal.problem, nominal.problem.sample_time, self.with_default_pace(nominal)
        if self.models == "relinearize":
            tuned = with_estimator(given, nominal, given.estimator or EstimatorSettings())
            return self.past_dead_times(tuned, problem).but(switch_time=None, response_time=None)
        responses = (given.response_time / dt,) if given.response_time else RESPONSES
        rows = _observed(problem)
        tuned, samples = best_scoring(given, nominal, rows, lambda samples: _observer(nominal, samples), responses)
        switch_time = self.switch_time or dt * math.ceil(problem.steps / _BANK_SIZE)
        tuned = tuned.but(
            estimator=self.soft_sensor(nominal),
            switch_time=switch_time if self.models == "bank" else None,
            response_time=(given.response_time or fields.rounded(samples * dt))
            if self.correction == "observer"
            else None,
        )
        return self.past_dead_times(confirmed(given, tuned, nominal, lambda each: each.simulated(nominal)), problem)

    @property
    def response(self) -> float | None:
        return super().response if self.models == "relinearize" else self.response_time

    def responding_in(self, time: float | None) -> Self:
        return super().responding_in(time) if self.models == "relinearize" else self.but(response_time=time)

    def simulated(self, nominal: NominalTrajectory) -> Path:
        law = replace(self.but(dead_time=None)._law(nominal), knows_all=True, estimated=False)
        return simulate(nominal, partial(Dmc, law), min(law.objective.qp_work))

    def tunable_keys(self) -> Sequence[str]:
        return self.tunable + ("estimator",) * (self.models == "relinearize")

    def designed(self, nominal: NominalTrajectory) -> Design:
        law = self._law(nominal)
        notes = (f"It has {len(law.bank.models)} linear models.",) if law.bank and self.models == "bank" else ()
        return self._design(nominal, partial(Dmc, law), notes=notes)

    def _law(self, nominal: NominalTrajectory) -> DmcDesign:
        problem, bank = nominal.problem, None
        if self.models != "relinearize":
            schedule = BankSchedule.of(problem, self.switch_time)
            bank = BankDesign(
                schedule,
                models=tuple(map(nominal.model_at, schedule.samples)),
                points=tuple(map(nominal.point, schedule.samples)),
                noise=_observer(nominal, self.response_time / problem.sample_time) if self.response_time else None,
                by_input=self.models == "bank" and bool(nominal.region.switching[len(problem.states) :].any()),
            )
        return DmcDesign(
            self.objective(nominal),
            bank,
            nominal.region,
            nominal.states,
            scales=nominal.scaling.scales,
            magnitudes=nominal.state_size,
            reference_filter=self.reference_filter,
            preview=self.preview,
            estimated=self.estimates,
        )


def _observed(problem: Problem) -> list[int]:
    return problem.rows(problem.outputs or problem.limited)


def _observer(nominal: NominalTrajectory, samples: float) -> NoiseModel:
    rows = _observed(nominal.problem)
    return NoiseModel.of(nominal, rows, nominal.assumed_noise(rows), choose_disturbed(nominal, rows), samples)
