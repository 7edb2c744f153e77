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


@dataclass
class Channel:
    """One input, in the model's unit."""

    actuator: Actuator
    tolerance: float
    in_force: float  # as far as is known
    applied: float  # what the controller is told of it
    readback: float = math.nan
    remote: bool = False  # when that was last known
    free: bool = False  # whether it may be moved in this sample
    written: float = math.nan  # last in this sample, and accepted
    moved: float = math.nan  # the same, if that was a move and not `on_failure`
    stuck: bool = False


class Actuators:
    def __init__(self, wiring: Wiring, connection: Connection, ranges: np.ndarray) -> None:
        self._wiring, self._connection, problem = wiring, connection, wiring.problem
        usual = np.clip(problem.input_bounds.move / 2, _LEAST_TOLERANCE * ranges, _TOLERANCE * ranges)
        self.channels = {
            name: Channel(own, default if own.tolerance is None else own.tolerance, first, first)
            for (name, own), default, first in zip(
                wiring.actuators.items(), usual.tolist(), problem.first_input.tolist(), strict=True
            )
        }

    @property
    def applied(self) -> np.ndarray:
        return np.array([own.applied for own in self.channels.values()])

    @property
    def manual(self) -> list[str]:
        return [name for name, own in self.channels.items() if not own.free]

    @property
    def safe(self) -> dict[Tag, float]:
        """`on_failure` in the plant's terms, for the inputs that are in remote."""
        values = self._wiring.on_failure if self._wiring.on_failure is not None else ()
        return {
            own.actuator.tag: self._connection.held(own.actuator.tag, value, *self._limits(name, value))
            for (name, own), value in zip(self.channels.items(), values, strict=False)
            if own.remote and not math.isnan(value)
        }

    def observe(self, scan: Scan) -> None:
        for own in self.channels.values():
            actuator, before, written = own.actuator, own.readback, own.written
            remote = scan.need(actuator.remote) if actuator.remote else 1.0
            own.readback, own.written, own.moved = scan.need(actuator.readback), math.nan, math.nan
            own.remote = own.remote if math.isnan(remote) else bool(remote)
            own.free = remote == 1 and not math.isnan(own.readback)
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
        return [failure for failure in found if failure]

    def move(self, move: np.ndarray, bounds: Bounds) -> list[Failure]:
        """The limits and the rates are kept once more here, after the rounding to what each tag can hold."""
        values, wanted = {}, {}
        for own, value, low, high, step in zip(self.channels.values(), move, *bounds.sides, strict=True):
            if own.free:
                low, high = (min(max(own.in_force + sign * step, low), high) for sign in (-1, 1))
                tag = own.actuator.tag
                values[tag], wanted[tag] = self._connection.held(tag, value, low, high), float(value)
        return list(self._write(values, wanted).values())

    def make_safe(self, tags: Collection[Tag]) -> dict[Tag, Failure]:
        """Apply `on_failure` to these inputs. Gives those that have not taken it."""
        return self._write({tag: value for tag, value in self.safe.items() if tag in tags}, {})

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
            own.stuck = False
            own.applied = own.applied if abs(own.applied - own.readback) <= tolerance else own.readback
            return None
        own.in_force = own.applied = own.readback
        own.stuck = not miss <= (1 - _FOLLOWING) * abs(before - written)
        cause = f"{back.to_plant(written):.6g} was written, and {back.name} reads {back.to_plant(own.readback):.6g}"
        return Failure(Kind.UNCONFIRMED, own.actuator.tag.name, cause) if own.stuck else None

    def _limits(self, name: str, value: float) -> tuple[float, float]:
        limit = self._wiring.problem.limit(name)
        return (limit.min, limit.max) if limit.min <= value <= limit.max else (-math.inf, math.inf)
