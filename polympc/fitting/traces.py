"""Measured chromatograms, as values of a recipe's `mass_fraction` in a record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError
from polympc.config.tables import DataFile, Timekeeper, Timeline
from polympc.fitting.records import Record
from polympc.fitting.settings import MeasuredTraces
from polympc.reactors.reactor import Reactor
from polympc.reactors.recipe.distribution import FRACTIONS, binned, read_trace

Trace = tuple[str, float, np.ndarray]  # the run's label, if the file has several; the time; the fractions


def with_traces(records: list[Record], block: Entry, reactor: Reactor) -> list[Record]:
    """A file's stacked runs go to the records of the same labels."""
    if block.value is None:
        return records
    if not reactor.blueprint.bin_edges:
        raise block.error("the reactor has no distribution to compare these with", "Add `distribution` to its recipe.")
    for entry in block.elements() if isinstance(block.value, list) else [block]:
        traces = list(_traces(entry, reactor))
        if len(records) > 1 and not all(label for label, _, _ in traces):
            raise entry.error(
                "there are several runs, and it is not told to which this belongs", "Give `run`, or `only`."
            )
        own = [[trace for trace in traces if trace[0] in ("", record.run)] for record in records]
        if not any(own):
            found = ", ".join(dict.fromkeys(label for label, _, _ in traces))
            raise entry.error(f"none of its runs ({found}) is one of the data's", "Label the runs alike in both files.")
        records = [_merged(record, mine, reactor) for record, mine in zip(records, own, strict=True)]
    return records


def _traces(entry: Entry, reactor: Reactor) -> Iterator[Trace]:
    settings, edges = MeasuredTraces.read(entry), np.array(reactor.blueprint.bin_edges)
    if (settings.at is None) == (settings.time is None):
        raise entry.error("the time of the sample is not clear", "Give either `at`, or the column `time`.")
    file, masses, signal = read_trace(entry, settings)
    with entry.blamed():
        for label, times, rows in _samples(file, settings, ~np.isnan(masses), reactor):
            if times.min() < 0:
                raise entry.error("a sample's time is negative", "Count from the run's start.")
            for time in np.unique(times).tolist():
                own = rows[times == time]
                own = own[: file.table.end_of_trace(own, masses[own])]
                yield label, time, binned(masses[own], signal[own], edges)


def _samples(
    file: DataFile, settings: MeasuredTraces, filled: np.ndarray, reactor: Reactor
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each run's label, and the times and numbers of its rows."""
    rows = np.flatnonzero(filled)
    if settings.time is None:
        yield "", np.full(len(rows), reactor.time.read(settings.at)), rows
        return
    timekeeper = Timekeeper(file, lambda _: settings.time_unit, reactor.time, "time_unit: {}")
    clock = timekeeper.clock(file.table.column(settings.time), chosen=True)
    if clock.dated or not (clock.unit or clock.stamped):
        raise InputError("these times must be spans since the run's start, with a unit", "Give `time_unit`, or `at`.")
    for label, own in Timeline.of(clock, np.arange(len(filled)), filled, reactor.time).runs(settings.run).items():
        kept = filled[own.rows]
        yield label, reactor.time.convert(own.times[kept], "s") if clock.stamped else own.times[kept], own.rows[kept]


def _merged(record: Record, traces: list[Trace], reactor: Reactor) -> Record:
    if not traces:
        return record
    order = np.argsort(times := np.r_[record.times, [time for _, time, _ in traces]], kind="stable")

    def longer(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.r_[column, np.full(len(traces), np.nan)] for name, column in columns.items()}

    outputs = longer(record.outputs)
    for i, name in enumerate(reactor.equations.vectors[FRACTIONS]):
        outputs.setdefault(name, np.full(len(times), np.nan))[len(record.times) :] = [own[i] for _, _, own in traces]
    outputs, inputs, censored = (
        {name: column[order] for name, column in own.items()}
        for own in (outputs, longer(record.inputs), longer(record.censored))
    )
    later = {name: own[own[:, 0] >= times.max()] for name, own in record.later.items()}
    return replace(record, times=times[order], outputs=outputs, inputs=inputs, censored=censored, later=later)
