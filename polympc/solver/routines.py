"""The parts of the solver that are written in C: `riccati.c` and `active_set.c`, compiled for one size of problem."""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from polympc.numerics.chain import Link
from polympc.numerics.compiler import Build
from polympc.numerics.kernel import when_ready
from polympc.numerics.record import Record
from polympc.solver.objective import PENALTY
from polympc.solver.shooting import PROXIMITY, Shooting

Library = Callable[[], ctypes.CDLL | None]  # waits for the compiler, and gives None if that has failed

SOURCE = "".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("riccati.c", "active_set.c"))


def library_for(sizes: tuple[int, int, int, int], works: Callable[[Library], bool]) -> Library:
    """It serves any horizon and any tree. `works` judges one that is newly compiled."""
    values = dict(zip(("NX", "NU", "NC", "NL"), sizes, strict=True)) | {"PENALTY": PENALTY, "PROXIMITY": PROXIMITY}
    source = "".join(f"#define {name} {value!r}\n" for name, value in values.items()) + SOURCE
    build = Build(source, lambda path: works(lambda: ctypes.CDLL(str(path))))
    return functools.cache(build.loaded)


class Routine:
    """`run()` calls a C function on the last of its `records`, and gives its status: 0 if it has done its work."""

    def __init__(self, library: Library, name: str, **records: Record) -> None:
        """Each record, under the name that its `_work` and `_work_size` begin with, gets the memory that it needs."""
        self._library, self._name, self._records = library, name, records
        self.run: Callable[[], int] = self._first_run
        when_ready(self._bind)

    def link(self) -> Link | None:
        """To run it in a chain. None if the compiler has failed."""
        self._bind()
        library = self._library()
        return Link.routine(library[self._name], [*self._records.values()][-1].struct) if library else None

    def _first_run(self) -> int:
        self._bind()
        return self.run()

    def _bind(self) -> None:
        if self.run != self._first_run:
            return
        if not (library := self._library()):
            self.run = lambda: -1
            return
        for name, record in self._records.items():
            size = library[f"{name}_work_size"]
            size.restype = ctypes.c_int64
            record.set(**{f"{name}_work": np.zeros(size(ctypes.byref(record.struct)))})
        self.run = functools.partial(library[self._name], ctypes.byref(record.struct))


def sweep_record(shooting: Shooting, data: SimpleNamespace, *shared: str) -> Record:
    """What a Riccati recursion over this plan reads and writes. Arrays not `shared` with `data` are its own."""
    (nx, nu, nc, nl), n = shooting.sizes, shooting.horizon
    move_at = np.full(n, -1, np.int64)
    move_at[list(shooting.starts)] = range(shooting.moves)
    rows = shooting.samples, nc + 1 + nl + 2 * nu
    own: dict[str, np.ndarray] = {name: np.zeros(rows) for name in ("curvatures", "slopes", "row_steps")}
    own |= {"state_steps": np.zeros((shooting.samples, nx)), "defect_share": np.ones(1), "sweep_work": np.zeros(0)}
    return Record(
        SOURCE,
        "Sweep",
        horizon=n,
        leaves=shooting.tree.leaves,
        sharing=np.array([shooting.tree.sharing(k) for k in range(n)], np.int64),
        move_at=move_at,
        **own | {name: getattr(data, name) for name in ("transitions", "observations", *shared)},
    )
