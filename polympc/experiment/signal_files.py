"""What to tell of the signals that come from files."""

from polympc.config import yaml
from polympc.config.document import Document
from polympc.config.reading import Reading, in_words


def notes_on_signals(document: Document) -> tuple[str, ...]:
    """How each was read."""
    notes = (note for reading in document.readings.values() for note in (str(reading), *reading.notes))
    return tuple(dict.fromkeys(notes))


def signals_outside(document: Document, duration: float) -> tuple[str, ...]:
    """Warnings of those that a run of this `duration` never reaches."""
    doubts = {path: _doubt(reading, duration) for path, reading in document.readings.items()}
    return tuple(f"`{yaml.dotted(path)}` {doubt}" for path, doubt in doubts.items() if doubt)


def _doubt(reading: Reading, duration: float) -> str | None:
    (first, last), unit = reading.span, reading.unit
    if first == last or (first < duration and last > 0):
        return None
    return (
        f"is constant: the times of {reading.file}, from {in_words(first, unit)} to {in_words(last, unit)}, lie wholly "
        f"outside the run, which lasts {in_words(duration, unit)}. Add `start: first` beside `file` to count from its "
        "first row, or give the `start` of the run, or check `time_unit`."
    )
