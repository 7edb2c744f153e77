"""The design review of `polympc check`, on plants whose answers are known in closed form."""

import re

import pytest
from cases import CASES, between, case, lag

import polympc
from polympc.config import yaml


def horizon(samples):
    return {"controllers": {"nmpc": {"horizon": samples}}}


DOUBTFUL = [
    (lag(duration=400, sample_time=10), r"sample time, 10, is too long for the time constant of x, about 5(\.\d+)?:"),
    (lag(duration=2, sample_time=0.002, setpoint={"x": 0}), r"too short for the time constant of x, about 5(\.\d+)?:"),
    (lag(**horizon(2)), r"nmpc: The horizon of 2 samples .* settling time of x, about 1[56].* sees 18 %"),
    (CASES["inverse_response"] | horizon(2), "mixed is still going the wrong way"),
    (lag(limits={"u": between(0, 0.45)}), r"cannot reach the setpoint of x, 1 .* with u at its max, it is 0.899"),
    (lag(limits={"u": {"rate": 0.005}}), "cannot reach the setpoint of x.* u at its rate limit"),
    (lag(limits={"u": between(0, 1)}, setpoint={"x": [[0, 0], [5, 1.9]]}), "cannot reach.* u at its max"),
    (lag(limits={"x": {"max": 0.8}}), "lies outside the limits of x"),
    (CASES["van_de_vusse"] | {"setpoint": {"b": 1.5}}, "cannot reach the setpoint of b, 1.5"),
    (CASES["unstable"], r"open-loop unstable, with a pole at \+1: .* doubles in 0.693. Feedback"),
    (CASES["unstable"] | {"sample_time": 0.75}, "unstable.* The sample time, 0.75, is too long"),
    (case("explosive", {"x": 2, "u": 0}, {"x": 0}, 5, 0.05, limits={"u": between(-1, 1)}), "away at about t = 0.5"),
]  # fmt: skip


@pytest.mark.parametrize(("experiment", "words"), DOUBTFUL, ids=range(len(DOUBTFUL)))
@pytest.mark.slow
def test_a_doubtful_design_is_told_why(experiment, words):
    doubts = polympc.load(experiment).review()
    assert re.search(words, "\n".join(doubts)) and len(doubts) <= 2


@pytest.mark.parametrize(
    "name", sorted(CASES.keys() - {"unstable", "exothermic", "undersampled", "oversampled", "far_to_go"})
)
def test_a_sound_design_draws_no_warning(name):
    assert polympc.load(CASES[name] | horizon(40)).review() == []


def test_warnings_are_printed_and_are_no_error(polympc_cli, tmp_path):
    (tmp_path / "slow.yaml").write_text(yaml.dump(lag(duration=400, sample_time=10)))
    status, output, _ = polympc_cli("check", "slow.yaml")
    assert status == 0 and "Warning: The sample time" in output
    assert "Warning" not in polympc_cli("check", "mma_tracking")[1]
