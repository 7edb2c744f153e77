"""Modbus tags, such as holding:100:float32, and how their numbers lie in 16-bit registers."""

import re
from dataclasses import dataclass

import numpy as np

from polympc.config.errors import InputError, shown

_TAG = re.compile(
    r"(?P<table>holding|input|coil|discrete):(?P<start>\d{1,5})"
    r"(?::(?P<dtype>u?int(?:16|32|64)|float(?:32|64)))?(?P<swapped>:swapped)?(?:@(?P<device>\d{1,3}))?"
)
_HINT = (
    "Write TABLE:ADDRESS:TYPE, as in holding:100:float32, input:3:int16 or coil:7. Addresses count from 0, "
    "so register 40001 is holding:0."
)


@dataclass(frozen=True, order=True)
class Register:
    device: int
    table: str
    start: int
    dtype: str
    swapped: bool  # whether the low word comes first

    @classmethod
    def parse(cls, tag: str, device: int) -> "Register":
        found = _TAG.fullmatch(tag.lower().replace(" ", ""))
        # A register has no default type: read as the wrong one, it gives a number that may well look right.
        if not found or (found["table"] in ("coil", "discrete")) == bool(found["dtype"]):
            raise InputError(f"{shown(tag)} is not a Modbus tag", _HINT)
        own = int(found["device"] or device)
        register = cls(own, found["table"], int(found["start"]), found["dtype"] or "bool", bool(found["swapped"]))
        if register.end > 2**16 or own > 255:
            raise InputError(f"{shown(tag)} is out of range", "Addresses end at 65535, and devices at 255.")
        return register

    @property
    def end(self) -> int:
        return self.start + max(np.dtype(self.dtype).itemsize // 2, 1)

    def decoded(self, words: list[int]) -> float:
        if self.dtype == "bool":
            return float(words[0])
        ordered = np.array(words[::-1] if self.swapped else words, ">u2")
        with np.errstate(invalid="ignore"):
            return float(ordered.view(np.dtype(self.dtype).newbyteorder(">"))[0])

    def encoded(self, value: float) -> list[int]:
        words = np.array([value], np.dtype(self.dtype).newbyteorder(">")).view(">u2").tolist()
        return words[::-1] if self.swapped else words
