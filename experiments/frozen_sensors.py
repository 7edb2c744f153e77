"""Count the false alarms and the missed faults of the test for frozen sensors, for docs/estimation.md.

Each loop is a controller in a user's own loop, around a plant whose gain, load and dead time are drawn from the seed.
So are its sensors' rounding and noise. `python experiments/frozen_sensors.py [SEEDS]`
"""

import copy
import functools
import itertools
import sys
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from markdown import table

import polympc
from polympc.loop.plant import Simulation

with warnings.catch_warnings(action="ignore"):  # do-mpc's, on import
    from do_mpc.model import Model

LAWS = {"pid": {}, "imc": {}, "dmc": {}, "nmpc": {}, "mhe": {"type": "nmpc", "estimator": "mhe"}}
FAULTS = ("frozen", "frozen at rest", "fault code")
TRIALS = ("none", "none", "weak input", "manual", "held readings")
FIRST_SEED = 1000  # the tests use lower ones
SHEDS = 3  # failed samples in a row, as in `polympc live`


def kettle() -> Model:
    """Dosed and exothermic, with a split-range jacket that has a dead band, and a totalizer."""
    model = Model("continuous")
    T, jacket, A, _ = (model.set_variable("_x", name) for name in ("T", "jacket", "A", "dosed"))
    valve, feed = model.set_variable("_u", "valve"), model.set_variable("_u", "feed")
    rate = 0.5 * ca.exp(0.04 * (T - 60)) * A
    model.set_rhs("T", 0.1 * (jacket - T) + 0.15 * rate)
    model.set_rhs("jacket", 0.6 * (ca.fmax(valve - 5, 0) + 0.6 * ca.fmin(valve + 5, 0)) + 0.8 * (40 - jacket))
    model.set_rhs("A", feed - rate)
    model.set_rhs("dosed", feed)
    model.setup()
    return model


def tank() -> Model:
    """It starts empty, runs empty again, and overflows at 80."""
    model = Model("continuous")
    h, pump = model.set_variable("_x", "h"), model.set_variable("_u", "pump")
    model.set_rhs("h", ca.fmin(ca.fmax(0.02 * pump - 0.5, -h), 80 - h))
    model.setup()
    return model


def runaway() -> Model:
    """Unstable at its setpoints."""
    model = Model("continuous")
    T, cooling = model.set_variable("_x", "T"), model.set_variable("_u", "cooling")
    model.set_rhs("T", 0.5 * ca.exp(0.02 * (T - 60)) - 0.01 * cooling)
    model.setup()
    return model


def _own(name: str, **initial: float) -> dict[str, Any]:
    return {"model": f"{Path(__file__)}:{name}", "initial": initial}


def _responses(gains: dict[str, Any], initial: dict[str, float]) -> dict[str, Any]:
    return {"responses": gains, "time_unit": "s", "initial": initial}


def _steps(*levels: tuple[float, float]) -> list[list[float]]:
    """Each level from its time on."""
    pairs = itertools.pairwise([levels[0], *levels])
    return [[time, level] for (_, before), (time, after) in pairs for level in (before, after)][1:]


PERCENT = {"min": 0, "max": 100}
PLANTS: dict[str, dict[str, Any]] = {
    "heater": {
        "reactor": _responses({"T": {"Q": {"gain": 1.5, "lags": [200]}}}, {"T": 20, "Q": 0}),
        "duration": 3000,
        "sample_time": 5,
        "setpoint": {"T": _steps((0, 50), (1500, 65), (2300, 40))},
        "limits": {"Q": PERCENT, "T": {"max": 70}},
    },
    "slow vessel": {
        "reactor": _responses({"T": {"Q": {"gain": 0.8, "lags": [600, 60], "dead_time": 10}}}, {"T": 25, "Q": 0}),
        "duration": 4500,
        "sample_time": 5,
        "setpoint": {"T": _steps((0, 55), (2250, 75))},
        "limits": {"Q": PERCENT},
    },
    "level": {
        "reactor": _responses({"h": {"q": {"gain": 0.01, "integrating": True}}}, {"h": 30, "q": 50}),
        "duration": 1200,
        "sample_time": 2,
        "setpoint": {"h": _steps((0, 60), (600, 40))},
        "limits": {"q": PERCENT},
    },
    "dosed kettle": {
        "reactor": _own("kettle", T=40, jacket=40, A=0, dosed=0, valve=0, feed=0),
        "duration": 150,
        "sample_time": 0.25,
        "setpoint": {"T": _steps((0, 60), (75, 70), (120, 45)), "dosed": [[0, 0], [30, 0], [60, 200]]},
        "measure": ["T", "dosed"],
        "limits": {"valve": {"min": -100, "max": 100}, "feed": {"min": 0, "max": 20}, "T": {"max": 70}},
    },
    "tank": {
        "reactor": _own("tank", h=0, pump=25),
        "duration": 700,
        "sample_time": 1,
        "setpoint": {"h": _steps((0, 0), (30, 50), (350, 85), (450, -5))},
        "limits": {"pump": PERCENT},
    },
    "unstable reactor": {
        "reactor": _own("runaway", T=60, cooling=50),
        "duration": 1200,
        "sample_time": 2,
        "setpoint": {"T": _steps((0, 50), (600, 70))},
        "limits": {"cooling": {"min": 0, "max": 200}},
    },
    "column": {
        "reactor": _responses(
            {
                "top": {"R": {"gain": 12.8, "lags": [16.7], "dead_time": 1}, "S": {"gain": -18.9, "lags": [21]}},
                "bottom": {"R": {"gain": 6.6, "lags": [10.9], "dead_time": 7}, "S": {"gain": -19.4, "lags": [14.4]}},
            },
            {"top": 60, "bottom": 40, "R": 0, "S": 0},
        ),
        "duration": 500,
        "sample_time": 1,
        "setpoint": {"top": _steps((0, 75), (250, 60)), "bottom": _steps((0, 40), (120, 50))},
        "limits": {"R": {"min": -8, "max": 8}, "S": {"min": -8, "max": 8}},
    },
    "MMA batch": {
        "reactor": "mma_solution",
        "duration": "100 min",
        "sample_time": "10 s",
        "setpoint": {"T": [[f"{t} min", f"{T} degC"] for t, T in ((10, 60), (30, 75), (50, 75), (65, 65))]},
        "limits": {"u": {"min": 0, "max": 1}},
    },
}


@dataclass(frozen=True)
class Hardships:
    """What the controller is not told."""

    trial: str  # one of `TRIALS`
    step: float  # of the sensors' rounding
    noise: float
    gain: float
    delay: int  # in samples, like the next two
    upset: int  # when the load comes
    by_hand: int  # when the inputs are put in manual, for 100 samples
    load: float  # on the first input, as a share of its range

    @classmethod
    def drawn(cls, random: np.random.Generator, steps: int) -> "Hardships":
        trial, gain = str(random.choice(TRIALS)), random.uniform(0.65, 1.35)
        return cls(
            trial,
            random.choice([0, 0.1, 1.0]),
            random.choice([0, 0, 0.03, 0.2]),
            0.3 if trial == "weak input" else gain,
            random.choice([0, 0, 1, 2, 4]),
            random.choice([0, random.integers(steps)]),
            random.integers(steps) if trial == "manual" else steps + 1,
            random.choice([0, random.uniform(-0.1, 0.1)]),
        )


@dataclass(frozen=True)
class Outcome:
    weak: bool  # whether the inputs had only 30 % of their effect
    alarms: int  # samples at which a sound sensor was taken for frozen
    shed: bool  # whether there were `SHEDS` of those in a row
    delay: int | None  # samples from the fault until it was caught
    error: float  # of the faulty reading, in scales: the largest until it was caught

    @property
    def missed(self) -> bool:
        return self.delay is None and self.error > 0.5


@functools.cache
def _prepared(plant: str, law: str) -> tuple[Any, Any]:
    experiment = polympc.load(PLANTS[plant] | {"controllers": {law: LAWS[law]}})
    return experiment.controller(law), experiment._contest.harness()


def loop(plant: str, law: str, seed: int, fault: str | None = None) -> Outcome:
    """A fault strikes the first sensor and lasts. The loop ends when that is caught, or when the plant is lost."""
    fresh, harness = _prepared(plant, law)
    controller, nominal, random = copy.copy(fresh), harness.nominal, np.random.default_rng([seed, *plant.encode()])
    problem, rows = nominal.problem, nominal.problem.sensor_rows
    hard, scale, first = Hardships.drawn(random, problem.steps), nominal.scaling.scales[rows[0]], problem.first_input
    load = hard.load * nominal.scaling.input_ranges * (np.arange(len(first)) == 0)
    noise = hard.noise * (np.array(problem.sensors) != "dosed")
    share = random.uniform(0.4, 0.5) if fault == "frozen at rest" else random.uniform(0, 0.6) ** 2
    begins, code = int(problem.steps * share) if fault else problem.steps, random.choice([0.0, 850.0])
    simulation = Simulation(replace(harness.plant, delay=hard.delay * problem.sample_time), problem, nominal.state_size)

    alarms, delay, error, shown = [], None, 0.0, np.nan
    for k, time in enumerate(problem.times):
        true = simulation.values()[rows]
        if abs(true[0] - problem.setpoints(time)[0]) > 4 * scale:
            break
        if hard.trial != "held readings" or k % 3 == 0:
            y = true + noise * random.normal(size=len(rows))
            y = (y / hard.step).round() * hard.step if hard.step else y
        if k > begins:
            y[0] = code if fault == "fault code" else shown
        shown, manual = y[0], problem.inputs if 0 <= k - hard.by_hand < 100 else None
        u = controller.step(time, y, manual=manual)
        if k <= begins:
            alarms.append("frozen" in (controller.trouble or ""))
        else:
            error = max(error, float(abs(true[0] - shown) / scale))
            if controller.lacks_reading and "spike" not in controller.trouble:
                delay = k - begins
                break
        simulation.advance(first + hard.gain * (u - first) + load * (k >= hard.upset))
    shed = bool((np.convolve(alarms, np.ones(SHEDS)) == SHEDS).any())
    return Outcome(hard.trial == "weak input", sum(alarms), shed, delay, error)


def _row(name: str, found: dict[str | None, list[Outcome]]) -> list[str]:
    def share(flags: list[bool]) -> str:
        return f"{sum(flags)} of {len(flags)}"

    frozen = found["frozen"] + found["frozen at rest"]
    caught = [each for each in frozen if each.delay]
    return [
        name,
        *(share([each.alarms > 0 for each in found[None] if each.weak == weak]) for weak in (False, True)),
        share([each.missed for each in frozen]),
        "{:.0f}, {:.0f}".format(*np.percentile([each.delay for each in caught], [50, 95])),
        "{:.2f}, {:.2f}".format(*np.percentile([each.error for each in caught], [50, 95])),
        share([each.missed for each in found["fault code"]]),
    ]


def main(seeds: int) -> None:
    """Each law meets other seeds."""
    everything: dict[str | None, list[Outcome]] = {fault: [] for fault in (None, *FAULTS)}
    rows = []
    for plant in PLANTS:
        runs = [(law, seed) for i, law in enumerate(LAWS) for seed in range(i * seeds, (i + 1) * seeds)]
        found = {fault: [loop(plant, law, FIRST_SEED + seed, fault) for law, seed in runs] for fault in everything}
        everything = {fault: everything[fault] + found[fault] for fault in everything}
        rows.append(_row(plant, found))
    titles = "false alarms", "with weak inputs", "freezes missed", "delay [samples]", "error [scales]", "codes missed"
    print(table(["plant", *titles], [*rows, _row("all", everything)]))
    for weak in (False, True):
        sheds = sum(each.shed for each in everything[None] if each.weak == weak)
        print(f"Sound loops that would shed, {'with' if weak else 'without'} weak inputs: {sheds}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
