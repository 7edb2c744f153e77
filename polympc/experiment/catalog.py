"""What `polympc list` and `polympc new` print."""

from pydantic.fields import FieldInfo

from polympc.config.document import Document
from polympc.config.errors import InputError, shown, suggest
from polympc.controllers import TYPES
from polympc.experiment import shipped, species
from polympc.reactors import BUILT_IN
from polympc.reactors.blueprint import ANY, Variable
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import built_in, declared, read_reactor
from polympc.reactors.user_model import UserModel
from polympc.report import terminal
from polympc.report.tables import Table


def show(name: str | None) -> None:
    if name and name.lower() in (*shipped.names(), *BUILT_IN, *TYPES):
        name = name.lower()
    if name in shipped.names():
        print(shipped.text(name), end="")
        return
    described = species.in_full(name) if name else []  # styrene is both a reactor and a species
    if name is None:
        tables = _everything()
    elif name.lower() == "species":
        tables = species.overview()
    elif name.lower().endswith((".yaml", ".yml")):
        tables = _reactor(read_reactor(Document.read(shipped.locate(name)).root / "reactor"))
    elif name in BUILT_IN:
        tables = _reactor(built_in(name).balanced())
    elif name in TYPES:
        rows = [[key, _default(field), field.description or ""] for key, field in TYPES[name].model_fields.items()]
        tables = [Table(f"{name}: {TYPES[name].__doc__}", ["option", "default", "meaning"], rows[1:], 3)]
    elif model := UserModel.read(Document.of({"model": name}).root / "model", None):
        tables = _reactor(declared(model.title, model.blueprint))
    elif not described:
        raise InputError(
            f"nothing is named {shown(name)}", suggest(name, ["species", *BUILT_IN, *TYPES, *shipped.names()])
        )
    else:
        tables = []
    for table in tables + described:
        terminal.show(table)


def starter(reactor: str) -> str:
    starters = {name: blueprint.starter for name, blueprint in BUILT_IN.items()} | {"recipe": "recipe_batch"}
    if reactor.lower() not in starters:
        raise InputError(f"there is no built-in reactor named {shown(reactor)}", suggest(reactor, starters))
    return shipped.text(starters[reactor.lower()])


def _everything() -> list[Table]:
    groups = {
        "Reactors": {name: blueprint.summary for name, blueprint in BUILT_IN.items()}
        | {"species": "the tables for a reactor from a recipe; `polympc new recipe` prints a start"},
        "Controllers": {name: settings.__doc__ or "" for name, settings in TYPES.items()},
        "Experiments": {name: shipped.summary(name) for name in shipped.names()},
    }
    return [Table(title, ["name", "what"], [list(row) for row in rows.items()], 2) for title, rows in groups.items()]


def _reactor(reactor: Reactor) -> list[Table]:
    blueprint, equations = reactor.blueprint, reactor.equations
    variables = []
    for key in dict.fromkeys([*blueprint.variables, *equations.variables]):
        if key in blueprint.reported:
            continue
        variable = blueprint.variables.get(key, Variable())
        kind = "state" if key in equations.states else "input" if key in equations.inputs else "expression"
        initial = f"{reactor.initial[key]:g}" if key in reactor.initial else ""
        valid = "{:g} to {:g}".format(*variable.valid) * (variable.valid != ANY)
        kind += ", measured" * (key in blueprint.sensors)
        variables.append([key, kind, initial, valid, variable.unit or "", variable.meaning])
    parameters = [
        [
            key,
            f"{reactor.parameters[key](0):g}",
            p.unit or "",
            p.meaning,
            p.origin if reactor.parameters[key](0) == p.value else "the experiment file",
        ]
        for key, p in blueprint.parameters.items()
    ]
    parameters += [[key, "", "", "", ""] for key in equations.parameters if key not in blueprint.parameters]
    title = f"{reactor.name}: {blueprint.summary}".removesuffix(": ")
    tables = (
        Table(title, ["variable", "kind", "initial", "valid", "unit", "meaning"], variables, 6),
        Table("Parameters", ["parameter", "value", "unit", "meaning", "origin"], parameters, 5),
    )
    return [table for table in tables if table.rows]


def _default(field: FieldInfo) -> str:
    return "worked out" if field.default in (None, {}) or field.is_required() else str(field.default).lower()
