"""`reactor.define`: formulas from the file, which become expressions of the model."""

from dataclasses import replace

import casadi as ca

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.units import Unit
from polympc.reactors.formula import evaluated, looks_like_formula
from polympc.reactors.reactor import Reactor

MAX_DEFINITIONS = 200

_TAKE_FORMULAS = ("setpoint",), ("limits",), ("trajectory", "end")  # in place of a name


class WeightedSum(str):
    """A formula whose weights apply to the numbers in their declared units, which need not agree."""


def definitions(block: Entry, reactor: Reactor) -> dict[str, Entry]:
    """Those of a `reactor:` block. The file's own reactor also has each formula that stands where a name could."""
    found, equations = dict((block / "define").items()), reactor.equations
    taken = {*equations.variables, *equations.parameters, *equations.vectors}
    for name, entry in found.items():
        if name in taken:
            raise entry.error(f"the model has a {name} already", "Give the formula another name.")
    if block.path == ("reactor",):
        for keys in _TAKE_FORMULAS:
            mapping = block.document.root
            for key in keys:
                mapping = mapping / key
            inline = [(key, entry) for key, entry in mapping.items() if key not in taken and looks_like_formula(key)]
            found = {key: replace(entry, value=key) for key, entry in inline} | found
        for goal in (block.document.root / "trajectory" / key for key in ("minimize", "maximize")):
            if isinstance(goal.value, dict) and "time" in goal.value.keys() - taken - found.keys():
                hint = "Write `minimize: time`, and limit the other terms under `end`; `sweep` shows the trade-off."
                raise (goal / "time").error("time cannot be one of several terms", hint)
            if isinstance(goal.value, dict) and (text := weighted_sum(goal)) not in taken | found.keys():
                found[text] = replace(goal, value=WeightedSum(text))
            elif isinstance(goal.value, str) and looks_like_formula(goal.value) and goal.value not in taken:
                found.setdefault(goal.value, goal)
    if len(found) > MAX_DEFINITIONS:
        raise (block / "define").error(f"the limit is {MAX_DEFINITIONS} formulas", "Put some into the model.")
    return found


def weighted_sum(mapping: Entry) -> str:
    """Names with their weights, as a formula."""
    terms = []
    for name, entry in mapping.items():
        with entry.blamed():
            weight = Unit().read(entry.value)
        terms.append(
            f"{'-' if weight < 0 else '+'} {abs(weight):.15g} * {f'({name})' if looks_like_formula(name) else name}"
        )
    if not terms:
        raise mapping.error("the mapping is empty", "Give names with their weights.")
    return " ".join(terms).removeprefix("+ ")


def with_definitions(reactor: Reactor, formulas: dict[str, Entry]) -> Reactor:
    """A formula may use the others, in any order. A unit that the reactor has for one is the declared one."""
    if not formulas:
        return reactor
    equations, point = reactor.equations, reactor.equations.symbols()
    symbols = dict(zip(equations.parameters, ca.vertsplit(point[2]), strict=True))
    symbols |= dict(zip(equations.variables, ca.vertsplit(equations.observe(*point)), strict=False))
    units, names, begun = dict(reactor.units), [*symbols, *formulas], set[str]()

    def lookup(key: str) -> list[tuple[ca.SX, Unit]]:
        if key in formulas and key not in symbols:
            define(key)
        return [
            (symbols[name], units.get(name, Unit())) for name in reactor.elements(key, names, "variable or parameter")
        ]

    def bare(key: str) -> list[tuple[ca.SX, Unit]]:
        return [(symbol, Unit()) for symbol, _ in lookup(key)]

    def define(name: str) -> None:
        entry = formulas[name]
        if name in begun:
            raise InputError(f"{name} is defined by itself", "Break the circle.")
        begun.add(name)
        with entry.blamed():
            if isinstance(entry.value, bool) or not isinstance(entry.value, str | int | float):
                raise InputError(
                    f"{shown(entry.value)} is not a formula", "Write arithmetic, in quotes if it has a comma."
                )
            find = bare if isinstance(entry.value, WeightedSum) else lookup
            symbols[name], unit = evaluated(str(entry.value), {*names, *equations.vectors}, find, units.get(name))
        if unit.text:
            units[name] = replace(unit, strict=reactor.time.strict)

    for name in formulas:
        lookup(name)
    return replace(reactor, equations=equations.with_expressions(point, {n: symbols[n] for n in formulas}), units=units)
