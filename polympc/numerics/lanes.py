"""Generated C in which a map evaluates four of its samples at once, each in one lane of the vector registers.

Multiple shooting integrates the samples of a horizon independently, so they can share every instruction. CasADi writes
a map as a loop over scalar code. This replaces that loop's body by the same operations on vectors.
"""

import re

import casadi as ca

LANES = 4
_WHOLE = "whole_"
_MOST_INSTRUCTIONS = 12_000  # of the pieces of one map together; more is slow to compile
_MOST_CALLED = 8000  # values in and out of their calls, which lie on the stack. A thread may have only 512 kB of that
_MOST_EXPANDED = 1000  # results of one piece
_WORK_PER_COPY = 2  # the least instructions for each value that is copied into or out of the lanes

_INFIX = {ca.OP_ADD: "+", ca.OP_SUB: "-", ca.OP_MUL: "*", ca.OP_DIV: "/"}
_COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
_LIBRARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil erf log1p expm1"
_OF_TWO = "pow fmod atan2 hypot copysign remainder"
_FORMS = (
    {op: f"{{0}} {sign} {{1}}" for op, sign in _INFIX.items()}
    | {op: f"TRUTH({{0}} {sign} {{1}})" for op, sign in _COMPARISONS.items()}
    | {getattr(ca, f"OP_{name.upper()}"): f"by_lane({name}, {{0}})" for name in _LIBRARY.split()}
    | {getattr(ca, f"OP_{name.upper()}"): f"by_lanes({name}, {{0}}, {{1}})" for name in _OF_TWO.split()}
    | {
        ca.OP_CONSTPOW: "by_lanes(pow, {0}, {1})",
        ca.OP_ASSIGN: "{0}",
        ca.OP_NEG: "-{0}",
        ca.OP_SQ: "{0} * {0}",
        ca.OP_TWICE: "2 * {0}",
        ca.OP_INV: "1 / {0}",
        ca.OP_FABS: "WHERE(~(masks)ALL(-0.0), {0})",
        ca.OP_NOT: "TRUTH({0} == 0)",
        ca.OP_AND: "TRUTH(({0} != 0) & ({1} != 0))",
        ca.OP_OR: "TRUTH(({0} != 0) | ({1} != 0))",
        ca.OP_IF_ELSE_ZERO: "WHERE({0} != 0, {1})",
        ca.OP_SIGN: "EITHER({0} < 0, ALL(-1), EITHER({0} > 0, ALL(1), {0}))",
        ca.OP_FMIN: "EITHER(({0} < {1}) | ({1} != {1}), {0}, {1})",  # like C's, it passes over a NaN
        ca.OP_FMAX: "EITHER(({0} > {1}) | ({1} != {1}), {0}, {1})",
    }
)
_PREAMBLE = """
#include <math.h>
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long masks __attribute__((vector_size(32)));
#define ALL(x) ((lanes){x, x, x, x})
#define WHERE(mask, x) ((lanes)((masks)(mask) & (masks)(x)))
#define EITHER(mask, x, y) ((lanes)(((masks)(mask) & (masks)(x)) | (~(masks)(mask) & (masks)(y))))
#define TRUTH(mask) WHERE(mask, ALL(1))
#define APART static __attribute__((noinline))
#define by_lane(f, x) ({ lanes y_ = x; each_lane(f, &y_); y_; })
#define by_lanes(f, x, y) ({ lanes x_ = x, y_ = y; each_pair(f, &x_, &y_); x_; })
APART void each_lane(double (*f)(double), lanes *x) { for (int i = 0; i < 4; ++i) (*x)[i] = f((*x)[i]); }
APART void each_pair(double (*f)(double, double), lanes *x, lanes *y) {
  for (int i = 0; i < 4; ++i) (*x)[i] = f((*x)[i], (*y)[i]);
}
/* Samples lie `step` apart. Where fewer than four are `left`, the last one fills the spare lanes. */
APART void into_lanes(lanes *to, const double *from, long size, long step, long first, long left) {
  if (!from) { for (long i = 0; i < size; ++i) to[i] = ALL(0); return; }
  const double *a = from + first * step, *b = a + (left > 1) * step, *c = b + (left > 2) * step;
  const double *d = c + (left > 3) * step;
  for (long i = 0; i < size; ++i) to[i] = (lanes){a[i], b[i], c[i], d[i]};
}
APART void out_of_lanes(double *to, const lanes *from, long size, long first, long left) {
  if (!to) return;
  double *a = to + first * size, *b = a + (left > 1) * size, *c = b + (left > 2) * size, *d = c + (left > 3) * size;
  for (long i = 0; i < size; ++i) { const lanes x = from[i]; d[i] = x[3], c[i] = x[2], b[i] = x[1], a[i] = x[0]; }
}
"""


class _UnsuitedError(Exception):
    """A piece is too large, or has an operation with no form here. Its map stays a loop."""


def kept_whole(function: ca.Function) -> ca.Function:
    """For a piece that is used too often to be spelled out each time: expanding its caller leaves a call."""
    arguments = [ca.MX.sym("a", function.sparsity_in(i)) for i in range(function.n_in())]
    return ca.Function(
        _WHOLE + function.name(), arguments, function.call(arguments, False, True), {"never_inline": True}
    )


def is_kept_whole(function: ca.Function) -> bool:
    return function.name().startswith(_WHOLE)


def vectorized(function: ca.Function, source: str) -> str:
    """The `source` that CasADi generated for this function, with the maps that gain by it in lanes."""
    pieces = _Pieces()
    for mapped in function.find_functions():
        if mapped.class_name() not in ("Map", "MapSum"):
            continue
        # CasADi heads each function's code with its signature.
        signature = re.escape(str(mapped).rpartition(" ")[0])
        found = list(re.finditer(rf"/\* {signature} \*/\nstatic int [^\n]*{{\n(.*?\n)}}\n", source, re.DOTALL))
        if len(found) == 1 and (body := pieces.loop(mapped)):
            source = source[: found[0].start(1)] + body + source[found[0].end(1) :]
    return _PREAMBLE + "".join(pieces.code) + source if pieces.code else source


class _Pieces:
    """C functions on lanes, each from an array of all its arguments' entries to one of all its results'."""

    def __init__(self) -> None:
        self.code: list[str] = []
        self._made: dict[int, tuple[str, int, ca.Function]] = {}  # its name and work, and what keeps its hash taken
        self._instructions = self._called = 0

    def loop(self, mapped: ca.Function) -> str | None:
        """The body of a map's C function, unless it is better left as it is."""
        (sample,) = mapped.find_functions(0)
        ins, outs = _sizes(sample)
        count = mapped.nnz_out(0) // max(outs[0], 1)
        if count < LANES or _sizes(mapped)[1] != [count * size for size in outs]:  # or it sums a result
            return None
        before, self._instructions, self._called = (list(self.code), dict(self._made)), 0, sum(ins) + sum(outs)
        try:
            name, work = self._piece(sample)
            if work < _WORK_PER_COPY * (sum(ins) + sum(outs)) or self._called > _MOST_CALLED:
                raise _UnsuitedError
        except _UnsuitedError:
            self.code, self._made = before
            return None
        steps = [size * (whole > size) for size, whole in zip(ins, _sizes(mapped)[0], strict=True)]
        loads = [
            (step, f"into_lanes(in + {sum(ins[:i])}, arg[{i}], {size}, {step}, first, {count} - first);")
            for i, (size, step) in enumerate(zip(ins, steps, strict=True))
        ]
        stores = [
            f"out_of_lanes(res[{i}], out + {sum(outs[:i])}, {n}, first, {count} - first);" for i, n in enumerate(outs)
        ]
        lines = [
            f"lanes in[{sum(ins) + 1}] __attribute__((aligned(32))), out[{sum(outs)}] __attribute__((aligned(32)));",
            "long first = 0;",
            *(load for step, load in loads if not step),
            f"for (; first < {count}; first += {LANES}) {{",
            *(load for step, load in loads if step),
            f"{name}(in, out);",
            *stores,
            "}",
            "return 0;",
        ]
        return "".join(f"  {line}\n" for line in lines)

    def _piece(self, function: ca.Function) -> tuple[str, int]:
        """Its C name, and how many instructions one call executes."""
        if (key := hash(function)) not in self._made:
            lines, work = self._statements(_expanded(function))
            name = f"piece{len(self.code)}"
            head = f"APART void {name}(const lanes *restrict in, lanes *restrict out) {{\n"
            self.code.append(head + "".join(f"  {line}\n" for line in lines) + "}\n")
            self._made[key] = name, work, function
        return self._made[key][:2]

    def _statements(self, function: ca.Function) -> tuple[list[str], int]:
        count, (ins, outs) = function.n_instructions(), _sizes(function)
        self._instructions += count
        if self._instructions > _MOST_INSTRUCTIONS:
            raise _UnsuitedError
        nodes = ca.vertsplit(function.instructions_sx()) if function.find_functions(0) else []
        lines, work, held = [], 0, dict[int, str]()  # for each of CasADi's registers, the C that gives its value
        for k in range(count):
            op, read, written = (
                function.instruction_id(k),
                function.instruction_input(k),
                function.instruction_output(k),
            )
            if op == ca.OP_INPUT:
                held[written[0]] = f"in[{sum(ins[: read[0]]) + read[1]}]"
            elif op == ca.OP_OUTPUT:
                lines.append(f"out[{sum(outs[: written[0]]) + written[1]}] = {held[read[0]]};")
            elif op == ca.OP_CONST:
                held[written[0]] = f"ALL({_literal(function.instruction_constant(k))})"
            elif op == ca.OP_CALL:
                self._called += len(read) + len(written)
                name, called = self._piece(nodes[k].which_function())
                lines.append(f"lanes a{k}[{len(read) + 1}] __attribute__((aligned(32)));")
                lines.append(f"lanes r{k}[{len(written)}] __attribute__((aligned(32)));")
                lines += [*_filled(f"a{k}", [held[i] for i in read]), f"{name}(a{k}, r{k});"]
                held |= {register: f"r{k}[{i}]" for i, register in enumerate(written)}
                work += called
            elif op in _FORMS:
                lines.append(f"const lanes v{k} = {_FORMS[op].format(*(held[i] for i in read))};")
                held[written[0]], work = f"v{k}", work + 1
            else:
                raise _UnsuitedError
        return lines, work


def _filled(array: str, values: list[str]) -> list[str]:
    """Entries that stand side by side in another array are copied at once, which keeps the code short."""
    lines, start = [], 0
    while start < len(values):
        end = start + 1
        if source := re.fullmatch(r"(\w+)\[(\d+)]", values[start]):
            while end < len(values) and values[end] == f"{source[1]}[{int(source[2]) + end - start}]":
                end += 1
        copy = f"__builtin_memcpy({array} + {start}, &{values[start]}, {end - start} * sizeof(lanes));"
        lines.append(copy if end > start + 1 else f"{array}[{start}] = {values[start]};")
        start = end
    return lines


def _expanded(function: ca.Function) -> ca.Function:
    """As scalar code, which calls only what is `kept_whole`."""
    if is_kept_whole(function):
        (function,) = function.find_functions(0)
    if function.is_a("SXFunction"):
        return function
    inside = [function, *function.find_functions()]
    if not all(each.class_name() in ("SXFunction", "MXFunction", "Map", "MapSum") for each in inside):
        raise _UnsuitedError
    if sum(_sizes(function)[1]) > _MOST_EXPANDED:
        raise _UnsuitedError
    try:
        return function.expand("body", {"cse": True})
    except RuntimeError as error:
        raise _UnsuitedError from error


def _sizes(function: ca.Function) -> tuple[list[int], list[int]]:
    return list(map(function.nnz_in, range(function.n_in()))), list(map(function.nnz_out, range(function.n_out())))


def _literal(value: float) -> str:
    return {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}.get(str(value), value.hex())
