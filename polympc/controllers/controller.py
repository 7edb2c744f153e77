"""A control law with its estimator and its safeguards: what the harness and a user's own loop both call."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polympc.controllers.law import Law
from polympc.inputs.errors import InputError, shown, suggest
from polympc.inputs.units import Unit
from polympc.numerics.profile import Profile
from polympc.problem.survey import Survey

_ABSURD = 1e6  # a reading this many times its variable's size is a sensor's fault


class Controller:
    """Call `step` once a sample. Its move is always finite and inside the input limits and rates.

    Attributes:
        measured: the names of the readings that `step` takes, in order.
        inputs: the names of the inputs that it returns, in order.
        sample_time: the time between calls, in the model's unit.
        ok: False if the last move was a fallback.
        trouble: the reason for that, or None.
    """

    def __init__(self, law: Law, survey: Survey) -> None:
        self._problem = problem = survey.problem
        self.measured, self.inputs, self.sample_time = problem.sensors, problem.inputs, problem.sample_time
        self.trouble: str | None = None
        self._law, self._setpoints, self._previous = law, problem.setpoints, problem.first_input
        self._plausible = _ABSURD * survey.scales.size[problem.sensor_rows]

    @property
    def ok(self) -> bool:
        return self.trouble is None

    def step(self, t: float, y: ArrayLike, setpoint: Mapping[str, Any] | None = None) -> np.ndarray:
        """The input to hold from time `t` on, given the readings `y` taken at `t`. All is in declared units.

        Pass NaN for a missing reading. `setpoint` replaces the named setpoints by constants, from now on.
        """
        time, readings = float(t), np.asarray(y, float).reshape(-1)
        if len(readings) != len(self.measured) or not math.isfinite(time):
            cause = f"step got the time {time} and {len(readings)} readings"
            raise InputError(cause, f"Give a finite time, and a reading for each of: {', '.join(self.measured)}.")
        if setpoint:
            self._retarget(setpoint)
        trouble, law = None, self._law
        plausible = abs(readings) < self._plausible
        if False in plausible.tolist():
            trouble, readings = "a measurement was missing or absurd", np.where(plausible, readings, np.nan)
        if law.estimator and not law.estimator.update(time, readings, self._previous):
            trouble = "the estimator diverged and was restarted"
        wanted = law.move(time, readings, self._previous, self._setpoints)
        if math.isfinite(sum(wanted.tolist())):
            self._previous = self._problem.input_bounds.nearest(wanted, self._previous)
        else:
            trouble = trouble or "the move was not finite"
        self.trouble = trouble or law.trouble
        return self._previous.copy()

    def _retarget(self, targets: Mapping[str, Any]) -> None:
        reactor, outputs, setpoints = self._problem.reactor, self._problem.outputs, self._setpoints
        for key, target in targets.items():
            names = reactor.equations.vectors.get(key, (key,))
            if not set(names) <= set(outputs):
                raise InputError(f"{shown(key)} has no setpoint in this experiment", suggest(key, outputs))
            values = np.ravel(target).tolist()
            if len(values) not in (1, len(names)):
                raise InputError(f"{len(values)} setpoints are given for {key}", f"Give {len(names)}.")
            for name, value in zip(names, values * len(names), strict=False):
                number = Unit(reactor.unit(name).text).read(value)
                reactor.check_possible(name, number)
                setpoints = setpoints.with_profile(outputs.index(name), Profile.constant(number))
        self._setpoints = setpoints
