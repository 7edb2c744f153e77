"""Whether a trajectory that is called optimal does what it says, in a replay with none of polympc's code."""

from collections.abc import Iterator
from itertools import pairwise

import casadi as ca
import numpy as np
from reading import Columns, bounds_at, columns, model_of, names, weighted, with_formulas
from rules import beyond, broken_levels
from scipy.integrate import solve_ivp

_TOLERATED = 2e-3  # a miss, as a share of the range
_NOTHING = 1e-5  # of an expression's size with every input at its greatest


def audit(experiment: dict, sheet: bytes, objective: float) -> Iterator[str]:
    reactor, block, run = experiment["reactor"], experiment["trajectory"], columns(sheet)
    times, values = run["time"], _replayed(reactor, run)
    phase_of = run.get("phase number", np.ones(len(times))) - 1
    every = np.arange(len(times))
    groups = [("its limit", experiment["limits"], every), ("its end condition", block.get("end", {}), every[-1:])]
    for k, phase in enumerate(block.get("phases", ())):
        rows = every[phase_of == k]
        groups.append((f"its limit in phase {k + 1}", phase.get("limits", {}), rows))
        groups.append((f"the end condition of phase {k + 1}", phase.get("end", {}), rows[-1:]))
        length = np.ptp(times[rows])
        if abs(length - np.clip(length, *bounds_at(reactor, phase.get("duration", {}), 0))) > _TOLERATED * length:
            yield f"phase {k + 1} lasts {length:.6g}"
    # A step takes two rows with one time, and the first of them belongs to the time before.
    inside = times + 1e-9 * times[-1] * np.where(np.diff(times, append=times[-1]) > 0, 1, -1)
    for words, limits, rows in groups:
        for name, limit in limits.items():
            if not (miss := beyond(values[name], *bounds_at(reactor, limit, inside))[rows].max()) <= _TOLERATED:
                yield f"{name} misses {words} by {miss:.2%} of its range"
    for name, limit in experiment["limits"].items():
        yield from broken_levels(name, limit, times, values[name])
    goal = block.get("maximize") or block.get("minimize")
    reached = weighted(goal, values)[-1] if goal else times[-1]
    if not abs(reached - objective) <= _TOLERATED * abs(objective):
        yield f"its inputs give {reached:.6g}"


def _replayed(reactor: dict, run: Columns) -> Columns:
    """Every variable at the sheet's times, with the inputs running straight from row to row."""
    model, times = model_of(reactor), run["time"]
    parameters = ca.DM([reactor["parameters"][name] for name in names(model.p)])
    inputs = np.array([run[name] for name in names(model.u)])
    states = [np.array([reactor["initial"][name] for name in names(model.x)], float)]
    sizes = np.array([abs(run[name]).max() or 1 for name in names(model.x)])

    def rates(t: float, x: np.ndarray, span: tuple[float, float], ends: np.ndarray) -> np.ndarray:
        u = [np.interp(t, span, own) for own in ends]
        return model._rhs_fun(x, u, [], [], parameters, []).full().ravel()

    for k, span in enumerate(pairwise(times)):
        leg = solve_ivp(
            rates, span, states[-1], "LSODA", args=(span, inputs[:, k : k + 2]), rtol=1e-8, atol=1e-10 * sizes
        )
        states.append(leg.y[:, -1])
    along = model._aux_expression_fun.map(len(times))
    expressions, opened = (along(np.transpose(states), u, [], [], parameters).full() for u in (inputs, inputs.max(1)))
    # An interlock stays at zero, so its own range is only the solver's tolerance.
    expressions[abs(expressions).max(1) < _NOTHING * abs(opened).max(1)] = 0
    values = dict(zip(names(model.x) + names(model.u), [*np.transpose(states), *inputs], strict=True))
    values |= {name: expressions[model.aux.f[name]][0] for name in names(model.aux)}
    return with_formulas(reactor, values | reactor["parameters"])
