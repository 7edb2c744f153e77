"""A case's runs, gathered into columns. The order in which they arrive makes no difference."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polympc.study.case import Record, curves_of
from polympc.study.spec import Metric


class Tally:
    """Row i is run i + 1. A run that failed has no metrics."""

    def __init__(self, runs: int, traced: tuple[str, ...], traced_runs: int) -> None:
        self.done, self.ok = np.zeros(runs, bool), np.zeros(runs, bool)
        self.failures: dict[int, str] = {}  # by run
        self.columns: dict[Metric, np.ndarray] = {}
        self.curves: dict[int, np.ndarray] = {}  # by run; a row for each traced variable
        self.traced, self.traced_runs = traced, traced_runs

    def add(self, run: int, record: Record) -> None:
        self.done[run - 1], self.ok[run - 1] = True, record["status"] == "ok"
        if not self.ok[run - 1]:
            self.failures[run] = record["status"]
        for metric, value in _flattened(record.get("metrics", {})):
            if metric not in self.columns:
                self.columns[metric] = np.full(len(self.done), np.nan)
            self.columns[metric][run - 1] = value
        if "curves" in record and run <= self.traced_runs:
            self.curves[run] = curves_of(record, self.traced)

    def column(self, metric: Metric) -> np.ndarray:
        return self.columns[metric] if metric in self.columns else np.full(len(self.done), np.nan)


def _flattened(tree: dict[str, Any], above: Metric = ()) -> Iterator[tuple[Metric, float]]:
    for key, value in tree.items():
        yield from _flattened(value, (*above, key)) if isinstance(value, dict) else [((*above, key), value)]
