"""What an experiment states and what a result's sheet holds, read with none of polympc's code."""

import csv
import importlib
import re
from pathlib import Path
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]

_FUNCTIONS = {"exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt, "__builtins__": {}}


def columns(sheet: bytes) -> Columns:
    header, *rows = csv.reader(sheet.decode("utf-8-sig").splitlines())
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return {re.sub(r" \[.*\]$", "", title): column for title, column in zip(header, table.T, strict=True)}


def model_of(reactor: dict) -> Any:
    """A function returns the model, and a class holds it as `model`."""
    file, _, name = reactor["model"].rpartition(":")
    built = getattr(importlib.import_module(Path(file).stem), name)(**reactor.get("arguments", {}))
    return getattr(built, "model", built)


def names(struct: Any) -> list[str]:
    return [name for name in struct.keys() if name != "default"]  # noqa: SIM118 (not a dict)


def with_formulas(reactor: dict, values: dict[str, Any]) -> dict[str, Any]:
    """Python evaluates them, on arrays or on symbols, and so checks polympc's parser."""
    values = dict(values)
    for name, formula in reactor.get("define", {}).items():
        values[name] = eval(formula.replace("^", "**"), _FUNCTIONS | values)
    return values


def signal_at(reactor: dict, signal: Any, times: np.ndarray) -> np.ndarray:
    """A value, a table or a parameter's name."""
    signal = reactor["parameters"][signal] if isinstance(signal, str) else signal
    return np.interp(times, *np.transpose(signal if isinstance(signal, list) else [[0, signal]]))


def parameters_at(reactor: dict, times: np.ndarray) -> Columns:
    return {name: signal_at(reactor, name, times) for name in reactor.get("parameters", {})}


def bounds_at(reactor: dict, limit: Any, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bare value is both the min and the max."""
    limit = limit if isinstance(limit, dict) else {"min": limit, "max": limit}
    levels = limit.get("levels", (-np.inf, np.inf))
    low, high = limit.get("min", min(levels)), limit.get("max", max(levels))
    return signal_at(reactor, low, times), signal_at(reactor, high, times)


def weighted(goal: str | dict[str, float], values: dict[str, Any]) -> Any:
    return values[goal] if isinstance(goal, str) else sum(weight * values[name] for name, weight in goal.items())
