"""One yardstick for all default tunings: how a linear feedback law does on plants that differ from its model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polympc.numerics.linear import Linear

# (gain over the model's, samples of dead time, weight in the score)
PLANTS = ((1.0, 0, 0.4), (1.3, 2, 0.4), (0.7, 0, 0.2))
ASSUMED_NOISE = 0.005  # of a sensor's spread
CALM_MOVES = 0.1  # the share of an input's travel that such noise may cause, rms

_CALM_STEPS = 0.015  # this share of a setpoint step may cause as much
_QUICK_ENOUGH = 4  # samples; shaving a setpoint response below this earns little
_BLOCK = 16  # responses are followed at this many samples in each doubling of time


@dataclass(frozen=True)
class Feedback:
    """A batch of laws c+ = A c + B s, u = C c + D s, where s holds the sensors and then the setpoints."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def with_held_input(model: Linear) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(A, B, C) with the last input appended to the state, so that there is no direct feed."""
    nx, nu = model.B.shape
    A = np.zeros((nx + nu, nx + nu))
    A[:nx, :nx] = model.A
    return A, np.vstack([model.B, np.eye(nu)]), np.hstack([model.C, model.D])


@dataclass(frozen=True)
class Yardstick:
    outputs: list[int]  # rows of the model
    sensors: list[int]
    output_scale: np.ndarray
    input_scale: np.ndarray
    travel: np.ndarray
    noise: np.ndarray
    jumps: np.ndarray  # the largest step of each setpoint, in output scales
    samples: int
    dead_time: int = 0  # samples that the law is told of, on top of those of PLANTS

    def score(self, model: Linear, laws: Feedback) -> np.ndarray:
        """The mean log IAE after setpoint and load steps, plus a penalty on nervous moves. Lower is better."""
        ny, nu = len(self.outputs), len(self.travel)
        total = np.zeros(len(laws.A))
        with np.errstate(all="ignore"):
            for gain, delay, weight in PLANTS:
                errors, moves = self._responses(model, laws, gain, delay)
                for iae in (errors[:, :ny].sum(1) + _QUICK_ENOUGH * ny, errors[:, ny : ny + nu].sum(1) + 1e-3):
                    # The cap keeps a plant that no law can hold from deciding the choice.
                    total += weight / 2 * np.log(np.fmin(iae, 1e3 * self.samples))
                if (gain, delay) == (1, 0):
                    total += np.log1p(self._nervousness(moves) ** 2) / 2
        return total

    def nervousness(self, model: Linear, laws: Feedback) -> np.ndarray:
        """Above 1, noise or a setpoint step moves the inputs more than is calm."""
        with np.errstate(all="ignore"):
            return self._nervousness(self._responses(model, laws, 1.0, 0)[1])

    def _nervousness(self, moves: np.ndarray) -> np.ndarray:
        ny, nu = len(self.outputs), len(self.travel)
        by_noise, by_steps = moves[:, ny + nu :].sum(1), moves[:, :ny] @ (_CALM_STEPS * self.jumps) ** 2
        return np.fmin(np.maximum(by_noise, by_steps) / CALM_MOVES**2, 1e4)

    def _responses(self, model: Linear, laws: Feedback, gain: float, delay: int) -> tuple[np.ndarray, np.ndarray]:
        """Summed scaled |errors| and moves^2, for each setpoint step, each load step and each sensor's blip."""
        (A, B, C), delay = with_held_input(model), delay + self.dead_time
        (nx, nu), ny, ns = B.shape, len(self.outputs), len(self.sensors)
        edges = np.cumsum([0, nx, laws.A.shape[1], nu * max(delay, 1), ny, nu, ns])
        x, law, past, setpoint, load, blip = (np.eye(edges[-1])[a:b] for a, b in pairwise(edges))
        seen = np.vstack([C[self.sensors] @ x + blip, setpoint])
        u = laws.C @ law + laws.D @ seen
        applied = gain * (past[-nu:] if delay else u) + load
        loop = (
            x.T @ (A @ x + B @ applied)
            + law.T @ (laws.A @ law + laws.B @ seen)
            + past[:nu].T @ u
            + (past[nu:].T @ past[:-nu] + setpoint.T @ setpoint + load.T @ load)
        )
        error = (C[self.outputs] @ x - setpoint) / self.output_scale[:, None]
        move = (u - past[:nu]) / self.travel[:, None]
        causes = np.vstack([setpoint, load, blip]).T * np.r_[self.output_scale, self.input_scale, self.noise]

        def summed(states: np.ndarray) -> np.ndarray:
            parts = abs(error @ states).sum(1), ((move @ states) ** 2).sum(1)
            return np.stack(parts).reshape(2, len(loop), -1, causes.shape[1]).sum(2)

        # `states` covers the time so far, evenly; `loop` jumps over that time.
        states, covered = np.broadcast_to(causes, (len(loop), *causes.shape)), 1
        sums = summed(states)
        while covered < self.samples:
            later = loop @ states
            sums += max(covered // _BLOCK, 1) * summed(later)
            states = np.concatenate([states, later], axis=2)
            if covered >= _BLOCK:
                states = states.reshape(*loop.shape[:2], _BLOCK, 2, -1)[:, :, :, 0].reshape(later.shape)
            loop, covered = loop @ loop, 2 * covered
        return sums[0], sums[1]
