"""`polympc optimize` as users meet it, and its trajectory in the loop."""

import csv
import json
import math
from pathlib import Path

import pytest
from textbook import cart_file, stepped_file, within

import polympc
from polympc.config import yaml
from polympc.config.document import Document
from polympc.experiment.contest import Contest
from polympc.trajectory.shapes import Shapes

PID = "controllers={pid: {}}"


def rows(path):
    with Path(path).open(encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def cart_loop(**changes):
    loop = {"sample_time": 0.05, "setpoint": {"x": "trajectory"}, "measure": "all", "controllers": {"nmpc": {}}}
    return cart_file(backoff="10 %") | loop | changes


@pytest.fixture(scope="module")
def styrene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("styrene")
    experiment = polympc.load("styrene_minimum_time", overrides=["trajectory.sweep={Xn: [450, 600]}"])
    return experiment.optimize(out=folder).summary, folder


def test_styrene_in_three_shapes(styrene):
    summary, folder = styrene
    assert (summary["status"], summary["final_time"]) == ("optimal", pytest.approx(129.414 * 60, rel=2e-5))
    assert summary["free"] == {"I": pytest.approx(0.012432, abs=5e-6)}
    assert (summary["final"]["conversion"], summary["final"]["Xn"]) == pytest.approx((0.5, 500), rel=1e-5)
    assert summary["violations"] == {"T": 0}
    constant, segments, free = (summary["shapes"][name]["final_time"] for name in ("constant", "segments", "free"))
    assert free < segments < 1.001 * free < constant
    assert summary["shapes"]["free"]["gain"] == pytest.approx(0.146, abs=1e-3)
    assert "Shapes, side by side" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_sweep_agrees_with_the_multiplier(styrene):
    summary, folder = styrene
    short, own, long = (float(row["time [s]"]) for row in rows(folder / "sweep.csv"))
    slope = -next(found["gain"] for found in summary["conditions"] if found["name"] == "Xn")
    assert (own - short) / 50 < slope < (long - own) / 100


def test_the_typed_recipe_delivers_the_polymer(styrene):
    summary, folder = styrene
    steps = rows(folder / "recipe.csv")
    assert [step["kind"] for step in steps] == ["start", "ramp", "ramp", "hold"]
    table = [[f"{step['until [min]']} min", f"{step['T [°C]']} degC"] for step in steps]
    reactor = {"model": "styrene", "initial": {"T": table[0][1], "I": summary["shapes"]["segments"]["free"]["I"]}}
    data = {"reactor": reactor, "duration": table[-1][0], "sample_time": "20 s", "setpoint": {"T": table}}
    final = polympc.load(data | {"controllers": {"pid": {}}}).run().summary["controllers"]["pid"]["final"]
    assert (final["conversion"], final["Xn"]) == pytest.approx((0.5, 500), rel=2e-3)


def test_the_setpoint_file_tracks_as_the_trajectory_does(styrene):
    summary, folder = styrene
    direct = polympc.load("styrene_minimum_time", overrides=[PID]).run().summary["controllers"]["pid"]
    assert direct["misses"] == {"conversion": pytest.approx(0, abs=1e-3), "Xn": pytest.approx(0, abs=1)}
    from_file = f"setpoint.T={{file: '{folder / 'setpoint.csv'}'}}"
    start = f"reactor.initial={{T: {summary['initial']['T']} K, I: {summary['free']['I']}}}"
    for more in ([], [start, f"duration={summary['final_time']} s", "trajectory=null"]):
        found = polympc.load("styrene_minimum_time", overrides=[PID, from_file, *more]).run().summary["controllers"]
        assert found["pid"]["errors"]["T"] == pytest.approx(direct["errors"]["T"], rel=1e-6)


def test_mma_beside_its_best_isothermal_batch():
    summary = polympc.load("mma_minimum_time").optimize().summary
    assert summary["final_time"] / 60 == pytest.approx(119.09, abs=0.02)
    assert summary["shapes"]["constant T"]["final_time"] / 60 == pytest.approx(125.96, abs=0.01)
    assert (summary["final"]["conversion"], summary["final"]["Mn"]) == pytest.approx((0.95, 1e5), rel=2e-5)


def test_what_a_run_writes_runs_again_to_the_same_numbers(tmp_path):
    first = polympc.load(cart_loop()).run(out=tmp_path).summary["controllers"]["nmpc"]
    assert first["final_time"] == pytest.approx(math.sqrt(5), abs=0.05)
    assert abs(first["misses"]["x"]) < 0.01
    assert "Delivered against the target" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert float(rows(tmp_path / "setpoint.csv")[-1]["x"]) == pytest.approx(1)
    again = polympc.load(tmp_path / "experiment.yaml").run().summary["controllers"]["nmpc"]
    assert (again["errors"], again["final"]) == (first["errors"], first["final"])


def test_the_trajectory_is_solved_once_and_only_when_it_is_needed(monkeypatch):
    solves, asked = [], Shapes.asked
    monkeypatch.setattr(Shapes, "asked", lambda shapes: solves.append(1) or asked(shapes))
    polympc.load(cart_loop()).review()
    contest = Contest(Document.of(cart_loop()))
    assert contest.pending and not solves
    assert contest.ready().problem.steps == 44
    assert not Contest(Document.of(cart_loop(seed=5)), None, contest.solved).pending
    assert len(solves) == 1


def test_an_unreachable_target_leaves_no_setpoint_file(polympc_cli):
    Path("far.yaml").write_text(yaml.dump(cart_loop(limits={"force": within(-1, 1), "x": {"max": 0.5}})))
    assert polympc.load(cart_loop()).optimize(out="out").ok
    status, output, _ = polympc_cli("optimize", "far.yaml", "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (status, summary["status"], summary["final"]["x"]) == (1, "infeasible", pytest.approx(0.5, abs=1e-4))
    assert "x ends at 0.5" in output
    assert not list(Path("out").glob("*.csv"))
    status, _, errors = polympc_cli("run", "far.yaml")
    assert (status, "x ends at 0.5" in errors) == (1, True)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (cart_file(end={"y": 1}), "no variable named 'y'"),
        (cart_file(end={"x": within(2, 1)}), "min is above its max"),
        (cart_file(end={"x": {}}), "the condition is empty"),
        (cart_file() | {"trajectory": {}}, "needs an end condition"),
        (cart_file(maximize="x"), "duration: this key is missing"),
        (cart_file(maximize="x", minimize="v"), "only one objective"),
        (cart_file(free={"force": {}}), "no state or parameter named"),
        (cart_file(steer="x"), "x cannot be steered"),
        (cart_file(shape="round"), "no shape 'round'"),
        (cart_file(shape={"segments": 0}), "shape.segments"),
        (cart_file(backoff=10), "leaves no range"),
        (cart_file(backoff=0.1, steer="v"), "steering leaves"),
        (cart_file(sweep={"power": [1]}), "no end condition on 'power'"),
        (cart_file(limits={"power": {"rate": 1}}), "only an input or a state takes a rate"),
        (stepped_file(25, shape={"segments": 2}), "cannot ramp"),
        (cart_loop(trajectory=None), "no `trajectory:` block for x"),
        (cart_loop(trajectory={"end": {"x": 1}, "steer": "v"}, setpoint={"power": "trajectory"}), "leaves it out"),
        (cart_loop(setpoint={"x": 1}, duration=3, controllers={"batch_end": {}}), "no trajectory to plan again"),
    ],
)
def test_wrong_input_is_refused_on_loading(data, words):
    with pytest.raises(polympc.InputError, match=words):
        polympc.load(data)


def test_batch_end_control_delivers_where_the_recipe_misses():
    found = polympc.load("styrene_batch_end").run().summary["controllers"]
    recipe, replanned = found["recipe"]["misses"], found["batch_end"]["misses"]
    assert recipe["conversion"] < -0.02 and recipe["Xn"] > 40
    assert abs(replanned["conversion"]) < 0.004 and abs(replanned["Xn"]) < 6
    assert [found["batch_end"][key] for key in ("status", "failed_steps", "rank")] == ["ok", 0, 1]


def test_batch_end_control_takes_longer_where_it_must():
    """On a cart that is half as heavy again, the least time is longer by the root of that."""
    controllers = {"batch_end": {"estimator": {"estimate": ["mass"]}}}
    data = cart_loop(controllers=controllers, plant={"parameters": {"mass": 1.5}})
    found = polympc.load(data).run().summary["controllers"]["batch_end"]
    assert found["final_time"] == pytest.approx(math.sqrt(5 * 1.5), rel=0.1)
    assert found["misses"] == pytest.approx({"x": 0, "v": 0}, abs=0.03)
