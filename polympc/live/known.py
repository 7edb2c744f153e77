"""The best that is known of a real plant's variable: its reading, its estimate, or what follows from the readings."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from polympc.live import log
from polympc.live.wiring import Wiring

_NORMAL_MEDIAN = 0.6745 * 6**0.5  # of the second difference of white noise, in standard deviations


def sensor_name(name: str, wiring: Wiring) -> str | None:
    """Of the sensor that reads this variable as it is."""
    problem = wiring.problem
    index = problem.sensor_of(name) if name in problem.variables else None
    return name if name in problem.measured else None if index is None else problem.sensors[index]


def source(name: str, wiring: Wiring, columns: Container[log.Column]) -> tuple[str, log.Column | None]:
    """In words, and as a column of the log. With none, the variable has to be `computed`."""
    problem, estimate = wiring.problem, (name, "estimate") if (name, "estimate") in columns else None
    if name in problem.inputs:
        return "in force", (name, "")
    sensor = sensor_name(name, wiring)
    if not (sensor or estimate) and (reader := problem.reader_of(name)) is not None:
        sensor = problem.sensors[reader]
    if sensor and not (problem.instrument(sensor).slow and estimate):
        return "readings", log.reading_column(sensor, wiring)
    return "estimate", estimate


def computed(wiring: Wiring, series: Mapping[log.Column, Any]) -> np.ndarray:
    """Every variable in these rows of the log, or this one, from the states that are read. NaN needs another state."""
    problem, times = wiring.problem, np.atleast_1d(series[log.TIME])
    if not len(times):
        return np.zeros((len(problem.variables), 0))

    def read(name: str, otherwise: np.ndarray) -> np.ndarray:
        sensor = sensor_name(name, wiring)
        return np.atleast_1d(series[log.reading_column(sensor, wiring)]) if sensor else otherwise

    x, u = [read(name, times * np.nan) for name in problem.states], [series[name, ""] for name in problem.inputs]
    p = [read(name, problem.reactor.parameters[name](times)) for name in problem.reactor.equations.parameters]
    arguments = (np.reshape(own, (len(own), len(times))) for own in (x, u, p))
    return problem.reactor.equations.observe.map(len(times))(*arguments).full()


def scatter(curvature: np.ndarray) -> float:
    """The noise of readings with these second differences. A smooth signal hardly adds to it, and nor does a jump."""
    return float(np.median(abs(curvature))) / _NORMAL_MEDIAN
