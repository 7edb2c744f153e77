"""Who is in control, and when that changes.

    shadow      for the whole run: estimate and compute, and write to no input
    tracking -> active      when it is asked, and nothing is wrong at this sample or the last
    active   -> tracking    when the operator switches it off; or by shedding, after so many failed samples in a row

After shedding or a restart it has to be asked anew: the switch must be seen off, and then on.
"""

from collections.abc import Callable
from enum import StrEnum


class Mode(StrEnum):
    SHADOW = "shadow"
    TRACKING = "tracking"
    ACTIVE = "active"


class Supervisor:
    """Attributes:
    cause: why it last left control, or has not had it.
    """

    def __init__(
        self, may_write: bool, asked: bool, cause: str, max_failures: int, note: Callable[[str, str], None]
    ) -> None:
        self.mode = Mode.TRACKING if may_write else Mode.SHADOW
        self.failures_in_a_row, self.asked, self.switched_off, self.cause = 0, asked, False, cause
        self._max_failures, self._note = max_failures, note

    @property
    def active(self) -> bool:
        return self.mode is Mode.ACTIVE

    def begin_sample(self, switch: float, sound: bool) -> None:
        """`switch` is the operator's: 1, 0, or NaN if it cannot be read."""
        self.switched_off = switch == 0
        if self.switched_off:
            self.asked = True  # for the next time that it is on
            if self.active:
                self.leave("the operator switched it off, and the inputs stay as they are", asked=True)
        elif switch == 1 and sound and self.asked and self.mode is Mode.TRACKING and not self.failures_in_a_row:
            self.mode = Mode.ACTIVE
            self._note("mode", "active: it has taken control, from the inputs in force")

    def lose_patience(self) -> None:
        """The next failure sheds."""
        self.failures_in_a_row = max(self.failures_in_a_row, self._max_failures - 1)

    def would_shed(self) -> bool:
        """If this sample fails."""
        return self.active and self.failures_in_a_row + 1 >= self._max_failures

    def end_sample(self, failed: bool) -> bool:
        """Whether it must shed now."""
        sheds = failed and self.would_shed()
        self.failures_in_a_row = (self.failures_in_a_row + 1) * failed
        return sheds

    def leave(self, cause: str, *, asked: bool = False) -> None:
        self.mode, self.asked, self.cause = Mode.TRACKING, asked, cause
        self._note("mode", f"tracking: {cause}")
