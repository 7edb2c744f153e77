"""Modbus against pyModbusTCP's server, text lines against mock thermostats, and drivers on the wall clock."""

import math
import os
import struct
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from devices import UNWIRED, RtuGateway, Thermostat, connected, thermostat, values
from rigs import RealTime, column, events, free_port, heater_file, rows, run

import polympc

pytestmark = pytest.mark.usefixtures("no_report")
QUICK = {"duration": 2, "sample_time": 0.25}


def words(form, value):
    return list(struct.unpack(f">{struct.calcsize(form) // 2}H", struct.pack(f">{form}", value)))


@pytest.fixture
def plc():
    servers = pytest.importorskip("pyModbusTCP.server")
    server = servers.ModbusServer("127.0.0.1", free_port(), no_block=True, data_bank=servers.DataBank(h_regs_size=50))
    server.start()
    server.data_bank.set_input_registers(
        0, [*words("f", 21.5)[::-1], *words("h", -55), *words("d", 1e-3), *words("I", 70_000)]
    )
    server.data_bank.set_discrete_inputs(3, [True])
    yield server
    server.stop()


@pytest.fixture(params=["tcp", "rtu"])
def modbus(request, plc):
    if request.param == "tcp":
        yield f"127.0.0.1:{plc.port}"
    else:
        with closing(RtuGateway(plc.port)) as gateway:
            yield gateway.url


REGISTERS = UNWIRED | {
    "read": {"T": "input:0:float32:swapped"},
    "write": {"Q": {"tag": "holding:10:int16", "scale": 0.1, "remote": "discrete:3"}},
}


def test_modbus_controls_in_counts_within_the_rate(modbus, plc, tmp_path):
    record = {"a": "input:2:int16", "b": "input:3:float64", "c": "input:7:uint32@7"}
    live = {"modbus": modbus, "record": record, "heartbeat": "holding:11:uint16", "status": "coil:2"}
    live |= {"on_failure": {"Q": 12.3}, "publish": {"Q": "holding:20:float32"}}
    found = run(None, tmp_path, live=REGISTERS | live, **QUICK)
    assert found["status"] == "ok" and set(found["failures"]) <= {"overrun"}
    assert [column(tmp_path, title)[0] for title in ("T [degC]", *record)] == [21.5, -55, 1e-3, 70_000]
    moves = [move for move in column(tmp_path, "Q written [%]") if not math.isnan(move)]
    assert np.diff(moves) == pytest.approx(1.2)  # the rate allows 1.25
    bank = plc.data_bank
    assert bank.get_holding_registers(10, 2) == [123, len(moves) + 1] and bank.get_coils(2) == [False]
    assert bank.get_holding_registers(20, 2) == words("f", column(tmp_path, "Q move [%]")[-1])


def test_modbus_tags_that_cannot_serve_are_refused(modbus, plc):
    plc.data_bank.set_input_registers(0, words("f", 60.1)[::-1])
    for live, cause in (
        ({"read": {"T": "input:0:float32"}}, "not plausible"),
        ({"read": {"T": "holding:50:int16"}}, "illegal address"),
        ({"heartbeat": "holding:70:int16"}, "illegal address"),
        ({"write": {"Q": {"tag": "holding:10:int16", "unit": "-"}}}, "too coarse"),
        ({"write": {"Q": {"tag": "holding:10:int16", "scale": 0.001}}}, "cannot hold"),
    ):
        with pytest.raises(polympc.InputError, match=cause):
            polympc.load(heater_file(REGISTERS | {"modbus": modbus} | live)).check_tags()


def test_an_rtu_frame_follows_the_last_only_after_three_and_a_half_characters(plc):
    with closing(RtuGateway(plc.port)) as gateway:
        connection = connected(REGISTERS | {"modbus": {"address": gateway.url, "baud": 1200}}, active=True)
        with closing(connection.link):
            assert values(connection) == [21.5, 0, 1] and not connection.link.write({"holding:10:int16": 1})
    assert {frame[1] for frame in gateway.heard} == {2, 3, 4, 6, 8} and min(gateway.gaps) >= 3.5 * 11 / 1200


@pytest.mark.parametrize("lacks", [{5: 1, 6: 1}, {5: 2, 6: 4}, {5: None, 6: None}, {15: 1, 16: 1}])
def test_modbus_writes_by_the_function_that_the_device_has(lacks, plc):
    with closing(RtuGateway(plc.port, lacks)) as gateway:
        live = {"modbus": gateway.url, "heartbeat": "holding:11:uint16", "status": "coil:2", "timeout": 0.2}
        connection = connected(REGISTERS | live, active=True)
        with closing(connection.link):
            tags, failures = [tag for tag in connection.types if tag.use in ("heartbeat", "status")], []
            for tag in tags * 3:
                failures += connection.write({tag: 1.0})
                connection.reconnect(urgent=True)
    assert len(failures) == 2 * (lacks.get(6, 1) is None)
    assert plc.data_bank.get_holding_registers(11) == [1] and plc.data_bank.get_coils(2) == [True]
    assert sum(frame[1] in lacks for frame in gateway.heard) == 2 * (6 in lacks)


@pytest.mark.parametrize(
    ("order", "wire"),
    [("abcd", "42f6e979"), ("cdab", "e97942f6"), ("swapped", "e97942f6"), ("badc", "f64279e9"), ("DCBA", "79e9f642")],
)
def test_modbus_reads_and_writes_each_byte_order(order, wire, plc):
    registers, tag = list(struct.unpack(">2H", bytes.fromhex(wire))), f"holding:4:float32:{order}"
    plc.data_bank.set_input_registers(0, registers)
    live = UNWIRED | {"modbus": f"127.0.0.1:{plc.port}", "read": {"T": f"input:0:float32:{order}"}, "write": {"Q": tag}}
    connection = connected(live, active=True)
    with closing(connection.link):
        assert not connection.link.write({tag: 123.456}) and values(connection) == pytest.approx([123.456] * 2)
    assert plc.data_bank.get_holding_registers(4, 2) == registers


def test_modbus_reads_single_bits_of_a_word_and_writes_none(plc):
    plc.data_bank.set_holding_registers(7, [0b1000_0000_0000_0110])
    record = {f"bit {bit}": f"holding:7:bit{bit}" for bit in range(16)} | {"word": "holding:7:int16"}
    live = REGISTERS | {"modbus": f"127.0.0.1:{plc.port}"}
    connection = connected(live | {"record": record})
    with closing(connection.link):
        assert values(connection)[3:] == [0, 1, 1, *[0] * 12, 1, -32762]
    for more, cause in (({"status": "holding:7:bit3"}, "only be read"), ({"start": "input:7:bit16"}, "not a Modbus")):
        with pytest.raises(polympc.InputError, match=cause):
            polympc.load(heater_file(live | more))


@pytest.mark.parametrize("delay", [0.3, 0.9])
def test_a_late_rtu_reply_is_not_taken_for_the_next(delay, plc):
    plc.data_bank.set_holding_registers(0, [21, 0, 55])
    live = UNWIRED | {"read": {"T": "holding:0:int16"}, "write": {"Q": "holding:2:int16"}, "timeout": 0.2}
    with closing(RtuGateway(plc.port)) as gateway:
        check_late_reply(gateway, live | {"modbus": gateway.url}, delay, [21, 55])


@pytest.mark.parametrize("delay", [0.3, 0.9])
def test_a_late_text_reply_is_not_taken_for_the_next(delay):
    with closing(Thermostat("lauda")) as device:
        check_late_reply(device, thermostat(device) | {"timeout": 0.2}, delay, [21.5, 20])


def check_late_reply(device, live, delay, right):
    connection = connected(live)
    with closing(connection.link):
        device.delay, seen = delay, []
        while seen[-3:] != [right] * 3 and len(seen) < 30:
            seen.append(values(connection))
    assert seen[0] == [] and seen[-1] == right and all(own in ([], right) for own in seen)


def test_the_wrong_device_is_refused_at_the_start_and_after_a_reconnection():
    with closing(Thermostat("julabo")) as device:
        with pytest.raises(polympc.PolympcError, match="answers TYPE with '-08 INVALID COMMAND'"):
            polympc.load(heater_file(thermostat(device, device="lauda") | {"timeout": 0.2})).check_tags()
        with pytest.raises(polympc.InputError, match="INVALID COMMAND', which is no reading"):
            polympc.load(heater_file(thermostat(device) | {"read": {"T": "in_pv_09"}})).check_tags()
        connection = connected(thermostat(device) | {"timeout": 0.2, "request": {"tag": "status", "equals": 3}})
        with closing(connection.link):
            device.values["PV_00"] = "---.--"
            assert values(connection) == ["the device answers '---.--'", 20, 1]
            device.name, device.delay = "JULABO F25", 0.3
            assert values(connection) == [] and "F25" in connection.scan(urgent=True).failures[0].cause


def test_a_query_that_is_no_longer_answered_does_not_keep_on_failure_from_the_device(tmp_path):
    class Failing(Thermostat):
        def answer(self, request):
            if self.values["SP_1"] > 22:
                self.values.pop("PV_1", None)
            return super().answer(request)

    with closing(Failing("ika")) as device:
        found = run(None, tmp_path, live=thermostat(device) | {"timeout": 0.1}, duration=5, sample_time=1)
    assert found["status"].startswith("it shed control") and device.values["SP_1"] == 15


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_device_of_ones_own_on_a_serial_port(tmp_path):
    near, far = os.openpty()
    heard, power = [], ["0"]

    def device():
        with open(near, "r+b", buffering=0) as port:  # noqa: PTH123
            while (command := port.readline().strip().decode()) != "BYE":
                heard.append(command)
                power[0] = command[4:] if command.startswith("PWR=") else power[0]
                port.write({"T?": b"T=+70.70 F\n", "PWR?": f"P={power[0]} %\n".encode()}.get(command, b"ok\n"))

    (thread := threading.Thread(target=device, daemon=True)).start()
    link = {"port": os.ttyname(far), "end": "\n", "reply": r".=(\S+) .", "acknowledge": "ok", "decimals": 1}
    link |= {"watchdog": "none"}
    tags = {"read": {"T": {"tag": "T?", "unit": "degF"}}, "write": {"Q": {"tag": "PWR={}", "readback": "PWR?"}}}
    found = run(None, tmp_path, live=UNWIRED | tags | {"serial": link}, **QUICK)
    os.write(far, b"BYE\n")
    thread.join()
    os.close(far)
    assert found["status"] == "ok" and column(tmp_path, "T [degC]")[0] == pytest.approx(21.5)
    assert [command for command in heard if "=" in command][:2] == ["PWR=1.2", "PWR=2.4"] and power == ["0.0"]


SLOW_LAW = """
import time

class Law:
    def __init__(self, task, slow): self.slow = slow
    def step(self, seen):
        time.sleep(0.6 * (self.slow[0] <= seen.time < self.slow[1]))
        return {"Q": seen.setpoints["T"]}
"""


@pytest.mark.parametrize(("until", "sheds"), [(1.1, 0), (9, 1)])
def test_an_overrun_drops_its_move_and_the_recipe_goes_on(until, sheds, tmp_path):
    (tmp_path / "law.py").write_text(SLOW_LAW)
    law = {"own": {"type": f"{tmp_path / 'law.py'}:Law", "slow": [0.9, until]}}
    more = {"setpoint": {"T": [[0, 20], [4, 24]]}, "limits": {"Q": {"min": 0, "max": 100}}, "controllers": law}
    found = run(plant := RealTime(), tmp_path, duration=4, sample_time=0.25, **more)
    assert found["sheds"] == sheds and found["missed_samples"] >= 2 and "was dropped" in events(tmp_path, "overrun")[0]
    moves = {when: value for when, value in plant.written().items() if value}
    assert list(moves.values()) == pytest.approx([20 + when for when in moves], abs=0.3)
    assert (max(moves) > 3) == (not sheds) and plant.tags["SP"] == 0


def test_after_a_gap_in_which_a_watchdog_would_have_acted_it_sheds(tmp_path):
    (tmp_path / "law.py").write_text(SLOW_LAW.replace("0.6", "3.3"))
    law = {"own": {"type": f"{tmp_path / 'law.py'}:Law", "slow": [0.4, 0.6]}}
    for duration in (4.5, 1):  # the second ends within the gap
        found = run(plant := RealTime(), tmp_path, duration=duration, sample_time=0.25, controllers=law)
        assert "shed control" in found["status"] and [value for when, value in plant.written().items() if when > 1] == [
            0
        ]


def test_a_driver_that_hangs_holds_up_neither_the_log_nor_on_failure(tmp_path):
    found = run(
        plant := RealTime({0.6: lambda _: time.sleep(1.5)}),
        tmp_path,
        live={"timeout": 0.1},
        duration=3,
        sample_time=0.25,
    )
    assert "lost link" in found["status"] and len(rows(tmp_path)) >= 12
    assert plant.tags["SP"] == 0 and "written" in events(tmp_path, "on_failure")[-1]
