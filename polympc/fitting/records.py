"""What was recorded in a run, and the conditions under which it ran."""

from dataclasses import dataclass, field, replace

import numpy as np

from polympc.config.errors import InputError
from polympc.config.reading import Reading
from polympc.config.tables import Side
from polympc.numerics.profile import Profile

Key = tuple[
    str, str
]  # the block that names a column (outputs, inputs, initial or parameters) or `censored`, and the variable

_READ = ("outputs", "censored")


@dataclass(frozen=True)
class Addition:
    """At `time`, a state becomes `factor` times itself, plus `amount`."""

    time: float
    state: str
    factor: float
    amount: float


@dataclass(frozen=True)
class Record:
    """In declared units. Times count from the run's start, and NaN stands for what a row lacks."""

    label: str
    times: np.ndarray
    outputs: dict[str, np.ndarray]
    inputs: dict[str, np.ndarray]
    parameters: dict[str, Profile]
    initial: dict[str, float]
    weight: float = 1.0
    run: str = ""  # its label among the stacked runs of a file
    simulated: bool = False
    notes: tuple[str, ...] = ()  # what the reading took for granted
    unconverted: dict[str, str] = field(default_factory=dict)  # the file's units, where the model declares none
    readings: tuple[Reading, ...] = ()  # of its files' times
    additions: tuple[Addition, ...] = ()
    earlier: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the true times of the rows before the start
    later: dict[str, np.ndarray] = field(default_factory=dict)  # each input's next row after the end: time, value
    between: dict[str, str] = field(default_factory=dict)  # the inputs that are known to be `held`, or `linear`
    censored: dict[str, np.ndarray] = field(default_factory=dict)  # a `Side` for each row, whose output is the limit
    zeros: dict[str, float] = field(default_factory=dict)  # what a reading of 0 is, in a file with degC for K
    resting: tuple[str, ...] = ()  # the values of `initial` that were taken from a step test's log

    @classmethod
    def of(cls, label: str, times: np.ndarray, columns: dict[Key, np.ndarray]) -> "Record":
        """It ends with the last measurement. A condition is its column's first value."""
        given = {key: np.flatnonzero(~np.isnan(column)) for key, column in columns.items()}
        end = max((rows[-1] + 1 for (block, _), rows in given.items() if block == "outputs" and rows.size), default=0)
        if not end:
            raise InputError(f"{label} holds no measurement", "Check `outputs` and `start`.")
        if empty := [name for (block, name), rows in given.items() if block not in _READ and not rows.size]:
            raise InputError(f"the column of {empty[0]} is empty in {label}", "Fill it in.")

        def series(block: str) -> dict[str, np.ndarray]:
            return {name: column[:end] for (own, name), column in columns.items() if own == block}

        def first(block: str) -> dict[str, float]:
            return {key[1]: float(columns[key][rows[0]]) for key, rows in given.items() if key[0] == block}

        parameters = {name: Profile.constant(value) for name, value in first("parameters").items()}
        later = {
            name: np.column_stack([times, columns[block, name]])[rows[rows >= end][:1]]
            for (block, name), rows in given.items()
            if block == "inputs"
        }
        record = cls(label, times[:end], series("outputs"), series("inputs"), parameters, first("initial"))
        return replace(record, later=later, censored=series("censored"))

    def undetected(self, name: str) -> bool:
        """Whether a reading of this output is only a word, such as n.d."""
        return name in self.censored and Side.UNDETECTED in self.censored[name]
