"""Limits that vary, limits that give way, and zones with no setpoint. All numbers are assumed."""

import casadi as ca
from loops_kit import Model, Problems, balances, between, declare, steps

PROBLEMS = Problems(__file__)


@PROBLEMS.add(
    initial={"level": 2, "plume": 1, "pump": 1},
    duration=72,
    sample_time=0.5,
    setpoint={"level": steps(2, (4, 1), (44, 1.6))},
    limits={
        "pump": {"min": 0, "max": steps(3, (7.2, 1.5), (12, 3))},
        "plume": {"max": [[0, 2.5], [10, 2.5], [10, 1.2], [16, 1.2], [30, 2.5]]},
    },
)
def outfall() -> Model:
    """A pond drains under a permit that drops and then ramps back. The pump's limit falls between two samples."""
    m, _, plume, pump = declare("level plume", "pump")
    return balances(m, level=(1 - pump) / 8, plume=(pump**1.5 - plume) / 2)


@PROBLEMS.add(
    initial={"salts": 4, "blowdown": 0.5},
    parameters={"evaporation": [[0, 1.5], [30, 1.5], [50, 3], [130, 3], [150, 0.8]]},
    duration=300,
    sample_time=2,
    limits={"blowdown": between(0, 2), "salts": between(3, 5)},
    # At rest, salts = 1 + evaporation / blowdown. So the blowdown must rise to 0.75, and then fall to 0.4.
    least_travel=0.25 + 0.35,
)
def cooling_tower() -> Model:
    """A zone that the weather pushes the water out of, first upward and then downward."""
    m, salts, blowdown, evaporation = declare("salts", "blowdown", "evaporation")
    return balances(m, salts=(evaporation + blowdown * (1 - salts)) / 10)


@PROBLEMS.add(
    initial={"P": 3, "flame": 0, "sent": 1, "compressor": 1, "flare": 0},
    parameters={"gas": steps(1, (20, 3), (60, 1))},
    duration=120,
    sample_time=1,
    limits={
        "compressor": between(0, 2.5),
        "flare": between(0, 2),
        "P": {"min": 2, "max": 4, "priority": 1},
        "sent": {"max": 1.5, "priority": 2},
        "flame": {"max": 0.3},
    },
    nmpc={"minimize": {"flare": 5, "compressor": 0.1}},
)
def gas_holder() -> Model:
    """In a surge, the flare's limit must give way, though flaring is what costs most. The other two can be kept."""
    m, P, flame, sent, compressor, flare, gas = declare("P flame sent", "compressor flare", "gas")
    burnt = flare * ca.sqrt(P / 3)
    return balances(m, P=(gas - sent - burnt) / 5, flame=(burnt - flame) / 2, sent=(compressor - sent) / 3)


@PROBLEMS.add(
    initial={"A": 0.5, "T": 350, "level": 1, "feed": 1, "coolant": 330, "draw": 1},
    parameters={"UA": [[0, 2], [20, 2], [24, 0.5], [80, 0.5], [85, 2]]},
    define={"made": "2 * A * exp(4000 * (1 / 350 - 1 / T))"},
    duration=120,
    sample_time=1,
    setpoint={"level": steps(1, (50, 1.5), (95, 1.2))},
    limits={
        "feed": between(0.2, 2),
        "coolant": between(300, 350),
        "draw": between(0, 2),
        "T": {"max": 355, "priority": 1},
        "made": {"min": 0.9, "priority": 2},
    },
)
def fouled_nitrator() -> Model:
    """While the cooling is poor, the promised output must give way to the temperature. The level need not."""
    m, A, T, _, feed, coolant, draw, UA = declare("A T level", "feed coolant draw", "UA")
    rate = 2 * A * ca.exp(4000 * (1 / 350 - 1 / T))
    return balances(m, A=(feed - rate) / 4, T=(40 * rate - UA * (T - coolant)) / 12, level=(feed - draw) / 6)
