"""The tables of a study."""

import math
import re
from collections import defaultdict

import numpy as np

from polympc.report.display import Display, figure
from polympc.report.study.findings import WORST, Findings, as_text, differences
from polympc.report.tables import Table
from polympc.study import statistics
from polympc.study.outcomes import Outcomes
from polympc.study.spec import Criterion, Metric

_MOST_METRICS = 4
_MOST_VARIED = 8
_MOST_ROWS = 60
_INTERVAL = f"{100 * statistics.CONFIDENCE:g} % interval"


def shares(study: Findings) -> Table:
    """Of a large sweep, the best points."""
    keys, metrics = list(study.first.values), study.headline[:_MOST_METRICS]
    cells = [(number, each) for number, outcomes in study.by_point.items() for each in outcomes.values()]
    title = "In specification" if study.specified else "Runs that finished (the file has no specification)"
    if len(cells) > _MOST_ROWS and keys:
        title += f": the best {_MOST_ROWS} of the {len(cells):,} rows of sweep.csv"
        cells.sort(key=lambda cell: (-cell[1].share, np.nan_to_num(_median(cell[1], metrics[-1]), nan=np.inf)))
        del cells[_MOST_ROWS:]
    rows = [
        [*[str(number)] * bool(keys), *map(as_text, study.points[number].values.values()), each.label]
        + [
            f"{each.ok.size:,}",
            f"{(~each.ok).sum():,}",
            _percent(each.share),
            " to ".join(map(_percent, each.interval)),
        ]
        + [figure(study.shown(metric, _median(each, metric))) for metric in metrics]
        for number, each in cells
    ]
    text = [*["point"] * bool(keys), *keys, "controller"]
    header = [*text, "runs", "failed", "in spec [%]", _INTERVAL, *(f"median {study.title(m)}" for m in metrics)]
    return Table(title, header, rows, len(text))


def criteria(study: Findings) -> Table:
    """Empty if the specification is itself swept."""
    fixed = all(point.spec == study.first.spec for point in study.points.values())
    rows = [
        [described(study, criterion), *(_percent(each.share_meeting(criterion)) for each in study.overall.values())]
        for criterion in (study.first.spec if fixed else ())
    ]
    return Table("Runs that meet each criterion [%]" + _pooled(study), ["criterion", *study.overall], rows)


def described(study: Findings, criterion: Criterion) -> str:
    problem = study.problem_with(criterion.name)
    display, time = Display.of(problem, criterion.name), Display.of_time(problem)

    def amount(value: float) -> str:
        unit = "" if display.shown in (None, "-") else display.shown
        return f"{study.shown(criterion.metric, value):g} {unit}".strip()

    if criterion.tracking:
        since = f" from {time(criterion.after):g} {time.shown or ''}".rstrip() * bool(criterion.after)
        return f"{criterion.name} within {amount(criterion.max)} of its setpoint{since}"
    sides = ("at least", criterion.min), ("at most", criterion.max)
    return f"{criterion.name} ends " + " and ".join(f"{word} {amount(x)}" for word, x in sides if math.isfinite(x))


def paired(study: Findings) -> Table:
    rows = []
    for pair in differences(study.overall)[:_MOST_ROWS]:
        name, (share, interval) = f"{pair.first.label} less {pair.second.label}", pair.in_spec()
        rows.append([name, "in spec [points]", _percent(share), " to ".join(map(_percent, interval))])
        for metric in study.headline[:_MOST_METRICS]:
            mean, interval = pair.mean(metric)
            mean_text, *ends = (figure(study.shown(metric, x, difference=True)) for x in (mean, *interval))
            rows.append(["", study.title(metric), mean_text, " to ".join(dict.fromkeys(ends))])
    return Table("Paired differences" + _pooled(study), ["controllers", "figure", "mean", _INTERVAL], rows, 2)


def spread(study: Findings) -> Table:
    problem, keys = study.first.problem, ("min", "p05", "p50", "p95", "max")
    metrics: list[Metric] = [*study.headline, *(("errors", name, "max_abs") for name in problem.outputs)]
    metrics += [("movement", name) for name in problem.inputs] + [("violations", name) for name in problem.limited]
    metrics += [("final", name) for group in problem.reactor.blueprint.quality for name in group]
    rows = []
    for metric in dict.fromkeys(metrics):
        for i, each in enumerate(study.overall.values()):
            found = statistics.quantiles(study.shown(metric, each.values(metric)))
            rows.append([study.title(metric) * (not i), each.label, *(figure(found[key], 4) for key in keys)])
    header = ["figure", "controller", "lowest", "5 %", "median", "95 %", "highest"]
    return Table("Quantiles of the runs that finished" + _pooled(study), header, rows, 2)


def worst(study: Findings) -> Table:
    metrics, swept = study.headline[:_MOST_METRICS], bool(study.first.values)
    displays = {name: Display.of(study.first.problem, name) for name in list(study.varied)[:_MOST_VARIED]}
    rows = []
    for label, each in study.overall.items():
        for number, run in each.worst(WORST):
            point, inside = study.points[number], study.by_point[number][label].in_spec[0, run - 1]
            values = [study.shown(metric, point.tallies[label].column(metric)[run - 1]) for metric in metrics]
            values += [display(point.drawn(name)[run - 1]) for name, display in displays.items()]
            rows.append([label, *[str(number)] * swept, str(run), "yes" if inside else "no", *map(figure, values)])
    text = ["controller", *["point"] * swept, "run", "in spec"]
    header = [*text, *map(study.title, metrics), *(display.titled(name) for name, display in displays.items())]
    return Table("The worst runs that finished", header, rows, len(text))


def failures(study: Findings) -> Table:
    """Causes that differ only in their numbers share a row."""
    groups: dict[tuple[str, str], list[tuple[int, int, str]]] = defaultdict(list)
    for label, each in study.overall.items():
        for failure in each.failures():
            groups[label, re.sub(r"\d[\d.e+-]*", "", failure[2])].append(failure)
    rows = []
    for (label, _), found in list(groups.items())[:_MOST_ROWS]:
        names = [f"{run}" + f" at point {point}" * bool(study.first.values) for point, run, _ in found[:10]]
        rest = f" and {len(found) - len(names):,} more in runs.csv" * (len(found) > len(names))
        rows.append([label, f"{len(found):,}", ", ".join(names) + rest, found[0][2]])
    return Table(
        "Failed runs, which count as out of specification", ["controller", "count", "runs", "first cause"], rows, 4
    )


def influence(study: Findings) -> Table:
    rows = []
    for metric in study.headline[:_MOST_METRICS]:
        for label, each in study.overall.items():
            found = {name: share for name, share in each.sensitivity(metric).items() if share >= 0.05}
            names = sorted(found, key=found.__getitem__, reverse=True)[:3]
            if names:
                rows.append([study.title(metric), label, ", ".join(f"{n} ({100 * found[n]:.0f} %)" for n in names)])
    return Table("What matters most", ["figure", "controller", "by the share of its variance explained"], rows, 3)


def _median(outcomes: Outcomes, metric: Metric) -> float:
    return statistics.quantiles(outcomes.values(metric))["p50"]


def _percent(share: float) -> str:
    """Never rounded up to all, or down to none."""
    return f"{100 * share:.{1 if share in (0, 1) or 0.001 <= abs(share) <= 0.999 else 4}f}"


def _pooled(study: Findings) -> str:
    return ", over all points" * (len(study.points) > 1)
