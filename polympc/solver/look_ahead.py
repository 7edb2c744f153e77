"""A way out of a trap that is wider than the horizon.

Past a hump in the plant's gain, as on a wall that cooling has fouled, every way back begins by making the error worse.
If that lasts longer than the horizon, the best plan is to stay. So when a plan ends far from a setpoint and gets no
nearer, levels of the inputs are simulated much further ahead. One that takes the outputs to their setpoints, within the
limits and with far less error than staying, overrules the plan until the plan itself makes progress.
"""

import math
import operator
from dataclasses import dataclass

import numpy as np

from polympc.numerics.memory import Memory
from polympc.solver.sqp import SqpSolver

_FAR, _PROGRESS = 0.2, 0.01  # an error in scales, and the share of it that the horizon's last quarter must remove
_PATIENCE, _LONGEST_WAIT = 8, 256  # samples: in the trap before the first look, and between looks that find nothing
_SHARES = (0.25, 0.5, 0.75, 1.0)  # of the way to either end of an input's range
_BETTER = 0.6  # the share of the error of staying that a level must come below


@dataclass
class LookAheadMemory(Memory):
    wait: int = _PATIENCE  # samples until the next look
    interval: int = _PATIENCE  # between looks
    level: np.ndarray | None = None  # of the inputs, while it overrules the plan


class LookAhead:
    """For a plan with no tree, whose costed variables all have setpoints."""

    def __init__(self, solver: SqpSolver, ranges: np.ndarray, samples: int) -> None:
        """`ranges` has each input's least and greatest level, in two rows."""
        self._solver, self._ranges, objective = solver, ranges, solver.objective
        self._horizons = math.ceil(samples / objective.horizon)
        self._far = np.sqrt(2 * objective.weights / objective.unit_cost) * objective.costed_scale * _FAR
        self._planned_errors = solver.shooting.rows(solver.data)[:, : len(self._far)]  # weighted; a view
        self._last_errors = self._planned_errors[-1].data
        self.memory = LookAheadMemory()

    def step(self) -> np.ndarray | None:
        """Call once a sample, when the plan is made. Gives the input that overrules it, if any."""
        if not self._is_trapped():
            self.abandon()
            return None
        self.memory.wait -= 1
        if self.memory.wait <= 0 and not self._solver.deadline.half_passed():
            self.memory.level = self._best_level()
            self.memory.wait = self.memory.interval = (
                min(2 * self.memory.interval, _LONGEST_WAIT) if self.memory.level is None else _PATIENCE
            )
        return None if self.memory.level is None else self._towards(self.memory.level, self._solver.data.previous)[0]

    def _towards(self, level: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return self._solver.objective.projected(np.tile(level, (self._solver.shooting.moves, 1)), previous)

    def abandon(self) -> None:
        self.memory.wait = self.memory.interval = _PATIENCE
        self.memory.level = None

    def _is_trapped(self) -> bool:
        if not any(map(operator.gt, map(abs, self._last_errors), self._far.data)):  # far quicker than NumPy's
            return False
        now, before, last = self._planned_errors[[0, 3 * (len(self._planned_errors) - 1) // 4, -1]]
        far = abs(last) > self._far
        return bool((far & (now * np.sign(last) > self._far) & (abs(last) > (1 - _PROGRESS) * abs(before))).any())

    def _best_level(self) -> np.ndarray | None:
        solver, data = self._solver, self._solver.data
        solver.simulate(data.inputs)
        staying, unavoidable, u = abs(self._errors()[-1]).sum(), self._excess()[0], data.inputs[0]
        moved = np.unique(np.vstack([np.eye(len(u)), np.ones(len(u))]), axis=0)  # each input alone, and all together
        ranges = np.clip(self._ranges, solver.objective.inputs.low, solver.objective.inputs.high)
        levels = np.unique(np.vstack([u + share * moved * (end - u) for end in ranges for share in _SHARES]), axis=0)
        with np.errstate(invalid="ignore"):  # a level may make the model run away
            errors = [self._error(level, unavoidable) for level in levels]
        return levels[np.argmin(errors)] if min(errors) < _BETTER * staying else None

    def _error(self, level: np.ndarray, unavoidable: np.ndarray) -> float:
        """The mean, in scales. An output counts until it passes its setpoint for good, where feedback would hold it.

        It is infinite if the level passes a limit on the way, by more than the plan's own `unavoidable` excess.
        """
        errors, excess = self._held(level)
        errors[np.minimum.accumulate((errors * errors[0] < 0)[::-1], axis=0)[::-1]] = 0
        arrived = abs(errors).max(1) < _FAR
        if not arrived[-1] or (excess[: arrived.argmax() + 1] > unavoidable + 1e-3).any():
            return math.inf
        return float(np.nan_to_num(abs(errors).sum(1).mean(), nan=math.inf))

    def _held(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors and the excess over the limits, a row for each sample. What is known of the future is held too."""
        solver, data = self._solver, self._solver.data
        given = data.state, data.each, data.reference
        kept, u = [array.copy() for array in given], data.previous
        errors, excess = [], []
        for _ in range(self._horizons):
            solver.simulate(self._towards(level, u))
            errors.append(self._errors())
            excess.append(self._excess())
            data.state[:], data.each[:], data.reference[:] = data.path[-1], data.each[-1], data.reference[-1]
            u = data.trial[-1].copy()
        for array, values in zip(given, kept, strict=True):
            array[:] = values
        return np.vstack(errors), np.vstack(excess)

    def _excess(self) -> np.ndarray:
        """Of the last simulation, in scales."""
        objective = self._solver.objective
        return (objective.limits_ahead or objective.limits).excess(
            self._solver.data.observed[:, len(self._far) :]
        ) / objective.limited_scale

    def _errors(self) -> np.ndarray:
        """Of the last simulation, in scales."""
        data = self._solver.data
        return (
            (data.observed[:, : len(self._far)] - data.reference)
            / self._solver.objective.costed_scale
            * (self._far > 0)
        )
