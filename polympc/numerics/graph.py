"""Walking and rewriting the graph of scalar CasADi formulas."""

from collections.abc import Callable, Mapping

import casadi as ca

Rule = Callable[..., ca.SX]  # from an operation's operands to what stands in for it


def nodes(formulas: ca.SX) -> list[ca.SX]:
    """Every operation, after its operands. A call, such as a table's or an algebraic solver's, is not looked into."""
    steps = ca.Function("formulas", ca.symvar(formulas), [ca.densify(formulas)]).instructions_sx()
    return [node for node in ca.vertsplit(steps) if not (node.is_leaf() or node.is_call() or node.is_output())]


def rewritten(formulas: ca.SX, by_node: Mapping[int, Rule], downstream: Mapping[int, Rule] | None = None) -> ca.SX:
    """With some nodes replaced, which `by_node` names by their hashes.

    The operations that depend on them are made anew: as they were, or by the rule that is `downstream` for their kind.
    """
    new: dict[int, ca.SX] = {}
    for node in nodes(formulas) if by_node else ():
        key, old = node.element_hash(), [node.dep(i) for i in range(node.n_dep())]
        if key in by_node or any(operand.element_hash() in new for operand in old):
            operands = [new.get(operand.element_hash(), operand) for operand in old]
            rule = by_node.get(key) or (downstream or {}).get(node.op())
            remake = ca.SX.unary if len(old) == 1 else ca.SX.binary
            new[key] = rule(*operands) if rule else remake(node.op(), *operands)
    return ca.vertcat(*(new.get(formula.element_hash(), formula) for formula in ca.vertsplit(formulas)))


def used_in(formulas: ca.SX, symbols: ca.SX, past: Callable[[ca.Function], bool] = lambda _: False) -> list[set[int]]:
    """For each formula, which of the `symbols` it holds, even where it has no slope by them, as in a comparison.

    The arguments of a function that it is to look `past` do not count.
    """
    found = {symbol.element_hash(): {i} for i, symbol in enumerate(ca.vertsplit(symbols))}
    waiting = ca.vertsplit(formulas)
    while waiting:
        if (node := waiting.pop()).element_hash() not in found:
            skipped = node.is_call() and past(node.which_function())
            operands = [] if skipped else [node.dep(i) for i in range(node.n_dep())]
            if unknown := [operand for operand in operands if operand.element_hash() not in found]:
                waiting += [node, *unknown]
            else:
                found[node.element_hash()] = set().union(*(found[operand.element_hash()] for operand in operands))
    return [found[formula.element_hash()] for formula in ca.vertsplit(formulas)]
