"""The values at which a plant of `responses` rested before its step test. Each run's come from its own log."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from polympc.fitting.records import Record
from polympc.fitting.unknowns import Unknown, tied
from polympc.reactors.reactor import Reactor
from polympc.reactors.responses import Response


def at_rest(record: Record, reactor: Reactor, estimated: Collection[str]) -> Record:
    """The inputs rest as the log begins, and the outputs at their mean until an input moves.

    A log in which no input moves began with its step, from the inputs that the reactor has.
    """
    inputs = {name: record.inputs[name] for name in reactor.equations.inputs if name in record.inputs}
    found, moved = {}, len(record.times)
    for name, column in inputs.items():
        if (rows := np.flatnonzero(~np.isnan(column))).size:
            first = max(int(np.searchsorted(rows, len(record.earlier))) - 1, 0)
            found[name] = float(column[rows[first]])
            moved = rows[first:][column[rows[first:]] != found[name]].min(initial=moved)
    if moved == len(record.times):
        found, moved = {}, 0
    for name in reactor.tied:
        if (rows := np.flatnonzero(~np.isnan(record.outputs.get(name, np.empty(0))))).size:
            found[name] = float(record.outputs[name][rows[: max(np.searchsorted(rows, moved), 1)]].mean())
    stated = {*record.initial, *record.parameters, *estimated}
    found = {name: value for name, value in found.items() if not tied(name, reactor) & stated}
    return replace(record, initial=record.initial | found, resting=tuple(found))


def resting_unknowns(records: Sequence[Record], pairs: Sequence[Response]) -> Iterator[Unknown]:
    """An output's rest is estimated, since its readings are noisy. So is the input that balances an integrating one."""
    for record in records:
        columns = {name: own[~np.isnan(own)] for name, own in (record.outputs | record.inputs).items()}
        spans = {name: float(np.ptp(columns[name])) for name in record.resting}
        names = [name for name in record.resting if name in record.outputs]
        for output in names[:]:
            inputs = [pair.input for pair in pairs if pair.output == output and pair.integrating]
            names += [name for name in inputs if spans.get(name) and name not in names][:1]
        run = record.label if len(records) > 1 else None
        for name in names:
            yield Unknown(name, record.initial[name], -np.inf, np.inf, bool(run), run, spans[name] or 1.0)
