"""The keys of a study's runs: digests of what the user stated, and of nothing that a release works out.

A statement is written in the file's own words and the declared units, and leaves out what the file leaves out. So a
new setting, another default or a renamed class changes no key. Journals hold these keys: a change to how they are made
needs a new `journal.FORMAT` and a migration.
"""

import hashlib
import json
import re
from dataclasses import fields
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from polympc.controllers.settings import LawSettings
from polympc.numerics.algebraic import is_search
from polympc.numerics.profile import Profile
from polympc.problem.problem import Problem
from polympc.reactors.reactor import Reactor
from polympc.study.population import Population
from polympc.trajectory.batch import Batch

_DIGITS = 13  # a converted unit may differ in the last ones from one machine to another
_ROOT_DIGITS = 5  # enough to tell the roots of algebraic equations apart
_OPERATIONS = {code: name for name, code in vars(ca).items() if name.startswith("OP_")}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(_canonical(parts), sort_keys=True).encode()).hexdigest()[:24]


def of_problem(problem: Problem) -> dict[str, Any]:
    """Of a problem that follows a trajectory, give the one that is still pending: the optimum is worked out."""
    return {
        "reactor": _of_reactor(problem.reactor),
        "sample_time": problem.sample_time,
        "samples": problem.steps,
        "setpoint": list(zip(problem.outputs, problem.setpoints.profiles, strict=True)),
        "following": problem.following if isinstance(problem, Batch) else (),
        "limits": {name: _given(limit) for name, limit in problem.limits.items()},
        "measure": [(name, _given(problem.instrument(name))) for name in problem.measured],
    }


def of_population(population: Population) -> dict[str, Any]:
    vary = [(v.name, v.shape, v.centre, v.width, v.relative, v.undisturbed) for v in population.variations]
    return {"plant": _pruned(population.shared), "vary": vary, "seed": population.seed}


def of_options(settings: LawSettings, told: Problem) -> dict[str, Any]:
    """A controller's block as far as the file gives it. Its own `model` is part of the problem that it is told."""
    block = settings.model_dump(context=told, exclude_unset=True, exclude={"model", "tuned"})
    return block | {"type": settings.law_identity()}


def of_tuning(settings: LawSettings, told: Problem) -> dict[str, Any]:
    """Likewise, with the defaults."""
    block = settings.model_dump(context=told, exclude_none=True, exclude={"model", "tuned"})
    return _pruned(block) | {"type": settings.law_identity()}


def of_design(
    label: str, stated: LawSettings, completed: LawSettings, told: Problem, trajectory: Any = None
) -> dict[str, str]:
    """The identity by which a saved state is matched to its controller; see `controllers.runtime.state`.

    Of a problem that follows an optimum, give the one that is still pending, and the file's `trajectory` block.
    """
    parts = of_problem(told) | {"options": of_options(stated, told), "tuning": of_tuning(completed, told)}
    parts |= {} if trajectory is None else {"trajectory": trajectory}
    parts["duration"] = parts.pop("samples")
    name = f"{label!r} ({stated.type} on {told.reactor.name})"
    return {"name": name} | {key: digest(part) for key, part in parts.items()}


def _of_reactor(reactor: Reactor) -> dict[str, Any]:
    equations = reactor.equations
    roots = []
    if equations.algebraic:
        start = equations.observe(*reactor.first_point)
        roots = [f"{float(start[equations.variables.index(name)]):.{_ROOT_DIGITS}g}" for name in equations.algebraic]
    return {
        "names": [equations.states, equations.inputs, equations.parameters, equations.variables],
        "measurements": equations.measurements,
        "equations": [_of_function(equations.rhs), _of_function(equations.observe)],
        "period": equations.period,
        "roots": roots,
        "time_unit": reactor.time.text,
        "units": {name: unit.text for name, unit in reactor.units.items()},
        "parameters": reactor.parameters,
        "initial": reactor.initial,
    }


@lru_cache(maxsize=16)
def _of_function(function: ca.Function) -> str:
    """A Merkle hash of the formulas: each node's is that of its operation and of its operands' hashes."""
    symbols = [ca.SX.sym(name, function.size1_in(i)) for i, name in enumerate("xup")]
    formulas = function(*symbols)
    places = {symbol.element_hash(): i for i, symbol in enumerate(ca.vertsplit(ca.vertcat(*symbols)))}
    hashes: dict[int, str] = {}
    waiting = ca.vertsplit(formulas)
    while waiting:
        if (node := waiting.pop()).element_hash() in hashes:
            continue
        below = [node.dep(i) for i in range(node.n_dep())]
        if unknown := [operand for operand in below if operand.element_hash() not in hashes]:
            waiting += [node, *unknown]
            continue
        operands = [hashes[operand.element_hash()] for operand in below]
        what: Any = _OPERATIONS.get(node.op())
        if node.is_symbolic():
            what = "variable", places[node.element_hash()]
        elif node.is_constant():
            what = float(node)
        elif node.is_output():
            what = "output", node.which_output()
        elif node.is_call():
            what = "call", _of_call(node.which_function())
        elif node.is_commutative():
            operands.sort()
        hashes[node.element_hash()] = digest(what, operands)
    return digest([hashes[formula.element_hash()] for formula in ca.vertsplit(formulas)])


def _of_call(function: ca.Function) -> Any:
    """What a formula calls: the search for a DAE's root, whose equations are among the formulas, or a lookup table."""
    if is_search(function):
        return "root"
    if "Interpolant" in function.class_name() or re.match(r"(fwd|adj|jac)\d*_wrap_", function.name()):  # or its slope
        code = ca.CodeGenerator("table")
        code.add(function)
        if tables := re.findall(r"const casadi_real \w+\[\d+\]\s*=\s*\{([^}]*)\}", code.dump()):
            return function.class_name(), sorted([float(cell) for cell in table.split(",")] for table in tables)
    return function.serialize()


def _given(options: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults."""
    return {each.name: value for each in fields(options) if (value := getattr(options, each.name)) != each.default}


def _pruned(block: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in block.items() if value != {}}


def _canonical(value: Any) -> Any:
    match value:
        case None | bool() | str():
            return value
        case int():
            return str(value)
        case float():
            return f"{value + 0.0:.{_DIGITS}g}"  # the sum turns -0 into 0
        case Profile():
            return _canonical([value.times, value.values])
        case np.ndarray() | np.generic():
            return _canonical(value.tolist())
        case dict():
            return {key: _canonical(item) for key, item in value.items() if item is not None}
    return [_canonical(item) for item in value]
