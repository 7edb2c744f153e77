"""Which limits a run passed, and how much that matters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from polympc.loop.harness import Trace
from polympc.problem.nominal import NominalTrajectory

# Shares of the room inside a limit. A controller that rides a limit well still passes it a little, and more so
# between the samples, where it does not look.
_ROUNDING_ERROR, TRIFLE, _TRIFLE_BETWEEN, BAD = 1e-7, 0.005, 0.015, 0.03


@dataclass(frozen=True)
class Breach:
    """A limited variable at its worst."""

    name: str
    time: float
    value: float  # NaN if it was not a number, and then so are the next three
    bound: float
    excess: float
    sampled: float  # the part of it that shows at the samples
    avoidable: float  # the excess, but for what the plant started with and then shed
    room: float  # what an excess is set against
    spans: tuple[tuple[float, float], ...] = ()  # the times between which it was past its limit, to a sample
    gave_way_to: tuple[str, ...] = ()  # the limits of a higher priority that the run was then up against

    @property
    def share(self) -> float:
        return math.inf if math.isnan(self.excess) else self.excess / self.room

    @property
    def broken(self) -> bool:
        return self.share > _TRIFLE_BETWEEN or self.sampled > TRIFLE * self.room

    @property
    def bad(self) -> bool:
        return self.avoidable > BAD * self.room


def breaches(trace: Trace, nominal: NominalTrajectory) -> list[Breach]:
    """The gravest first."""
    problem, found, at_limits = nominal.problem, [], riding(trace, nominal)
    for name, excursions in trace.excursions.items():
        worst, tables = int(excursions.excess.argmax()), (excursions.times, excursions.values, excursions.bounds)
        time, value, bound, excess = (float(table[worst]) for table in (*tables, excursions.excess))
        if math.isnan(excess):
            found.append(Breach(name, time, math.nan, math.nan, math.nan, math.nan, math.inf, 1.0))
        elif excess:
            room = _room(name, "max" if value > bound else "min", bound, trace, nominal)
            sampled = np.minimum(problem.excess([name], trace.values)[:, 0], excess)
            avoidable = _avoidable(excursions.excess, sampled[0])
            breach = Breach(name, time, value, bound, excess, float(np.fmax.reduce(sampled)), avoidable, room)
            past = excursions.excess > min(TRIFLE * room, excess / 2)
            higher = [other for other in at_limits if problem.limits[other].priority < problem.limits[name].priority]
            since = int(past.argmax())  # a limit may give way ahead of the time at which a higher one is reached
            causes = tuple(other for other in higher if at_limits[other][since:].any())
            if not (trace.traits.predicts and breach.broken):
                causes = ()
            found.append(replace(breach, spans=_spans(past, problem.sample_time), gave_way_to=causes))
    return sorted((breach for breach in found if breach.share > _ROUNDING_ERROR), key=lambda breach: -breach.share)


def riding(trace: Trace, nominal: NominalTrajectory) -> dict[str, np.ndarray]:
    """For each limited state or expression: whether it was all but at a limit, or past it, in each sample."""
    found = {}
    for name, excursions in trace.excursions.items():
        values, bounds = (table[: len(trace.values)] for table in (excursions.values, excursions.bounds))
        found[name] = excursions.excess[: len(values)] > 0
        for side, sign in (("min", 1), ("max", -1)):
            if (own := np.isfinite(bounds) & (sign * (values - bounds) >= 0)).any():
                room = _room(name, side, float(np.median(bounds[own])), trace, nominal)
                found[name] |= own & (abs(values - bounds) < BAD * room)
    return found


def _spans(past: np.ndarray, sample_time: float) -> tuple[tuple[float, float], ...]:
    """Row k is the sample that ends at time k."""
    edges = np.flatnonzero(np.diff(np.r_[False, past, False])).reshape(-1, 2)
    return tuple((max(first - 1, 0) * sample_time, (after - 1) * sample_time) for first, after in edges.tolist())


def _room(name: str, side: str, bound: float, trace: Trace, nominal: NominalTrajectory) -> float:
    """How far inside the bound the run went, or outside it began."""
    problem, (row,) = nominal.problem, nominal.problem.rows([name])
    limit, values, scale = problem.limits[name], trace.values[:, row], nominal.scaling.scales[row]
    inside = (1 if side == "max" else -1) * (bound - values)
    room = room_within(bound, float(inside[np.isfinite(inside)].max(initial=0)), scale, limit.max - limit.min)
    outside = np.nan_to_num(problem.excess([name], trace.values[:1])[0, 0], posinf=0) * (inside[0] < 0)
    return float(max(room, outside))


def room_within(bound: float, inside: float, scale: float, width: float) -> float:
    """Of a variable that has been so far `inside` the bound. The scale helps out if it stayed near the bound."""
    room = max(inside, 0.0)
    if bound:  # much of a small bound is much, unless it only stands in for zero
        room = max(min(room, 5 * abs(bound)), room / 20, min(scale, abs(bound) / 10))
    elif room < scale / 1000:
        room = scale / 20
    return min(room, width or math.inf)


def _avoidable(excess: np.ndarray, start: float) -> float:
    """While a plant is on its way back from a start past the limit, only going further out counts."""
    if not start > 0:
        return float(excess.max())
    back = np.argmax(np.r_[excess[:-1] <= start / 100, True])
    return float(max(excess[: back + 1].max() - start, excess[back:].max()))
