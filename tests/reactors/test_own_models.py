"""Any continuous do-mpc model works with every controller, with `{}` and no scaling."""

import numpy as np
import pytest
from cases import CASES, lag, summaries
from pytest import approx

import polympc


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_every_controller_ends_at_the_setpoint(name):
    experiment = CASES[name]
    for label, found in summaries(experiment).items():
        assert (label, found["status"], found["failed_steps"]) == (label, "ok", 0)
        for output, steps in found["steps"].items():
            step = steps[-1]
            assert abs(found["final"][output] - step["to"]) < 0.005 * abs(step["to"] - step["from"]), label
        assert not any(found["violations"].values())


def test_an_unmeasured_output_is_controlled_through_the_estimate():
    experiment = CASES["chain"] | {"setpoint": {"c[1]": 0.5}, "plant": {}}
    for found in summaries(experiment).values():
        assert found["settings"]["estimator"]["type"] == "ekf"
        assert found["final"]["c[1]"] == approx(0.5, abs=2e-3)


def test_more_setpoints_than_inputs():
    found = summaries(lag(setpoint={"x": 1, "square": 4}))
    assert all(0.99 < each["final"]["x"] < 2.01 and each["status"] == "ok" for each in found.values())
    assert "No input is left" in found["pid"]["notes"][0]


def test_results_do_not_depend_on_the_models_units():
    def scaled(factor):
        experiment = lag(setpoint={"x": factor}, plant={"parameters": {"gain": "+20 %"}})
        experiment["reactor"]["parameters"]["gain"] = 2 * factor**2  # the input is scaled the other way
        return [found["errors"]["x"]["mean_abs"] / factor for found in summaries(experiment).values()]

    assert scaled(1e-6) == approx(scaled(1), rel=0.02)
    assert scaled(1e6) == approx(scaled(1), rel=0.02)


def test_vectors_take_one_value_a_list_or_a_table_of_lists():
    experiment = CASES["chain"] | {"limits": {"c": {"max": [1, 2, 3, 4]}}, "measure": ["c"]}
    changes = ["reactor.initial.c=0.1", "reactor.parameters.k=[[0, [1, 2, 3, 4]], [10, [3, 4, 5, 6]]]"]
    problem = polympc.load(experiment, overrides=changes)._contest.problem
    assert problem.sensors == ("c[0]", "c[1]", "c[2]", "c[3]")
    assert problem.reactor.initial_state.tolist() == [0.1] * 4
    assert problem.reactor.schedule(5.0)[:4].tolist() == [2, 3, 4, 5]
    assert problem.bounds(problem.limited).high.tolist() == [1, 2, 3, 4]


def test_a_sensor_named_like_a_state_keeps_its_own_formula(tmp_path):
    (tmp_path / "biased.py").write_text(
        "from do_mpc.model import Model\n"
        "def build():\n"
        "    m = Model('continuous')\n"
        "    x, u = m.set_variable('_x', 'x'), m.set_variable('_u', 'u')\n"
        "    m.set_meas('x', 3 * x + 1)\n"
        "    m.set_meas('u', u, meas_noise=False)\n"
        "    m.set_rhs('x', u - x, process_noise=True)\n"
        "    return m\n"  # not set up
    )
    reactor = {"model": f"{tmp_path}/biased.py:build", "initial": {"x": 0, "u": 0}}
    assert [found["final"]["x"] for found in summaries(lag(reactor=reactor)).values()] == approx([1] * 3, abs=1e-4)


def test_models_import_their_own_neighbours(tmp_path):
    rates = []
    for rate in (1, 2):
        folder = tmp_path / str(rate)
        folder.mkdir()
        (folder / "constants.py").write_text(f"RATE = {rate}")
        (folder / "plant.py").write_text(
            "from constants import RATE\nfrom do_mpc.model import Model\nmodel = Model('continuous')\n"
            "model.set_variable('_x', 'x')\nmodel.set_rhs('x', RATE * model.set_variable('_u', 'u'))\n"
        )
        reactor = {"model": f"{folder}/plant.py:model", "initial": {"x": 0, "u": 0}}
        rates.append(
            float(polympc.load(lag(reactor=reactor))._contest.problem.reactor.equations.rhs(0, 1, np.zeros(0)))
        )
    assert rates == [1, 2]
