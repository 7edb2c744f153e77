"""What a predictive controller minimizes. Every solver works from this one statement.

`Objective` gives the formula. Its soft limits have an exact penalty (Kerrigan and Maciejowski, 2000).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from polympc.numerics.dead_time import kept_moves
from polympc.solver.tree import Tree

# The price of passing a soft limit by its variable's scale, against a stage cost of about 1. It lies far above
# the multipliers, so the penalty is exact: a limit that can hold does hold.
PENALTY = 1e4
ROOM = 1e-7  # of its scale, between the bounds of an input that may not move


@dataclass(frozen=True)
class Bounds:
    """Limits on a vector, or a row of them for each sample; infinite where there is none."""

    low: np.ndarray
    high: np.ndarray
    move: np.ndarray  # the largest change from one sample to the next

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.low, self.high, self.move

    def nearest(self, wanted: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Within the rates if that is possible, and always within the limits."""
        if self.rated:
            wanted = np.minimum(np.maximum(wanted, previous - self.move), previous + self.move)
        return self.clipped(wanted)

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, self.low), self.high)

    def pinned(self, which: np.ndarray, values: np.ndarray) -> "Bounds":
        """With these elements fixed at their values."""
        return Bounds(np.where(which, values, self.low), np.where(which, values, self.high), self.move)

    @cached_property
    def rated(self) -> bool:
        return bool(np.isfinite(self.move).any())

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(self.low - values, values - self.high), 0.0)


def moves_in_force(starts: tuple[int, ...], horizon: int) -> np.ndarray:
    """For each sample, the last of the moves at these `starts` to have been made."""
    return np.searchsorted(starts, np.arange(horizon), "right") - 1


@dataclass(frozen=True)
class Objective:
    """Minimize, with y the costed variables and s the scaled excess of the limited ones,

        sum over k = 1..N    of  (weights (y - reference)^2 + prices y) / unit_cost  +  PENALTY (s + s^2 / 2)
      + sum over k = 0..N-1  of  move_weights (u[k] - u[k-1])^2 / unit_cost

    averaged over the tree's leaves, with the inputs inside their bounds. They move only as each of the `blocks` begins,
    and are held from the last move on. At k = N the terminal weights, prices and limits are added.
    The limits numbered in `at_start` also hold as each sample begins, just after its move.
    """

    horizon: int
    control_horizon: int
    weights: np.ndarray
    prices: np.ndarray
    move_weights: np.ndarray
    inputs: Bounds
    limits: Bounds
    costed_scale: np.ndarray
    limited_scale: np.ndarray
    input_scale: np.ndarray
    state_scale: np.ndarray
    terminal_weights: np.ndarray | float = 0.0
    terminal_prices: np.ndarray | float = 0.0
    terminal_limits: Bounds | None = None
    tree: Tree = field(default_factory=Tree)
    at_start: tuple[int, ...] = ()
    blocks: tuple[int, ...] = ()  # the samples for which each move is held; by default, one
    lags: tuple[
        float, ...
    ] = ()  # the samples by which each input acts later than the promptest; see `shooting.delayed`
    priorities: tuple[float, ...] = ()  # of the limits; see `priorities`
    inputs_ahead: Bounds | None = None  # in place of `inputs` where they vary, with a row for each sample
    limits_ahead: Bounds | None = None  # likewise, once it is lifted

    @property
    def qp_work(self) -> tuple[float, float]:
        """Of one QP, roughly: by the dense method, and by the interior-point method."""
        (nx, nu, nl), n = map(len, (self.state_scale, self.input_scale, self.limited_scale)), self.horizon
        nv, width = nu * len(self.starts), nx + nu + 1
        dense = 0.5 * nv**2 * (nv + n * nl) + 0.1 * n * nv * width**2
        return dense, 12 * n * self.tree.leaves * (600 + 0.3 * width**3)

    def lifted(self) -> "Objective":
        """With further states: each value that is limited at a sample's start, and then the inputs' past values."""
        again, terminal = list(self.at_start), self.terminal_limits

        def longer(bounds: Bounds) -> Bounds:
            sides = zip(bounds.sides, self.limits.sides, strict=True)
            return Bounds(*(np.r_[side, more[again]] for side, more in sides))

        past = np.repeat(self.input_scale, kept_moves(self.lags) or 0)
        return replace(
            self,
            limits=longer(self.limits),
            terminal_limits=terminal and longer(terminal),
            limited_scale=np.r_[self.limited_scale, self.limited_scale[again]],
            state_scale=np.r_[self.state_scale, self.limited_scale[again], past],
            priorities=self.priorities and (*self.priorities, *(self.priorities[i] for i in again)),
            at_start=(),
        )

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """The samples at which the inputs move."""
        return (0, *accumulate(self.blocks[:-1])) if self.blocks else tuple(range(self.control_horizon))

    @property
    def move_of(self) -> np.ndarray:
        return moves_in_force(self.starts, self.horizon)

    @cached_property
    def planned(self) -> Bounds:
        """The inputs' bounds, with a row for each move. A move may make up for the samples since the one before."""
        bounds, starts = self.inputs_ahead or self.inputs, list(self.starts)
        shape = starts[-1] + 1, len(self.input_scale)
        low, high, move = (np.broadcast_to(side[: shape[0]] if side.ndim > 1 else side, shape) for side in bounds.sides)
        return Bounds(low[starts], high[starts], np.add.reduceat(move, [0, *(start + 1 for start in starts[:-1])]))

    def projected(self, plans: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Plans within the bounds and rates. Their last two axes are the moves and the inputs."""
        bounds = self.planned
        if not bounds.rated:
            return bounds.clipped(plans)
        plans = plans.copy()
        for inputs, low, high, move in zip(np.moveaxis(plans, -2, 0), *bounds.sides, strict=True):
            inputs[:] = previous = np.clip(np.clip(inputs, previous - move, previous + move), low, high)
        return plans

    def within_reach(self, previous: np.ndarray) -> np.ndarray:
        """From an input that is far outside its limits, no move would keep both them and the rates."""
        if self.inputs_ahead is None:
            return self.inputs.clipped(previous)
        low, high, move = (side[0] for side in self.inputs_ahead.sides)
        return np.clip(self.inputs.clipped(previous), low - move, high + move)

    def by_sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The weights, the prices, the lower limits and the upper limits, with a row for each k."""
        limits = self.limits_ahead or self.limits
        weights, prices, low, high = (
            rows + np.zeros((self.horizon, 1)) for rows in (self.weights, self.prices, limits.low, limits.high)
        )
        weights[-1] += self.terminal_weights
        prices[-1] += self.terminal_prices
        if self.terminal_limits:
            low[-1] = np.maximum(low[-1], self.terminal_limits.low)
            high[-1] = np.minimum(high[-1], self.terminal_limits.high)
        return weights, prices, low, high

    @property
    def mean_prices(self) -> np.ndarray:
        """How much each costed variable's price weighs in a sample, whatever its sign."""
        return abs(self.prices) + np.abs(self.terminal_prices) / self.horizon

    @property
    def unit_cost(self) -> float:
        terms = (
            (self.weights + self.terminal_weights / self.horizon) * self.costed_scale**2,
            self.mean_prices * self.costed_scale,
            self.move_weights * self.input_scale**2,
        )
        return float(np.concatenate(terms).max()) or 1.0
