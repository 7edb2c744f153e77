"""What `polympc list` and `polympc new` print."""

from pydantic.fields import FieldInfo

from polympc.config.document import Document
from polympc.config.errors import InputError, shown, suggest
from polympc.controllers import TYPES
from polympc.experiment import shipped
from polympc.reactors import BUILT_IN
from polympc.reactors.blueprint import ANY, Variable
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import built_in, declared
from polympc.reactors.user_model import UserModel
from polympc.report import terminal
from polympc.report.tables import Table


def show(name: str | None) -> None:
    if name and name.lower() in (*shipped.names(), *BUILT_IN, *TYPES):
        name = name.lower()
    if name in shipped.names():
        print(shipped.text(name), end="")
        return
    if name is None:
        tables = _everything()
    elif name in BUILT_IN:
        tables = _reactor(built_in(name).balanced())
    elif name in TYPES:
        rows = [[key, _default(field), field.description or ""] for key, field in TYPES[name].model_fields.items()]
        tables = [Table(f"{name}: {TYPES[name].__doc__}", ["option", "default", "meaning"], rows[1:], 3)]
    elif model := UserModel.read(Document.of({"model": name}).root / "model", None):
        tables = _reactor(declared(model.title, model.blueprint))
    else:
        raise InputError(f"nothing is named {shown(name)}", suggest(name, [*BUILT_IN, *TYPES, *shipped.names()]))
    for table in tables:
        terminal.show(table)


def starter(reactor: str) -> str:
    if reactor.lower() not in BUILT_IN:
        raise InputError(f"there is no built-in reactor named {shown(reactor)}", suggest(reactor, BUILT_IN))
    return shipped.text(BUILT_IN[reactor.lower()].starter)


def _everything() -> list[Table]:
    groups = {
        "Reactors": {name: blueprint.summary for name, blueprint in BUILT_IN.items()},
        "Controllers": {name: settings.__doc__ or "" for name, settings in TYPES.items()},
        "Experiments": {name: shipped.summary(name) for name in shipped.names()},
    }
    return [Table(title, ["name", "what"], [list(row) for row in rows.items()], 2) for title, rows in groups.items()]


def _reactor(reactor: Reactor) -> list[Table]:
    blueprint, equations = reactor.blueprint, reactor.equations
    variables = []
    for key in dict.fromkeys([*blueprint.variables, *equations.variables]):
        variable = blueprint.variables.get(key, Variable())
        kind = "state" if key in equations.states else "input" if key in equations.inputs else "expression"
        initial = f"{reactor.initial[key]:g}" if key in reactor.initial else ""
        valid = "{:g} to {:g}".format(*variable.valid) * (variable.valid != ANY)
        kind += ", measured" * (key in blueprint.sensors)
        variables.append([key, kind, initial, valid, variable.unit or "", variable.meaning])
    parameters = [[key, f"{p.value:g}", p.unit or "", p.meaning, p.origin] for key, p in blueprint.parameters.items()]
    parameters += [[key, "", "", "", ""] for key in equations.parameters if key not in blueprint.parameters]
    title = f"{reactor.name}: {blueprint.summary}".removesuffix(": ")
    tables = (
        Table(title, ["variable", "kind", "initial", "valid", "unit", "meaning"], variables, 6),
        Table("Parameters", ["parameter", "value", "unit", "meaning", "origin"], parameters, 5),
    )
    return [table for table in tables if table.rows]


def _default(field: FieldInfo) -> str:
    return "worked out" if field.default in (None, {}) or field.is_required() else str(field.default).lower()
