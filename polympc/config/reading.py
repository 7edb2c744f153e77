"""How a data file was read, for the reports to say."""

from dataclasses import dataclass

from polympc.config.units import Unit


@dataclass(frozen=True)
class Reading:
    file: str
    time: str  # the column
    form: str  # its unit, or how its stamps are written
    first: str  # its earliest cell
    span: tuple[float, float]  # of the rows, since the run's start
    unit: Unit  # of the span
    notes: tuple[str, ...] = ()

    @property
    def length(self) -> str:
        return in_words(self.span[1] - self.span[0], self.unit)

    def __str__(self) -> str:
        return (
            f"The time of {self.file} is column {self.time!r} ({self.form}). "
            f"The record begins at {self.first} and lasts {self.length}."
        )


def in_words(time: float, unit: Unit) -> str:
    """In a unit that suits its length."""
    if not unit.is_time:
        return f"{time:.6g} {unit.text or ''}".strip()
    seconds = Unit("s").convert(time, str(unit.text))
    scales = [("days", 86400, 4), ("h", 3600, 5), ("min", 60, 5)]
    name, size = next(((name, size) for name, size, least in scales if abs(seconds) >= least * size), ("s", 1))
    return f"{seconds / size:.4g} {name}"
