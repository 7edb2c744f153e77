"""Generic model control (Lee and Sullivan, 1988): choose the input that makes dy/dt = k1 e + k2 * integral of e.

Here e = r - y. The linear form inverts the loop's transfer function G, with a filter to make that proper:

    u = (k1 s + k2) / (s^2 G(s) (1 + filter_time s)^n) e

The default form inverts a state-space model with an estimated load; see `gmc_observer`.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np

from polympc.config.document import Entry
from polympc.controllers.classical.designed import (
    DesignedSettings,
    LinearizedSettings,
    Values,
    best_block,
    grid,
    times_in,
)
from polympc.controllers.classical.gmc_observer import Observer
from polympc.controllers.classical.imc import invertible
from polympc.controllers.classical.linear_law import Block, LinearLaw, rational_block
from polympc.controllers.classical.loops import LoopModel
from polympc.controllers.runtime.design import Design, MakeLaw
from polympc.controllers.runtime.law import Readings
from polympc.controllers.settings import CannotServe
from polympc.estimators.settings import EstimatorSettings
from polympc.numerics.transfer import from_roots, times
from polympc.problem import fields
from polympc.problem.fields import AS_TIME, PER_NAME, per
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.problem import Problem

_SPEEDS = (1.5, 3, 6, 12, 25, 50, 100, 200)  # 1/k1, in samples


class _EitherForm(LinearizedSettings):
    tunable = ("k1", "k2", "filter_time", "response_time")
    lacks: ClassVar[tuple[str, ...]]  # the other form's settings

    form: Literal["estimate", "linear"] = "estimate"
    """`estimate` finds the heat release, or any other load, from all sensors. `linear` leaves it to the integral."""
    k1: Annotated[dict[str, float], per("outputs", fields.positive), PER_NAME] = {}
    """Per unit of time."""
    k2: Annotated[dict[str, float], per("outputs", fields.weight), PER_NAME] = {}
    """Per unit of time, squared."""
    filter_time: Annotated[dict[str, float], per("outputs", fields.period), AS_TIME, PER_NAME] = {}
    """`linear` only: of the filter that makes the inverse proper."""
    lead_time: fields.Period = None
    """`estimate` only: how soon the output is to have the slope asked for."""
    response_time: fields.Period = None
    """`estimate` only: of the load's estimate."""

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        for key in self.lacks:
            if getattr(self, key):
                raise (entry / key).error(f"`form: {self.form}` has no {key}", "Remove it, or choose the other form.")


class LinearGmcSettings(_EitherForm, DesignedSettings):
    lacks = ("lead_time", "response_time")

    def options(self, loop: LoopModel, given: Values) -> list[Values]:
        rates = [given["k1"]] if "k1" in given else [1 / time for time in times_in(loop, *_SPEEDS)]
        return [
            {"k1": fields.rounded(o["k1"]), "k2": fields.rounded(o["k1"] ** 2 / o["ratio"]), "filter_time": o["time"]}
            for o in grid(k1=rates, ratio=(2, 5, 20), time=times_in(loop, 0.5, 1.5, 4, 12, 40))
        ]

    def block(self, loop: LoopModel, values: Values) -> Block:
        unit = 1 / values["k1"]
        plant = loop.transfer.in_time_unit(unit)
        if not invertible(plant.zeros).all():
            raise CannotServe(f"{loop.name} has an inverse or ringing response, and the linear form inverts the model")
        if (plant.poles.real > unit / loop.duration).any():
            raise CannotServe(f"{loop.name} is open-loop unstable, and the linear form would cancel that pole")
        lag = [[1, values["filter_time"] / unit]] * (len(plant.poles) - len(plant.zeros) - 1)
        numerator = times([values["k2"] * unit**2, 1], from_roots(plant.poles))
        return rational_block(numerator, plant.gain * times(from_roots(plant.zeros), *lag), 2, loop.sample_time / unit)


class GmcSettings(_EitherForm):
    """Generic model control, with a heat-release estimate or in linear form."""

    lacks = ("filter_time", "pairing")

    @classmethod
    def read(cls, entry: Entry, context: object = None) -> Any:
        """This class is the default form, `estimate`."""
        linear = (entry / "form").value == "linear"
        return LinearGmcSettings.read(entry, context) if linear else super().read(entry, context)

    def needs(self, problem: Problem) -> Sequence[str]:
        return ()

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        if self.estimator and self.estimator.type != "none":
            raise (entry / "estimator").error("`form: estimate` has an observer of its own", "Remove this key.")

    def sensors_used(self, problem: Problem) -> Sequence[str]:
        return [problem.sensors[i] for i in _prompt_sensors(problem)]

    def read_rows(self, nominal: NominalTrajectory) -> list[int]:
        return [nominal.problem.sensor_rows[i] for i in _prompt_sensors(nominal.problem)]

    def completed(self, nominal: NominalTrajectory) -> Self:
        times = self.design_times(nominal)
        designs = {time: self._tuned(nominal, time) for time in set(times)}
        return self.best_of(nominal, [designs[time] for time in times]).but(estimator=EstimatorSettings(type="none"))

    def designed(self, nominal: NominalTrajectory) -> Design:
        return self._design(nominal, self.law(nominal, Readings(np.array(_prompt_sensors(nominal.problem)))))

    def law(self, nominal: NominalTrajectory, read: Readings) -> MakeLaw:
        problem, sensors = nominal.problem, _prompt_sensors(nominal.problem)
        # An output starts at its sensor's first reading, or at its nominal value if it has none.
        origins = np.zeros((len(problem.outputs), len(sensors) + 1))
        for i, (name, row) in enumerate(zip(problem.outputs, problem.rows(problem.outputs), strict=True)):
            if (sensor := problem.reader_of(name)) in sensors:
                origins[i, sensors.index(sensor)] = 1
            else:
                origins[i, -1] = nominal.values[0, row]
        observer = Observer(
            nominal, self.read_rows(nominal), self.linearize_at or 0.0, self.response_time or problem.sample_time
        )
        return partial(LinearLaw, observer.block(self.k1, self.k2, self.lead_time or 0.0), read, origins=origins)

    def _tuned(self, nominal: NominalTrajectory, time: float) -> tuple[Self, float]:
        problem, dt, options, blocks = nominal.problem, nominal.problem.sample_time, [], []
        waits = {int(wait(nominal.dead_samples, axis=1).max()) for wait in (np.min, np.max)}
        leads = (
            [self.lead_time]
            if self.lead_time
            else sorted({fields.rounded(dt * (wait + 2**n)) for wait in waits for n in range(6)})
        )
        for response in [self.response_time] if self.response_time else [2 * dt, 4 * dt, 8 * dt, 16 * dt]:
            observer = Observer(nominal, self.read_rows(nominal), time, fields.rounded(response))
            for lead, speed, share in itertools.product(leads, _SPEEDS, (0, 0.25)):
                k1 = dict.fromkeys(problem.outputs, fields.rounded(1 / (speed * dt))) | self.k1
                k2 = {name: fields.rounded(share * rate**2) for name, rate in k1.items()} | self.k2
                options.append({"k1": k1, "k2": k2, "lead_time": lead, "response_time": fields.rounded(response)})
                blocks.append(observer.block(k1, k2, lead))
        best, score = best_block(nominal, self.criterion(nominal), blocks)
        return self.but(linearize_at=time, **options[best]), score


def _prompt_sensors(problem: Problem) -> list[int]:
    """The observer takes each reading for a fresh one, so it does without slow sensors if there are others."""
    sensors = range(len(problem.sensors))
    return [i for i in sensors if not problem.is_slow(i)] or list(sensors)
