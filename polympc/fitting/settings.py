"""The file's `fit:` block."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from polympc.config.section import QUANTITY, FieldError, Quantities, Quantity, Section, Whole, loosely
from polympc.config.tables import Column, Labels, TableSettings
from polympc.reactors.recipe.settings import TraceSettings
from polympc.reactors.signals import Signal

_TEXT, _LIST, _MAPPING = {"type": "string"}, {"type": "array"}, {"type": "object"}

Source = Annotated[Any, loosely({"type": ["string", "integer"]}, _MAPPING)]
Runs = Annotated[Any, loosely(_TEXT, _LIST, _MAPPING)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class SourceSettings(Section):
    """The long form of a column."""

    column: Column
    time: Column = None
    """A column of times that is this variable's alone."""
    between: Literal["held", "linear"] | None = None
    """For an input: how it goes from one row to the next. Default: ramps are linear, and steps are held."""
    detection_limit: Quantity = None
    """For an output: what a reading of n.d. or <LOD lies below. Default: the file's limit, or its least reading."""


class LayoutSettings(TableSettings):
    """How to read the data. `fit:` says it for all, and an entry of `data` for itself."""

    outputs: dict[str, Source] = {}
    """For each measured variable, its column or tag."""
    inputs: dict[str, Source] = {}
    """For each recorded input or parameter, its column or tag."""
    units: dict[str, Quantity] = {}
    """By column, by variable or for `time`. Default: the header's, or else the declared unit."""


class SimulationSettings(Section):
    """A response of another model, in place of a file."""

    reactor: Any
    duration: Quantity
    sample_time: Quantity
    inputs: dict[str, Signal] = {}
    """Its inputs or parameters from time 0 on."""
    settle: Quantity = None
    """How long it runs at its initial inputs before time 0."""


class AdditionSettings(Section):
    at: Quantity
    add: dict[str, Quantities] = {}
    """By how much each state jumps."""
    set: dict[str, Quantities] = {}
    """To what value it jumps."""


class MeasuredTraces(TraceSettings):
    """One chromatogram, or several that the columns `time` and `run` tell apart."""

    at: Quantity = None
    """When the sample was taken."""
    time_unit: str | None = None
    """The unit of the times, where the header gives none."""


class RunSettings(LayoutSettings):
    """An entry of `data` or `validation`."""

    file: Annotated[Any, loosely(_TEXT, _LIST)] = None
    """A file, or several that hold different columns of one run."""
    simulate: SimulationSettings | None = None
    only: Labels = None
    """Which of the stacked runs to take."""
    initial: dict[str, Any] = {}
    """This run's own values. {column: NAME} takes a column's first."""
    parameters: dict[str, Any] = {}
    additions: list[AdditionSettings] = []
    """Instant changes of states during the run. A reading at the same time is taken to come after it."""
    traces: Annotated[Any, loosely(_LIST, _MAPPING)] = None
    """Chromatograms of samples from this run, for a recipe with a `distribution`."""
    weight: Positive = 1.0
    """Of this run's squared residuals."""


class UnknownSettings(Section):
    start: Quantities = None
    """The first guess. Default: the reactor's value."""
    min: Quantities = None
    max: Quantities = None
    per_run: bool = False
    """Whether each run has a value of its own."""


class FitSettings(LayoutSettings):
    data: Runs
    """A file, or a list. An entry may be a mapping with `file` or `simulate`, and that run's conditions."""
    validation: Runs = None
    """Runs that are predicted but not fitted, written like `data`."""
    estimate: Annotated[Any, loosely(_MAPPING, _LIST)] = None
    """Parameters or initial states, each with optional `start`, `min`, `max` and `per_run`. Default for `responses`:
    every gain, lag and dead time."""
    against: str | None = None
    """For data with no times: a variable that rises from 0, such as the conversion. `time` then names its column."""
    dead_time: dict[str, Annotated[Any, loosely(QUANTITY, _MAPPING)]] = {}
    """Of each recorded input: a value, or a mapping like those of `estimate` to estimate it."""
    noise: dict[str, Quantities] = {}
    """Each output's standard deviation, by which its residuals are divided. `5 %` is relative to each reading."""
    weights: dict[str, Quantities] = {}
    """Of each output's squared residuals."""
    method: Literal["quasilinearization", "plain"] = "quasilinearization"
    """`plain` takes the full, unscaled steps of Zabuki's thesis."""
    max_iterations: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    """From one start. Default: 200, or 30 for `plain`."""
    restarts: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    """How many random starts to try; 0 keeps to the first descent. Default: as needed."""
    grow: Annotated[Whole, Field(ge=1)] | None = None
    """For `plain`: the samples added at each iteration. Default: all at once."""
    tolerance: Positive = 1e-4
    """For `plain`: the length of the step at which it stops."""
    halving: bool = False
    """For `plain`: whether to halve a step until the error falls."""

    @model_validator(mode="after")
    def _for_the_method(self) -> Self:
        foreign = {"restarts"} if self.method == "plain" else {"grow", "tolerance", "halving"}
        if given := foreign & self.model_fields_set:
            raise FieldError((min(given),), f"the method {self.method} has no such setting", "See `method`.")
        return self

    @property
    def most_iterations(self) -> int:
        return self.max_iterations or (30 if self.method == "plain" else 200)

    def of_method(self) -> dict[str, Any]:
        own = {"tolerance": self.tolerance, "halving": self.halving} if self.method == "plain" else {}
        return {"method": self.method, "max_iterations": self.most_iterations} | own
