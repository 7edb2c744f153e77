"""The units that people read: temperatures in °C, and times in a unit that suits the run's length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from polympc.config.units import Unit
from polympc.problem.problem import Problem


@dataclass(frozen=True)
class Display:
    declared: str | None
    shown: str | None

    @classmethod
    def of(cls, problem: Problem, name: str) -> "Display":
        unit = problem.reactor.unit(name)
        return cls(unit.text, "°C" if unit.is_temperature else unit.text)

    @classmethod
    def of_time(cls, problem: Problem) -> "Display":
        return cls.of_span(problem, problem.duration)

    @classmethod
    def of_span(cls, problem: Problem, span: float) -> "Display":
        declared = problem.reactor.time.text
        if declared is None:
            return cls(None, None)
        seconds = Unit("s").convert(span, declared)
        return cls(declared, "s" if seconds <= 300 else "min" if seconds <= 5 * 3600 else "h")

    def __call__(self, values: Any, *, difference: bool = False) -> Any:
        if self.declared is None:
            return values
        return Unit(self.shown).convert(values, self.declared, difference=difference)

    def titled(self, name: str) -> str:
        return name if self.shown is None else f"{name} [{self.shown or '-'}]"


def figure(value: float | str | None, digits: int = 3) -> str:
    """A few digits, without an exponent where a plain number is as short."""
    if value is None or isinstance(value, str):
        return value or "n/a"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.{digits}g}".replace("nan", "n/a")


def in_words(problem: Problem, name: str, value: float, *, difference: bool = False) -> str:
    display = Display.of(problem, name)
    number = figure(display(value, difference=difference), 3 if difference else 4)
    return f"{number} {'' if display.shown in (None, '-') else display.shown}".strip()


def span_in_words(problem: Problem, time: float, digits: int = 3) -> str:
    """In a unit that suits its own length."""
    display = Display.of_span(problem, time)
    return f"{figure(float(f'{display(time):.{digits}g}'))} {display.shown or ''}".strip()


def spans_in_words(spans: Sequence[tuple[float, float]], time: Display, most: int = 3) -> str:
    """Without their unit."""
    words = [f"{figure(time(start))} to {figure(time(end))}" for start, end in spans[:most]]
    return ", ".join(words) + f", and {len(spans) - most} more times" * (len(spans) > most)
