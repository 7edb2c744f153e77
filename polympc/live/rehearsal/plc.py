"""The simulated plant as a PLC would offer it: tags, loops that are in remote or not, and a watchdog.

The plant takes its inputs and makes its next readings half a sample after each sample. A controller that is in step
with it therefore meets just what it meets in `polympc run`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polympc.live.tags import Tag
from polympc.live.wiring import Wiring
from polympc.loop.harness import Harness
from polympc.loop.plant import Sensors, Simulation
from polympc.problem.settings import MAX_STEPS

_LENGTH = 20, 50_000  # for how long it goes on: so many times the file's duration, or so many samples
_NO_LIMIT = 1e30


class Plc:
    """Attributes:
    tags: each one's value, as the plant has it. A Boolean is a bool, and a counter an int.
    writable: those that a client may write.
    """

    def __init__(self, wiring: Wiring, harness: Harness, say: Callable[[str], None]) -> None:
        problem = harness.nominal.problem
        steps = min(max(_LENGTH[0] * problem.steps, _LENGTH[1]), MAX_STEPS)
        inputs = {name: limit for name, limit in problem.limits.items() if name in problem.inputs}
        self._wiring, self._say, self._problem = wiring, say, replace(problem, steps=steps, limits=inputs)
        self._simulation = Simulation(harness.plant, self._problem, harness.nominal.state_size)
        self._sensors, self._sample = Sensors(harness.plant, self._problem, harness.seed), 0
        self._u = dict(zip(problem.inputs, problem.first_input.tolist(), strict=True))
        self._last_sign: float | None = None  # of the controller's life, while the watchdog is armed
        self._tripped = False
        self.tags: dict[str, float | int | bool] = {}
        self._lay_out()

    @property
    def over(self) -> bool:
        return self._sample >= self._problem.steps

    def written(self, name: str, value: float, now: float) -> None:
        """By a client, `now` seconds after the start."""
        wiring, changed = self._wiring, value != self.tags[name]
        self.tags[name] = value
        inputs = {own.tag.name: key for key, own in wiring.actuators.items()}
        if wiring.heartbeat and name == wiring.heartbeat.name and changed:
            self._last_sign = now
            if self._tripped:
                self._say("the controller is back")
                self._set_remote(True)
        if name in inputs:
            actuator = wiring.actuators[key := inputs[name]]
            if not math.isnan(wanted := self._value(actuator.tag)) and (
                self._is_on(actuator.remote) or self._is_plain(key)
            ):
                self._set_input(key, wanted)
        for key, actuator in wiring.actuators.items():  # an operator moves the input by its readback
            if (
                name == actuator.readback.name
                and not self._is_plain(key)
                and not math.isnan(self._value(actuator.readback))
            ):
                self._set_input(key, self._value(actuator.readback))

    def watch(self, now: float) -> None:
        wiring = self._wiring
        if not (self._is_on(wiring.status) and self._is_on(wiring.request)):
            self._last_sign = None
        if self._last_sign is not None and now > self._last_sign + wiring.patience:
            safe = dict(zip(wiring.actuators, wiring.on_failure if wiring.on_failure is not None else (), strict=False))
            for name, value in safe.items():
                if not math.isnan(value) and self._is_on(wiring.actuators[name].remote):
                    self._set_input(name, value)
            self._say(f"the watchdog has heard nothing for {wiring.patience:g} s, and has applied `on_failure`")
            self._last_sign = None
            self._set_remote(False)

    def advance(self) -> None:
        """By one sample, once the batch has been started."""
        if self._sample or self._is_on(self._wiring.start):
            self._simulation.advance(np.array([self._u[name] for name in self._problem.inputs]))
            self._sample += 1
            self._sense()

    def _lay_out(self) -> None:
        wiring, told = self._wiring, self._wiring.problem
        self.tags |= {tag.name: 0.0 for tag in (*wiring.recorded.values(), *wiring.published.values())}
        self.tags |= {
            tag.name: 0 for tag in (wiring.heartbeat, *(own.counter for own in wiring.sensors.values())) if tag
        }
        self.tags |= {wiring.status.name: False} if wiring.status else {}
        for tag in filter(None, (wiring.request, wiring.start)):
            self._set_switch(tag, True)
        self._set_remote(True)
        for name, actuator in wiring.actuators.items():
            self._set(actuator.tag, self._u[name])
            self._set_input(name, self._u[name])
        for name, tag in wiring.setpoints.items():
            self._set(tag, float(told.setpoints(0.0)[told.outputs.index(name)]))
        for (name, side), tag in wiring.limits.items():
            self._set(tag, float(np.clip(getattr(told.limit(name), side), -_NO_LIMIT, _NO_LIMIT)))
        self.writable = set(self.tags)
        for name, sensor in wiring.sensors.items():
            self._set(sensor.tag, math.nan)
            if sensor.age:
                self._set(sensor.age, told.instrument(name).delay * told.sample_time)
        self._sense()

    def _sense(self) -> None:
        self._sensors.read(self._sample, self._simulation.values())
        for name, sensor in self._wiring.sensors.items():
            value = float(self._sensors.readings[self._sample, self._problem.measured.index(name)])
            if not (math.isnan(value) and self._problem.instrument(name).slow):  # a result stays until the next
                self._set(sensor.tag, value)
                if sensor.counter:
                    self.tags[sensor.counter.name] += 1

    def _set_input(self, name: str, value: float) -> None:
        self._u[name] = float(np.clip(value, *self._problem.reactor.possible(name)))
        self._set(self._wiring.actuators[name].readback, self._u[name])

    def _set_remote(self, on: bool) -> None:
        self._tripped = not on
        for tag in filter(None, (own.remote for own in self._wiring.actuators.values())):
            self._set_switch(tag, on)

    def _is_plain(self, name: str) -> bool:
        """Whether the input has only one tag, so that whatever is written there is in force."""
        return self._wiring.actuators[name].tag.name == self._wiring.actuators[name].readback.name

    def _is_on(self, tag: Tag | None) -> bool:
        return tag is None or self._value(tag) == 1

    def _value(self, tag: Tag) -> float:
        value = tag.from_plant(float(self.tags[tag.name]))
        return math.nan if isinstance(value, str) else value

    def _set(self, tag: Tag, value: float) -> None:
        self.tags[tag.name] = tag.to_plant(value)

    def _set_switch(self, tag: Tag, on: bool) -> None:
        self.tags[tag.name] = on if tag.equals is None else tag.equals - (not on)
