"""From a function in the part of Python that `language` describes to one C file.

Each function that it calls is emitted once for each set of array shapes that it is called with. Every name from Python
ends in an underscore, so none can be one of C's.
"""

import ast
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polympc.codegen import arrays
from polympc.codegen.expressions import SIGNS, Scope, definition
from polympc.codegen.language import Record, add_lower
from polympc.codegen.values import (
    C_TYPES,
    Number,
    Product,
    Struct,
    UnsupportedError,
    View,
    binary,
    code,
    common_kind,
    kind_of,
    members,
)


def emit(*entries: tuple[Callable, Record]) -> str:
    """Each function is exported under its own name. It takes a record like the one beside it, and gives an int."""
    file = _File()
    for function, record in entries:
        call = file.call(function, [Struct("record", record)])
        file.parts.append(f"int {function.__name__}({file.struct(record)} *record) {{ return {call.code}; }}\n")
    return "\n".join(file.parts)


class _File:
    def __init__(self) -> None:
        self.parts = [Path(__file__).with_name("vectors.c").read_text(encoding="utf-8")]
        self._structs: set[str] = set()
        self._functions: dict[Any, str | None] = {}  # None while it is being emitted

    def struct(self, record: Record) -> str:
        if (name := type(record).__name__) not in self._structs:
            self._structs.add(name)
            for inner in vars(record).values():
                if isinstance(inner, Record):
                    self.struct(inner)
            body = "".join(f"  {kind} {member}_;\n" for member, kind in members(record))
            self.parts.append(f"typedef struct {{\n{body}}} {name};\n")
        return name

    def call(self, function: Callable, arguments: list[Any]) -> Number:
        if not inspect.isfunction(function):
            raise UnsupportedError(f"{getattr(function, '__name__', function)} is not written in this part of Python")
        signature, inside, declared, passed = inspect.signature(function), {}, list[str](), list[str]()
        for (name, parameter), value in zip(signature.parameters.items(), arguments, strict=True):
            if (
                not isinstance(value, View | Struct)
                and common_kind(value, parameter.annotation()) is not parameter.annotation
            ):
                raise UnsupportedError(f"{name} is declared as {parameter.annotation.__name__}")
            inside[name], parts = self.held(name, value, parameter.annotation)
            declared, passed = declared + [own for own, _, _ in parts], passed + [own for _, _, own in parts]
        key = function, *(type(own.like) if isinstance(own, Struct) else own for own in inside.values())
        if key not in self._functions:
            self._functions[key] = None
            body, name = _Function(self, function, inside).body(), f"{function.__name__.strip('_')}_{len(self.parts)}"
            result = C_TYPES.get(signature.return_annotation, "void")
            storage = "INLINE" if function is add_lower else "static"
            self.parts.append(f"{storage} {result} {name}({', '.join(declared)}) {{\n{body}}}\n")
            self._functions[key] = name
        if self._functions[key] is None:
            raise UnsupportedError(f"{function.__name__} calls itself")
        return Number(f"{self._functions[key]}({', '.join(passed)})", signature.return_annotation)

    def held(self, name: str, value: Any, kind: type) -> tuple[Any, list[tuple[str, str, str]]]:
        """The value as C variables of this name hold it; and for each of those, its declaration, name and value."""
        if isinstance(value, Struct):
            return replace(value, pointer=f"{name}_"), [
                (f"{self.struct(value.like)} *{name}_", f"{name}_", value.pointer)
            ]
        if not isinstance(value, View):
            return Number(f"{name}_", kind), [(f"{C_TYPES[kind]} {name}_", f"{name}_", code(value))]
        parts, sizes = [(f"{C_TYPES[value.kind]} *{name}_", f"{name}_", value.pointer)], []
        for i, size in enumerate((*value.shape, *value.strides)):
            sizes.append(Number(f"{name}_{i}", int) if isinstance(size, Number) else size)
            parts += [(f"whole {name}_{i}", f"{name}_{i}", size.code)] if isinstance(size, Number) else []
        axes = len(value.shape)
        return replace(value, pointer=f"{name}_", shape=tuple(sizes[:axes]), strides=tuple(sizes[axes:])), parts


class _Function:
    def __init__(self, file: _File, function: Callable, arguments: dict[str, Any]) -> None:
        self._file, self._function, self._names = file, function, dict(arguments)
        self._value, self._declared = Scope(self._names, function, file.call), list[str]()
        self._unrolled: set[str] = set()  # the variables of the loops around, where those have a fixed length
        stored = (node for node in ast.walk(definition(function)) if isinstance(node, ast.Name))
        self._bindings = Counter([*arguments, *(node.id for node in stored if isinstance(node.ctx, ast.Store))])

    def body(self) -> str:
        if self._function is add_lower:
            c, a, b = self._names.values()
            return f"  {arrays.added_product(c, Product(a.T, b), lower=True)}\n"
        lines = list(self._block(definition(self._function).body))
        return "".join(f"{line}\n" for line in [*(f"  {own};" for own in self._declared), *lines])

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        for node in statements:
            try:
                yield from (f"  {line}" for line in self._statement(node))
            except (UnsupportedError, AttributeError, TypeError, ValueError) as error:
                place = self._function.__code__.co_filename, node.lineno, node.col_offset + 1, ast.unparse(node)
                raise SyntaxError(str(error), place) from error

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                for target, value in zip(targets, (yield from self._at_once(values)), strict=True):
                    yield from self._assignment(target, value)
            case ast.Assign([target], value):
                yield from self._assignment(target, self._value(value))
            case ast.AugAssign(target, sign, value) if type(sign) in SIGNS:
                yield from self._update(target, SIGNS[type(sign)], self._value(value))
            case ast.If(test, then, otherwise):
                yield from (f"if ({code(self._value(test))}) {{", *self._block(then))
                yield from ("} else {", *self._block(otherwise), "}") if otherwise else "}"
            case ast.While(test, body, []):
                yield from (f"while ({code(self._value(test))}) {{", *self._block(body), "}")
            case ast.For(ast.Name(name), values, body, []) if name not in self._names:
                yield from self._loop(name, values, body)
            case ast.Return(value):
                yield f"return {code(self._value(value)) if value else ''};"
            case ast.Break() | ast.Continue():
                yield f"{ast.unparse(node)};"
            case ast.Expr(ast.Call() as call):
                yield f"{self._value(call).code};"
            case _:
                raise UnsupportedError("this statement has no form in C")

    def _loop(self, name: str, values: ast.expr, body: list[ast.stmt]) -> Iterator[str]:
        """One whose length is only known at run time is not unrolled, which would only lengthen the code."""
        match values:
            case ast.Call(ast.Name("range"), sides) | ast.Call(
                ast.Name("reversed"), [ast.Call(ast.Name("range"), sides)]
            ):
                start, stop, step = [*[0] * (len(sides) == 1), *map(self._value, sides), 1][:3]
            case _:
                raise UnsupportedError("a loop goes over a `range`")
        i, backwards = f"{name}_", ast.unparse(values).startswith("reversed")
        if (isinstance(step, int) and step < 1) or (backwards and step != 1):
            raise UnsupportedError("a range rises, and one that is reversed has no step")
        within = Scope(self._names | dict.fromkeys(self._unrolled, 1), self._function, self._file.call)
        unrolled = all(isinstance(within(side), int) for side in sides)
        pace, first, end = "ROLLED " * (not unrolled), code(start), code(stop)
        if backwards:
            yield f"{pace}for (whole {i} = {end} - 1, {i}end = {first}; {i} >= {i}end; --{i}) {{"
        else:
            yield f"{pace}for (whole {i} = {first}, {i}end = {end}; {i} < {i}end; {i} += {code(step)}) {{"
        self._names[name], self._unrolled = Number(i, int), self._unrolled | ({name} if unrolled else set())
        yield from (*self._block(body), "}")
        del self._names[name]
        self._unrolled -= {name}

    def _at_once(self, nodes: list[ast.expr]) -> Any:
        """Yields what works out the numbers among these, and returns all the values."""
        values = list(map(self._value, nodes))
        for i, own in enumerate(values):
            if isinstance(own, Number):
                values[i] = Number(f"spare{len(self._declared)}", own.kind)
                self._declared.append(f"{C_TYPES[own.kind]} {values[i].code}")
                yield f"{values[i].code} = {own.code};"
        return values

    def _assignment(self, target: ast.expr, value: Any) -> Iterator[str]:
        if isinstance(target, ast.Name) and target.id not in self._names:
            yield from self._binding(target.id, value)
        elif isinstance(place := self._value(target), View) and isinstance(target, ast.Subscript):
            yield from arrays.assignment(place, "=", value)
        elif isinstance(place, Number) and common_kind(place, value) is place.kind:
            yield f"{place.code} = {code(value)};"
        else:
            raise UnsupportedError(f"{ast.unparse(target)} cannot take this value")

    def _binding(self, name: str, value: Any) -> Iterator[str]:
        if isinstance(value, np.ndarray):  # from np.zeros
            self._declared.append(f"double {name}_[{max(value.size, 1)}] __attribute__((aligned(32)))")
            self._names[name] = View.whole(f"{name}_", float, value.shape, name)
            yield f"memset({name}_, 0, sizeof {name}_);"
        elif isinstance(value, int | float) and self._bindings[name] == 1:
            self._names[name] = value
        else:
            kind = object if isinstance(value, View | Struct) else kind_of(value)
            self._names[name], parts = self._file.held(name, value, kind)
            self._declared += [declaration for declaration, _, _ in parts]
            yield from (f"{variable} = {given};" for _, variable, given in parts)

    def _update(self, target: ast.expr, sign: str, value: Any) -> Iterator[str]:
        if not isinstance(place := self._value(target), View):
            yield from self._assignment(target, binary(sign, place, value))
        elif isinstance(value, Product) and sign == "+":
            yield arrays.added_product(place, value)
        else:
            yield from arrays.assignment(place, f"{sign}=", value)
