"""Quasilinearization as Zabuki (1985) gives it: full steps, in the unknowns' own units, on a growing record."""

import numpy as np

from polympc.fitting.descent import CONVERGED, CUT_SHORT, Outcome
from polympc.fitting.objective import Objective, Point

ROUTE = "by the plain method"


def solve_plainly(objective: Objective) -> Outcome:
    settings, values = objective.problem.settings, objective.start
    most, visited = settings.most_iterations, [values]
    status = CUT_SHORT
    for iteration in range(1, most + 1):
        samples = min(iteration * (settings.grow or objective.samples), objective.samples)
        point = objective(values, samples)
        if not point.finite:
            status = "the integration diverged"
            break
        step = _step(point)
        if step is None:
            status = "the matrix W is singular"
            break
        done = samples == objective.samples and np.linalg.norm(step) <= settings.tolerance
        share = 1.0
        while (
            settings.halving
            and not done
            and share > 1e-3
            and objective(values + share * step, samples).sse >= point.sse
        ):
            share /= 2
        visited.append(values := values + share * step)
        if done:
            if _allowed(objective, values) and (point := objective(values)).finite:
                return Outcome(point, CONVERGED, iteration, ROUTE)
            status = "the plain method ended outside the bounds"
            break
    best = min((objective(own) for own in visited if _allowed(objective, own)), key=lambda point: point.sse)
    return Outcome(best, status, iteration, ROUTE)


def _step(point: Point) -> np.ndarray | None:
    """Solves W dz = b through W's triangular factor."""
    lengths = np.linalg.norm(point.factor, axis=0)
    if not lengths.all():
        return None
    step, _, rank, _ = np.linalg.lstsq(point.factor / lengths, point.target, rcond=1e-12)
    return step / lengths if rank == len(step) else None


def _allowed(objective: Objective, values: np.ndarray) -> bool:
    return bool(((objective.low <= values) & (values <= objective.high)).all())
