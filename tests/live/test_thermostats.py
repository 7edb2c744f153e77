"""The makers' templates against mocks that are written from their manuals."""

from contextlib import ExitStack, closing

import pytest
from devices import Thermostat, connected, thermostat, values
from rigs import heater_file, run

import polympc
from polympc.live.links.link import LinkError

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def made():
    with ExitStack() as stack:
        yield lambda *arguments, kind=Thermostat, **more: stack.enter_context(closing(kind(*arguments, **more)))


def refusal(device, live=None, serial=None, **more):
    """What the test of the tags objects to, or an empty text. It must write nothing."""
    try:
        polympc.load(heater_file(thermostat(device, **serial or {}) | (live or {}), **more)).check_tags()
    except polympc.InputError as error:
        return str(error)
    finally:
        assert not device.writes
    return ""


@pytest.mark.parametrize(
    ("maker", "before", "after"),
    [
        ("julabo", ["OUT_SP_00 25.00"], ["OUT_SP_00 15.00"]),
        ("lauda", ["OUT_SP_07_15.00", "OUT_SP_08_5", "OUT_SP_00_25.00"], ["OUT_SP_00_15.00", "OUT_SP_08_0"]),
        ("ika", ["OUT_SP_12@15", "OUT_SP_42@300", "OUT_WD2@20", "OUT_SP_1 25"], ["OUT_SP_1 15", "OUT_WD2@0"]),
    ],
)
def test_the_watchdog_is_armed_before_the_first_move_and_freed_after_the_last(maker, before, after, made, tmp_path):
    device = made(maker)
    run(None, tmp_path, "shadow", live=thermostat(device), duration=1)
    assert not device.writes
    found, writes = run(None, tmp_path, live=thermostat(device), duration=3), device.writes
    assert found["status"] == "ok" and writes[: len(before)] == before and writes[-len(after) :] == after
    assert writes.count("OUT_SP_08_5") == (maker == "lauda") and (writes.count("OUT_WD2@20") > 2) == (maker == "ika")


@pytest.mark.parametrize(
    ("model", "serial", "cause"),
    [
        ({"name": "ECO"}, {}, ""),
        ({"name": "VC"}, {}, ""),
        ({"name": "VC", "MODE_06": 0}, {}, "stop the pump"),
        ({"name": "VC NRTL"}, {}, "stop the pump"),
        ({"name": "PRO", "MODE_06": 0}, {}, "stop the pump"),
        ({"name": "INT"}, {}, "stop the pump"),
        ({"name": "Universa"}, {}, "stop the pump"),
        ({"name": "PRO", "MODE_06": 1}, {}, ""),
        ({"name": "PRO", "MODE_06": 0}, {"watchdog": "menu"}, ""),
        ({"name": "PRO", "MODE_06": 0}, {"watchdog": "none"}, ""),
        ({"name": "MC", "SP_07": None, "SP_08": None, "MODE_02": None}, {}, "has no watchdog"),
        ({"name": "BC_LOOP", "SP_07": None, "SP_08": None}, {"watchdog": False}, ""),
    ],
)
def test_a_lauda_is_refused_unless_its_time_out_is_known_to_be_harmless(model, serial, cause, made):
    found = refusal(made("lauda", **model), serial=serial)
    assert cause in found and bool(found) == bool(cause)


def test_active_mode_writes_nothing_to_a_lauda_whose_time_out_would_stop_it(made, tmp_path):
    device = made("lauda", "INT", MODE_06=0)
    with pytest.raises(polympc.InputError, match="stop the pump"):
        run(None, tmp_path, live=thermostat(device))
    assert not device.writes


def test_an_integral_waits_for_at_most_a_minute(made):
    assert "at most 60 s, and 75 s" in refusal(made("lauda", "INT", MODE_06=1), sample_time=15)
    assert not refusal(made("lauda", "PRO", MODE_06=1), sample_time=15)


def test_a_laudas_watchdog_is_armed_again_if_it_is_lost_and_freed_if_safe_mode_goes(made):
    device = made("lauda", "PRO", MODE_06=1)
    with closing(link := connected(thermostat(device), active=True).link):
        for _ in range(2):
            device.values["SP_08"] = 0
            link.arm({"OUT_SP_00": 15.0}, 5)
            assert device.values["SP_08"] == 5
        device.values["MODE_06"] = 0
        with pytest.raises(LinkError, match="Safe Mode"):
            link.arm({"OUT_SP_00": 15.0}, 5)
    assert device.values["SP_08"] == 0


@pytest.mark.parametrize(
    ("maker", "state", "cause"),
    [
        ("lauda", {"status": "-1"}, "reports a fault"),
        ("lauda", {"MODE_02": 1}, "standby"),
        ("lauda", {"MODE_04": 1}, "another source"),
        ("lauda", {"RMP_IN_05": 2}, "a program of its own"),
        ("lauda", {"SP_04": 90, "SP_05": -20}, "takes only -20 to 90, while Q may ask for 100"),
        ("julabo", {"MODE_05": 0}, "is stopped"),
        ("julabo", {"status": "02 REMOTE STOP", "MODE_05": None}, "REMOTE STOP"),
        ("julabo", {"status": "01 MANUAL START"}, "not in remote"),
        ("julabo", {"status": "-01 LOW LEVEL ALARM"}, "LOW LEVEL"),
        ("julabo", {"status": "-07 I2C-BUS ERROR"}, "I2C"),
        ("julabo", {"MODE_01": 1}, "another setpoint"),
        ("julabo", {"SP_03": 120, "SP_04": 5}, "takes only 5 to 120"),
        ("julabo", {"status": "-20 WARNING: CLEAN CONDENSOR"}, ""),
        ("julabo", {"MODE_01": 0, "SP_01": 37, "SP_02": 30}, ""),
    ],
)
def test_the_test_of_the_tags_finds_a_device_that_would_not_obey(maker, state, cause, made):
    found = refusal(made(maker, **state))
    assert cause in found and bool(found) == bool(cause)


def test_one_garbled_reply_does_not_hide_a_state_for_good(made):
    class Noisy(Thermostat):
        def answer(self, request):
            return b"#?\r\n" if self.heard.count(request) == 1 and "MODE" in request else super().answer(request)

    assert "standby" in refusal(made("lauda", kind=Noisy, MODE_02=1))


def test_a_setting_that_the_device_lacks_is_found_although_its_readback_is_right(made):
    live = {"write": {"Q": {"tag": "OUT_SP_99", "readback": "IN_SP_00"}}}
    assert "no such setting" in refusal(made("lauda"), live, {"watchdog": "none"})


def test_a_julabo_may_wait_in_keypad_control_where_the_file_looks_for_that(made):
    device = made("julabo", status="01 MANUAL START")
    assert not refusal(device, {"write": {"Q": {"tag": "out_sp_00", "remote": {"tag": "status", "equals": 3}}}})
    assert not refusal(device, {"on_failure": None})


@pytest.mark.parametrize(
    ("maker", "key", "value", "cause"),
    [("julabo", "MODE_01", 1, "another setpoint"), ("lauda", "MODE_02", 1, "standby")],
)
def test_a_device_that_ceases_to_obey_sheds_control(maker, key, value, cause, made, tmp_path):
    class Leaving(Thermostat):
        def answer(self, request):
            self.values[key] = value * (self.values["SP_00"] != 20)
            return super().answer(request)

    device = made(maker, kind=Leaving)
    found = run(None, tmp_path, live=thermostat(device) | {"max_failures": 2, "timeout": 0.3}, duration=3)
    assert found["sheds"] == 1 and cause in found["status"] and device.values["SP_00"] == 15


@pytest.mark.parametrize(
    ("name", "serial", "probes"),
    [
        ("JULABO CF41 VERSION 1.3", {}, ["in_pv_02"]),
        ("JULABO FP50-MH V 1.0", {}, ["in_pv_01"]),
        ("JULABO FC1200T", {}, ["in_pv_01"]),
        ("V 2.10", {"identity": "V"}, []),
        ("V 2.10", {"identity": "V", "probe": "IN_PV_01"}, ["in_pv_01"]),
    ],
)
def test_a_julabos_heating_power_does_not_pass_for_a_temperature(name, serial, probes, made):
    device = made("julabo", name, PV_01=21, PV_02=22)
    for tag in ("in_pv_01", "in_pv_02"):
        found = refusal(device, {"read": {"T": {"tag": tag, "range": [0, 150]}}, "record": {"power": tag}}, serial)
        assert ("heating power" in found) == (tag not in probes) == bool(found)


def test_a_julabo_gets_its_gaps_and_the_case_that_it_takes(made):
    class Lower(Thermostat):
        def answer(self, request):
            return super().answer(request) if request.islower() else b""

    for device, write in ((made("julabo"), "OUT_SP_00 21.00"), (made("julabo", kind=Lower), "out_sp_00 21.00")):
        connection = connected(thermostat(device) | {"timeout": 0.3}, active=True)
        with closing(connection.link):
            assert not connection.link.write({"out_sp_00": 21}) and values(connection) == [21.5, 21]
        assert device.writes == [write] and min(gap for _, gap in device.gaps) >= 0.01
        assert sum(gap for _, gap in device.gaps[device.heard.index(write) :][:2]) >= 0.25


def test_a_prestos_watchdog_is_started_only_if_the_file_says_that_its_menu_is_set(made):
    device, menu = made("julabo", "JULABO PRESTO A40", SP_06=0), {"watchdog": "menu"}
    assert "only a Presto" in refusal(made("julabo", SP_06=0), serial=menu)
    assert "starts the Presto's watchdog" in refusal(device, {"write": {"Q": "out_sp_06"}})
    for serial, writes in (({}, []), (menu, ["OUT_SP_06 21.00", "OUT_SP_00 21.00", "OUT_SP_06 21.00"])):
        with closing(link := connected(thermostat(device, **serial), active=True).link):
            link.arm({"out_sp_00": 15.0}, 5)
            link.write({"out_sp_00": 21})
            link.read(["in_sp_00"])
        assert device.writes == ["OUT_SP_00 21.00", *writes]


def test_an_ikas_watchdog_follows_the_stirrer(made):
    device = made("ika", SP_4=0)
    with closing(link := connected(thermostat(device), active=True).link):
        for speed in (0, 0, 450, 450, 200):
            device.values["SP_4"] = speed
            link.arm({"OUT_SP_1": 15.0}, 5)
            assert device.values["SP_42"] == speed
    assert sum(command.startswith("OUT_SP_42") for command in device.writes) == 3


def test_a_watchdog_is_freed_once_a_person_has_taken_its_input(made):
    device = made("ika")
    with closing(link := connected(thermostat(device), active=True).link):
        for safe in ({"OUT_SP_1": 15.0}, {}, {}):
            link.arm(safe, 5)
    assert device.writes[-2:] == ["OUT_WD2@20", "OUT_WD2@0"]


def test_an_ika_with_no_name_and_no_stirrer_serves(made, tmp_path):
    device = made("ika", "", SP_4=None)
    found = run(None, tmp_path, live=thermostat(device) | {"timeout": 0.2}, duration=2)
    assert found["status"] == "ok" and device.writes[:3] == ["OUT_SP_12@15", "OUT_WD2@20", "OUT_SP_1 25"]


def test_whole_degrees_that_are_too_coarse_name_the_key_to_give(made):
    device, slow = made("ika"), {"limits": {"Q": {"min": 0, "max": 100, "rate": 0.2}}}
    assert "`decimals: 0`, and is too coarse" in refusal(device, **slow)
    assert not refusal(device, serial={"decimals": 1}, **slow)
