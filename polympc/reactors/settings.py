"""The file's `reactor:` block."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.section import Quantities, Quantity, Section, loosely
from polympc.config.units import Unit, parse_unit
from polympc.numerics.profile import Profile
from polympc.reactors import BUILT_IN
from polympc.reactors.blueprint import Blueprint
from polympc.reactors.definitions import definitions, with_definitions
from polympc.reactors.equations import Equations, quiet_do_mpc
from polympc.reactors.reactor import Reactor
from polympc.reactors.recipe.declaration import recipe_blueprint
from polympc.reactors.recipe.settings import RecipeSettings
from polympc.reactors.remembering import remembered
from polympc.reactors.responses import Responses, ResponseSettings
from polympc.reactors.signals import Signal, read_signal, write_signal
from polympc.reactors.user_model import UserModel

_GUESSES = (1.0, 0.1, 0.0, 300.0, -1.0)  # tried in turn for the algebraic variables that the file leaves open


class ReactorSettings(Section):
    model: str | None = None
    """A built-in reactor, or FILE.py:NAME or MODULE:NAME that gives a do-mpc model. It is run as Python."""
    arguments: Annotated[Any, loosely({"type": ["object", "array"]})] = None
    """For the function or class that `model` names."""
    responses: dict[str, dict[str, ResponseSettings]] | None = None
    """In place of a model: for each output, how it answers each input."""
    recipe: RecipeSettings | None = None
    """In place of a model: what is charged and fed, for a free-radical polymerization."""
    time_unit: str | None = None
    """The unit of time in the model's equations."""
    units: dict[str, Quantities] = {}
    """The unit in which the model has each variable or parameter."""
    define: dict[str, Quantity] = {}
    """Formulas over the model's variables and parameters. Each serves wherever an expression of the model does."""
    parameters: dict[str, Signal] = {}
    """A value, or a table over time, for every _p and _tvp that is in use."""
    initial: dict[str, Quantities] = {}
    """Every state, and every input as it stands before the first move. An algebraic variable's is a guess."""


def read_reactor(entry: Entry, *, sampled: bool = True) -> Reactor:
    """`responses` are `sampled` if the file has a sample time."""
    if isinstance(entry.value, str):
        entry = replace(entry, value={"model": entry.value})
    settings = ReactorSettings.read(entry)
    makers: dict[str, Callable[[Entry], Reactor]] = {
        "model": _modelled,
        "responses": partial(_responding, sampled=sampled),
        "recipe": _from_recipe,
    }
    if len(forms := [key for key in makers if getattr(settings, key) is not None]) != 1:
        cause = f"there are both `{forms[0]}` and `{forms[1]}`" if forms else "this key is missing"
        raise (entry / "model").error(cause, "Give one of `model`, `responses` and `recipe`.")
    with (entry / "model").blamed():
        reactor = makers[forms[0]](entry)
    formulas = definitions(entry, reactor)
    reactor = _with_units(reactor, entry, list(formulas))

    equations = reactor.equations
    startable = equations.states + equations.inputs + reactor.tied
    given = reactor.each(entry / "parameters", equations.parameters, "parameter")
    parameters = {name: read_signal(value, name, reactor) for name, value in given}
    starts = reactor.each(entry / "initial", startable + equations.algebraic, "state or input")
    initial = {name: reactor.read(name, value) for name, value in starts}
    guesses = {name: initial.pop(name) for name in equations.algebraic if name in initial}
    with (entry / "initial").blamed():
        reactor = reactor.with_values(parameters, initial).balanced()
    unset = [name for name in equations.parameters if name not in reactor.parameters]
    for key, names, what in (("parameters", equations.needed(unset), "value"), ("initial", startable, "initial value")):
        if missing := [name for name in names if name not in getattr(reactor, key)]:
            hint = f"Add it, as in `{key}: {{{missing[0].partition('[')[0]}: ...}}`."
            if set(missing) & set(equations.inputs):
                hint += " An input's initial value is the one before the first move."
            raise (entry / key).error(f"the {what} of {', '.join(missing)} is missing", hint)
    padded = replace(reactor, parameters=dict.fromkeys(unset, Profile.constant(1.0)) | reactor.parameters)
    if equations.period or equations.algebraic:
        reactor = replace(reactor, equations=_settled(padded, entry, guesses))
    with (entry / "initial").blamed():
        _check_root_finders(replace(padded, equations=reactor.equations))
        reactor = with_definitions(reactor, formulas)
        reactor = replace(reactor, equations=reactor.equations.without(unset))
        reactor.check_start()
    return reactor


def _settled(reactor: Reactor, entry: Entry, guesses: dict[str, float]) -> Equations:
    """With the sample time of a discrete model, and with the algebraic variables followed from their first values."""
    names, model = reactor.equations.algebraic, reactor.blueprint.build()
    period = _sample_time(entry, reactor.time) if reactor.equations.period else 1.0
    rows = [reactor.equations.variables.index(name) for name in names]
    with quiet_do_mpc():
        for default in _GUESSES:
            equations = Equations.of(model, period=period, guess=np.array([guesses.get(n, default) for n in names]))
            if np.isfinite(found := equations.observe(*reactor.first_point).full().ravel()[rows]).all():
                start = np.concatenate(reactor.first_point, axis=None)
                return Equations.of(model, period=period, guess=found, anchor=start) if names else equations
    cause = f"the algebraic equations for {', '.join(names)} have no single solution near the initial values"
    raise (entry / "initial").error(
        cause, "Give a closer guess for each under `initial`, and check that the index is 1."
    )


def _sample_time(entry: Entry, time: Unit) -> float:
    clock = entry.document.root / "sample_time"
    with clock.blamed():
        if clock.value is None or (period := time.read(clock.value)) <= 0:
            raise InputError("a discrete model needs a sample time above zero", "Give the time of one of its steps.")
    return period


def _check_root_finders(reactor: Reactor) -> None:
    """Damped Newton steps stand in for them, and from a poor guess may reach another root."""
    if reactor.name not in (*BUILT_IN, "recipe") and not reactor.equations.agrees_with(
        reactor.blueprint.build(), reactor.first_point
    ):
        cause = "from its guess, the model's root finder may reach more than one root"
        raise InputError(cause, "Give it a guess that is nearer to the root that you mean.")


def write_reactor(reactor: Reactor, written: Any) -> dict[str, Any]:
    """The block as it was `written`, with the values that it left to a blueprint."""
    block: dict[str, Any] = {"model": written} if isinstance(written, str) else dict(written)
    blueprint, stated = reactor.blueprint, bool(block.get("responses"))
    parameters = {
        name: write_signal(reactor.parameters[name], reactor.unit(name), reactor.time)
        for name, parameter in blueprint.parameters.items()
        if not (parameter.initial_of or stated or name in blueprint.stated)
    }
    initial = {
        name: reactor.unit(name).write(reactor.initial[name])
        for name in (reactor.tied + reactor.equations.inputs if stated else blueprint.variables)
        if name in reactor.initial and name not in blueprint.stated
    }
    for key, values in (("parameters", parameters), ("initial", initial)):
        block[key] = values | (block.get(key) or {})
    return block


def built_in(name: str) -> Reactor:
    return declared(name, BUILT_IN[name])


def declared(name: str, blueprint: Blueprint, *, strict: bool = True) -> Reactor:
    """The reactor as far as its blueprint tells. With `strict` units, a temperature or a time cannot be bare."""
    try:
        # A built-in model follows from polympc's source alone, and a run of one then need not import do-mpc.
        built = partial(_equations, blueprint)
        equations = remembered(built, ("built-in", name)) if BUILT_IN.get(name) is blueprint else built()
    except RuntimeError as error:
        cause = f"the model's equations cannot be expanded to scalar form: {str(error).splitlines()[-1]}"
        raise InputError(cause, "Build it from SX symbols, or replace the operation named.") from error
    blueprint = blueprint.by_element(equations.vectors)
    blueprint.check(equations.variables, equations.parameters)
    groups = blueprint.variables, blueprint.parameters
    reactor = Reactor(
        name,
        blueprint,
        equations,
        time=Unit(blueprint.time_unit, strict and bool(blueprint.time_unit), "reactor.time_unit"),
        units={key: Unit(own.unit, strict) for group in groups for key, own in group.items() if own.unit is not None},
        parameters={},
        initial={key: known.initial for key, known in blueprint.variables.items() if known.initial is not None},
    )
    return reactor.with_values({key: Profile.constant(p.value) for key, p in blueprint.parameters.items()}, {})


def _equations(blueprint: Blueprint) -> Equations:
    with quiet_do_mpc():
        return Equations.of(blueprint.build())


def _modelled(block: Entry) -> Reactor:
    entry, arguments = block / "model", block / "arguments"
    if not isinstance(arguments.value, dict | list | None):
        raise arguments.error(f"a mapping is needed here, not {shown(arguments.value)}", "Write {name: value}.")
    if (name := entry.value.lower()) in BUILT_IN:
        if arguments.value:
            raise arguments.error("a built-in reactor takes no arguments", "Use `parameters`.")
        return built_in(name)
    if not (model := UserModel.read(entry, arguments.value)):
        hint = f"{suggest(entry.value, BUILT_IN)} For your own, write FILE.py:FUNCTION."
        raise InputError(f"there is no reactor named {shown(entry.value)}", hint)
    return declared(model.title, model.blueprint)


def _from_recipe(block: Entry) -> Reactor:
    if (block / "arguments").value:
        raise (block / "arguments").error("a recipe takes no arguments", "Use `parameters`.")
    reactor = declared("recipe", recipe_blueprint(block / "recipe"))
    if (block / "initial" / "T").value is None:
        raise (block / "initial").error(
            "the temperature at the start is missing", "Write, say, `initial: {T: 70 degC}`."
        )
    return replace(reactor, internal=frozenset([*reactor.blueprint.reported, "second_moment"]))


def _responding(block: Entry, sampled: bool) -> Reactor:
    responses = Responses.read(block / "responses")
    time = _time_unit(block, Unit(declared_by="reactor.time_unit"))
    units = {name: _unit(entry) for name, entry in (block / "units").items()}
    parameters = responses.parameters(block / "responses", time, units)
    if sampled and (block.document.root / "sample_time").value is not None:
        responses = responses.sampled(_sample_time(block, time), parameters, block / "responses")
    reactor = declared("responses", responses.blueprint(parameters, time), strict=False)
    return replace(reactor, delays=responses.delays, internal=frozenset(reactor.equations.states))


def _with_units(reactor: Reactor, entry: Entry, defined: list[str]) -> Reactor:
    equations, units = reactor.equations, dict(reactor.units)
    names = [*equations.variables, *equations.parameters, *defined]
    for name, value in reactor.each(entry / "units", names, "variable or parameter"):
        units[name] = _unless_declared(value, _unit(value), reactor.unit(name))
    for row, name in enumerate(equations.variables):  # a measurement of a variable is in that variable's unit
        if (original := equations.variables[equations.same_as[row]]) in units:
            units.setdefault(name, units[original])
    return replace(reactor, time=_time_unit(entry, reactor.time), units=units)


def _time_unit(block: Entry, known: Unit) -> Unit:
    entry = block / "time_unit"
    if entry.value is None:
        return known
    if not (time := _unit(entry)).is_time:
        raise entry.error(f"{time.text!r} is not a unit of time", "Use s, min, h or day.")
    return _unless_declared(entry, time, known)


def _unless_declared(entry: Entry, given: Unit, known: Unit) -> Unit:
    if known.text is not None and not known.is_like(str(given.text)):
        raise entry.error(f"the reactor declares its own units, and this one as {known.text}", "Remove this key.")
    return given if known.text is None else known


def _unit(entry: Entry) -> Unit:
    text = str(entry.value).strip()
    with entry.blamed():
        parse_unit(text)
    if text in ("C", "F"):
        raise entry.error(f"{text} is an electrical unit", f"For a temperature, write deg{text}.")
    return Unit(text)
