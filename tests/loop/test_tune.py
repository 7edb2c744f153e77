import re
from pathlib import Path

import numpy as np
import pytest
from cases import MODELS, lag, summaries
from pytest import approx

import polympc
from polympc.config import yaml
from polympc.config.rewriting import rewrite
from polympc.controllers import TYPES
from polympc.loop.plant import Plant
from polympc.loop.tuning import Score, optimize

FILE = f"""\
# Tank 7
reactor:
  model: {MODELS}:lag   # as identified in May
  parameters: {{gain: 2, tau: 5, load: 0}}
  initial: {{x: 0, u: 0}}
duration: 15
sample_time: 0.5
setpoint: {{x: 1}}
plant: {{noise: {{x: 0.005}}}}

# the candidates
controllers:
  slow: &slow
    type: pid
    gain: 0.1      # the night shift's
    integral_time: 20
  twin: {{<<: *slow, gain: 0.2}}  # and the day shift's
  open_loop:
"""


def test_tune_improves_keeps_comments_and_reruns(polympc_cli):
    Path("tank.yaml").write_text(FILE)
    before = summaries("tank.yaml")
    assert polympc_cli("tune", "tank.yaml", "--budget", 32, "--workers", 1, "--out", "out")[0] == 0
    text = Path("out/experiment.yaml").read_text()
    assert re.findall("#.*", text) == re.findall("#.*", FILE) and re.search("gain:.* # the night", text)
    after = summaries("out/experiment.yaml")
    for label in ("slow", "twin"):
        assert after[label]["errors"]["x"]["iae"] < before[label]["errors"]["x"]["iae"] / 3
        assert "32 trials" in after[label]["tuned"] and "The file gave" in before[label]["tuned"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Tuned by polympc tune, on iae" in page and "It was told nothing" in page
    assert Path("tank.yaml").read_text() == FILE


def test_every_type_gets_the_same_budget_and_none_gets_worse(tmp_path):
    kinds = [kind for kind in TYPES if kind != "batch_end"]  # it needs a trajectory, and has nothing to tune
    experiment = lag(duration=15, controllers={kind: {} for kind in kinds}, tune={"budget": 12, "criterion": "itae"})
    result, before = polympc.load(experiment).tune(workers=1, out=tmp_path), summaries(experiment)
    tuning, after = result.summary["tuning"], summaries(tmp_path / "experiment.yaml")
    assert {label: found["trials"] for label, found in tuning.items()} == dict.fromkeys(set(kinds) - {"open_loop"}, 12)
    for label, found in tuning.items():
        assert found["tuned"] <= found["start"]
        assert after[label]["errors"] == result.summary["controllers"][label]["errors"]
        assert after[label]["errors"]["x"]["itae"] <= before[label]["errors"]["x"]["itae"]


def test_the_result_does_not_depend_on_the_workers():
    experiment = polympc.load(lag(duration=10, controllers={"pid": {"gain": 0.3}}, tune={"budget": 16}))
    one, two = (experiment.tune(workers=workers).summary for workers in (1, 2))
    assert (
        one["tuning"] == two["tuning"]
        and one["controllers"]["pid"]["settings"] == two["controllers"]["pid"]["settings"]
    )


def test_trials_meet_other_noise_and_other_plants(monkeypatch):
    met, original = [], Plant.noise_sequence
    monkeypatch.setattr(Plant, "noise_sequence", lambda *args: met.append((args[2], args[0].gain)) or original(*args))
    polympc.load(lag(duration=5, seed=3, controllers={"pid": {"gain": 1}}, tune={"budget": 8})).tune(workers=1)
    *trials, judged = met
    assert judged == (3, 1) and 3 not in dict(trials) and sorted(dict(trials).values()) == [0.8, 1, 1.2]


def test_a_price_on_moves_calms_the_result():
    def movement(price):
        tune = {"budget": 40, "move_price": price, "plants": []}
        experiment = lag(duration=20, plant={"noise": {"x": 0.02}}, controllers={"pid": {"gain": 0.3}}, tune=tune)
        return polympc.load(experiment).tune(workers=1).summary["controllers"]["pid"]["movement"]["u"]

    assert movement(5) < movement(0) / 2


def test_the_optimizer_finds_a_known_minimum_and_keeps_a_start_that_is_best():
    start = TYPES["imc"](type="imc").but(filter_time={"x": 1.0}, gain_factor={"x": 1.0})

    def tuned(time, factor):
        def score(settings):
            distance = np.log(settings.filter_time["x"] / time) ** 2 + np.log(settings.gain_factor["x"] / factor) ** 2
            return Score(distance, distance)

        return optimize("", start, 1.0, 160, lambda batch: map(score, batch)).settings

    found = tuned(8, 0.3)
    assert (found.filter_time["x"], found.gain_factor["x"]) == approx((8, 0.3), rel=0.05)
    assert tuned(1, 1) is start


@pytest.mark.parametrize(
    "text", ["a: {b: 1,  # inside\n  c: 2}\n", "gone: 1  # orphan\r\na: [1,  # one\n  2]", "# only\na:"]
)
def test_no_comment_is_lost_whatever_the_layout(text):
    data = {"a": {"b": {"x": 3}, "c": [1, 2.5e-7, "1 s"]}}
    written = rewrite(text.replace("\r", ""), data)
    assert yaml.parse(written, "")[0] == data
    assert all(comment in written for comment in re.findall(r"# \w+", text))


@pytest.mark.parametrize("flags", [("--criterion", "rms"), ("--budget", "1"), ("--workers", "0")])
def test_wrong_flags_exit_2(flags, polympc_cli):
    assert polympc_cli("tune", "mma_tracking", *flags)[0] == 2
