"""The true excess over a limit, and how it is shown and ranked."""

import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import between, case, lag, summaries
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import polympc

WATCHED = Path(__file__).parents[1] / "watched_models.py"


def watched(model, initial, duration, sample_time, limits, *, parameters=None, **more):
    reactor = {"model": f"{WATCHED}:{model}", "initial": initial, "parameters": parameters or {}}
    timing = {"duration": duration, "sample_time": sample_time}
    return {"reactor": reactor, **timing, "limits": limits, "controllers": {"open_loop": {}}} | more


def held(**inputs):
    return {"type": "open_loop", "inputs": inputs}


def excess(experiment, name):
    (found,) = summaries(experiment).values()
    return found["violations"][name]


@pytest.mark.parametrize(("delay", "gain"), [(0, 1), (0.2, 1), (1.3, 0.8), (0.5, 1.5)])
def test_an_excess_as_the_move_arrives(delay, gain):
    more = {"plant": {"delay": delay, "gain": gain}, "controllers": {"step": held(Tj=35)}}
    experiment = watched("jacketed", {"T": 20, "Tj": 20}, 4, 0.5, {"duty": {"max": 10}}, **more)
    assert excess(experiment, "duty") == approx(15 * gain - 10)


@pytest.mark.parametrize(("before", "after"), [(0.5, 3), (3, 0.5)])
@pytest.mark.parametrize("at", [0.9, 2.1])  # no multiple of 0.3 in floating point, and the run's end
def test_a_scheduled_cap(before, after, at):
    def run(time):
        parameters, controllers = {"cap": [[at, before], [at, after]]}, {"a": held(u=[[time, before], [time, after]])}
        limits = {"over": {"max": 0}}
        return watched("capped", {"y": 0, "u": 0}, 2.1, 0.3, limits, parameters=parameters, controllers=controllers)

    assert excess(run(at), "over") == 0
    if at < 2 or after > before:
        assert excess(run(at - 0.3 if after > before else at + 0.3), "over") == approx(2.5)


def test_a_cap_that_dips_between_samples():
    dip = {"cap": [[1.2, 2], [1.25, 0.25], [1.3, 2]]}
    assert excess(watched("capped", {"y": 0, "u": 1}, 3, 1, {"over": {"max": 0}}, parameters=dip), "over") == approx(
        0.75
    )


@pytest.mark.parametrize(("at", "to", "worst"), [(1.25, 5, 4), (3, 5, 4), (2, 0, 1 - 2 * np.exp(-0.4))])
def test_a_state_counts_on_both_sides_of_its_jump(at, to, worst):
    plant, limits = {"disturbances": [{"at": at, "set": {"y": to}}]}, {"y": {"max": 1 if to else 0.5}}
    experiment = watched("capped", {"y": 0, "u": 1}, 3, 1, limits, parameters={"cap": 1}, plant=plant)
    assert excess(experiment, "y") == approx(worst + 0.5 * (not to))


@settings(max_examples=8)
@given(st.floats(1.1, 60) | st.sampled_from([2 * np.pi, 4 * np.pi]), st.floats(0.2, 1.98))
@pytest.mark.slow
def test_a_swing_between_samples_at_any_frequency(omega, limit):
    experiment = watched("spring", {"x": 0, "v": 0, "u": 1}, 3, 1, {"x": {"max": limit}}, parameters={"omega": omega})
    assert excess(experiment, "x") == approx(2 - limit, rel=1e-3)


@pytest.mark.parametrize("k", [1, 30, 1e5])
def test_an_intermediate_that_comes_and_goes(k):
    experiment = watched("series", {"a": 1, "b": 0, "c": 0, "u": 0}, 9, 3, {"c": {"max": 0.2}}, parameters={"k": k})
    assert excess(experiment, "c") == approx(2 * np.exp(-2) - 0.2, rel=1e-3)


def test_a_hot_spot_within_one_sample_and_the_samples_stay_as_they_were():
    def rates(_, x):
        rate = 0.02 * x[0] * np.exp(x[1] / (1 + x[1] / 12))
        return -rate, 400 * rate + 20 * (0.2 - x[1])

    exact = solve_ivp(rates, (0, 2), [1, 0], "Radau", rtol=1e-10, atol=1e-12, events=lambda t, x: rates(t, x)[1])
    free, limited = (
        polympc.load(watched("flash", {"c": 1, "T": 0, "u": 0.2}, 4, 2, limits)).run()._run
        for limits in ({}, {"T": {"max": 50}})
    )
    values = limited.traces["open_loop"].values
    assert (values == free.traces["open_loop"].values).all() and values[:, 1].max() < 1
    assert limited.metrics["open_loop"]["violations"]["T"] == approx(exact.y_events[0][:, 1].max() - 50, rel=1e-3)
    assert "T broke its upper limit of 50" in limited.warnings["open_loop"][0]


def test_a_discrete_model_has_nothing_between_its_samples():
    more = {"parameters": {"k": 1}, "limits": {"x": {"max": 0.5}}, "controllers": {"open_loop": {}}}
    assert excess(case("alternating", {"x": 0, "stored": 1, "u": 1}, {}, 9, 1, **more), "x") == approx(np.tanh(1) - 0.5)


def test_not_a_number_is_not_kept():
    more = {"parameters": {"cap": 1}, "controllers": {"nan": held(u=1), "kept": held(u=0.2)}}
    found = summaries(watched("capped", {"y": 0, "u": 0}, 9, 1, {"root": {"max": 2}}, **more))
    assert [(each["violations"]["root"], each["rank"]) for each in found.values()] == [(None, 2), (0, 1)]
    assert "root was not a number" in found["nan"]["warnings"][0]


def test_a_study_reports_the_same_excess_and_counts_the_warnings():
    study = {"runs": 2, "vary": {"omega": {"uniform": [6, 6.5]}}}
    experiment = watched("spring", {"x": 0, "v": 0, "u": 1}, 2, 1, {"x": {"max": 1}}, parameters={"omega": 6})
    summary = polympc.load(experiment | {"study": study}).study(workers=1).summary
    assert summary["controllers"]["open_loop"]["quantiles"]["violations"]["x"]["min"] == approx(1, rel=1e-3)
    assert "open_loop: 2 of the runs that finished broke a limit." in summary["notes"]


def test_every_broken_limit_is_shown(capsys):
    limits = {"level": between(0, 1), "P": {"max": 10}}
    result = polympc.load(watched("many", {"level": 0.5, "P": 1, "valve": 0.5}, 5, 1, limits)).run()
    result.show()
    terminal, page = capsys.readouterr().out, result._page({}).decode()
    drawn = []
    for name in ("states.png", "states-2.png"):
        for panel in result._layouts()[name].panels:
            panel(axes := plt.Figure().add_subplot())
            drawn += [(axes.get_ylabel(), line.get_ydata()[0]) for line in axes.lines if line.get_gid() == " limit"]
    for name in (f"P[{i}]" for i in range(13)):
        assert all(f"{name} broke its upper limit of 10 by 39.7" in text for text in (terminal, page))
        assert (name, 10) in drawn


def order(start, limit, levels):
    controllers = {str(u): held(u=u / 2) for u in levels}
    experiment = lag(limits={"x": {"max": limit}}, plant={"initial": {"x": start}}, controllers=controllers)
    found = summaries(experiment)
    return [float(label) for label in sorted(found, key=lambda label: found[label]["rank"])]


def test_limits_rank_before_the_error():
    assert order(0, 0.5, [1, 0.55, 0.3, 0.501, 0.49, 0.9]) == [0.501, 0.49, 0.3, 0.55, 1, 0.9]


def test_a_start_past_the_limit_is_held_only_against_those_that_stay_there():
    assert order(2, 1.01, [0.2, 1, 0.9]) == [1, 0.9, 0.2]
    assert order(2, 0.8, [0.2, 1, 0.7]) == [0.7, 0.2, 1]


def test_the_figure_that_ranks_is_printed(capsys, tmp_path):
    controllers = {"idle": held(u=0.1), "nmpc": {"maximize": "gain"}}
    experiment = watched("selective", {"x": 0.1, "u": 0.1}, 10, 0.5, {"u": between(0, 3)}, controllers=controllers)
    result = polympc.load(experiment).run()
    result.show()
    idle = result.summary["controllers"]["idle"]
    assert (result.summary["ranked_by"], idle["rank"], idle["score"]) == ("mean gain", 2, approx(0.1 * np.exp(-0.1)))
    assert "0.09048" in capsys.readouterr().out.split("At the end")[0] and b"0.09048" in result._page({})
    _, row = csv.DictReader(result._sheets()["metrics.csv"](tmp_path).decode().splitlines())
    assert float(row["score: mean gain"]) == approx(idle["score"])
