"""Zabuki's two-state form of the LDPE autoclave, in deviations from the steady state before a step."""

import casadi as ca
import do_mpc

TAU, T_R = 26.9, 453.15  # s, K
DA_P, G_P, DA_T, G_T = 278.05, 8.084, 1.22e7, 1.115


def rate(T, I0, Da_I, g_I, f):
    s = 1 - T_R / T
    kI = Da_I * ca.exp(g_I * s)
    return DA_P * ca.exp((G_P - G_T / 2) * s) * ca.sqrt(I0 * 2 * f / DA_T * kI / (1 + kI))


def build():
    """A name that ends in s is the value before the step."""
    model = do_mpc.model.Model("continuous")
    m, T = (model.set_variable("_x", name) for name in ("m", "T"))
    I0 = model.set_variable("_u", "I0")
    c1, c2, T0, Ms, Ts, T0s, I0s, *initiator = (
        model.set_variable("_p", name) for name in ("c1", "c2", "T0", "Ms", "Ts", "T0s", "I0s", "Da_I", "g_I", "f")
    )
    change = m * rate(T, I0, *initiator) - Ms * rate(Ts, I0s, 97.468, 35.011, 0.60)
    model.set_rhs("m", (Ms - m + c1 * change) / TAU)
    model.set_rhs("T", (T0 - T0s + Ts - T + T_R * c2 * change) / TAU)
    return model
