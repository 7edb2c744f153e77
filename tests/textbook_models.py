"""Optimal-control problems with known answers, as users' models."""

import casadi as ca
import do_mpc
from models import _done, _model


def cart():
    model, (_, v, force, mass) = _model("x v", "force", "mass")
    model.set_expression("power", force * v)
    return _done(model, x=v, v=force / mass)


def bryson_denham():
    model, (_, v, _, a) = _model("x v effort", "a")
    return _done(model, x=v, v=a, effort=a**2 / 2)


def goddard():
    model, (h, v, m, thrust) = _model("h v m", "thrust")
    drag = 310 * v**2 * ca.exp(-500 * (h - 1))
    return _done(model, h=v, v=(thrust - drag) / m - 1 / h**2, m=-thrust / 0.5)


def consecutive():
    """A -> B -> C, with a second-order first step."""
    model, (A, B, T) = _model("A B", "T")
    first, second = 4000 * ca.exp(-2500 / T) * A**2, 620_000 * ca.exp(-5000 / T) * B
    return _done(model, A=-first, B=first - second)


def catalyst_mixing():
    model, (a, b, blend) = _model("a b", "blend")
    model.set_expression("product", 1 - a - b)
    return _done(model, a=blend * (10 * b - a), b=blend * (a - 10 * b) - (1 - blend) * b)


def singular():
    model, (x, _, u) = _model("x cost", "u")
    return _done(model, x=u, cost=x**2)


def brachistochrone():
    model, (_, _, v, angle) = _model("x y v", "angle")
    return _done(model, x=v * ca.sin(angle), y=v * ca.cos(angle), v=9.81 * ca.cos(angle))


def oscillator():
    model, (x, v, u) = _model("x v", "u")
    return _done(model, x=v, v=u - x)


def chains():
    """Its Xn starts as 0/0, with no guard."""
    model, (_, count, mass, T, k) = _model("M count mass", "T", "k")
    growth = k * ca.exp(T) * model.x["M"]
    model.set_expression("Xn", mass / count)
    return _done(model, M=-growth, count=1e-3 * k * ca.exp(2 * T), mass=growth)


def boat():
    """MX, with vectors, in a current that varies in time."""
    model = do_mpc.model.Model("continuous", "MX")
    model.set_variable("_x", "place", (2, 1))
    speed, current = model.set_variable("_u", "speed", (2, 1)), model.set_variable("_tvp", "current")
    model.set_expression("squared", ca.sumsqr(speed))
    return _done(model, place=speed + ca.vertcat(current, 0))


def stepped_cart():
    """Discrete: the cart under a force held for one unit of time."""
    model = do_mpc.model.Model("discrete")
    x, v, force = model.set_variable("_x", "x"), model.set_variable("_x", "v"), model.set_variable("_u", "force")
    return _done(model, x=x + v + force / 2, v=v + force)


def draining():
    """A DAE: the outflow of a tank is the root of its level, times the valve's opening."""
    model, (level, valve, outflow) = _model("level", "valve", algebraic="outflow")
    model.set_alg("orifice", outflow**2 - valve**2 * level)
    return _done(model, level=-outflow)


def decay():
    """With no input."""
    model, (A, _, k) = _model("A B", "", "k")
    return _done(model, A=-k * A, B=k * A - model.x["B"])


def park_ramirez():
    """Secreted protein in a fed batch. Its rates have poles just below zero substrate."""
    model, (secreted, total, S, X, V, feed) = _model("secreted total S X V", "feed")
    growth, dilution = 21.87 * S / ((S + 0.4) * (S + 62.5)), feed / V
    model.set_expression("product", secreted * V)
    return _done(
        model,
        secreted=4.75 * growth / (0.12 + growth) * (total - secreted) - dilution * secreted,
        total=S * ca.exp(-5 * S) / (0.1 + S) * X - dilution * total,
        S=dilution * (20 - S) - 7.3 * growth * X,
        X=(growth - dilution) * X,
        V=feed,
    )
