"""A setting that is given does what it says, and no default makes up for it."""

import functools

import pytest

import polympc

LAWS = ["dmc", "nmpc"]


def lag(gain, time):
    return {"gain": gain, "lags": [time]}


@functools.cache
def default(law, outputs):
    return ran(law, outputs)


def ran(law, outputs, **settings):
    responses = {"a": {"u": lag(20, 5), "v": lag(4, 8)}, "b": {"u": lag(0.01, 6), "v": lag(-0.05, 4)}}
    inputs = "uv"[: len(outputs)]
    experiment = polympc.load(
        {
            "reactor": {"responses": {y: {u: responses[y][u] for u in inputs} for y in outputs}},
            "duration": 60,
            "sample_time": 1,
            "setpoint": {y: [[10, 0], [10, {"a": 10, "b": 0.02}[y]]] for y in outputs},
            "plant": {"noise": {y: {"a": 0.1, "b": 2e-4}[y] for y in outputs}},
            "controllers": {law: settings},
        }
    )
    found = experiment.run().summary["controllers"][law]
    return experiment._contest.designed(law)[0], found["errors"]["a"]["iae"], found["movement"]["u"]


@pytest.mark.parametrize("law", LAWS)
def test_move_weights_leave_the_weights_and_act_as_the_warnings_say(law):
    usual, error, movement = default(law, "a")
    runs = [ran(law, "a", move_weights=factor * usual.move_weights["u"]) for factor in (0.1, 1, 100, 10_000)]
    assert all((settings.weights, settings.response) == (usual.weights, usual.response) for settings, _, _ in runs)
    assert runs[1][1:] == (error, movement)
    movements, errors = [run[2] for run in runs], [run[1] for run in runs]
    assert movements == sorted(movements, reverse=True) and movements[-1] < movement / 2
    assert errors[1:] == sorted(errors[1:])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("outputs", "key", "name"), [("a", "weights", "a"), ("ab", "weights", "a"), ("ab", "move_weights", "u")]
)
def test_one_entry_leaves_all_other_weights(law, outputs, key, name):
    usual, _, movement = default(law, outputs)
    expected = {"weights": dict(usual.weights), "move_weights": dict(usual.move_weights)}
    expected[key][name] *= 100
    settings, _, moved = ran(law, outputs, **{key: {name: expected[key][name]}})
    assert {"weights": settings.weights, "move_weights": settings.move_weights} == expected
    assert (moved > movement) == (key == "weights")


def test_a_slower_observer_leaves_the_move_weights():
    usual = default("dmc", "a")[0]
    assert ran("dmc", "a", response_time=30)[0].move_weights == usual.move_weights
    assert ran("nmpc", "a", estimator={"response_time": 30})[0].move_weights == default("nmpc", "a")[0].move_weights


def test_much_heavier_move_weights_are_not_undone_by_a_quicker_observer():
    heavy = [f"{factor}: {{type: dmc, move_weights: {factor}}}" for factor in (0.2, 2)]
    found = polympc.load("mma_tracking", overrides=[f"controllers={{{', '.join(heavy)}}}"]).run().summary["controllers"]
    assert found["2"]["movement"]["u"] < found["0.2"]["movement"]["u"]


def test_weights_for_all_of_several_outputs_get_move_weights_to_suit():
    usual, error, _ = default("dmc", "ab")
    assert ran("dmc", "ab", weights={y: 1e6 * w for y, w in usual.weights.items()})[1] == pytest.approx(error, rel=1e-3)
