"""A study as CSV, in declared units."""

from collections.abc import Iterator
from typing import Any

from polympc.config.tables.writing import csv_bytes
from polympc.report.display import Display
from polympc.report.sheets import metric_title
from polympc.report.study.findings import Findings, as_text
from polympc.study import statistics
from polympc.study.spec import Metric


def runs(study: Findings) -> bytes:
    """A row for each controller in each run."""
    metrics = list(dict.fromkeys(metric for each in study.overall.values() for metric in each.metrics))
    varied = [Display(None, unit.text).titled(name) for name, unit in study.varied.items()]
    header = [*_place(study, None), "run", "controller", "status", "in_spec", "seed", *varied]

    def rows() -> Iterator[list[Any]]:
        for number, point in study.points.items():
            place, draws = _place(study, number), [point.drawn(name) for name in study.varied]
            columns = {label: list(map(tally.column, metrics)) for label, tally in point.tallies.items()}
            for i in range(point.runs):
                plant = [point.population.seed_of(i + 1), *(draw[i] for draw in draws)]
                for label, each in study.by_point[number].items():
                    verdict = point.tallies[label].failures.get(i + 1, "ok"), int(each.in_spec[0, i])
                    figures, release = [column[i] for column in columns[label]], point.tallies[label].origins[i].release
                    yield [*place, i + 1, label, *verdict, *plant, *figures, release]

    return csv_bytes([*header, *(_titled(study, metric) for metric in metrics), "polympc"], rows())


def sweep(study: Findings) -> bytes:
    """A row for each controller at each point."""
    keys = ("p05", "p50", "p95")
    header = [*_place(study, None), "controller", "runs", "failed_runs", "in_spec", "in_spec low", "in_spec high"]
    rows = [
        [*_place(study, number), label, each.ok.size, (~each.ok).sum(), each.share, *each.interval]
        + [found[key] for found in (statistics.quantiles(each.values(m)) for m in study.headline) for key in keys]
        for number, outcomes in study.by_point.items()
        for label, each in outcomes.items()
    ]
    return csv_bytes([*header, *(_titled(study, m, f" {key}") for m in study.headline for key in keys)], rows)


def _place(study: Findings, number: int | None) -> list[Any]:
    """A point's number and swept values, or their header."""
    if not study.first.values:
        return []
    if number is None:
        return ["point", *study.first.values]
    return [number, *(v if type(v) in (int, float) else as_text(v) for v in study.points[number].values.values())]


def _titled(study: Findings, metric: Metric, ending: str = "") -> str:
    """As in a run's metrics.csv."""
    if len(metric) == 1:
        unit = study.first.problem.reactor.time.text if metric == ("final_time",) else None
        return Display(None, unit).titled(metric[0].replace("_", " ") + ending)
    name, what = metric[1], metric[2] if len(metric) == 3 else metric[0]
    return metric_title(study.problem_with(name).reactor, name, what, ending)
