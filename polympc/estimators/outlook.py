"""How far the full model would take each reading from where it stands, if the inputs stayed as they are.

A linear model knows nothing of a dead band, a full tank or a disturbance that has been fed forward. So this is asked
before a reading is called frozen, which is seldom. The state is first brought to agree with the readings y, by

    x += S pinv(C S) (y - h(x)),    with S the states' scales.
"""

from dataclasses import dataclass

import numpy as np

from polympc.numerics.flow import IntegrationError
from polympc.numerics.kernel import Kernel
from polympc.numerics.linear import Linear
from polympc.numerics.profile import Profile, Schedule
from polympc.problem.nominal import NominalTrajectory, StatePath
from polympc.problem.problem import Problem

_LOOKS = 4  # within the horizon


@dataclass(frozen=True)
class Outlook:
    problem: Problem
    nominal_states: StatePath  # for a controller that has no estimate
    sizes: np.ndarray  # of the states
    correction: np.ndarray  # of the states, for each sensor's error
    horizon: int

    @classmethod
    def of(cls, nominal: NominalTrajectory, model: Linear, horizon: int) -> "Outlook":
        problem = nominal.problem
        states, sensors = nominal.scale(problem.states), nominal.scaling.scales[problem.sensor_rows]
        correction = states[:, None] * np.linalg.pinv(model.C * states / sensors[:, None], rcond=1e-6) / sensors
        return cls(problem, nominal.states, nominal.state_size, correction, horizon)

    def __call__(self, time: float, x: np.ndarray, y: np.ndarray, u: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """For each sensor, from a state near `x`. `offsets` are the parameters'. Infinite if the model fails."""
        reactor, rows = self.problem.reactor, self.problem.sensor_rows
        probe, p = Kernel(reactor.equations.probe), reactor.schedule(time) + offsets
        held = Schedule([Profile.constant(value) for value in p])

        def errors(x: np.ndarray) -> np.ndarray:
            probe.arrays.x[:], probe.arrays.u[:], probe.arrays.p[:] = x, u, p
            probe.run()
            return y - probe.arrays.values[rows]

        x, furthest = x + self.correction @ np.nan_to_num(errors(x), posinf=0, neginf=0), np.zeros(len(y))
        span = -(-self.horizon // _LOOKS) * self.problem.sample_time
        for _ in range(_LOOKS):
            try:
                x = reactor.flow.advance(x, u, held, 0.0, span, self.sizes)
            except IntegrationError:
                return np.full(len(y), np.inf)
            furthest = np.maximum(furthest, abs(errors(x)))
        return np.nan_to_num(furthest, nan=np.inf)
