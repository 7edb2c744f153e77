"""The `live:` block, and the test of the tags. Nothing here connects to anything."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs import READY, Virtual, events, heater_file, run

import polympc
from polympc.config import yaml
from polympc.live.links.link import TagType
from polympc.live.links.settings import is_on_this_machine

NODES = {"driver": None, "read": {"T": "ns=2;s=T"}, "write": {"Q": "ns=2;s=Q"}, "heartbeat": None}
REGISTERS = NODES | {"read": {"T": "input:0:float32"}, "write": {"Q": "holding:0:float32"}}
COMMANDS = NODES | {"read": {"T": "IN_PV_00"}, "write": {"Q": "OUT_SP_00"}}
LOCAL = "opc.tcp://127.0.0.1:4840"


@pytest.mark.parametrize(
    ("live", "words"),
    [
        ({"driver": None}, "no link"),
        ({"opcua": LOCAL}, "several links"),
        ({"driver": "rig.py"}, "names no class"),
        ({"controller": "pdi"}, "Did you mean 'pid'"),
        ({"read": {}}, "the sensor T has no tag"),
        ({"write": {}}, "the input Q has no tag"),
        ({"read": {"T": 40001}}, "not a tag"),
        ({"read": {"T": {"tag": "TI", "unit": "bar"}}}, "wrong dimension"),
        ({"read": {"T": {"tag": "TI", "scale": 0}}}, "not 0"),
        ({"read": {"T": {"tag": "TI", "counter": "N"}}}, "no lab result"),
        ({"write": {"Q": {"tag": "RSP", "remot": "R"}}}, "Did you mean 'remote'"),
        ({"reed": {}}, "Did you mean 'read'"),
        ({"on_failure": {"Q": 120}}, "not within the limits"),
        ({"on_failure": {"Q": math.nan}}, "not a finite"),
        ({"on_failure": {}}, "what becomes of Q"),
        ({"on_failure": 0}, "Write `hold`"),
        ({"max_failures": 0}, "max_failures"),
        ({"publish": {"T": "RSP"}}, "also written, as write.Q"),
        ({"publish": {"T": "SP"}}, "also written, as publish.T"),
        ({"heartbeat": "TI"}, "also written, as heartbeat"),
        ({"limits": {"T": {"max": "Hi"}}}, "no limit on T to narrow"),
        (NODES | {"opcua": "http://127.0.0.1:1"}, "not an OPC UA address"),
        (NODES | {"opcua": LOCAL, "read": {"T": "TI101"}}, "not a node's id"),
        (NODES | {"opcua": {"url": LOCAL, "certificate": "a", "private_key": "b"}}, "could not be verified"),
        (NODES | {"opcua": {"url": LOCAL, "user": "apc"}}, "goes with a password"),
        (NODES | {"opcua": "opc.tcp://plc.invalid:4840"}, "would not be encrypted"),
        (REGISTERS | {"modbus": "192.0.2.1"}, "would not be encrypted"),
        (REGISTERS | {"modbus": "socket://192.0.2.1:4001"}, "would not be encrypted"),
        (COMMANDS | {"serial": {"port": "socket://127.0.0.1.invalid:1", "device": "Lauda"}}, "would not be encrypted"),
        (REGISTERS | {"modbus": "COM3", "read": {"T": "holding:7"}}, "not a Modbus tag"),
        (REGISTERS | {"modbus": "COM3", "write": {"Q": "input:9:int16"}}, "cannot be written"),
        (REGISTERS | {"modbus": "COM3", "heartbeat": "holding:1:uint16"}, "also written"),
        (
            COMMANDS | {"serial": {"port": "COM3", "device": "ika"}, "read": {"T": "START_1"}},
            "not a command that reads",
        ),
        (COMMANDS | {"serial": "COM3"}, "reads this value back is missing"),
        (COMMANDS | {"serial": "COM3", "write": {"Q": "SET\r\nSTOP"}}, "not one command"),
    ],
)
def test_a_wrong_block_is_refused_with_its_cause(live, words):
    with pytest.raises(polympc.InputError) as refusal:
        polympc.load(heater_file(live))
    assert words in str(refusal.value) and "live" in refusal.value.key


@pytest.mark.parametrize(
    "opcua", ["opc.tcp://apc:s3cret@127.0.0.1:4840", {"url": LOCAL, "user": "apc", "password": "s3cret"}]
)
def test_a_password_in_the_file_is_refused_and_not_repeated(opcua):
    with pytest.raises(polympc.InputError, match="password_env") as refusal:
        polympc.load(heater_file(NODES | {"opcua": opcua}))
    assert "s3cret" not in str(refusal.value)


def test_only_loopback_counts_as_this_machine():
    assert all(map(is_on_this_machine, ["127.0.0.1", "127.8.0.1", "::1", "LOCALHOST"]))
    assert not any(
        map(is_on_this_machine, ["0.0.0.0", "192.0.2.1", "localhost.invalid", "127.0.0.1.invalid", "plc", ""])
    )
    remote = NODES | {"opcua": "opc.tcp://plc.invalid:4840", "allow_unencrypted": True}
    assert "plc.invalid" in str(polympc.load(heater_file(remote)))


def test_a_simulation_needs_neither_the_driver_nor_the_certificates_nor_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    monkeypatch.delitem(sys.modules, "polympc.live.links.opcua", raising=False)
    for live in ({"driver": "elsewhere.py:Rig"}, NODES | {"opcua": {"url": LOCAL, "server_certificate": "plc.der"}}):
        experiment = polympc.load(heater_file(live, duration=5))
        assert experiment.run().ok
    with pytest.raises(polympc.InputError, match=r"\[live\]"):
        experiment.check_tags()


@pytest.mark.parametrize(
    ("tags", "live", "words"),
    [
        ({}, {"on_failure": None}, "active mode needs it"),
        ({}, {"read": {"T": "T1"}}, "does not give it"),
        ({"TI": 293.15}, {}, "may be in K"),
        ({"TI": 2.7e23}, {}, "not plausible"),
        ({"TI": math.nan}, {}, "is bad"),
        ({"SP": 50}, {"write": {"Q": {"tag": "RSP", "readback": "SP", "unit": "-"}}}, "its limits are"),
        ({"Remote": 3}, {}, "state `equals`"),
        ({}, {"read": {"T": {"tag": "TI", "range": [25, 90]}}}, "outside its `range`"),
        ({}, {"publish": {"T": "Soft"}}, "does not estimate T"),
    ],
)
def test_active_mode_writes_nothing_unless_the_tags_pass(tags, live, words, tmp_path):
    with pytest.raises(polympc.InputError, match=words):
        run(plant := Virtual(**tags), tmp_path, live=live)
    assert not plant.writes and not (tmp_path / "log.csv").exists()


@pytest.mark.usefixtures("no_report")
def test_shadow_mode_only_warns_of_a_doubtful_reading_and_a_range_settles_it(tmp_path):
    assert "not plausible" in " ".join(run(Virtual(TI=290), tmp_path, "shadow", duration=3)["warnings"])
    run(Virtual(TI=290), tmp_path, live={"read": {"T": {"tag": "TI", "range": [0, "600 K"]}}}, duration=3)
    assert not events(tmp_path, "doubtful tag")


def test_check_tests_the_tags_and_writes_nothing(polympc_cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(yaml.dump(heater_file()))
    plant = READY["plant"] = Virtual()
    status, output, _ = polympc_cli("check", "rig.yaml")
    assert status == 0 and "Every tag can serve" in output and plant.closed == 1
    plant.T = 293
    status, _, errors = polympc_cli("check", "rig.yaml")
    assert status == 2 and "live.read.T" in errors and "line" in errors
    assert polympc_cli("check", "rig.yaml", "--offline")[0] == 0
    plant.dead = True
    status, output, _ = polympc_cli("check", "rig.yaml")
    assert status == 0 and "the tags were not tested" in output and not plant.writes


@given(
    st.sampled_from([TagType.of("float32"), TagType.of("int16"), TagType(step=0.01), TagType()]),
    *[st.floats(-300, 300)] * 2,
    st.floats(1.5, 50),
)
def test_rounding_for_a_tag_never_leaves_the_bounds(kind, value, low, room):
    held = kind.nearest(value, low, high := low + room)
    assert low - 1e-9 * kind.step <= held <= high + 1e-9 * kind.step
    assert abs(held - np.clip(value, low, high)) <= kind.resolution(held) + 1e-30
    assert held == (float(np.float32(held)) if kind.single else round(held, 2) if kind.step else held)
