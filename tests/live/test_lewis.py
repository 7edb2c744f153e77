"""The Julabo template against lewis' emulator of an FP50, which runs as a process of its own."""

import socket
import subprocess
from contextlib import suppress

import pytest
from devices import UNWIRED
from node_server import PEERS
from rigs import column, free_port, heater_file, run, until

import polympc

LEWIS = PEERS / ".venv" / "bin" / "lewis"

pytestmark = [
    pytest.mark.skipif(not LEWIS.exists(), reason="needs lewis: see tests/live/peers/requirements.txt"),
    pytest.mark.usefixtures("no_report"),
]


class Julabo:
    def __init__(self, port):
        self.port = port
        link = {"port": f"socket://127.0.0.1:{port}", "device": "julabo"}
        tags = {"read": {"T": "in_pv_01"}, "write": {"Q": "out_sp_00"}, "on_failure": {"Q": 15}}
        self.block = UNWIRED | tags | {"serial": link, "watchdog": "none"}

    def ask(self, command):
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", self.port), 30) as line:
            line.sendall(command.encode() + b"\r")
            return line.recv(100).decode()

    def check(self, live=None, **more):
        return polympc.load(heater_file(self.block | (live or {}), **more)).check_tags()


@pytest.fixture(params=["julabo-version-1", "julabo-version-2"])
def julabo(request):
    device = Julabo(free_port())
    options = f"{request.param}: {{bind_address: 127.0.0.1, port: {device.port}}}"
    with subprocess.Popen([LEWIS, "julabo", "-o", "none", "-p", options]) as process:
        try:
            until(lambda: device.ask("VERSION"))
            yield device
        finally:
            process.kill()


def test_the_test_of_the_tags_finds_a_stop_the_heating_power_and_the_limits(julabo):
    with pytest.raises(polympc.InputError, match="the device is stopped"):
        julabo.check()
    julabo.ask("OUT_MODE_05 1")
    with pytest.raises(polympc.InputError, match="the heating power on this model, whose probe is IN_PV_01"):
        julabo.check({"read": {"T": "in_pv_02"}})
    with pytest.raises(polympc.InputError, match="takes only 0 to 100, while Q may ask for 150"):
        julabo.check(limits={"Q": {"min": 0, "max": 150}})
    assert ["read.T", "in_pv_01", "text", "26"] in julabo.check() and float(julabo.ask("IN_SP_00")) == 24


def test_it_takes_the_moves_and_on_failure(julabo, tmp_path):
    julabo.ask("OUT_MODE_05 1")
    found = run(None, tmp_path, live=julabo.block, duration=6, sample_time=2)
    written, read_back = column(tmp_path, "Q written [%]"), column(tmp_path, "Q readback [%]")
    assert found["status"] == "ok" and written[0] > 24 and read_back[:2] == [24, written[0]]
    assert float(julabo.ask("IN_SP_00")) == 15
