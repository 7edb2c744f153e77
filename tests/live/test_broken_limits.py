"""A broken limit is an alarm at once, and a failure only if it stays broken."""

import numpy as np
import pytest
from rigs import Virtual, column, events, heater_file, rows, run

pytestmark = pytest.mark.usefixtures("no_report")
Q = {"min": 0, "max": 100}


class Exothermic(Virtual):
    """Its own heat adds so many kelvins a second."""

    def wait(self, seconds):
        self.T += self.tags.get("Heat", 0) * seconds
        self.advance(seconds)


def alarm_times(folder):
    return [float(row["time [s]"]) for row in rows(folder, "events.csv") if row["event"] == "broken limit"]


@pytest.mark.parametrize("law", ["pid", "dmc", "nmpc"])
def test_a_runaway_raises_the_alarm_at_once_and_then_sheds(law, tmp_path):
    more = {"limits": {"Q": Q, "T": {"max": 45}}, "controllers": {law: {}}, "duration": 300}
    found = run(plant := Exothermic({100: {"Heat": 1.7}}), tmp_path, live={"on_failure": {"Q": 2}}, **more)
    first = np.argmax(np.array(column(tmp_path, "T [degC]")) > 45.3)
    assert alarm_times(tmp_path) == [pytest.approx(first, abs=1)]
    assert "above its limit of 45 °C" in events(tmp_path, "broken limit")[0]
    assert (
        "broken limit of T" in found["status"] and plant.tags["SP"] == 2 and first < max(plant.written()) < first + 40
    )


def test_a_spike_is_not_taken_for_the_peak_of_an_overshoot(tmp_path):
    def sheds_at(spike):
        class Spiking(Exothermic):
            def read(self):
                return super().read() | ({"TI": 400.0} if self.time == spike else {})

        run(plant := Spiking({100: {"Heat": 1.7}}), tmp_path / str(spike), limits=limits, duration=300)
        return max(plant.written())

    limits = {"Q": Q, "T": {"max": 45}}
    plain = sheds_at(None)
    assert [sheds_at(plain - before) for before in (5, 8, 11)] == pytest.approx([plain] * 3, abs=1)


def test_a_batch_that_ends_in_a_runaway_is_no_success(tmp_path):
    found = run(Exothermic({290: {"Heat": 2.5}}), tmp_path, limits={"Q": Q, "T": {"max": 45}}, duration=300)
    assert found["status"].startswith("a limit stayed broken at t = 300 s") and not found["sheds"]


def test_an_overshoot_that_comes_back_is_only_an_alarm(tmp_path):
    script = {100: {"Heat": 1.7}, 108: {"Heat": 0}}
    found = run(Exothermic(script), tmp_path, limits={"Q": Q, "T": {"max": 45}}, duration=300)
    assert found["violations"]["T"] > 1.5 and (found["status"], found["failed_steps"]) == ("ok", 0)
    assert len(alarm_times(tmp_path)) == 1 and "broken limit of T" in events(tmp_path, "cleared")[0]


@pytest.mark.parametrize("noise", [0.02, 0.3])
@pytest.mark.parametrize("least", [35, [[150, 0], [150, 35]]], ids=["from the start", "after its step"])
def test_a_plant_on_its_slow_way_in_has_not_failed(least, noise, tmp_path):
    start = 0 if least == 35 else 150
    more = {"limits": {"Q": Q, "T": {"min": least}}, "setpoint": {"T": [[start, 20], [start + 150, 40]]}}
    found = run(Virtual(noise=noise), tmp_path, duration=400, **more)
    assert alarm_times(tmp_path)[0] == start and (found["status"], found["failed_steps"]) == ("ok", 0)


def test_one_that_stalls_on_its_way_in_has(tmp_path):
    found = run(Virtual(), tmp_path, duration=400, limits={"Q": Q | {"max": 15}, "T": {"min": 35}})
    assert "below its limit of 35 °C" in found["status"] and found["sheds"] == 1


@pytest.mark.parametrize("noise", [0.02, 0.5])
def test_noise_on_a_limit_that_is_ridden_is_no_alarm(noise, tmp_path):
    more = {"limits": {"Q": Q, "T": {"max": 38}}, "controllers": {"dmc": {}}}
    found = run(Virtual(noise=noise), tmp_path, duration=1000, **more)
    assert np.mean(np.array(column(tmp_path, "T [degC]")[200:]) > 38) > 0.2
    assert found["status"] == "ok" and not alarm_times(tmp_path)


@pytest.mark.parametrize(
    ("ranks", "live"), [(({"priority": 1}, {"priority": 2}), {}), (({}, {}), {"alarm_only": ["F"]})]
)
def test_a_limit_that_is_meant_to_give_way_is_only_an_alarm(ranks, live, tmp_path):
    reactor = heater_file()["reactor"] | {"define": {"F": "2 * T"}}
    pid = {"pid": {"gain": 4, "integral_time": 15, "estimator": "ekf"}}
    limits = {"Q": Q, "T": {"max": 45} | ranks[0], "F": {"min": 120} | ranks[1]}
    found = run(Virtual(), tmp_path, live=live, reactor=reactor, limits=limits, duration=300, controllers=pid)
    assert found["status"] == "ok" and events(tmp_path, "broken limit")[0].startswith("F: ")


def test_the_operators_limit_counts_and_a_new_controller_gets_its_time(tmp_path):
    live = {"limits": {"T": {"max": "Hi"}}, "request": "On"}
    plant = Virtual({60: {"Hi": 43}, 200: {"On": 1}}, Hi=90, On=0, SP=50)
    found = run(plant, tmp_path, live=live, limits={"Q": Q, "T": {"max": 90}}, duration=300)
    assert alarm_times(tmp_path) == [60] and found["sheds"] == 0 and min(plant.written()) == 200
    assert "a limit stayed broken" in found["status"] and column(tmp_path, "T [degC]")[-1] < 41


def test_shadow_mode_raises_the_alarm_too_and_an_absurd_reading_does_not_dull_it(tmp_path):
    plant = Virtual({10: lambda own: vars(own).update(T=-1e9), 11: lambda own: vars(own).update(T=20), 20: {"SP": 50}})
    found = run(plant, tmp_path, "shadow", limits={"Q": Q, "T": {"max": 45}}, duration=100)
    assert len(alarm_times(tmp_path)) == 1 and found["status"] == "ok"
