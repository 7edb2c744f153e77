"""A batch in phases on a kettle that heats more slowly than its model."""

import math
import shutil

import numpy as np
import pytest
from controllers.test_sequencing import each_optimum_is_found_once, heating, kettle  # noqa: F401 (a fixture)
from rigs import DRIVERS, READY, column, events, rows
from scipy.integrate import solve_ivp

import polympc
from polympc.live.files import Checkpoint


class Kettle:
    def __init__(self, transfer=0.065, each_sample=lambda _: None):
        self.x, self.tags, self.transfer = np.array([20.0, 0, 0]), {"jacket": 20.0, "feed": 0.0, "Most": 20}, transfer
        self.coldest_dosing, self.each_sample = math.inf, each_sample

    def read(self):
        return self.tags | {"T": self.x[0], "dosed": self.x[2]}

    def write(self, values):
        self.tags |= values

    def wait(self, seconds):
        def rates(_, x):
            reacted = math.exp(0.12 * (x[0] - 60)) * x[1]
            return self.transfer * (jacket - x[0]) + 0.3 * reacted, feed - reacted, feed

        self.each_sample(self)
        jacket, feed = self.tags["jacket"], self.tags["feed"]
        self.coldest_dosing = min(self.coldest_dosing, self.x[0] if feed > 1e-6 else math.inf)
        self.x = solve_ivp(rates, (0, seconds / 60), self.x, rtol=1e-8, atol=1e-10).y[:, -1]


def live(plant, folder, **options):
    READY["plant"] = plant
    block = {
        "driver": f"{DRIVERS}:Ready",
        "read": {"T": "T", "dosed": "dosed"},
        "write": {"jacket": "jacket", "feed": "feed"},
        "limits": {"feed": {"max": "Most"}},
        "on_failure": {"jacket": 15, "feed": 0},
        "max_failures": 50,
    }
    file = kettle(live=block)
    file["reactor"]["time_unit"] = "min"
    return polympc.load(file).live("active", out=folder, **options).summary["controllers"]["law"]


def assert_sound(plant, found):
    assert found["status"] == "ok" and plant.coldest_dosing > 59.99 and not found["violations"]["feed"]
    assert 199.5 < plant.x[2] < 205 and plant.x[0] < 30.01
    assert [own["name"] for own in found["phases"]] == ["heat", "dose", "cool"]
    assert heating(0.065) <= found["phases"][0]["end"] < heating(0.065) + 0.5


def test_it_doses_only_when_the_kettle_is_hot_and_reports_the_real_phases(tmp_path):
    (plant := Kettle()).tags["Most"] = 15
    assert_sound(plant, found := live(plant, tmp_path))
    assert found["violations"]["T"] < 0.5 and not found["failed_steps"]
    assert not any("below" in alarm for alarm in events(tmp_path, "broken limit"))  # as by the planned times it was
    assert max(column(tmp_path, "feed")) == pytest.approx(15)
    dosing = [float(row["time [min]"]) for row in rows(tmp_path) if row["phase"] == "dose"]
    assert (dosing[0], dosing[-1] + 0.25) == (found["phases"][1]["start"], found["phases"][1]["end"])
    assert events(tmp_path, "phase")[1:3] == ["heat has ended", "it is now in dose, 2 of 3"]
    assert "Phases" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("released", [False, True])
def test_a_batch_that_is_killed_while_it_doses_goes_on_in_that_phase(released, tmp_path):
    def kill(own):
        if own.x[2] > 80 and not out.exists():
            shutil.copytree(tmp_path / "first", out)
            plant.x, plant.tags = own.x.copy(), dict(own.tags)

    plant, out = Kettle(), tmp_path / "out"
    live(Kettle(each_sample=kill), tmp_path / "first")
    if released:  # whose log had no column for the phase
        saved, lines = Checkpoint.latest(out), (out / "log.csv").read_text().splitlines()
        place = saved["titles"].index("phase")
        del saved["titles"][place]
        (out / "log.csv").write_text("".join(",".join(np.delete(own.split(","), place)) + "\n" for own in lines))
        (checkpoint := Checkpoint(out)).save(saved)
        checkpoint.close()
    assert_sound(plant, found := live(plant, out, take_over=True))
    assert found["restarts"] == 1 and all(row["mode"] == "active" for row in rows(out))


@pytest.mark.usefixtures("no_report")
def test_a_phase_that_cannot_end_sheds_at_once(tmp_path):
    found = live(plant := Kettle(transfer=0.002), tmp_path)
    assert "overdue phase: the phase 'heat' has not ended" in found["status"] and "time ran out" in found["status"]
    assert plant.x[2] < 1e-3 and plant.tags["jacket"] == 15 and "failed solve" not in found["failures"]
    assert all(row["mode"] == "tracking" for row in rows(tmp_path) if "overdue" in row["failure"])
