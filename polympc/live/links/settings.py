"""Each link's block of the file. Nothing here opens a connection, or needs the link's library."""

import ipaddress
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown
from polympc.config.section import Quantity, Section, Whole
from polympc.config.units import Unit
from polympc.live.links.dialects import DIALECTS, Dialect
from polympc.live.links.link import Link
from polympc.live.links.registers import Register

CHARACTER = 12  # bits on a serial line, at most

Baud = Annotated[Whole, Field(ge=50, le=4_000_000)]
Frame = Annotated[str, Field(pattern="^[5-8][NEOneo][12]$")]


def is_on_this_machine(host: str) -> bool:
    """By the name alone. No other name is looked up, since it may lead elsewhere tomorrow."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class LinkSettings(Section, ABC):
    main: ClassVar[str]  # the key that a bare string stands for
    files: ClassVar[tuple[str, ...]] = ()

    _entry: Entry
    _waived: bool

    @classmethod
    def read(cls, entry: Entry, context: Any = None) -> Self:
        """The `context` is the whole `live:` block."""
        whole = replace(entry, value={cls.main: entry.value}) if isinstance(entry.value, str) else entry
        if (whole / "password").value is not None:
            hint = "Give `password_env`, the name of an environment variable, or `password_file`."
            raise (whole / "password").error("a password cannot stand in this file, which goes into the results", hint)
        settings = super().read(whole)
        settings._entry, settings._waived = entry, (context / "watchdog").value == "none"
        with entry.blamed():
            settings._check()
        for key in filter(lambda key: getattr(settings, key), cls.files):
            with suppress(InputError):  # so that results name it rightly; a simulation can do without it
                settings.file(key)
        return settings

    def file(self, key: str) -> Path:
        return (self._entry / key).file(getattr(self, key))

    @property
    def unencrypted_host(self) -> str | None:
        return None

    def places(self, tag: str, *, written: bool) -> set[Hashable]:
        """Where in the plant a tag lies, however it is spelled. One that cannot serve raises InputError."""
        return {tag}

    def readback_of(self, tag: str) -> str:
        return tag

    @property
    def waives_watchdog(self) -> bool:
        """Whether the file says that moves may go out with none. The device's own is then not armed."""
        return self._waived

    def guards(self, tags: Collection[str]) -> bool:
        """Whether the link has a watchdog of its own for any of these inputs' tags."""
        return False

    @abstractmethod
    def link(self, timeout: float) -> Link: ...

    @abstractmethod
    def _check(self) -> None: ...

    def __str__(self) -> str:
        return str(getattr(self, self.main))


class OpcUaSettings(LinkSettings):
    main, files = "url", ("server_certificate", "certificate", "private_key", "password_file")

    url: str
    """Such as opc.tcp://plc:4840."""
    server_certificate: str | None = None
    """The file of the server's certificate. With it, the link is signed and encrypted, and no other server will do."""
    certificate: str | None = None
    """The file of ours. Default: one that polympc makes for this user."""
    private_key: str | None = None
    policy: Literal["basic256sha256", "aes128sha256rsaoaep", "aes256sha256rsapss"] = "basic256sha256"
    user: str | None = None
    password_env: str | None = None
    """The name of the environment variable that holds the password."""
    password_file: str | None = None

    @property
    def address(self) -> tuple[str, int]:
        return _host_and_port(self.url, "opc.tcp://127.0.0.1:4840")

    @property
    def unencrypted_host(self) -> str | None:
        return None if self.server_certificate else self.address[0]

    def places(self, tag: str, *, written: bool) -> set[Hashable]:
        if not re.fullmatch(r"(ns=\d{1,5};|nsu=.+?;)?(i=\d{1,10}|[sgb]=.+)", tag):
            raise InputError(f"{shown(tag)} is not a node's id", 'Write "ns=2;s=TI101", or "nsu=URI;s=TI101".')
        return {tag}

    def link(self, timeout: float) -> Link:
        return _library("opcua").OpcUa(self, timeout)

    def _check(self) -> None:
        if not self.url.startswith("opc.tcp://") or not self.address:
            raise InputError("this is not an OPC UA address", "Write, say, opc.tcp://127.0.0.1:4840.")
        if (self.certificate is None) != (self.private_key is None):
            raise InputError("`certificate` and `private_key` go together", "Give both, or neither.")
        if self.certificate and not self.server_certificate:
            hint = "Export it from the server, and name the file as `server_certificate`."
            raise InputError("the server's certificate is missing, so the server could not be verified", hint)
        if bool(self.user) != bool(self.password_env) + bool(self.password_file):
            raise InputError("a `user` goes with a password", "Give it, and one of `password_env` and `password_file`.")


class ModbusSettings(LinkSettings):
    main = "address"

    address: str
    """tcp://HOST:PORT; or for RTU a serial port, or socket://HOST:PORT of a gateway that passes the frames on."""
    device: Annotated[Whole, Field(ge=0, le=255)] = 1
    """The unit's number, for the tags that give none."""
    baud: Baud = 19200
    frame: Frame = "8E1"
    """The data bits, the parity and the stop bits."""

    @property
    def tcp(self) -> tuple[str, int] | None:
        if self.address.startswith("tcp://") or re.fullmatch(r"[^/\\]+:\d+|[\d.]+|localhost", self.address):
            return _host_and_port("tcp://" + self.address.removeprefix("tcp://"), "tcp://127.0.0.1:502", 502)
        return None

    @property
    def line(self) -> dict[str, Any]:
        return _line(self.baud, self.frame)

    @property
    def silence(self) -> float:
        """The seconds between two RTU frames: 3.5 characters. Behind a gateway, the line may be a slower one."""
        baud = min(self.baud, 9600 if "://" in self.address else 19200)
        return 0.0 if self.tcp else 3.5 * CHARACTER / baud

    @property
    def unencrypted_host(self) -> str | None:
        return self.tcp[0] if self.tcp else _host_of_port(self.address)

    def places(self, tag: str, *, written: bool) -> set[Hashable]:
        own = Register.parse(tag, self.device)
        if written and own.table in ("input", "discrete"):
            raise InputError(f"{shown(tag)} cannot be written", "Only holding registers and coils can.")
        if written and own.bit is not None:  # the device may change the others between our reading and our writing
            raise InputError(f"{shown(tag)} is one bit, which can only be read", "Write a coil, or a whole register.")
        return {(own.device, own.table, address) for address in range(own.start, own.end)}

    def link(self, timeout: float) -> Link:
        return _library("modbus").Modbus(self, timeout)

    def _check(self) -> None:
        if self.device == 0 and not self.tcp:
            raise InputError("device 0 is every device on a serial line", "Give the unit's own number.")


class SerialSettings(LinkSettings):
    main = "port"

    port: str
    """Such as /dev/ttyUSB0, COM3, or socket://HOST:PORT."""
    device: Literal["julabo", "lauda", "ika"] | None = None
    """A template, which gives the defaults for the other keys."""
    baud: Baud | None = None
    frame: Frame | None = None
    """The data bits, the parity and the stop bits, as in 8N1."""
    handshake: bool | None = None
    """By RTS and CTS."""
    end: str | None = None
    """Of each command."""
    identify: str | None = None
    """The command that asks for the device's name."""
    identity: str | None = None
    """A regular expression that this name must hold."""
    reply: str | None = None
    """A regular expression for a whole reply, whose first group is the number."""
    acknowledge: str | None = None
    """The reply to a good write, if the device gives one."""
    decimals: Annotated[Whole, Field(ge=0, le=9)] | None = None
    pause: Quantity = None
    """After a write."""
    watchdog: Literal[True, False, "none", "menu"] = True
    """Whether to arm the device's own. `menu`: you have set there that a time-out is harmless. `none` is `false`."""
    probe: Literal["in_pv_01", "in_pv_02"] | None = None
    """Of a Julabo: the tag of its external probe. The other is the heating power. Default: by the model's name."""

    @property
    def dialect(self) -> Dialect:
        given = self.model_dump(exclude={"port", "device", "watchdog", "probe"}, exclude_none=True)
        given |= {} if self.pause is None else {"pause": max(Unit("s").read(self.pause), 0)}
        return replace(DIALECTS[self.device] if self.device else Dialect(), **given)

    @property
    def line(self) -> dict[str, Any]:
        return _line(self.dialect.baud, self.dialect.frame)

    @property
    def unencrypted_host(self) -> str | None:
        return _host_of_port(self.port)

    def places(self, tag: str, *, written: bool) -> set[Hashable]:
        if not (tag.isascii() and tag.isprintable()):
            raise InputError(f"{shown(tag)} is not one command", "Use plain letters, digits and signs.")
        prefix, known = "OUT_" if written else "IN_", not written and tag.upper() in self.dialect.others
        if self.dialect.prefixed and not (re.fullmatch(rf"(?i){prefix}[a-z]+(_\d+)?", tag) or known):
            verb = "sets" if written else "reads"
            raise InputError(f"{shown(tag)} is not a command that {verb} a value", f"Those begin with {prefix}.")
        return {tag.upper()}

    def readback_of(self, tag: str) -> str:
        if not self.dialect.prefixed:
            raise InputError("the command that reads this value back is missing", "Give it as `readback`.")
        return ("IN" if tag.isupper() else "in") + tag[len("OUT") :]

    @property
    def waives_watchdog(self) -> bool:
        return self._waived or self.watchdog in (False, "none")

    def guards(self, tags: Collection[str]) -> bool:
        guarded = ("OUT_SP_00",) if (self.device, self.watchdog) == ("julabo", "menu") else self.dialect.guarded
        return not self.waives_watchdog and any(tag.upper() in guarded for tag in tags)

    def link(self, timeout: float) -> Link:
        kind = _library("thermostats").MAKERS[self.device] if self.device else _library("text_lines").TextLines
        return kind(self, timeout)

    def _check(self) -> None:
        if self.watchdog == "menu" and self.device not in ("julabo", "lauda"):
            raise InputError("`watchdog: menu` is only for a Lauda or a Julabo", "Remove it, or write `none`.")
        if self.probe and self.device != "julabo":
            raise InputError("`probe` is only for a Julabo", "Remove it.")
        try:
            groups = re.compile(self.dialect.reply).groups, re.compile(self.dialect.identity)
        except re.error as error:
            raise InputError(
                f"{shown(error.pattern)} is not a regular expression: {error.msg}", "Correct it."
            ) from None
        if not groups[0]:
            raise InputError("`reply` has no group for the number", "Put that part in brackets.")
        if not (self.dialect.end + (self.identify or "")).isascii():
            raise InputError("`end` and `identify` must be plain text", "Use plain letters, digits and signs.")


class DriverSettings(LinkSettings):
    main = "type"

    type: str
    arguments: dict[str, Any] = {}

    @classmethod
    def read(cls, entry: Entry, context: Any = None) -> Self:
        return super().read(entry, context).but(arguments=(context / "arguments").value or {})

    def guards(self, tags: Collection[str]) -> bool:
        """It answers for itself."""
        return True

    def link(self, timeout: float) -> Link:
        return _library("driver").Driver(self._script(), self.type.rpartition(":")[2].strip(), self.arguments, timeout)

    def _script(self) -> Path:
        return self._entry.file(self.type.rpartition(":")[0].strip())

    def _check(self) -> None:
        if not re.fullmatch(r"(?i).+\.py\s*:\s*\w+\s*", self.type):
            raise InputError(f"{shown(self.type)} names no class", "Write FILE.py:Class, as in rig.py:Rig.")
        with suppress(InputError):
            self._script()


LINKS: dict[str, type[LinkSettings]] = {
    "opcua": OpcUaSettings,
    "modbus": ModbusSettings,
    "serial": SerialSettings,
    "driver": DriverSettings,
}


def _library(module: str) -> Any:
    return imported(f"polympc.live.links.{module}")


def imported(module: str) -> Any:
    """One of ours that needs a library of the extra `live`."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        hint = 'Install polympc with its extra: `pip install ".[live]"` in a clone.'
        raise InputError(f"this needs the package {error.name}, which is not installed", hint) from None


def _host_and_port(url: str, example: str, default: int | None = None) -> tuple[str, int]:
    if "@" in url:  # the address is not repeated, as it may hold a password
        raise InputError("an address cannot hold a user or a password", "Give `user`, and `password_env`.")
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and (port := parts.port or default):
            return parts.hostname, port
    raise InputError(f"{shown(url)} is not a host with a port", f"Write, say, {example}.")


def _host_of_port(port: str) -> str | None:
    if "://" not in port:
        return None
    if not port.startswith(("socket://", "rfc2217://")):
        raise InputError(f"{shown(port)} is not a port", "Write /dev/ttyUSB0, COM3 or socket://HOST:PORT.")
    return _host_and_port(port, "socket://127.0.0.1:54321")[0]


def _line(baud: int, frame: str) -> dict[str, Any]:
    return {"baudrate": baud, "bytesize": int(frame[0]), "parity": frame[1].upper(), "stopbits": int(frame[2])}
