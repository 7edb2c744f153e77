"""The log, the saved batch and the report."""

import errno
import gc
import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from rigs import DRIVERS, GAIN, LAG, Virtual, column, events, heater_file, rows, run, setting, signalling

import polympc
from polympc.live import files

STEPS = {"open_loop": {"inputs": {"Q": [[5, 0], [5, 50], [60, 50], [60, 20]]}}}


def fitted(folder, **more):
    reactor = heater_file()["reactor"] | {"responses": {"T": {"Q": {"gain": 1, "lags": [40]}}}}
    fit = {
        "data": folder / "log.csv",
        "outputs": {"T": "T"},
        "inputs": {"Q": "Q"},
        "estimate": ["T.Q.gain", "T.Q.lag1"],
    }
    summary = polympc.load({"reactor": reactor | more.pop("reactor", {}), "fit": fit | more}).fit().summary
    return [summary["parameters"][name]["value"] for name in fit["estimate"]]


def stopped(plant, folder, **more):
    with pytest.raises((KeyboardInterrupt, SystemExit)):
        run(plant, folder, **more)


def test_a_step_tests_log_is_fitted_as_it_is(tmp_path):
    plant = Virtual(
        {30: setting(dead=True), 32: setting(dead=False), 40: setting(bad={"TI"}), 41: setting(bad=set())}, P=1
    )
    live = {"record": {"=1+1": "P", '<b>, "x"': "P"}}
    found = run(plant, tmp_path, live=live, duration=120, controllers=STEPS)
    assert fitted(tmp_path) == pytest.approx([GAIN, LAG], rel=2e-3)
    assert "'=1+1" in rows(tmp_path)[0] and '<b>, "x"' in rows(tmp_path)[0]
    assert json.loads((tmp_path / "summary.json").read_text())["controllers"] == {"open_loop": found}
    assert "<b>," not in (tmp_path / "report.html").read_text() and (tmp_path / "tracking.png").stat().st_size
    assert polympc.load(tmp_path / "experiment.yaml").run(out=tmp_path).ok and len(rows(tmp_path)) == 121


@pytest.mark.usefixtures("no_report")
def test_a_lab_result_counts_once_and_at_the_time_of_its_sample(tmp_path):
    def sample(delay):
        def take(plant):
            plant.script[plant.time + delay] = {"Lab": 2 * plant.T, "Age": delay / 60}

        return take

    plant = Virtual({10: sample(4), 25: sample(9), 40: sample(30), 50: sample(6), 80: sample(5)}, Lab=77, Age=0)
    define = {"define": {"double": "2 * T"}}
    live = {"read": {"T": "TI", "double": {"tag": "Lab", "age": {"tag": "Age", "unit": "min"}}}}
    measure = {"T": {}, "double": {"every": 20, "delay": 10}}
    more = {"reactor": heater_file()["reactor"] | define, "measure": measure, "controllers": STEPS}
    assert run(plant, tmp_path, live=live, duration=100, **more)["status"] == "ok"
    results = {row["time [s]"]: row["double time [s]"] for row in rows(tmp_path) if row["double"]}
    assert (
        results == {"14": "10", "34": "25", "56": "50", "85": "80"} and "age, 30" in events(tmp_path, "lab result")[0]
    )
    assert fitted(tmp_path, reactor=define, outputs={"double": "double"}) == pytest.approx([GAIN, LAG], rel=1e-4)


@pytest.mark.usefixtures("no_report")
def test_a_stopped_batch_resumes_with_its_clock_and_its_estimate(tmp_path):
    more = {"controllers": {"nmpc": {}}, "live": {"request": "On"}}
    plant = Virtual({30: signalling("SIGTERM"), 40: {"On": 0}, 45: {"On": 1}})
    stopped(plant, tmp_path, **more)
    with (tmp_path / "log.csv").open("a") as log:
        log.write("30,35.1,4")  # torn by a power cut
    found = run(plant, tmp_path, **more)
    assert column(tmp_path, "time [s]") == list(range(61)) and found["restarts"] == 1
    assert [when for when in plant.written() if 30 <= when < 46] == [30, 45]  # on_failure, then the first move
    read, estimate = (column(tmp_path, title)[30] for title in ("T [degC]", "T estimate [degC]"))
    assert read > 35 and estimate == pytest.approx(read, abs=1)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("signal", "options", "more", "first_write", "restarts"),
    [
        ("SIGINT", {}, {}, None, 1),
        ("SIGINT", {"take_over": True}, {}, 0, 1),
        ("SIGTERM", {"new": True}, {}, 0, 0),
        ("SIGINT", {}, {"setpoint": {"T": 30}}, 0, 0),
        ("SIGTERM", {}, {"setpoint": {"T": 30}}, None, 0),
    ],
)
def test_what_a_second_run_does_with_an_unfinished_batch(signal, options, more, first_write, restarts, tmp_path):
    stopped(Virtual({30: signalling(signal)}), tmp_path)
    found = run(plant := Virtual(), tmp_path, options=options, **more)
    assert min(plant.written(), default=None) == first_write and found["restarts"] == restarts
    assert [len(rows(earlier)) for earlier in tmp_path.glob("batch-*")] == [30] * (not restarts)


@pytest.mark.usefixtures("no_report")
def test_a_torn_state_costs_one_sample_and_a_lost_one_means_on_failure(tmp_path):
    stopped(Virtual({30: signalling("SIGTERM")}), tmp_path)
    newest = max(
        files.Checkpoint.NAMES,
        key=lambda name: json.loads((tmp_path / name).read_text()[9:].partition("\n")[0])["count"],
    )
    (tmp_path / newest).write_bytes((tmp_path / newest).read_bytes()[:300])
    stopped(Virtual({10: signalling("SIGTERM")}), tmp_path)
    assert column(tmp_path, "time [s]") == list(range(40))
    for name in files.Checkpoint.NAMES:
        (tmp_path / name).write_text("?")
    run(plant := Virtual(), tmp_path)
    assert plant.writes == [(0, "RSP", 0)] and "damaged" in events(tmp_path, "restart")[0]


@pytest.mark.usefixtures("no_report")
def test_a_second_instance_is_refused_and_no_log_is_replaced(tmp_path):
    def second(_):
        with pytest.raises(polympc.InputError, match="already running"):
            polympc.load(heater_file()).live(out=tmp_path / "a")

    assert run(Virtual({5: second}), tmp_path / "a")["status"] == "ok"
    run(Virtual(), tmp_path / "a", "shadow")
    assert [rows(earlier)[5]["mode"] for earlier in (tmp_path / "a").glob("batch-*")] == ["active"]
    Path(tmp_path / "log.csv").write_text("mine")
    polympc.load(heater_file()).live(out=tmp_path)
    assert (tmp_path / "log.csv").read_text() == "mine" and len(rows(tmp_path / "live")) == 61


@pytest.fixture
def disk(monkeypatch):
    """While it is `full`, a write takes a few bytes and then fails."""
    put, state = files._SyncedFile.put, {"full": False}

    def failing(self, place, content):
        put(self, place, content[:7] if state["full"] else content)
        if state["full"]:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files._SyncedFile, "put", failing)
    return state


@pytest.mark.usefixtures("no_report")
def test_a_full_disk_does_not_end_control_and_the_log_catches_up(disk, tmp_path):
    found = run(
        plant := Virtual({10: lambda _: disk.update(full=True), 40: lambda _: disk.update(full=False)}), tmp_path
    )
    assert found["status"] == "ok" and list(plant.written()) == column(tmp_path, "time [s]") == list(range(61))
    assert "No space left" in events(tmp_path, "disk")[0]


@pytest.mark.usefixtures("no_report")
def test_memory_stays_flat_while_the_disk_stays_full(disk, monkeypatch, tmp_path):
    monkeypatch.setattr(files, "_BACKLOG", 10_000)
    used = []

    def weigh(plant):
        # Python's attribute cache keeps up to 512 copies (29 kB) of a name that NumPy makes anew for each `dtype.name`.
        # They are slotted by their addresses, so how soon it fills is a matter of chance.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        plant.writes.clear()
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])

    script = {5: lambda _: disk.update(full=True), 100: lambda _: tracemalloc.start(), 800: weigh, 1400: weigh}
    try:
        found = run(Virtual(script), tmp_path, duration=1400)
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 20_000 and "The disk did not take 1396 rows" in " ".join(found["warnings"])
    assert len(rows(tmp_path)) == 5 and found["in_control"] == 1


@pytest.mark.usefixtures("no_report")
def test_from_a_step_test_to_control_on_tclabs_simulator(tmp_path):
    pytest.importorskip("tclab")
    file = {
        "reactor": {
            "responses": {"T1": {"Q1": {"gain": 1, "lags": [100, 10]}}},
            "time_unit": "s",
            "units": {"T1": "degC", "Q1": "%"},
            "initial": {"T1": 20.84, "Q1": 0},  # its readings are rounded down, by 0.16 K on average
        },
        "duration": "30 min",
        "sample_time": 5,
        "setpoint": {"T1": 50},
        "limits": {"Q1": {"min": 0, "max": 100}},
        "controllers": {
            "open_loop": {"inputs": {"Q1": [[20, 0], [20, 60], [900, 60], [900, 20]]}},
            "pid": {},
            "nmpc": {},
        },
        "live": {"driver": f"{DRIVERS}:TcLab", "read": {"T1": "T1"}, "write": {"Q1": "Q1"}, "on_failure": {"Q1": 0}},
    }

    def live(label):
        result = polympc.load(file, overrides=[f"live.controller={label}"]).live("active", out=tmp_path / label)
        assert result.ok and not result.summary["controllers"][label]["failed_steps"]
        return result.summary["controllers"][label]

    live("open_loop")
    fit = {"data": tmp_path / "open_loop" / "log.csv", "outputs": {"T1": "T1"}, "inputs": {"Q1": "Q1"}}
    result = polympc.load({"reactor": file["reactor"], "fit": fit}).fit()
    found = {name: own["value"] for name, own in result.summary["parameters"].items()}
    assert found["T1.Q1.gain"] == pytest.approx(200 / 5720 / (1 / 20 + 1 / 120), rel=0.01)  # from its equations
    file["reactor"] = result.reactor
    for label in ("pid", "nmpc"):
        assert not live(label)["warnings"]
        assert np.mean(column(tmp_path / label, "T1 [degC]")[-120:]) == pytest.approx(50, abs=0.1)
