"""What the EKF and MHE share: taking in samples, late readings among them, and recovering from a bad estimate."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polympc.estimators.kalman import sample_parts
from polympc.estimators.unknowns import Unknowns
from polympc.numerics.chain import Link
from polympc.numerics.kernel import Arrays
from polympc.numerics.memory import Buffer, Memory, from_plain
from polympc.problem.nominal import NominalTrajectory, StatePath
from polympc.problem.prediction import Prediction
from polympc.problem.scales import typical
from polympc.problem.simulation import RUNAWAY

_FADING = 0.5  # per sample, of the noise that a move adds to the readings, which starts as large as the move's effect
_SOUND = RUNAWAY**2
_CONTRADICTS = 4  # standard deviations of a sensor, beyond which a reading that cannot be used is a loss
_LEFT_OUT = "the estimator left out readings that led to where the model cannot be evaluated"


@dataclass(frozen=True)
class EstimatorDesign:
    kind: "type[StateEstimator]"
    prediction: Prediction
    unknowns: Unknowns
    horizon: int  # of an MHE
    move_effect: np.ndarray  # on each sensor within a sample, of a unit move of each input
    nominal_states: StatePath  # to start again from

    @classmethod
    def of(
        cls,
        kind: "type[StateEstimator]",
        nominal: NominalTrajectory,
        prediction: Prediction,
        unknowns: Unknowns,
        horizon: int = 0,
    ) -> "EstimatorDesign":
        effect = typical([abs(model.step_response(1)[0, nominal.problem.sensor_rows]) for model in nominal.models])
        return cls(kind, prediction, unknowns, horizon, effect, nominal.states)

    def start(self) -> "StateEstimator":
        return self.kind(self)


@dataclass
class EstimatorMemory(Memory):
    """A belief begins with a mean of the `unknowns` and its covariance. It ends with the `window` samples of an MHE, at
    the first of which that mean holds."""

    unknowns: list[str]
    window: int
    belief: Buffer
    sample: Buffer  # the last one, laid out as `sample_parts`
    values: Buffer  # the estimate of every variable
    parameter_offsets: Buffer  # those of the last sample
    history: deque[tuple[np.ndarray, np.ndarray]]  # the earlier beliefs and samples that a late reading may go into


def named(states: Sequence[str], disturbed: Sequence[str], estimated: Sequence[str]) -> list[str]:
    """An estimator's unknowns."""
    return [*states, *(f"offset on {name}" for name in disturbed), *estimated]


class StateEstimator(ABC):
    """After `update`:

    Attributes:
        values: every variable.
        state: the first part of those.
        offset: what to add to dx/dt.
        parameters: the values of those named in `estimated`.
    """

    def __init__(self, design: EstimatorDesign) -> None:
        problem, unknowns = design.prediction.problem, design.unknowns
        self._design, self._problem, self._unknowns = design, problem, unknowns
        self._data, self._run = data, _ = self._kernel(design)
        self._schedule, self._sample_time = problem.reactor.schedule, problem.sample_time
        self._first_parameter = len(unknowns.low) - len(unknowns.parameters)
        self.values, self.state, self.offset = data.values, data.values[: len(problem.states)], data.offset
        self.estimated = tuple(problem.reactor.equations.parameters[i] for i in unknowns.parameters)
        self.parameters = data.unknowns[self._first_parameter :]
        self._delays = np.array([problem.instrument(name).delay for name in problem.sensors])
        offsets, history = np.zeros(len(self._schedule.profiles)), deque[Any](maxlen=int(self._delays.max()))
        names = named(problem.states, [problem.states[i] for i in unknowns.disturbed], self.estimated)
        self.memory = EstimatorMemory(names, design.horizon, data.belief, data.sample, data.values, offsets, history)

        parts = np.split(data.sample, np.cumsum(list(sample_parts(problem).values()))[:-1])
        self._y, self._u, self._p_between, self._p, self._inflation, elapsed = parts
        # Plain buffers are copied and indexed several times faster than arrays.
        buffers: list[Any] = [a.ravel().data for a in (data.belief, data.updated, data.extent, data.margin, elapsed)]
        self._belief, self._updated, self._extent, self._margin, self._elapsed = buffers
        self._p[:] = self._p_between[:] = self._schedule(0.0)
        self._indices = list(unknowns.parameters)
        self._first_values = self._p[self._indices]
        self._plain = not (self._schedule.varies or problem.feedforward or self.estimated or self._delays.any())
        self._u[:], data.correction_share[0] = problem.first_input, 1.0
        self._trouble: str | None = None
        self._restart(problem.reactor.initial_state)

    @property
    def uncertainty(self) -> np.ndarray:
        """The standard deviations of `parameters`."""
        return np.sqrt(abs(self._data.variances[self._first_parameter :]))

    def update(
        self,
        time: float,
        y: np.ndarray,
        u: np.ndarray,
        interval: float,
        parameter_offsets: np.ndarray,
        delays: np.ndarray | None = None,
    ) -> str | None:
        """Take in the readings `y`, of which NaN is a missing one. Gives the reason if the estimate is a fallback.

        `u` was held for the `interval` since the last call, which may not be much longer than a sample. Of the
        `parameter_offsets`, it reads the measured ones and writes the estimated ones. `delays` replace the sensors'
        own, in samples.
        """
        self._trouble = None
        if self._elapsed[0]:  # or else it starts here
            self._elapsed[0] = interval
        if self._plain:
            self._y[...], self._u[...] = y, u
            self._advance(time)
            return self._trouble
        if self.estimated:  # a move that arrives late must not pass for a change of gain
            self._inflation[:] = _FADING * self._inflation + self._design.move_effect @ abs(u - self._u)
        self._y[:], self._u[:] = y, u
        self._p_between[:] = self._schedule(time - interval / 2) + self.memory.parameter_offsets
        self._p[:], self.memory.parameter_offsets[:] = self._schedule(time) + parameter_offsets, parameter_offsets
        if self.memory.history.maxlen:
            self._advance_with_late_readings(time, self._delays if delays is None else delays)
        else:
            self._advance(time)
        parameter_offsets[self._indices] = self.parameters - self._first_values
        return self._trouble

    def take_over(self, saved: Any, time: float, u: np.ndarray) -> None:
        """Go on from the saved memory of an estimator with another tuning, or from none, with the inputs `u` in force.

        It starts from the earliest belief that was saved, and takes in the samples since then.
        """
        memory = self.memory
        if saved is None:
            self._restart(self._design.nominal_states.at(time))
            self._y[:], self._u[:] = np.nan, u
            self._advance(time)
            return
        old = {name: from_plain(value) for name, value in saved.items()}
        if (old["unknowns"], old["window"]) == (memory.unknowns, memory.window):
            memory.load(saved)
            return
        belief, width = old["history"][0][0] if old["history"] else old["belief"], len(memory.sample)
        self._restart(self._problem.reactor.initial_state, old["unknowns"], belief)
        window = belief[len(belief) - old["window"] * width :].reshape(-1, width)
        for sample in (*window[1:], *(sample for _, sample in old["history"])):
            memory.history.append((memory.belief.copy(), sample))
            memory.sample[:] = sample
            self._advance(time)
        for name in ("sample", "values", "parameter_offsets"):
            getattr(memory, name)[:] = old[name]

    def links(self, y: np.ndarray, u: np.ndarray) -> tuple[list[Link | None], Link]:
        """One whole sample's `update` as links: those that stop at any doubt, and one that keeps their result."""
        data, kernel = self._data, self._link() if self._plain else None
        checks = Link.check(data.extent, below=_SOUND), Link.check(data.margin, low=0)
        return [Link.copy(self._y, y), Link.copy(self._u, u), kernel, *checks], Link.copy(data.belief, data.updated)

    def _link(self) -> Link | None:
        """Of `_kernel`, if that is one compiled function."""
        return None

    @abstractmethod
    def _kernel(self, design: EstimatorDesign) -> tuple[Arrays, Callable[[], None]]:
        """What turns the arrays `belief` and `sample` into `updated` and `KalmanSteps.results`, with those arrays."""

    @abstractmethod
    def _remember(self, z: np.ndarray, covariance: np.ndarray) -> None:
        """Fill `belief` with this estimate and covariance alone."""

    def _advance(self, time: float) -> None:
        self._run()
        if not self._extent[0] < _SOUND:
            self._recover(time)
        elif self._margin[0] < 0:
            self._leave_out_impossible_readings()
        self._belief[:], self._elapsed[0] = self._updated, self._sample_time

    def _advance_with_late_readings(self, time: float, delays: np.ndarray) -> None:
        """Put each in the sample at which it was taken, and go forward again from there."""
        data, history = self._data, self.memory.history
        late = np.flatnonzero((delays > 0) & ~np.isnan(self._y))
        readings, self._y[late] = self._y[late], np.nan
        pending = [(data.belief.copy(), data.sample.copy())]
        for sensor, reading in zip(late, readings, strict=True):
            while history and len(pending) <= delays[sensor]:
                pending.append(history.pop())
            if len(pending) > delays[sensor]:  # or else it is from before the start
                pending[delays[sensor]][1][sensor] = reading
        data.belief[:] = pending[-1][0]
        for belief, sample in reversed(pending):
            belief[:], data.sample[:] = data.belief, sample
            history.append((belief, sample))
            self._advance(time)

    def _recover(self, time: float) -> None:
        """Shorten a correction that leaves the model's domain; failing that, start again from the nominal path."""
        if (correction_share := self._shorten()) is None:
            self._restart(self._design.nominal_states.at(time))
            self._shorten()
            self._trouble = "the estimator diverged and was restarted"
        elif correction_share == 0 and self._is_contradicted():
            self._trouble = _LEFT_OUT

    def _leave_out_impossible_readings(self) -> None:
        """The estimate has a root of a negative number. If noise or the prediction explains that, it may stand."""
        if self._run_trusting(0.0) and self._margin[0] >= 0 and self._is_contradicted():
            self._trouble = _LEFT_OUT
        else:
            self._run()

    def _is_contradicted(self) -> bool:
        residuals = self._y - self.values[self._problem.sensor_rows]
        return bool((abs(residuals) > _CONTRADICTS * self._unknowns.noise).any())

    def _shorten(self) -> float | None:
        """Run with the largest share of the correction that gives a sound estimate, and give that share."""
        return next(
            (correction_share for correction_share in (1.0, 0.5, 0.25, 0.0) if self._run_trusting(correction_share)),
            None,
        )

    def _run_trusting(self, share: float) -> bool:
        """With this share of the correction. True if the estimate is sound."""
        self._data.correction_share[0] = share
        self._run()
        self._data.correction_share[0] = 1.0
        return self._extent[0] < _SOUND

    def _restart(self, state: np.ndarray, names: Sequence[str] = (), belief: np.ndarray | None = None) -> None:
        """From the prior, but for the unknowns that a `belief` of these `names` has too."""
        unknowns, self._elapsed[0] = self._unknowns, 0.0
        z = np.r_[state, np.zeros(len(unknowns.disturbed)), self._first_values]
        covariance = np.diag(unknowns.uncertainty**2)
        if belief is not None:
            _, ours, theirs = np.intersect1d(self.memory.unknowns, names, return_indices=True)
            known = belief[: len(names) * (len(names) + 1)].reshape(-1, len(names))
            z[ours], covariance[np.ix_(ours, ours)] = known[0, theirs], known[1:][np.ix_(theirs, theirs)]
        self._remember(z, covariance)
