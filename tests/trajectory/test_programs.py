"""recipe.csv is the optimum that was asked for: SciPy replays it, from nothing but that file."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from textbook import stepped_file

import polympc
from polympc.report import figures
from polympc.trajectory.ramps import corners
from polympc.trajectory.replay import Replay


def rates(A, B, used, T, catalyst):
    """A turns into B, which decays the faster the hotter it is."""
    made, lost = catalyst * T * A, catalyst * 0.5 * T**2 * B + 0.1 * B
    return -made, made - lost, T


def series():
    from do_mpc.model import Model

    model = Model("continuous")
    states = [model.set_variable("_x", name) for name in ("A", "B", "used")]
    given = model.set_variable("_u", "T"), model.set_variable("_p", "catalyst")
    for name, rate in zip(("A", "B", "used"), rates(*states, *given), strict=True):
        model.set_rhs(name, rate)
    model.setup()
    return model


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda *_: None)
    monkeypatch.setattr(figures, "png", lambda _: b"")

    def call(*source, **changes):
        summary = polympc.load(*source, **changes).optimize(out=tmp_path).summary
        rows = list(csv.DictReader((tmp_path / "recipe.csv").read_text("utf-8-sig").splitlines()))
        return summary, rows

    return call


PHASES = [{"limits": {"T": {"min": 3}}, "duration": 0.2}, {}]


@pytest.mark.parametrize(
    ("more", "shape"),
    [
        ({"shape": "constant"}, "constant"),
        ({"shape": {"segments": 2}}, "segments"),
        ({}, "free"),
        ({"shape": "constant", "phases": PHASES}, "constant"),
        ({"phases": PHASES}, "free"),
    ],
)
def test_the_program_and_its_charges_give_the_optimum(more, shape, written):
    reactor = {"model": series, "parameters": {"catalyst": 1}, "initial": {"A": 1, "B": 0, "used": 0, "T": 1}}
    free = {"A": {"min": 0.5, "max": 3}, "catalyst": {"min": 0.2, "max": 0.8}}
    block = {"maximize": "B", "free": free, "end": {"A": {"max": 0.4}}} | more
    summary, rows = written(
        {"reactor": reactor, "duration": 2, "limits": {"T": {"min": 0, "max": 5}}, "trajectory": block}
    )
    x, catalyst = [float(rows[0]["initial A"]), 0, 0], float(rows[0]["catalyst"])
    assert summary["recipe"]["shape"] == shape and summary["free"] == approx(
        {"A": x[0], "catalyst": catalyst}, rel=1e-5
    )
    for piece in pairwise(rows):
        times, values = ([float(row[title]) for row in piece] for title in ("until", "T"))
        x = solve_ivp(
            lambda t, x, *ramp: rates(*x, np.interp(t, *ramp), catalyst), times, x, args=(times, values), rtol=1e-9
        ).y[:, -1]
    assert list(x) == approx([summary["final"][name] for name in ("A", "B", "used")], rel=3e-4)


def test_the_isothermal_styrene_recipe_is_one_hold(written, tmp_path):
    _, rows = written("styrene_minimum_time", overrides=["trajectory.shape=constant"])
    assert [(row["kind"], float(row["T [°C]"])) for row in rows] == [("start", 103.67), ("hold", 103.67)]
    assert (float(rows[1]["until [min]"]), float(rows[1]["initial I [mol/L]"])) == approx((151.6, 0.012583), rel=1e-4)
    assert "program, initial I [mol/L] = 0.01258" in (tmp_path / "report.html").read_text("utf-8")


def test_a_discrete_models_program_has_only_holds_and_steps(written):
    summary, rows = written(stepped_file(25))
    assert {row["kind"] for row in rows} == {"start", "hold", "step"}
    assert float(rows[-1]["until"]) == approx(summary["final_time"])


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2]), st.integers(-3, 3)), min_size=2, max_size=8))
def test_corners_keep_a_profile_and_nothing_else(knots):
    spans, ends = np.transpose([(1, 0), *knots])
    times, values = (
        np.interp(np.arange(4 * len(knots) + 1) / 4, range(len(ends)), own) for own in (spans.cumsum(), ends)
    )
    kept = corners(Replay(times, {"u": values}, {}), ["u"])
    inside = ~np.isin(times, spans.cumsum())
    assert np.interp(times[inside], times[kept], values[kept]) == approx(values[inside])
    assert not inside[kept].any()
