"""Shorthand for stating a closed-loop problem beside its do-mpc model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from do_mpc.model import Model

Builder = Callable[..., Any]


class Problems(dict[str, dict]):
    """The experiments of one file, each under the name of the function that builds its model."""

    def __init__(self, file: str) -> None:
        super().__init__()
        self._file = Path(file).resolve()
        self.periodic: set[str] = set()  # the models whose best operation is a cycle
        self.least_travel: dict[str, float] = {}  # by name: the least sum of moves that keeps a zone

    def add(
        self,
        *,
        initial: dict,
        parameters: dict | None = None,
        arguments: dict | None = None,
        define: dict | None = None,
        periodic: bool = False,
        **keys: Any,
    ) -> Callable[[Builder], Builder]:
        """For a function that returns the model, or a class that holds it as `model`. `keys` are those of `state`."""

        def register(build: Builder) -> Builder:
            model = f"{self._file}:{build.__name__}"
            reactor = {"model": model, "initial": initial, "parameters": parameters or {}}
            optional = {key: value for key, value in (("arguments", arguments), ("define", define)) if value}
            self.state(build.__name__, reactor=reactor | optional, **keys)
            if periodic:
                self.periodic.add(model)
            return build

        return register

    def state(self, name: str, *, nmpc: dict | None = None, least_travel: float | None = None, **keys: Any) -> None:
        """`keys` are the experiment's own. Prices, blocks and dead times go in `nmpc`."""
        self[name] = {**keys, "controllers": {"nmpc": nmpc or {}}}
        if least_travel:
            self.least_travel[name] = least_travel


def declare(states: str, inputs: str, parameters: str = "", symbols: str = "SX") -> tuple[Any, ...]:
    """A new model, then a symbol for each name."""
    model = Model("continuous", symbols)
    kinds = {"_x": states, "_u": inputs, "_tvp": parameters}
    return model, *(model.set_variable(kind, name) for kind, names in kinds.items() for name in names.split())


def balances(model: Model, **rates: Any) -> Model:
    for state, rate in rates.items():
        model.set_rhs(state, rate)
    model.setup()
    return model


def between(low: float, high: float) -> dict[str, float]:
    return {"min": low, "max": high}


def steps(value: float, *changes: tuple[float, float]) -> list[list[float]]:
    """The table that starts at `value`, and steps at each (time, new value)."""
    rows = []
    for time, new in changes:
        rows += [[time, value], [time, new]]
        value = new
    return rows


def upset(time: float, **values: float) -> dict[str, list[dict]]:
    return {"disturbances": [{"at": time, "set": values}]}
