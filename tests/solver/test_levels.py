"""On/off and staged inputs, against the best of all sequences."""

import itertools

import numpy as np
import pytest
from cases import between, case, columns, lag
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import polympc

HORIZON, MOVE_WEIGHT = 7, 0.1
SAMPLED = expm(np.array([[-1 / 2, 0, 5], [1 / 5, -1 / 5, 0], [0, 0, 0]]))[:2]  # from wall, T and stages


def heater(setpoint, stages=1, **limit):
    tuned = {"horizon": HORIZON, "control_horizon": HORIZON, "weights": 1, "move_weights": MOVE_WEIGHT}
    return case(
        "staged_heater", {"wall": 0, "T": 0, "stages": 0}, {"T": setpoint}, 25, 1,
        limits={"stages": between(0, stages) | limit},
        controllers={"nmpc": tuned | {"estimator": "none"}},
    )  # fmt: skip


def cost(x, before, plans, setpoint):
    x, total = np.tile(x, (len(plans), 1)), MOVE_WEIGHT * (np.diff(plans, prepend=before) ** 2).sum(1)
    for u in plans.T:
        x = np.c_[x, u] @ SAMPLED.T
        total += (x[:, 1] - setpoint) ** 2
    return total


def by_enumeration(setpoint, stages):
    plans = np.array(list(itertools.product(range(stages + 1), repeat=HORIZON)), float)
    x, moves = np.zeros(2), [0.0]
    for _ in range(25):
        moves.append(plans[cost(x, moves[-1], plans, setpoint).argmin(), 0])
        x = SAMPLED @ [*x, moves[-1]]
    return moves[1:]


@pytest.mark.parametrize(("setpoint", "stages"), [(4.3, 1), (1.5, 1), (8.8, 1), (13.0, 2)])
def test_an_integer_input_costs_within_5_percent_of_the_exact_controller(setpoint, stages, tmp_path):
    run, _ = columns(heater(setpoint, stages), "nmpc", tmp_path)
    ours, exact = cost(np.zeros(2), 0, np.array([run["stages"][:25], by_enumeration(setpoint, stages)]), setpoint)
    assert set(run["stages"]) <= set(range(stages + 1))
    assert ours < 1.05 * exact


def test_an_integer_input_needs_both_limits():
    with pytest.raises(polympc.InputError, match="integer input, and needs a min and a max"):
        polympc.load(heater(4) | {"limits": {}})


LAWS = {
    "nmpc": {"horizon": 12, "weights": 1, "move_weights": 1e-3, "estimator": "none"},
    "dmc": {"horizon": 12, "weights": 1, "move_weights": 1e-3},
    "pid": {"gain": 1, "integral_time": 5},
}


def shortest_stay(moves):
    return np.diff(np.flatnonzero(np.diff(moves))).min(initial=len(moves))


@settings(max_examples=12)
@given(
    st.sampled_from(list(LAWS)),
    st.sampled_from([[0, 1], [0, 0.3, 1], [-1, 0, 2]]),
    st.floats(0, 2),
    st.floats(0.5, 1.5),
)
def test_levels_and_dwell_are_kept_and_the_mean_is_on_target(tmp_path_factory, label, levels, dwell, setpoint):
    limits = {"u": {"levels": levels, "dwell": dwell}}
    experiment = lag(limits=limits, setpoint={"x": setpoint}, duration=60, controllers={label: LAWS[label]})
    run, summary = columns(experiment, label, tmp_path_factory.getbasetemp())
    assert summary["status"] == "ok" and set(run["u"]) <= set(levels)
    assert 0.5 * shortest_stay(run["u"]) >= dwell - 1e-6
    ripple = 2 * np.diff(levels).max() * max(dwell, 0.5) / 5  # what one stay on the wrong level can do
    assert run["x"][60:].mean() == approx(setpoint, abs=ripple / 2)


def test_a_states_limit_is_kept_by_switching_early(tmp_path):
    run, _ = columns(
        heater(6, dwell=2) | {"limits": heater(6, dwell=2)["limits"] | {"T": {"max": 6}}}, "nmpc", tmp_path
    )
    assert 5 < run["T"].max() <= 6.001
