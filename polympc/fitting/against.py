"""Data that go by a variable s in place of the time, as compositions go by the conversion:

dx/ds = f(x) / (ds/dx f(x))
"""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca

from polympc.config.document import Entry
from polympc.config.units import Unit
from polympc.fitting.records import Record
from polympc.reactors.reactor import Reactor


def against(reactor: Reactor, block: Entry) -> Reactor:
    """The reactor with the variable of the `fit:` block's `against` as its time."""
    entry, equations = block / "against", reactor.equations
    if entry.value is None:
        return reactor
    with entry.blamed():
        name, *more = reactor.elements(entry.value, equations.variables, "variable")
    if (block / "time").value is None:
        raise (block / "time").error("this key is missing", f"Name the column that holds {name}.")
    if more or equations.period or reactor.schedule.varies or reactor.delays or (block / "dead_time").value:
        raise entry.error(
            "this needs one variable of a continuous model, in which nothing goes by the time", "Remove it."
        )
    point = equations.symbols()
    rates, value = equations.rhs(*point), equations.observe(*point)[equations.variables.index(name)]
    pace = ca.jtimes(value, point[0], rates)
    start, rise = map(float, ca.Function("start", point, [value, pace])(*reactor.first_point))
    if abs(start) > 1e-9 or not rise > 0:
        raise entry.error(f"{name} does not start at 0 and rise", "Name one that does, or define one.")
    return replace(reactor, equations=replace(equations, rhs=ca.Function("rhs", point, [rates / pace])), time=Unit())


def check_unit(entry: Entry, records: Sequence[Record], reactor: Reactor) -> None:
    """The column is read as a time is, and so is not converted."""
    for unit in filter(None, (record.unconverted.get("time") for record in records)):
        if entry.value and not reactor.unit(entry.value).is_like(unit):
            hint = f"Go by a formula that is: `define: {{x: {entry.value}}}`, with `units: {{x: '{unit}'}}`."
            raise entry.error(f"the column is in {unit}, and {entry.value} is not", hint)
