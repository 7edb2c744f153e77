"""Modbus tags, such as holding:100:float32, and how their numbers lie in 16-bit registers."""

import re
from dataclasses import dataclass

import numpy as np

from polympc.config.errors import InputError, shown

_TAG = re.compile(
    r"(?P<table>holding|input|coil|discrete):(?P<start>\d{1,5})"
    r"(?::(?P<dtype>u?int(?:16|32|64)|float(?:32|64)|bit(?P<bit>1[0-5]|\d)))?"
    r"(?::(?P<order>abcd|cdab|badc|dcba|swapped))?(?:@(?P<device>\d{1,3}))?"
)
_HINT = (
    "Write TABLE:ADDRESS:TYPE, as in holding:100:float32, holding:100:float32:cdab, input:3:int16, input:4:bit15 or "
    "coil:7. Addresses count from 0, so register 40001 is holding:0."
)


@dataclass(frozen=True)
class Register:
    device: int
    table: str
    start: int
    dtype: str  # of the whole word, if it is one `bit`
    order: str  # of the bytes on the wire, where a is the highest
    bit: int | None

    @classmethod
    def parse(cls, tag: str, device: int) -> "Register":
        found = _TAG.fullmatch(tag.lower().replace(" ", ""))
        # A register has no default type: read as the wrong one, it gives a number that may well look right.
        if not found or (found["table"] in ("coil", "discrete")) == bool(found["dtype"]):
            raise InputError(f"{shown(tag)} is not a Modbus tag", _HINT)
        own, bit = int(found["device"] or device), int(found["bit"]) if found["bit"] else None
        dtype = "uint16" if found["bit"] else found["dtype"] or "bool"
        order = (found["order"] or "abcd").replace("swapped", "cdab")
        register = cls(own, found["table"], int(found["start"]), dtype, order, bit)
        if register.end > 2**16 or own > 255:
            raise InputError(f"{shown(tag)} is out of range", "Addresses end at 65535, and devices at 255.")
        return register

    @property
    def end(self) -> int:
        return self.start + max(np.dtype(self.dtype).itemsize // 2, 1)

    def decoded(self, words: list[int]) -> float:
        if self.dtype == "bool":
            return float(words[0])
        with np.errstate(invalid="ignore"):
            value = self._reordered(np.array(words, ">u2")).view(np.dtype(self.dtype).newbyteorder(">"))[0]
            return float(value if self.bit is None else int(value) >> self.bit & 1)

    def encoded(self, value: float) -> list[int]:
        return self._reordered(np.array([value], np.dtype(self.dtype).newbyteorder(">")).view(">u2")).tolist()

    def _reordered(self, words: np.ndarray) -> np.ndarray:
        """To the wire's order from the highest byte first, or back."""
        words = words[::-1].copy() if self.order in ("cdab", "dcba") else words
        return words.byteswap() if self.order in ("badc", "dcba") else words
