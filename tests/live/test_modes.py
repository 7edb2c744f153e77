"""Who is in control, and what is written, on a plant that runs in its own time."""

import math
from pathlib import Path

import numpy as np
import pytest
from rigs import GAIN, READY, ROOM, Virtual, column, events, heater_file, rows, run, setting, signalling

import polympc

pytestmark = pytest.mark.usefixtures("no_report")
SWITCHED = {"request": "On", "status": "Active"}
LAWS = [{"pid": {}}, {"dmc": {}}, {"nmpc": {}}, {"imc": {}}]


def test_shadow_is_the_default_and_writes_only_what_it_publishes(tmp_path):
    plant = READY["plant"] = Virtual({10: {"SP": 30}}, Remote=0)
    file = heater_file(
        SWITCHED | {"publish": {"T": {"tag": "Soft", "unit": "K"}, "Q": "Advice"}}, controllers={"nmpc": {}}
    )
    assert polympc.load(file).live(out=tmp_path).ok
    assert {tag for _, tag, _ in plant.writes} == {"Soft", "Advice"} and plant.closed == 1
    assert plant.tags["Soft"] == pytest.approx(plant.T + 273.15, abs=0.1)
    applied, advice = (np.array(column(tmp_path, title)) for title in ("Q [%]", "Q move [%]"))
    assert applied.tolist() == [0] * 10 + [30] * 51
    assert advice[:15] == pytest.approx(applied[:15] + 5)  # always from what is really in force


@pytest.mark.parametrize("controllers", LAWS, ids=lambda law: next(iter(law)))
def test_active_mode_makes_the_moves_of_ones_own_loop(controllers, tmp_path):
    found = run(plant := Virtual(), tmp_path, controllers=controllers)
    twin, controller = Virtual(), polympc.load(heater_file(controllers=controllers)).controller(*controllers)
    twin.read(), twin.read()  # as the test of the tags does
    errors = []
    for time in range(61):
        errors.append(abs((reading := twin.read()["TI"]) - 40))
        twin.write({"RSP": controller.step(time, [reading])[0]})
        twin.advance(1)
    assert list(plant.written().values()) == pytest.approx([*list(twin.written().values())[:60], 0], abs=1e-9)
    assert found["errors"]["T"]["mean_abs"] == pytest.approx(np.mean(errors[1:]))
    assert (found["status"], found["warnings"], found["failed_steps"]) == ("ok", [], 0)
    assert [tag for _, tag, _ in plant.writes[:5]] == ["Beat", "RSP", "Beat", "RSP", "Beat"]
    assert [value for _, tag, value in plant.writes if tag == "Beat"] == list(range(1, 62))


@pytest.mark.parametrize("controllers", LAWS, ids=lambda law: next(iter(law)))
@pytest.mark.parametrize("tag", ["Remote", "On"])
def test_the_first_move_starts_from_where_the_operator_held_the_input(tag, controllers, tmp_path):
    held = 80
    plant = Virtual({5: {"SP": held}, 150: {tag: 1}}, **{tag: 0})
    limits = {"Q": {"min": 0, "max": 100}}  # with no rate, only the controller itself can make it bumpless
    run(
        plant,
        tmp_path,
        live=SWITCHED,
        duration=160,
        setpoint={"T": ROOM + GAIN * held},
        limits=limits,
        controllers=controllers,
    )
    assert min(plant.written()) == 150 and plant.written()[150] == pytest.approx(held, abs=2)


def test_an_operator_who_takes_over_is_left_alone_to_the_end(tmp_path):
    for change in ({"On": 0}, {"Remote": 0}):
        found = run(plant := Virtual({20: change}), tmp_path, live=SWITCHED)
        assert max(plant.written()) == 19 and plant.tags["Active"] == 0
        assert found["status"] == "ok" and "in control for 33 %" in found["warnings"][0]


FAULTS = {
    "bad quality": (setting(bad={"TI"}), setting(bad=set()), 22),
    "lost link": (setting(dead=True), setting(dead=False), 30),
    "refused write": (setting(refuses={"RSP"}), setting(refuses=set()), 30),
    "unconfirmed write": (setting(ignores=True), setting(ignores=False), 23),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_it_sheds_applies_on_failure_and_waits_to_be_asked(kind, tmp_path):
    begins, ends, safe_at = FAULTS[kind]
    plant = Virtual({20: begins, 30: ends, 40: {"On": 0}, 45: {"On": 1}})
    found = run(plant, tmp_path, live=SWITCHED, setpoint={"T": [[19, 30], [19, 60]]})
    tried = range(safe_at, 31 if kind == "unconfirmed write" else safe_at + 1)  # until the plant follows
    assert {when: value for when, value in plant.written().items() if safe_at <= when < 45} == dict.fromkeys(tried, 0)
    assert plant.written("Active")[35] == 0 and plant.written("Active")[45] == 1 and 45 in plant.written()
    assert "shed control" in found["status"] and kind in found["status"] and found["failures"][kind] >= 3
    assert events(tmp_path, kind) and kind in rows(tmp_path)[22]["failure"]
    assert [row["mode"] for row in rows(tmp_path)[24:46]] == ["tracking"] * 21 + ["active"]


def test_fewer_failures_than_the_limit_are_only_counted(tmp_path):
    script = {20: setting(bad={"TI"}), 22: setting(bad=set()), 23: setting(dead=True), 25: setting(dead=False)}
    found = run(plant := Virtual(script), tmp_path)
    assert (found["status"], found["failures"]) == ("ok", {"bad quality": 2, "lost link": 2})
    assert set(range(60)) - set(plant.written("Beat")) == {23, 24} and "Of 61 samples" in found["warnings"][0]


def test_with_no_status_the_heartbeat_stops_in_tracking(tmp_path):
    run(plant := Virtual({20: setting(bad={"TI"}), 30: setting(bad=set())}), tmp_path, live={"on_failure": "hold"})
    assert max(plant.written()) <= max(plant.written("Beat")) == 21


def test_writes_that_are_ignored_are_noticed_however_small(tmp_path):
    slow = {"pid": {"gain": 0.01, "integral_time": 2}}  # a tenth of the tolerance in each sample
    found = run(Virtual({10: setting(ignores=True)}), tmp_path, controllers=slow)
    assert "unconfirmed write" in found["status"]


def test_small_moves_add_up_on_a_plant_that_rounds(tmp_path):
    class Rounding(Virtual):
        def write(self, values):
            super().write({tag: round(value) for tag, value in values.items()})

    found = run(plant := Rounding(), tmp_path, controllers={"pid": {"gain": 0.01, "integral_time": 2}})
    assert found["failed_steps"] == 0 and plant.written()[59] >= 5


def test_a_plant_that_cannot_be_handed_back_is_no_success(tmp_path):
    found = run(Virtual({60: setting(dead=True)}), tmp_path)
    assert "`on_failure` could not be applied" in found["status"]


def test_a_law_that_gives_nan_or_raises_never_reaches_the_plant(tmp_path):
    Path(law := tmp_path / "law.py").write_text(
        "class Law:\n"
        "    def __init__(self, task): self.file = open(__file__); self.file.close()\n"
        "    def step(self, seen): return {'Q': {10: float('nan'), 12: 1e9, 30: float('inf')}.get(seen.time, 7)\n"
        "        / (seen.time < 31)}\n"
    )
    found = run(plant := Virtual(), tmp_path / "out", controllers={"own": {"type": f"{law}:Law"}})
    assert plant.written() == {0: 5, 1: 7, 12: 12, 13: 7, 32: 0}
    assert "failed solve" in found["status"] and "cannot be saved" in events(tmp_path / "out", "state")[0]


def test_an_operators_limit_only_narrows_the_files(tmp_path):
    script = {
        10: {"Hi": 20},
        20: {"Hi": 500},
        40: {"Lo": 90, "Hi": 10},
        41: {"Lo": -50, "Hi": math.nan},
        42: {"Hi": 35},
    }
    live = {"limits": {"Q": {"min": "Lo", "max": "Hi", "rate": {"tag": "Rate", "unit": "%/min"}}}}
    limits = {"Q": {"min": 0, "max": [[30, 60], [30, 50]], "rate": 5}}
    found = run(
        plant := Virtual(script, Lo=0, Hi=100, Rate=120), tmp_path, live=live, setpoint={"T": 90}, limits=limits
    )
    moves = np.array(plant.in_force(60))
    assert moves[[0, 9, 19, 29, 41, 42, 59]] == pytest.approx([2, 20, 20, 40, 50, 35, 35])
    assert found["failures"] == {"bad quality": 2} and len(events(tmp_path, "limit")) == 5


def test_a_setpoint_comes_from_its_tag_and_stays_within_the_limits(tmp_path):
    plant, limits = Virtual({100: {"Aim": 400}}, Aim=303.15), {"Q": {"min": 0, "max": 100}, "T": {"max": 50}}
    found = run(plant, tmp_path, live={"setpoint": {"T": {"tag": "Aim", "unit": "K"}}}, duration=200, limits=limits)
    assert column(tmp_path, "T setpoint [degC]") == pytest.approx([30] * 100 + [50] * 101)
    assert column(tmp_path, "T [degC]")[99] == pytest.approx(30, abs=0.2) and pytest.approx(50, abs=0.2) == plant.T
    assert [step["to"] for step in found["steps"]["T"]] == pytest.approx([30, 50])


def test_the_clock_waits_for_the_batchs_start(tmp_path):
    run(plant := Virtual({25: {"Step": 4}}, Step=1), tmp_path, live={"start": {"tag": "Step", "equals": 4}})
    assert (min(plant.written()), max(plant.written())) == (25, 85) and column(tmp_path, "time [s]") == list(range(61))


@pytest.mark.parametrize(("cause", "raised"), [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit)])
def test_a_signal_in_the_midst_of_a_write_waits_for_it(cause, raised, tmp_path):
    class Interrupted(Virtual):
        def write(self, values):
            if self.time == 20:
                signalling(cause)(self)
            super().write(values)

    with pytest.raises(raised):
        run(plant := Interrupted(), tmp_path)
    assert [tag for when, tag, _ in plant.writes if when == 20] == ["RSP", "Beat", "RSP"]
    assert plant.tags["SP"] == 0 and plant.closed == 1 and len(rows(tmp_path)) == 21


def test_a_driver_that_breaks_down_ends_the_run_safely(tmp_path):
    found = run(plant := Virtual({20: lambda _: 1 / 0}), tmp_path)
    assert "ZeroDivisionError" in found["status"] and plant.tags["SP"] == 0 and plant.closed == 1


def test_a_bad_loop_gets_the_warnings_of_a_simulated_one(tmp_path):
    limits = {"Q": {"min": 0, "max": 100}, "T": {"max": 41}}
    found = run(Virtual(), tmp_path, duration=200, limits=limits, controllers={"pid": {"gain": 90, "integral_time": 2}})
    assert found["violations"]["T"] == pytest.approx(max(column(tmp_path, "T [degC]")) - 41)
    assert {"broke", "oscillated"} <= {word for warning in found["warnings"] for word in warning.split()}
