"""A cooled tubular reactor as a chain of cells, for a model of any size. Its numbers are assumed, and have no units."""

import casadi as ca
import do_mpc


def build(cells: int = 25) -> do_mpc.model.Model:
    """Two states a cell. `mixing` couples neighbours both ways, and a large one makes it stiff."""
    model = do_mpc.model.Model("continuous")
    c, T = (model.set_variable("_x", name, (cells, 1)) for name in ("c", "T"))
    flow, wall = (model.set_variable("_u", name) for name in ("flow", "wall"))
    rate, mixing = (model.set_variable("_p", name) for name in ("rate", "mixing"))

    def transport(v: ca.SX, feed: float) -> ca.SX:
        spreading = ca.vertcat(v[0], v[:-1]) - 2 * v + ca.vertcat(v[1:], v[-1])
        return cells * flow * (ca.vertcat(feed, v[:-1]) - v) + mixing * cells**2 * spreading

    reaction = rate * c * ca.exp(8 * T / (1 + T))
    model.set_rhs("c", transport(c, 1) - reaction)
    model.set_rhs("T", transport(T, 0) + 0.3 * reaction + 3 * (wall - T))
    model.set_expression("conversion", 1 - c[-1])
    model.setup()
    return model
