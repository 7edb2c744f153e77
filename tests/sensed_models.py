"""Users' models that are hard on an estimator."""

import casadi as ca
from models import _done, _model


def gas_batch():
    """2A -> B, with only the total pressure read. Negative pressures explain the readings as well."""
    model, (A, B, _) = _model("A B", "unused")
    model.set_meas("total", A + B)
    return _done(model, A=-0.32 * A**2, B=0.16 * A**2)


def pendulum():
    """Upside down, and read through a sine. As do-mpc's MHE wants, the input is a noise-free measurement."""
    model, (angle, speed, torque, g, wind) = _model("angle speed", "torque", "g wind")
    model.set_meas("reach", ca.sin(angle), meas_noise=False)
    model.set_meas("applied", torque, meas_noise=False)
    return _done(model, angle=speed, speed=g * ca.sin(angle) - 0.1 * speed + torque + wind)


def particles():
    """States from 1e-11 to 1e12, and one sensor, of a product."""
    model, (r, c, N, u, k, load) = _model("r c N", "u", "k load")
    model.set_meas("haze", N * c)
    return _done(model, r=1e-9 * u - 50 * r, c=1e5 * k * r - c / 5 + load, N=(1e12 * (1 + 1e5 * c) - N) / 8)


def cascade():
    """Quick lags ahead of an unstable state, with a load on each."""
    model, (a, b, c, y, u, load) = _model("a b c y", "u", "load")
    return _done(model, a=5 * (u - a) + load, b=0.7 * (a - b) + load, c=7 * (b - c) + load, y=0.15 * y + c + load)


def twins():
    model, (a, b, u, ka, kb, spare) = _model("a b", "u", "ka kb spare")
    model.set_expression("both", a + b)
    model.set_meas("feed", spare)
    return _done(model, a=ka * kb * u - a + spare, b=u - b)
