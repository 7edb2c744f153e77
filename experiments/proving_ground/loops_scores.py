"""Figures of a closed loop, from its true values alone. None uses polympc's own scales or verdicts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from loops_superposition import superposed
from reading import Columns, bounds_at, columns, model_of, names, parameters_at, weighted, with_formulas
from rules import EXACT, beyond, broken_levels, giving_way, rank

import polympc

PRICES = {"maximize": 1, "minimize": -1, "terminal_maximize": 1, "terminal_minimize": -1}

# A run between the two sets of thresholds may have a warning or not.
BAD_ERROR, BAD_LATE_ERROR, BAD_EXCESS, BAD_FAILURES = 0.3, 0.15, 0.05, 0.01
GOOD_ERROR, GOOD_LATE_ERROR, GOOD_EXCESS, GOOD_MOVEMENT = 0.1, 0.02, 1e-3, 8
BAD_PROTECTED_EXCESS = 0.01  # of a limit that outranks another


@dataclass(frozen=True)
class Score:
    status: str
    warnings: list
    errors: dict[str, float]  # each output's mean absolute error, as a share of its distance
    late_errors: dict[str, float] = field(default_factory=dict)  # the same over the last fifth of the run
    excesses: dict[str, float] = field(default_factory=dict)  # the worst over each limit, as a share of the range
    protected: frozenset[str] = frozenset()  # the limits that outrank another
    given_way: float = 0  # the worst excess that a higher priority excuses; `excesses` leaves these out
    failures: float = np.nan  # the share of steps that failed
    movement: float = np.nan  # the most times that an input covers its own range
    travel: float = np.nan  # the sum of all moves, in the inputs' own units
    earning: float = np.nan  # the mean of what is maximized, or minus that of what is minimized; if terminal, its end
    wrongs: list[str] = field(default_factory=list)  # what no warning excuses

    @property
    def error(self) -> float:
        return float(np.mean(list(self.errors.values())))

    @property
    def excess(self) -> float:
        return max(self.excesses.values(), default=0.0)

    @property
    def admissible(self) -> bool:
        """Whether others can be held to this run: one that breaks a limit had an easier task."""
        return self.status == "ok" and self.excess <= BAD_EXCESS and not self.wrongs

    def flaws(self) -> list[str]:
        """Why the run is bad, if it is."""
        if self.status != "ok":
            return [self.status]
        protected = {name: self.excesses[name] for name in sorted(self.protected)}
        checks = [
            ("the mean error of {} is {:.0%} of its distance", self.errors, BAD_ERROR),
            ("{} ends {:.0%} of its distance away", self.late_errors, BAD_LATE_ERROR),
            ("{} passes its limit by {:.0%} of its range", self.excesses, BAD_EXCESS),
            ("{} passes its limit by {:.1%} in spite of its priority", protected, BAD_PROTECTED_EXCESS),
            ("{} failed at {:.1%} of its steps", {"it": self.failures}, BAD_FAILURES),
        ]
        return [
            words.format(name, share)
            for words, shares, most in checks
            for name, share in shares.items()
            if not share <= most
        ]

    def flawless(self) -> bool:
        return (
            self.status == "ok"
            and not self.failures
            and max(self.excess, self.given_way) <= GOOD_EXCESS
            and self.movement <= GOOD_MOVEMENT
            and all(share <= GOOD_ERROR for share in self.errors.values())
            and all(share <= GOOD_LATE_ERROR for share in self.late_errors.values())
        )


def score(experiment: dict, controllers: dict[str, dict]) -> dict[str, Score]:
    """Run the controllers, and `open_loop` beside them."""
    result = polympc.load(experiment | {"controllers": controllers | {"open_loop": {}}}).run()
    summaries, sheets = result.summary["controllers"], result._sheets()  # saving would draw the figures too
    runs = {label: columns(sheets[summary["csv"]](Path())) for label, summary in summaries.items()}
    distances = {name: _distance(experiment, name, runs["open_loop"]) for name in experiment.get("setpoint", {})}
    model = model_of(experiment["reactor"]) if "model" in experiment["reactor"] else None
    return {label: _score(experiment, model, distances, runs[label], summaries[label]) for label in runs}


def _distance(experiment: dict, name: str, open_loop: Columns) -> float:
    """How far the output is asked to travel. If it is only asked to stay, its mean error without control."""
    signal = experiment["setpoint"][name]
    signal = experiment["reactor"]["parameters"][signal] if isinstance(signal, str) else signal
    levels = [value for _, value in signal] if isinstance(signal, list) else [signal]
    return float(np.ptp([open_loop[name][0], *levels]) or np.mean(abs(open_loop[name] - levels[0])))


def _score(experiment: dict, model: Any, distances: dict[str, float], run: Columns, summary: dict) -> Score:
    status, warnings = summary["status"], summary.get("warnings") or []
    if status != "ok":
        return Score(status, warnings, errors=dict.fromkeys(distances, np.nan))
    reactor, limits = experiment["reactor"], experiment.get("limits", {})
    errors = {name: abs(run[name] - run[f"{name} setpoint"])[1:] / distance for name, distance in distances.items()}
    inputs = names(model.u) if model else [name for name in reactor["initial"] if name not in reactor["responses"]]
    times, values = _around_moves(experiment, model, inputs, run)
    past = {name: beyond(values[name], *bounds_at(reactor, limit, times)) for name, limit in limits.items()}
    ranked = {name: rank(limit) for name, limit in limits.items() if name not in inputs}
    excused = {name: giving_way(past[name], [past[o] for o in ranked if ranked[o] < ranked[name]]) for name in ranked}
    moves = {name: np.diff(run[name], prepend=reactor["initial"].get(name, run[name][0])) for name in inputs}
    return Score(
        status,
        warnings,
        failures=summary["failed_steps"] / (len(run["time"]) - 1),
        errors={name: error.mean() for name, error in errors.items()},
        late_errors={name: error[-len(error) // 5 :].mean() for name, error in errors.items()},
        excesses={name: past[name][~excused[name]].max(initial=0) for name in ranked},
        protected=frozenset(name for name in ranked if ranked[name] < max(ranked.values())),
        given_way=max((past[name][excused[name]].max(initial=0) for name in ranked), default=0),
        movement=max(abs(moves[name][1:]).sum() / (np.ptp(run[name]) or 1) for name in inputs),
        travel=sum(abs(own).sum() for own in moves.values()),
        earning=_earning(experiment["controllers"]["nmpc"], values),
        wrongs=[*_broken_input_limits(experiment, inputs, run, past), *_misreported(experiment, inputs, run)],
    )


def _around_moves(experiment: dict, model: Any, inputs: list[str], run: Columns) -> tuple[np.ndarray, Columns]:
    """The times just after each move and just before the next, and every variable then.

    Expressions get the nominal parameters, so one that is limited or priced must not use any that `plant` changes.
    """
    reactor, instant = experiment["reactor"], 1e-6 * experiment["sample_time"]
    times = run["time"].repeat(2)[1:-1] + np.resize([instant, -instant], 2 * len(run["time"]) - 2)
    values = {name: run[name].repeat(2)[1:-1] for name in (names(model.x) if model else reactor["responses"])}
    values |= {name: run[name][:-1].repeat(2) for name in inputs} | parameters_at(reactor, times)
    if model:
        groups = (model.x, model.u, model.z, model.tvp, model.p)
        arguments = (np.reshape([values[name] for name in names(group)], (-1, len(times))) for group in groups)
        expressions = np.array(model._aux_expression_fun.map(len(times))(*arguments))
        values |= {name: expressions[model.aux.f[name]][0] for name in names(model.aux)}
    return times, with_formulas(reactor, values)


def _earning(nmpc: dict, values: Columns) -> float:
    earned = {key: sign * weighted(nmpc[key], values) for key, sign in PRICES.items() if key in nmpc}
    return sum(own[-1] if key.startswith("terminal") else own.mean() for key, own in earned.items())


def _broken_input_limits(experiment: dict, inputs: list[str], run: Columns, past: Columns) -> Iterator[str]:
    for name in (name for name in inputs if name in past):
        if past[name].max() > EXACT:
            yield f"the input {name} passes its limit by {past[name].max():.2%} of its range"
        times = np.r_[0, run["time"][:-1]]  # a first move that leaves the initial value is a switch too
        values = np.r_[experiment["reactor"]["initial"].get(name, run[name][0]), run[name][:-1]]
        yield from broken_levels(name, experiment["limits"][name], times, values)


def _misreported(experiment: dict, inputs: list[str], run: Columns) -> Iterator[str]:
    """Formulas and responses are polympc's own work, so their columns are worked out again."""
    reactor = experiment["reactor"]
    given = run | parameters_at(reactor, run["time"]) | (superposed(experiment, run) if "responses" in reactor else {})
    true = with_formulas(reactor, given | {name: np.roll(run[name], 1) for name in inputs})  # before each move
    for name in (*reactor.get("responses", ()), *reactor.get("define", ())):
        if not (miss := abs(run[name] - true[name])[1:].max()) <= EXACT * abs(true[name]).max():
            yield f"the reported {name} is off by {miss:.3g}"
