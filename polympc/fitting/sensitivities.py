"""Simulating runs together with the exact derivatives of their outputs."""

import time
from dataclasses import dataclass

import casadi as ca
import numpy as np

from polympc.fitting.runs import Run
from polympc.fitting.variational import Variational
from polympc.numerics.compiler import compiled
from polympc.numerics.kernel import Kernel, function

LONG = 5000  # times; a log this long is measured, and its noise is far above any tolerance
PATIENCE = 2.0  # s in the interpreter, which is about what compiling takes

Method = tuple[str, int]  # with the most steps that it may take in one interval


@dataclass(frozen=True)
class Start:
    """A state and the live values, with their derivatives in each direction: a row for each."""

    state: np.ndarray
    sensitivities: np.ndarray
    values: np.ndarray
    seeds: np.ndarray


@dataclass(frozen=True)
class Stretch:
    """A simulation. It is NaN from where it failed."""

    outputs: np.ndarray  # time, output
    slopes: np.ndarray  # time, direction, output
    states: np.ndarray  # time, state
    end: np.ndarray  # the state after the last interval, then its derivative in each direction


class Simulator:
    """Attributes:
    work: the intervals simulated so far.
    """

    def __init__(self, runs: list[Run]) -> None:
        equations = runs[0].reactor.equations
        names, first = equations.inputs + equations.parameters, runs[0].start
        moving = [n for n in names if any(isinstance(run.start[n], ca.SX) and n not in run.driven for run in runs)]
        live = [n for n in names if n in moving or any(n in run.driven or run.start[n] != first[n] for run in runs)]
        ramped = [n for n in live if any(n in run.driven and run.driven[n][1].any() for run in runs)]
        constants = {name: first[name] for name in names if name not in live}
        self._model = Variational(equations, runs[0].outputs, constants, live, moving, ramped)
        self.states, self.work = self._model.states, 0

        count = sum(len(run.times) for run in runs)
        self.tolerance = 1e-7 if count > LONG else 1e-9
        # The explicit method is the cheapest until the model proves stiff, and passes a root of zero.
        explicit = "erk", 8 if count > LONG else 32 if count > 200 else 256
        self._methods: list[Method] = (
            [("map", 1)] if equations.period else [explicit, ("rosenbrock", 5000), ("erk", 2000)]
        )
        self._kernels: dict[tuple[int, Method], _Interval] = {}
        self._runs = {run: (self._table(run), self._opening(run)) for run in runs}

    def start(self, run: Run, values: np.ndarray, sizes: np.ndarray) -> Start:
        """At time 0, for these `values` of all unknowns. The directions are the run's own, of these `sizes`."""
        opening, n = self._runs[run][1], len(self.states)
        opening.arrays.estimates[:] = values[run.columns]
        opening.run()
        found, slopes = opening.arrays.found.copy(), opening.arrays.slopes * sizes[run.columns, None]
        moving = [n + self._model.live.index(name) for name in self._model.moving]
        return Start(found[:n], slopes[:, :n], found[n:], slopes[:, moving])

    def whole(self, run: Run, values: np.ndarray) -> np.ndarray:
        """The outputs alone, at all times."""
        return self.simulate(run, self.start(run, values, 0 * values), 0, len(run.times)).outputs

    def simulate(self, run: Run, start: Start, first: int, last: int, size: np.ndarray | None = None) -> Stretch:
        """The times from `first` up to but without `last`; the end is the state at `last`."""
        (width, n), outputs = start.sensitivities.shape, len(run.outputs)
        rows = self._runs[run][0][first:last].copy()
        rows[:, 1 : 1 + len(start.values)] += start.values
        size = np.where(start.state == 0, 1e-4, abs(start.state)) if size is None else size
        carry = np.concatenate([start.state, start.sensitivities.ravel(), size])
        seen, done, failures = np.full((len(rows), (1 + width) * outputs + n), np.nan), 0, 0
        methods = list(self._methods)
        while done < len(rows) and failures < len(methods):
            method = methods[failures]
            if (width, method) not in self._kernels:
                self._kernels[width, method] = _Interval(self._model.interval(width, *method, self.tolerance))
            stop = done + 1 if method == ("erk", 2000) else len(rows)
            count = self._kernels[width, method].advance(carry, start.seeds, rows[done:stop], seen[done:stop])
            if count and method[0] == "rosenbrock" and len(methods) == 3:
                methods = self._methods = methods[1:]  # it is stiff
                failures = 0
            done += count
            failures = 0 if done == stop else failures + 1
        self.work += done + 50 * (done < len(rows))
        both = seen[:, :-n].reshape(len(rows), 1 + width, outputs)
        end = carry[:-n].reshape(1 + width, n) * (1 if done == len(rows) else np.nan)
        return Stretch(both[:, 0], both[:, 1:], seen[:, -n:], end)

    def _table(self, run: Run) -> np.ndarray:
        """Each interval's length, driven values and ramps. The other live values are added from the start."""
        nothing = (np.zeros(len(run.times)),) * 2
        driven = [run.driven.get(name, nothing)[0] for name in self._model.live]
        ramps = [run.driven.get(name, nothing)[1] for name in self._model.ramped]
        return np.column_stack([np.diff(run.times, append=run.times[-1]), *driven, *ramps])

    def _opening(self, run: Run) -> Kernel:
        names = [*self.states, *self._model.live]
        found = ca.SX(ca.vertcat(*(0 if name in run.driven else run.start[name] for name in names)))
        outputs = {"found": found, "slopes": ca.jacobian(found, run.estimates)}
        return Kernel(function("opening", {"estimates": run.estimates}, outputs), ("slopes",))


class _Interval:
    """A function of `Variational.interval`, which is compiled once that is seen to be worth it."""

    def __init__(self, interval: ca.Function) -> None:
        self._function, self._kernel, self._spent = interval, Kernel(interval, ("seeds",)), 0.0

    def advance(self, carry: np.ndarray, seeds: np.ndarray, rows: np.ndarray, seen: np.ndarray) -> int:
        """Update `carry` and fill in `seen`, as far as that succeeds. Returns the number of intervals."""
        for first in range(0, len(rows), 1000):
            if self._spent > PATIENCE:
                self._kernel, self._spent = Kernel(compiled(self._function), ("seeds",)), -np.inf
            kernel, began = self._kernel, time.process_time()
            arrays, run = kernel.arrays, kernel.run
            state, row, following, outputs = arrays.carry, arrays.row, arrays.next, arrays.seen
            state[:], arrays.seeds[:] = carry, seeds
            try:
                for k in range(first, min(first + 1000, len(rows))):
                    row[:] = rows[k]
                    run()
                    if kernel.failed:
                        return k
                    state[:], seen[k] = following, outputs
            finally:
                carry[:] = state
                self._spent += time.process_time() - began
        return len(rows)
