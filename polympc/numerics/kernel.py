"""CasADi functions called on preallocated arrays: an ordinary call costs more than the work."""

from types import SimpleNamespace

import casadi as ca
import numpy as np


def function(name: str, inputs: dict[str, object], outputs: dict[str, object]) -> ca.Function:
    """A function with named arguments and dense results, as `Kernel` needs."""
    results = [ca.densify(value) for value in outputs.values()]
    return ca.Function(name, list(inputs.values()), results, list(inputs), list(outputs))


class Kernel:
    """Write into `arrays.<input>`, call `run()`, and read `arrays.<output>`.

    CasADi stores by columns, so each array is its matrix transposed: an n-by-N trajectory has a row for each
    sample. A column vector is a flat array, unless it is among the `matrices`. Keywords bind arrays of the caller's.
    """

    def __init__(self, function: ca.Function, matrices: tuple[str, ...] = (), /, **given: np.ndarray) -> None:
        self._buffer, self.run = function.buffer()
        self.arrays = SimpleNamespace()
        self.run.keeps_alive = function, self._buffer, self.arrays  # it holds only raw pointers to these
        for names, size, bind in (
            (function.name_in(), function.size_in, self._buffer.set_arg),
            (function.name_out(), function.size_out, self._buffer.set_res),
        ):
            for i, name in enumerate(names):
                height, width = size(i)
                array = given.get(name, np.zeros(height if width == 1 and name not in matrices else (width, height)))
                setattr(self.arrays, name, array)
                if array.size:
                    bind(i, memoryview(array.reshape(-1).data))

    @property
    def failed(self) -> bool:
        """Whether the last run reported an error."""
        return self._buffer.ret() != 0
