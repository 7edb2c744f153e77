"""CasADi functions called on preallocated arrays: an ordinary call costs more than the work."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from polympc.numerics.chain import Link
from polympc.numerics.compiler import Compilation
from polympc.numerics.interrupts import raise_if_interrupted
from polympc.numerics.lanes import is_kept_whole

SMALL = 8  # states, up to which scalar code beats loops
LARGE = 32  # states, from which the interpreter's matrix products are as quick as compiled ones
LONG = 4000  # instructions, above which scalar code is slow to compile

_put_off: ContextVar[list[Callable[[], None]] | None] = ContextVar("put_off", default=None)


def function(name: str, inputs: dict[str, object], outputs: dict[str, object]) -> ca.Function:
    """A function with named arguments and dense results, as `Kernel` needs."""
    results = [ca.densify(value) for value in outputs.values()]
    return ca.Function(name, list(inputs.values()), results, list(inputs), list(outputs))


def flattened(function: ca.Function, states: int) -> ca.Function:
    """A small model's function as scalar code, which drops the products with zeros and the calls in between.

    A large one keeps its loops, since scalar code is slow to compile.
    """
    if states > SMALL:
        return function
    flat = function.expand(function.name(), {"cse": True})
    return flat if flat.n_instructions() <= LONG and not any(map(is_kept_whole, flat.find_functions(0))) else function


def product(left: ca.MX, right: ca.MX) -> ca.MX:
    """A dense product by BLAS in the interpreter, and by product.c when compiled. Both beat CasADi's own loop."""
    return ca.mtimes(ca.densify(left), ca.densify(right), "classic")


def definite_solver(rows: int, columns: int) -> ca.Function:
    """From a positive definite matrix and a right side. By LDL factors, which do not mind how the rows are scaled."""
    symbol = (ca.SX if rows <= SMALL else ca.MX).sym
    matrix, right = symbol("matrix", rows, rows), symbol("right", rows, columns)
    solved = ca.ldl_solve(right, *ca.ldl(matrix, False)) if rows <= SMALL else ca.solve(matrix, right, "ldl")
    return ca.Function("solve", [matrix, right], [solved])


@contextmanager
def compiling_together() -> Iterator[None]:
    """Kernels that are made inside wait for their compilers only at the end, or when they first run."""
    if _put_off.get() is not None:
        yield
        return
    waiting: list[Callable[[], None]] = []
    token = _put_off.set(waiting)
    try:
        yield
    finally:
        _put_off.reset(token)
    for finish in waiting:
        finish()


def when_ready(finish: Callable[[], None]) -> None:
    """Call it now, or at the end of `compiling_together`."""
    if (waiting := _put_off.get()) is None:
        finish()
    else:
        waiting.append(finish)


class Arrays(SimpleNamespace):
    """Arrays by name. Compiled code points to them, so they are filled in place: assigning to a name is an error."""

    def __setattr__(self, name: str, value: np.ndarray) -> None:
        if value is not getattr(self, name):  # `+=` assigns the same array again
            raise AttributeError(f"{name} must be filled in place")


class Kernel:
    """Write into `arrays.<input>`, call `run()`, and read `arrays.<output>`. It serves one thread at a time.

    CasADi stores by columns, so each array is its matrix transposed: an n-by-N trajectory has a row for each
    sample. A column vector is a flat array, unless it is among the `matrices`. Keywords bind arrays of the caller's.
    """

    def __init__(self, code: ca.Function | Compilation, matrices: tuple[str, ...] = (), /, **given: np.ndarray) -> None:
        """It waits for a compilation, unless that is put off by `compiling_together`."""
        function = code.function if isinstance(code, Compilation) else code
        if unknown := given.keys() - {*function.name_in(), *function.name_out()}:
            raise TypeError(f"{function.name()} has no array named {', '.join(sorted(unknown))}")
        self._code, self.arrays = code, Arrays()
        for names, size in ((function.name_in(), function.size_in), (function.name_out(), function.size_out)):
            for i, name in enumerate(names):
                height, width = size(i)
                array = given.get(name, np.zeros(height if width == 1 and name not in matrices else (width, height)))
                assert array.dtype == float and array.flags.c_contiguous, f"{name} would be misread"
                vars(self.arrays)[name] = array
        self.run: Callable[[], Any] = self._first_run
        when_ready(self._bind)

    def link(self) -> Link | None:
        """To run it in a chain. None unless it is compiled."""
        if not (isinstance(self._code, Compilation) and self._code.library):
            return None
        return Link.kernel(self._code.library, self._code.result, vars(self.arrays))

    def _first_run(self) -> None:
        self._bind()
        self.run()

    def _bind(self) -> None:
        function = self._code.result if isinstance(self._code, Compilation) else self._code
        self._buffer, run = function.buffer()
        run.keeps_alive = function, self._buffer, self.arrays  # it holds only raw pointers to these
        for names, bind in ((function.name_in(), self._buffer.set_arg), (function.name_out(), self._buffer.set_res)):
            for i, name in enumerate(names):
                if (array := getattr(self.arrays, name)).size:
                    bind(i, memoryview(array.reshape(-1).data))
        self.run = run

    @property
    def failed(self) -> bool:
        """Whether the last run reported an error. A Ctrl-C looks like one, and is raised instead."""
        raise_if_interrupted()
        return self._buffer.ret() != 0


class SharedKernel(Kernel, threading.local):
    """For an object that several threads may use at once, such as a reactor: each thread gets arrays of its own."""


class Workspace:
    """Kernels that share the arrays of the same name."""

    def __init__(self, matrices: tuple[str, ...], *, compile: bool, **given: np.ndarray) -> None:
        self.arrays, self._matrices, self.compiles = Arrays(**given), matrices, compile

    def declare(self, **arrays: np.ndarray) -> None:
        vars(self.arrays).update(arrays)

    def bind(
        self, make: Callable[[Any], ca.Function], shape: Hashable, new: Sequence[str] = (), *, compile: bool = True
    ) -> Kernel:
        """Of the function `make(shape)`. One that seldom runs may not be worth the time to `compile` it.

        Its arguments must be arrays of the workspace already, except for those named as `new`, which start at zero.
        """
        code, known = _made(make, shape, compile and self.compiles), vars(self.arrays)
        function = code.function if isinstance(code, Compilation) else code
        if undeclared := set(function.name_in()) - {*known, *new}:
            raise TypeError(f"{function.name()} reads {', '.join(sorted(undeclared))}, which nothing fills")
        given = {name: known[name] for name in (*function.name_in(), *function.name_out()) if name in known}
        kernel = Kernel(code, self._matrices, **given)
        known.update(vars(kernel.arrays))
        return kernel


@functools.lru_cache(maxsize=64)  # a study or a tuning builds its controllers again and again
def _made(make: Callable[[Any], ca.Function], shape: Hashable, compile: bool) -> ca.Function | Compilation:
    return Compilation(make(shape)) if compile else make(shape)
