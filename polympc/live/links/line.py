"""Lines of text over a serial port or TCP, by pyserial.

Replies carry no number, so a late one would pass for the answer to the next query. After any missed reply the
connection is therefore opened anew: the device is asked for its name, and all that comes before the name is dropped.
"""

import re
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from polympc.config.errors import shown
from polympc.live.links.link import LinkError
from polympc.live.links.settings import CHARACTER, SerialSettings

_POLL = 0.01  # seconds
_BRIEF = 0.3  # seconds, after which a query that the device may lack is followed up
_LONGEST = 500  # characters of a reply


class Line:
    """Attributes:
    name: that the device first gave. It is empty if the device gives none, and None until that is known.
    """

    def __init__(self, settings: SerialSettings, timeout: float) -> None:
        self._settings, self._dialect, self._timeout = settings, settings.dialect, timeout
        self._port: serial.SerialBase | None = None
        self.name: str | None = None if self._dialect.identify else ""
        self._heard, self._free_at, self._in_step = b"", 0.0, True
        self._spelled: Callable[[str], str] = str.upper if self._dialect.prefixed else str

    def open(self) -> None:
        settings = self._settings
        try:
            self._port = serial.serial_for_url(
                settings.port,
                timeout=_POLL,
                write_timeout=self._timeout,
                rtscts=self._dialect.handshake,
                exclusive=True,
                **settings.line,
            )
        except Exception as error:  # each system's own; termios.error is no OSError
            raise LinkError(f"{settings.port} cannot be opened: {error}") from None
        self._heard = b""
        if self.name is None:
            self._meet()
        elif self.name:
            if (reply := self._identify()) != self.name:
                raise self._stranger(reply, shown(self.name))
        elif not self._in_step:
            self._drain(2 * self._timeout)
        self._in_step = True

    def close(self) -> None:
        if self._port:
            with suppress(Exception):
                self._port.close()
        self._port = None

    def ask(self, query: str) -> str:
        self.tell(query)
        return self.reply(query)

    def reply(self, command: str) -> str:
        if (reply := self._next(self._timeout)) is None:
            raise self.lost(f"{command} got no answer in {self._timeout:g} s")
        return reply

    def try_asking(self, query: str) -> str | None:
        """A device that lacks a query may say nothing. It answers in order, so its name shows that none will come."""
        self.tell(query)
        reply = self._next(min(self._timeout, _BRIEF) if self.name else self._timeout)
        if reply is not None or not self.name:
            return reply
        self._send(self._dialect.identify or "")
        if (reply := self._next(self._timeout)) == self.name:
            return None
        if reply is None or self._next(self._timeout) != self.name:
            raise self.lost(f"{query} got no clear answer")
        return reply

    def tell(self, command: str) -> None:
        self._wait_until_free()
        if (line := self._next(0)) is not None or self._heard:
            raise self.lost(f"the device sent {shown(line or self._heard.decode('latin-1'))} unasked")
        self._send(command)

    def rest(self, seconds: float) -> None:
        """Send nothing for so long after the last command has left the wire."""
        self._free_at = max(self._free_at, time.monotonic()) + seconds

    def lost(self, cause: str) -> LinkError:
        self._in_step = False
        return LinkError(cause)

    def _meet(self) -> None:
        """Julabo's manuals have the commands in lower case, but some devices take only capitals."""
        dialect, replies = self._dialect, []
        for case in (str.upper, str.lower) if self._settings.device == "julabo" else (self._spelled,):
            self._spelled = case
            replies.append(reply := self._identify())
            if reply and self._is_name(reply):
                self.name = reply
                return
        query = None if self._settings.identity else dialect.nameless
        if not query or dialect.value(query, self.try_asking(query) or "") is None:
            expected = "the expected device; if it is the right one, set `identity`"
            raise self._stranger(next(filter(None, replies), None), expected)
        self.name = ""

    def _identify(self) -> str | None:
        """The name, or else the last reply."""
        self._send(self._dialect.identify or "")
        end, reply = time.monotonic() + self._timeout, None
        while (line := self._next(end - time.monotonic())) is not None:
            if self._is_name(reply := line):
                self._drain(5 * _POLL)  # earlier attempts may be answered too
                break
        return reply

    def _is_name(self, reply: str) -> bool:
        return reply == self.name if self.name else bool(re.search(self._dialect.identity, reply))

    def _stranger(self, reply: str | None, expected: str) -> LinkError:
        port = self._settings.port
        if reply is None:
            return self.lost(f"nothing answers on {port}: check the cable, `baud` and `frame`")
        return self.lost(
            f"the device on {port} answers {self._dialect.identify} with {shown(reply)}, not as {expected}"
        )

    def _wait_until_free(self) -> None:
        time.sleep(max(self._free_at - time.monotonic(), 0))

    def _send(self, command: str) -> None:
        assert self._port
        self._wait_until_free()
        signs = (self._spelled(command) + self._dialect.end).encode("latin-1")
        try:
            self._port.write(signs)
        except OSError as error:
            raise self.lost(f"{self._settings.port} failed: {error}") from None
        self._free_at = time.monotonic() + len(signs) * CHARACTER / self._dialect.baud

    def _next(self, seconds: float) -> str | None:
        """The next line that is not empty, if it is whole within that time."""
        assert self._port
        end = time.monotonic() + seconds
        while not (found := re.match(rb"([^\r\n]+)[\r\n]", self._heard)):
            try:
                waiting = self._port.in_waiting
                if time.monotonic() >= end + 10 * _POLL * bool(waiting) or len(self._heard) > _LONGEST:
                    return None
                heard = self._heard + self._port.read(waiting or 1)
            except OSError as error:
                raise self.lost(f"{self._settings.port} failed: {error}") from None
            self._heard = heard.translate(None, b"\x00\x11\x13").lstrip()  # without the software handshake's signs
        self._heard, self._free_at = self._heard[found.end() :].lstrip(), time.monotonic() + self._dialect.gap
        return found[1].decode("latin-1").strip()

    def _drain(self, silence: float) -> None:
        for _ in range(20):
            if self._next(silence) is None:
                self._heard = b""
                return
        raise self.lost(f"the device on {self._settings.port} keeps sending unasked")
