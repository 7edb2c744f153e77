"""Text commands over a serial line or TCP, by pyserial. A tag is a command.

Replies carry no number, so a late one would pass for the answer to the next query. After any missed reply the
connection is therefore opened anew: the device is asked for its name, and all that comes before the name is dropped.
"""

import math
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

import serial

from polympc.config.errors import InputError, shown
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.links.settings import SerialSettings

_POLL = 0.01  # seconds
_LONGEST = 500  # characters of a reply


class TextLines(Link):
    def __init__(self, settings: SerialSettings, timeout: float) -> None:
        self._settings, self._dialect, self._timeout = settings, settings.dialect, timeout
        self._port: serial.SerialBase | None = None
        self._name: str | None = None  # that the device first gave
        self._heard, self._free_at, self._in_step = b"", 0.0, True
        self._knows_safe_values = False

    def open(self) -> None:
        settings, dialect = self._settings, self._dialect
        try:
            self._port = serial.serial_for_url(
                settings.port,
                timeout=_POLL,
                write_timeout=self._timeout,
                rtscts=dialect.handshake,
                exclusive=True,
                **settings.line,
            )
        except Exception as error:  # each system's own; termios.error is no OSError
            raise LinkError(f"{settings.port} cannot be opened: {error}") from None
        self._heard, self._knows_safe_values = b"", False
        if dialect.identify:
            self._identify(dialect.identify)
        elif not self._in_step:
            self._drain(2 * self._timeout)
        self._in_step = True

    def describe(self, tag: str, *, written: bool) -> TagType:
        if not written and self._dialect.value(tag, reply := self._ask(tag)) is None and reply.strip("-. "):
            raise InputError(f"the device answers {shown(reply)}, which is no reading", "Check the command.")
        decimals = self._dialect.decimals
        return TagType(f"text with {decimals} decimals", step=10.0**-decimals)

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        found: dict[str, Reading] = {}
        for tag in tags:
            value = self._dialect.value(tag, reply := self._ask(tag))
            if value is None and not re.fullmatch(r"[-. ]+|(?i:err).*|-\d+ [A-Z].*", reply):  # a fault that it reports
                raise self._lost(f"{tag} was answered by {shown(reply)}")
            found[tag] = f"the device answers {shown(reply)}" if value is None else value
        return found

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        template = self._dialect.write
        commands = {tag: tag if "{}" in tag else template.replace("{tag}", tag) for tag in values}
        replies = {tag: self._command(commands[tag], self._number(value)) for tag, value in values.items()}
        return {tag: reply for tag, reply in replies.items() if reply}

    def arm(self, safe: Mapping[str, float], seconds: float) -> None:
        watchdog = self._dialect.watchdog
        safe = {tag.upper(): value for tag, value in safe.items()}
        if not (watchdog and self._settings.guards(safe)):
            return
        if not self._knows_safe_values:
            for tag, command in watchdog.safe_values.items():  # what is not ours is to stay as it is
                query = self._settings.readback_of(tag)
                value = safe[tag] if tag in safe else self._value_if_any(query)
                if value is not None:
                    self._set_watchdog(command, self._number(value))
            self._knows_safe_values = True
        self._set_watchdog(watchdog.arm, str(max(math.ceil(seconds), watchdog.shortest)))

    def disarm(self) -> None:
        if (watchdog := self._dialect.watchdog) and not self._settings.waives_watchdog:
            self._set_watchdog(watchdog.arm, "0")
        self._knows_safe_values = False

    def disconnect(self) -> None:
        if self._port:
            with suppress(Exception):
                self._port.close()
        self._port = None

    def _identify(self, query: str) -> None:
        self._send(query)
        end, reply = time.monotonic() + self._timeout, None
        while (line := self._line(end)) is not None:
            reply = line
            if line == self._name or (self._name is None and re.search(self._dialect.identity, line)):
                self._name = line
                return self._drain(5 * _POLL)  # earlier attempts may be answered too
        if reply is None:
            raise self._lost(f"nothing answers on {self._settings.port}: check the cable, `baud` and `frame`")
        expected = shown(self._name) if self._name else "the expected device; if it is the right one, set `identity`"
        raise self._lost(f"the device on {self._settings.port} answers {query} with {shown(reply)}, not as {expected}")

    def _value_if_any(self, query: str) -> float | None:
        """A device that lacks a function may say nothing, so its name is asked for next."""
        assert self._dialect.identify
        self._send(query)
        if (reply := self._ask(self._dialect.identify, after_query=True)) == self._name:
            return None
        if self._line(time.monotonic() + self._timeout) != self._name:
            raise self._lost(f"{query} got no clear answer")
        return self._dialect.value(query, reply)

    def _set_watchdog(self, template: str, number: str) -> None:
        if self._dialect.acknowledge:
            refusal = self._command(template, number)
        else:  # it echoes the number
            reply = self._ask(template.replace("{}", number))
            echo = re.search(r"-?[\d.]*\d$", reply.split(" ")[0])
            refusal = None if echo and abs(float(echo[0]) - float(number)) < 1 else reply
        if refusal:
            cause = f"the device's watchdog answers {template.replace('{}', number)} with {shown(refusal)}"
            raise self._lost(f"{cause}; to do without it, set `watchdog: false`")

    def _command(self, template: str, number: str) -> str | None:
        """Gives the device's refusal, if any."""
        dialect, command = self._dialect, template.replace("{}", number)
        if dialect.acknowledge:
            reply = self._ask(command)
        else:
            self._expect_silence()
            self._send(command)
        self._free_at = time.monotonic() + dialect.pause
        return None if not dialect.acknowledge or reply == dialect.acknowledge else reply

    def _number(self, value: float) -> str:
        return f"{value + 0.0:.{self._dialect.decimals}f}"

    def _ask(self, query: str, *, after_query: bool = False) -> str:
        if not after_query:
            self._expect_silence()
        self._send(query)
        if (reply := self._line(time.monotonic() + self._timeout)) is None:
            raise self._lost(f"{query} got no answer in {self._timeout:g} s")
        return reply

    def _expect_silence(self) -> None:
        time.sleep(max(self._free_at - time.monotonic(), 0))
        if (line := self._line(time.monotonic())) is not None or self._heard:
            raise self._lost(f"the device sent {shown(line or self._heard.decode('latin-1'))} unasked")

    def _send(self, command: str) -> None:
        assert self._port
        try:
            self._port.write((command + self._dialect.end).encode("latin-1"))
        except OSError as error:
            raise self._lost(f"{self._settings.port} failed: {error}") from None

    def _line(self, end: float) -> str | None:
        """The next one that is not empty, if it is whole by that time."""
        assert self._port
        while not (found := re.match(rb"([^\r\n]+)[\r\n]", self._heard)):
            try:
                waiting = self._port.in_waiting
                if time.monotonic() >= end + 10 * _POLL * bool(waiting) or len(self._heard) > _LONGEST:
                    return None
                heard = self._heard + self._port.read(waiting or 1)
            except OSError as error:
                raise self._lost(f"{self._settings.port} failed: {error}") from None
            self._heard = heard.translate(None, b"\x00\x11\x13").lstrip()  # without the software handshake's signs
        self._heard = self._heard[found.end() :].lstrip()
        return found[1].decode("latin-1").strip()

    def _drain(self, silence: float) -> None:
        for _ in range(20):
            if self._line(time.monotonic() + silence) is None:
                self._heard = b""
                return
        raise self._lost(f"the device on {self._settings.port} keeps sending unasked")

    def _lost(self, cause: str) -> LinkError:
        self._in_step = False
        return LinkError(cause)
