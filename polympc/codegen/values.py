"""What a Python expression stands for in C. One whose value is known when the code is made is just that value."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from polympc.codegen.language import Fixed, Record, Wholes

C_TYPES = {int: "whole", bool: "whole", float: "double"}
_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "//": operator.floordiv,
    "%": operator.mod, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq,
    "!=": operator.ne,
}  # fmt: skip


class UnsupportedError(Exception):
    """The source is outside the part of Python that `language` describes."""


@dataclass(frozen=True)
class Number:
    code: str
    kind: type


Scalar = Number | int | float


@dataclass(frozen=True)
class View:
    pointer: str
    kind: type
    shape: tuple[Scalar, ...]
    strides: tuple[Scalar, ...]
    base: str  # the array that it is a part of

    @classmethod
    def whole(cls, pointer: str, kind: type, shape: tuple[Scalar, ...], base: str) -> "View":
        strides: list[Scalar] = [1]
        for size in shape[:0:-1]:
            strides.insert(0, binary("*", strides[0], size))
        return cls(pointer, kind, shape, tuple(strides), base)

    @property
    def T(self) -> "View":
        return replace(self, shape=self.shape[::-1], strides=self.strides[::-1])

    @property
    def is_whole(self) -> bool:
        """Whether its elements lie one after another."""
        return self == View.whole(self.pointer, self.kind, self.shape, self.base)

    def ravel(self) -> "View":
        if not self.is_whole:
            raise UnsupportedError("only a whole array can be ravelled")
        return View.whole(self.pointer, self.kind, (binary("*", self.shape[0], self.strides[0]),), self.base)

    def part(self, cuts: list[tuple[Scalar, Scalar | None]]) -> "View | Number":
        """For each of the first axes, a start and a length, or None where that one index takes the axis away."""
        offset: Scalar = 0
        for (start, _), stride in zip(cuts, self.strides[: len(cuts)], strict=True):
            offset = binary("+", offset, binary("*", start, stride))
        lengths = [*(length for _, length in cuts), *self.shape[len(cuts) :]]
        if not (kept := [pair for pair in zip(lengths, self.strides, strict=True) if pair[0] is not None]):
            return Number(f"{self.pointer}[{code(offset)}]", self.kind)
        shape, strides = zip(*kept, strict=True)
        pointer = self.pointer if offset == 0 else f"({self.pointer} + {code(offset)})"
        return replace(self, pointer=pointer, shape=shape, strides=strides)


@dataclass(frozen=True)
class Struct:
    pointer: str
    like: Record  # which has the fixed values


@dataclass(frozen=True)
class Formula:
    """Of arrays, element by element."""

    form: str
    operands: tuple[Any, ...]

    def leaves(self) -> Iterator[Any]:
        for own in self.operands:
            yield from own.leaves() if isinstance(own, Formula) else [own]

    def written(self, leaf: Callable[[Any], str]) -> str:
        return self.form.format(
            *(own.written(leaf) if isinstance(own, Formula) else leaf(own) for own in self.operands)
        )


@dataclass(frozen=True)
class Product:
    left: View
    right: View


def kind_of(value: Any) -> type:
    if isinstance(value, Number):
        return value.kind
    if (kind := next((kind for kind in (bool, int, float) if isinstance(value, kind)), None)) is None:
        raise UnsupportedError(f"a number is needed, not a {type(value).__name__}")
    return kind


def common_kind(*values: Any) -> type:
    return max(map(kind_of, values), key=[bool, int, float].index)


def code(value: Any) -> str:
    if isinstance(value, Number):
        return value.code
    if kind_of(value) is not float:
        return f"({int(value)})" if value < 0 else str(int(value))
    text = "NAN" if math.isnan(value) else repr(float(value)).replace("inf", "INFINITY")
    return f"({text})" if value < 0 else text


def binary(sign: str, left: Any, right: Any) -> Any:
    if isinstance(left, View | Formula) or isinstance(right, View | Formula):
        if sign not in ("+", "-", "*", "/"):
            raise UnsupportedError(f"{sign} is not for arrays")
        return Formula(f"({{}} {sign} {{}})", (left, right))
    kind = common_kind(left, right, 0.0 if sign == "/" else 0)
    if not isinstance(left, Number) and not isinstance(right, Number):
        return _OPERATIONS[sign](left, right)
    if sign in ("//", "%") and kind is float:
        raise UnsupportedError(f"{sign} is for ints")
    for own, other in ((left, right), (right, left)):
        if kind is int and (sign, own) in (("+", 0), ("*", 1), ("*", 0)):
            return 0 if (sign, own) == ("*", 0) else other
    cast = "(double)" * (sign == "/" and common_kind(left, right) is not float)
    return Number(f"({cast}{code(left)} {sign.replace('//', '/')} {code(right)})", bool if sign[0] in "<>=!" else kind)


def members(record: Record) -> Iterator[tuple[str, str]]:
    """Of its struct, in order: each field that is not fixed, with its C type."""
    for own in fields(record):
        if isinstance(value := getattr(record, own.name), Record):
            yield own.name, f"{type(value).__name__} *"
        elif "shape" in own.metadata:
            yield own.name, f"{C_TYPES[int if own.type is Wholes else float]} *"
        elif own.type is not Fixed:
            yield own.name, C_TYPES[own.type]  # type: ignore[index]
