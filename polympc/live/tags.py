"""A tag as the file states it: the plant's name for a number, and how that becomes one in the model's unit."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.section import Quantity, Section, loosely
from polympc.config.units import Unit
from polympc.live.links.link import Reading


class _Tagged(Section):
    tag: Annotated[str, Field(min_length=1, max_length=500)]
    """The plant's name for it."""

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, data: Any) -> Any:
        return {"tag": data} if isinstance(data, str) else data

    @classmethod
    def whole(cls, entry: Entry) -> Entry:
        if not isinstance(entry.value, str | dict):
            raise entry.error(f"{shown(entry.value)} is not a tag", "Write its name in quotes, or {tag: NAME}.")
        return cls.checked(entry)


class SwitchSettings(_Tagged):
    equals: float | None = None
    """The value that means on, as of a mode's number. Default: the tag is a Boolean."""


class TagSettings(_Tagged):
    unit: str | None = None
    """Of the plant's value. Default: the declared unit."""
    scale: float = 1.0
    """For a tag that holds counts: the value in `unit` is scale times counts plus offset."""
    offset: float = 0.0
    range: Annotated[list[Quantity], Field(min_length=2, max_length=2)] | None = None
    """What it may read, in `unit`. Any other value is bad."""


def tag_form(settings: type[Section]) -> Any:
    """For the JSON Schema: a bare tag or a mapping, or a list of those for a vector."""
    one = [{"type": "string"}, settings.model_json_schema()]
    return loosely(*one, {"type": "array", "items": {"anyOf": one}})


@dataclass(frozen=True, eq=False)
class Tag:
    """The model's value is `gain` times the plant's, plus `offset`."""

    name: str
    entry: Entry  # where the file states it
    gain: float = 1.0
    offset: float = 0.0
    valid: tuple[float, float] | None = None  # in the model's unit
    switch: bool = False
    equals: float | None = None

    @classmethod
    def read(cls, entry: Entry, unit: Unit, form: type[TagSettings] = TagSettings, *, difference: bool = False) -> Self:
        whole = form.whole(entry)
        name, given, scale, offset = ((whole / key).value for key in ("tag", "unit", "scale", "offset"))
        if not (scale and math.isfinite(scale + offset)):
            raise (whole / "scale").error("the scale and the offset must be finite, and the scale not 0", "Correct it.")
        slope, zero = 1.0, 0.0
        if given is not None:
            with (whole / "unit").blamed():
                zero, one, ten = (float(unit.convert(x, given, difference=difference)) for x in (0.0, 1.0, 10.0))
                slope = float(unit.convert(1.0, given, difference=True))
            if not (
                math.isclose(one - zero, slope, rel_tol=1e-6) and math.isclose(ten - zero, 10 * slope, rel_tol=1e-6)
            ):
                raise (whole / "unit").error(f"{given} is not proportional to {unit.text}", "Convert it in the plant.")
        with (whole / "range").blamed():
            ends = [Unit(given or unit.text).read(end) * slope + zero for end in (whole / "range").value or ()]
        valid = (min(ends), max(ends)) if ends else None
        return cls(name, entry, slope * scale, slope * offset + zero, valid)

    @classmethod
    def read_switch(cls, entry: Entry) -> Self:
        whole = SwitchSettings.whole(entry)
        return cls((whole / "tag").value, entry, switch=True, equals=(whole / "equals").value)

    @property
    def use(self) -> str:
        """Its key under `live`, such as write.Q."""
        return ".".join(map(str, self.entry.path[1:]))

    def named(self, name: str, entry: Entry) -> "Tag":
        """Another tag in the same unit."""
        return replace(self, name=name, entry=entry)

    def to_plant(self, value: float) -> float:
        return float(value - self.offset) / self.gain

    def from_plant(self, reading: Reading) -> Reading:
        """A switch gives 1 for on and 0 for off."""
        if isinstance(reading, str):
            return reading
        if not math.isfinite(value := self.gain * reading + self.offset):
            return f"it reads {reading}"
        if self.switch and self.equals is None:
            return abs(value) if abs(value) in (0, 1) else f"it reads {value:g}, and is no Boolean: state `equals`"
        if self.switch:
            return float(value == self.equals)
        if self.valid and not self.valid[0] <= value <= self.valid[1]:
            return f"it reads {reading:g}, outside its `range`"
        return value
