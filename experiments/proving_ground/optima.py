"""Trajectory problems unlike the built-in reactors, and the judgement of `optimize` on each."""

import math
from pathlib import Path

import numpy as np
from optima_audit import audit
from optima_reference import reference

import polympc

_MODELS = Path(__file__).resolve().with_name("optima_models.py")
_LOST = 0.1  # of the reference's objective
_CLEARLY_WORSE = 0.005  # more than the reference can gain from the misses that it tolerates
_TIE = 2e-4  # between two shapes, each of which is settled to half of that


def _problem(model, initial, limits, duration, parameters=None, define=None, **trajectory):
    """Every input has a range, and starts at its lower end unless `initial` says otherwise."""
    ranges = {name: bounds for name, bounds in limits.items() if isinstance(bounds, tuple)}
    return {
        "reactor": {
            "model": f"{_MODELS}:{model}",
            "initial": {name: low for name, (low, _) in ranges.items()} | initial,
            "parameters": parameters or {},
            "define": define or {},
        },
        "duration": duration,
        "limits": limits | {name: {"min": low, "max": high} for name, (low, high) in ranges.items()},
        "trajectory": trajectory,
    }


def _zeros(names):
    return dict.fromkeys(names.split(), 0)


_CULTURE = {"top": 0.5, "Ks": 0.05, "Ki": 8, "Kp": 40, "tied": 0.2, "loose": 0.02, "rich": 100, "gram": 1}

PROBLEMS: dict[str, dict] = {
    "ethanol": _problem(
        "ethanol",
        {"X": 1, "S": 150, "P": 0, "V": 10},
        {"feed": (0, 12)},
        63,
        maximize="product",
        end={"V": {"max": 200}},
    ),
    "penicillin": _problem(
        "penicillin",
        {"X": 1.5, "P": 0, "S": 0, "V": 7},
        {"feed": (0, 50), "X": {"max": 40}, "S": {"max": 25}},
        132,
        maximize="product",
        end={"V": {"max": 10}},
    ),
    "secreted_protein": _problem(
        "secreted_protein", _zeros("out total") | {"X": 1, "S": 5, "V": 1}, {"feed": (0, 2)}, 15, maximize="product"
    ),
    "stirred_tank": _problem("stirred_tank", {"T": 0.09, "c": 0.09, "cost": 0}, {"u": (0, 5)}, 0.78, minimize="cost"),
    "bifunctional_catalyst": _problem(
        "bifunctional_catalyst", _zeros("b d e f benzene") | {"a": 1}, {"blend": (0.6, 0.9)}, 2000, maximize="benzene"
    ),
    "moving_ceiling": _problem(
        "moving_ceiling", _zeros("x t cost u") | {"v": -1}, {"u": (-20, 20), "above": {"max": 0}}, 1, minimize="cost"
    ),
    "hot_dosing": _problem(
        "hot_dosing",
        _zeros("M P heat") | {"T": 20},
        {"heat": (-3, 3), "dose": (0, 1), "lock": {"max": 0}, "T": {"max": 90}},
        60,
        end={"P": {"min": 10}, "T": {"max": 40}},
    ),
    "initiator_feed": _problem(
        "initiator_feed",
        _zeros("I used") | {"M": 1},
        {"feed": (0, 0.01), "release": {"max": 0.03}},
        60,
        end={"M": 0.1, "used": {"max": 0.1}},
    ),
    "empty_tanks": _problem(
        "empty_tanks", _zeros("upper lower"), {"pump": (0, 1), "upper": {"max": 2}}, 10, end={"upper": 0.64, "lower": 1}
    ),
    "ignition": _problem(
        "ignition",
        {"c": 0.877, "T": 324.5, "coolant": 300},
        {"coolant": (280, 320), "T": {"max": 370}},
        2,
        end={"c": 0.5, "T": 350},
    ),
    "safe_dosing": _problem(
        "safe_dosing",
        {"A": 2, "B": 0.5, "V": 0.7},
        {"feed": (0, 0.1), "runaway": {"max": 80}, "V": {"max": 1}},
        20,
        end={"made": {"min": 0.6}},
    ),
    "crystallizer": _problem(
        "crystallizer",
        _zeros("m0 m1 m2 fines") | {"c": 0.3, "size": 1e-4, "T": 50},
        {"T": (10, 50), "excess": {"min": 0}},
        7200,
        minimize="fines",
        end={"c": {"max": 0.2}},
    ),
    "split_range": _problem(
        "split_range",
        {"T": 20, "A": 1, "bill": 0, "signal": 0},
        {"signal": (-1, 1), "T": {"max": 80}},
        90,
        minimize="bill",
        end={"A": {"max": 0.1}, "T": {"max": 35}},
    ),
    "limited_duty": _problem(
        "limited_duty",
        {"T": 20, "A": 1, "valve": 0},
        {"valve": (-1, 1), "duty": {"min": -40, "max": 60}, "T": {"max": 90}},
        60,
        end={"A": 0.05, "T": 30},
    ),
    "williams_otto": _problem(
        "williams_otto",
        _zeros("B C P E G") | {"A": 1, "mass": 2000},
        {"feed": (0, 5.784), "T": (333, 363)},
        1000,
        maximize="revenue",
        end={"mass": {"max": 5000}},
    ),
    "biocide": _problem(
        "biocide", _zeros("drug used") | {"film": 500}, {"dose": (0, 3)}, 30, minimize="decades", end={"used": 15}
    ),
    "freeze_dryer": _problem(
        "freeze_dryer",
        {"T": 5, "ice": 1, "bound": 1, "vacuum": 0},
        {"shelf": (-50, 40), "vacuum": (0, 1), "T": {"max": 30}},
        30,
        phases=[
            {"limits": {"vacuum": {"max": 0}}, "end": {"T": {"max": -35}}},
            {"limits": {"vacuum": {"max": 0}, "T": {"max": -35}}, "duration": 2},
            {"limits": {"T": {"max": -20}}, "end": {"ice": {"max": 0.05}}},
            {"limits": {"vacuum": {"min": 0.5}}},
        ],
        end={"bound": {"max": 0.2}, "T": {"max": 20}},
    ),
    "sequencing_batch": _problem(
        "sequencing_batch",
        _zeros("carbon ammonia blown") | {"nitrate": 10, "V": 1},
        {"fill": (0, 1), "air": (0, 1)},
        8,
        define={"nitrogen": "(3 * ammonia + nitrate) / V"},
        minimize={"nitrogen": 1, "blown": 0.5},
        phases=[
            {"limits": {"air": {"max": 0}}, "end": {"V": {"min": 1.6}}},
            {"limits": {"fill": {"max": 0}}, "end": {"ammonia": {"max": 3}}},
            {"limits": {"air": {"max": 0}}, "end": {"V": 2}, "duration": {"max": 1}},
            {"limits": {"fill": {"max": 0}, "air": {"max": 0.3}}, "duration": {"min": 1.5}},
        ],
    ),
    "solvent_stripping": _problem(
        "solvent_stripping",
        _zeros("steam used") | {"T": 40, "solvent": 1},
        {
            "steam": {"min": 0, "max": [[0, 3], [2, 3], [2, 0.5], [4, 0.5], [4, 3]]},
            "vented": {"max": [[0, 0.3], [5, 0.3], [5, 0.05], [7, 0.05], [9, 0.2]]},
        },
        10,
        minimize={"solvent": 100, "used": 1},
    ),
    "curtailed_furnace": _problem(
        "furnace",
        _zeros("T cured fuel burner"),
        {"burner": {"min": 0, "max": [[0, 3], [10, 3], [10, 1], [25, 1], [25, 3]]}},
        60,
        end={"T": {"min": 600}},
    ),
    "switched_furnace": _problem(
        "furnace",
        _zeros("T cured fuel burner"),
        {"burner": {"levels": [0, 3], "dwell": 6}, "T": {"max": 600}},
        80,
        maximize={"cured": 1, "fuel": -0.05},
    ),
    "induced_protein": _problem(
        "induced_protein",
        _zeros("P I spent") | {"V": 1, "X": 0.1, "N": 40, "shock": 1},
        {"food": (0, 1), "inducer": (0, 1)},
        10,
        maximize="profit",
    ),
    "fastest_culture": _problem(
        "fermenter",
        {"X": 0.2, "S": 0, "P": 0, "V": 2},
        {"feed": (0, 2)},
        30,
        _CULTURE,
        end={"V": 10, "cells": {"min": 320}},
    ),
    "milligram_culture": _problem(
        "fermenter",
        {"X": 500, "S": 20_000, "P": 0, "V": 0.002},
        {"feed": (0, 0.001), "X": {"max": 30_000}},
        60,
        _CULTURE | {"gram": 1000, "Ks": 0.01, "loose": 0.05},
        maximize="product",
        end={"V": 0.008},
    ),
    "van_der_pol": _problem(
        "van_der_pol", {"v": 0, "x": 1, "cost": 0, "u": 0}, {"u": (-0.3, 1), "v": {"min": -0.4}}, 5, minimize="cost"
    ),
    "oil_shale": _problem("oil_shale", {"kerogen": 1, "bitumen": 0}, {"T": (698.15, 748.15)}, 9.3, maximize="bitumen"),
    "fill_or_drain": _problem(
        "fill_or_drain",
        {"V": 4, "salt": 1},
        {"fill": (0, 1), "drain": (0, 2), "both": {"max": 0}, "V": {"min": 1, "max": 4}},
        6,
        end={"salt": {"max": 0.25}, "V": 4},
    ),
    "night_rate": _problem(
        "night_rate",
        _zeros("t made bill") | {"T": 20},
        {"power": (0, 1), "T": {"max": 75}},
        12,
        minimize="bill",
        end={"made": {"min": 1}},
    ),
    "two_windows": _problem("two_windows", {"A": 1, "B": 0, "activity": 1}, {"T": (300, 420)}, 4, maximize="B"),
}

# These were kept from the optimizer while it was being worked on, to show how it does on what it has not seen.
RESERVED: frozenset[str] = frozenset(list(PROBLEMS)[-8:])
QUICK: tuple[str, ...] = ("stirred_tank", "safe_dosing", "empty_tanks", "moving_ceiling")

# Where the reference falls short of what is known.
_KNOWN = {
    "fill_or_drain": 4.5,  # drain to 1, and fill to 4
    "bifunctional_catalyst": 0.0100942,  # the published best of ten constant stages
    # Full power throughout, with a lag of 50. T nears 1500 for 10, then 500 for 15, then 1500 until it is 600.
    "curtailed_furnace": 25 + 50 * math.log((1000 + (500 - 1500 * (1 - math.exp(-0.2))) * math.exp(-0.3)) / 900),
}


def random_problem(seed: int) -> dict:
    """A fed-batch culture, a reaction network or a mass on hills, with random constants and in random units."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    unit, volume = 10.0 ** int(random.integers(-4, 5)), 10.0 ** int(random.integers(-3, 4))
    if seed % 3 == 0:
        ranges = {"top": (0.15, 0.6), "Ks": (0.005, 1), "Ki": (3, 200), "Kp": (10, 100), "tied": (0.05, 2)}
        ranges |= {"loose": (0.005, 0.1), "rich": (50, 300)}
        parameters = {name: between(*span) for name, span in ranges.items()} | {"gram": unit}
        initial = {"X": between(0.2, 2) * unit, "S": float(random.choice([0, 2, 30])) * unit, "P": 0, "V": volume}
        duration, full = between(6, 16) / parameters["top"], between(2, 15) * volume
        limits = {"feed": (0, between(2, 12) * full / duration)}
        end = {"V": {"max": full} if random.random() < 0.5 else full}
        return _problem("fermenter", initial, limits, duration, parameters, maximize="product", end=end)
    if seed % 3 == 1:
        ranges = {"k1": (0.3, 3), "k2": (0.02, 0.3), "k3": (0.05, 2), "E1": (2000, 6000), "E2": (3000, 9000)}
        parameters = {name: between(*span) for name, span in ranges.items()}
        parameters |= {"order": float(random.choice([0.5, 1, 2])), "mole": unit}
        limits = {"feed": (0, between(0.3, 2) * volume), "T": (310, 370), "release": {"max": between(0.2, 1) * volume}}
        initial, end = {"A": unit, "B": 0, "C": 0, "V": volume}, {"V": {"max": between(1.3, 2) * volume}}
        if random.random() < 0.5:
            return _problem("network", initial, limits, between(2, 8), parameters, maximize="product", end=end)
        return _problem("network", initial, limits, 3, parameters, end=end | {"product": {"min": 0.3 * unit * volume}})
    ranges = {"height": (0.8, 2.5), "waves": (1, 3), "damping": (0.05, 0.5), "place": (1.5, 4), "effort": (0.01, 1)}
    parameters = {name: between(*span) for name, span in ranges.items()}
    return _problem("hills", _zeros("x v cost u"), {"u": (-1, 1)}, between(5, 12), parameters, minimize="cost")


def judge(experiment: dict) -> tuple[str, list[str]]:
    """One line of figures for `optimize` with its defaults, and its faults in words."""
    result = polympc.load(experiment).optimize()
    summary = result.summary
    status, ours = summary["status"], summary["objective"]
    sign = -1 if "maximize" in experiment["trajectory"] else 1
    known = [value for name, value in _KNOWN.items() if PROBLEMS[name] == experiment]
    best = known[0] if known else reference(experiment)
    ours = math.nan if ours is None else ours
    gap = sign * (ours - best) / abs(best)
    wrongs = audit(experiment, result._sheets()["setpoint.csv"](Path()), ours) if status == "optimal" else ()
    faults = [f"it is called optimal, but {wrong}" for wrong in wrongs]
    if status != "optimal" and math.isfinite(best):
        faults.append(f"it is {status}, though the reference solves it: {summary['reason']}")
    if gap > _LOST:
        faults.append(f"it loses to the reference by {gap:.1%}")
    elif gap > _CLEARLY_WORSE and status == "optimal":
        faults.append(f"it is called optimal, but the reference is {gap:.1%} better")
    for name, shape in summary["shapes"].items():
        if shape["status"] == "optimal" and sign * (ours - shape["objective"]) > _TIE * abs(ours):
            faults.append(f"the free shape is worse than {name}, which gives {shape['objective']:.6g}")
    return f"{status:10} {ours:12.6g}   reference {best:12.6g}   behind by {100 * gap:6.2f} %", faults
