"""A function of matrices (CasADi's MX) as scalar formulas (SX), which every solver here works from.

CasADi expands most operations itself. Here a linear solve becomes a symbolic one, and a root finder the Newton steps of
`algebraic`, so that both can be compiled. Anything else that has no scalar form stays a call.
"""

from collections.abc import Sequence

import casadi as ca

from polympc.numerics.algebraic import root

_ROOT_FINDERS = ("Newton", "FastNewton", "KinsolInterface", "ImplicitToNlp")


def expanded(function: ca.Function, *arguments: ca.SX | ca.DM) -> list[ca.SX]:
    """The function's results at these arguments."""
    if function.class_name() in _ROOT_FINDERS:
        return _at_root(function, arguments)
    if not (function.is_a("MXFunction") and has_root_finder(function)):
        try:
            return function.call([ca.SX(argument) for argument in arguments])
        except RuntimeError:
            if not function.is_a("MXFunction"):
                return _as_call(function, arguments)
    return _interpreted(function, arguments)


def has_root_finder(function: ca.Function) -> bool:
    return any(called.class_name() in _ROOT_FINDERS for called in function.find_functions())


def _interpreted(function: ca.Function, arguments: Sequence[ca.SX | ca.DM]) -> list[ca.SX]:
    """Operation by operation. Arguments and results are read and written in pieces of their nonzeros."""
    results = [ca.SX.zeros(function.sparsity_out(i)) for i in range(function.n_out())]
    work: dict[int, ca.SX] = {}
    for k in range(function.n_instructions()):
        node, reads, writes = function.instruction_MX(k), function.instruction_input(k), function.instruction_output(k)
        if function.instruction_id(k) == ca.OP_INPUT:
            whole = ca.SX(ca.reshape(arguments[reads[0]], function.size_in(reads[0])))
            piece = _piece(node.info()["offset"], node.nnz())
            work[writes[0]] = ca.SX(
                node.sparsity(), ca.vec(ca.project(whole, function.sparsity_in(reads[0])).nz[piece])
            )
        elif function.instruction_id(k) == ca.OP_OUTPUT:
            if (value := work[reads[0]]).nnz():
                results[writes[0]].nz[_piece(node.info()["offset"], value.nnz())] = ca.vec(value.nz[:])
        else:
            operands = [work[i] if i >= 0 else ca.SX(*node.dep(j).shape) for j, i in enumerate(reads)]
            work.update(zip(writes, _applied(node, operands), strict=False))
    return results


def _piece(offset: int, count: int) -> list[int]:
    return list(range(offset, offset + count))


def _applied(node: ca.MX, operands: list[ca.SX]) -> list[ca.SX]:
    if node.op() == ca.OP_CALL:
        return expanded(node.which_function(), *operands)
    if node.op() == ca.OP_SOLVE:
        right, matrix = operands
        return [ca.densify(ca.solve(matrix.T if node.info()["tr"] else matrix, right))]
    symbols = [ca.MX.sym("a", operand.sparsity()) for operand in operands]
    alone = ca.Function("operation", symbols, node.eval_mx(symbols))
    try:
        return [ca.SX(value) for value in alone.call(operands)]
    except RuntimeError:
        return _as_call(alone, operands)


def _as_call(function: ca.Function, arguments: Sequence[ca.SX | ca.DM]) -> list[ca.SX]:
    symbols = function.mx_in()
    call = ca.Function(function.name(), symbols, function.call(symbols), {"never_inline": True})
    return call.call([ca.SX(argument) for argument in arguments])


def _at_root(finder: ca.Function, arguments: Sequence[ca.SX | ca.DM]) -> list[ca.SX]:
    """Its first argument is the guess, and its first result the root; any others are the equations' own, there."""
    equations = finder.oracle()
    z, *known = (ca.SX.sym("a", equations.sparsity_in(i)) for i in range(equations.n_in()))
    guess, flat = ca.SX.sym("guess", z.numel()), ca.vertcat(ca.SX(0, 1), *(ca.vec(part.nz[:]) for part in known))
    found = ca.reshape(root(ca.vec(expanded(equations, z, *known)[0]), ca.vec(z), flat, guess), z.shape)
    results = [found, *expanded(equations, found, *known)[1:]]
    solved = ca.Function("solved", [ca.reshape(guess, z.shape), *known], results)
    return solved.call([ca.SX(argument) for argument in arguments])
