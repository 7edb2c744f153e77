"""DMC's bank of linear models, and the observer that keeps their free response on the readings.

    change = drift + B (the last move),    now <- now + C change + D (the last move),    drift <- A change

A reading then replaces `now`, and a Kalman filter on the same models corrects `drift` by the innovation e.
Its state is that of the model with the observer's offsets, whose matrices are A and C too:

    K = P C' inv(C P C' + V),    P <- A (P - K C P) A' + W,
    drift <- drift + (A - I) K e,    now <- reading + (C K - I) e
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from polympc.controllers.bank import BankSchedule
from polympc.controllers.runtime.law import Observation
from polympc.estimators.noise import NoiseModel
from polympc.numerics.compiler import Compilation
from polympc.numerics.kernel import LARGE, SMALL, Kernel, definite_solver, flattened, function, product
from polympc.numerics.linear import Linear, unpacked
from polympc.numerics.memory import Buffer, Memory
from polympc.problem.linearization import Linearizer
from polympc.problem.problem import Problem

_RUNAWAY = 1e6  # a drift of this many magnitudes starts the observer again
_MOST_MISSED = 1000  # samples that are predicted across a gap in the calls


@dataclass(frozen=True)
class BankDesign:
    schedule: BankSchedule
    models: tuple[Linear, ...]  # with every variable as an output
    points: tuple[tuple[float, np.ndarray, np.ndarray], ...]  # the time, state and input of each
    noise: NoiseModel | None  # of the observer
    by_input: bool  # whether an input has a kink, so that its gain is taken at its own level

    def with_rows(self, rows: list[int]) -> list[Linear]:
        """The models with these outputs. A study starts many runs from one design, so they are kept."""
        if tuple(rows) not in self._by_rows:
            self._by_rows[tuple(rows)] = [model.rows(rows) for model in self.models]
        return self._by_rows[tuple(rows)]

    @functools.cached_property
    def augmented(self) -> list[np.ndarray]:
        """The observer's A, for each model."""
        return [self.noise.transition(model) for model in self.models] if self.noise else []

    @functools.cached_property
    def _by_rows(self) -> dict[tuple[int, ...], list[Linear]]:
        return {}


@dataclass
class BankMemory(Memory):
    drift: Buffer  # the state's change over the coming sample, if the input is held
    now: Buffer  # the outputs and the limited variables
    covariance: Buffer
    parameters: np.ndarray  # that the drift allows for
    last: tuple[int, np.ndarray] | None = None  # the model that was in force, and the input before the last move


class Bank:
    """Gives the model in force, the drift, and the present values of the variables in `rows`."""

    def __init__(
        self,
        design: BankDesign,
        problem: Problem,
        rows: list[int],
        magnitudes: np.ndarray,
        linearizer: Callable[[], Linearizer],
    ) -> None:
        self._design, self._problem, self._linearizer = design, problem, linearizer
        self.models, self._augmented = design.with_rows(rows), design.augmented
        self._measured, self._rows = list(problem.feedforward.values()), len(problem.states) + np.array(rows)
        noise, nx, nz = design.noise, len(magnitudes), len(rows)
        process, sensors = (noise.process, noise.sensors) if noise else (np.zeros(0), np.zeros(0))
        given = {"process": np.array(process), "sensors": np.array(sensors), "runaway": _RUNAWAY * magnitudes}
        self._kernel = Kernel(_update(nx, len(problem.inputs), nz, len(process), len(sensors)), ("A", "C"), **given)
        self._data = data = self._kernel.arrays
        drift, now, covariance = np.split(data.belief, [nx, nx + nz])
        self.memory = BankMemory(drift, now, covariance.reshape(len(process), len(process)), np.zeros(0))
        # Plain buffers are copied and indexed several times faster than arrays.
        buffers: list[Any] = [array.data for array in (data.belief, data.updated, data.sound, data.share)]
        self._belief, self._updated, self._sound, self._share = buffers
        self._restart()

    def __call__(self, seen: Observation, reading: np.ndarray, u: np.ndarray) -> tuple[Linear, np.ndarray, np.ndarray]:
        """`u` has acted since the last call. The next call overwrites the arrays that it gives."""
        memory, data, index = self.memory, self._data, self._design.schedule.in_force(seen.time - seen.behind)
        if memory.last is None:
            memory.now[:], self._share[0] = np.where(np.isnan(reading), memory.now, reading), 0.0
        else:
            self._since(*memory.last, u, seen.samples)
        if self._measured:
            self._feed_forward(index, seen.time, seen.parameter_offsets)
        data.reading[:] = reading
        if self._augmented:
            data.A[:], data.C[:] = self._augmented[index], self.models[index].C
        self._kernel.run()
        self._belief[:] = self._updated
        if not self._sound[0]:
            self._restart()
        memory.last = index, u
        return self._model(index, u), memory.drift, memory.now

    def take_over(self, time: float) -> None:
        """The drift at this time stands. The model that was in force and the covariance were another bank's."""
        memory, noise = self.memory, self._design.noise
        memory.last = memory.last and (self._design.schedule.in_force(time), memory.last[1])
        memory.covariance[:] = np.diag(noise.process) if noise else 0

    def _restart(self) -> None:
        memory, noise, first = self.memory, self._design.noise, self.models[0]
        memory.drift[:], memory.now[:], memory.parameters = (
            first.drift,
            first.values,
            self._problem.reactor.schedule(0.0),
        )
        if noise:
            memory.covariance[:] = np.diag(noise.process)

    def _since(self, index: int, before: np.ndarray, after: np.ndarray, samples: float) -> None:
        """Give the kernel the last move, its model and its share of a sample. Missed samples are predicted here."""
        memory, data, model, noise = self.memory, self._data, self.models[index], self._design.noise
        data.last[:] = model.packed
        if samples <= 1 and not self._design.by_input:
            data.move[:], self._share[0] = after - before, samples
            return
        on_states, on_outputs = self._effect(index, before, after)
        change, now, samples = memory.drift + on_states, memory.now + on_outputs, min(samples, _MOST_MISSED)
        with np.errstate(all="ignore"):
            for k in range(missed := math.ceil(samples) - 1):
                change, now = model.A @ change, now + model.C @ change
                if noise and k + 2 <= samples:  # a sample with no reading leaves the observer less sure
                    A = self._augmented[index]
                    memory.covariance[:] = A @ memory.covariance @ A.T + np.diag(noise.process)
        memory.drift[:], memory.now[:], data.move[:], self._share[0] = change, now, 0, samples - missed

    def _model(self, index: int, u: np.ndarray) -> Linear:
        model, nx = self.models[index], len(self.memory.drift)
        if not self._design.by_input:
            return model
        by_input = self._tangent(index, u)[1][:, nx:]
        return replace(model, B=model.hold @ by_input[:nx], D=by_input[self._rows])

    def _effect(self, index: int, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a move: on the drift, and directly on the outputs. One that may cross a kink is not taken as linear."""
        model = self.models[index]
        if not self._design.by_input:
            return model.B @ (after - before), model.D @ (after - before)
        change = self._tangent(index, after)[0] - self._tangent(index, before)[0]
        return model.hold @ change[: len(self.memory.drift)], change[self._rows]

    def _tangent(self, index: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        time, x, _ = self._design.points[index]
        return self._linearizer().tangent(time, x, u)

    def _feed_forward(self, index: int, time: float, offsets: np.ndarray | None) -> None:
        """What a change of the parameters adds to the drift, where they are measured."""
        memory, p, self._data.fed[:] = self.memory, self.memory.parameters.copy(), 0
        p[self._measured] = (self._problem.reactor.schedule(time) + (0 if offsets is None else offsets))[self._measured]
        if (p != memory.parameters).any():
            _, x, u = self._design.points[index]
            before, after = (self._linearizer().slopes(x, u, each)[0][: len(x)] for each in (memory.parameters, p))
            self._data.fed[:], memory.parameters = self.models[index].hold @ (after - before), p


@functools.lru_cache(maxsize=16)
def _update(nx: int, nu: int, nz: int, size: int, ny: int) -> Compilation | ca.Function:
    """Predict, then correct. The `belief` holds the drift, the present values and P.

    The prediction is by the `last` model, over a `share` of a sample. The observer has `size` states, or none.
    """
    shapes = {"belief": nx + nz + size**2, "reading": nz, "process": size, "sensors": ny, "runaway": nx}
    shapes |= {"last": (nx + nz) * (nx + nu), "move": nu, "share": 1, "fed": nx}
    s = {name: ca.MX.sym(name, n) for name, n in shapes.items()}
    s |= {"A": ca.MX.sym("A", size, size), "C": ca.MX.sym("C", nx, nz)}  # each transposed
    drift, now, covariance = ca.vertsplit(s["belief"], [0, nx, nx + nz, shapes["belief"]])
    A, B, C, D = unpacked(s["last"], nx, nu, nz)
    change = drift + B @ s["move"]
    drift, now = change + s["share"] * (A @ change - change) + s["fed"], now + s["share"] * C @ change + D @ s["move"]

    innovation = ca.if_else(ca.fabs(s["reading"]) < ca.inf, s["reading"] - now, 0)  # NaN is a missing one
    now += innovation
    if size:
        A, C, P = s["A"].T, ca.horzcat(s["C"][:, :ny].T, ca.DM(ny, size - nx)), covariance.reshape((size, size))
        times, seen = ca.mtimes if nx <= SMALL else product, ca.densify(C @ P)
        gain = definite_solver(ny, size)(seen @ C.T + ca.diag(s["sensors"]), seen).T
        correction, ahead = gain @ innovation[:ny], times(times(A, P - times(gain, seen)), A.T)
        drift += A[:nx, :] @ correction - correction[:nx]
        now[:ny] += C @ correction - innovation[:ny]
        covariance = (ahead + ahead.T) / 2 + ca.diag(s["process"])
    sound = ca.sum1(ca.fabs(drift) < s["runaway"]) == nx
    made = function("bank", s, {"updated": ca.veccat(drift, now, ca.densify(covariance)), "sound": sound})
    return Compilation(flattened(made, nx)) if nx <= LARGE else made
