"""What can go wrong in a sample."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    LINK = "lost link"
    QUALITY = "bad quality"
    REFUSED = "refused write"
    UNCONFIRMED = "unconfirmed write"
    OVERRUN = "overrun"
    SOLVE = "failed solve"
    DEVICE = "device not obeying"
    LIMIT = "broken limit"
    PHASE = "overdue phase"


class Failure(NamedTuple):
    kind: Kind
    subject: str  # the tag or variable, if it is about one
    cause: str

    def __str__(self) -> str:
        return f"{self.kind}{f' of {self.subject}' * bool(self.subject)}: {self.cause}"
