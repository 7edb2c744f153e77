"""The curves of a live run, as people read them. The page and the report's figures draw the same ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from polympc.controllers.runtime.law import Forecast
from polympc.live import log
from polympc.live.wiring import Wiring
from polympc.report.display import Display
from polympc.report.run import printable

Series = Mapping[log.Column, np.ndarray]


@dataclass(frozen=True)
class Curve:
    kind: str  # reading, lab result, estimate, setpoint, limit, predicted, in force, advice or planned
    times: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Trend:
    title: str
    curves: list[Curve]


def sensor_name(name: str, wiring: Wiring) -> str | None:
    """Of the sensor that reads this variable as it is."""
    problem = wiring.problem
    index = problem.sensor_of(name) if name in problem.variables else None
    return name if name in problem.measured else None if index is None else problem.sensors[index]


def watched(wiring: Wiring) -> list[str]:
    """The outputs, the inputs, and then the other variables that matter."""
    problem = wiring.problem
    main = [*problem.outputs, *problem.inputs, *problem.limited, *wiring.published]
    shown = {sensor_name(name, wiring) for name in main}
    return list(dict.fromkeys(main + [name for name in problem.measured if name not in shown]))


def trends(
    wiring: Wiring, series: Series, names: list[str], plan: Mapping[str, list[float]], forecast: Forecast | None
) -> list[Trend]:
    problem, time, found = wiring.problem, Display.of_time(wiring.problem), []
    for name in names:
        display = Display.of(problem, name)
        curves = [*_past(name, wiring, series), *_future(name, wiring, series, plan, forecast)]
        curves = [Curve(c.kind, time(c.times), display(c.values)) for c in curves if np.isfinite(c.values).any()]
        found += [Trend(printable(display.titled(name)), curves)] * bool(curves)
    return found


def _past(name: str, wiring: Wiring, series: Series) -> Iterator[Curve]:
    problem, times = wiring.problem, series[log.TIME]
    gaps = np.flatnonzero(np.diff(times) > 1.5 * problem.sample_time) + 1  # no line is drawn across these

    def curve(kind: str, values: np.ndarray) -> Curve:
        finite = np.where(np.isfinite(values), values, np.nan)
        return Curve(kind, np.insert(times, gaps, times[gaps]), np.insert(finite, gaps, np.nan))

    for side in ("min", "max"):
        yield curve("limit", series.get((name, side), problem.limit(name).at(side, times)))
    if name in problem.inputs:
        yield curve("advice", np.where(series[log.MODE] == "active", np.nan, series[name, "move"]))
        yield curve("in force", series[name, ""])
        return
    sensor = sensor_name(name, wiring)
    if sensor and problem.instrument(sensor).every > 1:
        values = series[log.reading_column(sensor, wiring)]
        yield Curve("lab result", series.get((sensor, "time"), times)[~np.isnan(values)], values[~np.isnan(values)])
    elif sensor:
        yield curve("reading", series[log.reading_column(sensor, wiring)])
    yield from (curve(role, series[name, role]) for role in ("estimate", "setpoint") if (name, role) in series)


def _future(
    name: str, wiring: Wiring, series: Series, plan: Mapping[str, list[float]], forecast: Forecast | None
) -> Iterator[Curve]:
    problem = wiring.problem
    if name in plan:
        yield Curve(
            "planned", series[log.TIME][-1] + problem.sample_time * np.arange(len(plan[name])), np.array(plan[name])
        )
    if forecast and name in forecast.values:
        yield Curve("predicted", forecast.times, forecast.values[name])
    if forecast and name in problem.outputs and name not in wiring.setpoints and not problem.followed:
        times = np.r_[series[log.TIME][-1], forecast.times]
        yield Curve("setpoint", times, problem.setpoints.profiles[problem.outputs.index(name)](times))
