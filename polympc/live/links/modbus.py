"""Modbus TCP and RTU, by pymodbus."""

import logging
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.pdu.diag_message import ReturnQueryDataRequest

from polympc.config.errors import InputError
from polympc.live.links.link import Link, LinkError, Reading, TagType
from polympc.live.links.registers import Register
from polympc.live.links.settings import ModbusSettings

_BLOCK = 120  # registers in one request; the standard allows 125
_EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "device busy"}
_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITES = {"coil": (5, 15), "holding": (6, 16)}  # the functions for one value, and for several
_ECHO = 8  # the function that gives back what it is sent


class Modbus(Link):
    def __init__(self, settings: ModbusSettings, timeout: float) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its failures come to us, and go into the events
        self._settings, self._timeout, self._registers = settings, timeout, dict[str, Register]()
        self._echoes: dict[int, bool] = {}  # on a serial line: whether each device answers that function
        self._owing: int | None = None  # the device whose reply did not come in time
        self._silence, self._quiet_at = settings.silence, 0.0
        self._writes: dict[tuple[int, str], tuple[int, ...]] = {}  # by device and table: the functions, the best first
        self._answered: set[tuple[int, int]] = set()  # the devices and functions that have served for a write
        self._client: Any
        if settings.tcp:
            self._client = ModbusTcpClient(settings.tcp[0], port=settings.tcp[1], timeout=timeout, retries=0)
        else:
            line: dict[str, Any] = settings.line
            self._client = ModbusSerialClient(
                settings.address, framer=FramerType.RTU, timeout=timeout, retries=0, **line
            )

    def open(self) -> None:
        if not self._client.connect():
            raise LinkError(f"no connection to {self._settings.address}")
        if self._owing is not None:
            if not self._echo(self._owing) and self._echoes.get(self._owing):
                raise LinkError(f"device {self._owing} does not answer")
            self._owing = None

    def describe(self, tag: str, *, written: bool) -> TagType:
        register = self._registers[tag] = Register.parse(tag, self._settings.device)
        if not self._settings.tcp and register.device not in self._echoes:
            self._echoes[register.device] = self._echo(register.device)
        if isinstance(words := self._fetch(register, register.end), str):
            raise InputError(f"the device refuses to read it: {words}", "Addresses count from 0; check the table too.")
        return TagType.of(register.dtype if register.bit is None else "bool")

    def read(self, tags: Sequence[str]) -> dict[str, Reading]:
        found: dict[Register, Reading] = {}
        for block in _blocks({self._registers[tag] for tag in tags}):
            first, words = block[0], self._fetch(block[0], max(own.end for own in block))
            for own in block:
                part = slice(own.start - first.start, own.end - first.start)
                found[own] = words if isinstance(words, str) else own.decoded(words[part])
        return {tag: found[self._registers[tag]] for tag in tags}

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        refusals = {tag: self._write(self._registers[tag], value) for tag, value in values.items()}
        return {tag: refusal for tag, refusal in refusals.items() if refusal}

    def disconnect(self) -> None:
        with suppress(OSError):
            self._client.close()

    def _write(self, register: Register, value: float) -> str | None:
        """Gives the refusal, if any. Many devices have only one of the two functions, and some ignore the other."""
        client, device, key = self._client, register.device, (register.device, register.table)
        words = [bool(value)] if register.dtype == "bool" else register.encoded(value)
        calls = {
            5: partial(client.write_coil, register.start, words[0]),
            6: partial(client.write_register, register.start, words[0]),
            15: partial(client.write_coils, register.start, words),
            16: partial(client.write_registers, register.start, words),
        }
        if len(words) > 1:  # written one by one, they would make up another number meanwhile
            return reply if isinstance(reply := self._ask(calls[16], device, 16), str) else None
        functions, refusals = self._writes.get(key, _WRITES[register.table]), []
        for function, other in (functions, functions[::-1]):
            if (device, function) not in self._answered:  # in case that no reply comes
                self._writes[key] = other, function
            if not isinstance(reply := self._ask(calls[function], device, function), str):
                self._writes[key] = function, other
                self._answered.add((device, function))
                return None
            self._writes[key] = functions
            refusals.append(reply)
        return max(refusals, key=lambda refusal: refusal != _EXCEPTIONS[1])

    def _fetch(self, first: Register, end: int) -> list[int] | str:
        client, function, count = self._client, _FUNCTIONS[first.table], end - first.start
        calls = (
            client.read_coils,
            client.read_discrete_inputs,
            client.read_holding_registers,
            client.read_input_registers,
        )
        reply = self._ask(partial(calls[function - 1], first.start, count=count), first.device, function)
        if isinstance(reply, str):
            return reply
        words = reply.bits[:count] if first.dtype == "bool" else reply.registers
        if len(words) != count:
            raise self._lost(first.device, f"device {first.device} sent {len(words)} values, not {count}")
        return words

    def _ask(self, call: Callable[..., Any], device: int, function: int) -> Any:
        """The reply, or the device's reason for refusing."""
        try:
            with self._turn():
                reply = call(device_id=device)
        except (ModbusException, OSError):
            raise self._lost(device, f"device {device} at {self._settings.address} does not answer") from None
        if reply.function_code & 0x7F != function:
            raise self._lost(device, f"device {device} answered another request")
        return _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}") if reply.isError() else reply

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """A request and its reply. In RTU only silence parts one frame from the next, and pymodbus keeps none."""
        time.sleep(max(self._quiet_at - time.monotonic(), 0))
        try:
            yield
        finally:
            self._quiet_at = time.monotonic() + self._silence

    def _lost(self, device: int, cause: str) -> LinkError:
        self._owing = None if self._settings.tcp else device
        return LinkError(cause)

    def _echo(self, device: int) -> bool:
        """RTU does not number its requests, so a late reply would pass for the answer to the next one.

        A device answers in order. So ask for an echo, and throw away all that comes before it, or before its refusal.
        """
        framer, port, heard = self._client.framer, self._client.socket, b""
        request = framer.buildFrame(ReturnQueryDataRequest(random.randbytes(2), dev_id=device))
        refusals = [framer.encode(bytes([_ECHO | 0x80, code]), device, 0) for code in (1, 2, 3, 4)]
        try:
            with self._turn():
                port.write(request)
                end = time.monotonic() + self._timeout
                while time.monotonic() < end and not heard.endswith((request, *refusals)):
                    heard = heard[-len(request) :] + port.read(1)
        except OSError as error:
            raise LinkError(f"{self._settings.address} failed: {error}") from None
        return heard.endswith((request, *refusals))


def _blocks(registers: set[Register]) -> Iterator[list[Register]]:
    """Those that one request can read. They must adjoin, since an address between them may not exist."""
    block: list[Register] = []
    for own in sorted(registers, key=lambda own: (own.device, own.table, own.start)):
        if block and not (
            (own.device, own.table) == (block[0].device, block[0].table)
            and own.start <= max(other.end for other in block)
            and own.end - block[0].start <= _BLOCK
        ):
            yield block
            block = []
        block.append(own)
    if block:
        yield block
