"""The noise model behind every Kalman gain, set by one number: how fast the estimate should follow the sensors.

    dx/dt = f(x, u, p) + d,    d[k+1] = d[k] + white noise

Model error is taken as offsets d on some states' balances, which drift. Estimating them is what removes a steady error
of control (Muske and Badgwell, 2002; Pannocchia and Rawlings, 2003).
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from polympc.numerics.linear import Linear, kalman_step, responses
from polympc.problem.nominal import NominalTrajectory
from polympc.problem.scales import WINDOW, samples_within, typical

_ON_THE_PATH = 0.2  # the share of an input's effect on a sensor that must pass through a state
_PREFER_SENSED = 10.0
_BACKGROUND = 3e-4  # noise per sample on the other states, in scales: enough to pull in a slow one, like conversion
_RATE_NOISE = 1.0  # and as much again as a slow one changes, so that a gel peak which comes early is recognized as one
_TAIL = 2  # response times, in which an offset should win a lasting error from the other sources
_MOST_BOOST = 20
_SLOW = 0.1, 50  # a time constant above both this share of the run and this many samples


@dataclass(frozen=True)
class NoiseModel:
    disturbed: list[int]  # the states whose balances have offsets
    process: np.ndarray  # variances per sample: the states, then the offsets
    sensors: np.ndarray  # variances
    relative: np.ndarray  # further noise on each state, as a share of its predicted change

    @classmethod
    def of(
        cls,
        nominal: NominalTrajectory,
        rows: list[int],
        noise: np.ndarray,
        disturbed: list[int],
        samples: float | np.ndarray,
    ) -> "NoiseModel":
        """Over its own `samples`, no source of noise moves a sensor of `rows` by more than its `noise`."""
        samples = np.broadcast_to(samples, len(rows))
        by_state, by_offset = [], []
        for model in nominal.models:
            n = window(model, samples)
            by_state.append(inverse_drift(model.C[rows] @ _free_responses(model, n), noise, samples))
            by_offset.append(
                inverse_drift(model.C[rows] @ responses(model.A, model.hold[:, disturbed], n), noise, samples, 1)
            )
        scale = nominal.scale(nominal.problem.states)
        state = 1 / np.maximum(typical(by_state), samples.min() / scale)
        involved = np.logical_or(*_involved(nominal, tuple(rows)))
        state = np.where(involved, state, _BACKGROUND * scale)
        largest = scale[disturbed] / abs(nominal.models[0].hold.diagonal()[disturbed])
        offset = 1 / np.maximum(typical(by_offset), samples.min() / largest)
        # Process noise on a state that settles would feed on the corrections made to it, and starve the offsets.
        kept = np.median([model.A.diagonal() for model in nominal.models], axis=0)
        slow = abs(1 - kept) * max(_SLOW[0] * nominal.problem.steps, _SLOW[1]) < 1
        uncertain = slow & ~involved
        if disturbed:
            rivals = [
                _rivalry(model, rows, noise, state * ~uncertain, disturbed, offset, samples) for model in nominal.models
            ]
            offset *= np.clip(typical(rivals), 1, _MOST_BOOST)
        return cls(disturbed, np.r_[state, offset] ** 2, noise**2, _RATE_NOISE * uncertain)

    def steady_gain(self, model: Linear, rows: list[int], samples: float) -> np.ndarray:
        """The Kalman gain that a filter with this response time settles to."""
        model, covariance = self.augmented(model), np.diag(self.process)
        with np.errstate(all="ignore"):
            for _ in range(int(min(20 + 8 * samples, 500))):
                gain, ahead = kalman_step(covariance, model.A, model.C[rows], self.process, self.sensors)
                if not abs(ahead).max() < 1e100:  # an unstable mode that no sensor sees
                    break
                covariance = ahead
        return gain

    def augmented(self, model: Linear) -> Linear:
        """The model with the offsets as further states."""
        nd = len(self.disturbed)
        B, C = np.pad(model.B, ((0, nd), (0, 0))), np.pad(model.C, ((0, 0), (0, nd)))
        return Linear(self.transition(model), B, C, model.D, model.hold, np.pad(model.drift, (0, nd)), model.values)

    def transition(self, model: Linear) -> np.ndarray:
        """Its A alone."""
        nx = len(model.A)
        A = np.eye(nx + len(self.disturbed))
        A[:nx, :nx], A[:nx, nx:] = model.A, model.hold[:, self.disturbed]
        return A


def window(model: Linear, samples: np.ndarray) -> int:
    return samples_within(model, 10, max(round(samples.max()), 2))


def inverse_drift(effects: np.ndarray, noise: np.ndarray, samples: np.ndarray, first: int = 0) -> np.ndarray:
    """For each source, the inverse of its drift per sample. `effects` is [sample from `first` on, sensor, source]."""
    within = np.arange(first, first + len(effects))[:, None] <= np.maximum(samples.round(), 2)
    return (abs(effects) * (within * samples / noise)[..., None]).max((0, 1))


def _rivalry(
    model: Linear,
    rows: list[int],
    noise: np.ndarray,
    state: np.ndarray,
    disturbed: list[int],
    offset: np.ndarray,
    samples: np.ndarray,
) -> np.ndarray:
    """By what factor each offset's drift falls short of the other noise at low frequency, which leaves a slow tail."""
    tail = _TAIL * samples.max()
    gains = model.C[rows] @ np.linalg.inv(np.exp(0.2j / tail) * np.eye(len(state)) - model.A) / noise[:, None]
    by_state, by_offset = gains * state, gains @ model.hold[:, disturbed] * offset
    information = by_offset.conj().T @ np.linalg.solve(by_state @ by_state.conj().T + np.eye(len(rows)), by_offset)
    return np.sqrt(abs(np.linalg.pinv(information).diagonal())) / tail


def choose_disturbed(nominal: NominalTrajectory, rows: list[int]) -> list[int]:
    """At most one state for each sensor: those whose offsets no shift of the steady state could explain away."""
    sensed, on_path = _involved(nominal, tuple(rows))
    states = np.flatnonzero(sensed | on_path)
    if not len(states):
        return []
    model, scale = nominal.models[len(nominal.models) // 2], nominal.scale(nominal.problem.states)[states]
    block, ratio = np.ix_(states, states), scale / scale[:, None]
    steady = np.vstack(
        [
            model.A[block] * ratio - np.eye(len(states)),
            model.C[rows][:, states] * scale / nominal.scaling.scales[rows, None],
        ]
    )
    unexplained = np.linalg.svd(steady)[0][: len(states), len(states) :].T
    effect = model.hold[block] * ratio
    merit = unexplained @ (effect / np.linalg.norm(effect, axis=0)) * np.where(sensed[states], _PREFER_SENSED, 1)
    triangle, order = qr(merit, mode="r", pivoting=True)
    return sorted(states[order[: np.count_nonzero(abs(triangle.diagonal()) > 1e-7)]].tolist())


def for_slow_sensors(nominal: NominalTrajectory) -> list[int]:
    """The default offsets that only the slow sensors call for."""
    rows = nominal.problem.sensor_rows
    prompt = [row for i, row in enumerate(rows) if not nominal.problem.is_slow(i)]
    return sorted(set(choose_disturbed(nominal, rows)) - set(choose_disturbed(nominal, prompt) if prompt else ()))


@functools.lru_cache(maxsize=16)
def _involved(nominal: NominalTrajectory, sensors: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Which states a sensor reads, and which carry the inputs' effect to the sensors."""
    rows, sensed, shares = list(sensors), [], []
    for model in nominal.models:
        n, seen = samples_within(model, 10, WINDOW), model.C[rows] / nominal.scaling.scales[rows, None]
        moved = responses(model.A, model.B * nominal.scale(nominal.problem.inputs), n)
        passed_on = abs(seen @ _free_responses(model, n)).max((0, 1))
        parts = abs(seen) * nominal.scale(nominal.problem.states)
        sensed.append((parts / np.clip(parts.max(1, keepdims=True), 1e-300, 1)).max(0))
        shares.append(abs(moved).max((0, 2)) * passed_on / max(abs(seen @ moved).max(), 1e-300))
    return typical(sensed) > 1e-3, typical(shares) > _ON_THE_PATH


def _free_responses(model: Linear, samples: int) -> np.ndarray:
    """A^k for k = 0..samples."""
    return np.diff(responses(model.A, np.eye(len(model.A)), samples + 1), axis=0, prepend=0)
