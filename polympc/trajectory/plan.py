"""A mesh in time, and a trajectory on it."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from polympc.numerics.profile import ROUNDING, Profile, Schedule
from polympc.trajectory.task import Condition

MOST_STRETCH = 1e3  # the most by which one solve shortens or lengthens the time
_LARGEST_MULTIPLIER = 1e6  # a scaled multiplier; sound problems have them below 1e3
_STATIONARY = 1e-5  # a scaled slope; IPOPT aims at 1e-8


class Node(IntEnum):
    FLOATING = 0  # keeps its relative place between the nearest nodes of the other kinds
    PINNED = 1  # time 0, a fixed end, or a corner of a time-varying parameter
    FREE = 2  # its time is optimized: the end, a switch, or a break between segments
    BOUNDARY = 3  # likewise, where one phase gives way to the next


@dataclass(frozen=True)
class Mesh:
    times: np.ndarray
    kinds: np.ndarray
    steps: np.ndarray  # by node and control: whether the control may jump there

    @classmethod
    def through(cls, times: np.ndarray, controls: int, *, free_end: bool) -> "Mesh":
        kinds = np.full(len(times), Node.FLOATING)
        kinds[[0, -1]] = Node.PINNED, Node.FREE if free_end else Node.PINNED
        return cls(times, kinds, np.zeros((len(times), controls), bool))

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.times)

    @property
    def boundaries(self) -> np.ndarray:
        """The nodes at which the phases begin, and the last. Without phases, there is one."""
        return np.r_[0, np.flatnonzero(self.kinds == Node.BOUNDARY), len(self.times) - 1]

    @property
    def ends(self) -> np.ndarray:
        """The time at which each phase ends."""
        return self.times[self.boundaries[1:]]

    def phase_at(self, times: np.ndarray) -> np.ndarray:
        """At a boundary, the new one."""
        return np.searchsorted(self.ends[:-1] * (1 - ROUNDING), times, "right")

    def points(self, shares: np.ndarray) -> np.ndarray:
        """The times at these shares of every interval."""
        return (self.times[:-1, None] + self.lengths[:, None] * shares).ravel()

    def plus(self, times: np.ndarray, kind: Node = Node.FLOATING, steps: np.ndarray | bool = False) -> "Mesh":
        count = len(times)
        all_steps = np.vstack([self.steps, np.broadcast_to(steps, (count, self.steps.shape[1]))])
        joined = Mesh(np.r_[self.times, times], np.r_[self.kinds, np.full(count, kind)], all_steps)
        return joined.only(np.argsort(joined.times, kind="stable"))

    def only(self, nodes: np.ndarray) -> "Mesh":
        return Mesh(self.times[nodes], self.kinds[nodes], self.steps[nodes])

    def cuts(self, pieces: np.ndarray) -> np.ndarray:
        """The times that cut each interval into so many equal pieces."""
        spans = zip(self.times, self.lengths, pieces.astype(int), strict=False)
        return np.concatenate([start + length * np.arange(1, count) / count for start, length, count in spans])

    def anchored(self, times: np.ndarray, kind: Node, steps: np.ndarray | bool = False) -> "Mesh":
        """With new nodes, in place of any floating ones that would leave a sliver beside them."""
        gaps = abs(self.times[:, None] - times).min(1, initial=np.inf)
        room = np.minimum(np.r_[np.inf, self.lengths], np.r_[self.lengths, np.inf])
        return self.only((self.kinds != Node.FLOATING) | (gaps > 0.3 * room)).plus(times, kind, steps)


@dataclass(frozen=True)
class Plan:
    """A first guess, or what collocation made of one."""

    mesh: Mesh
    controls: Schedule
    free: np.ndarray
    times: np.ndarray  # of the rows of `states`
    states: np.ndarray
    objective: float = np.nan  # the time or the goal; with soft conditions, the weighted violation
    shadow_prices: dict[Condition, tuple[float, float]] = field(default_factory=dict)  # of relaxing each min and max
    scales: dict[str, float] = field(default_factory=dict)  # that it was solved with
    residual: float = 0.0  # of the first-order conditions, scaled
    multiplier: float = 0.0  # the largest, scaled
    work: int = 0  # that the solve took, in iterations times unknowns
    rounded: bool = False  # whether the model's kinks had to be rounded

    @property
    def duration(self) -> float:
        return float(self.mesh.times[-1])

    @property
    def regular(self) -> bool:
        """Whether its multipliers are of a sensible size. Where none exist, IPOPT's grow without bound."""
        return self.multiplier < _LARGEST_MULTIPLIER

    @property
    def stationary(self) -> bool:
        """Whether the first-order conditions hold. IPOPT's own test is relative to the multipliers, however large."""
        return self.regular and self.residual < _STATIONARY

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return np.transpose([np.interp(times, self.times, column) for column in self.states.T])

    def given(self, varying: Schedule, times: np.ndarray) -> np.ndarray:
        """The controls, free values and varying parameters, a row for each time."""
        return np.hstack([self.controls(times), np.tile(self.free, (len(times), 1)), varying(times)])

    def on(self, mesh: Mesh) -> "Plan":
        return replace(self, mesh=mesh)

    def slowed(self, factor: float) -> "Plan":
        """The same course over a longer time, as a guess."""
        controls = Schedule([Profile(factor * each.times, each.values) for each in self.controls.profiles])
        mesh = replace(self.mesh, times=factor * self.mesh.times)
        return Plan(mesh, controls, self.free, factor * self.times, self.states)
