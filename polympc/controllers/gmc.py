"""Generic model control: choose the input that makes dy/dt = k1 e + k2 * integral of e."""

import itertools
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self

import numpy as np

from polympc.controllers.designed import DesignedSettings, Values, grid, rehearsed_error, scores, times_in
from polympc.controllers.imc import invertible
from polympc.controllers.law import CannotServe, Law
from polympc.controllers.linear_law import Block, LinearLaw, rational_block
from polympc.controllers.loops import LoopModel
from polympc.estimators.noise import NoiseModel, choose_disturbed
from polympc.estimators.settings import EstimatorSettings
from polympc.inputs.document import Entry
from polympc.numerics.robustness import with_held_input
from polympc.numerics.transfer import from_roots, times
from polympc.problem import fields
from polympc.problem.fields import AS_TIME, PER_NAME, per
from polympc.problem.problem import Problem
from polympc.problem.survey import Survey

_SPEEDS = (1.5, 3, 6, 12, 25, 50, 100, 200)  # 1/k1, in samples


class GmcSettings(DesignedSettings):
    """Generic model control, with a heat-release estimate or in linear form."""

    tunable = ("k1", "k2", "filter_time", "response_time")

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

    def needs(self, problem: Problem) -> Sequence[str]:
        return problem.outputs if self.form == "linear" else ()

    def check(self, entry: Entry, problem: Problem) -> None:
        super().check(entry, problem)
        for key in ("lead_time", "response_time") if self.form == "linear" else ("filter_time", "pairing"):
            if getattr(self, key):
                raise (entry / key).error(f"`form: {self.form}` has no {key}", "Remove it, or choose the other form.")
        if self.form == "estimate" and self.estimator and self.estimator.type != "none":
            raise (entry / "estimator").error("`form: estimate` has an observer of its own", "Remove this key.")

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

    def completed(self, survey: Survey) -> Self:
        if self.form == "linear":
            return super().completed(survey)
        problem, rows = survey.problem, survey.problem.sensor_rows
        yardstick, dt, designs = survey.yardstick(rows, survey.assumed_noise(rows)), problem.sample_time, []
        for time in self.design_times(survey):
            options, blocks = [], []
            for response in [self.response_time] if self.response_time else dt * np.array([2, 4, 8, 16]):
                design = _Estimating(survey, time, fields.rounded(response))
                for lead, speed, share in itertools.product(
                    [self.lead_time] if self.lead_time else dt * 2.0 ** np.arange(6), _SPEEDS, (0, 0.25)
                ):
                    k1 = dict.fromkeys(problem.outputs, fields.rounded(1 / (speed * dt))) | self.k1
                    k2 = {name: fields.rounded(share * rate**2) for name, rate in k1.items()} | self.k2
                    timing = {
                        "lead_time": self.lead_time or fields.rounded(lead),
                        "response_time": design.response_time,
                    }
                    options.append(self.but(linearize_at=time, k1=k1, k2=k2, **timing))
                    blocks.append(design.block(options[-1]))
            found = scores(survey, yardstick, blocks)
            designs.append((options[int(found.argmin())], float(found.min())))
        return self.best_of(survey, designs).but(estimator=EstimatorSettings(type="none"))

    def law(self, survey: Survey, read: Callable[[np.ndarray], np.ndarray]) -> Law:
        if self.form == "linear":
            return super().law(survey, read)
        problem = survey.problem
        # An output starts at its sensor's first reading, or at its nominal value if it has none.
        origins = np.zeros((len(problem.outputs), len(problem.sensors) + 1))
        for i, name in enumerate(problem.outputs):
            sensor = problem.reader_of(name)
            origins[i, -1 if sensor is None else sensor] = (
                survey.values[0, problem.rows([name])[0]] if sensor is None else 1
            )
        design = _Estimating(survey, self.linearize_at or 0.0, self.response_time or problem.sample_time)
        return LinearLaw(design.block(self), problem, read, origins)

    def rehearsed(self, survey: Survey, dead_time: int) -> float:
        if self.form == "linear":
            return super().rehearsed(survey, dead_time)
        rows = survey.problem.sensor_rows
        return rehearsed_error(survey, self.law(survey, lambda values: values[rows]))

    def build(self, survey: Survey) -> Law:
        return super().build(survey) if self.form == "linear" else self.law(survey, lambda y: y)


class _Estimating:
    """A linear model with a Kalman filter that finds a load on its balances; on a heat balance, the heat release."""

    def __init__(self, survey: Survey, time: float, response_time: float) -> None:
        problem, self.response_time, self._survey = survey.problem, response_time, survey
        rows, samples = problem.sensor_rows, response_time / problem.sample_time
        noise = NoiseModel.of(survey, rows, survey.assumed_noise(rows), choose_disturbed(survey, rows), samples)
        model = survey.model_at(round(time / problem.sample_time))
        self._A, self._B, C = with_held_input(noise.augmented(model))
        gain = np.pad(noise.steady_gain(model, rows, samples), ((0, len(problem.inputs)), (0, 0)))
        # The corrected estimate, from the predicted one and the readings.
        self._estimate, self._outputs = (
            np.c_[np.eye(len(gain)) - gain @ C[rows], gain],
            C[problem.rows(problem.outputs)],
        )

    def block(self, settings: GmcSettings) -> Block:
        problem, dt = self._survey.problem, self._survey.problem.sample_time
        (n, nu), ny, ns = self._B.shape, len(problem.outputs), len(problem.sensors)
        own, integral, readings, setpoints = np.split(np.eye(n + ny + ns + ny), np.cumsum([n, ny, ns]))
        estimate, last_input = self._estimate @ np.vstack([own, readings]), np.eye(n)[n - nu :]
        error = setpoints - self._outputs @ estimate
        k1, k2 = (np.array([rates[name] for name in problem.outputs])[:, None] for rates in (settings.k1, settings.k2))

        held = self._A + self._B @ last_input
        with np.errstate(all="ignore"):
            later = np.nan_to_num(
                self._outputs @ np.linalg.matrix_power(held, max(round((settings.lead_time or 0) / dt), 1) - 1)
            )
        y, u = self._survey.spread(problem.outputs)[:, None], self._survey.spread(problem.inputs)
        inverse = u[:, None] * np.linalg.pinv(later @ self._B * u / y, rcond=1e-9) / y.T
        shortfall = dt * (k1 * error + k2 * integral) - later @ (held - np.eye(n)) @ estimate
        law, following = (
            last_input @ estimate + inverse @ shortfall,
            np.vstack([self._A @ estimate, integral + dt * error]),
        )
        (A, B), (C, D) = (np.hsplit(matrix, [n + ny]) for matrix in (following, law))
        frozen = np.pad(np.ones((ny, nu)), ((n, 0), (0, 0)))
        return Block(A, B, np.pad(self._B, ((0, ny), (0, 0))), C, D, frozen, np.zeros_like(B))
