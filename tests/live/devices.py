"""Devices on a serial line, behind a loopback port as a gateway would offer them."""

import socket
import struct
import threading
import time
from contextlib import suppress

from rigs import until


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
    def __init__(self, maker):
        self.maker, self.name = (
            maker,
            {"julabo": "JULABO CF41 VERSION 1.3", "lauda": "ECO", "ika": "RCT digital"}[maker],
        )
        channels = {"PV_1": 21.5, "PV_2": 55.5, "SP_1": 20, "SP_4": 300} if maker == "ika" else {}
        self.values = channels or {"PV_00": 21.5, "PV_02": 55.5, "SP_00": 20}
        super().__init__()

    def request(self, connection):
        line = b""
        while (sign := connection.recv(1)) and (sign not in b"\r\n" or not line):
            line = (line + sign).lstrip()
        return line.decode().strip()

    def answer(self, request):
        reply = self._reply(request.upper())
        return b"" if reply is None else reply.encode() + b"\r\n"

    def _reply(self, command):
        if command == {"julabo": "VERSION", "lauda": "TYPE", "ika": "IN_NAME"}[self.maker]:
            return self.name
        if (key := command.removeprefix("IN_")) in self.values:
            return f"{self.values[key]}" + f" {key[-1]}" * (self.maker == "ika")
        if command.startswith("OUT_"):
            key, _, value = command[4:].rpartition({"lauda": "_"}.get(self.maker, "@" if "@" in command else " "))
            self.values[key] = float(value)
            return "OK" if self.maker == "lauda" else value if "@" in command else None
        return {"julabo": "03 REMOTE START" if command == "STATUS" else "-08 INVALID COMMAND", "lauda": "ERR_3"}.get(
            self.maker
        )


class RtuGateway(Line):
    """Passes RTU frames on to a Modbus TCP server."""

    def __init__(self, port):
        self.port = port
        super().__init__()

    def request(self, connection):
        frame = connection.recv(256)
        assert not frame or frame == with_crc(frame[:-2])
        return frame

    def answer(self, frame):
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
