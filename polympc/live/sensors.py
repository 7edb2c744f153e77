"""The readings of a sample. A lab result stays on its tag until the next one comes, and must count only once."""

import math
from collections.abc import Callable

import numpy as np

from polympc.live.connection import Scan
from polympc.live.wiring import Sensor, Wiring


class Sensors:
    """Attributes:
    seen: by lab sensor, the last result or count. None stands for a tag that has not had one.
    """

    def __init__(self, wiring: Wiring, note: Callable[[str, str], None]) -> None:
        self._sensors, self._problem, self._note = wiring.sensors, wiring.problem, note
        self.seen: dict[str, float | None] = {}
        self._just_came: set[str] = set()

    def forget_results(self, scan: Scan) -> None:
        """Those that stand on the tags before a batch begins are of an earlier one."""
        for name, own in self._sensors.items():
            if self._problem.instrument(name).every > 1 or own.counter:
                mark = scan.peek(own.counter or own.tag)
                self.seen[name] = self.seen.get(name) if math.isnan(mark) else mark

    def read(self, scan: Scan, time: float) -> tuple[np.ndarray, dict[str, float]]:
        """With NaN for what is bad or not new; and when each late result's sample was taken."""
        readings, taken, problem = [], {}, self._problem
        for name, own in self._sensors.items():
            value = self._new_result(name, own, scan) if name in self.seen else scan.need(own.tag)
            longest = problem.instrument(name).delay * problem.sample_time
            if longest and name in problem.sensors and not math.isnan(value):
                age = scan.peek(own.age) if own.age else longest
                if age > time + 0.4 * problem.sample_time:  # of a sample from before the batch
                    value = math.nan
                elif -0.4 < age / problem.sample_time < longest / problem.sample_time + 0.4:
                    taken[name] = max(time - max(age, 0.0), 0.0)
                else:
                    self._note(
                        "lab result", f"{name} = {value:g} is not used: its age, {age:g}, is not within its `delay`"
                    )
                    value = math.nan
            readings.append(value)
        return np.array(readings), taken

    def _new_result(self, name: str, own: Sensor, scan: Scan) -> float:
        mark, value = scan.peek(own.counter or own.tag), scan.peek(own.tag)
        if name in self._just_came and math.isnan(mark) and scan.whole:  # this tag shows each result only once
            self.seen[name] = None
        self._just_came.discard(name)
        if math.isnan(mark + value) or mark == self.seen[name]:
            return math.nan
        self.seen[name] = mark
        self._just_came.add(name)
        return value
