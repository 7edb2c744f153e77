"""The one adapter to a do-mpc model: its equations as CasADi functions of flat, named vectors."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from polympc.config.errors import InputError
from polympc.config.script import PROCESS_LOCK
from polympc.numerics.algebraic import is_search, root
from polympc.numerics.expansion import expanded, has_root_finder
from polympc.numerics.graph import used_in
from polympc.numerics.kernel import function
from polympc.numerics.time_domain import ContinuousTime, DiscreteTime

Point = tuple[ca.SX, ca.SX, ca.SX]  # x, u and p


@contextmanager
def quiet_do_mpc() -> Iterator[Any]:
    """do-mpc, imported late because that takes seconds, and without its and CasADi's warnings."""
    with PROCESS_LOCK, warnings.catch_warnings(action="ignore"):
        import do_mpc

        yield do_mpc


@dataclass(frozen=True)
class Equations:
    """A vector's elements are named `c[0]`, `c[1]`, ...; p holds the model's `_p`, then its `_tvp`.

    Algebraic variables are solved for inside the functions, and so are much like expressions.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]  # states, inputs, algebraic variables, expressions, then measurements of other names
    measurements: dict[str, int]  # the model's own sensors, each with its row of `observe`
    vectors: dict[str, tuple[str, ...]]
    rhs: ca.Function  # (x, u, p) -> dx/dt
    observe: ca.Function  # (x, u, p) -> the variables, then any measurement that differs from its namesake
    same_as: tuple[int, ...]  # for each row of `observe`, the first row with the same formula
    period: float | None = None  # of a discrete model, whose map is one Euler step of `rhs` over this time
    algebraic: tuple[str, ...] = ()
    integer: tuple[str, ...] = ()  # the inputs that the model declares so
    lacking: dict[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # for what is left out: the parameters that it needs
    unmeasured: tuple[str, ...] = ()  # the measurements among that

    @classmethod
    def of(
        cls, model: Any, *, period: float = 1.0, guess: np.ndarray | float = 1.0, anchor: np.ndarray | None = None
    ) -> "Equations":
        """`period` is for a discrete model, and `guess` where to look for the algebraic variables.

        If that is their root at an `anchor`, which is x, u and p in one column, they are followed from there.
        """
        vectors: dict[str, tuple[str, ...]] = {}
        states, inputs, algebraic, fixed, varying, expressions, measured = (
            _names(struct, vectors) for struct in (model.x, model.u, model.z, model.p, model.tvp, model.aux, model.y)
        )
        for names in ([*states, *inputs, *algebraic], [*fixed, *varying]):
            if clash := next((name for name in names if names.count(name) > 1), None):
                raise InputError(f"the model has two variables named {clash}", "Rename one of them.")

        x, u = ca.SX.sym("x", len(states)), ca.SX.sym("u", len(inputs))
        p, tvp = ca.SX.sym("p", len(fixed)), ca.SX.sym("tvp", len(varying))
        z, no_noise = ca.SX.sym("z", len(algebraic)), ca.DM.zeros(model.n_w)
        if algebraic:
            (residual,) = expanded(model._alg_fun, x, u, z, tvp, p, no_noise)
            z = root(residual, z, ca.vertcat(x, u, p, tvp), np.broadcast_to(guess, len(algebraic)), anchor)
        arguments, discrete = (x, u, z, tvp, p), model.model_type == "discrete"
        (rates,) = expanded(model._rhs_fun, *arguments, no_noise)
        if discrete:
            rates = (rates - x) / period
        auxiliary = ca.densify(*expanded(model._aux_expression_fun, *arguments))
        sensed = ca.densify(*expanded(model._meas_fun, *arguments, ca.DM.zeros(model.n_v)))

        named = {name: x[i] for name, i in states.items()} | {name: u[i] for name, i in inputs.items()}
        for group, values in ((algebraic, z), (expressions, auxiliary), (measured, sensed)):
            named |= {name: values[i] for name, i in group.items() if name not in named}
        point = x, u, ca.vertcat(p, tvp)
        return cls(
            states=tuple(states),
            inputs=tuple(inputs),
            parameters=(*fixed, *varying),
            vectors=vectors,
            rhs=ca.Function("rhs", point, [ca.cse(ca.densify(rates))]),
            period=period if discrete else None,
            algebraic=tuple(algebraic),
            integer=tuple(name for key in getattr(model, "integer", ()) for name in vectors.get(key, (key,))),
            **_observing(point, named, {name: sensed[i] for name, i in measured.items()}),
        )

    def agrees_with(self, model: Any, point: Sequence[ca.DM]) -> bool:
        """Whether the model's own root finders, if it has any, give the same rates and expressions at this point."""
        if not (has_root_finder(model._rhs_fun) or has_root_finder(model._aux_expression_fun)):
            return True
        (x, u, p), ours = point, dict(zip(self.variables, self.observe(*point).nonzeros(), strict=False))
        arguments = (
            x,
            u,
            ca.DM([ours[name] for name in self.algebraic]),
            *ca.vertsplit(p, [0, model.n_p, p.numel()])[::-1],
        )
        try:
            rates = model._rhs_fun(*arguments, 0)
            auxiliary = model._aux_expression_fun(*arguments).full().ravel()
        except RuntimeError:  # they find no root, and so no other one
            return True
        expressions = {n: i for n, i in _names(model.aux, {}).items() if n not in self.states + self.inputs}
        theirs = np.r_[
            ((rates - x) / self.period if self.period else rates).full().ravel(), auxiliary[[*expressions.values()]]
        ]
        found = np.r_[self.rhs(*point).nonzeros(), [ours[name] for name in expressions]]
        return not (abs(found - theirs) > 1e-5 * (1 + abs(theirs))).any()

    def with_expressions(self, point: Point, formulas: dict[str, ca.SX]) -> "Equations":
        named, sensed = self._formulas(point)
        return replace(self, **_observing(point, named | formulas, sensed))

    def with_parameters(self, names: Sequence[str]) -> "Equations":
        """With further parameters, which no formula has."""
        x, u, p = self.symbols()
        point = x, u, ca.vertcat(p, ca.SX.sym("more", len(names)))
        rhs, observe = (ca.Function(own.name(), point, [own(x, u, p)]) for own in (self.rhs, self.observe))
        return replace(self, parameters=(*self.parameters, *names), rhs=rhs, observe=observe)

    def needed(self, parameters: Sequence[str]) -> list[str]:
        """Those of these parameters that the balances depend on."""
        point = self.symbols()
        used = self._among(parameters, self.rhs(*point), point[2]) if parameters else []
        return [name for name in parameters if any(name in own for own in used)]

    def without(self, parameters: Sequence[str]) -> "Equations":
        """With neither these parameters, which no balance has, nor the expressions and measurements that have them."""
        if not parameters:
            return self
        x, u, p = self.symbols()
        named, sensed = self._formulas((x, u, p))
        lacking: dict[str, tuple[str, ...]] = {name: (name,) for name in parameters}
        used = self._among(parameters, ca.vertcat(*named.values(), *sensed.values()), p)
        lacking |= {name: tuple(needs) for name, needs in zip([*named, *sensed], used, strict=True) if needs}
        kept = [i for i, name in enumerate(self.parameters) if name not in parameters]
        point = x, u, ca.SX.sym("p", len(kept))
        p = ca.SX.zeros(p.size1())
        p[kept] = point[2]
        named, sensed = (
            {name: formula for name, formula in group.items() if name not in lacking or name in self.states}
            for group in self._formulas((x, u, p))
        )
        return replace(
            self,
            parameters=tuple(self.parameters[i] for i in kept),
            rhs=ca.Function("rhs", point, [self.rhs(x, u, p)]),
            algebraic=tuple(name for name in self.algebraic if name not in lacking),
            lacking=lacking,
            unmeasured=tuple(name for name in self.measurements if name not in sensed),
            **_observing(point, named, sensed),
        )

    def without_states(self, states: Sequence[str]) -> "Equations":
        """With neither these states, which no other balance has, nor the formulas that have them."""
        (_, u, p), kept = self.symbols(), [i for i, name in enumerate(self.states) if name not in states]
        x = ca.SX.sym("x", len(self.states))
        named, sensed = self._formulas((x, u, p))
        dropped = x[[self.states.index(name) for name in states]]
        used = used_in(ca.vertcat(*named.values(), *sensed.values()), dropped)
        gone = {name for name, own in zip([*named, *sensed], used, strict=True) if own}
        named, sensed = ({name: own for name, own in group.items() if name not in gone} for group in (named, sensed))
        point = x[kept], u, p
        return replace(
            self,
            states=tuple(self.states[i] for i in kept),
            vectors={key: names for key, names in self.vectors.items() if not gone.intersection(names)},
            rhs=ca.Function("rhs", point, [self.rhs(x, u, p)[kept]]),
            **_observing(point, named, sensed),
        )

    def _among(self, parameters: Sequence[str], formulas: ca.SX, p: ca.SX) -> list[list[str]]:
        """For each formula. The search for a root is handed every parameter, but needs only its equations' own."""
        sought = ca.vertcat(*(p[self.parameters.index(name)] for name in parameters))
        return [[parameters[i] for i in sorted(own)] for own in used_in(formulas, sought, past=is_search)]

    def _formulas(self, point: Point) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
        """Of the variables, and of the measurements."""
        rows = ca.vertsplit(self.observe(*point))
        return dict(zip(self.variables, rows, strict=False)), {name: rows[i] for name, i in self.measurements.items()}

    @cached_property
    def probe(self) -> ca.Function:
        """`observe`, as a `Kernel` takes it."""
        x, u, p = self.symbols()
        return function("probe", {"x": x, "u": u, "p": p}, {"values": self.observe(x, u, p)})

    @property
    def time_domain(self) -> ContinuousTime | DiscreteTime:
        return DiscreteTime(self.period) if self.period else ContinuousTime()

    def symbols(self) -> Point:
        x, u, p = (ca.SX.sym(name, self.rhs.size1_in(i)) for i, name in enumerate("xup"))
        return x, u, p


def _observing(point: Point, named: dict[str, ca.SX], sensed: dict[str, ca.SX]) -> dict[str, Any]:
    """The fields that state these variables and measurements."""
    formulas, measurements = list(named.values()), {}
    for name, formula in sensed.items():
        if ca.is_equal(named[name], formula, 10):
            measurements[name] = list(named).index(name)
        else:
            measurements[name] = len(formulas)
            formulas.append(formula)
    return {
        "variables": tuple(named),
        "measurements": measurements,
        "observe": ca.Function("observe", point, [ca.cse(ca.vertcat(*formulas))]),
        "same_as": tuple(next(i for i, f in enumerate(formulas) if f is g or ca.is_equal(f, g, 10)) for g in formulas),
    }


def _names(struct: Any, vectors: dict[str, tuple[str, ...]]) -> dict[str, int]:
    """Each element's name and index. Matrices are counted down their columns, as CasADi stores them."""
    found: dict[str, int] = {}
    for key in struct.keys():  # noqa: SIM118 (not a dict)
        indices = np.ravel(struct.f[key]).tolist()
        if key != "default":  # do-mpc's own placeholder
            names = (key,) if len(indices) == 1 else tuple(f"{key}[{i}]" for i in range(len(indices)))
            found.update(zip(names, indices, strict=True))
            if len(names) > 1:
                vectors.setdefault(key, names)
    return found
