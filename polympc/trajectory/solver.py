"""From a task to a verified optimum, or to the reason why there is none."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain, islice

import numpy as np

from polympc.trajectory.collocation import STRETCH, Leniency, NoSolution, collocate
from polympc.trajectory.discrete import MOST_SAMPLES, fewest, on_samples
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.guess import first_guesses
from polympc.trajectory.optimum import SETTLED, Optimum, assess, quantities
from polympc.trajectory.plan import Mesh, Node, Plan, just_before
from polympc.trajectory.refinement import bent, with_breaks, with_corners, with_switches
from polympc.trajectory.replay import Replay, Simulator
from polympc.trajectory.scales import Scales
from polympc.trajectory.task import Condition, Task

_DRIFT = 1e-5  # between collocation and the integrator, in the end values; relative, as is the next
_OVERSHOOT = 1e-4  # of a limit, between the points
_MET = 1e-5  # a least miss that counts as none
_ROUNDS, _MOST_INTERVALS = 12, 1500
_COLD = {"mu_init": 0.1, "max_iter": 200}
_WARM = {"mu_init": 1e-4, "max_iter": 200, "barrier_tol_factor": 100}


class Solver:
    """Serves every task that differs from its own only in shape, or in the values of its bounds."""

    def __init__(self, task: Task) -> None:
        self.dynamics = Dynamics(task)
        self._simulator = Simulator(self.dynamics)

    def solve(self, task: Task, near: Sequence[Plan] = (), *, starts: int | None = None) -> Optimum:
        """Tries the plans `near` the answer, then its own guesses: at most `starts` in all.

        Given that number, it does not go on to ask how near one can come to a target that is out of reach.
        """
        guesses = islice(chain(near, first_guesses(task, self.dynamics)), starts)
        first = next(guesses)
        if broken := self._broken_at_start(task, first):
            return Optimum(task, "infeasible", broken)
        leniencies = self._leniencies(task, first)
        nearest: list[tuple[Leniency, Plan]] = []
        for guess in chain([first], guesses):
            guess = guess.on(self._first_mesh(task, guess))
            try:
                return self._finished(task, collocate(task, self.dynamics, guess, **_COLD))
            except NoSolution as failure:
                reason = str(failure)
            for lenient in leniencies:
                with suppress(NoSolution):
                    nearest.append((lenient, plan := collocate(task, self.dynamics, guess, lenient, **_COLD)))
                    if plan.objective < _MET:
                        return self._finished(task, collocate(task, self.dynamics, _as_guess(plan), **_WARM))
                    break
        if not nearest:
            return Optimum(task, "failed", f"IPOPT found no solution from any start ({reason}).")
        lenient, plan = min(nearest, key=lambda pair: (len(pair[0]), pair[1].objective))
        if starts and plan.objective > 0.01:
            return Optimum(task, "infeasible", "No trajectory was found that meets the target.")
        return self._nearest(task, lenient, plan)

    def _broken_at_start(self, task: Task, guess: Plan) -> str:
        """A limit that the initial state breaks whatever is chosen."""
        dynamics, scales = self.dynamics, Scales(task, self.dynamics, guess)
        start = dynamics.start(guess.free)[: dynamics.core]
        for condition in filter(dynamics.starts_fixed, dynamics.watched):
            value = float(
                dynamics.measuring([condition]).value(np.r_[start.nonzeros(), guess.given(dynamics, np.zeros(1))[0]])
            )
            bound = np.clip(value, *task.bounds(condition))
            if abs(value - bound) > _OVERSHOOT * scales.of(condition) and scales.starts_regular(condition):
                what, value, bound = quantities(task, condition, value, bound)
                return f"The limits cannot be kept: {what} starts at {value}, beyond its limit of {bound}."
        return ""

    def _leniencies(self, task: Task, guess: Plan) -> list[Leniency]:
        """The end conditions give way first, and then the limits too, though less readily."""
        scales = Scales(task, self.dynamics, guess)

        def size(condition: Condition) -> float:
            bounds = [abs(bound) for bound in task.bounds(condition) if abs(bound) < np.inf]
            return max(*bounds, 0.0 if condition.kind == "rate" else scales.spread(condition.name))

        ends = {condition: size(condition) for condition in (Condition("end", name) for name in task.end)}
        limits = {condition: size(condition) / 10 for condition in self.dynamics.watched}
        return [ends] * bool(ends) + [ends | limits] * bool(limits)

    def _first_mesh(self, task: Task, guess: Plan) -> Mesh:
        dynamics = self.dynamics
        if dynamics.period:
            return guess.mesh
        if isinstance(task.shape, int):
            mesh = with_breaks(task, dynamics, guess, task.shape)
        else:
            even = np.linspace(0, guess.duration, task.intervals + 1)
            mesh = Mesh.through(even, len(dynamics.controls), free_end=task.goal is None)
        return with_corners(task, dynamics, mesh, 0.0 if task.goal else guess.duration)

    def _finished(self, task: Task, plan: Plan) -> Optimum:
        if self.dynamics.period and not task.goal:
            return self._in_whole_samples(task, plan)
        first, (plan, replay, change) = plan.duration, self._settled(task, plan, {})
        if plan.duration < 2 * first / STRETCH:
            return Optimum(task, "trivial", "The end conditions can be met at the start, so the least time is zero.")
        return assess(task, self.dynamics, plan, replay, change)

    def _nearest(self, task: Task, lenient: Leniency, plan: Plan) -> Optimum:
        """A coarse mesh may be all that stood in the way. If not, blame one condition where one is enough."""
        if self.dynamics.period and not task.goal:
            return self._in_whole_samples(task, plan)
        plan, replay, _ = self._settled(task, plan, lenient)
        if plan.objective < _MET:
            if solved := self._first_solved(task, [_as_guess(plan)], {}):
                return self._finished(task, solved)
            if not assess(task, self.dynamics, plan, replay, np.nan).missed:
                return Optimum(task, "failed", "The conditions can be met, but IPOPT found no optimum among them.")
        found = assess(task, self.dynamics, plan, replay, np.nan, reachable=False)
        for condition in [f.condition for f in found.missed if f.condition in lenient] * (len(found.missed) > 1):
            with suppress(NoSolution):
                only = {condition: lenient[condition]}
                alone, replay, _ = self._settled(task, collocate(task, self.dynamics, plan, only, **_WARM), only)
                return assess(task, self.dynamics, alone, replay, np.nan, reachable=False)
        return found

    def _in_whole_samples(self, task: Task, plan: Plan) -> Optimum:
        dynamics, period = self.dynamics, self.dynamics.period or 0.0
        lenient, misses = self._leniencies(task, plan)[-1], {}

        @cache
        def suffices(count: int) -> bool:
            with suppress(NoSolution):
                misses[count] = collocate(task, dynamics, on_samples(plan, count, period), lenient, **_COLD)
            return count in misses and misses[count].objective < _MET

        count = fewest(int(np.clip(np.ceil(plan.duration / period - 1e-6), 1, MOST_SAMPLES)), suffices)
        if not misses:
            return Optimum(task, "failed", "IPOPT found no solution in a whole number of samples.")
        found = misses[count] if count else min(misses.values(), key=lambda near: near.objective)
        found = replace(found, prices={})  # a whole number has no slope
        return assess(task, dynamics, found, self._simulator.replay(found), 0.0, reachable=bool(count))

    def _settled(self, task: Task, plan: Plan, lenient: Leniency) -> tuple[Plan, Replay, float]:
        """Refined until the objective stands still and the integrator agrees; and the objective's last change."""
        dynamics, change, moved = self.dynamics, np.inf, 0.1 * plan.duration
        if dynamics.period:
            return plan, self._simulator.replay(plan), 0.0
        replay = None
        for round_ in range(_ROUNDS):
            scales = Scales(task, dynamics, plan)
            controls, switches = with_switches(task, dynamics, plan, scales)
            switching = bool(switches) and not lenient and round_ < 3
            if change > SETTLED:
                errors = self._local_errors(plan, scales) / (3 * _DRIFT)
                pieces = np.maximum(bent(dynamics, plan, scales, first=not round_), np.ceil(errors ** (1 / 6)).clip(1, 4))
                pieces += pieces.max() == 1
            else:
                replay = self._simulator.replay(plan)
                pieces = self._pieces(task, plan, replay, scales, lenient)
                if pieces.max() == 1 and not switching:
                    break
            if pieces.sum() > max(_MOST_INTERVALS, 4 * task.intervals):
                break
            cuts, doubt = plan.mesh.cuts(pieces), 0.0 if task.goal else max(2 * moved, 3 * plan.duration / STRETCH)
            finer = plan.on(with_corners(task, dynamics, plan.mesh.plus(cuts), doubt))
            guesses = [finer]
            if switching:
                mesh = finer.mesh.anchored(np.array(list(switches)), Node.FREE, np.array(list(switches.values())))
                guesses.insert(0, replace(plan, mesh=mesh, controls=controls))
            better = self._first_solved(task, guesses, lenient)
            if better is None:
                break
            change = abs(better.objective - plan.objective) / (10.0 if lenient else scales.goal(better))
            plan, moved, replay = better, abs(better.duration - plan.duration), None
            if plan.duration < 2 * moved / STRETCH:  # it is vanishing
                break
        return plan, replay or self._simulator.replay(plan), change

    def _first_solved(self, task: Task, guesses: list[Plan], lenient: Leniency) -> Plan | None:
        for options in (_WARM, _COLD):
            for guess in guesses:
                with suppress(NoSolution):
                    return collocate(task, self.dynamics, guess, lenient, **options)
        return None

    def _pieces(self, task: Task, plan: Plan, replay: Replay, scales: Scales, lenient: Leniency) -> np.ndarray:
        """Into how many to cut each interval, for collocation to agree with the integrator and keep the limits."""
        dynamics, mesh = self.dynamics, plan.mesh
        ends = [Condition("end", name) for name in dynamics.at_end]
        last = np.r_[plan.states[-1], plan.given(dynamics, just_before(plan.times[-1:]))[0]]
        planned = dynamics.measuring(ends).value(last).full().ravel()
        sizes = [scales.goal(plan) if c.name == task.goal and not lenient else scales.of(c) for c in ends]
        drift = abs(planned - [replay.of(condition)[0] for condition in ends]) / sizes
        pieces = np.ones(len(mesh.lengths))
        if not drift.max() < _DRIFT * (10 if lenient else 1):
            errors = self._local_errors(plan, scales)
            allowed = errors.max() * max(_DRIFT / 5 / np.nan_to_num(drift.max(), nan=1), 1e-3)
            return np.clip(np.ceil((errors / allowed) ** (1 / 5)), 1, 4)
        for condition in () if lenient else dynamics.watched:
            values = replay.of(condition)[1:]
            over = abs(values - np.clip(values, *task.bounds(condition))) / (_OVERSHOOT * scales.of(condition))
            needed = np.where(over > 1, np.ceil(np.sqrt(2 * over)), 1)
            np.maximum.at(pieces, np.searchsorted(mesh.times, replay.times[1:]) - 1, needed)
        return pieces.clip(max=4)

    def _local_errors(self, plan: Plan, scales: Scales) -> np.ndarray:
        """How far the integrator ends from collocation, over each interval by itself."""
        dynamics, times, size = self.dynamics, plan.mesh.times, self._simulator.sizes(plan)
        states = np.tile(dynamics.start(plan.free).full().T, (len(times), 1))
        states[:, : dynamics.core] = plan.states_at(times)
        starts, ends = plan.given(dynamics, times[:-1]), plan.given(dynamics, just_before(times[1:]))
        pieces = zip(states, starts, ends - starts, plan.mesh.lengths, strict=False)
        reached = np.array([self._simulator.ramp(*piece, size) for piece in pieces])
        return np.nan_to_num(abs(reached - states[1:])[:, : dynamics.core] / scales.states, nan=1.0).max(1)


def _as_guess(plan: Plan) -> Plan:
    return replace(plan, objective=np.nan)
