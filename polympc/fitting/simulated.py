"""Records simulated from a large model, for a small one to be fitted to."""

from dataclasses import replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.units import Unit
from polympc.fitting.records import Key, Record
from polympc.fitting.runs import FitRun
from polympc.fitting.sensitivities import SensitivitySimulator
from polympc.numerics.profile import Profile
from polympc.reactors.reactor import Reactor
from polympc.reactors.settings import read_reactor
from polympc.reactors.signals import read_signal

MAX_SAMPLES = 100_000


def simulated(block: Entry, sources: dict[Key, Entry], small: Reactor) -> Record:
    """The `sources` name variables of the large model, as if they were columns."""
    large = read_reactor(block / "reactor", sampled=False)
    equations, driven = large.equations, large.equations.inputs + large.equations.parameters
    duration, step, settle = (_time(block / key, large) for key in ("duration", "sample_time", "settle"))
    if not 0 < step <= duration <= MAX_SAMPLES * step:
        hint = f"Make it fit into the duration from 1 to {MAX_SAMPLES:,} times."
        raise (block / "sample_time").error(f"{shown(block.value['sample_time'])} does not fit here", hint)
    times = step * np.arange(int(duration / step + 1e-6) + 1)
    given = large.each(block / "inputs", driven, "input or parameter")
    signals = {name: read_signal(entry, name, large) for name, entry in given}

    # An input of the same name needs no mapping.
    names = {("inputs", name): name for name in small.equations.inputs if name in equations.inputs}
    for key, entry in sources.items():
        own = entry / "column" if isinstance(entry.value, dict) else entry
        with own.blamed():
            names[key] = large.elements(str(own.value), equations.variables + equations.parameters, "variable")[0]
    with block.blamed():
        found = _response(large, signals, settle, times, list(dict.fromkeys(names.values())))
        columns = {key: _converted(found[name], large.unit(name), small.unit(key[1])) for key, name in names.items()}
        for key in (key for key in columns if key[0] == "outputs"):
            columns[key] = np.r_[np.nan, columns[key][1:]]
        record = Record.of(large.name, _converted(times, large.time, small.time), columns)
    held = [key[1] for key, name in names.items() if key[0] == "inputs" and name in equations.inputs]
    return replace(record, simulated=True, between=dict.fromkeys(held, "held"))


def _response(
    reactor: Reactor, signals: dict[str, Profile], settle: float, times: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    """The inputs are held between the times, as they are for the small model."""
    held = {name: signal(times) for name, signal in signals.items() if name in reactor.equations.inputs}
    parameters = reactor.parameters | {name: signal for name, signal in signals.items() if name not in held}
    at_rest = {name: Profile.constant(float(own(0.0))) for name, own in reactor.parameters.items()}
    moved = {name: own for name, own in parameters.items() if own.varies or name in signals}
    delayed = {name: at_rest[name].then(settle, Profile(own.times + settle, own.values)) for name, own in moved.items()}
    outputs = [name for name in names if name not in parameters]
    record = Record("", times + settle, {}, held, delayed, {}, between=dict.fromkeys(held, "held"))
    run = FitRun(record, reactor, frozenset(), [], outputs)
    response = SensitivitySimulator([run]).outputs(run, np.empty(0))[run.rows]
    if not np.isfinite(response).all():
        raise InputError(f"{reactor.name} has no finite solution under these inputs", "Check them, and its start.")
    return {name: own(times) for name, own in parameters.items()} | dict(zip(outputs, response.T, strict=True))


def _converted(values: np.ndarray, given: Unit, unit: Unit) -> np.ndarray:
    return unit.convert(values, given.text) if given.text and unit.text else values


def _time(entry: Entry, reactor: Reactor) -> float:
    with entry.blamed():
        time = reactor.time.read(entry.value or 0)
    if time < 0:
        raise entry.error("a time cannot be negative", "Remove the sign.")
    return time
