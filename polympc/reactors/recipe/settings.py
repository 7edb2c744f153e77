"""The keys of the file's `reactor.recipe` block."""

from typing import Annotated, Any

from pydantic import Field

from polympc.config.section import Quantity, Section, Whole, loosely
from polympc.config.tables import Column, TableSettings

MOST_BINS = 200


class FeedSettings(Section):
    composition: dict[str, Quantity]
    """By species: shares by mass, or amounts such as those of `charge`."""
    temperature: Quantity = None
    """It is needed with a `vessel`."""


class VesselSettings(Section):
    UA: Quantity
    """The heat transfer to the jacket, when the vessel holds `volume`."""
    jacket_lag: Quantity
    """The time constant with which the jacket follows its setpoint."""
    volume: Quantity = None
    """Default: that of the charge."""
    bottom: Quantity = None
    """The share of that wetted area which does not grow with the level. Default: an assumed 20 %."""
    heat_capacity: Quantity = None
    """Of the wall and the stirrer. Default: none."""
    loss: Quantity = None
    """The heat transfer to the room, which is at `T_room`. Default: none."""


class TraceSettings(TableSettings):
    """A chromatogram in a data file."""

    file: str
    molar_mass: Column = 1
    """The column of the molar masses, in g/mol unless its header says otherwise."""
    signal: Column = 2
    """The column of dw/dlogM, in any scale."""


class DistributionSettings(Section):
    start: Quantity = Field(None, alias="from")
    """The least molar mass. Default: 100 g/mol."""
    to: Quantity = None
    """The greatest. Default: 1e7 g/mol."""
    bins: Annotated[Whole, Field(ge=2, le=MOST_BINS)] | None = None
    """They are equally wide in log M. Default: 30."""
    edges: Annotated[list[Quantity], Field(min_length=3, max_length=MOST_BINS + 1)] | None = None
    """In place of those three: the molar masses between which the bins lie."""
    target: Annotated[Any, loosely({"type": "array"}, TraceSettings.model_json_schema())] = None
    """A mass fraction for each bin, or a chromatogram. It adds `distribution_error`."""


class RecipeSettings(Section):
    charge: dict[str, Quantity]
    """By species: a mass, an amount in moles, or a volume at 20 degC."""
    feeds: dict[str, FeedSettings] = {}
    """Each is an input of that name, in g/s."""
    overflow: Annotated[Any, loosely({"type": ["boolean", "string"]})] = None
    """For a continuous tank: the volume that it keeps, or `true` for that of the charge."""
    vessel: VesselSettings | None = None
    """It adds the states T and Tj, and the input Tj_set. Without it, T is an input."""
    ratios: dict[str, Any] = {}
    """Reactivity ratios by pair, as in `styrene/MMA: [0.52, 0.46]`."""
    species: dict[str, Any] = {}
    """Further species, or other constants for those of the tables."""
    gel_effect: bool = True
    distribution: DistributionSettings | None = None
    """It adds the vector `mass_fraction`."""
