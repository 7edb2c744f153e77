"""Taking one interval after another, in compiled code where possible."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from polympc.fitting.variational import Variational
from polympc.numerics.compiler import compiled
from polympc.numerics.events import in_parts
from polympc.numerics.flow import Rung
from polympc.numerics.kernel import Kernel, function

BLOCK = 16  # intervals in one call; a call from Python costs as much as a small model's step
LARGEST_COMPILED = 50_000  # operations; more would take longer to compile than to run


class Stepper:
    def __init__(self, interval: ca.Function, ramped: list[int] | None) -> None:
        """Of a function from `Variational.interval`. With markers, it needs the `ramped` arguments' columns."""
        self._ramped = ramped
        self._kernels = {count: _repeated(interval, count) for count in (BLOCK, 1)}

    def advance(self, carry: np.ndarray, seeds: np.ndarray, rows: np.ndarray, observed: np.ndarray) -> int:
        """Update `carry` and fill in `observed`, as far as that succeeds. Returns the number of intervals."""
        done = 0
        for count, kernel in self._kernels.items():
            arrays = kernel.arrays
            arrays.seeds[:] = seeds
            while done + count <= len(rows):
                arrays.carry[:], arrays.row[:] = carry, rows[done : done + count]
                kernel.run()
                if kernel.failed:
                    break
                observed[done : done + count], following = arrays.observed, arrays.next
                if self._ramped is not None and (arrays.observed[:, -3] > 1).any():
                    following = self._in_parts(carry, seeds, rows[done : done + count], observed[done : done + count])
                    if following is None:
                        observed[done : done + count] = np.nan
                        break
                carry[:] = following
                done += count
        return done

    def _in_parts(self, carry: Any, seeds: np.ndarray, rows: np.ndarray, observed: np.ndarray) -> np.ndarray | None:
        """Intervals of which some may have stepped over an event."""
        kernel, ramped = self._kernels[1], self._ramped or []
        arrays, ramps = kernel.arrays, slice(rows.shape[1] - len(ramped), None)
        arrays.seeds[:] = seeds
        for row, outputs in zip(rows, observed, strict=True):

            def part(
                carry: np.ndarray, start: float, end: float, row: np.ndarray = row, outputs: np.ndarray = outputs
            ) -> Any:
                arrays.carry[:], arrays.row[0] = carry, row
                arrays.row[0, ramped] += start * row[ramps]
                arrays.row[0, 0], arrays.row[0, ramps] = (end - start) * row[0], (end - start) * row[ramps]
                kernel.run()
                if kernel.failed:
                    return None
                if end - start == 1:
                    outputs[:] = arrays.observed[0]
                return arrays.next.copy(), arrays.observed[0, -3]

            if (carry := in_parts(part, carry)) is None:
                return None
        return carry


@lru_cache(maxsize=64)
def stepper(model: Variational, width: int, rung: Rung, thread: int) -> Stepper:
    """Each `thread` has its own, since it works on arrays of its own."""
    interval = model.interval(width, rung)
    interval = compiled(interval) if rung.compile and model.size * (1 + width) < LARGEST_COMPILED else interval
    return Stepper(interval, [1 + model.arguments.index(name) for name in model.ramped] if model.markers else None)


def _repeated(interval: ca.Function, count: int) -> Kernel:
    carry, seeds = ca.MX.sym("carry", interval.size1_in(0)), ca.MX.sym("seeds", *interval.size_in(2))
    rows = ca.MX.sym("rows", interval.size1_in(1), count)
    state, observed = carry, []
    for row in ca.horzsplit(rows):
        state, outputs = interval(state, row, seeds)
        observed.append(outputs)
    given, found = {"carry": carry, "row": rows, "seeds": seeds}, {"next": state, "observed": ca.horzcat(*observed)}
    return Kernel(function("repeated", given, found), ("row", "seeds", "observed"))
