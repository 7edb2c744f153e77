"""The experiment file after a fit: the estimates in its reactor block, and the guesses kept for a rerun."""

import copy
from typing import Any

from polympc.config.document import Entry
from polympc.fitting.dead_times import PREFIX
from polympc.fitting.findings import Fit
from polympc.fitting.unknowns import named, tied
from polympc.reactors.responses import Responses
from polympc.reactors.settings import write_reactor
from polympc.reactors.signals import write_signal


def fitted_reactor(fit: Fit, written: Any) -> dict[str, Any]:
    """What a built-in derives from its other values is left to it, so that it follows the estimates."""
    problem, reactor = fit.problem, fit.problem.reactor
    block = copy.deepcopy(write_reactor(reactor, written))
    block["parameters"] = {name: value for name, value in block["parameters"].items() if not name.startswith(PREFIX)}
    block["initial"] = {name: value for name, value in block["initial"].items() if name not in problem.derived}
    estimates = {
        name: reactor.unit(name).write(value)
        for unknown, value in zip(problem.unknowns, fit.values, strict=True)
        if not unknown.per_run
        for name in tied(unknown.variable, reactor)
    }
    estimates |= {name: reactor.unit(name).write(value) for name, value in _operating_point(fit, block).items()}
    present = {
        "parameters": lambda name: write_signal(reactor.parameters[name], reactor.unit(name), reactor.time),
        "initial": lambda name: reactor.unit(name).write(reactor.initial[name]),
    }
    whole = {element: name for name, elements in reactor.equations.vectors.items() for element in elements}
    for name, value in estimates.items():
        key = "parameters" if name in reactor.parameters else "initial"
        if name.startswith(PREFIX) or _put_in_responses(block, name, value):
            continue
        if name in whole:
            elements = reactor.equations.vectors[whole[name]]
            block[key] = {own: given for own, given in block[key].items() if own not in elements}
            block[key][whole[name]] = [estimates[own] if own in estimates else present[key](own) for own in elements]
        elif name in block[key] or key == "initial" or name in reactor.blueprint.stated:  # or its state stands for it
            block[key][name] = value
    return block


def _operating_point(fit: Fit, block: dict[str, Any]) -> dict[str, float]:
    """Where the first step test rested. An output that only a later one shows is moved there by its gains."""
    point: dict[str, float] = {}
    for run in fit.problem.runs if block.get("responses") else ():
        own = dict(zip(run.names, run.initial_values(fit.values)[0], strict=True))
        pairs = Responses.read(Entry(block["responses"])).pairs
        for name in {*run.record.resting, *run.record.initial} & {pair.input for pair in pairs}:
            point.setdefault(name, own[f"{name}.rest"])
        shifts = dict.fromkeys({*run.record.resting, *run.record.initial} & {pair.output for pair in pairs}, 0.0)
        for pair in (pair for pair in pairs if pair.output in shifts and not pair.integrating):
            rest = own[f"{pair.input}.rest"]
            shifts[pair.output] += own[pair.keys[0]] * (point.setdefault(pair.input, rest) - rest)
        point = {name: own[f"{name}.rest"] + shift for name, shift in shifts.items()} | point
    return point


def _put_in_responses(block: dict[str, Any], name: str, value: Any) -> bool:
    """False if it is no parameter of a response."""
    for pair in Responses.read(Entry(block["responses"])).pairs if block.get("responses") else ():
        if name in pair.keys:
            own, place = block["responses"][pair.output], pair.keys.index(name)
            own[pair.input] = response = dict(own[pair.input])  # a YAML alias may share it
            if 0 < place <= pair.lags:
                lags = response["lags"] if isinstance(response["lags"], list) else [response["lags"]]
                response["lags"] = [value if i == place else lag for i, lag in enumerate(lags, 1)]
            else:
                response[name.rpartition(".")[2]] = value
            block["parameters"].pop(name, None)
            return True
    return False


def filled_in(fit: Fit, block: Entry) -> dict[str, Any]:
    """The `fit:` block with its defaults."""
    problem, reactor, estimate = fit.problem, fit.problem.reactor, {}
    starts = {own.variable: reactor.unit(own.variable).write(own.start) for own in problem.unknowns if not own.per_run}
    by_default = [
        (own.variable, Entry(None)) for own in problem.unknowns if not (own.span or own.variable.startswith(PREFIX))
    ]
    for key, entry in named(block / "estimate") or by_default:
        own = [starts[name] for name in reactor.equations.vectors.get(key, (key,)) if name in starts]
        estimate[key] = (entry.value or {}) | ({"start": own if own[1:] else own[0]} if own else {})
    return block.value | {"estimate": estimate} | problem.settings.of_method()
