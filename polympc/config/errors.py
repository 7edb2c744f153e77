"""The errors that users see."""

import difflib
from collections.abc import Iterable


class PolympcError(Exception):
    """Base of every error that polympc raises on purpose."""


class InputError(PolympcError, ValueError):
    """The input is wrong: where, why, and what to try."""

    def __init__(
        self, cause: str, hint: str = "", *, file: str | None = None, line: int | None = None, key: str | None = None
    ) -> None:
        super().__init__(cause)
        self.cause, self.hint = cause, hint
        self.file, self.line, self.key = file, line, key

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.line and f"line {self.line}", self.key) if part)
        message = f"{self.cause.rstrip('.')}. {self.hint}".rstrip()
        return f"{where}: {message}" if where else message


def suggest(name: object, known: Iterable[str], species: Iterable[str] = ()) -> str:
    """A hint for a name that is not among the `known` ones.

    A name that holds one of the `species` is not offered for one that does not: kp_MA is no spelling of kp_HEMA.
    """
    names = list(dict.fromkeys(known))
    if not names:
        return "There are none to choose from here; remove it."
    others = [own for own in species if not _holds(name, own)]
    by_spelling = {option.casefold(): option for option in names if not any(_holds(option, own) for own in others)}
    close = difflib.get_close_matches(str(name)[:100].casefold(), by_spelling, n=1)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean {by_spelling[close[0]]!r}? " if close else "") + f"Choose from: {listed}."


def _holds(name: object, part: str) -> bool:
    return f"_{part}_".casefold() in f"_{name}_".casefold()


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = "an empty value" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def described(error: BaseException) -> str:
    """Any exception, in one line of bounded length."""
    text = " ".join(str(error).split())[:300]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
