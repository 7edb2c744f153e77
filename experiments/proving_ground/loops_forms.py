"""Models as classes and in MX symbols, with formulas and weighted prices. All numbers are assumed."""

import casadi as ca
from loops_kit import Model, Problems, balances, between, declare, steps, upset

PROBLEMS = Problems(__file__)


@PROBLEMS.add(
    arguments={"cells": 3, "transfer": 0.1},
    initial={"T1": 50, "T2": 65, "T3": 72.5, "water": 80},
    parameters={"inlet": 20, "wanted": steps(0.2, (60, 0.9), (200, 0.4))},
    define={"kill": "10^((T3 - 72) / 7)", "decades": "log10(kill) + 0.1", "scorching": "(water - T1)^2 / 1000"},
    duration=400,
    sample_time=3,
    setpoint={"decades": "wanted"},
    limits={"water": between(60, 95), "scorching": {"max": 1.2}},
    measure=["T1", "T3"],
    plant=upset(280, inlet=17),
)
class Pasteurizer:
    """A class with arguments. The setpoint is a parameter, and the output is a formula of a formula."""

    def __init__(self, cells: int, transfer: float) -> None:
        states = [f"T{i + 1}" for i in range(cells)]
        m, *milk, water, inlet, _ = declare(" ".join(states), "water", "inlet wanted")
        rates = [0.1 * (before - T) + transfer * (water - T) for before, T in zip([inlet, *milk], milk, strict=False)]
        self.model = balances(m, **dict(zip(states, rates, strict=True)))


@PROBLEMS.add(
    initial={"T1": 57.5, "T2": 50, "valve1": 0.5, "valve2": 0.5},
    parameters={"head": 4},
    duration=150,
    sample_time=1,
    setpoint={"T1": steps(57.5, (10, 48)), "T2": steps(50, (70, 62))},
    limits={"valve1": between(0.05, 1), "valve2": between(0.05, 1)},
    plant={"parameters": {"head": "-5 %"}},
)
def cooling_header() -> Model:
    """A linear solve in MX gives the pressures along a header, from which two coolers draw."""
    m, T1, T2, valve1, valve2, head = declare("T1 T2", "valve1 valve2", "head", "MX")
    pressure = ca.solve(ca.blockcat([[4 + valve1, -2], [-2, 2 + valve2]]), ca.vertcat(2 * head, 0))
    return balances(m, T1=(52 - valve1 * pressure[0] * (T1 - 20)) / 15, T2=(33 - valve2 * pressure[1] * (T2 - 20)) / 10)


@PROBLEMS.add(
    initial={"light": 0.42, "boilup": 0.35},
    parameters={"fed": 0.5},
    duration=120,
    sample_time=1,
    setpoint={"T": steps(367.5, (10, 370), (60, 366.5))},
    limits={"boilup": between(0, 0.95)},
    measure=["T"],
    plant={"parameters": {"fed": "+2 %"}, "noise": {"T": 0.01}},
)
def reboiler() -> Model:
    """A root finder in MX gives the bubble point, which is the only reading and the output."""

    def volatilities(T: ca.SX | ca.MX) -> tuple:
        return ca.exp(3800 * (1 / 353 - 1 / T)), ca.exp(4200 * (1 / 384 - 1 / T))

    T, x = ca.SX.sym("T"), ca.SX.sym("x")
    residual = ca.Function("residual", [T, x], [ca.dot(ca.vertcat(x, 1 - x), ca.vertcat(*volatilities(T))) - 1])
    m, light, boilup, fed = declare("light", "boilup", "fed", "MX")
    boiling = m.set_expression("T", ca.rootfinder("bubble_point", "newton", residual)(365, light))
    return balances(m, light=(fed - light - boilup * light * (volatilities(boiling)[0] - 1)) / 8)


@PROBLEMS.add(
    initial={"T": 55, "current": 0.8},
    parameters={"price": steps(0.8, (8, 1.6), (14, 0.5)), "grid": steps(5, (18, 1.5), (21, 5))},
    define={"power": "current * (1.5 + 0.4 * current * exp(-(T - 60) / 50))", "bill": "price * power"}
    | {"wear": "2^((T - 70) / 10)"},
    duration=24,
    sample_time=0.25,
    limits={"current": between(0.1, 2.5), "T": {"max": 80}, "power": {"max": "grid"}},
    nmpc={"maximize": {"current": 3, "bill": -1, "wear": -0.2}},
)
def electrolyzer() -> Model:
    """Three weighted prices on formulas, and a parameter as the limit of one."""
    m, T, current, _, _ = declare("T", "current", "price grid")
    return balances(m, T=14 * current + 5 * current**2 - 0.45 * (T - 25))


@PROBLEMS.add(
    arguments={"decay": 0.02},
    initial={"color": 1, "peroxide": 0, "damage": 0, "dose": 0},
    duration=60,
    sample_time=1,
    limits={"dose": between(0, 0.1), "peroxide": {"max": 0.6}},
    nmpc={"terminal_minimize": {"color": 1, "damage": 2}},
)
def bleaching(decay: float) -> Model:
    """Only the end has a price: peroxide takes the color out of pulp, and weakens its fibers."""
    m, color, peroxide, _, dose = declare("color peroxide damage", "dose")
    rate = 0.15 * peroxide * color
    return balances(m, color=-rate, peroxide=dose - rate - decay * peroxide, damage=0.01 * peroxide**2)
