"""The C for statements on whole arrays: copies, formulas and products."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from polympc.codegen.language import LANES
from polympc.codegen.values import C_TYPES, Formula, Number, Product, Scalar, UnsupportedError, View, code

_SHORT = 12  # elements. Shorter vectors have just been written one by one, and reading them four at a time would stall


def dot(left: View, right: View) -> Number:
    if left.strides + right.strides != (1, 1):
        raise UnsupportedError("a product of vectors needs them contiguous")
    (count,) = _common_shape(left, right)
    short = isinstance(count, int) and count < _SHORT
    return Number(f"{'short' if short else 'long'}_dot({left.pointer}, {right.pointer}, {code(count)})", float)


def added_product(target: View, product: Product, *, lower: bool = False) -> str:
    a, b = product.left, product.right
    if (target.strides[-1], b.strides[-1]) != (1, 1) or any(isinstance(n, int) and n % LANES for n in target.shape):
        raise UnsupportedError("a product needs contiguous rows, and a result that is padded")
    matrices = ", ".join(
        f"(Matrix){{{own.pointer}, {', '.join(map(code, (0, *own.strides)[-2:]))}}}" for own in (target, a, b)
    )
    sizes = ", ".join(map(code, (*target.shape[:-1], b.shape[0], target.shape[-1])))
    if len(target.shape) == 1:
        return f"add_row_product({matrices}, {sizes});"
    return f"add_product({matrices}, {sizes}, {int(lower)});"


def assignment(target: View, sign: str, value: Any) -> Iterator[str]:
    """`sign` is = or one such as +=. What the value takes from memory, but for the arrays' elements, is read first."""
    formula = value if isinstance(value, Formula) else Formula("{}", (value,))
    leaves = list(dict.fromkeys([target, *(own for own in formula.leaves() if isinstance(own, Number | View))]))
    views = [own for own in leaves if isinstance(own, View)]
    flat = {own: own.ravel() for own in views} if all(own.is_whole for own in views) else {own: own for own in views}
    shape = _common_shape(*views) and _common_shape(*flat.values())
    yield "{"
    held: dict[Any, Any] = {}
    for i, own in enumerate(leaves):
        if isinstance(own, View):
            yield f"  {C_TYPES[own.kind]} *const a{i} = {own.pointer};"
            held[own] = replace(flat[own], pointer=f"a{i}")
        else:
            yield f"  const double a{i} = {own.code};"
            held[own] = Number(f"a{i}", float)
    yield from (f"  const whole n{axis} = {code(size)};" for axis, size in enumerate(shape))
    outer: list[tuple[Scalar, Scalar | None]] = [(Number(f"i{axis}", int), None) for axis in range(len(shape) - 1)]
    rows = {own: kept.part(outer) if isinstance(kept, View) else kept for own, kept in held.items()}
    loops = "".join(f"FOR(i{axis}, n{axis}) " for axis in range(len(outer)))
    yield f"  {loops}{{ {_row(target, sign, formula, rows, f'n{len(outer)}', isinstance(shape[-1], int))} }}"
    yield "}"


def _row(target: View, sign: str, formula: Formula, rows: dict[Any, Any], count: str, fixed: bool) -> str:
    to, value = rows[target], formula.operands[0] if formula.form == "{}" else None
    contiguous = all(own.strides == (1,) and own.kind is to.kind for own in rows.values() if isinstance(own, View))
    if contiguous and sign == "=" and value == 0:
        short = fixed and to.kind is float
        return f"clear({to.pointer}, {count});" if short else f"memset({to.pointer}, 0, 8 * {count});"
    if contiguous and sign == "=" and isinstance(value, View):
        return f"{'memmove' if value.base == to.base else 'memcpy'}({to.pointer}, {rows[value].pointer}, 8 * {count});"

    def one(own: Any) -> str:
        return code(rows[own].part([(Number("i", int), None)]) if isinstance(own, View) else rows.get(own, own))

    def four(own: Any) -> str:
        return f"FOUR({rows[own].pointer} + i)" if isinstance(own, View) else one(own)

    loop = "for" if fixed else "ROLLED for"
    each = f"{one(target)} {sign} {formula.written(one)};"
    if not (contiguous and to.kind is float and any(isinstance(own, View) for own in formula.leaves())):
        return f"{loop} (whole i = 0; i < {count}; ++i) {each}"
    vectors = f"{four(target)} {sign} {formula.written(four).replace('fabs', 'fabs_four')};"
    return f"whole i = 0; {loop} (; i + 4 <= {count}; i += 4) {vectors} {loop} (; i < {count}; ++i) {each}"


def _common_shape(*views: View) -> tuple[Scalar, ...]:
    """Sizes that are only known at run time are taken to agree. NumPy checks them in the oracle."""
    if len({len(view.shape) for view in views}) > 1:
        raise UnsupportedError("the arrays have different numbers of axes")
    shape = []
    for sizes in zip(*(view.shape for view in views), strict=True):
        if len(known := {size for size in sizes if isinstance(size, int)}) > 1:
            raise UnsupportedError(f"the arrays have different sizes: {sorted(known)}")
        shape.append(known.pop() if known else sizes[0])
    return tuple(shape)
