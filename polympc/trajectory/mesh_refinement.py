"""Mesh refinement (in the manner of Betts, 2010), until the objective converges and the adaptive integrator agrees.

An interval's local error e is how far the integrator ends from collocation over that interval, in the states' scales.
It falls as h^6, so the interval is cut into (e / tolerance)^(1/6) pieces, or into more where a control bends.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from polympc.numerics.profile import just_before
from polympc.problem.limits import Limit
from polympc.trajectory.collocation import NoSolution, SoftConditions
from polympc.trajectory.continuation import COLD, WARM, collocate
from polympc.trajectory.dynamics import Dynamics
from polympc.trajectory.meshes import pieces_by_curvature, with_corners, with_switches, without_idle_switches
from polympc.trajectory.optimum import MESH_TOLERANCE, MOST_OVERSHOOT, ROUNDED_FACTOR
from polympc.trajectory.plan import MOST_STRETCH, Node, Plan
from polympc.trajectory.replay import Replay, Simulator
from polympc.trajectory.scales import TrajectoryScaling
from polympc.trajectory.task import Condition, TrajectoryTask

_MISMATCH = 1e-5  # between collocation and the integrator, relative to each end value's scale
_RESOLVED = 1e-3  # the error over an interval below which switches may move the nodes
_BAND = 2e-6  # of a condition's scale: by this it is eased after a failure
_ROUNDS, _BRIEF_ROUNDS, _SWITCHINGS = 14, 8, 3  # more verify harder problems, but make hopeless ones slow
_MOST_PIECES = 4  # of an interval in one round; more would trust a coarse estimate of the error
_BRIEF = 300  # intervals, besides those that the corners of parameters call for


class MeshRefiner:
    def __init__(self, task: TrajectoryTask, simulator: Simulator, soft: SoftConditions | None = None) -> None:
        self._task, self._simulator, self._soft = task, simulator, soft or {}
        self._dynamics: Dynamics = simulator.dynamics
        # A least violation need not be known so closely, and it leaves the controls loose.
        self._tolerance_factor, self._finest, self._most = (10.0, 2, 150) if soft else (1.0, 100, 1500)

    def refine(self, plan: Plan, *, brief: bool = False) -> tuple[Plan, Replay, float]:
        """The last plan, its re-simulation, and the relative change of the objective that led to it."""
        task, dynamics, first = self._task, self._dynamics, plan.duration
        if not dynamics.time.refinable:
            return plan, self._simulator.replay(plan), 0.0
        change, moved, replay = np.inf, 0.1 * plan.duration, None
        switchings = 0 if self._soft else _SWITCHINGS
        for round_ in range(_BRIEF_ROUNDS if brief else _ROUNDS):
            scaling = TrajectoryScaling(task, dynamics, plan)
            switches: dict[float, np.ndarray] = {}
            if change > MESH_TOLERANCE:
                errors = self._local_errors(plan, scaling)
                if switchings and errors.max() < _RESOLVED:
                    controls, switches = with_switches(task, dynamics, plan, scaling)
                    switchings -= bool(switches)
                pieces = np.ceil((errors / (3 * _MISMATCH)) ** (1 / 6)).clip(1, _MOST_PIECES)
                for_controls = pieces_by_curvature(dynamics, plan, scaling, first=not round_)
                pieces = np.maximum(pieces, for_controls.clip(max=self._finest))
                pieces += pieces.max() == 1 and not switches
            else:
                replay = self._simulator.replay(plan)
                overshoot = MOST_OVERSHOOT * max(1, round_ - 4)  # some shrink only slowly
                pieces = self._pieces_to_agree(plan, replay, scaling, overshoot)
                if pieces.max() == 1:
                    break
            most = _BRIEF + 4 * (plan.mesh.kinds == Node.PINNED).sum() if brief or plan.rounded else self._most
            if pieces.sum() > max(most, 4 * task.intervals):
                break
            mesh = without_idle_switches(dynamics, plan, scaling)
            end_margin = 0.0 if task.fixed_time else max(2 * moved, 3 * plan.duration / MOST_STRETCH)
            mesh = with_corners(task, dynamics, mesh.plus(mesh.cuts(pieces)), end_margin)
            guesses = [plan.on(mesh)]
            if switches:
                mesh = mesh.anchored(np.array(list(switches)), Node.FREE, np.array(list(switches.values())))
                guesses.insert(0, replace(plan, mesh=mesh, controls=controls))
            if (better := self._refined(guesses, scaling)) is None:
                break
            scale = self._tolerance_factor if self._soft else scaling.of_objective(better)
            change = abs(better.objective - plan.objective) / scale
            plan, moved, replay = better, abs(better.duration - plan.duration), None
            if plan.duration < 2 * first / MOST_STRETCH:  # it is vanishing
                break
        return plan, replay or self._simulator.replay(plan), change

    def solved(self, guess: Plan) -> Plan | None:
        return self._first_solved((self._task, guess, options) for options in (WARM, COLD))

    def _refined(self, guesses: list[Plan], scaling: TrajectoryScaling) -> Plan | None:
        """Conditions that can only just be met have no multipliers, so after a failure they are eased a little."""
        attempts = [(guess, options) for options in (WARM, COLD) for guess in guesses]
        task = self._task

        def widened(
            kind: Literal["end", "limit"], limits: dict[str, Limit], phase: int | None = None
        ) -> dict[str, Limit]:
            margins = {name: _BAND * scaling.of_condition(Condition(kind, name, phase)) for name in limits}
            return {n: replace(old, min=old.min - margins[n], max=old.max + margins[n]) for n, old in limits.items()}

        path = {c.name: task.limits[c.name] for c in self._dynamics.path_conditions if c == Condition("limit", c.name)}
        eased = replace(task, end=widened("end", task.end), limits=task.limits | widened("limit", path))
        eased = replace(
            eased, phases=tuple(replace(own, end=widened("end", own.end, i)) for i, own in enumerate(task.phases))
        )
        retries = attempts if task.ends or path else attempts[1:]
        return self._first_solved([(task, *attempts[0]), *((eased, *attempt) for attempt in retries)])

    def _first_solved(self, attempts: Iterable[tuple[TrajectoryTask, Plan, dict]]) -> Plan | None:
        """The first solution that is stationary, or else the first of all."""
        nonstationary = None
        for task, guess, options in attempts:
            with suppress(NoSolution):
                plan = collocate(task, self._dynamics, guess, self._soft, options)
                if plan.stationary or self._soft:
                    return plan
                nonstationary = nonstationary or plan
        return nonstationary

    def _pieces_to_agree(self, plan: Plan, replay: Replay, scaling: TrajectoryScaling, overshoot: float) -> np.ndarray:
        """Into how many pieces to cut each interval, for the integrator to end as planned and within the limits."""
        task, dynamics, mesh = self._task, self._dynamics, plan.mesh
        # No mesh removes what rounded kinks add to the objective.
        ends = [Condition("end", name) for name in dynamics.at_end if name in task.end or not plan.rounded]
        ends += [end for end in task.ends if end.phase is not None]
        points = np.hstack([plan.states_at(mesh.ends), plan.given(dynamics.varying, just_before(mesh.ends))])
        planned = np.array(
            [float(dynamics.constrained([c]).value(points[-1 if c.phase is None else c.phase])) for c in ends]
        )
        goal = None if self._soft else task.goal
        scales = [
            scaling.of_objective(plan) if c.name == goal and c.phase is None else scaling.of_condition(c) for c in ends
        ]
        mismatches = abs(planned - [replay.of(condition)[0] for condition in ends]) / scales
        mismatch = np.nan_to_num(mismatches, nan=1).max(initial=0)
        if mismatch > _MISMATCH * (ROUNDED_FACTOR if plan.rounded else self._tolerance_factor):
            errors = self._local_errors(plan, scaling) + 1e-300
            allowed = errors.max() * max(_MISMATCH / 5 / mismatch, 1e-3)
            return np.ceil((errors / allowed) ** (1 / 5)).clip(1, _MOST_PIECES)
        pieces, settled = np.ones(len(mesh.lengths)), task.settled(dynamics.named(plan.free))
        for condition in () if self._soft else dynamics.path_conditions:
            values, scale = replay.of(condition)[1:], scaling.of_condition(condition)
            over = abs(values - np.clip(values, *settled.bounds(condition))) / (overshoot * scale)
            needed = np.where(over > 1, np.ceil(np.sqrt(2 * over)), 1)
            np.maximum.at(pieces, np.searchsorted(mesh.times, replay.times_of(condition)[1:]) - 1, needed)
        return pieces.clip(max=_MOST_PIECES)

    def _local_errors(self, plan: Plan, scaling: TrajectoryScaling) -> np.ndarray:
        """How far the integrator ends from collocation, over each interval by itself."""
        dynamics, times, magnitude = self._dynamics, plan.mesh.times, self._simulator.magnitudes(plan)
        states = np.tile(dynamics.start(plan.free).full().T, (len(times), 1))
        states[:, : dynamics.core] = plan.states_at(times)
        starts, ends = plan.given(dynamics.varying, times[:-1]), plan.given(dynamics.varying, just_before(times[1:]))
        pieces = zip(states, starts, ends - starts, plan.mesh.lengths, strict=False)
        reached = np.array([self._simulator.ramp(*piece, magnitude) for piece in pieces])
        return np.nan_to_num(abs(reached - states[1:])[:, : dynamics.core] / scaling.of_states, nan=1.0).max(1)
