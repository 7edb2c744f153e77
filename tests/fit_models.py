"""Users' models to fit. Each balance is written once, for do-mpc and for SciPy, which simulates the data."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp


class Model:
    def __init__(self, states, parameters, rates, inputs=""):
        self.states, self.parameters, self.inputs, self.rates = (
            states.split(),
            parameters.split(),
            inputs.split(),
            rates,
        )

    def __call__(self):
        import do_mpc

        model = do_mpc.model.Model("continuous")
        groups = {"_x": self.states, "_p": self.parameters, "_u": self.inputs}
        symbols = [model.set_variable(kind, name) for kind, names in groups.items() for name in names]
        for name, rate in zip(self.states, self.rates(*symbols), strict=True):
            model.set_rhs(name, ca.SX(rate))
        return model

    def solution(self, initial, parameters, times, inputs=None):
        """Each state at the `times`. An input has a value for each, which is held until the next."""

        def follow(x, u, start, ends):
            def rates(_, x):
                return self.rates(*x, *parameters, *u)

            return solve_ivp(rates, (start, ends[-1]), x, "LSODA", ends, rtol=1e-12, atol=1e-14).y.T

        found = follow(initial, (), 0, times) if inputs is None else [initial]
        for start, end, u in zip(times, times[1:], () if inputs is None else inputs, strict=False):
            found.append(follow(found[-1], [u], start, [end])[0] if end > start else found[-1])
        return dict(zip(self.states, np.transpose(found), strict=True))


decay = Model("x", "k", lambda x, k: [-k * x])
lag = Model("x", "gain tau", lambda x, gain, tau, u: [(gain * u - x) / tau], "u")
tank = Model("h", "c", lambda h, c, q: [q - c * ca.sqrt(ca.fmax(h, 0))], "q")
onset = Model("x clock", "k start", lambda x, clock, k, start: [ca.if_else(clock > start, -k * x, 0), 1])
short_dose = Model("x clock", "k", lambda x, clock, k: [2 * (clock >= 33) * (clock < 33.5) - k * x, 1])
series = Model("A B", "k1 k2", lambda A, B, k1, k2: [-k1 * A, k1 * A - k2 * B])
redundant = Model("x y", "a b c d", lambda x, y, a, b, c, d: [c - a * b * x, -d * y])
oscillator = Model("x1 x2", "c1 c2 c3", lambda x1, x2, c1, c2, c3: [-c1 * x1**3 - c2 * x1 - c3 * x2**2 - x2, x1])
spring = Model("x v", "k c", lambda x, v, k, c: [v, -k * x - c * v])
predators = Model("x y", "a b c d", lambda x, y, a, b, c, d: [a * x - b * x * y, d * x * y - c * y])
robertson = Model(
    "A B C", "k1 k2 k3", lambda A, B, C, k1, k2, k3: [k3 * B * C - k1 * A, k1 * A - k3 * B * C - k2 * B**2, k2 * B**2]
)
# Bock's problem: x = sin(pi t) solves it for p = pi, and any error grows as exp(60 t).
bock = Model("x v t", "p", lambda x, v, t, p: [v, 3600 * x - (3600 + p**2) * ca.sin(p * t), 1])
pinene = Model(
    "alpha_pinene dipentene allo_ocimene pyronene dimer",
    "k1 k2 k3 k4 k5",
    lambda a, _, c, __, e, k1, k2, k3, k4, k5: [
        -(k1 + k2) * a, k1 * a, k2 * a - (k3 + k4) * c + k5 * e, k3 * c, k4 * c - k5 * e
    ],
)  # fmt: skip
gas_oil = Model("gas_oil gasoline", "k1 k2 k3", lambda a, b, k1, k2, k3: [-(k1 + k3) * a**2, k1 * a**2 - k2 * b])
