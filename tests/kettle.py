"""A dosed kettle. The feed reacts slowly when it is cold, so dosing too early lets it build up."""

import casadi as ca
from do_mpc.model import Model


def build():
    model = Model("continuous")
    T, A, _ = (model.set_variable("_x", name) for name in ("T", "A", "dosed"))
    jacket, feed = model.set_variable("_u", "jacket"), model.set_variable("_u", "feed")
    transfer = model.set_variable("_p", "transfer")
    rate = ca.exp(0.12 * (T - 60)) * A
    model.set_rhs("T", transfer * (jacket - T) + 0.3 * rate)
    model.set_rhs("A", feed - rate)
    model.set_rhs("dosed", feed)
    model.setup()
    return model
