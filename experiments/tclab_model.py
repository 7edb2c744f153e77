"""Two heaters that lose heat to the room and to each other, each with a lagging sensor."""

import do_mpc

CAPACITY = 2.0  # J/K, assumed: the data show only the other constants over it


def build():
    model = do_mpc.model.Model("continuous")
    H1, H2, T1, T2 = (model.set_variable("_x", name) for name in ("H1", "H2", "T1", "T2"))
    Q1, Q2 = (model.set_variable("_u", name) for name in ("Q1", "Q2"))
    P1, P2, Ua, Us, tau, Ta = (model.set_variable("_p", name) for name in ("P1", "P2", "Ua", "Us", "tau", "Ta"))
    model.set_rhs("H1", (P1 * Q1 / 100 + Ua * (Ta - H1) + Us * (H2 - H1)) / CAPACITY)
    model.set_rhs("H2", (P2 * Q2 / 100 + Ua * (Ta - H2) + Us * (H1 - H2)) / CAPACITY)
    model.set_rhs("T1", (H1 - T1) / tau)
    model.set_rhs("T2", (H2 - T2) / tau)
    return model
