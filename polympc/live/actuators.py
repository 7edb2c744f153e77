"""The inputs: what is really in force, which are left to us, and whether the plant has done as it was told."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from polympc.live.connection import Connection, Scan
from polympc.live.failures import Failure, Kind
from polympc.live.tags import Tag
from polympc.live.wiring import Actuator, Wiring
from polympc.solver.objective import Bounds

# The default tolerance, as shares of the input's range: the usual one, and the least, to which a slow rate narrows it.
_TOLERANCE, _LEAST_TOLERANCE = 0.01, 0.002
_FOLLOWING = 0.3  # of the way to the written value, which a readback that lags must have covered
_HYSTERESIS = 0.75  # of a tag's step. With a half, noise would flip it between two neighbours at every sample
_LEAST_CHANGE = 1e-7  # of an input's range: a solver's rounding errors are no move


@dataclass
class Channel:
    """One input, in the model's unit."""

    actuator: Actuator
    tolerance: float
    least_change: float
    in_force: float  # as far as is known
    applied: float  # what the controller is told of it
    readback: float = math.nan
    remote: bool = False  # when that was last known
    free: bool = False  # whether it may be moved in this sample
    written: float = math.nan  # last in this sample and accepted, or left standing
    moved: float = math.nan  # the move that the plant accepted in this sample
    kept: float = math.nan  # the last sample's `written`, if the plant shows that it holds it
    stuck: bool = False


class Actuators:
    def __init__(self, wiring: Wiring, connection: Connection, ranges: np.ndarray) -> None:
        self._wiring, self._connection, problem = wiring, connection, wiring.problem
        usual = np.clip(problem.input_bounds.move / 2, _LEAST_TOLERANCE * ranges, _TOLERANCE * ranges)
        self.channels = {
            name: Channel(own, default if own.tolerance is None else own.tolerance, _LEAST_CHANGE * span, first, first)
            for (name, own), default, span, first in zip(
                wiring.actuators.items(), usual.tolist(), ranges.tolist(), problem.first_input.tolist(), strict=True
            )
        }

    @property
    def applied(self) -> np.ndarray:
        return np.array([own.applied for own in self.channels.values()])

    @property
    def manual(self) -> list[str]:
        return [name for name, own in self.channels.items() if not own.free]

    @property
    def local(self) -> list[str]:
        return [name for name, own in self.channels.items() if not own.remote]

    @property
    def on_failure(self) -> dict[str, float]:
        """Of the inputs that are in remote, and are not to be held."""
        values = self._wiring.on_failure if self._wiring.on_failure is not None else ()
        given = zip(self.channels.items(), values, strict=False)
        return {name: value for (name, own), value in given if own.remote and not math.isnan(value)}

    def safe(self, names: Collection[str]) -> dict[Tag, float]:
        """Their `on_failure` in the plant's terms."""
        return {
            (tag := self.channels[name].actuator.tag): self._connection.held(tag, value, *self._limits(name, value))
            for name, value in self.on_failure.items()
            if name in names
        }

    def observe(self, scan: Scan) -> None:
        for own in self.channels.values():
            actuator, before, written = own.actuator, own.readback, own.written
            remote = scan.need(actuator.remote) if actuator.remote else 1.0
            own.readback, own.written, own.moved, own.kept = scan.need(actuator.readback), math.nan, math.nan, math.nan
            own.remote = own.remote if math.isnan(remote) else bool(remote)
            scan.failures += (trouble := _trouble(own, scan))
            own.free = remote == 1 and not (math.isnan(own.readback) or trouble)
            if math.isnan(own.readback):
                continue
            if math.isnan(written) or not own.remote:
                own.in_force, own.applied, own.stuck = own.readback, own.readback, False
            elif failure := self._confirm(own, written, before):
                scan.failures.append(failure)

    def unconfirmed(self, scan: Scan) -> list[Failure]:
        """Of the last writes. It changes nothing, so it can be asked again."""
        written = [own for own in self.channels.values() if not math.isnan(own.written)]
        found = [
            self._confirm(replace(own, readback=scan.peek(own.actuator.readback)), own.written, own.readback)
            for own in written
        ]
        return [failure for own in written for failure in _trouble(own, scan)] + list(filter(None, found))

    def move(self, move: np.ndarray, bounds: Bounds, *, anew: bool) -> list[Failure]:
        """The limits and the rates are kept once more here, after the rounding to what each tag can hold.

        Unless all are to be written `anew`, only changes are, since a device may keep its setpoint in EEPROM.
        """
        values, wanted = {}, {}
        for own, value, low, high, step in zip(self.channels.values(), move, *bounds.sides, strict=True):
            if not own.free:
                continue
            reach = (min(max(own.in_force + sign * step, low), high) for sign in (-1, 1))
            number = self._connection.held(tag := own.actuator.tag, value, *reach)
            if not anew and self._may_stand(own, value, tag.gain * number + tag.offset, low, high):
                own.written, own.applied = own.kept, float(value)
            else:
                values[tag], wanted[tag] = number, float(value)
        return list(self._write(values, wanted).values())

    def make_safe(self, names: Collection[str]) -> dict[str, Failure]:
        """Apply `on_failure` to these inputs. Gives those that have not taken it."""
        failed = self._write(self.safe(names), {})
        return {name: failed[own.actuator.tag] for name, own in self.channels.items() if own.actuator.tag in failed}

    def _may_stand(self, own: Channel, wanted: float, rounded: float, low: float, high: float) -> bool:
        """A move onto a limit, as to shut a feed, is made however small it is."""
        tag, least = own.actuator.tag, own.least_change
        if abs(rounded - own.kept) <= least * (low <= own.kept <= high):
            return True
        band = max(own.actuator.deadband, _HYSTERESIS * abs(tag.gain) * self._connection.types[tag].step)
        return abs(wanted - own.kept) < band and low <= own.kept <= high and low + least < wanted < high - least

    def _write(self, values: dict[Tag, float], wanted: dict[Tag, float]) -> dict[Tag, Failure]:
        failed = self._connection.write(values)
        for own in self.channels.values():
            if (tag := own.actuator.tag) in values and tag not in failed:
                own.written = own.in_force = tag.gain * values[tag] + tag.offset
                own.applied, own.moved = (wanted[tag], own.written) if tag in wanted else (own.written, own.moved)
        return failed

    def _confirm(self, own: Channel, written: float, before: float) -> Failure | None:
        """While the readback agrees, the controller goes on from its own move, so that small moves add up."""
        back = own.actuator.readback
        resolution = max(
            abs(tag.gain) * self._connection.types[tag].resolution(tag.to_plant(written))
            for tag in (own.actuator.tag, back)
        )
        miss, tolerance = abs(own.readback - written), max(own.tolerance, resolution)
        still = own.stuck and own.readback == before and miss > max(resolution, tolerance / 100)
        if miss <= tolerance and not still:
            own.stuck, own.kept = False, written
            if abs(own.applied - own.readback) > tolerance + own.actuator.deadband:
                own.applied = own.readback
            return None
        own.in_force = own.applied = own.readback
        own.stuck = not miss <= (1 - _FOLLOWING) * abs(before - written)
        cause = f"{back.to_plant(written):.6g} was written, and {back.name} reads {back.to_plant(own.readback):.6g}"
        return Failure(Kind.UNCONFIRMED, own.actuator.tag.name, cause) if own.stuck else None

    def _limits(self, name: str, value: float) -> tuple[float, float]:
        limit = self._wiring.problem.limit(name)
        return (limit.min, limit.max) if limit.min <= value <= limit.max else (-math.inf, math.inf)


def _trouble(own: Channel, scan: Scan) -> list[Failure]:
    tag = own.actuator.tag
    return [Failure(Kind.DEVICE, tag.name, scan.troubles[tag])] if own.remote and tag in scan.troubles else []
