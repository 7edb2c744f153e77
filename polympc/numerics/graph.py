"""Walking and rewriting the graph of scalar CasADi formulas."""

from collections.abc import Callable, Mapping
from itertools import islice

import casadi as ca

Rule = Callable[..., ca.SX]  # from an operation's operands to what stands in for it


def operands(node: ca.SX) -> list[ca.SX]:
    return [node.dep(i) for i in range(node.n_dep())]


def walk(formulas: ca.SX) -> list[ca.SX]:
    """Every node, after its operands. A call is one node, and each of its results another."""
    found: dict[int, ca.SX] = {}
    waiting = [(formula, False) for formula in ca.vertsplit(ca.densify(formulas))]
    while waiting:
        node, ready = waiting.pop()
        if ready:
            found.setdefault(node.element_hash(), node)
        elif node.element_hash() not in found:
            waiting += [(node, True), *((operand, False) for operand in operands(node))]
    return list(found.values())


def nodes(formulas: ca.SX) -> list[ca.SX]:
    """Every operation, after its operands. A call, such as a table's or an algebraic solver's, is not looked into."""
    steps = ca.Function("formulas", ca.symvar(formulas), [ca.densify(formulas)]).instructions_sx()
    return [node for node in ca.vertsplit(steps) if not (node.is_leaf() or node.is_call() or node.is_output())]


def applied(op: int, *given: ca.SX) -> ca.SX:
    return (ca.SX.unary if len(given) == 1 else ca.SX.binary)(op, *given)


def rewritten(formulas: ca.SX, by_node: Mapping[int, Rule], downstream: Mapping[int, Rule] | None = None) -> ca.SX:
    """With some nodes replaced, which `by_node` names by their hashes. The rule for a call gives all its results.

    The operations that depend on them are made anew: as they were, or by the rule that is `downstream` for their kind.
    """
    new: dict[int, ca.SX] = {}
    for node in walk(formulas) if by_node else ():
        key, old = node.element_hash(), operands(node)
        if key in by_node or any(operand.element_hash() in new for operand in old):
            given = [new.get(operand.element_hash(), operand) for operand in old]
            rule = by_node.get(key) or (downstream or {}).get(node.op())
            new[key] = rule(*given) if rule else _remade(node, given)
    return ca.vertcat(*(new.get(formula.element_hash(), formula) for formula in ca.vertsplit(formulas)))


def _remade(node: ca.SX, given: list[ca.SX]) -> ca.SX:
    if node.is_output():
        return given[0][node.which_output()]
    if not node.is_call():
        return applied(node.op(), *given)
    called, flat = node.which_function(), iter(given)
    shapes = map(called.sparsity_in, range(called.n_in()))
    arguments = [ca.SX(shape, ca.vertcat(ca.SX(0, 1), *islice(flat, shape.nnz()))) for shape in shapes]
    return ca.vertcat(*(ca.vec(result.nz[:]) for result in called.call(arguments)))


def used_in(formulas: ca.SX, symbols: ca.SX, past: Callable[[ca.Function], bool] = lambda _: False) -> list[set[int]]:
    """For each formula, which of the `symbols` it holds, even where it has no slope by them, as in a comparison.

    The arguments of a function that it is to look `past` do not count.
    """
    found = {symbol.element_hash(): {i} for i, symbol in enumerate(ca.vertsplit(symbols))}
    waiting = ca.vertsplit(formulas)
    while waiting:
        if (node := waiting.pop()).element_hash() not in found:
            skipped = node.is_call() and past(node.which_function())
            below = [] if skipped else operands(node)
            if unknown := [operand for operand in below if operand.element_hash() not in found]:
                waiting += [node, *unknown]
            else:
                found[node.element_hash()] = set().union(*(found[operand.element_hash()] for operand in below))
    return [found[formula.element_hash()] for formula in ca.vertsplit(formulas)]
