"""The curves of a live run, as people read them. The page and the report's figures draw the same ones."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from polympc.live import log
from polympc.live.failures import Kind
from polympc.live.known import sensor_name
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


def watched(wiring: Wiring) -> list[str]:
    """The outputs, the inputs, and then the other variables that matter."""
    problem = wiring.problem
    main = [*problem.outputs, *problem.inputs, *problem.limited, *wiring.published]
    shown = {sensor_name(name, wiring) for name in main}
    return list(dict.fromkeys(main + [name for name in problem.measured if name not in shown]))


def trends(wiring: Wiring, series: Series, names: list[str], outlook: log.Outlook | None) -> list[Trend]:
    problem, time, found = wiring.problem, Display.of_time(wiring.problem), []
    wiring = replace(wiring, problem=outlook.problem) if outlook else wiring
    for name in names:
        display = Display.of(problem, name)
        curves = [*_past(name, wiring, series), *(_future(name, series[log.TIME][-1], outlook) if outlook else ())]
        curves = [Curve(c.kind, time(c.times), display(c.values)) for c in curves if np.isfinite(c.values).any()]
        found += [Trend(printable(display.titled(name)), curves)] * bool(curves)
    return found


def _past(name: str, wiring: Wiring, series: Series) -> Iterator[Curve]:
    problem, times = wiring.problem, series[log.TIME]
    gaps = np.flatnonzero(np.diff(times) > 1.5 * problem.sample_time) + 1  # no line is drawn across these
    cut_off = np.array([Kind.LINK in own for own in series[log.FAILURE]], bool)

    def curve(kind: str, values: np.ndarray) -> Curve:
        return Curve(kind, np.insert(times, gaps, times[gaps]), np.insert(_drawable(values), gaps, np.nan))

    for side in ("min", "max"):
        logged = series.get((name, side), times * np.nan)
        yield curve("limit", np.where(np.isnan(logged), problem.limit(name).at(side, times), logged))
    if name in problem.inputs:
        yield curve("advice", np.where((series[log.MODE] == "active") | cut_off, np.nan, series[name, "move"]))
        yield curve("in force", series[name, ""])
        return
    sensor = sensor_name(name, wiring)
    if sensor and problem.instrument(sensor).every > 1:
        values = series[log.reading_column(sensor, wiring)]
        yield Curve("lab result", series.get((sensor, "time"), times)[~np.isnan(values)], values[~np.isnan(values)])
    elif sensor:
        yield curve("reading", series[log.reading_column(sensor, wiring)])
    if (name, "estimate") in series:  # with the link down it is only a guess
        yield curve("estimate", np.where(cut_off, np.nan, series[name, "estimate"]))
    if (name, "setpoint") in series:
        yield curve("setpoint", series[name, "setpoint"])


def _future(name: str, now: float, outlook: log.Outlook) -> Iterator[Curve]:
    problem, plan, forecast = outlook
    if name in plan:
        yield Curve("planned", now + problem.sample_time * np.arange(len(plan[name])), np.array(plan[name]))
    if forecast and name in forecast.values:
        yield Curve("predicted", forecast.times, forecast.values[name])
    end = max(
        [*(now + problem.sample_time * len(own) for own in plan.values()), *(forecast.times if forecast else ()), now]
    )
    times = np.arange(now, end + problem.sample_time / 2, problem.sample_time)
    yield from (Curve("limit", times, _drawable(problem.limit(name).at(side, times))) for side in ("min", "max"))
    if name in problem.outputs:
        yield Curve("setpoint", times, problem.setpoints.profiles[problem.outputs.index(name)](times))


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
