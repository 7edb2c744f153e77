"""The reactor's equations as a task sees them: a steered state is a control, and what drives it is left out."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from polympc.config.errors import InputError
from polympc.numerics.profile import Schedule
from polympc.reactors.reactor import Reactor
from polympc.trajectory.kinks import Kinks
from polympc.trajectory.plan import Mesh, Node
from polympc.trajectory.program import Element
from polympc.trajectory.singularities import Singularities
from polympc.trajectory.task import Condition, TrajectoryTask
from polympc.trajectory.time_axis import ContinuousAxis, DiscreteAxis

_FEWEST_INTERVALS = 6  # of a phase


class Dynamics:
    """dx/dt = f(x, u, q, v), with the controls u, the free values q and the parameters v that vary in time.

    Elsewhere in the package, `given` stands for (u, q, v).

    Attributes:
        states: those that are simulated. The first `core` of them bear on the task; only they are optimized.
        left_out: the states and inputs that steering does without.
        variables: all that can be computed without those.
        moving: the sides of limits that vary in time. They are the last part of v.
        path_conditions: the limits along the path that are not simply bounds on a control.
    """

    def __init__(self, task: TrajectoryTask) -> None:
        reactor, equations = task.reactor, task.reactor.equations
        self.time = DiscreteAxis(equations.period) if equations.period else ContinuousAxis()
        self.free = tuple(name for name in task.free if name not in task.steer)
        chosen = {name: ca.SX.sym(name) for name in self.free}
        varying = [n for n in equations.parameters if reactor.parameters[n].varies and n not in self.free]
        moving = {c: dict(task.limits[c.name].signals)[c.kind] for c in task.along_path if c.kind in ("min", "max")}
        self.varying = Schedule([*(reactor.parameters[name] for name in varying), *moving.values()])
        self.moving = {condition: ca.SX.sym("limit") for condition in moving}
        symbols = {name: ca.SX.sym(name) for name in (*equations.states, *equations.inputs, *varying)}
        parameters, initial = _start(reactor, chosen)
        x, u = (_column(symbols, names) for names in (equations.states, equations.inputs))
        p = _column(parameters | {name: symbols[name] for name in varying}, equations.parameters)
        rates = dict(zip(equations.states, ca.vertsplit(equations.rhs(x, u, p)), strict=True))
        values = dict(zip(equations.variables, ca.vertsplit(equations.observe(x, u, p)), strict=False))

        graph = _Graph(task, symbols, rates, values)
        self.left_out = tuple(name for name in equations.states + equations.inputs if name in graph.left_out)
        self.variables = tuple(name for name in values if not graph.upstream([name]) & graph.left_out)
        self.controls = (*task.steer, *(name for name in equations.inputs if name not in graph.left_out))
        held = [condition for condition in task.along_path if condition.name in self.variables]
        self.path_conditions = [c for c in held if c.name not in self.controls or c in self.moving]
        self.ends = task.ends
        core = graph.upstream([*filter(None, [task.goal]), *(c.name for c in (*self.ends, *self.path_conditions))])
        simulated = [name for name in equations.states if name not in (*task.steer, *self.left_out)]
        self.states = tuple(sorted(simulated, key=lambda name: name not in core))
        self.core = len(core & set(simulated))
        if not self.core:
            raise InputError("nothing that is asked for depends on a state with a balance", "Add an end condition.")
        self.at_end = tuple(dict.fromkeys([*task.end, *filter(None, [task.goal])]))

        x, u, v = (_column(symbols, names) for names in (self.states, self.controls, varying))
        q, v = _column(chosen, self.free), ca.vertcat(v, *self.moving.values())
        self._point, self._values, self._rates = [x[: self.core], u, q, v], values, rates
        given = ca.vertcat(u, q, v)
        self.rates = ca.Function("rates", [x, ca.SX(0, 1), given], [ca.densify(_column(rates, self.states))])
        self.observe = ca.Function("observe", [x, given], [ca.densify(_column(values, self.variables))])
        self.start = ca.Function("start", [q], [ca.densify(_column(initial, self.states))])
        self._elements: dict[tuple[Condition, ...], Element] = {}

    @cached_property
    def increments(self) -> Element:
        """The core states' rates, times a further argument: the length of an interval."""
        length = ca.SX.sym("length")
        return Element([*self._point, length], length * _column(self._rates, self.states[: self.core]))

    @cached_property
    def initial_states(self) -> Element:
        """The core states at time 0, from the free values."""
        q = self._point[2]
        return Element([q], self.start(q)[: self.core])

    @cached_property
    def singularities(self) -> Singularities:
        return Singularities(self._point[0], ca.vertcat(*self._point), self._formulas)

    @cached_property
    def kinks(self) -> Kinks:
        return Kinks(ca.vertcat(*self._point), ca.vertcat(*self._point[:3]), self._formulas)

    def rounded(self, widths: np.ndarray) -> "Dynamics":
        """With the kinks rounded in what is optimized. Simulations keep them."""
        new, formulas = copy(self), self.kinks.rounded(widths)
        new._rates = self._rates | dict(zip(self.states, formulas[: self.core], strict=False))
        new._values = self._values | dict(zip(self._outputs, formulas[self.core :], strict=True))
        new._elements = {}
        vars(new).pop("increments", None)
        return new

    def constrained(self, conditions: Iterable[Condition]) -> Element:
        """The function of (x, u, q, v) that these conditions bound."""
        key = tuple(conditions)
        if key not in self._elements:
            self._elements[key] = Element(self._point, ca.vertcat(ca.SX(0, 1), *map(self._bounded, key)))
        return self._elements[key]

    def named(self, free: Iterable) -> dict[str, Any]:
        return dict(zip(self.free, free, strict=True))

    def jumps(self, condition: Condition) -> bool:
        """Whether what it bounds jumps when a control or a varying parameter does."""
        _, u, _, v = self._point
        return ca.depends_on(self._bounded(condition), ca.vertcat(u, v))

    def starts_fixed(self, condition: Condition) -> bool:
        """Whether no choice changes it at time 0."""
        x, u, q, _ = self._point
        at_start = ca.substitute(self._bounded(condition), x, self.start(q)[: self.core])
        return not ca.depends_on(at_start, ca.vertcat(u, q))

    def even_mesh(self, task: TrajectoryTask, ends: np.ndarray) -> Mesh:
        """For phases that end at these times. A control may step between two, unless both limit its rate."""
        count = max(math.ceil(task.intervals / len(ends)), _FEWEST_INTERVALS) if task.phases else task.intervals
        starts = np.r_[0, ends[:-1]]
        parts = [
            start + self.time.even_nodes(span, count)[1:] for start, span in zip(starts, ends - starts, strict=True)
        ]
        mesh = Mesh.through(np.concatenate([[0.0], *parts]), len(self.controls), free_end=not task.fixed_time)
        for i in range(1, len(ends)):
            mesh.kinds[i * count] = Node.BOUNDARY
            mesh.steps[i * count] = [not (task.has_rate(n, i - 1) and task.has_rate(n, i)) for n in self.controls]
        return mesh

    def along(self, function: ca.Function, states: np.ndarray, given: np.ndarray) -> np.ndarray:
        """`rates` or `observe`, with a row for each point."""
        arguments = [states.T, *[np.zeros((0, 1))] * (function.n_in() - 2), given.T]
        return function.map(len(states))(*arguments).full().T

    @property
    def _outputs(self) -> list[str]:
        of_phases = [end for end in self.ends if end.phase is not None]
        return [*self.at_end, *(condition.name for condition in (*self.path_conditions, *of_phases))]

    @property
    def _formulas(self) -> ca.SX:
        """The core states' rates, and then all that is bounded or optimized."""
        return ca.vertcat(_column(self._rates, self.states[: self.core]), _column(self._values, self._outputs))

    def _bounded(self, condition: Condition) -> ca.SX:
        value = (self._rates if condition.kind == "rate" else self._values)[condition.name]
        return value - self.moving[condition] if condition in self.moving else value


class _Graph:
    """Which states and inputs act on which."""

    def __init__(
        self, task: TrajectoryTask, symbols: dict[str, ca.SX], rates: dict[str, ca.SX], values: dict[str, ca.SX]
    ) -> None:
        names, inputs = [*rates, *task.reactor.equations.inputs], task.reactor.equations.inputs
        self._steer, both = task.steer, _column(symbols, names)
        self._in_rate, self._in_value = (_uses(formulas, both, names) for formulas in (rates, values))
        asked = self.upstream([*(end.name for end in task.ends), *filter(None, [task.goal])])
        drivers: set[str] = set()
        for name in task.steer:
            own = self.upstream(self._in_rate[name]) & set(inputs)
            if not own - asked:
                cause = "each input that drives it also acts on what is asked for" if own else "no input drives it"
                raise InputError(f"{name} cannot be steered: {cause}", "Remove `steer`, to optimize the inputs.")
            drivers |= own - asked

        # A jacket or a sensor's lag only follows the steered state; a reaction is simulated even if unasked.
        steered = _column(symbols, task.steer)
        for name in set(rates) - asked - set(task.steer):
            pair = ca.vertcat(steered, symbols[name])
            coupled = name in self._in_rate[name] and self._in_rate[name] & set(task.steer)
            if coupled and not ca.depends_on(ca.jacobian(rates[name], pair), pair):
                drivers.add(name)
        self.left_out = {name for name in names if self.upstream([name]) & drivers}

    def upstream(self, variables: Iterable[str]) -> set[str]:
        """All that acts on these variables, other than through a steered state."""
        found: set[str] = set()
        new = {used for name in variables for used in self._in_value[name]}
        while new:
            found |= new
            new = {used for name in new if name not in self._steer for used in self._in_rate.get(name, ())} - found
        return found


def _uses(formulas: dict[str, ca.SX], symbols: ca.SX, names: list[str]) -> dict[str, set[str]]:
    pattern = ca.DM(ca.jacobian_sparsity(ca.vertcat(*formulas.values()), symbols), 1).full()
    return {key: {names[i] for i in np.flatnonzero(row)} for key, row in zip(formulas, pattern, strict=True)}


def _start(reactor: Reactor, chosen: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters and initial values, with the `chosen` ones and all that a built-in derives from them."""
    parameters = {name: chosen.get(name, float(profile(0.0))) for name, profile in reactor.parameters.items()}
    initial = {name: chosen.get(name, value) for name, value in reactor.initial.items()}
    for name, parameter in reactor.blueprint.parameters.items():
        if (state := parameter.initial_of) and chosen.keys() & {name, state}:
            parameters[name] = initial[state] = chosen.get(name, chosen.get(state))
    derived = set(_derived_states(reactor)) - set(chosen) if chosen else set()
    if derived and reactor.blueprint.balance:
        known = parameters | {name: value for name, value in initial.items() if name not in derived}
        balanced = reactor.blueprint.balance(SimpleNamespace(**known))
        initial |= {name: balanced[name] for name in derived}
    return parameters, initial


def _derived_states(reactor: Reactor) -> list[str]:
    """The states that start as the built-in's own balance has them, whether or not the file says so too."""
    variables, initial = reactor.blueprint.variables, reactor.initial
    tied = {parameter.initial_of for parameter in reactor.blueprint.parameters.values()}
    open_ = [n for n in reactor.equations.states if n in variables and variables[n].initial is None and n not in tied]
    balanced = replace(reactor, initial={n: v for n, v in initial.items() if n not in open_}).balanced().initial
    return [name for name in open_ if math.isclose(balanced.get(name, math.nan), initial[name])]


def _column(values: dict[str, Any], names: Iterable[str]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(values[name] for name in names))
