"""The tables that the terminal and the page show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from polympc.loop.metrics import NOT_SETTLED
from polympc.report.display import Display, figure
from polympc.report.estimation import parameter_rows
from polympc.report.run import Run

_MOST_COLUMNS = 8


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # the leading ones; the rest hold numbers


def ranked(run: Run) -> Table:
    problem = run.problem
    columns: dict[str, Callable[[dict[str, Any]], Any]] = {}

    def add(title: str, name: str, *keys: str) -> None:
        display = Display.of(problem, name)
        group, *inner = keys
        columns[display.titled(title)] = lambda m: display(
            m[group][name][inner[0]] if inner else m[group][name], difference=True
        )

    for name in problem.outputs[:_MOST_COLUMNS]:
        add(f"{name} mean error", name, "errors", "mean_abs")
        add(f"{name} max error", name, "errors", "max_abs")
    for name in problem.inputs[:_MOST_COLUMNS]:
        add(f"{name} movement", name, "movement")
    for name in problem.limited[:_MOST_COLUMNS]:
        add(f"{name} past limit", name, "violations")
    columns["failed steps"] = lambda m: str(m["failed_steps"])
    columns["median step [ms]"] = lambda m: 1e3 * m["step_seconds"]["median"]
    rows = [
        [str(rank), label, "ok" if run.traces[label].status == "ok" else "failed"]
        + [figure(column(run.metrics[label])) for column in columns.values()]
        for rank, label in enumerate(run.ranking, 1)
    ]
    return Table(f"Ranked by {run.criterion[0]}", ["#", "controller", "status", *columns], rows, 3)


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
    priced = [name for prices in run.prices for name in prices if name in problem.variables]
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
