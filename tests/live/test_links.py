"""Modbus against pyModbusTCP's server, text lines against mock thermostats, and drivers on the wall clock."""

import math
import os
import struct
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from devices import RtuGateway, Thermostat
from rigs import RealTime, column, events, free_port, heater_file, rows, run

import polympc
from polympc.experiment.live import _wiring
from polympc.live.connection import Connection

pytestmark = pytest.mark.usefixtures("no_report")
UNWIRED = {"driver": None, "heartbeat": None}
QUICK = {"duration": 2, "sample_time": 0.25}


def connected(live, active=False):
    wiring = _wiring(polympc.load(heater_file(live))._contest)
    (connection := Connection(wiring, wiring.link.link(wiring.timeout), active)).open()
    return connection


def values(connection):
    return [*connection.scan(urgent=True).readings.values()]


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
    assert bank.get_holding_registers(10, 2) == [123, len(moves)] and bank.get_coils(2) == [False]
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


def thermostat(device, /, **serial):
    read, write = {
        "julabo": ("in_pv_00", "out_sp_00"),
        "lauda": ("IN_PV_00", "OUT_SP_00"),
        "ika": ("IN_PV_1", "OUT_SP_1"),
    }[device.maker]
    link = {"port": device.url, "device": device.maker} | serial
    return UNWIRED | {"serial": link, "read": {"T": read}, "write": {"Q": write}, "on_failure": {"Q": 15}}


@pytest.mark.parametrize(
    ("maker", "before", "after"),
    [
        ("julabo", ["out_sp_00 22.50"], ["out_sp_00 15.00"]),
        ("lauda", ["OUT_SP_07_15.00", "OUT_SP_08_3", "OUT_SP_00_22.50"], ["OUT_SP_00_15.00", "OUT_SP_08_0"]),
        ("ika", ["OUT_SP_12@15.0", "OUT_SP_42@300.0", "OUT_WD2@20", "OUT_SP_1 22.5"], ["OUT_SP_1 15.0", "OUT_WD2@0"]),
    ],
)
def test_a_thermostats_watchdog_is_armed_before_the_first_move_and_freed_after_the_last(maker, before, after, tmp_path):
    with closing(Thermostat(maker)) as device:
        run(None, tmp_path, "shadow", live=thermostat(device), duration=0.5, sample_time=0.5)
        assert not [command for command in device.heard if command.upper().startswith("OUT")]
        found = run(None, tmp_path, live=thermostat(device), duration=2, sample_time=0.5)
    writes = [command for command in device.heard if command.upper().startswith("OUT")]
    assert found["status"] == "ok" and writes[: len(before)] == before and writes[-len(after) :] == after
    assert maker == "julabo" or writes.count(before[-2]) > 2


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
