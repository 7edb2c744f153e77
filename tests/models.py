"""Users' models of many kinds. Each is named in a case of `cases.py` or in a test."""

import casadi as ca
import do_mpc


def _model(states, inputs, parameters="", kind="SX", *, time="continuous", algebraic=""):
    model = do_mpc.model.Model(time, kind)
    groups = ("_x", states), ("_u", inputs), ("_p", parameters), ("_z", algebraic)
    return model, [model.set_variable(group, name) for group, names in groups for name in names.split()]


def _done(model, **rates):
    for name, rate in rates.items():
        model.set_rhs(name, rate)
    model.setup()
    return model


def lag():
    model, (x, u, gain, tau, load) = _model("x", "u", "gain tau load")
    model.set_expression("square", x**2)
    return _done(model, x=(gain * u + load - x) / tau)


def double_integrator():
    model, (x, v, force) = _model("x v", "force")
    model.set_meas("position", x)
    return _done(model, x=v, v=force)


def unstable():
    model, (x, u, a) = _model("x", "u", "a")
    return _done(model, x=a * x + u)


def explosive():
    model, (x, u) = _model("x", "u")
    return _done(model, x=x**2 + u)


def inverse_response():
    model, (slow, fast, u, k) = _model("slow fast", "u", "k")
    model.set_meas("y", model.set_expression("mixed", 2 * slow - fast))
    return _done(model, slow=(k * u - slow) / 10, fast=(u - fast) / 2)


def chain():
    """MX, a vector state and parameter, a _tvp, and one sensor at the far end."""
    model = do_mpc.model.Model("continuous", "MX")
    c, feed = model.set_variable("_x", "c", (4, 1)), model.set_variable("_u", "feed")
    k, flow = model.set_variable("_p", "k", (4, 1)), model.set_variable("_tvp", "flow")
    model.set_meas("outlet", c[3])
    return _done(model, c=flow * (ca.vertcat(feed, c[:3]) - c) - k * c**2)


def four_tanks():
    """With the pumps crossed, so that pairing in order is wrong."""
    model, (h1, h2, h3, h4, a, b, leak) = _model("h1 h2 h3 h4", "a b", "leak")
    q1, q2, q3, q4 = (0.1 * ca.sqrt(h) for h in (h1, h2, h3, h4))
    return _done(model, h1=0.07 * b + q3 - leak * q1, h2=0.06 * a + q4 - q2, h3=0.04 * a - q3, h4=0.03 * b - q4)


def empty_tank():
    model, (h, q, c) = _model("h", "q", "c")
    return _done(model, h=q - c * ca.sqrt(h))


def exothermic():
    """A cooled tank, held at its unstable steady state; time in minutes."""
    model, (c, T, coolant, UA) = _model("c T", "coolant", "UA")
    rate = 7.2e10 * ca.exp(-8750 / T) * c
    model.set_meas("T", T)
    return _done(model, c=1 - c - rate, T=350 - T + 209.2 * rate + UA * (coolant - T))


def radicals():
    """Stiff, with states from 1e-8 to 1e6, and an input that lowers the output."""
    model, (R, P, valve, kt) = _model("R P", "valve", "kt")
    return _done(model, R=1e-7 * (2 - 1e4 * valve) - kt * R**2, P=1e12 * R - P / 50)


def hot_wire():
    """Its only sensor is a nonlinear expression, and its actuator is ten thousand times faster than the rest."""
    model, (current, T, volts, loss) = _model("current T", "volts", "loss")
    model.set_meas("glow", (T / 300) ** 4)
    return _done(model, current=1e3 * (volts - 2 * current), T=current**2 - loss * (T - 300))


def lookup():
    model, (x, u) = _model("x", "u", kind="MX")
    curve = ca.interpolant("curve", "bspline", [[-2, 0, 1, 2, 3, 6]], [-1, 0, 1, 3, 6, 18])
    return _done(model, x=u - curve(x))


def van_de_vusse():
    """Isothermal; the gain from flow to product changes sign at the best yield."""
    model, (a, b, flow, k) = _model("a b", "flow", "k")
    return _done(model, a=flow * (10 - a) - k * a - a**2 / 6, b=k * a - (5 / 3 + flow) * b)


def mixer():
    """A vector input, and more inputs than outputs."""
    model = do_mpc.model.Model("continuous")
    T, level = model.set_variable("_x", "T"), model.set_variable("_x", "level")
    q, drain = model.set_variable("_u", "q", (3, 1)), model.set_variable("_p", "drain")
    heat = ca.dot(q, ca.DM([80, 15, 40]) - T)
    return _done(model, T=heat / level, level=ca.sum1(q) - drain * ca.sqrt(level))


def sampled_lag():
    """`lag`, exactly, at samples of 0.5."""
    model, (x, u, gain, tau, load) = _model("x", "u", "gain tau load", time="discrete")
    decay = ca.exp(-0.5 / tau)
    return _done(model, x=decay * x + (1 - decay) * (gain * u + load))


def alternating():
    """Discrete, with a pole at -0.5 and one at 0, which no differential equation has."""
    model, (x, stored, u, k) = _model("x stored", "u", "k", time="discrete")
    return _done(model, x=-0.5 * x + k * ca.tanh(stored), stored=u)


def dimer():
    """A DAE: free monomer is in equilibrium with its dimer, and only the free form reacts."""
    model, (total, feed, K, free, bound) = _model("total", "feed", "K", algebraic="free bound")
    model.set_alg("equilibrium", bound - K * free**2)
    model.set_alg("balance", free + 2 * bound - total)
    return _done(model, total=feed - 0.2 * total - 0.5 * free)


def dimer_solved():
    model, (total, feed, K) = _model("total", "feed", "K")
    free = model.set_expression("free", (ca.sqrt(1 + 8 * K * total) - 1) / (4 * K))
    return _done(model, total=feed - 0.2 * total - 0.5 * free)


def neutralizer():
    """A DAE whose root moves over six decades: a weak acid, titrated with a strong base."""
    model, (sodium, base, acid, pH) = _model("sodium", "base", "acid", kind="MX", algebraic="pH")
    model.set_alg("charge", sodium + 10**-pH - 10 ** (pH - 14) - acid / (1 + 10 ** (4.75 - pH)))
    return _done(model, sodium=(0.02 * base - sodium) / 10)


def index_two():
    model, (x, u, z) = _model("x", "u", algebraic="z")
    model.set_alg("tie", x - u)
    return _done(model, x=z)


def two_valves():
    model, (y, a, b) = _model("y", "a b")
    return _done(model, y=(a + b - y) / 5)


def capped_lag():
    """`lag`, with a ceiling that is in none of its balances."""
    model, (x, u, gain, tau, load) = _model("x", "u", "gain tau load")
    model.set_variable("_tvp", "ceiling")
    return _done(model, x=(gain * u + load - x) / tau)


def three_tanks():
    """One feed fills all three, which settle at u, u^2 and 3 u."""
    model, (p, q, r, u) = _model("p q r", "u")
    return _done(model, p=(u - p) / 2, q=(u**2 - q) / 2, r=(3 * u - r) / 2)


def staged_heater():
    model, (wall, T) = _model("wall T", "")
    stages = model.set_variable("_u", "stages", input_type_integer=True)
    return _done(model, wall=(10 * stages - wall) / 2, T=(wall - T) / 5)
