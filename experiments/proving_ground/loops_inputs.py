"""Inputs that arrive late, move in blocks, or take only certain levels. All numbers are assumed."""

import casadi as ca
from loops_kit import Model, Problems, balances, between, declare, steps, upset

PROBLEMS = Problems(__file__)

_TRAVEL_TIMES = {"stock": 45, "steam": 12}


@PROBLEMS.add(
    initial={"weight": 80, "moisture": 8, "cans": 1, "stock": 1, "steam": 1},
    parameters={"retention": 80},
    duration=1200,
    sample_time=10,
    setpoint={"weight": steps(80, (100, 95)), "moisture": steps(8, (600, 6))},
    limits={"stock": between(0.5, 1.5), "steam": between(0.3, 2)},
    measure=["weight", "moisture"],
    plant={"delay": _TRAVEL_TIMES, "parameters": {"retention": "-3 %"}, "noise": {"weight": 0.05, "moisture": 0.01}},
    nmpc={"dead_time": _TRAVEL_TIMES},
)
def paper_machine() -> Model:
    """Each input has its own dead time, and neither is a whole number of samples."""
    m, weight, moisture, cans, stock, steam, retention = declare("weight moisture cans", "stock steam", "retention")
    dried = 8 * ca.exp(2 * (1 - 80 * cans / weight))
    return balances(
        m, weight=(retention * stock - weight) / 20, moisture=(dried - moisture) / 25, cans=(steam - cans) / 70
    )


@PROBLEMS.add(
    initial={"lining": 1000, "bed": 900, "fuel": 1},
    parameters={"load": 1},
    duration=600,
    sample_time=4,
    setpoint={"bed": steps(900, (40, 980), (300, 920))},
    limits={"fuel": between(0.4, 1.8), "lining": {"max": 1100}},
    plant=upset(420, load=1.05),
    nmpc={"blocks": [1, 2, 4, 8, 15]},
)
def lime_kiln() -> Model:
    """Five blocks of moves must keep the lining's limit at every sample."""
    m, lining, bed, fuel, load = declare("lining bed", "fuel", "load")
    radiated = ((lining + 273) ** 4 - (bed + 273) ** 4) / (1273**4 - 1173**4)
    return balances(m, lining=12 * (fuel - radiated), bed=5 * (radiated - load * bed / 900))


@PROBLEMS.add(
    initial={"P": 7, "running": 0},
    parameters={"demand": steps(0.3, (200, 0.7), (400, 0.45))},
    duration=600,
    sample_time=4,
    limits={"running": {"levels": [0, 1], "dwell": 22}, "P": between(6, 8)},
    nmpc={"minimize": "power"},
    periodic=True,
)
def air_receiver() -> Model:
    """An on/off compressor is cheapest just above the lowest pressure, where its dwell time makes it risky to stop."""
    m, P, running, demand = declare("P", "running", "demand")
    m.set_expression("power", running * ca.log(P))
    return balances(m, P=(running - demand * P / 7) / 20)


@PROBLEMS.add(
    initial={"brine": 10, "duty": 1, "chillers": 1, "heater": 0},
    parameters={"gain": 0.05},
    duration=300,
    sample_time=2,
    setpoint={"brine": steps(10, (20, -4), (160, 4))},
    limits={"chillers": {"levels": [0, 1, 2, 3], "dwell": 12}, "heater": between(0, 0.3)},
    plant={"parameters": {"gain": "+5 %"}},
)
def staged_chillers() -> Model:
    """Three chillers, and a trim heater that is too small to fill the gap between two stages."""
    m, brine, duty, chillers, heater, gain = declare("brine duty", "chillers heater", "gain")
    cooling = chillers * (1 + (brine - 10) / 60)
    return balances(m, brine=(gain * (30 - brine) + heater - duty) / 3, duty=(cooling - duty) / 4)
