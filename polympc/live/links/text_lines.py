"""A device that takes text commands. A tag is a command."""

import re
from collections.abc import Mapping, Sequence

from polympc.config.errors import InputError, shown
from polympc.live.links.line import Line
from polympc.live.links.link import Link, Reading, TagType
from polympc.live.links.settings import SerialSettings

_FAULT = r"[-. ]+|(?i:err).*|-\d+( [A-Z].*)?"  # as a device reports one in place of a value


class TextLines(Link):
    def __init__(self, settings: SerialSettings, timeout: float) -> None:
        self._settings, self._dialect, self._line = settings, settings.dialect, Line(settings, timeout)

    def open(self) -> None:
        self._line.open()

    def describe(self, tag: str, *, written: bool) -> TagType:
        if not written and self._dialect.value(tag, reply := self._line.ask(tag)) is None and reply.strip("-. "):
            raise InputError(f"the device answers {shown(reply)}, which is no reading", "Check the command.")
        decimals = self._dialect.decimals_of(tag)
        return TagType(f"text with `decimals: {decimals}`" if written else "text", step=10.0**-decimals)

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        return {tag: self._reading(tag, self._line.ask(tag)) for tag in tags}

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        replies = {tag: self._set(tag, self._number(tag, value)) for tag, value in values.items()}
        return {tag: reply for tag, reply in replies.items() if reply}

    def disconnect(self) -> None:
        self._line.close()

    def _reading(self, query: str, reply: str) -> Reading:
        value = self._dialect.value(query, reply)
        if value is None and not re.fullmatch(_FAULT, reply):
            raise self._line.lost(f"{query} was answered by {shown(reply)}")
        return f"the device answers {shown(reply)}" if value is None else value

    def _set(self, tag: str, number: str) -> str | None:
        """Gives the device's refusal, if any."""
        dialect = self._dialect
        command = (tag if "{}" in tag else dialect.write.replace("{tag}", tag)).replace("{}", number)
        self._line.tell(command)
        reply = self._line.reply(command) if dialect.acknowledge else None
        self._line.rest(dialect.pause)
        return None if reply == dialect.acknowledge else reply

    def _number(self, tag: str, value: float) -> str:
        return f"{value + 0.0:.{self._dialect.decimals_of(tag)}f}"
