"""The models of the stored experiments. Their numbers are for illustration."""

import os

import casadi as ca
from do_mpc.model import Model


def tank():
    model = Model("continuous")
    x, jacket = model.set_variable("_x", "x"), model.set_variable("_x", "jacket")
    u, k = model.set_variable("_u", "u"), model.set_variable("_p", "k")
    model.set_expression("loss", k * x * (1 + 0.1 * x))
    model.set_rhs("x", jacket - k * x * (1 + 0.1 * x))
    model.set_rhs("jacket", 2 * (u - jacket))
    return model


def valve():
    """A DAE with a lookup table."""
    model = Model("continuous")
    x, flow = model.set_variable("_x", "x"), model.set_variable("_z", "flow")
    u, k = model.set_variable("_u", "u"), model.set_variable("_p", "k")
    opening = ca.interpolant("opening", "linear", [[-9, 0, 1, 9]], [-9, 0, 1.5, 9])
    model.set_alg("flow", flow + 0.1 * flow**3 - opening(u))
    model.set_rhs("x", flow - k * x)
    return model


class Rig:
    """A driver for a `tank` that loses 30 % more than its model. It can die, as in a power cut."""

    def __init__(self, x=0.0, jacket=0.0, u=0.0, dies_at=None):
        self.x, self.jacket, self.u, self.time, self.dies_at = x, jacket, u, 0.0, dies_at

    def read(self):
        return {"x": self.x, "u": self.u}

    def write(self, values):
        self.u = values["u"]

    def wait(self, seconds):
        self.time += seconds
        if self.dies_at and self.time >= self.dies_at:
            os._exit(9)
        self.advance(seconds / 60)

    def advance(self, minutes):
        for _ in range(50):
            self.x += minutes / 50 * (self.jacket - 1.3 * self.x * (1 + 0.1 * self.x))
            self.jacket += minutes / 50 * 2 * (self.u - self.jacket)


class Integrator:
    """A user's own law."""

    def __init__(self, task, gain=0.2):
        self.gain, self.sum = gain, 0.0

    def step(self, seen):
        self.sum += seen.setpoints["x"] - seen.readings["x"]
        return {"u": self.gain * self.sum}
