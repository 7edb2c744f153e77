"""The model with its forward sensitivity equations, across one interval. With S = dx/dz and the arguments' V = dv/dz:

dx/dt = f(x, v),    dS/dt = (df/dx) S + (df/dv) V,    dy/dz = (dy/dx) S + (dy/dv) V.

They hold only while f and y are continuous. `sensitivities` says what is done where they jump.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from polympc.fitting.runs import FitRun
from polympc.numerics.algebraic import is_search
from polympc.numerics.events import edges, jumps
from polympc.numerics.flow import Rung
from polympc.numerics.graph import used_in
from polympc.numerics.kernel import function
from polympc.reactors.equations import Equations

SEED = 1e-2  # a direction is this share of its unknown's magnitude: sensitivities need less accuracy than states


@dataclass(frozen=True)
class Variational:
    """Inputs and parameters that never change are folded in, and states that no output depends on are left out."""

    equations: Equations = field(compare=False)
    formulas: str  # the equations in a form that can be compared
    outputs: tuple[str, ...]
    constants: tuple[tuple[str, float], ...]
    arguments: tuple[str, ...]
    estimated: tuple[str, ...]  # those of the arguments that depend on the unknowns
    ramped: tuple[str, ...]  # and those that change within an interval

    @classmethod
    def of(cls, runs: list[FitRun]) -> "Variational":
        equations, first = runs[0].reactor.equations, runs[0].start
        names = equations.inputs + equations.parameters
        estimated = tuple(n for n in names if any(isinstance(r.start[n], ca.SX) and n not in r.driven for r in runs))
        changing = {n for n in names if n in estimated or any(n in r.driven or r.start[n] != first[n] for r in runs)}
        changing |= {delay.dead_time for delay in runs[0].reactor.delays}
        # A resting input may be tried at another value, which should need no new code.
        changing |= {n for n, own in runs[0].reactor.blueprint.parameters.items() if own.initial_of in equations.inputs}
        arguments = tuple(n for n in names if n in changing)
        ramped = tuple(n for n in arguments if any(run.ramps(n) for run in runs))
        constants = tuple((name, first[name]) for name in names if name not in arguments)
        formulas = f"{equations.variables}{names}{equations.rhs.serialize()}{equations.observe.serialize()}"
        return _first_like(cls(equations, formulas, tuple(runs[0].outputs), constants, arguments, estimated, ramped))

    @cached_property
    def _model(self) -> tuple[list[int], ca.SX, ca.SX, ca.SX, ca.SX]:
        """Which states matter; then those states, the arguments, the states' rates and the outputs."""
        equations, v = self.equations, ca.SX.sym("v", len(self.arguments))
        x = ca.SX.sym("x", len(equations.states))
        named = dict(self.constants) | {name: v[i] for i, name in enumerate(self.arguments)}
        u, p = (ca.vertcat(*(named[name] for name in names)) for names in (equations.inputs, equations.parameters))
        rates, observed = equations.rhs(x, u, p), equations.observe(x, u, p)
        y = observed[[equations.measurements.get(name, equations.variables.index(name)) for name in self.outputs]]
        uses = np.array(
            [np.isin(np.arange(x.numel()), list(own)) for own in used_in(ca.vertcat(rates, y), x, is_search)]
        )
        coupled, needed = uses[: x.numel()], np.array(uses[x.numel() :].any(0))
        needed[0] |= not needed.any()
        while (coupled[needed].any(0) > needed).any():
            needed = needed | coupled[needed].any(0)
        kept, dropped = np.flatnonzero(needed).tolist(), np.flatnonzero(~needed).tolist()
        rates = rates[kept]
        if dropped:  # an implicit solve takes them as arguments all the same
            rates, y = ca.substitute([rates, y], [x[dropped]], [ca.SX.ones(len(dropped))])
        return kept, x[kept], v, rates, y

    @property
    def states(self) -> list[str]:
        return [self.equations.states[i] for i in self._model[0]]

    @property
    def size(self) -> int:
        return ca.n_nodes(self._model[3])

    @cached_property
    def markers(self) -> ca.Function | None:
        """(x, v, x at the end, ramps, length) -> an interval's `events.edges`, and each jump's side at its start."""
        _, x, v, rates, y = self._model
        ramped, estimated = (self._of(names) for names in (self.ramped, self.estimated))
        interval = ca.SX.sym("last", x.numel()), ca.SX.sym("ramps", ramped.numel()), ca.SX.sym("dt")
        count = edges(rates, x, ramped, *interval)
        # A switch may also be thrown by an unknown that is compared with a recorded input.
        sides = jumps(ca.vertcat(rates, y), ca.vertcat(x, estimated))
        if count is None and not sides.numel():
            return None
        return ca.Function("markers", [x, v, *interval], [ca.SX(0) if count is None else count, sides])

    def _of(self, names: tuple[str, ...]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(self._model[2][self.arguments.index(name)] for name in names))

    def interval(self, width: int, rung: Rung) -> ca.Function:
        """From `carry` (the state with `width` sensitivities beside it, then each state's magnitude) to the `next`.

        `row` is the interval's length, the arguments and their ramps. `observed` is the outputs with their
        sensitivities at the interval's start. If the model has `markers`, that goes on with the interval's
        `events.edges`, and then with a checksum of the jumps' sides at either end.
        """
        _, x, v, rates, y = self._model
        n = x.numel()
        S, magnitude, seeds = ca.SX.sym("S", n, width), ca.SX.sym("m", n), ca.SX.sym("V", len(self.estimated), width)
        length, ramps, fraction = ca.SX.sym("dt"), ca.SX.sym("ramps", len(self.ramped)), ca.SX.sym("t")
        row = ca.vertcat(length, v, ramps)
        estimated = self._of(self.estimated)

        def with_sensitivities(value: ca.SX) -> ca.SX:
            slopes = _finite(ca.jacobian(value, ca.vertcat(x, estimated)))
            return ca.cse(ca.densify(ca.horzcat(value, slopes @ ca.vertcat(S, seeds))))

        both, magnitudes = ca.vec(ca.horzcat(x, S)), ca.repmat(magnitude, 1 + width, 1)
        flow = ca.Function("flow", [both, v, seeds], [ca.vec(with_sensitivities(rates))])
        observed, carry = ca.vec(with_sensitivities(y)), ca.vertcat(both, magnitude)
        given = {"carry": carry, "row": row, "seeds": seeds}
        now = ca.SX(v)
        for i, name in enumerate(self.ramped):
            now[self.arguments.index(name)] += fraction * ramps[i]
        last, crossed = ca.SX.sym("last", n), ca.SX(0, 1)
        if self.markers:
            count, sides = self.markers(x, v, last, ramps, length)
            sides_after = self.markers(last, ca.substitute(now, fraction, 1), last, ramps, length)[1]
            weights = ca.DM(np.sqrt(np.arange(2, sides.numel() + 2)))
            crossed = ca.vertcat(count * (rung.method != "map"), ca.dot(weights, sides), ca.dot(weights, sides_after))
        crossings = ca.Function("crossings", [carry, row, last], [ca.densify(crossed)])
        if rung.method == "map":
            stepped = ca.vertcat(both + length * flow(both, v, seeds), ca.fmax(magnitude, ca.fabs(x)))
            observed = ca.vertcat(observed, crossings(carry, row, x))  # a map steps over nothing
            return function("interval", given, {"next": stepped, "observed": observed})

        scaled = ca.SX.sym("scaled", both.numel())
        constants = ca.vertcat(row, ca.vec(seeds), magnitude)
        rate = flow(scaled * magnitudes, now, seeds) * ca.repmat(length / magnitude, 1 + width, 1)
        problem = {"x": scaled, "t": fraction, "p": constants, "ode": ca.densify(rate)}
        integrator = rung.integrator(problem, abstol=rung.tolerance / 10, step0=1)
        before = ca.Function("before", list(given.values()), [both / magnitudes, constants, observed])
        grown = ca.fmax(magnitude, ca.fabs(scaled[:n] * magnitude))
        after = ca.Function("after", [scaled, constants], [ca.vertcat(scaled * magnitudes, grown)])

        outer = {name: ca.MX.sym(name, *symbol.shape) for name, symbol in given.items()}
        start, held, outputs = before(*outer.values())
        end = after(integrator(x0=start, p=held)["xf"], held)
        if self.markers:
            outputs = ca.vertcat(outputs, crossings(outer["carry"], outer["row"], end[:n]))
        return function("interval", outer, {"next": end, "observed": outputs})


@lru_cache(maxsize=16)
def _first_like(model: Variational) -> Variational:
    """Building a small model's functions takes longer than fitting it, so later fits take the first one's."""
    return model


def _finite(slopes: ca.SX) -> ca.SX:
    """A root's slope at zero, as of an empty tank, would spoil the whole run for the sake of one instant."""
    kept = [s if s.is_constant() else ca.if_else(ca.fabs(s) < 1e300, s, 0) for s in map(ca.SX, slopes.nonzeros())]
    return ca.SX(slopes.sparsity(), ca.vertcat(ca.SX(0, 1), *kept))
