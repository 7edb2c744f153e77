"""The whole reactor at the start of a trajectory."""

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.task import Condition, TrajectoryTask


def started(task: TrajectoryTask, dynamics: Dynamics, first: Mapping[str, float]) -> Reactor:
    """With the trajectory's `first` values, and the balances that steering left out in equilibrium."""
    reactor = task.reactor
    parameters = {name: Profile.constant(first[name]) for name in dynamics.free if name in reactor.parameters}
    reactor = reactor.with_values(parameters, {name: float(first[name]) for name in (*dynamics.states, *task.steer)})
    if not dynamics.left_out:
        return reactor
    initial = reactor.initial | _equilibrium(task.settled(first), reactor, dynamics.left_out)
    if balance := reactor.blueprint.balance:  # a built-in says itself how it is held until the start
        known = {name: profile(0.0) for name, profile in reactor.parameters.items()} | initial
        derived = balance(SimpleNamespace(**known))
        initial |= {n: float(np.clip(derived[n], *reactor.possible(n))) for n in dynamics.left_out if n in derived}
    return replace(reactor, initial=initial)


def _equilibrium(task: TrajectoryTask, reactor: Reactor, names: tuple[str, ...]) -> dict[str, float]:
    """The values at which they and the steered states stand still, as nearly as the inputs' limits allow."""
    from scipy.optimize import least_squares

    equations = reactor.equations
    resting = [i for i, name in enumerate(equations.states) if name in (*names, *task.steer)]
    limits = [task.bounds(Condition("limit", n)) if n in equations.inputs else reactor.possible(n) for n in names]
    low, high = np.array(limits).T
    guess = np.clip([reactor.initial[name] for name in names], low, high)

    def rates(values: np.ndarray) -> np.ndarray:
        trial = replace(reactor, initial=reactor.initial | dict(zip(names, values, strict=True)))
        return equations.rhs(trial.initial_state, trial.initial_input, reactor.schedule(0.0)).full().ravel()[resting]

    magnitude = np.where(high - low < np.inf, high - low, np.maximum(abs(guess), 1))
    scale = np.max([abs(rates(guess + 1e-3 * step) - rates(guess)) for step in np.diag(magnitude)], axis=0) + 1e-300
    bounds = low, np.nextafter(high, np.inf)
    found = least_squares(lambda v: rates(v) / scale, guess, bounds=bounds, x_scale=magnitude + 1e-300)
    return dict(zip(names, np.clip(found.x, low, high).tolist(), strict=True))
