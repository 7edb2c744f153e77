"""Long responses of many linear systems at once, followed at ever wider times by repeated squaring.

    x[t+1] = loop x[t],    y[t] = watched x[t],    so that    y[t] = watched loop^t x[0]

The last states are the causes, and each starts one response from 1. A cause is held, as a step is, or is gone after
one sample, as a blip is. The rows `watched loop^t` that cover the time so far, times `loop` to the power of that time,
cover as much again. The watched rows are carried forward, not the causes' states, since they are fewer.
"""

import functools
from dataclasses import dataclass

import numpy as np

from polympc.codegen.language import Doubles, Record, array, padded
from polympc.numerics.compiler import choice
from polympc.numerics.routine import Library, Routine, library_of

_BLOCK = 16  # responses are followed at this many samples in each doubling of time
_LARGEST = 100  # states, from which BLAS beats the compiled products


@dataclass(kw_only=True, eq=False)
class Doubling(Record):
    """The states begin with so many that are `dynamic`, and so many that are `held`. The rest are gone at once."""

    count: int  # of the systems. One at a time, its matrices stay in the processor's cache
    height: int  # watched rows
    size: int
    dynamic: int
    held: int
    samples: int
    watched: Doubles = array("count", "height", "size")
    loop: Doubles = array("count", "size", "size")
    absolute: Doubles = array("count", "height", "causes")
    squared: Doubles = array("count", "height", "causes")

    rows: Doubles = array("high", "wide")  # they cover the time so far, evenly
    later: Doubles = array("high", "wide")
    sums: Doubles = array(2, "height", "wide")  # of one system, for every state. Only the causes' are wanted
    powers: Doubles = array(2, "wide", "wide")  # the loop's dynamic rows, to the power of that time; and its square

    @classmethod
    def of(cls, watched: np.ndarray, loop: np.ndarray, samples: int, steps: int, blips: int) -> "Doubling":
        count, height, size = watched.shape
        sizes = {"count": count, "height": height, "size": size, "dynamic": size - steps - blips, "held": steps}
        return cls(watched=np.ascontiguousarray(watched), loop=np.ascontiguousarray(loop), samples=samples, **sizes)

    @property
    def causes(self) -> int:
        return self.size - self.dynamic

    @property
    def high(self) -> int:
        return _BLOCK * self.height

    @property
    def wide(self) -> int:
        return padded(self.size)


def summed_responses(
    watched: np.ndarray, loop: np.ndarray, samples: int, steps: int, blips: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sums of |y| and of y^2 over about so many samples, each by system, watched row and cause."""
    if loop.shape[-1] > _LARGEST or not (library := _library(choice()))():
        return _all_at_once(watched, loop, samples, steps + blips)
    Routine(library, follow, d := Doubling.of(watched, loop, samples, steps, blips)).run()
    return d.absolute, d.squared


def _all_at_once(watched: np.ndarray, loop: np.ndarray, samples: int, causes: int) -> tuple[np.ndarray, np.ndarray]:
    """With no compiler, `follow` would take three times as long, since it takes the systems one by one."""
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


def follow(d: Doubling) -> int:
    height, rows, later = d.height, d.rows, d.later
    for system in range(d.count):
        rows[:height], d.powers[0, : d.dynamic], d.sums[:] = 0, 0, 0
        rows[:height, : d.size], d.powers[0, : d.dynamic, : d.size] = d.watched[system], d.loop[system, : d.dynamic]
        _add_up(d, rows, 1, 1)
        covered, times, turn = 1, 1, 0
        while True:
            _multiply(d, later, rows, d.powers[turn], times * height)
            _add_up(d, later, times, max(covered // _BLOCK, 1))
            if 2 * covered >= d.samples:
                break
            if covered < _BLOCK:
                rows[times * height : 2 * times * height] = later[: times * height]
                times *= 2
            else:
                for t in range(times // 2):
                    _copy(rows, t, rows, 2 * t, height)
                for t in range(times // 2):
                    _copy(rows, times // 2 + t, later, 2 * t, height)
            _multiply(d, d.powers[1 - turn], d.powers[turn], d.powers[turn], d.dynamic)
            covered, turn = 2 * covered, 1 - turn
        d.absolute[system], d.squared[system] = d.sums[0, :, d.dynamic : d.size], d.sums[1, :, d.dynamic : d.size]
    return 0


def _copy(to: Doubles, place: int, source: Doubles, time: int, height: int) -> None:
    to[place * height : (place + 1) * height] = source[time * height : (time + 1) * height]


def _multiply(d: Doubling, c: Doubles, a: Doubles, power: Doubles, count: int) -> None:
    """So many rows of c = a power. Past its dynamic rows, a power of the loop is known."""
    c[: padded(count)] = 0
    c[: padded(count)] += a[: padded(count), : d.dynamic] @ power[: d.dynamic]
    c[:count, d.dynamic : d.dynamic + d.held] += a[:count, d.dynamic : d.dynamic + d.held]


def _add_up(d: Doubling, rows: Doubles, times: int, span: float) -> None:
    for t in range(times):
        responses = rows[t * d.height : (t + 1) * d.height]
        d.sums[0] += span * abs(responses)
        d.sums[1] += span * responses * responses


@functools.cache
def _library(_compiler: str) -> Library:
    def example() -> Doubling:
        random = np.random.default_rng(0)
        watched, loop = random.normal(size=(2, 3, 13)), random.uniform(-0.4, 0.4, (2, 13, 13))
        return Doubling.of(watched, loop, 100, 3, 1)

    return library_of("doubling", (follow, example), results=("absolute", "squared"))
