"""The entries of `data` and `validation`, as records."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.fitting.logs import Log
from polympc.fitting.records import Addition, Key, Record
from polympc.fitting.settings import LayoutSettings, RunSettings, SourceSettings
from polympc.fitting.simulated import simulated
from polympc.fitting.traces import with_traces
from polympc.reactors.reactor import Reactor
from polympc.reactors.signals import read_signal


def read_records(block: Entry, key: str, reactor: Reactor) -> Iterator[tuple[Entry, Record]]:
    """The runs under `key` of the `fit:` block, each with its entry."""
    listed = block / key
    entries = listed.elements() if isinstance(listed.value, list | None) else [listed]
    for entry in entries:
        for record in _records(entry, block, reactor, several=len(entries) > 1 or key == "validation"):
            yield entry, record


def _records(entry: Entry, block: Entry, reactor: Reactor, several: bool) -> Iterator[Record]:
    settings = RunSettings(file=entry.value) if isinstance(entry.value, str) else RunSettings.read(entry)
    only_traces = settings.traces is not None and settings.file is None and settings.simulate is None
    if (settings.file is None) == (settings.simulate is None) and not only_traces:
        raise entry.error("a run needs either `file` or `simulate`", "Give one of the two.")
    keys = {key: (block if (entry / key).value is None else entry) / key for key in LayoutSettings.model_fields}
    if not (keys["outputs"].value or only_traces):
        raise keys["outputs"].error("no output is named", "Write, say, `outputs: {T: COLUMN}`.")
    equations = reactor.equations
    mappings = {
        "outputs": (keys["outputs"], equations.variables, "variable"),
        "inputs": (keys["inputs"], equations.inputs + equations.parameters, "input or parameter"),
        "initial": (entry / "initial", equations.states + equations.inputs + reactor.tied, "state or input"),
        "parameters": (entry / "parameters", equations.parameters, "parameter"),
    }
    sources: dict[Key, Entry] = {}
    initial, parameters, between = {}, {}, {}
    for key, mapping in mappings.items():
        for name, own in reactor.each(*mapping):
            if isinstance(own.value, dict) and not (key == "parameters" and "file" in own.value):
                if (stated := SourceSettings.read(own).between) is not None:
                    between[name] = stated
                sources[key, name] = own
            elif key == "initial":
                initial[name] = reactor.read(name, own)
            elif key == "parameters":
                parameters[name] = read_signal(own, name, reactor)
            else:  # with no column beside it, a variable is in the column of its own name
                sources[key, name] = replace(own, value=name) if own.value is None else own
    if only_traces:
        if recorded := [source for (key, _), source in sources.items() if key != "outputs"]:
            raise recorded[0].error("this names a column, but the run has no `file`", "Give the value itself.")
        records = [Record("traces", np.zeros(0), {}, {}, {}, {})]
    elif settings.simulate:
        records = [simulated(entry / "simulate", sources, reactor)]
    else:
        records = Log(entry, _files(entry), keys, reactor).records(sources, optional=several)
    for record in with_traces(records, entry / "traces", reactor):
        record = replace(record, initial=record.initial | initial, parameters=record.parameters | parameters)
        additions = tuple(_additions(entry / "additions", record, reactor))
        yield replace(record, weight=settings.weight, additions=additions, between=record.between | between)


def _additions(block: Entry, record: Record, reactor: Reactor) -> Iterator[Addition]:
    for entry in block.elements():
        with (entry / "at").blamed():
            time = reactor.time.read((entry / "at").value)
        if not 0 <= time <= record.times[-1]:
            cause = f"this is outside {record.label}, which lasts until {reactor.time.rounded(record.times[-1])}"
            raise (entry / "at").error(cause, "Count from the run's start, and check the unit.")
        if not ((entry / "add").value or (entry / "set").value):
            raise entry.error("nothing is added", "Write, say, `add: {A: 1}`.")
        for key, factor in (("add", 1.0), ("set", 0.0)):
            for name, own in reactor.each(entry / key, reactor.equations.states, "state"):
                with own.blamed():
                    amount = reactor.unit(name).read(own.value, difference=True) if factor else reactor.read(name, own)
                yield Addition(time, name, factor, amount)


def _files(entry: Entry) -> list[Entry]:
    named = entry if isinstance(entry.value, str) else entry / "file"
    files = named.elements() if isinstance(named.value, list) and named.value else [named]
    for file in files:
        if not isinstance(file.value, str):
            raise file.error(f"{shown(file.value)} is not a file's name", "Put it in quotes.")
    return files
