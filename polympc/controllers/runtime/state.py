"""A controller's saved state: its memory as plain data, with what tells whether it belongs to a design.

Later releases must read every format here. Format 2 is a mapping with these keys:

- `format`, and `polympc`, the version that wrote it.
- `design`: the design's identity. `name` is for messages. `options` is a digest of the controller's settings as the
  file gives them, and `tuning` one of its completed settings. Each other key is a digest of that part of the file.
- `memory`: `Memory.saved` of the controller's memory.

`format1` has the differences of format 1.
"""

from collections.abc import Mapping
from typing import Any

from polympc.config.errors import InputError, shown
from polympc.controllers.runtime import format1
from polympc.controllers.runtime.design import Design
from polympc.numerics.memory import Memory
from polympc.version import __version__

FORMAT = 2


def saved(identity: Mapping[str, str], memory: Memory, *, scratch: bool = False) -> dict[str, Any]:
    return {"format": FORMAT, "polympc": __version__, "design": dict(identity), "memory": memory.saved(scratch=scratch)}


def is_retuned(state: Any, identity: Mapping[str, str]) -> bool:
    """Whether the state is from the same file under other defaults. One of another design or format is refused."""
    if not (isinstance(state, Mapping) and "format" in state):
        raise InputError(f"{shown(state)} is not a controller's state", "Give what `state()` returned, as a dict.")
    if state["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"this polympc reads states up to format {FORMAT}, not {shown(state['format'])}", "Upgrade polympc."
        )
    theirs = state.get("design")
    if not isinstance(theirs, Mapping) or "memory" not in state:
        raise damaged("a part is missing")
    if state["format"] == 1:
        theirs = format1.identity(theirs, identity)
    differing = [key for key in identity if key != "name" and theirs.get(key) != identity[key]]
    # Either digest of the settings will do: a file may spell out the defaults, and a release may change them.
    parts = [key for key in differing if key not in ("options", "tuning")]
    if parts or len(differing) == 2:
        cause = (
            f"the state belongs to another design: it is of {theirs.get('name')}, this is {identity['name']}, and they "
            f"differ in {', '.join(parts) or 'their settings'}"
        )
        raise InputError(cause, "Restore it on a controller from the same file, or start this one afresh.")
    return "tuning" in differing


def memory_in(state: Mapping[str, Any], present: Memory, design: Design) -> dict[str, Any]:
    """In the present format. `present` is the memory of a new controller for it."""
    return format1.memory(state["memory"], present, design) if state["format"] == 1 else state["memory"]


def damaged(detail: object) -> InputError:
    return InputError(f"the state is damaged: {detail}", "Restore an earlier one, or start the controller afresh.")
