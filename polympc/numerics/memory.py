"""What changes while a controller runs: a tree of named fields, which can be saved as plain data and loaded again."""

import json
import math
from collections import deque
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar

import numpy as np

Buffer = Annotated[np.ndarray, "compiled code points to it, so it is filled in place and never replaced"]


class Misfit(ValueError):
    """Saved data that is sound in itself, but is not of this memory's kind or size."""


@dataclass
class Memory:
    """Each running part keeps all that it carries from one step to the next in a subclass, and shares it with none.

    The names of the fields are a stored format: changing one needs a new `controllers.runtime.state.FORMAT`. Those
    named in `scratch` speed a solver up or pace its searches. Only a copy takes them, so they are free to change.
    """

    scratch: ClassVar[tuple[str, ...]] = ()

    def saved(self, *, scratch: bool = False) -> Any:
        names = [field.name for field in fields(self) if scratch or field.name not in self.scratch]
        return {name: _saved(getattr(self, name), scratch) for name in names}

    def load(self, saved: Any, *, retuned: bool = False) -> None:
        """Data that does not fit raises a LookupError, TypeError or ValueError.

        If it was saved under another tuning, what does not fit is left as it is instead.
        """
        if not _is_memory(saved):
            raise Misfit(f"a part is missing: {', '.join(field.name for field in fields(self))}")
        for field in fields(self):
            try:
                if field.name in saved:
                    self._load(field.name, saved[field.name], field.type is Buffer, retuned)
                elif field.name not in self.scratch:
                    raise Misfit(f"{field.name} is missing")
            except Misfit:
                if not retuned:
                    raise

    def _load(self, name: str, data: Any, in_place: bool, retuned: bool) -> None:
        present = getattr(self, name)
        if isinstance(present, Memory):
            present.load(data, retuned=retuned)
        elif _are_memories(present):
            for part, item in zip(present, data, strict=True):
                part.load(item, retuned=retuned)
        elif _is_memory(data):
            raise Misfit(f"there is no {name} here")
        elif in_place:
            present[...] = _like(present, from_plain(data), name)
        else:
            setattr(self, name, _like(present, from_plain(data), name))


@dataclass
class PlanMemory(Memory):
    """A solver's plan, a row for each sample or move. One of another length is cut short, or holds its last row."""

    states: Buffer
    inputs: Buffer

    def load(self, saved: Any, *, retuned: bool = False) -> None:
        if retuned and _is_memory(saved):
            rows = {name: range(len(getattr(self, name))) for name in ("states", "inputs")}
            saved = saved | {name: to_plain(from_plain(saved[name]).take(rows[name], 0, mode="clip")) for name in rows}
        super().load(saved, retuned=retuned)


def _saved(value: Any, scratch: bool) -> Any:
    if _are_memories(value):
        return [part.saved(scratch=scratch) for part in value]
    return value.saved(scratch=scratch) if isinstance(value, Memory) else to_plain(value)


def _are_memories(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Memory)


def _is_memory(data: Any) -> bool:
    return isinstance(data, dict) and data.keys() not in _TYPES


def _like(present: Any, value: Any, name: str) -> Any:
    """The value, if it is a number or an array of the present one's shape."""
    if isinstance(present, int | float | np.ndarray):
        numeric = isinstance(value, int | float | np.ndarray)
        if not numeric or np.shape(value) != np.shape(present):
            raise Misfit(f"{name} has the wrong size")
    return value


def to_plain(value: Any) -> Any:
    """As strict JSON holds it. What JSON has no type for becomes a mapping, whose first key names the type."""
    match value:
        case np.generic():
            return to_plain(value.item())
        case None | int() | str():
            return value
        case float():
            return value if math.isfinite(value) else {"float": str(value)}
        case np.ndarray() if value.dtype.kind in "biuf":
            cells = [cell if math.isfinite(cell) else str(cell) for cell in value.ravel().tolist()]
            return {"array": cells, "shape": list(value.shape), "dtype": value.dtype.name}
        case np.random.Generator():
            return {"random": json.dumps(value.bit_generator.state, default=np.ndarray.tolist)}
        case deque():
            return {"deque": to_plain(list(value)), "most": value.maxlen}
        case list():
            return [to_plain(item) for item in value]
        case tuple() | set() | dict() if type(value) in _COLLECTIONS.values():
            items = [list(pair) for pair in value.items()] if isinstance(value, dict) else list(value)
            return {type(value).__name__: to_plain(items)}
    raise TypeError(f"a {type(value).__name__} is not plain data")


def from_plain(data: Any) -> Any:
    match data:
        case list():
            return [from_plain(item) for item in data]
        case {"float": text}:
            return float(text)
        case {"array": cells, "shape": shape, "dtype": dtype}:
            return np.array(cells, dtype).reshape(shape)
        case {"random": text}:
            state = json.loads(text)
            bits = _GENERATORS[state["bit_generator"]]()
            bits.state = state
            return np.random.Generator(bits)
        case {"deque": items, "most": most}:
            return deque(from_plain(items), most)
        case dict():
            ((kind, items),) = data.items()
            return _COLLECTIONS[kind](from_plain(items))
    return data


_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, set, dict)}
_GENERATORS = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
_TYPES = [{"array", "shape", "dtype"}, {"deque", "most"}, *({name} for name in ("float", "random", *_COLLECTIONS))]
