"""The `fit:` block, read and checked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from polympc.config.document import Entry
from polympc.config.units import Unit
from polympc.fitting.against import against, check_unit
from polympc.fitting.dead_times import with_dead_times
from polympc.fitting.entries import read_records
from polympc.fitting.noise import Noise
from polympc.fitting.records import Record
from polympc.fitting.resting import at_rest, resting_unknowns
from polympc.fitting.runs import FitRun, values_at_start
from polympc.fitting.settings import FitSettings
from polympc.fitting.unknowns import Unknown, read_unknowns, tied
from polympc.fitting.variational import Variational
from polympc.reactors.blueprint import Variable
from polympc.reactors.reactor import Reactor
from polympc.reactors.responses import Responses

_LONGEST_LAG, _SHORTEST_LAG = 3.0, 0.1  # of a response with no bounds: in lengths of the record, and in its spacing


@dataclass(frozen=True)
class FitProblem:
    reactor: Reactor
    settings: FitSettings
    outputs: list[str]
    noise: Noise
    unknowns: list[Unknown]
    runs: list[FitRun]
    validation: list[FitRun]
    derived: frozenset[str]  # the initial values that a built-in works out
    model: Variational

    def with_records(self, records: Sequence[Record]) -> "FitProblem":
        """In place of those of its runs, and then of its validation."""
        count = len(self.runs)
        runs = [
            FitRun(record, self.reactor, self.derived, self.unknowns, self.outputs, alone=count == 1 and not i)
            for i, record in enumerate(records)
        ]
        return replace(self, runs=runs[:count], validation=runs[count:], model=Variational.of(runs))


def read_fit(root: Entry, reactor: Reactor) -> FitProblem:
    block = root / "fit"
    settings = FitSettings.read(block)
    reactor, dead_times = with_dead_times(against(reactor, block), block / "dead_time")
    fitted, aside = (list(read_records(block, key, reactor)) for key in ("data", "validation"))
    if not fitted:
        raise (block / "data").error("the list is empty", "Name a file.")
    entries, records = zip(*fitted, *aside, strict=True)
    labels = _distinct([record.label for record in records])
    records = tuple(replace(record, label=label) for record, label in zip(records, labels, strict=True))
    outputs = _outputs(block, entries, records, reactor)

    check_unit(block / "against", records, reactor)
    _check_recorded(block / "dead_time", records, reactor)
    estimated = read_unknowns(_estimate(root, records, outputs), reactor, dead_times)
    estimated = [_within_record(own, root / "reactor" / "responses", records, reactor) for own in estimated]
    unknowns = [own for one in estimated for own in _for_runs(one, records[: len(fitted)], block / "estimate", reactor)]
    if (responses := root / "reactor" / "responses").value:
        names = [own.variable for own in unknowns]
        records = tuple(at_rest(own, reactor, names * (i < len(fitted))) for i, own in enumerate(records))
        unknowns += resting_unknowns(records[: len(fitted)], Responses.read(responses).pairs)
    derived, runs = _derived(root / "reactor" / "initial", reactor), list[FitRun]()
    for entry, record in zip(entries, records, strict=True):
        with entry.blamed():
            runs.append(FitRun(record, reactor, derived, unknowns, outputs, alone=len(fitted) == 1 and not runs))
    runs, validation = runs[: len(fitted)], runs[len(fitted) :]
    if (count := sum(np.isfinite(run.measured).sum() for run in runs)) < len(unknowns):
        raise (block / "data").error(f"{count} measurements cannot fix {len(unknowns)} unknowns", "Estimate fewer.")
    noise = Noise.read(block, outputs, reactor, runs)
    model = Variational.of(runs + validation)
    return FitProblem(reactor, settings, outputs, noise, unknowns, runs, validation, derived, model)


def _estimate(root: Entry, records: Sequence[Record], outputs: list[str]) -> Entry:
    """By default, the parameters of the responses whose output and input are both recorded."""
    block, responses = root / "fit" / "estimate", root / "reactor" / "responses"
    if block.value is not None or responses.value is None:
        return block
    inputs = {name for record in records for name in record.inputs}
    pairs = [pair for pair in Responses.read(responses).pairs if pair.output in outputs and pair.input in inputs]
    return replace(block, value=[key for pair in pairs for key in pair.keys])


def _within_record(unknown: Unknown, responses: Entry, records: Sequence[Record], reactor: Reactor) -> Unknown:
    """A record shows no dead time that outlasts it, and no lag that is far longer, or far shorter than its spacing."""
    lags = [key for pair in Responses.read(responses).pairs for key in pair.keys[1:-1]] if responses.value else []
    length, low = max(record.times[-1] for record in records), unknown.low
    if unknown.variable in lags:
        spacing = min(record.times[-1] / len(record.times) for record in records)
        length, low = _LONGEST_LAG * length, low or min(_SHORTEST_LAG * spacing, unknown.start / 2)
    elif unknown.variable not in (delay.dead_time for delay in reactor.delays):
        return unknown
    return replace(unknown, low=low, high=max(length, 2 * unknown.start) if unknown.high == np.inf else unknown.high)


def _check_recorded(block: Entry, records: Sequence[Record], reactor: Reactor) -> None:
    for name, entry in reactor.each(block, reactor.equations.inputs + reactor.equations.parameters, "input"):
        if not any(name in record.inputs for record in records):
            raise entry.error(f"{name} is not recorded in the data", "Name its column under `inputs`.")


def _outputs(block: Entry, entries: Sequence[Entry], records: Sequence[Record], reactor: Reactor) -> list[str]:
    """A run may lack an output, but not all of them. Nor may they differ in a unit that cannot be converted."""
    outputs = [name for record in records for name, column in record.outputs.items() if not np.isnan(column).all()]
    for mapping in (block / "outputs" if (own / "outputs").value is None else own / "outputs" for own in entries):
        for name, entry in reactor.each(mapping, reactor.equations.variables, "variable"):
            if name not in outputs:
                hint = "Check the column's name, and that it is filled."
                raise entry.error(f"the data hold no value of {name}", hint)
    units: dict[str, str] = {}
    for entry, record in zip(entries, records, strict=True):
        for name, unit in record.unconverted.items():
            if not Unit(units.setdefault(name, unit)).is_like(unit):
                hint = "Declare the model's unit in reactor.units or reactor.time_unit."
                raise entry.error(f"{name} is in {unit} here, but in {units[name]} in another run", hint)
    return list(dict.fromkeys(outputs))


def _distinct(labels: list[str]) -> list[str]:
    counts = Counter(labels)
    return [f"{own} #{labels[: i + 1].count(own)}" if counts[own] > 1 else own for i, own in enumerate(labels)]


def _for_runs(unknown: Unknown, records: Sequence[Record], block: Entry, reactor: Reactor) -> list[Unknown]:
    """One unknown for all the runs, or one for each, which starts from that run's own value."""
    name, names = unknown.variable, tied(unknown.variable, reactor)
    own = [{k: float(v(0.0)) for k, v in record.parameters.items()} | record.initial for record in records]
    if all(name in record.inputs for record in records):
        raise (block / name).error(f"{name} is recorded in the data", "Remove it from `estimate` or from `inputs`.")
    if not unknown.per_run and len(records) > 1 and all(names & values.keys() for values in own):
        hint = "Add `per_run: true` to estimate each from there, or take it out of the runs."
        raise (block / name).error(f"every run gives its own {name}, so there is none to estimate", hint)
    starts = [next((values[key] for key in names if key in values), unknown.start) for values in own]
    starts = np.clip(starts, unknown.low, unknown.high).tolist()
    if unknown.per_run and len(records) > 1:
        return [replace(unknown, start=start, run=record.label) for record, start in zip(records, starts, strict=True)]
    return [replace(unknown, start=starts[0], per_run=False)] if len(records) == 1 else [unknown]


def _derived(written: Entry, reactor: Reactor) -> frozenset[str]:
    blueprint = reactor.blueprint
    with np.errstate(all="ignore"):
        balance = blueprint.balance(SimpleNamespace(**values_at_start(reactor))) if blueprint.balance else {}
    return frozenset(
        n for n in balance if (written / n).value is None and blueprint.variables.get(n, Variable()).initial is None
    )
