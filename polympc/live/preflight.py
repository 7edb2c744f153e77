"""The test of the tags before the first write: each can hold what it must and reads plausibly, the device obeys, and
its watchdog can be armed. It only reads.

A wrong unit, word order or tag gives a number that is good by its status. So a reading is also held against the span
that its variable covers on the nominal trajectory. These are rules of thumb, and a tag's `range` replaces them.
"""

import math
from collections.abc import Iterator

import numpy as np

from polympc.config.errors import InputError, shown
from polympc.config.units import Unit
from polympc.live.connection import Connection, Scan
from polympc.live.tags import Tag
from polympc.live.wiring import Wiring
from polympc.problem.nominal import NominalTrajectory

_FAR = 10  # scales, outside the span
_RATIO = 4  # and this many times as large or as small as any value in it
_FAR_KELVIN = 150
_NEAR = 3  # scales, beyond which another unit is suspected, if that would put the reading inside the span
_COARSEST = 0.05  # of an input's range, between two values that its tag can hold
_HINT = "Check the tag and its `unit`. If the reading is right, give the tag a `range` that holds it."


def objections(wiring: Wiring, nominal: NominalTrajectory, connection: Connection, scan: Scan) -> list[InputError]:
    problem = wiring.problem
    optional = [*wiring.recorded.values()]
    for name, own in wiring.sensors.items():
        optional += [tag for tag in (own.tag, own.counter, own.age) if tag and problem.instrument(name).slow]
    found = [
        tag.entry.error(f"the tag {shown(tag.name)} is bad: {reading}", "Mend that before polympc takes control.")
        for tag, reading in scan.readings.items()
        if isinstance(reading, str) and tag not in optional
    ]
    values = [*((name, own.tag) for name, own in wiring.sensors.items()), *wiring.setpoints.items()]
    values += [(name, own.readback) for name, own in wiring.actuators.items()]
    for name, tag in values:
        value, unit, kind = scan.peek(tag), problem.reactor.unit(name), connection.types[tag]
        if kind.no_temperature and (unit.is_temperature or unit.text is None):
            hint = "Choose another tag" + f", or declare the unit of {name}" * (unit.text is None)
            found.append(tag.entry.error(f"the tag {shown(tag.name)} is {kind.no_temperature}", f"{hint}."))
        elif not (math.isnan(value) or tag.valid or tag in optional) and (doubt := _doubt(name, value, nominal)):
            reads = f"the tag {shown(tag.name)} gives {name} = {unit.rounded(value)}"
            found.append(tag.entry.error(f"{reads}, which is not plausible: {doubt}", _HINT))
    found += _unfit_types(wiring, nominal, connection)
    return [*found, *_disobedience(wiring, scan), *_unfit_watchdog(wiring, connection)]


def _doubt(name: str, value: float, nominal: NominalTrajectory) -> str | None:
    problem, unit = nominal.problem, nominal.problem.reactor.unit(name)
    if name in problem.inputs:
        i = problem.inputs.index(name)
        low, high, room = problem.input_bounds.low[i], problem.input_bounds.high[i], nominal.scaling.input_ranges[i]
        if value < low - room or value > high + room:
            return f"its limits are {unit.rounded(low)} to {unit.rounded(high)}"
        if math.isfinite(high - low):
            return None
    low, high, scale = _span(name, nominal)
    least, most = problem.reactor.possible(name)
    distance, expected = (
        max(low - value, value - high),
        f"the model has it from {unit.rounded(low)} to {unit.rounded(high)}",
    )
    for other, converted in _in_other_units(value, unit) if distance > _NEAR * scale else ():
        if low - scale <= converted <= high + scale:
            return f"{expected}, so the tag may be in {other}"
    if unit.is_temperature:
        far = Unit("K").convert(distance, str(unit.text), difference=True) > _FAR_KELVIN
    else:
        unlike = abs(value) > _RATIO * max(abs(low), abs(high)) or (low > 0 and value < low / _RATIO)
        far = unlike and distance > _FAR * scale
    return expected if far or not least - scale <= value <= most + scale else None


def _span(name: str, nominal: NominalTrajectory) -> tuple[float, float, float]:
    """The least and the greatest value, and the scale."""
    problem = nominal.problem
    if name in problem.sensors or name in problem.variables:
        row = problem.sensor_rows[problem.sensors.index(name)] if name in problem.sensors else problem.rows([name])[0]
        values, scale = nominal.values[:, row], float(nominal.scaling.scales[row])
        if name in problem.outputs:
            values = np.r_[values, problem.setpoints.profiles[problem.outputs.index(name)].values]
    else:
        values = problem.reactor.parameters[name].values
        scale = float(max(np.ptp(values), abs(values).max() / 10) or math.inf)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max()), scale) if len(values) else (0.0, 0.0, math.inf)


def _in_other_units(value: float, unit: Unit) -> Iterator[tuple[str, float]]:
    if unit.is_temperature:
        yield from ((other, unit.convert(value, other)) for other in ("degC", "K", "degF"))
    elif unit.text is None:
        yield from (("degC", value + 273.15), ("K", value - 273.15))


def _unfit_types(wiring: Wiring, nominal: NominalTrajectory, connection: Connection) -> Iterator[InputError]:
    problem, bounds = wiring.problem, wiring.problem.input_bounds
    for i, (name, actuator) in enumerate(wiring.actuators.items()):
        tag: Tag = actuator.tag
        if (kind := connection.types.get(tag)) is None:
            continue
        step, levels = kind.step * abs(tag.gain), problem.limit(name).levels
        ends = [end for end in (bounds.low[i], bounds.high[i]) if math.isfinite(end)]
        safe = [] if wiring.on_failure is None or math.isnan(wiring.on_failure[i]) else [wiring.on_failure[i]]
        least, most = kind.accepted or (-math.inf, math.inf)
        hint = "Check its `unit` and `scale`."
        if any(math.isnan(connection.held(tag, value)) for value in ends + safe):
            fault = f"cannot hold all the values of {name}"
        elif beyond := [value for value in ends + safe if not _within(tag.to_plant(value), least, most)]:
            fault = f"takes only {least:g} to {most:g}, while {name} may ask for {tag.to_plant(beyond[0]):g}"
            hint = f"Keep the limits of {name} and its `on_failure` within that, or check the tag's `unit`."
        elif any(
            abs(connection.held(tag, level) - tag.to_plant(level)) > kind.step / 100 + 1e-6 * abs(tag.to_plant(level))
            for level in levels
        ):
            fault = f"cannot hold the levels of {name}"
        elif not levels and step > min(_COARSEST * nominal.scaling.input_ranges[i], bounds.move[i] * (1 + 1e-9)):
            fault = f"is too coarse for the range or the rate of {name}"
        else:
            continue
        yield tag.entry.error(f"the tag {shown(tag.name)} is {kind.name}, and {fault}", hint)


def _within(value: float, least: float, most: float) -> bool:
    return math.isclose(value, min(max(value, least), most), rel_tol=1e-6, abs_tol=1e-9)


def _disobedience(wiring: Wiring, scan: Scan) -> Iterator[InputError]:
    """While a switch is still off, the device may yet be started in time."""
    for name, own in wiring.actuators.items():
        waits = any(switch and scan.peek(switch) == 0 for switch in (own.remote, wiring.request, wiring.start))
        if own.tag in scan.troubles and not waits:
            cause = f"{name} would have no effect: {scan.troubles[own.tag]}"
            yield own.tag.entry.error(cause, "Mend that at the device, before polympc takes control.")


def _unfit_watchdog(wiring: Wiring, connection: Connection) -> Iterator[InputError]:
    tags = [own.tag for own in wiring.actuators.values()]
    if wiring.on_failure is not None and all(tag in connection.types for tag in tags):  # or else it is not to write
        safe = {tag.name: tag.to_plant(v) for tag, v in zip(tags, wiring.on_failure, strict=True) if not math.isnan(v)}
        try:
            connection.link.check_watchdog(safe, wiring.patience)
        except InputError as error:
            yield wiring.entry.error(error.cause, error.hint)
