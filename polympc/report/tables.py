"""The tables that the terminal and the page show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from polympc.loop.metrics import NOT_SETTLED
from polympc.problem.problem import Problem
from polympc.report.display import Display, figure, spans_in_words
from polympc.report.estimation import parameter_rows
from polympc.report.run import Run

_MOST_COLUMNS = 8
_MOST_LIMITS = 3


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the leading ones; the rest hold numbers


def ranked(run: Run) -> Table:
    """The figure that it is ranked by comes first."""
    problem, criterion, metrics = run.problem, run.criterion, [run.metrics[label] for label in run.ranking]
    columns: dict[str, list[str]] = {}

    def add(title: str, name: str | None, values: Iterable[float], difference: bool = True, digits: int = 3) -> None:
        display = Display.of(problem, name) if name else Display(None, None)
        columns[display.titled(title)] = [figure(display(value, difference=difference), digits) for value in values]

    scores = [criterion.scores[label] for label in run.ranking]
    add(criterion.title, criterion.variable, scores, criterion.difference, digits=4)
    for name in problem.outputs[:_MOST_COLUMNS]:
        add(f"{name} mean error", name, (m["errors"][name]["mean_abs"] for m in metrics))
        add(f"{name} max error", name, (m["errors"][name]["max_abs"] for m in metrics))
    for name in problem.inputs[:_MOST_COLUMNS]:
        add(f"{name} movement", name, (m["movement"][name] for m in metrics))
    # Of many limits, only the worst passed. `limits` lists all that were.
    for name in problem.limited if len(problem.limited) <= _MOST_LIMITS else run.passed[:_MOST_LIMITS]:
        add(f"{name} past limit", name, (m["violations"][name] for m in metrics))
    columns["failed steps"] = [str(m["failed_steps"]) for m in metrics]
    add("median step [ms]", None, (1e3 * m["step_seconds"]["median"] for m in metrics))
    rows = [
        [str(rank), label, "failed" if label in run.failed else "ok", *cells]
        for rank, (label, *cells) in enumerate(zip(run.ranking, *columns.values(), strict=True), 1)
    ]
    by_limits = len({run.demerits[label] for label in run.traces if label not in run.failed}) > 1
    title = f"Ranked by {'how the limits were kept, then by ' * by_limits}{criterion.title}"
    return Table(title + ", highest first" * (criterion.sign < 0), ["#", "controller", "status", *columns], rows, 3)


def limits(run: Run) -> Table:
    """Every limit that was passed, however little."""
    time, rows = Display.of_time(run.problem), []
    for label in run.ranking:
        for breach in run.diagnoses[label].breaches:
            display = Display.of(run.problem, breach.name)
            values = (figure(display(value), 5) for value in (breach.bound, breach.value))
            excess = figure(display(breach.excess, difference=True))
            yielded = [", ".join(breach.gave_way_to), spans_in_words(breach.spans, time)] * run.problem.has_priorities
            rows.append([label, display.titled(breach.name), *yielded, *values, excess, figure(time(breach.time))])
    names = ["controller", "variable", *["gave way to", time.titled("during")] * run.problem.has_priorities]
    return Table("Limits passed", [*names, "limit", "worst", "excess", time.titled("at")], rows, len(names))


def integrals(run: Run) -> Table:
    """In declared units, as in summary.json."""
    reactor, keys = run.problem.reactor, {"iae": "IAE", "ise": "ISE", "itae": "ITAE", "it2ae": "∫t²|e|"}
    rows = [
        [label, Display(None, reactor.unit(name).text).titled(name), *(figure(errors[key]) for key in keys)]
        for label in run.ranking
        for name, errors in run.metrics[label]["errors"].items()
    ]
    title = "Error integrals" + (f", with time in {reactor.time.text}" if reactor.time.text else "")
    return Table(title, ["controller", "output", *keys.values()], rows, 2)


def steps(run: Run) -> Table:
    time, rows = Display.of_time(run.problem), []
    for name in run.problem.outputs:
        display = Display.of(run.problem, name)
        found = [(step, label) for label in run.ranking for step in run.metrics[label]["steps"][name][:20]]
        for step, label in sorted(found, key=lambda pair: pair[0]["at"]):
            settling = step["settling_time"]
            numbers = time(step["at"]), display(step["from"]), display(step["to"]), step["overshoot_percent"]
            rows.append(
                [
                    label,
                    display.titled(name),
                    *map(figure, (*numbers, settling if settling == NOT_SETTLED else time(settling))),
                ]
            )
    header = [
        "controller",
        "output",
        time.titled("step at"),
        "from",
        "to",
        "overshoot [%]",
        time.titled("settling time"),
    ]
    return Table("Setpoint steps, settled to 2 %", header, rows, 2)


def final(run: Run) -> Table:
    problem = run.problem
    quality = [name for group in problem.reactor.blueprint.quality for name in group]
    priced = [name for economy in run.economies for name in economy.names]
    names = list(dict.fromkeys([*problem.outputs, *priced, *(quality or problem.states)]))[:_MOST_COLUMNS]
    displays = {name: Display.of(problem, name) for name in names}
    rows = [
        [label, *(figure(display(run.metrics[label]["final"][name]), 4) for name, display in displays.items())]
        for label in run.ranking
    ]
    return Table("At the end", ["controller", *(display.titled(name) for name, display in displays.items())], rows)


def delivered(run: Run) -> Table:
    """Each end value of the true plant, and by how much it misses."""
    time, displays = Display.of_time(run.problem), {name: Display.of(run.problem, name) for name in run.target}
    header, wanted = ["controller", time.titled("batch time")], ["(target)", ""]
    for name, display in displays.items():
        header += [display.titled(name), "miss"]
        wanted += [span(display(run.target[name].min), display(run.target[name].max)), ""]
    rows = [wanted]
    for label in run.ranking:
        found, final = run.delivered(label), run.metrics[label]["final"]
        rows.append([label, figure(time(found["final_time"]), 4)])
        for name, display in displays.items():
            rows[-1] += [figure(display(final[name]), 4), figure(display(found["misses"][name], difference=True), 2)]
    return Table("Delivered against the target", header, rows if displays else [])


def phases(run: Run) -> Table:
    return phase_table(run.problem, {label: run.metrics[label] for label in run.ranking})


def phase_table(problem: Problem, metrics: dict[str, dict[str, Any]]) -> Table:
    """As they really were, beside the optimum's."""
    time, rows, procedure = Display.of_time(problem), [], problem.procedure
    for label, found in metrics.items():
        for own, planned in zip(found.get("phases", ()), procedure.phases if procedure else (), strict=False):
            ended = (
                ["did not end", ""]
                if math.isnan(own["end"])
                else [figure(time(own[key]), 4) for key in ("end", "duration")]
            )
            rows.append([label, own["name"], figure(time(own["start"]), 4), *ended, figure(time(planned.length), 4)])
    header = [time.titled(title) for title in ("start", "end", "duration", "planned")]
    return Table("Phases", ["controller", "phase", *header], rows, 2)


def span(low: float, high: float) -> str:
    if low == high:
        return figure(low, 5)
    sides = [f"{sign} {figure(bound, 5)}" for sign, bound in (("≥", low), ("≤", high)) if math.isfinite(bound)]
    return ", ".join(sides)


def parameters(run: Run) -> Table:
    header = ["controller", "parameter", "estimate", "standard deviation", "true"]
    return Table("Estimated parameters, at the end", header, parameter_rows(run.traces), 2)


def tuning(run: Run) -> Table:
    rows = [[label, *map(figure, found.values())] for label, found in (run.tuning or {}).items()]
    return Table("The tuning objective", ["controller", "at the start", "tuned", "trials"], rows)
