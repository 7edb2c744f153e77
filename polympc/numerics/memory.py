"""What changes while a controller runs: a tree of named fields, which can be saved as plain data and loaded again."""

import json
import math
from collections import deque
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np

Buffer = Annotated[np.ndarray, "compiled code points to it, so it is filled in place and never replaced"]


@dataclass
class Memory:
    """Each running part keeps all that it carries from one step to the next in a subclass, and shares it with none.

    The names of the fields are a stored format: changing one needs a new `controllers.runtime.state.FORMAT`.
    """

    def saved(self) -> Any:
        return {field.name: to_plain(getattr(self, field.name)) for field in fields(self)}

    def load(self, saved: Any) -> None:
        """Data that does not fit raises a LookupError, TypeError or ValueError."""
        for field in fields(self):
            present = getattr(self, field.name)
            data: Any = saved[field.name] if present is not None or field.name in saved else None  # it may be newer
            if isinstance(present, Memory):
                present.load(data)
            elif isinstance(present, list) and present and isinstance(present[0], Memory):
                for part, item in zip(present, data, strict=True):
                    part.load(item)
            elif field.type is Buffer:
                present[...] = _like(present, from_plain(data), field.name)
            else:
                setattr(self, field.name, _like(present, from_plain(data), field.name))


def _like(present: Any, value: Any, name: str) -> Any:
    """The value, if it is a number or an array of the present one's shape."""
    if isinstance(present, int | float | np.ndarray):
        numeric = isinstance(value, int | float | np.ndarray)
        if not numeric or np.shape(value) != np.shape(present):
            raise ValueError(f"{name} has the wrong size")
    return value


def to_plain(value: Any) -> Any:
    """As strict JSON holds it. What JSON has no type for becomes a mapping, whose first key names the type."""
    match value:
        case Memory():
            return value.saved()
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
