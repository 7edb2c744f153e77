"""The one closed loop, around a simulated plant or a real one: read, step, apply."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from polympc.controllers.runtime.controller import Controller


@dataclass(slots=True)
class Sample:
    """The arguments of one `Controller.step`."""

    time: float
    readings: np.ndarray
    applied: np.ndarray | None = None
    manual: list[str] | None = None
    setpoint: Mapping[str, float] | None = None
    limits: Mapping[str, Mapping[str, Any]] | None = None
    taken: Mapping[str, float] | None = None


class Process(Protocol):
    """The plant's side of the loop. It keeps the time, and the record."""

    def samples(self) -> Iterable[Sample]:
        """Each one when it is due, until the run ends."""

    def apply(self, move: np.ndarray, seconds: float) -> None:
        """Take the answer to the last sample, which took so many `seconds` to compute."""


def drive(controller: Controller, process: Process) -> None:
    """Until the samples run out, or the controller ends the batch."""
    for s in process.samples():
        began = time.perf_counter()
        move = controller.step(
            s.time, s.readings, s.setpoint, s.taken, applied=s.applied, limits=s.limits, manual=s.manual
        )
        process.apply(move, time.perf_counter() - began)
        if controller.finished:
            break
