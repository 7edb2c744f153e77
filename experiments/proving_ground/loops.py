"""The closed-loop problems of the proving ground, and what counts as a fault in one."""

import math
from collections.abc import Collection, Iterator

import loops_basins
import loops_economic
import loops_forms
import loops_inputs
import loops_limits
import loops_nonsmooth
import loops_responses
import loops_smooth
import loops_zones
import reserved_loops_economic
import reserved_loops_tracking
from loops_random import random_problem
from loops_scores import BAD_EXCESS, GOOD_EXCESS, PRICES, Score, score

__all__ = ["PROBLEMS", "QUICK", "RESERVED", "judge", "random_problem"]

_OPEN = [file.PROBLEMS for file in (loops_smooth, loops_nonsmooth, loops_basins, loops_limits, loops_economic)]
_OPEN += [file.PROBLEMS for file in (loops_forms, loops_zones, loops_inputs, loops_responses)]
_RESERVED = [file.PROBLEMS for file in (reserved_loops_tracking, reserved_loops_economic)]
_PERIODIC = {model for group in _OPEN + _RESERVED for model in group.periodic}
_LEAST_TRAVELS = [(group[name], least) for group in _OPEN + _RESERVED for name, least in group.least_travel.items()]

PROBLEMS: dict[str, dict] = {name: problem for group in _OPEN + _RESERVED for name, problem in group.items()}
RESERVED = frozenset(name for group in _RESERVED for name in group)
QUICK = ("photopolymerization", "pressurizing", "cold_store")

_ERROR_MARGIN, _EARNING_MARGIN, _PERIODIC_MARGIN = 0.1, 0.01, 0.05
_ERROR_FLOOR = 0.002  # of the distance: a smaller difference would not show in a plot
_BAD_TRAVEL, _GOOD_TRAVEL = 3, 1.5  # times the least that keeps the zone
_SHARED = ("blocks", "dead_time")  # the settings of nmpc that dmc gets too


def judge(experiment: dict, controllers: Collection[str] | None = None) -> tuple[str, list[str]]:
    """A line of figures, and the faults. `controllers` picks among nmpc, pid, dmc, sqp and ipopt."""
    nmpc = experiment["controllers"]["nmpc"]
    figure = "error" if "setpoint" in experiment else "earning" if nmpc.keys() & PRICES else "travel"
    field = _field(nmpc, figure)
    scores = score(experiment, {label: field[label] for label in field if controllers is None or label in controllers})
    idle = scores.pop("open_loop")
    margin = _PERIODIC_MARGIN if experiment["reactor"].get("model") in _PERIODIC else _EARNING_MARGIN
    least = next((least for problem, least in _LEAST_TRAVELS if problem == experiment), math.nan)

    faults = list(_losses(scores, figure, margin))
    for label, run in scores.items():
        flaws, good = run.flaws(), run.flawless()
        if figure == "earning":  # with no setpoint, only other runs show what could have been earned
            kept = idle.status == "ok" and max(idle.excess, idle.given_way) <= GOOD_EXCESS
            if kept and _earns_less(run, idle, margin):
                flaws.append(f"it earns {run.earning:.4g}, and holding the inputs earns {idle.earning:.4g}")
            best = scores.get("ipopt")
            good &= best is not None and not _earns_less(run, best, margin) and _earns_less(idle, run, margin)
        if figure == "travel":
            if run.travel > _BAD_TRAVEL * least:
                flaws.append(f"its moves add up to {run.travel:.3g}, and {least:.3g} would keep the zone")
            good &= run.travel <= _GOOD_TRAVEL * least
        faults += [f"{label}'s run is ok, but {wrong}" for wrong in run.wrongs]
        if flaws and label == "nmpc":
            faults.append(f"nmpc's run is bad: {'; '.join(flaws)}")
        if flaws and not run.warnings:
            faults.append(f"{label} has no warning, though {'; '.join(flaws)}")
        if run.given_way > BAD_EXCESS and not run.warnings:
            faults.append(f"{label} has no warning, though a limit gives way by {run.given_way:.0%} of its range")
        if good and run.warnings:
            faults.append(f"{label}'s run is good, but has a warning: {run.warnings[0]}")
    figures = ", ".join(f"{label} {_figures(run, figure)}" for label, run in scores.items())
    yardstick = {"earning": f", held {idle.earning:.4g}", "travel": f", least {least:.3g}"}.get(figure, "")
    return f"{figure}: {figures}{yardstick}", faults


def _field(nmpc: dict, figure: str) -> dict[str, dict]:
    settings = {"nmpc": nmpc, "pid": {}, "dmc": {key: nmpc[key] for key in _SHARED if key in nmpc}}
    settings |= {solver: {"type": "nmpc", **nmpc, "solver": solver} for solver in ("sqp", "ipopt")}
    rivals = {"error": ("pid", "dmc", "ipopt"), "earning": ("sqp", "ipopt"), "travel": ("dmc", "ipopt")}[figure]
    return {label: settings[label] for label in ("nmpc", *rivals)}


def _losses(scores: dict[str, Score], figure: str, margin: float) -> Iterator[str]:
    nmpc = scores.get("nmpc")
    for label in ("pid", "ipopt"):
        rival = scores.get(label)
        if nmpc is None or rival is None or not rival.admissible:
            continue
        if figure == "error" and nmpc.error > rival.error + max(_ERROR_MARGIN * rival.error, _ERROR_FLOOR):
            yield f"nmpc loses to {label}: its error is {nmpc.error:.3g} against {rival.error:.3g}"
        if figure == "earning" and _earns_less(nmpc, rival, margin):
            yield f"nmpc loses to {label}: it earns {nmpc.earning:.4g} against {rival.earning:.4g}"


def _earns_less(run: Score, other: Score, margin: float) -> bool:
    return bool(run.earning < other.earning - margin * abs(other.earning))


def _figures(run: Score, figure: str) -> str:
    if run.status != "ok":
        return "failed"
    remarks = {
        f"{run.excess:.1%} past a limit": run.excess > GOOD_EXCESS,
        f"gave way by {run.given_way:.1%}": run.given_way > GOOD_EXCESS,
        f"{run.failures:.1%} failed steps": run.failures,
        "warned": run.warnings,
    }
    said = "; ".join(words for words, applies in remarks.items() if applies)
    return f"{getattr(run, figure):.{4 if figure == 'earning' else 3}g}" + (f" ({said})" if said else "")
