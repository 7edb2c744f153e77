"""Long responses of many linear systems at once, followed at ever wider times by repeated squaring.

    x[t+1] = loop x[t],    y[t] = watched x[t],    so that    y[t] = watched loop^t x[0]

The last states are the causes, and each starts one response from 1. A cause is held, as a step is, or is gone after
one sample, as a blip is. The rows `watched loop^t` that cover the time so far, times `loop` to the power of that time,
cover as much again. The watched rows are carried forward, not the causes' states, since they are fewer.
"""

import ctypes
import functools
from pathlib import Path

import numpy as np

from polympc.numerics.compiler import Build, choice
from polympc.numerics.record import Record

_BLOCK = 16  # responses are followed at this many samples in each doubling of time
_LARGEST = 100  # states, from which BLAS beats doubling.c
_SOURCE = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")

Sums = tuple[np.ndarray, np.ndarray]


def summed_responses(watched: np.ndarray, loop: np.ndarray, samples: int, steps: int, blips: int) -> Sums:
    """The sums of |y| and of y^2 over about so many samples, each by system, watched row and cause."""
    if loop.shape[-1] <= _LARGEST and (library := _library(choice())):
        return _compiled(library, watched, loop, samples, steps, blips)
    return _by_numpy(watched, loop, samples, steps + blips)


def _by_numpy(watched: np.ndarray, loop: np.ndarray, samples: int, causes: int) -> Sums:
    count, height, size = watched.shape
    # `rows` covers the time so far, evenly; `loop` jumps over that time.
    rows, covered, found, spans = watched[:, None], 1, [watched[:, None, :, -causes:]], [1.0]
    while True:
        later = (rows.reshape(count, -1, size) @ loop).reshape(count, -1, height, size)
        found.append(later[..., -causes:])
        spans += [max(covered // _BLOCK, 1)] * later.shape[1]
        if 2 * covered >= samples:
            break
        stride = 1 + (covered >= _BLOCK)
        rows = np.concatenate([rows[:, ::stride], later[:, ::stride]], axis=1)
        loop, covered = loop @ loop, 2 * covered
    responses, shape = np.concatenate(found, axis=1).reshape(count, len(spans), -1), (count, height, causes)
    return (spans @ abs(responses)).reshape(shape), (spans @ responses**2).reshape(shape)


def _compiled(
    library: ctypes.CDLL, watched: np.ndarray, loop: np.ndarray, samples: int, steps: int, blips: int
) -> Sums:
    (count, height, size), width = watched.shape, -(-watched.shape[2] // 8) * 8
    absolute, squared = np.zeros((2, count, height, steps + blips))
    (rows, later), (power, square) = np.zeros((2, _BLOCK * height + 3, width)), np.zeros((2, size + 3, width))
    record = Record(
        _SOURCE,
        "Doubling",
        **{"count": count, "height": height, "size": size, "samples": samples, "block": _BLOCK, "width": width},
        **{"dynamic": size - steps - blips, "held": steps},
        **{"watched": np.ascontiguousarray(watched), "loop": np.ascontiguousarray(loop)},
        **{"absolute": absolute, "squared": squared, "rows": rows, "later": later, "power": power, "square": square},
    )
    library.follow(ctypes.byref(record.struct))
    return absolute, squared


@functools.cache
def _library(_compiler: str) -> ctypes.CDLL | None:
    return Build(_SOURCE, _works).loaded()


def _works(path: Path) -> bool:
    random = np.random.default_rng(0)
    watched, loop = random.normal(size=(2, 3, 13)), random.uniform(-0.4, 0.4, (2, 13, 13))
    loop[:, 9:] = np.diag([1.0] * 12 + [0])[9:]
    found = _compiled(ctypes.CDLL(str(path)), watched, loop, 100, 3, 1)
    return np.allclose(found, _by_numpy(watched, loop, 100, 4), rtol=1e-9, atol=0)
