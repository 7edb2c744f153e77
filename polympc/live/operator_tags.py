"""The setpoints and the limits that come from tags. They can never lead outside the file's limits."""

import math
from collections.abc import Callable

from polympc.config.errors import InputError
from polympc.live.connection import Scan
from polympc.live.wiring import Wiring
from polympc.problem.limits import SIDES, Limit

Sides = dict[str, float | None]  # None is the file's own


class Operator:
    """A bad tag fails the sample, and its last good value stays in force."""

    def __init__(self, wiring: Wiring, note: Callable[[str, str], None]) -> None:
        self._wiring, self._problem, self._note = wiring, wiring.problem.unphased(), note
        self._limited = list(dict.fromkeys(name for name, _ in wiring.limits))
        self._asked: dict[str, dict[str, float]] = {}  # by variable: the last good sides, or setpoint
        self._sent: dict[str, Sides] = {}
        self._targets: dict[str, float] = {}

    def limits(self, scan: Scan, time: float) -> dict[str, Sides]:
        """Those that have changed."""
        changes = {}
        for name in self._limited:
            tags = {side: self._wiring.limits[name, side] for side in SIDES if (name, side) in self._wiring.limits}
            before = self._asked.get(name, {})
            asked = before | {side: value for side, tag in tags.items() if not math.isnan(value := scan.need(tag))}
            if self._narrowed(name, asked, time) is None:
                scan.reject(next(iter(tags.values())), f"these limits leave {name} no value: {_in_words(asked)}")
            elif asked != before:
                self._asked[name] = asked
                self._note("limit", f"the operator's limits of {name} are {_in_words(asked)}, within the file's")
            if name in self._asked:
                sides = self._narrowed(name, self._asked[name], time) or dict.fromkeys(tags)
                if sides != self._sent.get(name):
                    changes[name] = self._sent[name] = sides
        return changes

    def setpoints(self, scan: Scan, time: float) -> dict[str, float]:
        """Those that have changed."""
        changes, reactor = {}, self._problem.reactor
        for name, tag in self._wiring.setpoints.items():
            if math.isnan(asked := scan.need(tag)):
                continue
            try:
                reactor.check_possible(name, asked)
            except InputError as error:
                scan.reject(tag, error.cause)
                continue
            low, high, _ = self._of_file(name, time)
            if (target := min(max(asked, low), high)) != self._targets.get(name):
                changes[name] = self._targets[name] = target
                cut = f", as {reactor.unit(name).rounded(asked)} is outside its limits" * (target != asked)
                self._note("setpoint", f"the setpoint of {name} is {reactor.unit(name).rounded(target)}{cut}")
        return changes

    def _narrowed(self, name: str, asked: dict[str, float], time: float) -> Sides | None:
        """None if they allow nothing."""
        if asked.get("min", -math.inf) > asked.get("max", math.inf) or asked.get("rate", 1) <= 0:
            return None
        (low, high, rate), own = self._of_file(name, time), self._problem.limit(name)
        inside = {
            "min": min(max(asked.get("min", low), low), high),
            "max": max(min(asked.get("max", high), high), low),
            "rate": min(asked.get("rate", rate), rate),
        }
        if own.levels and Limit(inside["min"], inside["max"], levels=own.levels).crossing() is not None:
            return None
        sides: Sides = {
            s: None if inside[s] == end else inside[s] for s, end in zip(SIDES, (low, high, rate), strict=True)
        }
        if own.varies and (sides["min"], sides["max"]) != (None, None):  # or the file's table might cross it later
            sides |= {"min": inside["min"], "max": inside["max"]}
        return {side: value for side, value in sides.items() if side in asked or (own.varies and side != "rate")}

    def _of_file(self, name: str, time: float) -> tuple[float, float, float]:
        problem = self._problem
        if name in problem.inputs:
            low, high, move = (float(side[problem.inputs.index(name)]) for side in problem.input_bounds_at(time).sides)
            return low, high, move / problem.sample_time
        return float(problem.limit(name).at("min", time)), float(problem.limit(name).at("max", time)), math.inf


def _in_words(sides: dict[str, float]) -> str:
    return ", ".join(f"{side} {value:g}" for side, value in sides.items())
