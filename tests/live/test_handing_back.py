"""What a kill leaves owing, the watchdog, and how often an input is written."""

import shutil
from pathlib import Path

import pytest
from rigs import READY, Virtual, column, events, heater_file, run, setting, signalling

import polympc
from polympc.live.links.driver import Driver
from polympc.live.links.link import LinkError, TagType

pytestmark = pytest.mark.usefixtures("no_report")
SWITCHED = {"request": "On", "status": "Active"}
NODES = {"driver": None, "read": {"T": "ns=2;s=T"}, "write": {"Q": "ns=2;s=Q"}, "heartbeat": None}
REGISTERS = NODES | {"read": {"T": "input:0:float32"}, "write": {"Q": "holding:0:float32"}}
COMMANDS = NODES | {"read": {"T": "IN_PV_00"}, "write": {"Q": "OUT_SP_00"}}


def killed(tmp_path, script=None, at=30, live=SWITCHED):
    """The folder and the plant just as that sample's move has been written, which is all that a kill leaves."""
    left = []

    class Copied(Virtual):
        def write(self, values):
            super().write(values)
            if self.time == at and not left and ("RSP" in values or script):
                shutil.copytree(tmp_path / "first", tmp_path / "out")
                left.append(Virtual(**self.tags | {"TI": self.T}))

    run(Copied(script), tmp_path / "first", live=live, duration=60)
    return left[0], tmp_path / "out"


@pytest.mark.parametrize("at", [0, 30])
@pytest.mark.parametrize("more", [{}, {"setpoint": {"T": 30}}], ids=["resumed", "changed"])
def test_a_batch_that_was_killed_in_control_owes_on_failure(at, more, tmp_path):
    plant, out = killed(tmp_path, at=at)
    assert plant.tags["SP"] > 0
    found = run(plant, out, live=SWITCHED, **more)
    assert plant.written() == {0: 0} and plant.tags["Active"] == 0 and found["status"] != "ok"
    assert events(out, "on_failure") == ["written: RSP = 0"]


def test_so_does_one_that_the_release_left(tmp_path):
    release = Path(__file__).parents[1] / "release"
    out = shutil.copytree(release / "0.2.0" / "killed-live", tmp_path / "out")
    experiment = polympc.load(release / "live.yaml", overrides=["live.arguments={x: 0.99, jacket: 1.42, u: 1.43}"])
    assert experiment.live("active", out=out).summary["controllers"]["nmpc"]["restarts"] == 1
    assert events(out, "on_failure") == ["written: u = 0"] and column(out, "u readback")[30:] == [0] * 31


@pytest.mark.parametrize("taken", [{"Remote": 0}, {"On": 0}])
def test_it_owes_nothing_to_an_input_that_a_person_has_taken(taken, tmp_path):
    plant, out = killed(tmp_path)
    plant.tags |= taken
    plant.script = {10: {"Remote": 1}}
    run(plant, out, live=SWITCHED)
    assert not plant.written()


def test_it_owes_nothing_if_it_had_already_given_up_control(tmp_path):
    plant, out = killed(tmp_path, {10: setting(bad={"TI"}), 20: setting(bad=set()), 25: {"SP": 12}})
    run(plant, out, live=SWITCHED)
    assert not plant.written()


def test_told_to_take_over_it_goes_on_without_a_bump(tmp_path):
    plant, out = killed(tmp_path)
    before = plant.tags["SP"]
    assert run(plant, out, live=SWITCHED, options={"take_over": True})["status"] == "ok"
    assert plant.written()[0] == pytest.approx(before, abs=2) and min(plant.in_force(30)) > 20


def test_it_does_not_take_over_on_a_sensor_that_was_frozen_before_the_stop(tmp_path):
    class Frozen(Virtual):
        def read(self):
            return super().read() | ({"TI": 27.3} if self.time >= 12 else {})

    plant = Frozen({50: signalling("SIGINT")})
    with pytest.raises(KeyboardInterrupt):
        run(plant, tmp_path)
    assert "frozen" in " ".join(events(tmp_path, "mode"))
    run(plant, tmp_path, options={"take_over": True})
    assert max(plant.written()) < 50


def test_the_debt_is_paid_even_if_a_sensor_keeps_the_batch_from_going_on(tmp_path):
    plant, out = killed(tmp_path)
    plant.T = 400
    found = run(plant, out, live=SWITCHED, options={"take_over": True})
    assert plant.written() == {0: 0} and "not plausible" in found["status"]


def test_the_debt_outlasts_a_plant_out_of_reach_a_refusal_and_shadow_mode(tmp_path):
    plant, out = killed(tmp_path)
    plant.dead = True
    with pytest.raises(polympc.PolympcError, match="its last move may still be in force"):
        run(plant, out, live=SWITCHED)
    plant.dead, plant.refuses, plant.script = False, {"RSP"}, {3: signalling("SIGTERM"), 6: signalling("SIGINT")}
    with pytest.raises(SystemExit) as stopped:
        run(plant, out, live=SWITCHED)
    plant.refuses = set()
    with pytest.raises(SystemExit, match="1"):
        run(plant, out, "shadow", live=SWITCHED)
    assert stopped.value.code == 1 and not plant.written() and "only --mode active" in events(out, "unsafe")[-1]
    run(plant, out, live=SWITCHED)
    assert list(plant.written().values()) == [0]


def test_a_plant_that_accepts_on_failure_and_ignores_it_is_not_handed_back(tmp_path):
    found = run(Virtual({20: setting(ignores=True)}), tmp_path, setpoint={"T": [[19, 30], [19, 60]]})
    assert not found["handed_back"] and "Q has not followed" in found["status"]


@pytest.mark.parametrize(
    "live",
    [
        NODES | {"opcua": "opc.tcp://127.0.0.1:1"},
        REGISTERS | {"modbus": "no-such-port"},
        COMMANDS | {"serial": {"port": "no-such-port", "device": "lauda"}, "on_failure": "hold"},
    ],
    ids=["opcua", "modbus", "serial"],
)
def test_active_mode_needs_a_watchdog_unless_the_file_waives_it(live, tmp_path, monkeypatch):
    class Admitted(Exception):
        pass

    def admit(*_):
        raise Admitted

    monkeypatch.setattr("polympc.experiment.live.run", admit)
    with pytest.raises(polympc.InputError, match="`watchdog: none`"):
        polympc.load(heater_file(live)).live("active", out=tmp_path)
    assert "only in shadow mode" in str(polympc.load(heater_file(live)))
    for mode, more in (("active", {"watchdog": "none"}), ("shadow", {})):
        with pytest.raises(Admitted):
            polympc.load(heater_file(live | more)).live(mode, out=tmp_path)


@pytest.mark.parametrize("fault", ["arming", "Beat", "Active"])
def test_no_move_goes_out_until_the_watchdog_is_armed(fault, tmp_path, monkeypatch):
    def arm(*_):
        if "arming" in plant.refuses:
            raise LinkError("it cannot be armed")

    monkeypatch.setattr(Driver, "arm", arm)
    plant = Virtual({2: setting(refuses=set()), 20: setting(refuses={fault})})
    plant.refuses = {fault}
    found = run(plant, tmp_path, live=SWITCHED | {"on_failure": {"Q": 1}})
    moves = [when for when, value in plant.written().items() if value != 1]
    assert moves == list(range(2, 20 + (fault == "Beat"))) and plant.tags["SP"] == 1 and "shed" in found["status"]


def test_a_device_that_says_it_is_stopped_gets_no_move_and_fails_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "troubles", lambda *_: {"RSP": "it is stopped"} if plant.time >= 20 else {})
    found = run(plant := Virtual(), tmp_path)
    assert [when for when in plant.written() if when >= 20] == [22] and "device not obeying" in found["status"]


def test_an_input_is_written_when_it_changes_or_the_plant_may_have_lost_it(tmp_path):
    script = {10: {"SP": 30}, 20: setting(dead=True), 21: setting(dead=False), 30: {"On": 0}, 32: {"On": 1}}
    script |= {40: {"Remote": 0}, 42: {"Remote": 1}}
    steady = {"controllers": {"open_loop": {"inputs": {"Q": 20}}}, "limits": {"Q": {"min": 0, "max": 100}}}
    found = run(plant := Virtual(script), tmp_path, live=SWITCHED, **steady)
    assert plant.written() == dict.fromkeys((0, 10, 21, 32, 42), 20) | {60: 0} and found["status"] == "ok"
    assert set(range(60)) - set(plant.written("Beat")) == {20}


@pytest.mark.parametrize(("step", "deadband", "most"), [(1, None, 60), (0, 1, 40)])
def test_noise_does_not_wear_out_a_tag_and_small_moves_still_add_up(step, deadband, most, tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "describe", lambda *_, **__: TagType(step=step))
    live = {"write": {"Q": {"tag": "RSP", "readback": "SP", "deadband": deadband}}}
    found = run(plant := Virtual(), tmp_path, live=live, duration=600, setpoint={"T": 40.1})  # Q = 33.5
    assert sum(when > 200 for when in plant.written()) < most and found["failed_steps"] == 0
    assert 20 + 0.6 * sum(plant.in_force(600)[200:]) / 400 == pytest.approx(40.1, abs=0.03)


def test_a_deadband_never_keeps_an_input_from_its_limit(tmp_path):
    live = {"write": {"Q": {"tag": "RSP", "readback": "SP", "deadband": 3}}}
    ramp = {"open_loop": {"inputs": {"Q": [[0, 4], [20, 0]]}}}
    run(plant := Virtual(), tmp_path, live=live, controllers=ramp)
    assert list(plant.written().values())[:-1] == pytest.approx([4, 0.9, 0], abs=0.11)


def test_the_links_pins_are_kept_for_the_batch(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(Driver, "pins", {"2": "urn:one"})
    monkeypatch.setattr(Driver, "pin", lambda _, pins: told.append(pins))
    READY["plant"], out = killed(tmp_path)
    polympc.load(heater_file(SWITCHED)).live("active", out=out)
    assert told == [{}, {"2": "urn:one"}]
