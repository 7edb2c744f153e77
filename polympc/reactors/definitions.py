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
    if len(found) > MAX_DEFINITIONS:
        raise (block / "define").error(f"the limit is {MAX_DEFINITIONS} formulas", "Put some into the model.")
    return found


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
            symbols[name], unit = evaluated(str(entry.value), {*names, *equations.vectors}, lookup, units.get(name))
        if unit.text:
            units[name] = replace(unit, strict=reactor.time.strict)

    for name in formulas:
        lookup(name)
    return replace(reactor, equations=equations.with_expressions(point, {n: symbols[n] for n in formulas}), units=units)
