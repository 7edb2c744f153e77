"""Devices on a serial line, behind a loopback port as a gateway would offer them."""

import math
import socket
import struct
import threading
import time
from contextlib import suppress

from rigs import heater_file, until

import polympc
from polympc.experiment.live import _wiring
from polympc.live.connection import Connection

UNWIRED = {"driver": None, "heartbeat": None}


class Line:
    """It answers in order. A reply that is late goes to whoever is then connected, as on a wire."""

    def __init__(self):
        self.listener, self.connection = socket.create_server(("127.0.0.1", 0)), None
        self.url = f"socket://127.0.0.1:{self.listener.getsockname()[1]}"
        self.heard, self.delay, self.connections = [], 0.0, 0
        self._turn = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self.connection = self.listener.accept()[0]
                self.connections += 1
                threading.Thread(target=self._serve, args=(self.connection,), daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError), connection:
            while request := self.request(connection):
                with self._turn:
                    self.heard.append(request)
                    reply, delay, self.delay = self.answer(request), self.delay, 0.0
                    time.sleep(delay)
                    with suppress(OSError):
                        self.connection.sendall(reply)
        self.connections -= 1

    def close(self):
        until(lambda: not self.connections, 10)
        with suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


class Thermostat(Line):
    """Written from the manuals. It lacks what is not in `values`, and keeps the pause before each command in `gaps`."""

    MODELS = {
        "julabo": ("JULABO CF41 VERSION 1.3", {"PV_00": 21.5, "PV_01": 5, "PV_02": 22.5, "SP_00": 20, "MODE_05": 1}),
        "lauda": ("ECO", {"PV_00": 21.5, "SP_00": 20, "SP_07": 20, "SP_08": 0, "MODE_02": 0}),
        "ika": ("RCT digital", {"PV_1": 21.5, "PV_2": 55.5, "SP_1": 20, "SP_4": 300}),
    }

    def __init__(self, maker, name=None, status=None, **values):
        self.maker, self.name = maker, self.MODELS[maker][0] if name is None else name
        self.values = {key: value for key, value in (self.MODELS[maker][1] | values).items() if value is not None}
        self.status = status or {"julabo": "03 REMOTE START", "lauda": "0"}.get(maker)
        self.gaps, self._last, self._complaint = [], ("", -math.inf), None
        super().__init__()

    @property
    def writes(self):
        return [command for command in self.heard if command.upper().startswith("OUT")]

    def request(self, connection):
        line = b""
        while (sign := connection.recv(1)) and (sign not in b"\r\n" or not line):
            line = (line + sign).lstrip()
        return line.decode().strip()

    def answer(self, request):
        self.gaps.append((self._last[0], time.monotonic() - self._last[1]))
        reply, self._last = self._reply(request.upper()), (request, time.monotonic())
        return b"" if reply is None else reply.encode() + b"\r\n"

    def _reply(self, command):
        if self.name and command == {"julabo": "VERSION", "lauda": "TYPE", "ika": "IN_NAME"}[self.maker]:
            return self.name
        if command == "STATUS":
            reply, self._complaint = self._complaint or self.status, None
            return reply
        if (key := command.removeprefix("IN_")) in self.values:
            return f"{self.values[key]}" + f" {key[-1]}" * (self.maker == "ika")
        key, _, value = command[4:].rpartition({"lauda": "_"}.get(self.maker, "@" if "@" in command else " "))
        if command.startswith("OUT_") and (key in self.values or "@" in command):
            self.values[key] = self.values.get(key) if self.maker == "ika" and "." in value else float(value)
            return "OK" if self.maker == "lauda" else value if "@" in command else None
        self._complaint = "-08 INVALID COMMAND" if self.maker == "julabo" else None
        return self._complaint or {"lauda": "ERR_3"}.get(self.maker)


class RtuGateway(Line):
    """Passes RTU frames on to a Modbus TCP server, and keeps the silence before each in `gaps`.

    Of the functions that it `lacks`, it refuses those with an exception's code, and ignores those with None.
    """

    def __init__(self, port, lacks=None):
        self.port, self.lacks, self.gaps, self._last = port, lacks or {}, [], -math.inf
        super().__init__()

    def request(self, connection):
        frame = connection.recv(256)
        assert not frame or frame == with_crc(frame[:-2])
        return frame

    def answer(self, frame):
        self.gaps.append(time.monotonic() - self._last)
        reply, self._last = self._reply(frame), time.monotonic()
        return reply

    def _reply(self, frame):
        if frame[1] in self.lacks:
            return with_crc(bytes([frame[0], frame[1] | 0x80, code])) if (code := self.lacks[frame[1]]) else b""
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            server.sendall(struct.pack(">HHH", 1, 0, len(frame) - 2) + frame[:-2])
            return with_crc(server.recv(300)[6:])


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + struct.pack("<H", crc)


def thermostat(device, /, **serial):
    """The `live:` block for it."""
    read, write = {
        "julabo": ("in_pv_00", "out_sp_00"),
        "lauda": ("IN_PV_00", "OUT_SP_00"),
        "ika": ("IN_PV_1", "OUT_SP_1"),
    }[device.maker]
    link = {"port": device.url, "device": device.maker} | ({"watchdog": "none"} if device.maker == "julabo" else {})
    return UNWIRED | {"serial": link | serial, "read": {"T": read}, "write": {"Q": write}, "on_failure": {"Q": 15}}


def connected(live, active=False):
    wiring = _wiring(polympc.load(heater_file(live))._contest)
    (connection := Connection(wiring, wiring.link.link(wiring.timeout), active)).open()
    return connection


def values(connection):
    return [*connection.scan(urgent=True).readings.values()]
