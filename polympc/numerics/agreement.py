"""Whether a compiled function gives the interpreter's results, at random points.

Right code differs by rounding, and at some points that matters much: a random matrix may be nearly singular, or a step
unstable. So both also run at neighbouring points, and a result is held only as closely as it stays put there.
"""

import itertools
from collections.abc import Iterator

import casadi as ca
import numpy as np

Point = list[np.ndarray]  # a value for each argument
Outputs = list[np.ndarray]  # each with a row for a point, and one for each of its neighbours

_POINTS, _MOST_TRIED, _NEIGHBOURS = 12, 60, 3
_SIZES = (1.0, 0.01, 300.0, 1e-6)  # exp(-E / T) is zero unless T is large, and a stiff step unstable unless it is short
_NUDGE = 1e-12  # to a neighbour
_MARGIN = 1e3  # on what that changes
_TOLERANCE = 1e-5  # of an entry; adaptive integrators may choose their steps differently
_CANCELLATION = 1e-7  # of an output's largest entry, or of the largest argument


def agrees(compiled: ca.Function, interpreted: ca.Function) -> bool:
    """A steady difference is a fault. So is scatter at most points, as from memory that was never set."""
    steady = scattered = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for points, expected in itertools.islice(_telling(interpreted), _POINTS):
            found, size = _outputs(compiled, points), _largest(points[0])
            if any(_is_scattered(rows, size) for rows in found):
                scattered += 1
            elif all(_matches(*pair, size) for pair in zip(found, expected, strict=True)):
                steady += 1
            else:
                return False
    return scattered <= steady


def _telling(function: ca.Function) -> Iterator[tuple[list[Point], Outputs]]:
    """Points with their neighbours, at which the function has a value that rounding does not decide."""
    random, counts = np.random.default_rng(0), [function.nnz_in(i) for i in range(function.n_in())]
    for k in range(_MOST_TRIED):
        sizes = [_SIZES[k]] * len(counts) if k < len(_SIZES) else random.choice(_SIZES, len(counts))
        lowest = -1.5 if k % 2 and k > len(_SIZES) else 0.5  # roots and logarithms need positive numbers
        point = [size * random.uniform(lowest, 1.5, count) for size, count in zip(sizes, counts, strict=True)]
        if any(np.isfinite(result).any() for result in _results(function, point)):
            points = [point, *([a * random.normal(1, _NUDGE, a.size) for a in point] for _ in range(_NEIGHBOURS))]
            outputs = _outputs(function, points)
            if not any(_is_scattered(rows, _largest(point)) for rows in outputs):
                yield points, outputs


def _outputs(function: ca.Function, points: list[Point]) -> Outputs:
    return [np.array(rows) for rows in zip(*(_results(function, point) for point in points), strict=True)]


def _results(function: ca.Function, point: Point) -> list[np.ndarray]:
    """All NaN if it fails. Through a buffer, a failure prints nothing."""
    buffer, run = function.buffer()
    results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
    for bind, arrays in ((buffer.set_arg, point), (buffer.set_res, results)):
        for i, array in enumerate(arrays):
            if array.size:
                bind(i, memoryview(array.data))
    run()
    return [result + (np.nan if buffer.ret() else 0) for result in results]


def _is_scattered(rows: np.ndarray, size: float) -> bool:
    finite = np.isfinite(rows)
    lost = np.ptp(rows, axis=0) > abs(rows[0]) / _MARGIN + _CANCELLATION * size
    return bool(lost.any() or (finite != finite[0]).any())


def _matches(found: np.ndarray, expected: np.ndarray, size: float) -> bool:
    """In the entries that should have a value."""
    defined = np.isfinite(expected[0])
    found, expected = found[:, defined], expected[:, defined]
    spread = np.ptp(found, axis=0) + np.ptp(expected, axis=0)
    allowed = _TOLERANCE * abs(expected[0]) + _MARGIN * spread + _CANCELLATION * abs(expected).max(initial=size)
    return bool((abs(found[0] - expected[0]) <= allowed).all())


def _largest(point: Point) -> float:
    return max((abs(argument).max(initial=0) for argument in point), default=0)
