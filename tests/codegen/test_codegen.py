"""The emitter: its C does what CPython does with the same source, and it refuses what it cannot translate."""

import ctypes
import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from polympc.codegen.emitter import emit
from polympc.codegen.language import Doubles, Fixed, Record, Wholes, add_lower, array, padded
from polympc.numerics.compiler import Build
from polympc.numerics.routine import Routine

BUILT = {}


@dataclass(kw_only=True, eq=False)
class Case(Record):
    size: Fixed
    count: int
    number: float = 0.0
    order: Wholes = array("count")
    vector: Doubles = array("count")
    left: Doubles = array("count", "wide")
    right: Doubles = array("count", "wide")
    square: Doubles = array("wide", "wide")

    @property
    def wide(self) -> int:
        return padded(self.size)


def scalars(c: Case) -> int:
    a, b, double = 1, 2, 0.0  # a word of C's
    for i in range(1, c.count, 2):
        a, b = b, (a + b) % 1000
        if i == 7 or not 0 < c.vector[i] < 1:
            continue
        double += a / b + b // 3 - min(c.vector[i], 0.5, i) * max(a, 3)
    for i in reversed(range(c.count)):
        c.order[i] = i // 2 if c.vector[i] > 0 else -i
        if c.vector[i] > 1.5:
            break
    while double > 10 and np.isfinite(double):
        double = np.sqrt(abs(double))
    c.number = min(double, math.inf)
    return a


def formulas(c: Case) -> int:
    c.left[:] -= 2 * abs(c.right) / (1 + c.left * c.left)
    c.vector[:] *= c.vector[0]  # which changes meanwhile
    c.left[:, 1] = -c.vector
    c.vector[1:] = c.vector[: c.count - 1]
    c.right[:, : c.size - 1] = c.right[:, 1 : c.size]
    c.square[1:3] = 0.5
    spare = np.zeros(c.size)
    for i in range(c.count):
        spare += _scaled(c.left[i, : c.size], i) * c.right[i, : c.size]
    c.square[0, : c.size] = spare
    return len(c.left.ravel())


def _scaled(row: Doubles, factor: float) -> float:
    return row @ row * factor


def products(c: Case) -> int:
    square = c.square
    square += c.left.T @ c.right
    square[0] += c.vector @ c.left
    add_lower(square, c.right, c.right)
    for i in range(c.wide):
        square[i, i + 1 :] = 0
    c.number = c.vector @ c.vector
    return 0


def case(size, count, seed):
    made, random = Case(size=size, count=count), np.random.default_rng(seed)
    for own in (made.vector, made.left, made.right, made.square):
        own[:] = random.normal(size=own.shape)
    return made


@pytest.mark.parametrize("function", [scalars, formulas, products])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([3, 42]), st.integers(1, 30), st.integers(0, 1000))
def test_emitted_code_does_what_cpython_does(compiler, function, size, count, seed):
    compiled, interpreted = case(size, count, seed), case(size, count, seed)
    if size not in BUILT:
        source = emit(*((each, compiled) for each in (scalars, formulas, products)))
        BUILT[size] = ctypes.CDLL(str(Build(source, lambda _: True).library()))
    routine = Routine(lambda: BUILT[size], function, compiled)
    assert routine.run() == function(interpreted) and routine.fields.number == approx(interpreted.number)
    for name in ("order", "vector", "left", "right", "square"):
        assert getattr(compiled, name) == approx(getattr(interpreted, name))


def changes_type(c: Case) -> int:
    total = 0
    total += c.number
    return 0


def builds_a_list(c: Case) -> int:
    return len([c.count])


def counts_from_the_end(c: Case) -> int:
    return c.order[-1]


def outlives_its_loop(c: Case) -> int:
    for i in range(c.count):
        c.order[i] = 0
    return i


def rebinds_an_array(c: Case) -> int:
    row = c.left[0]
    row = c.right[0]
    return len(row)


def calls_itself(c: Case) -> int:
    return calls_itself(c)


def mixes_sizes(c: Case) -> int:
    c.square[0, :2] = c.square[1, :3]
    return 0


def calls_a_library(c: Case) -> int:
    return round(c.number)


@pytest.mark.parametrize(
    ("function", "line"),
    [
        (changes_type, "total += c.number"),
        (builds_a_list, "return len([c.count])"),
        (counts_from_the_end, "return c.order[-1]"),
        (outlives_its_loop, "return i"),
        (rebinds_an_array, "row = c.right[0]"),
        (calls_itself, "return calls_itself(c)"),
        (mixes_sizes, "c.square[0, :2] = c.square[1, :3]"),
        (calls_a_library, "return round(c.number)"),
    ],
)
def test_what_has_no_form_in_c_is_an_error_at_its_line(function, line):
    with pytest.raises(SyntaxError) as raised:
        emit((function, case(3, 2, 0)))
    with open(raised.value.filename) as file:  # noqa: PTH123
        assert file.readlines()[raised.value.lineno - 1].strip() == line
