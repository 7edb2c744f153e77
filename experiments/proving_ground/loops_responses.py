"""Plants with no equations, as step tests show them. All numbers are assumed."""

from loops_kit import Problems, between, steps

PROBLEMS = Problems(__file__)

# An integrating level beside a slow density, with dead times that are no whole number of samples.
PROBLEMS.state(
    "mill_sump",
    reactor={
        "responses": {
            "level": {
                "pump": {"gain": -0.02, "dead_time": 3, "integrating": True},
                "water": {"gain": 0.015, "lags": [6], "integrating": True},
            },
            "density": {
                "pump": {"gain": 0.5, "lags": [40], "dead_time": 11},
                "water": {"gain": -6, "lags": [25, 25], "dead_time": 7},
            },
        },
        "initial": {"level": 50, "density": 1500, "pump": 60, "water": 40},
    },
    duration=800,
    sample_time=5,
    setpoint={"level": steps(50, (30, 60)), "density": steps(1500, (300, 1420))},
    limits={"pump": between(30, 90), "water": between(10, 70)},
    plant={"parameters": {"level.pump.gain": -0.023, "density.water.dead_time": 9}, "noise": {"level": 0.03}},
)

# Three inputs for two outputs. The first setpoint needs more than the fast input can give.
PROBLEMS.state(
    "spray_dryer",
    reactor={
        "responses": {
            "outlet": {
                "burner": {"gain": 0.8, "lags": [12, 3], "dead_time": 2},
                "slurry": {"gain": -0.5, "lags": [5], "dead_time": 0.5},
                "fan": {"gain": 0.2, "lags": [2]},
            },
            "moisture": {
                "burner": {"gain": -0.03, "lags": [20], "dead_time": 6},
                "slurry": {"gain": 0.08, "lags": [10], "dead_time": 4},
            },
        },
        "initial": {"outlet": 85, "moisture": 4, "burner": 50, "slurry": 50, "fan": 50},
    },
    duration=240,
    sample_time=1.5,
    setpoint={"outlet": steps(85, (10, 92)), "moisture": steps(4, (110, 3.2))},
    limits={"burner": between(30, 60), "slurry": between(30, 70), "fan": between(35, 65)},
    plant={"parameters": {"outlet.burner.gain": 0.72}},
)

# One input for two zones. Only a reflux of 23 to 25 keeps both after the specification tightens.
PROBLEMS.state(
    "stripper",
    reactor={
        "responses": {
            "impurity": {"reflux": {"gain": -0.1, "lags": [30, 8], "dead_time": 9}},
            "flooding": {"reflux": {"gain": 2, "lags": [3]}},
        },
        "initial": {"impurity": 1, "flooding": 70, "reflux": 20},
    },
    duration=400,
    sample_time=4,
    limits={"reflux": between(10, 35), "impurity": {"max": steps(1.2, (160, 0.7))}, "flooding": {"max": 80}},
    least_travel=3,
)
