"""The one adapter to a do-mpc model: its equations as CasADi functions of flat, named vectors."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from polympc.inputs.errors import InputError


@contextmanager
def quiet_do_mpc() -> Iterator[Any]:
    """do-mpc, imported late because that takes seconds, and without its and CasADi's warnings."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc

        yield do_mpc


@dataclass(frozen=True)
class Equations:
    """A vector's elements are named `c[0]`, `c[1]`, ...; p holds the model's `_p`, then its `_tvp`."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]  # the states, the inputs, the expressions, then measurements under names of their own
    measurements: dict[str, int]  # the model's own sensors, each with its row of `observe`
    vectors: dict[str, tuple[str, ...]]
    rhs: ca.Function  # (x, u, p) -> dx/dt
    observe: ca.Function  # (x, u, p) -> the variables, then any measurement that differs from its namesake
    same_as: tuple[int, ...]  # for each row of `observe`, the first row with the same formula
    period: float | None = None  # of a discrete model, whose map is one Euler step of `rhs` over this time

    @classmethod
    def of(cls, model: Any) -> "Equations":
        _check_supported(model)
        vectors: dict[str, tuple[str, ...]] = {}
        states, inputs, fixed, varying, expressions, measured = (
            _names(struct, vectors) for struct in (model.x, model.u, model.p, model.tvp, model.aux, model.y)
        )
        if not inputs:
            raise InputError("the model has no input to control it with", "Declare one with set_variable('_u', ...).")
        if clash := next((name for name in inputs if name in states), None) or (set(fixed) & set(varying)):
            raise InputError(f"the model has two variables named {clash}", "Rename one of them.")

        x, u = ca.SX.sym("x", len(states)), ca.SX.sym("u", len(inputs))
        p, tvp = ca.SX.sym("p", len(fixed)), ca.SX.sym("tvp", len(varying))
        arguments = x, u, ca.SX(0, 1), tvp, p
        rates = model._rhs_fun(*arguments, ca.DM.zeros(model.n_w))
        auxiliary = ca.densify(model._aux_expression_fun(*arguments))
        sensed = ca.densify(model._meas_fun(*arguments, ca.DM.zeros(model.n_v)))

        named = {name: x[i] for name, i in states.items()} | {name: u[i] for name, i in inputs.items()}
        for group, values in ((expressions, auxiliary), (measured, sensed)):
            named |= {name: values[i] for name, i in group.items() if name not in named}
        formulas, measurements = list(named.values()), {}
        for name, i in measured.items():
            if ca.is_equal(named[name], sensed[i], 10):
                measurements[name] = list(named).index(name)
            else:
                measurements[name] = len(formulas)
                formulas.append(sensed[i])

        point = [x, u, ca.vertcat(p, tvp)]
        return cls(
            states=tuple(states),
            inputs=tuple(inputs),
            parameters=(*fixed, *varying),
            variables=tuple(named),
            measurements=measurements,
            vectors=vectors,
            rhs=ca.Function("rhs", point, [ca.cse(ca.densify(rates))]),
            observe=ca.Function("observe", point, [ca.cse(ca.vertcat(*formulas))]),
            same_as=tuple(next(i for i, f in enumerate(formulas) if f is g or ca.is_equal(f, g, 10)) for g in formulas),
        )

    def symbols(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        x, u, p = (ca.SX.sym(name, self.rhs.size1_in(i)) for i, name in enumerate("xup"))
        return x, u, p


def _check_supported(model: Any) -> None:
    if model.model_type != "continuous":
        raise InputError("the model is discrete; only continuous models are supported", "Use Model('continuous').")
    if model.n_z:
        hint = "Solve the algebraic equations for them, and use set_expression."
        raise InputError("the model has algebraic variables (_z), which are not supported", hint)
    if getattr(model, "integer", None):
        raise InputError("the model has integer inputs, which are not supported", "Declare them as continuous.")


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
