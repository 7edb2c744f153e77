"""SQP from other starts, for a plan that sits in a poor local minimum or where the slope is zero.

Now and then some simple plans, such as those that hold inputs at levels across their ranges, are simulated on the
nonlinear model. A second solver, the rival, may then start from one of them and iterate beside the first, a little
each sample. If it becomes clearly cheaper, the first takes over its plan. A search that finds nothing doubles the wait
for the next.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polympc.numerics.memory import Memory
from polympc.solver.candidates import HELD, Candidates, CandidatesMemory
from polympc.solver.failure import Failure
from polympc.solver.objective import PENALTY
from polympc.solver.sqp import SqpMemory, SqpSolver

# These trade the time of a step against how soon and how surely a better plan is found.
_SWINGS = 128  # simulated at a time
_LONGEST_WAIT, _CURVED_WAIT, _MULTIMODAL_WAIT = 32, 8, 1  # samples; the last two are for an economic cost
_ITERATIONS, _LIFETIME = 6, 8  # of the rival in one sample, and the samples that it gets
_FIRST_TRIES = 4  # that may fail in a row for each input, when there is no earlier plan

_NEGLIGIBLE = 0.002  # a root-mean-square error, in scales, that no other plan could better by much
_GAIN, _PRICED_GAIN = 0.05, 1e-3  # one that counts: as a share of a tracking cost, and in a priced variable's scale
_PROGRESS = 0.1  # the share of an error that the horizon's last quarter must remove, or else the plan has stalled
_SETTLED_STEP, _ELSEWHERE, _RUNAWAY = 0.01, 0.4, 100  # distances, in scaled units
SOUND = 0.02  # the defect below which a plan's cost is believed


@dataclass
class MultistartMemory(Memory):
    rival: SqpMemory
    candidates: CandidatesMemory
    curved: bool = False  # whether an economic cost has shown curvature
    multimodal: bool = False  # whether the cost has shown two optima
    misses: int = 0  # searches in a row that found nothing
    wait: int = 0  # samples until the next search
    age: int = 0  # samples for which the rival has iterated; 0 if it rests
    last_cost: float = math.inf  # of the plan at the last search


class Multistart:
    def __init__(self, solver: SqpSolver, ranges: np.ndarray, *, smooth: bool) -> None:
        """`ranges` has each input's least and greatest level, in two rows."""
        self._solver, self._rival, self._objective = solver, solver.twin(), (objective := solver.objective)
        self._priced, self._smooth = bool(objective.mean_prices.any()), smooth
        self._candidates = Candidates(solver, ranges)

        n, tracked = objective.horizon, objective.weights * objective.costed_scale**2 / objective.unit_cost
        self._tolerance = np.sqrt(2 * tracked) * _NEGLIGIBLE  # of the weighted errors
        self._price = objective.mean_prices @ objective.costed_scale / objective.unit_cost  # of a scale, for a sample
        self._least_gain = n * _PRICED_GAIN * self._price
        self._enough = -math.inf if self._priced else n * min(tracked[tracked > 0], default=1.0) * _NEGLIGIBLE**2
        self.memory = MultistartMemory(self._rival.memory, self._candidates.memory)

    def abandon(self) -> None:
        """End the present search, whose plan was made for other bounds."""
        self.memory.age = 0

    def thoroughly(self) -> bool:
        """For a plan made from nothing: search on while that is promising. True if it found a better one."""
        self.memory.misses = self.memory.age = 0
        found, inputs = False, len(self._objective.input_scale)
        for _ in range(5 * _FIRST_TRIES * inputs):
            if self._solver.cost <= self._enough or self._solver.deadline.half_passed():
                break
            started = self._start()
            while self.memory.age:
                found |= self._continue()
            if self.memory.misses >= inputs * (_FIRST_TRIES * (1 + self._priced) if started else 2):
                break
        return found

    def step(self) -> bool:
        """Call once a sample, after the solver's own iterations. True if it found a better plan."""
        if self.memory.age:
            self._rival.objective = self._solver.objective
            self._rival.shift()
            if self._solver.objective.inputs_ahead:
                self._rival.project()
            return self._continue()
        cost = self._solver.cost
        if cost <= self._enough:
            self.memory.misses = self.memory.wait = 0
            return False
        self.memory.wait -= 1
        if not self._priced and cost > 10 * self.memory.last_cost:  # something has happened since the last search
            self.memory.misses = self.memory.wait = 0
        return self.memory.wait <= 0 and not self._solver.deadline.half_passed() and self._start() and self._continue()

    def _start(self) -> bool:
        """Simulate some candidates, and set the rival off from one if there is reason to."""
        solver, data = self._solver, self._solver.data
        self.memory.last_cost = solver.cost
        solver.evaluate()  # its cost is still that from before the last step
        if solver.cost <= self._enough:
            return False
        # Swings suit a cost with curvature, and held levels a flat slope, so a priced cost gets them by turns.
        self.memory.curved |= self._priced and (solver.curved or self._rival.curved)
        swings = self.memory.curved and (self._smooth or self.memory.misses % 2 == 0)
        inputs = self._best_swing() if swings else self._held_level()
        if inputs is None:
            self._missed(count=2)
            return False
        solver.simulate(inputs)
        # An unstable plant runs away under a given input, and then the planned states are the better guess.
        self._rival.start_from(data.path if self._distance(data.path) < _RUNAWAY else data.states, inputs)
        self.memory.age = 1
        return True

    def _held_level(self) -> np.ndarray | None:
        """The cheapest, if it beats the plan. Where there is other reason to search, each in its turn."""
        solver, candidates = self._solver, self._for_leaves(self._candidates.held)
        # Levels in one dead band give one and the same run, and count once.
        distinct = {costs[0]: (sum(costs), i) for i, (costs, _) in enumerate(solver.simulate_each(candidates))}
        ranked = sorted(pair for pair in distinct.values() if pair[0] < math.inf) or [(math.inf, 0)]
        if self._beats(ranked[0][0]):
            return candidates[ranked[0][1]]
        if self.memory.multimodal or not self._smooth or self._has_stalled():
            return candidates[ranked[self.memory.misses // 2 % len(ranked)][1]]
        return None

    def _best_swing(self) -> np.ndarray:
        """The cheapest that leads elsewhere. A little past a limit costs little here, since SQP will mend that."""
        count = max(_SWINGS // self._objective.tree.leaves, HELD)
        swings, ranks = self._for_leaves(partial(self._candidates.swinging, count=count)), []
        for (stages, _, limits), path in self._solver.simulate_each(swings):
            cost, elsewhere = stages + 2 * self._price * limits / PENALTY, _ELSEWHERE < self._distance(path) < _RUNAWAY
            ranks.append((not elsewhere, math.inf if math.isnan(cost) else cost))
        return swings[ranks.index(min(ranks))]

    def _for_leaves(self, make: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        data, leaves = self._solver.data, self._objective.tree.leaves
        return make(data.inputs[::leaves], data.previous).repeat(leaves, axis=1)

    def _distance(self, path: np.ndarray) -> float:
        """Of a simulation from the plan, in state scales."""
        data = self._solver.data
        return (abs(path - data.states) / data.state_scale).max()

    def _continue(self) -> bool:
        rival, solver = self._rival, self._solver
        failure = rival.line_search_sqp(_ITERATIONS, _SETTLED_STEP)
        going = failure is Failure.ITERATIONS and self.memory.age < _LIFETIME
        self.memory.age = self.memory.age + 1 if going else 0
        sound = failure is not Failure.QP and self._is_sound(rival)
        if sound and not going and self._priced and rival.cost > solver.cost + 10 * self._least_gain:
            self.memory.multimodal = True  # where there is a worse optimum, there may be a better one
        if sound and self._beats(rival.cost):
            solver.line_search_sqp(_ITERATIONS, _SETTLED_STEP)  # a plan is not judged on one iteration
            if not self._is_sound(solver) or self._beats(rival.cost):
                solver.start_from(rival.data.states, rival.data.inputs)
                solver.line_search_sqp(_ITERATIONS, _SETTLED_STEP)
                if not self._is_sound(solver) or solver.cost > rival.cost:
                    solver.start_from(rival.data.states, rival.data.inputs)
                    solver.restore()
                self.memory.misses = self.memory.wait = self.memory.age = 0
                self.memory.multimodal = True
                return True
        if not going:
            self._missed()
        return False

    def _is_sound(self, solver: SqpSolver) -> bool:
        """Whether its `cost`, which this brings up to date, is that of its inputs."""
        solver.restore(above=SOUND / 10)
        return solver.defect < SOUND

    def _missed(self, count: int = 1) -> None:
        longest = _LONGEST_WAIT
        if self.memory.curved:
            longest = _MULTIMODAL_WAIT if self.memory.multimodal else _CURVED_WAIT
        self.memory.misses += count
        self.memory.wait = min(2 ** min(self.memory.misses - 1, 10), longest)

    def _beats(self, cost: float) -> bool:
        own = self._solver.cost
        return not cost >= own - (self._least_gain or _GAIN * own)

    def _has_stalled(self) -> bool:
        """Whether the plan ends off a setpoint and is getting no nearer, or ends past a limit."""
        data, count, leaves = self._solver.data, len(self._tolerance), self._objective.tree.leaves
        rows, before = self._solver.shooting.rows(data), leaves * (3 * self._objective.horizon // 4 - 1)
        last, moved = rows[-leaves], data.reference[before] - data.reference[-leaves]
        error, earlier = abs(last[:count]), abs(rows[before, :count] + data.root_weights[0] * moved)
        if ((error > self._tolerance) & (error > (1 - _PROGRESS) * earlier)).any():
            return True
        limited = last[count + 1 :]
        return (
            bool(len(limited)) and np.maximum(data.limit_low[-1] - limited, limited - data.limit_high[-1]).max() > 0.01
        )
