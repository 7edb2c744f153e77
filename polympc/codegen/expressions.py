"""From a Python expression to its value in C. None has a statement in it, so `and`, `or` and `if` stay lazy."""

import ast
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from polympc.codegen import arrays
from polympc.codegen.language import Fixed, Record, Wholes
from polympc.codegen.values import (
    C_TYPES,
    Formula,
    Number,
    Product,
    Scalar,
    Struct,
    UnsupportedError,
    View,
    binary,
    code,
    common_kind,
    kind_of,
)

SIGNS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip


@functools.cache
def definition(function: Callable) -> ast.FunctionDef:
    """With the line numbers of its file, and no docstring."""
    lines, first = inspect.getsourcelines(function)
    (node,) = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1).body
    assert isinstance(node, ast.FunctionDef)
    node.body = node.body[ast.get_docstring(node) is not None :]
    return node


@dataclass(frozen=True)
class Scope:
    names: Mapping[str, Any]
    function: Callable  # whose globals it sees
    call: Callable[[Callable, list[Any]], Any]  # gives the value of a call to another emitted function

    def __call__(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._named(name)
            case ast.Attribute(owner, name):
                return self._attribute(self(owner), name)
            case ast.Subscript(owner, index) if isinstance(view := self(owner), View):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return view.part([self._cut(*pair) for pair in zip(indices, view.shape[: len(indices)], strict=True)])
            case ast.BinOp(left, ast.MatMult(), right):
                a, b = self(left), self(right)
                return arrays.dot(a, b) if len(a.shape) == len(b.shape) == 1 else Product(a, b)
            case ast.BinOp(left, sign, right) if type(sign) in SIGNS:
                return binary(SIGNS[type(sign)], self(left), self(right))
            case ast.UnaryOp(ast.USub(), operand):
                return _applied("(-{})", lambda own: -own, self(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return _applied("(!{})", lambda own: not own, self(operand), bool)
            case ast.Compare(first, signs, rest) if all(type(sign) in SIGNS for sign in signs):
                values = list(map(self, [first, *rest]))
                return _joined("&&", [binary(SIGNS[type(sign)], *values[i : i + 2]) for i, sign in enumerate(signs)])
            case ast.BoolOp(sign, operands):
                return _joined("&&" if isinstance(sign, ast.And) else "||", list(map(self, operands)))
            case ast.IfExp(test, then, otherwise):
                values = list(map(self, (test, then, otherwise)))
                return Number("({} ? {} : {})".format(*map(code, values)), common_kind(*values[1:]))
            case ast.Call(function, arguments, []):
                return self._called(self(function), list(map(self, arguments)))
        raise UnsupportedError(f"`{ast.unparse(node)}` has no form in C")

    def _named(self, name: str) -> Any:
        own, builtins = self.function.__code__.co_varnames, {each.__name__: each for each in (abs, min, max, len)}
        for among in (self.names, *(() if name in own else (self.function.__globals__, builtins))):
            if name in among:
                return among[name]
        raise UnsupportedError(f"{name} has no value here")

    def _attribute(self, owner: Any, name: str) -> Any:
        if not isinstance(owner, Struct):
            return getattr(owner, name)
        if isinstance(derived := getattr(type(owner.like), name, None), property) and derived.fget:
            match definition(derived.fget).body:
                case [ast.Return(ast.expr() as result)]:
                    return Scope({"self": owner}, derived.fget, self.call)(result)
            raise UnsupportedError(f"the property {name} must be one `return`")
        own, member = next(own for own in fields(owner.like) if own.name == name), f"{owner.pointer}->{name}_"
        if "shape" in own.metadata:
            sizes = (self._attribute(owner, size) if isinstance(size, str) else size for size in own.metadata["shape"])
            return View.whole(member, int if own.type is Wholes else float, tuple(sizes), name)
        if isinstance(value := getattr(owner.like, name), Record):
            return Struct(member, value)
        return value if own.type is Fixed else Number(member, own.type)  # type: ignore[arg-type]

    def _cut(self, index: ast.expr, size: Scalar) -> tuple[Scalar, Scalar | None]:
        sliced = isinstance(index, ast.Slice)
        start = (self(index.lower) if index.lower else 0) if isinstance(index, ast.Slice) else self(index)
        if kind_of(start) is float or (isinstance(start, int) and start < 0) or getattr(index, "step", None):
            raise UnsupportedError("an index must be an int that is not negative, and a slice has no step")
        match index:
            case ast.Slice(ast.expr() as lower, ast.BinOp(left, ast.Add(), right)) if ast.dump(left) == ast.dump(lower):
                return start, self(right)  # so that a fixed length is known as one
            case ast.Slice(upper=ast.expr() as upper):
                size = self(upper)
        return start, (size if start == 0 else binary("-", size, start)) if sliced else None

    def _called(self, function: Callable, arguments: list[Any]) -> Any:
        if all(isinstance(own, int | float) for own in arguments):
            result = function(*arguments)
            return result.item() if isinstance(result, np.generic) else result
        if function is len:
            return arguments[0].shape[0]
        if function in (min, max):
            kind = common_kind(*arguments)
            name = f"{'least' if function is min else 'most'}_{C_TYPES[kind]}"
            return functools.reduce(lambda a, b: Number(f"{name}({code(a)}, {code(b)})", kind), arguments)
        forms = {abs: ("fabs({})", float), np.sqrt: ("sqrt({})", float), np.isfinite: ("(isfinite({}) != 0)", bool)}
        if function in forms:
            return _applied(forms[function][0], function, arguments[0], forms[function][1])
        return self.call(function, arguments)


def _applied(form: str, function: Callable, value: Any, kind: type | None = None) -> Any:
    if isinstance(value, View | Formula):
        return Formula(form, (value,))
    return Number(form.format(value.code), kind or value.kind) if isinstance(value, Number) else function(value)


def _joined(sign: str, conditions: list[Any]) -> Any:
    if any(kind_of(own) is not bool for own in conditions):
        raise UnsupportedError("`and` and `or` are for bools")
    return conditions[0] if len(conditions) == 1 else Number(f"({f' {sign} '.join(map(code, conditions))})", bool)
